"""Gets alerts to one receiver, on a thread of its own, so that the engine never waits for it."""

import contextlib
import random
import threading
from collections.abc import Mapping
from itertools import islice
from time import monotonic

from .. import _log
from ._alert import MARK, PAGE, Alert, Receiver, Refused
from ._metrics import AlertMetrics
from ._outbox import Key

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
_AT_ONCE = 64


class AlertSender:
    """Sends in the order of versions, and only the latest of each alert: all up to `delivered` is done."""

    def __init__(self, receiver: Receiver, delivered: int, metrics: AlertMetrics) -> None:
        self.name, self.identity = receiver.name, receiver.identity
        self.delivered = delivered
        self._receiver = receiver
        self._pending: dict[Key, Alert] = {}
        self._firing: dict[Key, Alert] = {}
        self._to_repeat: dict[Key, Alert] = {}
        self._repeat_at = monotonic()
        self._wake = threading.Condition()
        self._stopping = threading.Event()
        self._sent, self._failures = metrics.sent.labels(self.name), metrics.failures.labels(self.name)
        self._refused = metrics.dropped.labels("refused")
        metrics.pending.labels(self.name).set_function(lambda: len(self._pending))
        self._thread = threading.Thread(target=self._run, name=f"alerts to {self.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def take(self, changes: Mapping[Key, Alert | None]) -> None:
        """Queue alerts that are on disk, in the order of their versions. None withdraws one."""
        with self._wake:
            for key, alert in changes.items():
                for table in (self._pending, self._firing, self._to_repeat):
                    table.pop(key, None)
                if alert and alert.version > self.delivered:
                    self._pending[key] = alert
                if alert and alert.ends is None:
                    self._firing[key] = alert
            self._wake.notify()

    def stop(self) -> None:
        with self._wake:
            self._stopping.set()
            self._wake.notify()

    def join(self, deadline: float) -> None:
        """Wait for a delivery under way. One that takes longer is made again after the next start."""
        self._thread.join(max(0.0, deadline - monotonic()))

    def _run(self) -> None:
        pause = 0.0
        while not self._stopping.is_set():
            try:
                self._receiver.connect()
                if work := self._next():
                    self._deliver(*work)
            except Exception as error:
                self._failures.inc()
                if not pause:
                    text = f"cannot send alerts, and will keep trying: {_log.describe(error)}"
                    _log.warning("alert_receiver_down", text, receiver=self.name)
                self._close()
                pause = min(max(FIRST_PAUSE, 2 * pause), LONGEST_PAUSE)
                self._stopping.wait(pause * random.uniform(0.75, 1.0))
            else:
                if pause and work:
                    _log.info("alert_receiver_up", "alerts get through again", receiver=self.name)
                pause = 0.0
        self._close()

    def _next(self) -> tuple[dict[Key, Alert], dict[Key, Alert]] | None:
        """A queue and the alerts at its head, as soon as there are any; None when stopping."""
        repeat = self._receiver.repeat
        with self._wake:
            while not self._stopping.is_set():
                if repeat and not self._to_repeat and monotonic() >= self._repeat_at:
                    self._to_repeat = {k: a for k, a in self._firing.items() if k not in self._pending}
                    self._repeat_at = monotonic() + repeat
                # Repeats go first: there are few of them, and a stream of changes must not let them lapse.
                if queue := self._to_repeat or self._pending:
                    return queue, dict(islice(queue.items(), _AT_ONCE))
                self._wake.wait(self._repeat_at - monotonic() if repeat else None)
        return None

    def _deliver(self, queue: dict[Key, Alert], alerts: dict[Key, Alert]) -> None:
        news = queue is self._pending
        try:
            if wanted := [a for key, a in alerts.items() if self._is_wanted(key, a)]:
                self._receiver.send(wanted)
            self._sent.inc(len(wanted) if news else 0)
        except Refused as error:
            if len(alerts) > 1:  # Only the alerts that are at fault may be lost.
                for key, alert in alerts.items():
                    self._deliver(queue, {key: alert})
                return
            self._refused.inc()
            _log.error("alert_refused", f"an alert was refused and is dropped: {error}", receiver=self.name)
        with self._wake:
            for key, alert in alerts.items():
                if queue.get(key) is alert:
                    del queue[key]
                if news:
                    self.delivered = alert.version
        if not news:  # The pause counts from the end, or slow repeats would leave no time for news.
            self._repeat_at = monotonic() + (self._receiver.repeat or 0)

    def _is_wanted(self, key: Key, alert: Alert) -> bool:
        return not alert.paged if self._receiver.pages else key[0] not in (PAGE, MARK)

    def _close(self) -> None:
        with contextlib.suppress(Exception):
            self._receiver.close()
