"""The running description length at every threshold, and the threshold that has the least.

A source whose `d` edges at or above a threshold explain `C` reports costs `C * log2(d)` there. A level holds
what the edges of one gain add to the sum of those costs, so the bits at a threshold are a sum over levels.
"""

import math

from ..._kernels import F64, I32, I64, Arena, Row, Table, copy_rows, room, subroutine
from ..._kernels._logarithms import join_log, split_log
from ..._kernels._pools import Blocks, Numbers, end_if_widened, give_block, pop, push, widen
from ._journal import Mark

_MARGIN = 1e-6  # A lower threshold wins only by more than this many bits.


class Level(Row):
    high: I64
    low: I64
    edges: I32
    first_edge: I32


class Tier(Row):
    """A source's edges of one gain."""

    gain: I32
    edges: I32


class OutEdges(Row):
    """A block of tiers, by gain falling. While `open`, they are not counted in the levels."""

    start: I64
    length: I32
    order: I32
    open: I32


class Logarithm(Row):
    high: I64
    low: I64


class Length(Arena):
    levels: Table[Level]  # By gain.
    gains: Table[I32]  # The gains that some edge has, falling.
    gain_count: I64
    sources: Table[OutEdges]
    tiers: Table[Tier]
    blocks: Blocks
    opened: Numbers
    logarithms: Table[Logarithm]
    logarithm_count: I64

    whole: I64  # 1 to keep the whole cover.
    threshold: I64  # 0 for the empty network.
    bits: F64
    curve: Table[F64]  # The bits of the empty network, then at each of `gains`.


@subroutine
def count_edge(length: Length, source: int, gain: int, sign: int) -> None:
    """Count an edge in (1) or out (-1). `cut` must follow."""
    length.sources = room(length.sources, source + 1)
    length.levels = room(length.levels, gain + 1)
    if not length.sources[source].open:
        _charge(length, source, -1)
        length.sources[source].open = 1
        push(length.opened, source)
    _count_in_tier(length, source, gain, sign)
    length.levels[gain].edges += sign
    if length.levels[gain].edges == int(sign > 0):
        _list_gain(length, gain, sign)


@subroutine
def cut(length: Length, mark: Mark) -> None:
    """Set `threshold`, `bits` and `curve`. It costs a step for each distinct gain."""
    while length.opened.count:
        source = pop(length.opened)
        _charge(length, source, 1)
        length.sources[source].open = 0
    length.curve = curve = room(length.curve, length.gain_count + 1)
    levels, gains, whole = length.levels, length.gains, length.whole
    high, low, unexplained = mark.order_high, mark.order_low, mark.reports
    naming = math.log2(mark.nodes) if mark.nodes else 0.0
    threshold, least = 0, join_log(high, low) + unexplained * naming
    curve[0] = least
    for at in range(length.gain_count):
        gain = gains[at]
        high += levels[gain].high
        low += levels[gain].low
        unexplained -= gain * levels[gain].edges
        curve[at + 1] = bits = join_log(high, low) + unexplained * naming
        if bits < least - _MARGIN or whole:
            threshold, least = gain, bits
    length.threshold, length.bits = threshold, least


@subroutine
def place_of(length: Length, gain: int) -> int:
    """The number of listed gains above this one."""
    gains, low, high = length.gains, 0, length.gain_count
    while low < high:
        middle = (low + high) >> 1
        if gains[middle] > gain:
            low = middle + 1
        else:
            high = middle
    return low


@subroutine
def _list_gain(length: Length, gain: int, sign: int) -> None:
    length.gains = gains = room(length.gains, length.gain_count + 1)
    place = place_of(length, gain)
    if sign > 0:
        copy_rows(gains, place, length.gain_count, place + 1)
        gains[place] = gain
    else:
        copy_rows(gains, place + 1, length.gain_count, place)
    length.gain_count += sign


@subroutine
def _charge(length: Length, source: int, sign: int) -> None:
    """Add a source's costs to the levels, or take them off."""
    row, edges, explained, high, low = length.sources[source], 0, 0, 0, 0
    for at in range(row.start, row.start + row.length):
        tier = length.tiers[at]
        edges += tier.edges
        explained += sign * tier.edges * tier.gain
        while length.logarithm_count < edges:
            length.logarithm_count += 1
            length.logarithms = room(length.logarithms, length.logarithm_count + 1)
            new = length.logarithms[length.logarithm_count]
            new.high, new.low = split_log(length.logarithm_count)
        level, logarithm = length.levels[tier.gain], length.logarithms[edges]
        level.high += explained * logarithm.high - high
        level.low += explained * logarithm.low - low
        high, low = explained * logarithm.high, explained * logarithm.low


@subroutine
def _count_in_tier(length: Length, source: int, gain: int, sign: int) -> None:
    row = length.sources[source]
    if sign > 0:
        length.tiers = room(length.tiers, end_if_widened(length.blocks, row))
        widen(length.tiers, length.blocks, row)
    tiers, place, end = length.tiers, row.start, int(row.start + row.length)
    while place < end and tiers[place].gain > gain:
        place += 1
    if place == end or tiers[place].gain != gain:
        copy_rows(tiers, place, end, place + 1)
        tiers[place].gain, tiers[place].edges = gain, 0
        row.length += 1
    tiers[place].edges += sign
    if tiers[place].edges == 0:
        copy_rows(tiers, place + 1, end, place)
        row.length -= 1
        if row.length == 0:
            give_block(length.blocks, row.start, row.order)
