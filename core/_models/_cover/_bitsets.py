"""The greedy for reports whose candidates are a large share of all nodes, as they are in viral traces.

A report's candidates are a bitset with a bit for each node. The counts of all sources are bit-sliced: plane
`k` is a bitset that holds bit `k` of every count. One vector instruction then counts hundreds of sources.

A bitset is `width` words long, and a trace has one for each `width` of its slots, which holds the nodes up
to there. So these prefixes fit in a table beside the slots, and any slice is two of them and a few bits.
"""

from typing import Any

import numpy as np

from ..._kernels import I32, I64, Arena, Row, Table, prefetch, room, subroutine
from ..._traces._names import Names, precedes
from ._greedy import Greedy, add_choice

# Bitsets pay if a report has, on average, this many candidates and one for every two words of a bitset.
FEWEST_CANDIDATES = 32
# The working set has a spare row, an empty row, the planes, and then a row for each item.
_EMPTY, _PLANES = 1, 2
_ONE: Any = np.int64(1)  # Unlike a plain 1, it shifts into the sign bit with the compiler off too.


class Known(Row):
    """A trace's prefixes are current up to the slot `end`, if it still has this `start` and `width`."""

    start: I64
    end: I64
    width: I64


class Prefixes(Arena):
    words: Table[I64]  # By slot.
    known: Table[Known]  # By marker.


class Bitsets(Arena):
    """A working set. Threads may share the prefixes once they are complete."""

    prefixes: Prefixes
    fewest_candidates: I64
    width: I64
    rows: Table[I64]
    unexplained: Table[I32]


@subroutine
def outdate(prefixes: Prefixes, marker: int, slot: int) -> None:
    """Note that a trace changes from this slot on."""
    if marker < len(prefixes.known) and slot < prefixes.known[marker].end:
        prefixes.known[marker].end = slot


@subroutine
def width_for(names: Names) -> int:
    """The words of a bitset. They grow in steps, because each change outdates all prefixes."""
    return (len(names.prefix) + 1023 >> 10) * 16


@subroutine
def choose_by_bitsets(sets: Bitsets, greedy: Greedy, nodes: Table[int], names: Names) -> None:
    """Make the first choices, for as long as the items that are left have candidates enough."""
    items, left, candidates, planes = greedy.items, greedy.item_count, 0, 1
    sets.width = width = width_for(names)
    for at in range(left):
        candidates += items[at].last - items[at].first
    enough = width // 2 + sets.fewest_candidates
    if left < 2 or candidates < left * enough:
        return
    while left >> planes:
        planes += 1
    first_row, greedy.source_count = _PLANES + planes, len(names.prefix)
    _fill(sets, greedy, nodes, first_row)
    rows, unexplained = sets.rows, sets.unexplained

    while not greedy.settled and candidates >= left * enough:
        gain, source, tied = _leader(sets, names, planes, -1)
        if gain < 2:
            greedy.settled = 1
            return
        slack = 0
        if tied == 1 and gain > 2:
            second, rival, _ = _leader(sets, names, planes, source)
            slack = gain - second - int(precedes(names, rival, source)) if second > 1 else gain - 2
        choice, end = add_choice(greedy, source, gain, slack), left
        for at in range(end - 1, -1, -1):  # The rows that the source explains go to the end.
            row = unexplained[at]
            if rows[row * width + (source >> 6)] >> (source & 63) & 1:
                item, left = items[row - first_row], left - 1
                unexplained[at], unexplained[left], item.choice = unexplained[left], row, choice
                candidates -= item.last - item.first
        while not gain >> planes - 1:
            planes -= 1
        greedy.settled = int(left < 2)
        _count(sets, left, left if greedy.settled else end, planes, -1)


@subroutine
def _fill(sets: Bitsets, greedy: Greedy, nodes: Table[int], first_row: int) -> None:
    """Give each item its row, and count them all."""
    width, items, count = sets.width, greedy.items, greedy.item_count
    sets.rows = rows = room(sets.rows, (first_row + count) * width)
    sets.unexplained = room(sets.unexplained, count)
    for at in range(count):  # These lie all over the memory, so their loads should overlap.
        whole = items[at].last - (items[at].last - items[at].start) % width
        for slot in range(whole, items[at].last, 16):
            prefetch(nodes, slot)
        for word in range(whole - width, whole, 8):
            prefetch(sets.prefixes.words, word)
    for word in range((first_row + count) * width):
        rows[word] = 0
    for side in range(2 * count):
        item, row = items[side >> 1], first_row + (side >> 1)
        end = item.last if side & 1 else item.first
        whole = end - (end - item.start) % width
        if whole > item.start:
            extend_prefixes(sets.prefixes, nodes, item.marker, item.start, whole, width)
            words = sets.prefixes.words
            for word in range(width):
                rows[row * width + word] ^= words[whole - width + word]
        _toggle_slots(rows, row * width, nodes, whole, end)
        sets.unexplained[side >> 1] = row
    _count(sets, 0, count, first_row - _PLANES, 0)


@subroutine
def extend_prefixes(
    prefixes: Prefixes, nodes: Table[int], marker: int, start: int, end: int, width: int
) -> None:
    """Make current the prefixes of a trace that lie before the slot `end`."""
    if marker >= len(prefixes.known) or end > len(prefixes.words):
        prefixes.known, prefixes.words = room(prefixes.known, marker + 1), room(prefixes.words, end)
    words, known = prefixes.words, prefixes.known[marker]
    if known.start != start or known.width != width or known.end < start:
        known.start, known.end, known.width = start, start, width
    while known.end < end:
        at = known.end - (known.end - start) % width
        for word in range(at, at + width):
            words[word] = words[word - width] if at > start else 0
        _toggle_slots(words, at, nodes, at, at + width)
        known.end = at + width


@subroutine
def _toggle_slots(words: Table[int], base: int, nodes: Table[int], first: int, last: int) -> None:
    for slot in range(first, last):
        words[base + (nodes[slot] >> 6)] ^= _ONE << (nodes[slot] & 63)


@subroutine
def _count(sets: Bitsets, first: int, last: int, planes: int, sign: int) -> None:
    """Add these of the `unexplained` rows to counts of zero, or with the `sign` -1 subtract them.

    Two rows go into the lowest plane at once, and the carry ripples up as far as the counts can reach.
    """
    width, rows, used = sets.width, sets.rows, planes if sign else 1
    for at in range(first, last, 2):
        one, other = sets.unexplained[at], sets.unexplained[at + 1] if at + 1 < last else _EMPTY
        for word in range(width):
            bits = rows[_PLANES * width + word]
            left, right = rows[one * width + word], rows[other * width + word]
            rows[_PLANES * width + word] = bits ^ left ^ right
            rows[word] = left & right | (bits ^ sign) & (left | right)
        used += (at + 2) >> used if used < planes else 0
        for plane in range(_PLANES + 1, _PLANES + used):
            for word in range(width):
                bits, carry = rows[plane * width + word], rows[word]
                rows[plane * width + word], rows[word] = bits ^ carry, (bits ^ sign) & carry


@subroutine
def _leader(sets: Bitsets, names: Names, planes: int, barred: int) -> tuple[int, int, int]:
    """The highest count of a source that is not `barred`. Above 1, also its first name and its ties."""
    width, rows, count, leader, tied = sets.width, sets.rows, 0, -1, 0
    for word in range(width):
        rows[word] = -1
    if barred >= 0:
        rows[barred >> 6] ^= _ONE << (barred & 63)
    for plane in range(_PLANES + planes - 1, _PLANES - 1, -1):
        found = 0
        for word in range(width):
            found |= rows[word] & rows[plane * width + word]
        count = 2 * count + int(found != 0)
        for word in range(width if found else 0):
            rows[word] &= rows[plane * width + word]
    for word in range(width if count > 1 else 0):
        while rows[word]:
            bit, rest = 64, rows[word]
            while rest:  # The compiler makes one instruction of this.
                bit, rest = bit - 1, rest << 1
            rows[word] ^= _ONE << bit
            tied += 1
            if leader < 0 or precedes(names, 64 * word + bit, leader):
                leader = 64 * word + bit
    return count, leader, tied
