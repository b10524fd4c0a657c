"""What the network predicts for pairs that it joins only through nodes whose reports were lost."""

import math

import numpy as np

from ..._kernels import subroutine
from ._bins import BINS
from ._layout import BUSY, DISTANT, EARLY, LATE, RELAY, SIBLING, Graph, Ints, Record, Records, record_type

MOST_ECHOES = 8192
_MOST_UNSEEN = 4
# A path that would cause fewer reports than this in all the data cannot pass for an edge.
_NEGLIGIBLE = 0.02

# `gate` is the node that must be unseen, or for BUSY seen before, or for LATE and EARLY seen no earlier.
# `next` chains the echoes of one source.
ECHO = record_type(
    [
        ("source", np.int32),
        ("gate", np.int32),
        ("way", np.int32),
        ("scale", np.int32),
        ("next", np.int32),
        ("strength", np.float64),
        ("open", np.float64),  # how often the gate lets it through
    ]
)

# A path from the target up to an unseen node, and perhaps down again. `node` is its far end.
STEP = record_type(
    [
        ("node", np.int32),
        ("before", np.int32),
        ("gate", np.int32),
        ("unseen", np.int32),
        ("chance", np.float64),  # that the top of the path reaches the target
        ("flow", np.float64),  # the reports of the top that reach `node`
        ("up", np.float64),  # the typical delay from the top to the target, and to `node`
        ("down", np.float64),
        ("sure", np.float64),  # how far the first edge is established: until then BUSY would rob it
    ]
)


@subroutine
def find_echoes(
    target: int, graph: Graph, nodes: Records, terms: Record, steps: Records, echoes: Records, heads: Ints
) -> int:
    """Walk outwards from the target, nearest paths first. Returns how many echoes were written.

    `heads[u]` becomes the first echo of source `u`.
    """
    links, loss_odds = graph.links, terms.price[RELAY]
    _set_step(steps[0], target, target, -1, 0, 1.0, 0.0, 0.0, 0.0)
    taken, queued, found = 0, 1, 0
    for place in range(
        graph.out_of[target], min(graph.out_of[target + 1], graph.out_of[target] + len(echoes) // 2)
    ):
        link = links[graph.leaving[place]]
        strength = link.belief * link.gain / nodes[link.target].reports
        found = _add(echoes, found, heads, link.target, target, EARLY, 2.0 ** (link.scale / 2), strength, 1.0)
    while taken < queued:
        step = steps[taken]
        taken += 1
        here, unseen = step.node, step.unseen
        price = loss_odds**unseen
        upward = 0 if step.down else graph.into[here + 1] - graph.into[here]
        downward = graph.out_of[here + 1] - graph.out_of[here] if unseen else 0
        for turn in range(upward + downward):
            rising = turn < upward
            link = links[
                graph.into[here] + turn if rising else graph.leaving[graph.out_of[here] + turn - upward]
            ]
            other = link.source if rising else link.target
            if other == target or other == step.before or other == step.gate:
                continue
            share, delay = link.belief * link.gain / nodes[link.source].reports, 2.0 ** (link.scale / 2)
            chance, flow, up, down = step.chance, step.flow * share, step.up, step.down + delay
            if rising:
                chance, flow, up, down = chance * share, nodes[other].reports, up + delay, 0.0
                if not unseen:
                    chance = link.belief * -math.expm1(-link.rate)
            if chance * flow * (price if unseen > 1 else 1.0) < _NEGLIGIBLE:
                continue
            gate = step.gate if unseen else other
            if unseen < _MOST_UNSEEN and queued < len(steps):
                _set_step(steps[queued], other, here, gate, unseen + 1, chance, flow, up, down)
                steps[queued].sure = link.gain / (link.gain + terms.trust)
                queued += 1
            if not unseen or found + 2 > len(echoes):
                continue
            reports = nodes[other].reports
            strength = chance * flow / reports
            if not rising:  # The target must come later, and the other children share the evidence.
                strength *= up / (up + down) / (1 + max(nodes[here].children - share, 0.0) / 2)
            way, absent = DISTANT, 1.0
            if unseen == 1:
                way = RELAY if rising else SIBLING
                absent = max(1 - link.both / (reports + 1), min(loss_odds * link.gain / reports, 1.0))
            else:
                strength *= loss_odds ** (unseen - 2)
            found = _add(echoes, found, heads, other, gate, way, up, strength, absent)
            if way == RELAY:
                found = _add(echoes, found, heads, other, gate, LATE, delay, strength, link.both / reports)
            if way == SIBLING:
                found = _add(
                    echoes, found, heads, other, gate, BUSY, up, strength * step.sure, link.both / reports
                )
    return found


@subroutine
def _set_step(
    step: Record,
    node: int,
    before: int,
    gate: int,
    unseen: int,
    chance: float,
    flow: float,
    up: float,
    down: float,
) -> None:
    step.node, step.before, step.gate, step.unseen = node, before, gate, unseen
    step.chance, step.flow, step.up, step.down = chance, flow, up, down


@subroutine
def _add(
    echoes: Records,
    found: int,
    heads: Ints,
    source: int,
    gate: int,
    way: int,
    delay: float,
    strength: float,
    passes: float,
) -> int:
    echo = echoes[found]
    echo.source, echo.gate, echo.way, echo.next = source, gate, way, heads[source]
    echo.scale = min(int(2 * math.log2(delay) + 0.5), BINS - 1)
    echo.strength, echo.open = strength / passes, passes
    heads[source] = found
    return found + 1
