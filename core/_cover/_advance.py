"""The kernel that takes reports: it updates the traces, then the covers, and writes the journal."""

from .._arena import arena_at, room
from .._compile import lean, lean_kernel
from .._traces._store import NOBODY, Store, drop, move, next_to_drop, plan, receive
from ._covers import Covers, attach, detach, is_tallied, prepare, repair
from ._journal import Journal
from ._steps import add_candidate

# When to repair the covers and mark the journal. Repairs that wait cost less.
NEVER, AT_THE_END, EACH_TIME = 0, 1, 2


@lean_kernel
def advance(address: int, count: int, marking: int) -> None:
    """Take the first `count` arrivals of the inbox."""
    covers = arena_at(Covers, address)
    store = covers.store
    prepare(covers, store.report_numbers.highest + count + 1)
    for at in range(count):
        arrival = store.inbox[at]
        report = 0 if arrival.node == NOBODY else receive(store, arrival.marker, arrival.node, arrival.time)
        if report:
            _place(covers, report, arrival.time)
        while next_to_drop(store, arrival) != NOBODY:
            marker = next_to_drop(store, arrival)
            trace = store.traces[marker]
            for slot in range(trace.start, trace.start + trace.length):
                detach(covers, store.report[slot])
            drop(store, marker)
        if marking == EACH_TIME or (marking == AT_THE_END and at == count - 1):
            repair(covers)
            mark_totals(covers.journal, store)


@lean
def _place(covers: Covers, report: int, time: float) -> None:
    """Move a report to its slot, and follow what that does to the candidates of later reports."""
    store, members = covers.store, covers.members.rows
    detach(covers, report)
    while store.reports[report].time != time:
        store.revision_count = 0
        slot = plan(store, report, time)
        for at in range(store.revision_count):
            revision = store.revisions[at]
            step = members[revision.report].holder
            tallied = is_tallied(covers, revision.report)
            if step and (tallied or covers.steps.steps[step].source == revision.lost):
                detach(covers, revision.report)
        move(store, report, slot, time)
        for at in range(store.revision_count):
            revision = store.revisions[at]
            if members[revision.report].holder == 0:
                attach(covers, revision.report)
            elif revision.gained != NOBODY:
                add_candidate(covers.steps, revision.report, revision.gained)
    attach(covers, report)


@lean
def mark_totals(journal: Journal, store: Store) -> None:
    journal.marks = room(journal.marks, journal.mark_count + 1)
    mark = journal.marks[journal.mark_count]
    mark.end, mark.seq = journal.change_count, store.seq
    mark.reports, mark.nodes = store.report_count, store.node_count
    mark.order_high, mark.order_low = store.order_high, store.order_low
    journal.mark_count += 1
