"""How many further reports a marker will get within a horizon, learned from the kept reports' own past.

A trial stops a trace at an earlier moment, and sets what was known of it then beside what followed, which
survival analysis calls landmarking. Two regressions learn from the trials: whether any report followed, and
if so how many.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._models._hazards import Floats, Numbers
from ..._network import Edge
from ._cues import FAMILIES, Cues, Timelines
from ._regression import regress

_DRAWS_EACH, _MOST_DRAWS = 16, 400_000  # Moments drawn for one report, and in all.
_TRIALS = 12_000  # That went on, and as many that did not. More gain next to nothing, and cost in proportion.
_FOLDS = 4
_SKEWS = (0.3, 0.3, 1)  # Powers of an even draw. Two draws in three favour long silences, few of which end.
_SILENCES = 12  # The steps of silence by which the last reporter's record is kept.
_SHRINKAGE = 5  # Landmarks of either outcome with which such a record starts.
_ALIKE = 25  # The trials are split into so many groups by their expected count, for its range.


class Landmarks(NamedTuple):
    """In the order of `fold`. A marker's trials are all in one."""

    last: Numbers  # The last report that it shows.
    moment: Floats
    followed: Numbers  # The reports that came within the horizon.
    stands_for: Floats
    fold: Numbers


def draw_trials(past: Timelines, within: float, since: float) -> Landmarks:
    """A moment is that of some report, as the clock is, and lies a whole horizon in the past.

    The number of reports since the trace's last is drawn on a log scale, so that short and long silences are
    both learned.
    """
    times, rng = past.time[past.by_time], np.random.default_rng(0)
    usable = int(times.searchsorted(times[-1] - within, "right"))
    pool = np.flatnonzero((past.time >= since) & (past.time <= times[-1] - within))
    draws = min(_DRAWS_EACH * len(pool), _MOST_DRAWS)
    drawn = np.arange(draws) * len(pool) // max(draws, 1)
    later = (usable ** rng.random(draws) ** rng.choice(_SKEWS, draws)).astype(np.intp) - 1
    place = times.searchsorted(past.time[pool], "right")[drawn] - 1 + later
    last, moment = pool[drawn[place < usable]], times[place[place < usable]]
    following = np.append(np.where(np.diff(past.marker) == 0, past.time[1:], np.inf), np.inf)[last]
    silent = following > moment
    last, moment, on = last[silent], moment[silent], (following <= moment + within)[silent].astype(np.intp)
    # Where one outcome is rare, all its trials are kept, and a sample stands for those of the other.
    stands_for = np.maximum(np.bincount(on) / _TRIALS, 1)[on]
    chosen, fold = np.flatnonzero(rng.random(len(on)) * stands_for < 1), past.marker[last] % _FOLDS
    chosen = chosen[np.argsort(fold[chosen], kind="stable")]
    last, moment = last[chosen], moment[chosen]
    return Landmarks(
        last, moment, past.until(last, moment + within) - last - 1, stands_for[chosen], fold[chosen]
    )


class Prediction(NamedTuple):
    continues: Floats
    expected: Floats


class Outlook:
    """Some of the `trials` must have gone on."""

    def __init__(self, past: Timelines, edges: Sequence[Edge], within: float, trials: Landmarks) -> None:
        last, moment, followed, stands_for, fold = trials
        self.cues, marker, on = Cues(past, edges, within), past.marker[last], followed > 0
        self._longest_idle = max(float((moment - past.time[last]).max()), within)
        cues = self.cues.then(last, moment)
        self._habits = _Habits(past.node[last], cues[0], on, marker, stands_for)
        cues, families = np.vstack([cues, self._habits.held_out]), np.append(FAMILIES, FAMILIES[-1] + 1)
        # Later trials count for more, since habits change.
        lateness = past.time[past.by_time].searchsorted(moment, "right")
        weight = stands_for * lateness / lateness.max()
        self._whether = regress(cues, families, on.astype(float), weight, fold, binary=True)
        cues, followed = cues[:, on], followed[on].astype(float)
        self._how_many = regress(cues, families, followed, weight[on], fold[on], binary=False)
        expected = np.maximum(self._how_many(cues), 1)
        groups = np.array_split(np.argsort(expected), min(_ALIKE, 1 + len(expected) // 100))
        self._bounds = np.array([expected[group[0]] for group in groups[1:]])
        self._surprises = np.array(
            [np.percentile((followed / expected)[group], range(101)) for group in groups]
        )

    def predict(self, traces: Timelines, now: float) -> Prediction:
        """For each marker of `traces`, whose nodes are numbered as `cues` does."""
        last, cues = traces.starts[1:] - 1, self.cues.now(traces, now)
        cues = np.vstack([cues, self._habits.lift(traces.node[last], cues[0])])
        # Past the longest silence that was tried, the chance falls as that of any heavy-tailed wait does.
        continues = self._whether(cues) / np.maximum((now - traces.time[last]) / self._longest_idle, 1)
        return Prediction(continues, continues * np.maximum(self._how_many(cues), 1))

    def quantile(self, found: Prediction, level: float) -> Numbers:
        """Of the further reports, by how far off the trials were that were expected to get about as many."""
        counts, on = np.zeros(len(found.continues), np.intp), found.continues > 1 - level
        chance = found.continues[on]
        mean, percentile = found.expected[on] / chance, np.rint(100 * (level - 1 + chance) / chance)
        surprise = self._surprises[self._bounds.searchsorted(mean), percentile.astype(np.intp)]
        counts[on] = np.maximum(np.rint(mean * surprise), 1)
        return counts


class _Habits:
    """The log odds that a trace goes on after its last node and so long a silence, over those for any node.

    In a process with fixed waits, each step has its own. A trial's is `held_out`: read from other markers.
    """

    def __init__(
        self, node: Numbers, silence: Floats, on: NDArray[np.bool_], marker: Numbers, stands_for: Floats
    ) -> None:
        self._steps = np.quantile(silence, np.arange(1, _SILENCES) / _SILENCES)
        step, parts = self._steps.searchsorted(silence), _FOLDS + 1
        self._cells, cell = np.unique(node * _SILENCES + step, return_inverse=True)
        alike, part = marker * _SILENCES + step, marker % parts
        weight = stands_for / np.sqrt(np.bincount(alike, stands_for)[alike])
        usual = ((np.bincount(step, weight * on) + 0.5) / (np.bincount(step, weight) + 1))[step]
        counted = (on, usual, 1 - usual, ~on)
        sums = np.array(
            [np.bincount(cell * parts + part, weight * each, parts * len(self._cells)) for each in counted]
        )
        sums = sums.reshape(len(counted), -1, parts)
        signs, whole = np.array([1, -1, 1, -1]), sums.sum(2) + _SHRINKAGE
        self._lifts, self.held_out = (
            signs @ np.log(whole),
            signs @ np.log(whole[:, cell] - sums[:, cell, part]),
        )

    def lift(self, node: Numbers, silence: Floats) -> Floats:
        wanted = node * _SILENCES + self._steps.searchsorted(silence)
        cell = np.minimum(self._cells.searchsorted(wanted), len(self._cells) - 1)
        return np.where(self._cells[cell] == wanted, self._lifts[cell], 0)
