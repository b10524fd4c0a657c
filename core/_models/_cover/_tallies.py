"""The counts behind the cover of a busy node, which let a repair look only at the edges concerned.

A pair is a source that is a candidate of some reports of a node. Each report has an owner: the pair that
explains it. A pair starts light, with a cell for each of its reports, so it need not be told when they change
hands. Once it has many reports, or may be able to rise, it turns heavy for good. Its cells then say how many
of its reports each owner has.
"""

from ..._kernels import I32, I64, Arena, Row, Table, prefetch, room, subroutine
from ..._kernels._map import Map, enter, erase, expect, lookup, pair_key
from ..._kernels._pools import Blocks, Numbers, end_if_widened, give_block, push, take_number, widen
from ..._traces._store import TraceStore
from ._greedy import Queue
from ._journal import Journal
from ._members import Members

_SIDE = 512  # A power of two. The square takes at most a mebibyte.


class Pair(Row):
    """`source` is a candidate of `total` reports of `target`, and explains `gain` of them."""

    start: I64
    length: I32
    source: I32
    target: I32
    gain: I32
    total: I32
    first_group: I32
    previous: I32
    next: I32
    order: I32
    heavy: I32  # Only then is it in its node's list.
    offered: I32  # The gain with which it waits in the queue, or 0.
    peak: I32  # If it has lost gain and its rivals have not been told, the most that it had.
    floor: I32  # If it may be able to rise, the least gain of an owner that it would have to pass.


class Cell(Row):
    key: I32  # An owner, or for a light pair a report.
    reports: I32


class Group(Row):
    """Reports with the same heavy candidates, which are read from the first of them."""

    key: I64  # In `group_index`, or 0.
    owner: I32
    weight: I32
    member: I32
    previous: I32
    next: I32


class Target(Row):
    """A node has tallies for as long as it has pairs."""

    pairs: I32
    first_heavy: I32
    heavy_pairs: I32


class Tallies(Arena):
    store: TraceStore
    journal: Journal
    members: Members
    most_light: I64  # The reports that a light pair can have.
    targets: Table[Target]
    pairs: Table[Pair]
    pair_numbers: Numbers
    pair_index: Map
    square: Table[I32]  # The pairs among the first nodes once more, by target and source, to spare hashing.
    cells: Table[Cell]
    blocks: Blocks
    groups: Table[Group]
    group_numbers: Numbers
    group_index: Map

    gathered: Table[I32]  # The pairs of the report at hand.
    gathered_count: I64
    suspects: Numbers  # Pairs that became the candidate of a report, and may now be able to rise.
    weakened: Numbers  # Pairs that lost gain, and whose reports others may now be able to take.
    queue: Queue  # Pairs that may rise, and, with their numbers negated, pairs that were weakened.


@subroutine
def gather(state: Tallies, target: int, first: int, last: int) -> None:
    """Find or make the pairs of these candidates. `tally` must follow, as a pair goes with its last cell."""
    state.gathered = gathered = room(state.gathered, last - first)
    state.square = room(state.square, (target + 1) * _SIDE if target < _SIDE else 0)
    state.gathered_count, nodes = last - first, state.store.node
    missing = 0
    for slot in range(first, last):
        number = state.square[target * _SIDE + nodes[slot]] if target | nodes[slot] < _SIDE else 0
        gathered[slot - first] = number
        if number:
            prefetch(state.pairs, number)
        else:
            expect(state.pair_index, pair_key(nodes[slot], target))
            missing = last - first
    for row in range(missing):
        if gathered[row] == 0:
            number = lookup(state.pair_index, pair_key(nodes[first + row], target))
            gathered[row] = number if number else _add_pair(state, nodes[first + row], target)
            prefetch(state.pairs, number)
    for row in range(last - first):
        prefetch(state.cells, state.pairs[gathered[row]].start)


@subroutine
def tally(state: Tallies, owner: int, weight: int, report: int) -> None:
    """Give an owner `weight` reports with the gathered candidates, or take them if it is negative.

    `report` is the one that comes or goes, or 0 if reports only change hands.
    """
    pairs = state.pairs
    if weight < 0 and pairs[owner].gain > pairs[owner].peak:
        pairs[owner].peak = pairs[owner].gain
        push(state.weakened, owner)
    pairs[owner].gain += weight
    for row in range(state.gathered_count):
        number = state.gathered[row]
        pair = pairs[number]
        key = owner if pair.heavy else report
        if key == 0:
            continue
        at = cell_of(state, number, key) if pair.heavy or weight < 0 else pair.start + pair.length
        if at == pair.start + pair.length:
            at = _add_cell(state, number, key)
        cell, front = state.cells[at], state.cells[at - int(at > pair.start)]
        cell.reports += weight
        pair.total += weight
        if cell.reports == 0:
            _remove_cell(state, number, at)
        elif cell.reports > front.reports:  # The fullest cells drift to where they are found first.
            cell.key, cell.reports, front.key, front.reports = front.key, front.reports, key, cell.reports


@subroutine
def cell_of(state: Tallies, number: int, key: int) -> int:
    """Where the pair's cell with this key is, or else the end of its cells."""
    cells, at = state.cells, state.pairs[number].start
    end = at + state.pairs[number].length
    while at < end and cells[at].key != key:
        at += 1
    return at


@subroutine
def _add_pair(state: Tallies, source: int, target: int) -> int:
    number = take_number(state.pair_numbers)
    state.pairs = pairs = room(state.pairs, number + 1)
    pairs[number].source, pairs[number].target = source, target
    state.targets[target].pairs += 1
    enter(state.pair_index, pair_key(source, target), number)
    if source | target < _SIDE:
        state.square[target * _SIDE + source] = number
    return number


@subroutine
def _add_cell(state: Tallies, number: int, key: int) -> int:
    pair = state.pairs[number]
    state.cells = room(state.cells, end_if_widened(state.blocks, pair))
    widen(state.cells, state.blocks, pair)
    at = pair.start + pair.length
    state.cells[at].key, state.cells[at].reports = key, 0
    pair.length += 1
    return at


@subroutine
def _remove_cell(state: Tallies, number: int, at: int) -> None:
    pairs, pair = state.pairs, state.pairs[number]
    pair.length -= 1
    state.cells[at] = state.cells[pair.start + pair.length]
    if pair.length == 0:
        give_block(state.blocks, pair.start, pair.order)
        node = state.targets[pair.target]
        node.pairs -= 1
        if pair.heavy:
            pair.heavy, node.heavy_pairs = 0, node.heavy_pairs - 1
            pairs[pair.previous].next, pairs[pair.next].previous = pair.next, pair.previous
            if node.first_heavy == number:
                node.first_heavy = pair.next
        erase(state.pair_index, pair_key(pair.source, pair.target))
        if pair.source | pair.target < _SIDE:
            state.square[pair.target * _SIDE + pair.source] = 0
        push(state.pair_numbers, number)
