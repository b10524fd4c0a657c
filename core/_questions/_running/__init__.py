"""Which markers are running: what is asked and answered, and when the ranking is learned again."""

from collections.abc import Callable
from datetime import timedelta
from functools import cache, partial
from itertools import repeat
from threading import Thread
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from ..._clock import Seconds, duration_text, parse_duration, rounded, time_text
from ..._models._hazards import Floats, Numbers, TraceArrays, in_order, numbered, tamed
from ..._models._interface import Model
from ..._network import Edge, Status
from ..._reports import Batch, ReportError
from ..._settings import Settings
from .._lookup import Lazy, Listing, check_top, checked_moment, require_markers
from ._cues import Timelines
from ._outlook import Outlook, Prediction, draw_trials

_DIGITS = 6
_RANGE = 0.05, 0.95
_RESERVE = 1000  # Markers below those asked for that are scored again, in case they have moved up.
_RANKINGS = (
    4  # Kept at once, each for a horizon or a moment, so that a page and a script do not evict each other.
)


class RunningMarker(Struct, frozen=True):
    """A marker with `reports` so far, of which the last came `idle` ago.

    Within the horizon it `continues` with this chance, and gets `expected` further reports, in `range` at
    least nine times in ten. `unusual` is the share of the kept markers that had fewer reports at its age.
    """

    marker: str
    reports: int
    idle: float
    continues: float
    expected: float
    range: tuple[int, int]
    unusual: float


class Running(Listing, frozen=True):
    """The `markers` with the most reports to expect `within` so long after the moment `at`."""

    _rows = "markers"

    at: float | None
    within: float | None
    summary: str
    markers: tuple[RunningMarker, ...]


def checked_horizon(within: Any) -> float:
    """From a number, a `timedelta` or text such as "6h"."""
    if isinstance(within, timedelta | np.timedelta64):
        within = Seconds(within / timedelta(seconds=1))
    try:
        horizon = within if isinstance(within, Seconds) else parse_duration(str(within))
    except ValueError as error:
        raise ValueError(f"within: {error}") from None
    if not horizon > 0:
        raise ValueError(f"within must be more than 0, not {horizon:g}")
    return horizon


class Standings:
    """What some reports taught about one horizon, with all their markers ranked at their clock."""

    def __init__(
        self, kept: Batch, edges: tuple[Edge, ...], within: float | None, window: float | None
    ) -> None:
        self._outlook: Outlook | None = None
        self._asked = self.within = within
        if not len(kept):
            return
        arrays, _, self._names = in_order(kept, numbered(kept))
        self._past = past = Timelines(arrays)
        self._clock, ages = float(past.time.max()), past.time - past.time[past.first]
        # A window has kept older reports only because their marker went on, so those teach nothing.
        span = min(self._clock - float(past.time.min()), window or np.inf)
        if not ages.any():
            return
        # Half the span leaves the other half to learn from.
        self.within = min(within or _horizon(past, span), span / 2)
        trials = draw_trials(past, self.within, self._clock - span if window else -np.inf)
        if trials.followed.any():
            self._outlook = Outlook(past, edges, self.within, trials)
            self._found = self._outlook.predict(past, self._clock)
            self._places = {name: place for place, name in enumerate(self._names)}
            self._rank = np.argsort(np.argsort(-self._found.expected))
            self._ages_at = cache(partial(_ages_at, past))

    def answer(self, top: int, now: float | None, later: Batch | None = None) -> Running:
        """`later` are the kept reports, if they are no longer those that were learned from."""
        if self._outlook is None or self.within is None or now is None:
            summary = "No marker has gone on for long enough yet to learn from."
            return Running(now, self._asked, summary, ())
        names, traces = (self._names, self._past) if later is None else self._contenders(later, top)
        moment = float(tamed(np.array(now)))
        known = later is None and moment == self._clock
        found = self._found if known else self._outlook.predict(traces, moment)
        best = np.argsort(-np.round(found.expected, 2 * _DIGITS), kind="stable")[:top]
        found = Prediction(found.continues[best], found.expected[best])
        first, end = traces.starts[best], traces.starts[best + 1]
        columns = (
            end - first,
            moment - traces.time[end - 1],
            *np.round(found, _DIGITS),
            *(self._outlook.quantile(found, level) for level in _RANGE),
            np.round(self._unusual(end - first, moment - traces.time[first]), _DIGITS),
        )
        markers = tuple(
            RunningMarker(names[place], size, idle, continues, expected, (low, high), unusual)
            for place, size, idle, continues, expected, low, high, unusual in zip(
                best.tolist(), *(column.tolist() for column in columns), strict=True
            )
        )
        summary = f"Further reports to expect within {duration_text(self.within, now)} of {time_text(now)}."
        if self._asked and self.within < self._asked:
            summary += f" The reports are too brief to look {duration_text(self._asked, now)} ahead."
        return Running(now, self.within, summary, markers)

    def _unusual(self, size: Numbers, age: Any) -> Any:
        pairs = zip(size.tolist(), age.tolist(), strict=True)
        as_large = [self._ages_at(count).searchsorted(old, "right") for count, old in pairs]
        return 1 - np.maximum(as_large, 1) / len(self._names)

    def _contenders(self, kept: Batch, top: int) -> tuple[list[str], Timelines]:
        """The markers that ranked high, and those whose reports have changed. `kept` is trace after trace."""
        assert self._outlook is not None
        sizes = np.bincount(kept.marker)
        place = np.fromiter(map(self._places.get, kept.markers, repeat(-1)), np.intp, len(sizes))
        chosen = (place < 0) | (sizes != np.diff(self._past.starts)[place])
        rest = np.flatnonzero(~chosen)
        chosen[rest[np.argsort(self._rank[place[rest]])[: top + _RESERVE]]] = True
        some, number = kept.rows(chosen[kept.marker]), self._outlook.cues.number
        node = np.fromiter(map(number.get, kept.nodes, repeat(len(number))), np.intp, len(kept.nodes))
        marker = (np.cumsum(chosen, dtype=np.int32) - 1)[some.marker]
        arrays = TraceArrays(self._past.nodes, marker, node[some.node], tamed(np.asarray(some.time)))
        return [kept.markers[code] for code in np.flatnonzero(chosen).tolist()], Timelines(arrays)


def _ages_at(past: Timelines, size: int) -> Floats:
    """In order: the ages at which markers came to have so many reports."""
    first = past.starts[:-1][np.diff(past.starts) >= size]
    return np.sort(past.time[first + size - 1] - past.time[first])


def _horizon(past: Timelines, span: float) -> float:
    """The median age of a marker at its later reports, unless that leaves little to learn from."""
    ages = past.time - past.time[past.first]
    gaps = np.diff(ages)
    return rounded(
        float(max(min(np.median(ages[ages > 0]), span / 20), gaps[gaps > 0].min())), past.time.max()
    )


class _Lesson(NamedTuple):
    """A ranking that is or will be learned from the `reports` kept at `seq`, after so many `fits`."""

    seq: int
    reports: int
    fits: int
    ranking: Lazy[Standings]


class Watch:
    """Ranks the markers of one model, learning again only when its reports or its network have changed.

    With `slack`, it learns again once that share of the reports has changed, and does so on a thread of its
    own. Meanwhile what it learned before serves, for the traces as they are now.
    """

    def __init__(self, model: Model, settings: Settings, slack: float = 0.0) -> None:
        self.model, self.settings, self.slack = model, settings, slack
        self._lessons: dict[tuple[float | None, float | None], list[_Lesson]] = {}

    def prepare(
        self, within: Any, top: int, at: Any, status: Status, seq: int, timed: bool | None
    ) -> Callable[[], Running]:
        """Read the model now, and leave the arithmetic to a function that any thread may call."""
        require_markers(self.settings)
        check_top(top)
        within = None if within is None else checked_horizon(within)
        if timed is False and isinstance(within, Seconds):
            raise ReportError("the kept reports have no times, so give within as a number of reports")
        clock, counts = self.model.kept.clock(), self.model.counts()
        now = clock if at is None else checked_moment(at, clock)
        until = now if now is not None and clock is not None and now < clock else None
        lessons = self._lessons.pop((within, until), [])
        self._lessons = dict([*self._lessons.items(), ((within, until), lessons)][-_RANKINGS:])

        def change(lesson: _Lesson) -> float:
            """The share of the reports. A new network counts as one."""
            changed = max(
                seq - lesson.seq, abs(counts.reports - lesson.reports), lesson.fits != counts.repairs
            )
            return changed / max(lesson.reports, 1)

        slack = self.slack if until is None else 0
        if len(lessons) > 1 and lessons[1].ranking.done:
            del lessons[0]
        # What has missed a third of the reports is not worth using, so the question waits for a new lesson.
        lessons[:] = [lesson for lesson in lessons if change(lesson) <= (0.5 if slack else 0)]
        kept, fresh = self.model.kept.snapshot() if not lessons or change(lessons[0]) else None, len(lessons)
        if kept and (not lessons or (len(lessons) == 1 and change(lessons[0]) > slack)):
            learn = partial(_learn, kept, until, self.model.network().edges, within, self.settings.window)
            lessons.append(_Lesson(seq, counts.reports, counts.repairs, Lazy(learn)))
        serving, later, coming = lessons[0], kept if change(lessons[0]) else None, lessons[max(fresh, 1) :]

        def finish() -> Running:
            found = serving.ranking().answer(top, now, later and later()).under(status)
            for lesson in coming:
                Thread(target=lesson.ranking, name="running", daemon=True).start()
            return found

        return finish


def _learn(
    kept: Callable[[], Batch],
    until: float | None,
    edges: tuple[Edge, ...],
    within: float | None,
    window: float | None,
) -> Standings:
    reports = kept()
    return Standings(
        reports if until is None else reports.rows(np.asarray(reports.time) <= until), edges, within, window
    )
