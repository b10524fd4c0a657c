"""Which nodes lead: the markers that each started, and the reports that it explains."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from .._display import as_html, brief
from .._models import MODELS
from .._models._hazards import Numbers, tamed
from .._models._interface import Model
from .._network import Edge, Status, Verdict
from .._reports import Batch
from .._settings import Settings
from .._traces import arrange
from ._causes import kept_causes
from ._lookup import Answer, Listing, count, known_traces_with, with_candidates

ORDERS = ("explains", "started")

_MARKERS_SHOWN = 10
# Redraws of all counts, for the ranks; and draws of single ones.
_REDRAWS, _FEWEST_REDRAWS, _MOST_DRAWS = 1000, 100, 1_500_000


class Leader(Struct, frozen=True):
    """A node with `reports`, of which `originated` have no candidate. Its edges explain `explains`.

    The rest needs no network, and is None for a log. It `started` so many markers that others then carried,
    and the next report came a median `lead` later. That is `first_share` of all such starts, where chance
    would give it `expected_share`, given the markers that it reported. `rank` is a 95% interval for its place
    by `started`.
    """

    node: str
    originated: int
    explains: int
    reports: int
    started: int | None = None
    first_share: float | None = None
    expected_share: float | None = None
    lead: float | None = None
    rank: tuple[int, int] | None = None


class Leaderboard(Listing, frozen=True):
    """The `leaders`, as the command and the route give them, up to the time `at` of the latest report."""

    _rows = "leaders"

    leaders: tuple[Leader, ...]
    at: float | None = None


class Leaders(tuple[Leader, ...]):
    """The leaders as a tuple, which has the fields of `Answer` too."""

    at: float | None
    model: str | None
    verdict: Verdict | None
    withheld: str | None
    pending: int

    @classmethod
    def of(cls, board: Leaderboard) -> "Leaders":
        leaders = cls(board.leaders)
        vars(leaders).update({name: getattr(board, name) for name in ("at", *Answer.__struct_fields__)})
        return leaders

    def to_pandas(self) -> Any:
        """The leaders as a `pandas.DataFrame`."""
        return Leaderboard(tuple(self)).to_pandas()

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
    model: Model, settings: Settings, status: Status, top: int | None = None, by: str = "explains"
) -> Callable[[], Leaderboard]:
    """Read the model now, and leave the counting to any thread."""
    if by not in ORDERS:
        raise ValueError(f"by must be {' or '.join(ORDERS)}, not {by!r:.40}")
    edges, kept, origins = model.history().edges, model.kept.snapshot(), _origins(model, settings)
    clock = model.kept.clock()

    def finish() -> Leaderboard:
        reports = kept()
        starts = {} if MODELS[settings.model].repeats else _starts(reports)
        leaders = _leaders(reports, origins(reports), edges, starts)
        if by == "started":
            leaders.sort(key=lambda leader: -(leader.started or 0))
        return Leaderboard(tuple(leaders[:top]), clock).under(status)

    return finish


def _leaders(kept: Batch, origins: Batch, edges: Sequence[Edge], starts: dict[str, Any]) -> list[Leader]:
    """Every node, by the reports that it explains, then the markers that it originated, then name."""
    explains: Counter[str] = Counter()
    for edge in edges:
        explains[edge.source] += edge.gain
    originated = _reports_by_node(origins)
    found = (
        Leader(node, originated[node], explains[node], total, *starts.get(node, ()))
        for node, total in _reports_by_node(kept).items()
    )
    return sorted(found, key=lambda leader: (-leader.explains, -leader.originated, leader.node))


def _starts(kept: Batch) -> dict[str, tuple[int, float, float, float | None, tuple[int, int]]]:
    """Each node's fields of `Leader` from `started` on. Nodes that tie for first have each started it."""
    if not len(kept):
        return {}
    traces = arrange(kept, Settings())
    node, time, marker, sizes = traces.node, tamed(traces.time), traces.batch().marker, np.diff(traces.starts)
    begins, nodes = traces.starts[marker], len(traces.nodes)
    first = time == time[begins]
    firsts = np.bincount(marker, first).astype(np.intp)
    carried = (firsts < sizes)[marker]
    rows = np.flatnonzero(first & carried)
    started = np.bincount(node[rows], minlength=nodes)
    # If a marker's reporters came in any order, each would be first with this chance.
    expected = np.bincount(node, carried * (firsts / sizes)[marker], nodes)
    leads = time[begins[rows] + firsts[marker[rows]]] - time[rows]
    leads, before = np.append(leads[np.lexsort((leads, node[rows]))], 0), np.cumsum(started) - started
    medians = (leads[before + (started - 1) // 2] + leads[before + started // 2]) / 2
    shares = np.round(np.array([started, expected]) / max(len(rows), 1), 6).tolist()
    columns = zip(traces.nodes, started.tolist(), *shares, medians.tolist(), _ranks(started), strict=True)
    return {
        name: (starts, share, by_chance, float(f"{lead:.7g}") if starts else None, rank)
        for name, starts, share, by_chance, lead, rank in columns
    }


def _ranks(counts: Numbers) -> list[tuple[int, int]]:
    """Where each count ranks in 95% of redraws, and among the counts that equal it.

    The square root of a Poisson count is near to normal, with a deviation of a half.
    """
    values, kind, equal = np.unique(counts, return_inverse=True, return_counts=True)
    roots, rng, ranks = np.sqrt(np.repeat(values, equal) + 3 / 8), np.random.default_rng(0), []
    first = np.cumsum(equal) - equal
    for _ in range(np.clip(_MOST_DRAWS // len(counts), _FEWEST_REDRAWS, _REDRAWS)):
        drawn = roots + 0.5 * rng.standard_normal(len(roots))
        ranks.append(len(counts) - np.sort(drawn).searchsorted(drawn[first]))
    best, worst = np.quantile(ranks, [0.025, 0.975], 0, method="nearest")
    best, worst = np.minimum(best, len(counts) - first - equal + 1), np.maximum(worst, len(counts) - first)
    return list(zip(best[kind].tolist(), worst[kind].tolist(), strict=True))


def explain_node(model: Model, settings: Settings, node: str) -> NodeExplanation:
    """Costs a sort of the traces that hold the node, and a pass over the network."""
    traces, network = known_traces_with(model, settings, node), model.history()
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
        own += f" It was first on {_starts(traces)[node][0]:,} that others carried."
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
