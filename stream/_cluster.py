"""Engines that share their work among workers. A connector says how the workers are reached."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from ..core import Engine, Network
from ..core._engine import model_of, restore, summarise
from ..core._finished import checked_input, infer
from ..core._intake import as_batch
from ..core._intake._rules import TableOptions
from ..core._models import MODELS, spec_of
from ..core._models._interface import Summary
from ..core._models._workers import Link
from ..core._reports import Batch
from ..core._settings import Settings
from ._contracts import EngineLost


class WorkerLost(EngineLost, ConnectionError):
    """A worker has gone, or none can be had."""


class Cluster:
    """Workers that each find the edges into a share of the nodes."""

    def engine(
        self,
        model: str = "mdl",
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
        *,
        topology: Any = None,
    ) -> Engine:
        """An `Engine` whose work is done on the workers. Give it reports in batches.

        When a worker dies, its work is done again from the kept reports. If no worker can be had, the call
        raises `ConnectionError`; its reports are kept all the same, and later updates include them.
        """
        spec_of(model, topology=topology)
        return _restore(self, Settings(model, window, lookback, max_lag, topology), 0, None, as_batch(()))

    def reconstruct(
        self,
        reports: Any,
        model: str = "mdl",
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
        *,
        topology: Any = None,
        **options: Unpack[TableOptions],
    ) -> Network:
        """What `netcover.core.reconstruct` gives."""
        spec_of(model, topology=topology)
        settings = Settings(model, window, lookback, max_lag, topology)
        return infer_on(self, checked_input(reports, settings, options), settings).network

    def _connect(self, kind: type) -> Sequence[Link]:
        """Meets `Connect`. An object is freed when its link is closed or dropped."""
        raise NotImplementedError


def check_model(settings: Settings) -> None:
    if not spec_of(settings.model).workers:
        *others, last = (name for name, spec in MODELS.items() if spec.workers)
        able = f"{', '.join(others)} and {last}"
        raise ValueError(f"only the models {able} run on workers; run {settings.model} without them")


def infer_on(cluster: Cluster, batch: Batch, settings: Settings, judged: bool = False) -> Summary:
    """What `infer` gives. The verdict is reached in this process."""
    from ..core._traces import arrange
    from ..core._trust._verdict import judge

    check_model(settings)
    if MODELS[settings.model].sweeps:
        return infer(batch, settings, judged, connect=cluster._connect)
    traces = arrange(batch, settings)
    engine = _restore(cluster, replace(settings, window=None), len(batch), True, traces.batch())
    try:
        return summarise(engine)._replace(verdict=judge(traces, settings) if judged else None)
    finally:
        model_of(engine).close()  # pyright: ignore[reportAttributeAccessIssue]


def restore_on(cluster: Cluster, settings: Settings, seq: int, timed: bool | None, kept: Batch) -> Engine:
    """For a service. Lost covers are as much work as a new engine, so it makes one from its store instead."""
    patience = {} if MODELS[settings.model].sweeps else {"attempts": 1}
    return _restore(cluster, settings, seq, timed, kept, **patience)


def _restore(
    cluster: Cluster, settings: Settings, seq: int, timed: bool | None, kept: Batch, **options: int
) -> Engine:
    check_model(settings)
    spec = MODELS[settings.model]
    model = spec.load(str(spec.workers))(settings, cluster._connect, **options)
    return restore(settings, seq, timed, kept, model)
