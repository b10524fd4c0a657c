"""The price of stating an edge, which depends on the degrees of its ends and the triangles that it closes."""

from ..._kernels import subroutine
from ._gather import Workspace
from ._layout import Graph, Parameters, Records, Sample, Tally, grains

# How a source is related to the target, as bits. Each combination has its own lift, learned from the network.
_GRANDPARENT, _SIBLING, _CHILD, _COPARENT = 1, 2, 4, 8
_MOST_STEPS = 65536


@subroutine
def find_kin(target: int, graph: Graph, workspace: Workspace) -> int:
    """Mark the nodes within two edges of the target, and list them. Returns how many there are."""
    links, count, steps = graph.links, 0, 0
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
            count = _mark(workspace, middle, _CHILD, count)
        for index in range(graph.into[middle], graph.into[middle + 1]):
            if links[index].odds > 0 and links[index].source != target:
                count = _mark(workspace, links[index].source, _GRANDPARENT if above else _COPARENT, count)
        steps += graph.into[middle + 1] - graph.into[middle]
        for place in range(graph.out_of[middle], graph.out_of[middle + 1] if above else 0):
            other = links[graph.leaving[place]]
            if other.odds > 0 and other.target != target:
                count = _mark(workspace, other.target, _SIBLING, count)
            steps += 1
    return count


@subroutine
def _mark(workspace: Workspace, node: int, relation: int, count: int) -> int:
    if not workspace.kinship[node]:
        workspace.kin[count] = node
        count += 1
    workspace.kinship[node] |= relation
    return count


@subroutine
def prior_odds(source: int, target: int, belief: float, nodes: Records, params: Parameters) -> float:
    """The odds of an edge by the degrees alone, leaving out the `belief` that is already in it."""
    terms = params.terms[0]
    leaving = (max(nodes[source].out_edges - belief, 0.0) + terms.out_even) * nodes[source].out_weight
    entering = (max(nodes[target].in_edges - belief, 0.0) + terms.in_even) * nodes[target].in_weight
    return leaving * entering


@subroutine
def tally_kin(
    target: int, count: int, sample: Sample, params: Parameters, workspace: Workspace, tally: Tally
) -> None:
    """Count the edges found among the kin against those expected, and clear the marks."""
    for place in range(count):
        node = workspace.kin[place]
        kinship, slot = workspace.kinship[node], workspace.slot[node]
        belief = workspace.sources[slot].belief if slot >= 0 else 0.0
        plain = prior_odds(node, target, belief, sample.nodes, params)
        odds = plain * params.terms[0].lift[kinship]
        shown = sample.nodes[node].shown
        tally.kin[0, kinship] += grains(belief)
        tally.kin[1, kinship] += grains(odds * shown / (1 + odds * shown))
        tally.kin[2, kinship] += grains(plain * shown)
        workspace.kinship[node] = 0
