"""Which nodes lead: the markers that each originated, and the reports that it explains."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct

from .._display import as_html, brief
from .._models import MODELS
from .._models._interface import Model
from .._network import Edge, Status, Verdict
from .._reports import Batch
from .._settings import Settings
from ._causes import kept_causes
from ._lookup import Answer, count, known_traces_with, with_candidates

_MARKERS_SHOWN = 10


class Leader(Struct, frozen=True):
    """A node with `reports`, of which `originated` have no candidate. Its edges explain `explains`."""

    node: str
    originated: int
    explains: int
    reports: int


class Leaderboard(Answer, frozen=True):
    """The `leaders`, as the command and the route give them."""

    leaders: tuple[Leader, ...]


class Leaders(tuple[Leader, ...]):
    """The leaders as a tuple, which has the fields of `Answer` too."""

    model: str | None
    verdict: Verdict | None
    withheld: str | None
    pending: int

    @classmethod
    def of(cls, board: Leaderboard) -> "Leaders":
        leaders = cls(board.leaders)
        vars(leaders).update({name: getattr(board, name) for name in Answer.__struct_fields__})
        return leaders

    def __repr__(self) -> str:
        return brief(self)

    def _repr_html_(self) -> str:
        return as_html("Leaders", {"leaders": self, **vars(self)})


class NodeExplanation(Answer, frozen=True):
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


def prepare_leaders(
    model: Model, settings: Settings, status: Status, top: int | None = None
) -> Callable[[], Leaderboard]:
    """Read the model now, and leave the counting to any thread."""
    edges, kept, origins = model.network().edges, model.kept.snapshot(), _origins(model, settings)

    def finish() -> Leaderboard:
        reports = kept()
        return Leaderboard(_leaders(reports, origins(reports), edges)[:top]).under(status)

    return finish


def _leaders(kept: Batch, origins: Batch, edges: Sequence[Edge]) -> tuple[Leader, ...]:
    """Every node, by the reports that it explains, then the markers that it originated, then name."""
    explains: Counter[str] = Counter()
    for edge in edges:
        explains[edge.source] += edge.gain
    originated = _reports_by_node(origins)
    found = (
        Leader(node, originated[node], explains[node], total)
        for node, total in _reports_by_node(kept).items()
    )
    return tuple(sorted(found, key=lambda leader: (-leader.explains, -leader.originated, leader.node)))


def explain_node(model: Model, settings: Settings, node: str) -> NodeExplanation:
    """Costs a sort of the traces that hold the node, and a pass over the network."""
    traces, network = known_traces_with(model, settings, node), model.network()
    origins = _origins(model, settings)(traces)
    began = origins.rows(origins.node == origins.nodes.index(node))
    latest = sorted((-(time or 0), marker) for marker, _, time in began)
    sources = tuple(edge for edge in network.edges if edge.target == node)
    targets = tuple(edge for edge in network.edges if edge.source == node)
    reports, explains = _reports_by_node(traces)[node], sum(edge.gain for edge in targets)
    if MODELS[settings.model].repeats:
        roots = "" if network.withheld else f", and {len(began):,} of them had no cause"
        own = f"{node} has {count(reports, 'event')}{roots}."
        credit = f"It explains {count(explains, 'event')} of {count(len(targets), 'other kind')}."
    else:
        own = f"{node} reported {count(reports, 'marker')} and originated {len(began):,}."
        credit = f"It explains {count(explains, 'report')} of {count(len(targets), 'other node')}."
    summary = f"{own} {'The network is withheld, so it gets no credit.' if network.withheld else credit}"
    markers = tuple(dict.fromkeys(marker for _, marker in latest))[:_MARKERS_SHOWN]
    return NodeExplanation(node, summary, len(began), explains, reports, sources, targets, markers)


def _origins(model: Model, settings: Settings) -> Callable[[Batch], Batch]:
    """A function for any thread, from whole traces to the reports that have no candidate.

    In a log they are the roots among all events, which only a network can tell.
    """

    def without_candidates(kept: Batch) -> Batch:
        traces = with_candidates(kept, settings)
        return traces.batch().rows(traces.first >= traces.last)

    if not MODELS[settings.model].repeats:
        return without_candidates
    if model.counts().withheld:
        return lambda kept: kept.rows(slice(0))
    table = kept_causes(model, settings)
    return lambda kept: table.roots()


def _reports_by_node(batch: Batch) -> Counter[str]:
    return +Counter(dict(zip(batch.nodes, np.bincount(batch.node).tolist(), strict=False)))
