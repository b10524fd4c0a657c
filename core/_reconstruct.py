"""The network of finished data in one call."""

from importlib import import_module
from typing import Any

from ._batch import as_batch
from ._engine import require_times
from ._model import Summary
from ._network import Network
from ._settings import Settings

# Each of these modules has `solve(traces: Traces, settings: Settings) -> Network`.
_SOLVERS = {"mdl": "_cover", "cover": "_cover", "timed": "_timed", "naive1": "_naive", "naive2": "_naive"}


def reconstruct(
    reports: Any,
    model: str = "mdl",
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
) -> Network:
    """The network that an `Engine` with these settings gives for the reports in (time, marker, node) order.

    `reports` are tuples, a DataFrame or an Arrow table. The baselines `naive1` and `naive2` are further
    models here.

    >>> from netcover.core import reconstruct
    >>> traces = {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}
    >>> network = reconstruct((marker, node) for marker, trace in traces.items() for node in trace)
    >>> network.edges, network.threshold, round(network.bits, 3)
    ((Edge(source='A', target='C', gain=3),), 3, 18.265)
    """
    return infer(reports, Settings(model, window, lookback, max_lag)).network


def infer(reports: Any, settings: Settings) -> Summary:
    """`reconstruct`, with the sizes of what was kept."""
    from ._traces import arrange

    batch = as_batch(reports)
    if len(batch):
        require_times(settings, batch.time is not None)
    traces = arrange(batch, settings)
    network = import_module(f".{_SOLVERS[settings.model]}", __package__).solve(traces, settings)
    return Summary(
        settings.model, len(batch), len(traces.node), len(traces.markers), len(traces.nodes), network
    )
