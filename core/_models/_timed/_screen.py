"""Find the few candidates of a target that might pay for an edge, without collecting the pairs of the rest.

`rough_odds` sums `log(1 + rate * ratio)` over a source's pairs, and takes off what that rate costs. The
logarithm is concave, so the sum is largest if the ratios are equal, and then the best rate is the root of a
quadratic. That bounds the odds from above, and needs only the number of the ratios and their sum.
"""

import math

import numpy as np

from ..._kernels import lanes, subroutine
from ._bins import BINS
from ._gather import add_source, own_scale, usual_exposure
from ._kin import prior_odds
from ._layout import EDGE, Parameters, Record, Records
from ._workspace import SPAN, SourceRow, Workspace

# A source with more pairs than this may be judged by its own scale, unless that scale is a usual one.
_FEW_PAIRS, _USUAL_SCALE = 4, 0.1
_MARGIN = 1e-3  # For rounding in the bounds.

# Where each column of `bounds` starts.
_COUNT, _RATIO, _EXPOSURE, _ODDS = range(0, 4 * SPAN, SPAN)


@subroutine
def prepare_screen(work: Workspace, nodes: Records, terms: Record) -> None:
    """Copy to the peers what the first screen reads of this sweep's nodes."""
    for node in range(len(nodes)):
        peer, totals = work.peers[node], nodes[node]
        peer.aged, peer.leaving = totals.aged, (totals.out_edges + terms.out_even) * totals.out_weight


@subroutine
def screen(work: Workspace, target: int, nodes: Records, params: Parameters) -> None:
    """Make a source of each candidate that is none yet, unless its `rough_odds` must be hopeless."""
    terms, peers, rows, laws, table = params.terms[0], work.peers, work.rows, work.laws, work.bounds
    candidates, hopeful, density, totals = work.candidates, work.hopeful, params.density.flat, nodes[target]
    for index in range(work.row_count):
        rows[index].inverse = 1 / (rows[index].rest + rows[index].lent)
    earlier = work.earlier
    for place in range(work.spans[work.row_count - 1].stop):
        entry = earlier[place]
        peer, delay, inverse = peers[entry.node], int(entry.delay), rows[entry.row].inverse
        peer.usual += laws[delay].usual * inverse
        if peer.before > _FEW_PAIRS:
            if not peer.scale:
                peer.scale = own_scale(peer.delays, peer.before, terms)
            peer.own += density[delay * BINS + int(peer.scale)] * inverse

    # Most have one pair or two. For them a looser bound needs no logarithm: the rate is at most
    # `(shape + 2) / total`, and its cost at least the logarithm of `1 + shape * exposure / inverse_scale`.
    shape, inverse_scale, least, count = (
        terms.rate_shape,
        terms.inverse_scale,
        math.exp(work.hopeless - _MARGIN),
        0,
    )
    cost = least * shape / inverse_scale if shape >= 1 else 0.0
    entering = (totals.in_edges + terms.in_even) * totals.in_weight
    for place in range(work.candidate_count):
        node = candidates[place]
        peer = peers[node]
        exposure = usual_exposure(work, node, np.float64(peer.aged) * (1 - 1e-7))
        odds = entering * peer.leaving * terms.lift[peer.kinship]
        gain = (shape + 2) * peer.usual / (inverse_scale + exposure)
        odds *= 1 + gain + 0.25 * gain * gain * (peer.before - 1)
        hopeful[count] = node
        count += (peer.slot == 0) & ((peer.before > 2) | (odds > least + cost * exposure))

    for start in range(0, count, BINS):
        size = min(count - start, BINS)
        for place in range(size):
            node = hopeful[start + place]
            peer = peers[node]
            odds = prior_odds(nodes[node], totals, 0.0, terms) * terms.lift[peer.kinship]
            table[_COUNT + place], table[_ODDS + place] = peer.before, min(odds, terms.best_odds)
            table[_RATIO + place] = max(peer.usual, peer.own)
            table[_EXPOSURE + place] = usual_exposure(work, node, nodes[node].aged)
        for place in range(0, size, lanes.LANES):
            pairs, total = (
                lanes.load(table, _COUNT + place),
                lanes.load(table, _EXPOSURE + place) + inverse_scale,
            )
            # The ratio is in units of `total`, and the rate in those of its inverse.
            ratio = lanes.lesser(
                lanes.greater(lanes.load(table, _RATIO + place) / (pairs * total), 1e-6), 1e100
            )
            slope = (pairs + shape) * ratio - 1.0
            rate = (slope + lanes.sqrt(slope * slope + 4 * shape * ratio)) / (2.0 * ratio)
            fit = pairs * lanes.log(1.0 + rate * ratio) + shape * lanes.log(
                rate * (inverse_scale / shape) / total
            )
            lanes.store(
                table, _RATIO + place, fit - rate + shape + lanes.log(lanes.load(table, _ODDS + place))
            )
        for place in range(size):
            node = hopeful[start + place]
            if table[_RATIO + place] > work.hopeless - _MARGIN:
                add_source(work, node, nodes[node].aged, math.log(table[_ODDS + place]), terms)


@subroutine
def rough_odds(work: Workspace, source: SourceRow, params: Parameters) -> float:
    """A quick estimate of the odds of a source that lends nothing yet.

    It has the usual delays, or else, where those are too vague to beat a rival's, its own.
    """
    pairs, terms, odds, scale = work.pairs, params.terms[0], -math.inf, source.own_scale
    for attempt in range(2):
        for place in range(source.start, source.stop):
            pair = pairs[place]
            usual = params.usual_density[pair.delay]
            if attempt:
                pair.share *= params.density[EDGE, pair.delay, scale] / usual
            else:
                pair.share = usual / (work.rows[pair.row].rest + work.rows[pair.row].lent)
        odds = source.prior + _rough_fit(work, source, terms)
        if attempt:
            odds += math.log(4 * params.scale_prior[scale])
        elif (
            odds > work.hopeless
            or source.stop - source.start <= _FEW_PAIRS
            or params.scale_prior[scale] >= _USUAL_SCALE
        ):
            break
    return odds


@subroutine
def _rough_fit(work: Workspace, source: SourceRow, terms: Record) -> float:
    """What the source saves if each pair's `share` is the ratio of its hazard to that of the row."""
    pairs, start, stop, shape = work.pairs, source.start, source.stop, terms.rate_shape
    total = terms.inverse_scale + source.exposure
    rate, count = (shape + stop - start) / total, 0.0
    for _ in range(2):
        count = 0.0
        for pair in range(start, stop):
            count += rate * pairs[pair].share / (1 + rate * pairs[pair].share)
        rate = (shape + count) / total
    if count < 0.05:
        return -math.inf
    fit, product = 0.0, 1.0
    for pair in range(start, stop):
        product *= 1 + rate * pairs[pair].share
        if product > 1e100:
            fit, product = fit + math.log(product), 1.0
    return (
        fit + math.log(product) - rate * total + shape * math.log(rate * terms.inverse_scale / shape) + shape
    )
