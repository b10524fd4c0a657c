"""Searches a target's sorted pairs for the source and the delay law that would explain the most.

`rest` is each event's rate without the term in question. A pair adds `density[bin] * spread[degree]` to its
event's column, which divided by `sources` has area 1.
"""

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel, lanes, subroutine
from ..._kernels._lanes import LANES
from ._delays import FORMS
from ._log import Floats, Ints
from ._pairs import BIN_SHIFT, BYTE, ROW_MASK, ROW_SHIFT
from ._weights import sum_logs

_NEIGHBOURS = np.array([FORMS, -FORMS, 3 * FORMS, -3 * FORMS, 1, -1, 2, -2])


@kernel
def screen(
    pairs: Ints, starts: Ints, spread: Floats, sources: Floats, inverse: Floats, ticks: Floats,
    sums: Floats, found: Floats,
) -> None:  # fmt: skip
    """For each kind, write a rough saving and the run of bins in which it is greatest to `found`.

    The saving is exact if the run's pairs all meet the same rate, and otherwise too low. `inverse` is
    1 / `rest`, and `ticks` are those up to the end of each bin. A run must beat the saving that `found` has
    at first, for which it needs over twice as many pairs.
    """
    bins, ratios, squares = len(ticks), sums[0], sums[1]
    for kind in range(len(found)):
        own = pairs[starts[kind] : starts[kind + 1]]
        first, few = _first_in(own, 1), int(2 * found[kind, 0])
        if len(own) - first <= few:
            continue
        length = 1
        if len(own) < bins:  # Where kinds are many, most have no short run with enough pairs.
            shortest = bins
            for at in range(first + few, len(own)):
                shortest = min(shortest, (own[at] >> BIN_SHIFT) - (own[at - few] >> BIN_SHIFT) + 1)
            while length < shortest:
                length *= 2
        for which in range(bins):
            ratios[which] = squares[which] = 0.0
        ratio = square = 0.0
        for at in range(first, len(own)):  # Writing each time costs less than asking when to.
            pair = own[np.uint64(at)]
            value = spread[pair & BYTE] * inverse[pair >> ROW_SHIFT & ROW_MASK]
            ratio, square = ratio + value, square + value * value
            ratios[pair >> BIN_SHIFT & BYTE], squares[pair >> BIN_SHIFT & BYTE] = ratio, square
        ratio = square = 0.0
        for which in range(bins):  # An empty bin has the sums of the one before.
            ratios[which] = ratio = max(ratio, ratios[which])
            squares[which] = square = max(square, squares[which])
        best, audience = found[kind, 0], sources[kind]
        while length < 2 * bins:
            for last in range(bins - 1, 0, -max(min(length // 4, 4), 1)):
                end, before = np.uint64(last), np.uint64(max(last - length, 0))
                ratio, square = ratios[end] - ratios[before], squares[end] - squares[before]
                expected = (ticks[end] - ticks[before]) * audience
                if (ratio - expected) * abs(ratio - expected) > 2 * best * square and square > 0:
                    saving = ratio * ratio / square * (np.log(ratio / expected) - 1 + expected / ratio)
                    if saving > best:
                        best = saving
                        found[kind, 0], found[kind, 1], found[kind, 2] = saving, before + 1, end + 1
            length *= 2


@subroutine
def _first_in(pairs: Ints, which: int) -> int:
    low, high = 0, len(pairs)
    while low < high:
        middle = (low + high) >> 1
        if pairs[middle] >> BIN_SHIFT & BYTE < which:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def add_column(pairs: Ints, spread: Floats, density: Floats, low: int, high: int, column: Floats) -> None:
    """Add one source's pairs in the bins from `low` up to `high`."""
    for at in range(_first_in(pairs, low), _first_in(pairs, high)):
        pair = pairs[at]
        column[pair >> ROW_SHIFT & ROW_MASK] += density[pair >> BIN_SHIFT & BYTE] * spread[pair & BYTE]


@subroutine
def _slopes(ratios: Floats, weight: float) -> tuple[float, float]:
    slopes, curves, whole = lanes.spread(0.0), lanes.spread(0.0), len(ratios) & -LANES
    for at in range(0, whole, LANES):
        values = lanes.load(ratios, at) / (lanes.load(ratios, at) * weight + 1.0)
        slopes, curves = slopes + values, curves + values * values
    slope, curve = lanes.total(slopes), lanes.total(curves)
    for at in range(whole, len(ratios)):
        value = ratios[at] / (ratios[at] * weight + 1.0)
        slope, curve = slope + value, curve + value * value
    return slope, curve


@subroutine
def _weigh(
    pairs: Ints, spread: Floats, sources: float, rest: Floats, density: Floats, scratch: Floats, rows: Ints
) -> tuple[float, float, float, int]:
    """The saving of one law at its best weight, that weight, and the sum of its squared shares of events.

    Last comes the number of events that it bears on. It leaves those in `rows`, and the ratios of its column
    to their rates in the second row of `scratch`. The first row is 0 before and after.
    """
    column, count = scratch[0], 0
    for at in range(len(pairs)):
        pair = pairs[at]
        row, value = pair >> ROW_SHIFT & ROW_MASK, density[pair >> BIN_SHIFT & BYTE] * spread[pair & BYTE]
        rows[np.uint64(count)] = row  # It is overwritten unless it is new, which spares a branch.
        count += (column[row] == 0) & (value > 0)
        column[row] += value
    ratios = scratch[1, :count]
    for at in range(count):
        row = rows[at] & ROW_MASK
        ratios[at], column[row] = column[row] / (sources * rest[row]), 0.0
    weight = curve = 0.0
    for _ in range(40):  # Newton's method on 1 / slope = 1, which is nearly linear in the weight.
        slope, curve = _slopes(ratios, weight)
        if slope < 1.002:
            break
        weight += slope * (slope - 1) / curve
    return sum_logs(ratios, weight, 1.0) - weight, weight, weight * weight * curve, count


@subroutine
def _share_out(
    pairs: Ints, spread: Floats, sources: float, rest: Floats, density: Floats, weight: float,
    scratch: Floats, rows: Ints, shares: Floats,
) -> None:  # fmt: skip
    """Write to `shares` the events that the law just weighed explains in each bin."""
    column, ratios = scratch[0], scratch[1]
    for at in range(len(rows)):
        row = rows[at] & ROW_MASK
        column[row] = weight / (sources * rest[row] * (1 + weight * ratios[at]))
    for which in range(len(shares)):
        shares[which] = 0.0
    for at in range(len(pairs)):
        pair = pairs[at]
        shares[pair >> BIN_SHIFT & BYTE] += spread[pair & BYTE] * column[pair >> ROW_SHIFT & ROW_MASK]
    for which in range(len(shares)):
        shares[which] *= density[which]
    for at in range(len(rows)):
        column[rows[at] & ROW_MASK] = 0.0


@subroutine
def _score(shares: Floats, log_density: Floats, scores: Floats) -> None:
    """The log-likelihood of every law, on the delays in `shares`."""
    for law in range(len(scores)):
        scores[law] = 0.0
    for which in range(len(shares)):
        share, logs = shares[which], log_density[which]
        if share > 1e-3:
            for law in range(len(scores)):
                scores[law] += share * logs[law]


@subroutine
def _likeliest(scores: Floats, scale: float, log_prior: Floats) -> int:
    best, most = 0, -np.inf
    for law in range(len(scores)):
        score = scale * scores[law] + log_prior[law]
        if score > most:
            best, most = law, score
    return best


@kernel
def refine(
    pairs: Ints, spread: Floats, sources: float, rest: Floats, start: Floats, low: int, high: int,
    least: float, density: Floats, support: Ints, log_density: Floats, log_prior: Floats,
    scratch: Floats, rows: Ints, shares: Floats, scores: Floats, tried: NDArray[np.bool_],
) -> tuple[int, float, float, float, float]:  # fmt: skip
    """Climb from the density `start` to a law that no neighbour beats, unless it saves under `least`.

    Returns the law, its saving, its weight, its squared shares, and the nats that stating the law costs.
    `rows` has room for one more than the events, and `tried` is all false.
    """
    part = pairs[_first_in(pairs, low) : _first_in(pairs, high)]
    saving, weight, certain, count = _weigh(part, spread, sources, rest, start, scratch, rows)
    if saving < least or weight == 0:
        return 0, 0.0, 0.0, 0.0, 0.0
    _share_out(part, spread, sources, rest, start, weight, scratch, rows[:count], shares)
    law, score, move, failed, scored = -1, -np.inf, 0, 0, False
    for _ in range(40):
        if move == 0 and not scored:
            _score(shares, log_density, scores)
            scored = True
        trial = _likeliest(scores, 1.0, log_prior) if move == 0 else law + _NEIGHBOURS[move - 1]
        better = False
        if 0 <= trial < len(scores) and not tried[trial]:  # The score only rises, so a law has one chance.
            tried[trial] = True
            part = pairs[_first_in(pairs, support[trial, 0]) : _first_in(pairs, support[trial, 1])]
            found = _weigh(part, spread, sources, rest, density[trial], scratch, rows)
            better = found[0] + log_prior[trial] > score + 0.02
            if better:
                law, score, scored = trial, found[0] + log_prior[trial], False
                saving, weight, certain, count = found
                _share_out(part, spread, sources, rest, density[law], weight, scratch, rows[:count], shares)
        if better:
            failed = 0
        else:
            move, failed = (move + 1) % (len(_NEIGHBOURS) + 1), failed + 1
            # Where it is clear which events the term explains, their delays alone give the best law.
            if failed > len(_NEIGHBOURS) or certain > 0.8 * weight or saving < least:
                break
    if weight == 0:
        return 0, 0.0, 0.0, 0.0, 0.0
    # Laws that fit about as well share the cost. A doubtful event tells less of the law than a sure one.
    if not scored:
        _score(shares, log_density, scores)
    scale, total = certain / weight, 0.0
    best = _likeliest(scores, scale, log_prior)
    for other in range(len(scores)):
        behind = scale * (scores[other] - scores[best]) + log_prior[other] - log_prior[best]
        if behind > -12:
            total += np.exp(behind)
    return law, saving, weight, certain, max(-log_prior[best] - np.log(total), 0.0)
