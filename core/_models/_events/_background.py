"""The rates at which events come without a cause: the rivals that every edge has to beat.

Each is a column, with a value at every event and an area over all places and times. A target's background
is a weighted sum of them. None looks further back than the reach, so recent events need only recent ones.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel
from ._delays import BOUNDS, delay_laws
from ._log import Codes, EventLog, Floats, Ints, Lanes
from ._pairs import LINKED, LOCAL, PACES, Spans, Vicinity, activity

# A level is the rate at which the last so many events came: on the place, anywhere, and of the kind.
_PLACE_LEVELS, _LOG_LEVELS, _KIND_LEVELS = (8, 24), (24, 256), (8,)
# Activity stands for "any kind at all". Were one kind much of it, it would swallow that kind's edges.
_MOST_OF_ACTIVITY = 0.25
# The steady columns come first. The last are those of noise: the place's levels, and activity.
STEADY, FIRST_OF_NOISE = 3, 3 + 2 * len(_LOG_LEVELS + _KIND_LEVELS)


@dataclass(frozen=True, eq=False)
class Census:
    """What the columns need to know of the whole log."""

    of_place: Ints
    of_kind: Ints
    pair: Ints  # Each (kind, place) that occurs, as kind * places + place, sorted.
    of_pair: Ints
    counted: NDArray[np.bool_]  # The kinds that make up activity.

    def events_of(self, place: NDArray[np.integer], kind: NDArray[np.integer]) -> tuple[Ints, Ints]:
        """How many events the places have, and how many of those kinds. A number -1 has none."""
        pair = kind.astype(np.int64) * len(self.of_place) + place
        at = np.minimum(np.searchsorted(self.pair, pair), len(self.pair) - 1)
        known = (self.pair[at] == pair) & (place >= 0)
        return self.of_place[place] * (place >= 0), self.of_pair[at] * known


def census_of(log: EventLog) -> Census:
    of_kind = np.diff(log.by_kind.start)
    pair, of_pair = np.unique(log.kind.astype(np.int64) * len(log.places) + log.place, return_counts=True)
    rising = np.sort(of_kind)
    most = rising[rising <= _MOST_OF_ACTIVITY * np.cumsum(rising)].max(initial=0)
    return Census(np.diff(log.by_place.start), of_kind, pair, of_pair, of_kind <= most)


@dataclass(frozen=True, eq=False)
class Levels:
    """Each level just before each event, and its area for each place, for the log, and for each kind."""

    at: NDArray[np.float32]
    areas: list[Floats]
    duration: float


def levels_of(log: EventLog, reach: int) -> Levels:
    wanted = (log.by_place, _PLACE_LEVELS), (log.whole, _LOG_LEVELS), (log.by_kind, _KIND_LEVELS)
    each: list[tuple[Lanes, int]] = [(lanes, last) for lanes, counts in wanted for last in counts]
    at, areas = np.zeros((len(each), len(log)), np.float32), []
    for row, (lanes, last) in enumerate(each):
        areas.append(np.zeros(len(lanes.start) - 1))
        _level(lanes.start, lanes.tick, lanes.event, last, float(reach), at[row], areas[row])
    return Levels(at, areas, duration_of(log, reach))


def duration_of(log: EventLog, reach: int) -> float:
    """In ticks. A silence beyond the reach is taken as time in which nobody was recording."""
    gaps = np.diff(log.tick)
    longest = max(reach, 16 * float(np.quantile(gaps[:: 1 + len(gaps) // 10_000], 0.9))) if len(gaps) else 0
    return float(np.minimum(gaps, longest).sum()) + 1


@kernel
def _level(
    start: Ints, tick: Floats, event: Codes, last: int, reach: float, at: NDArray[np.float32], area: Floats
) -> None:
    """The level is 1 / (the age of the `last`th latest event) - 1 / reach, or 0 if that is less."""
    for lane in range(len(area)):
        level, end = 0.0, start[lane + 1]
        for row in range(start[lane], end):
            at[event[row]] = level
            following = tick[row + 1] if row + 1 < end else np.inf
            if following > tick[row] and row - last + 1 >= start[lane]:
                oldest = tick[row - last + 1]
                level = max(1 / (following - oldest) - 1 / reach, 0.0)
                since, until = tick[row] - oldest + 0.5, min(following - oldest + 0.5, reach)
                if until > since:
                    area[lane] += np.log(until / since) - (until - since) / reach


@lru_cache(maxsize=8)
def _decays(reach: int) -> Floats:
    """[bin, pace] Exponential decays of area 1, each four times as slow as the one before."""
    width = delay_laws(reach).width
    paces = reach / 4.0 ** np.arange(PACES - 1, -1, -1)
    age = (BOUNDS[: len(width)] + (width - 1) / 2 - 1)[:, None] / np.maximum(paces, 0.5)
    decay = np.where(age < 8, np.exp(-np.clip(age, 0, 8)), 0)
    decay[0] = 0
    return decay / (width @ decay)


def columns(
    spans: list[Spans],
    reach: tuple[int, int],
    levels: Floats,
    here: Ints,
    same: Ints,
    counted: NDArray[np.bool_],
) -> Floats:
    """[column, event] `here` and `same` count the events on each one's place, and those of its kind there.

    An event is left out of its own counts, or a place with one event would foretell that event.
    """
    here, same = np.maximum(here - 1, 0), np.maximum(same - 1, 0)
    local, shared = levels[: len(_PLACE_LEVELS)], levels[len(_PLACE_LEVELS) :]
    steady = np.ones(len(here)), here, same
    recent = [activity(part, counted, _decays(reach[part.scope])).T for part in spans]
    return np.ascontiguousarray(
        np.vstack((*steady, shared * here, shared * same, local, *recent)), np.float64
    )


def areas(near: Vicinity, census: Census, levels: Levels) -> Floats:
    """[kind, column] The integral of each column over all places and times."""
    log, count = near.log, census.of_kind
    local = [area.sum() for area in levels.areas[: len(_PLACE_LEVELS)]]
    shared = levels.areas[len(_PLACE_LEVELS) :]
    steady = [levels.duration * total for total in (len(log.places), len(log), count)]
    place = log.place[census.counted[log.kind]]
    totals = {LOCAL: len(place), LINKED: near.audience[place].sum()}
    recent = [totals[scope] for scope in totals for _ in _decays(near.reach[scope]).T]
    each = *steady, *(area * len(log) for area in shared), *(area * count for area in shared), *local, *recent
    return np.column_stack([np.broadcast_to(area, len(count)) for area in each]).astype(np.float64)
