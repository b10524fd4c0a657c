"""Figures and code length by counting, for a target whose edges are not the links that the fit found.

A report goes to the latest of its sources. The code says of each chance whether it was taken, and then how
soon. It states a report's time as finely as the hazards do, so the two lengths add up and compare.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ._bins import BINS, durations, place_of
from ._fit import is_known, pair_keys
from ._index import Indexed
from ._layout import ALL_OF, FROM_ORIGIN, Floats, Ints, Records, Sample, record_type

# Of an edge: the reports that it `took`, as the latest source; those that it `preceded`; and those that it
# `missed`, because they came no later than its source's.
_COUNTS = record_type([(name, np.float64) for name in ("took", "preceded", "missed")])
_STRAY, _AHEAD = -1, -2  # In place of the edge that caused a report.


class Counted(NamedTuple):
    """`edges` have their figures, and `counts` an entry for each. The rest is by target.

    A report is `ahead` if some of its sources come after it, and none before.
    """

    edges: Records
    counts: Records
    ahead: np.ndarray
    nats: Floats


def count(data: Indexed, edges: Records, targets: np.ndarray) -> Counted:
    """Count these `targets`, a mask, under these edges into them. The result is in order of target."""
    sample, size = data.sample, len(data.sample.nodes)
    edges = edges[np.argsort(pair_keys(edges))]
    source, target, mechanism = edges["source"], edges["target"], edges["mechanism"]
    into = np.searchsorted(target, np.arange(size + 1)).astype(np.int32)
    rows = np.flatnonzero(targets[sample.node]).astype(np.int32)
    counts, cause, places = np.zeros(len(edges), _COUNTS), np.empty_like(rows), np.empty((2, len(rows)))
    offered = np.where(
        mechanism == FROM_ORIGIN, sample.nodes["origins"][source], sample.nodes["reports"][source]
    )
    _follow(sample, edges, into, rows, np.full(size, -1, np.int32), data.unit, counts, cause, places)
    follows = sample.first[rows] < sample.last[rows]
    rows, cause, places = rows[follows], cause[follows], places[:, follows]

    joint, taken = mechanism == ALL_OF, counts["took"].copy()
    ready, went = (each[target[joint]] for each in readiness(sample, edges[joint]))
    chances = np.maximum(offered - counts["missed"], taken)
    chances[joint], taken[joint] = ready, went
    edges["gain"] = np.where(joint, counts["preceded"], taken)
    edges["chance"] = taken / np.maximum(chances, 1)
    # Prerequisites act as one, so they share their chances and their delay.
    shared, leader = (
        np.where(joint, np.diff(into)[target], 1),
        np.where(joint, into[target], np.arange(len(edges))),
    )
    edges["median"] = _medians(leader[cause[cause >= 0]], places[0, cause >= 0], len(edges))[leader]

    node, bins = sample.node[rows], places.astype(np.int64)
    stray = np.bincount(node[cause < 0], minlength=size)
    stated = math.log(size) * ~is_known(sample, edges, True)
    nats = np.bincount(target, stated + choice_nats(taken, chances) / shared, size)
    nats = (
        nats + choice_nats(stray, len(sample.node)) * targets
    )  # Any report may be what a stray one follows.
    width = np.log(durations(data.width))
    nats += np.bincount(node, _delay_nats(node, bins[0]) + width[bins[0]] - width[bins[1]], size)
    return Counted(edges, counts, np.bincount(node[cause == _AHEAD], minlength=size), nats)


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
    """Set each row's `cause`, and the places of its delays: since that, and since any report."""
    node, time, start, stop = sample.node, sample.time, 0, 0
    for row in range(len(rows)):
        report = rows[row]
        while stop <= report:
            start, stop = stop, int(sample.end[stop])
        if place[node[report]] != report:
            for other in range(start, stop):
                place[node[other]] = other
        latest, cause[row] = -1, _STRAY
        for edge in range(into[node[report]], into[node[report] + 1]):
            other = int(place[edges[edge].source])
            if other < start or (edges[edge].mechanism == FROM_ORIGIN and time[other] > time[start]):
                continue
            counts[edge].missed += time[other] >= time[report]
            if time[other] > time[report] and latest < 0:
                cause[row] = _AHEAD
            elif sample.first[report] <= other < sample.last[report]:
                counts[edge].preceded += 1
                if other > latest:
                    latest, cause[row] = other, edge
        if latest >= 0:
            counts[cause[row]].took += 1
        if sample.first[report] < sample.last[report]:
            places[1, row] = place_of(time[report] - time[sample.last[report] - 1], unit)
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
