"""The edges that a fit states, each with counts that anyone can check, and how far each is to be believed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._network import Edge
from .._evidence import interval, three_digits
from ._log import EventLog, Ints, Links
from ._pairs import LINKED, LOCAL
from ._prior import Term
from ._target import EdgeFit

_SCOPE_NAMES = {(LOCAL,): "local", (LINKED,): "linked", (LOCAL, LINKED): "both"}
_DELAYS_WAITED = 4  # So many median delays hold 94% of exponential ones, and more of any narrower law.
_FIRM_OCCASIONS, _FIRM_SAVING = 10, 2.0  # The second is in multiples of the edge's cost.


class Stated(NamedTuple):
    """`credence` is the chance that the edge is real. A `firm` edge is safe to act on."""

    edge: Edge
    credence: float
    firm: bool


def state(
    log: EventLog, links: Links | None, source: int, target: int, terms: Sequence[Term],
    fit: EdgeFit | None, given: bool,
) -> Stated:  # fmt: skip
    """`fit` is None for a given edge that explains nothing, and so has no delay to count within."""
    names, chances = (log.kinds[source], log.kinds[target]), len(log.by_kind.of(source))
    if fit is None:
        bounds = 0.0, three_digits(float(interval(0.0, chances)[1]))
        return Stated(Edge(*names, 0, 0.0, given=True, chances=chances, interval=bounds), 1.0, True)
    # Half a success and half a failure are added, as by Jeffreys, so that a few events make nothing certain.
    probability = (fit.outcome.fertile + 0.5) / (chances + 1)
    low, high = interval(probability, chances * fit.outcome.sureness)
    delay, scopes = three_digits(fit.outcome.delay), {term.scope for term in terms}
    after, before = _neighbouring(log, links, source, target, scopes, _DELAYS_WAITED * (delay or log.unit))
    edge = Edge(
        *names,
        gain=max(round(sum(term.weight for term in terms)), 1),
        probability=three_digits(probability),
        delay=delay,
        scope=_SCOPE_NAMES[tuple(sorted(scopes))],
        given=given,
        chances=chances,
        followed=int(after.sum()),
        reversed=int(before.sum()),
        interval=(three_digits(float(low)), three_digits(float(high))),
    )
    if given:
        return Stated(edge, 1.0, True)
    # The code lengths give the odds of the edge if the model is right. It never quite is, so the edge is also
    # no surer than its separate occasions can make anything.
    occasions = fit.outcome.occasions
    credence = (occasions + 0.5) / (occasions + 1) / (1 + math.exp(min(fit.cost - fit.saving, 0)))
    one_way = np.count_nonzero(after != before)
    directed = interval(np.count_nonzero(after & ~before) / max(one_way, 1), one_way)[0] > 0.5
    firm = occasions >= _FIRM_OCCASIONS and fit.saving >= _FIRM_SAVING * fit.cost and bool(directed)
    return Stated(edge, credence, firm)


def _neighbouring(
    log: EventLog, links: Links | None, source: int, target: int, scopes: set[int], wait: float
) -> NDArray[np.bool_]:
    """[after or before, event of the source] Whether the target came within `wait`, in these scopes."""
    causes, effects = log.by_kind.of(source), log.by_kind.of(target)
    time, times, place = log.time[causes], log.time[effects], log.place[causes].astype(np.int64)
    # Both spans, as ranks among the target's events. `keys` has those ranks place after place.
    low = np.array([times.searchsorted(time, "right"), times.searchsorted(time - wait, "left")])
    high = np.array([times.searchsorted(time + wait, "right"), times.searchsorted(time, "left")])
    keys = np.sort(log.place[effects].astype(np.int64) * len(effects) + np.arange(len(effects)))

    def on(places: Ints, rows: Ints) -> Ints:
        first = places * len(effects)
        return keys.searchsorted(first + high[:, rows]) - keys.searchsorted(first + low[:, rows])

    rows = np.argsort(place, kind="stable")  # The searches then stay near each other.
    here = np.empty_like(low)
    here[:, rows] = on(place[rows], rows)
    found = (here > 0) & (LOCAL in scopes)
    if LINKED in scopes and links is None:
        found |= high - low > here
    elif LINKED in scopes and links is not None:
        at, beside = links.around(place[rows])
        side, pair = np.nonzero(on(beside.astype(np.int64), rows[at]))
        found[side, rows[at[pair]]] = True
    return found
