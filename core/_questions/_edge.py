"""Why an edge is in the network, or why it is not."""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, Literal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .._models import MODELS
from .._models._evidence import count_evidence, interval, three_digits
from .._models._interface import Model
from .._network import Edge, Pair, Status
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces
from ._causes import as_events, sampled_causes
from ._lookup import Answer, count, known_traces_with, unknown, with_candidates

_SHOWN = 5  # Examples and rivals.
# In a log, an event follows another within this many typical delays, as 97% of exponential delays do.
_REACH = 5

Reason = Literal[
    "present",
    "withheld",
    "ruled_out",
    "below_threshold",
    "explained_by_others",
    "too_weak",
    "ended",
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


class EdgeExplanation(Answer, frozen=True):
    """The evidence for an edge, whether or not it is `present` in the network.

    Of the target's `reports`, the source is a candidate of `possible` and the only candidate of `sole`.
    `delay` is the median over the possible reports, or the model's own; only a fit gives a `probability`,
    and only `timed` a `mechanism`.

    The source had so many `chances` to pass a marker on, the target `followed` in so many, and the order was
    `reversed` in so many. The 95% `interval` is of `probability`, or else of `followed / chances`. The
    `direction` is `open` where both orders occur and neither is clearly the commoner. An edge is `certain`,
    if no reports were lost, where it is present, has a sole report and runs `forward`, and the network has
    been judged and has not failed.

    For events, `possible` counts those of the target whose likeliest cause is an event of the source, no edge
    is certain, and an edge that is present has a `scope`. The `rivals` are the target's other causes. The
    counts are of the source's events, by the nearest one of the target `within` that time.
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
    given: bool = False
    chances: int = 0
    followed: int = 0
    reversed: int = 0
    interval: tuple[float, float] = (0.0, 1.0)
    direction: Literal["forward", "open", "backward"] | None = None
    within: float | None = None
    mechanism: str | None = None


def explain_edge(
    model: Model, settings: Settings, status: Status, source: str, target: str
) -> EdgeExplanation:
    """Costs a sort of the traces that hold either node, and a pass over the network."""
    if MODELS[settings.model].repeats:
        return _explain_effect(model, settings, source, target).under(status)
    traces, of_source = (
        with_candidates(known_traces_with(model, settings, node), settings) for node in (target, source)
    )
    # Each trace has one report of the target. `arrival` names it for every report of that trace.
    trace, places = traces.batch().marker, np.arange(len(traces.node))
    arrival = np.flatnonzero(traces.node == traces.nodes.index(target))[trace]
    candidate = (traces.first[arrival] <= places) & (places < traces.last[arrival])
    own = traces.node == (traces.nodes.index(source) if source in traces.nodes else -1)
    possible = np.flatnonzero(own & candidate)
    field = (traces.last - traces.first)[arrival[possible]]
    before, after = traces.time[possible], traces.time[arrival[possible]]
    markers = map(traces.markers.__getitem__, trace[possible].tolist())
    # The clearest cases first, and of those the latest.
    clearest = heapq.nsmallest(
        _SHOWN, zip(field.tolist(), (-after).tolist(), markers, before.tolist(), strict=True)
    )

    network = model.network()
    present = {edge.source: edge for edge in network.edges if edge.target == target}
    edges = {edge.source: edge for edge in ([] if status.withheld else model.edges_into(target))} | present
    edge = edges.get(source, Edge(source, target, 0))
    contested = candidate & ~own & np.isin(trace, trace[possible])
    rivals = _rivals(traces.nodes, np.bincount(traces.node[contested]), edges, present)
    evidence, sole = _evidence(of_source, edge), int((field == 1).sum())

    reason: Reason
    if source in present:
        reason = "present"
    elif source == target:
        reason = "same_node"
    elif (source, target, False) in (settings.known or ()):
        reason = "ruled_out"
    elif ended := _ended(model, source, target):
        reason, edge = "ended", ended
        evidence = _evidence(of_source, edge)
    elif not len(possible):
        reason = (
            "out_of_reach" if evidence["followed"] else "never_earlier" if own.any() else "no_shared_marker"
        )
    elif status.withheld:
        reason = "withheld"
    elif not MODELS[settings.model].curve:
        reason = "too_weak"
    else:
        reason = "below_threshold" if edge.gain else "explained_by_others"

    sound = status.verdict is not None and status.verdict.outcome in ("better", "too_few")
    threshold = None if status.withheld else network.threshold
    return EdgeExplanation(
        summary=_summary(reason, edge, threshold, len(possible), int(own.sum()), rivals),
        present=source in present,
        reason=reason,
        threshold=threshold,
        certain=sole > 0 and source in present and sound and evidence["direction"] == "forward",
        reports=len(traces.markers),
        possible=len(possible),
        sole=sole,
        delay=edge.delay or (float(np.median(after - before)) if len(possible) else None),
        examples=tuple(Example(name, start, -end, -end - start, size) for size, end, name, start in clearest),
        rivals=rivals,
        **evidence,
    ).under(status)


def _ended(model: Model, source: str, target: str) -> Edge | None:
    past = (edge for edge in model.history().edges if edge.until is not None)
    return next((edge for edge in past if (edge.source, edge.target) == (source, target)), None)


def _evidence(traces: Traces, edge: Edge) -> dict[str, Any]:
    """The fields that every model's answer fills alike, from the traces that hold the source."""
    chances, followed, reversed = len(traces.markers), 0, 0
    if chances and edge.target in traces.nodes:
        counts = count_evidence(traces, [traces.nodes.index(edge.source)], [traces.nodes.index(edge.target)])
        chances, followed, reversed = (int(column[0]) for column in counts)
    low, high = interval(followed / max(followed + reversed, 1), followed + reversed)
    direction = "forward" if followed > reversed else "backward" if reversed else None
    share = followed / max(chances, 1) if edge.probability is None else edge.probability
    own = "source", "target", "gain", "probability", "scope", "given", "mechanism"
    return {name: getattr(edge, name) for name in own} | {
        "chances": chances,
        "followed": followed,
        "reversed": reversed,
        "interval": edge.interval or tuple(three_digits(float(end)) for end in interval(share, chances)),
        "direction": "open" if followed and reversed and low <= 0.5 <= high else direction,
    }


def _rivals(
    nodes: Sequence[str], shared: NDArray[np.intp], edges: Mapping[str, Edge], present: Mapping[str, Edge]
) -> tuple[Rival, ...]:
    rivals = (
        Rival(name, times, edges[name].gain if name in edges else 0, name in present)
        for name, times in zip(nodes, shared.tolist(), strict=False)
        if times
    )
    return tuple(sorted(rivals, key=lambda rival: (-rival.shared, -rival.gain, rival.source))[:_SHOWN])


_RULED_OUT = "Absent: you have ruled it out."
_ENDED = "Ended: it explains {0}, but {2} no longer follows {1}."
_HOW = {
    "any": "{0} can pass a marker to {1} by itself",
    "all": "{1} waits for all its prerequisites, of which {0} is one",
    "origin": "{0} passes on to {1} the markers that it starts",
}


def _summary(
    reason: Reason, edge: Edge, threshold: int | None, possible: int, shared: int, rivals: tuple[Rival, ...]
) -> str:
    source, target, explains = edge.source, edge.target, count(edge.gain, "report")
    could = f"{source} is a candidate of {count(possible, 'report')} of {target}"
    match reason:
        case "present" if edge.given:
            return f"In the network because you vouch for it. It explains {explains}."
        case "present" if edge.mechanism:
            return f"In the network: {_HOW[edge.mechanism].format(source, target)}. It explains {explains}."
        case "present" if threshold is None:
            return f"In the network: it explains {explains}, which saves more bits than it costs."
        case "present":
            return f"In the network: it explains {explains}, and the threshold is {threshold:,}."
        case "withheld":
            return f"Not stated: {could}, but the network is withheld."
        case "ruled_out":
            return _RULED_OUT
        case "ended":
            return _ENDED.format(explains, source, target)
        case "below_threshold" if threshold is None:
            return f"Absent: it explains {explains}, but so far no edge saves any bits."
        case "below_threshold":
            return f"Absent: it explains {explains}, below the threshold of {threshold:,}."
        case "explained_by_others":
            best = next((f", such as {rival.source}," for rival in rivals if rival.gain), "")
            return f"Absent: {could}, but other sources{best} leave it none to explain."
        case "too_weak":
            return f"Absent: {could}, but the edge does not pay for its bits, or only predicts their timing."
        case "out_of_reach":
            return f"Absent: {source} was earlier than {target} only beyond the lookback or the maximum lag."
        case "never_earlier":
            return f"Absent: they share {count(shared, 'marker')}, but {source} was never strictly earlier."
        case "no_shared_marker":
            return f"Absent: {source} and {target} have no marker in common."
        case "same_node":
            return "Absent: a node cannot pass a marker to itself."


_WHERE = {
    "local": " on the same place",
    "linked": " on a linked place",
    "both": " on the same place or a linked one",
}


def _explain_effect(model: Model, settings: Settings, source: str, target: str) -> EdgeExplanation:
    """The edge between two kinds of event, judged by the causes of the latest events."""
    for kind in (target, source):
        if not as_events(model, settings).kept.has_node(kind):
            raise unknown("node", kind, model.kept.nodes(), settings.window is not None)
    found, network = sampled_causes(model, settings), model.network().edges
    events, number = found.events, {kind: code for code, kind in enumerate(found.events.nodes)}
    effects = np.flatnonzero(events.node == number.get(target, -1))
    caused = effects[found.cause[effects] >= 0]
    kinds = events.node[found.cause[caused]]
    own = caused[kinds == number.get(source, -1)]

    edges = {edge.source: edge for edge in network if edge.target == target}
    edge = edges.get(source, Edge(source, target, 0))
    others = np.bincount(kinds[(kinds != number.get(source, -1)) & (kinds != number.get(target, -1))])
    clearest = own[np.lexsort((-own, -found.probability[own].round(2)))[:_SHOWN]]
    pairs = zip(events.rows(found.cause[clearest]), events.rows(clearest), strict=True)
    examples = tuple(
        Example(place, before or 0.0, after or 0.0, (after or 0.0) - (before or 0.0), 1, origin)
        for (origin, _, before), (place, _, after) in pairs
    )

    reason: Reason
    if source in edges:
        effect = f"{source} causes {target}{_WHERE.get(str(edge.scope), '')}"
        why = " because you vouch for it" * edge.given
        reason, summary = (
            "present",
            f"In the network{why}: {effect}, which explains {count(edge.gain, 'event')}.",
        )
    elif model.counts().withheld:
        reason, summary = "withheld", "Not stated: the network is withheld."
    elif source == target:
        reason = "same_node"
        summary = f"Absent: repeats make no edge. {source} repeated itself {count(len(own), 'time')}."
    elif (source, target, False) in (settings.known or ()):
        reason, summary = "ruled_out", _RULED_OUT
    elif ended := _ended(model, source, target):
        reason, summary, edge = "ended", _ENDED.format(count(ended.gain, "event"), source, target), ended
    else:
        reason = "too_weak"
        summary = (
            f"Absent: {target} does not follow {source} often enough, beyond what its background and its "
            "other causes explain, for the edge to pay for its bits."
        )
    within = min(_reach(events, network, {source, target}), settings.max_lag or np.inf)
    meetings = _meetings(events, as_events(model, settings).fit.links, source, target, within)
    return EdgeExplanation(
        summary=summary,
        present=reason == "present",
        reason=reason,
        threshold=None,
        certain=False,
        reports=len(effects),
        possible=len(own),
        sole=0,
        delay=edge.delay,
        examples=examples if reason == "present" else (),
        rivals=_rivals(events.nodes, others, edges, edges),
        within=within,
        **_evidence(with_candidates(meetings, Settings()), edge),
    )


def _reach(events: Batch, network: Sequence[Edge], pair: set[str]) -> float:
    """By the delay of an edge between the pair, or else of all edges, or else by the gaps in the log."""
    gaps = np.diff(np.unique(np.asarray(events.time))).tolist()
    own = [edge.delay for edge in network if edge.delay and {edge.source, edge.target} == pair]
    return three_digits(_REACH * median(own or [edge.delay for edge in network if edge.delay] or gaps or [0]))


def _meetings(events: Batch, links: Sequence[Pair], source: str, target: str, within: float) -> Batch:
    """A trace for each event of the source, with the target's nearest one on that place or a linked one."""
    times: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)
    for place, kind, time in events.rows(
        np.array([kind in (source, target) for kind in events.nodes])[events.node]
    ):
        times[place, kind].append(time)
    around = {place: list(times[place, target]) for place in events.markers}
    for one, other in (*links, *(link[::-1] for link in links)):
        around.get(one, []).extend(times[other, target])
    lags = [np.zeros(0)]
    for place, nearby in around.items():
        own, near = np.array(times[place, source]), np.sort([-np.inf, *nearby, np.inf])
        later = near.searchsorted(own)
        lags.append(np.where(near[later] - own <= own - near[later - 1], near[later], near[later - 1]) - own)
    lag = np.concatenate(lags)
    met = np.flatnonzero(np.abs(lag) <= within)
    marker = np.append(np.arange(len(lag)), met).astype(np.int32)
    kind = np.repeat([0, source != target], [len(lag), len(met)]).astype(np.int32)
    return Batch(
        list(map(str, range(len(lag)))),
        [source, target],
        marker,
        kind,
        np.append(np.zeros(len(lag)), lag[met]),
    )
