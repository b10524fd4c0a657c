"""`check`: fit each model on halves of the markers, compare the fits, and recommend one or none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .._models import MODELS
from .._network import Edge, Pair
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces, arrange
from ._findings import BaselineScore, Check, CheckedEdge, ModelScore
from ._holdout import Holdout
from ._limits import data_limits
from ._sample import Floats, in_random_order
from ._verdict import FEWEST_FOLLOWERS, judge

# A network must save this many bits a held-out report, and this many standard errors.
_LEAST_SAVING, _ERRORS = 0.05, 3.0
# A shortcut past a lost report predicts well though it is false, and it is seldom found twice. So among the
# models within this share of the best saving, or within two standard errors, the most stable wins.
_AS_GOOD = 0.03
_FIRM = 0.75


def compare_models(batch: Batch, model: str | None, settings: Settings) -> Check:
    """`model` only chooses whose edges are given."""
    timed = batch.time is not None or not len(batch)
    names = [
        n for n, spec in MODELS.items() if spec.live and not spec.repeats and (timed or not spec.needs_times)
    ]
    if model is not None and model not in names:
        raise ValueError(f"for these reports the model must be one of {', '.join(names)}, not {model!r}")
    traces, settings = arrange(batch, settings), replace(settings, window=None)

    def solve(name: str, part: Traces) -> tuple[Edge, ...]:
        return MODELS[name].load(MODELS[name].solver)(part, replace(settings, model=name)).edges

    # Two ways of halving the markers. The first is scored, and both count towards stability.
    markers, kept = in_random_order(traces, np.random.default_rng(1)), traces.batch()
    quarter = np.arange(len(markers)) % 4
    halves = [markers[np.isin(quarter, two)] for two in ((0, 2), (1, 3), (0, 1), (2, 3))]
    parts = [arrange(kept.rows(np.isin(kept.marker, half)), settings) for half in halves]
    fits = {name: [solve(name, part) for part in parts] for name in names}
    found = {name: [{(e.source, e.target) for e in edges} for edges in fits[name]] for name in names}

    holdout = Holdout(traces, halves[:2])
    baselines = holdout.baselines() if 2 * holdout.followers >= FEWEST_FOLLOWERS else {}
    bits = {
        name: holdout.with_networks(zip(parts, fits[name][:2], strict=False)) for name in names if baselines
    }
    scores = []
    for name in names:
        figures = [None] * 3
        if baselines:
            saved = [*baselines.values()][-1] - bits[name]
            figures = [_rounded(x) for x in (bits[name].mean(), saved.mean(), holdout.error(saved))]
        outcome = judge(traces, replace(settings, model=name)).outcome
        scores.append(ModelScore(name, figures[0], figures[1], figures[2], agreement(found[name]), outcome))

    best = _best(scores, bits, holdout)
    network = cache(lambda name: _with_stability(solve(name, traces), found[name]) if name else ())
    trusted = network(best and best.name)
    model = model or (best and best.name)
    return Check(
        best and best.name,
        _use(best, trusted) if best else _use_none(scores),
        len(traces.node),
        len(traces.markers),
        len(traces.nodes),
        tuple(BaselineScore(name, _rounded(each.mean())) for name, each in baselines.items()),
        tuple(scores),
        data_limits(traces, markers, trusted),
        model,
        network(model),
    )


def agreement(found: Sequence[set[Pair]]) -> float | None:
    """The F1 between the first network and the second, the third and the fourth, and so on, together."""
    shared = sum(len(one & other) for one, other in zip(found[::2], found[1::2], strict=True))
    return _rounded(2 * shared / edges) if (edges := sum(map(len, found))) else None


def _with_stability(edges: Sequence[Edge], found: Sequence[set[Pair]]) -> tuple[CheckedEdge, ...]:
    times = Counter(pair for network in found for pair in network)
    return tuple(
        CheckedEdge(
            e.source, e.target, e.gain, times[e.source, e.target] / len(found), e.probability, e.delay
        )
        for e in edges
    )


def _predicts(score: ModelScore) -> bool:
    return (score.saved or 0) >= max(_LEAST_SAVING, _ERRORS * (score.error or 0))


def _best(scores: Sequence[ModelScore], bits: dict[str, Floats], holdout: Holdout) -> ModelScore | None:
    if not (sound := [score for score in scores if score.verdict == "better" and _predicts(score)]):
        return None
    top = max(sound, key=lambda score: score.saved or 0)

    def as_good(score: ModelScore) -> bool:
        behind = bits[score.name] - bits[top.name]
        return behind.mean() <= max(_AS_GOOD * (top.saved or 0), 2 * holdout.error(behind))

    return max(filter(as_good, sound), key=lambda score: score.stability or 0)


def _use(best: ModelScore, edges: Sequence[CheckedEdge]) -> str:
    firm = sum(edge.stability >= _FIRM for edge in edges)
    return (
        f"Use the model {best.name}: on markers that it did not learn from, it saves {best.saved:.2f} bits a "
        f"report over the baselines. Firm edges, found in at least three of four halves of the data, make up "
        f"{firm:,} of its {len(edges):,}."
    )


def _use_none(scores: Sequence[ModelScore]) -> str:
    outcomes = {score.verdict for score in scores}
    if "better" in outcomes:
        return (
            "The reports differ from shuffled ones, but no network helps to predict the markers that it did "
            "not learn from. Do not rely on one yet; gather more markers, and check again."
        )
    if outcomes == {"too_few"}:
        return "There are too few reports to tell a network from noise. Gather more markers, and check again."
    if "topics" in outcomes:
        return (
            "No model beats chance: the same nodes report the same markers, as shared topics would make "
            "them, but their order shows no passing on. Read an edge as something shared, not as a direction."
        )
    return (
        "No model beats chance: a network does about as well on shuffled reports, which keep only each "
        "node's rate and speed. Do not rely on one, and see that the right columns were read."
    )


def _rounded(number: float) -> float:
    return round(float(number), 3) + 0.0
