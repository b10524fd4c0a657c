"""Weigh one pair as an edge: the bits that it saves against those that it costs to state.

Hazards add, so a report's code length is linear in each rate inside its logarithm. Sources therefore
compete by belief propagation: each lends a row the hazard that it has on the evidence of the other rows.
"""

import math

import numpy as np

from ..._kernels import lanes, subroutine
from ._bins import BINS
from ._layout import EDGE, MOST_RATE, Floats, Parameters, Record, Tally, grains
from ._workspace import SPAN, SourceRow, Workspace

# An edge with more rows than this knows its scale to a bin.
_MANY_ROWS = 100
# The odds of a given edge, which leave no room for doubt in a float.
_GIVEN = 100.0

# Where each column of `by_scale` starts. It describes the source that was last weighed.
_EXPOSURE, _RATE, _SHARPNESS, _SAVING, _WEIGHT = range(0, 5 * SPAN, SPAN)
_SCALES = np.arange(float(SPAN))
assert EDGE == 0, "lanes of an edge's densities are loaded from `delay * BINS + scale`"


@subroutine
def weigh(work: Workspace, source: SourceRow, params: Parameters) -> tuple[int, int]:
    """Set the source's odds, rate, scale and loans, after `expose`. Returns the scales that were tried."""
    start, stop, terms = source.start, source.stop, params.terms[0]
    rows, pairs, table = work.rows, work.pairs, work.by_scale
    for place in range(start, stop):
        pair = pairs[place]
        row = rows[pair.row]
        row.lent = max(row.lent - pair.loan, 0.0)
        pair.loan = 1 / (row.rest + row.lent)
    # The usual scales, and those of its own delays.
    low = max(min(terms.scale_low, source.own_scale - 2), terms.low)
    high = min(max(terms.scale_high, source.own_scale + 3), terms.high)
    if source.belief > 0.5 and stop - start > _MANY_ROWS:
        low = min(max(terms.low, int(source.scale + 0.5) - 1), terms.high - 1)
        high = min(terms.high, low + 3)
    best = _fit_rates(work, source, terms, params.density, params.spent, low, high)
    odds, saving = _average_scales(work, source, terms, params.scale_prior, low, high, best)

    contested = 0.0
    for place in range(start, stop):
        pair, shares = pairs[place], lanes.spread(0.0)
        for scale in range(low, high, lanes.LANES):
            ratio = lanes.load(table, _RATE + scale) * lanes.load(
                params.density, int(pair.delay) * BINS + scale
            )
            ratio = ratio * pair.loan
            shares = shares + lanes.load(table, _WEIGHT + scale) * ratio / (1.0 + ratio)
        pair.share = lanes.total(shares)
        contested += pair.share * (1 - pair.share)
    # Where other causes could have made the same reports, the saving is as uncertain as their hazards are.
    odds += source.prior - max(saving, 0.0) * contested / (contested + terms.trust)
    odds = _GIVEN if source.given else odds
    belief = 1 / (1 + math.exp(-odds)) if odds > work.hopeless else 0.0
    source.odds, source.belief = odds, belief
    for place in range(start, stop):
        pair = pairs[place]
        caused = min(belief * pair.share, 1 - 1e-12)
        pair.loan = caused / ((1 - caused) * pair.loan)
        rows[pair.row].lent += pair.loan
    return low, high


@subroutine
def _fit_rates(
    work: Workspace, source: SourceRow, terms: Record, density: Floats, spent: Floats, low: int, high: int
) -> float:
    """For each scale, the likeliest rate and the logarithm of its weight. Returns the largest of those.

    The slope is concave in the rate, so Newton's steps fall to its root from above without overshooting.
    """
    start, stop, pairs, table = source.start, source.stop, work.pairs, work.by_scale
    shape, inverse_scale, best = terms.rate_shape, terms.inverse_scale, lanes.spread(-1e300)
    if source.given and shape > 1:  # It did not have to pay, and so may be far weaker than those that did.
        shape, inverse_scale = 1.0, inverse_scale / shape
    for scale in range(low, high, lanes.LANES):
        tried = lanes.at_least(high - 1.0, lanes.load(_SCALES, scale))
        exposure = squares = fit = lanes.spread(0.0)
        for place in range(source.first_stop, source.last_stop):
            ended = work.stops[place]
            exposure = exposure + ended.count * lanes.load(spent, ended.end * BINS + scale)
        total = exposure + inverse_scale
        rate = (shape + stop - start) / total
        for _ in range(8):
            count = squares = lanes.spread(0.0)
            for place in range(start, stop):
                ratio = rate * (
                    lanes.load(density, int(pairs[place].delay) * BINS + scale) * pairs[place].loan
                )
                part = ratio / (1.0 + ratio)
                count, squares = count + part, squares + part * part
            slope = lanes.greater(total * rate - (count - squares), 1e-300)
            kept = lanes.lesser((shape + squares) / slope, 1.0)
            rate = rate * kept
            if lanes.largest((1.0 - kept) * (1.0 - kept) * (shape + squares) * tried) < 0.1:
                break
        rate = lanes.lesser(rate, MOST_RATE)
        for first in range(start, stop, 6):  # Six ratios cannot overflow.
            product = lanes.spread(1.0)
            for place in range(first, min(first + 6, stop)):
                ratio = rate * (
                    lanes.load(density, int(pairs[place].delay) * BINS + scale) * pairs[place].loan
                )
                product = product * (1.0 + ratio)
            fit = fit + lanes.log(product)
        sharpness = shape + squares
        weight = fit - rate * total + shape * lanes.log(rate * inverse_scale) + (1 / 12) / sharpness
        weight = weight - (1.0 - tried) * 1e300
        best = lanes.greater(best, weight)
        lanes.store(table, _EXPOSURE + scale, exposure)
        lanes.store(table, _RATE + scale, rate)
        lanes.store(table, _SHARPNESS + scale, sharpness)
        lanes.store(table, _SAVING + scale, fit - rate * exposure)
        lanes.store(table, _WEIGHT + scale, weight)
    return lanes.largest(best)


@subroutine
def _average_scales(
    work: Workspace, source: SourceRow, terms: Record, prior: Floats, low: int, high: int, best: float
) -> tuple[float, float]:
    """The evidence for an edge of any rate and scale, by Laplace's method, and the nats that it saves.

    Sets the scales' weights.
    """
    table = work.by_scale
    weights = kept = rates = scales = saving = lanes.spread(0.0)
    for scale in range(low, high, lanes.LANES):
        weight = lanes.exp(lanes.greater(lanes.load(table, _WEIGHT + scale) - best, -300.0))
        weight = (
            weight
            * lanes.load(prior, scale)
            * lanes.sqrt(2 * math.pi / lanes.load(table, _SHARPNESS + scale))
        )
        lanes.store(table, _WEIGHT + scale, weight)
        weights = weights + weight
    total = lanes.total(weights)
    for scale in range(low, high, lanes.LANES):
        weight = lanes.load(table, _WEIGHT + scale)
        weight = weight * lanes.at_least(weight, 0.004 * total)
        lanes.store(table, _WEIGHT + scale, weight)
        kept, rates = kept + weight, rates + weight * lanes.load(table, _RATE + scale)
        scales = scales + weight * lanes.load(_SCALES, scale)
        saving = saving + weight * lanes.load(table, _SAVING + scale)
    unit = 1 / lanes.total(kept)
    for scale in range(low, high, lanes.LANES):
        lanes.store(table, _WEIGHT + scale, lanes.load(table, _WEIGHT + scale) * unit)
    source.rate, source.scale = lanes.total(rates) * unit, lanes.total(scales) * unit
    return best + math.log(total) - terms.log_gamma, lanes.total(saving) * unit


@subroutine
def tally_edge(
    work: Workspace, source: SourceRow, density: Floats, low: int, high: int, tally: Tally
) -> None:
    """Count the source just weighed into the delay parameters, and set its exposure and its `log_rate`."""
    table = work.by_scale
    exposure = logs = lanes.spread(0.0)
    for scale in range(low, high, lanes.LANES):
        weights, sharpness = lanes.load(table, _WEIGHT + scale), lanes.load(table, _SHARPNESS + scale)
        typical = lanes.load(table, _RATE + scale) * sharpness / (sharpness + 0.5 + 0.1 / sharpness)
        exposure, logs = (
            exposure + weights * lanes.load(table, _EXPOSURE + scale),
            logs + weights * lanes.log(typical),
        )
    source.exposure, source.log_rate = lanes.total(exposure), lanes.total(logs)
    for scale in range(low, high):
        weight, rate = table[_WEIGHT + scale] * source.belief, table[_RATE + scale]
        if weight < 1e-3:
            continue
        tally.scales[scale] += grains(weight)
        for place in range(source.first_stop, source.last_stop):
            tally.stops[work.stops[place].end, scale] += grains(weight * rate * work.stops[place].count)
        for place in range(source.start, source.stop):
            pair = work.pairs[place]
            row, hazard = work.rows[pair.row], rate * density[EDGE, pair.delay, scale]
            others = row.rest + max(row.lent - pair.loan, 0.0)
            tally.events[EDGE, pair.delay, scale] += grains(weight * hazard / (hazard + others))
