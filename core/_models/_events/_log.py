"""An event log in the one order and the one clock that the fit uses, and its places' links."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._reports import Batch
from ..._traces._live import by_name

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]

# Of more events of one kind than this, on any places, none can be told to be the cause. They must not push
# rarer kinds out of sight, as a storm's effects would their cause. Only so many kinds can crowd at once.
CROWD, _CROWDS = 64, 16
_MOST_PATHS = 500_000
_FARTHEST = 1e150  # Ticks are held within this, so that their differences and squares stay finite.
_OWN_NUMBERS = np.zeros(0, np.int32)


class Lanes(NamedTuple):
    """Events in groups, each in time order. Group `g` is the rows from `start[g]` to `start[g + 1]`."""

    start: Ints
    event: Codes  # Empty where the rows are the events' own numbers.
    tick: Floats
    place: Codes
    kind: Codes

    def of(self, group: int) -> Codes:
        return self.event[self.start[group] : self.start[group + 1]]

    def events(self, rows: Ints) -> Ints:
        return self.event.take(rows).astype(np.int64) if len(self.event) else rows

    def grouped(self, group: Codes, groups: int) -> "Lanes":
        """From a single lane, and the group of each of its rows."""
        return self.ordered(starts(group, groups), group_order(group, groups))

    def ordered(self, start: Ints, rows: Ints) -> "Lanes":
        event = self.events(rows).astype(np.int32)
        return Lanes(start, event, self.tick.take(rows), self.place.take(rows), self.kind.take(rows))


@dataclass(frozen=True, eq=False)
class EventLog:
    """Distinct events by time, then place, then kind. `tick` is the time since `zero`, in whole `unit`s."""

    places: Sequence[str]
    kinds: Sequence[str]
    place: Codes
    kind: Codes
    time: Floats
    tick: Floats
    zero: float
    unit: float

    def __len__(self) -> int:
        return len(self.time)

    def since(self, moment: float) -> "EventLog":
        """With the same numbers and clock, so some of its places and kinds may have no event."""
        rows = slice(self.time.searchsorted(moment), None)
        return replace(
            self, place=self.place[rows], kind=self.kind[rows], time=self.time[rows], tick=self.tick[rows]
        )

    @cached_property
    def by_place(self) -> Lanes:
        return self.whole.grouped(self.place, len(self.places))

    @cached_property
    def by_kind(self) -> Lanes:
        return self.whole.grouped(self.kind, len(self.kinds))

    @cached_property
    def by_crowd(self) -> Lanes:
        return _by_crowd(self.whole, self.by_kind)

    @cached_property
    def whole(self) -> Lanes:
        return Lanes(np.array([0, len(self)]), _OWN_NUMBERS, self.tick, self.place, self.kind)

    @cached_property
    def series(self) -> tuple[Ints, Ints, Ints]:
        """Each kind and place that occur together, in that order, and how often."""
        pair, count = np.unique(self.kind * np.int64(len(self.places)) + self.place, return_counts=True)
        return *np.divmod(pair, len(self.places)), count


class PlacedLog:
    """A log without its names, whose events are numbered by place, then time, then kind.

    A target looks for causes place by place, so it needs the other orders only where links are not given.
    They are those of the log that it is `made_from`, if that is at hand.
    """

    def __init__(self, lanes: Lanes, time: Floats, kinds: int, made_from: EventLog | None = None) -> None:
        self.by_place, self._made_from = lanes._replace(event=_OWN_NUMBERS), made_from
        self.tick, self.place, self.kind, self.time = lanes.tick, lanes.place, lanes.kind, time
        self.places, self.kinds = range(len(lanes.start) - 1), range(kinds)

    @classmethod
    def blank(cls, start: Ints, kinds: int) -> "PlacedLog":
        """With room for the events of each place, which `write` then fills."""
        place = np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))
        tick, time = np.empty((2, len(place)))
        return cls(Lanes(start, _OWN_NUMBERS, tick, place, np.empty_like(place)), time, kinds)

    def write(self, first: int, kind: Codes, time: Floats, zero: float, unit: float) -> None:
        rows = slice(first, first + len(time))
        self.kind[rows], self.time[rows], self.tick[rows] = kind, time, _ticks_of(time, zero, unit)

    @cached_property
    def _in_time(self) -> tuple[EventLog, Codes]:
        """The log in its own order, and the number here of each of its events."""
        if (log := self._made_from) is not None:
            numbers = np.empty(len(log), np.int32)
            numbers[log.by_place.event] = np.arange(len(log), dtype=np.int32)
            return log, numbers
        order, names = np.argsort(self.time, kind="stable"), ([""] * len(self.places), [""] * len(self.kinds))
        columns = self.place[order], self.kind[order], self.time[order], self.tick[order]
        return EventLog(*names, *columns, 0.0, 1.0), order.astype(np.int32)

    @cached_property
    def by_kind(self) -> Lanes:
        log, numbers = self._in_time
        return log.by_kind._replace(event=numbers.take(log.by_kind.event))

    @cached_property
    def by_crowd(self) -> Lanes:
        log, numbers = self._in_time
        return log.by_crowd._replace(event=numbers.take(log.by_crowd.event))

    @cached_property
    def before(self) -> Codes:
        """The kind of the latest earlier event on each event's place, or if none, the number of kinds."""
        opens = np.diff(self.place, prepend=-1) != 0
        first = np.flatnonzero(opens | (np.diff(self.tick, prepend=0) != 0))
        kind = np.where(opens[first], len(self.kinds), self.kind[first - 1]).astype(np.int32)
        return np.repeat(kind, np.diff(first, append=len(self.kind)))

    @cached_property
    def successions(self) -> tuple[Ints, Ints]:
        """Each kind * (kinds + 1) + `before` that occurs, and how often."""
        return np.unique(self.kind.astype(np.int64) * (len(self.kinds) + 1) + self.before, return_counts=True)


def _by_crowd(whole: Lanes, by_kind: Lanes) -> Lanes:
    """A lane for each of the kinds that crowd most, after a first lane with all the others."""
    late, early, kind = by_kind.event[CROWD:], by_kind.event[:-CROWD], by_kind.kind[CROWD:]
    kinds = len(by_kind.start) - 1
    crowded = np.bincount(
        kind[(kind == by_kind.kind[:-CROWD]) & (late - early < _CROWDS * CROWD)], minlength=kinds
    )
    most = np.argsort(-crowded, kind="stable")[: min(_CROWDS, np.count_nonzero(crowded))]
    lane = np.zeros(kinds, np.int32)
    lane[np.sort(most)] = np.arange(1, len(most) + 1)
    return whole.grouped(lane[whole.kind], len(most) + 1)


def group_order(group: Codes, groups: int) -> Ints:
    # numpy sorts keys of 8 and 16 bits by radix, several times faster than wider ones.
    return np.argsort(group.astype(np.min_scalar_type(groups)), kind="stable")


def starts(group: NDArray[Any], groups: int) -> Ints:
    """Where each group begins once the rows are sorted by group, and then where the last one ends."""
    return np.concatenate(([0], np.cumsum(np.bincount(group, minlength=groups))))


def read_log(
    batch: Batch, clock: tuple[float, float] | None = None, max_lag: float | None = None
) -> tuple[EventLog, Ints]:
    """The batch's distinct events, and the event of each row. `clock` is a (zero, unit) to reuse."""
    assert batch.time is not None
    places, place = by_name(batch.markers, batch.marker)
    kinds, kind = by_name(batch.nodes, batch.node)
    order = np.argsort(batch.time, kind="stable")
    time = batch.time[order]
    moment = np.cumsum(np.concatenate(([False], time[1:] != time[:-1])))[: len(time)]
    pair = place[order].astype(np.int64) * len(kinds) + kind[order]
    if len(time) * len(places) * len(kinds) < 2**62:
        within = np.argsort(moment * (len(places) * len(kinds)) + pair, kind="stable")
    else:
        within = np.lexsort((pair, moment))
    order, pair = order[within], pair[within]
    first = np.ones(len(time), bool)
    first[1:] = (moment[1:] != moment[:-1]) | (pair[1:] != pair[:-1])
    event = np.empty(len(time), np.int64)
    event[order] = np.cumsum(first) - 1
    order, time = order[first], time[first]
    with np.errstate(over="ignore", invalid="ignore"):
        zero, unit = clock or (_zero_of(time), _unit_of(time))
        for _ in range(20):  # A tick must not span more than may be looked back.
            if max_lag is not None and unit > max(max_lag, 1 / _FARTHEST):
                unit /= 2
    tick = _ticks_of(time, zero, unit)
    return EventLog(places, kinds, place[order], kind[order], time, tick, zero, unit), event


def _ticks_of(time: Floats, zero: float, unit: float) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        tick = time - zero
        tick /= unit
        return np.rint(np.clip(tick, -_FARTHEST, _FARTHEST, out=tick), out=tick)


def _zero_of(time: Floats) -> float:
    """The middle event's time, which a stray date cannot move."""
    return float(time[len(time) // 2]) if len(time) else 0.0


def _unit_of(time: Floats) -> float:
    """The step of the log's clock, or a multiple of it that is still short beside the gaps between events.

    A unit finer than the clock would make every coincidence look exact, and so like a cause.
    """
    gaps = np.diff(time)
    gaps = gaps[(gaps > 0) & np.isfinite(gaps)]
    if not len(gaps):
        return 1.0
    gaps = np.sort(gaps[:: 1 + len(gaps) // 50_000])
    short = float(gaps[len(gaps) // 20])
    for step in gaps[[len(gaps) // 2, len(gaps) // 4, len(gaps) // 20, 0]].tolist():
        near = gaps[gaps < 200 * step]
        multiple = np.rint(near / step)
        exact = (np.abs(near / step - multiple) < 0.05) & (multiple > 0)
        longer = exact[near > 1.5 * step]
        if exact.mean() > 0.75 and (longer.mean() > 0.75 if len(longer) else exact.all()):
            step = float(near[exact].sum() / multiple[exact].sum())
            return step * max(1, int(short / 4 / step + 1e-6))
    return short / 4 or short


@dataclass(frozen=True, eq=False)
class Links:
    """The places beside place `p` are `beside[start[p] : start[p + 1]]`.

    `degree` also counts the linked places that have no event.
    """

    start: Ints
    beside: Codes
    degree: Ints

    @cached_property
    def keys(self) -> Ints:
        """Each link in both directions, as one place * places + the other, sorted."""
        places = len(self.degree)
        return (np.repeat(np.arange(places) * places, np.diff(self.start)) + self.beside).astype(np.int64)

    def around(self, places: NDArray[np.integer]) -> tuple[Ints, Codes]:
        """Each row of `places` once for every place beside it, and those places."""
        count = (end := self.start.take(places + 1)) - self.start.take(places)
        row = np.repeat(np.arange(len(places)), count)
        return row, self.beside[np.arange(len(row)) + (end - np.cumsum(count))[row]]

    def pairs(self) -> Ints:
        """Each link once, as (lower place, higher place)."""
        place = self.keys // len(self.degree)
        return np.column_stack((place, self.beside.astype(np.int64)))[place < self.beside]


def links_of(pairs: Ints, places: int) -> Links:
    """From distinct pairs of distinct places. A place numbered -1 has no event."""
    one, other = np.concatenate((pairs, pairs[:, ::-1])).T
    degree = np.bincount(one[one >= 0], minlength=places)
    both = (one >= 0) & (other >= 0)
    one, other = one[both], other[both]
    return Links(starts(one, places), other[np.lexsort((other, one))].astype(np.int32), degree)


def within(links: Sequence[tuple[str, str]], hops: int) -> Sequence[tuple[str, str]] | None:
    """The pairs of places that at most `hops` links join; None if they are too many to be listed."""
    if hops == 1:
        return links
    beside = neighbours(links)
    near = dict(beside)
    for _ in range(hops - 1):
        if sum(len(near[place]) * len(beside[place]) for place in beside) > _MOST_PATHS:
            return None
        near = {place: own.union(*(near[other] for other in own)) for place, own in beside.items()}
    return tuple(sorted((place, other) for place, own in near.items() for other in own if place < other))


def neighbours(links: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    beside: dict[str, set[str]] = {}
    for one, other in links:
        if one != other:
            beside.setdefault(one, set()).add(other)
            beside.setdefault(other, set()).add(one)
    return beside


def numbered(pairs: Iterable[tuple[str, str]], places: Sequence[str]) -> Ints:
    """Named links as `links_of` takes them."""
    number = {name: code for code, name in enumerate(places)}
    distinct = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
    return np.array([number.get(name, -1) for pair in distinct for name in pair], np.int64).reshape(-1, 2)
