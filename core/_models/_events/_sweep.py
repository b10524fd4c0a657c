"""A sweep fits each target on its own, and then learns the little that the targets share."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from ..._kernels import cores
from ._background import ages_of, areas, census_of, counted_kinds, level_areas
from ._delays import FORMS, LONGEST, MEDIANS, TIE
from ._log import EventLog, Floats, Links, PlacedLog, group_order
from ._pairs import LINKED, LOCAL, SCOPES, Vicinity, source_totals
from ._prior import Terms, count_terms
from ._target import DILUTIONS, Own, Scene, TargetFit, TargetSearch, Task

# How many earlier events the typical event looks at in each scope: at least, and when searching widely.
_FEWEST = {LOCAL: 8, LINKED: 16}
_WIDE_PER_KIND, _WIDEST = 2, 128
_WIDEST_UNLINKED, _MOST_PAIRS = 512, 2**23  # The second is for all events of the typical event's kind.
_REACH_PER_DELAY = 8
_PARTS = 256  # What happens on one place in one of so many parts of the log is one occasion.
_EVENTS_FOR_THREADS = (
    500  # Of the mean kind. Smaller fits are mostly Python, and would only wait for its lock.
)

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Shared:
    """All that passes from one sweep to the next. Kinds and places are numbered as in the log."""

    links: Links | None  # None takes all places as linked.
    learn_links: bool
    most: int
    known: dict[int, dict[int, bool]]  # As `Task.known`, by target.
    reach: tuple[int, int] = (1, 1)
    dilution: float = 1.0
    terms: Terms = field(default_factory=dict)
    hops: int = 1  # `links` joins the places that are within so many given links of each other.
    voters: frozenset[int] = frozenset()  # The targets that say whether the log needs noise.
    noisy: bool = True  # As in `Scene`, and so are the rest.
    allowed: float = 0.0
    searching: bool = True
    learning: bool = True


Sweeper = Callable[[EventLog, Shared, Sequence[int]], list[TargetFit]]


class Planner:
    """Works out from a whole log what a target's fit is given."""

    def __init__(self, log: EventLog) -> None:
        self.log, self.census = log, census_of(log)
        self._levels: dict[int, list[Floats]] = {}  # By reach.

    def plan(self, shared: Shared, targets: Sequence[int]) -> tuple[Scene, list[Task]]:
        log, census, reach = self.log, self.census, shared.reach[LOCAL]
        near = Vicinity(log, shared.links, shared.reach, shared.most)
        if reach not in self._levels:
            self._levels[reach] = level_areas(log, reach)
        audiences = np.array([source_totals(log, near, dilution) for dilution in DILUTIONS])
        area = areas(log, reach, audiences[0], self._levels[reach])
        scene = Scene(
            links=shared.links,
            reach=shared.reach,
            most=shared.most,
            of_kind=census.of_kind,
            counted=counted_kinds(audiences[0]),
            parts=log.tick[np.arange(_PARTS) * len(log) // _PARTS],
            counts=count_terms(shared.terms),
            dilution=shared.dilution,
            audiences=audiences,
            noisy=shared.noisy,
            learning=shared.learning,
            learn_links=shared.learning and shared.learn_links,
            allowed=shared.allowed,
            searching=shared.searching,
        )
        earlier, known = shared.terms, shared.known
        return scene, [
            Task(t, earlier.get(t, ()), known.get(t, {}), area[t], t in shared.voters) for t in targets
        ]

    def placed(self) -> PlacedLog:
        log = self.log
        return PlacedLog(log.by_place, log.time.take(log.by_place.event), len(log.kinds), log)

    def owns(self) -> list[Own]:
        """Of every kind."""
        lanes, ages = self.log.by_place, ages_of(self.log)
        rows = np.split(group_order(lanes.kind, len(self.log.kinds)), self.log.by_kind.start[1:-1])
        return [Own(own.astype(np.int32), ages.take(lanes.event[own], axis=0)) for own in rows]


class LocalSweeper:
    """A `Sweeper` in this process, by default on all cores if that pays."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads
        self._held: tuple[Planner, PlacedLog, list[Own]] | None = None

    def __call__(self, log: EventLog, shared: Shared, targets: Sequence[int]) -> list[TargetFit]:
        return self._each(log, shared, targets, lambda search: search.run().result())

    def with_news(self, log: EventLog, shared: Shared, targets: Sequence[int]) -> list[int]:
        """Those of the targets in which a further edge shows."""
        return list(compress(targets, self._each(log, shared, targets, TargetSearch.has_news)))

    def _each(
        self, log: EventLog, shared: Shared, targets: Sequence[int], job: Callable[[TargetSearch], T]
    ) -> list[T]:
        if self._held is None or self._held[0].log is not log:
            self._held = (planner := Planner(log)), planner.placed(), planner.owns()
        planner, placed, owns = self._held
        scene, tasks = planner.plan(shared, targets)

        def fit(task: Task) -> T:
            return job(TargetSearch(placed, owns[task.target], scene, task))

        largest = sorted(tasks, key=lambda task: -scene.of_kind[task.target])  # So that threads end together.
        fits = dict(
            zip((task.target for task in largest), on_threads(fit, largest, log, self._threads), strict=True)
        )
        return [fits[target] for target in targets]


def on_threads(
    job: Callable[[Any], T], parts: Iterable[Any], log: EventLog, threads: int | None = None
) -> list[T]:
    """`map` for work on single kinds of this log."""
    threads = threads or (cores() if len(log) > _EVENTS_FOR_THREADS * len(log.kinds) else 1)
    if threads == 1:
        return list(map(job, parts))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(job, parts))  # On an error or Ctrl-C, this cancels the rest.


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
            usual = np.median(np.diff(log.by_kind.start)[log.kind[sample]])
            widest = max(widest, min(len(log.places), _WIDEST_UNLINKED, _MOST_PAIRS // usual))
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
