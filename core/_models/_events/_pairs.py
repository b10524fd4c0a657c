"""Finds the pairs of an event and an earlier one that could have caused it, here or on a linked place."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel, subroutine
from ._delays import DelayLaws, bin_of, delay_laws
from ._log import Codes, EventLog, Floats, Ints, Lanes, Links

LOCAL, LINKED = SCOPES = (0, 1)

# A pair is one integer, so that a plain sort groups a target's pairs by source and then by delay.
# From the top: the source's kind, the delay's bin, the row of the effect, the degree of the source's place.
KIND_SHIFT, BIN_SHIFT, ROW_SHIFT = 42, 34, 8
ROW_MASK, BYTE = 2**26 - 1, 255
PACES = 8  # At which activity decays.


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

    @property
    def size(self) -> int:
        return int((self.high - self.low).sum())


@dataclass(frozen=True, eq=False)
class Vicinity:
    """Where and how far back an event's cause may lie. Without `links`, all other places are linked."""

    log: EventLog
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
        place = log.place[events]
        if scope == LOCAL:
            return spans_in(log, events, scope, log.by_place, row, place, self.reach[scope], self.most)
        if self.links is None:
            lane = np.zeros(len(events), np.int32)
            return spans_in(log, events, scope, log.whole, row, lane, self.reach[scope], 4 * self.most)
        count = self.audience[place]
        row = np.repeat(row, count)
        lane = self.links.beside[np.arange(len(row)) + (self.links.start[place + 1] - np.cumsum(count))[row]]
        return spans_in(log, events, scope, log.by_place, row, lane, self.reach[scope], self.most)

    def sorted_pairs(self, spans: Spans) -> Ints:
        pairs = np.empty(spans.size, np.int64)
        pairs = pairs[: _pack(spans, self.degree, pairs)]
        pairs.sort()
        return pairs


def spreads(dilution: float) -> Floats:
    """By degree, the share of a source's effect that falls on one linked place."""
    return np.maximum(np.arange(BYTE + 1.0), 1) ** -dilution


def source_totals(near: Vicinity, dilution: float) -> Floats:
    """[scope, kind] The events of each kind, each counted for the shares of the places that it reaches."""
    log, totals = near.log, np.zeros((len(SCOPES), len(near.log.kinds)))
    totals[LOCAL] = np.diff(log.by_kind.start)
    reached = spreads(dilution)[near.degree] * near.audience
    totals[LINKED] = np.bincount(log.kind, reached[log.place], len(log.kinds))
    return totals


def spans_in(
    log: EventLog, events: Codes, scope: int, lanes: Lanes, row: Ints, lane: Codes, reach: int, most: int
) -> Spans:
    """For each `row` of the events, the events of its `lane` at most `reach` before it, ties included."""
    tick = log.tick[events]
    low, high = np.empty((2, len(row)), np.int64)
    _bound(lanes.start, lanes.tick, lane, tick[row], float(reach), most, low, high)
    return Spans(scope, lanes, tick, log.place[events], log.kind[events], row, low, high)


@subroutine
def first_after(ticks: Floats, low: int, high: int, tick: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if ticks[middle] <= tick:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _bound(
    start: Ints, ticks: Floats, lane: Codes, tick: Floats, reach: float, most: int, low: Ints, high: Ints
) -> None:
    for span in range(len(lane)):
        first = int(start[lane[span]])
        high[span] = end = first_after(ticks, first, int(start[lane[span] + 1]), tick[span])
        # One more than `most`, for the event itself.
        low[span] = first_after(ticks, max(first, end - most - 1), end, tick[span] - reach - 1)


@subroutine
def is_pair(scope: int, same_place: bool, same_kind: bool, delay: float) -> bool:
    """No event follows itself, and a place is not linked to itself."""
    return not (same_kind and delay == 0) if scope == LOCAL else not same_place


@kernel
def _pack(spans: Spans, degree: Ints, pairs: Ints) -> int:
    scope, (_, _, ticks, places, kinds), tick, place, kind, row, low, high = spans
    count = 0
    for span in range(len(row)):
        own = row[span]
        for other in range(low[span], high[span]):
            delay = tick[own] - ticks[other]
            if is_pair(scope, places[other] == place[own], kinds[other] == kind[own], delay):
                pair = np.int64(kinds[other]) << KIND_SHIFT | bin_of(delay) << BIN_SHIFT | own << ROW_SHIFT
                pairs[count] = pair | (1 if scope == LOCAL else degree[places[other]])
                count += 1
    return count


def activity(spans: Spans, counted: NDArray[np.bool_], decay: Floats) -> Floats:
    """For each row, the sum of `decay[bin]` over its pairs whose source is of a `counted` kind."""
    sums = np.zeros((len(spans.tick), PACES))
    _sum_decays(spans, counted, decay, sums)
    return sums


@kernel
def _sum_decays(spans: Spans, counted: NDArray[np.bool_], decay: Floats, sums: Floats) -> None:
    scope, (_, _, ticks, places, kinds), tick, place, _, row, low, high = spans
    for span in range(len(row)):
        own = row[span]
        for other in range(low[span], high[span]):
            if counted[kinds[other]] and (scope == LOCAL or places[other] != place[own]):
                which = bin_of(tick[own] - ticks[other])
                for pace in range(PACES):
                    sums[own, pace] += decay[which, pace]


def rated_pairs(
    spans: Spans, into: Ints, source: Codes, rate: Floats, spread: Floats
) -> tuple[Ints, Ints, Floats]:
    """The pairs that an edge joins: the effect's row, the source event, and the rate it adds.

    The edges into kind `k` are those from `into[k]` to `into[k + 1]`. Edge `e` comes from kind `source[e]`
    and adds `rate[e, bin]`, times the `spread` of the source's place.
    """
    found, rates = np.empty((2, spans.size), np.int64), np.empty(spans.size)
    count = _rate(spans, into, source, rate, spread, found, rates)
    row, other = found[:, :count]
    return row.copy(), spans.lanes.event[other].astype(np.int64), rates[:count].copy()


@kernel
def _rate(
    spans: Spans, into: Ints, source: Codes, rate: Floats, spread: Floats, found: Ints, rates: Floats
) -> int:
    scope, (_, _, ticks, places, kinds), tick, place, kind, row, low, high = spans
    count = 0
    for span in range(len(row)):
        own = row[span]
        for edge in range(into[kind[own]], into[kind[own] + 1]):
            for other in range(low[span], high[span]):
                if kinds[other] == source[edge]:
                    delay = tick[own] - ticks[other]
                    added = rate[edge, bin_of(delay)] * spread[places[other]]
                    same_place = places[other] == place[own]
                    if added > 0 and is_pair(scope, same_place, kinds[other] == kind[own], delay):
                        found[0, count], found[1, count] = own, other
                        rates[count] = added
                        count += 1
    return count
