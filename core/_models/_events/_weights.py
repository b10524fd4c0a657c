"""The likeliest weights of a target's columns: a small concave problem, solved by Newton's method.

Every column has area 1, so its weight is the number of events that it explains. The log-likelihood is
the sum over events of log(floor + columns @ weights), less the sum of the weights.
"""

import numpy as np

from ..._kernels import kernel, subroutine
from ._log import Floats, Ints

_CLOSE = 0.03  # In nats.


def fit_weights(columns: Floats, floor: float, weights: Floats, most: Floats) -> tuple[float, Floats]:
    """Improve `weights` in place, each up to its `most`. Returns the log-likelihood and each event's rate."""
    rates, count = np.empty((2, len(columns))), len(weights)
    work = np.zeros((count + 3, count))
    np.minimum(weights, most, out=weights)
    return _maximise(columns, floor, weights, most, rates, work, np.empty(count, np.int64)), rates[0]


@subroutine
def _likelihood(columns: Floats, floor: float, weights: Floats, rates: Floats) -> float:
    total = 0.0
    for column in range(len(weights)):
        total -= weights[column]
    for row in range(len(rates)):
        rate = floor
        for column in range(len(weights)):
            rate += columns[row, column] * weights[column]
        rates[row] = rate
        total += np.log(rate)
    return total


@kernel
def _maximise(
    columns: Floats, floor: float, weights: Floats, most: Floats, rates: Floats, work: Floats, free: Ints
) -> float:
    count, rate = len(weights), rates[0]
    slope, trial, scaled = work[count], work[count + 1], work[count + 2]
    best = _likelihood(columns, floor, weights, rate)
    for _ in range(40):
        for column in range(count):
            slope[column] = -1.0
        for row in range(len(rate)):
            inverse = 1 / rate[row]
            for column in range(count):
                slope[column] += columns[row, column] * inverse
        size, far = 0, False
        for column in range(count):
            far = far or (slope[column] > 0.5 and 0 < weights[column] < most[column])
            if weights[column] > 0 or slope[column] > 0:
                free[size] = column
                size += 1
        if far:  # Newton's method would only double a weight that is much too small. This step is EM's.
            for column in range(count):
                weights[column] = min(weights[column] * (1 + slope[column]), most[column])
            before, best = best, _likelihood(columns, floor, weights, rate)
            if best > before + 1:
                continue

        for one in range(size):
            for other in range(size):
                work[one, other] = 0.0
        for row in range(len(rate)):
            inverse = 1 / rate[row]
            for one in range(size):
                scaled[one] = value = columns[row, free[one]] * inverse
                if value > 0:
                    for other in range(one + 1):
                        work[one, other] += value * scaled[other]
        for column in range(count):
            trial[column] = weights[column]
        promised = 0.0
        for _ in range(300):  # The quadratic model, a weight at a time, each within its bounds.
            gained = 0.0
            for one in range(size):
                column, curve = free[one], work[one, one] + 1e-12
                step = min(max(slope[column] / curve, -trial[column]), most[column] - trial[column])
                trial[column] += step
                gained += step * (slope[column] - step * curve / 2)
                for other in range(size):
                    slope[free[other]] -= step * work[max(one, other), min(one, other)]
            promised += gained
            if gained < 1e-5:
                break
        reached = _likelihood(columns, floor, trial, rates[1])
        for _ in range(12):
            if reached >= best:
                break
            for column in range(count):
                trial[column] = (trial[column] + weights[column]) / 2
            reached = _likelihood(columns, floor, trial, rates[1])
        if not reached >= best:
            break
        for column in range(count):
            weights[column] = trial[column]
        for row in range(len(rate)):
            rate[row] = rates[1, row]
        before, best = best, reached
        if max(promised, best - before) < _CLOSE:
            break
    return best
