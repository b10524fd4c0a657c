"""Incidents in the service, where what is known of them is committed with their reports."""

from collections.abc import Callable
from typing import Any

from ..core._batch import Batch
from ._contracts import Step
from ._incidents import IncidentRule
from ._live_incidents import LiveIncidents
from ._state import State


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
