"""From links, which predict when a target reports, to edges, which say who passed the marker on and how."""

import math

import numpy as np

from ..._settings import Settings
from ..._traces import Traces
from .._evidence import Evidence
from .._misfit import allowance, beyond_misfit
from ._all_of import Prerequisites, prerequisites
from ._counted import AHEAD, choice_nats, follow, recount
from ._fit import Fit, is_known, origin_bits, pair_keys, paying
from ._index import Indexed, index
from ._layout import ANY_OF, NEARLY_ALWAYS, Floats, Records, new_edges
from ._origin import origin_edges

# Delays are known to a bin, and their mean to this many bins over the root of their number.
_DOUBT = 4.0
_NEAR = 4.0  # The order and the hazards seldom credit a link more differently than by this factor.


def choose(
    fit: Fit, counts: Evidence, from_origins: Records, awaited: Prerequisites
) -> tuple[Records, float]:
    """The edges, in order of target, and the bits under them. `counts` are those of the `paying` links."""
    data, links, nodes = fit.data, paying(fit.links), fit.data.sample.nodes
    allowed = allowance(links["misfit"], links["gain"])
    _, followed, backwards = counts
    edges = _any_of(data, links, followed, allowed)
    if len(from_origins):
        # Two followers of one origin come in either order, so the order must pay for an edge between them.
        either = followed + backwards
        saved = either * math.log(2) - choice_nats(np.minimum(backwards, either / 2), either)
        ordered = links[(saved > math.log(len(nodes))) | is_known(data.sample, links, True)]
        kept = np.setdiff1d(pair_keys(ordered), pair_keys(from_origins))
        edges = np.concatenate([edges[np.isin(pair_keys(edges), kept)], from_origins])
    else:
        edges = _all_of(data, edges, awaited)

    changed = np.zeros(len(nodes), bool)
    changed[edges["target"][edges["mechanism"] > 0]] = True
    changed[links["target"][~np.isin(pair_keys(links), pair_keys(edges))]] = True
    counted, nats = recount(data, edges[np.argsort(pair_keys(edges))], changed)
    edges = np.concatenate([edges[~changed[edges["target"]]], counted[counted["gain"] > 0]])
    total = float(np.where(changed, nats, nodes["nats"]).sum()) + fit.kind_nats
    return edges[np.argsort(pair_keys(edges))], origin_bits(nodes["origins"]) + total / math.log(2)


def witness(traces: Traces, settings: Settings) -> str | None:
    """Shuffles keep each marker's origin and each node's speed, so they cannot show these two mechanisms."""
    if (data := index(traces, settings)) is None:
        return None
    if len(origin_edges(data)):
        return "A marker's origin tells who will report it, far better than chance or the report before does."
    nodes = data.sample.nodes
    waiting = nodes["reports"][np.unique(prerequisites(data).edges["target"])].sum()
    if waiting > (1 - NEARLY_ALWAYS) * (nodes["reports"] - nodes["origins"]).sum():
        return "Nodes wait for the same prerequisites in marker after marker, far more often than by chance."
    return None


def _any_of(data: Indexed, links: Records, followed: np.ndarray, allowed: float) -> Records:
    """The links that explain more than misfit could: first by their hazards, and then by the order alone.

    The second test finds the shortcuts of a chain, which can predict better than its last step.
    """
    nodes, target, gain = data.sample.nodes, links["target"], links["gain"]
    # A link's rivals are the stronger links and the background, so the strongest does not lose to the rest.
    order, up_to = np.lexsort((gain, target)), np.empty(len(links))
    sums = gain[order].cumsum()
    up_to[order] = sums - (sums - gain[order])[np.searchsorted(target, target)]
    rivals = np.minimum(followed - gain, (nodes["reports"] - nodes["origins"])[target] - up_to)

    # The reports of a target are read only if one of its links comes anywhere near failing.
    near = ~beyond_misfit(gain, followed - gain, _NEAR * allowed)
    doubted = np.bincount(target, near, len(nodes)) > 0
    counts = follow(data, links, doubted).counts
    sure = _acts_alone(counts, gain) | is_known(data.sample, links, True)
    usually_last = counts["took"] > nodes["reports"][target] / 2
    kept = np.flatnonzero(sure | usually_last | beyond_misfit(gain, rivals, allowed))
    counts = follow(data, links[kept], doubted).counts
    lost = counts["preceded"] - counts["took"]
    return links[kept[sure[kept] | (lost == 0) | beyond_misfit(counts["took"], lost, allowed)]]


def _acts_alone(counts: Records, gain: Floats) -> np.ndarray:
    """Which links mostly act where no rival is in the trace, and sooner there, as when a step is skipped.

    No misfit of a rival explains that. Had its report only been lost, the target would come no sooner.
    """
    sole, shared = np.maximum(counts["sole"], 1), np.maximum(counts["preceded"] - counts["sole"], 1)
    sooner = (counts["delays"] - counts["sole_delays"]) / shared - counts["sole_delays"] / sole
    return (counts["sole"] > gain / 2) & (sooner > 1 + _DOUBT * np.sqrt(1 / sole + 1 / shared))


def _all_of(data: Indexed, links: Records, awaited: Prerequisites) -> Records:
    """Give a target its prerequisites in place of its links, which then only predict its timing.

    It keeps links from further sources if it hardly ever overtakes them all: it waits for any of them.
    """
    size, (edges, every, slack) = len(data.sample.nodes), awaited
    # Only a wrong clock puts a node before its prerequisite.
    backwards = np.isin(pair_keys(new_edges(links["target"], links["source"], ANY_OF)), every)
    links = links[~backwards | is_known(data.sample, links, True)]
    waits = np.bincount(edges["target"], minlength=size) > 0
    further = links[waits[links["target"]] & ~np.isin(pair_keys(links), every)]
    rivalled = np.bincount(further["target"], minlength=size) > 0
    _, rows, cause, _ = follow(data, further, rivalled)
    waits &= ~rivalled | (np.bincount(data.sample.node[rows[cause == AHEAD]], minlength=size) > slack)
    return np.concatenate([links[~waits[links["target"]]], edges[waits[edges["target"]]]])
