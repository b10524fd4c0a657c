"""The words of a phrase, and what each counts for when two phrases are compared."""

import re
import unicodedata
from functools import lru_cache

GAP = "…"  # Stands where the quoter left words out.

# `\w` lacks the combining marks, without which Indic words fall apart.
MARKS = "".join(chr(c) for c in range(0x300, 0x3100) if unicodedata.category(chr(c)) in ("Mn", "Mc"))
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"  # Chinese and Japanese, where each character is taken as a word.
_LETTER = rf"(?:[^\W_{_UNSPACED}]|[{MARKS}])"
_WORD = re.compile(rf"{GAP}|[{_UNSPACED}]|\d+(?:\.\d+)+|{_LETTER}+(?:'{_LETTER}+)*")
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in {
        "[\u2018\u2019\u02bc`]": "'",
        "[\u00ad\u200b-\u200f\u2060\ufeff]": "",
        r"\.(?: ?\.){2,}": f" {GAP} ",
        r"\[sic\]|[\[\]]": "",
        r"(?<=\d),(?=\d{3}\b)": "",
        r"%|\bper cent\b": " percent ",
        "&": " and ",
        r"\bcan(?:'t|not)\b": "can not",
        r"\bwon't\b": "will not",
        r"n't\b": " not",
        r"'re\b": " are",
        r"'ve\b": " have",
        r"'ll\b": " will",
        r"\bi'm\b": "i am",
        r"\b(i|you|he|she|we|they)'d\b": r"\1 would",
        r"\b(it|that|there|he|she|what|who|here)'s\b": r"\1 is",
    }.items()
]


def _table(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Words that say little: grammar, fillers and the stuff of stock phrases. Mostly English.
_MINOR = frozenset(
    _table("""
    a an the this that these those some any each every such other another own same all both
    i me my we us our you your he him his she her it its they them their who whom whose which what
    am is are was were be been being have has had do does did will would shall should can could may might must
    of in on at to for from by with about as into onto over under up down out off than through
    and or but so if then because while when where how why there here also too yet still
    very really just quite simply actually ever even only well now frankly absolutely um uh oh
    going get got go know think mean say said want like make let one thing things way time day end fact
    matter point people lot kind sort first last more most much many
    der das den dem ein eine und ist sind zu von mit wir ich es le la les un une des du de et est que qui
    nous je el los las una y en por il di che
    """)
)
_NEGATIONS = frozenset(
    _table("""
    not no never none nobody nothing nowhere neither nor without
    nicht nie niemals kein keine keinen pas jamais non nunca não niet inte ikke не нет 不 没 沒 無 无
    """)
)
_NUMBERS = {
    word: str(number)
    for number, word in enumerate(
        _table("zero one two three four five six seven eight nine ten eleven twelve")
    )
    if word != "one"
} | {
    word: f"{tens}0"
    for tens, word in enumerate(_table("twenty thirty forty fifty sixty seventy eighty ninety"), 2)
}
_AMOUNTS = frozenset(
    _table("""
    half hundred thousand million billion trillion second third fourth fifth sixth seventh eighth ninth tenth
    thirteen fourteen fifteen sixteen seventeen eighteen nineteen
    """)
)
_OPPOSITES = _table("""
    for/against up/down over/under before/after more/less more/fewer most/least first/last best/worst
    better/worse good/bad right/wrong true/false high/low higher/lower highest/lowest strong/weak rich/poor
    raise/cut raise/lower increase/decrease increase/reduce increase/cut rise/fall rose/fell win/lose won/lost
    open/close start/stop begin/end support/oppose accept/reject approve/reject allow/ban love/hate buy/sell
    success/failure succeed/fail guilty/innocent safe/dangerous war/peace stay/leave remain/leave
    profit/loss gain/loss
    """)
_NEGATING_PREFIXES = ("un", "in", "im", "il", "ir", "dis", "non", "anti")


def words_of(text: str) -> tuple[str, ...]:
    """The words of `text`, without case, punctuation or contractions.

    >>> words_of("We WON'T pay [t]he 1,000... ever!")
    ('we', 'will', 'not', 'pay', 'the', '1000', '…', 'ever')
    """
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return tuple(" ".join(_WORD.findall(text)).strip(f" {GAP}").split())


@lru_cache(1 << 16)
def stem(word: str) -> str:
    """What is left of `word` without its accents and its English ending."""
    if word in _MINOR or word in _NEGATIONS:
        return word
    word = re.sub("[\u0300-\u036f]|'s$|'", "", unicodedata.normalize("NFD", _NUMBERS.get(word, word)))
    return re.sub(r"(?<=\w{3})(ies|ied|ing|ed|es|(?<!s)s|e|y)$", "", word)


@lru_cache(1 << 16)
def weight(word: str) -> float:
    """How much it tells that two phrases share `word`."""
    if word in _MINOR or word in _NEGATIONS or word == GAP:
        return 0
    return 0.5 if is_character(word) else 1


def is_character(word: str) -> bool:
    """Whether `word` is one character of a script that is written without spaces."""
    return "\u3040" <= word <= "\u9fff" and len(word) == 1


def claim(word: str) -> str | None:
    """What `word` asserts if it is a negation or a number, neither of which a light edit may touch."""
    if word in _NEGATIONS:
        return "not"
    return stem(word) if word[0].isdigit() or word in _NUMBERS or word in _AMOUNTS else None


def opposed(these: set[str], those: set[str]) -> bool:
    """Whether one of `these` stems is the opposite of one of `those`."""
    return any(
        any(prefix + word in others for word in some for prefix in _NEGATING_PREFIXES if len(word) > 2)
        or any(one in some and other in others for one, other in _OPPOSED_STEMS)
        for some, others in ((these, those), (those, these))
    )


_OPPOSED_STEMS = [tuple(map(stem, pair.split("/"))) for pair in _OPPOSITES]
