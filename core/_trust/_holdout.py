"""How well a network, learned from one half of the markers, names the next node in the other half.

Each signal gives every node that lacks a marker a hazard, and a report's probability is its node's share of
the weighted sum. That is a Cox model with additive hazards. Every model is scored by this one rule, from
its edges and their gains, so the scores compare networks and not the models' codes.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._kernels import cores, kernel
from .._network import Edge
from .._traces import Traces
from ._sample import Floats, Ints, TraceSample, draw

T = TypeVar("T")

_MOST_PAIRS = 1_500_000  # Of reports within a marker, in each half.
_LAG_QUANTILES = (0.02, 0.06, 0.15, 0.3, 0.5, 0.75)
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
        self._parts = parts
        self._samples = [draw(traces, half, _MOST_PAIRS, power=2) for half in halves]
        self._numbers = {name: number for number, name in enumerate(traces.nodes)}
        self.followers = min(int(np.count_nonzero(sample.age)) for sample in self._samples)

    def baselines(self) -> dict[str, Floats]:
        """The bits of each report under each baseline, which has the signals of those before it too."""
        nodes, samples = len(self._numbers), self._samples
        pairs = _for_halves(_pairs, samples)
        lags = np.concatenate(_for_halves(_lags, samples, pairs))
        ages = np.concatenate([sample.age for sample in samples])
        self._lags, ages = _quantiles(lags, _LAG_QUANTILES), _quantiles(ages[ages > 0], _AGE_QUANTILES)

        def signals(learned: TraceSample, scored: TraceSample, within: tuple[Ints, Ints]) -> list[Signal]:
            return [
                node_signal(learned, scored, ages[:0], nodes),
                node_signal(learned, scored, ages, nodes),
                pair_signal(scored, _shared_markers(learned, *within, nodes), self._lags),
            ]

        self._signals = _for_halves(signals, samples, samples[::-1], pairs)
        names = "frequency", "speed", "shared markers"
        return {name: _bits([half[: at + 1] for half in self._signals]) for at, name in enumerate(names)}

    def with_networks(self, networks: Sequence[Sequence[Edge]], shared_markers: bool = True) -> Floats:
        """After `baselines`: the bits of each report, once each half's edges join that half's signals."""
        nodes = len(self._numbers)

        def signals(
            half: Traces, edges: Sequence[Edge], scored: TraceSample, baseline: list[Signal]
        ) -> list[Signal]:
            reports = np.zeros(nodes)
            reports[[self._numbers[name] for name in half.nodes]] = np.bincount(half.node)
            rows = [(self._numbers[edge.source], self._numbers[edge.target], edge.gain) for edge in edges]
            source, target, gain = np.array(rows, np.int64).reshape(-1, 3).T
            weights = pair_weights(source, target, gain / (reports[source] + 2), nodes)
            return [*baseline[: None if shared_markers else -1], pair_signal(scored, weights, self._lags)]

        return _bits(_for_halves(signals, self._parts, networks, self._samples[::-1], self._signals))

    def error(self, bits: Floats) -> float:
        """The standard error of the mean of a figure for each report. Only markers are independent."""
        one, other = (sample.marker[sample.age > 0] for sample in self._samples)
        marker = np.concatenate([other, one + len(other)])
        return float(np.sqrt(np.square(np.bincount(marker, bits - bits.mean())).sum()) / len(bits))


def _for_halves(work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    with ThreadPoolExecutor(min(2, cores())) as pool:
        return list(pool.map(work, *arguments))


def _quantiles(numbers: Floats, shares: Sequence[float]) -> Floats:
    """The lower of two where a share falls between them. A sort is quicker than numpy's selection."""
    return np.sort(numbers)[((len(numbers) - 1) * np.array(shares)).astype(np.int64)]


def _pairs(sample: TraceSample) -> tuple[Ints, Ints]:
    """Every ordered pair of different reports of one marker."""
    others = np.diff(sample.starts)[sample.marker] - 1
    one = np.repeat(np.arange(len(others)), others)
    other = np.arange(len(one)) - np.repeat(np.cumsum(others) - others - sample.starts[sample.marker], others)
    other += other >= one
    return one, other


def _lags(sample: TraceSample, pairs: tuple[Ints, Ints]) -> Floats:
    lags = sample.age[pairs[1]] - sample.age[pairs[0]]
    return lags[lags > 0]


def _shared_markers(sample: TraceSample, one: Ints, other: Ints, nodes: int) -> PairWeights:
    """The markers that two nodes share, in either order, over the marker's size and the first one's count."""
    pair, share = (
        (sample.node * nodes)[one] + sample.node[other],
        (1 / np.diff(sample.starts))[sample.marker][one],
    )
    if nodes**2 <= len(pair):
        keys = np.flatnonzero(sums := np.bincount(pair, share))
        shared = sums[keys]
    else:
        keys, which = np.unique(pair, return_inverse=True)
        shared = np.bincount(which, share)
    source, target = np.divmod(keys, nodes)
    return pair_weights(source, target, shared / (np.bincount(sample.node)[source] + 1), nodes)


def node_signal(learned: TraceSample, scored: TraceSample, ages: Floats, nodes: int) -> Signal:
    """Each node's share of the reports at about this age of a marker. `ages` are the ends of the bins."""
    follows = learned.age > 0
    usual = np.bincount(learned.node[follows], minlength=nodes) + 0.5
    shares = np.tile(usual / usual.sum(), (len(ages) + 1, 1))
    np.add.at(shares, (np.searchsorted(ages, learned.age[follows]), learned.node[follows]), 1)
    shares /= shares.sum(axis=1, keepdims=True)

    rows = np.flatnonzero(scored.age > 0)
    bins = np.searchsorted(ages, scored.age[rows])
    tied_from = np.maximum.accumulate(np.where(scored.age[rows] > scored.age[rows - 1], rows, 0))
    taken = np.pad(np.cumsum(shares[:, scored.node], axis=1), ((0, 0), (1, 0)))
    own = shares[bins, scored.node[rows]]
    left = 1 - (taken[bins, tied_from] - taken[bins, scored.starts[scored.marker[rows]]])
    return Signal(own[:, None], np.maximum(left, own)[:, None])


def pair_signal(scored: TraceSample, weights: PairWeights, lags: Floats) -> Signal:
    """The weights from the nodes that have the marker, in a column for each bin of the time since."""
    own, every = np.zeros((2, len(scored.node), len(lags) + 1))
    source = np.repeat(np.arange(len(weights.starts) - 1), np.diff(weights.starts))
    totals = np.bincount(source, weights.weight, len(weights.starts) - 1).astype(np.float64)
    _add_hazards(scored.starts, scored.node, scored.age, *weights, totals, lags, own, every)
    return Signal(own[scored.age > 0], every[scored.age > 0])


@kernel
def _add_hazards(
    starts: Ints,
    node: Ints,
    age: Floats,
    rows: Ints,
    target: Ints,
    weight: Floats,
    totals: Floats,
    lags: Floats,
    own: Floats,
    every: Floats,
) -> None:
    for marker in range(len(starts) - 1):
        for cause in range(starts[marker], starts[marker + 1]):
            source, column = node[cause], 0
            left = left_before_tie = totals[source]
            for report in range(starts[marker], starts[marker + 1]):
                if report > starts[marker] and age[report] > age[report - 1]:
                    left_before_tie = left
                low, high = rows[source], rows[source + 1]
                while low < high:
                    middle = (low + high) >> 1
                    low, high = (middle + 1, high) if target[middle] < node[report] else (low, middle)
                hazard = weight[low] if low < rows[source + 1] and target[low] == node[report] else 0.0
                left -= hazard
                if age[report] > age[cause]:
                    while column < len(lags) and lags[column] < age[report] - age[cause]:
                        column += 1
                    own[report, column] += hazard
                    every[report, column] += max(left_before_tie, hazard)


def _bits(halves: Sequence[Sequence[Signal]]) -> Floats:
    """The bits of every report. Not even the signals' weights are learned from the half that they score."""
    signals = _for_halves(lambda half: Signal(*map(np.hstack, zip(*half, strict=True))), halves)
    weights = _for_halves(
        lambda signal: _weigh(Signal(*(part[:_WEIGHING_REPORTS] for part in signal))), signals
    )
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
        median = np.sort(inverse)[(len(inverse) - 1) // 2 : len(inverse) // 2 + 1].mean()
        weights = (explained + 0.1) / (inverse @ signal.all + scale * median)
        weights /= weights @ scale
    return weights
