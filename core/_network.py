"""The values that the engine hands out: edges, updates and networks."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from msgspec import Struct


class Edge(Struct, frozen=True, gc=False, omit_defaults=True, repr_omit_defaults=True):
    """Markers pass from `source` to `target`, which explains `gain` reports.

    Only the timed model sets `probability` and `delay`.
    """

    source: str
    target: str
    gain: int
    probability: float | None = None
    delay: float | None = None


class Update(Struct, frozen=True, gc=False):
    """The net difference that one call made to the network.

    The three tuples are disjoint. `changed` holds edges with their new gain, and `removed` holds them
    as they last were. `seq` counts the valid reports taken so far, repeats included.
    """

    seq: int
    added: tuple[Edge, ...]
    removed: tuple[Edge, ...]
    changed: tuple[Edge, ...]
    bits: float | None
    threshold: int | None


class Network(Struct, frozen=True):
    """The network at one moment, its `edges` by gain falling, then source, then target."""

    edges: tuple[Edge, ...]
    bits: float | None
    threshold: int | None

    def to_networkx(self) -> Any:
        """The edges as a `networkx.DiGraph`, with `gain` and any further columns as attributes."""
        graph = _optional("networkx").DiGraph()
        attributes = columns(self.edges)[2:]
        graph.add_edges_from(
            (edge.source, edge.target, {name: getattr(edge, name) for name in attributes})
            for edge in self.edges
        )
        return graph

    def to_pandas(self) -> Any:
        """The edges as a `pandas.DataFrame`, one a row."""
        table = {name: [getattr(edge, name) for edge in self.edges] for name in columns(self.edges)}
        return _optional("pandas").DataFrame(table).astype({"source": str, "target": str, "gain": "int64"})


def rank(edge: Edge) -> tuple[int, str, str]:
    """The sort key of `Network.edges`."""
    return -edge.gain, edge.source, edge.target


def columns(edges: Iterable[Edge]) -> tuple[str, ...]:
    """The fields that these edges use."""
    timed = any(edge.probability is not None for edge in edges)
    return Edge.__struct_fields__ if timed else Edge.__struct_fields__[:3]


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"this needs {package}: pip install {package}", name=package) from error
