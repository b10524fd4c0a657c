"""Delimited text cut into cells, a line at a time.

The csv module cannot do this job: in its strict mode it refuses spaces around a quoted cell, and otherwise
one stray quote makes it swallow the following lines without a word.
"""

import re
from collections.abc import Iterator

from .._limits import MAX_REPORT_BYTES

_LINE = re.compile(r"([^\r\n]*+)(?:\r\n?|\n|\Z)")
_LINE_END = re.compile(r"\r\n?|\n")


class _Unclosed(Exception):
    """A quote that opens a cell has no partner. `may_close` if one could still come in later text."""

    def __init__(self, may_close: bool) -> None:
        self.may_close = may_close


class Cutter:
    """Cuts text into (line, cells), leaving out blank lines. A space as the delimiter means any run of them.

    After `rows` is exhausted, `rest` holds a row that is still inside its quotes, from `line` on.
    `faults` gets each line that cannot be cut, and `spanning` the last row that spanned lines.

    >>> list(Cutter(";", []).rows(1, 'a; "b;""c"" " ;d\\n\\n"e\\nf";g', final=True))
    [(1, ['a', 'b;"c" ', 'd']), (3, ['e\\nf', 'g'])]
    """

    def __init__(self, delimiter: str, faults: list[tuple[int, str]]) -> None:
        self.rest, self.line = "", 1
        self.spanning: list[tuple[int, str]] = []
        self._delimiter, self._faults = delimiter, faults
        mark = re.escape(delimiter)
        spaces = "[" + " \t\xa0".replace(delimiter, "") + "]*+"
        end = "( ++(?![\r\n]|\\Z)| *+(?![^\r\n]))" if delimiter == " " else f"({mark}|(?![^\r\n]))"
        self._quoted = re.compile(f'{spaces}"((?:[^"]++|"")*+)"{spaces}{end}')
        self._plain = re.compile(f"([^{mark}\r\n]*+){end}")
        self._open = re.compile(f'{spaces}"(?:[^"]++|"")*+\\Z')

    def rows(self, line: int, text: str, final: bool) -> Iterator[tuple[int, list[str]]]:
        separator = None if self._delimiter == " " else self._delimiter
        if self.rest:
            line, text = self.line, self.rest + text
        self.rest, start = "", 0
        if '"' not in text:
            lines = _LINE_END.split(text) if "\r" in text else text.split("\n")
            yield from ((place, row.split(separator)) for place, row in enumerate(lines, line) if row)
            return
        while start < len(text) and (match := _LINE.match(text, start)):
            row, end, lines = match[1], match.end(), 1
            if '"' in row:
                try:
                    cells, stop = self._cut(
                        text, start + (0 if separator else len(row) - len(row.lstrip(" ")))
                    )
                except _Unclosed as fault:
                    if fault.may_close and not final and len(text) - start <= MAX_REPORT_BYTES:
                        self.rest, self.line = text[start:], line
                        return
                    self._faults.append((line, "a quote is not closed"))
                else:
                    if stop > match.end(1):
                        self.spanning.append((line, text[start:stop]))
                        lines += len(_LINE_END.findall(text, start, stop))
                        end = stop + (2 if text.startswith("\r\n", stop) else 1)
                    if stop - start > MAX_REPORT_BYTES:
                        self._faults.append((line, "the row is longer than the limit of 1 MiB"))
                    else:
                        yield line, cells
            elif row:
                yield line, row.split(separator)
            start, line = end, line + lines

    def _cut(self, text: str, start: int) -> tuple[list[str], int]:
        """The cells of the row that starts here, and where it ends."""
        cells = []
        while True:
            if match := self._quoted.match(text, start):
                cells.append(match[1].replace('""', '"'))
            else:
                match = self._plain.match(text, start)
                assert match is not None
                # Quotes inside a cell that is not quoted, as in `"Hello" she said`, are part of its text.
                if match[1].lstrip().startswith('"'):
                    may_close = self._open.match(text, start) is not None
                    if may_close or match[1].count('"') < 2:
                        raise _Unclosed(may_close)
                cells.append(match[1])
            start = match.end()
            if not match[2] or (self._delimiter == " " and text[start : start + 1] in ("", "\r", "\n")):
                return cells, start
