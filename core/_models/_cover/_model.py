"""The live model: traces, covers and ranking, joined."""

import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..._network import Edge, Network, Update, rank
from ..._reports import Batch
from ..._settings import Settings
from ..._traces import LiveTraces
from ..._traces._live import by_name
from .._interface import Counts, Cut, Kept, Model
from ._covers import AT_THE_END, EACH_TIME, NEVER, advance, new_covers
from ._journal import Journal
from ._ledger import UNPAID
from ._ranking import Ranking
from ._saving import Parents


class RankedModel:
    """All of a `Model` but the covers, which write the journal."""

    def __init__(self, settings: Settings) -> None:
        self.kept = LiveTraces(settings)
        self._journal = Journal()
        self._ranking = Ranking(self.kept.node_vocabulary.names, settings)
        self._parents = Parents(counted=self._ranking.ledger.tested)

    def _advance(self, count: int, last: bool) -> None:
        """Take the inbox's arrivals. After the `last` of a call, finish the journal with one mark."""
        raise NotImplementedError

    def _repair_count(self) -> int:
        raise NotImplementedError

    def ingest(self, marker: str, node: str, time: float, seq: int) -> Update:
        self.kept.put(marker, node, time, seq)
        self._advance(1, True)
        update = self._ranking.update(self._journal, seq + 1)
        self.kept.tidy()
        return update

    def ingest_batch(self, batch: Batch, seq: int) -> Update:
        self._advance_all(batch, seq)
        update = self._ranking.update(self._journal, seq + len(batch))
        self.kept.tidy()
        return update

    def forget(self, marker: str, seq: int) -> Update:
        if self.kept.put_forget(marker):
            self._advance(1, True)
        update = self._ranking.update(self._journal, seq)
        self.kept.tidy(by_window=False)
        return update

    def load(self, batch: Batch) -> None:
        store = self.kept.store
        window, store.window = store.window, math.inf
        self._advance_all(batch, 0)
        self._ranking.settle(self._journal)
        store.window = window

    def _advance_all(self, batch: Batch, seq: int) -> None:
        left = len(batch)
        for count in self.kept.put_batch(batch, seq):
            left -= count
            self._advance(count, left == 0)

    def network(self) -> Network:
        return self._ranking.network()

    def history(self) -> Network:
        return self.network()

    def counts(self) -> Counts:
        edges = int(self._ranking.ledger.edge_count)
        return Counts(*self.kept.sizes, edges, self._repair_count(), *self._ranking.outcome())

    def withhold(self, veto: str | None, seq: int) -> Update:
        """Publish no edge for this reason, even while the network pays for itself. None lifts the veto."""
        return self._ranking.withhold(veto, seq)

    @property
    def unpaid(self) -> str:
        """What `withheld` says while the network does not pay for itself. That reason wins over a veto."""
        return self._ranking.reasons[UNPAID]

    @unpaid.setter
    def unpaid(self, reason: str) -> None:
        self._ranking.reasons[UNPAID] = reason

    def curve(self) -> list[Cut]:
        return self._ranking.curve()

    def view(self) -> Model:
        kept, names = self.kept.view(), self.kept.node_vocabulary.names.copy()
        return cast(Model, CoverView(kept, self.counts(), self.curve(), self._ranking.cover(), names))

    def all_edges(self) -> list[Edge]:
        return _edges(self._ranking.cover(), self.kept.node_vocabulary.names)

    def edges_into(self, target: str) -> list[Edge]:
        return _edges_into(self._ranking.cover(), self.kept.node_vocabulary.names, target)


class CoverView:
    """What a `RankedModel` read at one moment. Its edges are made and ranked by whoever asks for them."""

    def __init__(
        self, kept: Kept, counts: Counts, curve: list[Cut], cover: NDArray[Any], names: list[str]
    ) -> None:
        self.kept, self._counts, self._curve, self._cover, self._names = kept, counts, curve, cover, names

    @cached_property
    def _network(self) -> Network:
        counts = self._counts
        shown = self._cover[self._cover["gain"] >= (counts.threshold or np.inf)]
        source, target = by_name(self._names, np.append(shown["source"], shown["target"]))[1].reshape(2, -1)
        edges = _edges(shown[np.lexsort((target, source, -shown["gain"]))], self._names)
        return Network(tuple(edges), counts.bits, counts.threshold, counts.withheld)

    def network(self) -> Network:
        return self._network

    history = network

    def counts(self) -> Counts:
        return self._counts

    def curve(self) -> list[Cut]:
        return self._curve

    def all_edges(self) -> list[Edge]:
        return _edges(self._cover, self._names)

    def edges_into(self, target: str) -> list[Edge]:
        return _edges_into(self._cover, self._names, target)


def _edges(entries: NDArray[Any], names: list[str]) -> list[Edge]:
    rows = zip(*(entries[field].tolist() for field in ("source", "target", "gain")), strict=True)
    return [Edge(names[source], names[target], gain) for source, target, gain in rows]


def _edges_into(cover: NDArray[Any], names: list[str], target: str) -> list[Edge]:
    own = cover["target"] == (names.index(target) if target in names else -1)
    return sorted(_edges(cover[own], names), key=rank)


class CoverModel(RankedModel):
    """The `Model` for `mdl` and `cover`, with every cover in this process."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._covers = new_covers(self.kept.store, self._journal, self._parents)

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        """While the ledger reads the journal of one part, another thread takes the next."""
        written, taking = Journal(), list[Future[None]]()

        def wait() -> None:
            while taking:
                taking.pop().result()

        with ThreadPoolExecutor(1) as pool:
            for count in self.kept.put_batch(batch, seq, wait):
                if count == len(batch):  # A lone part is not worth a thread.
                    advance(self._covers.address, count, EACH_TIME)
                else:
                    written.swap(self._journal)
                    taking.append(pool.submit(advance, self._covers.address, count, EACH_TIME))
                    yield from self._ranking.updates(written, every)
            wait()
        yield from self._ranking.updates(self._journal, every)
        self.kept.tidy()

    def load(self, batch: Batch) -> None:
        """No node gets tallies yet, so a restart is quick and each pays for them when it first needs them."""
        usual, self._covers.long_repair = self._covers.long_repair, len(batch) + 1
        super().load(batch)
        self._covers.long_repair = usual

    def _advance(self, count: int, last: bool) -> None:
        advance(self._covers.address, count, AT_THE_END if last else NEVER)

    def _repair_count(self) -> int:
        return int(self._covers.repairs)
