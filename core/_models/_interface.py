"""What the engine asks of a live model, and what it can tell the rest of the package."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from .._network import Edge, Network, Update
from .._reports import Batch


class Cut(NamedTuple):
    """One point of the description length: the network of all cover edges with gain >= `threshold`."""

    threshold: int | None
    edges: int
    bits: float


class Counts(NamedTuple):
    """Sizes that cost nothing to read."""

    reports: int
    markers: int
    nodes: int
    edges: int
    repairs: int
    bits: float | None
    threshold: int | None
    withheld: str | None = None


class Summary(NamedTuple):
    """A network with the sizes of the data behind it: the fields of the JSON output."""

    model: str
    seq: int
    reports: int
    markers: int
    nodes: int
    network: Network


class Kept(Protocol):
    """Read access to the kept reports. Nothing here changes the answer."""

    def view(self) -> "Kept":
        """The reports as they are now, for any thread to read. It costs no more than a copy of memory."""
        ...

    def batch(self) -> Batch:
        """All kept reports, trace after trace."""
        ...

    def snapshot(self, every: int = 1) -> Callable[[], Batch]:
        """A quick copy of the reports, which any thread may finish. Of traces, it takes one in `every`."""
        ...

    def trace(self, marker: str) -> list[tuple[str, float]]:
        """The marker's (node, time) in (time, name) order; empty if it is not kept."""
        ...

    def traces_with(self, node: str) -> Batch:
        """The whole traces of the markers that `node` reported."""
        ...

    def markers(self) -> list[str]:
        """The names of the kept markers."""
        ...

    def nodes(self) -> list[str]:
        """The names of the nodes with a kept report."""
        ...

    def clock(self) -> float | None:
        """The latest kept time."""
        ...

    def take_forgotten(self) -> list[tuple[str, int]]:
        """Each (marker, seq) that the window forgot since the last call, where report `seq` caused it.

        The first call starts the record, so that it cannot grow where nobody reads it.
        """
        ...


class Model(Protocol):
    """A network kept current. Reports are valid, have times, and follow the report numbered `seq`."""

    @property
    def kept(self) -> Kept: ...

    def ingest(self, marker: str, node: str, time: float, seq: int) -> Update: ...

    def ingest_batch(self, batch: Batch, seq: int) -> Update:
        """The net update of the reports taken one by one."""
        ...

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        """The update of `every` report, or only of those that add or remove an edge, without `changed`."""
        ...

    def forget(self, marker: str, seq: int) -> Update: ...

    def withhold(self, veto: str | None, seq: int) -> Update:
        """Publish no edge, for this reason, until it is lifted with None."""
        ...

    def load(self, batch: Batch) -> None:
        """Fill an empty model with reports that were kept earlier, forgetting none of them."""
        ...

    def view(self) -> "Model":
        """The model as it is now, for any thread to read with `kept` and the methods below."""
        ...

    def network(self) -> Network: ...

    def history(self) -> Network:
        """The network together with its edges that have ended, as `infer` gives it."""
        ...

    def counts(self) -> Counts: ...

    def curve(self) -> list[Cut]:
        """The description length from the empty network down through the gains; empty if there is none."""
        ...

    def all_edges(self) -> list[Edge]:
        """The edges of every `edges_into`, in no order."""
        ...

    def edges_into(self, target: str) -> list[Edge]:
        """The target's edges in the order of `Network.edges`, those below the threshold too."""
        ...
