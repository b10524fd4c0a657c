"""The observer that runs the alert rules, keeps them quiet when it must, and feeds the senders."""

import sys
import time
from collections.abc import Callable, Container, Mapping, Sequence

from prometheus_client import CollectorRegistry

from ...core import Engine, Update
from ...core._engine import model_of, settings_of, takes_times
from ...core._models import MODELS
from ...core._reports import Batch
from .. import _log
from .._contracts import Observer, State
from ._alert import MARK, SPREADING, STORM, AlertRules, Event, Receiver
from ._growing import Growing
from ._labels import EventLabels
from ._metrics import AlertMetrics
from ._outbox import Outbox
from ._paging import FiringAlarm, Timing
from ._paths import ChangedPaths, Paths
from ._risk import Fitter, RiskForecast, fit_aside
from ._sender import AlertSender
from ._spreading import Spreading
from ._storms import StormAlerts, StormPages

_DELIVERED = "delivered "
_LOG_EVERY = 5.0  # A source that hovers at its head must not fill the log.


class AlertObserver(Observer):
    """An alert goes to the receivers only once it is on disk, and stays there until they all have it.

    `silence` ends an incident; `caught_up` is False while a source reads a backlog. `labels` say how the
    alerts of others name a place and a kind. `paged` are the events that page through Alertmanager.
    """

    name = "alerts"

    def __init__(
        self,
        rules: AlertRules,
        receivers: Sequence[Receiver],
        silence: float,
        registry: CollectorRegistry,
        caught_up: Callable[[], bool] = lambda: True,
        group_of: Callable[[str], str | None] = lambda marker: None,
        clock: Callable[[], float] = time.time,
        fitter: Fitter = fit_aside,
        labels: EventLabels | None = None,
        paged: Container[Event] = (),
    ) -> None:
        self._paged = paged
        self._rules, self._receivers, self._silence = rules, receivers, silence
        self._caught_up, self._group_of, self._clock = caught_up, group_of, clock
        self._risks, self._labels = RiskForecast(fitter), labels or EventLabels()
        self.metrics = AlertMetrics(registry)
        self._senders: list[AlertSender] = []
        self._in_history = False
        self._logged: tuple[str | None, float] = ("", -_LOG_EVERY)

    def open(self, state: State, engine: Engine) -> None:
        now, self._state, self._engine = self._clock(), state, engine
        versions = {name: value for name, value in state.items() if name.startswith(_DELIVERED)}
        self._outbox = Outbox(state, self._rules.labels, self.metrics, max(versions.values(), default=0))
        self._spreading: Spreading | StormAlerts
        if repeats := MODELS[settings_of(engine).model].repeats:
            self._spreading = StormAlerts(self._rules, self._outbox, self._labels, self._paged)
        else:
            self._spreading = Spreading(self._rules, self._outbox, self._risks, self._silence, self._group_of)
        self._growing = Growing(self._rules, self._outbox, self._silence, now)
        self._pages = StormPages(self._rules, self._outbox)
        for name in (MARK, SPREADING) if repeats else (MARK, STORM):  # Nothing here would end these.
            for key, _ in self._outbox.firing(name):
                self._outbox.resolve(key, now)
        self._spreading.resume(engine, now)
        paths = ChangedPaths if MODELS[settings_of(engine).model].fitted else Paths
        self._paths = paths(self._rules, self._outbox, state, settings_of(engine))
        self._paths.resume(engine.network(), now)
        if not self._rules.paths:
            self._paths.forget()
        self._in_history = not self._paths.learnt and self._is_history(engine, now)
        self._senders = [
            AlertSender(receiver, versions.get(_DELIVERED + receiver.identity, 0), self.metrics)
            for receiver in self._receivers
        ]
        self.committed()
        for sender in self._senders:
            sender.start()

    def observe(self, engine: Engine, batch: Batch, update: Update) -> None:
        now = self._clock()
        if len(batch):
            self._in_history = self._is_history(engine, now)
        if self._rules.spreading and len(batch):
            self._spreading.hear(engine, batch, now, backlog=not self._caught_up())
        if self._rules.paths:
            self._paths.follow(engine, update, now)
        quiet = self._settle(engine, now)
        if self._rules.paths:
            self._paths.keep_up(engine, quiet is not None)

    def tick(self, engine: Engine, now: float) -> None:
        quiet = self._settle(engine, now)
        self._note(quiet, now)
        self._spreading.end_silent(now)
        self._growing.tick(engine, now, quiet is not None)
        self._pages.end_unneeded(now)
        self._paths.end_shown(now)
        self._outbox.prune(self._save_progress(), now - self._rules.hold)
        if self._rules.paths:
            self._paths.keep_up(engine, quiet is not None)
        if not quiet and self._rules.paths:
            self._paths.judge(engine, now)
        if not quiet and self._rules.spreading:
            self._spreading.judge(engine, now)

    def to_hide(
        self,
        engine: Engine,
        alarms: Sequence[FiringAlarm],
        reach: Mapping[int, frozenset[str]],
        timing: Timing,
    ) -> set[str]:
        """The ids of those of Alertmanager's firing alerts that others speak for. On the engine's thread."""
        now = self._clock()
        return self._pages.judge(engine, alarms, reach, timing, now, bool(self._settle(engine, now)))

    def committed(self) -> None:
        if changes := self._outbox.changed:
            self._outbox.changed = {}
            for sender in self._senders:
                sender.take(changes)

    def close(self) -> None:
        for sender in self._senders:
            sender.stop()
        deadline = time.monotonic() + 1
        for sender in self._senders:
            sender.join(deadline)
        self._save_progress()

    def _is_history(self, engine: Engine, now: float) -> bool:
        latest = model_of(engine).kept.clock() if self._rules.max_age and takes_times(engine) else None
        return latest is not None and now - latest > self._rules.max_age

    def _settle(self, engine: Engine, now: float) -> str | None:
        """Why no new alert may fire now, if so. The first time that one may, the paths are learnt."""
        if engine is not self._engine:  # It was lost and built again, with no update for the difference.
            self._engine = engine
            self._paths.resume(engine.network(), now)
        if engine.seq < (least := max(self._rules.warm_up, 1)):  # The first reports may be history.
            self._spreading.pass_over()
            return f"warming up, until report number {least:,} (--alert-warm-up)"
        if not self._caught_up():
            return "a source is catching up"
        if self._in_history:
            return f"the latest report is over {self._rules.max_age:g} s old (--alert-max-age)"
        if self._rules.paths and not self._paths.learnt:
            self._paths.learn()
        return None

    def _note(self, quiet: str | None, now: float) -> None:
        self.metrics.quiet.set(quiet is not None)
        if quiet != self._logged[0] and now - self._logged[1] >= _LOG_EVERY:
            self._logged = quiet, now
            if quiet:
                _log.info("alerts_quiet", f"alerts are quiet: {quiet}")
            else:
                _log.info("alerts_on", "alerts are on")

    def _save_progress(self) -> int:
        """The version that every receiver has."""
        # Where two differ only in their credentials, the one that lags comes last and counts.
        versions = sorted(((sender.delivered, sender.identity) for sender in self._senders), reverse=True)
        reached = {_DELIVERED + identity: version for version, identity in versions}
        for name, version in reached.items():
            if self._state.get(name, 0) != version:
                self._state[name] = version
        return min(reached.values(), default=sys.maxsize)
