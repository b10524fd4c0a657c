"""From posts to reports: the one way that feeds, files and requests all take, and what it remembers."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import msgspec

from ._citations import MAX_PAGES, Mention, in_order
from ._headlines import MAX_REPEATS, Boilerplate, Repeat
from ._post import Post, digest
from ._quotes import Meme, Memes
from ._recent import Recent
from ._stories import PREFIX, Stories, Story, Totals

if TYPE_CHECKING:
    from ....stream._loop import Loop
    from ._embeddings import Embedder

MAX_EFFORT = 5_000_000  # Pairs of words compared for one source in one call: some seconds' work.
MAX_TOLD = 50_000  # Posts that get the same story if they come again.
OWNER = "feeds"  # Whose state in the store this is, whichever way the posts came.

_SINGULAR = {"links": "link", "phrases": "phrase", "hashtags": "hashtag", "stories": "story"}

Report = tuple[str, str, float]


@dataclass(frozen=True)
class Kinds:
    """Which kinds of marker are made. `embeddings` names the model that helps to find stories."""

    links: bool = True
    phrases: bool = True
    hashtags: bool = True
    stories: bool = True
    embeddings: str | None = None

    def __post_init__(self) -> None:
        if not (self.links or self.phrases or self.hashtags or self.stories):
            raise ValueError("links, phrases, hashtags and stories, all turned off, leave no markers")
        if self.embeddings is not None and not self.stories:
            raise ValueError("embeddings serve only to find stories, which are turned off")

    def embedder(self) -> "Embedder | None":
        """The model, loaded once for the process."""
        if self.embeddings is None:
            return None
        from ._embeddings import load_embedder

        return load_embedder(self.embeddings)


def kind_of(marker: str) -> str:
    """The name of the field of `Kinds` that makes this marker."""
    return (
        "stories" if marker.startswith(PREFIX) else {'"': "phrases", "#": "hashtags"}.get(marker[0], "links")
    )


class MemeTracker:
    """Gives posts their markers. It resumes from `state`, which is the sum of all earlier `changes`."""

    def __init__(self, kinds: Kinds, state: Mapping[str, Any] | None = None) -> None:
        state = state or {}
        self.kinds = kinds
        self.memes = Memes(stored(state, "meme:", Meme))
        self._mentions = Recent(MAX_PAGES, stored(state, "page:", tuple[int, Mention]))
        self._repeats = Recent(MAX_REPEATS, stored(state, "repeat:", tuple[int, Repeat]))
        self._boilerplate = Boilerplate(self._repeats)
        self._told = Recent(MAX_TOLD, stored(state, "told:", tuple[int, str]))
        self._tally = state.get("tally")
        self.stories = Stories(
            stored(state, "story:", Story),
            stored(state, "word:", float),
            msgspec.convert(self._tally or {}, Totals),
            kinds.embedder(),
        )

    def preview(self, posts: Sequence[Post]) -> None:
        """Learn the boilerplate of posts that a feed shows together, so that even the first loses it."""
        for post in sorted(posts, key=lambda post: post.time) if self.kinds.stories else ():
            self._boilerplate.headline(post.node, post.time, post.title, post.lead)

    def settled(self, posts: Sequence[Post]) -> list[Post]:
        """The posts in time order, each after those that it cites, also among the posts taken before."""
        return in_order(posts, self._mentions)

    def reports(self, posts: Sequence[Post], now: float) -> list[Report]:
        """A report for each marker of each of these settled posts."""
        kinds, reports = self.kinds, []
        quotes = self._quotes(posts, now) if kinds.phrases else {}
        self.memes.forget_old(now)
        for post in posts:
            markers = [post.own, *post.links] if kinds.links else []
            markers += post.hashtags if kinds.hashtags else ()
            markers += dict.fromkeys(map(quotes.get, post.phrases)) if post.phrases else ()
            if kinds.stories and (post.title or post.lead):
                markers.append(self._story(post, now))
            reports += [(marker, post.node, post.time) for marker in markers if marker]
        return reports

    def changes(self) -> dict[str, Any]:
        """What to commit with the reports since the last call: JSON values, and None for what is gone."""
        changes = {
            prefix + key: msgspec.to_builtins(known.get(key))
            for prefix, known, changed in self._tables()
            for key in changed
        }
        self.drop_changes()
        tally = msgspec.to_builtins(self.stories.tally)
        if tally != (self._tally or {}):
            changes["tally"] = self._tally = tally
        return changes

    def drop_changes(self) -> None:
        for _, _, changed in self._tables():
            changed.clear()

    def _story(self, post: Post, now: float) -> str:
        """Empty if it has none. A source's same words on the same day keep their story, and count once."""
        key = digest(post.node, repr(post.time // 86400), post.title, post.lead)
        if (marker := self._told.get(key)) is None:
            headline = self._boilerplate.headline(post.node, post.time, post.title, post.lead)
            marker = self.stories.marker(post.node, post.time, headline, now) if headline else ""
            self._told.put(key, marker)
        return marker

    def _tables(self) -> list[tuple[str, Mapping[str, Any], set[str]]]:
        return [
            ("meme:", self.memes.known, self.memes.changed),
            ("page:", self._mentions.known, self._mentions.changed),
            ("repeat:", self._repeats.known, self._repeats.changed),
            ("told:", self._told.known, self._told.changed),
            ("story:", self.stories.known, self.stories.changed),
            ("word:", self.stories.uses, self.stories.changed_uses),
        ]

    def _quotes(self, posts: Sequence[Post], now: float) -> dict[str, str]:
        """The marker of each phrase. A source that has used up its share of work gets exact matches only."""
        quoter = {phrase: post.node for post in posts for phrase in post.phrases}
        spent: Counter[str] = Counter()
        named: dict[str, str] = {}
        # The longest first, so that the parts of a quote find the whole, whichever feed was read first.
        for phrase in sorted(quoter, key=lambda phrase: (-phrase.count(" "), phrase)):
            before = self.memes.effort
            named[phrase] = self.memes.marker(phrase, now, exactly=spent[quoter[phrase]] > MAX_EFFORT)
            spent[quoter[phrase]] += self.memes.effort - before
        return named


def reports_of_feeds(tracker: MemeTracker, posts: Sequence[Post], now: float) -> list[Report]:
    """The reports of a round of polls, with only the earliest of a node for each marker."""
    tracker.preview(posts)
    earliest: dict[tuple[str, str], float] = {}
    for marker, node, at in tracker.reports(tracker.settled(posts), now):
        earliest.setdefault((marker, node), at)
    return [(marker, node, at) for (marker, node), at in earliest.items()]


def as_lines(reports: Iterable[Report]) -> bytes:
    """As JSON Lines. A time keeps its fraction, if it has one."""
    return msgspec.json.Encoder().encode_lines(
        {"marker": marker, "node": node, "time": int(at) if at.is_integer() and abs(at) < 2**53 else at}
        for marker, node, at in reports
    )


class Sharing:
    """Counts, for each kind, the markers that two or more sources have. Only those can make an edge."""

    def __init__(self, kinds: Kinds) -> None:
        self._shared = {kind: 0 for kind in _SINGULAR if getattr(kinds, kind)}
        self._only_source: dict[str, str | None] = {}

    def count(self, reports: Iterable[Report]) -> None:
        for marker, node, _ in reports:
            if self._only_source.setdefault(marker, node) not in (node, None):
                self._only_source[marker] = None
                self._shared[kind_of(marker)] += 1

    def __str__(self) -> str:
        if not any(self._shared.values()):
            return "no marker is shared by two or more sources, so these reports can show no network"
        counts = (f"{n:,} {_SINGULAR[kind] if n == 1 else kind}" for kind, n in self._shared.items())
        return f"shared by two or more sources: {', '.join(counts)}"


class StoredTracker:
    """A service's one tracker, which its feeds and its route use in turn, so that they share their markers.

    It is held from before it changes until the commit has ended. If that failed, it is ahead of the store,
    and is loaded again.
    """

    def __init__(self, load: Callable[[], Mapping[str, Any]]) -> None:
        self._load = load
        self._tracker: MemeTracker | None = None
        self._lock = threading.Lock()

    def hold(self, kinds: Kinds, timeout: float) -> MemeTracker | None:
        """None if another holds it for so long. Otherwise `release` must follow."""
        if not self._lock.acquire(timeout=timeout):
            return None
        try:
            if self._tracker is None or self._tracker.kinds != kinds:
                self._tracker = MemeTracker(kinds, self._load())
            return self._tracker
        except BaseException:
            self._lock.release()
            raise

    def release(self, committed: bool) -> None:
        if not committed:
            self._tracker = None
        self._lock.release()


_TRACKERS: "WeakKeyDictionary[Loop, StoredTracker]" = WeakKeyDictionary()


def tracker_of(loop: "Loop") -> StoredTracker:
    from ....stream._store._format import read_state

    return _TRACKERS.setdefault(loop, StoredTracker(partial(read_state, loop.folder, OWNER)))


def stored(state: Mapping[str, Any], prefix: str, kind: Any) -> dict[str, Any]:
    """The values under `prefix`, as `kind`."""
    values = {key.removeprefix(prefix): value for key, value in state.items() if key.startswith(prefix)}
    return msgspec.convert(values, dict[str, kind])
