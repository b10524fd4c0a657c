"""Explanations, forecasts, leaders and checks as plain text for a terminal."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from rich.cells import cell_len

from ...core._clock import duration_text as _delay
from ...core._clock import time_text as _time
from ...core._display import printable, standing
from ...core._models import MODELS
from ...core._questions._causes import Alarm, StormTree
from ...core._questions._changes import ChangeList
from ...core._questions._edge import EdgeExplanation
from ...core._questions._forecast import Forecast
from ...core._questions._leaders import Leaderboard, NodeExplanation
from ...core._questions._lookup import Answer, count
from ...core._questions._marker import MarkerExplanation, Passing
from ...core._questions._running import Running
from ...core._trust._findings import Check

T = TypeVar("T")

_VERDICTS = {
    "better": "better",
    "chance": "no better",
    "topics": "shared topics",
    "too_few": "too few reports",
}
_WIDEST_NAME = 60  # A longer name is printed whole, but does not widen its column for the others.
_DEEPEST = 30  # Levels of a tree that are indented.


def as_text(answer: Any) -> str:
    match answer:
        case EdgeExplanation(within=float()):
            lines = _effect(answer)
        case MarkerExplanation(source_markers=[_, *_]):
            lines = _place(answer)
        case StormTree():
            lines = _storm(answer)
        case EdgeExplanation():
            lines = _edge(answer)
        case MarkerExplanation():
            lines = _marker(answer)
        case NodeExplanation():
            lines = _node(answer)
        case Forecast():
            lines = _forecast(answer)
        case Running():
            lines = _running(answer)
        case ChangeList():
            lines = _changes(answer)
        case Check():
            lines = _check(answer)
        case _:
            lines = _leaders(answer)
    if isinstance(answer, Answer):
        lines = [*lines, "", *filter(None, standing(answer))]
    return "".join(f"{printable(line)}\n" for line in lines)


def _edge(edge: EdgeExplanation) -> Iterator[str]:
    yield f"{edge.source} -> {edge.target}"
    yield edge.summary
    if edge.source != edge.target:
        yield (
            f"{edge.source} had {count(edge.chances, 'chance')} to pass a marker on, and {edge.target} "
            f"followed in {edge.followed:,}. It was the other way round {count(edge.reversed, 'time')}."
        )
        yield from _evidence(edge)
    if edge.delay is None or not edge.examples:
        return
    yield (
        f"{edge.source} is a candidate of {edge.possible:,} of the {count(edge.reports, 'report')} "
        f"of {edge.target}, typically {_delay(edge.delay, edge.examples[0].target_time)} earlier."
    )
    if edge.certain:
        yield f"Certain, unless reports were lost: it is the only candidate of {count(edge.sole, 'report')}."
    elif edge.present and not edge.sole:
        yield "Not certain: it is never a report's only candidate."
    yield from _table(
        "Example reports",
        ["marker", ">source at", ">target at", ">delay", ">candidates"],
        (
            [
                e.marker,
                _time(e.source_time),
                _time(e.target_time),
                _delay(e.delay, e.target_time),
                e.candidates,
            ]
            for e in edge.examples
        ),
    )
    yield from _table(
        "Rival sources",
        ["source", ">shared", ">gain", "its edge"],
        ([r.source, r.shared, r.gain, "present" if r.present else "absent"] for r in edge.rivals),
    )


def _evidence(edge: EdgeExplanation) -> Iterator[str]:
    interval = "95% interval {:.3g} to {:.3g}".format(*edge.interval)
    if edge.probability is not None:
        effect = "passes a marker on" if edge.within is None else "has this effect"
        subject = "While it holds, it" if edge.reason == "ended" else "It"
        yield f"{subject} {effect} with probability {edge.probability:.3g} ({interval})."
    elif edge.chances:
        yield f"So {edge.target} follows with probability {edge.followed / edge.chances:.3g} ({interval})."
    if edge.direction == "open":
        yield f"The direction is open, at {edge.followed:,} against {edge.reversed:,}: either may lead."
    elif edge.direction == "backward" and edge.followed:
        yield f"More often {edge.target} comes first."


def _marker(tree: MarkerExplanation) -> Iterator[str]:
    yield from (tree.marker, tree.summary, "")
    children: defaultdict[str | None, list[Passing]] = defaultdict(list)
    for report in tree.reports:
        children[report.source].append(report)
    unexplained = set(tree.unexplained)
    for branch, report in _branches(children[None], lambda report: children[report.node]):
        if report.delay is not None:
            yield f"{branch}{report.node}  after {_delay(report.delay, report.time)}"
        else:
            role = "unexplained" if report.node in unexplained else "origin"
            yield f"{report.node}  {role}, at {_time(report.time)}"


def _branches(roots: Sequence[T], children: Callable[[T], Sequence[T]]) -> Iterator[tuple[str, T]]:
    """Each item of a forest, with the lines that lead to it. No recursion: a chain can be very long."""
    pending = [(item, "", "") for item in reversed(roots)]
    while pending:
        item, branch, indent = pending.pop()
        yield branch, item
        for place, child in enumerate(reversed(children(item))):
            fork, onward = ("├─ ", "│  ") if place else ("└─ ", "   ")
            pending.append((child, indent + fork, (indent + onward)[: 3 * _DEEPEST]))


def _effect(edge: EdgeExplanation) -> Iterator[str]:
    yield from (f"{edge.source} -> {edge.target}", edge.summary)
    time = edge.examples[0].target_time if edge.examples else 0.0
    if edge.source != edge.target:
        yield (
            f"Within a delay of {_delay(edge.within or 0.0, time)}, on the same place or a linked one, "
            f"{edge.target} followed in {edge.followed:,} of {count(edge.chances, 'chance')}, "
            f"and came first {count(edge.reversed, 'time')}."
        )
        yield from _evidence(edge)
    if edge.present:
        typically = "" if edge.delay is None else f", typically {_delay(edge.delay, time)} earlier"
        yield (
            f"It is the likeliest cause of {edge.possible:,} of the {count(edge.reports, 'event')} "
            f"of {edge.target}{typically}."
        )
    yield from _table(
        "Examples",
        ["cause on", "effect on", ">effect at", ">delay"],
        (
            [str(e.source_marker), e.marker, _time(e.target_time), _delay(e.delay, e.target_time)]
            for e in edge.examples
        ),
    )
    yield from _table("Other causes", ["source", ">events"], ([r.source, r.shared] for r in edge.rivals))


def _place(place: MarkerExplanation) -> Iterator[str]:
    yield from (place.marker, place.summary)
    yield from _table(
        "Latest events",
        [">time", "kind", "cause", "on", ">delay"],
        (
            [
                _time(e.time),
                e.node,
                e.source or "",
                on or "",
                "" if e.delay is None else _delay(e.delay, e.time),
            ]
            for e, on in zip(place.reports, place.source_markers, strict=True)
        ),
    )


def _storm(tree: StormTree) -> Iterator[str]:
    storm = tree.storm
    size = f"{count(storm.size, 'event')} on {count(len(storm.places), 'place')}"
    yield from (f"{size}, over {_delay(storm.span, storm.time)}" if storm.span else size, "")
    children: defaultdict[int | None, list[Alarm]] = defaultdict(list)
    for alarm in tree.alarms:
        children[alarm.cause].append(alarm)
    for branch, alarm in _branches(children[None], lambda alarm: children[alarm.row]):
        if alarm.delay is None:
            when = f"root, at {_time(storm.time)}"
        else:
            when = f"after {_delay(alarm.delay, storm.time)}"
        if alarm.count > 1:
            when += f", {alarm.count:,} times in {_delay(alarm.last - alarm.time, storm.time)}"
        sure = f"(row {alarm.row}, probability {alarm.probability:.2f})"
        yield f"{branch}{alarm.kind} on {alarm.place}  {when}  {sure}"
    yield from _table(
        "At risk after its last event",
        ["kind", "place", ">risk"],
        ([threat.kind, threat.place, _chance(threat.risk)] for threat in tree.at_risk),
    )


def _node(node: NodeExplanation) -> Iterator[str]:
    yield node.summary
    if any(edge.scope for edge in (*node.targets, *node.sources)):
        yield from _table("Causes", ["target", ">gain"], ([e.target, e.gain] for e in node.targets))
        yield from _table("Is caused by", ["source", ">gain"], ([e.source, e.gain] for e in node.sources))
        yield from _table("Lately a root on", ["place"], ([place] for place in node.markers))
        return
    yield from _table("Passes markers to", ["target", ">gain"], ([e.target, e.gain] for e in node.targets))
    yield from _table("Gets markers from", ["source", ">gain"], ([e.source, e.gain] for e in node.sources))
    yield from _table("Originated lately", ["marker"], ([marker] for marker in node.markers))


def _forecast(forecast: Forecast) -> Iterator[str]:
    silence = f"after {_delay(forecast.idle, forecast.at)} of silence" if forecast.idle else "its last report"
    yield (
        f"{forecast.marker or 'The trace'} has {count(forecast.reports, 'report')}. "
        f"The chance that it spreads further is {_chance(forecast.continues)}."
    )
    yield f"That is as of {_time(forecast.at)}, {silence}."
    yield from _table(
        "Likely next",
        ["node", ">probability", ">risk", "source"],
        ([p.node, _chance(p.probability), _chance(p.risk), p.source or ""] for p in forecast.next),
    )


def _running(running: Running) -> Iterator[str]:
    yield running.summary
    rows = [
        [
            m.marker,
            m.reports,
            _delay(m.idle, running.at or 0.0) if m.idle else "0",
            _chance(m.continues),
            f"{m.expected:,.1f}",
            "{:,} to {:,}".format(*m.range),
            f"{int(1000 * m.unusual) / 10:.1f}%",
        ]
        for m in running.markers
    ]
    if rows:
        yield ""
        yield from _columns(
            ["marker", ">reports", ">idle", ">continues", ">expected", ">range", ">unusual"], rows
        )


def _changes(found: ChangeList) -> Iterator[str]:
    rate = "{:.0%} of {:,}".format
    rows = [
        [
            _time(c.time),
            c.change,
            c.source,
            c.target,
            rate(c.before, c.chances_before),
            rate(c.after, c.chances_after),
        ]
        for c in found.changes
    ]
    headers = ["time", "change", "source", "target", ">followed before", ">after"]
    return _columns(headers, rows) if rows else iter(["No edge has begun or ended."])


def _leaders(board: Leaderboard) -> Iterator[str]:
    if any(a.rank for a in board.leaders):
        headers = [
            "node",
            ">started",
            ">rank",
            ">share of firsts",
            ">by chance",
            ">median lead",
            ">explains",
            ">reports",
        ]
        rows = [
            [
                a.node,
                a.started or 0,
                " to ".join(f"{place:,}" for place in dict.fromkeys(a.rank or ())),
                f"{a.first_share:.1%}",
                f"{a.expected_share:.1%}",
                "-" if a.lead is None else _delay(a.lead, board.at or 0.0),
                "-" if board.withheld else a.explains,
                a.reports,
            ]
            for a in board.leaders
        ]
        return _columns(headers, rows)
    rows = ([a.node, a.originated, "-" if board.withheld else a.explains, a.reports] for a in board.leaders)
    return _columns(["node", ">originated", ">explains", ">reports"], list(rows))


def _check(found: Check) -> Iterator[str]:
    log = MODELS[found.models[0].name].repeats
    report, marker, node = ("event", "place", "kind") if log else ("report", "marker", "node")
    against = "against a rotated log" if log else "against shuffled reports"
    named = "the kind of a held-out event" if log else "the next node of a held-out marker"
    yield f"{count(found.reports, report)}, {count(found.markers, marker)}, {count(found.nodes, node)}."
    yield from _table(
        f"Bits that name {named}, without a network",
        ["baseline", ">bits"],
        ([score.name, _figure(score.bits)] for score in found.baselines),
    )
    yield from _table(
        "With each model's network",
        ["model", ">bits", ">saved", ">error", ">stability", against],
        (
            [s.name, *map(_figure, (s.bits, s.saved, s.error, s.stability)), _VERDICTS[s.verdict]]
            for s in found.models
        ),
    )
    limits = found.limits
    yield from ("", "What limits the data:")
    if limits.repeats:
        yield f"  repeats           {limits.repeats:.0%} of rows, which do not count"
    yield f"  ties              {limits.ties:.0%} of {report}s"
    if not log:
        yield f"  short traces      {limits.short_traces:.0%} of markers have one or two reports"
    yield f"  {f'{report}s per {node}':<16}  {limits.reports_per_node:,.0f} at the median"
    if not log:
        yield "  lost reports      " + ("not known" if limits.loss is None else f"about {limits.loss:.0%}")
    yield from (f"  {note}" for note in limits.notes if note != found.recommendation)
    yield from ("", found.recommendation)


def _figure(number: float | None) -> str:
    return "-" if number is None else f"{round(number, 2) + 0.0:.2f}"


def _chance(probability: float) -> str:
    return f"{probability:.3f}" if probability >= 0.001 else "<0.001"


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str | int]]) -> Iterator[str]:
    if rows := list(rows):
        yield from ("", f"{title}:")
        yield from (f"  {line}" for line in _columns(headers, rows))


def _columns(headers: Sequence[str], rows: Sequence[Sequence[str | int]]) -> Iterator[str]:
    """A header that starts with `>` stands over a column of numbers, set to the right."""
    columns = []
    for header, *cells in zip(headers, *rows, strict=True):
        cells.insert(0, header.lstrip(">"))
        texts = {cell: printable(cell) if isinstance(cell, str) else f"{cell:,}" for cell in set(cells)}
        width = min(max(map(cell_len, texts.values())), _WIDEST_NAME)
        for cell, text in texts.items():
            padding = " " * (width - cell_len(text))
            texts[cell] = padding + text if header.startswith(">") else text + padding
        columns.append(map(texts.__getitem__, cells))
    return ("  ".join(line).rstrip() for line in zip(*columns, strict=True))
