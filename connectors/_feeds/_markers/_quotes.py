"""The quotes met lately, each with its versions gathered under one marker.

To tell whether a phrase is a version of another, the shorter is aligned, word by word, with the stretch of
the longer that it fits best. Each edit has a cost, and the allowance grows with the number of telling words
in the shorter phrase. Two parts of a quote are versions too if the end of one is the start of the other, and
most of both.
"""

from collections import Counter, defaultdict
from hashlib import blake2b
from itertools import chain, pairwise

import msgspec

from ._words import GAP, claim, is_character, opposed, stem, weight

Words = tuple[str, ...]

# Costs are whole numbers, so that no rounding decides.
_RESPELT = 1
_MINOR_EDIT = 3  # A minor word added, dropped or changed.
_DROPPED = 6  # A telling word left out, with no mark for the gap.
_NEW = 15  # A telling word that the longer phrase lacks, or has another for.
_ALLOWED_PER_WORD = 3
_MIN_OVERLAP = 4  # In telling words.

MAX_MEMES = 50_000
MEMORY = 90 * 86400  # A meme that nobody has quoted for this long is forgotten.
_DAY = 86400
_NAME_WORDS = 16
_MAX_COMPARED = 16
_LOOK_UPS = 32  # So many cost as much as comparing two words.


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
        self.effort += len(likely) + sum(map(len, holders)) // _LOOK_UPS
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


def distance(one: Words, other: Words) -> int | None:
    """The cost of the edits between two versions of a quote, or None if these are different quotes.

    >>> from netcover.connectors._feeds._markers._words import words_of
    >>> quote = words_of("we will close the old bridge to cars in the spring")
    >>> distance(quote, words_of("close the old bridge to cars"))
    0
    >>> distance(quote, words_of("we will not close the old bridge to cars")) is None
    True
    """
    if one == other:
        return 0
    short, long = sorted((one, other), key=lambda words: (len(words) - words.count(GAP), words))
    cost = _within(short, long)
    if cost is None and (_overlap(one, other) or _overlap(other, one)):
        return _ALLOWED_PER_WORD * len(short)  # No closer than the loosest fit within a phrase.
    return cost


def _overlap(head: Words, tail: Words) -> bool:
    start = next((k for k in range(1, len(head)) if head[k : k + 2] == tail[:2]), len(head))
    shared = head[start:]
    telling, *sizes = (sum(map(weight, words)) for words in (shared, head, tail))
    if telling < _MIN_OVERLAP or 2 * telling <= max(sizes):
        return False
    cost = _within(shared, tail[: 2 * len(shared)])
    return cost is not None and cost < _NEW


def _within(short: Words, long: Words) -> int | None:
    telling = sum(map(weight, short))
    if telling < 2:
        return None
    allowed = _ALLOWED_PER_WORD * (telling - 1) + sum(not weight(word) for word in short)
    if telling < 3 and len(long) > len(short) + 2:
        allowed = 0  # Two telling words can meet by chance in a long text, unless they stand as quoted.
    costs = _costs(short, long, allowed)
    if costs is None or _contradicts(short, _stretch(short, long, costs)):
        return None
    return min(costs[-1])


def _costs(short: Words, long: Words, allowed: float) -> list[list[int]] | None:
    """`costs[i][j]` is the least cost of making `short[:i]` from a stretch that ends before `long[j]`.

    The least cost of a row never falls, so the first that is over the allowance ends the search.
    """
    costs = [[0] * (len(long) + 1)]
    drops = list(map(_dropped, long))
    for word in short:
        above, added, filled = costs[-1], _added(word), _added(word, GAP)
        row = [above[0] + added]
        for j, theirs in enumerate(long):
            dropped = 0 if word == GAP else drops[j]
            extra = filled if theirs == GAP else added
            row.append(min(above[j] + _changed(word, theirs), above[j + 1] + extra, row[j] + dropped))
        if min(row) > allowed:
            return None
        costs.append(row)
    return costs


def _stretch(short: Words, long: Words, costs: list[list[int]]) -> Words:
    """The words of `long` that `short` stands for, with those that face its unmatched ends."""
    i, j = len(short), costs[-1].index(min(costs[-1]))
    matched: list[tuple[int, int]] = []
    while i and j:
        change = _changed(short[i - 1], long[j - 1])
        if costs[i][j] == costs[i - 1][j - 1] + change:
            i, j = i - 1, j - 1
            if change <= _RESPELT:
                matched.append((i, j))
        elif costs[i][j] == costs[i - 1][j] + _added(short[i - 1], long[j - 1]):
            i -= 1
        else:
            j -= 1
    if not matched:
        return long
    (last, end), (first, start) = matched[0], matched[-1]
    before, after = first, len(short) - 1 - last
    # One word more than the loose ends hold: "we will" faces "we will not".
    start, end = max(0, start - before - bool(before)), end + 1 + after + bool(after)
    skipped = {
        k
        for (next_i, next_j), (i, j) in pairwise(matched)
        if GAP in short[i:next_i]
        for k in range(j + 1, next_j)
        if next_j - j > 2  # A gap that hides one word only, such as "not", is no shortening.
    }
    return tuple(word for k, word in enumerate(long[start:end], start) if k not in skipped)


def _contradicts(short: Words, stretch: Words) -> bool:
    if Counter(filter(None, map(claim, short))) != Counter(filter(None, map(claim, stretch))):
        return True
    ours, theirs = Counter(map(stem, short)), Counter(map(stem, stretch))
    return opposed(set(ours - theirs), set(theirs - ours))


def _added(word: str, after: str = "") -> int:
    """A word that the longer phrase lacks costs less where that phrase has a gap."""
    return _NEW if weight(word) and after != GAP else _dropped(word)


def _dropped(word: str) -> int:
    return 0 if word == GAP else _DROPPED if weight(word) else _MINOR_EDIT


def _changed(word: str, theirs: str) -> int:
    if word == theirs:
        return 0
    if stem(word) == stem(theirs) or _one_letter_apart(word, theirs):
        return _RESPELT
    return _NEW if weight(word) else _DROPPED if weight(theirs) else _MINOR_EDIT


def _one_letter_apart(one: str, other: str) -> bool:
    """Whether two long words differ by a letter added or changed, or by two letters swapped."""
    if one[0] != other[0] or max(len(one), len(other)) < 6 or abs(len(one) - len(other)) > 1:
        return False
    same = next((k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), len(one))
    one, other = one[same:], other[same:]
    swapped = one[:2] == other[1::-1] and one[2:] == other[2:]
    return swapped or one[1:] in (other, other[1:]) or one == other[1:]
