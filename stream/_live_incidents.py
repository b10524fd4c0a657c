"""Incidents of a log that is still being written, where a marker once given cannot be taken back.

Events in time order within each group get the markers that `cut` gives. A late event joins the incident
that it falls in or within the gap of, the earlier one if two qualify, and otherwise opens its own.
"""

from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from ..core._batch import Batch
from ._incidents import IncidentRule, marker_of, times_of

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

    `saved` holds the rows that `assign` has reported so far, by marker.

    >>> from netcover.core._batch import as_batch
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
