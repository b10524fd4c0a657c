"""What it costs to state an edge, in nats. The costs are learned from the terms of the sweep before."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._delays import EXPONENTIAL, FORMS, MEDIANS, MEDIANS_PER_OCTAVE, TIE
from ._log import Floats
from ._pairs import LINKED, LOCAL

_GUESS = 4.0  # Each first guess counts as this many edges.
_FURTHER_TERM = math.log(20)  # An edge seldom needs a second law in one scope.
_REPEAT = math.log(20)  # Of saying that a kind repeats itself in one scope.
_LEAST_ODDS = 8.0  # Against an edge, however few the kinds or dense the network.
_SCOPES = {(LOCAL,): 0.45, (LINKED,): 0.45, (LOCAL, LINKED): 0.1}
# The logarithm of a term's effects for each event of its source.
_WEAKEST, _STEP = -14.0, 0.25
_STRENGTHS = np.arange(_WEAKEST, 4.01, _STEP)


class Term(NamedTuple):
    """One way in which a source brings about a target. An edge is all the terms of one source."""

    source: int
    scope: int
    law: int
    weight: float  # The events that it explains.
    strength: float  # The same, for each event of the source.
    cost: float  # Of stating its law and weight.


Terms = dict[int, Sequence[Term]]  # By target.


class TermCounts(NamedTuple):
    """Counts of edges and terms. Those of several targets add up, field by field."""

    targets: float
    scopes: Floats  # Edges for each entry of `_SCOPES`.
    medians: Floats  # Terms, each smoothed over its neighbours.
    forms: Floats
    strengths: Floats


def count_terms(terms: Mapping[int, Sequence[Term]]) -> TermCounts:
    scopes: dict[tuple[int, int], set[int]] = defaultdict(set)
    laws, strengths = [], []
    for target, into in terms.items():
        for term in into:
            if term.source != target and term.law != TIE:
                scopes[term.source, target].add(term.scope)
                laws.append(term.law)
                strengths.append(math.log(term.strength))
    seen, (medians, forms) = [tuple(sorted(used)) for used in scopes.values()], np.divmod(laws, FORMS)
    return TermCounts(
        len(terms),
        np.array([seen.count(used) for used in _SCOPES], np.float64),
        _bells(np.arange(len(MEDIANS)), medians, 0.7 * MEDIANS_PER_OCTAVE),
        _bells(np.arange(FORMS), forms, 1.0),
        _bells(_STRENGTHS, np.array(strengths), 0.6),
    )


class Prior:
    """The costs for one target, learned from `everyone` less its `own` part: no edge vouches for itself."""

    def __init__(self, kinds: int, everyone: TermCounts, own: TermCounts) -> None:
        self._others = others = TermCounts._make(
            np.maximum(a - b, 0) for a, b in zip(everyone, own, strict=True)
        )
        # The first guess is one edge into each kind, and it counts as one target.
        edges = float(others.scopes.sum())
        pairs = (others.targets + 1) * (kinds - 1)
        self._edge = math.log(max(pairs / (edges + 1) - 1, _LEAST_ODDS))
        chances = (others.scopes + _GUESS * np.array(list(_SCOPES.values()))) / (edges + _GUESS)
        self._scopes = dict(zip(_SCOPES, (-np.log(chances)).tolist(), strict=True))
        strengths = others.strengths + _GUESS * _bells(_STRENGTHS, np.array([-2.0]), 2.0)
        self._strengths = (-np.log(strengths / strengths.sum() / _STEP)).tolist()
        self._laws: dict[tuple[int, bool], Floats] = {}

    def log_laws(self, count: int, repeat: bool) -> Floats:
        """The log-probabilities of the first `count` laws. A kind's own repeats are not like edges."""
        if (count, repeat) not in self._laws:
            medians = np.full(count // FORMS, _GUESS / (count // FORMS))
            forms = np.full(FORMS, _GUESS * 0.75 / FORMS)
            forms[EXPONENTIAL] += _GUESS * 0.25
            if not repeat:
                medians += self._others.medians[: len(medians)]
                forms += self._others.forms
            logs = np.log(medians / medians.sum())[:, None] + np.log(forms / forms.sum())
            self._laws[count, repeat] = logs.ravel()
        return self._laws[count, repeat]

    def weight_cost(self, strength: float, certain: float) -> float:
        """A weight that rests on `certain` sure events is known to within 1 / √certain of itself."""
        at = min(max(round((math.log(strength) - _WEAKEST) / _STEP), 0), len(_STRENGTHS) - 1)
        return max(0.5 * math.log((1 + certain) / (2 * math.pi)) + self._strengths[at], 0.0)

    def cost(self, terms: Iterable[Term], repeat: bool, given: bool) -> float:
        """Of all the terms of one source. That a `given` edge exists is free, but not how it acts."""
        terms = [term for term in terms if term.law != TIE]
        if not terms:
            return 0.0
        used = tuple(sorted({term.scope for term in terms}))
        named = len(used) * _REPEAT if repeat else self._edge * (not given) + self._scopes[used]
        return named + sum(term.cost for term in terms) + _FURTHER_TERM * (len(terms) - len(used))


def _bells(grid: NDArray[Any], centres: NDArray[Any], spread: float) -> Floats:
    """The sum of a bell around each centre. Each has a sum of 1 over the grid, unless it lies outside."""
    if not len(centres):
        return np.zeros(len(grid))
    bells = np.exp(-0.5 * ((grid - centres[:, None]) / spread) ** 2)
    return (bells / np.maximum(bells.sum(axis=1, keepdims=True), 1e-3)).sum(axis=0)
