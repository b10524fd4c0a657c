"""The network and the causes of finished data."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

from msgspec.structs import replace

from ._display import progress
from ._intake import as_batch
from ._intake._rules import TableOptions
from ._interrupts import beside
from ._models import AUTO, EVENT_MODELS, MODELS, for_finished, require_times, settings_for, spec_of
from ._models._input import checked_input, warn
from ._models._interface import Summary
from ._network import Network, Verdict, withhold
from ._questions._causes import CauseTable
from ._reports import Batch
from ._settings import Settings
from ._trust import judge_reports

if TYPE_CHECKING:
    from ._models._events import EventFit

DOUBTED = {
    "chance": "the one found is no better than chance",
    "topics": "the directions of its edges are no better than chance",
}


def reconstruct(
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
    """The network of finished data, with its verdict. Reports are taken in (time, marker, node) order.

    `reports` and `options` are those of `Engine.ingest_many`, and the settings those of `Engine`. Here `auto`
    is `timed` where the reports have times. The baselines `naive1` and `naive2` are further models.

    >>> from netcover.core import reconstruct
    >>> traces = {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}
    >>> network = reconstruct(((marker, node) for marker in traces for node in traces[marker]), model="mdl")
    >>> network.edges, network.threshold, round(network.bits, 3)
    ((Edge(source='A', target='C', gain=3),), 3, 18.265)
    """
    settings = settings_for(model, window, lookback, max_lag, topology, known)
    batch = checked_input(reports, settings, options)
    with progress("Finding the network"):
        return infer(batch, for_finished(settings, batch), judged=True).network


def find_causes(
    events: Any,
    window: float | None = None,
    max_lag: float | None = None,
    *,
    model: str = AUTO,
    topology: Any = None,
    known: Any = None,
    **options: Unpack[TableOptions],
) -> CauseTable:
    """The cause and the root of every row of a log of (place, kind, time), by the model `events`.

    `topology` has the links between places; without it they are learned. With `window`, the model learns
    from the latest events only, and still explains them all. If the network is no better than chance, every
    row is a root, unless you name the model.

    >>> from netcover.core import find_causes
    >>> from random import Random
    >>> times = sorted(Random(1).sample(range(1_000_000), 60))
    >>> log = [("sw-1", kind, time + lag) for time in times for kind, lag in [("power", 0), ("fan", 5)]]
    >>> causes = find_causes(log)
    >>> [(one.kind, one.cause, one.root) for one in causes[2:4]], len(causes.storms())
    ([('power', None, 2), ('fan', 2, 2)], 60)
    """
    settings = settings_for(model, window, max_lag=max_lag, topology=topology, known=known, is_log=True)
    if settings.model not in EVENT_MODELS:
        raise ValueError(f"causes need the model {' or '.join(EVENT_MODELS)}, not {model}")
    batch = checked_input(events, settings, options)
    with progress("Finding the causes"):
        return CauseTable(vetted_causes(batch, settings, warn), batch)


def fit_causes(log: Batch, settings: Settings) -> "EventFit":
    if len(log):
        require_times(settings, log.time is not None)
    return MODELS[settings.model].load("fit_history")(log.stamped(0), settings)


def vetted_causes(log: Batch, settings: Settings, tell: Callable[[str], None]) -> "EventFit":
    """The fit, or one without edges if its verdict vetoes them. Any doubt is told."""
    fit, verdict = fit_causes(log, settings), judge_reports(log, settings)
    if fit.edges and verdict.outcome != "better":
        tell(verdict.summary)
    if reason := withhold(fit.network, veto_of(verdict, settings)).withheld:
        tell(reason)
        return type(fit)(links=settings.topology or ())
    return fit


def infer(reports: Any, settings: Settings, judged: bool = False, **options: Any) -> Summary:
    """`reconstruct` for just this model, with the sizes of what was kept. The `options` go to its solver."""
    from ._traces import arrange
    from ._trust._verdict import judge

    spec, batch = spec_of(settings.model), as_batch(reports)
    if len(batch):
        require_times(settings, batch.time is not None)
    # The verdict fills the stretches in which a fit uses one core.
    if spec.repeats:
        judging = beside(judge_reports, batch, settings) if judged else None
        summary = spec.load(spec.solver)(batch, settings, **options)
    else:
        traces, solve = arrange(batch, settings), spec.load(spec.solver)
        judging = beside(judge, traces, settings) if judged else None
        sizes = len(batch), len(traces.node), len(traces.markers), len(traces.nodes)
        summary = Summary(settings.model, *sizes, solve(traces, settings, **options))
    return vetted(summary, settings, judging and judging.result())


def vetted(summary: Summary, settings: Settings, verdict: Verdict | None) -> Summary:
    """With its model and its verdict, and without the edges if that vetoes them."""
    network = withhold(summary.network, veto_of(verdict, settings))
    return summary._replace(network=replace(network, model=settings.model, verdict=verdict))


def veto_of(verdict: Verdict | None, settings: Settings) -> str | None:
    """Why `auto` publishes no network with this verdict, if so."""
    if settings.auto and verdict is not None and verdict.outcome in DOUBTED:
        doubt = DOUBTED[verdict.outcome]
        return f"No network is shown, since {doubt}. With --model {settings.model} it is shown anyway."
    return None
