"""`Engine`, for reports that keep coming."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import asdict
from dataclasses import replace as changed
from functools import partial
from itertools import takewhile
from threading import RLock
from typing import Any, TypeVar, Unpack

import numpy as np
from msgspec import structs
from msgspec.structs import replace

from ._display import as_html, progress
from ._driver import Driver
from ._intake import EngineTimes, as_batch
from ._intake._rules import TableOptions
from ._interrupts import interruptible, shielded
from ._known import Known
from ._models import AUTO, MODELS, require_times, settings_for, spec_of
from ._models._interface import Model, Summary
from ._network import Network, Status, Update, Verdict, difference
from ._questions._asking import Questions
from ._questions._changes import ChangeList, changes_of
from ._questions._forecast import Forecaster
from ._reports import Batch, check_id, check_time, kind_error
from ._settings import Settings
from ._trust import judge_reports

T = TypeVar("T")

_PICKLE_VERSION = 2  # The settings of version 1 lack `known` and `auto`, whose defaults hold for it.
_PART = 20_000  # The reports of a batch that are taken between two chances to stop.


class Engine(Questions):
    """Keeps the network current as reports arrive. Calls from several threads take turns.

    `model` is `mdl` (the cover cut where the description length is least), `cover` (all of it), or one of
    the fitted models `timed` and `events`. `auto` is `mdl` for as long as that network pays for itself.
    With `window`, a marker is forgotten once its latest report is that much older than the latest of all.
    A report's candidates are the last `lookback` nodes before it (0 for all), no more than `max_lag` earlier.
    `topology` links the places of `events`, and `known` has rows of (source, target, "yes" or "no").

    The method is that of Fyson, De Bie and Cristianini, "Reconstruction of Causal Networks by Set Covering".

    >>> from netcover.core import Engine
    >>> engine = Engine(model="cover")
    >>> _ = engine.ingest("story-1", "wire", 17.0)
    >>> engine.ingest("story-1", "blog", 19.5).added
    (Edge(source='wire', target='blog', gain=1),)
    """

    def __init__(
        self,
        model: str = AUTO,
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
        *,
        topology: Any = None,
        known: Any = None,
    ) -> None:
        self._begin(settings_for(model, window, lookback, max_lag, topology, known))

    def _begin(self, settings: Settings, remote: Model | None = None) -> None:
        spec = spec_of(settings.model, live=True)
        self._settings = settings
        self._model: Model = remote or spec.load(str(spec.live))(settings)
        self._driver = Driver(self._model, settings)
        self._local = remote is None or spec.fitted  # Otherwise workers keep a part of the model.
        self._seq = 0
        self._lock = RLock()  # Kernels release the GIL and move their tables, so not even reads may overlap.
        self._timed: bool | None = None
        self._told: set[str] = set()  # The notes on tables that its user has had.
        self._forecaster = Forecaster(self._model, self._settings)

    @property
    def seq(self) -> int:
        """The number of valid reports taken so far, repeats included."""
        return self._seq

    def ingest(self, marker: str | int, node: str | int, time: Any = None) -> Update:
        """Take one report. `time` is a number or a date; without it, the order of arrival is the time."""
        marker, node, timed = check_id(marker, "marker"), check_id(node, "node"), time is not None
        with self._lock:
            seq = self._seq
            time = check_time(time) if timed else seq + 1.0
            if timed is not self._timed:
                self._fix_kind(timed)
            if self._local and seq + 1 < self._driver.due:
                try:
                    self._seq = seq + 1
                    return self._model.ingest(marker, node, time, seq)
                except KeyboardInterrupt:  # Another thread would cost more than the report does.
                    self._seq = seq + 1
                    self._rebuild(lambda model: model.ingest(marker, node, time, seq))
                    raise
        # It may have to wait, for workers or for a fit, and Ctrl-C must then end only the wait.
        return self.ingest_many([(marker, node, time if timed else None)])

    def ingest_many(self, reports: Any, **options: Unpack[TableOptions]) -> Update:
        """Take tuples, mappings or a table as if one by one, and return the net update.

        A table of pandas, Polars or Arrow is read as a file is, and options such as `node="user"` name its
        columns. If any report is bad, none is taken. A call that at least doubles the kept reports settles.
        After Ctrl-C the engine has taken the reports up to some point, which `seq` tells.
        """
        settings = self._settings
        with self._lock:
            clock = self._model.kept.clock() if self._timed and not isinstance(reports, Batch) else None
        so_far = EngineTimes(clock, bool(settings.window or settings.max_lag))
        batch = as_batch(reports, options, MODELS[settings.model].repeats, self._timed, self._told, so_far)
        if len(batch) <= _PART or not (self._local and interruptible()):
            return self._guarded(lambda stop: self._take(batch, stop))
        with progress(f"Taking {len(batch):,} reports", len(batch)) as advance:
            return self._guarded(lambda stop: self._take(batch, stop, advance))

    def forget(self, marker: str | int) -> Update:
        """Drop every report of the marker. An unknown marker changes nothing."""
        marker = check_id(marker, "marker")

        def forget(model: Model) -> Update:
            self._driver.edited(count := len(model.kept.trace(marker)))
            return self._driver.take(partial(model.forget, marker, self._seq), self._seq, count)

        return self._whole(forget)

    def settle(self) -> Update:
        """Bring the network and its verdict up to date, so that both are those of `reconstruct`.

        A fitted network otherwise trails the reports, by `network().pending` of them.
        """
        return self._guarded(lambda stop: self._driver.settle(self._seq, stop))

    def network(self) -> Network:
        """The current network. It costs a step for each edge in it, and a sort of those touched lately."""

        def described(model: Model) -> Network:
            status = self._driver.status(self._seq)
            return replace(
                model.network(), model=status.model, verdict=status.verdict, pending=status.pending
            )

        return self._whole(described)

    def changes(self) -> ChangeList:
        """With a fitted model: when edges began and ended, each with its rate before and after."""
        return changes_of(self.network())

    def reports(self) -> Iterator[tuple[str, str, float]]:
        """The (marker, node, time) kept at the moment of the call, trace after trace."""
        with self._lock:
            return iter(self._model.kept.batch())  # pyright: ignore[reportReturnType]

    def verdict(self) -> Verdict:
        """Whether the network is better than chance. Other calls wait only while the reports are copied."""
        kept = self._whole(lambda model: model.kept.snapshot())
        return judge_reports(kept(), changed(self._settings, window=None))

    def _status(self) -> Status:
        with self._lock:
            self._driver.judge_if_stale(self._seq)
            return self._driver.status(self._seq)

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={value!r}" for name, value in self._facts().items())
        return f"Engine({facts})"

    def _repr_html_(self) -> str:
        with self._lock:
            status = structs.asdict(self._status())
            return as_html("Engine", self._facts() | status | {"edges": self.network().edges})

    def _facts(self) -> dict[str, Any]:
        with self._lock:
            counts = self._model.counts()._asdict()
            sizes = {name: int(counts[name]) for name in ("reports", "markers", "nodes", "edges")}
            return {"model": self._settings.model, "seq": self._seq, **sizes}

    def _take(
        self, batch: Batch, stop: Sequence[object] = (), advance: Callable[[int], None] | None = None
    ) -> Update:
        """With `advance` the batch is taken in parts, between which `stop` is heeded."""
        model = self._model

        def take() -> Update:
            if advance is None:
                return model.ingest_batch(*self._admit(batch))
            before = model.network()
            for start in takewhile(lambda _: not stop, range(0, len(batch), _PART)):
                advance(start)
                model.ingest_batch(*self._admit(batch.rows(slice(start, start + _PART))))
            return difference(before, model.network(), self._seq)

        return self._driver.take(take, self._seq + len(batch), len(batch), stop)

    def _guarded(self, work: Callable[[Sequence[object]], T]) -> T:
        def locked(stop: Sequence[object]) -> T:
            with self._lock:
                return work(stop)

        return shielded(locked) if interruptible() else locked(())

    def _whole(self, call: Callable[[Model], T]) -> T:
        """Make a short call that changes the model's tables, and that does no harm if it is made twice."""
        if not self._local and interruptible():
            return shielded(lambda stop: self._whole(call))
        with self._lock:
            try:
                return call(self._model)
            except KeyboardInterrupt:
                self._rebuild(call)
                raise

    def _rebuild(self, finish: Callable[[Model], object]) -> None:
        """Replace a model that an interrupt may have torn. Its kept reports are whole at every moment."""

        def rebuild(stop: list[bool]) -> None:
            fresh = restore(self._settings, self._seq, self._timed, self._model.kept.batch())
            self._model, self._forecaster, self._driver = fresh._model, fresh._forecaster, fresh._driver
            finish(self._model)
            self._driver.edited(1)

        shielded(rebuild)

    def _admit(self, reports: Any) -> tuple[Batch, int]:
        batch, seq = as_batch(reports), self._seq
        if len(batch):
            self._fix_kind(batch.time is not None)
        self._seq += len(batch)
        return batch.stamped(seq), seq

    def _fix_kind(self, timed: bool) -> None:
        if timed == self._timed:
            return
        if self._timed is not None:
            raise kind_error(self._timed)
        require_times(self._settings, timed)
        self._timed = timed
        if timed and self._settings.auto and not self._driver.fitted:
            self._model.unpaid += " These reports have times, so try --model timed."  # pyright: ignore

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            kept, seq, timed = self._model.kept.batch().stamped(0), self._seq, self._timed
        return {
            "version": _PICKLE_VERSION,
            "settings": asdict(self._settings),
            "seq": seq,
            "timed": timed,
            "markers": list(kept.markers),
            "nodes": list(kept.nodes),
            "marker": kept.marker.astype("<i4").tobytes(),
            "node": kept.node.astype("<i4").tobytes(),
            "time": np.asarray(kept.time, "<f8").tobytes(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise ValueError(f"this engine was pickled by a newer netcover (version {state['version']})")
        kept = Batch(
            state["markers"],
            state["nodes"],
            np.frombuffer(state["marker"], "<i4").astype(np.int32),
            np.frombuffer(state["node"], "<i4").astype(np.int32),
            np.frombuffer(state["time"], "<f8").astype(np.float64),
        )
        vars(self).update(vars(restore(Settings(**state["settings"]), state["seq"], state["timed"], kept)))


# The functions below give the rest of the package what users do not need.


class EngineView(Engine):
    """A paced engine as it was at one moment. Any threads may ask it at once, while the engine goes on.

    To make one costs no more than a copy of memory. All the work of an answer is left to whoever asks.
    """

    def __init__(self, engine: Engine) -> None:
        vars(self).update(vars(engine), _lock=nullcontext(), _watch=None)
        self._driver = copy(engine._driver)
        self._model = self._driver.model = engine._model.view()
        self._forecaster = Forecaster(self._model, self._settings)

    def _whole(self, call: Callable[[Model], T]) -> T:
        return call(self._model)


def new_engine(settings: Settings, remote: Model | None = None) -> Engine:
    """An empty `remote` model takes the place of the usual one."""
    engine = Engine.__new__(Engine)
    engine._begin(settings, remote)
    return engine


def restore(
    settings: Settings, seq: int, timed: bool | None, kept: Batch, remote: Model | None = None
) -> Engine:
    """A settled engine that has taken `seq` reports and keeps these, whatever its window would say of them.

    `kept` has times; for reports that came without, they are the `seq` that each was given.
    """
    engine = new_engine(settings, remote)
    if timed is not None:
        engine._fix_kind(timed)
    engine._seq = seq
    engine._model.load(kept)
    engine._driver.catch_up(seq)
    return engine


def ingest_each(engine: Engine, reports: Any, every: bool) -> Iterator[Update]:
    """Take reports in bulk, yielding the updates of `Model.ingest_each`. The caller must exhaust it."""
    (batch, seq), model, driver = engine._admit(reports), engine._model, engine._driver
    while (quiet := max(driver.due - seq - 1, 0)) < len(batch):
        if quiet:
            yield from model.ingest_each(batch.rows(slice(quiet)), seq, every)
        report = partial(model.ingest_batch, batch.rows(slice(quiet, quiet + 1)), seq + quiet)
        update = driver.take(report, seq + quiet + 1, 1)
        if every or update.added or update.removed:
            yield update if every else replace(update, changed=())
        batch, seq = batch.rows(slice(quiet + 1, None)), seq + quiet + 1
    if len(batch):
        yield from model.ingest_each(batch, seq, every)


def standstill(engine: Engine) -> Update:
    """The update in which nothing changes."""
    return engine._driver.standstill(engine._seq)


def set_known(engine: Engine, known: Known) -> None:
    """The next fit heeds these edges, in place of the ones so far."""
    engine._settings = engine._driver.settings = changed(engine._settings, known=known)
    engine._driver.edited(1)


def driver_of(engine: Engine) -> Driver:
    return engine._driver


def model_of(engine: Engine) -> Model:
    """The engine's model, to read from."""
    return engine._model


def settings_of(engine: Engine) -> Settings:
    return engine._settings


def status_of(engine: Engine) -> Status:
    return engine._status()


def takes_times(engine: Engine) -> bool | None:
    """Whether the engine's reports have times; None before the first."""
    return engine._timed


def summarise(engine: Engine) -> Summary:
    counts = engine._model.counts()
    return Summary(
        engine._settings.model, engine.seq, counts.reports, counts.markers, counts.nodes, engine.network()
    )
