"""Why an edge is in the network, or why it is not."""

from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .._display import Brief
from .._models import MODELS
from .._models._interface import Model
from .._network import Edge
from .._reports import Batch
from .._settings import Settings
from ._lookup import TraceArrays, count, in_order, known_traces_with, network_edges_into, unknown

_SHOWN = 5  # Examples and rivals.

Reason = Literal[
    "present",
    "below_threshold",
    "explained_by_others",
    "too_weak",
    "out_of_reach",
    "never_earlier",
    "no_shared_marker",
    "same_node",
]


class Example(Struct, frozen=True):
    """A marker that the source reported `delay` before the target, as one of so many `candidates`."""

    marker: str
    source_time: float
    target_time: float
    delay: float
    candidates: int


class Rival(Struct, frozen=True):
    """Another source that is a candidate of `shared` of the same reports, with its own edge's `gain`."""

    source: str
    shared: int
    gain: int
    present: bool


class EdgeExplanation(Brief, Struct, frozen=True):
    """The evidence for an edge, whether or not it is `present` in the network.

    Of the target's `reports`, the source is a candidate of `possible` and the only candidate of `sole`.
    One of those makes the edge `certain`, if no reports were lost. `delay` is the median over the
    possible reports, or the timed model's own; only that model sets `probability`.
    """

    source: str
    target: str
    summary: str
    present: bool
    reason: Reason
    gain: int
    threshold: int | None
    certain: bool
    reports: int
    possible: int
    sole: int
    probability: float | None
    delay: float | None
    examples: tuple[Example, ...]
    rivals: tuple[Rival, ...]


class _Meetings(NamedTuple):
    """Masks over the reports of the traces that hold the target."""

    traces: TraceArrays
    trace: NDArray[np.intp]  # The number of each report's trace.
    arrival: NDArray[np.float64]  # The target's time in that trace.
    candidate: NDArray[np.bool_]  # Whether the report's node is a candidate of the target's report.


def explain_edge(model: Model, settings: Settings, source: str, target: str) -> EdgeExplanation:
    """Costs a sort of the traces that hold the target."""
    batch = known_traces_with(model, settings, target)
    traces, trace, arrival, candidate = _meetings(batch, target, settings)
    if source not in traces.nodes and source not in (nodes := model.kept.nodes()):
        raise unknown("node", source, nodes, settings.window is not None)
    own = traces.node == (traces.nodes.index(source) if source in traces.nodes else -1)
    possible = np.flatnonzero(own & candidate)
    field = np.bincount(trace, candidate).astype(np.intp)[trace[possible]]
    delays = arrival[possible] - traces.time[possible]

    edges = {edge.source: edge for edge in model.edges_into(target)}
    present = {edge.source for edge in network_edges_into(model, settings, target)}
    edge = edges.get(source, Edge(source, target, 0))
    contested = candidate & ~own & np.isin(trace, trace[possible])
    rivals = _rivals(traces.nodes, np.bincount(traces.node[contested]), edges, present)

    # The clearest cases first, and of those the latest.
    examples = sorted(
        (
            Example(batch.markers[int(traces.marker[at])], traces.time[at].item(), time, delay, size)
            for at, time, delay, size in zip(
                *_clearest(possible, arrival[possible], delays, field), strict=True
            )
        ),
        key=lambda example: (example.candidates, -example.target_time, example.marker),
    )

    reason: Reason
    if source in present:
        reason = "present"
    elif source == target:
        reason = "same_node"
    elif len(possible) and not MODELS[settings.model].curve:
        reason = "too_weak"
    elif len(possible):
        reason = "below_threshold" if edge.gain else "explained_by_others"
    elif (own & (traces.time < arrival)).any():
        reason = "out_of_reach"
    else:
        reason = "never_earlier" if own.any() else "no_shared_marker"

    threshold, sole = model.counts().threshold, int((field == 1).sum())
    return EdgeExplanation(
        source=source,
        target=target,
        summary=_summary(reason, edge, threshold, len(possible), int(own.sum()), rivals),
        present=source in present,
        reason=reason,
        gain=edge.gain,
        threshold=threshold,
        certain=sole > 0,
        reports=int(trace[-1]) + 1,
        possible=len(possible),
        sole=sole,
        probability=edge.probability,
        delay=edge.delay or (float(np.median(delays)) if len(delays) else None),
        examples=tuple(examples[:_SHOWN]),
        rivals=rivals,
    )


def _meetings(batch: Batch, target: str, settings: Settings) -> _Meetings:
    traces = in_order(batch)
    opens = np.append(True, traces.marker[1:] != traces.marker[:-1])
    trace = np.cumsum(opens) - 1
    arrival = traces.time[traces.node == traces.nodes.index(target)][trace]
    candidate = traces.time < arrival
    if settings.lookback:
        last = np.flatnonzero(opens) + np.bincount(trace, candidate).astype(np.intp)
        candidate &= last[trace] - np.arange(len(trace)) <= min(settings.lookback, len(trace))
    if settings.max_lag is not None:
        candidate &= traces.time >= arrival - settings.max_lag
    return _Meetings(traces, trace, arrival, candidate)


def _clearest(
    places: NDArray[np.intp], times: NDArray[np.float64], delays: NDArray[np.float64], field: NDArray[np.intp]
) -> list[list]:
    """The columns of the best examples, and of all that tie with the last, for names to decide."""
    best = np.lexsort((-times, field))[:_SHOWN]
    chosen = np.zeros(len(places), bool)
    for at in best:
        chosen |= (field == field[at]) & (times == times[at])
    return [column[chosen].tolist() for column in (places, times, delays, field)]


def _rivals(
    nodes: list[str], shared: NDArray[np.intp], edges: dict[str, Edge], present: set[str]
) -> tuple[Rival, ...]:
    rivals = (
        Rival(name, times, edges[name].gain if name in edges else 0, name in present)
        for name, times in zip(nodes, shared.tolist(), strict=False)
        if times
    )
    return tuple(sorted(rivals, key=lambda rival: (-rival.shared, -rival.gain, rival.source))[:_SHOWN])


def _summary(
    reason: Reason, edge: Edge, threshold: int | None, possible: int, shared: int, rivals: tuple[Rival, ...]
) -> str:
    source, target, explains = edge.source, edge.target, count(edge.gain, "report")
    could = f"{source} is a candidate of {count(possible, 'report')} of {target}"
    match reason:
        case "present" if threshold is None:
            return f"In the network: it explains {explains}, which saves more bits than it costs."
        case "present":
            return f"In the network: it explains {explains}, and the threshold is {threshold:,}."
        case "below_threshold" if threshold is None:
            return f"Absent: it explains {explains}, but so far no edge saves any bits."
        case "below_threshold":
            return f"Absent: it explains {explains}, below the threshold of {threshold:,}."
        case "explained_by_others":
            best = next((f", such as {rival.source}," for rival in rivals if rival.gain), "")
            return f"Absent: {could}, but other sources{best} leave it none to explain."
        case "too_weak":
            return f"Absent: {could}, but the timed model finds that the edge does not pay for its bits."
        case "out_of_reach":
            return f"Absent: {source} was earlier than {target} only beyond the lookback or the maximum lag."
        case "never_earlier":
            return f"Absent: they share {count(shared, 'marker')}, but {source} was never strictly earlier."
        case "no_shared_marker":
            return f"Absent: {source} and {target} have no marker in common."
        case "same_node":
            return "Absent: a node cannot pass a marker to itself."
