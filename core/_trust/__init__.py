"""Whether a network can be trusted, told from the reports alone. Kernels are imported on first use."""

from typing import Any

from .._display import progress
from .._intake import as_batch
from .._models import MODELS, require_times, settings_for, spec_of
from .._network import Verdict
from .._reports import Batch
from .._settings import Settings
from ._findings import Check

__all__ = ["Check", "check", "judge_reports", "verdict"]


def verdict(
    reports: Any,
    model: str = "mdl",
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
    topology: Any = None,
    known: Any = None,
) -> Verdict:
    """Whether the network that `reconstruct` gives with these arguments is better than chance.

    >>> from netcover.core import Simulator, verdict
    >>> verdict(Simulator(nodes=50, seed=1).reports(300)).outcome
    'better'
    """
    return judge_reports(as_batch(reports), settings_for(model, window, lookback, max_lag, topology, known))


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
    model: str | None = None,
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
) -> Check:
    """Score each model on markers that it did not learn from, and say which to use, if any.

    The answer's `edges` are those of `model`, or else of the best one, each with its stability.

    >>> from netcover.core import Simulator, check
    >>> check(Simulator(nodes=50, loss=0.3, seed=1).reports(500)).best
    'timed'
    """
    from ._check import compare_models

    if model is not None:
        require_cascades(model)
    settings = Settings(window=window, lookback=lookback, max_lag=max_lag)
    with progress("Checking each model", 100) as advance:
        return compare_models(as_batch(reports), model, settings, lambda share: advance(round(100 * share)))


def require_cascades(model: str) -> None:
    if spec_of(model).repeats:
        raise ValueError(
            f"the model {model} reads a log, and only models of markers that spread can be judged; "
            "to judge a log, cut it into incidents with --gap"
        )
