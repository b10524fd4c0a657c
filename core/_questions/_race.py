"""The network's own forecast: a race between the hazards on the nodes that a trace lacks."""

from typing import NamedTuple

import numpy as np

from .._kernels import allocating_kernel, subroutine
from ._hazards import Floats, Hazards, Numbers


class Race(NamedTuple):
    """Each array has a value for every node."""

    next: Floats  # The chance that it is the very next.
    by_edges: Floats  # The part of that chance which comes along edges.
    hazard: Floats  # All the hazard that the trace has yet to put on it.
    source: Numbers  # The node whose edge has most of that; -1 where the background outweighs the edges.


def race(hazards: Hazards, nodes: Numbers, times: Floats) -> Race:
    """As of the last of `times`. Costs a step for each node, and one for each edge that leaves the trace."""
    width = len(hazards.nodes)
    result = Race(np.zeros(width), np.zeros(width), np.zeros(width), np.full(width, -1, np.intp))
    edges = hazards.starts, hazards.target, hazards.along
    _run(hazards.bins, *edges, hazards.background, hazards.after_any, nodes, times[-1] - times, result)
    return result


@allocating_kernel
def _run(
    bins: Floats,
    starts: Numbers,
    target: Numbers,
    along: Floats,
    background: Floats,
    after_any: Floats,
    nodes: Numbers,
    ages: Floats,
    result: Race,
) -> None:
    """The time from now is cut into steps at `bins`. In a step, the chances go by the shares of hazard."""
    width, absent = len(after_any), np.ones(len(background), np.bool_)
    for node in nodes:
        if node >= 0:
            absent[node] = False
    sources = [at for at in range(len(nodes)) if nodes[at] >= 0 and ages[at] < bins[-1]]

    step, held, open_background = np.zeros(width), np.zeros(width), 0.0
    for node in range(len(background)):
        open_background += background[node] * absent[node]
    for at in sources:
        for old in range(width):
            held[old] = 0.0
        for edge in range(starts[nodes[at]], starts[nodes[at] + 1]):
            if absent[target[edge]]:
                for old in range(width):
                    held[old] += along[edge, old]
        for old in range(width):
            for new in range(old + 1):
                step[new] += held[old] * _overlap(bins, ages[at], old, new)

    # `worth[k]` is the chance of being next that a unit of hazard in step k gives.
    worth, spent, background_worth, background_left = np.zeros(width), 0.0, 0.0, 0.0
    for new in range(width):
        total = step[new] + open_background * after_any[new]
        if total > 0:
            worth[new] = np.exp(-spent) * -np.expm1(-total) / total
        spent += total
        background_worth += after_any[new] * worth[new]
        background_left += after_any[new]

    old_worth, old_left, strongest = np.zeros(width), np.zeros(width), np.zeros(len(background))
    for at in sources:
        for old in range(width):
            old_worth[old] = old_left[old] = 0.0
            for new in range(old + 1):
                overlap = _overlap(bins, ages[at], old, new)
                old_worth[old] += overlap * worth[new]
                old_left[old] += overlap
        for edge in range(starts[nodes[at]], starts[nodes[at] + 1]):
            node, left = target[edge], 0.0
            if absent[node]:
                for old in range(width):
                    result.by_edges[node] += along[edge, old] * old_worth[old]
                    left += along[edge, old] * old_left[old]
                result.hazard[node] += left
                if left > strongest[node]:
                    strongest[node], result.source[node] = left, nodes[at]
    for node in range(len(background)):
        if absent[node]:
            if result.hazard[node] <= background[node] * background_left:
                result.source[node] = -1
            result.next[node] = result.by_edges[node] + background[node] * background_worth
            result.hazard[node] += background[node] * background_left


@subroutine
def _overlap(bins: Floats, age: float, old: int, new: int) -> float:
    """The share of bin `old` of a hazard that began `age` ago which falls in step `new`."""
    both = min(bins[old + 1], age + bins[new + 1]) - max(bins[old], age + bins[new])
    return both / (bins[old + 1] - bins[old]) if both > 0 else 0.0
