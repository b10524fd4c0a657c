"""What the engine hands out: edges, updates, networks and verdicts; and a user's network as pairs."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from itertools import islice
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from ._display import Brief
from ._reports import ReportError, check_id


class Edge(Struct, frozen=True, gc=False, omit_defaults=True, repr_omit_defaults=True):
    """Markers pass from `source` to `target`, which explains `gain` reports.

    The models `timed` and `events` set `probability` and `delay`. Only `events` sets `scope`: `local` where
    the edge acts within one place, `linked` where it acts across a link, or `both`. An edge is `given` if the
    user has vouched for it. Both models also count: the source gave the target so many `chances`, the target
    `followed` in so many, and the order was `reversed` in so many. `interval` bounds the probability.
    An edge that did not hold throughout has the time `since` which it holds, or `until` which it did.

    Only `timed` sets `mechanism`: `any` where the source may pass a marker on by itself, `all` where the
    target waits for all such sources, or `origin` where the source passes on the markers that it starts.
    """

    source: str
    target: str
    gain: int
    probability: float | None = None
    delay: float | None = None
    scope: str | None = None
    given: bool = False
    chances: int | None = None
    followed: int | None = None
    reversed: int | None = None
    interval: tuple[float, float] | None = None
    mechanism: str | None = None
    since: float | None = None
    until: float | None = None


class EdgeChange(Struct, frozen=True):
    """An edge `began` or `ended`. The target followed at these rates, in so many chances."""

    time: float
    source: str
    target: str
    change: Literal["began", "ended"]
    before: float
    after: float
    chances_before: int
    chances_after: int


MECHANISMS = "any", "all", "origin"

Outcome = Literal["better", "chance", "topics", "too_few"]


class Verdict(Brief, Struct, frozen=True):
    """The bits a report that a network `saved`, beside what it saves on `shuffled` reports.

    The `outcome` is `better` than chance; no better than `chance`; `topics`, where nodes share markers but
    their order is no better than chance; or `too_few` to tell. The bits are None if nothing was compared.
    """

    outcome: Outcome
    saved: float | None
    shuffled: float | None
    summary: str


class Status(Struct, frozen=True):
    """What goes with every network and every answer.

    `withheld` says why no edge is published, and `pending` counts the reports that a fit has yet to take in.
    """

    model: str
    verdict: Verdict | None
    withheld: str | None
    pending: int


class Update(Brief, Struct, frozen=True, gc=False, omit_defaults=True):
    """The net difference that one call made to the network.

    The three tuples are disjoint. `changed` holds edges with their new gain, and `removed` holds them
    as they last were. `seq` counts the valid reports taken so far, repeats included. While no edge is
    published, `withheld` says why. An update that stands for the whole network names the `model`.
    """

    seq: int
    added: tuple[Edge, ...]
    removed: tuple[Edge, ...]
    changed: tuple[Edge, ...]
    bits: float | None
    threshold: int | None
    withheld: str | None = None
    model: str | None = None


class Network(Brief, Struct, frozen=True, eq=False):
    """The network at one moment, its `edges` by gain falling, then source, then target.

    The fields from `withheld` on are those of `Status`. They are about the network, and do not count in `==`.
    Nor do the `changes`, which are the beginnings and ends of its edges in time order.
    """

    edges: tuple[Edge, ...]
    bits: float | None
    threshold: int | None
    withheld: str | None = None
    model: str | None = None
    verdict: Verdict | None = None
    pending: int = 0
    changes: tuple[EdgeChange, ...] = ()

    def __eq__(self, other: object) -> bool:
        return self._value() == other._value() if isinstance(other, Network) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._value())

    def _value(self) -> tuple[object, ...]:
        return self.edges, self.bits, self.threshold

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

    def plot(self, ax: Any = None, edges: int | None = None) -> Any:
        """The strongest `edges` as a matplotlib `Figure`, which a notebook shows and `savefig` writes.

        With `ax`, they are drawn into those axes. Without `edges`, up to 500 are.
        """
        from ._display._plot import figure_of

        return figure_of(self, ax=ax, edges=edges)


def difference(before: Network, after: Network, seq: int) -> Update:
    """The update that leads from one network to the other."""
    left = _by_pair(before.edges)
    added, changed = [], []
    for edge in after.edges:
        if (old := left.pop((edge.source, edge.target), None)) != edge:
            (added if old is None else changed).append(edge)
    removed = tuple(left.values())
    return Update(seq, tuple(added), removed, tuple(changed), after.bits, after.threshold, after.withheld)


def _by_pair(edges: Iterable[Edge]) -> dict[tuple[str, str], Edge]:
    return {(edge.source, edge.target): edge for edge in edges}


def withhold(network: Network, reason: str | None) -> Network:
    """The network without the edges that were found, if there is a reason. Those that were given stay."""
    if reason is None or len(given := tuple(edge for edge in network.edges if edge.given)) == len(
        network.edges
    ):
        return network
    return replace(network, edges=given, threshold=None, withheld=reason, changes=())


def rank(edge: Edge) -> tuple[int, str, str]:
    """The sort key of `Network.edges`."""
    return -edge.gain, edge.source, edge.target


def columns(edges: Sequence[Edge]) -> tuple[str, ...]:
    """The fields that a table of these edges has. The counts and the interval are for JSON."""
    fitted = ("probability", "delay") * any(edge.probability is not None for edge in edges)
    further = (name for name in ("scope", "given", "mechanism") if any(getattr(edge, name) for edge in edges))
    spans = ("since", "until") * any(edge.since is not None or edge.until is not None for edge in edges)
    return "source", "target", "gain", *fitted, *further, *spans


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"this needs {package}: pip install {package}", name=package) from error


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
        network = column_rows(network, ("source", "target"))
    if isinstance(network, str | bytes) or not isinstance(network, Iterable):
        raise ValueError(f"a network is a collection of (source, target), not {reprlib.repr(network)}")
    pairs = set(map(_pair, network))
    nodes.update(node for pair in pairs for node in pair)
    return {(source, target) for source, target in pairs if source != target}, nodes


def column_rows(table: Any, names: Sequence[str]) -> Iterable[tuple[Any, ...]]:
    """These columns of a table of pandas, Polars or Arrow."""
    if not set(names) <= set(getattr(table, "column_names", table.columns)):
        wanted = f"{', '.join(map(repr, names[:-1]))} and {names[-1]!r}"
        raise ValueError(f"a table of edges needs the columns {wanted}")
    columns = [table[name] for name in names]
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
