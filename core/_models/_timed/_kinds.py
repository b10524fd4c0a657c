"""Shared interest or cause: markers are of several kinds, and each kind has its own appeal to each node.

Nodes that like the same kind then report the same markers, and no edge is needed to explain that. Kinds are
split in two for as long as that shortens the code which names each marker's kind, and then its nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel
from ._counted import follow
from ._fit import Fit, Sweep, paying
from ._index import trace_starts, with_kinds
from ._layout import NEARLY_ALWAYS, Bytes, Floats, Ints

_MOST_KINDS = 64
# Kinds only sharpen the background. With fewer reports a marker than this, it has too little to save.
_LEAST_BACKGROUND = 0.1
_TRIAL_SWEEPS = 2  # The first sweep knows no echoes, and so says little.
_POWERS, _PASSES = 12, 6  # Few markers change sides in later rounds.


class MarkerKinds(NamedTuple):
    """Each marker's `kind`, the `appeal` by node and kind, and the nats `saved` on naming the nodes."""

    kind: Bytes
    appeal: Floats
    saved: float


def with_background(plain: Fit, sweep: Sweep) -> Fit:
    """The settled fit with kinds of markers if that is shorter, their cost included, or else the `plain` one.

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
    return plain.converge(sweep)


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
        markers, own = np.flatnonzero(kind == parent), node[(kind == parent).repeat(sizes)]
        own_starts = np.append(0, sizes[markers].cumsum()).astype(np.int32)
        half, _, saved = _sort(own_starts, own, _halves(own_starts, own), (nodes, 2))
        if saved > 0 and 0 < half.sum() < len(half):
            kind[markers[half > 0]] = count
            waiting, count = [*waiting, parent, count], count + 1
    # A split cannot be undone by those below it, so every marker chooses again among all the kinds.
    return _sort(starts, node, kind, (nodes, count))


def _halves(starts: Ints, node: Ints) -> Bytes:
    """The markers on either side of the main axis of a correspondence analysis, found by power iteration."""
    sizes, reports = np.diff(starts), np.bincount(node)
    # Adding the means keeps the axis off a few rare nodes that only report together.
    damped = reports + len(node) / np.count_nonzero(reports)
    side = np.random.default_rng(0).normal(size=len(sizes))
    for _ in range(_POWERS):
        taste = np.bincount(node, side.repeat(sizes)) / damped
        side = np.add.reduceat(taste[node], starts[:-1]) / (sizes + sizes.mean())
        side -= (side * sizes).sum() / len(node)
        side /= np.abs(side).max() or 1.0
    return (side > 0).astype(np.uint8)


def _sort(starts: Ints, node: Ints, kind: Bytes, shape: tuple[int, int]) -> MarkerKinds:
    """From this start, let each marker belong to each kind as far as that suits it."""
    nodes, count = shape
    belongs, sizes = np.eye(count, dtype=np.float32)[kind], np.diff(starts)
    seen, saved = np.zeros((nodes, count + 1)), 0.0
    reports = np.ones(count)
    for moving in (False, *[True] * _PASSES, False):
        markers = (belongs.sum(axis=0, dtype=float) + 0.5) / (len(kind) + count / 2)
        reports = (np.einsum("m,mk->k", sizes, belongs) + 0.5) / (len(node) + count / 2)
        seen *= moving
        saved = _visit(starts, node, belongs, markers, 1 / reports, seen, np.empty(count), moving)
    appeal = (seen[:, :count] / reports + 1) / (seen[:, count:] + 1)
    return MarkerKinds(
        belongs.argmax(axis=1).astype(np.uint8), appeal, saved - (count - 1) * math.log(len(kind))
    )


@kernel
def _visit(
    starts: Ints,
    node: Ints,
    belongs: NDArray[np.float32],
    prior: Floats,
    weight: Floats,
    seen: Floats,
    fit: Floats,
    moving: bool,
) -> float:
    """Code each marker by those in `seen`, and count it in. One that is `moving` is first taken out.

    A node's row of `seen` is its reports of each kind, and then their sum. It is an urn, which starts with
    one report that is spread as all reports are. So a node's first report neither saves nor costs anything.
    """
    saved, count = 0.0, len(fit)
    for marker in range(len(belongs)):
        start, stop, best, total = starts[marker], starts[marker + 1], -math.inf, 0.0
        for kind in range(count):
            product, fit[kind], own = prior[kind], 0.0, moving * belongs[marker, kind]
            for report in range(start, stop):
                seen[node[report], kind] -= own
                product *= (seen[node[report], kind] * weight[kind] + 1) / (
                    seen[node[report], count] + 1 - moving
                )
                if not 1e-200 < product < 1e200:
                    product, fit[kind] = 1.0, fit[kind] + math.log(product)
            fit[kind] += math.log(product)
            best = max(best, fit[kind])
        for kind in range(count):
            total += math.exp(fit[kind] - best)
        for kind in range(count):
            if moving:
                belongs[marker, kind] = math.exp(fit[kind] - best) / total
            share = np.float64(belongs[marker, kind])
            if share > 0:
                saved += share * (fit[kind] - math.log(share))
                for report in range(start, stop):
                    seen[node[report], kind] += share
        for report in range(start, stop):
            seen[node[report], count] += 1 - moving
    return saved
