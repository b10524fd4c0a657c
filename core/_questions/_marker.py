"""The tree of one marker: who most likely passed it to whom."""

from collections import Counter

from msgspec import Struct

from .._display import Brief
from .._models._interface import Model
from .._network import Edge
from .._settings import Settings
from ._lookup import candidate_slices, count, known_trace, network_edges_into


class Passing(Struct, frozen=True):
    """One report. It came from `source` after `delay`, along an edge of this `gain`, or all are None."""

    node: str
    time: float
    source: str | None = None
    delay: float | None = None
    gain: int | None = None


class MarkerExplanation(Brief, Struct, frozen=True):
    """A marker's `reports` in (time, name) order, each with its most likely source.

    `origins` have no candidate, and `origin` is the earliest of them, on a tie the one with the largest
    tree. The `unexplained` have candidates, but the network has no edge from any of them.
    """

    marker: str
    summary: str
    origin: str
    origins: tuple[str, ...]
    unexplained: tuple[str, ...]
    reports: tuple[Passing, ...]


def explain_marker(model: Model, settings: Settings, marker: str) -> MarkerExplanation:
    """Costs a step for each edge into a node of the trace."""
    trace = known_trace(model, settings, marker)
    place = {node: at for at, (node, _) in enumerate(trace)}
    reports, origins, unexplained = [], [], []
    root: dict[str, str] = {}
    for (node, time), candidates in zip(trace, candidate_slices(trace, settings), strict=True):
        offers = [
            (edge, time - trace[place[edge.source]][1])
            for edge in (network_edges_into(model, settings, node) if candidates else ())
            if place.get(edge.source, -1) in candidates
        ]
        if offers:
            edge, delay = max(offers, key=lambda offer: plausibility(*offer))
            reports.append(Passing(node, time, edge.source, delay, edge.gain))
            root[node] = root[edge.source]
        else:
            reports.append(Passing(node, time))
            (unexplained if candidates else origins).append(node)
            root[node] = node
    reach = Counter(root.values())
    origin = max((node for node, time in trace if time == trace[0][1]), key=reach.__getitem__)
    summary = _summary(origin, len(trace), len(origins), len(unexplained))
    return MarkerExplanation(marker, summary, origin, tuple(origins), tuple(unexplained), tuple(reports))


def plausibility(edge: Edge, delay: float) -> float:
    """How well an edge accounts for a report `delay` after its source's. The first best edge wins.

    For a cover that is the edge which the report is charged to. The timed model's probability is
    weighed by a long-tailed density whose median is the edge's typical delay.
    """
    if edge.probability is None or not edge.delay:
        return edge.probability or edge.gain
    return edge.probability * edge.delay / (edge.delay + delay) / (edge.delay + delay)


def _summary(origin: str, reports: int, origins: int, unexplained: int) -> str:
    if reports == 1:
        return f"Only {origin} has reported it."
    start = f"It began at {origin}" + (f", one of {origins} origins." if origins > 1 else ".")
    if reports == origins:
        return f"{start} No report has a candidate, so there is nothing to explain."
    later = reports - origins
    return f"{start} The network explains {later - unexplained:,} of {count(later, 'later report')}."
