"""Markers for a plain log: an incident is one group's run of events, ended by a silence.

Events travel as a `Batch` whose marker column holds the group. The marker of an incident is
`GROUP@START`, where START is the time of the event that opened it.
"""

import hashlib
import re
from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core._intake._rules import WHOLE_LOG as WHOLE_LOG
from ..core._reports import MAX_ID_BYTES, Batch, ReportError
from ._contracts import State, Step

_MAX_GROUP_BYTES = MAX_ID_BYTES - 32  # Leaves room for "@" and any float.
_START = re.compile(r"(?<=.)@-?\d[\d.e+-]*\Z", re.S)


@dataclass(frozen=True)
class IncidentRule:
    """A silence longer than `gap` ends an incident, as does an event over `longest` after its start."""

    gap: float
    longest: float | None = None


def marker_of(group: str, start: float) -> str:
    """The name of an incident. A group that would make it too long is cut, and kept apart by its hash.

    >>> marker_of("rack-7", 30685.0), marker_of("rack-7", 0.25)
    ('rack-7@30685', 'rack-7@0.25')
    """
    if len(group) > _MAX_GROUP_BYTES // 4 and len(text := group.encode()) > _MAX_GROUP_BYTES:
        digest = hashlib.sha256(text).hexdigest()
        group = text[: _MAX_GROUP_BYTES - len(digest)].decode(errors="ignore") + digest
    return f"{group}@{repr(start).removesuffix('.0')}"


def ungrouped(reports: Batch, saved: Mapping[str, Any]) -> Batch:
    """The reports of incidents as events again, each with its group. `saved` is `IncidentStep`'s state.

    >>> from netcover.core._intake import as_batch
    >>> list(ungrouped(as_batch([("rack@0", "fan", 2), ("rack@90", "fan", 90)]), {}))
    [('rack', 'fan', 2.0), ('rack', 'fan', 90.0)]
    """
    groups: dict[str, int] = {}
    names = (saved[marker][0] if marker in saved else _START.sub("", marker) for marker in reports.markers)
    codes = np.array([groups.setdefault(name, len(groups)) for name in names], np.int32)
    return Batch(list(groups), reports.nodes, codes[reports.marker], reports.node, reports.time)


def times_of(events: Batch) -> NDArray[np.float64]:
    if events.time is None:
        raise ReportError(
            "incidents are cut by time, and these events have none; --time names the column that holds it"
        )
    return events.time


def cut(events: Batch, rule: IncidentRule) -> Batch:
    """The events of a finished log as reports, row for row. The order of the rows does not matter.

    >>> from netcover.core._intake import as_batch
    >>> log = as_batch([("rack", "power", 0), ("rack", "fan", 200), ("rack", "link", 60)])
    >>> [marker for marker, _, _ in cut(log, IncidentRule(gap=60))]
    ['rack@0', 'rack@200', 'rack@0']
    """
    if not len(events):
        return events
    order = np.lexsort((times_of(events), events.marker))
    group, time = events.marker[order], times_of(events)[order]
    opens = np.ones(len(order), np.bool_)
    with np.errstate(over="ignore"):
        opens[1:] = (group[1:] != group[:-1]) | (np.diff(time) > rule.gap)
        if rule.longest is not None:
            _cut_long_runs(time, opens, rule.longest)
    marker = np.empty(len(order), np.int32)
    marker[order] = np.cumsum(opens) - 1
    starts = zip(group[opens].tolist(), time[opens].tolist(), strict=True)
    markers = [marker_of(events.markers[int(code)], start) for code, start in starts]
    return Batch(markers, events.nodes, marker, events.node, events.time)


def _cut_long_runs(time: NDArray[np.float64], opens: NDArray[np.bool_], longest: float) -> None:
    starts = np.flatnonzero(opens)
    ends = np.append(starts[1:], len(time))
    long = time[ends - 1] > time[starts] + longest
    for start, end in zip(starts[long].tolist(), ends[long].tolist(), strict=True):
        while start < end:
            opens[start] = True
            start += int(time[start:end].searchsorted(time[start] + longest, "right"))


# Memory is bounded by count and not by age, so that neither a group that lags nor an event with a wild
# date can end the incidents of others.
REMEMBERED = 100_000

_first = attrgetter("first")


@dataclass(slots=True)
class _Incident:
    marker: str
    group: str
    first: float
    last: float
    turn: int = 0  # The number of its latest event among all events.


class LiveIncidents:
    """Gives each event its marker, at the cost of a binary search among its group's incidents.

    A marker once given cannot be taken back. Events in time order within each group get the markers that
    `cut` gives. A late event joins the incident that it falls in or within the gap of, the earlier one if two
    qualify, and otherwise opens its own. `saved` holds the rows that `assign` has reported, by marker.

    >>> from netcover.core._intake import as_batch
    >>> incidents = LiveIncidents(IncidentRule(gap=60))
    >>> log = as_batch([("rack", "power", 100), ("rack", "fan", 300), ("rack", "link", 90)])
    >>> [marker for marker, _, _ in incidents.assign(log)]
    ['rack@100', 'rack@300', 'rack@100']
    """

    def __init__(
        self, rule: IncidentRule, saved: Mapping[str, Any] | None = None, remembered: int = REMEMBERED
    ) -> None:
        self._rule = rule
        self._remembered = remembered
        incidents = [_Incident(marker, *row) for marker, row in (saved or {}).items()]
        self._by_use = OrderedDict((one.marker, one) for one in sorted(incidents, key=attrgetter("turn")))
        self._by_group: dict[str, list[_Incident]] = {}  # Each in time order; they never overlap.
        for incident in sorted(incidents, key=_first):
            self._by_group.setdefault(incident.group, []).append(incident)
        self._turn = max((incident.turn for incident in incidents), default=0)

    def assign(self, events: Batch, changes: dict[str, Any] | None = None) -> Batch:
        """The events as reports, row for row. `changes` gets the rows to save, and None for those to drop."""
        if not len(events):
            return events
        codes: dict[str, int] = {}
        column: list[int] = []
        groups: list[int] = events.marker.tolist()
        for group, time in zip(groups, times_of(events).tolist(), strict=True):
            column.append(codes.setdefault(self._place(events.markers[group], time), len(codes)))
            if len(self._by_use) > self._remembered:
                dropped = self._drop_oldest()
                if changes is not None:
                    changes[dropped] = None
        if changes is not None:
            for incident in filter(None, map(self._by_use.get, codes)):
                changes[incident.marker] = (incident.group, incident.first, incident.last, incident.turn)
        return Batch(list(codes), events.nodes, np.array(column, np.int32), events.node, events.time)

    def group_of(self, marker: str) -> str | None:
        return incident.group if (incident := self._by_use.get(marker)) else None

    def _place(self, group: str, time: float) -> str:
        known = self._by_group.setdefault(group, [])
        after = len(known) if known and known[-1].first <= time else bisect_right(known, time, key=_first)
        if after and self._takes(known[after - 1], time):
            incident = known[after - 1]
            incident.last = max(incident.last, time)
        elif after < len(known) and self._takes(known[after], time):
            incident = known[after]
            incident.first = time
        else:
            incident = _Incident(marker_of(group, time), group, time, time)
            known.insert(after, incident)
            self._by_use[incident.marker] = incident
        self._turn = incident.turn = self._turn + 1
        self._by_use.move_to_end(incident.marker)
        return incident.marker

    def _takes(self, incident: _Incident, time: float) -> bool:
        gap, longest = self._rule.gap, self._rule.longest
        if time > incident.last:
            return time - incident.last <= gap and (longest is None or time <= incident.first + longest)
        if time < incident.first:
            return incident.first - time <= gap and (longest is None or incident.last <= time + longest)
        return True

    def _drop_oldest(self) -> str:
        _, incident = self._by_use.popitem(last=False)
        known = self._by_group[incident.group]
        del known[bisect_left(known, incident.first, key=_first)]
        if not known:
            del self._by_group[incident.group]
        return incident.marker


class IncidentStep(Step):
    """Where a source `sends_events`, its marker column holds groups. Other sources pass as they are."""

    name = "incidents"

    def __init__(self, rule: IncidentRule, sends_events: Callable[[str], bool]) -> None:
        self.rule, self._sends_events = rule, sends_events

    def open(self, state: State) -> None:
        self._state = state
        self._incidents = LiveIncidents(self.rule, state)

    def apply(self, batch: Batch, source: str) -> Batch:
        if not self._sends_events(source):
            return batch
        changes: dict[str, Any] = {}
        reports = self._incidents.assign(batch, changes)
        for marker, row in changes.items():
            if row is None:
                self._state.pop(marker, None)
            else:
                self._state[marker] = row
        return reports

    def group_of(self, marker: str) -> str | None:
        """None for a marker that is no incident, or one that is no longer remembered."""
        return self._incidents.group_of(marker)
