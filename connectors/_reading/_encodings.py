"""Text in any encoding as UTF-8.

Bytes that their encoding does not allow come out as invalid UTF-8, so that they spoil only the row, and
the cell, that they stand in.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from ._input import Input

_MARKS = {  # UTF-32's marks start with those of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_HIGH_BYTES = bytes(range(0x80, 0x100))
_LATIN_IN_UTF8 = re.compile(rb"\xc3[\x80-\xbf]")
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_SPOILT = "netcover.spoilt"
codecs.register_error(_SPOILT, lambda error: ("\udcff", error.end))  # pyright: ignore[reportAttributeAccessIssue]


def as_utf8(input: Input) -> Iterator[bytes]:
    """The input's text in pieces, without a byte-order mark."""
    start, chunks = input.source.start, iter(input.source)
    mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
    encoding = _MARKS.get(mark) or input.options.encoding or _unmarked_utf16(start)
    if encoding is None and b"\0" in start[:64].split(b"\n")[0]:
        raise input.error("this is not text, nor any other format that can be read")
    chunks = chain([next(chunks, b"").removeprefix(mark)], chunks)
    if encoding is None:
        return _utf8_or_windows(_whole_characters(chunks), input)
    name = codecs.lookup(encoding).name
    if name in ("utf-16", "utf-32") and not mark:
        name += "-be" if start.startswith(b"\0") else "-le"
    return chunks if name == "utf-8" else _recode(chunks, name)


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if 3 * high.count(0) > len(high) and 10 * low.count(0) < high.count(0):
            return name
    return None


def _recode(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    for text in codecs.iterdecode(chunks, encoding, _SPOILT):
        yield text.encode(errors="surrogatepass")


def _whole_characters(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The chunks, cut where an ASCII byte ends if one is near."""
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        tail = data[-65536:]
        held = (len(tail) - len(tail.rstrip(_HIGH_BYTES))) % 65536
        data, rest = data[: len(data) - held], data[len(data) - held :]
        yield data
    yield rest


def _utf8_or_windows(chunks: Iterator[bytes], input: Input) -> Iterator[bytes]:
    """The first piece that is not ASCII decides for the file."""
    for chunk in chunks:
        if chunk.isascii():
            yield chunk
        elif _mostly_utf8(chunk):
            yield from chain([chunk], chunks)
        else:
            _require_western(chunk, input)
            advice = input.options.encoding_advice or f"give {input.options.flag('encoding')}"
            input.note("encoding", f"this is not UTF-8, so it is read as Windows-1252; if wrongly, {advice}")
            yield from map(_from_windows, chain([chunk], chunks))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _mostly_utf8(data: bytes) -> bool:
    """Whether valid characters beyond ASCII are no fewer than invalid bytes. By chance they are rare."""
    valid = data.decode(errors="ignore")
    return len(valid) - len(valid.encode("ascii", "ignore")) >= len(data) - len(valid.encode())


def _require_western(data: bytes, input: Input) -> None:
    """Western words have an accent here and there. Whole words of high bytes are another script."""
    runs = _HIGH_RUN.findall(data[: 1 << 20])
    high = sum(map(len, runs))
    if high > 8 and sum(len(run) for run in runs if len(run) > 3) > 0.7 * high:
        from charset_normalizer import from_bytes

        guess = from_bytes(data[: 1 << 16]).best() if high > 200 else None  # On less, it is mostly wrong.
        hint = f", perhaps {guess.encoding}" if guess else ", such as cp1251, shift_jis or gbk"
        advice = input.options.encoding_advice or f"give {input.options.flag('encoding')}{hint}"
        raise input.error(f"this is not UTF-8, and does not look like Windows-1252; {advice}")


def _from_windows(data: bytes) -> bytes:
    def recode(part: bytes) -> bytes:
        return part.decode("cp1252", _SPOILT).encode(errors="surrogatepass")

    if not _LATIN_IN_UTF8.search(data):
        return recode(data)
    # Lines from a UTF-8 file were joined to this one, and `José` must stay one name.
    lines = data.splitlines(keepends=True)
    return b"".join(
        line if _LATIN_IN_UTF8.search(line) and _is_utf8(line) else recode(line) for line in lines
    )
