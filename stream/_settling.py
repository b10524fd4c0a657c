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
        self._took, self._failed = 0.0, False
        self._asked: list[Future[None]] = []  # They wait for the next review to begin,
        self._served: list[Future[None]] = []  # and these for the one that is running.

    def ask(self, engine: Engine, slack: float, done: Future[None]) -> None:
        """Review without waiting for a pause, unless no more than this share of the reports is new.

        If the review fails, `done` has its error.
        """
        (self._asked.append if driver_of(engine).is_stale(engine.seq, slack) else _end)(done)

    def poll(self, engine: Engine) -> Update | Exception | None:
        """Begin a review if the time has come, or return the update or the error of one that has ended."""
        driver, now = driver_of(engine), time.monotonic()
        if engine.seq != self._seq:
            self._seq, self._heard = engine.seq, now
        if driver.running is not None:
            if not driver.running.done():
                return None
            error = outcome if isinstance(outcome := driver.finish(engine.seq), Exception) else None
            self._took, self._ended, self._failed = now - self._begun, now, error is not None
            self._release(self._served, error)
            return outcome
        if not driver.is_stale(engine.seq):
            self._release(self._asked)
            self._release(self._served)
            return None
        rest = self._took * (_REST_AFTER_FIT if driver.fitted else _REST_AFTER_VERDICT)
        rested = now - self._ended >= min(max(rest, _SHORTEST_REST), _LONGEST_REST)
        paused = now - self._heard >= min(max(self._took, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        if rested or ((paused or self._asked) and not self._failed):
            self._begun, self._served, self._asked = now, self._served + self._asked, []
            driver.begin(engine.seq).add_done_callback(lambda _: self._wake())
        return None

    def close(self, error: Exception) -> None:
        self._release(self._asked, error)
        self._release(self._served, error)

    def _release(self, waiting: list[Future[None]], error: Exception | None = None) -> None:
        while waiting:
            _end(waiting.pop(), error)


def _end(future: Future[None], error: Exception | None = None) -> None:
    with suppress(InvalidStateError):  # Whoever waited has given up.
        future.set_result(None) if error is None else future.set_exception(error)
