"""The tree of one marker: who most likely passed it to whom."""

from collections import Counter

import numpy as np
from msgspec import Struct

from .._models import MODELS
from .._models._interface import Model
from .._reports import Batch
from .._settings import Settings
from ._causes import as_events, causes_since
from ._lookup import Listing, count, known_trace, unknown, with_candidates
from ._parents import lineage

_EVENTS_SHOWN = 50


class Passing(Struct, frozen=True):
    """One report. It came from `source` after `delay`, along an edge of this `gain`, or all are None."""

    node: str
    time: float
    source: str | None = None
    delay: float | None = None
    gain: int | None = None


class MarkerExplanation(Listing, frozen=True):
    """A marker's `reports` in (time, name) order, each with its most likely source.

    `origins` have no candidate, and `origin` is the earliest of them, on a tie the one with the largest
    tree. The `unexplained` have candidates, but the network has no edge from any of them.

    For events the marker is a place, and `reports` are its latest events. `source_markers` then has the place
    of each one's cause. `origins` are the kinds of its roots, the commonest first.
    """

    _rows = "reports"

    marker: str
    summary: str
    origin: str
    origins: tuple[str, ...]
    unexplained: tuple[str, ...]
    reports: tuple[Passing, ...]
    source_markers: tuple[str | None, ...] = ()


def explain_marker(model: Model, settings: Settings, marker: str) -> MarkerExplanation:
    """Costs a pass over the network."""
    if MODELS[settings.model].repeats:
        return _explain_place(model, settings, marker)
    trace = known_trace(model, settings, marker)
    rows, times = np.arange(len(trace), dtype=np.int32), np.array([time for _, time in trace])
    nodes, edges = [node for node, _ in trace], model.history().edges
    table = with_candidates(Batch([marker], nodes, np.zeros_like(rows), rows, times), settings)
    found = lineage(table, edges)
    reports, origins, unexplained = [], [], []
    for at, (node, time) in enumerate(trace):
        if found.parent[at] >= 0:
            source, since = trace[found.parent[at]]
            reports.append(Passing(node, time, source, time - since, edges[found.edge[at]].gain))
        else:
            reports.append(Passing(node, time))
            (unexplained if table.first[at] < table.last[at] else origins).append(node)
    reach = Counter(nodes[root] for root in found.root.tolist())
    origin = max((node for node, time in trace if time == trace[0][1]), key=reach.__getitem__)
    summary = _summary(origin, len(trace), len(origins), len(unexplained), model.counts().withheld)
    return MarkerExplanation(marker, summary, origin, tuple(origins), tuple(unexplained), tuple(reports))


def _explain_place(model: Model, settings: Settings, place: str) -> MarkerExplanation:
    """Costs a pass over all events since the first of those shown."""
    if not len(trace := as_events(model, settings).kept.on_place(place)):
        raise unknown("marker", place, model.kept.markers(), settings.window is not None)
    shown = tuple(Passing(kind, time or 0.0) for _, kind, time in trace.rows(slice(-_EVENTS_SHOWN, None)))
    if model.counts().withheld:
        summary = f"It has {count(len(trace), 'event')}. The network is withheld, so none is given a cause."
        kinds = tuple(dict.fromkeys(event.node for event in shown))
        return MarkerExplanation(place, summary, kinds[0], (), kinds, shown, (None,) * len(shown))
    table = causes_since(model, settings, shown[0].time)
    gains = {(edge.source, edge.target): edge.gain for edge in model.history().edges}
    reports, places = [], []
    for event in map(table.__getitem__, table.on_place(place)[-_EVENTS_SHOWN:].tolist()):
        kind, time = str(event.kind), event.time or 0.0
        if event.cause is None:
            reports.append(Passing(kind, time))
            places.append(None)
        else:
            cause = table[event.cause]
            gain = gains.get((str(cause.kind), kind))  # A repeat has no edge.
            reports.append(Passing(kind, time, cause.kind, time - (cause.time or 0.0), gain))
            places.append(cause.place)
    roots = Counter(report.node for report in reports if report.source is None)
    origins, here = tuple(kind for kind, _ in roots.most_common()), places.count(place)
    summary = (
        f"It has {count(len(trace), 'event')}. Of the latest {len(reports)}, {roots.total()} had no cause, "
        f"{here} had one on this place, and {len(reports) - roots.total() - here} on another."
    )
    origin = origins[0] if origins else str(reports[0].source)
    return MarkerExplanation(place, summary, origin, origins, (), tuple(reports), tuple(places))


def _summary(origin: str, reports: int, origins: int, unexplained: int, withheld: str | None) -> str:
    if reports == 1:
        return f"Only {origin} has reported it."
    start = f"It began at {origin}" + (f", one of {origins} origins." if origins > 1 else ".")
    if reports == origins:
        return f"{start} No report has a candidate, so there is nothing to explain."
    if withheld:
        return f"{start} The network is withheld, so no later report is given a source."
    later = reports - origins
    return f"{start} The network explains {later - unexplained:,} of {count(later, 'later report')}."
