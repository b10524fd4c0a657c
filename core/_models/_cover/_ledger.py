"""All cover edges. It reads the journal, cuts at each mark, and lists what that did to the network."""

from ..._kernels import F64, I32, I64, U8, Arena, Row, Table, arena_at, kernel, room, subroutine
from ..._kernels._map import Map, enter, erase, lookup, pair_key
from ..._kernels._pools import Numbers, push, take_number
from ._journal import Change, Journal, Mark
from ._length import Length, bits_without_edges, count_edge, cut, place_of
from ._saving import ALLOWANCE, Saving, count_gain, saved_bits

ADDED, REMOVED, CHANGED = 0, 1, 2
UNPAID, VETOED = -1, -2  # In place of the threshold of a network that is withheld. That of an empty one is 0.
_NOTHING_KEPT = 1 << 40


class CoverEdge(Row):
    """An edge. `settled` is its gain at the last cut, and names the level in whose list it is."""

    source: I32
    target: I32
    gain: I32
    settled: I32
    previous: I32
    next: I32
    touched: U8
    stale: U8


class Event(Row):
    kind: I32
    source: I32
    target: I32
    gain: I32


class CutResult(Row):
    """The network after a mark. Its events end before `end`."""

    seq: I64
    end: I64
    threshold: I64
    bits: F64


class Ledger(Arena):
    length: Length
    entries: Table[CoverEdge]
    entry_numbers: Numbers
    index: Map
    touched: Numbers  # The entries that may have changed, come or gone since the last cut.
    stale: Numbers  # The entries that have had an event since the ranking last looked.

    # The published network is that of the cut, unless that is `vetoed` or has `saved` too little.
    edge_count: I64
    threshold: I64
    bits: F64
    vetoed: I64
    tested: I64
    saving: Saving
    saved: F64

    events: Table[Event]
    event_count: I64
    outcomes: Table[CutResult]
    outcome_count: I64


@kernel
def settle(address: int, journal_address: int, every: bool) -> tuple[int, float, int]:
    """Empty the journal. Unless `every`, only edges added and removed make events, and outcomes.

    Returns the number of events, and the last bits and threshold.
    """
    ledger, journal, start = arena_at(Ledger, address), arena_at(Journal, journal_address), 0
    ledger.outcomes = room(ledger.outcomes, journal.mark_count)
    ledger.event_count = ledger.outcome_count = 0
    for number in range(journal.mark_count):
        mark, events, before = journal.marks[number], ledger.event_count, _bar(ledger.length.threshold)
        for at in range(start, mark.end):
            _post(ledger, journal.changes[at])
        start = mark.end
        _recount(ledger)
        cut(ledger.length, mark)
        if ledger.tested:
            _test(ledger, mark, before, _bar(ledger.length.threshold))
        _publish(ledger, every)
        if every or ledger.event_count > events:
            outcome = ledger.outcomes[ledger.outcome_count]
            outcome.seq, outcome.end = mark.seq, ledger.event_count
            outcome.threshold, outcome.bits = ledger.threshold, ledger.bits
            ledger.outcome_count += 1
    journal.change_count = journal.mark_count = 0
    return ledger.event_count, ledger.bits, ledger.threshold


@kernel
def veto(address: int, vetoed: bool) -> tuple[int, float, int]:
    """Set or lift the veto. Returns what `settle` does."""
    ledger = arena_at(Ledger, address)
    ledger.vetoed, ledger.event_count = int(vetoed), 0
    _publish(ledger, True)
    return ledger.event_count, ledger.bits, ledger.threshold


@subroutine
def _bar(threshold: int) -> int:
    """The gain that an edge must reach."""
    return threshold if threshold > 0 else _NOTHING_KEPT


@subroutine
def _post(ledger: Ledger, change: Change) -> None:
    key = pair_key(change.source, change.target)
    number = lookup(ledger.index, key)
    if number == 0:
        number = take_number(ledger.entry_numbers)
        ledger.entries = room(ledger.entries, number + 1)
        ledger.entries[number].source, ledger.entries[number].target = change.source, change.target
        enter(ledger.index, key, number)
    ledger.entries[number].gain += change.gain
    _touch(ledger, number)


@subroutine
def _touch(ledger: Ledger, number: int) -> None:
    if not ledger.entries[number].touched:
        ledger.entries[number].touched = 1
        push(ledger.touched, number)


@subroutine
def _recount(ledger: Ledger) -> None:
    """Move each touched entry to the level of its new gain."""
    length, entries = ledger.length, ledger.entries
    for at in range(ledger.touched.count):
        number = ledger.touched.items[at]
        entry = entries[number]
        if entry.gain == entry.settled:
            continue
        if entry.settled:
            if entry.previous:
                entries[entry.previous].next = entry.next
            else:
                length.levels[entry.settled].first_edge = entry.next
            entries[entry.next].previous = entry.previous
            count_edge(length, entry.source, entry.settled, -1)
        if entry.gain:
            count_edge(length, entry.source, entry.gain, 1)
            entry.previous, entry.next = 0, length.levels[entry.gain].first_edge
            entries[entry.next].previous = length.levels[entry.gain].first_edge = number


@subroutine
def _touch_crossed(ledger: Ledger, before: int, after: int) -> None:
    """Touch the edges that a bar has passed over."""
    if before == after:
        return
    length = ledger.length
    low, high = (after, before) if after < before else (before, after)
    for at in range(place_of(length, high - 1), place_of(length, low - 1)):
        number = length.levels[length.gains[at]].first_edge
        while number:
            _touch(ledger, number)
            number = ledger.entries[number].next


@subroutine
def _test(ledger: Ledger, mark: Mark, before: int, after: int) -> None:
    """Set `saved` for the network of the new cut."""
    _touch_crossed(ledger, before, after)
    for at in range(ledger.touched.count):
        entry = ledger.entries[ledger.touched.items[at]]
        old, new = int(entry.settled), int(entry.gain)
        was, now = old if old >= before else 0, new if new >= after else 0
        if old != new or was != now:
            count_gain(ledger.saving, entry.source, entry.target, new - old, was, now)
    ledger.saved = saved_bits(ledger.saving, mark)


@subroutine
def _publish(ledger: Ledger, every: bool) -> None:
    before, unpaid = _bar(ledger.threshold), ledger.saved < -ALLOWANCE
    ledger.threshold, ledger.bits = ledger.length.threshold, ledger.length.bits
    if ledger.threshold and (unpaid or ledger.vetoed):
        ledger.threshold, ledger.bits = UNPAID if unpaid else VETOED, bits_without_edges(ledger.length)
    _touch_crossed(ledger, before, _bar(ledger.threshold))
    _report_touched(ledger, before, _bar(ledger.threshold), every)


@subroutine
def _report_touched(ledger: Ledger, before: int, after: int, every: bool) -> None:
    for at in range(ledger.touched.count):
        number = ledger.touched.items[at]
        entry = ledger.entries[number]
        was_in, is_in = entry.settled >= before, entry.gain >= after
        if was_in != is_in or (is_in and entry.gain != entry.settled):
            _add_event(ledger, CHANGED if was_in == is_in else ADDED if is_in else REMOVED, number)
            ledger.event_count -= int(was_in == is_in and not every)
        entry.settled, entry.touched = entry.gain, 0
        if entry.gain == 0:
            erase(ledger.index, pair_key(entry.source, entry.target))
            push(ledger.entry_numbers, number)
    ledger.touched.count = 0


@subroutine
def _add_event(ledger: Ledger, kind: int, number: int) -> None:
    ledger.events = room(ledger.events, ledger.event_count + 1)
    entry, event = ledger.entries[number], ledger.events[ledger.event_count]
    event.kind, event.source, event.target = kind, entry.source, entry.target
    event.gain = entry.settled if kind == REMOVED else entry.gain
    ledger.event_count += 1
    ledger.edge_count += int(kind == ADDED) - int(kind == REMOVED)
    if not entry.stale:
        entry.stale = 1
        push(ledger.stale, number)
