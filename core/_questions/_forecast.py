"""Where a marker goes next: a race between the hazards on the nodes that have not reported it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from .._models import MODELS
from .._models._interface import Model
from .._network import Edge
from .._reports import Batch
from .._settings import Settings
from ._hazards import Floats, Hazards, edges_from, fit, locate, tamed
from ._lookup import Trace, known_trace

_DIGITS = 6  # The order of arrival shows in the last digits of a sum, and must not show in the answer.


class Prospect(Struct, frozen=True):
    """A node that may report a marker.

    `probability` is the chance that it is the very next to do so. `risk` is the chance that the reports
    so far lead to one from it, next or not. `source` is the likeliest to pass the marker on, or None
    where the node is expected only because it often reports without a known source.
    """

    node: str
    probability: float
    risk: float
    source: str | None


class Forecast(Struct, frozen=True):
    """The likeliest `next` nodes after a marker's `reports`, and the chance that it `continues` at all."""

    marker: str
    reports: int
    continues: float
    next: tuple[Prospect, ...]


class TrainingData(NamedTuple):
    """A copy of what `fit` needs, so that another thread can fit while the engine moves on."""

    kept: Batch
    edges: list[Edge]
    max_lag: float | None


def evidence(model: Model, settings: Settings) -> TrainingData:
    """Edges below the threshold count too: too weak to state, they still say who is next."""
    if MODELS[settings.model].repeats:
        raise ValueError(
            f"the model {settings.model} has no markers to forecast; "
            "for what a storm puts at risk, use netcover causes --tree ROW"
        )
    return TrainingData(model.kept.batch(), model.all_edges(), settings.max_lag)


class _Fit:
    """Hazards that are fitted when first wanted, by whichever thread wants them."""

    def __init__(self, given: TrainingData) -> None:
        self._held: TrainingData | Hazards = given

    def hazards(self) -> Hazards:
        if isinstance(held := self._held, TrainingData):
            held = self._held = fit(*held)
        return held


class Forecaster:
    """Forecasts from one model, fitting again only when its reports have changed.

    With `slack`, a fit serves until that share of the reports has changed, which makes the cost of
    fitting a constant for each report taken. The marker's own trace is always current.
    """

    def __init__(self, model: Model, settings: Settings, slack: float = 0.0) -> None:
        self.model, self._settings, self.slack = model, settings, slack
        self._fit: _Fit | None = None
        self._seq = self._reports = 0

    def forecast(self, marker: str, seq: int, top: int = 5, now: float | None = None) -> Forecast:
        """`seq` is the engine's. With `now`, the silence since the marker's latest report counts too."""
        return self.prepare(marker, seq, top, now)()

    def prepare(self, marker: str, seq: int, top: int, now: float | None = None) -> Callable[[], Forecast]:
        """Read the model now, and leave the arithmetic to a function that any thread may call."""
        trace = known_trace(self.model, self._settings, marker)
        reports = self.model.counts().reports
        change = max(seq - self._seq, abs(reports - self._reports))
        if self._fit is None or change > self.slack * self._reports:
            self._fit = _Fit(evidence(self.model, self._settings))
            self._seq, self._reports = seq, reports
        fitted = self._fit
        return lambda: forecast_trace(fitted.hazards(), marker, trace, top, now)


def forecast_trace(
    hazards: Hazards, marker: str, trace: Trace, top: int, now: float | None = None
) -> Forecast:
    """Costs a step for each node, and one for each edge that leaves the trace."""
    if top < 1:
        raise ValueError(f"top must be at least 1, not {top}")
    times = tamed(np.array([time for _, time in trace]))
    ages = (times[-1] if now is None else max(tamed(np.array(now)), times[-1])) - times
    numbers = np.array([hazards.number.get(node, -1) for node, _ in trace], np.intp)
    silence, carriers, ages = ages[-1:], numbers[numbers >= 0], ages[numbers >= 0]
    edge, carrier = edges_from(hazards.starts, carriers)
    target = hazards.target[edge]

    by_edge = _ahead(hazards.bins, hazards.along[edge], ages[carrier])
    by_chance = _ahead(hazards.bins, hazards.after_any[None], silence)[0]
    by_node = np.outer(hazards.background, by_chance)
    np.add.at(by_node, target, by_edge)
    by_node[carriers] = 0

    step = by_node.sum(0)
    first_in_step = np.exp(step - np.cumsum(step)) * -np.expm1(-step)
    share = np.divide(first_in_step, step, out=np.zeros_like(step), where=step > 0)
    probability = np.round(by_node @ share, _DIGITS)
    prospects = []
    for node in np.argsort(-probability, kind="stable")[:top].tolist():
        if probability[node] > 0:
            offers = np.flatnonzero(target == node)
            strength = by_edge[offers].sum(1)
            source = None
            if strength.sum() > hazards.background[node] * by_chance.sum():
                source = hazards.nodes[carriers[carrier[offers[strength.argmax()]]]]
            risk = round(float(-np.expm1(-by_node[node].sum())), _DIGITS)
            prospects.append(Prospect(hazards.nodes[node], float(probability[node]), risk, source))
    return Forecast(marker, len(trace), round(float(first_in_step.sum()), _DIGITS), tuple(prospects))


def _ahead(bins: Floats, hazard: Floats, ages: Floats) -> Floats:
    """[row, bin]: the hazard in each bin of the time from now, for hazards that began `ages` ago."""
    at, share = locate(bins, ages[:, None] + bins)
    spent = np.take_along_axis(np.cumsum(hazard, 1), at, 1) - (1 - share) * np.take_along_axis(hazard, at, 1)
    return np.maximum(np.diff(spent), 0)
