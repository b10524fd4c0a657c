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


class Entry(msgspec.Struct):
    """One post. It has been met before if any of its `keys` has. Its links are canonical."""

    keys: list[str]
    time: float | None
    own: str | None
    links: list[str]
    phrases: list[str]
    hashtags: list[str]


def digest(*parts: str) -> str:
    """A short stand-in for text that is only ever compared. Stores hold these, so it may not change."""
    return blake2b("\0".join(parts).encode(errors="replace"), digest_size=8).hexdigest()
