"""Text in any encoding as UTF-8.

Bytes that their encoding does not allow come out as invalid UTF-8, so that they spoil only the cell that
they stand in.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from ._input import Input

_MARKED = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_SUPERSETS = {"iso8859-1": "cp1252", "shift_jis_2004": "cp932"}
# Nearly any bytes are valid Windows-1252. These would be garbled by it: UTF-8, and words of another script.
_GARBLED = re.compile(
    rb"[\xc3-\xc5][\x80-\xbf]|\xe2\x80|\xf0\x9f|([\xc2-\xef][\x80-\xbf]+){2}|[\xc0-\xff]{5}"
)
_SPOILT = "netcover.spoilt"
codecs.register_error(_SPOILT, lambda error: ("\udcff", error.end))  # pyright: ignore[reportAttributeAccessIssue]


def encoding_of(data: bytes, *labels: str) -> str:
    """Unicode, Windows-1252, or what a label names. A few names cannot tell two other code pages apart."""
    import chardet.registry

    known = filter(None, map(chardet.registry.lookup_encoding, labels))
    named = [_SUPERSETS.get(name, name) for name in known if not name.startswith(("utf", "ascii"))]
    candidates = ["utf-8", *_MARKED, *(named or ["cp1252"])]
    found = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=candidates, no_match_encoding=None
    )
    name = codecs.lookup(found["encoding"] or "utf-8").name
    return "utf-8" if name == "cp1252" and _GARBLED.search(data) else name


def as_utf8(input: Input) -> Iterator[bytes]:
    """The input's text in pieces, without a byte-order mark. A pipe's ASCII need not wait for the choice."""
    chunks, given, has_nul = iter(input.source), input.options.encoding, b"\0" in input.source.start
    sample = b""
    for chunk in chunks:
        sample += chunk
        if sample.isascii() and not (given or has_nul):
            yield sample
            sample = b""
        # Enough is more than a few letters of UTF-16, and does not end within a character.
        elif len(sample) > 1024 or (len(sample) > 24 * has_nul and sample.rstrip(b"\0")[-1:] in b"\r\n,]}"):
            break
    name = encoding_of(sample) if sample else "utf-8"
    chunks = chain([sample], chunks)
    if name not in _MARKED and given:
        name = codecs.lookup(given).name
    elif name not in _MARKED and b"\0" in input.source.start[:64].split(b"\n")[0]:
        raise input.error("this is not text, nor any other format that can be read")
    elif name == "cp1252":
        advice = input.options.encoding_advice or f"give {input.options.flag('encoding')}"
        input.note("encoding", f"this is not UTF-8, so it is read as Windows-1252; if wrongly, {advice}")
        chunks = _without_utf8(chunks)
    if name == "utf-8":
        yield from chunks
    else:
        yield from (text.encode(errors="surrogatepass") for text in codecs.iterdecode(chunks, name, _SPOILT))


def _without_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-8 that was joined on must not make `JosÃ©` a second name. The byte 0x81 is no character."""
    held = b""
    for chunk in chunks:
        data = re.sub(rb"\xc3[\x80-\xbf]", b"\x81", held + chunk)
        held = b"\xc3" * data.endswith(b"\xc3")
        yield data.removesuffix(held)
    yield held
