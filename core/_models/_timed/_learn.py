"""What all targets share, learned from the tallies of a sweep: delays, rates, degrees and prices.

Every estimate starts from a guess that is worth a few observations, so that little data cannot upset it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import lanes
from ._bins import BINS, durations, quick_terms
from ._index import Indexed
from ._layout import (
    BUSY,
    EDGE,
    GRAIN,
    KINSHIPS,
    OUTSIDE,
    RELAY,
    SIBLING,
    STRAY,
    STRAY_EVENNESS,
    TERMS,
    WAYS,
    Floats,
    Parameters,
    Records,
    Tally,
)

# No hazard is known to better than about a quarter, which is the noise of this many reports. Without
# that doubt, enough data would turn every small misfit of the model into a link.
_TRUST = 20.0
_BEST_ODDS = 4.0
# A node's speed from outside is its own after very few reports, and takes about four numbers to state.
_SPEED_EVEN, _SPEED_PARAMETERS = 0.15, 4.0

# By way. Loss starts high: a shortcut that got in first would hide the evidence for it.
_FIRST_PRICES = np.array([1.0, 0.2, 0.2, 0.04, 0.05, 0.1, 0.05, 0.05, 0.05])
_USUAL_PRICES = np.array([1.0, 0.1, 0.1, 0.01, 0.05, 0.05, 0.02, 0.01, 0.01])
# A pair that often comes in either order is two edges, and not one edge with late reports.
_HIGHEST_PRICES = np.array([1.0, 4.0, 4.0, 4.0, 0.5, 4.0, 0.1, 4.0, 40.0])
_GUESSED_REPORTS = np.array([0.5, 2.0, 2.0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5])


def _first_shape() -> Floats:
    """Exponential delays, with tails heavy enough that no delay is out of the question.

    A shape is a histogram of (bin - scale), stored from -BINS.
    """
    ratio = 2.0 ** (np.arange(-BINS, BINS) / 2)
    shape = ratio * np.exp(-np.minimum(ratio, 100)) + 0.1 * ratio / (1 + ratio) ** 2
    return shape / shape.sum()


_FIRST_SHAPE = _first_shape()
_GUESSED_DELAYS = 10.0
_FIRST_RATE = 0.5


def _blur(counts: np.ndarray, share: float) -> Floats:
    return np.convolve(counts, (share, 1 - 2 * share, share), "same")


def _lags(data: Indexed) -> np.ndarray:
    """For each bin and scale in use, its place in a shape."""
    used = np.arange(data.low, data.high)
    return used[:, None] - used + BINS


class Loss(NamedTuple):
    """The `fitted` share of reports that are lost, from so many `gaps` in paths of two links.

    `unexplained` counts the strays and the reports from outside.
    """

    fitted: float
    gaps: float
    unexplained: float


class Learned:
    """The model's own parameters, which one sweep hands to the next."""

    def __init__(self) -> None:
        self.loss = Loss(0.0, 0.0, 0.0)
        self._shapes = np.tile(_FIRST_SHAPE, (STRAY, 1))
        self._scales, self._stray_delays, self._outside_times = np.zeros((3, BINS))
        self._price, self._lift = _FIRST_PRICES.copy(), np.ones(KINSHIPS)
        self._shape, self._mean_rate = 2.0, _FIRST_RATE

    def params(self, data: Indexed) -> Parameters:
        """The tables for a sweep over this data."""
        low, high = data.low, data.high
        span, width = slice(low, high), data.width[low:high]
        duration = durations(data.width)
        guess = (_blur(_blur(data.openings, 0.25), 0.25) / max(data.openings.sum(), 1))[span]
        guess += 0.01 / (high - low)
        mass = np.empty((WAYS, high - low, high - low))
        mass[:STRAY] = self._shapes[:, _lags(data)] * width[:, None]
        mass[STRAY] = (_blur(self._stray_delays, 0.25)[span] + _GUESSED_DELAYS * guess * width)[:, None]
        running = data.sample.running.sum(axis=0)
        arrivals = _blur(self._outside_times, 0.25)[span] + _GUESSED_DELAYS * guess * width
        mass[OUTSIDE] = (arrivals / (running[span] + 0.05 * max(running.max(), 1.0)))[:, None]
        mass /= mass.sum(axis=1, keepdims=True)
        density, spent, prior = np.zeros((WAYS, BINS, BINS)), np.zeros((BINS, BINS)), np.zeros(BINS)
        density[:, span, span] = mass / duration[span, None]
        spent[span, span] = mass[EDGE].cumsum(axis=0) - mass[EDGE] / 2
        prior[span] = _blur(self._scales, 0.1)[span] + 3 * guess
        prior /= prior.sum()

        terms = np.zeros(1, TERMS)
        terms["unit"], terms["reach"], terms["low"], terms["high"] = data.unit, data.reach, low, high
        terms["scale_low"], terms["scale_high"] = np.searchsorted(prior.cumsum(), (0.01, 0.99)) + np.arange(2)
        terms["bin_factor"], terms["bin_shift"] = quick_terms(data.unit)
        terms["lag"] = (self._shapes[EDGE] * np.arange(-BINS, BINS)).sum()
        terms["tick"] = duration[np.flatnonzero(data.width)[0]]
        terms["price"], terms["lift"] = self._price, self._lift
        terms["reports"] = data.sample.nodes["reports"].sum()
        terms["speed_even"] = _SPEED_EVEN
        terms["trust"], terms["best_odds"] = _TRUST, _BEST_ODDS
        terms["rate_shape"], terms["inverse_scale"] = self._shape, self._shape / self._mean_rate
        terms["log_gamma"] = math.lgamma(self._shape)
        usual_density, usual_spent = (density[EDGE] * prior).sum(axis=1), (spent * prior).sum(axis=1)
        prior = np.concatenate([prior, np.zeros(lanes.LANES)])
        aged = (data.sample.aging * usual_spent).sum(axis=1)
        return Parameters(terms, density, spent, usual_density, usual_spent, prior, duration, aged)

    def price_nodes(self, links: Records, nodes: Records, terms: Records) -> None:
        """Set the odds of each edge, a weight for its source times one for its target, and of strays."""
        count, belief = len(nodes), links["belief"]
        nodes["out_edges"] = np.bincount(links["source"], belief, count)
        nodes["in_edges"] = np.bincount(links["target"], belief, count)
        caused = np.bincount(links["source"], belief * links["gain"], count)
        nodes["children"] = caused / nodes["reports"]
        nodes["shown"] = shown = 1 - (1 + nodes["aged"] * self._mean_rate / self._shape) ** -self._shape
        degree = (belief.sum() + 1) / (shown.sum() + 1) if len(links) else 1.0
        expected_in = np.full(count, degree * shown.sum() / count)
        terms["out_even"] = out_even = _evenness(nodes["out_edges"], degree * shown)
        terms["in_even"] = in_even = _evenness(nodes["in_edges"], expected_in)
        nodes["out_weight"] = degree / (degree * shown + out_even) / (count - 1)
        nodes["in_weight"] = 1 / (expected_in + in_even)
        # A stray report is an origin that happens to fall in a running trace.
        nodes["stray"] = (nodes["origins"] + 1) / (nodes["origins"].sum() + count)

    def absorb(self, tally: Tally, params: Parameters, data: Indexed, links: Records) -> None:
        """Learn from a sweep that used these parameters and found these links."""
        nodes = data.sample.nodes
        others = len(nodes) - 1
        out_degrees = (nodes["out_edges"] + params.terms["out_even"]) * nodes["out_weight"] * others
        certainty = (links["belief"] ** 2).sum() / max(links["belief"].sum(), 1.0)
        self._absorb_delays(tally, params, data)
        self._absorb_prices(tally, data)
        self._absorb_rates(links, nodes, out_degrees * (1 - nodes["shown"]), certainty)
        found, expected, plain = tally.kin * GRAIN
        if plain.any():
            found[0] = max(links["belief"].sum() - found.sum(), 0)
            expected[0] = max((out_degrees * nodes["shown"]).sum() - plain.sum(), 0) * self._lift[0]
            # Rivals for one report are kin by their trace alone, so a doubtful network proves no triangles.
            self._lift = ((found + 2) / (expected / self._lift + 2)) ** (certainty**2)

    def _absorb_delays(self, tally: Tally, params: Parameters, data: Indexed) -> None:
        """Each shape is its reports over its exposure. An echo is too weak to cut its own exposure short."""
        span, lags = slice(data.low, data.high), _lags(data).ravel()
        stops, events = tally.stops[span, span] * GRAIN, tally.events[:STRAY, span, span] * GRAIN
        expected = params.density[:STRAY, span, span] * params.duration[span, None]
        expected[EDGE] *= stops[::-1].cumsum(axis=0)[::-1] - stops / 2
        expected[RELAY:] *= events[RELAY:].sum(axis=1, keepdims=True)
        for way in range(STRAY):
            seen = np.bincount(lags, events[way].ravel(), 2 * BINS)
            exposed = np.bincount(lags, expected[way].ravel(), 2 * BINS) / self._shapes[way]
            blur = 0.25 / (1 + seen.sum() / 300)
            shape = _blur(seen, blur) + _GUESSED_DELAYS * _FIRST_SHAPE
            shape /= _blur(exposed, blur) + _GUESSED_DELAYS
            self._shapes[way] = shape / shape.sum()
        self._scales, self._stray_delays = tally.scales * GRAIN, tally.events[STRAY, :, data.low] * GRAIN
        self._outside_times = tally.events[OUTSIDE, :, data.low] * GRAIN

    def _absorb_prices(self, tally: Tally, data: Indexed) -> None:
        by_bin = tally.events[:, data.low : data.high, data.low : data.high].sum(axis=2) * GRAIN
        counts, targets = by_bin.sum(axis=1), len(data.sample.nodes)
        unexplained = float(counts[STRAY] + counts[OUTSIDE])
        # The ways that are not needed for lost reports first pay half a report for each of their
        # parameters, as in minimum message length. Otherwise they overfit small data and rob weak edges.
        params = (by_bin / (by_bin + 1)).sum(axis=1)
        params[STRAY] += counts[STRAY] / (counts[STRAY] / targets + STRAY_EVENNESS)
        params[OUTSIDE] += counts[OUTSIDE] / (counts[OUTSIDE] / targets / _SPEED_PARAMETERS + 0.5)
        counts[BUSY:] = np.maximum(counts - params / 2, counts / 2)[BUSY:]
        plain = (counts + _GUESSED_REPORTS) / (tally.exposure * GRAIN + _GUESSED_REPORTS / _USUAL_PRICES)
        # Where ways compete for the same reports, the plain step is too short by this factor.
        haste = np.minimum((counts + _GUESSED_REPORTS) / (tally.squares * GRAIN + _GUESSED_REPORTS), 3.0)
        price = self._price * np.clip((plain / self._price) ** haste, 0.2, 5.0)
        self._price = np.where(tally.exposure > 0, np.minimum(price, _HIGHEST_PRICES), self._price)
        lost = [RELAY, SIBLING]
        odds = float(counts[lost].sum() / (tally.exposure[lost].sum() * GRAIN + 10))
        self.loss = Loss(odds / (1 + odds), float(counts[lost].sum()), unexplained)

    def _absorb_rates(self, links: Records, nodes: Records, hidden: Floats, certainty: float) -> None:
        """Fit the gamma law of the rates, counting in each node's edges that are still `hidden`."""
        shape, belief = self._shape, links["belief"]
        rate = shape / (shape / self._mean_rate + nodes["aged"])
        count = belief.sum() + hidden.sum()
        total = (belief * links["rate"]).sum() + (hidden * rate).sum()
        logs = (belief * links["log_rate"]).sum()
        logs += (hidden * np.log(rate * shape / (shape + 0.5 + 0.1 / shape))).sum()
        # With a few reports a node, many weak edges fit as well as a few strong ones. Hold on to the guess
        # until the edges are certain enough to tell.
        guessed = 1 + count * (1 - certainty) ** 2 / 2
        mean = float(total / count)
        self._mean_rate = mean * (_FIRST_RATE / mean) ** float(guessed / (guessed + count))
        # The gap between the log of the mean and the mean log fixes the shape; it is 0.27 for a shape of 2.
        gap = (max(count * math.log(total / count) - logs, 0.0) + 3 * 0.27) / (count + 3)
        shape = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        self._shape = float(min(max(shape, 0.3), 30.0))


def _evenness(degrees: Floats, expected: Floats) -> float:
    """The shape of a gamma law of the nodes' appetites for edges, by the method of moments."""
    if not degrees.any():
        return 100.0
    excess = ((degrees - expected) ** 2).sum() - expected.sum()
    return float(min(max((expected**2).sum() / max(excess, 1e-9), 0.5), 100.0))
