"""Which nodes lead: the markers that each originated, and the reports that it explains."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .._display import Brief
from .._models import MODELS
from .._models._interface import Model
from .._network import Edge
from .._reports import Batch
from .._settings import Settings
from ._causes import kept_causes
from ._lookup import count, known_traces_with, network_edges_into

_MARKERS_SHOWN = 10


class Leader(Struct, frozen=True):
    """A node with `reports`, of which `originated` have no candidate. Its edges explain `explains`."""

    node: str
    originated: int
    explains: int
    reports: int


class NodeExplanation(Brief, Struct, frozen=True):
    """A `Leader`'s counts, the edges from its `sources` and to its `targets`, and its latest `markers`.

    Those are the markers that it originated, ten at most.
    """

    node: str
    summary: str
    originated: int
    explains: int
    reports: int
    sources: tuple[Edge, ...]
    targets: tuple[Edge, ...]
    markers: tuple[str, ...]


def prepare_leaders(model: Model, settings: Settings) -> Callable[[], tuple[Leader, ...]]:
    """Read the model now, and leave the counting to any thread. A kind of event originates its roots."""
    edges = model.network().edges
    if MODELS[settings.model].repeats:
        table = kept_causes(model, settings)
        return lambda: _leaders(table.events, table.roots(), edges)
    kept = model.kept.batch()
    return lambda: _leaders(kept, kept.rows(_origins(kept, settings.max_lag)), edges)


def _leaders(kept: Batch, origins: Batch, edges: Sequence[Edge]) -> tuple[Leader, ...]:
    """Every node, by the reports that it explains, then the markers that it originated, then name."""
    explains: Counter[str] = Counter()
    for edge in edges:
        explains[edge.source] += edge.gain
    reports = np.bincount(kept.node, minlength=len(kept.nodes)).tolist()
    originated = np.bincount(origins.node, minlength=len(kept.nodes)).tolist()
    found = (
        Leader(node, first, explains[node], total)
        for node, first, total in zip(kept.nodes, originated, reports, strict=True)
        if total
    )
    return tuple(sorted(found, key=lambda leader: (-leader.explains, -leader.originated, leader.node)))


def explain_node(model: Model, settings: Settings, node: str) -> NodeExplanation:
    """Costs a pass over the traces that hold the node, and one over the network."""
    traces = known_traces_with(model, settings, node)
    own = traces.node == traces.nodes.index(node)
    if repeats := MODELS[settings.model].repeats:
        roots = kept_causes(model, settings).roots()
        began = roots.rows(roots.node == roots.nodes.index(node))
    else:
        began = traces.rows(own & _origins(traces, settings.max_lag))
    latest = sorted((-(time or 0), marker) for marker, _, time in began)
    sources = tuple(network_edges_into(model, settings, node))
    targets = tuple(edge for edge in model.network().edges if edge.source == node)
    reports, explains = int(own.sum()), sum(edge.gain for edge in targets)
    summary = (
        f"{node} reported {count(reports, 'marker')} and originated {len(began):,}. "
        f"It explains {count(explains, 'report')} of {count(len(targets), 'other node')}."
    )
    if repeats:
        summary = (
            f"{node} has {count(reports, 'event')}, and {len(began):,} of them had no cause. "
            f"It explains {count(explains, 'event')} of {count(len(targets), 'other kind')}."
        )
    markers = tuple(dict.fromkeys(marker for _, marker in latest))[:_MARKERS_SHOWN]
    return NodeExplanation(node, summary, len(began), explains, reports, sources, targets, markers)


def _origins(traces: Batch, max_lag: float | None) -> NDArray[np.bool_]:
    """Which reports have no candidate. The lookback never takes a report's last one."""
    time = np.asarray(traces.time, np.float64)
    start = np.full(len(traces.markers), np.inf)
    np.minimum.at(start, traces.marker, time)
    origin = time == start[traces.marker]
    if max_lag is not None and len(time):
        order = np.lexsort((time, traces.marker))
        time = time[order]
        places = np.arange(len(time))
        first_of_tie = np.maximum.accumulate(np.where(origin[order] | (time != np.roll(time, 1)), places, 0))
        origin[order] |= time[first_of_tie - 1] < time - max_lag
    return origin
