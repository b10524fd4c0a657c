"""What all questions share: the status in each answer, and looking up the names that they ask about."""

import heapq
import reprlib
from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Self

from msgspec import Struct, structs

from .._display import Brief
from .._models._interface import Model
from .._network import Status, Verdict
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces, arrange

Trace = Sequence[tuple[str, float]]


class Answer(Brief, Struct, frozen=True, kw_only=True):
    """Every answer has the `Status` of the network that it was read from."""

    model: str | None = None
    verdict: Verdict | None = None
    withheld: str | None = None
    pending: int = 0

    def under(self, status: Status) -> Self:
        return structs.replace(self, **structs.asdict(status))


def known_trace(model: Model, settings: Settings, marker: str) -> Trace:
    if not (trace := model.kept.trace(marker)):
        raise unknown("marker", marker, model.kept.markers(), settings.window is not None)
    return trace


def known_traces_with(model: Model, settings: Settings, node: str) -> Batch:
    if not len(traces := model.kept.traces_with(node)):
        raise unknown("node", node, model.kept.nodes(), settings.window is not None)
    return traces


def with_candidates(kept: Batch, settings: Settings) -> Traces:
    """Reports that the window has already let through."""
    return arrange(kept, replace(settings, window=None))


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


def count(number: int, noun: str) -> str:
    """
    >>> count(1, "report"), count(1200, "report")
    ('1 report', '1,200 reports')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
