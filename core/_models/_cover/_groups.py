"""The reports of a busy node, as groups that an owner holds.

A report starts as a group of its own. Groups with the same heavy candidates merge when they change owner, so
two sources that keep overtaking each other hand over their shared reports in a few moves, whichever rare
sources those reports have besides. A report must leave before its candidates change.
"""

from ..._kernels import prefetch, room, subroutine
from ..._kernels._map import enter, erase, lookup, scramble
from ..._kernels._pools import push, take_number
from ..._traces._store import NOBODY, candidates
from ._journal import note
from ._members import delist, enlist, mark_candidates
from ._tallies import Pair, Tallies, cell_of, gather, tally

_HASH_MASK = (1 << 61) - 1


@subroutine
def join(state: Tallies, report: int, first: int, last: int, source: int) -> None:
    """Add a report that `source` is known to explain, or with `NOBODY` a new one.

    Any candidate could take a new report, but the one with most gain seldom has to hand it on.
    """
    target = state.store.reports[report].node
    gather(state, target, first, last)
    pairs, gathered, owner = state.pairs, state.gathered, state.gathered[0]
    for row in range(last - first):
        pair = pairs[gathered[row]]
        if pair.gain > pairs[owner].gain if source == NOBODY else pair.source == source:
            owner = gathered[row]
    _new_group(state, report, owner)
    tally(state, owner, 1, report)
    if source == NOBODY:
        note(state.journal, pairs[owner].source, target, 1)
    for row in range(last - first):
        pair = pairs[gathered[row]]
        if not pair.heavy and pair.total > state.most_light:
            make_heavy(state, gathered[row])
        known = pair.floor
        if source == NOBODY and suspect(pair, pairs[owner].gain) and not known:
            push(state.suspects, gathered[row])


@subroutine
def leave(state: Tallies, report: int) -> None:
    owner = state.groups[state.members.rows[report].holder].owner
    _ungroup(state, report)
    first, last = candidates(state.store, report)
    note(state.journal, state.pairs[owner].source, state.pairs[owner].target, -1)
    gather(state, state.pairs[owner].target, first, last)
    tally(state, owner, -1, report)


@subroutine
def suspect(pair: Pair, gain: int) -> bool:
    """Whether a pair has enough reports to pass an owner with this gain. If so, its floor allows for that."""
    if pair.total < gain or pair.total == pair.gain:
        return False
    if pair.floor == 0 or gain < pair.floor:
        pair.floor = gain
    return True


@subroutine
def hand_over(state: Tallies, owner: int, heir: int, shared: int) -> None:
    """Move to `heir`, which is heavy, the `shared` reports of `owner` of which it is a candidate."""
    nodes, source, target = state.store.node, state.pairs[heir].source, state.pairs[heir].target
    note(state.journal, state.pairs[owner].source, target, -shared)
    note(state.journal, source, target, shared)
    number = state.pairs[owner].first_group
    while shared:
        group = state.groups[number]
        following = group.next
        prefetch(state.store.reports, state.groups[following].member)
        prefetch(state.groups, state.groups[following].next)
        first, last = candidates(state.store, group.member)
        slot = first
        while slot < last and nodes[slot] != source:
            slot += 1
        if slot < last:
            shared -= group.weight
            gather(state, target, first, last)
            tally(state, heir, group.weight, 0)
            tally(state, owner, -group.weight, 0)
            _unlink(state, number)
            _link(state, number, heir)
            if group.key == 0:
                _merge(state, number, first, last)
        number = following


@subroutine
def _merge(state: Tallies, number: int, first: int, last: int) -> None:
    """Index a group of one, whose pairs are gathered, or give its report to its owner's group like it."""
    group, key, unmatched = state.groups[number], 0, 0
    for row in range(last - first):
        if state.pairs[state.gathered[row]].heavy:
            key, unmatched = (key + scramble(int(state.gathered[row]))) & _HASH_MASK, unmatched + 1
    twin = lookup(state.group_index, key + 1)
    if twin == 0:
        group.key = key + 1
        enter(state.group_index, key + 1, number)
    if twin == 0 or state.groups[twin].owner != group.owner:
        return
    visit = mark_candidates(state.members, state.store.node, first, last)
    first, last = candidates(state.store, state.groups[twin].member)
    gather(state, state.pairs[group.owner].target, first, last)
    for row in range(last - first):
        pair = state.pairs[state.gathered[row]]
        if pair.heavy and state.members.seen[pair.source] != visit:
            return
        unmatched -= pair.heavy
    if unmatched == 0:
        report = group.member
        _ungroup(state, report)
        state.groups[twin].member = enlist(state.members, report, twin, state.groups[twin].member)
        state.groups[twin].weight += 1


@subroutine
def make_heavy(state: Tallies, number: int) -> None:
    """Count a light pair's reports by owner. They leave their groups, whose other members may lack it."""
    cells, pair = state.cells, state.pairs[number]
    end, pair.length = pair.start + pair.length, 0
    for old in range(pair.start, end):
        report = cells[old].key
        owner = state.groups[state.members.rows[report].holder].owner
        _ungroup(state, report)
        _new_group(state, report, owner)
        at = cell_of(state, number, owner)
        if at == pair.start + pair.length:
            cells[at].key, cells[at].reports = owner, 0
            pair.length += 1
        cells[at].reports += 1
    node = state.targets[pair.target]
    pair.heavy, pair.previous, pair.next = 1, 0, node.first_heavy
    state.pairs[pair.next].previous = node.first_heavy = number
    node.heavy_pairs += 1


@subroutine
def _new_group(state: Tallies, report: int, owner: int) -> None:
    number = take_number(state.group_numbers)
    state.groups = room(state.groups, number + 1)
    group = state.groups[number]
    group.key, group.weight, group.member = 0, 1, enlist(state.members, report, number, 0)
    _link(state, number, owner)


@subroutine
def _ungroup(state: Tallies, report: int) -> None:
    number = state.members.rows[report].holder
    group = state.groups[number]
    group.member = delist(state.members, report, group.member)
    group.weight -= 1
    if group.weight == 0:
        _unlink(state, number)
        push(state.group_numbers, number)
        if group.key:
            erase(state.group_index, group.key)


@subroutine
def _link(state: Tallies, number: int, owner: int) -> None:
    group = state.groups[number]
    group.owner, group.previous, group.next = owner, 0, state.pairs[owner].first_group
    state.groups[group.next].previous = state.pairs[owner].first_group = number


@subroutine
def _unlink(state: Tallies, number: int) -> None:
    groups, group = state.groups, state.groups[number]
    groups[group.previous].next, groups[group.next].previous = group.next, group.previous
    if state.pairs[group.owner].first_group == number:
        state.pairs[group.owner].first_group = group.next
