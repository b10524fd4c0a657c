"""The likeliest weights of a target's columns: a small concave problem, solved by Newton's method.

Every column has area 1, so its weight is the number of events that it explains. The log-likelihood is
the sum over events of log(floor + weights @ columns), less the sum of the weights.
"""

import numpy as np

from ..._kernels import kernel, lanes, subroutine
from ..._kernels._lanes import LANES
from ._log import Floats, Ints

_CLOSE = 0.03  # In nats.
_BLOCK = 256  # Events taken at a time, so that their columns stay in the cache.


def fit_weights(
    columns: Floats, floor: float, weights: Floats, most: Floats, wanted: float = -np.inf
) -> tuple[float, Floats]:
    """Improve `weights` in place, each up to its `most`. Returns the log-likelihood and each event's rate.

    `columns` is [column, event]. It stops early once the log-likelihood is bound to stay well below `wanted`.
    """
    rates, count = np.empty((2, columns.shape[1])), len(weights)
    np.minimum(weights, most, out=weights)
    work, block = np.zeros((count + 2, count + 3)), np.zeros((count + 3, _BLOCK))
    free = np.empty(count, np.int64)
    return _maximise(columns, floor, weights, most, wanted, rates, work, block, free), rates[0]


@subroutine
def sum_logs(values: Floats, scale: float, offset: float) -> float:
    """Of `offset + scale * values`, which are positive."""
    sums, whole = lanes.spread(0.0), len(values) & -LANES
    for at in range(0, whole, LANES):
        sums = sums + lanes.log(lanes.load(values, at) * scale + offset)
    total = lanes.total(sums)
    for at in range(whole, len(values)):
        total += np.log(values[at] * scale + offset)
    return total


@subroutine
def _dot(one: Floats, other: Floats) -> float:
    sums, whole = lanes.spread(0.0), len(one) & -LANES
    for at in range(0, whole, LANES):
        sums = sums + lanes.load(one, at) * lanes.load(other, at)
    total = lanes.total(sums)
    for at in range(whole, len(one)):
        total += one[at] * other[at]
    return total


@subroutine
def _likelihood(columns: Floats, floor: float, weights: Floats, rates: Floats) -> float:
    total = 0.0
    for start in range(0, len(rates), 8 * _BLOCK):
        part = rates[start : start + 8 * _BLOCK]
        for row in range(len(part)):
            part[row] = floor
        for at in range(len(weights)):
            weight, column = weights[at], columns[at, start:]
            if weight > 0:
                for row in range(len(part)):
                    part[row] += weight * column[row]
    for at in range(len(weights)):
        total += weights[at]
    return sum_logs(rates, 1.0, 0.0) - total


@subroutine
def _curvature(columns: Floats, inverse: Floats, free: Ints, block: Floats, curve: Floats) -> None:
    """The negative of the Hessian among the `free` columns, below the diagonal and on it.

    It is worked out four entries at a time, as reading costs more than multiplying. So `block` has three rows
    to spare, and `curve` three columns.
    """
    for one in range(len(free)):
        for other in range(one + 4):
            curve[one, other] = 0.0
    for start in range(0, len(inverse), _BLOCK):
        factor = inverse[start : start + _BLOCK]
        for one in range(len(free)):
            scaled, column = block[one], columns[free[one], start:]
            for row in range(len(factor)):
                scaled[row] = column[row] * factor[row]
            for row in range(len(factor), (len(factor) + LANES - 1) & -LANES):
                scaled[row] = 0.0
            for other in range(0, one + 1, 4):
                a = b = c = d = lanes.spread(0.0)
                for row in range(0, len(factor), LANES):
                    own, at = lanes.load(scaled, row), other * _BLOCK + row
                    a = a + own * lanes.load(block, at)
                    b = b + own * lanes.load(block, at + _BLOCK)
                    c = c + own * lanes.load(block, at + 2 * _BLOCK)
                    d = d + own * lanes.load(block, at + 3 * _BLOCK)
                curve[one, other] += lanes.total(a)
                curve[one, other + 1] += lanes.total(b)
                curve[one, other + 2] += lanes.total(c)
                curve[one, other + 3] += lanes.total(d)


@subroutine
def _climb(curve: Floats, slope: Floats, free: Ints, most: Floats, trial: Floats) -> float:
    """Maximise the quadratic model a weight at a time, each within its bounds. Returns what it promises."""
    promised = 0.0
    for _ in range(300):
        gained = 0.0
        for one in range(len(free)):
            column, bend = free[one], curve[one, one] + 1e-12
            step = min(max(slope[column] / bend, -trial[column]), most[column] - trial[column])
            if step != 0:
                trial[column] += step
                gained += step * (slope[column] - step * bend / 2)
                for other in range(len(free)):
                    slope[free[other]] -= step * curve[max(one, other), min(one, other)]
        promised += gained
        if gained < 1e-5:
            break
    return promised


@kernel
def _maximise(
    columns: Floats, floor: float, weights: Floats, most: Floats, wanted: float,
    rates: Floats, work: Floats, block: Floats, free: Ints,
) -> float:  # fmt: skip
    count, rate, spare = len(weights), rates[0], rates[1]
    slope, trial = work[count], work[count + 1]
    best = _likelihood(columns, floor, weights, rate)
    for _ in range(40):
        for row in range(len(rate)):
            spare[row] = 1 / rate[row]
        size, far = 0, False
        for column in range(count):
            slope[column] = _dot(columns[column], spare) - 1 if most[column] > 0 else 0.0
            far = far or (slope[column] > 0.5 and 0 < weights[column] < most[column])
            if weights[column] > 0 or slope[column] > 0:
                free[size] = column
                size += 1
        if far:  # Newton's method would only double a weight that is much too small. This step is EM's.
            for column in range(count):
                trial[column] = min(weights[column] * (1 + slope[column]), most[column])
            reached = _likelihood(columns, floor, trial, rate)
            if reached > best + 1:
                best = reached
                for column in range(count):
                    weights[column] = trial[column]
                continue
            _likelihood(columns, floor, weights, rate)

        _curvature(columns, spare, free[:size], block, work)
        for column in range(count):
            trial[column] = weights[column]
        promised = _climb(work, slope, free[:size], most, trial)
        reached = _likelihood(columns, floor, trial, spare)
        for _ in range(12):
            if reached >= best:
                break
            for column in range(count):
                trial[column] = (trial[column] + weights[column]) / 2
            reached = _likelihood(columns, floor, trial, spare)
        if not reached >= best:
            break
        for column in range(count):
            weights[column] = trial[column]
        for row in range(len(rate)):
            rate[row] = spare[row]
        before, best = best, reached
        if max(promised, best - before) < max(_CLOSE, 0.0 if far else (wanted - best) / 8):
            break
    return best
