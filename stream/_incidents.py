"""Markers for a plain log: an incident is one group's run of events, ended by a silence.

Events travel as a `Batch` whose marker column holds the group. The marker of an incident is
`GROUP@START`, where START is the time of the event that opened it.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core._batch import Batch
from ..core._report import MAX_ID_BYTES, ReportError

WHOLE_LOG = "log"  # The group of every event where no column names one.
_MAX_GROUP_BYTES = MAX_ID_BYTES - 32  # Leaves room for "@" and any float.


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


def times_of(events: Batch) -> NDArray[np.float64]:
    if events.time is None:
        raise ReportError(
            "incidents are cut by time, and these events have none; --time names the column that holds it"
        )
    return events.time


def cut(events: Batch, rule: IncidentRule) -> Batch:
    """The events of a finished log as reports, row for row. The order of the rows does not matter.

    >>> from netcover.core._batch import as_batch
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
