"""The likeliest weights of a target's columns: a small concave problem, solved by Newton's method.

Every column has area 1, so its weight is the number of events that it explains. The log-likelihood is
the sum over events of log(floor + weights @ columns), less the sum of the weights.
"""

import numpy as np

from ..._kernels import copy_rows, kernel, lanes, subroutine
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
    count, events = columns.shape
    np.minimum(weights, most, out=weights)
    points, rates = np.concatenate((weights, weights)), np.empty(3 * events)
    curve, block = np.zeros((count + 1, count + 3)), np.zeros((count + 3, _BLOCK))
    best = _maximise(columns, floor, points, most, wanted, rates, curve, block, np.empty(count, np.int64))
    weights[:] = points[:count]
    return best, rates[:events]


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
def _step(columns: Floats, floor: float, points: Floats, rates: Floats, least: float, tries: int) -> float:
    """Move to the trial if its log-likelihood is at least `least`, and otherwise try half the way there.

    `points` has the weights and then the trial, and `rates` has their rates. Returns NaN if it did not move.
    """
    count, events = columns.shape
    trial, rate = points[count:], rates[events : 2 * events]
    for _ in range(tries):
        rate.fill(floor)
        reached = 0.0
        for at in range(count):
            weight = trial[at]
            reached -= weight
            if weight > 0:
                for row in range(events):
                    rate[row] += weight * columns[at, row]
        reached += sum_logs(rate, 1.0, 0.0)
        if reached >= least:
            copy_rows(points, count, 2 * count, 0)
            copy_rows(rates, events, 2 * events, 0)
            return reached
        for at in range(count):
            trial[at] = (trial[at] + points[at]) / 2
    return np.nan


@subroutine
def _curvature(columns: Floats, inverse: Floats, free: Ints, block: Floats, curve: Floats) -> None:
    """The negative of the Hessian among the `free` columns, below the diagonal and on it.

    It is worked out four entries at a time, as reading costs more than multiplying. So `block` has three rows
    to spare, and `curve` three columns.
    """
    for one in range(len(free)):
        curve[one].fill(0.0)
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
    columns: Floats, floor: float, points: Floats, most: Floats, wanted: float,
    rates: Floats, curve: Floats, block: Floats, free: Ints,
) -> float:  # fmt: skip
    """`points` and `rates` are as in `_step`. `rates` ends with inverses, and `curve` with slopes."""
    count, events = columns.shape
    trial, inverse, slope = points[count:], rates[2 * events :], curve[count]
    best = _step(columns, floor, points, rates, -np.inf, 1)
    for _ in range(40):
        for row in range(events):
            inverse[row] = 1 / rates[row]
        size, far = 0, False
        for column in range(count):
            weight, limit = points[column], most[column]
            slope[column] = rising = _dot(columns[column], inverse) - 1 if limit > 0 else 0.0
            far |= (rising > 0.5) & (weight > 0) & (weight < limit)
            trial[column], free[size] = min(weight * (1 + rising), limit), column
            size += (weight > 0) | (rising > 0)
        if far:  # Newton's method would only double a weight that is much too small. This step is EM's.
            reached = _step(columns, floor, points, rates, best + 1, 1)
            if reached > best:
                best = reached
                continue

        _curvature(columns, inverse, free[:size], block, curve)
        copy_rows(points, 0, count, count)
        promised = _climb(curve, slope, free[:size], most, trial)
        reached = _step(columns, floor, points, rates, best, 13)
        if not reached >= best:
            break
        before, best = best, reached
        if max(promised, best - before) < max(_CLOSE, 0.0 if far else (wanted - best) / 8):
            break
    return best
