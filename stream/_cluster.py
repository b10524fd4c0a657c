"""Engines that share their work among workers. A connector says how the workers are reached."""

from collections.abc import Sequence
from typing import Any, Unpack

from ..core import Engine, Network
from ..core._engine import restore
from ..core._finished import infer
from ..core._intake import as_batch
from ..core._intake._rules import TableOptions
from ..core._models import AUTO, MODELS, for_finished, settings_for, spec_of
from ..core._models._input import checked_input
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
        model: str = AUTO,
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
        *,
        topology: Any = None,
        known: Any = None,
    ) -> Engine:
        """An `Engine` whose work is done on the workers. Give it reports in batches.

        When a worker dies, its work is done again from the kept reports. If no worker can be had, the call
        raises `ConnectionError`; its reports are kept all the same, and later updates include them.
        """
        settings = settings_for(model, window, lookback, max_lag, topology, known)
        return restore_on(self, settings, 0, None, as_batch(()))

    def reconstruct(
        self,
        reports: Any,
        model: str = AUTO,
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
        *,
        topology: Any = None,
        known: Any = None,
        **options: Unpack[TableOptions],
    ) -> Network:
        """What `netcover.core.reconstruct` gives."""
        settings = settings_for(model, window, lookback, max_lag, topology, known)
        batch = checked_input(reports, settings, options)
        return infer_on(self, batch, for_finished(settings, batch), judged=True).network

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
    check_model(settings)
    return infer(batch, settings, judged, connect=cluster._connect)


def restore_on(cluster: Cluster, settings: Settings, seq: int, timed: bool | None, kept: Batch) -> Engine:
    """What `restore` gives."""
    check_model(settings)
    spec = MODELS[settings.model]
    return restore(settings, seq, timed, kept, spec.load(str(spec.workers))(settings, cluster._connect))
