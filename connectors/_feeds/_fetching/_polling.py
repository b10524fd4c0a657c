"""Polling feeds: all of them once, or for good in rounds that all share.

A feed that fails is polled less often, and none before its server allows.
"""

import asyncio
import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._markers._post import Post
from ._client import Bookmark, Client
from ._entries import Entry, FeedError
from ._parser import Parser
from ._seen import Seen, new_posts, remark_on
from ._subscriptions import Feed, nodes_by_site

_MAX_BACK_OFF = 86400


class Polled(NamedTuple):
    """`entries` is None if the feed has not changed. `at` is when the answer came."""

    entries: list[Entry] | None
    bookmark: Bookmark
    at: float


class Poller:
    """Fetches and parses. Use it with `async with`, on one event loop."""

    def __init__(self, timeout: float) -> None:
        self._client = Client(timeout)
        # A short time-out is meant for servers, not for a parser that starts on a busy machine.
        self._parser = Parser(max(timeout, 60))

    async def __aenter__(self) -> "Poller":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._parser.close()
        await self._client.close()

    async def read(self, feed: Feed, bookmark: Bookmark) -> Polled | FeedError:
        try:
            document, bookmark = await self._client.fetch(feed.url, bookmark)
            at = time.time()
            return Polled(None if document is None else await self._parser.entries(document), bookmark, at)
        except FeedError as error:
            return error
        except Exception as error:  # Whatever a server makes a library do, the other feeds go on.
            return FeedError("unreadable", f"the poll failed with {error!r:.200}")


def poll_once(feeds: Sequence[Feed], timeout: float, tell: Callable[[str], None]) -> list[list[Post]]:
    """The posts of each feed that could be read. `tell` gets a line for each feed with a fault."""
    started = time.time()  # One time for all undated entries, so that the order of answers makes no edge.
    members = nodes_by_site(feeds)

    async def poll(poller: Poller, feed: Feed) -> list[Post] | None:
        answer = await poller.read(feed, Bookmark())
        if isinstance(answer, FeedError):
            return tell(f"{feed.node}: {answer}")
        entries = answer.entries or []
        if remark := remark_on(entries) if entries else "the feed has no entries":
            tell(f"{feed.node}: {remark}")
        return new_posts(feed.node, entries, Seen(), members, first_seen=started, now=answer.at).posts

    async def poll_all() -> list[list[Post] | None]:
        async with Poller(timeout) as poller:
            return await asyncio.gather(*(poll(poller, feed) for feed in feeds))

    return [posts for posts in asyncio.run(poll_all()) if posts is not None]


class Due(NamedTuple):
    """A feed, and where its polling takes up: `not_before` is in seconds since 1970."""

    feed: Feed
    bookmark: Bookmark
    not_before: float


class PollResult(NamedTuple):
    """One poll. `round` is when its round began. The feed rests until `release` is called."""

    feed: Feed
    answer: Polled | FeedError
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
            async with Poller(timeout) as poller, asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._follow(poller, due)) for due in feeds]
                await self._stopping.wait()
                for task in tasks:
                    task.cancel()

        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(follow_all())

    async def _follow(self, poller: Poller, due: Due) -> None:
        feed, bookmark, failures = due.feed, due.bookmark, 0
        released = asyncio.Event()
        wait = due.not_before - time.time()
        number = self._round_after(wait) if wait > 0 else 0
        while True:
            await asyncio.sleep(self._start + number * self._interval - self._loop.time())
            began = self._stamp(number)
            self.under_way += 1
            answer = await poller.read(feed, bookmark)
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
