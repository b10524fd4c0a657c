"""Reports that come from outside the network, each node at its own speed.

Quick nodes then come before slow ones in trace after trace, with no edge between them. So a target has a
hazard of its own, by the time since its trace began. It grows with the reports that the trace has so far,
which show how widely the marker is known.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import allocating_subroutine, subroutine
from ._bins import BINS
from ._layout import OUTSIDE, STRAY_EVENNESS, Floats, Ints, Parameters, Sample
from ._weigh import Evidence

# A target's hazard in a bin is estimated from the bins nearer than this.
_SMOOTHING = 3


class Outside(NamedTuple):
    """One target's tables, by the bin of the time since a trace began. `rate` multiplies the shared law."""

    rate: Floats
    exposure: Floats
    reports: Floats
    support: Floats  # the reports, near ones and guessed ones included, on which the rate rests


@allocating_subroutine
def new_outside(sample: Sample, rows: Ints, params: Parameters, fraction: float, price: float) -> Outside:
    """Start from the shared law. The target is exposed to every running trace until it reports in it."""
    terms, outside = params.terms[0], Outside(np.empty(BINS), np.zeros(BINS), np.zeros(BINS), np.ones(BINS))
    ended = outside.reports
    for report in rows:
        last = sample.last[report]
        ended[sample.since[report]] += last - sample.first[report]
        for other in range(max(last, report - terms.reach), min(sample.end[report], report + terms.reach)):
            ended[sample.since[other]] += 1
    over = 0.0
    for index in range(BINS):
        outside.rate[index], running = price, fraction * terms.running[index]
        if terms.low <= index < terms.high:
            exposed = max(running - over - ended[index] / 2, 0.02 * running)
            outside.exposure[index] = (
                exposed * params.density[OUTSIDE, index, terms.low] * params.duration[index]
            )
            over += ended[index]
    return outside


@subroutine
def set_outside(sample: Sample, rows: Ints, params: Parameters, outside: Outside, hazard: Floats) -> None:
    """Set `hazard[row, OUTSIDE]`."""
    for row, report in enumerate(rows):
        hazard[row, OUTSIDE] = _hazard(sample, report, params, outside)


@subroutine
def _hazard(sample: Sample, report: int, params: Parameters, outside: Outside) -> float:
    known, since = sample.last[report] - sample.first[report], sample.since[report]
    return known * outside.rate[since] * params.density[OUTSIDE, since, params.terms[0].low]


@subroutine
def fit_outside(
    sample: Sample,
    rows: Ints,
    params: Parameters,
    outside: Outside,
    hazard: Floats,
    evidence: Evidence,
    price: float,
) -> None:
    """One step of expectation-maximisation: the target's whole rate, and then how it is spread over time.

    Each row gets the hazard that the other rows give it. Otherwise a few reports of weak edges would each
    make a peak of their own here.
    """
    terms, reports, exposure = params.terms[0], outside.reports, outside.exposure
    for index in range(BINS):
        reports[index] = 0.0
    for row, report in enumerate(rows):
        reports[sample.since[report]] += hazard[row, OUTSIDE] / (evidence.base[row] + evidence.lent[row])
    count, expected = STRAY_EVENNESS, STRAY_EVENNESS / price
    for index in range(terms.low, terms.high):
        count, expected = count + reports[index], expected + exposure[index]
    rate = count / expected
    for index in range(terms.low, terms.high):
        count = expected = terms.speed_even
        for near in range(max(index - _SMOOTHING + 1, terms.low), min(index + _SMOOTHING, terms.high)):
            weight = 1 - abs(near - index) / _SMOOTHING
            count, expected = count + weight * reports[near], expected + weight * rate * exposure[near]
        outside.rate[index], outside.support[index] = rate * count / expected, count
    for row, report in enumerate(rows):
        own = hazard[row, OUTSIDE] / (evidence.base[row] + evidence.lent[row])
        hazard[row, OUTSIDE] = _hazard(sample, report, params, outside)
        hazard[row, OUTSIDE] *= 1 - own / outside.support[sample.since[report]]


@subroutine
def outside_silence(outside: Outside, plain: bool) -> float:
    """The hazard that ran out without a report; if `plain`, at a rate of 1."""
    total = 0.0
    for index in range(BINS):
        total += outside.exposure[index] * (1.0 if plain else outside.rate[index])
    return total
