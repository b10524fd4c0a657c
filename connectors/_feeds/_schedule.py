"""When each feed is polled: in rounds that all share, less often while it fails, never before it allows."""

import asyncio
import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ._client import Bookmark
from ._entries import FeedError
from ._polls import Answer, Poller
from ._subscriptions import Feed

_MAX_BACK_OFF = 86400


class Due(NamedTuple):
    """A feed, and where its polling takes up: `not_before` is in seconds since 1970."""

    feed: Feed
    bookmark: Bookmark
    not_before: float


class PollResult(NamedTuple):
    """One poll. `round` is when its round began. The feed rests until `release` is called."""

    feed: Feed
    answer: Answer | FeedError
    round: float
    pause: float
    release: Callable[[], object]


def pause_after(failures: int, interval: float, wait: float = 0) -> float:
    """Seconds until the next poll, after so many failures in a row and a server's request to `wait`.

    >>> [pause_after(failures, 900) for failures in (0, 1, 2, 3, 99)]
    [900, 1800, 3600, 7200, 86400]
    """
    return max(interval, wait, min(interval * 2 ** min(failures, 32), _MAX_BACK_OFF))


class Schedule:
    """Polls on a thread of its own, each feed at its own pace, and puts what happened in `outcomes`."""

    def __init__(self, feeds: Sequence[Due], interval: float, timeout: float) -> None:
        self.outcomes: queue.SimpleQueue[PollResult] = queue.SimpleQueue()
        self.under_way = 0  # Polls whose outcome is yet to come.
        self._interval = interval
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._start = self._loop.time()
        self._stamps: dict[int, float] = {}
        self._thread = threading.Thread(
            target=self._run, args=(feeds, timeout), name="netcover-feeds", daemon=True
        )
        self._thread.start()

    def running(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has ended already.
            self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(2)

    def _run(self, feeds: Sequence[Due], timeout: float) -> None:
        async def follow_all() -> None:
            async with Poller(timeout) as reader, asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._follow(reader, due)) for due in feeds]
                await self._stopping.wait()
                for task in tasks:
                    task.cancel()

        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(follow_all())

    async def _follow(self, reader: Poller, due: Due) -> None:
        feed, bookmark, failures = due.feed, due.bookmark, 0
        released = asyncio.Event()
        wait = due.not_before - time.time()
        number = self._round_after(wait) if wait > 0 else 0
        while True:
            await asyncio.sleep(self._start + number * self._interval - self._loop.time())
            began = self._stamp(number)
            self.under_way += 1
            answer = await reader.read(feed, bookmark)
            if isinstance(answer, FeedError):
                # The listed address has the last word, should the place it moved to fail.
                bookmark, failures, wait = (
                    Bookmark() if bookmark.moved else bookmark,
                    failures + 1,
                    answer.wait,
                )
            else:
                bookmark, failures, wait = answer.bookmark, 0, 0
            rounds = math.ceil(pause_after(failures, self._interval) / self._interval)
            number = max(number + rounds, self._round_after(wait))
            pause = self._start + number * self._interval - self._loop.time()
            released.clear()
            self.outcomes.put(
                PollResult(feed, answer, began, pause, lambda: self._loop.call_soon_threadsafe(released.set))
            )
            self.under_way -= 1
            del answer
            await released.wait()
            number = max(number, self._round_after(0) - 1)

    def _round_after(self, seconds: float) -> int:
        """The first round that begins no sooner than this many seconds from now."""
        return math.ceil((self._loop.time() + seconds - self._start) / self._interval)

    def _stamp(self, number: int) -> float:
        """One time for a whole round, so that among undated entries the order of answers makes no edge."""
        if number not in self._stamps:
            self._stamps = {number: time.time()}
        return self._stamps[number]
