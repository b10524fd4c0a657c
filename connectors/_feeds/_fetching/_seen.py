"""Which of a feed's entries are new, and which of their links are the feed's own boilerplate."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from .._markers._links import page_of
from .._markers._post import Post, digest
from ._entries import Entry

MAX_PAST_KEYS = 4000  # Of entries that have left the feed; an entry has up to four.
MAX_PHRASES = 5000  # From one poll of one feed, the newest first.
_RECENT = 20
_MIN_REPEATS = 3
_MAX_RECENT_LINKS = 50


class Seen(msgspec.Struct, frozen=True):
    """As stored: the keys of a feed's entries, and digests of the links of its latest. Newest first."""

    keys: tuple[str, ...] = ()
    links: tuple[tuple[str, ...], ...] = ()


class NewEntries(NamedTuple):
    """The new entries of a feed, the same as posts, and what has been seen with them."""

    entries: list[Entry]
    posts: list[Post]
    seen: Seen


def new_posts(
    node: str,
    entries: Sequence[Entry],
    seen: Seen,
    members: Mapping[str, str],
    *,
    first_seen: float,
    now: float,
) -> NewEntries:
    """The entries not yet `seen`. `members` gives the nodes of those sites that have one already.

    An entry with no date, or with one after `now`, gets `first_seen`.
    """

    def time_of(entry: Entry) -> float:
        return first_seen if entry.time is None or entry.time > now else entry.time

    known = set(seen.keys)
    entries = sorted(entries, key=time_of, reverse=True)
    new = [e for e in entries if known.isdisjoint(e.keys) and not _in_first_release(e, known, seen)]
    recent = (*(_traits(entry, _MAX_RECENT_LINKS) for entry in new[:_RECENT]), *seen.links)[:_RECENT]
    repeated = _in_most([_traits(entry) for entry in entries]) | _in_most(recent) if new else set()
    posts: list[Post] = []
    room = MAX_PHRASES
    for entry in new:
        post = replace(
            entry.post,
            node=members.get(entry.member, entry.member) if entry.member else node,
            time=time_of(entry),
            phrases=entry.post.phrases[:room],
        )
        if post.time != entry.time:
            post.earliest = 0
        elif entry.is_day:
            post.on_day(post.time, first_seen)
        room -= len(post.phrases)
        # A page that every entry cites is still the marker of its own entry. On a planet it is the news.
        post.own = post.own if post.own and digest("own", post.own) not in repeated else None
        footer = {page_of(link) for link in entry.written if digest(link) in repeated and not entry.member}
        post.links = [link for link in post.links if link not in footer]
        posts.append(post)
    present = dict.fromkeys(key for entry in entries for key in entry.keys)
    replaced = {entry.first_keys[0] for entry in entries if entry.first_keys}
    past = [key for key in seen.keys if key not in present and key not in replaced]
    # A long feed that is served short or empty for once must not be new when it is back.
    most = max(len(known), len(present) + MAX_PAST_KEYS)
    return NewEntries(new, posts, Seen((*present, *past)[:most], recent))


def remark_on(entries: Iterable[Entry]) -> str | None:
    """What a user should know about the dates of these entries."""
    faults = [entry.bad_date for entry in entries if entry.bad_date]
    if not faults:
        return None
    count = "1 entry has" if len(faults) == 1 else f"{len(faults):,} entries have"
    named = "; ".join(list(dict.fromkeys(faults))[:3])
    return f"{count} an unreadable date, for which the time of the poll is taken: {named}"


def _in_first_release(entry: Entry, known: set[str], seen: Seen) -> bool:
    """That release knew an entry by its id alone, but kept the latest addresses, which show a reuse."""
    if entry.first_keys is None or entry.first_keys[0] not in known:
        return False
    key, address = entry.first_keys
    was_recent = len(seen.links) < _RECENT or key in seen.keys[:_RECENT]
    return not (address and seen.links and was_recent) or any(address in traits for traits in seen.links)


def _traits(entry: Entry, most: int | None = None) -> tuple[str, ...]:
    """A footer has its links in one form, whereas a page that is in the news is cited in many."""
    traits = (*([digest("own", entry.post.own)] if entry.post.own else ()), *map(digest, entry.written))
    # Boilerplate stands at an entry's two ends.
    return traits if most is None or len(traits) <= most else traits[: most // 2] + traits[-most // 2 :]


def _in_most(entries: Sequence[Sequence[str]]) -> set[str]:
    counts = Counter(trait for traits in entries for trait in traits)
    return {trait for trait, count in counts.items() if count >= _MIN_REPEATS and 2 * count > len(entries)}
