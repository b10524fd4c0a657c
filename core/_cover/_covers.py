"""The covers of all nodes. A quiet node keeps its greedy sequence, which costs almost no memory.

Redoing a sequence costs a pass over the reports concerned, so once that is long the node gets tallies.
"""

from .._arena import I64, Arena, room
from .._arena._pools import pop, push
from .._compile import lean
from .._traces._store import NOBODY, Store, candidates
from ._groups import join, leave
from ._journal import Journal
from ._members import Members
from ._rises import raise_all
from ._steps import Steps, add_to_step, redo, take_from_step
from ._tallies import Tallies

_LONG_REPAIR = 32
# Tallies take memory for each source. Where the sources are many for the reports, they start later.
_SOURCES_A_REPORT = 2
_PATIENCE = 32


class Covers(Arena):
    store: Store
    journal: Journal
    members: Members
    steps: Steps
    tallies: Tallies
    long_repair: I64  # In reports.
    repairs: I64


def new_covers(store: Store, journal: Journal) -> Covers:
    shared = {"store": store, "journal": journal, "members": Members()}
    return Covers(steps=Steps(**shared), tallies=Tallies(**shared), long_repair=_LONG_REPAIR, **shared)


@lean
def prepare(covers: Covers, reports: int) -> None:
    """Make room for every named node, and for report numbers below this."""
    nodes = len(covers.store.names.prefix)
    covers.tallies.targets = room(covers.tallies.targets, nodes)
    covers.steps.sequences = room(covers.steps.sequences, nodes)
    covers.members.seen = room(covers.members.seen, nodes)
    covers.members.rows = room(covers.members.rows, reports)


@lean
def is_tallied(covers: Covers, report: int) -> bool:
    return covers.tallies.targets[covers.store.reports[report].node].pairs > 0


@lean
def attach(covers: Covers, report: int) -> None:
    """Explain a report that is not explained, unless it is an origin."""
    first, last = candidates(covers.store, report)
    if first < last and is_tallied(covers, report):
        join(covers.tallies, report, first, last, NOBODY)
    elif first < last:
        add_to_step(covers.steps, report, first, last)


@lean
def detach(covers: Covers, report: int) -> None:
    """Stop explaining a report. If its node has tallies, its candidates must be as they were."""
    if covers.members.rows[report].holder and is_tallied(covers, report):
        leave(covers.tallies, report)
    elif covers.members.rows[report].holder:
        take_from_step(covers.steps, report)


@lean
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


@lean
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
