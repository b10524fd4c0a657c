"""The price of stating an edge, which depends on the degrees of its ends and the triangles that it closes."""

from ..._kernels import subroutine
from ._layout import Grains, Graph, Record, Records, grains
from ._workspace import Workspace

# How a source is related to the target, as bits. Each combination has its own lift, learned from the network.
_GRANDPARENT, _SIBLING, _CHILD, _COPARENT = 1, 2, 4, 8
_MOST_STEPS = 65536


@subroutine
def find_kin(work: Workspace, target: int, graph: Graph) -> None:
    """Mark the nodes within two edges of the target, and list them."""
    links, steps, work.kin_count = graph.links, 0, 0
    parents, children = (
        graph.into[target + 1] - graph.into[target],
        graph.out_of[target + 1] - graph.out_of[target],
    )
    for turn in range(parents + children):
        above = turn < parents
        link = links[
            graph.into[target] + turn if above else graph.leaving[graph.out_of[target] + turn - parents]
        ]
        if link.odds <= 0 or steps > _MOST_STEPS:
            continue
        middle = link.source if above else link.target
        if not above:
            _mark(work, middle, _CHILD)
        for index in range(graph.into[middle], graph.into[middle + 1]):
            if links[index].odds > 0 and links[index].source != target:
                _mark(work, links[index].source, _GRANDPARENT if above else _COPARENT)
        steps += graph.into[middle + 1] - graph.into[middle]
        for place in range(graph.out_of[middle], graph.out_of[middle + 1] if above else 0):
            other = links[graph.leaving[place]]
            if other.odds > 0 and other.target != target:
                _mark(work, other.target, _SIBLING)
            steps += 1


@subroutine
def _mark(work: Workspace, node: int, relation: int) -> None:
    if not work.peers[node].kinship:
        work.kin[work.kin_count] = node
        work.kin_count += 1
    work.peers[node].kinship |= relation


@subroutine
def prior_odds(source: Record, target: Record, belief: float, terms: Record) -> float:
    """The odds of an edge by its nodes' degrees alone, leaving out the `belief` that is already in it."""
    leaving = (max(source.out_edges - belief, 0.0) + terms.out_even) * source.out_weight
    entering = (max(target.in_edges - belief, 0.0) + terms.in_even) * target.in_weight
    return leaving * entering


@subroutine
def tally_kin(work: Workspace, target: int, nodes: Records, terms: Record, counts: Grains) -> None:
    """Count the edges found among the kin against those expected, and clear the marks."""
    for place in range(work.kin_count):
        peer, totals = work.peers[work.kin[place]], nodes[work.kin[place]]
        belief = work.sources[peer.slot].belief if peer.slot > 0 else 0.0
        plain = prior_odds(totals, nodes[target], belief, terms) * totals.shown
        odds = plain * terms.lift[peer.kinship]
        counts[0, peer.kinship] += grains(belief)
        counts[1, peer.kinship] += grains(odds / (1 + odds))
        counts[2, peer.kinship] += grains(plain)
        peer.kinship = 0
