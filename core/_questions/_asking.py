"""The questions that an `Engine` answers."""

from collections.abc import Callable
from threading import RLock
from typing import Any, TypeVar, overload

from .._models import MODELS
from .._models._interface import Model
from .._network import Status
from .._reports import check_id
from .._settings import Settings
from ._causes import kept_causes
from ._edge import EdgeExplanation, explain_edge
from ._forecast import Forecast, Forecaster, checked_trace
from ._leaders import Leaders, NodeExplanation, explain_node, prepare_leaders
from ._marker import MarkerExplanation, explain_marker
from ._parents import prepare_parents
from ._running import Running, Watch

T = TypeVar("T")


class Questions:
    """The part of `Engine` that only reads."""

    _model: Model
    _settings: Settings
    _forecaster: Forecaster
    _watch: Watch | None = None
    _lock: RLock
    _seq: int
    _timed: bool | None

    def _whole(self, call: Callable[[Model], T]) -> T:
        raise NotImplementedError

    def _status(self) -> Status:
        """Ask for it before the model is read, since a fresh verdict may withhold the network."""
        raise NotImplementedError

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

        def answer(model: Model) -> EdgeExplanation | MarkerExplanation | NodeExplanation:
            status, settings = self._status(), self._settings
            match [name is not None for name in (source, target, marker, node)]:
                case [True, True, False, False]:
                    pair = check_id(source, "source"), check_id(target, "target")
                    return explain_edge(model, settings, status, *pair)
                case [False, False, True, False]:
                    return explain_marker(model, settings, check_id(marker, "marker")).under(status)
                case [False, False, False, True]:
                    return explain_node(model, settings, check_id(node, "node")).under(status)
            raise TypeError("explain takes a source and a target, or a marker, or a node")

        return self._whole(answer)

    def forecast(
        self, marker: str | int | None = None, top: int = 5, *, trace: Any = None, at: Any = None
    ) -> Forecast:
        """The `top` nodes most likely to report the marker next, as of the latest report of all, or `at`.

        In place of a marker, `trace` gives the (node, time) of one that the engine has not taken, and does
        not take now. It may hold unknown nodes, and without `at` it speaks for its own last report.
        The first call after a change fits the forecast again.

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
            status = self._status()
            finish = self._forecaster.prepare(subject, top, at, status, self._seq, self._timed)
        return finish()

    def running(self, within: Any = None, top: int = 10, *, at: Any = None) -> Running:
        """The `top` markers by the reports to expect `within` so long after the latest report, or `at`.

        `within` is a number, a `timedelta` or text such as "6h". Without it, the data picks a horizon.

        >>> from netcover.core import Engine
        >>> engine = Engine()
        >>> _ = engine.ingest_many((m, node, 9 * m + at) for m in range(50) for at, node in enumerate("ABC"))
        >>> _ = engine.ingest("fresh", "A", 450)
        >>> first = engine.running(within=5).markers[0]
        >>> first.marker, round(first.expected)
        ('fresh', 2)
        """
        with self._lock:
            status = self._status()
            if self._watch is None or self._watch.model is not self._model:
                self._watch = Watch(self._model, self._settings)
            finish = self._watch.prepare(within, top, at, status, self._seq, self._timed)
        return finish()

    def leaders(self, by: str = "explains") -> Leaders:
        """Every node, `by` the reports it "explains" or the markers it "started" and others carried."""
        finish = self._whole(lambda model: prepare_leaders(model, self._settings, self._status(), by=by))
        return Leaders.of(finish())

    def causes(self) -> Any:
        """The likeliest parent and the root of each kept report, as `ParentList`.

        With the model `events` it is a `CauseTable` of the kept events, by time, place and kind.
        """
        if MODELS[self._settings.model].repeats:
            with self._lock:
                return kept_causes(self._model, self._settings)
        return self._whole(lambda model: prepare_parents(model, self._settings, self._status()))()
