"""The mixture behind a forecast.

Its parts are the signals of `_signals`, the network's race, and a weighted product of those. The product lets
parts confirm each other, which a sum cannot. A part's weight depends on the length of the trace and on
how much evidence the part has for it. It also depends on the trace's place in time: who was just active
says much while the kept reports are up to date, and little once they are not. `_learning` finds the weights.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._models._hazards import Floats, Hazards, Numbers
from ._race import Race, race
from ._signals import ANYONE, SIGNALS, History, present, signals
from ._silences import Silences, log_odds

NETWORK, PRODUCT, PARTS = SIGNALS, SIGNALS + 1, SIGNALS + 2
FACTORS = PRODUCT  # The parts before the product are its factors.

_FLOOR = 0.5  # In the product, a signal of 0 counts as this share of an even chance.
# A trace that ends within about `_NEAR` reports of the last one is level with them. It is amid or beyond them
# once that distance is the share `_FAR` of all reports.
_NEAR, _FAR = 8, 1 / 32


class Weights(NamedTuple):
    powers: Floats  # [factor]: its exponent in the product.
    gate: Floats  # [part, cue]: a part's weight is the softmax of these times its cues.
    reasons: Floats  # The same for a mixture of the network and the signals that know no direction.
    usual: Floats  # [lowest | mean | highest, part, cue]: of the cues in the trials.
    newcomer: float  # The chance that the next node has never reported before.


class Lessons(NamedTuple):
    """What the trials taught, with weights for each place that a trace can have in time."""

    amid: Weights  # Many kept reports are later than the trace.
    level: Weights  # The kept reports end when the trace does, as in a live stream.
    beyond: Weights  # They ended long before.
    going_on: Floats  # Logistic coefficients that correct the race's chance that the marker goes on.


# Before any trial the network has nine tenths of the weight, and its chance of going on stands as it is.
_GATE = np.zeros((PARTS, 3))
_GATE[NETWORK, 0] = np.log(9 * (PARTS - 1))
UNTRIED = Weights(np.eye(FACTORS)[NETWORK], _GATE, _GATE, np.zeros((3, PARTS, 3)), 0.0)
UNCORRECTED = np.array([0.0, 1.0, 0.0])


class Mixed(NamedTuple):
    continues: float
    shares: Floats  # [node]: the chance that it is next, given that some node is.
    by_edges: NDArray[np.bool_]  # [node]: whether edges are the main reason to expect it.
    network: Race


class Mixture(NamedTuple):
    """`hazards` and `past` number the nodes alike."""

    lessons: Lessons
    hazards: Hazards
    past: History
    silences: Silences

    def mix(self, nodes: Numbers, times: Floats, idle: float = 0.0) -> Mixed:
        """The forecast `idle` after a trace, which is in the order of time and has -1 for an unknown node."""
        network, size = race(self.hazards, nodes, times), np.array([len(nodes)])
        at_first = np.array([network.next.sum()])
        going_on = going_on_cues(at_first, size) @ self.lessons.going_on
        if idle:
            later = race(self.hazards, nodes, times, idle)
            going_on += self.silences.discount(
                len(nodes), idle, log_odds(later.next.sum()) - log_odds(at_first[0])
            )
            # Past the longest delay that was seen the race is over, but it still says who would be next.
            network = later if later.next.any() else network._replace(hazard=later.hazard)
        raced = float(network.next.sum())
        shares, mass = parts(self.past, len(self.past.times), nodes, times, network.next, network.by_edges)
        mixed, lead_of_edges = np.zeros((2, len(network.next)))
        if not (raced > 0 and mass[ANYONE] > 0):
            return Mixed(0.0, mixed, lead_of_edges > 0, network)
        lifts = log_lifts(shares, mass[ANYONE])
        for share, (powers, gate, reasons, usual, newcomer) in self._weights_at(times[-1]):
            cues = centred(gate_cues(mass[None], size), usual)[0]
            weight, reason = gated(gate, cues, mass), gated(reasons, cues, mass)
            product = softmax(np.where(shares[ANYONE] > 0, _summed(powers, lifts), -np.inf))
            mixed += share * (1 - newcomer) * (_summed(weight[:FACTORS], shares) + weight[PRODUCT] * product)
            by_all = _summed(reason[:FACTORS], shares)
            lead_of_edges += share * (reason[NETWORK] * network.by_edges / raced - by_all / 2)
        continues = float(logistic(going_on)[0])
        return Mixed(continues, mixed, lead_of_edges > 0, network)

    def _weights_at(self, time: float) -> list[tuple[float, Weights]]:
        """Between two places in time, their forecasts are blended by the logarithm of the distance."""
        reports = len(self.past.times)
        ahead = present(self.past, time) - reports
        share = min(float(np.log1p(abs(ahead) / _NEAR) / np.log1p(_FAR * reports / _NEAR)), 1.0)
        far = self.lessons.beyond if ahead > 0 else self.lessons.amid
        return [pair for pair in ((1 - share, self.lessons.level), (share, far)) if pair[0] > 0]


def parts(
    past: History, known: int, nodes: Numbers, times: Floats, raced: Floats, by_edges: Floats
) -> tuple[Floats, Floats]:
    """[factor, node]: the chance that each gives to each node; and [part]: how much evidence it has."""
    shares, mass = np.empty((FACTORS, len(raced))), np.ones(PARTS)
    signals(past, known, nodes, times, shares, mass)
    total = raced.sum() or 1.0
    shares[NETWORK], mass[NETWORK] = raced / total, by_edges.sum() / total + 0.01
    return shares, mass


def _summed(weights: Floats, rows: Floats) -> Floats:
    """`weights @ rows`, without the threads of BLAS, which would compete with a service's own."""
    return np.einsum("i,ij->j", weights, rows)


def log_lifts(shares: Floats, open_nodes: Floats | float) -> Floats:
    """The logarithms that the product adds up: of each signal, over an even chance."""
    return np.log(shares * open_nodes + _FLOOR)


def gate_cues(mass: Floats, size: Numbers) -> Floats:
    """[cut, part, cue]: 1, and the logarithms of the trace's length and of the part's mass."""
    cues = np.ones((*mass.shape, 3))
    cues[..., 1], cues[..., 2] = np.log(size)[:, None], np.log(np.where(mass > 0, mass, 1))
    return cues


def centred(cues: Floats, usual: Floats) -> Floats:
    """A cue beyond all that the trials saw counts as the nearest that they did see."""
    centred = np.clip(cues, usual[0], usual[2]) - usual[1]
    centred[..., 0] = 1
    return centred


def gated(gate: Floats, cues: Floats, mass: Floats) -> Floats:
    return softmax(np.where(mass > 0, (cues * gate).sum(-1), -np.inf))


def going_on_cues(raced: Floats, size: Numbers) -> Floats:
    return np.column_stack([np.ones(len(raced)), log_odds(raced), np.log(size)])


def softmax(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True)


def logistic(scores: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -scores))
