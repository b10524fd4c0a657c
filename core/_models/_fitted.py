"""A live model whose network is a fit of the reports that it kept at some moment.

It only keeps reports, and publishes the fits that it is handed. `core/_driver.py` decides when to fit.
"""

from collections.abc import Iterator
from copy import copy
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar, cast

from msgspec.structs import replace

from .._network import Edge, Network, Update, difference, withhold
from .._reports import Batch
from .._settings import Settings
from ._interface import Counts, Cut, Kept
from ._workers import Connect


class Fitted(Protocol):
    @property
    def network(self) -> Network: ...


class Keeper(Kept, Protocol):
    """Kept reports with the means to change them."""

    emptied: list[str]  # Nodes that have lost their last report, for the model to clear.

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many reports, markers and nodes are kept."""
        ...

    def has_node(self, node: str, /) -> bool: ...

    def take(self, marker: str, node: str, time: float, seq: int, /) -> None: ...

    def take_batch(self, batch: Batch, seq: int) -> None: ...

    def forget(self, marker: str, /) -> None: ...

    def load(self, batch: Batch) -> None: ...


class Edition(NamedTuple):
    """What is published of a fit. It takes passes over all edges, which any thread may make."""

    edges: tuple[Edge, ...]  # Withheld, ended or not.
    ends: set[str]
    history: Network
    network: Network

    @classmethod
    def of(cls, found: Network, veto: str | None) -> "Edition":
        ends = {name for edge in found.edges for name in (edge.source, edge.target)}
        history = withhold(found, veto)
        current = tuple(edge for edge in history.edges if edge.until is None)
        return cls(found.edges, ends, history, replace(history, edges=current))


K = TypeVar("K", bound=Keeper)
F = TypeVar("F", bound=Fitted)


class FittedModel(Generic[K, F]):
    """Meets `Model`. Between two fits its network changes only when a node goes, with all its edges."""

    # The share of many reports that must be new, before a fit is begun that later ones may wait for.
    share_new = 0.0

    def __init__(self, kept: K, unfitted: F, windowed: bool, connect: Connect | None) -> None:
        self.kept, self._unfitted, self._windowed, self._connect = kept, unfitted, windowed, connect
        self._found = self.fit = unfitted  # A fit never changes, so it may be used while the model goes on.
        self._fits = 0
        self._sizes: tuple[int, int, int] | None = None  # Only a view has them.
        self._edition = Edition.of(unfitted.network, None)  # Of the fit's edges whose nodes are kept.

    def fit_of(self, reports: Any, settings: Settings) -> F:
        """The fit of finished data, in the form that the model's `solver` takes.

        It reads nothing of the model that changes, so any thread may call it.
        """
        raise NotImplementedError

    def adopt(self, fit: F, edition: Edition) -> None:
        """Publish this edition of a whole fit, less the edges of the nodes that have gone."""
        self._fits += 1
        if self.kept.sizes[0] and all(map(self.kept.has_node, edition.ends)):
            self._publish(fit, edition)
        else:
            self._revise(fit, edition.edges, edition.network.withheld)

    @property
    def found(self) -> F:
        """The latest fit, withheld or not."""
        return self._found

    def withhold(self, veto: str | None, seq: int) -> Update:
        before = self.network()
        self._revise(self._found, self._edition.edges, veto)
        return difference(before, self.network(), seq)

    def ingest(self, marker: str, node: str, time: float, seq: int) -> Update:
        self.kept.take(marker, node, time, seq)
        return self._update(seq + 1)

    def ingest_batch(self, batch: Batch, seq: int) -> Update:
        self.kept.take_batch(batch, seq)
        return self._update(seq + len(batch))

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        if not (every or self._windowed):
            self.kept.take_batch(batch, seq)
            return
        for before, (marker, node, time) in enumerate(batch, seq):
            if (update := self.ingest(marker, node, time or 0.0, before)).removed or every:
                yield update

    def forget(self, marker: str, seq: int) -> Update:
        self.kept.forget(marker)
        return self._update(seq)

    def load(self, batch: Batch) -> None:
        self.kept.load(batch)

    def view(self) -> Self:
        view = copy(self)
        view.kept, view._sizes = cast(K, self.kept.view()), self.kept.sizes
        return view

    def network(self) -> Network:
        return self._edition.network

    def history(self) -> Network:
        return self._edition.history

    def counts(self) -> Counts:
        network, sizes = self._edition.network, self._sizes or self.kept.sizes
        return Counts(*sizes, len(network.edges), self._fits, network.bits, None, network.withheld)

    def curve(self) -> list[Cut]:
        return []

    def all_edges(self) -> list[Edge]:
        return [edge for edge in self._edition.edges if edge.until is None]

    def edges_into(self, target: str) -> list[Edge]:
        return [edge for edge in self._edition.edges if edge.target == target]

    def _update(self, seq: int) -> Update:
        network = self._edition.network
        if emptied := self.kept.emptied:
            stands = self._edition.ends.isdisjoint(emptied) and self.kept.sizes[0]
            emptied.clear()
            if not stands:
                return self.withhold(network.withheld, seq)
        return Update(seq, (), (), (), network.bits, None, network.withheld)

    def _revise(self, fit: F, edges: tuple[Edge, ...], veto: str | None) -> None:
        has, fit = self.kept.has_node, fit if self.kept.sizes[0] else self._unfitted
        edges = tuple(edge for edge in edges if has(edge.source) and has(edge.target))
        self._publish(fit, Edition.of(replace(fit.network, edges=edges), veto))

    def _publish(self, fit: F, edition: Edition) -> None:
        self._found, self._edition = fit, edition
        self.fit = self._unfitted if edition.network.withheld else fit
