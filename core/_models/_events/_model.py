"""The events model of a stream."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..._reports import Batch
from ..._settings import Settings
from .._fitted import FittedModel
from .._workers import Connect
from ._causes import Causes
from ._fit import EventFit
from ._history import fit_history
from ._kept import KeptEvents


class EventsModel(FittedModel[KeptEvents, EventFit]):
    """Places are its markers, and kinds its nodes. Its answers are those of the latest fit."""

    share_new = 0.5  # Its fits are slow. Each event is then in about two of them, not five.

    def __init__(self, settings: Settings, connect: Connect | None = None) -> None:
        unfitted = EventFit(links=settings.topology or ())
        super().__init__(KeptEvents(settings.window), unfitted, bool(settings.window), connect)
        self.worked_out: dict[str, Any] | None = None  # A view never changes, so its questions share work.

    def view(self) -> Self:
        view = super().view()
        view.worked_out = {}
        return view

    def fit_of(self, reports: Batch, settings: Settings) -> EventFit:
        return replace(fit_history(reports, settings, self._connect), shared=None)  # Only a sweep needs it.

    def links(self) -> tuple[tuple[str, str], ...]:
        return self.fit.links

    def causes(self, since: float = -math.inf, most: int = 100_000) -> Causes:
        """The kept events of every storm that has an event at or after `since`, in time order.

        It reads back to those storms' roots, but stops once it has read `most` events before `since`.
        A storm that began earlier still is then cut off, and its first event that was read is its root.
        """
        kept, horizon = self.kept, self.fit.horizon
        start, limit = since - 1.25 * horizon, most + kept.count_since(since)
        while True:
            found = self.fit.causes(kept.since(start))
            time = np.asarray(found.events.time)
            roots = np.unique(found.root[time >= since])
            if len(time) == len(kept) or len(time) >= limit or not (time[roots] < start + horizon).any():
                break
            start = min(start - (since - start), np.nextafter(start, -np.inf))
        rows = np.flatnonzero(np.isin(found.root, roots))
        cause = np.where(found.cause[rows] < 0, -1, np.searchsorted(rows, found.cause[rows]))
        root = np.searchsorted(rows, found.root[rows])
        return Causes(found.events.rows(rows), cause, root, found.probability[rows], np.arange(len(rows)))
