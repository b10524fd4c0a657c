"""What Alertmanager's configuration says about whom an alert reaches, and how soon.

The API names an alert's receivers and not its routes. By that alone, a route that is closed at night would
pass for an open one, and a slow route for a prompt one.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import yaml

from ...stream._alerts._alert import OWN_VALUE
from ...stream._alerts._paging import Timing

# Pagers commonly choose people and urgency by these labels, out of Alertmanager's sight.
_PAGER_LABELS = ("team", "owner", "priority", "urgency")
# The settings of a receiver that say where a notification goes. A template in one may read any label.
_ADDRESSES = ("channel", "to", "to_user", "responders", "room_id", "topic_arn", "phone_number", "priority")
_DEFAULTS = {"group_wait": "30s", "group_interval": "5m"}
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365 * 86400}
_MATCHER = re.compile(r'"?(.+?)"?(=~|!~|!=|=)(".*")', re.S)


class _Route(NamedTuple):
    """Each matcher is a label, a pattern, and whether that must fit. `hours` names its time intervals."""

    matchers: list[tuple[str, re.Pattern[str], bool]]
    receiver: str
    hours: str
    wait: float
    interval: float
    goes_on: bool
    routes: list["_Route"]

    def all(self) -> Iterator["_Route"]:
        yield self
        for route in self.routes:
            yield from route.all()

    def taken_by(self, labels: Mapping[str, str]) -> list["_Route"]:
        if any(bool(fit.fullmatch(labels.get(name, ""))) != must for name, fit, must in self.matchers):
            return []
        taken: list[_Route] = []
        for route in self.routes:
            taken += (found := route.taken_by(labels))
            if found and not route.goes_on:
                break
        return taken or [self]


class Routing:
    """From the configuration as Alertmanager prints it. `ValueError` if that cannot be read."""

    def __init__(self, text: str) -> None:
        try:
            settings = yaml.load(text, yaml.BaseLoader)
            self._top = _route(settings["route"], _DEFAULTS)
        except (yaml.YAMLError, re.error, KeyError, TypeError) as error:
            raise ValueError(f"its routes cannot be read: {error}") from None
        routes = list(self._top.all())
        self._waits = {route.wait for route in routes}
        self._addressed_by = {one["name"]: _addressing_labels(one) for one in settings["receivers"]}
        self.timing = Timing(self._top.wait, max(route.wait + route.interval for route in routes))
        self.inhibits_for_us = OWN_VALUE in str(settings.get("inhibit_rules")).lower()

    def of(self, labels: Mapping[str, str]) -> tuple[frozenset[str], float]:
        """An alert's reach, and the time for which some receiver still lacks it.

        One reach holds another if it goes to the same people, at the same hours, and at least as soon.
        """
        routes = self._top.taken_by(labels)
        reach = {
            f"{route.receiver} {route.hours} within {wait}"
            for route in routes
            for wait in self._waits
            if wait >= route.wait
        }
        names = {*_PAGER_LABELS, *(name for route in routes for name in self._addressed_by[route.receiver])}
        reach |= {f"{name}={labels.get(name, '')}" for name in names}
        return frozenset(reach), max(route.wait for route in routes)


def _route(own: dict[str, Any], parent: Mapping[str, Any]) -> _Route:
    both = {**parent, **own}  # Only the receiver and the durations are inherited.
    matchers = [(name, "=", value) for name, value in own.get("match", {}).items()]
    matchers += [(name, "=~", value) for name, value in own.get("match_re", {}).items()]
    for text in own.get("matchers", ()):
        if not (parts := _MATCHER.fullmatch(text)):
            raise ValueError(f"its matcher {text} cannot be read")
        matchers.append((parts[1], parts[2], json.loads(parts[3], strict=False)))
    return _Route(
        [(name, re.compile(v if "~" in how else re.escape(v)), "!" not in how) for name, how, v in matchers],
        both["receiver"],
        f"{own.get('active_time_intervals')} {own.get('mute_time_intervals')}",
        _seconds(both["group_wait"]),
        _seconds(both["group_interval"]),
        own.get("continue") == "true",
        [_route(child, both) for child in own.get("routes", ())],
    )


def _seconds(duration: str) -> float:
    return sum(int(count) * _SECONDS[unit] for count, unit in re.findall(r"(\d+)(ms|\w)", duration))


def _addressing_labels(receiver: Mapping[str, Any]) -> list[str]:
    ways = [way for key, ways in receiver.items() if key.endswith("_configs") for way in ways]
    return re.findall(r"Labels\.(\w+)", str([way.get(key) for way in ways for key in _ADDRESSES]))
