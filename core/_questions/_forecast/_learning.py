"""Learning the weights of the forecast's mixture: those under which the trials' outcomes are likeliest."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from ..._kernels import cores
from ..._models._hazards import Floats, Numbers, TraceArrays, fit, in_order, latest, numbered
from ..._network import Edge
from ..._reports import Batch
from ..._settings import Settings
from ._mixture import (
    FACTORS,
    NETWORK,
    PARTS,
    PRODUCT,
    UNCORRECTED,
    UNTRIED,
    Lessons,
    Mixture,
    Weights,
    centred,
    gate_cues,
    gated,
    going_on_cues,
    log_lifts,
    logistic,
    softmax,
)
from ._signals import ACTIVE, ANYONE, CIRCLE, FREQUENT, JUST_ACTIVE, SAME_AGE, SHARED, SIMILAR, index
from ._silences import Silences
from ._trials import Ending, Sequel, Trials, only

_LANDMARKS = 16
_ROUNDS = 30
_TINY = 1e-300

# The plain mixture keeps the network's order, which noise must not shuffle where it is good. All parts
# are used only if, by `_CLEAR` standard errors, they raise the next node's reciprocal rank or divide its
# rank by `_MUCH_BETTER`.
_ALL, _PLAIN = list(range(FACTORS)), [ANYONE, NETWORK]
_CLEAR, _MUCH_BETTER = 3.0, 1.2
# An edge is the reason to expect a node only if the network outweighs the signals that know no direction.
_REASONS = [ANYONE, FREQUENT, SHARED, SIMILAR, CIRCLE, JUST_ACTIVE, ACTIVE, SAME_AGE, NETWORK]

# Of the normal priors, whose means are `UNTRIED` and `UNCORRECTED`.
_GATE_PRECISION = [0.3, 3.0, 3.0]
_POWER_PRECISION = _GOING_ON_PRECISION = 5.0


class Learner:
    """Fits mixtures, and keeps the last weights for as long as the trials would be the same."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, Lock()
        self._last: tuple[TraceArrays, Lessons] | None = None

    def mixture(self, kept: Batch, edges: Sequence[Edge]) -> Mixture:
        """It depends on which reports are kept, and not on their order or on earlier calls."""
        with self._lock, ThreadPoolExecutor(cores(), "netcover-forecast") as pool:
            hazards = pool.submit(fit, kept, edges, self._settings.max_lag)
            traces, stamps, _ = in_order(latest(kept, np.ones(len(kept), np.intp)), numbered(kept))
            settled = only(traces, _between_landmarks(traces, stamps))
            counted = pool.submit(lambda: (index(traces), Silences(traces)))
            if self._last is None or not all(map(np.array_equal, self._last[0][1:], settled[1:])):
                self._last = settled, learn(Trials(settled, self._settings, pool))
            return Mixture(self._last[1], hazards.result(), *counted.result())


def _between_landmarks(traces: TraceArrays, stamps: Numbers) -> NDArray[np.bool_]:
    """All but a few per cent of the reports, chosen so that a new or a forgotten one seldom changes them.

    A hash makes landmarks of about `_LANDMARKS` reports, and of as many markers. Left out are the reports
    after the last such report, and the markers that ended before the first such marker did.
    """

    def landmarks(keys: Numbers) -> NDArray[np.bool_]:
        scrambled = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
        chosen = scrambled % (1 << (len(keys) // (2 * _LANDMARKS)).bit_length()) == 0
        return chosen if chosen.any() else ~chosen

    starts = np.append(0, np.cumsum(np.bincount(traces.marker)))
    place, ends = np.arange(len(traces.time)) - starts[traces.marker], traces.time[starts[1:] - 1]
    until = traces.time[landmarks(stamps[traces.marker] + place)].max()
    return (traces.time <= until) & (ends >= ends[landmarks(stamps)].min())[traces.marker]


def learn(trials: Trials) -> Lessons:
    going_on = _fit_going_on(trials.endings) if trials.amid else UNCORRECTED
    return Lessons(*map(_fit_weights, (trials.amid, trials.level, trials.beyond)), going_on=going_on)


def _fit_weights(sequels: Sequence[Sequel]) -> Weights:
    known = [sequel for sequel in sequels if sequel.stands_for[0]]
    if not known:
        return UNTRIED
    size, mass, shares, stands_for = map(np.array, zip(*known, strict=True))
    lifts, newcomer = log_lifts(shares, mass[:, ANYONE, None, None]), 1 - len(known) / len(sequels)
    cues, spoke = gate_cues(mass, size), mass[..., None] > 0
    mean = (cues * spoke).sum(0) / np.maximum(spoke.sum(0), 1)
    cues = np.where(spoke, cues, mean)
    usual = np.array([cues.min(0), mean, cues.max(0)])
    cues = centred(cues, usual)
    reasons = _fit_gate(shares[:, 0], cues, mass, _REASONS)

    def mixture_of(factors: list[int]) -> tuple[Weights, Floats]:
        """With the rank that it gives to each next node."""
        powers = np.zeros(FACTORS)
        powers[factors], product = _fit_powers(lifts.take(factors, 2), stands_for, UNTRIED.powers[factors])
        chances = np.concatenate([shares, product[..., None]], 2)  # [cut, 1 + rival, part]
        gate = _fit_gate(chances[:, 0], cues, mass, [*factors, PRODUCT])
        scores = (chances @ gated(gate, cues, mass)[..., None])[..., 0]
        return Weights(powers, gate, reasons, usual, newcomer), _ranks(scores, stands_for)

    (full, by_full), (plain, by_plain) = mixture_of(_ALL), mixture_of(_PLAIN)
    gains = 1 / by_full - 1 / by_plain, np.log(by_plain / by_full / _MUCH_BETTER)
    return full if any(gain.sum() > _CLEAR * np.sqrt(gain @ gain) for gain in gains) else plain


def _ranks(scores: Floats, stands_for: Floats) -> Floats:
    """[cut]: of the node that came next. Half of the nodes that tie with it count as ahead."""
    ahead = (np.sign(scores[:, 1:] - scores[:, :1]) + 1) / 2
    return 1 + (ahead * stands_for[:, 1:]).sum(1)


def _fit_powers(lifts: Floats, stands_for: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """The exponents, and the chance that the product then gives to each next node and each rival."""

    def chances(powers: Floats) -> Floats:
        odds = softmax((lifts.reshape(-1, len(prior)) @ powers).reshape(stands_for.shape))
        return odds / np.maximum((odds * stands_for).sum(1, keepdims=True), _TINY)

    def likelihood(powers: Floats) -> tuple[Floats, Floats]:
        chance = chances(powers)
        return chance[:, 0], lifts[:, 0] - ((chance * stands_for)[:, None] @ lifts)[:, 0]

    powers = _most_likely(likelihood, prior, _POWER_PRECISION)
    return powers, chances(powers)


def _fit_gate(chances: Floats, cues: Floats, mass: Floats, parts: Sequence[int]) -> Floats:
    """The gate of a mixture of these parts. The others get no weight."""
    chances, cues, mass = (given[:, parts] for given in (chances, cues, mass))

    def likelihood(gate: Floats) -> tuple[Floats, Floats]:
        weight = gated(gate.reshape(-1, 3), cues, mass)
        chance = (weight * chances).sum(1)
        pull = weight * (chances / np.maximum(chance, _TINY)[:, None] - 1)
        return chance, (pull[..., None] * cues).reshape(len(chance), -1)

    gate = np.tile([-np.inf, 0.0, 0.0], (PARTS, 1))
    precision = np.tile(_GATE_PRECISION, len(parts))
    gate[parts] = _most_likely(likelihood, UNTRIED.gate[parts].ravel(), precision).reshape(-1, 3)
    return gate


def _fit_going_on(endings: list[Ending]) -> Floats:
    """A trace that is silent so far has either ended, or is in a longer gap."""
    size, raced, went_on, overdue, stands_for = map(np.array, zip(*endings, strict=True))
    cues = going_on_cues(raced, size)

    def likelihood(coefficients: Floats) -> tuple[Floats, Floats]:
        on = logistic(cues @ coefficients)
        chance = np.where(went_on, on, 1 - on * overdue)
        slope = np.where(went_on, 1, -overdue) * on * (1 - on) / np.maximum(chance, _TINY)
        return chance, slope[:, None] * cues

    return _most_likely(likelihood, UNCORRECTED, _GOING_ON_PRECISION, stands_for / stands_for.mean())


def _most_likely(
    likelihood: Callable[[Floats], tuple[Floats, Floats]],
    mean: Floats,
    precision: Floats | float,
    counts: Floats | float = 1.0,
) -> Floats:
    """The mode of the posterior under a normal prior, by the method of Berndt, Hall, Hall and Hausman.

    `likelihood` gives each observation's chance, and the gradient of that chance's logarithm.
    """

    def posterior(point: Floats) -> tuple[float, Floats]:
        chance, slopes = likelihood(point)
        fitness = (counts * np.log(np.maximum(chance, _TINY))).sum()
        return fitness - (precision * (point - mean) ** 2).sum() / 2, slopes

    point, (best, slopes) = mean, posterior(mean)
    for _ in range(_ROUNDS):
        counted = slopes.T * counts
        gradient = counted.sum(1) - precision * (point - mean)
        step = np.linalg.solve(counted @ slopes + precision * np.eye(len(mean)), gradient)
        step /= max(np.abs(step).max(), 1)
        while (gain := step @ gradient) > 0.05:
            if (tried := posterior(point + step))[0] >= best + gain / 4:
                point, (best, slopes) = point + step, tried
                break
            step /= 2
        else:  # No step is left that gains enough.
            break
    return point
