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
    misfit: Misfit | None  # If it was asked for.


def describe(
    log: PlacedLog, parts: Floats, effect: Codes, cause: Ints, share: Floats, misfits: bool
) -> dict[int, Outcome]:
    """By source kind. `share` is the chance that `cause` brought `effect`. `parts` is as in `Scene`."""
    figures, kinds = {}, log.kind[cause]
    for source in np.flatnonzero(np.bincount(kinds)).tolist():
        own = np.flatnonzero(kinds == source)
        own = np.sort(cause[own] << 32 | own) & 0xFFFFFFFF  # By place, then time. It is quicker than argsort.
        shares, firsts = share[own], _firsts(causes := cause[own])
        delays = log.time.take(effect[own]) - log.time[causes]
        causes, barren = causes[firsts], np.multiply.reduceat(np.maximum(1 - shares, 0), firsts)
        occasion = log.place[causes] * np.int64(len(parts) + 1) + parts.searchsorted(log.tick[causes])
        idle = np.multiply.reduceat(barren, _firsts(occasion))
        fertile, occasions = (float((1 - each).sum()) for each in (barren, idle))
        order = np.argsort(delays)
        median = delays[order[np.searchsorted(np.cumsum(shares[order]), (total := shares.sum()) / 2)]]
        misfit = _misfit(log, causes, np.add.reduceat(shares, firsts)) if misfits else None
        figures[source] = Outcome(
            fertile, occasions, float(np.square(shares).sum() / total), float(median), misfit
        )
    return figures


def _firsts(keys: Ints) -> Ints:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))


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
