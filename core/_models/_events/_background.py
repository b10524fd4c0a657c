"""The rates at which events come without a cause: the rivals that every edge has to beat.

Each is a column, with a value at every event and an area over all places and times. A target's background
is a weighted sum of them. None looks further back than the reach, so recent events need only recent ones.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel
from ._delays import BOUNDS, LONGEST, delay_laws
from ._log import Codes, EventLog, Floats, Ints, Lanes
from ._pairs import LOCAL, PACES, SCOPES, Spans, add_activity

# A level is the rate at which the last so many events came: on the place, anywhere, and of the kind.
_PLACE_LEVELS, _LOG_LEVELS, _KIND_LEVELS = (8, 24), (24, 256), (8,)
# Activity stands for "any kind at all". Were one kind much of it, it would swallow that kind's edges.
_MOST_OF_ACTIVITY = 0.25
# The steady columns come first. The last are those of noise: the place's levels, and activity.
STEADY, FIRST_OF_NOISE = 3, 3 + 2 * len(_LOG_LEVELS + _KIND_LEVELS)
COLUMNS = FIRST_OF_NOISE + len(_PLACE_LEVELS) + len(SCOPES) * PACES

Ages = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Census:
    """What the columns need to know of the whole log."""

    of_place: Ints
    of_kind: Ints
    pair: Ints  # Each (kind, place) that occurs, as kind * places + place, sorted.
    of_pair: Ints

    def events_of(self, place: NDArray[np.integer], kind: NDArray[np.integer]) -> tuple[Ints, Ints]:
        """How many events the places have, and how many of those kinds. A number -1 has none."""
        pair = kind.astype(np.int64) * len(self.of_place) + place
        at = np.minimum(np.searchsorted(self.pair, pair), len(self.pair) - 1)
        known = (self.pair[at] == pair) & (place >= 0)
        return self.of_place[place] * (place >= 0), self.of_pair[at] * known


def census_of(log: EventLog) -> Census:
    kind, place, count = log.series
    return Census(
        np.diff(log.by_place.start), np.diff(log.by_kind.start), kind * len(log.places) + place, count
    )


def counted_kinds(audiences: Floats) -> NDArray[np.bool_]:
    """[scope, kind] The kinds that make up activity, given the events of each times the places they reach."""
    rising = np.sort(audiences)
    small = rising <= _MOST_OF_ACTIVITY * np.cumsum(rising, axis=1)
    return audiences <= rising.max(axis=1, where=small, initial=0, keepdims=True)


def _levels(log: EventLog) -> list[tuple[Lanes, int]]:
    wanted = (log.by_place, _PLACE_LEVELS), (log.whole, _LOG_LEVELS), (log.by_kind, _KIND_LEVELS)
    return [(lanes, last) for lanes, counts in wanted for last in counts]


def ages_of(log: EventLog) -> Ages:
    """[event, level] How long the level's events took to come, just before each event.

    A level is 1 / age - 1 / reach, or 0 if that is less. So the ages serve every reach.
    """
    levels = _levels(log)
    ages = np.empty((len(log), len(levels)), np.float32)
    for level, (lanes, last) in enumerate(levels):
        _age(lanes.start, lanes.tick, lanes.event, last, level, ages)
    return ages


def level_areas(log: EventLog, reach: int) -> list[Floats]:
    """The area of each level: for each place, for the log, or for each kind."""
    found = []
    for lanes, last in _levels(log):
        found.append(np.zeros(len(lanes.start) - 1))
        _area(lanes.start, lanes.tick, last, float(reach), found[-1])
    return found


def duration_of(log: EventLog, reach: int) -> float:
    """In ticks. A silence beyond the reach is taken as time in which nobody was recording."""
    gaps = np.diff(log.tick)
    longest = max(reach, 16 * float(np.quantile(gaps[:: 1 + len(gaps) // 10_000], 0.9))) if len(gaps) else 0
    return float(np.minimum(gaps, longest).sum()) + 1


@kernel
def _age(start: Ints, tick: Floats, event: Codes, last: int, level: int, ages: Ages) -> None:
    for lane in range(len(start) - 1):
        age = np.inf
        for row in range(start[lane], start[lane + 1]):
            if row - last >= start[lane] and tick[row] > tick[row - 1]:
                age = min(tick[row] - tick[row - last], LONGEST)
            ages[event[row] if len(event) else row, level] = age


@kernel
def _area(start: Ints, tick: Floats, last: int, reach: float, area: Floats) -> None:
    for lane in range(len(area)):
        total, product, end = 0.0, 1.0, start[lane + 1]
        for row in range(start[lane] + last - 1, end):
            oldest, following = tick[row - last + 1], tick[row + 1] if row + 1 < end else np.inf
            since, until = tick[row] - oldest + 0.5, min(following - oldest + 0.5, reach)
            if until > since:
                total, product = total - (until - since) / reach, product * (until / since)
                if product > 1e200:  # One logarithm serves many events.
                    total, product = total + np.log(product), 1.0
        area[lane] = total + np.log(product)


@lru_cache(maxsize=8)
def _decays(reach: int) -> Floats:
    """[bin, pace] Exponential decays of area 1, each four times as slow as the one before."""
    width = delay_laws(reach).width
    paces = reach / 4.0 ** np.arange(PACES - 1, -1, -1)
    age = (BOUNDS[: len(width)] + (width - 1) / 2 - 1)[:, None] / np.maximum(paces, 0.5)
    decay = np.where(age < 8, np.exp(-np.clip(age, 0, 8)), 0)
    decay[0] = 0
    return decay / (width @ decay)


def write_columns(
    spans: list[Spans],
    reach: tuple[int, int],
    ages: Ages,
    here: Ints,
    same: Ints,
    counted: NDArray[np.bool_],
    matrix: Floats,
) -> None:
    """Write the first `COLUMNS` of `matrix[column, event]`.

    `here` and `same` count the events on each one's place, and those of its kind there. An event is left out
    of its own counts, or a place with one event would foretell that event.
    """
    here, same = np.maximum(here - 1, 0), np.maximum(same - 1, 0)
    levels = np.divide(1, ages.T, order="C", dtype=np.float64)
    levels -= 1 / reach[LOCAL]
    np.maximum(levels, 0, out=levels)
    local, shared = levels[: len(_PLACE_LEVELS)], levels[len(_PLACE_LEVELS) :]
    first = COLUMNS - len(SCOPES) * PACES
    matrix[0], matrix[1], matrix[2], matrix[FIRST_OF_NOISE:first] = 1, here, same, local
    np.multiply(shared, matrix[1:STEADY, None], out=matrix[STEADY:FIRST_OF_NOISE].reshape(2, *shared.shape))
    for part in spans:
        add_activity(
            part, counted[part.scope], _decays(reach[part.scope]), sums := np.zeros((len(here), PACES))
        )
        matrix[first + part.scope * PACES :][:PACES] = sums.T


def areas(log: EventLog, reach: int, audiences: Floats, levels: list[Floats]) -> Floats:
    """[kind, column] The integral of each column over all places and times, given the `level_areas`."""
    count, duration = audiences[LOCAL], duration_of(log, reach)
    local, shared = [area.sum() for area in levels[: len(_PLACE_LEVELS)]], levels[len(_PLACE_LEVELS) :]
    steady = [duration * total for total in (len(log.places), len(log), count)]
    recent = np.repeat((audiences * counted_kinds(audiences)).sum(axis=1), PACES)
    each = *steady, *(area * len(log) for area in shared), *(area * count for area in shared), *local, *recent
    return np.column_stack([np.broadcast_to(area, len(count)) for area in each]).astype(np.float64)
