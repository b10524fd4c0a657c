"""The two ways in: `Engine` for reports that keep coming, and `reconstruct` for finished data."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import takewhile
from threading import RLock
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, overload

import numpy as np

from ._display import BriefTuple, as_html, progress
from ._intake import as_batch
from ._intake._rules import TableOptions
from ._interrupts import interruptible, shielded
from ._models import EVENT_MODELS, MODELS, spec_of
from ._models._interface import Model, Summary
from ._network import Network, Update, Verdict, difference
from ._questions._causes import CauseTable, kept_causes
from ._questions._edge import EdgeExplanation, explain_edge
from ._questions._forecast import Forecast, Forecaster, checked_trace
from ._questions._leaders import Leader, NodeExplanation, explain_node, prepare_leaders
from ._questions._marker import MarkerExplanation, explain_marker
from ._reports import Batch, ReportError, check_id, check_time, kind_error
from ._settings import Settings
from ._topology import check_topology, places_of
from ._trust import verdict

if TYPE_CHECKING:
    from ._models._events import EventFit

T = TypeVar("T")

_PICKLE_VERSION = 1
_PART = 20_000  # The reports of a batch that are taken between two chances to stop.


class Engine:
    """Keeps the network current as reports arrive. Calls from several threads take turns.

    `model` is `mdl` (the cover cut where the description length is least), `cover` (all of it) or
    `timed`. With `window`, a marker is forgotten once its latest report is that much older than the
    latest of all. A report's candidates are the last `lookback` nodes before it (0 for all), no more
    than `max_lag` earlier.

    The method is that of Fyson, De Bie and Cristianini, "Reconstruction of Causal Networks by Set Covering".

    >>> from netcover.core import Engine
    >>> engine = Engine(model="cover")
    >>> _ = engine.ingest("story-1", "wire", 17.0)
    >>> engine.ingest("story-1", "blog", 19.5).added
    (Edge(source='wire', target='blog', gain=1),)
    """

    def __init__(
        self,
        model: str = "mdl",
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
        *,
        topology: Any = None,
    ) -> None:
        spec = spec_of(model, live=True, topology=topology)
        self._settings = Settings(model, window, lookback, max_lag, topology)
        self._model: Model = spec.load(str(spec.live))(self._settings)
        self._local = True  # Otherwise workers keep a part of the model.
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
        if not self._local:
            return self.ingest_many([(marker, node, time)])
        with self._lock:
            seq = self._seq
            time = check_time(time) if timed else seq + 1.0
            if timed is not self._timed:
                self._fix_kind(timed)
            try:
                self._seq = seq + 1
                return self._model.ingest(marker, node, time, seq)
            except KeyboardInterrupt:  # Another thread would cost more than the report does.
                self._seq = seq + 1
                self._rebuild(lambda model: model.ingest(marker, node, time, seq))
                raise

    def ingest_many(self, reports: Any, **options: Unpack[TableOptions]) -> Update:
        """Take tuples, mappings or a table as if one by one, and return the net update.

        A table of pandas, Polars or Arrow is read as a file is, and options such as `node="user"` name its
        columns. If any report is bad, none is taken.
        After Ctrl-C the engine has taken the reports up to some point, which `seq` tells.
        """
        batch = as_batch(reports, options, MODELS[self._settings.model].repeats, self._timed, self._told)
        if not interruptible():
            return self._take(batch)
        if len(batch) <= _PART or not self._local:
            return shielded(lambda stop: self._take(batch))
        with progress(f"Taking {len(batch):,} reports", len(batch)) as advance:
            return shielded(lambda stop: self._take_in_parts(batch, stop, advance))

    def forget(self, marker: str | int) -> Update:
        """Drop every report of the marker. An unknown marker changes nothing."""
        marker = check_id(marker, "marker")
        return self._whole(lambda model: model.forget(marker, self._seq))

    def network(self) -> Network:
        """The current network. It costs a step for each edge in it, and a sort of those touched lately."""
        return self._whole(lambda model: model.network())

    def reports(self) -> Iterator[tuple[str, str, float]]:
        """The (marker, node, time) kept at the moment of the call, trace after trace."""
        with self._lock:
            return iter(self._model.kept.batch())  # pyright: ignore[reportReturnType]

    @overload
    def explain(self, source: str | int, target: str | int) -> EdgeExplanation: ...
    @overload
    def explain(self, *, marker: str | int) -> MarkerExplanation: ...
    @overload
    def explain(self, *, node: str | int) -> NodeExplanation: ...

    def explain(
        self, source: Any = None, target: Any = None, *, marker: Any = None, node: Any = None
    ) -> EdgeExplanation | MarkerExplanation | NodeExplanation:
        """Why an edge is there or is not, who passed a marker to whom, or what part a node plays.

        A name that is not kept raises `UnknownNameError`, which suggests near ones.

        >>> from netcover.core import Engine
        >>> engine = Engine(model="cover")
        >>> _ = engine.ingest_many([("story", "wire", 1), ("story", "blog", 3)])
        >>> engine.explain("wire", "blog").summary
        'In the network: it explains 1 report, and the threshold is 1.'
        >>> engine.explain(marker="story").origin
        'wire'
        """
        with self._lock:
            return self._explain(source, target, marker, node)

    def _explain(
        self, source: Any, target: Any, marker: Any, node: Any
    ) -> EdgeExplanation | MarkerExplanation | NodeExplanation:
        model, settings = self._model, self._settings
        match [name is not None for name in (source, target, marker, node)]:
            case [True, True, False, False]:
                return explain_edge(model, settings, check_id(source, "source"), check_id(target, "target"))
            case [False, False, True, False]:
                return explain_marker(model, settings, check_id(marker, "marker"))
            case [False, False, False, True]:
                return explain_node(model, settings, check_id(node, "node"))
        raise TypeError("explain takes a source and a target, or a marker, or a node")

    def forecast(self, marker: str | int | None = None, top: int = 5, *, trace: Any = None) -> Forecast:
        """The `top` nodes most likely to report the marker next, as of its latest report.

        In place of a marker, `trace` gives the (node, time) of one that the engine has not taken, and does
        not take now. It may hold unknown nodes. The first call after a change fits the forecast again.

        >>> from netcover.core import Engine
        >>> engine = Engine()
        >>> _ = engine.ingest_many((m, node, 9 * m + at) for m in range(20) for at, node in enumerate("ABC"))
        >>> engine.forecast(trace=[("A", 200), ("B", 201)]).next[0].node
        'C'
        """
        if (marker is None) == (trace is None):
            raise TypeError("forecast takes a marker or a trace")
        subject = check_id(marker, "marker") if trace is None else checked_trace(trace)
        with self._lock:
            finish = self._forecaster.prepare(subject, top, self._seq, self._timed)
        return finish()

    def leaders(self) -> tuple[Leader, ...]:
        """Every node with the markers it originated and the reports it explains, most explained first."""
        return BriefTuple(self._whole(lambda model: prepare_leaders(model, self._settings))())

    def causes(self) -> CauseTable:
        """With the model `events`: the cause and root of each kept event, by time, place and kind."""
        with self._lock:
            return kept_causes(self._model, self._settings)

    def verdict(self) -> Verdict:
        """Whether the network is better than chance. Other calls wait only while the reports are copied."""
        kept, settings = self._whole(lambda model: model.kept.batch()), self._settings
        return verdict(kept, settings.model, None, settings.lookback, settings.max_lag)

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={value!r}" for name, value in self._facts().items())
        return f"Engine({facts})"

    def _repr_html_(self) -> str:
        return as_html("Engine", self._whole(lambda model: self._facts() | {"edges": model.network().edges}))

    def _facts(self) -> dict[str, Any]:
        with self._lock:
            counts = self._model.counts()._asdict()
            sizes = {name: int(counts[name]) for name in ("reports", "markers", "nodes", "edges")}
            return {"model": self._settings.model, "seq": self._seq, **sizes}

    def _take(self, batch: Batch) -> Update:
        with self._lock:
            return self._model.ingest_batch(*self._admit(batch))

    def _take_in_parts(self, batch: Batch, stop: list[bool], advance: Callable[[int], None]) -> Update:
        with self._lock:
            before = self._model.network()
            for start in takewhile(lambda _: not stop, range(0, len(batch), _PART)):
                advance(start)
                self._take(batch.rows(slice(start, start + _PART)))
            return difference(before, self._model.network(), self._seq)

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
            finish(fresh._model)
            self._model, self._forecaster = fresh._model, fresh._forecaster

        shielded(rebuild)

    def _admit(self, reports: Any) -> tuple[Batch, int]:
        batch, seq = as_batch(reports), self._seq
        if len(batch):
            self._fix_kind(batch.time is not None)
        self._seq += len(batch)
        return batch.stamped(seq), seq

    def _fix_kind(self, timed: bool) -> None:
        if self._timed is not None and timed != self._timed:
            raise kind_error(self._timed)
        require_times(self._settings, timed)
        self._timed = timed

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


def reconstruct(
    reports: Any,
    model: str = "mdl",
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
    *,
    topology: Any = None,
    **options: Unpack[TableOptions],
) -> Network:
    """The network that an `Engine` with these settings gives for the reports in (time, marker, node) order.

    `reports` and `options` are those of `ingest_many`. The baselines `naive1` and `naive2` are further
    models here.

    >>> from netcover.core import reconstruct
    >>> traces = {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}
    >>> network = reconstruct((marker, node) for marker, trace in traces.items() for node in trace)
    >>> network.edges, network.threshold, round(network.bits, 3)
    ((Edge(source='A', target='C', gain=3),), 3, 18.265)
    """
    spec_of(model, topology=topology)
    settings = Settings(model, window, lookback, max_lag, topology)
    batch = checked_input(reports, settings, options)
    with progress("Finding the network"):
        return infer(batch, settings).network


def find_causes(
    events: Any,
    window: float | None = None,
    max_lag: float | None = None,
    *,
    topology: Any = None,
    **options: Unpack[TableOptions],
) -> CauseTable:
    """The cause and the root of every row of a log of (place, kind, time), by the model `events`.

    `topology` has the links between places; without it they are learned. With `window`, the model learns
    from the latest events only, and still explains them all.

    >>> from netcover.core import find_causes
    >>> from random import Random
    >>> times = sorted(Random(1).sample(range(1_000_000), 60))
    >>> log = [("sw-1", kind, time + lag) for time in times for kind, lag in [("power", 0), ("fan", 5)]]
    >>> causes = find_causes(log)
    >>> [(one.kind, one.cause, one.root) for one in causes[2:4]], len(causes.storms())
    ([('power', None, 2), ('fan', 2, 2)], 60)
    """
    settings = Settings(EVENT_MODELS[0], window, max_lag=max_lag, topology=topology)
    batch = as_batch(events, options, is_log=True)
    check_topology(settings.topology or (), places_of(batch))
    with progress("Finding the causes"):
        return CauseTable(fit_causes(batch, settings), batch)


# The functions below give the rest of the package what users do not need.


def checked_input(reports: Any, settings: Settings, options: TableOptions) -> Batch:
    """Finished data as the model reads it. Its places must meet those of any topology."""
    batch = as_batch(reports, options, MODELS[settings.model].repeats)
    if settings.topology:
        check_topology(settings.topology, places_of(batch))
    return batch


def require_times(settings: Settings, timed: bool) -> None:
    """Refuse reports without times where the model needs them."""
    if MODELS[settings.model].needs_times and not timed:
        others = " or ".join(name for name, spec in MODELS.items() if spec.live and not spec.needs_times)
        raise ReportError(
            f"the {settings.model} model needs times; for reports without them use the model {others}"
        )


def fit_causes(log: Batch, settings: Settings) -> "EventFit":
    if len(log):
        require_times(settings, log.time is not None)
    return MODELS[settings.model].load("fit_events")(log.stamped(0), settings)


def restore(
    settings: Settings, seq: int, timed: bool | None, kept: Batch, model: Model | None = None
) -> Engine:
    """An engine that has taken `seq` reports and keeps these, whatever its window would say of them.

    `kept` has times; for reports that came without, they are the `seq` that each was given.
    An empty `model` takes the place of the usual one.
    """
    engine = Engine(**asdict(settings))
    if timed is not None:
        engine._fix_kind(timed)
    if model is not None:
        engine._local = False
        engine._model, engine._forecaster = model, Forecaster(model, settings)
    engine._seq = seq
    engine._model.load(kept)
    return engine


def ingest_each(engine: Engine, reports: Any, every: bool) -> Iterator[Update]:
    """Take reports in bulk, yielding the updates of `Model.ingest_each`. The caller must exhaust it."""
    return engine._model.ingest_each(*engine._admit(reports), every)


def model_of(engine: Engine) -> Model:
    """The engine's model, to read from."""
    return engine._model


def settings_of(engine: Engine) -> Settings:
    return engine._settings


def takes_times(engine: Engine) -> bool | None:
    """Whether the engine's reports have times; None before the first."""
    return engine._timed


def summarise(engine: Engine) -> Summary:
    counts = engine._model.counts()
    return Summary(
        engine._settings.model, engine.seq, counts.reports, counts.markers, counts.nodes, engine.network()
    )


def infer(reports: Any, settings: Settings, judged: bool = False, **options: Any) -> Summary:
    """`reconstruct`, with the sizes of what was kept. If `judged`, a model of traces gets its verdict.

    The `options` go to the model's solver.
    """
    from ._traces import arrange
    from ._trust._verdict import judge

    spec, batch = spec_of(settings.model), as_batch(reports)
    if len(batch):
        require_times(settings, batch.time is not None)
    if spec.repeats:
        return spec.load(spec.solver)(batch, settings, **options)
    traces = arrange(batch, settings)
    network = spec.load(spec.solver)(traces, settings, **options)
    sizes = len(batch), len(traces.node), len(traces.markers), len(traces.nodes)
    return Summary(settings.model, *sizes, network, judge(traces, settings) if judged else None)
