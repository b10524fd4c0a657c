"""Keeps a node's greedy sequence current, redoing it only from the first step that may be wrong.

A step is sound while its `slack` is not negative: no rival can have overtaken its source. A step that is not
sound is broken, and it and all after it are only bags of reports until `redo` runs.
"""

from ..._kernels import I32, Arena, Row, Table, prefetch, room, subroutine
from ..._kernels._pools import Numbers, push, take_number
from ..._traces._names import precedes
from ..._traces._store import TraceStore, candidates, expect_candidates
from ._bitsets import Bitsets, choose_by_bitsets
from ._greedy import Greedy, add_item, choose, clear
from ._journal import Journal, note
from ._members import Members, delist, enlist, mark_candidates


class Sequence(Row):
    first: I32
    broken: I32


class GreedyStep(Row):
    source: I32
    target: I32
    gain: I32
    slack: I32
    next: I32
    member: I32


class Steps(Arena):
    store: TraceStore
    journal: Journal
    greedy: Greedy
    bitsets: Bitsets
    sequences: Table[Sequence]  # By node.
    steps: Table[GreedyStep]
    step_numbers: Numbers
    members: Members
    broken: Numbers  # The nodes with a broken step.


@subroutine
def add_to_step(state: Steps, report: int, first: int, last: int) -> None:
    """Give a report to the first step whose source is among its candidates. Earlier steps lose slack."""
    nodes, seen, target = state.store.node, state.members.seen, state.store.reports[report].node
    visit = mark_candidates(state.members, nodes, first, last)
    before, number = 0, state.sequences[target].first
    while number and state.steps[number].slack >= 0 and seen[state.steps[number].source] != visit:
        _tighten(state, number, state.steps[number].slack - 1)
        if state.steps[number].slack < 0:
            break
        before, number = number, state.steps[number].next
    if number == 0:
        number = _append_step(state, target, before, nodes[first])
    _join(state, report, number)
    if last - first == 1 and state.steps[number].slack >= 0:
        state.steps[number].slack += 1


@subroutine
def take_from_step(state: Steps, report: int) -> None:
    """Take a report from its step. Rivals only lose by that, so no other step suffers."""
    number = state.members.rows[report].holder
    step = state.steps[number]
    step.member = delist(state.members, report, step.member)
    step.gain -= 1
    note(state.journal, step.source, step.target, -1)
    _tighten(state, number, step.slack - 1)


@subroutine
def add_candidate(state: Steps, report: int, gained: int) -> None:
    """Follow a report that has a step and one more candidate, without reading the others."""
    own = state.members.rows[report].holder
    number = state.sequences[state.steps[own].target].first
    while state.steps[number].slack >= 0:
        step = state.steps[number]
        if step.source == gained:
            if number != own:
                take_from_step(state, report)
                _join(state, report, number)
            return
        # The newcomer cannot be the candidate of more reports than it has made.
        ahead = precedes(state.store.names, gained, step.source)
        if step.gain - state.store.reported[gained] - int(ahead) < step.slack:
            _tighten(state, number, step.slack - 1)
        if number == own:
            return
        number = step.next


@subroutine
def redo(state: Steps, target: int) -> None:
    """Redo the greedy from the node's first broken step, over the reports explained from there on."""
    greedy, before, number = state.greedy, 0, state.sequences[target].first
    while state.steps[number].slack >= 0:
        before, number = number, state.steps[number].next
    clear(greedy)
    while number:
        step, report = state.steps[number], state.steps[number].member
        while report:
            add_item(greedy, report, 0, 0)
            prefetch(state.store.reports, report)
            state.members.rows[report].holder = 0
            report = state.members.rows[report].next
        note(state.journal, step.source, target, -step.gain)
        push(state.step_numbers, number)
        number = step.next
    _link(state, target, before, 0)
    listed, greedy.item_count = greedy.item_count, 0
    for at in range(listed):  # Apart from the walk above, so that the loads of several reports overlap.
        expect_candidates(state.store, greedy.items[at].report)
    for at in range(listed):
        report, item = greedy.items[at].report, greedy.items[greedy.item_count]
        first, last = candidates(state.store, report)
        item.marker = state.store.reports[report].marker
        item.start = state.store.traces[item.marker].start
        if first < last:  # A report in a bag may have lost its last candidate.
            add_item(greedy, report, first, last)

    choose_by_bitsets(state.bitsets, greedy, state.store.node, state.store.names)
    choose(greedy, state.store.node, state.store.names)
    for at in range(greedy.choice_count):
        choice = greedy.choices[at]
        before = _append_step(state, target, before, choice.source)
        state.steps[before].gain, state.steps[before].slack = choice.gain, choice.slack
        note(state.journal, choice.source, target, choice.gain)
        choice.step = before
    for at in range(greedy.item_count):
        number = greedy.choices[greedy.items[at].choice].step
        step = state.steps[number]
        step.member = enlist(state.members, greedy.items[at].report, number, step.member)
    state.sequences[target].broken = 0


@subroutine
def _join(state: Steps, report: int, number: int) -> None:
    step = state.steps[number]
    step.member = enlist(state.members, report, number, step.member)
    step.gain += 1
    note(state.journal, step.source, step.target, 1)
    if step.gain <= 2:  # The steps of gain 1 are in no order, so one that leaves them needs a new look.
        _tighten(state, number, -1)


@subroutine
def _tighten(state: Steps, number: int, slack: int) -> None:
    step = state.steps[number]
    step.slack = slack
    if slack < 0 and not state.sequences[step.target].broken:
        state.sequences[step.target].broken = 1
        push(state.broken, step.target)


@subroutine
def _append_step(state: Steps, target: int, before: int, source: int) -> int:
    number = take_number(state.step_numbers)
    state.steps = room(state.steps, number + 1)
    step = state.steps[number]
    step.source, step.target = source, target
    step.gain = step.slack = step.next = step.member = 0
    _link(state, target, before, number)
    return number


@subroutine
def _link(state: Steps, target: int, before: int, number: int) -> None:
    if before:
        state.steps[before].next = number
    else:
        state.sequences[target].first = number
