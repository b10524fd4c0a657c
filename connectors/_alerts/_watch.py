"""Reads every firing alert from Alertmanager's API, and silences those that a storm's page speaks for.

A webhook would miss the alerts that are muted, and those that fire again between two flushes. An inhibition
can compare only a fixed list of labels, whereas a silence names all the labels of one alert.
"""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import httpx
import msgspec

from ...core._reports import ReportError
from ...stream import _log
from ...stream._alerts._alert import OWN_LABEL, OWN_VALUE, PAGE_LABEL, PAGE_LABELS, Event
from ...stream._alerts._observer import AlertObserver
from ...stream._alerts._paging import FiringAlarm
from ...stream._contracts import Source
from ...stream._loop import Loop
from .._http._outgoing import failure
from ._posting import api_url, client_for
from ._routing import Routing
from ._webhook import SOURCE, AlertmanagerRoute, start_of
from ._wire import moment

# To spare Alertmanager, a listing is followed by a rest of so many times its length, counted up to a limit.
_REST, _LONGEST_LISTING = 4, 0.5
_AFTER_FAILURE, _CONFIGURATION_EVERY = 1.0, 60.0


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
        self._routing: Routing | None = None
        self._reaches: dict[str, tuple[frozenset[str], float]] = {}  # By fingerprint, under that routing.
        self._due, self._configuration_due, self._failing = 0.0, 0.0, False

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
        self._routing = None  # It may come back with another configuration.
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
        if self._routing is None or began >= self._configuration_due:
            self._routing = Routing(self._call("GET", "status").json()["config"]["original"])
            self._configuration_due, self._reaches = began + _CONFIGURATION_EVERY, {}
        routing, hidden = self._routing, set[str]()
        if not self._loop.problems():
            alarms = [
                self._alarm(id, one, event, routing)
                for id, one in theirs.items()
                if (event := self._events[id])
            ]
            reach = {
                int(number): frozenset[str]() if one.is_muted() else self._reach(one, routing)[0]
                for one in listed
                if _is_ours(one)
                and (number := one.labels.get(PAGE_LABEL, "")).isdecimal()
                and not _overreaches(one, theirs.values(), routing)
            }
            hidden = self._loop.read(
                lambda engine: observer.to_hide(engine, alarms, reach, routing.timing)
            ).result()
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

    def _alarm(self, id: str, listed: _Listed, event: Event, routing: Routing) -> FiringAlarm:
        ours = silence.id if (silence := self._silences.get(id)) else None
        hidden, notes = ours in (listed.status.silenced_by or ()), listed.annotations or {}
        reach, wait = self._reach(listed, routing)
        return FiringAlarm(id, event, listed.labels, notes, reach, listed.is_muted(ours), hidden, wait)

    def _reach(self, listed: _Listed, routing: Routing) -> tuple[frozenset[str], float]:
        """The receivers that Alertmanager names always count, so a misread route cannot leave one out."""
        if listed.fingerprint not in self._reaches:
            self._reaches[listed.fingerprint] = routing.of(listed.labels)
        reach, wait = self._reaches[listed.fingerprint]
        return reach | {receiver.name for receiver in listed.receivers}, wait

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


def _overreaches(page: _Listed, theirs: Collection[_Listed], routing: Routing) -> bool:
    """Whether a page inhibits an alert that would otherwise be sent. It then speaks for nothing, and so ends.

    An inhibit rule that does not name us takes the page for the alarm whose labels it has, so while that
    fires the page does no harm.
    """

    def copied(one: _Listed) -> dict[str, str]:
        return {name: value for name, value in one.labels.items() if name not in PAGE_LABELS}

    unsilenced = (one.status for one in theirs if not one.status.silenced_by)
    return any(page.fingerprint in (status.inhibited_by or ()) for status in unsilenced) and (
        routing.inhibits_for_us or copied(page) not in map(copied, theirs)
    )
