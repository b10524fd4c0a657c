"""From entries to reports: which entries are new, and which of their links are a feed's own furniture."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from ._entries import Entry, digest
from ._memes import Memes

MAX_PAST_KEYS = 2000  # Of entries that have left the feed; an entry has two.
MAX_PHRASES = 5000  # From one poll of one feed, the newest first.
MAX_EFFORT = 5_000_000  # Pairs of words compared for one poll of one feed: some seconds' work.
_RECENT = 20
_MIN_REPEATS = 3
_MAX_RECENT_LINKS = 50

Report = tuple[str, str, float]


@dataclass(frozen=True)
class Kinds:
    """Which kinds of marker are made."""

    links: bool = True
    phrases: bool = True
    hashtags: bool = True


class Seen(msgspec.Struct, frozen=True):
    """As stored: the keys of a feed's entries, and digests of the links of its latest. Newest first."""

    keys: tuple[str, ...] = ()
    links: tuple[tuple[str, ...], ...] = ()


class Post(NamedTuple):
    """A new entry of a feed. Its phrases have yet to be matched; its other markers are final."""

    node: str
    time: float
    markers: list[str]
    phrases: list[str]


def new_posts(
    node: str, entries: Sequence[Entry], seen: Seen, kinds: Kinds, *, first_seen: float, now: float
) -> tuple[list[Post], Seen]:
    """The entries not yet `seen`, and what has been seen with them.

    An entry with no date, or with one after `now`, gets `first_seen`.
    """

    def time_of(entry: Entry) -> float:
        return first_seen if entry.time is None or entry.time > now else entry.time

    known = set(seen.keys)
    entries = sorted(entries, key=time_of, reverse=True)
    new = [entry for entry in entries if known.isdisjoint(entry.keys)]
    recent = (*(_traits(entry, _MAX_RECENT_LINKS) for entry in new[:_RECENT]), *seen.links)[:_RECENT]
    repeated = _in_most([_traits(entry) for entry in entries]) | _in_most(recent) if new else set()
    posts: list[Post] = []
    room = MAX_PHRASES if kinds.phrases else 0
    for entry in new:
        links = [link for link, trait in _links(entry) if trait not in repeated] if kinds.links else []
        phrases = entry.phrases[:room]
        room -= len(phrases)
        posts.append(Post(node, time_of(entry), links + (entry.hashtags if kinds.hashtags else []), phrases))
    present = dict.fromkeys(key for entry in entries for key in entry.keys)
    past = [key for key in seen.keys if key not in present]
    # A long feed that is served short or empty for once must not be new when it is back.
    most = max(len(known), len(present) + MAX_PAST_KEYS)
    return posts, Seen((*present, *past)[:most], recent)


def reports_of(posts: Sequence[Post], memes: Memes, now: float) -> list[Report]:
    """The reports of `posts` in time order, with only the earliest of a node for each marker."""
    named = _match(posts, memes, now)
    earliest: dict[tuple[str, str], float] = {}
    for post in sorted(posts, key=lambda post: (post.time, post.node)):
        for marker in (*post.markers, *map(named.__getitem__, post.phrases)):
            earliest.setdefault((marker, post.node), post.time)
    return [(marker, node, time) for (marker, node), time in earliest.items()]


def _match(posts: Sequence[Post], memes: Memes, now: float) -> dict[str, str]:
    """The marker of each phrase. A feed that has used up its share of the work gets only exact matches."""
    quoter = {phrase: post.node for post in sorted(posts) for phrase in post.phrases}
    spent: Counter[str] = Counter()
    named: dict[str, str] = {}
    # The longest first, so that the parts of a quote find the whole, whichever feed was read first.
    for phrase in sorted(quoter, key=lambda phrase: (-phrase.count(" "), phrase)):
        before = memes.effort
        named[phrase] = memes.marker(phrase, now, exactly=spent[quoter[phrase]] > MAX_EFFORT)
        spent[quoter[phrase]] += memes.effort - before
    return named


def _links(entry: Entry) -> Iterable[tuple[str, str]]:
    """Each link with its trait. A page that every entry cites is still the marker of its own entry."""
    if entry.own:
        yield entry.own, digest("own", entry.own)
    for link in entry.links:
        yield link, digest(link)


def _traits(entry: Entry, most: int | None = None) -> tuple[str, ...]:
    traits = tuple(trait for _, trait in _links(entry))
    # Furniture stands at an entry's two ends.
    return traits if most is None or len(traits) <= most else traits[: most // 2] + traits[-most // 2 :]


def _in_most(entries: Sequence[Sequence[str]]) -> set[str]:
    counts = Counter(trait for traits in entries for trait in traits)
    return {trait for trait, count in counts.items() if count >= _MIN_REPEATS and 2 * count > len(entries)}
