"""The alert that a marker is about to grow large, from the ranking of `running`."""

from concurrent.futures import Future

from ...core import Engine
from ...core._clock import duration_text
from ...core._engine import EngineView, model_of, settings_of, status_of, takes_times
from ...core._questions._lookup import count
from ...core._questions._running import Running, RunningMarker, Watch
from .._aside import aside
from ._alert import GROWING, AlertRules
from ._outbox import MAX_FIRING, Outbox

_SLACK = 0.05  # A lesson serves until this share of the reports is new, so it costs a constant a report.
_PAUSE = 5.0  # Seconds between two rankings, each of which has the engine copy its reports.


class Growing:
    """It fires when a marker will more likely than not go on, and is to get `rules.growth` more reports.

    It ends when less than half as many are expected. Since the data's clock stands still while nothing
    arrives, it also ends when no report at all has come for `silence` seconds.
    """

    def __init__(self, rules: AlertRules, outbox: Outbox, silence: float, now: float) -> None:
        self._rules, self._outbox, self._silence = rules, outbox, silence
        self._watch: Watch | None = None
        self._ranking: Future[Running] | None = None
        self._seq = self._ranked = -1  # As of the last tick, and of the last ranking.
        self._due = self._heard = now

    def tick(self, engine: Engine, now: float, quiet: bool) -> None:
        """While `quiet`, alerts only end."""
        if self._ranking is not None and self._ranking.done():
            ranking, self._ranking, self._due = self._ranking, None, now + _PAUSE
            self._judge(ranking.result(), now, quiet)
        if engine.seq != self._seq:
            self._seq, self._heard = engine.seq, now
        if not self._rules.growth or now - self._heard > self._silence:
            for key, _ in self._outbox.firing(GROWING):
                self._outbox.resolve(key, now)
        elif engine.seq != self._ranked:
            wanted = not quiet or any(self._outbox.firing(GROWING))
            if wanted and self._ranking is None and now >= self._due:
                self._ranked, self._ranking = engine.seq, self._rank_aside(engine)

    def _rank_aside(self, engine: Engine) -> Future[Running]:
        view = EngineView(engine)
        watch = self._watch = self._watch or Watch(model_of(view), settings_of(view), _SLACK)
        watch.model = model_of(view)
        # A plain number, since reports without times must not make the service fail.
        within, moment = self._rules.within and float(self._rules.within), (view.seq, takes_times(view))
        status = status_of(engine)
        return aside(lambda: watch.prepare(within, MAX_FIRING, None, status, *moment)())

    def _judge(self, running: Running, now: float, quiet: bool) -> None:
        least = self._rules.growth or 0
        lively = {one.marker: one for one in running.markers if one.expected >= least / 2}
        for key, _ in self._outbox.firing(GROWING):
            if key[1] not in lively:
                self._outbox.resolve(key, now)
        for marker, one in lively.items():
            earlier = self._outbox.get((GROWING, marker))
            free = earlier is None or (earlier.ends is not None and now - earlier.ends >= self._rules.hold)
            if free and not quiet and one.expected >= least and one.continues > 0.5:
                labels = {"severity": "warning", "incident": marker}
                self._outbox.fire((GROWING, marker), labels, _annotations(one, running), now)


def _annotations(one: RunningMarker, running: Running) -> dict[str, str]:
    within = duration_text(running.within or 0.0, running.at or 0.0)
    return {
        "summary": f"{one.marker} is about to grow: it has {count(one.reports, 'report')}, and about "
        f"{one.expected:,.0f} more ({one.range[0]:,} to {one.range[1]:,}) are expected within {within}.",
        "reports": str(one.reports),
        "expected": f"{one.expected:.1f}",
    }
