"""One poll of a feed, from request to entries, and one poll of many."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ._client import Bookmark, Client
from ._entries import Entry, FeedError
from ._harvest import Kinds, Post, Report, Seen, new_posts, reports_of
from ._memes import Memes
from ._parser import Parser
from ._subscriptions import Feed


class Answer(NamedTuple):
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

    async def read(self, feed: Feed, bookmark: Bookmark) -> Answer | FeedError:
        try:
            document, bookmark = await self._client.fetch(feed.url, bookmark)
            at = time.time()
            return Answer(None if document is None else await self._parser.entries(document), bookmark, at)
        except FeedError as error:
            return error
        except Exception as error:  # Whatever a server makes a library do, the other feeds go on.
            return FeedError("unreadable", f"the poll failed with {error!r:.200}")


def poll_once(
    feeds: Sequence[Feed], kinds: Kinds, timeout: float, failed: Callable[[Feed, FeedError], None]
) -> tuple[list[Report], int]:
    """The reports of all the feeds, and how many feeds were read."""
    started = time.time()  # One time for all undated entries, so that the order of answers makes no edge.
    read: list[list[Post]] = []

    async def poll(reader: Poller, feed: Feed) -> None:
        answer = await reader.read(feed, Bookmark())
        if isinstance(answer, FeedError):
            failed(feed, answer)
        else:
            entries = answer.entries or []
            read.append(new_posts(feed.node, entries, Seen(), kinds, first_seen=started, now=answer.at)[0])

    async def poll_all() -> None:
        async with Poller(timeout) as reader:
            await asyncio.gather(*(poll(reader, feed) for feed in feeds))

    asyncio.run(poll_all())
    return reports_of([post for posts in read for post in posts], Memes(), started), len(read)
