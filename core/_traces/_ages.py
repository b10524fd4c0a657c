"""The latest time of each marker, in a tournament tree whose root gives the clock and the stalest marker."""

import math

from .._kernels import F64, I64, Arena, Row, Table, room, subroutine


class TimeSpan(Row):
    earliest: F64
    latest: F64


class Ages(Arena):
    """Row 1 is the root, and marker `m` is row `leaves + m`. A row with no marker spans inf to -inf."""

    spans: Table[TimeSpan]
    leaves: I64


@subroutine
def set_age(ages: Ages, marker: int, earliest: float, latest: float) -> None:
    while marker >= ages.leaves:
        _double(ages)
    spans, row = ages.spans, ages.leaves + marker
    while row and (spans[row].earliest != earliest or spans[row].latest != latest):
        spans[row].earliest, spans[row].latest = earliest, latest
        sibling = spans[row ^ 1]
        earliest = sibling.earliest if sibling.earliest < earliest else earliest
        latest = sibling.latest if sibling.latest > latest else latest
        row >>= 1


@subroutine
def stale_marker(ages: Ages, window: float) -> int:
    """A marker whose latest time is before `clock - window`, or -1. Some marker must have been set."""
    spans, row = ages.spans, 1
    if not spans[1].earliest < spans[1].latest - window:
        return -1
    while row < ages.leaves:
        row = 2 * row if spans[2 * row].earliest == spans[row].earliest else 2 * row + 1
    return row - ages.leaves


@subroutine
def _double(ages: Ages) -> None:
    """The old tree becomes the left half of the new one."""
    width = ages.leaves
    ages.leaves = 2 * width if width else 1
    ages.spans = spans = room(ages.spans, 2 * ages.leaves)
    if not width:
        spans[1].earliest, spans[1].latest = math.inf, -math.inf
    while width:
        for at in range(width):
            old, left, right = spans[width + at], spans[2 * width + at], spans[3 * width + at]
            left.earliest, left.latest = old.earliest, old.latest
            right.earliest, right.latest = math.inf, -math.inf
        width >>= 1
