"""Reading traces and edges out of a model, by the rules that define the network."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._batch import Batch
from .._model import Model
from .._network import Edge
from .._settings import Settings
from ._names import unknown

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
    if settings.model != "mdl":
        return edges
    threshold = model.counts().threshold
    return [] if threshold is None else [edge for edge in edges if edge.gain >= threshold]


class Columns(NamedTuple):
    """Traces as arrays: trace after trace, each in (time, name) order. `nodes` is sorted."""

    nodes: list[str]
    marker: NDArray[np.int32]
    node: NDArray[np.intp]
    time: NDArray[np.float64]


def in_order(batch: Batch) -> Columns:
    """Kept reports as `Columns`, in which node numbers compare as names do."""
    used = np.flatnonzero(np.bincount(batch.node)).tolist()
    used.sort(key=batch.nodes.__getitem__)
    number = np.zeros(len(batch.nodes), np.intp)
    number[used] = np.arange(len(used))
    node, time = number[batch.node], np.asarray(batch.time, np.float64)
    order = np.lexsort((node, time, batch.marker))
    return Columns([batch.nodes[code] for code in used], batch.marker[order], node[order], time[order])
