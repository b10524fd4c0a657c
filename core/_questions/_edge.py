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
from ._causes import as_events, sampled_causes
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


class Example(Struct, frozen=True, omit_defaults=True, repr_omit_defaults=True):
    """A marker that the source reported `delay` before the target, as one of so many `candidates`.

    For events, `marker` is the place of the effect and `source_marker` that of its one cause.
    """

    marker: str
    source_time: float
    target_time: float
    delay: float
    candidates: int
    source_marker: str | None = None


class Rival(Struct, frozen=True):
    """Another source that is a candidate of `shared` of the same reports, with its own edge's `gain`."""

    source: str
    shared: int
    gain: int
    present: bool


class EdgeExplanation(Brief, Struct, frozen=True, omit_defaults=True):
    """The evidence for an edge, whether or not it is `present` in the network.

    Of the target's `reports`, the source is a candidate of `possible` and the only candidate of `sole`.
    One of those makes the edge `certain`, if no reports were lost. `delay` is the median over the
    possible reports, or the timed model's own; only that model sets `probability`.

    For events, `possible` counts those of the target whose likeliest cause is an event of the source, no edge
    is certain, and an edge that is present has a `scope`. The `rivals` are the target's other causes.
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
    scope: str | None = None


class _Meetings(NamedTuple):
    """Masks over the reports of the traces that hold the target."""

    traces: TraceArrays
    trace: NDArray[np.intp]  # The number of each report's trace.
    arrival: NDArray[np.float64]  # The target's time in that trace.
    candidate: NDArray[np.bool_]  # Whether the report's node is a candidate of the target's report.


def explain_edge(model: Model, settings: Settings, source: str, target: str) -> EdgeExplanation:
    """Costs a sort of the traces that hold the target."""
    if MODELS[settings.model].repeats:
        return _explain_effect(model, settings, source, target)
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


_WHERE = {
    "local": "on the same place",
    "linked": "on a linked place",
    "both": "on the same place or a linked one",
}


def _explain_effect(model: Model, settings: Settings, source: str, target: str) -> EdgeExplanation:
    """The edge between two kinds of event, judged by the causes of the latest events."""
    for kind in (target, source):
        if not as_events(model, settings).kept.has_kind(kind):
            raise unknown("node", kind, model.kept.nodes(), settings.window is not None)
    found = sampled_causes(model, settings)
    events, number = found.events, {kind: code for code, kind in enumerate(found.events.nodes)}
    effects = np.flatnonzero(events.node == number.get(target, -1))
    caused = effects[found.cause[effects] >= 0]
    kinds = events.node[found.cause[caused]]
    own = caused[kinds == number.get(source, -1)]

    edges = {edge.source: edge for edge in model.edges_into(target)}
    edge = edges.get(source, Edge(source, target, 0))
    others = np.bincount(kinds[(kinds != number.get(source, -1)) & (kinds != number.get(target, -1))])
    clearest = own[np.lexsort((-own, -found.probability[own].round(2)))[:_SHOWN]]
    pairs = zip(events.rows(found.cause[clearest]), events.rows(clearest), strict=True)
    examples = tuple(
        Example(place, before or 0.0, after or 0.0, (after or 0.0) - (before or 0.0), 1, origin)
        for (origin, _, before), (place, _, after) in pairs
    )

    reason: Reason = "present" if source in edges else "same_node" if source == target else "too_weak"
    if reason == "present":
        where = _WHERE[str(edge.scope)]
        summary = (
            f"In the network: {source} causes {target} {where}, which explains {count(edge.gain, 'event')}."
        )
    elif reason == "same_node":
        summary = f"Absent: repeats make no edge. {source} repeated itself {count(len(own), 'time')}."
    else:
        summary = (
            f"Absent: {target} does not follow {source} often enough, beyond what its background and its "
            "other causes explain, for the edge to pay for its bits."
        )
    return EdgeExplanation(
        source=source,
        target=target,
        summary=summary,
        present=reason == "present",
        reason=reason,
        gain=edge.gain,
        threshold=None,
        certain=False,
        reports=len(effects),
        possible=len(own),
        sole=0,
        probability=edge.probability,
        delay=edge.delay,
        examples=examples if reason == "present" else (),
        rivals=_rivals(list(events.nodes), others, edges, set(edges)),
        scope=edge.scope,
    )
