"""A generalised additive model: a bent line for each cue, whose slope may change with the first cue.

The cues come in families. Cross-validation decides how far each family's terms are shrunk, so a family that
says nothing about some data does no harm there.
"""

from typing import NamedTuple

import numpy as np

from ..._models._hazards import Floats, Numbers

_KNOTS = (0.25, 0.5, 0.75, 0.95)  # Quantiles of a cue, at which its line may bend.
_PRECISIONS = (30.0, 3.0, 300.0, 3000.0)  # Of the normal prior of a standardised term. The first wins a tie.
_FREE = 0.1  # The precision for the constant and the first cue.
_ROUNDS, _SETTLED = 25, 0.1  # Newton's method stops when it would gain less log-likelihood than this.
_PART = 2048  # Cases whose terms fit in the processor's cache.


class Basis(NamedTuple):
    """Each is [cue, 1], and `knots` has several of them."""

    lowest: Floats
    highest: Floats
    mean: Floats
    spread: Floats
    knots: Floats

    def __call__(self, cues: Floats) -> Floats:
        """[term, case]. A cue beyond all that were learned from counts as the nearest of those."""
        plain = (np.clip(cues, self.lowest, self.highest) - self.mean) / self.spread
        bends = np.maximum(plain - self.knots, 0).reshape(-1, cues.shape[1])
        return np.concatenate([np.ones_like(plain[:1]), plain, bends, plain[1:] * plain[0]])


class Regression(NamedTuple):
    basis: Basis
    coefficients: Floats
    binary: bool
    most: float

    def __call__(self, cues: Floats) -> Floats:
        """The mean outcome of each case of [cue, case]."""
        parts = np.array_split(cues, 1 + cues.shape[1] // _PART, 1)
        score = np.concatenate([self.coefficients @ self.basis(part) for part in parts])
        return np.minimum(_mean(score, self.binary), self.most)


def _mean(score: Floats, binary: bool) -> Floats:
    return np.exp(-np.logaddexp(0, -score) if binary else np.clip(score, -30, 30))


def regress(
    cues: Floats, family: Numbers, outcome: Floats, weight: Floats, fold: Numbers, binary: bool
) -> Regression:
    """Logistic for a `binary` outcome. For a count it is log-linear, with a variance of the mean to the 3/2.

    That lies between Poisson's, by which one viral marker decides all, and the gamma's, which ignores size.
    The cases stand in the order of their `fold`.
    """
    mean, spread = cues.mean(1, keepdims=True), cues.std(1, keepdims=True)
    spread[spread < 1e-9] = 1
    knots = np.quantile((cues - mean) / spread, _KNOTS, 1, keepdims=True)
    basis = Basis(cues.min(1, keepdims=True), cues.max(1, keepdims=True), mean, spread, knots)
    terms = basis(cues).astype(np.float32)
    kinds = [3 * family, *[3 * family + 1] * len(_KNOTS), 3 * family[1:] + 2]
    group = np.concatenate([[-1], *kinds])  # Terms that share a precision.
    group[1 : 1 + (1 + len(_KNOTS)) * len(cues) : len(cues)] = -1
    precision = np.where(group < 0, _FREE, _PRECISIONS[0])
    cuts = np.flatnonzero(np.diff(fold)) + 1

    def scores(point: Floats) -> Floats:
        return (point.astype(np.float32) @ terms).astype(np.float64)

    def loss(point: Floats) -> float:
        score = scores(point)
        if binary:
            each = np.logaddexp(0, score) - outcome * score
        else:
            root = np.sqrt(_mean(score, binary))
            each = 2 * (outcome / root + root)
        return float(weight @ each + precision @ point**2 / 2)

    def derivatives(point: Floats) -> tuple[Floats, Floats]:
        """[fold, term] and [fold, term, term]: the gradient and the information of the likelihood."""
        mean = _mean(scores(point), binary)
        slope, curve = (1, mean * (1 - mean)) if binary else (mean**-0.5, mean**0.5)
        pulls = np.split((weight * slope * (outcome - mean)).astype(np.float32), cuts)
        scaled = np.split(terms * np.sqrt(weight * curve).astype(np.float32), cuts, 1)
        gradients = [part @ pull for part, pull in zip(np.split(terms, cuts, 1), pulls, strict=True)]
        return np.array(gradients, np.float64), np.array([part @ part.T for part in scaled], np.float64)

    def mode(point: Floats) -> Floats:
        best = tried = loss(point)
        for _ in range(_ROUNDS):
            gradients, information = derivatives(point)
            gradient = gradients.sum(0) - precision * point
            step = np.linalg.solve(information.sum(0) + np.diag(precision), gradient)
            while step @ gradient > _SETTLED and not (tried := loss(point + step)) < best:
                step /= 2
            if not step @ gradient > _SETTLED:
                break
            point, best = point + step, tried
        return point

    point = np.zeros(len(terms))
    point[0] = 0 if binary else np.log(outcome.mean())
    point = mode(point)
    precision = _validated(point, *derivatives(point), group, precision)
    return Regression(basis, mode(point), binary, 1.0 if binary else float(outcome.max()))


def _validated(
    point: Floats, gradients: Floats, information: Floats, group: Numbers, precision: Floats
) -> Floats:
    """The precisions under which the other folds predict each fold best, one group after another.

    Near `point` the likelihood is taken as quadratic, so a fit without a fold costs one linear system.
    """
    others, pull = information.sum(0) - information, gradients.sum(0) - gradients

    def held_out(precision: Floats) -> float:
        step = np.linalg.solve(others + np.diag(precision), (pull - precision * point)[..., None])
        return float((step[..., 0] * (gradients - (information @ step)[..., 0] / 2)).sum())

    best = held_out(precision)
    for chosen in np.unique(group[group >= 0])[::-1]:
        for value in _PRECISIONS[1:]:
            tried = np.where(group == chosen, value, precision)
            if (score := held_out(tried)) > best:
                precision, best = tried, score
    return precision
