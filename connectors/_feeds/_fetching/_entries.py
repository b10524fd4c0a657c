"""What a poll of a feed gives: its entries, or the reason why not."""

from typing import Literal

import msgspec

from .._markers._post import Post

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
