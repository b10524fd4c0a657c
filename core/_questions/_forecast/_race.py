"""The network's own forecast: a race between the hazards on the nodes that a trace lacks."""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._models._hazards import Floats, Hazards, Numbers, acting, locate


class Race(NamedTuple):
    """Each array has a value for every node."""

    next: Floats  # The chance that it is the very next.
    by_edges: Floats  # The part of that chance which comes along edges.
    hazard: Floats  # All the hazard that the trace has yet to put on it.
    source: Numbers  # The node whose edge has most of that; -1 where the background outweighs the edges.


def race(hazards: Hazards, nodes: Numbers, times: Floats, idle: float = 0.0) -> Race:
    """As of `idle` after the last of `times`. Costs a step for each node, and for each edge out of the trace.

    The time from now is cut into steps at the bins. In a step, the chances go by the shares of hazard.
    """
    sources, ages, size = nodes[nodes >= 0], times[-1] + idle - times[nodes >= 0], len(hazards.nodes)
    absent = np.ones(size, np.bool_)
    absent[sources] = False
    edge, place = acting(hazards.starts, hazards.target, hazards.needs, 0 * sources, sources)
    lacking = absent[hazards.target[edge]]
    edge, place = edge[lacking], place[lacking]
    background, after_any = hazards.background * absent, hazards.after_any
    if idle:
        after_any = np.diff(np.interp(idle + hazards.bins, hazards.bins, np.append(0, after_any.cumsum())))
    ahead, step = np.empty((len(edge), len(after_any))), background.sum() * after_any
    _run_out(hazards.along, edge, place, *locate(hazards.bins, ages[:, None] + hazards.bins), ahead, step)
    # The chance of being next that a unit of hazard gives in each step.
    worth = np.exp(step - step.cumsum()) * -np.expm1(-step) / np.where(step > 0, step, np.inf)
    totals, source = np.zeros((3, size)), np.full(size, -1)
    _gather(ahead, worth, hazards.target[edge], sources[place], totals, source)
    by_edges, on_edges, by_chance = totals[0], totals[1], background * after_any.sum()
    source[on_edges <= by_chance] = -1
    return Race(by_edges + background * (after_any @ worth), by_edges, on_edges + by_chance, source)


@kernel
def _run_out(
    along: Floats, edge: Numbers, place: Numbers, at: Numbers, share: Floats, ahead: Floats, step: Floats
) -> None:
    """Write each edge's hazard in each step to `ahead`, and add it to `step`.

    For the source at `place`, a step begins in the bin `at`, of which this `share` has passed.
    """
    for row in range(len(edge)):
        own, source, before, passed = edge[row], place[row], 0.0, 0.0
        reached = at[source, 0]
        for bound in range(at.shape[1]):
            while reached < at[source, bound]:
                passed, reached = passed + along[own, reached], reached + 1
            spent = passed + along[own, reached] * share[source, bound]
            if bound:
                ahead[row, bound - 1] = hazard = max(spent - before, 0.0)
                step[bound - 1] += hazard
            before = spent


@kernel
def _gather(
    ahead: Floats, worth: Floats, target: Numbers, origin: Numbers, totals: Floats, source: Numbers
) -> None:
    """`totals` gets each node's chance and hazard along edges, and the hazard of its `source` alone."""
    for row in range(len(target)):
        node, chance, left = target[row], 0.0, 0.0
        for step in range(len(worth)):
            chance, left = chance + ahead[row, step] * worth[step], left + ahead[row, step]
        totals[0, node] += chance
        totals[1, node] += left
        if left > totals[2, node]:
            totals[2, node], source[node] = left, origin[row]
