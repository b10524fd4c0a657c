"""From links, which predict when a target reports, to edges, which say who passed the marker on and how."""

import math

import numpy as np

from ..._traces import Traces
from .._evidence import count_evidence
from .._misfit import allowance, beyond_misfit
from ._all_of import prerequisites
from ._counted import choice_nats, count
from ._fit import Fit, is_known, origin_bits, pair_keys, paying
from ._index import Indexed
from ._layout import ANY_OF, Records, new_edges


def choose(traces: Traces, fit: Fit, from_origins: Records) -> tuple[Records, float]:
    """The edges, in order of target, and the bits of the reports under them."""
    data, links, nodes = fit.data, paying(fit.links), fit.data.sample.nodes
    links = links[np.argsort(pair_keys(links))]
    allowed = allowance(links["misfit"], links["gain"])
    _, followed, backwards = count_evidence(traces, links["source"], links["target"])
    edges = _any_of(data, links, followed, allowed)
    if len(from_origins):
        # Two followers of one origin come in either order, so the order must pay for an edge between them.
        either = followed + backwards
        saved = either * math.log(2) - choice_nats(np.minimum(backwards, either / 2), either)
        ordered = links[(saved > math.log(len(nodes))) | is_known(data.sample, links, True)]
        kept = np.setdiff1d(pair_keys(ordered), pair_keys(from_origins))
        edges = np.concatenate([edges[np.isin(pair_keys(edges), kept)], from_origins])
    else:
        edges = _all_of(data, edges)

    changed = np.zeros(len(nodes), bool)
    changed[edges["target"][edges["mechanism"] > 0]] = True
    changed[links["target"][~np.isin(pair_keys(links), pair_keys(edges))]] = True
    counted = count(data, edges[changed[edges["target"]]], changed)
    edges = np.concatenate([edges[~changed[edges["target"]]], counted.edges[counted.edges["gain"] > 0]])
    nats = np.where(changed, counted.nats, nodes["nats"]).sum() + fit.kind_nats
    return edges[np.argsort(pair_keys(edges))], origin_bits(nodes["origins"]) + float(nats) / math.log(2)


def _any_of(data: Indexed, links: Records, followed: np.ndarray, allowed: float) -> Records:
    """The links that explain more than misfit could, by their hazards, or that are the usual last step.

    Those that are left must then do so by the order alone. That finds the shortcuts of a chain, which can
    predict better than its last step, but seldom overtake it.
    """
    if not allowed:
        return links
    nodes, order = data.sample.nodes, np.lexsort((links["gain"], links["target"]))
    target, gain, weaker = links["target"], links["gain"], np.empty(len(links))
    # A link's rivals are the stronger links and the background, so the strongest does not lose to the rest.
    sums = gain[order].cumsum()
    weaker[order] = sums - (sums - gain[order])[np.searchsorted(target, target)]
    rivals = np.minimum(followed - gain, (nodes["reports"] - nodes["origins"])[target] - weaker)
    usual = _order(data, links)["took"] > nodes["reports"][target] / 2
    links = links[beyond_misfit(gain, rivals, allowed) | usual | is_known(data.sample, links, True)]
    took, preceded = (counts := _order(data, links))["took"], counts["preceded"]
    return links[
        (took == preceded)
        | beyond_misfit(took, preceded - took, allowed)
        | is_known(data.sample, links, True)
    ]


def _order(data: Indexed, links: Records) -> Records:
    """The links' counts. Those of a target's only link are left at 0."""
    return count(data, links, np.bincount(links["target"], minlength=len(data.sample.nodes)) > 1).counts


def _all_of(data: Indexed, links: Records) -> Records:
    """Give a target its prerequisites in place of its links, which then only predict its timing.

    It keeps links from further sources if it hardly ever overtakes them all: it waits for any of them.
    """
    size, (edges, every, slack) = len(data.sample.nodes), prerequisites(data)
    # Only a wrong clock puts a node before its prerequisite.
    backwards = np.isin(pair_keys(new_edges(links["target"], links["source"], ANY_OF)), every)
    links = links[~backwards | is_known(data.sample, links, True)]
    waits = np.bincount(edges["target"], minlength=size) > 0
    further = links[waits[links["target"]] & ~np.isin(pair_keys(links), every)]
    rivalled = np.bincount(further["target"], minlength=size) > 0
    waits &= ~rivalled | (count(data, further, rivalled).ahead > slack)
    return np.concatenate([links[~waits[links["target"]]], edges[waits[edges["target"]]]])
