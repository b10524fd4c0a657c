"""Trials of the forecast's parts, on reports that they were not fitted to.

A network explains the reports that it was built from far better than new ones. So some reports are held
out, and every part is fitted to the rest, the network's edges included. A trial cuts a trace at a held-out
report, and records what each part said about the node that came next.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._models import MODELS
from ..._models._cover import cover_edges
from ..._models._hazards import Floats, Hazards, Numbers, TraceArrays, fit, fit_pairs, numbered
from ..._reports import Batch
from ..._settings import Settings
from ..._traces import arrange
from ._mixture import FACTORS, parts
from ._race import Race, race
from ._signals import ANYONE, History, index

_FOLDS = 8
_MOST_CUTS, _FEWEST_CUTS = 1500, 300  # For each place in time.
_MOST_WORK = 7e7  # Scores written and reports passed, for all those cuts together.
_MOST_PAIRS = 200_000  # Of reports of one marker, up to which any model's own network is built again.
_RIVALS = 64  # Nodes drawn at each cut, which stand for all other nodes.
_AT_ONCE = 32  # Cuts that the threads are given together. Each answer has a score for every node.

T = TypeVar("T")
Said = tuple[Floats, Floats]  # What `parts` returns.


class Sequel(NamedTuple):
    """What the parts said at a cut after which the marker went on. Row 0 is the node that came next."""

    size: int
    mass: Floats  # [part]
    shares: Floats  # [1 + rival, factor]
    stands_for: Floats  # [1 + rival]: how many nodes. All 0 where the next node was not known.


class Ending(NamedTuple):
    """What the race said at a cut about going on at all."""

    size: int
    raced: float
    went_on: bool
    overdue: float  # Where it did not: the share of all gaps that are shorter than its silence so far.
    stands_for: float  # How many cuts.


class Trials:
    """Runs them when made, at the cost of bounded work and a few networks.

    The markers of `traces` must be numbered as for `index`. `amid`, `level` and `beyond` are as in `Lessons`.
    """

    def __init__(self, traces: TraceArrays, settings: Settings, pool: Executor) -> None:
        self.amid: list[Sequel] = []
        self.level: list[Sequel] = []
        self.beyond: list[Sequel] = []
        self.endings: list[Ending] = []
        marker, time = traces.marker, traces.time
        self._traces, self._pool, self._rng = traces, pool, np.random.default_rng(0)
        self._starts = np.append(0, np.cumsum(np.bincount(marker)))
        self._ends = np.roll(marker, -1) != marker
        self._goes_on = ~self._ends & (np.roll(time, -1) > time)  # A trace is never cut inside a tie.
        work = 1 + FACTORS * len(traces.nodes) + len(time)
        self._wanted = int(np.clip(_MOST_WORK / work, _FEWEST_CUTS, _MOST_CUTS))
        if not (self._ends.any() and self._goes_on.any()):
            return

        def fitted(chosen: NDArray[np.bool_]) -> Future[Hazards]:
            return pool.submit(lambda: _hazards_of(only(traces, chosen), settings))

        fold_of = marker % _FOLDS
        without = [
            fitted(fold_of != fold) for fold in range(self._enough(fold_of)) if (fold_of != fold).any()
        ]
        past = index(traces)
        stretch = ((len(time) - past.rank - 0.5) * _FOLDS / len(time)).astype(np.intp)
        before = [
            fitted(stretch > fold) for fold in range(min(self._enough(stretch), _FOLDS // 2, stretch.max()))
        ]
        self._hold_out_markers(fold_of, without)
        self._hold_out_the_latest(past, stretch, before)

    def _hold_out_markers(self, fold_of: NDArray[np.int32], fits: Sequence[Future[Hazards]]) -> None:
        """One marker in `_FOLDS`, and then others, until there are enough cuts."""
        traces, goes_on, time = self._traces, self._goes_on, self._traces.time
        gaps = np.sort((np.roll(time, -1) - time)[goes_on])
        overdue = gaps.searchsorted(time.max() - time, "right") / len(gaps)
        pools = [np.flatnonzero((fold_of < len(fits)) & kind) for kind in (goes_on, self._ends)]
        drawn = [self._rng.permutation(pool)[: self._wanted] for pool in pools]
        stands_for = [len(pool) / max(len(some), 1) for pool, some in zip(pools, drawn, strict=True)]
        cuts = np.sort(np.concatenate(drawn))

        def ask(hazards: Hazards, past: History, nodes: Numbers, cut: int) -> tuple[float, Said | None]:
            shown = self._up_to(cut)
            network = race(hazards, nodes[shown], time[shown])
            raced = float(network.next.sum())
            return raced, self._said(past, len(past.times), nodes, cut, network) if goes_on[cut] else None

        for fold, fitted in enumerate(fits):
            past, hazards = index(only(traces, fold_of != fold)), fitted.result()
            nodes = _numbers_in(hazards, traces)[traces.node]
            for cut, (raced, said) in self._each(
                partial(ask, hazards, past, nodes), cuts[fold_of[cuts] == fold]
            ):
                if raced > 0:
                    size, count = cut + 1 - self._up_to(cut).start, stands_for[int(self._ends[cut])]
                    self.endings.append(Ending(size, raced, goes_on[cut], overdue[cut], count))
                    self.amid += self._sequel(nodes, cut, said) if said else ()

    def _hold_out_the_latest(self, past: History, stretch: Numbers, fits: Sequence[Future[Hazards]]) -> None:
        """The last of `_FOLDS` stretches of time, and then earlier ones, until there are enough cuts.

        The network knows the time before the stretch. The signals know as much, and then all up to the cut.
        """
        traces, time = self._traces, self._traces.time
        cuts = np.sort(
            self._rng.permutation(np.flatnonzero(self._goes_on & (stretch < len(fits))))[: self._wanted]
        )

        def ask(hazards: Hazards, numbers: Numbers, earlier: int, cut: int) -> list[Said]:
            shown = self._up_to(cut)
            network = race(hazards, numbers[traces.node[shown]], time[shown])
            if not network.next.any():
                return []
            network = Race._make(values[numbers] * (numbers >= 0) for values in network)
            until_now = int(past.times.searchsorted(time[cut], "right"))
            return [self._said(past, known, traces.node, cut, network) for known in (until_now, earlier)]

        for fold, hazards in enumerate(map(Future[Hazards].result, fits)):
            asked = partial(ask, hazards, _numbers_in(hazards, traces), int((stretch > fold).sum()))
            for cut, answers in self._each(asked, cuts[stretch[cuts] == fold]):
                for sequels, said in zip((self.level, self.beyond), answers, strict=False):
                    sequels += self._sequel(traces.node, cut, said)

    def _each(self, ask: Callable[[int], T], cuts: Numbers) -> Iterator[tuple[int, T]]:
        """In order, so that the draws do not depend on the threads."""
        for start in range(0, len(cuts), _AT_ONCE):
            some = cuts[start : start + _AT_ONCE].tolist()
            yield from zip(some, self._pool.map(ask, some), strict=True)

    def _enough(self, fold_of: NDArray[np.integer]) -> int:
        """How many of the first folds have the wanted number of cuts."""
        so_far = np.cumsum(np.bincount(fold_of[self._goes_on]))
        return min(int(so_far.searchsorted(self._wanted)), int(fold_of.max())) + 1

    def _up_to(self, cut: int) -> slice:
        return slice(self._starts[self._traces.marker[cut]], cut + 1)

    def _said(self, past: History, known: int, nodes: Numbers, cut: int, network: Race) -> Said:
        """`nodes` has each report's node, as `past` numbers it."""
        shown = self._up_to(cut)
        return parts(past, known, nodes[shown], self._traces.time[shown], network.next, network.by_edges)

    def _sequel(self, nodes: Numbers, cut: int, said: Said) -> list[Sequel]:
        """One, or none if no known node is left."""
        (shares, mass), size = said, cut + 1 - self._up_to(cut).start
        later = self._traces.time[cut + 1 : self._starts[self._traces.marker[cut] + 1]]
        came = nodes[cut + 1 + int(self._rng.random() * later.searchsorted(later[0], "right"))]
        rows, stands_for = np.zeros((1 + _RIVALS, FACTORS)), np.zeros(1 + _RIVALS)
        if came >= 0 and shares[ANYONE, came] > 0:
            rows, stands_for = _draw_rivals(shares, came, self._rng.random())
        return [Sequel(size, mass, rows, stands_for)] if mass[ANYONE] > 0 else []


def only(traces: TraceArrays, chosen: NDArray[np.bool_]) -> TraceArrays:
    """The chosen reports, with the markers and nodes that are left numbered from 0 again."""

    def renumbered(column: NDArray[np.integer]) -> tuple[Numbers, Numbers]:
        used = np.bincount(column) > 0
        return np.flatnonzero(used), (np.cumsum(used) - 1)[column]

    (_, marker), (used, node) = renumbered(traces.marker[chosen]), renumbered(traces.node[chosen])
    names = [traces.nodes[number] for number in used.tolist()]
    return TraceArrays(names, marker.astype(np.int32), node, traces.time[chosen])


def _hazards_of(traces: TraceArrays, settings: Settings) -> Hazards:
    """A model that is no cover may be too slow to build again. On large data the cover stands in for it."""
    markers = list(map(str, range(traces.marker[-1] + 1)))
    batch = Batch(markers, traces.nodes, traces.marker, traces.node.astype(np.int32), traces.time)
    spec, settings = MODELS[settings.model], replace(settings, window=None)
    table, sizes = arrange(batch, settings), np.bincount(traces.marker)
    if not spec.curve and sizes @ (sizes - 1) / 2 <= _MOST_PAIRS:
        return fit(batch, spec.load(spec.undated)(table, settings).edges, settings.max_lag)
    source, target, _ = (column.astype(np.intp) for column in cover_edges(table))
    return fit_pairs(batch, numbered(batch), source, target, np.zeros_like(source), settings.max_lag)


def _numbers_in(hazards: Hazards, traces: TraceArrays) -> Numbers:
    """[node of `traces`]: its number in `hazards`, or -1."""
    return np.array([hazards.number.get(name, -1) for name in traces.nodes], np.intp)


def _draw_rivals(shares: Floats, came: int, offset: float) -> tuple[Floats, Floats]:
    """Systematic sampling in proportion to the sum of the factors, so that weighted sums are unbiased."""
    chance = shares.sum(0)
    chance[came] = 0.0
    reached = np.cumsum(chance)
    rivals = reached[:-1].searchsorted((np.arange(_RIVALS) + offset) * reached[-1] / _RIVALS, "right")
    stands_for = reached[-1] / _RIVALS / np.where(chance[rivals] > 0, chance[rivals], np.inf)
    return shares[:, [came, *rivals]].T, np.append(1.0, stands_for)
