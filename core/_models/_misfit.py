"""The allowance for a model's own misfit, without which enough data would turn every misfit into an edge.

If the hazards are off by some share, then that share of the reports which they explain is there for any pair
to claim, however much data there is. So the share is measured, and an edge must explain more than it. Where
the model fits, it is nil, and weak edges stay. They also stay where nothing competes with them.
"""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_DEVIATIONS = 2.0  # As for an interval of 95%.


def allowance(pearson: Floats, gain: Floats, variance: float = 0.0) -> float:
    """The share by which a hazard may be wrong, from 0 to 1, given these two figures of every edge.

    `pearson` is the sum of (seen - expected)² / expected over cells of an edge's reports, such as bins of
    their delays, less what chance alone gives. Over `gain`, that is the squared relative error of its hazard.
    Given the `variance` that chance gives the sum of `pearson`, only the misfit beyond doubt counts.
    """
    squared = (np.minimum(pearson, gain).sum() - _DEVIATIONS * math.sqrt(variance)) / max(gain.sum(), 1.0)
    return min(_DEVIATIONS * math.sqrt(max(squared, 0.0)), 1.0)


def beyond_misfit(gain: Floats, contested: Floats, allowed: float) -> NDArray[np.bool_]:
    """Which edges explain more than misfit could. Rivals explain `contested` reports within their reach."""
    return gain > allowed * contested
