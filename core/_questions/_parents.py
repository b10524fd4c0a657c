"""Who most likely passed a marker to each of its reporters."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .._models._hazards import Floats, Numbers, TraceArrays, edges_from, report_of, tamed
from .._models._interface import Model
from .._network import Edge, Status
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces
from .._traces._live import by_name
from ._lookup import ROWS_AT_ONCE, Listing, with_candidates

_PART = 50_000  # Reports whose edges are looked at together, which bounds the memory.


class Parent(Struct, frozen=True, gc=False):
    """A report, which most likely came from the node `parent`, and through such parents from `root`.

    `probability` is the chance that `parent` is right, if the network is. An origin has no parent, with
    probability 1. A report that has candidates but an edge from none has neither. Either is its own root.
    """

    marker: str
    node: str
    time: float
    parent: str | None
    root: str
    probability: float | None


class ParentList(Listing, frozen=True):
    """The `causes` of all kept reports: the markers in the order of their start, each in time order."""

    _rows = "causes"

    causes: tuple[Parent, ...]


class Lineage(NamedTuple):
    """Each is [report]. Where it has no parent, the first two are -1."""

    parent: Numbers
    edge: Numbers
    root: Numbers
    share: Floats  # Of its parent in all that its edges offer.


def prepare_parents(model: Model, settings: Settings, status: Status) -> Callable[[], ParentList]:
    """Read the model now, and leave the rest to any thread."""
    edges, kept = model.history().edges, model.kept.snapshot()
    return lambda: parents_of(with_candidates(kept(), settings), edges, status)


def parents_of(traces: Traces, edges: Sequence[Edge], status: Status) -> ParentList:
    return ParentList(tuple(parent_rows(traces, edges)())).under(status)


def parent_rows(traces: Traces, edges: Sequence[Edge]) -> Callable[[], Iterator[Parent]]:
    """It holds only columns, from which each call makes the rows as they are taken."""
    found, kept = lineage(traces, edges), traces.batch()
    explained, nodes = found.parent >= 0, [*traces.nodes, None]
    # A fitted edge's gain leaves out the reports that came by chance, or from a node whose report was lost.
    gains = dict.fromkeys(traces.nodes, 0)
    for edge in edges:
        gains[edge.target] = gains.get(edge.target, 0) + edge.gain
    offered = np.bincount(traces.node, explained, len(traces.nodes))
    by_edges = np.minimum(np.array([gains[node] for node in traces.nodes]) / np.maximum(offered, 1), 1)
    # Where steps always follow one another, no times can tell a chain from calls that one node makes in turn.
    fixed = np.array([*(edge.mechanism == "all" for edge in edges), False])[found.edge]
    share = found.share * by_edges[traces.node] / (1 + (fixed & fixed[found.parent]))
    chance = np.where(traces.first >= traces.last, 1, np.round(share, 3))
    chance[~explained & (traces.first < traces.last)] = -1
    ranks = by_name(kept.markers, kept.marker)[1]
    order = np.lexsort((ranks, traces.time[traces.starts[kept.marker]]))
    parents = np.where(explained, traces.node[found.parent], -1)
    return partial(
        _rows, kept.rows(order), nodes, parents[order], traces.node[found.root][order], chance[order]
    )


def _rows(reports: Batch, nodes: list[Any], *columns: NDArray[Any]) -> Iterator[Parent]:
    for start in range(0, len(reports), ROWS_AT_ONCE):
        part = slice(start, start + ROWS_AT_ONCE)
        rows = zip(reports.rows(part), *(column[part].tolist() for column in columns), strict=True)
        for (marker, node, time), parent, root, chance in rows:
            yield Parent(
                marker, node, time or 0.0, nodes[parent], nodes[root], None if chance < 0 else chance
            )


def lineage(traces: Traces, edges: Sequence[Edge]) -> Lineage:
    """Each report goes to the most plausible edge from a candidate, and on a tie to the first of `edges`."""
    offers, reports = _Offers(traces, edges), len(traces.node)
    parent, edge, share = np.full(reports, -1), np.full(reports, -1), np.zeros(reports)
    cuts = np.unique(
        np.append(traces.starts[traces.starts.searchsorted(np.arange(0, reports, _PART))], reports)
    )
    for start, end in pairwise(cuts.tolist()):
        effect, cause, along, weight = offers.to(start, end)
        order = np.lexsort((along, -weight, effect))
        best = order[np.diff(effect[order], prepend=-1) != 0]
        parent[effect[best]], edge[effect[best]] = cause[best], along[best]
        share[effect[best]] = weight[best] / np.bincount(effect - start, weight)[effect[best] - start]
    return Lineage(parent, edge, roots(parent), share)


def roots(parent: Numbers) -> Numbers:
    root = np.where(parent < 0, np.arange(len(parent)), parent)
    while (root != (higher := root[root])).any():
        root = higher
    return root


class _Offers:
    """The edges that could have passed a marker to each report."""

    def __init__(self, traces: Traces, edges: Sequence[Edge]) -> None:
        self._traces, self._marker, self._time = traces, traces.batch().marker, tamed(traces.time)
        number = {name: at for at, name in enumerate(traces.nodes)}
        # Column by column, since one call of numpy over many tuples would hold the interpreter.
        source = np.fromiter((number.get(edge.source, -1) for edge in edges), np.intp)
        target = np.fromiter((number.get(edge.target, -1) for edge in edges), np.intp)
        known = np.flatnonzero((source >= 0) & (target >= 0))
        self._place = place = known[np.argsort(target[known], kind="stable")]
        self._starts, self._source = target[place].searchsorted(np.arange(len(number) + 1)), source[place]

        def column(law: Callable[[Edge], Any], kind: type = np.float64) -> NDArray[Any]:
            return np.fromiter(map(law, edges), kind)[place]

        self._strength = column(lambda edge: edge.probability or edge.gain)
        self._delay = column(lambda edge: edge.delay or None)
        self._since, self._until = column(lambda edge: edge.since), column(lambda edge: edge.until)
        self._waits = column(lambda edge: edge.mechanism == "all", np.bool_)
        self._from_origin = column(lambda edge: edge.mechanism == "origin", np.bool_)

    def to(self, start: int, end: int) -> tuple[Numbers, Numbers, Numbers, Floats]:
        """For these reports of whole traces: each offer's effect, its cause, its edge and its plausibility.

        A cover charges a report to the edge with the most gain. A fitted edge's probability is weighed by a
        long-tailed density whose median is its typical delay.
        """
        traces, time, part = self._traces, self._time, slice(start, end)
        arrays = TraceArrays(traces.nodes, self._marker[part], traces.node[part].astype(np.intp), time[part])
        edge, effect = edges_from(self._starts, arrays.node)
        cause, possible = report_of(arrays, len(traces.nodes), effect, self._source[edge])
        effect, cause = effect + start, cause + start
        possible &= (traces.first[effect] <= cause) & (cause < traces.last[effect])
        possible &= ~(time[effect] < self._since[edge]) & ~(time[cause] > self._until[edge])
        possible &= ~self._from_origin[edge] | (time[cause] == time[traces.starts[self._marker[cause]]])
        # A node that waits for all its sources is set off by the last of them.
        waits, last = possible & self._waits[edge], np.full(end - start, -np.inf)
        np.maximum.at(last, effect[waits] - start, time[cause[waits]])
        possible &= ~waits | (time[cause] == last[effect - start])
        effect, cause, edge = effect[possible], cause[possible], edge[possible]
        typical, delay = self._delay[edge], time[effect] - time[cause]
        density = np.where(np.isnan(typical), 1, typical / (typical + delay) / (typical + delay))
        return effect, cause, self._place[edge], np.maximum(self._strength[edge] * density, 1e-300)
