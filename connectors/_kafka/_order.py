"""Taking several partitions in time order."""

from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Partition = TypeVar("Partition", bound=Hashable)


class Merge(Generic[Partition]):
    """Holds fetched records, and gives out always the earliest of those that are first in their partition.

    So a partition's own order is kept, and a position in it stays one offset. `times_of` gives the times
    of some records; it is not called while only one partition has any.

    >>> merge = Merge(np.array)
    >>> merge.add("p", [1, 4, 9]), merge.add("q", [2, 5])
    (None, None)
    >>> merge.take(behind=["q"]), merge.take(behind=["q"]), merge.take(behind=[])
    ([1, 2, 4, 5], [], [9])
    """

    def __init__(self, times_of: Callable[[Sequence[Any]], NDArray[np.float64]]) -> None:
        self._times_of = times_of
        self._records: dict[Partition, list[Any]] = {}
        self._times: dict[Partition, NDArray[np.float64]] = {}  # Of the first few of those records.

    def add(self, partition: Partition, records: Sequence[Any]) -> None:
        if records:
            self._records.setdefault(partition, []).extend(records)

    def waiting(self, partition: Partition) -> Sequence[Any]:
        return self._records.get(partition, ())

    def take(self, behind: Collection[Partition]) -> list[Any]:
        """All that no record still to be fetched, from the partitions that are `behind`, could precede."""
        if not all(partition in self._records for partition in behind):
            return []
        if len(self._records) < 2:
            self._times.clear()
            return self._records.popitem()[1] if self._records else []
        # A record cannot go before one that precedes it in its partition, so it counts as no earlier.
        turns = {partition: np.maximum.accumulate(self._timed(partition)) for partition in self._records}
        horizon = min((turns[partition][-1] for partition in behind), default=np.inf)
        taken, taken_turns = [], []
        for partition, turn in turns.items():
            count = int(np.searchsorted(turn, horizon, side="right"))
            taken += self._records[partition][:count]
            taken_turns.append(turn[:count])
            del self._records[partition][:count]
            self._times[partition] = self._times[partition][count:]
            if not self._records[partition]:
                del self._records[partition]
        return [taken[index] for index in np.argsort(np.concatenate(taken_turns), kind="stable").tolist()]

    def _timed(self, partition: Partition) -> NDArray[np.float64]:
        known = self._times.get(partition, np.empty(0))
        if new := self._records[partition][len(known) :]:
            known = self._times[partition] = np.concatenate([known, self._times_of(new)])
        return known
