"""Rows of text cells under a header, whether they come from delimited text or from a sheet."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from operator import itemgetter

from ...core._intake._exports import match
from ...core._intake._ids import code, tidy
from ...core._intake._roles import score, take_columns
from ...core._intake._rows import Rows, moment
from ._input import Input
from ._options import Options

SAMPLE_ROWS = 50

_RULE = re.compile(r"[-+:]*--[-+:]*")
_FOOTER = re.compile(r"\(\d+ rows?( affected)?\)|\x1a|(```|~~~)[`~\w+-]*")

Row = tuple[int, list[str]]  # Its place, and its cells.


def is_blank(cells: Sequence[str]) -> bool:
    return not any(map(tidy, cells))


def is_decoration(cells: Sequence[str]) -> bool:
    """Whether the row is empty, or a rule, fence or count of rows, as databases and Markdown print them."""
    filled = list(filter(None, map(tidy, cells)))
    return all(map(_RULE.fullmatch, filled)) or (len(filled) == 1 and bool(_FOOTER.fullmatch(filled[0])))


def find_header(sample: Sequence[Row], options: Options) -> int | None:
    """Which of the first rows names the columns. Those above it are a title."""
    if options.no_header or any((options.given(role) or "").isdecimal() for role in ("marker", "node")):
        # Any row that is wide enough has a column of that number.
        index = widest(sample) if sample else None
        return index if index is not None and score(sample[index][1], options) else None
    scores = (score(cells, options) for _, cells in sample)
    for index, found in enumerate(scores):
        # A report such as `story,user,17` can look like a header, but a header seldom holds a number.
        if found >= 3 or (found and not any(tidy(cell)[:1].isdecimal() for cell in sample[index][1])):
            # A title such as `Alarms` fills a role too. It is narrower than the header, and fills fewer.
            below = enumerate(scores if found < 3 else (), index + 1)
            width = _width(sample[index][1])
            fuller = (
                at
                for at, more in below
                if more > found and (at == index + 1 or _width(sample[at][1]) > width)
            )
            return next(fuller, index)
    return None


def _width(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)


def widest(sample: Sequence[Row]) -> int:
    """The first row that is as wide as most: the header, where its names are unknown."""
    widths = [_width(cells) for _, cells in sample]
    usual = max(widths, key=lambda width: (widths.count(width), width))
    return next(index for index, width in enumerate(widths) if width >= usual)


class TextTable:
    """The chosen columns of a table. Its reports stand after the place `header_place`."""

    def __init__(self, sample: Sequence[Row], index: int, input: Input, row_names: bool = False) -> None:
        self._input = input
        place, header = sample[index]
        if input.options.no_header:
            place, index, header = 0, -1, [str(number + 1) for number in range(len(header))]
        self.header_place = place
        self.header = [""] * row_names + [tidy(name) for name in header]
        self._written, below = self.header[:], [cells for _, cells in sample[index + 1 :]]
        found = match(self.header, input.options)
        if found and found.export.unnamed and any(len(cells) > len(header) for cells in below):
            self.header.append(found.export.unnamed)
        self.columns = take_columns(self.header, list(zip_longest(*below)), input, place or None)
        self.used = self.columns.used
        self._telling = "node" if "node" in self.columns.fields else next(iter(self.columns.fields))

    def rows(self, places: Sequence[int], rows: Sequence[list[str]]) -> Rows:
        if set(map(len, rows)) == {len(self.header)}:
            result = self._pick(places, rows)
            if self.holds_only_reports(result):
                return result
        kept = [
            (place, cells)
            for place, row in zip(places, rows, strict=True)
            if (cells := self._fit(place, row))
        ]
        return self._pick([place for place, _ in kept], [cells for _, cells in kept])

    def holds_only_reports(self, rows: Rows) -> bool:
        """False if one of these rows may be decoration, or the header of a further file."""
        names = set(map(tidy, rows.fields[self._telling].values))
        header = self.header[self.columns.fields[self._telling]]
        return names.isdisjoint(("", header)) and not any(map(_RULE.fullmatch, names))

    def _fit(self, place: int, cells: list[str]) -> list[str] | None:
        """The row at the header's width, or None if it is no report."""
        width = len(self.header)
        if is_decoration(cells) or (self.header_place and list(map(tidy, cells)) == self._written):
            return None
        if not is_blank(cells[width:]):
            self._input.faults.append((place, f"there are {len(cells)} cells, but the header has {width}"))
            return None
        if not is_blank(self.header[len(cells) :]) and len(cells) > max(self.used):
            message = f"there are {len(cells)} cells for {width} columns; taking the last ones to be empty"
            self._input.note("short", message, place)
        return cells + [""] * (width - len(cells))

    def _pick(self, places: Sequence[int], rows: Sequence[list[str]]) -> Rows:
        time = self.columns.time
        times = list(map(itemgetter(*time), rows)) if time else None
        if times and len(time) > 1:
            times = [moment(*parts) for parts in times]
        return self.columns.rows(
            places, lambda at: code(list(map(itemgetter(at), rows))), None if times is None else code(times)
        )
