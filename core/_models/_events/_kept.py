"""The kept events of a stream, in time order and by place."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain, count
from operator import itemgetter
from sys import intern

import numpy as np
from sortedcontainers import SortedList

from ..._reports import Batch

Logged = tuple[float, str, str]  # The time, the place and the kind.


class KeptEvents:
    """Meets `Keeper`, with places for markers. A place's trace is all its events, repeats included."""

    def __init__(self, window: float | None) -> None:
        self._window = window or math.inf
        self._events: SortedList = SortedList()
        self._places: dict[str, SortedList] = {}
        self._kinds: Counter[str] = Counter()
        self.emptied: list[str] = []

    def __len__(self) -> int:
        return len(self._events)

    @property
    def sizes(self) -> tuple[int, int, int]:
        return len(self._events), len(self._places), len(self._kinds)

    def take(self, place: str, kind: str, time: float, seq: int) -> None:
        events, event = self._events, (time, intern(place), intern(kind))
        if events and time < events[-1][0] - self._window:
            return
        if event not in events:  # A repeat still moves the window, which Ctrl-C may have left half moved.
            self._add(event)
        while (oldest := next(iter(events)))[0] < time - self._window:
            self._remove(oldest)

    def take_batch(self, batch: Batch, seq: int) -> None:
        for place, kind, time in batch:
            self.take(place, kind, time or 0.0, seq)

    def load(self, batch: Batch) -> None:
        """Fill an empty store, without the window."""
        for event in sorted({(time or 0.0, place, kind) for place, kind, time in batch}):
            self._add(event)

    def forget(self, place: str) -> None:
        for event in list(self._places.get(place, ())):
            self._remove(event)

    def _add(self, event: Logged) -> None:
        self._events.add(event)
        if (own := self._places.get(event[1])) is None:
            own = self._places[event[1]] = SortedList()
        own.add(event)
        self._kinds[event[2]] += 1

    def _remove(self, event: Logged) -> None:
        _, place, kind = event
        self._events.remove(event)
        self._places[place].remove(event)
        if not self._places[place]:
            del self._places[place]
        self._kinds[kind] -= 1
        if not self._kinds[kind]:
            del self._kinds[kind]
            self.emptied.append(kind)

    def has_node(self, node: str) -> bool:
        return node in self._kinds

    def since(self, time: float = -math.inf) -> Batch:
        """The events at or after `time`, by time, then place, then kind."""
        return _as_batch(self._events.irange((time,)))

    def latest(self, count: int) -> Batch:
        """The last of the events that `since` gives."""
        return _as_batch(self._events.islice(max(len(self._events) - count, 0)))

    def count_since(self, time: float) -> int:
        return len(self._events) - self._events.bisect_left((time,))

    def batch(self) -> Batch:
        return _as_batch(chain.from_iterable(self._places.values()))

    def snapshot(self, every: int = 1) -> Callable[[], Batch]:
        return partial(_as_batch, list(self._events))

    def trace(self, marker: str) -> list[tuple[str, float]]:
        return [(kind, time) for time, _, kind in self._places.get(marker, ())]

    def traces_with(self, node: str) -> Batch:
        having = (own for own in self._places.values() if node in map(itemgetter(2), own))
        return _as_batch(chain.from_iterable(having))

    def markers(self) -> list[str]:
        return list(self._places)

    def nodes(self) -> list[str]:
        return list(self._kinds)

    def recent_markers(self, count: int) -> list[str]:
        return heapq.nsmallest(count, self._places, key=lambda place: (-self._places[place][-1][0], place))

    def clock(self) -> float | None:
        return self._events[-1][0] if self._events else None

    def take_forgotten(self) -> list[tuple[str, int]]:
        """The window forgets single events, and never a place as such."""
        return []


def _as_batch(events: Iterable[Logged]) -> Batch:
    rows, names, codes = list(events), [], []
    for field in (1, 2):
        number: dict[str, int] = defaultdict(count().__next__)
        codes.append(np.fromiter(map(number.__getitem__, map(itemgetter(field), rows)), np.int32, len(rows)))
        names.append(list(number))
    time = np.fromiter(map(itemgetter(0), rows), np.float64, len(rows))
    return Batch(names[0], names[1], codes[0], codes[1], time)
