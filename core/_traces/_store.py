"""The kept reports of a stream. Each trace is a block of slots in (time, name) order, so that a report's
candidates are a slice of `Store.node`."""

import math

from .._arena import F64, I32, I64, Arena, Row, Table, arena_at, room
from .._arena._map import Map, enter, erase, lookup, pair_key
from .._arena._pools import SMALLEST_BLOCK, Blocks, Numbers, give_block, push, take_block, take_number
from .._compile import lean, lean_kernel
from .._exact import split_log
from ._ages import Ages, set_age, stale_marker
from ._names import Names, precedes

NOBODY = -1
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


class Revision(Row):
    """`report` may have `gained` one candidate and may have `lost` one."""

    report: I32
    gained: I32
    lost: I32


class Forgotten(Row):
    seq: I64
    marker: I32


class Store(Arena):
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


@lean
def _first_from(times: Table[float], low: int, high: int, time: float) -> int:
    """The first of these slots that is not before `time`."""
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@lean
def candidates(store: Store, report: int) -> tuple[int, int]:
    """The slots of the report's candidates."""
    time, trace = store.reports[report].time, store.traces[store.reports[report].marker]
    first = trace.start
    last = _first_from(store.time, first, first + trace.length, time)
    if last - first > store.lookback:
        first = last - store.lookback
    if store.max_lag < math.inf:
        first = _first_from(store.time, first, last, time - store.max_lag)
    return first, last


@lean
def take(store: Store, marker: int, node: int, time: float) -> int:
    """Keep a report and list the revisions. Returns its number, or 0 for a repeat that changes nothing."""
    store.seq += 1
    store.revision_count = 0
    store.traces = room(store.traces, marker + 1)
    report = _find(store, marker, node)
    if report == 0:
        report = _admit(store, marker, node)
    elif time < store.reports[report].time:
        _lift(store, report)
    else:
        return 0
    store.reports[report].time = time
    _settle(store, report)
    trace = store.traces[marker]
    latest = store.time[trace.start + trace.length - 1]
    set_age(store.ages, marker, latest, latest)
    return report


@lean
def _find(store: Store, marker: int, node: int) -> int:
    trace, nodes = store.traces[marker], store.node
    if trace.order > _SEARCHED_ORDER:
        return lookup(store.index, pair_key(marker, node))
    for slot in range(trace.start, trace.start + trace.length):
        if nodes[slot] == node:
            return store.report[slot]
    return 0


@lean
def _admit(store: Store, marker: int, node: int) -> int:
    """Number and count a new report, and make room for it in its trace."""
    report = take_number(store.report_numbers)
    store.reports = room(store.reports, report + 1)
    store.reports[report].marker, store.reports[report].node = marker, node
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


@lean
def _enlarge(store: Store, marker: int) -> None:
    trace = store.traces[marker]
    order = trace.order + 1 if trace.length else 0
    start = take_block(store.blocks, order)
    store.node = nodes = room(store.node, store.blocks.end)
    store.time = times = room(store.time, store.blocks.end)
    store.report = reports = room(store.report, store.blocks.end)
    for at in range(trace.length):
        old = trace.start + at
        nodes[start + at], times[start + at], reports[start + at] = nodes[old], times[old], reports[old]
        if order == _SEARCHED_ORDER + 1:
            enter(store.index, pair_key(marker, nodes[old]), reports[old])
    if trace.length:
        give_block(store.blocks, trace.start, trace.order)
    trace.start, trace.order = start, order


@lean
def _settle(store: Store, report: int) -> None:
    """Put a report in its slot. The trace has room."""
    row, nodes, times, reports = store.reports[report], store.node, store.time, store.report
    trace, node = store.traces[row.marker], row.node
    slot = int(trace.start + trace.length)
    while slot > trace.start and times[slot - 1] >= row.time:
        if times[slot - 1] == row.time and precedes(store.names, int(nodes[slot - 1]), node):
            break
        nodes[slot], times[slot], reports[slot] = nodes[slot - 1], times[slot - 1], reports[slot - 1]
        slot -= 1
    nodes[slot], times[slot], reports[slot] = node, row.time, report
    trace.length += 1
    _list_revisions(store, slot, 1)


@lean
def _lift(store: Store, report: int) -> None:
    """Take a report out of its slot."""
    row, nodes, times, reports = store.reports[report], store.node, store.time, store.report
    trace = store.traces[row.marker]
    slot = _first_from(times, trace.start, int(trace.start + trace.length), row.time)
    while reports[slot] != report:
        slot += 1
    _list_revisions(store, slot, -1)
    trace.length -= 1
    for at in range(slot, trace.start + trace.length):
        nodes[at], times[at], reports[at] = nodes[at + 1], times[at + 1], reports[at + 1]


@lean
def _list_revisions(store: Store, slot: int, sign: int) -> None:
    """Note each report that has `slot` among its candidates, for a slot just filled (1) or about to go (-1).

    Where `lookback` binds, the candidate just beyond it goes the other way.
    """
    nodes, times = store.node, store.time
    trace, last = store.traces[store.reports[store.report[slot]].marker], slot
    for later in range(slot + 1, trace.start + trace.length):
        if times[later] > times[later - 1]:
            last = later
        if last == slot:
            continue
        if last - slot > store.lookback or times[slot] < times[later] - store.max_lag:
            break
        beyond = last - store.lookback - 1
        within_lag = beyond >= trace.start and times[beyond] >= times[later] - store.max_lag
        other = nodes[beyond] if within_lag else NOBODY
        store.revisions = room(store.revisions, store.revision_count + 1)
        revision = store.revisions[store.revision_count]
        revision.report = store.report[later]
        revision.gained = nodes[slot] if sign > 0 else other
        revision.lost = other if sign > 0 else nodes[slot]
        store.revision_count += 1


@lean
def drop(store: Store, marker: int) -> None:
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


@lean
def next_to_drop(store: Store, arrival: Arrival) -> int:
    """After an arrival, a marker that must now be forgotten, or `NOBODY`."""
    if arrival.node == NOBODY:
        return arrival.marker if store.traces[arrival.marker].length else NOBODY
    return stale_marker(store.ages, store.window)


@lean_kernel
def keep(address: int, count: int) -> None:
    """Take the first `count` arrivals of the inbox, for a caller that keeps no covers."""
    store = arena_at(Store, address)
    for at in range(count):
        arrival = store.inbox[at]
        if arrival.node != NOBODY:
            take(store, arrival.marker, arrival.node, arrival.time)
        while next_to_drop(store, arrival) != NOBODY:
            drop(store, next_to_drop(store, arrival))
