"""Searches a target's sorted pairs for the source and the delay law that would explain the most.

`rest` is each event's rate without the term in question. A pair adds `density[bin] * spread[degree]` to its
event's column, which divided by `sources` has area 1.
"""

import numpy as np

from ..._kernels import kernel, subroutine
from ._delays import FORMS
from ._log import Floats, Ints
from ._pairs import BIN_SHIFT, BYTE, KIND_SHIFT, ROW_MASK, ROW_SHIFT

_NEIGHBOURS = np.array([FORMS, -FORMS, 3 * FORMS, -3 * FORMS, 1, -1, 2, -2])


@kernel
def screen(
    pairs: Ints, spread: Floats, sources: Floats, rest: Floats, width: Floats, sums: Floats, found: Floats
) -> None:
    """For each kind, write a rough saving and the run of bins in which it is greatest to `found`.

    The saving is exact if the run's pairs all meet the same rate, and otherwise too low.
    """
    at, bins = 0, len(width)
    while at < len(pairs):
        kind, first = pairs[at] >> KIND_SHIFT, at
        ratio = square = ticks = 0.0
        for which in range(bins):
            while at < len(pairs) and pairs[at] >> BIN_SHIFT == kind << 8 | which:
                value = spread[pairs[at] & BYTE] / rest[pairs[at] >> ROW_SHIFT & ROW_MASK]
                if which:
                    ratio, square = ratio + value, square + value * value
                at += 1
            ticks += width[which]
            sums[which, 0], sums[which, 1], sums[which, 2] = ratio, square, ticks
        length = 1
        while at - first > 1 and length < 2 * bins:
            for end in range(bins - 1, 0, -max(min(length // 4, 4), 1)):
                before = max(end - length, 0)
                ratio = sums[end, 0] - sums[before, 0]
                expected = (sums[end, 2] - sums[before, 2]) * sources[kind]
                square = sums[end, 1] - sums[before, 1]
                if ratio > expected and (ratio - expected) ** 2 > 2 * found[kind, 0] * square > 0:
                    saving = ratio * ratio / square * (np.log(ratio / expected) - 1 + expected / ratio)
                    if saving > found[kind, 0]:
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
def _weigh(
    pairs: Ints, spread: Floats, sources: float, rest: Floats, density: Floats, low: int, high: int,
    scratch: Floats, rows: Ints, shares: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """The saving of one law at its best weight, that weight, and the sum of its squared shares of events.

    `shares` gets the events that it explains in each bin. The first row of `scratch` is 0 before and after.
    """
    first, end, count = _first_in(pairs, low), _first_in(pairs, high), 0
    column, ratios = scratch[0], scratch[1]
    for at in range(first, end):
        pair = pairs[at]
        row, value = pair >> ROW_SHIFT & ROW_MASK, density[pair >> BIN_SHIFT & BYTE] * spread[pair & BYTE]
        if column[row] == 0 and value > 0:
            rows[count] = row
            count += 1
        column[row] += value
    for at in range(count):
        ratios[at] = column[rows[at]] / (sources * rest[rows[at]])
    weight = 0.0
    for _ in range(40):  # Newton's method on 1 / slope = 1, which is nearly linear in the weight.
        slope = curve = 0.0
        for at in range(count):
            value = ratios[at] / (1 + weight * ratios[at])
            slope, curve = slope + value, curve + value * value
        if slope < 1.002:
            break
        weight += slope * (slope - 1) / curve
    saving, certain, product = -weight, 0.0, 1.0
    for at in range(count):
        lift = 1 + weight * ratios[at]
        certain, product = certain + (1 - 1 / lift) ** 2, product * lift
        if product > 1e100:
            saving, product = saving + np.log(product), 1.0
    for which in range(len(shares)):
        shares[which] = 0.0
    for at in range(first, end):
        pair = pairs[at]
        row, which = pair >> ROW_SHIFT & ROW_MASK, pair >> BIN_SHIFT & BYTE
        total = sources * rest[row] + weight * column[row]
        shares[which] += weight * density[which] * spread[pair & BYTE] / total
    for at in range(count):
        column[rows[at]] = 0.0
    return saving + np.log(product), weight, certain


@subroutine
def _likeliest(shares: Floats, scale: float, log_density: Floats, log_prior: Floats, scores: Floats) -> int:
    """Score every law on the delays in `shares`, each counted `scale` times."""
    for law in range(len(scores)):
        scores[law] = log_prior[law]
    for which in range(len(shares)):
        share = scale * shares[which]
        if share > 1e-3:
            for law in range(len(scores)):
                scores[law] += share * log_density[which, law]
    best = 0
    for law in range(len(scores)):
        if scores[law] > scores[best]:
            best = law
    return best


@kernel
def refine(
    pairs: Ints, spread: Floats, sources: float, rest: Floats, start: Floats, low: int, high: int,
    least: float, density: Floats, support: Ints, log_density: Floats, log_prior: Floats,
    scratch: Floats, rows: Ints, shares: Floats, scores: Floats,
) -> tuple[int, float, float, float, float]:  # fmt: skip
    """Climb from the density `start` to a law that no neighbour beats, unless it saves under `least`.

    Returns the law, its saving, its weight, its squared shares, and the nats that stating the law costs.
    """
    saving, weight, certain = _weigh(pairs, spread, sources, rest, start, low, high, scratch, rows, shares[0])
    if saving < least or weight == 0:
        return 0, 0.0, 0.0, 0.0, 0.0
    law, score, move, failed = -1, -np.inf, 0, 0
    for _ in range(40):
        if move == 0:
            trial = _likeliest(shares[0], 1.0, log_density, log_prior, scores)
        else:
            trial = law + _NEIGHBOURS[move - 1]
        better = False
        if trial != law and 0 <= trial < len(scores):
            low, high = support[trial, 0], support[trial, 1]
            tried = _weigh(pairs, spread, sources, rest, density[trial], low, high, scratch, rows, shares[1])
            better = tried[0] + log_prior[trial] > score + 0.02
            if better:
                law, score, (saving, weight, certain) = trial, tried[0] + log_prior[trial], tried
                for which in range(shares.shape[1]):
                    shares[0, which] = shares[1, which]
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
    best = _likeliest(shares[0], certain / weight, log_density, log_prior, scores)
    total = 0.0
    for other in range(len(scores)):
        if scores[other] > scores[best] - 12:
            total += np.exp(scores[other] - scores[best])
    return law, saving, weight, certain, max(-log_prior[best] - np.log(total), 0.0)
