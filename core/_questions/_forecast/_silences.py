"""How far a silence lowers the odds that a trace goes on."""

from typing import Any

import numpy as np

from ..._models._hazards import TraceArrays


def log_odds(chance: Any) -> Any:
    chance = np.clip(chance, 1e-12, 1 - 1e-6)
    return np.log(chance / (1 - chance))


class Silences:
    """The waits after the kept reports, by their trace's size at the time. A trace's last is still open."""

    def __init__(self, traces: TraceArrays) -> None:
        marker, time = traces.marker, traces.time
        ended = np.append(marker[1:] == marker[:-1], False)
        wait = np.where(ended, np.roll(time, -1), time.max()) - time
        stage = np.log2(np.arange(len(time)) - marker.searchsorted(marker) + 1).astype(np.intp)
        order = np.flatnonzero(wait)[np.lexsort((wait[wait > 0], stage[wait > 0]))]
        self._stage, self._wait, self._ended = stage[order], wait[order], ended[order]

    def discount(self, size: int, idle: float, by_race: float) -> float:
        """What to add to the log odds, which by Bayes' rule is the log share of the gaps that outlast `idle`.

        The race knows the trace's edges, and the Nelson-Aalen estimate knows that most traces simply end. On
        public data each is off in its own way, and their mean is better than either.
        """
        if not self._ended.any():
            return by_race
        stage = min(size.bit_length() - 1, self._stage[self._ended][-1])
        alike = slice(*self._stage.searchsorted([stage, stage + 1]))
        wait, ended = self._wait[alike], self._ended[alike]
        hazard = ended / np.arange(len(wait), 0, -1)
        now, at_first = log_odds(-np.expm1([-hazard[wait > idle].sum(), -hazard.sum()]))
        # A gap may always be the longest yet, and then its tail is heavy.
        record = min(self._wait[self._ended].max() / idle, 1) / (self._ended.sum() + 1)
        return float(max((now - at_first + min(by_race, 0)) / 2, np.log(record)))
