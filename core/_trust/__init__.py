"""Whether a network can be trusted, told from the reports alone. Kernels are imported on first use."""

from typing import Any, Unpack

from .._display import progress
from .._intake._rules import TableOptions
from .._models import AUTO, MODELS, for_finished, require_times, settings_for
from .._models._input import checked_input
from .._network import Verdict
from .._reports import Batch
from .._settings import Settings
from ._findings import Check

__all__ = ["Check", "check", "judge_reports", "verdict"]


def verdict(
    reports: Any,
    model: str = AUTO,
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
    *,
    topology: Any = None,
    known: Any = None,
    **options: Unpack[TableOptions],
) -> Verdict:
    """Whether the network that `reconstruct` gives with these arguments is better than chance.

    >>> from netcover.core import Simulator, verdict
    >>> verdict(Simulator(nodes=50, seed=1).reports(300)).outcome
    'better'
    """
    settings = settings_for(model, window, lookback, max_lag, topology, known)
    batch = checked_input(reports, settings, options)
    return judge_reports(batch, for_finished(settings, batch))


def judge_reports(batch: Batch, settings: Settings) -> Verdict:
    """The verdict for any model. It depends only on the reports that the settings keep."""
    require_times(settings, batch.time is not None or not len(batch))
    if MODELS[settings.model].repeats:
        from ._rotation import judge_log

        return judge_log(batch, settings)
    from .._traces import arrange
    from ._verdict import judge

    return judge(arrange(batch, settings), settings)


def check(
    reports: Any,
    model: str | None = AUTO,
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
    *,
    topology: Any = None,
    known: Any = None,
    **options: Unpack[TableOptions],
) -> Check:
    """Score each model on data that it did not learn from, and say which to use, if any.

    The answer's `edges` are those of `model`, or under `auto` of the best one, each with its stability.

    >>> from netcover.core import Simulator, check
    >>> check(Simulator(nodes=50, loss=0.3, seed=1).reports(500)).best
    'timed'
    """
    from ._check import compare_models

    settings = settings_for(AUTO if model is None else model, window, lookback, max_lag, topology, known)
    batch = checked_input(reports, settings, options)
    with progress("Checking each model", 100) as advance:
        return compare_models(batch, settings, lambda share: advance(round(100 * share)))
