"""Keeps one wrongly dated report from emptying the window.

The engine's clock is the latest kept time, so a report from the far future makes it forget all that is
current, and then every later report too. The guard stands before the engine. A report that *jumps* ahead is
taken only if a witness agrees: the machine's own clock, or most of the reports that follow it.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..core._intake import as_batch
from ..core._reports import Batch, join

# A report may be this share of the window ahead of the machine's clock, unless the user says otherwise.
SKEW_SHARE = 0.25
# A jump is longer than the window, or than half of one that holds this many reports.
MANY = 32
_WITNESSES = 8
# So few reports cannot outvote the last one of the data.
_FEW = 2


class Guarded(NamedTuple):
    """`taken` has the reports for the engine. It starts with one that was held before, if that is `released`.

    `strays` are the places in the batch of those set aside, and `held` that of one that waits for a witness.
    `dropped` is a report that was held before and has turned out to be a stray.
    """

    taken: Batch
    strays: list[int]
    held: int | None = None
    released: bool = False
    dropped: tuple[str, str, float | None] | None = None


class WindowGuard:
    """Follows the times of one engine's reports. `latest` has the latest of those that it keeps already.

    A step of up to `allowed` is never a jump.

    >>> guard = WindowGuard(window=100)
    >>> guard.check(as_batch([("m", "a", 1), ("x", "odd", 9000), ("m", "b", 2)]), now=0).strays
    [1]
    >>> guard.check(as_batch([("n", "a", 5000), ("n", "b", 5001)]), now=0).strays
    []
    """

    def __init__(self, window: float, latest: Iterable[float] = (), allowed: float = 0.0) -> None:
        self._window, self._allowed = window, allowed
        self._recent = deque(sorted(latest)[-MANY:], MANY)
        self.clock: float | None = max(self._recent, default=None)
        self._held: dict[str, Batch] = {}

    def check(self, batch: Batch, now: float, source: str = "", hold_first: bool = True) -> Guarded:
        """Judge the next reports of a source. Without `hold_first`, a very first report needs no witness."""
        if batch.time is None or not len(batch):
            return Guarded(batch, [])
        earlier = self._held.pop(source, None)
        whole = batch if earlier is None else join([earlier, batch])
        strays, held = self._judge(whole, now, hold_first)
        if held is not None:
            self._held[source] = as_batch(list(whole.rows(slice(held, held + 1))))
        taken = whole
        if strays or held is not None:
            taken = whole.rows(np.delete(np.arange(len(whole)), strays if held is None else [*strays, held]))
        if earlier is None:
            return Guarded(taken, strays, held)
        dropped = next(iter(earlier)) if 0 in strays else None
        strays = [place - 1 for place in strays if place]
        return Guarded(taken, strays, held and held - 1, dropped is None, dropped)

    def close(self) -> Guarded:
        """At the end of the reports, one that is still held is a stray, unless hardly any came before."""
        held = self._held.pop("", as_batch(()))
        if len(self._recent) <= _FEW or not len(held):
            return Guarded(held, [])
        return Guarded(as_batch(()), [], dropped=next(iter(held)))

    def _judge(self, batch: Batch, now: float, hold_first: bool) -> tuple[list[int], int | None]:
        column = np.asarray(batch.time)
        if self.clock is not None:
            clocks = np.maximum.accumulate(np.append(self.clock, column))
            if (column <= clocks[:-1] + self._window / 2).all():
                self.clock = float(clocks[-1])
                self._recent.extend(column[-MANY:].tolist())
                return [], None
        strays, times = [], column.tolist()
        for place, at in enumerate(times):
            if self.clock is None or at > self.clock + self._window / 2:
                agreed = self._agreed(batch, times, place, now)
                if agreed is None and self.clock is None and not hold_first:
                    agreed = True
                if agreed is None and place == len(times) - 1:
                    return strays, place
                if not agreed:
                    strays.append(place)
                    continue
            self.clock = at if self.clock is None else max(self.clock, at)
            self._recent.append(at)
        return strays, None

    def _agreed(self, batch: Batch, times: list[float], place: int, now: float) -> bool | None:
        """Whether the report may move the clock; None if it jumps and has no witness."""
        at, clock = times[place], -math.inf if self.clock is None else self.clock
        busy = len(self._recent) == MANY and self._recent[0] >= clock - self._window
        step = max(self._window / 2 if busy else self._window, self._allowed)
        if at <= clock + step or -self._window <= at - now <= max(SKEW_SHARE * self._window, self._allowed):
            return True
        report = batch.marker[place], batch.node[place]
        votes = [
            1 if times[other] >= at - step else -1
            for other in range(place + 1, min(place + 1 + _WITNESSES, len(times)))
            if times[other] != at or (batch.marker[other], batch.node[other]) != report  # A copy has no say.
        ]
        if not votes:
            return None
        # At the start nothing current can be lost by waiting, so a tie speaks for the first report.
        return sum(votes) > 0 or (sum(votes) == 0 and self.clock is None)


def strays_of(batch: Batch, window: float) -> list[int]:
    """The places of the strays in finished data, which is taken in time order and so has them at its end.

    Those are the last few reports, if each of them jumps alone and more than as many would be forgotten.

    >>> strays_of(as_batch([("m", "a", 1), ("x", "odd", 9000), ("m", "b", 2), ("m", "c", 3)]), window=100)
    [1]
    """
    if batch.time is None:
        return []
    ordered, strays = np.sort(batch.time), 0
    end = len(ordered)
    while 0 < end > len(ordered) - _WITNESSES:
        last = np.flatnonzero(batch.time == ordered[end - 1])
        if len({report[:2] for report in batch.rows(last[:MANY])}) > 1 or not (end := end - len(last)):
            break
        current = end - int(np.searchsorted(ordered, ordered[end - 1] - window))
        if ordered[end] <= ordered[end - 1] + (window / 2 if current >= MANY else window):
            break
        if current > max(_FEW, len(np.unique(ordered[end:]))):
            strays = end
    return np.flatnonzero(batch.time >= ordered[strays]).tolist() if strays else []


def without_strays(batch: Batch, window: float, tell: Callable[[str], None]) -> Batch:
    """Finished data less its strays, each of which is named."""
    strays = strays_of(batch, window)
    for report in batch.rows(np.array(strays, np.intp)):
        tell(f"{why_stray(report)}; it is left out")
    return batch.rows(np.delete(np.arange(len(batch)), strays)) if strays else batch


def guarded(batches: Iterable[Batch], window: float, tell: Callable[[str], None]) -> Iterator[Batch]:
    """A stream less its strays, each of which is named. A report that has no witness yet waits for one."""
    guard = WindowGuard(window)
    for batch in chain(batches, [None]):
        result = guard.close() if batch is None else guard.check(batch, time.time())
        strays = [] if batch is None else list(batch.rows(np.array(result.strays, np.intp)))
        for report in filter(None, [result.dropped, *strays]):
            tell(f"{why_stray(report)}; it is left out")
        if len(result.taken):
            yield result.taken


def why_stray(report: tuple[str, str, float | None]) -> str:
    marker, node, at = report
    return (
        f"the report of {marker!r} by {node!r} at {_moment(at or 0.0)} is far ahead of the reports "
        "around it, and would make the window forget them"
    )


def _moment(at: float) -> str:
    """A time as a number, and as a date too if it could be one."""
    date = f" ({datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S} UTC)" if 1e8 <= at < 2.5e11 else ""
    return f"{at:.15g}{date}"
