"""Looking up names, traces and edges in a model, by the rules that define the network."""

import heapq
import reprlib
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._models import MODELS
from .._models._interface import Model
from .._network import Edge
from .._reports import Batch
from .._settings import Settings

Trace = Sequence[tuple[str, float]]


def known_trace(model: Model, settings: Settings, marker: str) -> Trace:
    if not (trace := model.kept.trace(marker)):
        raise unknown("marker", marker, model.kept.markers(), settings.window is not None)
    return trace


def known_traces_with(model: Model, settings: Settings, node: str) -> Batch:
    if not len(traces := model.kept.traces_with(node)):
        raise unknown("node", node, model.kept.nodes(), settings.window is not None)
    return traces


def candidate_slices(trace: Trace, settings: Settings) -> Iterator[range]:
    """For each report of the trace, the places of its candidates."""
    times = [time for _, time in trace]
    for time in times:
        last = bisect_left(times, time)
        first = max(0, last - settings.lookback) if settings.lookback else 0
        if settings.max_lag is not None:
            first = max(first, bisect_left(times, time - settings.max_lag))
        yield range(min(first, last), last)


def network_edges_into(model: Model, settings: Settings, target: str) -> list[Edge]:
    """The target's edges that are in the network, in the order in which its cover took them."""
    edges = model.edges_into(target)
    if not MODELS[settings.model].cut:
        return edges
    threshold = model.counts().threshold
    return [] if threshold is None else [edge for edge in edges if edge.gain >= threshold]


class TraceArrays(NamedTuple):
    """Traces as arrays: trace after trace, each in (time, name) order. `nodes` is sorted."""

    nodes: list[str]
    marker: NDArray[np.int32]
    node: NDArray[np.intp]
    time: NDArray[np.float64]


def in_order(batch: Batch) -> TraceArrays:
    """Kept reports as `TraceArrays`, in which node numbers compare as names do."""
    used = np.flatnonzero(np.bincount(batch.node)).tolist()
    used.sort(key=batch.nodes.__getitem__)
    number = np.zeros(len(batch.nodes), np.intp)
    number[used] = np.arange(len(used))
    node, time = number[batch.node], np.asarray(batch.time, np.float64)
    order = np.lexsort((node, time, batch.marker))
    return TraceArrays([batch.nodes[code] for code in used], batch.marker[order], node[order], time[order])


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
