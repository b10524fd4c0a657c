"""Settling by the clock: an engine is reviewed when its reports pause, and no report waits for that."""

import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress

from ..core import Engine, Update
from ..core._engine import driver_of

# Reports have paused when none has come for as long as the last review took, within these bounds.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
# While they do not pause, reviews rest so many times as long as they take. A fit is the network itself, and
# so is worth more of the processor than a verdict alone.
_REST_AFTER_FIT, _REST_AFTER_VERDICT = 3, 30
_SHORTEST_REST, _LONGEST_REST = 1.0, 60.0


class Settler:
    """Its methods are called in turn with the engine's. Another thread calls `wake` when a review ends."""

    def __init__(self, wake: Callable[[], object]) -> None:
        self._wake = wake
        self._seq = -1
        self._heard = self._begun = self._ended = time.monotonic()
        self._took, self._rest = 0.0, _SHORTEST_REST
        self._error: Exception | None = None  # That of the last review.
        self._waiting: dict[Future[None], float] = {}  # With the changes that each needs a review to see.

    def ask(self, engine: Engine, slack: float, done: Future[None]) -> None:
        """Review without waiting for a pause, unless no more than this share of the reports is new.

        If the review fails, `done` has its error. While reviews fail, only a call without slack makes one.
        """
        driver = driver_of(engine)
        if driver.has_seen(changes := driver.enough(engine.seq, slack)):
            release(done)
        elif self._error and slack:
            release(done, self._error)
        else:
            self._waiting[done] = changes

    def poll(self, engine: Engine) -> Update | Exception | None:
        """Begin a review if the time has come, or return the update or the error of one that has ended."""
        driver, now, outcome = driver_of(engine), time.monotonic(), None
        if engine.seq != self._seq:
            self._seq, self._heard = engine.seq, now
        if driver.running is not None:
            if not driver.running.done():
                return None
            outcome = driver.finish(engine.seq)
            self._took, self._ended = now - self._begun, now
            self._error = outcome if isinstance(outcome, Exception) else None
            rest = self._took * (_REST_AFTER_FIT if driver.fitted else _REST_AFTER_VERDICT)
            least = 2 * self._rest if self._error else _SHORTEST_REST  # The same reports may fail for good.
            self._rest = min(max(rest, least), _LONGEST_REST)
            if self._error:
                self.fail(self._error)
        stale = driver.is_stale(engine.seq)
        for done, changes in list(self._waiting.items()):
            if not stale or driver.has_seen(changes):
                del self._waiting[done]
                release(done)
        paused = now - self._heard >= min(max(self._took, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        if stale and (self._waiting or now - self._ended >= self._rest or (paused and not self._error)):
            self._begun = now
            driver.begin(engine.seq).add_done_callback(lambda _: self._wake())
        return outcome

    def fail(self, error: Exception) -> None:
        """Give this error to all who wait."""
        while self._waiting:
            release(self._waiting.popitem()[0], error)


def release(future: Future[None], error: BaseException | None = None) -> None:
    with suppress(InvalidStateError):  # Whoever waited has given up.
        future.set_result(None) if error is None else future.set_exception(error)
