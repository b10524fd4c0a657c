"""The kept reports of a stream. Each trace is a block of slots in (time, name) order, so that a report's
candidates are a slice of `TraceStore.node`."""

import math

import numpy as np

from .._kernels import (
    F64,
    I32,
    I64,
    Arena,
    Row,
    Table,
    arena_at,
    copy_rows,
    kernel,
    prefetch,
    room,
    subroutine,
)
from .._kernels._logarithms import split_log
from .._kernels._map import Map, enter, erase, lookup, pair_key
from .._kernels._pools import SMALLEST_BLOCK, Blocks, Numbers, give_block, push, take_block, take_number
from ._ages import Ages, set_age, stale_marker
from ._names import Names, precedes

NOBODY = -1
UNPLACED = math.inf  # The time of a report that is in no slot.
_SEARCHED_ORDER = 5  # A trace in a larger block is indexed; a smaller one is searched.


class Arrival(Row):
    """A report to take, or with the node `NOBODY` a marker to forget."""

    time: F64
    marker: I32
    node: I32


class Trace(Row):
    start: I64
    length: I32
    order: I32


class Report(Row):
    time: F64
    marker: I32
    node: I32
    earlier: I32  # The reports of its trace that had an earlier time when we last looked. It spares a search.


class Revision(Row):
    """`report` may have `gained` one candidate and may have `lost` one."""

    report: I32
    gained: I32
    lost: I32


class Forgotten(Row):
    seq: I64
    marker: I32


class TraceStore(Arena):
    lookback: I64
    max_lag: F64
    window: F64
    seq: I64
    inbox: Table[Arrival]

    traces: Table[Trace]
    blocks: Blocks
    node: Table[I32]
    time: Table[F64]
    report: Table[I32]
    reports: Table[Report]
    report_numbers: Numbers
    index: Map
    reported: Table[I32]  # For each node, its kept reports.
    names: Names
    ages: Ages

    report_count: I64
    marker_count: I64
    node_count: I64
    order_high: I64  # The sum of log2(size!) over the traces.
    order_low: I64

    # What `take` did to other reports, and what has gone since Python last looked.
    revisions: Table[Revision]
    revision_count: I64
    forgotten: Table[Forgotten]
    forgotten_count: I64
    emptied: Numbers


@subroutine
def _first_from(times: Table[float], low: int, high: int, time: float) -> int:
    """The first of these slots that is not before `time`."""
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@subroutine
def expect_candidates(store: TraceStore, report: int) -> None:
    """Start loading what `candidates` will read."""
    row = store.reports[report]
    prefetch(store.time, store.traces[row.marker].start + row.earlier)


@subroutine
def candidates(store: TraceStore, report: int) -> tuple[int, int]:
    """The slots of the report's candidates. For a report that is in no slot, its whole trace."""
    time, trace = store.reports[report].time, store.traces[store.reports[report].marker]
    first, last, times = trace.start, trace.start + trace.length, store.time
    if time == UNPLACED:
        return first, last
    guess = first + store.reports[report].earlier
    if guess < last and times[guess] == time and (guess == first or times[guess - 1] < time):
        last = guess
    else:
        last = _first_from(times, first, last, time)
        store.reports[report].earlier = last - first
    if last - first > store.lookback:
        first = last - store.lookback
    if store.max_lag < math.inf:
        first = _first_from(store.time, first, last, time - store.max_lag)
    return first, last


@subroutine
def take(store: TraceStore, marker: int, node: int, time: float) -> int:
    """Keep a report and list the revisions. Returns its number, or 0 for a repeat that changes nothing."""
    report = receive(store, marker, node, time)
    while report and store.reports[report].time != time:
        move(store, report, plan(store, report, time), time)
    return report


@subroutine
def receive(store: TraceStore, marker: int, node: int, time: float) -> int:
    """The first part of `take`, for a caller that must see each revision before it is made."""
    store.seq += 1
    store.revision_count = 0
    store.traces = room(store.traces, marker + 1)
    report = _find(store, marker, node)
    if report == 0:
        return _admit(store, marker, node)
    return report if time < store.reports[report].time else 0


@subroutine
def plan(store: TraceStore, report: int, time: float) -> int:
    """List the revisions that the next `move` will cause, and return its slot."""
    row, times = store.reports[report], store.time
    low, high = (
        store.traces[row.marker].start,
        store.traces[row.marker].start + store.traces[row.marker].length,
    )
    placed = row.time != UNPLACED
    if placed:
        time = row.time
    elif low == high or times[high - 1] < time:
        return high
    while low < high:
        middle = (low + high) >> 1
        tied = times[middle] == time
        if times[middle] < time or (tied and precedes(store.names, store.node[middle], row.node)):
            low = middle + 1
        else:
            high = middle
    _list_revisions(store, report, low, time, int(placed))
    return low


@subroutine
def move(store: TraceStore, report: int, slot: int, time: float) -> None:
    """Take a report out of its slot if it has one. Otherwise put it in, at this time."""
    row, nodes, times, reports = store.reports[report], store.node, store.time, store.report
    trace = store.traces[row.marker]
    end = trace.start + trace.length
    if row.time != UNPLACED:
        row.time = UNPLACED
        trace.length -= 1
        _copy_slots(store, slot + 1, end, slot)
        return
    if slot < end:
        _copy_slots(store, slot, end, slot + 1)
    nodes[slot], times[slot], reports[slot] = row.node, time, report
    row.time, row.earlier = time, slot - trace.start
    trace.length += 1
    set_age(store.ages, row.marker, times[end], times[end])


@subroutine
def _copy_slots(store: TraceStore, start: int, end: int, to: int) -> None:
    copy_rows(store.node, start, end, to)
    copy_rows(store.time, start, end, to)
    copy_rows(store.report, start, end, to)


@subroutine
def _find(store: TraceStore, marker: int, node: int) -> int:
    trace, nodes = store.traces[marker], store.node
    if trace.order > _SEARCHED_ORDER:
        return lookup(store.index, pair_key(marker, node))
    for slot in range(trace.start, trace.start + trace.length):
        if nodes[slot] == node:
            return store.report[slot]
    return 0


@subroutine
def _admit(store: TraceStore, marker: int, node: int) -> int:
    """Number and count a new report, and make room for it in its trace."""
    report = take_number(store.report_numbers)
    store.reports = room(store.reports, report + 1)
    row = store.reports[report]
    row.marker, row.node, row.time = marker, node, UNPLACED
    store.reported = room(store.reported, node + 1)
    store.node_count += int(store.reported[node] == 0)
    store.reported[node] += 1
    store.report_count += 1
    trace = store.traces[marker]
    store.marker_count += int(trace.length == 0)
    high, low = split_log(trace.length + 1)
    store.order_high += high
    store.order_low += low
    if trace.length == 0 or trace.length == SMALLEST_BLOCK << trace.order:
        _enlarge(store, marker)
    if trace.order > _SEARCHED_ORDER:
        enter(store.index, pair_key(marker, node), report)
    return report


@subroutine
def _enlarge(store: TraceStore, marker: int) -> None:
    trace = store.traces[marker]
    order = trace.order + 1 if trace.length else 0
    start = take_block(store.blocks, order)
    store.node = room(store.node, store.blocks.end)
    store.time = room(store.time, store.blocks.end)
    store.report = room(store.report, store.blocks.end)
    if order == _SEARCHED_ORDER + 1:
        for slot in range(trace.start, trace.start + trace.length):
            enter(store.index, pair_key(marker, store.node[slot]), store.report[slot])
    if trace.length:
        _copy_slots(store, trace.start, trace.start + trace.length, start)
        give_block(store.blocks, trace.start, trace.order)
    trace.start, trace.order = start, order


@subroutine
def _list_revisions(store: TraceStore, report: int, slot: int, time: float, placed: int) -> None:
    """Note each report of which this one is a candidate at `slot`, where it is (1) or is going (0).

    Where `lookback` binds, the candidate at its far end goes the other way.
    """
    nodes, times, node = store.node, store.time, store.reports[report].node
    trace, last, last_time = store.traces[store.reports[report].marker], slot, time
    end = trace.start + trace.length
    for later in range(_first_from(times, slot, end, np.nextafter(time, math.inf)), end):
        if times[later] > last_time:
            last, last_time = later - placed, times[later]
        if last - slot >= store.lookback or time < last_time - store.max_lag:
            break
        far = last - store.lookback
        other = nodes[far] if far >= trace.start and times[far] >= last_time - store.max_lag else NOBODY
        store.revisions = room(store.revisions, store.revision_count + 1)
        revision = store.revisions[store.revision_count]
        revision.report = store.report[later]
        revision.gained = other if placed else node
        revision.lost = node if placed else other
        store.revision_count += 1


@subroutine
def drop(store: TraceStore, marker: int) -> None:
    """Forget a marker that is kept."""
    trace = store.traces[marker]
    for at in range(trace.length):
        node = int(store.node[trace.start + at])
        push(store.report_numbers, int(store.report[trace.start + at]))
        if trace.order > _SEARCHED_ORDER:
            erase(store.index, pair_key(marker, node))
        store.reported[node] -= 1
        if store.reported[node] == 0:
            store.node_count -= 1
            push(store.emptied, node)
        high, low = split_log(at + 1)
        store.order_high -= high
        store.order_low -= low
    store.report_count -= trace.length
    store.marker_count -= 1
    give_block(store.blocks, trace.start, trace.order)
    trace.length = trace.order = 0
    set_age(store.ages, marker, math.inf, -math.inf)
    store.forgotten = room(store.forgotten, store.forgotten_count + 1)
    store.forgotten[store.forgotten_count].marker = marker
    store.forgotten[store.forgotten_count].seq = store.seq
    store.forgotten_count += 1


@subroutine
def next_to_drop(store: TraceStore, arrival: Arrival) -> int:
    """After an arrival, a marker that must now be forgotten, or `NOBODY`."""
    if arrival.node == NOBODY:
        kept = arrival.marker < len(store.traces) and store.traces[arrival.marker].length > 0
        return arrival.marker if kept else NOBODY
    return stale_marker(store.ages, store.window)


@kernel
def keep(address: int, count: int) -> None:
    """Take the first `count` arrivals of the inbox, for a caller that keeps no covers."""
    store = arena_at(TraceStore, address)
    for at in range(count):
        arrival = store.inbox[at]
        if arrival.node != NOBODY:
            take(store, arrival.marker, arrival.node, arrival.time)
        while next_to_drop(store, arrival) != NOBODY:
            drop(store, next_to_drop(store, arrival))
