"""The timed network with the times at which its edges began and ended. Chances are dated by marker."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._interrupts import beside
from ..._kernels import kernel
from ..._network import Edge, Network
from ..._settings import Settings
from ..._traces import Traces
from .._changes import (
    DELAYS_WAITED,
    Chances,
    Counts,
    Floats,
    dated,
    find_histories,
    recent_starts,
    with_late_edges,
)
from .._evidence import sum_over_markers
from .._workers import Connect
from ._solve import solve_with_fit

Ints = NDArray[np.int32]


def solve(traces: Traces, settings: Settings, connect: Connect | None = None) -> Network:
    drafting = beside(_drafts, traces, settings)
    network, fit = solve_with_fit(traces, settings, connect)
    (moments, drafts), count = drafting.result(), partial(count_chances, traces)
    histories = find_histories(network.edges, len(traces.nodes), moments, drafts.__getitem__, count)
    if fuller := with_late_edges(settings, network.edges, histories):
        network = solve_with_fit(traces, fuller, connect, fit=fit)[0]
    return dated(network, histories)


def _drafts(traces: Traces, settings: Settings) -> tuple[Floats, dict[float, Sequence[Edge]]]:
    """When each report's marker began, in order, and the edges of the markers since each recent start."""
    begun, sizes = traces.time[traces.starts[:-1]], np.diff(traces.starts)
    order, drafts = np.argsort(begun), dict[float, Sequence[Edge]]()
    moments, latest = np.repeat(begun[order], sizes[order]), traces
    for start in recent_starts(moments):
        latest = latest.only(latest.time[latest.starts[:-1]] >= start)
        drafts[start] = solve_with_fit(latest, settings, draft=True)[0].edges
    return moments, drafts


def count_chances(traces: Traces, edges: Sequence[Edge], starts: Floats) -> Chances:
    """A report follows its latest source, and says nothing of the others. Too recent a chance is none."""
    number = {name: at for at, name in enumerate(traces.nodes)}
    source, target = np.array(
        [(number[edge.source], number[edge.target]) for edge in edges], np.int32
    ).T.copy()
    order = np.argsort(source, kind="stable").astype(np.int32)
    heads = np.searchsorted(source[order], np.arange(len(number) + 1)).astype(np.int32)
    latest = traces.time.max() - DELAYS_WAITED * np.array([edge.delay for edge in edges], np.float64)
    cells = np.searchsorted(starts, traces.time[traces.starts[:-1]], "right").astype(np.int32) - 1

    def count(first: int, stop: int) -> Counts:
        counts, scratch = (
            np.zeros((2, len(edges), len(starts)), np.int32),
            np.full((2, len(number)), -1, np.int32),
        )
        own = traces.starts[first : stop + 1], traces.node, traces.time, cells[first:stop]
        _count(*own, heads, order, target, latest, scratch, counts)
        return counts

    counts = sum_over_markers(traces, count)
    return Chances(counts[0], counts[1], np.zeros(len(edges)))


@kernel
def _count(
    starts: Ints, node: Ints, time: Floats, cells: Ints, heads: Ints, order: Ints, targets: Ints,
    latest: Floats, scratch: Ints, counts: Counts,
) -> None:  # fmt: skip
    report_of, credit = scratch[0], scratch[1]
    for trace in range(len(cells)):
        for report in range(starts[trace], starts[trace + 1]):
            report_of[node[report]], credit[node[report]] = report, -1
        for report in range(starts[trace], starts[trace + 1]):
            if credit[node[report]] >= 0:
                counts[0, credit[node[report]], cells[trace]] += 1
            for place in range(heads[node[report]], heads[node[report] + 1]):
                edge = order[place]
                other, ripe = report_of[targets[edge]], time[report] <= latest[edge]
                if other < starts[trace]:
                    counts[1, edge, cells[trace]] += ripe
                elif time[other] > time[report]:
                    credit[targets[edge]] = edge if ripe else -1
