"""What the reader gives a format, and what a format gives back."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core._intake._ids import Coded
from ._options import Options
from ._source import ByteSource


class ParsedTimes(NamedTuple):
    """Times that a library has read already: all bare numbers, or all dates as seconds. NaN is none."""

    values: NDArray[np.float64]
    are_dates: bool


class Rows(NamedTuple):
    """Cells as the file has them, with the line or row that each report stands in."""

    places: Sequence[int]
    marker: Coded | None
    node: Coded
    time: Coded | ParsedTimes | None


NO_ROWS = Rows((), None, Coded((), np.zeros(0, np.int32)), None)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")


def moment(day: Any, clock: Any) -> str:
    """A date and a time of day as one cell, which is empty if either is. Programs store dates as midnights.

    >>> moment("2024-03-14 00:00:00", "21:05")
    '2024-03-14 21:05'
    """
    day, clock = str(day or "").strip(), str(clock or "").strip()
    return f"{_MIDNIGHT.sub('', day) if ':' in day else day} {clock}" if day and clock else ""


@dataclass
class Input:
    """One input while it is read.

    A format puts what it cannot cut into cells in `faults`, by place, before it yields the rows around it.
    The fields after that are what the format has learnt, for the reader's messages and choices.
    """

    source: ByteSource
    options: Options
    tell: Callable[[str], None]
    number: int = 1  # Among the inputs that are read together.
    faults: list[tuple[int, str]] = field(default_factory=list)
    place_word: str = "line"
    timed: bool | None = None  # None where the records themselves must show it.
    time_column: str = ""
    order_is_time: bool = False  # The format has no times by design.
    semicolons: bool = False  # They are the mark of a locale with decimal commas.
    point_is_decimal: bool = True  # False while a point in a time may stand between thousands.
    spare_columns: bool = False
    _told: set[str] = field(default_factory=set)

    def at(self, place: int | None, message: str) -> str:
        return f"{self.source.name}{'' if place is None else f', {self.place_word} {place}'}: {message}"

    def error(self, message: str, place: int | None = None) -> ValueError:
        return ValueError(self.at(place, message))

    def note(self, topic: str, message: str, place: int | None = None) -> None:
        """Tell the user, once for each topic."""
        if topic not in self._told:
            self._told.add(topic)
            self.tell(self.at(place, message))
