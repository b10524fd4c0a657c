"""A feed without its compression. httpx would inflate each piece whole, however large that makes it."""

import gzip
import io
import re
import zlib

from ._entries import FeedError


def decompressed(body: bytes, encodings: str, most: int) -> bytes:
    """`body` without the compression that a `Content-Encoding` names. It stops near `most` bytes.

    Labels often lie, so gzip is known by its first bytes, and a body that starts as a feed does is kept.
    """
    try:
        for name in [*reversed(encodings.lower().replace(",", " ").split()), "unlabelled"]:
            if len(body) >= most or re.match(rb"(\xef\xbb\xbf)?\s*(<(\?xml|rss|feed)|\{\s*\")", body[:100]):
                break
            if body.startswith(b"\x1f\x8b"):
                body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(most)
            elif name == "deflate":
                body = _inflate(body, most)
            elif name in ("br", "zstd"):
                import pyarrow  # It has the codecs, which spares libraries that lack wheels.

                codec = "brotli" if name == "br" else name
                body = pyarrow.CompressedInputStream(pyarrow.BufferReader(body), codec).read(most)
        return body
    except (OSError, EOFError, zlib.error) as error:
        raise FeedError("unreadable", f"the compression is broken: {error}") from None


def _inflate(body: bytes, most: int) -> bytes:
    """The standard asks for zlib's header, and some servers leave it out."""
    has_header = len(body) > 1 and body[0] & 15 == 8 and int.from_bytes(body[:2]) % 31 == 0
    inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
    plain = inflater.decompress(body, most)
    if len(plain) < most and not inflater.eof:
        raise EOFError("it is cut short")
    return plain
