"""What a post says that it is about: the words of its title and first lines, less its source's boilerplate.

No list of words is used. Boilerplate is known by its place in a title, and by a source's repeating it.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple

import msgspec

from ._post import digest
from ._recent import Recent
from ._words import MARKS

MAX_REPEATS = 100_000
_MAX_TITLE = 300  # Characters.
_LEAD_WORDS = 25
_MAX_OPENING = 8  # Words.
_STEM = 5  # Letters. Cutting words short joins their inflections in most languages.
_LEAD = 0.5  # The strength of a word of the text, where those of the title have 1.
_MAX_SQUARE = 12  # The most that the squared strengths add up to, so that a long post has no advantage.
_MIN_HEADLINE = 3  # Words.
_MIN_TEXT = 5  # Words, of a post that has no headline.
_ANOTHER_DAY = 18 * 3600
_LAPSE = 8 * 86400  # Longer than a weekly column stays away.

_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"([{_UNSPACED}]+)|((?:[^\W_{_UNSPACED}]|[{MARKS}])+)")
_ASCII_WORD = re.compile(r"[a-z0-9]{2,}")
_SEPARATOR = re.compile(r"\s[-\u2013\u2014\u00bb\u00b7\u2022~/]+\s|:+\s|[|\uff5c\uff1a\[\]\u3010\u3011]")
_SIGNED = re.compile(r"(?:\s[-\u2013\u2014\u00b7\u2022]\s|[|\uff5c])[^:]*$")
_SENTENCE_END = re.compile(r"(?<=[.!?\u0964\u061f])\s|(?<=[\u3002\uff01\uff1f])|\n")


class Headline(NamedTuple):
    """`name` is the part to show, `text` all that counts, and `words` its stems with their strengths.

    `asides` are the stems that may yet turn out to be boilerplate. They strengthen a match, but make none.
    """

    name: str
    text: str
    words: dict[str, float]
    asides: set[str]


class Repeat(msgspec.Struct, array_like=True, gc=False):
    """As stored: when a source first and last used some words, and in what post, if only in one.

    Of a title's opening or ending, `words` is what all had.
    """

    first: float
    last: float
    post: str
    words: list[str]


class _Part(NamedTuple):
    """`worded` has no numbers, because a standing title often holds a date or a running number."""

    text: str
    words: list[str]
    worded: list[str]
    in_title: bool


class Boilerplate:
    """Learns what each source repeats."""

    def __init__(self, repeats: Recent[Repeat] | None = None) -> None:
        self._repeats = repeats or Recent[Repeat](MAX_REPEATS)

    def headline(self, source: str, time: float, title: str, lead: str) -> Headline | None:
        """What is left of a post, or None if that is too little. To show a post twice teaches no more.

        >>> Boilerplate().headline("www.gazette.example", 0, "Ferry runs aground | The Gazette", "").text
        'Ferry runs aground'
        """
        kept, main = self._fresh(source, time, title, lead)
        titled: dict[str, float] = {}
        for part in kept:
            # What has stood beside another headline, in any source, is a label such as "Video".
            if part is main or (
                part.in_title and self._note(("", *part.words), time, digest(title), []).post
            ):
                titled |= dict.fromkeys(map(_stem, part.words), 1.0)
        core: set[str] = set()
        if main and len(main.worded) >= _MIN_HEADLINE:
            core = set(map(_stem, self._middle(source, time, main.words)))
        # Without a headline, the first lines stand for one.
        has_headline = len(_worded(core)) >= _MIN_HEADLINE
        strength = _LEAD if has_headline else 1.0
        words = {_stem(word): strength for part in kept if not part.in_title for word in part.words}
        if not has_headline and len(words) < _MIN_TEXT:
            return None
        asides = titled.keys() - core - words.keys()
        words |= titled
        scale = min(1.0, (_MAX_SQUARE / sum(strength**2 for strength in words.values())) ** 0.5)
        shown = ": ".join(part.text for part in kept if part.in_title)
        if sum(part.in_title for part in kept) == len(_SEPARATOR.split(title)):
            shown = title
        rest = " ".join(part.text for part in kept if not part.in_title)
        words = {word: scale * strength for word, strength in words.items()}
        return Headline(shown if has_headline else rest, f"{shown} {rest}".strip(), words, asides)

    def _fresh(self, source: str, time: float, title: str, lead: str) -> tuple[list[_Part], _Part | None]:
        """The parts that the source does not repeat, and the one of them that is the headline.

        That is the longest new part of the title, though an outlet's name at the end can be longer. If none
        is new, a headline has come again as an update.
        """
        post = digest(title, lead)
        noted = [
            (part, bool(repeat.post))
            for part in _parts(title, lead)
            if not _is_name(part.words, source)
            if not _is_daily(repeat := self._note((source, *part.worded), time, post, []))
        ]
        titles = [(part, is_new) for part, is_new in noted if part.in_title]
        signature = titles[-1][0] if len(titles) > 1 and _SIGNED.search(title) else None

        def claim(part: _Part, is_new: bool) -> tuple[bool, float]:
            length = len(part.worded)
            return is_new and length >= _MIN_HEADLINE, length / 2 if part is signature else length

        main = max(titles, key=lambda pair: claim(*pair))[0] if titles else None
        return [part for part, is_new in noted if is_new or part is main], main

    def _middle(self, source: str, time: float, words: list[str]) -> list[str]:
        """`words` without an opening or an ending that the source has used on another day."""
        start, end = (
            len(repeat.words) if _is_daily(repeat) else 0
            for repeat in (
                self._note((source, "<", *words[:2]), time, "", words),
                self._note((source, ">", *words[-2:]), time, "", words[::-1]),
            )
        )
        return words[start : len(words) - end]

    def _note(self, place: tuple[str, ...], time: float, post: str, words: list[str]) -> Repeat:
        key = digest(*place)
        old = self._repeats.get(key)
        if old and old.first - _LAPSE <= time <= old.last + _LAPSE:
            differing = (k for k, (a, b) in enumerate(zip(old.words, words, strict=False)) if a != b)
            words = words[: next(differing, len(old.words))]
            repeat = Repeat(
                min(old.first, time), max(old.last, time), post if post == old.post else "", words
            )
        else:
            repeat = Repeat(time, time, post, words[:_MAX_OPENING])
        self._repeats.put(key, repeat)
        return repeat


def _is_daily(repeat: Repeat) -> bool:
    return repeat.last - repeat.first >= _ANOTHER_DAY


def _parts(title: str, lead: str) -> Iterator[_Part]:
    """The stretches of the title between its separators, then the first sentences of the text."""
    for text in _SEPARATOR.split(title[:_MAX_TITLE]):
        if words := _words(text):
            yield _Part(text.strip(), words, _worded(words), True)
    room = _LEAD_WORDS
    for text in _SENTENCE_END.split(lead) if lead else ():
        if room > 0 and (words := _words(text)):
            yield _Part(text.strip(), words[:room], _worded(words[:room]), False)
            room -= len(words)


def _words(text: str) -> list[str]:
    """In a script without spaces, each two neighbouring characters are taken as a word."""
    if text.isascii():
        return _ASCII_WORD.findall(text.lower())
    words: list[str] = []
    for run, word in _WORD.findall(unicodedata.normalize("NFKC", text).casefold()):
        words += [word] if len(word) > 1 else [run[k : k + 2] for k in range(len(run) - 1)]
    return words


def _worded(words: Iterable[str]) -> list[str]:
    return list(filterfalse(str.isdigit, words))


def _stem(word: str) -> str:
    return word[:_STEM] if word.isalpha() else word


def _is_name(words: list[str], source: str) -> bool:
    """Whether `words` spell the source's name or a label of its host, perhaps after an article."""
    names = _names(source)
    return "".join(words) in names or (len(words[0]) <= 3 and "".join(words[1:]) in names)


@lru_cache(1 << 12)
def _names(source: str) -> frozenset[str]:
    host = source.removeprefix("www.")
    return frozenset(filter(None, ("".join(_words(name)) for name in (host, *host.split(".")[:-1]))))
