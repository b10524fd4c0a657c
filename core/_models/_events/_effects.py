"""Turns terms into pairs of a cause and its effect, and those into the figures of an edge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._log import Codes, Floats, Ints, PlacedLog, starts
from ._pairs import LINKED, Spans, Vicinity, rated_pairs, spreads
from ._prior import Terms


class Effects(NamedTuple):
    """The terms of one scope, with those of one source into one target added up."""

    target: Ints
    source: Codes
    rate: Floats  # [edge, bin] What one event of the source adds, before it is spread over linked places.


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


def describe(
    log: PlacedLog, count: Ints, effect: Codes, cause: Ints, share: Floats
) -> dict[int, tuple[float, float]]:
    """For each source kind, the chance that one of its `count` events has an effect, and the median delay."""
    figures, kinds = {}, log.kind[cause]
    for source in np.unique(kinds).tolist():
        own = np.flatnonzero(kinds == source)
        group = np.unique(cause[own], return_inverse=True)[1]
        barren = np.exp(np.bincount(group, np.log1p(-np.minimum(share[own], 1 - 1e-9))))
        delays = log.time[effect[own]] - log.time[cause[own]]
        order = np.argsort(delays, kind="stable")
        passed = np.cumsum(share[own][order])
        median = delays[order[np.searchsorted(passed, passed[-1] / 2)]]
        figures[source] = float((1 - barren).sum() / count[source]), float(median)
    return figures
