"""The answer to a question about a name that the engine does not keep."""

import heapq
import reprlib
from collections.abc import Sequence
from difflib import SequenceMatcher

_SUGGESTIONS = 3
_COMPARED = 200  # Names that get the slow comparison.
_HEAD = 100  # Characters of a name that are compared.

_quote = reprlib.Repr()
_quote.maxstring = 120


class UnknownNameError(ValueError):
    """No kept report has the node or marker `name`. `suggestions` holds the nearest names that are kept."""

    def __init__(self, message: str, name: str = "", suggestions: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.name = name
        self.suggestions = suggestions


def unknown(kind: str, name: str, names: Sequence[str], windowed: bool) -> UnknownNameError:
    """The error for a "node" or a "marker" that is not among `names`."""
    near = nearest(name, names)
    message = f"unknown {kind} {_quote.repr(name)}"
    if not names:
        message += ": no reports are kept"
    if windowed:
        message += " (the window may have forgotten it)"
    if near:
        message += f"; did you mean {' or '.join(map(_quote.repr, near))}?"
    return UnknownNameError(message, name, near)


def nearest(name: str, names: Sequence[str]) -> tuple[str, ...]:
    """The names most like this one, letter case aside. A name that holds it whole is always near.

    >>> nearest("Reuter", ["reuters", "bbc", "www.reuters.com/world"])
    ('reuters', 'www.reuters.com/world')
    """
    folded = name.casefold()
    wanted = folded[-_HEAD:]
    pairs = {wanted[at : at + 2] for at in range(len(wanted))}

    def roughly(other: str) -> tuple[int, int, str]:
        text = other.casefold()
        return -sum(map(text.__contains__, pairs)), abs(len(text) - len(folded)), other

    scored = []
    for other in heapq.nsmallest(_COMPARED, names, key=roughly):
        likeness = SequenceMatcher(None, wanted, other.casefold()[-_HEAD:]).ratio()
        if likeness >= 0.6 or folded in other.casefold():
            scored.append((-likeness, other))
    return tuple(other for _, other in sorted(scored)[:_SUGGESTIONS])
