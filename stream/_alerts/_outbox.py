"""The latest version of each alert, kept in the store until every receiver has it."""

import json
from collections import OrderedDict
from collections.abc import Iterator, Mapping

import msgspec
from msgspec.structs import replace

from .._contracts import State
from ._alert import OWN_LABEL, OWN_VALUE, PAGE, Alert
from ._metrics import AlertMetrics

MAX_FIRING = 1000  # Of each name: a storm must not bury the receivers or fill the store.
MAX_RESOLVED = 10_000

Key = tuple[str, ...]  # The alert's name, then what it is about.
_PREFIX = "alert "


class Outbox:
    """Used on the engine's thread only. `changed` collects the alerts to pass on, None for those to drop."""

    def __init__(self, state: State, labels: Mapping[str, str], metrics: AlertMetrics, version: int) -> None:
        self._state, self._labels, self._metrics = state, labels, metrics
        saved = {
            tuple(json.loads(name.removeprefix(_PREFIX))): msgspec.convert(value, Alert)
            for name, value in state.items()
            if name.startswith(_PREFIX)
        }
        self._firing: dict[str, dict[Key, Alert]] = {}
        self._resolved: OrderedDict[Key, Alert] = OrderedDict()
        self.changed: dict[Key, Alert | None] = {}
        self.version = version
        for key, alert in sorted(saved.items(), key=lambda item: item[1].version):
            self._file(key, alert)
            self.version = max(self.version, alert.version)

    def firing(self, name: str) -> Iterator[tuple[Key, Alert]]:
        """The alerts of this name that fire; they may be resolved along the way."""
        return iter(list(self._firing.get(name, {}).items()))

    def get(self, key: Key) -> Alert | None:
        return self._firing.get(key[0], {}).get(key) or self._resolved.get(key)

    def fire(
        self, key: Key, labels: dict[str, str], annotations: dict[str, str], now: float, paged: bool = False
    ) -> bool:
        """Raise the alert, or revise its annotations. False if too many of its name fire already."""
        firing = self._firing.setdefault(key[0], {})
        if alert := firing.get(key):
            self._record(key, replace(alert, annotations=annotations, paged=alert.paged and paged))
        elif len(firing) < MAX_FIRING:
            added = {} if key[0] == PAGE else self._labels  # A page must be routed as its alarms are.
            labels = {"alertname": key[0], **labels, **added, OWN_LABEL: OWN_VALUE}
            self._record(key, Alert(labels, annotations, now, None, 0, paged))
        else:
            self.count_storm()
            return False
        return True

    def count_storm(self) -> None:
        """An alert was passed over because too many came at once."""
        self._metrics.dropped.labels("storm").inc()

    def resolve(self, key: Key, now: float) -> None:
        """End the alert, if it fires."""
        if alert := self._firing.get(key[0], {}).get(key):
            self._record(key, replace(alert, ends=max(now, alert.starts)))

    def prune(self, delivered: int, ended_before: float) -> None:
        """Drop resolved alerts that are old enough and up to version `delivered`, or too many."""
        while self._resolved:
            key, alert = next(iter(self._resolved.items()))
            done = alert.version <= delivered and (alert.ends or 0) < ended_before
            if not done and len(self._resolved) <= MAX_RESOLVED:
                return
            if alert.version > delivered:
                self._metrics.dropped.labels("backlog").inc()
            del self._resolved[key], self._state[_PREFIX + json.dumps(key)]
            self.changed[key] = None

    def _record(self, key: Key, alert: Alert) -> None:
        self.version += 1
        alert = replace(alert, version=self.version)
        self._state[_PREFIX + json.dumps(key)] = msgspec.to_builtins(alert)
        self._file(key, alert)

    def _file(self, key: Key, alert: Alert) -> None:
        # Taking the key out first keeps `_resolved` and `changed` in the order of their versions.
        firing = self._firing.setdefault(key[0], {})
        for table in (firing, self._resolved, self.changed):
            table.pop(key, None)
        (firing if alert.ends is None else self._resolved)[key] = self.changed[key] = alert
        self._metrics.firing.labels(key[0]).set(len(firing))
