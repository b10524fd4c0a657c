"""The threads that drive sources and sinks, and start them again when they fail."""

import threading
import time
from concurrent.futures import Future
from typing import Any, Protocol

from . import _log
from ._contracts import Delivery, Receipt, Sink, Source, Unavailable
from ._metrics import Metrics
from ._updates import Backlog, Reset
from ._validation import Validated

POLL_SECONDS = 0.25
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0


class Host(Protocol):
    """What a runner needs of the loop that starts it."""

    metrics: Metrics
    ended: threading.Event

    @property
    def stopping(self) -> bool: ...
    def state(self, name: str) -> dict[str, Any]: ...
    def validate(self, source: str, delivery: Delivery) -> Validated: ...
    def enqueue(self, validated: Validated) -> Future[Receipt]: ...
    def subscribe(self, backlog: Backlog) -> Future[None]: ...


class _Runner(threading.Thread):
    """Opens its part and works it. After a failure it closes it, pauses ever longer, and opens it again."""

    def __init__(self, part: Source | Sink, role: str, loop: Host) -> None:
        super().__init__(name=f"netcover-{role}-{part.name}", daemon=True)
        self._part = part
        self._role = role
        self._loop = loop
        self._finishing = threading.Event()
        self._failure: str | None = None
        self._opened = False
        self._pause = FIRST_PAUSE

    def finish(self) -> None:
        self._finishing.set()

    def problem(self) -> str | None:
        problem = self._part.problem() or self._failure or (None if self._opened else "connecting")
        return problem and f"{self._part.name}: {problem}"

    def run(self) -> None:
        while not self._over():
            try:
                self._work()
            except Exception as error:
                if not self._over():
                    self._failed(error)
            self._opened = False
            try:
                self._part.close()
            except Exception as error:
                self._failed(error)
            self._finishing.wait(self._pause)
            self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def _work(self) -> None:
        raise NotImplementedError

    def _over(self) -> bool:
        return self._finishing.is_set() or self._loop.stopping

    def _failed(self, error: Exception) -> None:
        failure, name = _log.describe(error), self._part.name
        if failure != self._failure:
            # These kinds are slips in a program, whose author needs the place.
            slip = isinstance(
                error, TypeError | LookupError | AttributeError | NameError | NotImplementedError
            )
            _log.error(f"{self._role}_failed", f"{name}: {failure}; trying again", error if slip else None)
        self._failure = failure

    def _worked(self) -> None:
        if self._failure:
            _log.info(f"{self._role}_recovered", f"{self._part.name} works again")
        self._failure, self._pause = None, FIRST_PAUSE


class SourceRunner(_Runner):
    """One delivery at a time, so none can be committed before an earlier one."""

    def __init__(self, source: Source, loop: Host) -> None:
        super().__init__(source, "source", loop)
        self._source = source
        loop.metrics.expect(source.name)

    def caught_up(self) -> bool:
        return self._opened and self._source.caught_up()

    def _work(self) -> None:
        self._source.open(self._loop.state(self._source.name))
        self._opened = True
        while not self._over():
            started = time.monotonic()
            if (delivery := self._source.poll(POLL_SECONDS)) is not None:
                self._deliver(delivery)
            elif time.monotonic() - started < 0.001:  # A source that does not wait must not spin.
                self._finishing.wait(0.01)
            self._worked()

    def _deliver(self, delivery: Delivery) -> None:
        validated = self._loop.validate(self._source.name, delivery)
        if validated.rejected:
            self._source.reject(delivery, validated.rejected)
        pause = FIRST_PAUSE
        while True:
            try:
                self._loop.enqueue(validated).result()
                break
            except Unavailable:
                if self._over() or self._finishing.wait(pause):
                    raise
                pause = min(2 * pause, LONGEST_PAUSE)
        self._source.committed(delivery)


class SinkRunner(_Runner):
    def __init__(self, sink: Sink, loop: Host) -> None:
        super().__init__(sink, "sink", loop)
        self._sink = sink
        self._arrival = threading.Event()
        self._latency = loop.metrics.latency.labels(sink.name)
        self._resets = loop.metrics.resets.labels(sink.name)
        self._backlog = Backlog(self._arrival.set)

    def finish(self) -> None:
        super().finish()
        self._arrival.set()

    def _work(self) -> None:
        self._sink.open()
        self._loop.subscribe(self._backlog).result()
        self._opened = True
        while True:
            # Read first: once the loop has ended, what is in the backlog is all there will be.
            last = self._finishing.is_set() or self._loop.ended.is_set()
            self._arrival.clear()
            self._send()
            if last:
                return
            if not self._loop.stopping and (self._backlog.stale or self._sink.wants_reset()):
                self._loop.subscribe(self._backlog).result()
            self._arrival.wait(POLL_SECONDS)

    def _send(self) -> None:
        if not (publications := self._backlog.take()):
            return
        for publication in publications:
            if isinstance(publication, Reset):
                self._resets.inc()
                self._sink.reset(publication.update)
            else:
                self._sink.publish(publication.update)
        self._sink.flush()
        now = time.monotonic()
        for publication in publications:
            for received in publication.received:
                self._latency.observe(now - received)
        self._worked()
