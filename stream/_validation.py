"""Deciding, before the commit, which of a delivery's reports the engine can take."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from ..core import ReportError
from ..core._intake import EngineTimes, checked
from ..core._intake._selection import is_fault
from ..core._intake._times import EPOCH_SECONDS
from ..core._intake._units import in_other_unit, stored_ticks
from ..core._models import MODELS, require_times
from ..core._reports import Batch, kind_error
from . import _log
from ._contracts import Delivery, Rejection
from ._store._format import Contents
from ._store._writer import Changes
from ._window_guard import MANY, SKEW_SHARE, WindowGuard, why_stray

_UNTIMED = "the reports have no times, so the order of their arrival is the time"
_HELD = "; it is set aside, and taken after all if the next reports confirm the jump"


class _Unset(float):
    """A default that can be told from the same number given by the user."""


MAX_SKEW = _Unset(3600.0)


def skew_limit(max_skew: float, window: float | None) -> float:
    """How far a report may be ahead of this machine's clock. The default shrinks to fit the window."""
    if window is None:
        return math.inf
    return min(max_skew, SKEW_SHARE * window) if isinstance(max_skew, _Unset) else max_skew


@dataclass(frozen=True)
class Validated:
    """A delivery that nothing but the disk can refuse any more."""

    source: str
    batch: Batch
    changes: Changes
    rejected: list[Rejection]
    received: float
    # Whether a refusal is its end. A source's delivery is queued again until it is taken.
    once: bool = False
    # Whether `batch` starts with a report of an earlier delivery, which waited for this one to confirm it.
    released: bool = False
    left_out: int = 0  # Sound records that are no reports.


class Validator:
    """Works on the threads that deliver, so that a source can publish its rejects without holding the loop.

    Unless the settings need times, the first report that passes fixes `timed`, the kind of all the others.
    It is open again if all that passed are withdrawn.
    """

    def __init__(self, contents: Contents, max_skew: float, needs_times: str | None) -> None:
        settings, timed = contents.head.settings, contents.head.timed
        self._max_skew, self._guard = max_skew, None
        if settings.window:
            latest = [at for _, run in contents.runs for at in np.sort(np.asarray(run.time))[-MANY:].tolist()]
            self._guard = WindowGuard(settings.window, latest, self._max_skew)
        self._lock = threading.Lock()
        self._needs_times = needs_times
        try:
            require_times(settings, False)
        except ReportError as error:
            self._needs_times = str(error)
        self.timed = True if self._needs_times else timed
        self._claims = 0 if self.timed is None else 1
        self._is_log = MODELS[settings.model].repeats
        self._told: set[str] = set()
        self.is_new = not contents.head.seq
        self._own_unit = bool(settings.window or settings.max_lag)
        times = np.concatenate([np.empty(0), *(np.asarray(run.time) for _, run in contents.runs if timed)])
        self._ticks = stored_ticks(times)
        if self._ticks == 1:  # A stray time in milliseconds must not set the unit of those that come.
            times = times[times < EPOCH_SECONDS[1]]
        self.clock = float(times.max()) if len(times) else None

    def check(self, source: str, delivery: Delivery) -> Validated:
        changes = encode_changes(source, delivery.state)
        rejected = [Rejection(*rejection) for rejection in delivery.rejected]
        so_far = EngineTimes(self.clock, self._own_unit, time.time)
        batch, bad = checked(
            delivery.reports, delivery._options, self._is_log, self.timed, self._told, so_far, unrelated=True
        )
        rejected = _with(rejected, bad)
        if self._ticks > 1 and batch.time is not None and (bad := in_other_unit(batch.time, self._ticks)):
            rejected = _with(rejected, bad)
            batch = batch.rows(np.delete(np.arange(len(batch)), [place for place, _ in bad]))
        if batch.time is not None and self._guard:
            now = time.time()
            ahead = batch.time > now + self._max_skew
            if ahead.any():
                places = zip(np.flatnonzero(ahead).tolist(), batch.time[ahead].tolist(), strict=True)
                rejected = _with(rejected, [(place, self._too_far_ahead(at, now)) for place, at in places])
                batch = batch.rows(~ahead)
        if len(batch) and (reason := self._claim(batch.time is not None)):
            rejected = _with(rejected, [(place, reason) for place in range(len(batch))])
            batch = batch.rows(slice(0))
        released = False
        if self._guard:
            with self._lock:
                taken, strays, held, released, _ = self._guard.check(batch, time.time(), source, False)
            fates = dict.fromkeys(strays, "") | ({} if held is None else {held: _HELD})
            reports = zip(fates.items(), batch.rows(np.array(list(fates), np.intp)), strict=True)
            rejected = _with(
                rejected, [(place, why_stray(report) + fate) for (place, fate), report in reports]
            )
            batch = taken
        count = len(rejected)
        rejected = [rejection for rejection in rejected if is_fault(rejection.reason)]
        if len(batch):
            self.is_new = False
            if batch.time is not None:
                latest = float(batch.time[0] if len(batch) == 1 else batch.time.max())
                self.clock = latest if self.clock is None else max(self.clock, latest)
            if batch.time is None and _UNTIMED not in self._told:
                self._told.add(_UNTIMED)
                _log.warning("untimed", _UNTIMED, source=source)
        if rejected and self._needs_times:  # There may have been no earlier reports to blame.
            plainer = {str(kind_error(True)): self._needs_times}
            rejected = [Rejection(index, plainer.get(reason, reason)) for index, reason in rejected]
        left_out, received = count - len(rejected), delivery._received
        return Validated(source, batch, changes, rejected, received, released=released, left_out=left_out)

    def withdraw(self, validated: Validated) -> None:
        """Note that a delivery was not taken. If it will not come again, it has no say in the kind."""
        if validated.once and len(validated.batch):
            with self._lock:
                self._claims -= 1
                if not self._claims:
                    self.timed = None

    def _too_far_ahead(self, at: float, now: float) -> str:
        return (
            f"the time {at:.15g} is ahead of the service's clock ({now:.0f}) by more than the limit of "
            f"{self._max_skew:.15g} s (--max-skew)"
        ) + ("; if it counts milliseconds or less, say so with --time-unit" if at > 100 * now else "")

    def _claim(self, timed: bool) -> str | None:
        with self._lock:
            if self.timed not in (None, timed):
                return str(kind_error(not timed))
            self.timed = timed
            self._claims += 1
            return None


def encode_changes(owner: str, changes: Any) -> Changes:
    """State as the store takes it. What JSON cannot hold raises here, in the thread of whoever made it."""
    for key in changes:
        if not isinstance(key, str):
            raise TypeError(f"a key of the state must be text, not {key!r}")
        key.encode()
    encode = msgspec.json.encode
    return {(owner, key): None if value is None else encode(value) for key, value in changes.items()}


def _with(rejected: list[Rejection], more: list[tuple[int, str]]) -> list[Rejection]:
    """Add rejections that are numbered, in rising order, among the records that were left."""
    rejected, added, passed = sorted(rejected), [], 0
    for place, reason in more:
        while passed < len(rejected) and rejected[passed].index <= place + passed:
            passed += 1
        added.append(Rejection(place + passed, reason))
    return sorted(rejected + added)
