"""The kernel that takes reports: it updates the traces, then the covers, and writes the journal."""

from .._arena import arena_at, room
from .._compile import lean, lean_kernel
from .._traces._store import NOBODY, Store, drop, next_to_drop, take
from ._journal import Journal
from ._steps import Steps, attach, detach, repair_all, revise

# When to repair the covers and mark the journal. Repairs that wait cost less.
NEVER, AT_THE_END, EACH_TIME = 0, 1, 2


@lean_kernel
def advance(address: int, count: int, marking: int) -> None:
    """Take the first `count` arrivals of the inbox."""
    state = arena_at(Steps, address)
    store = state.store
    state.sequences = room(state.sequences, len(store.names.prefix))
    state.seen = room(state.seen, len(store.names.prefix))
    state.members = room(state.members, store.report_numbers.highest + count + 1)
    for at in range(count):
        arrival = store.inbox[at]
        report = 0 if arrival.node == NOBODY else take(store, arrival.marker, arrival.node, arrival.time)
        if report:
            detach(state, report)
            attach(state, report)
            for row in range(store.revision_count):
                revision = store.revisions[row]
                revise(state, revision.report, revision.gained, revision.lost)
        while next_to_drop(store, arrival) != NOBODY:
            marker = next_to_drop(store, arrival)
            trace = store.traces[marker]
            for slot in range(trace.start, trace.start + trace.length):
                detach(state, store.report[slot])
            drop(store, marker)
        if marking == EACH_TIME or (marking == AT_THE_END and at == count - 1):
            repair_all(state)
            _mark(state.journal, store)


@lean
def _mark(journal: Journal, store: Store) -> None:
    journal.marks = room(journal.marks, journal.mark_count + 1)
    mark = journal.marks[journal.mark_count]
    mark.end, mark.seq = journal.change_count, store.seq
    mark.reports, mark.nodes = store.report_count, store.node_count
    mark.order_high, mark.order_low = store.order_high, store.order_low
    journal.mark_count += 1
