"""From the bytes of a feed, or of a list of feeds, to its text: first compression, then the character set."""

import codecs
import contextlib
import gzip
import io
import re
import zlib

from ._entries import FeedError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "shift_jis": "cp932"}
_GZIP = b"\x1f\x8b"


def decompressed(body: bytes, encodings: str, most: int) -> bytes:
    """`body` without the compression that a `Content-Encoding` names. It stops near `most` bytes.

    Labels often lie, so gzip is known by its first bytes, and a body that starts as a feed does is kept.
    """
    try:
        for name in reversed(encodings.lower().replace(",", " ").split()):
            if len(body) >= most:
                return body
            if body.startswith(_GZIP):
                body = _gunzip(body, most)
            elif re.match(rb"(\xef\xbb\xbf)?\s*(<(\?xml|rss|feed)|\{\s*\")", body[:100]):
                break
            elif name in ("deflate", "br"):
                body = _inflate(body, most) if name == "deflate" else _unbrotli(body, most)
            elif name in ("zstd", "compress"):
                raise FeedError(
                    "unreadable", f"the server compressed it with {name}, which was not asked for"
                )
        return _gunzip(body, most) if body.startswith(_GZIP) and len(body) < most else body
    except (OSError, EOFError, zlib.error) as error:
        raise FeedError("unreadable", f"the compression is broken: {error}") from None


def _gunzip(body: bytes, most: int) -> bytes:
    return gzip.GzipFile(fileobj=io.BytesIO(body)).read(most)


def _inflate(body: bytes, most: int) -> bytes:
    """The standard asks for zlib's header, and some servers leave it out."""
    has_header = len(body) > 1 and body[0] & 15 == 8 and int.from_bytes(body[:2]) % 31 == 0
    inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
    plain = inflater.decompress(body, most)
    if len(plain) < most and not inflater.eof:
        raise EOFError("it is cut short")
    return plain


def _unbrotli(body: bytes, most: int) -> bytes:
    """Arrow has the codec, which spares a library that would need a compiler where it has no wheel."""
    import pyarrow

    return pyarrow.CompressedInputStream(pyarrow.BufferReader(body), "brotli").read(most)


def decoded(body: bytes, charset: str | None = None) -> str:
    """A byte-order mark decides. Next is UTF-8, which does not fit by chance, whereas labels often lie."""
    marked = next((name for mark, name in _MARKS.items() if body.startswith(mark)), None)
    if marked is None and b"\0" in body[:2]:
        marked = "utf-16-le" if body[0] else "utf-16-be"
    if marked:
        return body.decode(marked, "replace")
    declared = _DECLARED.search(body[:1024])
    labels = [label for label in (declared and declared[1].decode(), charset) if label]
    for label in ["utf-8", *labels]:
        with contextlib.suppress(LookupError, ValueError):
            name = codecs.lookup(label).name
            if not name.startswith(("utf-16", "utf-32")):
                return body.decode(_SUPERSETS.get(name, name))
    mended = body.decode("utf-8", "replace")
    mostly_utf8 = 2 * mended.count("\ufffd") < len(mended) - len(mended.encode("ascii", "ignore"))
    return mended if mostly_utf8 else body.decode("cp1252", "replace")
