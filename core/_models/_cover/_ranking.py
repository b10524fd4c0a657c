"""The ledger by name: its updates, and the ranking of the network's edges."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sortedcontainers import SortedList

from ..._kernels._logarithms import join_logs
from ..._network import Edge, Network, Update
from ..._settings import Settings
from .. import MODELS
from .._interface import Cut
from ._journal import Journal
from ._ledger import ADDED, CHANGED, REMOVED, UNPAID, VETOED, Ledger, settle, veto
from ._length import Length

DOES_NOT_PAY = "The network does not pay for itself: the reports take fewer bits without it."

_EVENT = struct.Struct("iiii")
_OUTCOME = struct.Struct("qqqd")

_Ranked = tuple[int, str, str, Edge]


class Ranking:
    """Fed by journals. `names` gives each node number's name, and may change between calls."""

    def __init__(self, names: list[str], settings: Settings) -> None:
        self._names, cut = names, MODELS[settings.model].cut
        self._length = Length(whole=int(not cut))
        self.ledger = Ledger(length=self._length, tested=int(cut and settings.auto))
        self.reasons = {UNPAID: DOES_NOT_PAY}  # For withholding, by the ledger's threshold.
        self._ranked = SortedList()
        self._ranked_by_entry: dict[int, _Ranked] = {}
        self._edges: tuple[Edge, ...] | None = None

    def outcome(self) -> tuple[float, int | None, str | None]:
        """The `bits`, `threshold` and `withheld` of the published network."""
        threshold = int(self.ledger.threshold)
        return float(self.ledger.bits), threshold if threshold > 0 else None, self.reasons.get(threshold)

    def settle(self, journal: Journal, every: bool = True) -> None:
        settle(self.ledger.address, journal.address, every)
        self._edges = None

    def update(self, journal: Journal, seq: int) -> Update:
        """Settle a journal with one mark."""
        self._edges = None
        count, bits, threshold = settle(self.ledger.address, journal.address, True)
        events = self.ledger.unpack("events", _EVENT, count) if count else ()
        return self._update(seq, events, count, float(bits), int(threshold))

    def withhold(self, reason: str | None, seq: int) -> Update:
        self._edges = None
        if reason is not None:
            self.reasons[VETOED] = reason
        count, bits, threshold = veto(self.ledger.address, reason is not None)
        return self._update(
            seq, self.ledger.unpack("events", _EVENT, count), count, float(bits), int(threshold)
        )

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
        names, withheld = self._names, None
        if threshold < 0:
            threshold, withheld = 0, self.reasons[threshold]
        if count < 2:
            one: list[tuple[Edge, ...]] = [(), (), ()]
            for kind, source, target, gain in events:
                one[kind] = (Edge(names[source], names[target], gain),)
            return Update(seq, one[ADDED], one[REMOVED], one[CHANGED], bits, threshold or None, withheld)
        keys = [(-gain, names[source], names[target], kind) for kind, source, target, gain in events]
        keys.sort()
        added, removed, changed = kinds = [], [], []
        for gain, source, target, kind in keys:
            kinds[kind].append(Edge(source, target, -gain))
        return Update(seq, tuple(added), tuple(removed), tuple(changed), bits, threshold or None, withheld)

    def network(self) -> Network:
        if self._edges is None:
            self._refresh()
            self._edges = tuple([item[3] for item in self._ranked])
        return Network(self._edges, *self.outcome())

    def _refresh(self) -> None:
        """Rank anew the entries that have had an event."""
        stale, entries = self.ledger.stale, self.ledger.view("entries")
        numbers = stale.view("items")[: stale.count].copy()
        entries["stale"][numbers] = stale.count = 0
        held, names = self._ranked_by_entry, self._names
        outdated = [held.pop(number) for number in numbers.tolist() if number in held]
        numbers = numbers[entries["gain"][numbers] >= (self.outcome()[1] or np.inf)]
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
        levels = length.view("levels")[gains]
        edges = np.cumsum(levels["edges"]).tolist()
        high = np.cumsum(np.append(length.order_high, levels["high"]))
        low = np.cumsum(np.append(length.order_low, levels["low"]))
        unexplained = np.cumsum(np.append(length.reports, -gains.astype(np.int64) * levels["edges"]))
        bits = (join_logs(high, low) + unexplained * length.naming).tolist()
        return [Cut(None, 0, bits[0]), *map(Cut, gains.tolist(), edges, bits[1:])]

    def cover(self) -> NDArray[Any]:
        """A copy of the entries of the cover's edges, in no order. It costs a quick scan of them all."""
        entries = self.ledger.view("entries")
        return entries.take(np.flatnonzero(entries["gain"] > 0))

    def cancellation(self) -> NDArray[np.int32]:
        """The words of the changes that would remove every edge."""
        entries = self.cover()
        return np.column_stack([entries["source"], entries["target"], -entries["gain"]]).ravel()
