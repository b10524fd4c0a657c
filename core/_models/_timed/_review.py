"""From links, which predict when a target reports, to edges, which say who passed the marker on.

The two differ only where nodes report in a fixed order: along a chain, and among children that are called in
turn.
"""

import math
from collections import defaultdict

import numpy as np

from ._bins import delay_at
from ._calls import Calls, callers, may_be_child
from ._company import Company
from ._index import Indexed
from ._layout import Records, new_graph
from ._shortcuts import may_be_chained, widest_spread, without_shortcuts, worth_reading
from ._siblings import Following

# A target with more links than this does not report in a fixed order.
_MOST_LINKS = 64

# Calls have narrow delays and are seldom left out. The first limit is in bins between the quartiles of a
# link's delays, where exponential delays have 4.5 or more. The second is a link's chance.
_BROAD, _UNSURE = 4.3, 1 / 3
# The share of the links that must show signs of siblings.
_TELLING = 0.15
# A node is an entry if this share of its reports are origins. Clocks that differ put some children first.
_ENTRY = 0.8
# Whether children are called in turn is judged on this many targets, and needs this many links.
_JUDGED_TARGETS, _FEWEST_LINKS = 32, 4


def reviewed(data: Indexed, links: Records, loss: float) -> Records:
    """The edges for these links, which are in order of target: from callers, or else without shortcuts."""
    if not len(links):
        return links
    spread, chance = np.average([widest_spread(links), links["chance"]], axis=1, weights=links["gain"])
    if spread <= _BROAD and chance >= _UNSURE and (survey := Survey(data, links)).finds_turns():
        calls = survey.calls(loss)
        return np.concatenate([callers(calls, *survey.read(target)) for target in survey.targets])
    graph, parts, done = new_graph(links, len(data.sample.nodes)), [], 0
    for target in dict.fromkeys(links["target"][may_be_chained(links)].tolist()):
        start, stop = graph.into[target : target + 2].tolist()
        if stop - start <= _MOST_LINKS and worth_reading(links[start:stop], graph):
            parts += [links[done:start], without_shortcuts(Company(data, target, links[start:stop]), graph)]
            done = stop
    return np.concatenate([*parts, links[done:]])


class Survey:
    """How each target follows the nodes before it, and whether that looks like calls in turn."""

    def __init__(self, data: Indexed, links: Records) -> None:
        nodes = data.sample.nodes
        self._data, self._graph = data, new_graph(links, len(nodes))
        self._entry = nodes["origins"] > _ENTRY * nodes["reports"]
        self._signs: dict[int, Records] = {}
        self._shortest = math.log(delay_at(np.quantile(links["median"], 0.25), data.unit) or 5e-324) - 2
        self.targets: list[int] = np.unique(links["target"]).tolist()

    def read(self, target: int) -> tuple[Company, Following]:
        links = self._graph.links[self._graph.into[target] : self._graph.into[target + 1]]
        strongest = links[np.argsort(-links["gain"], kind="stable")[:_MOST_LINKS]]
        company = Company(self._data, target, strongest)
        following = Following(company, self._data.sample.nodes, self._graph, self._shortest)
        self._signs[target] = following.signs[following.signs["linked"] | (following.signs["adjacent"] > 0)]
        return company, following

    def calls(self, loss: float) -> Calls:
        return Calls(may_be_child(self._signs_of(self.targets)), self._entry, loss)

    def finds_turns(self) -> bool:
        """Whether a parent calls its children in turn.

        It does if many links show that their source is only a sibling. Without such signs, the data must look
        like requests: markers start at entries, reports come one by one, and they form no mere chain. Late
        starts must not have confirmed most of the links either.
        """
        nodes, links = self._data.sample.nodes, self._graph.links
        links = links[links["gain"] >= 0.1 * nodes["reports"][links["target"]]]
        pairs = set(links[["source", "target"]].tolist())
        if len(pairs) < _FEWEST_LINKS or sum(pair[::-1] in pairs for pair in pairs) >= len(pairs) / 2:
            return False  # Calls do not run both ways.
        common = sorted(self.targets, key=lambda target: -nodes["reports"][target])[:_JUDGED_TARGETS]
        signs = self._signs_of(common)
        main = [pair in pairs for pair in signs[["source", "target"]].tolist()]
        signs = signs[np.array(main, bool) & ~self._entry[signs["source"]]]
        if len(signs) < _FEWEST_LINKS or not len(may_be_child(signs)):
            return False
        if np.median(signs["passing"]) < 0.25:
            return False
        refuted, displaced = signs["refuted"] > 1, signs["in_its_place"] > 0.6
        if _share_in_chains(links) >= 0.8:  # Express trains alone give a line some of the signs.
            return bool((refuted | displaced).mean() >= 2 * _TELLING)
        if refuted.mean() >= _TELLING:
            return True
        if nodes["origins"][self._entry].sum() < 0.5 * nodes["origins"].sum():
            return False
        if (refuted | displaced | (signs["one_parent"] > 0.4)).mean() >= _TELLING:
            return True
        one_by_one = (signs["adjacent"] / np.maximum(signs["count"], 1)).mean() >= 0.6
        return bool(one_by_one and (signs["confirmed"] > 0.25).mean() < 0.75)

    def _signs_of(self, targets: list[int]) -> Records:
        for target in targets:
            if target not in self._signs:
                self.read(target)
        return np.concatenate([self._signs[target] for target in targets])


def _share_in_chains(links: Records) -> float:
    """The share of the targets that lie in long chains, in which each node is the nearest to the next."""
    nearest, following = {}, defaultdict(list)
    for source, target in links[np.argsort(links["median"], kind="stable")][["source", "target"]].tolist():
        nearest.setdefault(target, source)
    for target, source in nearest.items():
        following[source].append(target)
    lengths: dict[int, int] = {}
    for head in nearest:
        if following[nearest[head]][0] != head or nearest[head] not in nearest:
            node, lengths[head] = head, 1
            while following[node]:
                node, lengths[head] = following[node][0], lengths[head] + 1
    return sum(length for length in lengths.values() if length >= min(6, len(nearest))) / len(nearest)
