"""Whether one phrase is a shortened or lightly edited version of another.

The shorter phrase is aligned, word by word, with the stretch of the longer that it fits best. Each edit
has a cost, and the allowance grows with the number of telling words in the shorter phrase. Two parts
of a quote are versions too if the end of one is the start of the other, and most of both.
"""

from collections import Counter
from itertools import pairwise

from ._words import GAP, claim, opposed, stem, weight

Words = tuple[str, ...]

# Costs are whole numbers, so that no rounding decides.
_RESPELT = 1
_MINOR_EDIT = 3  # A minor word added, dropped or changed.
_DROPPED = 6  # A telling word left out, with no mark for the gap.
_NEW = 15  # A telling word that the longer phrase lacks, or has another for.
_ALLOWED_PER_WORD = 3
_MIN_OVERLAP = 4  # In telling words.


def distance(one: Words, other: Words) -> int | None:
    """The cost of the edits between two versions of a quote, or None if these are different quotes.

    >>> from netcover.connectors._feeds._words import words_of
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
