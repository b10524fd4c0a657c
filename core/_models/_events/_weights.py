"""The likeliest weights of a target's columns: a small concave problem, solved by Newton's method.

Every column has area 1, so its weight is the number of events that it explains. The log-likelihood is
the sum over events of log(floor + weights @ columns), less the sum of the weights.

A `curve` is the quadratic model of that: the negative of the Hessian, and a last row with the slopes. It
leaves out the columns after the first that are 0 and would stay so: their entries in the Hessian are all 0.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import copy_rows, kernel, lanes, subroutine
from ..._kernels._lanes import LANES
from ._log import Floats, Ints

_CLOSE = 0.03  # In nats.
_BLOCK = 256  # Events taken at a time, so that their columns stay in the cache.
_RIDGE = 1e-9  # Of the diagonal. Columns may be equal, as the steady ones are on a single place.


class Optimum(NamedTuple):
    likelihood: float
    rates: Floats  # Of each event.
    curve: Floats


def fit_weights(
    columns: Floats, floor: float, weights: Floats, most: Floats,
    curve: Floats | None = None, wanted: float = -np.inf,
) -> Optimum:  # fmt: skip
    """Improve `weights` in place, each up to its `most`. `columns` is [column, event].

    The `curve` of nearby weights may spare it the Hessian, and is overwritten. It stops early once the
    log-likelihood is bound to stay well below `wanted`.
    """
    count, events = columns.shape
    np.minimum(weights, most, out=weights)
    points, rates = np.concatenate((weights, weights, weights)), np.empty(events)
    curve = np.zeros((count + 1, count)) if curve is None else curve
    block, free = np.zeros((count + 4, _BLOCK)), np.empty(count, np.int64)
    best = _maximise(columns, floor, points, most, wanted, rates, curve, block, free, *_workspace(count))
    weights[:] = points[:count]
    return Optimum(best, rates, curve)


def foresee(curve: Floats, weights: Floats, most: Floats) -> float:
    """The gain of `fit_weights` by the `curve` alone, which it moves along with the `weights`."""
    return _climb(curve, most, weights, *_workspace(len(weights)))


def _workspace(count: int) -> tuple[Floats, Ints]:
    return np.empty((count + 1, count)), np.empty(count + 1, np.int64)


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
def _evaluate(
    columns: Floats, floor: float, weights: Floats, most: Floats, rates: Floats, slope: Floats, spare: Floats
) -> float:
    """The log-likelihood. It writes the `rates`, and the `slope` of each column that may be used."""
    reached = 0.0
    for at in range(len(weights)):
        reached, slope[at] = reached - weights[at], -1.0
    for start in range(0, len(rates), _BLOCK):
        rate = rates[start : start + _BLOCK]
        inverse = spare[: len(rate)]
        rate.fill(floor)
        for at in range(len(weights)):
            weight, column = weights[at], columns[at, start:]
            if weight > 0:
                for row in range(len(rate)):
                    rate[row] += weight * column[row]
        reached += sum_logs(rate, 1.0, 0.0)
        for row in range(len(rate)):
            inverse[row] = 1 / rate[row]
        for at in range(len(weights)):
            if most[at] > 0:
                slope[at] += _dot(inverse, columns[at, start:])
    return reached


@subroutine
def _curvature(columns: Floats, rates: Floats, free: Ints, block: Floats, held: Ints, curve: Floats) -> None:
    """Write the Hessian of the `free` columns to the `curve`.

    `block` takes the columns that are not 0 throughout some events, and `held` says which. Four entries are
    worked out at a time, as reading costs more than multiplying. So `block` has rows to spare.
    """
    for one in range(len(columns)):
        curve[one].fill(0.0)
    for start in range(0, len(rates), _BLOCK):
        rate, factor, size = rates[start : start + _BLOCK], block[len(block) - 1], 0
        for row in range(len(rate)):
            factor[row] = 1 / rate[row]
        for one in free:
            scaled, column, nonzero = block[size], columns[one, start:], 0
            for row in range(len(rate)):
                scaled[row] = column[row] * factor[row]
                nonzero += column[row] > 0
            if not nonzero:
                continue
            scaled[len(rate) :].fill(0.0)
            held[size], size = one, size + 1
            for other in range(0, size, 4):
                a = b = c = d = lanes.spread(0.0)
                for row in range(0, len(rate), LANES):
                    own, at = lanes.load(scaled, row), other * _BLOCK + row
                    a = a + own * lanes.load(block, at)
                    b = b + own * lanes.load(block, at + _BLOCK)
                    c = c + own * lanes.load(block, at + 2 * _BLOCK)
                    d = d + own * lanes.load(block, at + 3 * _BLOCK)
                sums = lanes.total(a), lanes.total(b), lanes.total(c), lanes.total(d)
                for at in range(min(4, size - other)):
                    curve[one, held[other + at]] += sums[at]
    for one in free:
        curve[one, one] += 1e-12
        for other in range(one):
            curve[other, one] = curve[one, other]


@subroutine
def _move(curve: Floats, most: Floats, trial: Floats, column: int, step: float) -> float:
    """Change one weight, within its bounds. Returns what the curve promises for that."""
    slope, bends, to = curve[len(trial)], curve[column], min(max(trial[column] + step, 0.0), most[column])
    step, trial[column] = to - trial[column], to
    gained = step * (slope[column] - step * bends[column] / 2)
    if step != 0:
        for other in range(len(trial)):
            slope[other] -= step * bends[other]
    return gained


@subroutine
def _solve(curve: Floats, inner: Ints, factor: Floats) -> None:
    """Newton's step for the `inner` columns, by Cholesky's method.

    The last of `inner` is the row of slopes, and its row of `factor` becomes the step.
    """
    size = len(inner) - 1
    for one in range(size + 1):
        for other in range(min(one + 1, size)):
            entry = curve[inner[one], inner[other]]
            rest = entry - _dot(factor[one, :other], factor[other])
            root = np.sqrt(max(rest, 0.0) + _RIDGE * entry) if one == other else rest / factor[other, other]
            factor[one, other] = root
    for one in range(size - 1, -1, -1):
        factor[size, one] /= factor[one, one]
        for other in range(one):
            factor[size, other] -= factor[size, one] * factor[one, other]


@kernel
def _climb(curve: Floats, most: Floats, trial: Floats, factor: Floats, inner: Ints) -> float:
    """Maximise the curve within the bounds, by an active set. Returns what it promises.

    Steps of one weight each take weights off their bounds. Then those inside step together, as far as the
    first bound, and again without that one.
    """
    count, promised, share = len(trial), 0.0, 1.0
    for turn in range(4 * count):
        if share == 1:
            gained = 0.0
            for column in range(count):
                if curve[column, column] > 0:
                    gained += _move(curve, most, trial, column, curve[count, column] / curve[column, column])
            promised += gained
            if turn and gained < 1e-5:
                break
        size, share = 0, 1.0
        for column in range(count):
            inner[size] = column
            size += (curve[column, column] > 0) & (trial[column] > 0) & (trial[column] < most[column])
        inner[size] = count
        _solve(curve, inner[: size + 1], factor)
        for one in range(size):
            column, step = inner[one], factor[size, one]
            room = most[column] - trial[column] if step > 0 else trial[column]
            share = min(share, (1 + 1e-12) * room / abs(step))
        for one in range(size):
            promised += _move(curve, most, trial, inner[one], share * factor[size, one])
    return promised


@kernel
def _maximise(
    columns: Floats, floor: float, points: Floats, most: Floats, wanted: float,
    rates: Floats, curve: Floats, block: Floats, free: Ints, factor: Floats, inner: Ints,
) -> float:  # fmt: skip
    """`points` has the weights, a trial of others, and the weights' slopes. A turn evaluates one trial."""
    count = len(columns)
    trial, kept, slope, best = points[count : 2 * count], points[2 * count :], curve[count], -np.inf
    newton, halved, promised = True, 0, np.inf  # Whether the trial is Newton's, or else EM's.
    for turn in range(1000):
        reached = _evaluate(columns, floor, trial, most, rates, slope, block[0])
        if not reached >= best and halved <= 12:
            halved += 1
            for column in range(count):
                trial[column] = points[column] if halved > 12 else (trial[column] + points[column]) / 2
            continue
        gained, best = reached - best, reached
        copy_rows(points, count, 2 * count, 0)
        size, far, known = 0, False, newton
        for column in range(count):
            weight, rising = points[column], slope[column]
            far |= (rising > 0.5) & (weight > 0) & (weight < most[column])
            free[size], used = column, (weight > 0) | (rising > 0) | (column == 0)
            size, known = size + used, known & ((curve[column, column] > 0) | (not used))
        close = max(_CLOSE, 0.0 if far else (wanted - best) / 8)
        if halved > 12 or turn > 80 or (newton and max(promised, gained) < close):
            break
        if far and (
            newton or gained > 1
        ):  # Newton's method would only double a weight that is much too small.
            for column in range(count):
                trial[column] = min(points[column] * (1 + slope[column]), most[column])
            newton, halved = False, 0
            continue
        # The last Hessian can tell that little is left. Its climb moves the slopes, which `kept` restores.
        for column in range(count):
            kept[column] = slope[column]
        if known and _climb(curve, most, trial, factor, inner) < close:
            break
        _curvature(columns, rates, free[:size], block, inner, curve)
        for column in range(count):
            trial[column], slope[column] = points[column], kept[column]
        newton, halved, promised = True, 0, _climb(curve, most, trial, factor, inner)
    return best
