"""Engines whose covers are kept by workers. A connector says how the workers are reached."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..core import Engine, Network
from ..core._engine import model_of, restore, summarise
from ..core._intake import as_batch
from ..core._models import MODELS, spec_of
from ..core._models._interface import Summary
from ..core._reports import Batch
from ..core._settings import Settings
from ._contracts import EngineLost

if TYPE_CHECKING:
    from ..core._models._cover._coordinator import Link

_ATTEMPTS = 3


class WorkerLost(EngineLost, ConnectionError):
    """A worker has gone, or none can be had."""


class Cluster:
    """Workers that each keep the covers of a share of the nodes."""

    def engine(
        self,
        model: str = "mdl",
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
    ) -> Engine:
        """An `Engine` that gives the same answers as one in this process. Give it reports in batches.

        When a worker dies, the covers are rebuilt from the kept reports. If no worker can be had, the call
        raises `ConnectionError`; its reports are kept all the same, and the next update includes them.
        """
        return _restore(self, _ATTEMPTS, Settings(model, window, lookback, max_lag), 0, None, as_batch(()))

    def reconstruct(
        self,
        reports: Any,
        model: str = "mdl",
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
    ) -> Network:
        """What `netcover.core.reconstruct` gives."""
        return infer_on(self, as_batch(reports), Settings(model, window, lookback, max_lag)).network

    def _connect(self) -> Sequence["Link"]:
        """A new, empty shard on each worker. It is freed when its link is closed or dropped."""
        raise NotImplementedError


def check_model(settings: Settings) -> None:
    if not spec_of(settings.model).workers:
        able = " and ".join(name for name, spec in MODELS.items() if spec.workers)
        raise ValueError(f"only the models {able} run on workers; run {settings.model} without them")


def infer_on(cluster: Cluster, batch: Batch, settings: Settings) -> Summary:
    from ..core._traces import arrange

    check_model(settings)
    kept = arrange(batch, settings).batch()
    engine = _restore(cluster, _ATTEMPTS, replace(settings, window=None), len(batch), True, kept)
    try:
        return summarise(engine)
    finally:
        model_of(engine).close()  # pyright: ignore[reportAttributeAccessIssue]


def restore_on(cluster: Cluster, settings: Settings, seq: int, timed: bool | None, kept: Batch) -> Engine:
    """For a service, which meets a lost worker by rebuilding the engine from its store."""
    return _restore(cluster, 1, settings, seq, timed, kept)


def _restore(
    cluster: Cluster, attempts: int, settings: Settings, seq: int, timed: bool | None, kept: Batch
) -> Engine:
    from ..core._models._cover._coordinator import Coordinator

    check_model(settings)
    return restore(settings, seq, timed, kept, Coordinator(settings, cluster._connect, attempts))
