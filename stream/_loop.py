"""The engine's thread, and the queue by which every other thread reaches it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any, TypeVar

from ..core import Engine
from ..core._engine import restore
from ..core._known import as_known
from ..core._models import spec_of
from ..core._settings import Settings
from . import _log
from ._commit import Committer
from ._contracts import Delivery, EngineLost, Observer, Receipt, Sink, Source, Step, Unavailable
from ._known import GIVEN, OWNER
from ._metrics import Metrics
from ._runners import SinkRunner, SourceRunner
from ._settling import Settler, release
from ._store._format import Contents, read_state, read_store
from ._store._last_fit import FIT
from ._store._recovery import MakeEngine, kept_under
from ._store._writer import Store, size_of
from ._topology_watch import TopologyStep
from ._updates import Backlog
from ._validation import MAX_SKEW, Validated, Validator, encode_changes, skew_limit

T = TypeVar("T")

MAX_QUEUED = 500_000
TICK_SECONDS = 0.25
COMPLAINT_SECONDS = 10.0


class Loop:
    """The service without its connectors. Fill the lists, then `start` it, once.

    After that any thread may call any method. A batch is whatever was submitted while the last one was
    being taken, so it is one delivery when traffic is light, and never waits to fill.
    """

    def __init__(
        self, folder: Path, settings: Settings, max_skew: float = MAX_SKEW, trim: bool = False
    ) -> None:
        spec_of(settings.model, live=True)
        if not max_skew >= 0:
            raise ValueError(f"max_skew must be a number of seconds that is not negative, not {max_skew!r}")
        self.folder = folder
        self.settings = settings
        self.sources: list[Source] = []
        self.sinks: list[Sink] = []
        self.steps: list[Step] = [TopologyStep(settings.topology)] if settings.topology else []
        self.observers: list[Observer] = []
        self.make_engine: MakeEngine = restore
        self.judged = settings.auto  # Whether the verdict is kept current.
        self.needs_times: str | None = None
        self.failure: BaseException | None = None
        self.ended = threading.Event()
        self.metrics = Metrics()
        self.metrics.watch("ready", "1 if /readyz says ready, else 0.", lambda: not self.problems())
        self.metrics.watch("queued_reports", "Reports that wait for their commit.", lambda: self._queued)
        self.metrics.watch("store_bytes", "The size of the store and its log.", lambda: size_of(folder))
        self.max_skew = skew_limit(max_skew, settings.window)
        self._trim = trim
        self._store = Store(folder)
        self._contents: Contents | None = None
        self._next_complaint: dict[str, float] = {}
        self._arrival = threading.Condition()
        self._deliveries: list[tuple[Validated, Future[Receipt]]] = []
        self._calls: list[tuple[Callable[[], Any], Future[Any]]] = []
        self._queued = 0
        self._settler = Settler(self._wake)
        self._running = False
        self._stopping = threading.Event()
        self._source_runners: list[SourceRunner] = []
        self._sink_runners: list[SinkRunner] = []

    def open(self) -> None:
        """Lock and check the store, or raise, and start nothing yet. `start` does this if nobody has."""
        if self._contents or self._running or self._stopping.is_set():
            raise RuntimeError("a service can be started only once")
        for parts in ((*self.sources, *self.steps, *self.observers), self.sinks):
            names = [part.name for part in parts]
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f"two parts of the service are named {twice!r}; give each its own name")
        contents = self._store.open(self.settings)
        try:
            self._contents = self._adapt(contents)
        except BaseException:
            self._store.close()
            raise

    def start(self) -> None:
        """Start the threads. The engine loads in the background, and deliveries wait for it."""
        if not self._contents:
            self.open()
        contents, self._contents = self._contents, None
        assert contents
        self._validator = Validator(contents, self.max_skew, self.needs_times)
        if (window := self.settings.window) and self.max_skew > window / 2:
            _log.warning(
                "skew_empties_window",
                f"--max-skew allows a report {self.max_skew:.15g} s ahead, so one fast clock can empty all "
                f"or most of the window of {window:.15g} s; leave it out for a limit that fits the window",
            )
        self._committer = Committer(
            self._store,
            self.make_engine,
            self.steps,
            self.observers,
            self.metrics,
            self._stopping.wait,
            self._settler,
            self.judged,
        )
        self._source_runners = [SourceRunner(source, self) for source in self.sources]
        self._sink_runners = [SinkRunner(sink, self) for sink in self.sinks]
        self._running = True
        # In a list that the thread empties, so that the stored reports are not held for good.
        threading.Thread(target=self._run, args=([contents],), name="netcover-engine", daemon=True).start()
        for runner in (*self._sink_runners, *self._source_runners):
            runner.start()

    def stop(self, seconds: float = 3.0) -> None:
        """Finish what was submitted and let the sinks catch up, for at most this long.

        Whatever is cut short was not acknowledged, or is healed by the reset at the next start.
        """
        deadline = time.monotonic() + seconds
        for runner in self._source_runners:
            runner.finish()
        with self._arrival:
            self._stopping.set()
            self._arrival.notify()
        if self._running:
            self.ended.wait(seconds)
        else:
            self._store.close()
            self.ended.set()
        for runner in self._sink_runners:
            runner.finish()
        for runner in (*self._sink_runners, *self._source_runners):
            if runner.is_alive() and runner is not threading.current_thread():
                runner.join(max(deadline - time.monotonic(), 0))

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    @property
    def timed(self) -> bool | None:
        """Whether this service's reports have times; None while that is open."""
        return self._validator.timed if self._running else None

    def is_new(self) -> bool:
        """Whether no report has passed yet, in this run or an earlier one."""
        return self._validator.is_new if self._running else True

    def clock(self) -> float | None:
        """The latest time of the reports that have passed."""
        return self._validator.clock if self._running else None

    def problems(self) -> list[str]:
        """Why the service is not ready."""
        if closed := self._closed():
            return [closed]
        problems = [self._committer.engine_problem, self._committer.store_problem]
        problems += [runner.problem() for runner in (*self._source_runners, *self._sink_runners)]
        return list(dict.fromkeys(filter(None, problems)))

    def caught_up(self) -> bool:
        """Whether every source is connected and past its backlog."""
        return all(runner.caught_up() for runner in self._source_runners)

    def state(self, name: str) -> dict[str, Any]:
        """What has been committed under a source's name."""
        return read_state(self.folder, name)

    def submit(self, source: str, delivery: Delivery) -> Future[Receipt]:
        """Queue a delivery. Here or in the future, `Unavailable` means that none of it was taken."""
        return self.enqueue(replace(self.validate(source, delivery), once=True), MAX_QUEUED)

    def validate(self, source: str, delivery: Delivery) -> Validated:
        if closed := self._closed():
            raise Unavailable(closed)
        return self._validator.check(source, delivery)

    def enqueue(self, validated: Validated, limit: int | None = None) -> Future[Receipt]:
        future: Future[Receipt] = Future()
        with self._arrival:
            refusal = self._closed()
            if not refusal and limit is not None and self._queued >= limit:
                refusal = f"the service is overloaded: {limit:,} reports or more wait for their commit"
            if refusal:
                self.metrics.reports.labels(validated.source, "refused").inc(len(validated.batch))
                self._validator.withdraw(validated)
                raise Unavailable(refusal)
            self._deliveries.append((validated, future))
            self._queued += len(validated.batch)
            self._arrival.notify()
        return future

    def read(self, function: Callable[[Engine], T]) -> Future[T]:
        """Run a function on the engine's thread, between two batches. It holds up ingestion while it runs."""
        return self._call(lambda: self._committer.read(function))

    def view(self) -> Future[Engine]:
        """The engine as it is between two batches. Any thread may ask it questions, while reports go on."""
        return self._call(lambda: self._committer.view())

    def settled(self, slack: float = 0.0) -> Future[None]:
        """Done once the fit and the verdict have seen all the reports so far, but for this share of them."""
        done: Future[None] = Future()
        asking = self.read(lambda engine: self._settler.ask(engine, slack, done))
        asking.add_done_callback(lambda asking: (error := asking.exception()) and release(done, error))
        return done

    def decide(self, source: str, target: str, known: bool | None) -> Future[None]:
        """Vouch for an edge, rule it out, or with None take that back. It is on disk when this is done."""
        return self._call(lambda: self._committer.decide(source, target, known))

    def subscribe(self, backlog: Backlog) -> Future[None]:
        """Start a backlog, or start it again, with a reset that every later update follows."""
        return self._call(lambda: self._committer.reset(backlog))

    def unsubscribe(self, backlog: Backlog) -> None:
        # Through the queue, so that it cannot overtake a subscription that still waits there.
        with suppress(Unavailable):
            self._call(lambda: self._committer.backlogs.discard(backlog))

    def _call(self, function: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with self._arrival:
            if closed := self._closed():
                raise Unavailable(closed)
            self._calls.append((function, future))
            self._arrival.notify()
        return future

    def _wake(self) -> None:
        with suppress(Unavailable):
            self._call(lambda: None)

    def _closed(self) -> str | None:
        if self.failure:
            return f"the service has failed: {_log.describe(self.failure)}"
        if self._stopping.is_set():
            return "the service is stopping"
        return None if self._running else "the service has not been started"

    def _adapt(self, contents: Contents) -> Contents:
        if self.needs_times and contents.head.timed is False:
            raise ValueError(f"the reports in {self.folder} have no times: {self.needs_times}")
        before = replace(contents.head.settings, auto=self.settings.auto, known=self.settings.known)
        if before != self.settings:
            self._rebuild_under(contents, before)
            contents = read_store(self.folder)
        given = as_known(contents.states.get(OWNER, {}).get(GIVEN, ())) or None
        if (contents.head.settings.auto, given) == (self.settings.auto, self.settings.known):
            return contents
        self._store.amend(self.settings, encode_changes(OWNER, {GIVEN: self.settings.known}))
        return read_store(self.folder)

    def _rebuild_under(self, contents: Contents, before: Settings) -> None:
        kept = kept_under(contents, self.settings, self._trim)
        # The old settings may return, and the reports that their fit has seen will not.
        self._store.amend(contents.head.settings, encode_changes(FIT, {FIT: None}))
        self._store.rewrite(kept, self.settings)
        changes = [
            "the topology" if name == "topology" else f"{name} from {old} to {new}"
            for (name, old), new in zip(asdict(before).items(), astuple(self.settings), strict=True)
            if old != new
        ]
        _log.warning("settings_changed", f"rebuilding from the kept reports: {', '.join(changes)}")
        if spec_of(self.settings.model).repeats and not spec_of(before.model).repeats and contents.head.seq:
            _log.warning(
                "markers_become_places",
                "each stored marker now stands for a place, and each incident for its group; "
                f"the model {before.model} kept no repeats, so those so far are missing",
            )

    def _run(self, contents: list[Contents]) -> None:
        try:
            self._committer.load(contents.pop())
            next_tick = 0.0
            while self._turn(max(next_tick - time.monotonic(), 0)):
                if (now := time.monotonic()) >= next_tick:
                    next_tick = now + TICK_SECONDS
                    self._committer.tick()
                    self._committer.tidy(idle=not self._deliveries)
        except BaseException as error:
            if not (self._stopping.is_set() and isinstance(error, EngineLost | Unavailable)):
                self.failure = error
                _log.error("failed", f"the service cannot go on: {_log.describe(error)}", error)
        finally:
            self._end()

    def _turn(self, patience: float) -> bool:
        """Take one batch and answer the reads. False when all is done and no more can come."""
        with self._arrival:
            if not (self._deliveries or self._calls):
                if self._stopping.is_set():
                    return False
                self._arrival.wait(patience)
            deliveries, calls = self._deliveries[:], self._calls[:]
        # Entries stay queued until they are answered, so that `_end` finds them whatever goes wrong.
        if deliveries:
            self._take(deliveries)
        for function, future in calls:
            if future.set_running_or_notify_cancel():
                _answer(future, function)
        with self._arrival:
            del self._deliveries[: len(deliveries)], self._calls[: len(calls)]
        if not self._stopping.is_set():
            self._committer.settle()
        self._committer.tidy(idle=False)
        return True

    def _take(self, deliveries: list[tuple[Validated, Future[Receipt]]]) -> None:
        wanted = [
            (validated, future) for validated, future in deliveries if future.set_running_or_notify_cancel()
        ]
        outcome: int | Unavailable
        try:
            outcome = self._committer.commit([validated for validated, _ in wanted])
        except Unavailable as error:
            outcome = error
        with self._arrival:
            self._queued -= sum(len(validated.batch) for validated, _ in deliveries)
        for validated, future in wanted:
            source, accepted = validated.source, len(validated.batch)
            if isinstance(outcome, Unavailable):
                self.metrics.reports.labels(source, "refused").inc(accepted)
                self._validator.withdraw(validated)
                future.set_exception(outcome)
                continue
            self.metrics.taken(source, accepted, len(validated.rejected), validated.received)
            if validated.left_out:
                self.metrics.reports.labels(source, "left_out").inc(validated.left_out)
            future.set_result(Receipt(accepted - validated.released, validated.rejected, outcome))
            if validated.rejected:
                self._complain(validated)

    def _complain(self, validated: Validated) -> None:
        """A sample for the log. The metrics count every reject, and its source is told each reason."""
        if (now := time.monotonic()) >= self._next_complaint.get(validated.source, 0.0):
            self._next_complaint[validated.source] = now + COMPLAINT_SECONDS
            reason = validated.rejected[0].reason
            _log.warning("rejected", reason, source=validated.source, count=len(validated.rejected))

    def _end(self) -> None:
        with self._arrival:
            self._stopping.set()
            waiting = [future for _, future in (*self._deliveries, *self._calls)]
        try:
            for future in waiting:
                # What was under way may have been committed, so it is not told that nothing was taken.
                kind = RuntimeError if future.running() else Unavailable
                with suppress(InvalidStateError):
                    future.set_exception(kind(self._closed()))
            self._settler.fail(Unavailable(self._closed()))
            self._committer.close(orderly=self.failure is None)
        finally:
            self.ended.set()


def _answer(future: Future[T], function: Callable[[], T]) -> None:
    try:
        future.set_result(function())
    except EngineLost as loss:
        future.set_exception(Unavailable(f"the engine is lost: {loss}"))
    except Exception as error:
        future.set_exception(error)
