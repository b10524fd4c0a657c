"""Markers for a plain log: an incident is one group's run of events, ended by a silence.

Events travel as a `Batch` whose marker column holds the group. The marker of an incident is
`GROUP@START`, where START is the time of the event that opened it.
"""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core._incidents import adopt, empty_groups, new_incidents, place_events
from ..core._intake import as_batch
from ..core._intake._ids import code
from ..core._intake._rules import WHOLE_LOG as WHOLE_LOG
from ..core._reports import MAX_ID_BYTES, Batch, ReportError
from ..core._traces._live import Vocabulary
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


def markers_of(groups: Sequence[str], group: NDArray[np.int32], start: NDArray[np.float64]) -> list[str]:
    """`marker_of` for many incidents, whose groups are given by their places in `groups`."""
    names = list(map(groups.__getitem__, group.tolist()))
    longest = max(map(len, groups if len(groups) < len(names) else names))
    if longest > _MAX_GROUP_BYTES // 4 or not ((start == np.floor(start)) & (np.abs(start) < 1e15)).all():
        return list(map(marker_of, names, start.tolist()))
    return [f"{name}@{time}" for name, time in zip(names, start.astype(np.int64).tolist(), strict=True)]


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
    by_time = np.argsort(times_of(events), kind="stable")  # It costs little where they are in order already.
    order = by_time[
        np.sort(events.marker[by_time].astype(np.int64) << 32 | np.arange(len(by_time))) & 0xFFFFFFFF
    ]
    group, time = events.marker[order], times_of(events)[order]
    opens = np.ones(len(order), np.bool_)
    with np.errstate(over="ignore"):
        opens[1:] = (group[1:] != group[:-1]) | (np.diff(time) > rule.gap)
        if rule.longest is not None:
            _cut_long_runs(time, opens, rule.longest)
    marker = np.empty(len(order), np.int32)
    marker[order] = np.cumsum(opens) - 1
    markers = markers_of(events.markers, group[opens], time[opens])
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
_SPARE_GROUPS = 100  # Groups without an incident are forgotten many at a time.


class LiveIncidents:
    """Gives each event its marker as it comes.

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
        self._groups = Vocabulary()
        self._incidents = new_incidents(rule.gap, rule.longest, remembered)
        if saved:
            self._restore(saved)

    def assign(self, events: Batch, changes: dict[str, Any] | None = None) -> Batch:
        """The events as reports, row for row. `changes` gets the rows to save, and None for those to drop."""
        if not len(events):
            return events
        time = np.require(times_of(events), np.float64, ["C", "W", "A"])
        group, codes = self._groups.translate(events.markers, events.marker)[0], np.empty(len(time), np.int32)
        incidents, groups = self._incidents, self._groups.names
        place_events(incidents.address, group, time, codes)
        touched = incidents.view("touched")[: incidents.touched_count]
        markers = markers_of(groups, touched["group"], touched["start"])
        if changes is not None:
            self._note_changes(markers, changes)
        if incidents.dropped_count and not touched["turn"].all():  # One may have been opened again.
            distinct = code(markers)
            markers, codes = distinct.values, distinct.codes[codes]
        if len(self._groups.numbers) > 2 * incidents.count + _SPARE_GROUPS:
            self._groups.release(empty_groups(incidents, len(groups)).tolist())
        return Batch(markers, events.nodes, codes, events.node, events.time)

    def _note_changes(self, markers: list[str], changes: dict[str, Any]) -> None:
        incidents, groups = self._incidents, self._groups.names
        if incidents.dropped_count:
            dropped = incidents.view("dropped")[: incidents.dropped_count]
            changes.update(dict.fromkeys(markers_of(groups, dropped["group"], dropped["start"])))
        touched = incidents.view("touched")[: len(markers)].tolist()
        for marker, (_, first, last, turn, group, *_) in zip(markers, touched, strict=True):
            if turn:
                changes[marker] = groups[group], first, last, turn

    def _restore(self, saved: Mapping[str, Any]) -> None:
        markers = sorted(saved, key=lambda marker: saved[marker][3])
        rows = self._incidents.view("touched", len(markers))[: len(markers)]
        groups, rows["first"], rows["last"], rows["turn"] = zip(*(saved[m] for m in markers), strict=True)
        rows["group"] = self._groups.translate(*code(groups))[0]
        rows["start"] = [float(marker.rpartition("@")[2]) for marker in markers]
        adopt(self._incidents.address, len(markers))


class IncidentStep(Step):
    """Where a source `sends_events`, its marker column holds groups. Other sources pass as they are."""

    name = "incidents"

    def __init__(
        self, rule: IncidentRule, sends_events: Callable[[str], bool], expected: bool = False
    ) -> None:
        """If events are `expected`, the first does not have to wait for its kernel."""
        self.rule, self._sends_events, self._expected = rule, sends_events, expected

    def open(self, state: State) -> None:
        self._state = state
        self._incidents = LiveIncidents(self.rule, state)
        if self._expected:
            LiveIncidents(self.rule).assign(as_batch([(WHOLE_LOG, "node", 0.0)]))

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
        return row[0] if (row := self._state.get(marker)) else None
