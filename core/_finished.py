"""The network and the causes of finished data."""

from typing import TYPE_CHECKING, Any, Unpack

from ._display import progress
from ._intake import as_batch
from ._intake._rules import TableOptions
from ._models import EVENT_MODELS, MODELS, require_times, settings_for, spec_of
from ._models._interface import Summary
from ._network import Network
from ._questions._causes import CauseTable
from ._reports import Batch
from ._settings import Settings
from ._topology import check_topology, places_of

if TYPE_CHECKING:
    from ._models._events import EventFit


def reconstruct(
    reports: Any,
    model: str = "mdl",
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
    *,
    topology: Any = None,
    known: Any = None,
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
    settings = settings_for(model, window, lookback, max_lag, topology, known)
    batch = checked_input(reports, settings, options)
    with progress("Finding the network"):
        return infer(batch, settings).network


def find_causes(
    events: Any,
    window: float | None = None,
    max_lag: float | None = None,
    *,
    topology: Any = None,
    known: Any = None,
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
    settings = Settings(EVENT_MODELS[0], window, max_lag=max_lag, topology=topology, known=known)
    batch = as_batch(events, options, is_log=True)
    check_topology(settings.topology or (), places_of(batch))
    with progress("Finding the causes"):
        return CauseTable(fit_causes(batch, settings), batch)


def checked_input(reports: Any, settings: Settings, options: TableOptions) -> Batch:
    """Finished data as the model reads it. Its places must meet those of any topology."""
    batch = as_batch(reports, options, MODELS[settings.model].repeats)
    if settings.topology:
        check_topology(settings.topology, places_of(batch))
    return batch


def fit_causes(log: Batch, settings: Settings) -> "EventFit":
    if len(log):
        require_times(settings, log.time is not None)
    return MODELS[settings.model].load("fit_events")(log.stamped(0), settings)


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
