"""A live model whose network is a fit of the reports that it kept at some moment.

It only keeps reports, and publishes the fits that it is handed. `core/_driver.py` decides when to fit.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, Generic, Protocol, Self, TypeVar, cast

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
        self._edges: tuple[Edge, ...] = ()  # Those of the fit whose nodes are kept, withheld, ended or not.
        self._ends: set[str] = set()
        self._network = self._history = unfitted.network

    def fit_of(self, reports: Any, settings: Settings) -> F:
        """The fit of finished data, in the form that the model's `solver` takes.

        It reads nothing of the model that changes, so any thread may call it.
        """
        raise NotImplementedError

    def adopt(self, fit: F, veto: str | None) -> None:
        """Publish a fit, or with a `veto` only the reason why not."""
        self._fits += 1
        self._publish(fit, fit.network.edges, veto)

    @property
    def found(self) -> F:
        """The latest fit, withheld or not."""
        return self._found

    def withhold(self, veto: str | None, seq: int) -> Update:
        before = self._network
        self._publish(self._found, self._edges, veto)
        return difference(before, self._network, seq)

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
        return self._network

    def history(self) -> Network:
        return self._history

    def counts(self) -> Counts:
        network, sizes = self._network, self._sizes or self.kept.sizes
        return Counts(*sizes, len(network.edges), self._fits, network.bits, None, network.withheld)

    def curve(self) -> list[Cut]:
        return []

    def all_edges(self) -> list[Edge]:
        return [edge for edge in self._edges if edge.until is None]

    def edges_into(self, target: str) -> list[Edge]:
        return [edge for edge in self._edges if edge.target == target]

    def _update(self, seq: int) -> Update:
        network = self._network
        if emptied := self.kept.emptied:
            stands = self._ends.isdisjoint(emptied) and self.kept.sizes[0]
            emptied.clear()
            if not stands:
                return self.withhold(network.withheld, seq)
        return Update(seq, (), (), (), network.bits, None, network.withheld)

    def _publish(self, fit: F, edges: Sequence[Edge], veto: str | None) -> None:
        has = self.kept.has_node
        self._found = fit = fit if self.kept.sizes[0] else self._unfitted
        self._edges = tuple(edge for edge in edges if has(edge.source) and has(edge.target))
        self._ends = {name for edge in self._edges for name in (edge.source, edge.target)}
        self._history = history = withhold(replace(fit.network, edges=self._edges), veto)
        self._network = replace(history, edges=tuple(edge for edge in history.edges if edge.until is None))
        self.fit = self._unfitted if self._network.withheld else fit
