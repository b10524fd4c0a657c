"""Which nodes an incident puts at risk, from a forecast that is fitted off the engine's thread."""

from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from ...core import Engine
from ...core._engine import model_of, settings_of
from ...core._models._hazards import Hazards, fit
from ...core._questions._forecast import TrainingData, evidence
from ...core._questions._forecast._race import race
from ...core._questions._lookup import Trace
from .._aside import aside, fulfil

_SLACK = 0.05  # A fit serves until this share of the reports is new, so fitting costs a constant a report.
_NAMED, _DIGITS = 5, 6

Fitter = Callable[[Callable[[], TrainingData]], Future[Hazards]]


def fit_now(known: Callable[[], TrainingData]) -> Future[Hazards]:
    return fulfil(Future(), lambda: fit(*known()))


def fit_aside(known: Callable[[], TrainingData]) -> Future[Hazards]:
    return aside(lambda: fit(*known()))


class RiskForecast:
    def __init__(self, fitter: Fitter = fit_aside) -> None:
        self._fitter = fitter
        self._hazards: Hazards | None = None
        self._fitting: Future[Hazards] | None = None
        self._due = self._usable_until = self._fitting_until = -1.0

    def ready(self, engine: Engine) -> bool:
        """Keep the fit fresh. False while there is none, or one that has missed half of the reports."""
        if self._fitting is None and engine.seq > self._due:
            reports = model_of(engine).counts().reports
            self._due, self._fitting_until = engine.seq + _SLACK * reports, engine.seq + reports
            view, settings = model_of(engine).view(), settings_of(engine)
            self._fitting = self._fitter(lambda: evidence(view, settings)())
        if self._fitting is not None and self._fitting.done():
            fitted, self._fitting = self._fitting, None
            self._hazards = fitted.result()
            # A new fit is used at least once, even if the reports come faster than fits can follow.
            self._usable_until = max(self._fitting_until, engine.seq)
        return self._hazards is not None and engine.seq <= self._usable_until

    def at_risk(self, trace: Trace, least: float) -> dict[str, float]:
        """The few nodes with the highest risk of `least` or more, highest first. Needs `ready`."""
        assert self._hazards is not None
        nodes = np.array([self._hazards.number.get(node, -1) for node, _ in trace])
        hazard = race(self._hazards, nodes, np.array([time for _, time in trace])).hazard
        risk = np.round(-np.expm1(-hazard), _DIGITS)
        chosen = np.flatnonzero((risk >= least) & (risk > 0))
        chosen = chosen[np.argsort(-risk[chosen], kind="stable")[:_NAMED]]
        return {self._hazards.nodes[node]: float(risk[node]) for node in chosen.tolist()}
