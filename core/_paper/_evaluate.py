"""A network scored against the true one, and the paper's bounds on those scores."""

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from .._network import Pair, as_pairs
from .._settings import Settings
from ._consistency import count_unexplained, whole_traces

if TYPE_CHECKING:
    from .._traces import Traces


class Bounds(Struct, frozen=True):
    """The paper's bounds on the scores of the whole cover, for data with no lost reports.

    `tp` and `tpr` are lower bounds, from the certain edges. `fp`, `fpr` and `jaccard_distance` are upper
    bounds, from the smaller of `h1` and `h2`, two limits on the ratio of the cover's size to the least
    possible. `h1` is a theorem. `h2` holds in the paper's experiments, but not for all data.
    """

    tp: int
    tpr: float
    h1: float
    h2: int
    fp: float
    fpr: float
    jaccard_distance: float


class Evaluation(Struct, frozen=True):
    """Scores of directed edges. A rate with nothing to count is 0, but two empty networks agree fully.

    `nodes` is the number behind `fpr`. The last three fields need reports, and are None without them.
    `consistent` is about the network. `unexplained_by_truth` counts the reports that no true edge explains:
    if there are any, reports were lost or the truth is incomplete, and `bounds` need not hold.
    """

    tp: int
    fp: int
    tpr: float
    fpr: float
    precision: float
    f1: float
    jaccard_distance: float
    nodes: int
    consistent: bool | None = None
    bounds: Bounds | None = None
    unexplained_by_truth: int | None = None


def evaluate(network: Any, truth: Any, reports: Any = None, *, nodes: int | None = None) -> Evaluation:
    """Score `network` against `truth`; with `reports`, check its consistency and give the bounds too.

    Each network is a `Network`, a networkx graph, a table or (source, target) pairs; loops are left out.
    `nodes` is the number of nodes, by default those named in the networks and the reports.

    >>> from netcover.core import evaluate
    >>> score = evaluate([("A", "B"), ("A", "C")], truth=[("A", "B"), ("B", "C")])
    >>> score.tp, score.fp, score.tpr, score.fpr, round(score.jaccard_distance, 3)
    (1, 1, 0.5, 0.25, 0.667)
    """
    (found, found_nodes), (true, true_nodes) = as_pairs(network), as_pairs(truth)
    traces = None if reports is None else whole_traces(reports)
    named = len(found_nodes.union(true_nodes, traces.nodes if traces else ()))
    if nodes is None:
        nodes = named
    elif isinstance(nodes, bool) or not isinstance(nodes, Integral) or nodes < named:
        raise ValueError(f"nodes must be a whole number, at least the {named} that are named, not {nodes!r}")
    scores = score(len(found & true), len(found), len(true), int(nodes))
    if traces is None:
        return scores
    return replace(
        scores,
        consistent=count_unexplained(found, traces) == 0,
        bounds=bounds_of(traces, true, int(nodes)),
        unexplained_by_truth=count_unexplained(true, traces),
    )


def score(tp: int, found: int, true: int, nodes: int) -> Evaluation:
    """The scores of `found` edges of which `tp` are among the `true` ones."""
    fp = found - tp
    return Evaluation(
        tp=tp,
        fp=fp,
        tpr=_rate(tp, true),
        fpr=_rate(fp, nodes * nodes - nodes - true),
        precision=_rate(tp, found),
        f1=2 * tp / (found + true) if found or true else 1.0,
        jaccard_distance=1 - tp / (true + fp) if found or true else 0.0,
        nodes=nodes,
    )


def bounds_of(traces: "Traces", truth: set[Pair], nodes: int) -> Bounds:
    """The bounds as the paper defines them, even where one says nothing, as a rate above 1 does."""
    from .._models._cover import cover_edges
    from .._models._naive import only_candidates

    true, certain = len(truth), len(only_candidates(traces, Settings()).edges)
    # A cover's first edge is the candidate that explains the most, so the largest gain is the largest set.
    h1 = 1 + math.log(cover_edges(traces)[2].max(initial=1))
    h2 = int(np.diff(traces.starts).max(initial=1)) - 1
    fp = float(true * min(h1, h2) - certain)
    return Bounds(
        tp=certain,
        tpr=_rate(certain, true),
        h1=h1,
        h2=h2,
        fp=fp,
        fpr=_rate(fp, nodes * nodes - nodes - true),
        jaccard_distance=1 - _rate(certain, true + fp),
    )


def _rate(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0
