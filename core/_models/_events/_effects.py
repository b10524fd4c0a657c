"""Turns terms into pairs of a cause and its effect, and those into the figures of an edge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._log import Codes, Floats, Ints, PlacedLog, starts
from ._pairs import LINKED, Spans, Vicinity, rated_pairs, spreads
from ._prior import Terms


class Effects(NamedTuple):
    """The terms of one scope, with those of one source into one target added up."""

    target: Ints
    source: Codes
    rate: Floats  # [edge, bin] What one event of the source adds, before it is spread over linked places.

    def rows(self, which: NDArray[np.bool_]) -> "Effects":
        return Effects(self.target[which], self.source[which], self.rate[which])

    def pooled(self) -> "Effects":
        """As if all targets were the kind 0."""
        source, group = np.unique(self.source, return_inverse=True)
        np.add.at(rate := np.zeros((len(source), self.rate.shape[1])), group, self.rate)
        return Effects(np.zeros(len(source), np.int64), source, rate)


def effects_of(near: Vicinity, sources: Floats, terms: Terms, scope: int) -> Effects:
    laws, rates = near.laws(scope), {}
    for target in sorted(terms):
        for term in terms[target]:
            if term.scope == scope:
                rate = laws.density[term.law] * (term.weight / sources[scope, term.source])
                rates[target, term.source] = rates.get((target, term.source), 0) + rate
    target, source = np.array(list(rates), np.int64).reshape(-1, 2).T
    return Effects(
        target, source.astype(np.int32), np.array(list(rates.values())).reshape(-1, len(laws.width))
    )


def candidates(
    near: Vicinity, dilution: float, spans: Sequence[Spans], effects: Sequence[Effects]
) -> tuple[Ints, Ints, Floats]:
    """Each row of the spans with each event that could have caused it, and the rate which that one adds."""
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for part, (target, source, rate) in zip(spans, effects, strict=True):
        if not len(target):
            continue
        spread = spreads(dilution)[near.degree] if part.scope == LINKED else np.ones(len(near.degree))
        parts.append(rated_pairs(part, starts(target, len(near.log.kinds)), source, rate, spread))
    row, cause, rate = map(np.concatenate, zip(*parts, strict=True))
    return row, cause, rate


class Misfit(NamedTuple):
    """How far the effects of a source's events depend on the kind that came just before them.

    In the model they do not at all. They do where a state that the log does not show drives both kinds.
    """

    pearson: float  # Less what chance alone gives,
    gain: float
    variance: float  # and this is the variance of that.


class Outcome(NamedTuple):
    """What one source's events are expected to have brought about in one target."""

    fertile: float  # Its events that had an effect.
    occasions: float  # The same, but those on one place in one part of the log count once.
    sureness: float  # The share of its effects that are beyond doubt: the mean of their shares.
    delay: float  # The median.
    misfit: Misfit


def describe(log: PlacedLog, parts: Floats, effect: Codes, cause: Ints, share: Floats) -> dict[int, Outcome]:
    """By source kind. `share` is the chance that `cause` brought `effect`. `parts` is as in `Scene`."""
    figures, kinds = {}, log.kind[cause]
    for source in np.unique(kinds).tolist():
        own = np.flatnonzero(kinds == source)
        shares, (causes, group) = share[own], np.unique(cause[own], return_inverse=True)
        barren = np.bincount(group, np.log1p(-np.minimum(shares, 1 - 1e-9)))
        occasion = log.place[causes].astype(np.int64) * (len(parts) + 1) + parts.searchsorted(
            log.tick[causes]
        )
        idle = np.bincount(np.unique(occasion, return_inverse=True)[1], barren)
        delays = log.time[effect[own]] - log.time[cause[own]]
        order = np.argsort(delays, kind="stable")
        passed = np.cumsum(shares[order])
        median = delays[order[np.searchsorted(passed, passed[-1] / 2)]]
        fertile, occasions = (float(-np.expm1(logs).sum()) for logs in (barren, idle))
        sureness = float(np.square(shares).sum() / passed[-1])
        misfit = _misfit(log, causes, np.bincount(group, shares).astype(np.float64))
        figures[source] = Outcome(fertile, occasions, sureness, float(median), misfit)
    return figures


def _misfit(log: PlacedLog, causes: Ints, effects: Floats) -> Misfit:
    """These events of one kind had so many `effects` each, and its others had none."""
    (keys, counts), first = log.successions, int(log.kind[causes[0]]) * (len(log.kinds) + 1)
    own = slice(*keys.searchsorted([first, first + len(log.kinds) + 1]))
    cell, events = (keys[own] - first).searchsorted(log.before[causes]), counts[own]
    seen, squares = (np.bincount(cell, each, len(events)) for each in (effects, effects**2))
    mean = effects.sum() / events.sum()
    expected = mean * events
    chance = (squares - 2 * mean * seen + mean * expected) / (expected + 1)
    pearson = (seen - expected) ** 2 / (expected + 1) - chance
    return Misfit(float(pearson.sum()), float(effects.sum()), 2 * float((chance**2)[events > 1].sum()))
