"""Figures and code length by counting, for a target whose edges are not the links that the fit found.

A report goes to the latest of its sources. The code says of each chance whether it was taken, and then how
soon. It states a report's time as finely as the hazards do, so the two lengths add up and compare.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ._bins import BINS, durations, place_of
from ._fit import is_known
from ._index import Indexed
from ._layout import ALL_OF, FROM_ORIGIN, Floats, Ints, Records, Sample, record_type

# An edge's counts of its target's reports.
_COUNTS = record_type(
    [
        ("missed", np.float64),  # those that came no later than its source's
        ("preceded", np.float64),
        ("took", np.float64),  # those of which it was the latest source
        ("sole", np.float64),  # those of them whose trace holds no other source
        ("delays", np.float64),  # the sum of the places among the bins, over all that it preceded
        ("sole_delays", np.float64),
    ]
)
STRAY, AHEAD = -1, -2  # In place of the edge that caused a report.


class Followed(NamedTuple):
    """The `counts` by edge. The rest is by the targets' `rows`, their reports that have a candidate.

    A row's `cause` is an edge, or STRAY, or AHEAD if some of its sources come after it and none before.
    `places` has two rows of delays among the bins: since the cause, and since any report.
    """

    counts: Records
    rows: Ints
    cause: Ints
    places: Floats


def follow(data: Indexed, edges: Records, targets: np.ndarray) -> Followed:
    """How these `targets`, a mask, follow their sources. The edges must be in order of target."""
    sample, size = data.sample, len(data.sample.nodes)
    into = np.searchsorted(edges["target"], np.arange(size + 1)).astype(np.int32)
    rows = np.flatnonzero(targets[sample.node]).astype(np.int32) if targets.any() else into[:0]
    counts, cause, places = np.zeros(len(edges), _COUNTS), np.empty_like(rows), np.empty((2, len(rows)))
    _follow(sample, edges, into, rows, np.full(size, -1, np.int32), data.unit, counts, cause, places)
    follows = sample.first[rows] < sample.last[rows]
    return Followed(counts, rows[follows], cause[follows], places[:, follows])


def recount(data: Indexed, edges: Records, targets: np.ndarray) -> tuple[Records, Floats]:
    """The edges into these targets with their figures, and by target the nats of its reports under them."""
    sample, size, edges = data.sample, len(targets), edges[targets[edges["target"]]]
    source, target, joint = edges["source"], edges["target"], edges["mechanism"] == ALL_OF
    counts, rows, cause, places = follow(data, edges, targets)
    sources, taken = sample.nodes[source], counts["took"].copy()
    offered = np.where(edges["mechanism"] == FROM_ORIGIN, sources["origins"], sources["reports"])
    chances = np.maximum(offered - counts["missed"], taken)
    # Prerequisites act as one, so they share their chances and their delay.
    chances[joint], taken[joint] = readiness(sample, edges[joint])[:, target[joint]]
    shared = np.where(joint, np.bincount(target)[target], 1)
    leader = np.where(joint, np.searchsorted(target, target), np.arange(len(edges)))
    edges["gain"], edges["chance"] = (
        np.where(joint, counts["preceded"], taken),
        taken / np.maximum(chances, 1),
    )
    edges["median"] = _medians(leader[cause[cause >= 0]], places[0, cause >= 0], len(edges))[leader]

    node, bins, width = sample.node[rows], places.astype(np.int64), np.log(durations(data.width))
    # A report without a source names the one that it follows, among all reports.
    nats = choice_nats(np.bincount(node[cause < 0], minlength=size), len(sample.node))
    stated = math.log(size) * ~is_known(sample, edges, True)
    nats += np.bincount(target, stated + choice_nats(taken, chances) / shared, size)
    nats += np.bincount(node, _delay_nats(node, bins[0]) + width[bins[0]] - width[bins[1]], size)
    return edges, nats


def choice_nats(chosen: np.ndarray, among: np.ndarray | int) -> Floats:
    """The nats that say which of so many were chosen, and how many."""
    share = (chosen + 0.5) / (among + 1)
    return 0.5 * np.log1p(among) - chosen * np.log(share) - (among - chosen) * np.log1p(-share)


def _delay_nats(node: Ints, bins: np.ndarray) -> Floats:
    """Each node's delays come from an urn, which starts with one delay that is spread as all of them are."""
    usual = np.bincount(bins)[bins] / max(len(bins), 1)
    return np.log((_turns(node) + 1) / (_turns(node.astype(np.int64) * BINS + bins) + usual))


def _turns(keys: np.ndarray) -> np.ndarray:
    """How many equal keys come before each."""
    order, turns = np.argsort(keys, kind="stable"), np.empty(len(keys))
    turns[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return turns


def _medians(group: np.ndarray, values: Floats, groups: int) -> Floats:
    sizes = np.bincount(group, minlength=groups)
    return np.append(values[np.lexsort((values, group))], 0.0)[sizes.cumsum() - sizes + (sizes - 1) // 2]


@kernel
def _follow(
    sample: Sample,
    edges: Records,
    into: Ints,
    rows: Ints,
    place: Ints,
    unit: float,
    counts: Records,
    cause: Ints,
    places: Floats,
) -> None:
    """Fill in what `Followed` holds. `place` has each node's latest report so far."""
    node, time, start, stop = sample.node, sample.time, 0, 0
    for row in range(len(rows)):
        report = rows[row]
        while stop <= report:
            start, stop = stop, int(sample.end[stop])
        if place[node[report]] != report:
            for other in range(start, stop):
                place[node[other]] = other
        latest, present, cause[row] = -1, 0, STRAY
        for edge in range(into[node[report]], into[node[report] + 1]):
            other = int(place[edges[edge].source])
            if other < start or (edges[edge].mechanism == FROM_ORIGIN and time[other] > time[start]):
                continue
            present += 1
            counts[edge].missed += time[other] >= time[report]
            if time[other] > time[report] and latest < 0:
                cause[row] = AHEAD
            elif sample.first[report] <= other < sample.last[report]:
                counts[edge].preceded += 1
                counts[edge].delays += place_of(time[report] - time[other], unit)
                if other > latest:
                    latest, cause[row] = other, edge
        if latest >= 0:
            counts[cause[row]].took += 1
            if present == 1:
                counts[cause[row]].sole += 1
                counts[cause[row]].sole_delays += place_of(float(time[report] - time[latest]), unit)
        if sample.first[report] < sample.last[report]:
            places[1, row] = place_of(float(time[report] - time[sample.last[report] - 1]), unit)
            places[0, row] = place_of(time[report] - time[latest], unit) if latest >= 0 else places[1, row]


def readiness(sample: Sample, edges: Records) -> Floats:
    """Two rows, by target: the traces that hold all its sources, and those of them that hold it too."""
    size, edges = len(sample.nodes), edges[np.argsort(edges["source"], kind="stable")]
    out_of = np.searchsorted(edges["source"], np.arange(size + 1)).astype(np.int32)
    traces, needs = np.zeros((2, size)), np.bincount(edges["target"], minlength=size).astype(np.int32)
    if len(edges):
        _ready(sample, out_of, edges["target"].copy(), needs, np.full((3, size), -1, np.int32), traces)
    return traces


@kernel
def _ready(sample: Sample, out_of: Ints, targets: Ints, needs: Ints, marks: Ints, traces: Floats) -> None:
    """`marks` has, by node, the last trace that held it, the last that held a source, and how many."""
    node, start = sample.node, 0
    while start < len(node):
        for report in range(start, sample.end[start]):
            marks[0, node[report]] = start
        for report in range(start, sample.end[start]):
            for edge in range(out_of[node[report]], out_of[node[report] + 1]):
                target = targets[edge]
                marks[2, target] = marks[2, target] + 1 if marks[1, target] == start else 1
                marks[1, target] = start
                if marks[2, target] == needs[target]:
                    traces[0, target] += 1
                    traces[1, target] += marks[0, target] == start
        start = sample.end[start]
