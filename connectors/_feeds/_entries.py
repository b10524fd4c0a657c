"""What a poll of a feed gives: its entries, or the reason why not."""

from hashlib import blake2b
from typing import Literal

import msgspec

Fault = Literal[
    "timeout", "unreachable", "http_error", "throttled", "gone", "too_large", "bad_redirect", "unreadable"
]


class FeedError(Exception):
    """A poll failed. `wait` is how many seconds the server asked to be left alone for."""

    def __init__(self, fault: Fault, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.fault: Fault = fault
        self.wait = wait


class Document(msgspec.Struct):
    """A feed as it was served: `url` is where the redirects ended, and `charset` what the header said."""

    url: str
    body: bytes
    charset: str | None = None


class Post(msgspec.Struct, gc=False):
    """What a source published, from a feed or from an export. Its links are canonical.

    `own` is its address, and `authored` whether that is on the source's own site, unlike a link blog's.
    If `earliest` is set, the post came out between then and `time`. `lead` is the start of its text, and
    `row` its place in an export.
    """

    node: str
    time: float
    own: str | None = None
    links: list[str] = []
    phrases: list[str] = []
    hashtags: list[str] = []
    title: str = ""
    lead: str = ""
    earliest: float | None = None
    authored: bool = False
    row: int | None = None

    def on_day(self, start: float, now: float) -> None:
        """Only its day is known. So that this never puts it first, it counts from the end of that day."""
        end = start + 86399
        self.earliest, self.time = start, min(end, now) if start <= now else end


class Entry(msgspec.Struct):
    """A post as a feed shows it, before it has a node and a settled time. `time` is what its date says.

    It has been met before if any of its `keys` has. `first_keys` are its id and its address as the first
    release stored them. `is_day` says that its date has no time of day, and `bad_date` why it has no time.
    `written` are its links, only normalised, and `member` is the site that a planet took it from.
    """

    keys: list[str]
    first_keys: tuple[str, str] | None
    post: Post
    written: list[str]
    time: float | None
    is_day: bool = False
    bad_date: str | None = None
    member: str | None = None


def digest(*parts: str) -> str:
    """A short stand-in for text that is only ever compared. Stores hold these, so it may not change."""
    return blake2b("\0".join(parts).encode(errors="replace"), digest_size=8).hexdigest()
