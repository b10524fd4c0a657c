"""What makes a report valid, and many valid ones as columns, the form in which every bulk path takes them."""

import math
import reprlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import count, repeat
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

MAX_ID_BYTES = 4096


class ReportError(ValueError):
    """A report that the engine cannot take. The call that raised it changed nothing."""


def check_id(value: object, field: str) -> str:
    """The text that `value` stands for as a marker or a node; `field` names which, for the error."""
    if type(value) is not str:
        value = _id_text(value, field)
    if not value:
        raise ReportError(f"the {field} is empty")
    try:
        size = len(value) if value.isascii() else len(value.encode())
    except UnicodeEncodeError:
        raise ReportError(f"the {field} {reprlib.repr(value)} is not valid Unicode") from None
    if size > MAX_ID_BYTES:
        raise ReportError(f"the {field} is longer than the limit of 4 KiB for an id")
    return value


def _id_text(value: object, field: str) -> str:
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, UUID):
        return str(value)
    if value is None:
        raise ReportError(f"the {field} is missing")
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ReportError(f"the {field} must be text or an integer, not {reprlib.repr(value)}")
    try:
        return str(int(value))
    except ValueError:  # Python refuses to print an integer of over 4,300 digits.
        raise ReportError(f"the {field} is longer than the limit of 4 KiB for an id") from None


def check_time(value: object) -> float:
    """`value` as a finite float. A date becomes seconds since 1970, in UTC if it has no zone."""
    try:
        time = _time_number(value)
    except OverflowError:
        raise ReportError("the time is too large for a float") from None
    except (TypeError, ValueError):
        raise ReportError(f"the time must be a number or a date, not {reprlib.repr(value)}") from None
    if not math.isfinite(time):
        raise ReportError(f"the time must be finite, not {value}")
    return time + 0.0  # One zero, so that the order of arrival cannot show in its sign.


def _time_number(value: object) -> float:
    if type(value) is float or type(value) is int:
        return float(value)
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64):
        return float(value)
    raise TypeError


def kind_error(timed: bool) -> ReportError:
    """The error for a report of the other kind, where the first report was `timed` or not."""
    if timed:
        return ReportError("the time is missing, but earlier reports had one")
    return ReportError("this report has a time, but earlier reports had none")


@dataclass(frozen=True, eq=False)
class Batch:
    """Reports in arrival order. Report `i` is `markers[marker[i]], nodes[node[i]], time[i]`.

    Whoever builds one vouches for it: the names are valid and distinct, though not all need be used,
    and the times are finite. `time` is None for reports without times.
    """

    markers: Sequence[str]
    nodes: Sequence[str]
    marker: NDArray[np.int32]
    node: NDArray[np.int32]
    time: NDArray[np.float64] | None

    def __len__(self) -> int:
        return len(self.marker)

    def __repr__(self) -> str:
        first = ", ".join(map(repr, self.rows(slice(3))))
        return f"<{len(self):,} reports: {first}{', ...' * (len(self) > 3)}>"

    def __iter__(self) -> Iterator[tuple[str, str, float | None]]:
        for start in range(0, len(self), 65536):
            part = self.rows(slice(start, start + 65536))
            yield from zip(
                map(self.markers.__getitem__, part.marker.tolist()),
                map(self.nodes.__getitem__, part.node.tolist()),
                repeat(None) if part.time is None else part.time.tolist(),
                strict=False,
            )

    def rows(self, which: slice | NDArray[Any]) -> "Batch":
        """The chosen reports, over the same names."""
        time = None if self.time is None else self.time[which]
        return Batch(self.markers, self.nodes, self.marker[which], self.node[which], time)

    def in_time_order(self) -> "Batch":
        """By time, marker and node, which is how finished data is taken. Without times, as they came."""
        if self.time is None:
            return self
        markers, nodes = (np.array(names, object).argsort().argsort() for names in (self.markers, self.nodes))
        return self.rows(np.lexsort((nodes[self.node], markers[self.marker], self.time)))

    def within(self, window: float | None) -> "Batch":
        """The reports that are at most this much older than the latest."""
        if window is None or self.time is None or not len(self):
            return self
        return self.rows(self.time >= self.time.max() - window)

    def stamped(self, seq: int) -> "Batch":
        """With times: reports that have none take their own `seq`, counted on from the one given."""
        if self.time is not None:
            return self
        return replace(self, time=np.arange(seq + 1, seq + 1 + len(self), dtype=np.float64))


def join(batches: Sequence[Batch]) -> Batch:
    """The batches one after another. They must all have times, or none."""
    batches = [batch for batch in batches if len(batch)]
    if len(batches) < 2:
        return batches[0] if batches else Batch([], [], np.zeros(0, np.int32), np.zeros(0, np.int32), None)
    times = [batch.time for batch in batches if batch.time is not None]
    if 0 < len(times) < len(batches):
        raise kind_error(batches[0].time is not None)
    markers, marker = _merge([(batch.markers, batch.marker) for batch in batches])
    nodes, node = _merge([(batch.nodes, batch.node) for batch in batches])
    return Batch(markers, nodes, marker, node, np.concatenate(times) if times else None)


def _merge(parts: list[tuple[Sequence[str], NDArray[np.int32]]]) -> tuple[list[str], NDArray[np.int32]]:
    codes: dict[str, int] = defaultdict(count().__next__)
    columns = [
        np.fromiter(map(codes.__getitem__, names), np.int32, len(names))[column] for names, column in parts
    ]
    return list(codes), np.concatenate(columns)
