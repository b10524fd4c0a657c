"""The edges that a fit states, each with counts that anyone can check, and how far each is to be believed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel
from ..._network import Edge
from .._changes import DELAYS_WAITED
from .._evidence import interval, three_digits
from ._log import Codes, EventLog, Floats, Ints, Links, group_order, starts
from ._pairs import LINKED, LOCAL
from ._target import TargetFit

_SCOPE_NAMES = {(LOCAL,): "local", (LINKED,): "linked", (LOCAL, LINKED): "both"}
_FIRM_OCCASIONS, _FIRM_SAVING = 10, 2.0  # The second is in multiples of the edge's cost.


class Stated(NamedTuple):
    """`credence` is the chance that the edge is real. A `firm` edge is safe to act on."""

    edge: Edge
    credence: float
    firm: bool
    neighbours: NDArray[np.bool_]  # As `_neighbouring` gives them.


def state(
    log: EventLog, links: Links | None, source: int, target: int, whole: TargetFit, given: bool
) -> Stated:
    """A given edge may explain nothing, and so have no delay to count within."""
    terms, fit = [term for term in whole.terms if term.source == source], whole.edges.get(source)
    names, chances = (log.kinds[source], log.kinds[target]), len(log.by_kind.of(source))
    if fit is None:
        bounds = 0.0, three_digits(float(interval(0.0, chances)[1]))
        return Stated(
            Edge(*names, 0, 0.0, given=True, chances=chances, interval=bounds),
            1.0,
            True,
            np.zeros((2, 0), np.bool_),
        )
    # Half a success and half a failure are added, as by Jeffreys, so that a few events make nothing certain.
    probability = (fit.outcome.fertile + 0.5) / (chances + 1)
    low, high = interval(probability, chances * fit.outcome.sureness)
    delay, scopes = three_digits(fit.outcome.delay), {term.scope for term in terms}
    after, before = near = _neighbouring(
        log, links, source, target, scopes, DELAYS_WAITED * (delay or log.unit)
    )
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
        return Stated(edge, 1.0, True, near)
    # The code lengths give the odds of the edge if the model is right. It never quite is, so the edge is also
    # no surer than its separate occasions can make anything.
    occasions = fit.outcome.occasions
    credence = (occasions + 0.5) / (occasions + 1) / (1 + math.exp(min(fit.cost - fit.saving, 0)))
    one_way = np.count_nonzero(after != before)
    directed = interval(np.count_nonzero(after & ~before) / max(one_way, 1), one_way)[0] > 0.5
    firm = occasions >= _FIRM_OCCASIONS and fit.saving >= _FIRM_SAVING * fit.cost and bool(directed)
    return Stated(edge, credence, firm, near)


def _neighbouring(
    log: EventLog, links: Links | None, source: int, target: int, scopes: set[int], wait: float
) -> NDArray[np.bool_]:
    """[after or before, event of the source] Whether the target came within `wait`, in these scopes."""
    lanes = log.by_kind
    causes, effects = (slice(*lanes.start[kind : kind + 2]) for kind in (source, target))
    time, times = (log.time.take(lanes.event[rows]) for rows in (causes, effects))
    place, places, rows = lanes.place[causes], lanes.place[effects], np.arange(len(time))
    found = np.zeros((2, len(time)), np.bool_)
    for scope in scopes:
        if scope == LINKED and links is None:
            start, order, row, lane = np.array([0, len(times)]), slice(None), rows, np.zeros_like(place)
        else:
            start, order = starts(places, len(log.places)), group_order(places, len(log.places))
            row, lane = links.around(place) if links is not None and scope == LINKED else (rows, place)
        _mark(start, times[order], places[order], row, lane, time, place, wait, scope == LINKED, found)
    return found


@kernel
def _mark(
    start: Ints, times: Floats, places: Codes, rows: Ints, lanes: Codes,
    time: Floats, place: Codes, wait: float, elsewhere: bool, found: NDArray[np.bool_],
) -> None:  # fmt: skip
    """Each of the `rows` looks in its lane of the effects, outward from its own time."""
    for at in range(len(rows)):
        row, first, end = rows[at], start[lanes[at]], start[lanes[at] + 1]
        middle = first + np.searchsorted(times[first:end], time[row])
        for side in range(2):
            step, other = 1 - 2 * side, middle - side
            while first <= other < end and not found[side, row] and abs(times[other] - time[row]) <= wait:
                found[side, row] = times[other] != time[row] and (places[other] != place[row]) == elsewhere
                other += step
