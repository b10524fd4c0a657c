"""The cause and the root of every event of a log, and the storms that they form."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from .._display import Brief
from .._models import EVENT_MODELS, MODELS
from .._models._interface import Model
from .._network import Network, Pair, _optional
from .._reports import Batch
from .._settings import Settings
from ._lookup import ROWS_AT_ONCE, table_of

if TYPE_CHECKING:
    from .._models._events import Causes, EventFit, EventsModel

SAMPLE = 100_000  # An explanation reads at most so many of the latest events.
_RISKS_SHOWN = 5


class Attribution(Struct, frozen=True, gc=False):
    """One row of a log. `probability` is the chance that `cause` is right; for a root, that it has none.

    A row that could not be read is its own root, and has None for everything else.
    """

    row: int
    cause: int | None
    root: int
    time: float | None = None
    place: str | None = None
    kind: str | None = None
    probability: float | None = None


class Storm(Brief, Struct, frozen=True):
    """The event in row `root`, and all that it led to: `size` events over `span`, on these `places`."""

    root: int
    time: float
    place: str
    kind: str
    size: int
    span: float
    places: tuple[str, ...]


class Threat(Struct, frozen=True):
    """An event that a storm has not had, and the chance that the storm's events directly cause it."""

    place: str
    kind: str
    risk: float


class Alarm(Struct, frozen=True):
    """The `count` events of one kind on one place in a storm, from `time` to `last`.

    `row`, `delay` and `probability` are those of the first. `cause` is the `row` of the alarm that caused it.
    """

    row: int
    cause: int | None
    time: float
    place: str
    kind: str
    probability: float
    delay: float | None
    count: int
    last: float


class Storms(list[Storm]):
    def to_pandas(self) -> Any:
        """The storms as a `pandas.DataFrame`."""
        return _optional("pandas").DataFrame(table_of(self, Storm))


class StormTree(Brief, Struct, frozen=True):
    """A storm with its `events` in time order, and what was `at_risk` as of the last of them.

    `alarms` is the same tree with the repeats collapsed.
    """

    storm: Storm
    events: tuple[Attribution, ...]
    at_risk: tuple[Threat, ...]
    alarms: tuple[Alarm, ...]

    def to_pandas(self) -> Any:
        """The events as a `pandas.DataFrame`."""
        return _frame(self.events)


def _frame(rows: Iterable[Attribution]) -> Any:
    frame = _optional("pandas").DataFrame(map(astuple, rows), columns=Attribution.__struct_fields__)
    return frame.astype({"cause": "Int64"})


class CauseTable(Sequence[Attribution]):
    """An `Attribution` for each row of a log, worked out when it is first needed.

    Rows with the same place, kind and time are one event, which a storm counts once.
    """

    def __init__(self, fit: "EventFit", log: "Batch | Causes", skipped: Sequence[int] = ()) -> None:
        """`skipped` are the numbers of the rows that the log lacks, because they could not be read."""
        self._fit, self._log = fit, log
        self._events = log if isinstance(log, Batch) else log.events
        readable = np.ones(len(self._events) + len(skipped), np.bool_)
        readable[list(skipped)] = False
        # The row of each event, and the event of each row.
        self._row = np.flatnonzero(readable)
        self._event = np.where(readable, np.cumsum(readable) - 1, -1) if len(skipped) else self._row

    @property
    def events(self) -> Batch:
        """The rows that could be read, as (place, kind, time)."""
        return self._events

    @property
    def network(self) -> Network:
        """Which kind causes which."""
        return self._fit.network

    @property
    def links(self) -> tuple[Pair, ...]:
        """The topology that was given, or else the links between places that were learned."""
        return self._fit.links

    @property
    def storm_count(self) -> int:
        """The number of roots that led to anything but their own repeats."""
        return int(self._spread.sum())

    def __len__(self) -> int:
        return len(self._event)

    @overload
    def __getitem__(self, row: int) -> Attribution: ...
    @overload
    def __getitem__(self, row: slice) -> list[Attribution]: ...
    def __getitem__(self, row: int | slice) -> Attribution | list[Attribution]:
        rows = range(len(self))[row]
        return self._attributions([rows])[0] if isinstance(rows, int) else self._attributions(rows)

    def __iter__(self) -> Iterator[Attribution]:
        for start in range(0, len(self), ROWS_AT_ONCE):
            yield from self[start : start + ROWS_AT_ONCE]

    def __repr__(self) -> str:
        return f"CauseTable(rows={len(self)}, storms={self.storm_count})"

    def storms(self, min_size: int = 2) -> Storms:
        """The storms of at least so many events, by the time of their roots.

        An alarm that only flaps is no more a storm than a lone event is: only `min_size=1` lists either.
        """
        return Storms(self.each_storm(min_size))

    def each_storm(self, min_size: int = 2) -> Iterator[Storm]:
        """What `storms` lists, one at a time."""
        for start in range(0, len(self._roots), ROWS_AT_ONCE):
            roots = self._roots[start : start + ROWS_AT_ONCE]
            listed = (self._spread[roots] & (self._sizes[roots] >= min_size)) | (min_size <= 1)
            yield from map(self._storm, roots[listed].tolist())

    def tree(self, row: int) -> StormTree:
        """The storm that this row belongs to."""
        if not 0 <= row < len(self):
            raise ValueError(f"there is no row {row}: the log has {len(self):,} rows, counted from 0")
        if (event := self._event[row]) < 0:
            raise ValueError(f"row {row} could not be read, so it belongs to no storm")
        root = int(self._found.root[self._found.first[event]])
        members = self._members(root)
        risks = self._fit.at_risk(self._events.rows(members))[:_RISKS_SHOWN]
        events = self._attributions(self._row[members])
        return StormTree(
            self._storm(root),
            tuple(events),
            tuple(Threat(place, kind, round(chance, 3)) for place, kind, chance in risks),
            _collapsed(events),
        )

    def roots(self) -> Batch:
        """The events that have no cause."""
        return self._events.rows(self._sizes > 0)

    def on_place(self, place: str, time: float | None = None) -> NDArray[np.intp]:
        """The numbers of the rows of one place, or only of those with this time."""
        wanted = np.array([name == place for name in self._events.markers], np.bool_)[self._events.marker]
        return self._row[wanted if time is None else wanted & (self._time == time)]

    def to_pandas(self) -> Any:
        """The rows as a `pandas.DataFrame`."""
        return _frame(self)

    @cached_property
    def _found(self) -> "Causes":
        return self._fit.causes(self._log) if isinstance(self._log, Batch) else self._log

    @cached_property
    def _time(self) -> NDArray[np.float64]:
        return np.zeros(0) if self._events.time is None else self._events.time

    @cached_property
    def _by_storm(self) -> NDArray[np.intp]:
        """The distinct events, storm after storm, each in time order with its root first."""
        found = self._found
        own = np.flatnonzero(found.first == np.arange(len(found.first)))
        return own[np.lexsort((found.cause[own] >= 0, self._time[own], found.root[own]))]

    @cached_property
    def _sizes(self) -> NDArray[np.intp]:
        return np.bincount(self._found.root[self._by_storm], minlength=len(self._events))

    @cached_property
    def _roots(self) -> NDArray[np.intp]:
        roots = np.flatnonzero(self._sizes)
        return roots[np.argsort(self._time[roots], kind="stable")]

    @cached_property
    def _spread(self) -> NDArray[np.bool_]:
        """Of each event, whether it is the root of one with another kind or place."""
        events, root = self._events, self._found.root
        other = (events.node != events.node[root]) | (events.marker != events.marker[root])
        return np.bincount(root[other], minlength=len(events)) > 0

    @cached_property
    def _ends(self) -> NDArray[np.intp]:
        return np.cumsum(self._sizes)

    def _members(self, root: int) -> NDArray[np.intp]:
        return self._by_storm[self._ends[root] - self._sizes[root] : self._ends[root]]

    def _storm(self, root: int) -> Storm:
        events, members, time = self._events, self._members(root), self._time
        places = tuple(events.markers[int(code)] for code in dict.fromkeys(events.marker[members].tolist()))
        own = events.markers[int(events.marker[root])], events.nodes[int(events.node[root])]
        span = _between(float(time[root]), float(time[members[-1]]))
        return Storm(int(self._row[root]), float(time[root]), *own, len(members), span, places)

    def _attributions(self, rows: Sequence[int] | NDArray[np.intp]) -> list[Attribution]:
        if len(rows) > ROWS_AT_ONCE:
            starts = range(0, len(rows), ROWS_AT_ONCE)
            return [one for start in starts for one in self._attributions(rows[start : start + ROWS_AT_ONCE])]
        rows, found = np.asarray(rows, np.intp), self._found
        read = self._event[rows] >= 0
        at = self._event[rows[read]]
        causes = np.where(found.cause[at] < 0, -1, self._row[found.cause[at]]).tolist()
        roots, chances = self._row[found.root[at]].tolist(), found.probability[at].round(3).tolist()
        facts = zip(causes, roots, self._events.rows(at), chances, strict=True)
        made = []
        for row, readable in zip(rows.tolist(), read.tolist(), strict=True):
            if readable:
                cause, root, (place, kind, time), chance = next(facts)
                made.append(Attribution(row, None if cause < 0 else cause, root, time, place, kind, chance))
            else:
                made.append(Attribution(row, None, row))
        return made


def _collapsed(events: Sequence[Any]) -> tuple[Alarm, ...]:
    """Of a storm's attributions in time order. No cause is later than its effect, so this is a tree too."""
    by_row = {event.row: event for event in events}
    repeats: dict[tuple[str, str], list[Any]] = {}
    for event in events:
        repeats.setdefault((event.place, event.kind), []).append(event)
    alarms = []
    for (place, kind), own in repeats.items():
        first, cause = own[0], by_row.get(own[0].cause)
        above = cause and repeats[cause.place, cause.kind][0].row
        delay = cause and _between(cause.time, first.time)
        alarms.append(
            Alarm(first.row, above, first.time, place, kind, first.probability, delay, len(own), own[-1].time)
        )
    return tuple(alarms)


def _between(start: float, end: float) -> float:
    """The difference of two dates carries their rounding errors, which would show as 12.299999952."""
    return float(f"{end - start:.7g}")


def as_events(model: Model, settings: Settings) -> "EventsModel":
    """The model, if it is one that knows causes."""
    if not MODELS[settings.model].repeats:
        raise ValueError(f"storms and links need the model {' or '.join(EVENT_MODELS)}, not {settings.model}")
    return cast("EventsModel", model)


def kept_causes(model: Model, settings: Settings) -> CauseTable:
    """Of the kept events, by time, place and kind. It copies them, so any thread may use the result."""
    events = as_events(model, settings)
    known = {} if events.worked_out is None else events.worked_out
    if "causes" not in known:
        known["causes"] = CauseTable(events.fit, events.kept.since())
    return known["causes"]


def causes_since(model: Model, settings: Settings, time: float) -> CauseTable:
    """Of the storms that have an event at or after `time`. The rows count those events only."""
    events = as_events(model, settings)
    return CauseTable(events.fit, events.causes(time))


def sampled_causes(model: Model, settings: Settings) -> "Causes":
    events = as_events(model, settings)
    return events.fit.causes(events.kept.latest(SAMPLE))
