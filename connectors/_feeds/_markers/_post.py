"""A post, whichever way it came."""

from hashlib import blake2b

import msgspec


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


def digest(*parts: str) -> str:
    """A short stand-in for text that is only ever compared. Stores hold these, so it may not change."""
    return blake2b("\0".join(parts).encode(errors="replace"), digest_size=8).hexdigest()
