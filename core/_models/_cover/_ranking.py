"""The ledger by name: its updates, and the ranking of the network's edges."""

import struct
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from sortedcontainers import SortedList

from ..._network import Edge, Network, Update
from .._interface import Cut
from ._journal import Journal
from ._ledger import CHANGED, Ledger, settle
from ._length import Length

_EVENT = struct.Struct("iiii")
_OUTCOME = struct.Struct("qqqd")

_Ranked = tuple[int, str, str, Edge]


class Ranking:
    """Fed by journals. `names` gives each node number's name, and may change between calls."""

    def __init__(self, names: list[str], whole: bool) -> None:
        self._names = names
        self._length = Length(whole=int(whole))
        self.ledger = Ledger(length=self._length)
        self._ranked = SortedList()
        self._ranked_by_entry: dict[int, _Ranked] = {}
        self._network: Network | None = None

    @property
    def bits(self) -> float:
        return float(self._length.bits)

    @property
    def threshold(self) -> int | None:
        return int(self._length.threshold) or None

    def settle(self, journal: Journal, every: bool = True) -> None:
        settle(self.ledger.address, journal.address, every)
        self._network = None

    def update(self, journal: Journal, seq: int) -> Update:
        """Settle a journal with one mark."""
        self.settle(journal)
        count = self.ledger.event_count
        events = self.ledger.unpack("events", _EVENT, count) if count else ()
        return self._update(seq, events, count, self._length.bits, self._length.threshold)

    def updates(self, journal: Journal, every: bool) -> Iterator[Update]:
        """Settle a journal with many marks. See `settle` for `every`."""
        self.settle(journal, every)
        ledger, start = self.ledger, 0
        events = list(ledger.unpack("events", _EVENT, ledger.event_count))
        for seq, end, threshold, bits in ledger.unpack("outcomes", _OUTCOME, ledger.outcome_count):
            yield self._update(seq, events[start:end], end - start, bits, threshold)
            start = end

    def _update(
        self, seq: int, events: Iterable[tuple[int, ...]], count: int, bits: float, threshold: int
    ) -> Update:
        names = self._names
        kinds: list[tuple[Edge, ...]] = [(), (), ()]
        if count == 1:
            ((kind, source, target, gain),) = events
            kinds[kind] = (Edge(names[source], names[target], gain),)
        elif count:
            keys: list[list[tuple[int, str, str]]] = [[] for _ in range(CHANGED + 1)]
            for kind, source, target, gain in events:
                keys[kind].append((-gain, names[source], names[target]))
            kinds = [tuple([Edge(source, target, -gain) for gain, source, target in sorted(k)]) for k in keys]
        return Update(seq, kinds[0], kinds[1], kinds[2], float(bits), int(threshold) or None)

    def network(self) -> Network:
        if self._network is None:
            self._refresh()
            self._network = Network(tuple([item[3] for item in self._ranked]), self.bits, self.threshold)
        return self._network

    def _refresh(self) -> None:
        """Rank anew the entries that have had an event."""
        stale, entries = self.ledger.stale, self.ledger.view("entries")
        numbers = stale.view("items")[: stale.count].copy()
        entries["stale"][numbers] = stale.count = 0
        held, names = self._ranked_by_entry, self._names
        outdated = [held.pop(number) for number in numbers.tolist() if number in held]
        numbers = numbers[entries["gain"][numbers] >= (self.threshold or np.inf)]
        rows = entries[numbers][["source", "target", "gain"]].tolist()
        current = [(-gain, names[s], names[t], Edge(names[s], names[t], gain)) for s, t, gain in rows]
        held.update(zip(numbers.tolist(), current, strict=True))
        if 4 * len(outdated) > len(self._ranked):
            self._ranked = SortedList(held.values())
        else:
            for item in outdated:
                self._ranked.remove(item)
            self._ranked.update(current)

    def curve(self) -> list[Cut]:
        length = self._length
        gains = length.view("gains")[: length.gain_count]
        edges = np.cumsum(length.view("levels")["edges"][gains]).tolist()
        bits = length.view("curve", 1)[: len(gains) + 1].tolist()
        return [Cut(None, 0, bits[0]), *map(Cut, gains.tolist(), edges, bits[1:])]

    def cover(self, target: int | None = None) -> list[Edge]:
        """The cover's edges, or those into one node, in no order. It costs a quick scan of them all."""
        entries, names = self.ledger.view("entries"), self._names
        if target is not None:
            entries = entries[entries["target"] == target]
        rows = entries[entries["gain"] > 0][["source", "target", "gain"]].tolist()
        return [Edge(names[source], names[target], gain) for source, target, gain in rows]

    def cancellation(self) -> NDArray[np.int32]:
        """The words of the changes that would remove every edge."""
        entries = self.ledger.view("entries")
        entries = entries[entries["gain"] > 0]
        return np.column_stack([entries["source"], entries["target"], -entries["gain"]]).ravel()
