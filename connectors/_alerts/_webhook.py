"""`POST /alertmanager`: one event for each alert, the first time that it is heard of."""

import asyncio
import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from prometheus_client import Counter
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ...core._reports import ReportError, check_time
from ...stream import _log
from ...stream._alerts._alert import OWN_LABEL, OWN_VALUE, Event
from ...stream._alerts._labels import EventLabels
from ...stream._contracts import Delivery, Rejection
from .._http._bodies import json_reply, read_body
from .._http._context import ServiceContext
from .._limits import MAX_REPORT_BYTES
from .._reading._json import TOO_DEEP, TOO_LONG, too_deep
from ._wire import fingerprint

REMEMBERED = 100_000
MAX_ALERTS = 200_000  # More than a body can hold of real ones. It bounds the memory that rejects can take.


class _Message(msgspec.Struct):
    alerts: list[msgspec.Raw]
    truncated: int = msgspec.field(default=0, name="truncatedAlerts")


class _Alert(msgspec.Struct, rename="camel"):
    status: str
    labels: dict[str, str]
    starts_at: str


_MESSAGE, _ALERT = msgspec.json.Decoder(_Message), msgspec.json.Decoder(_Alert)


class WebhookMessage(NamedTuple):
    """`places` has the index in the message of each record of the delivery; the others are `skipped`.

    `truncated` counts the alerts that Alertmanager left out of the message.
    """

    delivery: Delivery
    places: list[int]
    skipped: int
    truncated: int


class WebhookReader:
    """Knows the alerts heard most recently. `saved` is what the deliveries so far have committed."""

    def __init__(self, labels: EventLabels, saved: Mapping[str, int], remembered: int = REMEMBERED) -> None:
        self._labels, self._remembered = labels, remembered
        self._heard = OrderedDict(sorted(saved.items(), key=lambda item: item[1]))
        self._turn = max(saved.values(), default=0)

    def read(self, body: bytes) -> WebhookMessage:
        """Changes nothing until `committed`. `ValueError` if the body is no webhook message."""
        message = _message(body)
        records = message.alerts
        events, rejected, places = [], [], []
        heard: dict[str, int | None] = {}
        for index, record in enumerate(records):
            try:
                alert = _alert(record)
                if alert.labels.get(OWN_LABEL) == OWN_VALUE:
                    continue
                # A short alert can fire and resolve between two flushes, and so come only as resolved.
                starts = start_of(alert.starts_at)
                # Earlier releases rounded the time where this one cuts it, and stored keys are theirs too.
                key, rounded = (f"{fingerprint(alert.labels)} {at:.3f}" for at in (starts, starts + 0.001))
                if key not in heard and key not in self._heard and rounded not in self._heard:
                    events.append(self._labels.event(alert.labels, starts))
                    places.append(index)
                heard[key] = self._turn + 1
            except ReportError as error:
                rejected.append(Rejection(len(places), str(error)))
                places.append(index)
        delivery = Delivery(events, self._with_evictions(heard), rejected)
        return WebhookMessage(delivery, places, len(records) - len(places), message.truncated)

    def committed(self, delivery: Delivery) -> None:
        self._turn += 1
        for key, turn in delivery.state.items():
            self._heard.pop(key, None)
            if turn is not None:
                self._heard[key] = turn

    def _with_evictions(self, heard: dict[str, int | None]) -> dict[str, int | None]:
        excess = len(self._heard) + sum(key not in self._heard for key in heard) - self._remembered
        for key in self._heard:
            if excess <= 0:
                break
            if key not in heard:
                heard[key] = None
                excess -= 1
        return heard


def _message(body: bytes) -> _Message:
    if too_deep(body):
        raise ValueError(TOO_DEEP)
    try:
        message = _MESSAGE.decode(body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise ValueError(f"this is no message of Alertmanager's webhook: {error}") from None
    if len(message.alerts) > MAX_ALERTS:
        raise ValueError(f"the message has more than {MAX_ALERTS:,} alerts")
    return message


def _alert(record: Any) -> _Alert:
    if len(record) > MAX_REPORT_BYTES:
        raise ReportError(TOO_LONG)
    try:
        alert = _ALERT.decode(record)
    except ValueError as error:
        raise ReportError(f"this is no alert: {error}") from None
    if alert.status not in ("firing", "resolved"):
        raise ReportError(f"the status must be firing or resolved, not {alert.status[:40]!r}")
    return alert


def start_of(text: str) -> float:
    """Cut to milliseconds, which is all that Alertmanager's API tells of the time in its webhook."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ReportError(f"startsAt must be an RFC 3339 time, not {text[:40]!r}") from None
    if moment.year == 1:  # Go's zero time.
        raise ReportError("startsAt is not set")
    return check_time(moment.replace(microsecond=moment.microsecond // 1000 * 1000))


SOURCE = "alertmanager"


class AlertmanagerRoute:
    """One message at a time, so that two copies of an alert cannot both be the first.

    `events` are those of the latest alerts, whichever way they came.
    """

    def __init__(self, service: ServiceContext, labels: EventLabels) -> None:
        self._service, self.labels = service, labels
        self._reader: WebhookReader | None = None
        self.events: OrderedDict[Event, None] = OrderedDict()
        self._lock, self._turn = threading.RLock(), asyncio.Lock()  # Requests wait without taking a thread.
        self._truncated = Counter(
            "netcover_alertmanager_truncated_alerts_total",
            "Alerts that Alertmanager left out of its messages.",
            registry=service.loop.metrics.registry,
        )

    async def respond(self, request: Request) -> Response:
        body = await read_body(request)
        async with self._turn:
            return json_reply(await run_in_threadpool(self.take, body))

    def remember(self, events: Iterable[Event]) -> None:
        with self._lock:
            self.events.update(dict.fromkeys(events))
            while len(self.events) > REMEMBERED:
                self.events.popitem(last=False)

    def take(self, body: bytes) -> dict[str, Any]:
        """Commit the new alerts of a message, and return the reply to it."""
        loop = self._service.loop
        with self._lock:
            self._reader = self._reader or WebhookReader(self.labels, loop.state(SOURCE))
            try:
                delivery, places, skipped, truncated = self._reader.read(body)
            except ValueError as error:
                raise HTTPException(400, str(error)) from None
            self.remember(delivery.reports)
            receipt = loop.submit(SOURCE, delivery).result()
            self._reader.committed(delivery)
        loop.metrics.reports.labels(SOURCE, "skipped").inc(skipped)
        if truncated > 0:
            self._truncated.inc(truncated)
            _log.warning(
                "alerts_truncated",
                f"Alertmanager truncated a message, and {truncated:,} of its alerts are missing; "
                "set max_alerts to 0 in its webhook_configs",
                count=truncated,
            )
        rejected = [{"index": places[index], "reason": reason} for index, reason in receipt.rejected]
        return {"accepted": receipt.accepted, "skipped": skipped, "rejected": rejected, "seq": receipt.seq}
