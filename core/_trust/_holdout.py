"""How well a network, learned from one half of the markers, names the next node in the other half.

Each signal gives every node that lacks a marker a hazard, and a report's probability is its node's share of
the weighted sum. That is a Cox model with additive hazards. Every model is scored by this one rule, from
its edges and their gains, so the scores compare networks and not the models' codes. How a hazard depends on
the delay comes from the fitter that the forecast uses. The edges' strengths do not: fitted anew, a false
shortcut past a lost report would earn more than the model ever claimed for it.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._interrupts import beside
from .._kernels import kernel
from .._models._hazards import Hazards, edges_from, fit, locate
from .._network import Edge
from .._reports import Batch
from .._traces import Traces
from ._sample import Floats, Ints, TraceSample, draw

T = TypeVar("T")

_MOST_PAIRS = 1_500_000  # Of reports within a marker, in each half.
_MOST_TIMED = 30_000  # The reports of a half from which its one shape of delays is learned.
_AGE_QUANTILES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)
_WEIGHING_REPORTS, _ROUNDS = 10_000, 40


class Signal(NamedTuple):
    """For each report but the origins: the hazards of its `own` node, and of `all` that lacked the marker."""

    own: Floats
    all: Floats


class PairWeights(NamedTuple):
    """Source `u` adds a weight to the hazard of each of `target[starts[u]:starts[u + 1]]`, which ascend."""

    starts: Ints
    target: Ints
    weight: Floats


def pair_weights(source: Ints, target: Ints, weight: Floats, nodes: int) -> PairWeights:
    order = np.argsort(source * nodes + target, kind="stable")
    return PairWeights(np.searchsorted(source[order], np.arange(nodes + 1)), target[order], weight[order])


class Holdout:
    """Two halves of the markers. Whatever is learned from one is scored on the other."""

    def __init__(self, traces: Traces, halves: Sequence[Ints], parts: Sequence[Traces]) -> None:
        """`halves` are markers of the `traces`, and `parts` the same as traces of their own."""
        self._parts, self._numbers = parts, {name: number for number, name in enumerate(traces.nodes)}
        self._samples = [draw(traces, half, _MOST_PAIRS, power=2) for half in halves]
        sizes = np.diff(traces.starts)
        few = (half[np.cumsum(sizes[half]) - sizes[half] < _MOST_TIMED] for half in halves)
        self._timed = [traces.only(np.bincount(markers, minlength=len(sizes)) > 0).batch() for markers in few]
        self.followers = min(int(np.count_nonzero(sample.age)) for sample in self._samples)

    def baselines(self) -> dict[str, Floats]:
        """The bits of each report under each baseline, which has the signals of those before it too."""
        nodes, ages = len(self._numbers), np.concatenate([sample.age for sample in self._samples])
        ages = np.quantile(ages[ages > 0], _AGE_QUANTILES, method="lower")

        def signals(timed: Batch, learned: TraceSample, scored: TraceSample) -> list[Signal]:
            by_node = [node_signal(learned, scored, ends, nodes) for ends in (ages[:0], ages)]
            plain = fit(timed, (), None)
            return [*by_node, pair_signal(scored, _shared_markers(learned, nodes), plain, plain.after_any)]

        self._signals = side_by_side(signals, self._timed, self._samples, self._samples[::-1])
        names = "frequency", "speed", "shared markers"
        return {name: _bits([half[: at + 1] for half in self._signals]) for at, name in enumerate(names)}

    def with_networks(self, networks: Sequence[Sequence[Edge]], shared_markers: bool = True) -> Floats:
        """After `baselines`: the bits of each report, once each half's edges join that half's signals."""

        def signals(
            part: Traces, timed: Batch, edges: Sequence[Edge], scored: TraceSample, baseline: list[Signal]
        ) -> list[Signal]:
            reports = np.zeros(len(numbers := self._numbers))
            reports[[numbers[name] for name in part.nodes]] = np.bincount(part.node)
            rows = [(numbers[edge.source], numbers[edge.target], edge.gain) for edge in edges]
            source, target, gain = np.array(rows, np.int64).reshape(-1, 3).T
            weights = pair_weights(source, target, gain / (reports[source] + 2), len(numbers))
            fitted = fit(timed, edges, None)
            by_edges = pair_signal(scored, weights, fitted, fitted.along.sum(0))
            return [*baseline[: None if shared_markers else -1], by_edges]

        halves = self._parts, self._timed, networks, self._samples[::-1], self._signals
        return _bits(side_by_side(signals, *halves))

    def error(self, bits: Floats) -> float:
        """The standard error of the mean of a figure for each report. Only markers are independent."""
        one, other = (sample.marker[sample.age > 0] for sample in self._samples)
        marker = np.concatenate([other, one + len(other)])
        return float(np.sqrt(np.square(np.bincount(marker, bits - bits.mean())).sum()) / len(bits))


def side_by_side(work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    return [started.result() for started in [beside(work, *own) for own in zip(*arguments, strict=True)]]


def _shared_markers(sample: TraceSample, nodes: int) -> PairWeights:
    """The markers that two nodes share, in either order, over the marker's size and the first one's count."""
    other, one = edges_from(sample.starts, sample.marker)
    one, other = one[one != other], other[one != other]
    keys, which = np.unique(sample.node[one] * nodes + sample.node[other], return_inverse=True)
    shared = np.bincount(which, 1 / np.diff(sample.starts)[sample.marker[one]])
    source, target = np.divmod(keys, nodes)
    return pair_weights(source, target, shared / (np.bincount(sample.node)[source] + 1), nodes)


def node_signal(learned: TraceSample, scored: TraceSample, ages: Floats, nodes: int) -> Signal:
    """Each node's share of the reports at about this age of a marker. `ages` are the ends of the bins."""
    follows = learned.age > 0
    usual = np.bincount(learned.node[follows], minlength=nodes) + 0.5
    shares = np.tile(usual / usual.sum(), (len(ages) + 1, 1))
    np.add.at(shares, (np.searchsorted(ages, learned.age[follows]), learned.node[follows]), 1)
    shares /= shares.sum(axis=1, keepdims=True)

    rows, tied_from = _followers(scored)
    bins = np.searchsorted(ages, scored.age[rows])
    taken = np.pad(np.cumsum(shares[:, scored.node], axis=1), ((0, 0), (1, 0)))
    own = shares[bins, scored.node[rows]]
    left = 1 - (taken[bins, tied_from] - taken[bins, scored.starts[scored.marker[rows]]])
    return Signal(own, np.maximum(left, own))


def pair_signal(scored: TraceSample, weights: PairWeights, fitted: Hazards, shape: Floats) -> Signal:
    """The weights from the nodes that have the marker, each spread over the bins of delay by `shape`.

    They are given as shares of all the hazard at a report's moment, the fitted background included, so that
    they can be added to signals that know no time.
    """
    (rows, tied_from), width = _followers(scored), np.diff(fitted.bins)
    totals = np.diff(np.append(0, weights.weight.cumsum())[weights.starts])
    found = Signal(*np.zeros((2, len(scored.node))))
    _add_hazards(scored, weights, totals, fitted.bins, shape / (shape.sum() or 1) / width, found)
    silence = locate(fitted.bins, scored.age[rows] - scored.age[tied_from - 1])[0]
    total = found.all[rows] + fitted.background.sum() * (fitted.after_any / width)[silence]
    return Signal(*(part[rows] / np.where(total > 0, total, 1) for part in found))


def _followers(sample: TraceSample) -> tuple[Ints, Ints]:
    """The reports but the origins, and for each the first of those that tie with it."""
    rows = np.flatnonzero(sample.age > 0)
    return rows, np.maximum.accumulate(np.where(sample.age[rows] > sample.age[rows - 1], rows, 0))


@kernel
def _add_hazards(
    sample: TraceSample, weights: PairWeights, totals: Floats, bins: Floats, rate: Floats, found: Signal
) -> None:
    (starts, marker, node, age), (rows, target, weight) = sample, weights
    for cause in range(len(node)):
        source, first, at = node[cause], starts[marker[cause]], 0
        left = left_before_tie = totals[source]
        for report in range(first, starts[marker[cause] + 1]):
            if report > first and age[report] > age[report - 1]:
                left_before_tie = left
            pair = rows[source] + np.searchsorted(target[rows[source] : rows[source + 1]], node[report])
            hazard = weight[pair] if pair < rows[source + 1] and target[pair] == node[report] else 0.0
            left -= hazard
            if age[report] > age[cause]:
                while at + 1 < len(rate) and bins[at + 1] < age[report] - age[cause]:
                    at += 1
                found.own[report] += hazard * rate[at]
                found.all[report] += max(left_before_tie, hazard) * rate[at]


def _bits(halves: Sequence[Sequence[Signal]]) -> Floats:
    """The bits of every report. Not even the signals' weights are learned from the half that they score."""
    signals = [Signal(*map(np.column_stack, zip(*half, strict=True))) for half in halves]
    weights = [_weigh(Signal(*(part[:_WEIGHING_REPORTS] for part in signal))) for signal in signals]
    return np.concatenate(
        [np.log2(signal.all @ w / (signal.own @ w)) for signal, w in zip(signals, weights[::-1], strict=True)]
    )


def _weigh(signal: Signal) -> Floats:
    """The likeliest weights, by minorisation. A prior worth one report holds those of a rare signal down."""
    scale = np.maximum(signal.all.mean(axis=0), 0.01)
    weights = 1 / scale
    for _ in range(_ROUNDS):
        inverse = 1 / (signal.all @ weights)
        explained = weights * (1 / (signal.own @ weights) @ signal.own)
        weights = (explained + 0.1) / (inverse @ signal.all + scale * np.median(inverse))
        weights /= weights @ scale
    return weights
