"""Reads every firing alert from Alertmanager's API, and silences those that a storm's page speaks for.

A webhook would miss the alerts that are muted, and those that fire again between two flushes. An inhibition
can compare only a fixed list of labels, whereas a silence names all the labels of one alert.
"""

import re
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import httpx
import msgspec

from ...core._reports import ReportError
from ...stream import _log
from ...stream._alerts._alert import OWN_LABEL, OWN_VALUE, PAGE_LABEL, Event
from ...stream._alerts._observer import AlertObserver
from ...stream._alerts._paging import Alarm, Timing
from ...stream._contracts import Source
from ...stream._loop import Loop
from .._http._outgoing import failure
from ._posting import api_url, client_for
from ._webhook import SOURCE, AlertmanagerRoute, start_of
from ._wire import moment

# To spare Alertmanager, a listing is followed by a rest of so many times its length, counted up to a limit.
_REST, _LONGEST_LISTING = 4, 0.5
_AFTER_FAILURE, _CONFIGURATION_EVERY = 1.0, 60.0
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365 * 86400}


class _Status(msgspec.Struct, rename="camel"):
    silenced_by: list[str] | None = None
    inhibited_by: list[str] | None = None


class _Receiver(msgspec.Struct):
    name: str


class _Listed(msgspec.Struct, rename="camel"):
    fingerprint: str
    starts_at: str
    labels: dict[str, str]
    receivers: list[_Receiver]
    status: _Status
    annotations: dict[str, str] | None = None

    def is_muted(self, ours: str | None = None) -> bool:
        status = self.status
        return bool(status.inhibited_by or set(status.silenced_by or ()) - {ours})

    def reach(self, routed_by: Iterable[str]) -> frozenset[str]:
        """Its receivers. Where their names do not say enough, the labels that choose a route count too."""
        choices = (f"{name}={self.labels.get(name, '')}" for name in routed_by)
        return frozenset((*(receiver.name for receiver in self.receivers), *choices))


@dataclass
class _Silence:
    id: str
    labels: Mapping[str, str]
    starts: str  # As Alertmanager has it. With another, a renewal would make a new silence.
    renewed: float


class AlertmanagerWatch(Source):
    """Asks one member of the cluster, and the next if that fails. Without an `observer` it hides nothing.

    It is a source for the sake of the thread. Its events go through the webhook's route, so that an alert
    that comes both ways counts once. Its failures are not the service's, which stays ready.
    """

    name = SOURCE
    # A silence lapses after this many seconds unless it is renewed, so a dead netcover hides nothing.
    lease = 15.0

    def __init__(
        self, urls: Sequence[httpx.URL], loop: Loop, route: AlertmanagerRoute, observer: AlertObserver | None
    ) -> None:
        self._urls, self._loop, self._route, self._observer = list(urls), loop, route, observer
        self._client: httpx.Client | None = None
        self._events: dict[str, Event | None] = {}  # Of the last listing; None if the labels name none.
        self._silences: dict[str, _Silence] = {}  # By the alarm's id.
        self._timing, self._configuration_due = Timing(), 0.0
        self._routed_by: set[str] = set()
        self._due, self._failing = 0.0, False

    def poll(self, timeout: float) -> None:
        time.sleep(timeout)
        if time.monotonic() < self._due or self._loop.stopping:
            return
        try:
            self._round()
        except (OSError, ValueError) as error:
            if not self._failing and not self._loop.stopping:
                text = f"cannot follow Alertmanager, so no alert is hidden: {_log.describe(error)}"
                _log.warning("alertmanager_unread", text)
            self.close()
            self._urls.append(self._urls.pop(0))
            self._due, self._failing = time.monotonic() + _AFTER_FAILURE, True
        else:
            if self._failing:
                _log.info("alertmanager_read", "Alertmanager is followed again")
            self._failing = False

    def close(self) -> None:
        with suppress(OSError):  # The rest lapse.
            self._expire(list(self._silences))
        self._silences.clear()
        self._count()
        client, self._client = self._client, None
        if client:
            client.close()

    def _round(self) -> None:
        began = time.monotonic()
        listed = msgspec.json.decode(self._call("GET", "alerts").content, type=list[_Listed])
        self._due = began + (1 + _REST) * min(time.monotonic() - began, _LONGEST_LISTING)
        theirs = {f"{one.fingerprint} {one.starts_at}": one for one in listed if not _is_ours(one)}
        self._hear(theirs)
        if (observer := self._observer) is None:
            return
        if began >= self._configuration_due:
            configuration = self._call("GET", "status").json()["config"]["original"]
            routes = "".join(re.findall(r"^route:\n(?: .*\n)*", configuration, re.M))
            self._timing, self._routed_by = timing_of(routes), labels_that_time(routes)
            self._configuration_due = began + _CONFIGURATION_EVERY
        alarms = [self._alarm(id, one, event) for id, one in theirs.items() if (event := self._events[id])]
        reach = {
            int(number): frozenset[str]() if one.is_muted() else one.reach(self._routed_by)
            for one in listed
            if _is_ours(one) and (number := one.labels.get(PAGE_LABEL, "")).isdecimal()
        }
        hidden = self._loop.read(
            lambda engine: observer.to_hide(engine, alarms, reach, self._timing)
        ).result()
        if self._loop.problems():
            hidden = set()
        self._expire([id for id in self._silences if id not in hidden])
        # A silence also matches an alert with further labels, unless it says that those must be absent.
        absent = dict.fromkeys((name for one in listed for name in one.labels), "") if hidden else {}
        for id in hidden:
            self._silence(id, absent | theirs[id].labels)
        self._count()

    def _hear(self, theirs: Mapping[str, _Listed]) -> None:
        new = {id: one for id, one in theirs.items() if id not in self._events}
        events = {id: self._event(one) if id in new else self._events[id] for id, one in theirs.items()}
        if new:
            self._route.remember(event for id in new if (event := events[id]))
            alerts = [{"status": "firing", "labels": a.labels, "startsAt": a.starts_at} for a in new.values()]
            self._route.take(msgspec.json.encode({"alerts": alerts}))
        self._events = events

    def _event(self, listed: _Listed) -> Event | None:
        try:
            return self._route.labels.event(listed.labels, start_of(listed.starts_at))
        except ReportError:  # The route logs why.
            return None

    def _alarm(self, id: str, listed: _Listed, event: Event) -> Alarm:
        ours = silence.id if (silence := self._silences.get(id)) else None
        hidden, notes = ours in (listed.status.silenced_by or ()), listed.annotations or {}
        reach = listed.reach(self._routed_by)
        return Alarm(id, event, listed.labels, notes, reach, listed.is_muted(ours), hidden)

    def _silence(self, id: str, labels: Mapping[str, str]) -> None:
        now, old = time.time(), self._silences.get(id)
        if old and labels.keys() <= old.labels.keys():
            if now - old.renewed < self.lease / 3:
                return
            labels = old.labels
        body = {
            "matchers": [{"name": name, "value": value, "isRegex": False} for name, value in labels.items()],
            "startsAt": old.starts if old else moment(now - self.lease),
            "endsAt": moment(now + self.lease),
            "createdBy": OWN_VALUE,
            "comment": "Another alert of the same storm pages for this one.",
        }
        given = self._call("POST", "silences", body | ({"id": old.id} if old else {})).json()["silenceID"]
        self._silences[id] = silence = _Silence(given, labels, old.starts if old else "", now)
        if old is None or old.id != given:
            silence.starts = self._call("GET", f"silence/{given}").json()["startsAt"]

    def _expire(self, ids: Iterable[str]) -> None:
        for id in ids:
            self._call("DELETE", f"silence/{self._silences.pop(id).id}")

    def _count(self) -> None:
        if self._observer:
            self._observer.metrics.hidden.set(len(self._silences))

    def _call(self, method: str, path: str, body: Any = None) -> httpx.Response:
        """The URL may hold a secret anywhere, so no message names more of it than the host and port."""
        url = self._urls[0]
        self._client = self._client or client_for(url)
        try:
            response = self._client.request(method, api_url(url, path), json=body)
        except httpx.HTTPError as error:
            raise OSError(f"{url.netloc.decode()}: {failure(error)}") from None
        if not response.is_success:
            raise OSError(f"{url.netloc.decode()} answered {response.status_code} to {method} /api/v2/{path}")
        return response


def _is_ours(listed: _Listed) -> bool:
    return listed.labels.get(OWN_LABEL) == OWN_VALUE


def labels_that_time(routes: str) -> set[str]:
    """If a route is open only at certain times, every label that any route looks at; otherwise none.

    The API names an alert's receivers and not its routes, so it would pass a closed route for an open one.
    The keys of the configuration come along, and do no harm.

    >>> sorted(labels_that_time('match: {site: a}, matchers: [team!~"b"], mute_time_intervals: [night]'))
    ['match', 'matchers', 'mute_time_intervals', 'site', 'team']
    """
    return set(re.findall(r'([\w.]+)"?(?:[=!]=?~?"|:)', routes)) if "_time_intervals:" in routes else set()


def timing_of(routes: str) -> Timing:
    """From the routes as Alertmanager prints them, where the top route's keys are indented by two.

    >>> timing_of("route:\\n  routes:\\n  - group_wait: 1m30s\\n  group_wait: 500ms\\n")
    Timing(wait=0.5, longest=390.0)
    """

    def durations(key: str, default: float) -> list[float]:
        """That of the top route, and then those of the routes below it."""
        found = [
            (indent, sum(int(count) * _SECONDS[unit] for count, unit in re.findall(r"(\d+)(ms|\w)", text)))
            for indent, text in re.findall(rf"^([ -]+){key}: ((?:\d+(?:ms|[smhdwy]))+)$", routes, re.M)
        ]
        return [dict(found).get("  ", default), *(seconds for _, seconds in found)]

    waits = durations("group_wait", 30.0)
    return Timing(waits[0], max(waits) + max(durations("group_interval", 300.0)))
