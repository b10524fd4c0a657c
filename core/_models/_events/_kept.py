"""The kept events of a stream, in time order.

An event is one complex number: its time, and the codes of its place and its kind. numpy sorts and searches
those by time first, and a duplicate is an equal number. They stand in short runs that are replaced and never
changed. So a late event moves little, and a view shares the runs.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from ..._reports import Batch
from ..._traces._live import Vocabulary, by_name
from ._log import Codes

Run = NDArray[np.complex128]

_RUN = 1024  # A run is cut into such when it has twice as many events.
_KINDS = 1 << 26  # A pair is place * this + kind, which a float holds exactly.
_NONE: Run = np.zeros(0, np.complex128)
_first = itemgetter(0)


def _sorted(time: NDArray[np.float64], place: Codes, kind: Codes) -> Run:
    """The stable sort is the quick one for what is nearly in order."""
    return np.sort(time + 1j * (place * float(_KINDS) + kind), kind="stable")


def _codes(events: Run) -> tuple[Codes, Codes]:
    place, kind = np.divmod(events.imag.astype(np.int64), _KINDS)
    return place.astype(np.int32), kind.astype(np.int32)


class EventView:
    """Meets `Kept`, with places for markers. A place's trace is all its events, repeats included."""

    def __init__(self, runs: list[Run], places: list[str], kinds: list[str]) -> None:
        """The names are by code, and a code that is free has the empty name."""
        self._runs, self._places, self._kinds = runs, places, kinds

    def __len__(self) -> int:
        return sum(map(len, self._runs))

    def view(self) -> "EventView":
        return EventView(self._runs.copy(), self._places.copy(), self._kinds.copy())

    def has_node(self, node: str) -> bool:
        return node in self._kinds

    def since(self, time: float = -math.inf) -> Batch:
        """The events at or after `time`, by time, then place, then kind."""
        events = self._since(time)
        place, kind = _codes(events)
        (places, place), (kinds, kind) = by_name(self._places, place), by_name(self._kinds, kind)
        events = _sorted(events.real, place, kind)
        place, kind = _codes(events)
        return Batch(places, kinds, place, kind, events.real.copy())

    def latest(self, count: int) -> Batch:
        """The last of the events that `since` gives."""
        start, left = -math.inf, count
        for run in reversed(self._runs):
            if (left := left - len(run)) <= 0:
                start = run[0].real
                break
        events = self.since(start)
        return events.rows(slice(max(len(events) - count, 0), None))

    def count_since(self, time: float) -> int:
        runs = self._runs[self._run_of(np.complex128(time)) :]
        return sum(map(len, runs)) - int(runs[0].searchsorted(time)) if runs else 0

    def batch(self) -> Batch:
        events = self.since()
        return events.rows(np.argsort(events.marker, kind="stable"))

    def snapshot(self, every: int = 1) -> Callable[[], Batch]:
        return self.view().since

    def on_place(self, place: str) -> Batch:
        """By time, then kind."""
        code = self._places.index(place) if place in self._places else -1
        own = (run[run.imag // _KINDS == code] for run in self._runs)
        return EventView([run for run in own if len(run)], self._places, self._kinds).since()

    def trace(self, marker: str) -> list[tuple[str, float]]:
        return [(kind, time or 0.0) for _, kind, time in self.on_place(marker)]

    def traces_with(self, node: str) -> Batch:
        events = self.batch()
        own = events.node == (events.nodes.index(node) if node in events.nodes else -1)
        return events.rows(np.isin(events.marker, events.marker[own]))

    def markers(self) -> list[str]:
        return list(filter(None, self._places))

    def nodes(self) -> list[str]:
        return list(filter(None, self._kinds))

    def clock(self) -> float | None:
        return self._runs[-1].item(-1).real if self._runs else None

    def take_forgotten(self) -> list[tuple[str, int]]:
        """The window forgets single events, and never a place as such."""
        return []

    def _since(self, time: float) -> Run:
        events = np.concatenate([_NONE, *self._runs[self._run_of(np.complex128(time)) :]])
        return events[events.searchsorted(time) :]

    def _run_of(self, event: np.complex128) -> int:
        return max(bisect_right(self._runs, event, key=_first) - 1, 0)


class KeptEvents(EventView):
    """Meets `Keeper`. Wherever Ctrl-C lands, the runs are whole and their codes have names."""

    def __init__(self, window: float | None) -> None:
        self._window = window or math.inf
        self._place_codes, self._kind_codes = Vocabulary(), Vocabulary()
        super().__init__([], self._place_codes.names, self._kind_codes.names)
        self._size, self._of_place, self._of_kind = 0, Counter[int](), Counter[int]()
        self.emptied: list[str] = []

    @property
    def sizes(self) -> tuple[int, int, int]:
        return self._size, len(self._of_place), len(self._of_kind)

    def has_node(self, node: str) -> bool:
        return node in self._kind_codes.numbers

    def take(self, marker: str, node: str, time: float, seq: int) -> None:
        """What `take_batch` does, in a twentieth of the time that it takes for one event."""
        runs = self._runs
        latest = runs[-1].item(-1).real if runs else -math.inf
        if time < latest - self._window:
            return
        if (place := self._place_codes.numbers.get(marker)) is None:
            place = self._place_codes.add(marker)
        if (kind := self._kind_codes.numbers.get(node)) is None:
            kind = self._kind_codes.add(node)
        event = np.array([complex(time, place * _KINDS + kind)])
        at = max(len(runs) - 1, 0) if time > latest else self._run_of(event[0])
        run = runs[at] if runs else _NONE
        row = len(run) if time > latest else run.searchsorted(event).item()
        if row == len(run) or run[row] != event[0]:
            self._replace(at, np.concatenate((run[:row], event, run[row:])))
            self._size += 1
            self._of_place[place] += 1
            self._of_kind[kind] += 1
        self._forget_before(time - self._window)  # Also for a repeat, as Ctrl-C may have come between.

    def take_batch(self, batch: Batch, seq: int) -> None:
        if len(batch):
            time, clock = np.asarray(batch.time), self.clock()
            start = (time.max() if clock is None else max(time.max(), clock)) - self._window
            self.load(batch.rows(time >= start))
            self._forget_before(start)

    def load(self, batch: Batch) -> None:
        """Take events without the window."""
        if not len(batch):
            return
        place, _ = self._place_codes.translate(batch.markers, batch.marker)
        kind, _ = self._kind_codes.translate(batch.nodes, batch.node)
        events = _sorted(np.asarray(batch.time), place, kind)
        events = events[np.append(True, events[1:] != events[:-1])]
        low, high = self._run_of(events[0]), self._run_of(events[-1])
        ends = [0, *events.searchsorted([run[0] for run in self._runs[low + 1 : high + 1]]), len(events)]
        new = []
        # From the last run to the first, since one may become several.
        for at, (start, end) in reversed(list(enumerate(pairwise(ends), low))):
            if start < end:
                run, own = self._runs[at] if self._runs else _NONE, events[start:end]
                new.append(own[run.searchsorted(own) == run.searchsorted(own, "right")])
                self._replace(at, np.insert(run, run.searchsorted(new[-1]), new[-1]))
        place, kind = _codes(np.concatenate(new))
        self._size += len(place)
        for counts, codes in (self._of_place, place), (self._of_kind, kind):
            counts.update(
                dict(zip(*(part.tolist() for part in np.unique(codes, return_counts=True)), strict=True))
            )

    def forget(self, marker: str) -> None:
        if (code := self._place_codes.numbers.get(marker)) is not None:
            for at, run in reversed(list(enumerate(self._runs))):
                if (own := run.imag // _KINDS == code).any():
                    self._remove(at, run[own], run[~own])

    def _forget_before(self, time: float) -> None:
        while (run := self._runs[0]).item(0).real < time:
            row = run.searchsorted(time)
            self._remove(0, run[:row], run[row:])

    def _remove(self, at: int, gone: Run, rest: Run) -> None:
        self._replace(at, rest)
        self._size -= len(gone)
        for event in gone.tolist():
            place, kind = divmod(int(event.imag), _KINDS)
            self._of_place[place] -= 1
            self._of_kind[kind] -= 1
            if not self._of_place[place]:
                del self._of_place[place]
                self._place_codes.release([place])
            if not self._of_kind[kind]:
                del self._of_kind[kind]
                self.emptied.append(self._kinds[kind])
                self._kind_codes.release([kind])

    def _replace(self, at: int, run: Run) -> None:
        if len(run) < 2 * _RUN:
            self._runs[at : at + 1] = [run] if len(run) else []
        else:  # Copies, or the last part to stay would hold the memory of all.
            self._runs[at : at + 1] = [part.copy() for part in np.array_split(run, len(run) // _RUN)]
