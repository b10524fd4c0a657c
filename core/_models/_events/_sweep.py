"""A sweep fits each target on its own, and then learns the little that the targets share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from ._background import Levels, areas, census_of, levels_of
from ._delays import FORMS, LONGEST, MEDIANS, TIE
from ._log import EventLog, Links
from ._pairs import LINKED, LOCAL, SCOPES, Vicinity, source_totals
from ._prior import Terms, count_terms
from ._target import Scene, TargetFit, TargetSearch

# How many earlier events the typical event looks at in each scope: at least, and when searching widely.
_FEWEST = {LOCAL: 8, LINKED: 16}
_WIDE_PER_KIND, _WIDEST = 2, 128
_WIDEST_UNLINKED = 512
_REACH_PER_DELAY = 8


@dataclass(frozen=True, eq=False)
class Shared:
    """All that passes from one sweep to the next. Kinds and places are numbered as in the log."""

    links: Links | None  # None takes all places as linked.
    learn_links: bool
    most: int
    reach: tuple[int, int] = (1, 1)
    dilution: float = 1.0
    terms: Terms = field(default_factory=dict)
    hops: int = 1  # `links` joins the places that are within so many given links of each other.
    noisy: bool = True  # As `Scene.noisy`.
    favoured: bool = False  # Whether the edges in `terms` are public, and should not flicker.


Sweeper = Callable[[EventLog, Shared, Sequence[int]], Iterable[TargetFit]]


def scene_of(log: EventLog, shared: Shared, levels: Levels | None = None) -> Scene:
    near, census = Vicinity(log, shared.links, shared.reach, shared.most), census_of(log)
    levels = levels or levels_of(log, shared.reach[LOCAL])
    area, sources = areas(near, census, levels), source_totals(near, shared.dilution)
    return Scene(
        near, census, levels, area, count_terms(shared.terms), shared.dilution, sources, shared.noisy
    )


class LocalSweeper:
    """A `Sweeper` in this process. It gives the fits in the order of the targets, as they are asked for."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._levels: tuple[EventLog, int, Levels] | None = None

    def __call__(self, log: EventLog, shared: Shared, targets: Sequence[int]) -> Iterator[TargetFit]:
        if self._levels is None or self._levels[:2] != (log, shared.reach[LOCAL]):
            self._levels = log, shared.reach[LOCAL], levels_of(log, shared.reach[LOCAL])
        scene = scene_of(log, shared, self._levels[2])

        def fit(target: int) -> TargetFit:
            search = TargetSearch(scene, target, shared.terms.get(target, ()), shared.favoured)
            return search.result(shared.learn_links)

        if self._threads > 1:
            with ThreadPoolExecutor(self._threads) as pool:
                yield from pool.map(fit, targets)
        else:
            yield from map(fit, targets)


def with_reach(log: EventLog, shared: Shared, max_lag: float | None, wide: bool) -> Shared:
    """Look back well beyond the known delays, or if `wide`, as far as is affordable."""
    ticks = log.tick[[len(log) // 20, -1 - len(log) // 20]]
    longest = min(max((ticks[1] - ticks[0]) / 8, 1), LONGEST)
    medians = [MEDIANS[t.law // FORMS] for into in shared.terms.values() for t in into if t.law != TIE]
    wanted = np.inf if wide else _REACH_PER_DELAY * max(medians, default=0)
    sample, reaches = np.arange(0, len(log), 1 + len(log) // 500, dtype=np.int32), []
    for scope in SCOPES:
        widest = min(_WIDE_PER_KIND * len(log.kinds) + _FEWEST[scope], _WIDEST)
        if scope == LINKED and shared.links is None:
            widest = min(max(widest, len(log.places)), _WIDEST_UNLINKED)
        low, high = 0, int(np.ceil(np.log2(longest)))
        while low < high:  # The least power of 2 that is enough.
            reach = 2 ** (middle := (low + high) // 2)
            spans = Vicinity(log, shared.links, (reach, reach), _WIDEST + 1).spans(sample, scope)
            # Events that tie are no reason to stop short, and events without links have no say.
            spans_of = np.unique(spans.row, return_inverse=True)[1]
            ties = Vicinity(log, shared.links, (0, 0), _WIDEST + 1).spans(sample, scope)
            seen = np.median(np.bincount(spans_of, ties.low - spans.low)) if len(spans.row) else np.inf
            if seen >= widest or (seen >= _FEWEST[scope] and reach >= wanted):
                high = middle
            else:
                low = middle + 1
        limit = LONGEST if max_lag is None else min(max_lag / log.unit + 1e-6, LONGEST)
        reaches.append(max(int(min(2**low, limit)), 1))
    return replace(shared, reach=(reaches[LOCAL], reaches[LINKED]))
