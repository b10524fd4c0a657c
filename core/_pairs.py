"""A network in any of the forms that users hold one, as plain (source, target) pairs."""

import reprlib
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from ._network import Edge, Network
from ._report import ReportError, check_id

Pair = tuple[str, str]


def as_pairs(network: Any) -> tuple[set[Pair], set[str]]:
    """The edges and the nodes of a `Network`, a networkx graph, a table, or a collection of edges or pairs.

    A loop is left out, because no report can explain itself, but its node counts.
    """
    nodes: set[str] = set()
    if isinstance(network, Network):
        network = network.edges
    elif hasattr(network, "to_directed"):
        nodes = {_node(node) for node in network.nodes}
        network = network.to_directed().edges
    elif hasattr(network, "columns"):
        network = _rows(network)
    if isinstance(network, str | bytes) or not isinstance(network, Iterable):
        raise ValueError(f"a network is a collection of (source, target), not {reprlib.repr(network)}")
    pairs = set(map(_pair, network))
    nodes.update(node for pair in pairs for node in pair)
    return {(source, target) for source, target in pairs if source != target}, nodes


def _rows(table: Any) -> Iterable[tuple[Any, ...]]:
    try:
        columns = table["source"], table["target"]
    except KeyError:
        raise ValueError("a table of edges needs the columns 'source' and 'target'") from None
    return zip(*(c.to_pylist() if hasattr(c, "to_pylist") else c.to_list() for c in columns), strict=True)


def _pair(edge: Any) -> Pair:
    if isinstance(edge, Edge):
        return edge.source, edge.target
    if isinstance(edge, Mapping):
        return _node(edge.get("source")), _node(edge.get("target"))
    ordered = isinstance(edge, Iterable) and not isinstance(edge, str | bytes | set | frozenset)
    if not ordered or len(ends := list(islice(edge, 2))) < 2:
        raise ValueError(f"an edge is (source, target), not {reprlib.repr(edge)}")
    return _node(ends[0]), _node(ends[1])


def _node(name: Any) -> str:
    try:
        return check_id(name, "node")
    except ReportError as error:
        raise ValueError(f"in the network, {error}") from None
