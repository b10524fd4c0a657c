"""The quotes met lately, each with its versions gathered under one marker."""

from collections import Counter, defaultdict
from hashlib import blake2b
from itertools import chain

import msgspec

from ._versions import Words, distance
from ._words import is_character, stem, weight

MAX_MEMES = 50_000
MEMORY = 90 * 86400  # A meme that nobody has quoted for this long is forgotten.
_DAY = 86400
_NAME_WORDS = 16
_MAX_COMPARED = 16


class Meme(msgspec.Struct, frozen=True):
    """As stored: the version met first, which gives the marker; the longest; and when it was last met."""

    first: str
    fullest: str
    met: float


class Memes:
    """Gives each phrase the marker of the meme that it is a version of, or starts a new meme.

    A phrase is compared with a meme's longest version, so two quotes never become one through a few
    words that both contain. `changed` gathers the markers whose entry in `known` was set or deleted.
    """

    def __init__(self, known: dict[str, Meme] | None = None) -> None:
        self.known: dict[str, Meme] = {}  # The longest unmet first.
        self.changed: set[str] = set()
        self.effort = 0  # Pairs of words compared so far, at most.
        self._holding: defaultdict[str, set[str]] = defaultdict(set)
        self._sizes: dict[str, int] = {}
        for marker, meme in sorted((known or {}).items(), key=lambda item: item[1].met):
            self._add(marker, meme)
        self.changed.clear()

    def marker(self, phrase: str, now: float, exactly: bool = False) -> str:
        """The marker for `phrase`, which is its words with a space between them."""
        words = tuple(phrase.split())
        marker = _name(words)
        if marker not in self.known and not exactly:
            marker = self._closest(words) or marker
        meme = self.known.get(marker)
        if meme is None:
            self._add(marker, Meme(phrase, phrase, now))
        elif (fuller := len(words) > meme.fullest.count(" ") + 3) or now - meme.met > _DAY:
            self._remove(marker)
            self._add(marker, Meme(meme.first, phrase if fuller else meme.fullest, now))
        return marker

    def forget_old(self, now: float) -> None:
        """Keep to `MAX_MEMES` and `MEMORY`."""
        while self.known:
            marker, meme = next(iter(self.known.items()))
            if len(self.known) <= MAX_MEMES and now - meme.met <= MEMORY:
                break
            self._remove(marker)

    def _closest(self, words: Words) -> str | None:
        matches: list[tuple[int, str]] = []
        for marker in self._candidates(words):
            meme = self.known[marker]
            versions = {meme.fullest}
            if len(words) <= meme.first.count(" ") + 3:
                versions.add(meme.first)
            self.effort += len(words) * sum(version.count(" ") + 1 for version in versions)
            costs = (distance(words, tuple(version.split())) for version in versions)
            matches += [(cost, marker) for cost in costs if cost is not None]
        return min(matches)[1] if matches else None

    def _candidates(self, words: Words) -> list[str]:
        """The memes that share the most telling words with the phrase: at least half of either's."""
        keys = _keys(words)
        holders = [self._holding[key] for key in keys if key in self._holding]
        once: set[str] = set()
        twice: set[str] = set()
        for markers in holders:
            twice |= once & markers
            once |= markers
        likely = once if len(keys) < 3 else twice
        shared = Counter(chain.from_iterable(markers & likely for markers in holders))
        shares = ((count / min(len(keys), self._sizes[marker]), marker) for marker, count in shared.items())
        ranked = sorted((-share, marker) for share, marker in shares if share >= 0.5)
        return [marker for _, marker in ranked[:_MAX_COMPARED]]

    def _add(self, marker: str, meme: Meme) -> None:
        self.known[marker] = meme
        self.changed.add(marker)
        self._sizes[marker] = len(_keys(tuple(meme.fullest.split())))
        for key in _keys((*meme.first.split(), *meme.fullest.split())):
            self._holding[key].add(marker)

    def _remove(self, marker: str) -> None:
        meme = self.known.pop(marker)
        self.changed.add(marker)
        del self._sizes[marker]
        for key in _keys((*meme.first.split(), *meme.fullest.split())):
            self._holding[key].remove(marker)
            if not self._holding[key]:
                del self._holding[key]


def _keys(words: Words) -> set[str]:
    return {stem(word) for word in words if weight(word)}


def _name(words: Words) -> str:
    """The words in quotation marks. A long phrase is cut, and a digest tells it from others that start so."""
    text = "".join(word if is_character(word) else f"{word} " for word in words[:_NAME_WORDS]).strip()
    if len(words) <= _NAME_WORDS and len(text) <= 200:
        return f'"{text}"'
    return f'"{text[:200]} …" {blake2b(" ".join(words).encode(), digest_size=4).hexdigest()}'
