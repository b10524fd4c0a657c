"""The network's own forecast: a race between the hazards on the nodes that a trace lacks."""

from typing import NamedTuple

import numpy as np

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
    along, node = hazards.along[edge], hazards.target[edge]
    at, share = (column[place] for column in locate(hazards.bins, ages[:, None] + hazards.bins))
    at += np.arange(0, along.size, along.shape[1])[:, None]
    run_out = along.cumsum(1).take(at) - along.take(at) * (1 - share)
    ahead = np.maximum(run_out[:, 1:] - run_out[:, :-1], 0) * absent[node, None]  # [edge, step]

    background = hazards.background * absent
    after_any = hazards.after_any
    if idle:
        after_any = np.diff(np.interp(idle + hazards.bins, hazards.bins, np.append(0, after_any.cumsum())))
    step = ahead.sum(0) + background.sum() * after_any
    # The chance of being next that a unit of hazard gives in each step.
    worth = np.exp(step - step.cumsum()) * -np.expm1(-step) / np.where(step > 0, step, np.inf)
    left, by_edges = ahead.sum(1), np.bincount(node, (ahead * worth).sum(1), size).astype(np.float64)
    on_edges, by_chance = np.bincount(node, left, size), background * after_any.sum()
    source, strongest_last = np.full(size, -1), np.argsort(-left, kind="stable")[::-1]
    source[node[strongest_last]] = sources[place[strongest_last]]
    source[on_edges <= by_chance] = -1
    return Race(by_edges + background * (after_any @ worth), by_edges, on_edges + by_chance, source)
