"""How soon a report is followed along each edge, learned from the kept traces, for any network.

A node that has not reported a marker is under a hazard from each source that has, and under a background
hazard, which starts anew at each report of the marker and stands for all that the edges miss. Hazards
are constant within bins of the delay. The bins are quantiles, so the unit of time does not matter.
They are fitted by expectation-maximisation, which shares each report among the hazards that it met.
"""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from .._kernels import kernel
from .._network import Edge
from .._reports import Batch
from .._settings import Settings
from .._traces import arrange

Floats = NDArray[np.float64]
Numbers = NDArray[np.intp]

_MOST_WORK = 400_000  # Reports and exposures in one fit. Past it, only the latest markers count.
_QUANTILES = np.concatenate([[0.02, 0.05], np.linspace(0.1, 0.9, 9), [0.94, 0.97, 0.99, 0.997, 1]])
_ROUNDS = 8
_PRIOR = 3.0  # How many reports the shape that all edges share counts for, in each bin of one edge.
_AS_ORIGIN = -1


class Hazards(NamedTuple):
    """Bin `k` is the delays in (`bins[k]`, `bins[k + 1]`]. A hazard is the total over its bin.

    Edges are sorted by source; those of node `u` are `starts[u]:starts[u + 1]`.
    """

    nodes: list[str]
    number: dict[str, int]
    starts: Numbers
    target: Numbers
    bins: Floats
    along: Floats  # [edge, bin]
    background: Floats  # [node], which multiplies `after_any`
    after_any: Floats  # [bin]
    needs: Numbers  # [edge]: how many sources its target waits for, 0 if it acts alone, or `_AS_ORIGIN`


class TraceArrays(NamedTuple):
    """Traces as arrays: trace after trace, each in (time, name) order. `nodes` is sorted."""

    nodes: list[str]
    marker: NDArray[np.int32]
    node: Numbers
    time: Floats


def fit(kept: Batch, edges: Sequence[Edge], max_lag: float | None) -> Hazards:
    """The hazards of these edges. Costs a few passes over `kept`, and bounded work after that."""
    number = numbered(kept)
    known = [edge for edge in edges if edge.source in number and edge.target in number]
    source = np.array([number[edge.source] for edge in known], np.intp)
    target = np.array([number[edge.target] for edge in known], np.intp)
    mechanism = np.array([edge.mechanism for edge in known], object)
    joint = mechanism == "all"
    needs = np.bincount(target[joint], minlength=len(number))[target] * joint
    needs[mechanism == "origin"] = _AS_ORIGIN
    return fit_pairs(kept, number, source, target, needs, max_lag)


def numbered(kept: Batch) -> dict[str, int]:
    """The nodes that have a report, by name."""
    nodes = sorted(kept.nodes[code] for code in np.flatnonzero(np.bincount(kept.node)).tolist())
    return {name: at for at, name in enumerate(nodes)}


def fit_pairs(
    kept: Batch,
    number: dict[str, int],
    source: Numbers,
    target: Numbers,
    needs: Numbers,
    max_lag: float | None,
) -> Hazards:
    """`fit`, for edges between the `numbered` nodes."""
    nodes, order = list(number), np.argsort(source * len(number) + target)
    starts, target, needs = source[order].searchsorted(np.arange(len(nodes) + 1)), target[order], needs[order]
    renumber = np.array([number.get(name, 0) for name in kept.nodes], np.intp)
    traces = in_order(latest(kept, 1 + np.diff(starts)[renumber[kept.node]]), number)[0]
    waits, gaps = _exposures(traces, starts, target, needs, max_lag), _gaps(traces)
    delays = np.concatenate([waits.length[waits.report >= 0], gaps.before[gaps.before > 0]])
    bins = np.array([0.0, 1.0])
    if len(delays):
        bins = np.unique(np.append(0.0, np.quantile(delays, _QUANTILES, method="inverted_cdf")))
    rates = _maximise(traces, waits, gaps, bins, len(target), len(nodes))
    return Hazards(nodes, number, starts, target, bins, *rates, needs)


def in_order(kept: Batch, number: dict[str, int]) -> tuple[TraceArrays, Numbers, list[str]]:
    """The traces, with these numbers for nodes and markers numbered by their start; their hashes; names."""
    table = arrange(kept, Settings())
    stamps = np.array([crc32(name.encode()) for name in table.markers], np.intp)
    order = np.lexsort((stamps, table.time[table.starts[:-1]]))
    marker = np.repeat(np.argsort(order).astype(np.int32), np.diff(table.starts))
    rows = np.argsort(marker, kind="stable")
    node = np.array([number[name] for name in table.nodes], np.intp)[table.node]
    traces = TraceArrays(list(number), marker[rows], node[rows], tamed(table.time[rows]))
    return traces, stamps[order], [table.markers[code] for code in order.tolist()]


def tamed(times: Floats) -> Floats:
    """Times whose differences can be added and divided without overflow. No real time is changed."""
    return np.where(np.abs(times) < 1e-100, 0.0, np.clip(times, -1e100, 1e100))


def latest(kept: Batch, work: Numbers) -> Batch:
    """The traces with the latest reports, as many as `_MOST_WORK` allows. Equal times go together."""
    if work.sum() <= _MOST_WORK:
        return kept
    end = np.full(len(kept.markers), -np.inf)
    np.maximum.at(end, kept.marker, np.asarray(kept.time))
    order = np.argsort(-end)
    spent = np.cumsum(np.bincount(kept.marker, work, len(end))[order])
    return kept.rows(end[kept.marker] >= end[order[np.searchsorted(spent, _MOST_WORK)]])


class _Waits(NamedTuple):
    """Each time that an edge's source had a marker before its target: how long, and the target's report."""

    edge: Numbers
    length: Floats
    report: Numbers  # -1 where none came.


def edges_from(starts: Numbers, sources: Numbers) -> tuple[Numbers, Numbers]:
    """Every edge that leaves one of `sources`, and the place in `sources` that it leaves."""
    degree = starts[sources + 1] - starts[sources]
    place = np.repeat(np.arange(len(sources)), degree)
    return (starts[sources] - np.cumsum(degree) + degree)[place] + np.arange(len(place)), place


def acting(
    starts: Numbers, target: Numbers, needs: Numbers, marker: np.ndarray, node: Numbers
) -> tuple[Numbers, Numbers]:
    """`edges_from` these reports, which are trace after trace, less those that their mechanism leaves idle.

    Of a target's prerequisites only the last acts, and only if the trace has them all.
    """
    edge, place = edges_from(starts, node)
    if not (need := needs[edge]).any():
        return edge, place
    opens = np.append(True, marker[1:] != marker[:-1])
    acts, joint = (need == 0) | ((need == _AS_ORIGIN) & opens[place]), np.flatnonzero(need > 0)[::-1]
    keys = marker[place[joint]].astype(np.int64) * len(starts) + target[edge[joint]]
    _, last, met = np.unique(keys, return_index=True, return_counts=True)
    acts[joint[last]] = met == need[joint[last]]
    return edge[acts], place[acts]


def report_of(
    traces: TraceArrays, nodes: int, beside: Numbers, node: Numbers
) -> tuple[Numbers, NDArray[np.bool_]]:
    """Each `node`'s report in the trace of the report `beside`, which never falls; and if it has one."""
    report, came = np.empty_like(beside), np.empty(len(beside), np.bool_)
    _look_up(traces.marker, traces.node, np.zeros(nodes, np.intp), beside, node, report, came)
    return report, came


@kernel
def _look_up(
    marker: NDArray[np.int32], reporter: Numbers, latest: Numbers, beside: Numbers, node: Numbers,
    report: Numbers, came: NDArray[np.bool_],
) -> None:  # fmt: skip
    read = 0
    for at in range(len(beside)):
        while read <= beside[at] or (read < len(marker) and marker[read] == marker[beside[at]]):
            latest[reporter[read]] = read
            read += 1
        report[at] = found = latest[node[at]]
        came[at] = (marker[found] == marker[beside[at]]) & (reporter[found] == node[at])


def _exposures(
    traces: TraceArrays, starts: Numbers, target: Numbers, needs: Numbers, max_lag: float | None
) -> _Waits:
    edge, cause = acting(starts, target, needs, traces.marker, traces.node)
    report, came = report_of(traces, len(starts), cause, target[edge])
    # A marker that may still be spreading counts against an edge only for the time that it has had.
    length = np.where(came, traces.time[report], traces.time.max()) - traces.time[cause]
    if max_lag is not None:
        came &= length <= max_lag
    exposed = length > 0
    return _Waits(edge[exposed], length[exposed], np.where(came, report, -1)[exposed])


class _Gaps(NamedTuple):
    """For each report: the silence `before` its time, that `after` it, and the end of its trace."""

    before: Floats
    after: Floats
    end: Numbers


def _gaps(traces: TraceArrays) -> _Gaps:
    time, places = traces.time, np.arange(len(traces.time))
    opens = np.append(True, traces.marker[1:] != traces.marker[:-1])
    closes = np.append(opens[1:], True)
    step = np.where(opens, 0.0, time - np.roll(time, 1))
    first_of_tie = np.maximum.accumulate(np.where(opens | (step > 0), places, 0))
    after = np.where(closes, time.max() - time, np.roll(step, -1))
    return _Gaps(step[first_of_tie], after, np.flatnonzero(closes)[np.cumsum(opens) - 1] + 1)


def locate(bins: Floats, lengths: Floats) -> tuple[Numbers, Floats]:
    """The bin in which each length ends, and the share of that bin which it covers."""
    at = bins[1:-1].searchsorted(lengths)
    return at, np.minimum(np.maximum((lengths - bins[at]) / (bins[1:] - bins[:-1])[at], 0), 1)


def _time_in_bins(bins: Floats, lengths: Floats, owner: Numbers, owners: int) -> Floats:
    """[owner, bin]: how many times over the owner's waits have crossed the bin."""
    at, share = locate(bins, lengths)
    width = len(bins) - 1
    ended, partial = (
        np.bincount(owner * width + at, weights, owners * width).reshape(owners, width)
        for weights in (None, share)
    )
    return ended.sum(1, keepdims=True) - np.cumsum(ended, 1) + partial


def _maximise(
    traces: TraceArrays, waits: _Waits, gaps: _Gaps, bins: Floats, edges: int, nodes: int
) -> tuple[Floats, Floats, Floats]:
    width, reports = np.diff(bins), len(traces.node)
    exposure = _time_in_bins(bins, waits.length, waits.edge, edges)
    came = waits.report >= 0
    hit_report, hit_bin = waits.report[came], locate(bins, waits.length[came])[0]
    hit_edge = waits.edge[came]
    cells, hit_cell = np.unique(hit_edge * len(width) + hit_bin, return_inverse=True)
    cell_edge, cell_bin = np.divmod(cells, len(width))  # The rounds need no other cell of `along`.
    follows, gap_bin = gaps.before > 0, locate(bins, gaps.before)[0]
    silence = _time_in_bins(bins, gaps.after, np.zeros(reports, np.intp), 1)[0]

    strength, shape, hits = np.ones(edges), np.ones(len(width)), np.zeros(len(cells))
    along, at_risk = np.full(len(cells), 0.5 / len(width)), exposure.ravel()[cells]
    after_bin, after_share = locate(bins, gaps.after)
    background, after_any = np.full(nodes, 1 / nodes), np.full(len(width), 0.01 / len(width))
    for _ in range(_ROUNDS):
        by_edge = (along / width[cell_bin])[hit_cell]
        by_chance = np.where(follows, background[traces.node] * (after_any / width)[gap_bin], 0)
        total = np.maximum(by_chance + np.bincount(hit_report, by_edge, reports), np.finfo(float).tiny)
        hits = np.bincount(hit_cell, by_edge / total[hit_report], len(cells))
        chance = by_chance / total

        # Not by `@`: the threads of BLAS would spin on the cores that other fits need.
        shape = (np.bincount(cell_bin, hits, len(width)) + 0.01) / (np.einsum("e,eb", strength, exposure) + 1)
        strength = (np.bincount(cell_edge, hits, edges) + 0.5) / (np.einsum("eb,b", exposure, shape) + 0.5)
        along = (hits + _PRIOR) / (at_risk + _PRIOR / (strength[cell_edge] * shape[cell_bin]))

        # A node is under the background hazard in every silence of every trace, until it reports.
        met = np.append(
            0, np.cumsum(np.append(0, np.cumsum(after_any))[after_bin] + after_any[after_bin] * after_share)
        )
        exposed = np.maximum(met[-1] - np.bincount(traces.node, met[gaps.end] - met[:-1], nodes), 0)
        background = (np.bincount(traces.node, chance, nodes) + 0.5 * chance.mean()) / (exposed + 1)
        scale = (background * (exposed + 1)).sum() / (met[-1] + 1)
        after_any = np.bincount(gap_bin, chance, len(width)) / ((silence + 1) * (scale or 1))

    along = _PRIOR / (exposure + _PRIOR / np.outer(strength, shape))
    along[cell_edge, cell_bin] *= 1 + hits / _PRIOR
    # Where delays repeat exactly, as on a coarse clock, they fall on a bin's end. The rate there is the
    # chance of one step, and a chance near 1 is a hazard far above 1.
    on_end = np.bincount(hit_bin, waits.length[came] == bins[hit_bin + 1], len(width))
    step = along * (on_end / np.maximum(np.bincount(hit_bin, minlength=len(width)), 1))
    step = np.minimum(step, 1 - 1 / (exposure + 2))
    return along - step - np.log1p(-step), background, after_any
