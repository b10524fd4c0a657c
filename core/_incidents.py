"""The incidents of a live log that are remembered, and the kernel that puts each event in one.

A group's incidents never overlap. They stand in a treap by their first time, so that a late event finds its
neighbours, and all incidents stand in one ring by their latest use, so that the oldest can be dropped.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ._kernels import F64, I32, I64, Arena, Row, Table, arena_at, kernel, room, subroutine
from ._kernels._map import scramble

_EARLIER, _LATER, _ROOT = 0, 1, 2


class Incident(Row):
    start: F64  # The time of the event that opened it, which names it.
    first: F64
    last: F64
    turn: I64  # The number of its latest event among all events.
    group: I32
    older: I32
    newer: I32
    code: I32  # Its place in `touched`, if its `turn` lies in the present call.


class Incidents(Arena):
    """Row 0 of `rows` closes the ring. `touched` and `dropped` tell what the last call did.

    `links[3 * row + side]` is a child of that row, and `links[3 * group + _ROOT]` the top of a group's treap.
    """

    rows: Table[Incident]
    links: Table[I32]
    latest: Table[I32]  # Of each group, the incident that begins last; 0 if it must be looked for.
    touched: Table[Incident]
    dropped: Table[Incident]
    touched_count: I64
    dropped_count: I64
    count: I64
    highest: I64
    free: I64  # The first unused row, whose `newer` is the next.
    turn: I64
    gap: F64
    longest: F64
    remembered: I64


def new_incidents(gap: float, longest: float | None, remembered: int) -> Incidents:
    incidents = Incidents(gap=gap, longest=math.inf if longest is None else longest, remembered=remembered)
    incidents.view("rows", 1)
    return incidents


def empty_groups(incidents: Incidents, groups: int) -> NDArray[np.intp]:
    """Which of the groups below this number have no incident."""
    return np.flatnonzero(incidents.view("links", 3 * groups)[_ROOT : 3 * groups : 3] == 0)


@kernel
def place_events(
    address: int, groups: NDArray[np.int32], times: NDArray[np.float64], codes: NDArray[np.int32]
) -> None:
    """Give each event the place in `touched` of its incident. One that is dropped again gets the turn 0."""
    incidents = arena_at(Incidents, address)
    incidents.touched_count = incidents.dropped_count = 0
    earlier_turns = incidents.turn
    for event in range(len(groups)):
        row = _incident_for(incidents, groups[event], times[event])
        incident = incidents.rows[row]
        if incident.turn <= earlier_turns:
            incident.code = incidents.touched_count
            incidents.touched_count += 1
            incidents.touched = room(incidents.touched, incidents.touched_count)
        incidents.turn += 1
        incident.turn = incidents.turn
        codes[event] = incident.code
        incidents.touched[incident.code] = incident
        if incidents.count > incidents.remembered:
            oldest = incidents.rows[incidents.rows[0].newer]
            if oldest.turn > earlier_turns:
                incidents.touched[oldest.code].turn = 0
            _drop_oldest(incidents)


@kernel
def adopt(address: int, count: int) -> None:
    """Remember the first `count` of `touched`, which are in the order of their turns."""
    incidents = arena_at(Incidents, address)
    for at in range(count):
        saved = incidents.touched[at]
        row = _open(incidents, saved.group, saved.first)
        incident = incidents.rows[row]
        incident.start, incident.last, incident.turn = saved.start, saved.last, saved.turn
        incidents.turn = saved.turn


@subroutine
def _incident_for(incidents: Incidents, group: int, time: float) -> int:
    """The one that the event falls in or near, the earlier if two qualify, or else a new one."""
    incidents.links = room(incidents.links, 3 * group + 3)
    incidents.latest = room(incidents.latest, group + 1)
    rows, before, after = incidents.rows, int(incidents.latest[group]), 0
    if not before or rows[before].first > time:
        before, row = 0, incidents.links[3 * group + _ROOT]
        while row:
            if rows[row].first <= time:
                before, row = row, incidents.links[3 * row + _LATER]
            else:
                after, row = row, incidents.links[3 * row + _EARLIER]
    gap, longest = incidents.gap, incidents.longest
    if before and time <= rows[before].last:
        row = before
    elif before and time - rows[before].last <= gap and time <= rows[before].first + longest:
        row, rows[before].last = before, time
    elif after and rows[after].first - time <= gap and rows[after].last <= time + longest:
        row, rows[after].first = after, time
    else:
        row = _open(incidents, group, time)
    if not after:
        incidents.latest[group] = row
    _leave_ring(incidents, row)
    _join_ring(incidents, row)
    return row


@subroutine
def _open(incidents: Incidents, group: int, time: float) -> int:
    row = incidents.free
    if row:
        incidents.free = incidents.rows[row].newer
    else:
        incidents.highest += 1
        row = incidents.highest
        incidents.rows = room(incidents.rows, row + 1)
    incidents.links = room(incidents.links, 3 * (row if row > group else group) + 3)
    incidents.latest = room(incidents.latest, group + 1)
    incidents.count += 1
    rows, links = incidents.rows, incidents.links
    rows[row].start = rows[row].first = rows[row].last = time
    rows[row].group, rows[row].turn = group, 0
    _join_ring(incidents, row)

    # Go down to where its priority belongs, and split what hangs there into its two sides.
    link, priority = 3 * group + _ROOT, scramble(row)
    while links[link] and scramble(int(links[link])) > priority:
        link = 3 * links[link] + (_LATER if rows[links[link]].first < time else _EARLIER)
    rest, links[link] = links[link], row
    earlier, later = 3 * row + _EARLIER, 3 * row + _LATER
    while rest:
        if rows[rest].first < time:
            links[earlier], earlier = rest, 3 * rest + _LATER
            rest = links[earlier]
        else:
            links[later], later = rest, 3 * rest + _EARLIER
            rest = links[later]
    links[earlier] = links[later] = 0
    return row


@subroutine
def _drop_oldest(incidents: Incidents) -> None:
    rows, links = incidents.rows, incidents.links
    row = int(rows[0].newer)
    incidents.dropped = room(incidents.dropped, incidents.dropped_count + 1)
    incidents.dropped[incidents.dropped_count] = rows[row]
    incidents.dropped_count += 1
    if incidents.latest[rows[row].group] == row:
        incidents.latest[rows[row].group] = 0
    _leave_ring(incidents, row)
    rows[row].newer, incidents.free = incidents.free, row
    incidents.count -= 1

    # Find the link to it, and merge its two sides there.
    link = 3 * rows[row].group + _ROOT
    while links[link] != row:
        link = 3 * links[link] + (_LATER if rows[links[link]].first < rows[row].first else _EARLIER)
    earlier, later = links[3 * row + _EARLIER], links[3 * row + _LATER]
    while earlier and later:
        if scramble(int(earlier)) > scramble(int(later)):
            links[link], link = earlier, 3 * earlier + _LATER
            earlier = links[link]
        else:
            links[link], link = later, 3 * later + _EARLIER
            later = links[link]
    links[link] = earlier + later


@subroutine
def _leave_ring(incidents: Incidents, row: int) -> None:
    rows = incidents.rows
    rows[rows[row].older].newer, rows[rows[row].newer].older = rows[row].newer, rows[row].older


@subroutine
def _join_ring(incidents: Incidents, row: int) -> None:
    rows = incidents.rows
    rows[row].older, rows[row].newer = rows[0].older, 0
    rows[rows[0].older].newer = row
    rows[0].older = row
