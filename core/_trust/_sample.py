"""A bounded sample of the traces, and the ways of shuffling it. Each shuffle keeps what needs no network."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import kernel
from .._traces import Traces

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
_Words = NDArray[np.uint64]

# A trace is cut after this many reports, so that a few long ones cannot fill the sample.
LONGEST = 64
# Markers with one origin are drawn this many at a time. They take the same edges, which a small sample of
# a wide network would otherwise never see twice.
_TOGETHER = 4
_SWAPS_A_REPORT = 4
_PACES = 4
_ODD = np.uint64(0x9E3779B97F4A7C15)


class TraceSample(NamedTuple):
    """Marker `m` has the reports `starts[m]:starts[m + 1]`. A report's `age` is the time since the first."""

    starts: Ints
    marker: Ints
    node: Ints
    age: Floats


def in_random_order(traces: Traces, rng: np.random.Generator) -> Ints:
    """All markers, in an order that depends on their reports and on `rng`, but not on how they arrived."""
    digests = np.zeros(len(traces.markers), np.uint64)
    _digest(traces.starts, traces.node, np.ascontiguousarray(traces.time).view(np.uint64), _ODD, digests)
    return rng.permutation(np.argsort(digests))


@kernel
def _digest(
    starts: NDArray[np.int32], node: NDArray[np.int32], time: _Words, odd: np.uint64, digests: _Words
) -> None:
    for marker in range(len(digests)):
        digest = odd
        for report in range(starts[marker], starts[marker + 1]):
            digest = ((digest ^ time[report]) * odd + np.uint64(node[report])) * odd
            digest ^= digest >> np.uint64(32)
        digests[marker] = digest


def draw(traces: Traces, markers: Ints, most: float, power: int = 1) -> TraceSample:
    """Those of the markers that spread, from the front, until their sizes to this power sum to `most`."""
    first, size = traces.starts[:-1], np.minimum(np.diff(traces.starts), LONGEST)
    markers = markers[(traces.time[first + size - 1] > traces.time[first])[markers]]
    cost = size**power
    if cost[markers].sum() > most:
        markers = markers[_by_origin(traces.node[first[markers]])]
        markers = markers[np.cumsum(cost[markers]) <= most]
    starts = np.concatenate([[0], np.cumsum(size[markers])])
    marker = np.repeat(np.arange(len(markers)), size[markers])
    origin = first[markers][marker]
    rows = origin + np.arange(len(marker)) - starts[marker]
    with np.errstate(over="ignore"):
        age = np.nan_to_num(traces.time[rows] - traces.time[origin])
    return TraceSample(starts, marker, traces.node[rows].astype(np.int64), age)


def _by_origin(origin: NDArray[np.int32]) -> Ints:
    """An order in which each marker brings the next few of its origin forward with it."""
    places = np.arange(len(origin))
    grouped = np.sort(origin.astype(np.int64) << 32 | places) & 0xFFFFFFFF
    counts = np.bincount(origin)
    rank = places - np.repeat(np.cumsum(counts) - counts, counts)
    return np.sort(grouped[places - rank % _TOGETHER] << 32 | grouped) & 0xFFFFFFFF


def swap_between_markers(sample: TraceSample, rng: np.random.Generator) -> TraceSample:
    """Swap (node, age) between markers, origins among origins. Sizes, rates and speeds stay.

    The swapped ages only order a marker's new nodes. It keeps its own times, and so its ties and its lags.
    """
    node, age = sample.node.copy(), sample.age.copy()
    for pool in (np.flatnonzero(age == 0), np.flatnonzero(age > 0)):
        ones = np.tile(pool, _SWAPS_A_REPORT)
        _swap(sample.starts, sample.marker, node, age, ones, rng.choice(pool, len(ones)))
    return _ordered_by(sample._replace(node=node), age, rng)


@kernel
def _swap(starts: Ints, marker: Ints, node: Ints, age: Floats, ones: Ints, others: Ints) -> None:
    """Swap each pair of reports, unless a marker would then have a node twice."""
    for at in range(len(ones)):
        one, other, clashes = ones[at], others[at], 0
        if node[one] != node[other]:
            for home, guest in (marker[one], node[other]), (marker[other], node[one]):
                held = node[starts[home] : starts[home + 1]]
                for place in range(len(held)):  # Counting from 0 lets it use vector instructions.
                    clashes += held[place] == guest
        if not clashes:
            node[one], node[other] = node[other], node[one]
            age[one], age[other] = age[other], age[one]


def reorder_all(sample: TraceSample, rng: np.random.Generator) -> TraceSample:
    """Keep each marker's nodes and times, and draw who has which time by each node's own speed."""
    return _ordered_by(sample, _dealt(sample.node, sample.age, rng), rng)


def _ordered_by(sample: TraceSample, keys: Floats, rng: np.random.Generator) -> TraceSample:
    """Give each marker's times to its nodes in the order of their keys."""
    mixed = rng.permutation(len(keys))  # Breaks the ties.
    order = mixed[np.lexsort((keys[mixed], sample.marker[mixed]))]
    return sample._replace(node=sample.node[order])


def reorder_followers(sample: TraceSample, rng: np.random.Generator) -> TraceSample:
    """Keep each marker's nodes and origins, and deal a node's other ages out among markers of like pace."""
    age, follows = sample.age.copy(), sample.age > 0
    marker = sample.marker[follows]
    pace = (np.bincount(marker, np.log(age[follows])) / np.bincount(marker))[marker]
    group = np.searchsorted(np.quantile(pace, np.arange(1, _PACES) / _PACES), pace)
    age[follows] = _dealt(sample.node[follows] * _PACES + group, age[follows], rng)
    return sample._replace(age=age)


def _dealt(node: Ints, age: Floats, rng: np.random.Generator) -> Floats:
    """The ages, permuted among the reports of each node."""
    places, dealt = np.arange(len(node)), np.empty_like(age)
    dealt[np.argsort(node << 32 | places)] = age[np.argsort(node << 32 | rng.permutation(places))]
    return dealt
