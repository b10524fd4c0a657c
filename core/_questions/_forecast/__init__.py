"""Where a marker goes next: what is asked and answered, and when the forecast is fitted again."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from msgspec import Struct

from ..._clock import time_text
from ..._intake import is_table
from ..._intake._ids import clean_id
from ..._intake._rules import Rules
from ..._intake._times import parse_time
from ..._intake._units import like_clock
from ..._models import MODELS
from ..._models._hazards import tamed
from ..._models._interface import Model
from ..._network import Edge, Status
from ..._reports import Batch, ReportError, check_id, kind_error
from ..._settings import Settings
from .._lookup import (
    Lazy,
    Listing,
    Trace,
    check_top,
    checked_moment,
    known_trace,
    require_markers,
    with_candidates,
)
from .._parents import lineage, roots

if TYPE_CHECKING:
    from ._learning import Learner
    from ._mixture import Mixture

_DIGITS = 6  # The order of arrival shows in the last digits of a sum, and must not show in the answer.


class Prospect(Struct, frozen=True):
    """A node that may report a marker.

    `probability` is the chance that it is the very next to do so. `risk` is the network's chance that the
    reports so far lead to one from it, next or not, and is never less than `probability`. `source` is the
    likeliest to pass the marker on, or None where the reason to expect the node is no edge.
    """

    node: str
    probability: float
    risk: float
    source: str | None


class Forecast(Listing, frozen=True):
    """The likeliest `next` nodes after a marker's `reports`, and the chance that it `continues` at all.

    It speaks for the moment `at`, when the marker has been `idle` for so long. `marker` is None in the
    forecast of a trace that the engine has not taken.
    """

    _rows = "next"

    marker: str | None
    reports: int
    continues: float
    next: tuple[Prospect, ...]
    at: float
    idle: float


class TrainingData(NamedTuple):
    """What `fit` needs."""

    kept: Batch
    edges: list[Edge]
    max_lag: float | None


def evidence(model: Model, settings: Settings) -> Callable[[], TrainingData]:
    """Read the model now, and leave the rest to any thread.

    Edges below the threshold count too: too weak to state, they still say who is next.
    A fitted edge's probability and delay do not. They lack the shape of its delays, and forecast worse.
    """
    require_markers(settings)
    kept, edges = model.kept.snapshot(), model.all_edges()
    history = model.history().edges if MODELS[settings.model].fitted else ()
    return lambda: TrainingData(_without_ended(kept(), history, settings), edges, settings.max_lag)


def _without_ended(kept: Batch, history: Sequence[Edge], settings: Settings) -> Batch:
    """What came along an edge that has ended counts as a marker of its own, which began at its target.

    So the target is not expected after that source, and the edges before and after keep all their evidence.
    """
    ended = np.array([*(edge.until is not None for edge in history), False])
    if not ended.any():
        return kept
    traces = with_candidates(kept, settings)
    found, kept = lineage(traces, history), traces.batch()
    cuts = np.flatnonzero(ended[found.edge])
    marker = kept.marker.copy()
    marker[cuts] = len(kept.markers) + np.arange(len(cuts))
    names = [*kept.markers, *(f"{name}\0{node}" for name, node, _ in kept.rows(cuts))]
    return replace(kept, markers=names, marker=marker[roots(np.where(ended[found.edge], -1, found.parent))])


class GivenTrace(NamedTuple):
    """A trace that no engine has taken. Where it is not `timed`, its times count its reports from 1."""

    trace: Trace
    timed: bool


def checked_trace(reports: Any, rules: Rules | None = None) -> GivenTrace:
    """What an engine would keep of these (node, time), or `ReportError`. Without times, give bare nodes.

    With `rules`, names and times are read as those of a file's or a service's reports are.

    >>> checked_trace([("b", 5), (7, 2), ("b", 9)]).trace, checked_trace(["b", "a"]).trace
    ([('7', 2.0), ('b', 5.0)], [('b', 1.0), ('a', 2.0)])
    """
    if is_table(reports):
        raise ReportError("a trace is a list of (node, time); for a table, zip its two columns")
    if isinstance(reports, Mapping) or not _is_list(reports):
        raise ReportError("a trace is a list of (node, time)")
    earliest: dict[str, float] = {}
    timed, unit, order = None, rules and rules.time_unit, rules and rules.date_order
    for number, report in enumerate(reports, 1):
        try:
            node, time = _fields(report)
            timed = time is not None if timed is None else timed
            if timed != (time is not None):
                raise kind_error(timed)
            node, time = _name(node, rules), parse_time(time, unit, order) if timed else float(number)
        except ReportError as error:
            raise ReportError(f"report {number} of the trace: {error}") from None
        earliest[node] = min(time, earliest.get(node, time))
    if timed is None:
        raise ReportError("the trace is empty: it needs at least one report")
    return GivenTrace(sorted(earliest.items(), key=lambda report: report[::-1]), timed)


def _name(node: Any, rules: Rules | None) -> str:
    if rules is None:
        return check_id(node, "node")
    name = clean_id(node, "node")
    return clean_id(name.lower(), "node") if rules.ignore_case else name


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | set | frozenset)


def _fields(report: Any) -> tuple[Any, Any]:
    if isinstance(report, Mapping):
        return report.get("node"), report.get("time")
    if not _is_list(report):
        return report, None
    match tuple(report):
        case (node,):
            return node, None
        case (node, time):
            return node, time
    raise ReportError("a report is (node, time)")


class Forecaster:
    """Forecasts from one model, fitting again only when its reports or its own fit have changed.

    With `slack`, a fit serves until that share of the reports has changed, which makes the cost of
    fitting a constant for each report taken. The marker's own trace is always current.
    """

    def __init__(self, model: Model, settings: Settings, slack: float = 0.0) -> None:
        self.model, self.settings, self.slack = model, settings, slack
        self._learner: Learner | None = None
        self._fit: Lazy[Mixture] | None = None
        self._until: float | None = None
        self._seq = self._reports = self._fits = 0

    def prepare(
        self, subject: str | GivenTrace, top: int, at: Any, status: Status, seq: int, timed: bool | None
    ) -> Callable[[], Forecast]:
        """Read the model now, and leave the arithmetic to a function that any thread may call.

        The subject is a marker or a trace. The engine has taken `seq` reports, with times if `timed`.
        """
        require_markers(self.settings)
        check_top(top)
        clock = self.model.kept.clock()
        if isinstance(subject, str):
            marker, trace, now = subject, known_trace(self.model, self.settings, subject), clock or 0.0
        elif timed in (None, subject.timed):
            nodes, times = zip(*subject.trace, strict=True)
            times = like_clock(list(times), clock) if subject.timed else [seq + time for time in times]
            marker, trace, now = None, list(zip(nodes, times, strict=True)), times[-1]
        elif timed:
            raise ReportError("the trace has no times, but the kept reports do: give each node its time")
        else:
            raise ReportError(
                "the trace has times, but the kept reports do not: give only its nodes, in order"
            )
        now = now if at is None else checked_moment(at, clock)
        if now < trace[0][1]:
            raise ValueError(
                f"at {time_text(now)} it had no report yet; its first is at {time_text(trace[0][1])}"
            )
        trace = [report for report in trace if report[1] <= now]
        if clock is None:
            return lambda: Forecast(marker, len(trace), 0.0, (), now, now - trace[-1][1]).under(status)
        # The later reports of a kept marker would give its future away.
        fit = self._current_fit(seq, now if marker is not None and now < clock else None)
        return lambda: _forecast(fit(), marker, trace, now, top, status, MODELS[self.settings.model].fitted)

    def _current_fit(self, seq: int, until: float | None) -> "Lazy[Mixture]":
        from ._learning import Learner  # Its kernels take long to import.

        counts = self.model.counts()
        change = max(seq - self._seq, abs(counts.reports - self._reports))
        fits = counts.repairs * MODELS[self.settings.model].fitted  # A new fit needs no new report.
        if (
            self._fit is None
            or (fits, until) != (self._fits, self._until)
            or change > self.slack * self._reports
        ):
            self._learner = learner = self._learner or Learner(self.settings)
            read = evidence(self.model, self.settings)

            def fit() -> "Mixture":
                kept, edges, _ = read()
                return learner.mixture(
                    kept if until is None else kept.rows(np.asarray(kept.time) <= until), edges
                )

            self._fit = Lazy(fit)
            self._seq, self._reports, self._fits, self._until = seq, counts.reports, fits, until
        return self._fit


def _forecast(
    mixture: "Mixture", marker: str | None, trace: Trace, now: float, top: int, status: Status, fitted: bool
) -> Forecast:
    """The edges of a `fitted` model have each passed a test, so one is named even if counting would do."""
    names, number = mixture.hazards.nodes, mixture.hazards.number
    nodes = np.array([number.get(node, -1) for node, _ in trace], np.intp)
    times = tamed(np.array([*(time for _, time in trace), now]))
    continues, shares, by_edges, network = mixture.mix(nodes, times[:-1], times[-1] - times[-2])
    # Withheld edges may help the mixture, which is tried on held-out reports, but they speak for no node.
    hazard = network.hazard.sum() * shares if status.withheld else network.hazard
    sources = np.where((by_edges | fitted) & (not status.withheld), network.source, -1)
    prospects = []
    for node in np.argsort(-np.round(shares, 2 * _DIGITS), kind="stable")[:top].tolist():
        if not round(float(shares[node]), _DIGITS) > 0:  # However faint the marker, its likeliest nodes show.
            break
        probability = round(float(continues * shares[node]), _DIGITS)
        risk = max(round(float(-np.expm1(-hazard[node])), _DIGITS), probability)
        source = names[sources[node]] if sources[node] >= 0 else None
        prospects.append(Prospect(names[node], probability, risk, source))
    idle = now - trace[-1][1]
    return Forecast(marker, len(trace), round(continues, _DIGITS), tuple(prospects), now, idle).under(status)
