"""A feed without its compression. httpx would inflate each piece whole, however large that makes it."""

import gzip
import io
import re
import zlib

from ._entries import FeedError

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
