"""The stories that are running, and the one that each new post is about.

A story is the sum of its posts' words. A post joins the story that it is closest to, by a cosine in which
rare words count most, or else starts one. Four things set this apart from plain single-pass clustering:

- A word's rarity counts its independent uses. That a story repeats its own key words leaves them rare.
- A story whose posts have little in common attracts less, so none snowballs.
- A story whose posts are much alike asks as much of the next, so a word shared by chance is not enough.
- When a post fits two stories that are alike, the larger takes the smaller's words and future posts.

All that decides a marker is in `known`, `uses` and `tally`, so a restart from them changes nothing.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from operator import mul
from typing import TYPE_CHECKING
from unicodedata import normalize

import msgspec

from ._headlines import Headline

if TYPE_CHECKING:
    from ._embeddings import Centroids, Embedder

PREFIX = "story: "
MAX_STORIES = 20_000
QUIET = 3 * 86400  # A story ends when it has had no post for this long,
LONGEST = 14 * 86400  # or when it is this old.

_JOIN = 0.17  # The least closeness of a post to its story.
_MERGE = 0.27  # The least closeness of two stories that become one.
_JOIN_OWN = 0.35  # To a story that only the post's own source has, because a house style is no story.
_GROWTH = 0.08  # The power of a story's size by which it attracts more.
_DAMPING = 0.7  # The power of a word's count in a story.
_TYPICAL = 4.2  # The squared length of a usual headline.
_FADING = 3 * 3600  # After so long a silence a story has lost half of what it can lose,
_FADES = 0.62  # which is this share of its attraction.
_USUAL = 0.3  # A post needs this share of the closeness that a story's posts have had,
_USUAL_FADED = 0.4  # and this much more once the story has faded.
_CROWD = 300  # With more running stories than this, chance matches are likelier and more is asked.
_CROWDING = 0.3
_KEPT_WORDS = 60
_MAX_HOLDERS = 64  # A word of more stories than this says too little to be looked up.
_RIVALS = 3

_RARE = 6.5  # Minus the logarithm of the share of posts that have a word of weight 1.
_RAREST = 1 / 2000  # The least share that a word has for each running story that holds it.
_PRIOR_POSTS = 500  # Until many posts are seen, a word is taken to be the commoner the shorter it is.
_PRIOR_USES = (24, 24, 8, 2.7, 0.9, 0.3)  # By its length.
_DOUBT, _DOUBT_POSTS = 8, 25  # In the very first posts, a short word is taken to be commoner still.
_FOLLOWER = 0.3  # What a post that joins a story adds to the count of independent posts.
_HALVING = 8000  # At this count all counts are halved, so that old words are forgotten.

# With embeddings, closeness is half words and half meaning. The cosines are those that add nothing.
_NEUTRAL = 0.195
_NEUTRAL_STORIES = 0.42


class Story(msgspec.Struct, array_like=True):
    """As stored. `source` is None once there are two. `length` is that of `words` at the last post.

    `closeness` is the sum of how close each post was when it joined.
    """

    first: float
    last: float
    source: str | None
    posts: int = 0
    words: dict[str, float] = {}
    length: float = 0
    vector: bytes = b""
    closeness: float = 0


class Totals(msgspec.Struct, omit_defaults=True):
    """As stored: the count of independent posts, the latest posts' times, and the model of the vectors."""

    posts: float = 0
    times: list[float] = []
    model: str = ""


class Stories:
    """Gives each post a story's marker. `changed` and `changed_uses` gather the keys set or deleted."""

    def __init__(
        self,
        known: dict[str, Story] | None = None,
        uses: dict[str, float] | None = None,
        tally: Totals | None = None,
        embedder: "Embedder | None" = None,
    ) -> None:
        self.known, self.uses, self.tally = known or {}, uses or {}, tally or Totals()
        self.changed: set[str] = set()
        self.changed_uses: set[str] = set()
        self._embedder = embedder
        self._centroids: Centroids | None = None
        if embedder:
            from . import _embeddings

            self._centroids = _embeddings.Centroids()
        self._holders: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._by_age = sorted((story.last, marker) for marker, story in self.known.items())
        model = embedder.name if embedder else ""
        for marker, story in self.known.items():
            self._index(marker, story.words)
            if story.vector and model != self.tally.model:
                story.vector = b""
                self.changed.add(marker)
            elif story.vector and self._centroids:
                self._centroids.add(marker, story.vector, b"")
        self.tally.model = model

    def marker(self, source: str, time: float, headline: Headline, now: float = math.inf) -> str:
        """The marker of the story that a post is about. Posts should come in the order of their times."""
        self._age(min(time, now))
        vector = self._embedder.embed(headline.text) if self._embedder else b""
        fitting = self._fitting(source, time, headline, vector)
        marker, *rivals = fitting or [_name(headline.name, time)]
        closeness = fitting.get(marker, 0)
        for rival in rivals:
            if self._alike(marker, rival):
                marker = self._merge(marker, rival)
        if marker not in self.known:
            self.known[marker] = Story(time, time, source)
            heapq.heappush(self._by_age, (time, marker))
        self._count(self.known[marker], headline.words)
        self._add(marker, Story(time, time, source, 1, headline.words, vector=vector, closeness=closeness))
        return marker

    def _fitting(self, source: str, time: float, headline: Headline, vector: bytes) -> dict[str, float]:
        """The stories that the post is close enough to, the likeliest first, each with its closeness."""
        products: defaultdict[str, float] = defaultdict(float)
        beside: defaultdict[str, float] = defaultdict(float)
        square = 0.0
        weights = self._weights(headline.words)
        for (word, strength), weight in zip(headline.words.items(), weights, strict=True):
            square += weight * strength**2
            holders = self._holders.get(word)
            if holders and len(holders) <= _MAX_HOLDERS:
                weight *= strength
                sums = beside if word in headline.asides else products
                for marker, count in holders.items():
                    sums[marker] += weight * count
        for marker in beside.keys() & products.keys():
            products[marker] += min(beside[marker], products[marker])  # Asides at most double a match.
        length = _length(square, 1)
        meanings = self._centroids.near(vector, products) if self._centroids else {}
        least = _JOIN * (1 + _CROWDING * math.log(max(1, len(self.known) / _CROWD)))
        ranked: list[tuple[float, str, float]] = []
        known, floor = self.known, length * least / 2
        near = [marker for marker, product in products.items() if product >= floor * known[marker].length]
        for marker in meanings.keys() | near:
            story = known[marker]
            closeness = products.get(marker, 0) / (length * story.length)
            if marker in meanings:
                closeness = (closeness + meanings[marker] - _NEUTRAL) / 2
            if closeness < (_JOIN_OWN if story.source == source else least / 2):
                continue
            silence = max(0, time - story.last, story.first - time)
            faded = silence / (silence + _FADING)
            pull = closeness * story.posts**_GROWTH * (1 - _FADES * faded)
            usual = story.closeness / story.posts
            is_running = silence < QUIET and time - story.first < LONGEST
            if pull >= least and closeness >= usual * (_USUAL + _USUAL_FADED * faded) and is_running:
                ranked.append((-pull, marker, closeness))
        return {marker: closeness for _, marker, closeness in sorted(ranked)[:_RIVALS]}

    def _alike(self, one: str, other: str) -> bool:
        ours, theirs = self.known[one], self.known[other]
        shared = [word for word in ours.words if word in theirs.words]
        closeness = sum(
            weight * _damped(ours.words[word]) * _damped(theirs.words[word])
            for word, weight in zip(shared, self._weights(shared), strict=True)
        ) / (ours.length * theirs.length)
        if self._centroids and ours.vector and theirs.vector:
            closeness += self._centroids.between(one, other) - _NEUTRAL_STORIES
        return closeness >= _MERGE

    def _merge(self, one: str, other: str) -> str:
        larger, smaller = sorted((one, other), key=lambda marker: -self.known[marker].posts)
        self._add(larger, self._remove(smaller))
        return larger

    def _add(self, marker: str, more: Story) -> None:
        story = self.known[marker]
        story.first, story.last = min(story.first, more.first), max(story.last, more.last)
        story.source = story.source if story.source == more.source else None
        story.posts += more.posts
        story.closeness += more.closeness
        counts = {word: story.words.get(word, 0) + count for word, count in more.words.items()}
        story.words |= counts
        self._index(marker, counts)
        if len(story.words) > 2 * _KEPT_WORDS:
            for word in sorted(story.words, key=lambda word: -story.words[word])[_KEPT_WORDS:]:
                del story.words[word]
                self._unindex(marker, word)
        squares = [count ** (2 * _DAMPING if count > 1 else 2) for count in story.words.values()]
        story.length = _length(sum(map(mul, self._weights(story.words), squares)), story.posts)
        if self._centroids and more.vector:
            story.vector = self._centroids.add(marker, story.vector, more.vector)
        self.changed.add(marker)

    def _remove(self, marker: str) -> Story:
        story = self.known.pop(marker)
        for word in story.words:
            self._unindex(marker, word)
        if self._centroids and story.vector:
            self._centroids.remove(marker)
        self.changed.add(marker)
        return story

    def _index(self, marker: str, counts: dict[str, float]) -> None:
        for word, count in counts.items():
            self._holders[word][marker] = _damped(count)

    def _unindex(self, marker: str, word: str) -> None:
        del self._holders[word][marker]
        if not self._holders[word]:
            del self._holders[word]

    def _weights(self, words: Iterable[str]) -> list[float]:
        """What each word adds to the product of two texts that both have it."""
        uses, holders, log, weights = self.uses.get, self._holders.get, math.log, []
        posts, doubt = self.tally.posts + _PRIOR_POSTS, 1 + _DOUBT / (1 + self.tally.posts / _DOUBT_POSTS)
        usual = _PRIOR_USES[5]
        for word in words:
            if word >= "\u0e00":  # From Thai onwards, two or three characters are a whole word.
                prior = _PRIOR_USES[4] * doubt
            else:
                prior = usual if (size := len(word)) > 4 else _PRIOR_USES[size] * doubt
            share = (uses(word, 0.0) + prior) / posts
            if share < (least := _RAREST * len(holders(word, "-"))):
                share = least
            weights.append((log(share) / -_RARE) ** 2.5 if share < 0.95 else 1e-5)
        return weights

    def _count(self, story: Story, words: dict[str, float]) -> None:
        """A word that few of a story's posts have is used independently. One that many have is not."""
        for word in words:
            share = story.words.get(word, 0) / (story.posts or 1)
            self.uses[word] = self.uses.get(word, 0) + (1 - share) ** 12
        self.changed_uses.update(words)
        self.tally.posts += _FOLLOWER if story.posts else 1
        if self.tally.posts >= _HALVING:
            self.changed_uses.update(self.uses)
            self.tally.posts /= 2
            self.uses = {word: count / 2 for word, count in self.uses.items() if count > 1}

    def _age(self, time: float) -> None:
        """The clock is the earliest of the last few times, so that one wrong date ends no story."""
        self.tally.times = [*self.tally.times[-4:], time]
        ended = min(self.tally.times) - QUIET
        while self._by_age and (self._by_age[0][0] < ended or len(self.known) >= MAX_STORIES):
            last, marker = heapq.heappop(self._by_age)
            if marker in self.known and self.known[marker].last > last:
                heapq.heappush(self._by_age, (self.known[marker].last, marker))
            elif marker in self.known:
                self._remove(marker)


def _damped(count: float) -> float:
    return count**_DAMPING if count > 1 else count


def _length(square: float, posts: int) -> float:
    """Between a vector's length and that of so many usual headlines that agree, so thin ones count less."""
    return (square * _TYPICAL * posts ** (2 * _DAMPING)) ** 0.25


def _name(headline: str, time: float) -> str:
    """The time tells a story from an earlier one that began with the same words."""
    if not headline.isprintable():
        headline = "".join(c if c.isprintable() else " " for c in headline)
    text = " ".join(headline.split())
    text = text if len(text) <= 120 else f"{text[:120].rstrip()}…"
    when = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" if 1e8 <= time < 1e10 else f"{time:.15g}"
    return f"{PREFIX}{normalize('NFC', text)} ({when})"
