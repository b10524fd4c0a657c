"""The greedy for reports whose candidates are a large share of all nodes, as they are in viral traces.

A report's candidates are a bitset with a bit for each node. The counts of all sources are bit-sliced: plane
`k` is a bitset that holds bit `k` of every count. One vector instruction then counts hundreds of sources.

A bitset is `width` words long, and a trace has one for each `width` of its slots, which holds the nodes up
to there. So these prefixes fit in a table beside the slots, and any slice is two of them and a few bits.
"""

from typing import Any

import numpy as np

from ..._kernels import I64, Arena, Row, Table, prefetch, room, subroutine
from ..._traces._names import precedes
from ..._traces._store import TraceStore
from ._greedy import Greedy, add_choice

# Bitsets pay if a report has, on average, this many candidates and one for every two words of a bitset.
FEWEST_CANDIDATES = 32
# The working set has a spare row, an empty row, the planes, and then a row for each item.
_EMPTY, _PLANES = 1, 2
_ONE: Any = np.int64(1)  # Unlike a plain 1, it shifts into the sign bit with the compiler off too.


class Known(Row):
    """A trace's prefixes are current up to the slot `end`, if it still begins at `start`."""

    start: I64
    end: I64
    width: I64


class Bitsets(Arena):
    store: TraceStore
    fewest_candidates: I64
    width: I64
    prefixes: Table[I64]  # By slot.
    known: Table[Known]  # By marker.
    rows: Table[I64]


@subroutine
def outdate(sets: Bitsets, marker: int, slot: int) -> None:
    """Note that a trace changes from this slot on."""
    if marker < len(sets.known) and slot < sets.known[marker].end:
        sets.known[marker].end = slot


@subroutine
def choose_by_bitsets(sets: Bitsets, greedy: Greedy) -> None:
    """Make the first choices, for as long as the items that are left have candidates enough."""
    store, items, left, candidates, planes = sets.store, greedy.items, greedy.item_count, 0, 1
    sets.width = width = (len(store.names.prefix) + 1023 >> 10) * 16
    for at in range(left):
        candidates += items[at].last - items[at].first
    enough = width // 2 + sets.fewest_candidates
    if left < 2 or candidates < left * enough:
        return
    for at in range(left):  # These lie all over the memory, so their loads should overlap.
        last = items[at].last
        whole = last - (last - store.traces[store.reports[items[at].report].marker].start) % width
        for slot in range(whole, last, 16):
            prefetch(store.node, slot)
        for word in range(whole - width, whole, 8):
            prefetch(sets.prefixes, word)
    while left >> planes:
        planes += 1
    first_row, greedy.source_count = _PLANES + planes, store.node_count
    sets.rows = rows = room(sets.rows, (first_row + left) * width)
    for word in range((first_row + left) * width):
        rows[word] = 0
    for at in range(left):
        marker = store.reports[items[at].report].marker
        _toggle_prefix(sets, first_row + at, marker, items[at].first)
        _toggle_prefix(sets, first_row + at, marker, items[at].last)
    used = 1
    for at in range(0, left, 2):
        used += (at + 2) >> used if used < planes else 0
        _count(sets, first_row + at, first_row + at + 1 if at + 1 < left else _EMPTY, used, 0)

    while left > 1 and candidates >= left * enough:
        gain, source, tied = _leader(sets, planes, -1)
        if gain < 2:
            greedy.settled = 1
            return
        slack = 0
        if tied == 1 and gain > 2:
            second, rival, _ = _leader(sets, planes, source)
            slack = gain - second - int(precedes(store.names, rival, source)) if second > 1 else gain - 2
        choice, left, waiting = add_choice(greedy, source, gain, slack), left - gain, _EMPTY
        while not gain >> planes - 1:
            planes -= 1
        for at in range(greedy.item_count):
            if items[at].choice < 0 and rows[(first_row + at) * width + (source >> 6)] >> (source & 63) & 1:
                items[at].choice = choice
                candidates -= items[at].last - items[at].first
                if waiting != _EMPTY and left > 1:
                    _count(sets, first_row + at, waiting, planes, -1)
                waiting = first_row + at if waiting == _EMPTY else _EMPTY
        if waiting != _EMPTY and left > 1:
            _count(sets, waiting, _EMPTY, planes, -1)
        greedy.settled = int(left < 2)


@subroutine
def _toggle_prefix(sets: Bitsets, row: int, marker: int, end: int) -> None:
    """Flip a row's bits for the nodes of a trace before the slot `end`."""
    width, rows, start = sets.width, sets.rows, sets.store.traces[marker].start
    whole = end - (end - start) % width
    if whole > start:
        _extend_prefixes(sets, marker, whole)
        prefixes = sets.prefixes
        for word in range(width):
            rows[row * width + word] ^= prefixes[whole - width + word]
    _toggle_slots(rows, row * width, sets.store.node, whole, end)


@subroutine
def _extend_prefixes(sets: Bitsets, marker: int, end: int) -> None:
    sets.known = room(sets.known, marker + 1)
    sets.prefixes = prefixes = room(sets.prefixes, end)
    width, known, start = sets.width, sets.known[marker], sets.store.traces[marker].start
    if known.start != start or known.width != width or known.end < start:
        known.start, known.end, known.width = start, start, width
    while known.end < end:
        at = known.end - (known.end - start) % width
        for word in range(at, at + width):
            prefixes[word] = prefixes[word - width] if at > start else 0
        _toggle_slots(prefixes, at, sets.store.node, at, at + width)
        known.end = at + width


@subroutine
def _toggle_slots(words: Table[int], base: int, nodes: Table[int], first: int, last: int) -> None:
    for slot in range(first, last):
        words[base + (nodes[slot] >> 6)] ^= _ONE << (nodes[slot] & 63)


@subroutine
def _count(sets: Bitsets, one: int, other: int, planes: int, sign: int) -> None:
    """Add two rows to the counts, or with the `sign` -1 subtract them. The carry ripples up the planes."""
    width, rows = sets.width, sets.rows
    for word in range(width):
        bits, left, right = rows[_PLANES * width + word], rows[one * width + word], rows[other * width + word]
        rows[_PLANES * width + word] = bits ^ left ^ right
        rows[word] = left & right | (bits ^ sign) & (left | right)
    for plane in range(_PLANES + 1, _PLANES + planes):
        for word in range(width):
            bits, carry = rows[plane * width + word], rows[word]
            rows[plane * width + word], rows[word] = bits ^ carry, (bits ^ sign) & carry


@subroutine
def _leader(sets: Bitsets, planes: int, barred: int) -> tuple[int, int, int]:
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
            if leader < 0 or precedes(sets.store.names, 64 * word + bit, leader):
                leader = 64 * word + bit
    return count, leader, tied
