"""What every way in hands to the intake: raw cells by their role, and where they come from."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._reports import ReportError
from ._ids import Coded, code, tidy
from ._rules import Rules
from ._times import iso_seconds


class ParsedTimes(NamedTuple):
    """Times that a library has read already: all bare numbers, or all dates as seconds. NaN is none."""

    values: NDArray[np.float64]
    are_dates: bool
    are_days: bool = False  # Of a type that has no time of day.


class Rows(NamedTuple):
    """Cells as their origin has them, with the line or row that each record stands in."""

    places: Sequence[int]
    fields: dict[str, Coded]
    time: Coded | ParsedTimes | None
    left_out: Mapping[int, str] = {}  # The reasons by index.


NO_ROWS = Rows((), {}, None)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")


def moment(day: Any, clock: Any, zone: Any = None) -> str:
    """A date and a time of day as one cell, which is empty if either is. Programs store dates as midnights.

    >>> moment("2024-03-14 00:00:00", "21:05")
    '2024-03-14 21:05'
    """
    day, clock = str(day or "").strip(), "" if clock is None else str(clock).strip()
    clock = clock.removeprefix("0 days ")
    return (
        f"{_MIDNIGHT.sub('', day) if ':' in day else day} {clock} {zone or ''}".rstrip()
        if day and clock
        else ""
    )


def joined(cells: Sequence[Any]) -> Any:
    """One id of several cells. As with an alert's labels, some may be empty."""
    if odd := [cell for cell in cells if cell is not None and type(cell) not in (str, int)]:
        return odd[0]
    parts = ["" if cell is None else tidy(str(cell)) for cell in cells]
    return "/".join(parts) if any(parts) else ""


def first_filled(cells: Sequence[Any]) -> Any:
    return next((cell for cell in cells if cell is not None and str(cell).strip()), cells[0])


def gathered(cells: Sequence[Any]) -> list[Any]:
    """One list of the cells, and of the items of those that are lists."""
    return [item for cell in cells for item in (cell if isinstance(cell, list) else [cell]) if item]


def time_cells(cells: Sequence[Any]) -> Coded | ParsedTimes | None:
    """A column of times of any type."""
    kinds = set(map(type, cells))
    if kinds == {type(None)}:
        return None
    if kinds <= {int, float}:
        try:
            if math.isfinite(sum(cells)):
                return ParsedTimes(np.array(cells, np.float64), are_dates=False)
        except OverflowError:
            return code(cells)
    if kinds == {str} and (seconds := iso_seconds(cells)):
        return ParsedTimes(np.array(seconds), are_dates=True)
    return code(cells)


@dataclass
class Origin:
    """One file, request or table while it is read.

    Its reader puts what it cannot cut into cells in `faults`, by place, before it hands on the rows around
    that. The fields after that are what the reader has learnt, for the intake's messages and choices.
    """

    name: str
    options: Rules
    tell: Callable[[str], None]
    live: bool = False  # Each row is answered as it arrives, so later rows cannot be waited for.
    unrelated: bool = False  # The rows may have many senders, so a fault in one never stops the others.
    first: bool = True  # No report has come before.
    keeps_order: bool = False  # The reports go to an engine that has taken some without times.
    trims_ids: bool = True
    faults: list[tuple[int, str]] = field(default_factory=list)
    place_word: str = "line"
    timed: bool | None = None  # None where the records themselves must show it.
    time_column: str = ""
    order_is_time: bool = False  # The format has no times by design.
    semicolons: bool = False  # They are the mark of a locale with decimal commas.
    point_is_decimal: bool = True  # False while a point in a time may stand between thousands.
    spare_columns: bool = False
    has_dates: bool = False
    told: set[str] = field(default_factory=set)
    clock: float | None = None  # The latest time of the reports that came before.
    header: Sequence[str] = ()
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)  # The names that were taken, by role.
    export: str | None = None

    def at(self, place: int | None, message: str) -> str:
        where = [self.name, "" if place is None or self.unrelated else f"{self.place_word} {place}"]
        return ": ".join(filter(None, [", ".join(filter(None, where)), message]))

    def error(self, message: str, place: int | None = None) -> ValueError:
        """What stops the reading. For what a program has handed over, which has no name, a `ReportError`."""
        return (ValueError if self.name else ReportError)(self.at(place, message))

    def note(self, topic: str, message: str, place: int | None = None) -> None:
        """Tell the user, once for each topic."""
        if topic not in self.told:
            self.told.add(topic)
            self.tell(self.at(place, message))

    def note_order(self) -> None:
        """Say that the order serves as the time, unless that is what the user asked for."""
        if not (self.options.no_time or self.order_is_time):
            advice = f"; {self.options.flag('time')} names one" * self.spare_columns
            self.note("order", f"there is no time column, so the order of the rows is the time{advice}")
