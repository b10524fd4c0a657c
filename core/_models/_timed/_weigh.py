"""Weigh one pair as an edge: the bits that it saves against those that it costs to state.

Hazards add, so a report's code length is linear in each rate inside its logarithm. Sources therefore
compete by belief propagation: each lends a row the hazard that it has on the evidence of the other rows.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import allocating_subroutine, subroutine
from ._bins import BINS
from ._gather import Pairs
from ._layout import EDGE, Floats, Grains, Parameters, Record, Sample, grains

# Below these odds a pair is left out of the competition.
HOPELESS = -5.0
# An edge with more rows than this knows its scale to a bin.
_MANY_ROWS = 100
_ANY_SCALE = -1


class Evidence(NamedTuple):
    """One target's hazards. A row has `base` from strays and echoes, and `lent` from the sources' `loan`s."""

    base: Floats
    lent: Floats
    loan: Floats
    share: Floats  # by pair: the probability that the source caused the report, if it is an edge
    stops: Floats  # by bin, for the source last weighed: the exposures that ended there
    by_scale: Floats  # for the source last weighed: see the rows below


_EXPOSURE, _RATE, _COUNT, _SQUARES, _FIT, _PRODUCT, _WEIGHT = range(7)


@allocating_subroutine
def new_evidence(rows: int, pairs: int) -> Evidence:
    return Evidence(
        np.zeros(rows), np.zeros(rows), np.zeros(pairs), np.zeros(pairs), np.zeros(BINS), np.zeros((7, BINS))
    )


@subroutine
def rough_odds(source: Record, pairs: Pairs, evidence: Evidence, params: Parameters) -> float:
    """A quick estimate of the odds of a source that lends nothing yet.

    It has the usual delays, or else, where those are too vague to beat a rival's, its own.
    """
    odds = _rough_odds(source, pairs, evidence, params, _ANY_SCALE)
    if odds <= HOPELESS and source.middle - source.start > 4:
        scale = _own_scale(source, pairs, params.terms[0])
        if params.scale_prior[scale] < 0.1:
            odds = _rough_odds(source, pairs, evidence, params, scale) + math.log(
                4 * params.scale_prior[scale]
            )
    return odds


@subroutine
def _own_scale(source: Record, pairs: Pairs, terms: Record) -> int:
    total = 0.0
    for pair in range(source.start, source.middle):
        total += pairs.delay[pair]
    return min(max(int(total / (source.middle - source.start) - terms.lag + 0.5), terms.low), terms.high - 1)


@subroutine
def _rough_odds(source: Record, pairs: Pairs, evidence: Evidence, params: Parameters, scale: int) -> float:
    start, stop, ratios = source.start, source.middle, evidence.share
    shape, inverse_scale = params.terms[0].rate_shape, params.terms[0].inverse_scale
    for pair in range(start, stop):
        delay, row = pairs.delay[pair], pairs.row[pair]
        density = params.usual_density[delay] if scale == _ANY_SCALE else params.density[EDGE, delay, scale]
        ratios[pair] = density / (evidence.base[row] + evidence.lent[row])
    total = inverse_scale + source.exposure
    rate, count = (shape + stop - start) / total, 0.0
    for _ in range(2):
        count = 0.0
        for pair in range(start, stop):
            count += rate * ratios[pair] / (1 + rate * ratios[pair])
        rate = (shape + count) / total
    if count < 0.05:
        return -math.inf
    fit, product = 0.0, 1.0
    for pair in range(start, stop):
        product *= 1 + rate * ratios[pair]
        if product > 1e100:
            fit, product = fit + math.log(product), 1.0
    fit += math.log(product) - rate * total + shape * math.log(rate * inverse_scale / shape) + shape
    return source.prior + fit


@subroutine
def expose(
    source: Record, pairs: Pairs, sample: Sample, fraction: float, terms: Record, stops: Floats
) -> None:
    """Count where the source's exposures ended: at the target's report, or else at the clock."""
    for index in range(terms.low, terms.high):
        stops[index] = 0.0
    head = sample.heads[source.node]
    for run in range(head, head + sample.nodes[source.node].age_runs):
        stops[sample.age_bin[run]] += fraction * sample.age_count[run]
    for pair in range(source.start, source.stop):
        stops[pairs.age[pair]] -= 1
    for index in range(terms.low, terms.high):
        stops[index] = max(stops[index], 0.0)
    for pair in range(source.start, source.middle):
        stops[pairs.delay[pair]] += 1


@subroutine
def weigh(source: Record, pairs: Pairs, evidence: Evidence, params: Parameters) -> tuple[int, int]:
    """Set the source's odds, rate, scale and loans, after `expose`. Returns the scales that were tried."""
    start, stop, terms = source.start, source.middle, params.terms[0]
    base, lent, loan, share, table = (
        evidence.base,
        evidence.lent,
        evidence.loan,
        evidence.share,
        evidence.by_scale,
    )
    for pair in range(start, stop):
        row = pairs.row[pair]
        lent[row] = max(lent[row] - loan[pair], 0.0)
        loan[pair] = 1 / (base[row] + lent[row])
    # The usual scales, and those of its own delays.
    own = _own_scale(source, pairs, terms)
    low = max(min(terms.scale_low, own - 2), terms.low)
    high = min(max(terms.scale_high, own + 3), terms.high)
    if source.belief > 0.5 and stop - start > _MANY_ROWS:
        low = min(max(terms.low, int(source.scale + 0.5) - 1), terms.high - 1)
        high = min(terms.high, low + 3)
    _fit_rates(source, pairs, evidence, params, low, high)
    odds = _average_scales(source, table, params, low, high)

    saving = 0.0
    for pair in range(start, stop):
        share[pair] = 0.0
    for scale in range(low, high):
        weight, rate = table[_WEIGHT, scale], table[_RATE, scale]
        if weight:
            saving += weight * (table[_FIT, scale] - rate * table[_EXPOSURE, scale])
            for pair in range(start, stop):
                ratio = rate * params.density[EDGE, pairs.delay[pair], scale] * loan[pair]
                share[pair] += weight * ratio / (1 + ratio)
    contested = 0.0
    for pair in range(start, stop):
        contested += share[pair] * (1 - share[pair])
    # Where other causes could have made the same reports, the saving is as uncertain as their hazards are.
    odds += source.prior - max(saving, 0.0) * contested / (contested + terms.trust)
    belief = 1 / (1 + math.exp(-odds)) if odds > HOPELESS else 0.0
    source.odds, source.belief = odds, belief
    for pair in range(start, stop):
        caused = min(belief * share[pair], 1 - 1e-12)
        loan[pair] = caused / (1 - caused) / loan[pair]
        lent[pairs.row[pair]] += loan[pair]
    return low, high


@subroutine
def _fit_rates(
    source: Record, pairs: Pairs, evidence: Evidence, params: Parameters, low: int, high: int
) -> None:
    """For each scale, the likeliest rate and the nats that the reports then save.

    The slope is concave in the rate, so Newton's steps fall to its root from above without overshooting.
    """
    start, stop, terms, table = source.start, source.middle, params.terms[0], evidence.by_scale
    shape, size = terms.rate_shape, high - low
    exposure, rate, count = table[_EXPOSURE, low:high], table[_RATE, low:high], table[_COUNT, low:high]
    squares, fit, product = table[_SQUARES, low:high], table[_FIT, low:high], table[_PRODUCT, low:high]
    for scale in range(size):
        exposure[scale], fit[scale], product[scale] = 0.0, 0.0, 1.0
    for index in range(terms.low, terms.high):
        ended = evidence.stops[index]
        if ended:
            for scale in range(size):
                exposure[scale] += ended * params.spent[index, np.uint64(low + scale)]
    for scale in range(size):
        rate[scale] = (shape + stop - start) / (terms.inverse_scale + exposure[scale])
    for _ in range(8):
        for scale in range(size):
            count[scale] = squares[scale] = 0.0
        for pair in range(start, stop):
            delay, inverse = pairs.delay[pair], evidence.loan[pair]
            for scale in range(size):
                ratio = rate[scale] * params.density[EDGE, delay, np.uint64(low + scale)] * inverse
                part = ratio / (1 + ratio)
                count[scale] += part
                squares[scale] += part * part
        moved = 0.0
        for scale in range(size):
            slope = terms.inverse_scale + exposure[scale] - (count[scale] - squares[scale]) / rate[scale]
            better = min((shape + squares[scale]) / max(slope, 1e-300), rate[scale])
            moved = max(moved, (1 - better / rate[scale]) ** 2 * (shape + squares[scale]))
            rate[scale] = better
        if moved < 0.1:
            break
    for pair in range(start, stop):
        delay, inverse = pairs.delay[pair], evidence.loan[pair]
        for scale in range(size):
            product[scale] *= 1 + rate[scale] * params.density[EDGE, delay, np.uint64(low + scale)] * inverse
        if (pair - start) % 6 == 5 or pair == stop - 1:  # Six ratios cannot overflow.
            for scale in range(size):
                fit[scale] += math.log(product[scale])
                product[scale] = 1.0


@subroutine
def _average_scales(source: Record, table: Floats, params: Parameters, low: int, high: int) -> float:
    """The evidence for an edge of any rate and scale, by Laplace's method. Sets the scales' weights."""
    shape, inverse_scale = params.terms[0].rate_shape, params.terms[0].inverse_scale
    best = -math.inf
    for scale in range(low, high):
        rate, sharpness = table[_RATE, scale], shape + table[_SQUARES, scale]
        table[_WEIGHT, scale] = (
            table[_FIT, scale]
            - rate * (inverse_scale + table[_EXPOSURE, scale])
            + shape * math.log(rate * inverse_scale)
            + 1 / (12 * sharpness)
        )
        best = max(best, table[_WEIGHT, scale])
    total = 0.0
    for scale in range(low, high):
        width = math.sqrt(2 * math.pi / (shape + table[_SQUARES, scale]))
        table[_WEIGHT, scale] = math.exp(table[_WEIGHT, scale] - best) * params.scale_prior[scale] * width
        total += table[_WEIGHT, scale]
    kept = 0.0
    for scale in range(low, high):
        if table[_WEIGHT, scale] < 0.004 * total:
            table[_WEIGHT, scale] = 0.0
        kept += table[_WEIGHT, scale]
    source.rate = source.log_rate = source.scale = 0.0
    for scale in range(low, high):
        if table[_WEIGHT, scale]:
            table[_WEIGHT, scale] /= kept
            weight, rate = table[_WEIGHT, scale], table[_RATE, scale]
            sharpness = shape + table[_SQUARES, scale]
            source.rate += weight * rate
            source.log_rate += weight * math.log(rate * sharpness / (sharpness + 0.5 + 0.1 / sharpness))
            source.scale += weight * scale
    return best + math.log(total) - math.lgamma(shape)


@subroutine
def tally_edge(
    source: Record,
    pairs: Pairs,
    evidence: Evidence,
    params: Parameters,
    low: int,
    high: int,
    events: Grains,
    stops: Grains,
    scales: Grains,
) -> float:
    """Count the source just weighed into the delay parameters. Returns its exposure."""
    table, exposure = evidence.by_scale, 0.0
    for scale in range(low, high):
        weight, rate = table[_WEIGHT, scale] * source.belief, table[_RATE, scale]
        exposure += table[_WEIGHT, scale] * table[_EXPOSURE, scale]
        if weight < 1e-3:
            continue
        scales[scale] += grains(weight)
        for index in range(params.terms[0].low, params.terms[0].high):
            stops[index, scale] += grains(weight * rate * evidence.stops[index])
        for pair in range(source.start, source.middle):
            row, hazard = pairs.row[pair], rate * params.density[EDGE, pairs.delay[pair], scale]
            others = evidence.base[row] + max(evidence.lent[row] - evidence.loan[pair], 0.0)
            events[EDGE, pairs.delay[pair], scale] += grains(weight * hazard / (hazard + others))
    return exposure
