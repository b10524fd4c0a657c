"""Sweeps on workers. Each is given a share of the targets, and fits them in every sweep.

Any event may be a cause of any kind, so every worker holds each event's place, kind and time. What else is
known of an event is held only by the worker that fits its kind.
"""

import heapq
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from .._workers import Call, Connect, Workers
from ._log import Codes, EventLog, Floats, Ints, PlacedLog
from ._sweep import Planner, Shared
from ._target import Own, Scene, TargetFit, TargetSearch, Task

_EVENTS_A_MESSAGE = 1 << 18


class HeldTargets:
    """What one worker holds. It is filled by `begin`, and then by `take_events` and `take_targets`."""

    def begin(self, start: Ints, kinds: int, zero: float, unit: float) -> None:
        self._log = PlacedLog.blank(start, kinds)
        self._clock, self._owns = (zero, unit), dict[int, Own]()

    def take_events(self, first: int, kind: Codes, time: Floats) -> None:
        self._log.write(first, kind, time, *self._clock)

    def take_targets(self, owns: dict[int, Own]) -> None:
        self._owns |= owns

    def fit(self, scene: Scene, tasks: Sequence[Task]) -> dict[int, TargetFit]:
        log, owns = self._log, self._owns
        return {
            task.target: TargetSearch(log, owns[task.target], scene, task).run().result() for task in tasks
        }


class RemoteSweeper:
    """A `Sweeper` on workers. A log travels once, and again only if a worker is lost."""

    def __init__(self, connect: Connect) -> None:
        self._workers = Workers(connect, HeldTargets)
        self._planner: Planner | None = None
        self._shares: list[set[int]] = []  # The targets of each worker.

    def __call__(self, log: EventLog, shared: Shared, targets: Sequence[int]) -> list[TargetFit]:
        if self._planner is None or self._planner.log is not log:
            self._planner = Planner(log)
        scene, tasks = self._planner.plan(shared, targets)
        fill, question = partial(self._fill, self._planner, targets), partial(self._ask, scene, tasks)
        answers = chain.from_iterable(self._workers.ask(self._planner, fill, question))
        fits = {target: fit for answer in answers for target, fit in answer.items()}
        return [fits[target] for target in targets]

    def close(self) -> None:
        self._workers.close()
        self._planner = None

    def _fill(self, planner: Planner, first: Sequence[int], workers: int) -> Iterator[Iterator[Call]]:
        self._shares = _dealt(planner.census.of_kind.tolist(), first, workers)
        placed, owns = planner.placed(), planner.owns()

        def messages(targets: set[int]) -> Iterator[Call]:
            log, part, size = planner.log, {}, 0
            start = placed.by_place.start if targets else np.zeros(1, np.int64)
            yield "begin", start, len(log.kinds), log.zero, log.unit
            for at in range(0, start[-1], _EVENTS_A_MESSAGE):
                rows = slice(at, at + _EVENTS_A_MESSAGE)
                yield "take_events", at, placed.kind[rows], placed.time[rows]
            for left, target in enumerate(targets, 1 - len(targets)):
                part[target], size = owns[target], size + len(owns[target].events)
                if size >= _EVENTS_A_MESSAGE or not left:
                    yield "take_targets", part
                    part, size = {}, 0

        return map(messages, self._shares)

    def _ask(self, scene: Scene, tasks: Sequence[Task], workers: int) -> list[list[Call]]:
        parts = ([task for task in tasks if task.target in share] for share in self._shares)
        return [[("fit", scene, part)] if part else [] for part in parts]


def _dealt(events: Sequence[int], first: Sequence[int], workers: int) -> list[set[int]]:
    """Give each target, the largest first, to the worker with the fewest events.

    The `first` are dealt before the others, as the early sweeps of a long log fit only those.
    """
    shares, loads = [set[int]() for _ in range(workers)], [(0, worker) for worker in range(workers)]
    early = set(first)
    for target in sorted(range(len(events)), key=lambda target: (target not in early, -events[target])):
        load, worker = loads[0]
        heapq.heapreplace(loads, (load + events[target], worker))
        shares[worker].add(target)
    return shares
