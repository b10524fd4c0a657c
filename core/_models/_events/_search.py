"""Searches a target's sorted pairs for the source and the delay law that would explain the most.

`rest` is each event's rate without the term in question. A pair adds `density[bin] * spread[degree]` to its
event's column, which divided by `sources` has area 1.
"""

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel, lanes, subroutine
from ..._kernels._lanes import LANES
from ._delays import BOUNDS, FORMS, MEDIANS, MEDIANS_PER_OCTAVE
from ._log import Floats, Ints
from ._pairs import BIN_SHIFT, BYTE, ROW_MASK, ROW_SHIFT
from ._weights import sum_logs

# A few effects can happen to fall close together, so much wider forms are tried too, if they promise much.
_NEIGHBOURS = np.array([FORMS, -FORMS, 3 * FORMS, -3 * FORMS, 1, -1, 2, -2, -5, -8, -11])
_HURDLES = np.array([0.0] * 8 + [8.0] * 3)  # In nats.
NO_LAW = -2
# Where a term clearly explains this share of its events, and so many, their delays alone give the best law.
_SURE, _MANY = 0.8, 30
_BEND = 0.25  # `_promise` takes this share of the curvature, as it ignores pairs that share an event.
# Laws are scored within so many octaves of the delays' median, whose bin gives the middle one.
_SCORED, _MIDDLES = int(2.5 * MEDIANS_PER_OCTAVE) * FORMS, MEDIANS.searchsorted(BOUNDS) * FORMS


@kernel
def screen(
    pairs: Ints, starts: Ints, ends: Ints, spread: Floats, sources: Floats, inverse: Floats,
    ticks: Floats, sums: Floats, found: Floats,
) -> None:  # fmt: skip
    """For each kind, write a rough saving and the run of bins in which it is greatest to `found`.

    The saving is exact if the run's pairs all meet the same rate, and otherwise too low. `inverse` is
    1 / `rest`, and `ticks` are those up to the end of each bin. A run must beat the saving that `found` has
    at first, for which it needs over twice as many pairs. If they are fewer than the bins, they are sorted.
    `sums` has room for two numbers in each bin.
    """
    bins = len(ticks)
    for kind in range(len(found)):
        own, few = pairs[starts[kind] : ends[kind]], int(2 * found[kind, 0])
        if len(own) <= few:
            continue
        length = 1
        if len(own) < bins:  # Where kinds are many, most have no short run with enough pairs.
            shortest = bins
            for at in range(few, len(own)):
                shortest = min(shortest, (own[at] >> BIN_SHIFT) - (own[at - few] >> BIN_SHIFT) + 1)
            while length < shortest:
                length *= 2
        sums.fill(0.0)
        for at in range(len(own)):
            pair = own[at]
            which, value = (
                (pair >> BIN_SHIFT & BYTE) * 2,
                spread[pair & BYTE] * inverse[pair >> ROW_SHIFT & ROW_MASK],
            )
            sums[which], sums[which + 1] = sums[which] + value, sums[which + 1] + value * value
        sums[0] = sums[1] = ratio = square = 0.0  # Ties earn nothing.
        for which in range(1, bins):
            sums[2 * which] = ratio = ratio + sums[2 * which]
            sums[2 * which + 1] = square = square + sums[2 * which + 1]
        best, audience = found[kind, 0], sources[kind]
        while length < 2 * bins:
            for last in range(bins - 1, 0, -max(min(length // 4, 4), 1)):
                end, before = last & BYTE, max(last - length, 0) & BYTE
                ratio, square = sums[2 * end] - sums[2 * before], sums[2 * end + 1] - sums[2 * before + 1]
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
    pairs: Ints, spread: Floats, sources: float, rest: Floats, weight: float,
    scratch: Floats, rows: Ints, slopes: Floats, bends: Floats,
) -> None:  # fmt: skip
    """For the law just weighed, each bin's first and second derivative of the log-likelihood.

    They are by the bin's density times the weight, which times the slope is the events that the bin explains.
    """
    column, ratios = scratch[0], scratch[1]
    for at in range(len(rows)):
        column[rows[at] & ROW_MASK] = weight * ratios[at]
    slopes.fill(0.0)
    bends.fill(0.0)
    which, slope, bend = 0, 0.0, 0.0
    for at in range(len(pairs)):
        pair = pairs[at]
        if pair >> BIN_SHIFT & BYTE != which:
            slopes[which], bends[which] = slope / sources, bend / sources**2
            which, slope, bend = pair >> BIN_SHIFT & BYTE, 0.0, 0.0
        row = pair >> ROW_SHIFT & ROW_MASK
        value = spread[pair & BYTE] / (rest[row] * (1 + column[row]))
        slope, bend = slope + value, bend + value * value
    slopes[which], bends[which] = slope / sources, bend / sources**2
    for at in range(len(rows)):
        column[rows[at] & ROW_MASK] = 0.0


@subroutine
def _promise(slopes: Floats, bends: Floats, weight: float, density: Floats, other: Floats) -> float:
    """A generous guess of what the `other` law would save beyond this one."""
    gain = 0.0
    for which in range(len(slopes)):
        if slopes[which] > 0:
            change = weight * (other[which] - density[which])
            # x / √(1 + x) is close to log(1 + x), and quicker.
            gain += slopes[which] * change / np.sqrt(1 + _BEND * bends[which] / slopes[which] * change)
    return gain


@subroutine
def _score(
    slopes: Floats, density: Floats, weight: float, log_density: Floats, scores: Floats
) -> tuple[int, int]:
    """The log-likelihood of the delays that a law explains, by each law near them. Returns those laws."""
    middle, passed = 0, slopes[0] * density[0]
    while passed < 0.5 and middle + 1 < len(slopes):
        middle += 1
        passed += slopes[middle] * density[middle]
    first, end = max(_MIDDLES[middle] - _SCORED, 0), min(_MIDDLES[middle] + _SCORED, len(scores))
    near = scores[first:end]
    near.fill(0.0)
    for which in range(len(slopes)):
        share, logs = weight * slopes[which] * density[which], log_density[which, first:end]
        if share > 1e-3:
            for law in range(len(near)):
                near[law] += share * logs[law]
    return first, end


@subroutine
def _likeliest(scores: Floats, scale: float, log_prior: Floats, first: int, end: int) -> int:
    best, most = first, -np.inf
    for law in range(np.uint64(first), np.uint64(end)):
        score = scale * scores[law] + log_prior[law]
        if score > most:
            best, most = int(np.int64(law)), score
    return best


@kernel
def refine(
    pairs: Ints, spread: Floats, sources: float, rest: Floats, law: int, low: int, high: int,
    least: float, density: Floats, support: Ints, log_density: Floats, width: Floats, log_prior: Floats,
    scratch: Floats, rows: Ints, sums: Floats, scores: Floats, tried: NDArray[np.bool_],
) -> tuple[int, float, float, float, float]:  # fmt: skip
    """Climb from a `law` to one that no neighbour beats, unless it saves under `least`.

    The law has the bins from `low` up to `high`, over which `NO_LAW` is even. Returns the law, its saving,
    its weight, its squared shares, and the nats that stating the law costs. `rows` has room for one more than
    the events, and `tried` is all false.
    """
    slopes, bends, even, ticks = sums[0], sums[1], sums[2], 0.0
    for which in range(low, high):
        ticks += width[which]
    even.fill(0.0)
    even[low:high].fill(1 / ticks)
    trial, score, saving, weight, certain = law, -np.inf, 0.0, 0.0, 0.0
    first, end, scored, leading = 0, 0, False, True
    for _ in range(40):
        if trial >= 0:  # The score only rises, so a law has one chance.
            tried[trial], low, high = True, support[trial, 0], support[trial, 1]
        shape, part = (
            density[trial] if trial >= 0 else even,
            pairs[_first_in(pairs, low) : _first_in(pairs, high)],
        )
        found = _weigh(part, spread, sources, rest, shape, scratch, rows)
        if trial < 0 or found[0] + log_prior[trial] > score + 0.02:
            law, score, scored = trial, found[0] + log_prior[trial] if trial >= 0 else -np.inf, False
            saving, weight, certain, count = found
            if weight == 0 or (law < 0 and saving < least):
                return 0, 0.0, 0.0, 0.0, 0.0
            if law >= 0 and certain <= max(_SURE * weight, _MANY):  # Its neighbours reach other bins.
                part = pairs[_first_in(pairs, 1) :]
            _share_out(part, spread, sources, rest, weight, scratch, rows[:count], slopes, bends)
        # The likeliest law for the delays that are explained goes first, until a neighbour has had its turn.
        trial, most = NO_LAW, 0.02
        for turn in range(2):
            if trial < 0 and (turn == 0) == leading:
                if not scored:
                    first, end = _score(
                        slopes, density[law] if law >= 0 else even, weight, log_density, scores
                    )
                best, scored = _likeliest(scores, 1.0, log_prior, first, end), True
                trial = NO_LAW if tried[best] else best
            elif trial < 0 and certain <= max(_SURE * weight, _MANY) and saving >= least:
                for move in range(len(_NEIGHBOURS)):
                    other = law + _NEIGHBOURS[move]
                    if 0 <= other < len(scores) and not tried[other]:
                        gain = _promise(slopes, bends, weight, density[law], density[other])
                        gain += log_prior[other] - log_prior[law] - _HURDLES[move]
                        if gain > most:
                            trial, most = other, gain
                leading &= trial < 0
        if trial < 0:
            break
    # Laws that fit about as well share the cost. A doubtful event tells less of the law than a sure one.
    if not scored:
        first, end = _score(slopes, density[law], weight, log_density, scores)
    scale, total = certain / weight, 0.0
    best = _likeliest(scores, scale, log_prior, first, end)
    for other in range(first, end):
        behind = scale * (scores[other] - scores[best]) + log_prior[other] - log_prior[best]
        if behind > -12:
            total += np.exp(behind)
    return law, saving, weight, certain, max(-log_prior[best] - np.log(total), 0.0)
