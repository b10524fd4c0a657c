"""Links that only skip along a chain.

Where delays are narrow, a link `u → v` predicts `v` to the minute across any gap in a chain `u → … → w → v`,
and so saves bits wherever gaps are more frequent than the shared rate of loss. But an edge of its own would
sometimes overtake `w`, and would not need `w`. A link that does neither is a shortcut.
"""

import numpy as np

from ._company import Company
from ._layout import Graph, Records

# In bins between the quartiles: a ratio of about 3, where exponential delays have 4.8. Their spread is
# measured to within the second number, over the root of the number of delays.
_NARROW, _SPREAD_ERROR = 3.3, 6.0
# The last step of a chain passes on the first share of the markers at least, lost reports not counted.
_SURE, _NEARLY_CERTAIN = 0.3, 0.6
# Of the traces in which `v` follows `u`, `w` lies between them in the first share at least. It lies
# elsewhere, as wrong times can put it, in the second at most.
_BETWEEN, OVERTAKEN = 1 / 4, 0.12
_MOST_LOST = 0.3  # The odds that a report is lost.
_FEWEST_TRACES = 10
_MOST_ANCESTORS = 256


def may_be_chained(links: Records) -> np.ndarray:
    """Which links are narrow and sure enough for their target to have shortcuts."""
    return (widest_spread(links) < _NARROW) & (links["chance"] > _SURE)


def widest_spread(links: Records) -> np.ndarray:
    """Each link's spread plus its error, since a few broad delays can lie close together by chance."""
    return links["spread"] + _SPREAD_ERROR / np.sqrt(np.maximum(links["gain"], 1))


def worth_reading(links: Records, graph: Graph) -> bool:
    """Whether one of a target's links is nearly certain, or two of their sources are within two links."""
    if links["chance"].max() > _NEARLY_CERTAIN:
        return True
    sources = set(links["source"].tolist())
    above = (
        {parent for source in sources for parent in _parents(graph, source)} if len(sources) > 1 else set()
    )
    return bool(sources & above) or any(sources.intersection(_parents(graph, node)) for node in above)


def without_shortcuts(company: Company, graph: Graph) -> Records:
    """The links into one target, less its shortcuts. Their reports go to the last step of the chain."""
    links, counts = company.links, company.before.sum(axis=0)
    size, trials = len(links), np.maximum(counts + company.silent, 1.0)
    lead, before, passing = company.lead[:, :size], company.before[:, :size], counts / trials
    variance, narrow = passing * (1 - passing) / trials, widest_spread(links) < _NARROW
    # A shortcut can predict so well that the last step has no link, so the usual latest node is tried too.
    latest = np.where(company.before, company.lead, np.inf)[company.before.any(axis=1)].argmin(axis=1)
    tried = {
        *np.flatnonzero(narrow).tolist(),
        int(np.bincount(latest, minlength=1).argmax()),
    }
    shortcut, steps = np.zeros(size, bool), []
    for step in sorted(step for step in tried if passing[step] > _SURE):
        own = company.lead[:, step, None]
        between = (before & (own >= 0) & (own < lead)).sum(axis=0)
        elsewhere = (before & ((own < 0) | (own > lead))).sum(axis=0)
        skips = between >= np.maximum(_BETWEEN * counts[:size], _FEWEST_TRACES)
        skips &= (elsewhere <= OVERTAKEN * counts[:size]) & ~company.given[:size]
        # The step must be more than an earlier child of `u`. It is if the target follows it more surely, or
        # if more markers start with it and go on than lost reports of `u` explain, or if the fit prefers it.
        needed = passing[step] - passing[:size] > 2 * np.sqrt(variance[step] + variance[:size])
        needed |= company.opened_before[step] > _MOST_LOST * company.opened_before[:size]
        if step < size and narrow[step]:
            needed |= company.fraction * links["gain"] < counts[:size] - between / 2
        else:
            needed &= may_be_chained(links)
        if (skips := skips & needed).any():
            skips &= np.isin(links["source"], _ancestors(graph, int(company.nodes[step]), company.target))
            shortcut |= skips
            steps += [step] * bool(skips.any())
    if not shortcut.any():
        return links
    kept = [*np.flatnonzero(~shortcut).tolist(), *(step for step in steps if step >= size)]
    edges = company.edges(kept)
    for place, column in enumerate(kept):
        if column < size and (column not in steps or edges["gain"][place] <= links["gain"][column]):
            edges[place] = links[column]
    return edges[edges["gain"] > 0]


def _parents(graph: Graph, node: int) -> list[int]:
    links = graph.links[graph.into[node] : graph.into[node + 1]]
    return links["source"][links["odds"] > 0].tolist()


def _ancestors(graph: Graph, node: int, target: int) -> list[int]:
    """The nearest nodes from which links lead to this one, other than through the target."""
    found, seen = [node], {node, target}
    for child in found:
        parents = [parent for parent in _parents(graph, child) if parent not in seen]
        seen.update(parents)
        found += parents
        if len(found) > _MOST_ANCESTORS:
            break
    return found[1:]
