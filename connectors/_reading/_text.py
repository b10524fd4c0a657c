"""Text as blocks of whole lines, with a look at its head before it is read."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from .._limits import MAX_REPORT_BYTES
from ._encodings import as_utf8
from ._input import Input

T = TypeVar("T")

_LINE_END = re.compile(rb"\r\n?|\n")
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]+")
_FENCE = re.compile(rb"(?<![^\r\n])[ \t]*(?:```|~~~)[`~\w+-]*[ \t]*(?![^\r\n])")
_SAMPLE_BYTES = 1 << 16


class Block(NamedTuple):
    """Whole lines with their ends, which are LF, CRLF or CR, and the number of the first."""

    line: int
    data: bytes

    def after(self, line: int) -> "Block":
        """Without the lines up to that one."""
        start = 0
        for _ in range(line + 1 - self.line):
            if not (end := _LINE_END.search(self.data, start)):
                return Block(line + 1, b"")
            start = end.end()
        return Block(max(self.line, line + 1), self.data[start:])


def decode(data: bytes) -> str:
    """Text in which invalid bytes stay recognisable, to be refused where they matter."""
    return data.decode(errors="surrogateescape")


def lines_of(text: str) -> list[str]:
    """The lines with their ends. `str.splitlines` would also cut at characters that a name may hold."""
    return _LINE.findall(text)


def count_lines(data: bytes) -> int:
    """The number of line ends."""
    feeds = (
        int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10)) if len(data) > 4096 else data.count(b"\n")
    )
    return feeds + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)


class Text:
    """`head` is what has been looked at so far, and `line` the number of its first line."""

    def __init__(self, input: Input) -> None:
        self.head, self.line = b"", 1
        self._input = input
        self._pieces = _without_fences(self._with_whole_line_ends(as_utf8(input)))
        self._ended = False

    def decide(self, judge: Callable[[bool], T | None]) -> T:
        """Read into `head` until `judge(final)` has an answer, which it must have when no more will come."""
        while True:
            blank = not self.head or self.head.isspace()
            final = self._ended or (not blank and len(self.head) > MAX_REPORT_BYTES)
            if not blank and not final and (self._input.source.live or len(self.head) > _SAMPLE_BYTES):
                if (answer := judge(False)) is not None:
                    return answer
                final = count_lines(self.head.lstrip()) > 1 and self._input.source.stalled()
            if final:
                answer = judge(True)
                assert answer is not None
                return answer
            if blank:
                whole = _whole_lines(self.head, 0, len(self.head))
                self.line += count_lines(self.head)
                self.head = self.head[whole:][-_SAMPLE_BYTES:]
            piece = next(self._pieces, None)
            self._ended = piece is None
            self.head += piece or b""

    def sample(self) -> str:
        """The first whole lines of `head`."""
        if self._ended and len(self.head) <= _SAMPLE_BYTES:
            return decode(self.head)
        start = len(self.head) - len(self.head.lstrip())
        end = _whole_lines(self.head, start, start + _SAMPLE_BYTES)
        if count_lines(self.head[start:end]) < 2:
            end = _whole_lines(self.head, start, start + MAX_REPORT_BYTES)
        return decode(self.head[:end])

    def pieces(self) -> Iterator[bytes]:
        """All the text from `head` on, cut anywhere."""
        head, self.head = self.head, b""
        # With its end, the last line of a small input is in the one block with the others.
        return chain([head + b"\n" * (self._ended and not head.endswith((b"\r", b"\n")))], self._pieces)

    def blocks(self, limit: int = MAX_REPORT_BYTES) -> Iterator[Block]:
        """All the text from `head` on. A line past the limit is a fault, and is never held whole."""
        line, rest, skipping = self.line, b"", False
        for piece in self.pieces():
            data, start = rest + piece, 0
            while True:
                if skipping:
                    if not (line_end := _LINE_END.search(data, start)):
                        start = len(data)
                        break
                    start, line, skipping = line_end.end(), line + 1, False
                end = start
                while (further := _whole_lines(data, end, end + limit + 1)) > end:
                    end = further
                block, start = Block(line, data[start:end]), end
                line += count_lines(block.data)
                skipping = len(data) - end > limit
                if skipping:
                    self._input.faults.append(
                        (line, f"the line is longer than the limit of {limit >> 20} MiB")
                    )
                if block.data or skipping:
                    yield block
                if not skipping:
                    break
            rest = data[start:]
        if rest:
            yield Block(line, rest)

    def _with_whole_line_ends(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """Pieces that never part a CR from its LF. A live one cannot wait, so it drops that LF."""
        live, after_cr = self._input.source.live, False
        for piece in filter(None, pieces):
            if after_cr:
                piece = piece.removeprefix(b"\n") if live else b"\r" + piece
            after_cr = piece.endswith(b"\r")
            yield piece[:-1] if after_cr and not live else piece
        if after_cr and not live:
            yield b"\r"


def _without_fences(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Text that starts with the fence of a block of Markdown has its fences blanked."""
    first = b""
    while len(first) < 1024 and len(first.strip()) < 3 and set(first.strip()) <= set(b"`~"):
        if (piece := next(pieces, None)) is None:
            break
        first += piece
    if not first.lstrip().startswith((b"```", b"~~~")):
        yield from chain([first], pieces)
        return
    rest = b""
    for piece in chain([first], pieces):
        data = rest + piece
        end = _whole_lines(data, 0, len(data))
        end = len(data) if len(data) - end > MAX_REPORT_BYTES else end
        rest = data[end:]
        yield _FENCE.sub(b"", data[:end])
    yield _FENCE.sub(b"", rest)


def _whole_lines(data: bytes, start: int, stop: int) -> int:
    """Where the last line that ends between the two places ends; `start` if none does."""
    end = data.rfind(b"\n", start, stop) + 1
    end = max(end, data.rfind(b"\r", max(start, end), stop) + 1, start)
    return end + (end > start and data[end - 1 : end + 1] == b"\r\n")
