"""Finished data, arranged as traces with each report's candidates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels import kernel
from .._reports import Batch
from .._settings import Settings
from ._live import LiveTraces, by_name, reach


@dataclass(frozen=True, eq=False)
class Traces:
    """The kept reports, trace after trace, each trace in (time, name) order.

    `nodes` is sorted by code point, so node numbers compare as names do, and every name is used. Marker
    `m` has the reports `starts[m]:starts[m + 1]`. The candidates of report `r` are `node[first[r]:last[r]]`.
    """

    markers: list[str]
    nodes: list[str]
    starts: NDArray[np.int32]
    node: NDArray[np.int32]
    time: NDArray[np.float64]
    first: NDArray[np.int32]
    last: NDArray[np.int32]

    def batch(self) -> Batch:
        marker = np.repeat(np.arange(len(self.markers), dtype=np.int32), np.diff(self.starts))
        return Batch(self.markers, self.nodes, marker, self.node, self.time)

    def only(self, chosen: NDArray[np.bool_]) -> "Traces":
        """The traces of the chosen markers, as `arrange` would give them."""
        markers = np.flatnonzero(chosen)
        sizes = np.diff(self.starts)[markers]
        starts = np.append(0, sizes.cumsum()).astype(np.int32)
        shift = np.repeat(self.starts[markers] - starts[:-1], sizes)
        rows = np.arange(len(shift)) + shift
        names, (nodes, node) = (
            [self.markers[m] for m in markers.tolist()],
            by_name(self.nodes, self.node[rows]),
        )
        return Traces(
            names, nodes, starts, node, self.time[rows], self.first[rows] - shift, self.last[rows] - shift
        )


Ints = NDArray[np.int32]
_NODE_BITS = 31


def arrange(batch: Batch, settings: Settings) -> Traces:
    """What an engine keeps of these reports, taken in (time, marker, node) order."""
    batch = batch.stamped(0)
    nodes, node = by_name(batch.nodes, batch.node)
    time = np.ascontiguousarray(batch.time, np.float64)
    if settings.window is not None:
        order = np.lexsort((node, by_name(batch.markers, batch.marker)[1], time))
        live = LiveTraces(settings)
        live.take_batch(batch.rows(order), 0)
        return arrange(live.batch(), Settings(settings.model, None, settings.lookback, settings.max_lag))

    # A stable sort of times that are nearly in order costs little, and grouping by marker keeps that order.
    order = np.argsort(time, kind="stable")
    sizes = np.bincount(batch.marker, minlength=len(batch.markers))
    used = np.flatnonzero(sizes)
    ends = np.cumsum(sizes).astype(np.int32)
    columns = _writable(batch.marker.astype(np.int32, copy=False)), node, _writable(time), order
    keys, time = np.empty(len(batch), np.int64), np.empty(len(batch))
    _deal(*columns, (ends - sizes).astype(np.int32), np.zeros(len(sizes), np.int32), keys, time)
    del order, columns
    keys.sort()

    starts = np.concatenate([np.zeros(1, np.int32), ends[used]])
    first, last = np.empty_like(node), np.empty_like(node)
    seen = np.full(len(nodes), -1, np.int32)
    kept = _keep_earliest(starts, keys, node, time, seen, first, last, *reach(settings))
    markers = list(batch.markers) if len(used) == len(sizes) else [batch.markers[m] for m in used.tolist()]
    return Traces(markers, nodes, starts, node[:kept], time[:kept], first[:kept], last[:kept])


def _writable(column: NDArray[Any]) -> NDArray[Any]:
    """In the one form that the kernels are compiled for."""
    return np.require(column, requirements=["C", "W", "A"])


@kernel
def _deal(
    marker: Ints,
    node: Ints,
    time: NDArray[np.float64],
    order: NDArray[np.int64],
    starts: Ints,
    sizes: Ints,
    keys: NDArray[np.int64],
    times: NDArray[np.float64],
) -> None:
    """Add each report to its trace. Its key is the first place with its time, and then its node."""
    for row in order:
        place = tie = starts[marker[row]] + sizes[marker[row]]
        if sizes[marker[row]] and times[place - 1] == time[row]:
            tie = keys[place - 1] >> _NODE_BITS
        keys[place], times[place] = np.int64(tie) << _NODE_BITS | node[row], time[row]
        sizes[marker[row]] += 1


@kernel
def group(key: Ints, rows: Ints, places: Ints, grouped: Ints) -> None:
    """A counting sort: write each of `rows` at the next place of its key."""
    for row in rows:
        grouped[places[key[row]]] = row
        places[key[row]] += 1


@kernel
def _keep_earliest(
    starts: Ints,
    keys: NDArray[np.int64],
    node: Ints,
    time: NDArray[np.float64],
    seen: Ints,
    first: Ints,
    last: Ints,
    lookback: int,
    max_lag: float,
) -> int:
    """Drop repeats in place, find each report's candidates, and return the number kept."""
    kept = row = 0
    for marker in range(len(starts) - 1):
        low = high = kept
        while row < starts[marker + 1]:
            reporter = keys[row] & (1 << _NODE_BITS) - 1
            if seen[reporter] != marker:
                seen[reporter] = marker
                node[kept], time[kept] = reporter, time[row]
                if time[high] < time[kept]:
                    high = kept
                while high - low > lookback or time[low] < time[kept] - max_lag:
                    low += 1
                first[kept], last[kept] = low, high
                kept += 1
            row += 1
        starts[marker + 1] = kept
    return kept
