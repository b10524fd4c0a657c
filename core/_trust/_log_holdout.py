"""How well a fit of one half of a log names the kind of each event in the other half.

Places act on each other, so a log is halved in time. The signals are weighed as in `_holdout.py`.
"""

from collections.abc import Sequence

import numpy as np

from .._models._events import EventFit
from .._models._events._log import Codes, Floats, read_log
from .._reports import Batch
from ._holdout import Signal, _bits

# Each quarter has two stretches, so that every half has early and late events, and few storms are cut.
_STRETCHES = 8
_FEWEST_SCORED, _MOST_SCORED = 50, 20_000  # In each half.
_PARTS = 64  # Of the log. Their errors are taken as independent.
# How many of the signals each score uses. A network gives two: what is due, and what comes without a cause.
_SIGNALS = {"frequency": 1, "place": 2, "repeats": 3, "edges": 5}


class LogHoldout:
    def __init__(self, events: Batch) -> None:
        self.log = log = read_log(events)[0]
        self._events = Batch(log.places, log.kinds, log.place, log.kind, log.time)
        # Events that tie stay together.
        self._quarter = log.time.searchsorted(log.time) * _STRETCHES // max(len(log), 1) % 4
        self._scored: list[Codes] = []

    def part(self, quarters: Sequence[int]) -> Batch:
        return self._events.rows(np.isin(self._quarter, quarters))

    def bits(self, halves: Sequence[Sequence[int]], fits: Sequence[EventFit]) -> dict[str, Floats]:
        """The bits of each scored event, by the last of the signals used; empty if the events are too few."""
        others = [np.flatnonzero(~np.isin(self._quarter, half)).astype(np.int32) for half in halves]
        if min(map(len, others)) < _FEWEST_SCORED:
            return {}
        self._scored = [rows[:: len(rows) // _MOST_SCORED + 1] for rows in others]
        bits: dict[str, list[Floats]] = {name: [] for name in _SIGNALS}
        for half, fit, scored in zip(halves, fits, self._scored, strict=True):
            # Each fit has weights of its own, learned from the early scored events for the late, and back.
            own, every = (np.array_split(each, 2) for each in self._signals(self.part(half), fit, scored))
            for name, used in _SIGNALS.items():
                sides = zip(own, every, strict=True)
                bits[name].append(_bits([[Signal(one[:, :used], other[:, :used])] for one, other in sides]))
        return {name: np.concatenate(each) for name, each in bits.items()}

    def error(self, bits: Floats) -> float:
        """After `bits`: the standard error of the mean of a figure for each scored event."""
        part = np.concatenate(self._scored).astype(np.int64) * _PARTS // len(self.log)
        return float(np.sqrt(np.square(np.bincount(part, bits - bits.mean())).sum()) / len(bits))

    def _signals(self, learned: Batch, fit: EventFit, scored: Codes) -> Signal:
        assert fit.explainer is not None
        log, kinds = self.log, len(self.log.kinds)
        usual = np.bincount(learned.node, minlength=kinds) + 0.5
        pairs = np.sort(learned.marker.astype(np.int64) * kinds + learned.node)
        first, kind = log.place[scored].astype(np.int64) * kinds, log.kind[scored]
        same = pairs.searchsorted(first + kind, "right") - pairs.searchsorted(first + kind)
        here = pairs.searchsorted(first + kinds) - pairs.searchsorted(first)
        own, every = fit.explainer.excitation(self._events, scored)
        uncaused = dict(zip(log.kinds, usual.tolist(), strict=True))
        for edge in fit.edges:
            uncaused[edge.target] = max(uncaused[edge.target] - edge.gain, 0.5)
        rest, ones = np.array(list(uncaused.values())), np.ones(len(scored))
        own = np.column_stack((usual[kind], same, *own, rest[kind]))
        every = np.column_stack((usual.sum() * ones, here, *every, rest.sum() * ones))
        scale = np.where(every.any(axis=0), every.mean(axis=0), 1)
        return Signal(own / scale, every / scale)
