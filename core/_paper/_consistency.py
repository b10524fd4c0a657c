"""Whether a network could have produced the traces, by each of the paper's two definitions.

The paper proves them equivalent. They share only their input here, so that each is a check on the other.
"""

from collections import defaultdict
from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import groupby, pairwise
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from .._intake import as_batch
from .._network import Pair, as_pairs
from .._settings import Settings

if TYPE_CHECKING:
    from .._traces import Traces


def is_locally_consistent(network: Any, reports: Any) -> bool:
    """Whether every report but a marker's first has an edge from a node that reported it strictly earlier.

    `network` is a `Network`, a networkx graph, a table or (source, target) pairs. All nodes that tie for
    first are origins.

    >>> from netcover.core import is_locally_consistent
    >>> reports = [("story", "A", 1), ("story", "B", 2), ("story", "C", 3)]
    >>> is_locally_consistent([("A", "B"), ("A", "C")], reports)
    True
    >>> is_locally_consistent([("A", "C"), ("C", "B")], reports)
    False
    """
    return count_unexplained(as_pairs(network)[0], whole_traces(reports)) == 0


def is_globally_consistent(network: Any, reports: Any) -> bool:
    """Whether each node of each trace can be reached from an origin through nodes that reported before it.

    The arguments, and by the paper's theorem the answer, are those of `is_locally_consistent`.

    >>> from netcover.core import is_globally_consistent
    >>> reports = [("story", "A", 1), ("story", "B", 2), ("story", "C", 3)]
    >>> is_globally_consistent([("A", "B"), ("B", "C")], reports)
    True
    """
    children: defaultdict[str, set[str]] = defaultdict(set)
    for source, target in as_pairs(network)[0]:
        children[source].add(target)
    return all(_all_reached(dict(trace), children) for trace in _each_trace(whole_traces(reports)))


def whole_traces(reports: Any) -> "Traces":
    """The reports as the paper takes them: with no window, and every earlier node a candidate."""
    from .._traces import arrange

    return arrange(as_batch(reports), Settings(lookback=0))


def count_unexplained(edges: set[Pair], traces: "Traces") -> int:
    """The reports that have earlier nodes, but an edge from none of them."""
    parents: defaultdict[str, set[str]] = defaultdict(set)
    for source, target in edges:
        parents[target].add(source)
    unexplained = 0
    for trace in _each_trace(traces):
        earlier: set[str] = set()
        for _, tie in groupby(trace, itemgetter(1)):
            nodes = [node for node, _ in tie]
            if earlier:
                unexplained += sum(earlier.isdisjoint(parents[node]) for node in nodes)
            earlier.update(nodes)
    return unexplained


def _all_reached(times: dict[str, float], children: defaultdict[str, set[str]]) -> bool:
    """Search from the origins, earliest node first, so that each is found by the path whose latest node
    is earliest. If that one is not before it, no path is."""
    latest = min(times.values())
    frontier = [(time, node) for node, time in times.items() if time == latest]
    heapify(frontier)
    unreached = {node for node, time in times.items() if time > latest}
    while frontier:
        time, node = heappop(frontier)
        latest = max(latest, time)
        for child in children[node] & unreached:
            if times[child] <= latest:
                return False
            unreached.remove(child)
            heappush(frontier, (times[child], child))
    return not unreached


def _each_trace(traces: "Traces") -> Iterator[list[tuple[str, float]]]:
    names, nodes, times = traces.nodes, traces.node.tolist(), traces.time.tolist()
    for start, stop in pairwise(traces.starts.tolist()):
        yield [(names[nodes[report]], times[report]) for report in range(start, stop)]
