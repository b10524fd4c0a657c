"""The covers of all nodes. A quiet node keeps its greedy sequence, which costs almost no memory.

Redoing a sequence costs a pass over the reports concerned, so once that is long the node gets tallies.
"""

from ..._kernels import I64, Arena, arena_at, kernel, room, subroutine
from ..._kernels._pools import pop, push
from ..._traces._store import NOBODY, TraceStore, candidates, drop, move, next_to_drop, plan, receive
from ._bitsets import FEWEST_CANDIDATES, Bitsets, outdate
from ._groups import join, leave
from ._journal import Journal
from ._members import Members
from ._rises import raise_all
from ._saving import Parents, count_dropped, count_placed, count_revised
from ._steps import Steps, add_candidate, add_to_step, redo, take_from_step
from ._tallies import Tallies

_LONG_REPAIR = 32
# Tallies take memory for each source. Where the sources are many for the reports, they start later.
_SOURCES_A_REPORT = 2
_PATIENCE = 32
_MOST_LIGHT = 32


class Covers(Arena):
    store: TraceStore
    journal: Journal
    members: Members
    parents: Parents
    steps: Steps
    tallies: Tallies
    long_repair: I64  # In reports.
    repairs: I64


def new_covers(store: TraceStore, journal: Journal, parents: Parents) -> Covers:
    shared = {"store": store, "journal": journal, "members": Members()}
    steps = Steps(bitsets=Bitsets(fewest_candidates=FEWEST_CANDIDATES), **shared)
    tallies = Tallies(most_light=_MOST_LIGHT, **shared)
    return Covers(parents=parents, steps=steps, tallies=tallies, long_repair=_LONG_REPAIR, **shared)


@subroutine
def prepare(covers: Covers, reports: int) -> None:
    """Make room for every named node, and for report numbers below this."""
    nodes = len(covers.store.names.prefix)
    covers.tallies.targets = room(covers.tallies.targets, nodes)
    covers.steps.sequences = room(covers.steps.sequences, nodes)
    covers.members.seen = room(covers.members.seen, nodes)
    covers.members.rows = room(covers.members.rows, reports)


@subroutine
def is_tallied(covers: Covers, report: int) -> bool:
    return covers.tallies.targets[covers.store.reports[report].node].pairs > 0


@subroutine
def attach(covers: Covers, report: int) -> None:
    """Explain a report that is not explained, unless it is an origin."""
    first, last = candidates(covers.store, report)
    if first < last and is_tallied(covers, report):
        join(covers.tallies, report, first, last, NOBODY)
    elif first < last:
        add_to_step(covers.steps, report, first, last)


@subroutine
def detach(covers: Covers, report: int) -> None:
    """Stop explaining a report. If its node has tallies, its candidates must be as they were."""
    if covers.members.rows[report].holder and is_tallied(covers, report):
        leave(covers.tallies, report)
    elif covers.members.rows[report].holder:
        take_from_step(covers.steps, report)


@subroutine
def repair(covers: Covers) -> None:
    """Make every cover the greedy one."""
    steps = covers.steps
    while steps.broken.count:
        target = pop(steps.broken)
        redo(steps, target)
        covers.repairs += 1
        reports, sources = steps.greedy.item_count, steps.greedy.source_count
        if reports >= covers.long_repair * (1 if sources <= _SOURCES_A_REPORT * reports else _PATIENCE):
            _start_tallies(covers, target)
    covers.repairs += raise_all(covers.tallies)


@subroutine
def _start_tallies(covers: Covers, target: int) -> None:
    steps = covers.steps
    number, steps.sequences[target].first = steps.sequences[target].first, 0
    while number:
        report = steps.steps[number].member
        while report:
            following, (first, last) = covers.members.rows[report].next, candidates(covers.store, report)
            join(covers.tallies, report, first, last, steps.steps[number].source)
            report = following
        push(steps.step_numbers, number)
        number = steps.steps[number].next


# When to repair the covers and mark the journal. Repairs that wait cost less.
NEVER, AT_THE_END, EACH_TIME = 0, 1, 2


@kernel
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
                count_dropped(covers.parents, store.report[slot])
            drop(store, marker)
        if marking == EACH_TIME or (marking == AT_THE_END and at == count - 1):
            repair(covers)
            _mark_totals(covers.journal, store, covers.parents)


@subroutine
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
        count_revised(covers.parents, store)
        outdate(covers.steps.bitsets.prefixes, store.reports[report].marker, slot)
        for at in range(store.revision_count):
            revision = store.revisions[at]
            if members[revision.report].holder == 0:
                attach(covers, revision.report)
            elif revision.gained != NOBODY:
                add_candidate(covers.steps, revision.report, revision.gained)
    attach(covers, report)
    count_placed(covers.parents, store, report)


@subroutine
def _mark_totals(journal: Journal, store: TraceStore, parents: Parents) -> None:
    journal.marks = room(journal.marks, journal.mark_count + 1)
    mark = journal.marks[journal.mark_count]
    mark.end, mark.seq = journal.change_count, store.seq
    mark.reports, mark.nodes = store.report_count, store.node_count
    mark.order_high, mark.order_low = store.order_high, store.order_low
    mark.parents_high, mark.parents_low = parents.high, parents.low
    journal.mark_count += 1
