"""Whether a network can be trusted, told from the reports alone. Kernels are imported on first use."""

from typing import Any

from .._intake import as_batch
from .._models import spec_of
from .._network import Verdict
from .._settings import Settings
from ._findings import Check

__all__ = ["Check", "check", "verdict"]


def verdict(
    reports: Any,
    model: str = "mdl",
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
) -> Verdict:
    """Whether the network that `reconstruct` gives with these arguments is better than chance.

    >>> from netcover.core import Simulator, verdict
    >>> verdict(Simulator(nodes=50, seed=1).reports(300)).outcome
    'better'
    """
    from .._traces import arrange
    from ._verdict import judge

    _require_cascades(model)
    settings = Settings(model, window, lookback, max_lag)
    return judge(arrange(as_batch(reports), settings), settings)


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
        _require_cascades(model)
    return compare_models(
        as_batch(reports), model, Settings(window=window, lookback=lookback, max_lag=max_lag)
    )


def _require_cascades(model: str) -> None:
    if spec_of(model).repeats:
        raise ValueError(
            f"the model {model} reads a log, not markers that spread, so it cannot be judged here"
        )
