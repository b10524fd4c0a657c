"""The running description length at every threshold, and the threshold that has the least.

A source whose `d` edges at or above a threshold explain `C` reports costs `C * log2(d)` there. A level holds
what the edges of one gain add to the sum of those costs, so the bits at a threshold are a sum over levels.

Levels of high gain lower that sum and levels of low gain raise it, so the least lies in the band between the
two kinds. The levels above it are kept as one sum. Only the band is scanned, and only once its levels have
changed by as much as the threshold led by.
"""

import math

from ..._kernels import F64, I32, I64, Arena, Row, Table, copy_rows, room, subroutine
from ..._kernels._logarithms import join_log, split_log
from ..._kernels._pools import Blocks, Numbers, end_if_widened, give_block, pop, push, widen
from ._journal import Mark

_MARGIN = 1e-6  # A lower threshold wins only by more than this many bits.
_CLEAR = 0.01  # A level outside the band moves the length by this much, far above the margin and rounding.
_BAND_LIFE = 256  # In cuts. A band is drawn anew at once if it is too narrow, and now and then to narrow it.
_NO_TOP = 1 << 40


class Level(Row):
    high: I64
    low: I64
    edges: I32
    first_edge: I32


class Tier(Row):
    """A source's edges of one gain, and what they have added to its level."""

    high: I64
    low: I64
    gain: I32
    edges: I32


class OutEdges(Row):
    """A block of tiers, by gain falling. While `open`, what they have added is out of date."""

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
    recounted: Numbers  # The levels that an edge has joined or left since the last cut.
    logarithms: Table[Logarithm]
    logarithm_count: I64

    # The band has the gains above `bottom` and up to `top`.
    top: I64
    bottom: I64
    band_life: I64
    high_above: I64
    low_above: I64
    explained_above: I64

    # The same sums for the band's levels in the network. No other threshold can win while `lead` is positive.
    high_within: I64
    low_within: I64
    explained_within: I64
    lead: F64

    # The totals at the last cut. To name one of the nodes takes `naming` bits.
    order_high: I64
    order_low: I64
    reports: I64
    nodes: I64
    naming: F64

    whole: I64  # 1 to keep the whole cover.
    threshold: I64  # 0 for the empty network.
    bits: F64


@subroutine
def count_edge(length: Length, source: int, gain: int, sign: int) -> None:
    """Count an edge in (1) or out (-1). `cut` must follow."""
    length.sources = room(length.sources, source + 1)
    length.levels = room(length.levels, gain + 1)
    if not length.sources[source].open:
        length.sources[source].open = 1
        push(length.opened, source)
    length.levels[gain].edges += sign
    _count_in_tier(length, source, gain, sign)
    length.explained_above += sign * gain * (gain > length.top)
    push(length.recounted, gain)
    if length.levels[gain].edges == int(sign > 0):
        _list_gain(length, gain, sign)


@subroutine
def cut(length: Length, mark: Mark) -> None:
    """Set `threshold` and `bits`."""
    length.order_high, length.order_low, length.reports = mark.order_high, mark.order_low, mark.reports
    if mark.nodes != length.nodes:
        length.nodes, length.naming = mark.nodes, math.log2(mark.nodes) if mark.nodes else 0.0
        length.band_life = 0
    while length.opened.count:
        _charge(length, pop(length.opened))
    while length.recounted.count:
        gain = pop(length.recounted)
        _check_band(length, gain)
        if gain > length.bottom and (gain <= length.top or not gain > length.threshold > 0):
            length.lead = 0.0
    if length.band_life == 0:
        _draw_band(length)
    length.band_life -= 1
    if length.lead <= 0:
        _scan_band(length)
    length.bits = _bits(length, length.high_within, length.low_within, length.explained_within)


@subroutine
def _bits(length: Length, high: int, low: int, explained: int) -> float:
    """Of the network that has the levels above the band, and those with these sums within it."""
    logs = join_log(length.order_high + length.high_above + high, length.order_low + length.low_above + low)
    return logs + (length.reports - length.explained_above - explained) * length.naming


@subroutine
def _scan_band(length: Length) -> None:
    levels, gains, first = length.levels, length.gains, place_of(length, length.top)
    high = low = explained = 0
    best, least, second = (int(gains[first - 1]) if first else 0, 0, 0, 0), _bits(length, 0, 0, 0), math.inf
    for at in range(first, place_of(length, length.bottom)):
        gain = gains[at]
        high += levels[gain].high
        low += levels[gain].low
        explained += gain * levels[gain].edges
        bits = _bits(length, high, low, explained)
        if bits < least - _MARGIN or length.whole:
            best, least, second = (int(gain), high, low, explained), bits, least
        elif bits < second:
            second = bits
    length.threshold, length.high_within, length.low_within, length.explained_within = best
    length.lead = second - least - _CLEAR


@subroutine
def bits_without_edges(length: Length) -> float:
    return join_log(length.order_high, length.order_low) + length.reports * length.naming


@subroutine
def _cost(length: Length, gain: int) -> float:
    """The bits that a level adds to those of the levels above it."""
    level = length.levels[gain]
    return -math.inf if length.whole else join_log(level.high, level.low) - gain * level.edges * length.naming


@subroutine
def _check_band(length: Length, gain: int) -> None:
    """Give up the band if this level, which has changed, now belongs in it."""
    cost = _cost(length, gain)
    strays = cost > -_CLEAR if gain > length.top else gain <= length.bottom and cost < _CLEAR
    if strays and length.levels[gain].edges:
        length.band_life = 0


@subroutine
def _draw_band(length: Length) -> None:
    gains, first, last = length.gains, 0, length.gain_count
    length.high_above = length.low_above = length.explained_above = 0
    while first < last and _cost(length, gains[first]) <= -_CLEAR:
        level = length.levels[gains[first]]
        length.high_above += level.high
        length.low_above += level.low
        length.explained_above += gains[first] * level.edges
        first += 1
    while first < last and _cost(length, gains[last - 1]) >= _CLEAR:
        last -= 1
    length.top = gains[first - 1] - 1 if first else _NO_TOP
    length.bottom = gains[last] if last < length.gain_count else 0
    length.band_life, length.lead = _BAND_LIFE, 0.0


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
def _charge(length: Length, source: int) -> None:
    """Bring up to date what an open source's tiers have added to the levels."""
    row, edges, explained, high, low = length.sources[source], 0, 0, 0, 0
    for at in range(row.start, row.start + row.length):
        tier = length.tiers[at]
        edges += tier.edges
        explained += tier.edges * tier.gain
        while length.logarithm_count < edges:
            length.logarithm_count += 1
            length.logarithms = room(length.logarithms, length.logarithm_count + 1)
            new = length.logarithms[length.logarithm_count]
            new.high, new.low = split_log(length.logarithm_count)
        logarithm = length.logarithms[edges]
        _set_tier(length, tier, explained * logarithm.high - high, explained * logarithm.low - low)
        high, low = high + tier.high, low + tier.low
    row.open = 0


@subroutine
def _set_tier(length: Length, tier: Tier, high: int, low: int) -> None:
    gain, more_high, more_low, tier.high, tier.low = tier.gain, high - tier.high, low - tier.low, high, low
    length.levels[gain].high += more_high
    length.levels[gain].low += more_low
    more = join_log(more_high, more_low)
    if gain > length.top:
        length.high_above += more_high
        length.low_above += more_low
    elif gain > length.bottom:
        length.lead -= abs(more)
        length.high_within += more_high * (gain >= length.threshold > 0)
        length.low_within += more_low * (gain >= length.threshold > 0)
    if (gain > length.top and more > 0) or (gain <= length.bottom and more < 0):
        _check_band(length, gain)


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
        tiers[place].gain, tiers[place].edges, tiers[place].high, tiers[place].low = gain, 0, 0, 0
        row.length += 1
    tiers[place].edges += sign
    if tiers[place].edges == 0:
        _set_tier(length, tiers[place], 0, 0)
        copy_rows(tiers, place + 1, end, place)
        row.length -= 1
        if row.length == 0:
            give_block(length.blocks, row.start, row.order)
