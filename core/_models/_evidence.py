"""The evidence for a pair of nodes that anyone can check from the reports, and the doubt about a share."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._interrupts import beside
from .._kernels import cores, kernel
from .._traces import Traces

Counts = NDArray[np.int64]
Ints = NDArray[np.int32]
Floats = NDArray[np.float64]

# The standard deviations on either side that make an interval of 95%.
_DEVIATIONS = 1.96
_REPORTS_A_THREAD = 200_000  # Fewer are not worth one.


class Evidence(NamedTuple):
    """Counts of markers, with an entry for each pair. No model or setting enters into them.

    The source had `chances` markers while the target still lacked them, and the target `followed` in some of
    those. The target was strictly earlier in `reversed` markers. A tie counts in none of the three.
    """

    chances: Counts
    followed: Counts
    reversed: Counts


def count_evidence(
    traces: Traces, sources: Sequence[int] | NDArray[np.integer], targets: Sequence[int] | NDArray[np.integer]
) -> Evidence:
    """The counts of these pairs of places in `traces.nodes`. The traces that hold a source are enough."""
    size, sources = len(traces.nodes), np.asarray(sources, np.int32)
    order = np.argsort(sources, kind="stable").astype(np.int32)
    heads = np.searchsorted(sources[order], np.arange(size + 1)).astype(np.int32)
    ends = np.array(targets, np.int32)

    def count(first: int, stop: int) -> Counts:
        met, latest = np.zeros((len(order), 3), np.int64), np.full(size, -1, np.int32)
        _count(traces.starts[first : stop + 1], traces.node, traces.time, heads, order, ends, latest, met)
        return met

    earlier, tied, later = sum_over_markers(traces, count).T
    return Evidence(np.bincount(traces.node, minlength=size)[sources] - earlier - tied, later, earlier)


def sum_over_markers(traces: Traces, count: Callable[[int, int], NDArray[Any]]) -> NDArray[Any]:
    """The sum of the counts of ranges of markers, which are made on every core."""
    parts = min(cores(), len(traces.node) // _REPORTS_A_THREAD + 1)
    cuts = np.linspace(0, len(traces.markers), parts + 1).astype(int).tolist()
    others = [beside(count, *span) for span in pairwise(cuts[1:])]
    return sum((other.result() for other in others), count(0, cuts[1]))


@kernel
def _count(
    starts: Ints, node: Ints, time: Floats, heads: Ints, order: Ints, targets: Ints, latest: Ints, met: Counts
) -> None:
    """Count the traces in which each pair's target is earlier than its source, ties with it, or is later."""
    for trace in range(len(starts) - 1):
        for report in range(starts[trace], starts[trace + 1]):
            latest[node[report]] = report
        for report in range(starts[trace], starts[trace + 1]):
            for place in range(heads[node[report]], heads[node[report] + 1]):
                other = latest[targets[order[place]]]
                if other >= starts[trace]:
                    met[order[place], int(time[other] >= time[report]) + int(time[other] > time[report])] += 1


def interval(share: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a probability, from the `share` of so many `trials` that succeeded.

    The share always lies in it. The trials need not be whole, and with none the interval is from 0 to 1.
    """
    share, trials = np.asarray(share, np.float64), np.asarray(trials, np.float64)
    weight = _DEVIATIONS**2 / (trials + _DEVIATIONS**2)
    centre = share + weight * (0.5 - share)
    radius = np.sqrt(weight * (1 - weight) * share * (1 - share) + weight**2 / 4)
    return np.clip(centre - radius, 0.0, share), np.clip(centre + radius, share, 1.0)


def three_digits(number: float) -> float:
    """A figure as an edge states it. The rounding keeps order, so a probability stays in its interval."""
    return float(f"{number:.3g}")
