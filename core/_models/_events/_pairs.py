"""Finds the pairs of an event and an earlier one that could have caused it, here or on a linked place."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel, prefetch, subroutine
from ..._kernels._lanes import LANES, load, store
from ._delays import DelayLaws, bin_of, delay_laws
from ._log import CROWD, Codes, EventLog, Floats, Ints, Lanes, Links, PlacedLog

LOCAL, LINKED = SCOPES = (0, 1)

# A pair is one integer. From the top: the delay's bin, the effect's row, the degree of the source's place.
BIN_SHIFT, ROW_SHIFT = 34, 8
ROW_MASK, BYTE = 2**26 - 1, 255
PACES = LANES  # At which activity decays.
_FEW = 12
_LINE = 8  # The ticks in one line of the cache.
_RATED_PER_ROW = 8  # Few of its pairs are joined by an edge, so at first there is room for only so many.
_AT_ONCE, _AHEAD = 32, 6  # Spans that are searched together, and those that are fetched before they are read.


class Spans(NamedTuple):
    """The event in `row[s]` follows the rows of `lanes` from `low[s]` up to `high[s]`, within the reach."""

    scope: int
    lanes: Lanes
    tick: Floats  # [row]
    place: Codes
    kind: Codes
    row: Ints  # [span]
    low: Ints
    high: Ints
    origin: Codes  # The place of all its events, or -1 if each has its own.

    @property
    def size(self) -> int:
        return int((self.high - self.low).sum())

    def only(self, rows: NDArray[np.bool_]) -> "Spans":
        kept = np.flatnonzero(rows[self.row])
        return self._replace(
            row=self.row[kept], low=self.low[kept], high=self.high[kept], origin=self.origin[kept]
        )


class Pairs:
    """Those of some spans. The pairs of the source `k` are `packed[starts[k] : ends[k]]`.

    Few sources are ever looked at closely, so most stay in the order of their effects.
    """

    def __init__(self, near: "Vicinity", spans: Spans) -> None:
        counts, self._bins = np.zeros(len(near.log.kinds), np.int64), len(near.laws(spans.scope).width)
        _count(spans.lanes.kind, spans.low, spans.high, counts)
        self.starts, self.packed = np.cumsum(counts) - counts, np.empty(counts.sum(), np.int64)
        self.ends, self._sorted = self.starts.copy(), dict[int, Ints]()
        _by_source(spans, near.degree, self.ends, self.packed)
        few = np.flatnonzero(self.ends - self.starts < self._bins)  # For the sake of `screen`.
        self._sort(self.starts[few], self.ends[few], self._bins)

    def of(self, source: int) -> Ints:
        """By delay, then by effect."""
        if source not in self._sorted:
            own = self._sorted[source] = self.packed[self.starts[source] : self.ends[source]]
            self._sort(self.starts[source : source + 1], self.ends[source : source + 1], len(own))
        return self._sorted[source]

    def _sort(self, starts: Ints, ends: Ints, longest: int) -> None:
        _by_delay(self.packed, starts, ends, np.empty(longest, np.int64), np.empty(self._bins + 1, np.int64))


@dataclass(frozen=True, eq=False)
class Vicinity:
    """Where and how far back an event's cause may lie. Without `links`, all other places are linked."""

    log: EventLog | PlacedLog
    links: Links | None
    reach: tuple[int, int]  # In ticks, for each scope.
    most: int  # Candidates on one place.
    fitted_places: int = 0  # Those of the log that was fitted, if it is another.

    def laws(self, scope: int) -> DelayLaws:
        return delay_laws(self.reach[scope])

    @cached_property
    def degree(self) -> Ints:
        """Of each place, up to what a pair can hold."""
        places = len(self.log.places)
        others = (self.fitted_places or places) - 1
        return np.minimum(np.full(places, others) if self.links is None else self.links.degree, BYTE)

    @cached_property
    def audience(self) -> Ints:
        """How many places with events each place can reach."""
        places = len(self.log.places)
        return np.full(places, places - 1) if self.links is None else np.diff(self.links.start)

    def spans(self, events: Codes, scope: int) -> Spans:
        log, row = self.log, np.arange(len(events))
        place = log.place.take(events)
        if scope == LOCAL:
            return spans_in(log, events, scope, log.by_place, row, place, self.reach[scope], self.most)
        if self.links is None:
            lanes = np.arange(len(log.by_crowd.start) - 1 if len(log.places) > 1 else 0, dtype=np.int32)
            row, lane = np.repeat(row, len(lanes)), np.tile(lanes, len(row))
            most = np.where(lane, min(CROWD, 4 * self.most), 4 * self.most)
            return spans_in(log, events, scope, log.by_crowd, row, lane, self.reach[scope], most)
        row, lane = self.links.around(place)
        return spans_in(log, events, scope, log.by_place, row, lane, self.reach[scope], self.most)


def spreads(dilution: float) -> Floats:
    """By degree, the share of a source's effect that falls on one linked place."""
    return np.maximum(np.arange(BYTE + 1.0), 1) ** -dilution


def source_totals(log: EventLog, near: Vicinity, dilution: float) -> Floats:
    """[scope, kind] The events of each kind, each counted for the shares of the places that it reaches."""
    (kind, place, count), reached = log.series, spreads(dilution)[near.degree] * near.audience
    return np.array(
        [np.diff(log.by_kind.start), np.bincount(kind, count * reached[place], len(log.kinds))], float
    )


def spans_in(
    log: EventLog | PlacedLog, events: Codes, scope: int, lanes: Lanes, row: Ints, lane: Codes,
    reach: int, most: int | Ints,
) -> Spans:  # fmt: skip
    """For each `row` of the events, the events of its `lane` at most `reach` before it, ties included."""
    tick, place, kind = log.tick.take(events), log.place.take(events), log.kind.take(events)
    low, high = np.empty((2, len(row)), np.int64)
    _bound(lanes.start, lanes.tick, lane, tick[row], float(reach), np.full(len(row), most), low, high)
    origin = lane if lanes is log.by_place else np.full_like(lane, -1)
    return Spans(scope, lanes, tick, place, kind, row, low, high, origin)


@kernel
def _bound(
    start: Ints, ticks: Floats, lane: Codes, tick: Floats, reach: float, most: Ints, low: Ints, high: Ints
) -> None:
    """Binary searches that take turns, step by step, so that they wait for the memory together."""
    for first in range(0, len(lane), _AT_ONCE):
        spans, longest = range(np.uint64(first), np.uint64(min(first + _AT_ONCE, len(lane)))), 0
        for span in spans:  # The search is among `low` rows, from `high` on.
            high[span] = start[lane[span]]
            low[span] = start[lane[span] + 1] - high[span]
            longest = max(longest, low[span])
        while longest > 1:
            for span in spans:
                half = low[span] >> 1
                if half:
                    high[span] += half * (ticks[np.uint64(high[span] + half - 1)] <= tick[span])
                    low[span] -= half
                    prefetch(ticks, high[span] + (low[span] >> 1) - 1)
            longest -= longest >> 1
        for span in spans:
            high[span] += low[span] > 0 and ticks[high[span]] <= tick[span]
            for line in range(1, 4):
                prefetch(ticks, high[span] - line * _LINE)
        for span in spans:
            # One more than `most`, for the event itself.
            row, before = high[span], tick[span] - reach - 1
            limit, step = max(start[lane[span]], row - most[span] - 1), _LINE
            while row - step >= limit and ticks[np.uint64(row - step)] > before:
                row -= step
            for _ in range(3):
                step >>= 1
                row -= step * ((row - step >= limit) & (ticks[np.uint64(max(row - step, 0))] > before))
            low[span] = row


@subroutine
def _fetch(column: NDArray[Any], low: Ints, high: Ints, span: int) -> None:
    """Start loading the first, the middle and the last events of a later span."""
    later = np.uint64(min(span + _AHEAD, len(low) - 1))
    first, last = low[later], high[later] - 1
    prefetch(column, first)
    prefetch(column, (first + last) >> 1)
    prefetch(column, last)


@subroutine
def is_pair(scope: int, same_place: bool, same_kind: bool, delay: float) -> bool:
    """No event follows itself, and a place is not linked to itself."""
    return not (same_place & ((scope == LINKED) | (same_kind & (delay == 0))))


@kernel
def _count(kinds: Codes, low: Ints, high: Ints, counts: Ints) -> None:
    for span in range(len(low)):
        _fetch(kinds, low, high, span)
        for other in range(np.uint64(low[span]), np.uint64(high[span])):
            counts[np.uint32(kinds[other])] += 1


@kernel
def _by_source(spans: Spans, degree: Ints, cursor: Ints, pairs: Ints) -> None:
    """Each pair is written at the cursor of its source's kind, and moves that on."""
    scope, (_, _, ticks, places, kinds), tick, place, kind, row, low, high, origins = spans
    for span in range(len(row)):
        _fetch(ticks, low, high, span)
        _fetch(kinds, low, high, span)
        own, fixed = row[span], origins[span]
        now, here, same = tick[own], place[own], kind[own]
        for other in range(np.uint64(low[span]), np.uint64(high[span])):
            delay, source = now - ticks[other], np.uint32(kinds[other])
            origin, at = fixed if fixed >= 0 else places[other], cursor[source]
            pair = bin_of(delay) << BIN_SHIFT | own << ROW_SHIFT
            pairs[np.uint64(at)] = pair | (1 if scope == LOCAL else degree[np.uint32(origin)])
            cursor[source] = at + is_pair(scope, origin == here, source == same, delay)


@kernel
def _by_delay(pairs: Ints, starts: Ints, ends: Ints, spare: Ints, cursor: Ints) -> None:
    """A stable sort of each run of pairs: by counting, or by insertion if they are few."""
    for run in range(len(starts)):
        own = pairs[starts[run] : ends[run]]
        if len(own) <= _FEW:
            for at in range(1, len(own)):
                pair, to = own[at], at
                while to > 0 and own[to - 1] >> BIN_SHIFT > pair >> BIN_SHIFT:
                    own[to], to = own[to - 1], to - 1
                own[to] = pair
            continue
        for which in range(len(cursor)):
            cursor[which] = 0
        for at in range(len(own)):
            spare[at] = pair = own[at]
            cursor[(pair >> BIN_SHIFT & BYTE) + 1] += 1
        for which in range(1, len(cursor)):
            cursor[which] += cursor[which - 1]
        for at in range(len(own)):
            pair = spare[at]
            to = cursor[pair >> BIN_SHIFT & BYTE]
            cursor[pair >> BIN_SHIFT & BYTE], own[np.uint64(to)] = to + 1, pair


@kernel
def add_activity(spans: Spans, counted: NDArray[np.bool_], decay: Floats, sums: Floats) -> None:
    """Add to `sums[row, pace]` the `decay[bin, pace]` of the row's pairs whose source's kind is `counted`."""
    _, (_, _, ticks, places, kinds), tick, place, _, row, low, high, origins = spans
    for span in range(len(row)):
        _fetch(ticks, low, high, span)
        _fetch(kinds, low, high, span)
        own = row[span]
        now, here, mixed, total = tick[own], place[own], origins[span] < 0, load(sums, own * PACES)
        for other in range(np.uint64(low[span]), np.uint64(high[span])):
            if counted[np.uint32(kinds[other])] and not (mixed and places[other] == here):
                total = total + load(decay, bin_of(now - ticks[other]) * PACES)
        store(sums, own * PACES, total)


def rated_pairs(
    spans: Spans, into: Ints, source: Codes, rate: Floats, spread: Floats
) -> tuple[Ints, Ints, Floats]:
    """The pairs that an edge joins: the effect's row, the source event, and the rate it adds.

    The edges into kind `k` are those from `into[k]` to `into[k + 1]`. Edge `e` comes from kind `source[e]`
    and adds `rate[e, bin]`, times the `spread` of the source's place.
    """
    room = min(spans.size, _RATED_PER_ROW * len(spans.tick))
    while True:
        found, rates = np.empty((2, room), np.int64), np.empty(room)
        room = _rate(spans, into, source, rate, spread, np.full(len(into), -1), found, rates)
        if room <= len(rates):
            return found[0, :room], spans.lanes.events(found[1, :room]), rates[:room]


@kernel
def _rate(
    spans: Spans, into: Ints, source: Codes, rate: Floats, spread: Floats,
    edge_of: Ints, found: Ints, rates: Floats,
) -> int:  # fmt: skip
    """Returns the number of pairs, and writes as many as there is room for.

    `edge_of[kind]` is the kind's edge into the latest target that has one from it.
    """
    scope, (_, _, ticks, places, kinds), tick, place, kind, row, low, high, origins = spans
    count, target, first, end = 0, -1, 0, 0
    for span in range(len(row)):
        _fetch(kinds, low, high, span)
        _fetch(ticks, low, high, span)
        own = row[span]
        if kind[own] != target:
            target = kind[own]
            first, end = into[target], into[target + 1]
            for edge in range(first, end):
                edge_of[source[edge]] = edge
        for other in range(np.uint64(low[span]), np.uint64(high[span])):
            edge = edge_of[np.uint32(kinds[other])]
            if first <= edge < end:
                delay, origin = (
                    tick[own] - ticks[other],
                    origins[span] if origins[span] >= 0 else places[other],
                )
                added = rate[edge, bin_of(delay)] * spread[origin]
                if added > 0 and is_pair(scope, origin == place[own], kinds[other] == target, delay):
                    if count < len(rates):
                        found[0, count], found[1, count], rates[count] = own, other, added
                    count += 1
    return count
