"""What in the data holds a network back: ties, short traces, few reports for each node, and lost reports."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._models import EVENT_MODELS
from .._models._events._log import EventLog
from .._reports import Batch
from .._traces import Traces
from ._findings import CheckedEdge, DataLimits
from ._sample import Floats, Ints

_MANY_REPEATS, _MANY_TIES, _MANY_SHORT, _FEW_A_NODE, _MUCH_LOSS = 0.5, 0.2, 0.7, 20, 0.15
_FEWEST_PATHS = 30
_MOST_STEPS = 300_000

_TIES = "Many reports tie, and a tie shows no direction; a finer clock would help."
A_LOG = (
    "Most rows repeat a node's earlier report of the marker, and the models here count only the first. "
    f"If this is a log, use --model {EVENT_MODELS[0]}, or cut it into incidents with --gap."
)


def data_limits(batch: Batch, traces: Traces, markers: Ints, edges: Sequence[CheckedEdge]) -> DataLimits:
    """`traces` are what is kept of `batch`, `markers` all of them in random order, and `edges` trusted."""
    if not len(markers):
        return DataLimits(0.0, 0.0, 0.0, 0.0, None, ())
    repeats = _repeats(batch) if len(traces.node) < len(batch) else 0.0
    ties, short = _ties(traces.time, traces.starts), float(np.mean(np.diff(traces.starts) <= 2))
    per_node, loss = float(np.median(np.bincount(traces.node))), estimated_loss(traces, markers, edges)
    notes = (
        (repeats > _MANY_REPEATS, A_LOG),
        (ties > _MANY_TIES, _TIES),
        (short > _MANY_SHORT, "Most markers reach only one or two nodes, so they show few edges."),
        (per_node < _FEW_A_NODE, "Most nodes have few reports, so their edges rest on little."),
        ((loss or 0) > _MUCH_LOSS, "Many reports seem lost, so some edges may skip a node that went unseen."),
    )
    held = tuple(note for holds, note in notes if holds)
    return DataLimits(round(repeats, 3), round(ties, 3), round(short, 3), per_node, loss, held)


def log_limits(log: EventLog) -> DataLimits:
    """Every repeat counts in a log, and its places are never short."""
    if not len(log):
        return DataLimits(0.0, 0.0, 0.0, 0.0, None, ())
    lanes = log.by_place
    ties, per_kind = _ties(log.time[lanes.event], lanes.start), float(np.median(np.bincount(log.kind)))
    notes = (
        (ties > _MANY_TIES, _TIES),
        (per_kind < _FEW_A_NODE, "Most kinds have few events, so their edges rest on little."),
    )
    return DataLimits(0.0, round(ties, 3), 0.0, per_kind, None, tuple(note for holds, note in notes if holds))


def _ties(time: Floats, starts: NDArray[np.integer]) -> float:
    """The share of the rows that have the time of another in their group."""
    same = np.concatenate([[False], time[1:] == time[:-1], [False]])
    same[starts] = False
    return float(np.mean(same[1:] | same[:-1]))


def _repeats(batch: Batch) -> float:
    """The share of rows with the marker and node of an earlier one, and another time."""
    pair = batch.marker.astype(np.int64) << 32 | batch.node
    time = np.zeros(len(pair)) if batch.time is None else batch.time
    keys = np.sort(pair)  # Most pairs are there once, and finding the others is quicker than ordering all.
    repeated = np.isin(batch.marker, keys[1:][keys[1:] == keys[:-1]] >> 32)
    pair, time = pair[repeated], time[repeated]
    order = np.lexsort((time, pair))
    pair, time = pair[order], time[order]
    return np.count_nonzero((pair[1:] == pair[:-1]) & (time[1:] != time[:-1])) / len(batch)


def estimated_loss(traces: Traces, markers: Ints, edges: Sequence[CheckedEdge]) -> float | None:
    """How often the middle of a path `u -> w -> v` is missing, where a marker went from `u` to `v`.

    A report of `v` counts only if `w` is its one parent that is in the trace or has a parent earlier in it.
    """
    numbers = {name: number for number, name in enumerate(traces.nodes)}
    parents: defaultdict[int, set[int]] = defaultdict(set)
    children: defaultdict[int, set[int]] = defaultdict(set)
    for edge in edges:
        parents[numbers[edge.target]].add(numbers[edge.source])
        children[numbers[edge.source]].add(numbers[edge.target])
    paths = lost = steps = 0
    for marker in markers[np.diff(traces.starts)[markers] > 1].tolist() if edges else ():
        trace = traces.node[traces.starts[marker] : traces.starts[marker + 1]].tolist()
        present, reached = set(trace), set[int]()  # The children of the nodes so far.
        for node in trace:
            fed = parents[node] & reached
            if len(fed) == 1 and parents[node] & present <= fed:
                paths, lost = paths + 1, lost + fed.isdisjoint(present)
            reached |= children[node]
            steps += 4 + len(parents[node])
        if steps > _MOST_STEPS:
            break
    return round(lost / paths, 2) if paths >= _FEWEST_PATHS else None
