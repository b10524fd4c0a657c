"""When edges begin and end.

An edge has a list of chances to act, each of which the target followed or did not. The list is cut in time
wherever two rates describe it in fewer bits than one. The edge is off in a stretch whose rate is hardly above
that of coincidence. A source that is quiet gives no chances, and so no evidence either way.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace as changed
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from .._network import Edge, EdgeChange, Network, Pair
from .._settings import Settings
from ._evidence import interval, three_digits

DELAYS_WAITED = 4  # So many median delays hold 94% of exponential ones, and more of any narrower law.

Floats = NDArray[np.float64]
Counts = NDArray[np.int32]
Numbers = NDArray[np.int64]

# Time is cut into so many cells of equally many reports. The last is halved again and again, down to a few
# reports, since a change that has just come matters most.
_CELLS, _FEWEST_IN_A_CELL = 100, 32
# An edge that began late is too faint for a fit of everything. So the latest eighth of the reports is fitted
# too, then a quarter of that, and so on, which together costs about a sixth more.
_LATEST, _SHRINK, _FEWEST_FITTED = 8, 4, 250
_MOST_CUTS_DEEP, _ROUNDS = 4, 8
_FEWEST_EDGES = 100  # So that in a small network too, about one edge in a hundred at most changes by chance.
# An edge is off below this share of its highest rate. Lost reports leave about so much of one that has gone.
_OFF = 1 / 8


class Chances(NamedTuple):
    """[edge, cell] How often the target `followed` and `failed` to; and [edge] its rate by `luck`."""

    followed: Counts
    failed: Counts
    luck: Floats


class Stretch(NamedTuple):
    start: float
    on: bool
    followed: int
    chances: int

    @property
    def rate(self) -> float:
        return self.followed / self.chances


# The stretches of each edge that was not always on. They are on and off in turn.
Histories = Mapping[Pair, Sequence[Stretch]]


def find_histories(
    edges: Sequence[Edge],
    nodes: int,
    moments: Floats,
    edges_since: Callable[[float], Sequence[Edge]],
    count: Callable[[Sequence[Edge], Floats], Chances],
) -> Histories:
    """Those of these `edges` of a fit of everything, and of further ones that began too late for it.

    `moments` dates each report, in order. `edges_since` fits the reports from a moment on, and `count` sorts
    the chances of some edges into the cells that begin at some moments.
    """
    if len(starts := _cells(moments)) < 2:
        return {}
    candidates = {(edge.source, edge.target): edge for edge in edges if edge.delay is not None}
    whole = len(candidates)
    for start in recent_starts(moments):
        for edge in edges_since(start):
            if edge.delay is not None and not edge.given:
                candidates.setdefault((edge.source, edge.target), edge)
    if not candidates:
        return {}
    chances = count(list(candidates.values()), starts)
    # A further edge was picked from all pairs for looking like one, and must pay to be named.
    price = np.where(np.arange(len(candidates)) < whole, 0.0, math.log(nodes**2 / len(candidates)))
    histories, listed = {}, list(candidates.items())
    for at, cuts in _cut(chances, price, np.diff(np.searchsorted(moments, starts)) / len(moments)).items():
        pair, edge = listed[at]
        history = list(_stretches(chances, at, cuts, starts))
        if len(history) > 1 and not edge.given and (at < whole or not history[0].on):
            histories[pair] = history
    return histories


def recent_starts(moments: Floats) -> Iterator[float]:
    """The moments from which `find_histories` asks for the edges, the earliest first."""
    latest = len(moments) // _LATEST
    while latest >= _FEWEST_FITTED and moments[-latest] > moments[0]:
        yield float(moments[-latest])
        latest //= _SHRINK


def with_late_edges(settings: Settings, edges: Sequence[Edge], histories: Histories) -> Settings | None:
    """The settings under which a fit of everything has the edges that began too late for it, if any did."""
    late = histories.keys() - {(edge.source, edge.target) for edge in edges}
    return (
        changed(settings, known=(*(settings.known or ()), *((*pair, True) for pair in late)))
        if late
        else None
    )


def dated(network: Network, histories: Histories) -> Network:
    """With `since` and `until`, the probabilities of the times between those, and the list of changes."""
    edges, changes = [], []
    for edge in network.edges:
        if (history := histories.get((edge.source, edge.target))) is not None:
            if edge.delay is None:  # It began late, and beside all other edges it explains nothing.
                continue
            edge = _during(edge, history)
            changes += (_change(edge, before, after) for before, after in pairwise(history))
        edges.append(edge)
    changes.sort(key=lambda change: (change.time, change.source, change.target))
    return replace(network, edges=tuple(edges), changes=tuple(changes))


def _during(edge: Edge, history: Sequence[Stretch]) -> Edge:
    at = len(history) - (1 if history[-1].on else 2)
    probability = (history[at].followed + 0.5) / (history[at].chances + 1)
    low, high = map(float, interval(probability, history[at].chances))
    return replace(
        edge,
        probability=three_digits(probability),
        interval=(three_digits(low), three_digits(high)),
        given=False,
        since=history[at].start if at else None,
        until=None if history[-1].on else history[-1].start,
    )


def _change(edge: Edge, before: Stretch, after: Stretch) -> EdgeChange:
    rates = three_digits(before.rate), three_digits(after.rate)
    kind = "began" if after.on else "ended"
    return EdgeChange(after.start, edge.source, edge.target, kind, *rates, before.chances, after.chances)


def _cells(moments: Floats) -> Floats:
    """The moment at which each cell begins."""
    size = max(len(moments) // _CELLS, 1)
    halves = size >> np.arange(1, max(size // _FEWEST_IN_A_CELL, 1).bit_length())
    return np.unique(moments[np.append(np.arange(0, len(moments) - size + 1, size), len(moments) - halves)])


def _cut(chances: Chances, price: Floats, usual: Floats) -> dict[int, list[int]]:
    """The cells at which the rate of each edge shifts. Each part of a list that is cut may be cut again."""
    followed, failed = (np.pad(np.cumsum(part, axis=1), ((0, 0), (1, 0))) for part in chances[:2])
    unevenness, cells = _unevenness(chances), np.arange(followed.shape[1])
    # The length of a list under Jeffreys's prior on its rate follows from these sums of logarithms.
    steps = np.arange((followed + failed).max() + 1)
    by_halves, by_ones = (np.append(0.0, np.cumsum(np.log(steps + first))) for first in (0.5, 1.0))

    def nats(yes: Numbers, no: Numbers) -> Floats:
        return by_ones[yes + no] - by_halves[yes] - by_halves[no]

    def shifts(edge: Numbers, first: Numbers, end: Numbers, price: Floats) -> tuple[Numbers, Numbers]:
        """`_likely`, for the chances of these edges between these cells."""
        rows, reached = edge[:, None], np.clip(cells, first[:, None], end[:, None])
        so_far = [sums[rows, reached] - sums[rows, first[:, None]] for sums in (followed, failed)]
        (yes, all_yes), (no, all_no) = ((sums[:, 1:-1], sums[:, -1:]) for sums in so_far)
        saved = (nats(all_yes, all_no) - nats(yes, no) - nats(all_yes - yes, all_no - no)) / unevenness[rows]
        before, after = yes + no, all_yes + all_no - yes - no
        net = np.where((before > 0) & (after > 0), saved - price[rows], -np.inf)
        return _likely(net, (all_yes - yes) * before > yes * after, usual, len(price))

    cuts: dict[int, list[int]] = {}
    parts = [(edge, 0, len(cells) - 1) for edge in range(len(price))]
    for depth in range(_MOST_CUTS_DEEP):
        edge, first, end = np.array(parts).T
        cut, cell = shifts(edge, first, end, price * (depth == 0))
        whole, parts = parts, []
        for row, at in zip(cut.tolist(), cell.tolist(), strict=True):
            one, start, stop = whole[row]
            cuts.setdefault(one, []).append(at)
            parts += (one, start, at), (one, at, stop)
        if not parts:
            break
    return cuts


def _likely(saved: Floats, rises: NDArray[np.bool_], usual: Floats, edges: int) -> tuple[Numbers, Numbers]:
    """The lists in which a shift saves more than it costs to state, and the cell of each shift.

    A shift costs what its rarity does. Half a shift is expected among all the edges, and each learns from
    the others when, and which way, rates have shifted. So many changes at once are cheaper than a lone one.
    """
    rows = np.flatnonzero(saved.max(axis=1) > 0)
    most, rising = saved[rows].max(axis=1, keepdims=True), rises[rows]
    odds = np.exp(saved[rows] - most)

    def reweighed(shares: Floats) -> Floats:
        up, down = (np.sum(shares, axis=0, where=way) for way in (rising, ~rising))
        others = np.maximum(np.where(rising, up, down) - shares, 0)
        weights = odds * (others + usual / 4) / (edges + _FEWEST_EDGES)
        return weights / (weights.sum(axis=1, keepdims=True) + np.exp(-most))

    shares = np.zeros(odds.shape)
    for _ in range(_ROUNDS):
        shares = reweighed(shares)
    so_far = np.cumsum(shares, axis=1)
    likely, middle = so_far[:, -1] > 0.5, np.argmax(so_far >= so_far[:, -1:] / 2, axis=1)
    return rows[likely], middle[likely] + 1


def _unevenness(chances: Chances) -> Floats:
    """How many times as much as independent chances would, the rates of neighbouring cells differ.

    Chances that come in bursts count for so much less. One shift hardly shows in it.
    """
    yes, count = chances.followed.astype(np.float64), (chances.followed + chances.failed).astype(np.float64)
    both, total = yes[:, 1:] + yes[:, :-1], count[:, 1:] + count[:, :-1]
    spread = both * (total - both) * count[:, 1:] * count[:, :-1]
    squares = (yes[:, 1:] * count[:, :-1] - yes[:, :-1] * count[:, 1:]) ** 2 * (total - 1)
    squares = np.divide(squares, spread, out=np.zeros_like(spread), where=spread > 0)
    pairs = np.count_nonzero(spread, axis=1)
    return np.maximum((squares.sum(axis=1) - squares.max(axis=1) + 1) / np.maximum(pairs, 1), 1.0)


def _stretches(chances: Chances, edge: int, cuts: list[int], starts: Floats) -> Iterator[Stretch]:
    firsts = [0, *sorted(cuts)]
    yes, no = (np.add.reduceat(part[edge], firsts) for part in chances[:2])
    rate = yes / (yes + no)
    # Luck is overstated where the target also causes the source, so it may only double the limit or so.
    limit = _OFF * rate.max() + min(chances.luck[edge], _OFF * rate.max())
    # In a short stretch, chance can add about one deviation.
    on = (yes - limit * (yes + no) > np.sqrt(limit * (1 - limit) * (yes + no))) | (rate == rate.max())
    for state, run in groupby(range(len(firsts)), on.__getitem__):
        run = list(run)
        yield Stretch(
            float(starts[firsts[run[0]]]), bool(state), int(yes[run].sum()), int((yes + no)[run].sum())
        )
