"""The commit order: the store first, then the engine, then the readers."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from typing import TypeVar

from ..core import Engine, Update
from ..core._driver import failure_note
from ..core._engine import EngineView, driver_of, model_of, set_known, settings_of, standstill, status_of
from ..core._finished import DOUBTED
from ..core._known import unmatched
from ..core._reports import Batch, join
from . import _log
from ._aside import aside
from ._contracts import EngineLost, Observer, State, Step, Unavailable
from ._known import OWNER, key_of, known_in
from ._metrics import Metrics
from ._settling import Settler
from ._store._format import Contents, read_state, read_store
from ._store._last_fit import FIT, encoder_of_fit
from ._store._recovery import MakeEngine, recover, warm_up
from ._store._writer import Store
from ._updates import Backlog, Publication, Reset
from ._validation import Validated, encode_changes

T = TypeVar("T")

_RETRY_SECONDS = 1.0
_REWRITE_RETRY_SECONDS = 30.0


class Committer:
    """Owns the store and the engine, on one thread.

    Between calls the engine has taken exactly what the store holds, and every backlog that is not stale
    leads to the engine's network. Whatever breaks in between, the store alone restores both.
    """

    def __init__(
        self,
        store: Store,
        make_engine: MakeEngine,
        steps: Sequence[Step],
        observers: Sequence[Observer],
        metrics: Metrics,
        pause: Callable[[float], bool],
        settler: Settler,
        judged: bool,
    ) -> None:
        """`pause` waits for some seconds, and tells whether the service is stopping."""
        self._settler, self._judged = settler, judged
        self._withheld: str | None = None  # As the readers last heard it.
        self._unmatched: str | None = None
        self.backlogs: set[Backlog] = set()
        self.engine_problem: str | None = "the state is being loaded"
        self.store_problem: str | None = None
        self._store = store
        self._make_engine = make_engine
        self._steps = steps
        self._observers = observers
        self._metrics = metrics
        self._pause = pause
        self._engine: Engine | None = None
        self._view: tuple[Engine, Reset] | None = None  # Shared until the engine changes.
        self._encoding: Future[bytes] | None = None  # Of the last fit.
        self._states: dict[str, State] = {}
        self._forgotten: list[tuple[str, int]] = []
        self._kept = 0
        self._next_retry = self._next_rewrite = 0.0

    def load(self, contents: Contents) -> None:
        warm_up(contents.head.settings)
        self._build(contents)
        self._states[FIT] = State()
        for part in (*self._steps, *self._observers):
            self._states[part.name] = State(contents.states.get(part.name))
        for step in self._steps:
            step.open(self._states[step.name])
        for observer in self._observers:
            self.read(lambda engine, observer=observer: observer.open(self._states[observer.name], engine))
        self.engine_problem = None

    def close(self, orderly: bool) -> None:
        """After a failure nothing in memory is trusted, and nothing more is written."""
        with closing(self._store):
            for observer in self._observers:
                if observer.name in self._states:
                    self._guarded(observer, observer.close)
            if orderly and self._engine is not None:
                self._keep_fit()
                with suppress(Unavailable):
                    self.commit([])
            self._drop_engine()

    def commit(self, deliveries: Sequence[Validated]) -> int:
        """Take one batch in the commit order, and return `seq`. `Unavailable` means that none was taken.

        The sources have put their bad records somewhere safe already. After a crash before step 2 they
        deliver the batch again. After any later one the store has it, and a reset heals the readers.
        """
        # 1. The steps make the reports to store. Without an engine, nothing knows what was forgotten.
        self._current()
        batch = join([self._stepped(delivery) for delivery in deliveries])
        stamped = batch.stamped(self._store.head.seq)
        # 2. The reports, and the state of sources, steps and observers, are synced in one transaction.
        self._write(stamped, batch.time is not None if len(batch) else self._store.head.timed, deliveries)
        if len(batch):
            # 3. The engine takes the reports.
            update = self._apply(batch)
            # 4. The update goes to the event streams and the sinks, and then to the observers.
            self._announce(stamped, update, [d.received for d in deliveries if len(d.batch)])
        # 5. With this number the loop answers the requests and tells the sources.
        return self._store.head.seq

    def read(self, function: Callable[[Engine], T]) -> T:
        """Run a function of the engine, once more if the engine was lost under it."""
        try:
            return function(self._current())
        except EngineLost as loss:
            self._rebuild(loss)
        return function(self._current())

    def view(self) -> Engine:
        """The engine as it is now, for any thread to ask."""
        return self._viewed()[0]

    def reset(self, backlog: Backlog) -> None:
        backlog.put(self._viewed()[1])
        self.backlogs.add(backlog)

    def settle(self) -> None:
        """Begin a review if the time has come, or publish one that has ended."""
        with suppress(EngineLost):
            if (update := self.read(self._settler.poll)) is None:
                return
            driver, before = driver_of(self._current()), self._metrics.outcome
            if isinstance(update, Exception):
                self._metrics.fit_failures.inc()
                _log.error("fit_failed", failure_note(update), update)
                return
            self._measure(update)
            self._encode_fit()
            if (verdict := driver.verdict) and verdict.outcome in DOUBTED and verdict.outcome != before:
                _log.warning("verdict", verdict.summary, outcome=verdict.outcome)
            self._note_unmatched()
            self._announce(join([]).stamped(0), update)

    def decide(self, source: str, target: str, known: bool | None) -> None:
        """Vouch for an edge, rule it out, or with None take that back. The next fit heeds it."""
        engine, store = self._current(), self._store
        store.amend(store.head.settings, encode_changes(OWNER, {key_of(source, target): known}))
        set_known(engine, known_in(read_state(store.folder, OWNER)))
        self._view = None

    def tick(self) -> None:
        now = time.time()
        self._notify(lambda observer, engine: observer.tick(engine, now))

    def tidy(self, idle: bool) -> None:
        """Write what has no batch to go with, and rewrite the store if it holds too much that is dead."""
        now = time.monotonic()
        if self._encoding and self._encoding.done():
            self._keep_fit()
        changed = any(state.changes for state in self._states.values())
        if (changed or (idle and (self._forgotten or self.store_problem))) and now >= self._next_retry:
            with suppress(Unavailable):
                self.commit([])
        if now >= self._next_rewrite and self._store.is_wasteful(self._kept):
            try:
                kept = self.read(lambda engine: model_of(engine).kept.batch())
                self._store.rewrite(kept, self._store.head.settings)
                self._forgotten = []
            except (Unavailable, EngineLost) as error:
                self._next_rewrite = now + _REWRITE_RETRY_SECONDS
                self._metrics.store_failures.inc()
                _log.warning("compaction_failed", f"the store could not be compacted: {error}")

    def _viewed(self) -> tuple[Engine, Reset]:
        if self._view is None:
            self._view = (view := self.read(EngineView)), Reset(view)
        return self._view

    def _encode_fit(self) -> None:
        if encode := encoder_of_fit(self._current()):
            self._encoding = aside(encode)

    def _keep_fit(self) -> None:
        encoding, self._encoding = self._encoding, None
        if encoding is None:
            return
        if error := encoding.exception():
            _log.error("fit_not_stored", f"the next start must fit again: {_log.describe(error)}", error)
        else:
            self._states[FIT][FIT] = encoding.result()

    def _write(self, stamped: Batch, timed: bool | None, deliveries: Sequence[Validated]) -> None:
        changes = {key: value for delivery in deliveries for key, value in delivery.changes.items()}
        for name, state in self._states.items():
            changes.update(encode_changes(name, state.changes))
        try:
            if self.store_problem and not len(stamped):
                self._store.probe()
            self._store.commit(stamped, timed, changes, self._forgotten)
        except Unavailable as error:
            self._failed(error)
            raise
        self._forgotten = []
        if self.store_problem:
            self.store_problem, self._next_retry = None, 0.0
            _log.info("store_recovered", "the store can be written again")
        saved = [observer for observer in self._observers if self._states[observer.name].changes]
        for state in self._states.values():
            state.changes.clear()
        for observer in saved:
            self._guarded(observer, observer.committed)

    def _stepped(self, delivery: Validated) -> Batch:
        batch = delivery.batch
        for step in self._steps:
            if len(batch):
                batch = step.apply(batch, delivery.source)
        return batch

    def _failed(self, error: Unavailable) -> None:
        if self.store_problem is None:
            _log.error("store_failed", f"{error}; no report is taken until that is mended")
        self.store_problem, self._next_retry = str(error), time.monotonic() + _RETRY_SECONDS
        self._metrics.store_failures.inc()
        for step in self._steps:
            self._states[step.name] = State(read_state(self._store.folder, step.name))
            step.open(self._states[step.name])

    def _apply(self, batch: Batch) -> Update:
        try:
            update = self._current().ingest_many(batch)
            model = model_of(self._current())
            self._forgotten += model.kept.take_forgotten()
            self._measure(update)
        except EngineLost as loss:
            # The rebuilt engine holds the batch already, and readers get a reset in place of its update.
            self._rebuild(loss)
            return standstill(self._current())
        return update

    def _measure(self, update: Update) -> None:
        counts = model_of(engine := self._current()).counts()
        self._kept, self._view = counts.reports, None
        self._metrics.updated(update, counts, status_of(engine))

    def _announce(self, batch: Batch, update: Update, received: Sequence[float] = ()) -> None:
        if update.added or update.removed or update.changed or update.withheld != self._withheld:
            self._publish(Publication(update, received=received))
        self._note_withheld(update)
        self._notify(lambda observer, engine: observer.observe(engine, batch, update))

    def _note_unmatched(self) -> None:
        engine = self._current()
        if (known := settings_of(engine).known) and model_of(engine).counts().reports:
            if (note := unmatched(known, model_of(engine).kept.nodes())) and note != self._unmatched:
                _log.warning("unmatched", note)
            self._unmatched = note

    def _note_withheld(self, update: Update) -> None:
        if update.withheld and update.withheld != self._withheld:
            _log.warning("withheld", update.withheld)
        self._withheld = update.withheld

    def _publish(self, publication: Publication | Reset) -> None:
        for backlog in tuple(self.backlogs):
            backlog.put(publication)

    def _notify(self, call: Callable[[Observer, Engine], None]) -> None:
        for observer in self._observers:
            self._guarded(
                observer, lambda observer=observer: self.read(lambda engine: call(observer, engine))
            )

    def _guarded(self, observer: Observer, call: Callable[[], None]) -> None:
        """An observer's fault costs its own work, and no report."""
        try:
            call()
        except Exception as error:
            _log.error("observer_failed", f"{observer.name}: {_log.describe(error)}", error)

    def _current(self) -> Engine:
        if self._engine is None:
            raise EngineLost("it could not be rebuilt")
        return self._engine

    def _rebuild(self, loss: EngineLost) -> None:
        self._metrics.rebuilds.inc()
        self._lost(loss)
        self._build(read_store(self._store.folder))
        self.engine_problem = None
        self._publish(self._viewed()[1])

    def _build(self, contents: Contents) -> None:
        """Try until there is an engine, or the service stops."""
        started = time.monotonic()
        while True:
            try:
                self._engine = engine = recover(contents, self._make_engine, self._judged)
                driver_of(engine).pace(self._judged)
                self._forgotten = model_of(engine).kept.take_forgotten()
                counts = model_of(engine).counts()
                break
            except EngineLost as loss:
                self._lost(loss)
                if self._pause(_RETRY_SECONDS):
                    raise
        self._kept = counts.reports
        self._metrics.loaded(engine.seq, counts, status_of(engine))
        seconds = round(time.monotonic() - started, 3)
        sizes = {"seq": engine.seq, "reports": counts.reports, "edges": counts.edges}
        _log.info("loaded", "the state is loaded", model=settings_of(engine).model, **sizes, seconds=seconds)
        self._note_withheld(standstill(engine))
        self._note_unmatched()
        if not driver_of(engine).resumed:
            self._encode_fit()

    def _lost(self, loss: EngineLost) -> None:
        problem = f"the engine is being rebuilt from the store: {loss}"
        if problem != self.engine_problem:
            _log.warning("engine_lost", problem)
        self.engine_problem = problem
        self._drop_engine()

    def _drop_engine(self) -> None:
        engine, self._engine, self._view = self._engine, None, None
        if engine is not None and (close := getattr(model_of(engine), "close", None)):
            with suppress(EngineLost):
                close()
