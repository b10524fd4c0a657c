"""The kept reports of a stream, by name."""

import math
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._reports import Batch
from .._settings import Settings
from ._names import set_names
from ._store import NOBODY, TraceStore, keep


class Vocabulary:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.names: list[str] = []  # A released number has the empty name.
        self._free: list[int] = []

    def add(self, name: str) -> int:
        """Number a name that has no number."""
        if self._free:
            number = self._free.pop()
            self.names[number] = name
        else:
            number = len(self.names)
            self.names.append(name)
        self.numbers[name] = number
        return number

    def translate(
        self, names: Sequence[str], column: NDArray[np.int32]
    ) -> tuple[NDArray[np.int32], list[int]]:
        """A column of places in `names` as our numbers, and those of the numbers that are new."""
        used = np.flatnonzero(np.bincount(column)) if len(names) <= 8 * len(column) else np.unique(column)
        wanted: Any = names if len(used) == len(names) else [names[place] for place in used.tolist()]
        table = np.empty(len(names), np.int32)
        table[used] = numbers = np.fromiter(map(self.numbers.get, wanted, repeat(-1)), np.int32, len(used))
        unknown = used[numbers < 0]
        table[unknown] = new = self._add_all([names[int(place)] for place in unknown.tolist()])
        return table[column], new

    def _add_all(self, names: list[str]) -> list[int]:
        numbers = [self.add(name) for name in names[: len(self._free)]]
        rest = names[len(numbers) :]
        fresh = range(len(self.names), len(self.names) + len(rest))
        self.names += rest
        self.numbers.update(zip(rest, fresh, strict=True))
        return [*numbers, *fresh]

    def release(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            if name := self.names[number]:
                del self.numbers[name]
                self.names[number] = ""
                self._free.append(number)


_INBOX = 4096
_ARRIVAL = struct.Struct("dii")


def reach(settings: Settings) -> tuple[int, float]:
    """`lookback` and `max_lag` as kernels take them."""
    most = 2**31 - 1
    return min(settings.lookback or most, most), math.inf if settings.max_lag is None else settings.max_lag


def encode_names(vocabulary: Vocabulary, nodes: list[int]) -> tuple[NDArray[np.int64], bytes]:
    """These nodes' names as `set_names` takes them."""
    texts = [vocabulary.names[node].encode() for node in nodes]
    rows = [number for node, text in zip(nodes, texts, strict=True) for number in (node, len(text))]
    return np.array(rows, np.int64), b"".join(texts)


def by_name(names: Sequence[str], column: NDArray[Any]) -> tuple[list[str], NDArray[np.int32]]:
    """The names in use, in order, and the column as places among them."""
    used = sorted(np.flatnonzero(np.bincount(column)).tolist(), key=names.__getitem__)
    rank = np.zeros(len(names), np.int32)
    rank[used] = np.arange(len(used))
    return [names[code] for code in used], rank[column]


class TraceView:
    """Meets `Kept`, from some tables of a `TraceStore` and the names of its vocabularies."""

    def __init__(
        self, tables: dict[str, NDArray[Any]], markers: list[str], nodes: list[str], clock: float | None
    ) -> None:
        self._tables, self._markers, self._nodes, self._clock = tables, markers, nodes, clock

    def _table(self, name: str) -> NDArray[Any]:
        return self._tables[name]

    def _number(self, marker: str) -> int | None:
        return self._markers.index(marker) if marker in self._markers else None

    def view(self) -> "TraceView":
        return self

    def batch(self, every: int = 1) -> Batch:
        """All the traces, or one in `every` of them."""
        return self._traces(np.flatnonzero(self._table("traces")["length"])[::every])

    def snapshot(self, every: int = 1) -> Callable[[], Batch]:
        return partial(self.view().batch, every)

    def trace(self, marker: str) -> list[tuple[str, float]]:
        if (number := self._number(marker)) is None:
            return []
        start, size, _ = self._table("traces")[number].tolist()
        nodes, times = (self._table(name)[start : start + size].tolist() for name in ("node", "time"))
        return [(self._nodes[node], time) for node, time in zip(nodes, times, strict=True)]

    def traces_with(self, node: str) -> Batch:
        number = self._nodes.index(node) if node in self._nodes else NOBODY
        slots, traces = np.flatnonzero(self._table("node") == number), self._table("traces")
        # A slot that no trace holds still has the node that it had.
        low, high = (slots.searchsorted(traces["start"] + length) for length in (0, traces["length"]))
        return self._traces(np.flatnonzero(low < high))

    def _traces(self, markers: NDArray[Any]) -> Batch:
        traces = self._table("traces")[markers]
        sizes = traces["length"]
        slots = np.repeat(traces["start"] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        node = self._table("node")[slots]
        used = np.bincount(node) > 0
        return Batch(
            [self._markers[number] for number in markers.tolist()],
            [self._nodes[number] for number in np.flatnonzero(used).tolist()],
            np.repeat(np.arange(len(markers), dtype=np.int32), sizes),
            (np.cumsum(used) - 1).astype(np.int32)[node],
            self._table("time")[slots],
        )

    def markers(self) -> list[str]:
        return list(filter(None, self._markers))

    def nodes(self) -> list[str]:
        return list(filter(None, self._nodes))

    def clock(self) -> float | None:
        return self._clock

    def take_forgotten(self) -> list[tuple[str, int]]:
        return []


class LiveTraces(TraceView):
    """Keeps reports under the window.

    `take`, `take_batch`, `forget` and `load` do all of it. A model with its own kernel fills the store's
    inbox with `put`, `put_batch` or `put_forget`, runs that kernel, reads the names it needs, and calls
    `tidy`.
    """

    def __init__(self, settings: Settings, tell_emptied: bool = False) -> None:
        lookback, max_lag = reach(settings)
        self.emptied: list[str] = []  # With `tell_emptied`, the nodes that have lost their last report.
        self._tell_emptied = tell_emptied
        self.store = TraceStore(lookback=lookback, max_lag=max_lag, window=settings.window or math.inf)
        self.marker_vocabulary, self.node_vocabulary = Vocabulary(), Vocabulary()
        super().__init__({}, self.marker_vocabulary.names, self.node_vocabulary.names, None)
        self.newly_named: list[int] | None = None  # Given a list, each new node is added to it.
        self._inbox = self.store.view("inbox", _INBOX)
        self._inbox_bytes = self._inbox.view(np.uint8).data
        self._forgotten: list[tuple[str, int]] | None = None

    @property
    def sizes(self) -> tuple[int, int, int]:
        return int(self.store.report_count), int(self.store.marker_count), int(self.store.node_count)

    def has_node(self, node: str) -> bool:
        return node in self.node_vocabulary.numbers

    def take(self, marker: str, node: str, time: float, seq: int) -> None:
        self.put(marker, node, time, seq)
        keep(self.store.address, 1)
        self.tidy()

    def take_batch(self, batch: Batch, seq: int) -> None:
        for count in self.put_batch(batch, seq):
            keep(self.store.address, count)
        self.tidy()

    def forget(self, marker: str) -> None:
        if self.put_forget(marker):
            keep(self.store.address, 1)
            self.tidy(by_window=False)

    def load(self, batch: Batch) -> None:
        """Take reports without the window."""
        window, self.store.window = self.store.window, math.inf
        self.take_batch(batch, 0)
        self.store.window = window

    def put(self, marker: str, node: str, time: float, seq: int) -> None:
        if (marker_number := self.marker_vocabulary.numbers.get(marker)) is None:
            marker_number = self.marker_vocabulary.add(marker)
        if (node_number := self.node_vocabulary.numbers.get(node)) is None:
            node_number = self.node_vocabulary.add(node)
            self._set_names([node_number])
        self.store.seq = seq
        _ARRIVAL.pack_into(self._inbox_bytes, 0, time, marker_number, node_number)

    def put_batch(self, batch: Batch, seq: int, wait: Callable[[], object] = lambda: None) -> Iterator[int]:
        """Fill the inbox again and again, each time yielding how many reports it holds.

        A kernel may go on reading it until `wait` returns, while the next part's markers are numbered.
        """
        node, new = self.node_vocabulary.translate(batch.nodes, batch.node)
        if new:
            self._set_names(new)
        self.store.seq = seq
        for start in range(0, len(batch), _INBOX):
            part = slice(start, start + _INBOX)
            marker, _ = self.marker_vocabulary.translate(batch.markers, batch.marker[part])
            wait()
            inbox = self._inbox[: len(marker)]
            inbox["marker"], inbox["node"], inbox["time"] = marker, node[part], np.asarray(batch.time)[part]
            yield len(inbox)

    def put_forget(self, marker: str) -> bool:
        """Whether the marker is kept, and so the inbox holds an arrival."""
        if (number := self.marker_vocabulary.numbers.get(marker)) is not None:
            _ARRIVAL.pack_into(self._inbox_bytes, 0, 0.0, number, NOBODY)
        return number is not None

    def tidy(self, by_window: bool = True) -> None:
        """Release the names of the markers and nodes that have gone and not come back."""
        store = self.store
        if not store.forgotten_count:
            return
        gone = store.view("forgotten")[: store.forgotten_count]
        markers = gone["marker"]
        if by_window and self._forgotten is not None:
            names = map(self.marker_vocabulary.names.__getitem__, markers.tolist())
            self._forgotten += zip(names, gone["seq"].tolist(), strict=True)
        self.marker_vocabulary.release(markers[store.view("traces")["length"][markers] == 0].tolist())
        if store.emptied.count:
            nodes = store.emptied.view("items")[: store.emptied.count]
            nodes = nodes[store.view("reported")[nodes] == 0].tolist()
            if self._tell_emptied:
                self.emptied += map(self.node_vocabulary.names.__getitem__, nodes)
            self.node_vocabulary.release(nodes)
        store.forgotten_count = store.emptied.count = 0

    def _set_names(self, nodes: list[int]) -> None:
        set_names(self.store.names.address, *encode_names(self.node_vocabulary, nodes))
        if self.newly_named is not None:
            self.newly_named += nodes

    def _table(self, name: str) -> NDArray[Any]:
        return self.store.view(name)

    def _number(self, marker: str) -> int | None:
        return self.marker_vocabulary.numbers.get(marker)

    def view(self) -> TraceView:
        markers, nodes, slots = self._markers.copy(), self._nodes.copy(), self.store.blocks.end
        sizes = {"traces": len(markers), "node": slots, "time": slots}
        tables = {name: self._table(name)[:size].copy() for name, size in sizes.items()}
        return TraceView(tables, markers, nodes, self.clock())

    def recent_markers(self, count: int) -> list[str]:
        """The markers with the latest kept times, latest first."""
        ages, names = self.store.ages, self.marker_vocabulary.names
        latest = ages.view("spans")["latest"][ages.leaves :][: len(names)]
        count = min(count, self.store.marker_count)
        if count <= 0:
            return []
        chosen = np.flatnonzero(latest >= np.partition(latest, -count)[-count])
        keys = zip((-latest[chosen]).tolist(), map(names.__getitem__, chosen.tolist()), strict=True)
        return [name for _, name in sorted(keys)[:count]]

    def clock(self) -> float | None:
        return float(self.store.ages.view("spans")["latest"][1]) if self.store.report_count else None

    def take_forgotten(self) -> list[tuple[str, int]]:
        forgotten, self._forgotten = self._forgotten or [], []
        return forgotten
