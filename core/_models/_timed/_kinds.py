"""Shared interest or cause: markers are of several kinds, and each kind has its own appeal to each node.

Nodes that like the same kind then report the same markers, and no edge is needed to explain that. Kinds are
split in two for as long as that shortens the code which names each marker's kind, and then its nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel, lanes
from ._counted import follow
from ._fit import Fit, Sweep, paying
from ._index import trace_starts, with_kinds
from ._layout import NEARLY_ALWAYS, Bytes, Floats, Ints

_MOST_KINDS = 64
# Kinds only sharpen the background. With fewer reports a marker than this, it has too little to save.
_LEAST_BACKGROUND = 0.1
_TRIAL_SWEEPS = 2  # The first sweep knows no echoes, and so says little.
_POWERS, _PASSES = 12, 6  # Few markers change sides in later rounds.
_FACTORS = 16  # So many counts of reports can be multiplied without overflow.


class MarkerKinds(NamedTuple):
    """Each marker's `kind`, the `appeal` by node and kind, and the nats `saved` on naming the nodes."""

    kind: Bytes
    appeal: Floats
    saved: float


class _Urns(NamedTuple):
    """A node's row of `seen` is its reports of each kind, and `totals` has their sum.

    It is an urn, which starts with one report that is spread as all reports are. So a node's first report
    neither saves nor costs anything. By kind, `prior` is the logarithm of its share of the markers, and
    `weight` the inverse of its share of the reports. A pass counts its `members` and `reports` for the next.
    """

    seen: Floats
    totals: Floats
    prior: Floats
    weight: Floats
    members: Floats
    reports: Floats


def with_background(plain: Fit, sweep: Sweep) -> Fit:
    """The fit with kinds of markers if that is shorter, their cost included, or else the `plain` one.

    Later sweeps gain far less than kinds do, so the fit that is behind at a like stage is not finished.
    """
    while not plain.ripe:
        plain.advance(sweep)
    if (rival := _with_kinds(plain)) is not None:
        cost = rival.kind_nats / math.log(2)
        for _ in range(_TRIAL_SWEEPS):
            rival.advance(sweep)
        ahead = rival.lengths[-1] + cost < plain.lengths[_TRIAL_SWEEPS - 1]
        if ahead and rival.converge(sweep).lengths[-1] + cost < plain.lengths[-1]:
            return rival
    return plain


def _with_kinds(plain: Fit) -> Fit | None:
    """A fit yet to be made, if what this one leaves unexplained shows kinds."""
    data, sample, starts = plain.data, plain.data.sample, trace_starts(plain.data.sample)
    if plain.learned.loss.unexplained < _LEAST_BACKGROUND * len(starts):
        return None
    # Reports that came along an edge would blur the kinds. Those of links that have no rival are left out.
    links, every = paying(plain.links), np.ones(len(sample.nodes), bool)
    firm = links[links["gain"] > NEARLY_ALWAYS * follow(data, links, every).counts["preceded"]]
    _, rows, cause, _ = follow(data, firm, every)
    rest = np.delete(np.arange(len(sample.node)), rows[cause >= 0])
    kind, appeal, saved = find_kinds(
        rest.searchsorted(starts).astype(np.int32), sample.node[rest], len(every)
    )
    if saved <= 0 or not kind.any():
        return None
    sample = with_kinds(sample._replace(nodes=sample.nodes.copy()), kind, appeal)
    fit = Fit(data._replace(sample=sample), plain.draft)
    # The fit is handed the kinds and the appeals. They cost what that hindsight gains over their own code.
    rest = rest[sample.first[rest] < sample.last[rest]]
    fit.kind_nats = float(np.log(appeal[sample.node[rest], sample.kind[rest]]).sum()) - saved
    return fit


def find_kinds(starts: Ints, node: Ints, nodes: int) -> MarkerKinds:
    """The kinds of the markers that have these ranges of nodes."""
    sizes = np.diff(starts)
    kind, waiting, count = np.zeros(len(sizes), np.uint8), [0], 1
    while waiting and count < _MOST_KINDS:
        parent = waiting.pop(0)
        markers = np.flatnonzero(kind == parent)
        own = node[(kind == parent).repeat(sizes)]
        present = np.bincount(own) > 0  # The urns of the other nodes would be most of the work.
        own, own_starts = (
            (present.cumsum(dtype=np.int32) - 1)[own],
            np.append(0, sizes[markers].cumsum()).astype(np.int32),
        )
        half, _, saved = _sort(own_starts, own, _halves(own_starts, own), (int(present.sum()), 2))
        if saved > 0 and 0 < half.sum() < len(half):
            kind[markers[half > 0]] = count
            waiting, count = [*waiting, parent, count], count + 1
    # A split cannot be undone by those below it, so every marker chooses again among all the kinds.
    return _sort(starts, node, kind, (nodes, count))


def _halves(starts: Ints, node: Ints) -> Bytes:
    """The markers on either side of the main axis of a correspondence analysis, found by power iteration."""
    reports, side = np.bincount(node), np.random.default_rng(0).normal(size=len(starts) - 1)
    # Adding the means keeps the axis off a few rare nodes that only report together.
    damping = 1 / (reports + len(node) / np.count_nonzero(reports))
    _iterate(starts, node, damping, np.empty(len(reports)), side)
    return (side > 0).astype(np.uint8)


@kernel
def _iterate(starts: Ints, node: Ints, damping: Floats, taste: Floats, side: Floats) -> None:
    for _ in range(_POWERS):
        for report in range(len(node)):
            taste[node[report]] = 0.0
        for marker in range(len(side)):
            for report in range(starts[marker], starts[marker + 1]):
                taste[node[report]] += side[marker] * damping[node[report]]
        mean = 0.0
        for marker in range(len(side)):
            total, size = 0.0, starts[marker + 1] - starts[marker]
            for report in range(starts[marker], starts[marker + 1]):
                total += taste[node[report]]
            side[marker] = total / (size + len(node) / len(side))
            mean += side[marker] * size / len(node)
        for marker in range(len(side)):
            side[marker] -= mean


def _sort(starts: Ints, node: Ints, kind: Bytes, shape: tuple[int, int]) -> MarkerKinds:
    """From this start, let each marker belong to each kind as far as that suits it."""
    (nodes, count), markers = shape, len(kind)
    belongs, width = np.eye(count, dtype=np.float32)[kind], -(-count // lanes.LANES) * lanes.LANES
    seen, totals, saved = np.zeros((nodes, width)), np.zeros(nodes), 0.0
    prior, weight, members, reports = np.zeros((4, width))
    members[:count], reports[:count] = (
        np.bincount(kind, None, count),
        np.bincount(kind, np.diff(starts), count),
    )
    prior[count:] = -1e6  # No marker joins the kinds that only fill the lanes.
    for moving in (False, *[True] * _PASSES, False):
        prior[:count] = np.log((members[:count] + 0.5) / (markers + count / 2))
        weight[:] = (len(node) + count / 2) / (reports + 0.5)
        members[:] = reports[:] = 0.0
        if not moving:
            seen, totals = np.zeros((nodes, width)), np.zeros(nodes)
        urns = _Urns(seen, totals, prior, weight, members, reports)
        saved = _visit(starts, node, belongs, urns, np.zeros(3 * width), moving)
    appeal = (seen[:, :count] * weight[:count] + 1) / (totals[:, None] + 1)
    return MarkerKinds(
        belongs.argmax(axis=1).astype(np.uint8), appeal, saved - (count - 1) * math.log(markers)
    )


@kernel
def _visit(
    starts: Ints, node: Ints, belongs: NDArray[np.float32], urns: _Urns, scratch: Floats, moving: bool
) -> float:
    """Code each marker by those in the urns, and count it in. One that is `moving` is first taken out."""
    seen, totals, prior, weight, members, reports = urns
    saved, count, width = 0.0, belongs.shape[1], len(prior)
    fits, odds = width, 2 * width  # Where they start in `scratch`, after the marker's shares.
    for marker in range(len(belongs)):
        start, stop, best, total = starts[marker], starts[marker + 1], lanes.spread(-1e300), lanes.spread(0.0)
        for kind in range(count):
            scratch[kind] = belongs[marker, kind]
        for kind in range(0, width, lanes.LANES):
            own, fit = moving * 1.0 * lanes.load(scratch, kind), lanes.load(prior, kind)
            for first in range(start, stop, _FACTORS):
                product, among = lanes.spread(1.0), 1.0
                for report in range(first, min(first + _FACTORS, stop)):
                    others = lanes.load(seen, node[report] * width + kind) - own
                    lanes.store(seen, node[report] * width + kind, others)
                    product = product * (others * lanes.load(weight, kind) + 1.0)
                    among *= totals[node[report]] + 1 - moving
                fit = fit + lanes.log(product * (1 / among))
            lanes.store(scratch, fits + kind, fit)
            best = lanes.greater(best, fit)
        if moving:
            for kind in range(0, width, lanes.LANES):
                behind = lanes.load(scratch, fits + kind) - lanes.largest(best)
                chance = lanes.exp(lanes.greater(behind, -100.0)) * lanes.at_least(behind, -100.0)
                lanes.store(scratch, odds + kind, chance)
                total = total + chance
            unit = 1 / lanes.total(total)
            for kind in range(count):
                belongs[marker, kind] = scratch[odds + kind] * unit
                scratch[kind] = belongs[marker, kind]
        for kind in range(0, width, lanes.LANES):
            share = lanes.load(scratch, kind)
            lanes.store(members, kind, lanes.load(members, kind) + share)
            lanes.store(reports, kind, lanes.load(reports, kind) + share * float(stop - start))
            if not moving:
                spread = lanes.log(lanes.greater(share, 1e-300))
                saved += lanes.total(share * (lanes.load(scratch, fits + kind) - spread))
            for report in range(start, stop):
                lanes.store(
                    seen, node[report] * width + kind, lanes.load(seen, node[report] * width + kind) + share
                )
        for report in range(start, stop):
            totals[node[report]] += 1 - moving
    return saved
