"""The events model kept current: each event pays for a bounded share of a refit that never ends."""

import math
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace as changed

import numpy as np
from msgspec.structs import replace

from ..._network import Edge, Network, Update
from ..._reports import Batch
from ..._settings import Settings
from .._interface import Counts, Cut
from .._timed._published import Published
from .._workers import Connect
from ._causes import Causes, Risk
from ._fit import EventFit, fit_events, fitting
from ._kept import KeptEvents
from ._remote import RemoteSweeper
from ._sweep import LocalSweeper, Sweeper

# Work is counted in pairs of events read, not in seconds, so that a stream always gives the same updates.
_WORK_PER_EVENT = 3_000.0
# A young network changes with every event, so the nth event brings _YOUTH / (n + _INFANCY) more.
_YOUTH, _INFANCY = 8e6, 200
_FIRST_CREDIT, _MOST_SAVED, _MOST_AT_ONCE = 1e7, 5e7, 1e6
# A refit waits until this share of the events, and so many more, have changed.
_STALE, _FEWEST_CHANGES = 0.05, 8
# It searches widely again once the changes are this many times the events of the last one that did.
_OUTGROWN, _OUTGROWN_WITHOUT_EDGES = 3.0, 0.5
_SWEEPS_AFRESH = 2


class EventsModel:
    """Meets `Model`, with places for markers. Its edges and its answers are those of the latest refit."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._kept = settings, KeptEvents(settings.window)
        self._published = Published()
        self._fit = EventFit(links=settings.topology or ())
        self._refit: Generator[float, None, EventFit] | None = None
        self._credit, self._spent, self._taken, self._refits = _FIRST_CREDIT, 0.0, 0, 0
        self._fitted_at = self._afresh_at = 0  # As `KeptEvents.changes`.
        self._afresh_size, self._sweeps = 0, 1  # `_spent` is the work of one of the latest refit's sweeps.

    @property
    def kept(self) -> KeptEvents:
        return self._kept

    @property
    def fit(self) -> EventFit:
        """The latest refit. It never changes, so it may be used while the model goes on."""
        return self._fit

    def ingest(self, marker: str, node: str, time: float, seq: int) -> Update:
        self._take(marker, node, time)
        return self._published.take_update(seq + 1, self._fit.bits)

    def ingest_batch(self, batch: Batch, seq: int) -> Update:
        for marker, node, time in batch:
            self._take(marker, node, time or 0.0)
        return self._published.take_update(seq + len(batch), self._fit.bits)

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        for before, (marker, node, time) in enumerate(batch, seq):
            update = self.ingest(marker, node, time or 0.0, before)
            if every:
                yield update
            elif update.added or update.removed:
                yield replace(update, changed=())

    def forget(self, marker: str, seq: int) -> Update:
        before = len(self._kept)
        self._kept.forget(marker)
        if gone := before - len(self._kept):
            self._work(gone * _WORK_PER_EVENT)
        return self._published.take_update(seq, self._fit.bits)

    def load(self, batch: Batch) -> None:
        """Refit in full, at once."""
        self._kept.load(batch)
        self._taken = self._fitted_at = self._afresh_at = self._afresh_size = len(self._kept)
        self._adopt(fit_events(batch, changed(self._settings, window=None), self._sweeper()))
        self._published.take_update(0, self._fit.bits)

    def network(self) -> Network:
        return Network(self._published.edges(), self._fit.bits, None)

    def counts(self) -> Counts:
        return Counts(*self._kept.sizes, self._published.count, self._refits, self._fit.bits, None)

    def curve(self) -> list[Cut]:
        return []

    def all_edges(self) -> list[Edge]:
        return list(self._published.edges())

    def edges_into(self, target: str) -> list[Edge]:
        return self._published.edges_into(target)

    def links(self) -> tuple[tuple[str, str], ...]:
        return self._fit.links

    def at_risk(self, events: Batch, now: float | None = None) -> list[Risk]:
        """What these events may yet cause after `now`, by default the clock; likeliest first."""
        return self._fit.at_risk(events, self._kept.clock() if now is None else now)

    def causes(self, since: float = -math.inf, most: int = 100_000) -> Causes:
        """The kept events of every storm that has an event at or after `since`, in time order.

        It reads back to those storms' roots, but stops once it has read `most` events before `since`.
        A storm that began earlier still is then cut off, and its first event that was read is its root.
        """
        kept, horizon = self._kept, self._fit.horizon
        start, limit = since - 1.25 * horizon, most + kept.count_since(since)
        while True:
            found = self._fit.causes(kept.since(start))
            time = np.asarray(found.events.time)
            roots = np.unique(found.root[time >= since])
            if len(time) == len(kept) or len(time) >= limit or not (time[roots] < start + horizon).any():
                break
            start = min(start - (since - start), np.nextafter(start, -np.inf))
        rows = np.flatnonzero(np.isin(found.root, roots))
        cause = np.where(found.cause[rows] < 0, -1, np.searchsorted(rows, found.cause[rows]))
        root = np.searchsorted(rows, found.root[rows])
        return Causes(found.events.rows(rows), cause, root, found.probability[rows], np.arange(len(rows)))

    def _take(self, place: str, kind: str, time: float) -> None:
        before = self._kept.changes
        self._kept.take(place, kind, time)
        if self._kept.changes > before:
            self._taken += 1
            self._work(_WORK_PER_EVENT + _YOUTH / (self._taken + _INFANCY))

    def _work(self, earned: float) -> None:
        kept = self._kept
        while kept.emptied:  # A kind takes its edges with it at once.
            self._published.drop_node(kept.emptied.pop())
        if not len(kept):
            self._refit, self._afresh_size = None, 0
            self._adopt(EventFit(links=self._settings.topology or ()))
            return
        self._credit = min(self._credit + earned, _MOST_SAVED)
        least = max(self._credit - _MOST_AT_ONCE, 0)
        while self._credit > least:
            if self._refit is None:
                stale = kept.changes - self._fitted_at > _STALE * len(kept) + _FEWEST_CHANGES
                # A refit that is paid for in advance ends while its copy of the events is still fresh.
                if not stale or self._credit < min(self._spent, _MOST_SAVED):
                    return
                self._begin()
            assert self._refit is not None
            try:
                work = next(self._refit)
                self._credit, self._spent = self._credit - work, self._spent + work / self._sweeps
            except StopIteration as done:
                self._refit, self._refits = None, self._refits + 1
                self._adopt(done.value)

    def _begin(self) -> None:
        kept = self._kept
        outgrown = _OUTGROWN if self._published.count else _OUTGROWN_WITHOUT_EDGES
        if afresh := kept.changes - self._afresh_at >= outgrown * self._afresh_size:
            self._afresh_at, self._afresh_size = kept.changes, len(kept)
        self._fitted_at, self._spent, self._sweeps = kept.changes, 0.0, _SWEEPS_AFRESH if afresh else 1
        sweeper = self._sweeper() or LocalSweeper()
        self._refit = fitting(kept.since(), self._settings, sweeper, self._fit, afresh)

    def _sweeper(self) -> Sweeper | None:
        """What makes the sweeps, if this process does not."""
        return None

    def _adopt(self, fit: EventFit) -> None:
        has = self._kept.has_kind
        edges = [edge for edge in fit.edges if has(edge.source) and has(edge.target)]
        self._published.replace({edge.target for edge in self._published.edges()}, edges)
        self._fit = fit


class RemoteEventsModel(EventsModel):
    """Gives the updates of an `EventsModel`, and leaves the sweeps of each refit to workers.

    If none can be had, a call raises `ConnectionError`. Its events are kept, and a later call refits them.
    """

    def __init__(self, settings: Settings, connect: Connect) -> None:
        super().__init__(settings)
        self._remote = RemoteSweeper(connect, live=True)

    def close(self) -> None:
        self._remote.close()

    def ingest_batch(self, batch: Batch, seq: int) -> Update:
        with self._keeping(batch):
            return super().ingest_batch(batch, seq)

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        with self._keeping(batch):
            yield from super().ingest_each(batch, seq, every)

    @contextmanager
    def _keeping(self, batch: Batch) -> Iterator[None]:
        try:
            yield
        except ConnectionError:
            for place, kind, time in batch:  # To take an event twice changes nothing.
                self._kept.take(place, kind, time or 0.0)
            raise

    def _sweeper(self) -> Sweeper:
        return self._remote

    def _work(self, earned: float) -> None:
        try:
            super()._work(earned)
        except ConnectionError:
            self._refit, self._fitted_at, self._afresh_size, self._spent = None, 0, 0, 0.0
            raise
