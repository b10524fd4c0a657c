"""The timed model of a stream."""

from typing import NamedTuple

from ..._network import Network
from ..._settings import Settings
from ..._traces import LiveTraces, Traces
from .._fitted import FittedModel
from .._workers import Connect
from ._history import solve


class TimedFit(NamedTuple):
    network: Network


class TimedModel(FittedModel[LiveTraces, TimedFit]):
    def __init__(self, settings: Settings, connect: Connect | None = None) -> None:
        unfitted = TimedFit(Network((), 0.0, None))
        super().__init__(LiveTraces(settings, tell_emptied=True), unfitted, bool(settings.window), connect)

    def fit_of(self, reports: Traces, settings: Settings) -> TimedFit:
        return TimedFit(solve(reports, settings, self._connect))
