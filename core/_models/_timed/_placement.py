"""Which worker fits which target, and which traces it must be sent for that."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel
from ..._kernels._map import scramble
from ._index import Page, parts_of, spans
from ._layout import Floats, Ints, Sample
from ._share import Piece, blank_page

_PAIRS_A_TARGET = 200  # What a target costs beside its pairs.
# A worker is given targets up to the first multiple of its fair load. Targets move only after the second.
_FULL, _OVERFULL = 1.02, 1.3


class Placement:
    """What each of some workers holds. Targets stay where they are for as long as the loads are even."""

    def __init__(self, workers: int) -> None:
        self.owner = np.zeros(0, np.int32)  # By node; negative for one without reports.
        self._holds = np.zeros((workers, 0), np.bool_)  # By worker and trace.
        self._page = blank_page(0, 0)
        self._keys = np.zeros(0, np.int64)

    def follow(self, sample: Sample) -> list[tuple[int, int, Iterator[Piece]]]:
        """Place the targets of new data. Returns each worker's count of traces and of reports, and pieces."""
        size, held = sample.heads[-1], self._holds
        stops = np.append(np.flatnonzero(sample.end[1:size] != sample.end[: size - 1]) + 1, size)
        length = np.diff(stops, prepend=0)
        page = Page(stops - length, length, sample.node, sample.time)
        former = self._recognise(page)
        self._place(sample, page)
        return [
            (int(holds.sum()), int(length[holds].sum()), _pieces(page, former, holds, before))
            for holds, before in zip(self._holds, held, strict=True)
        ]

    def _recognise(self, page: Page) -> NDArray[np.int64]:
        """Each trace's number in the data before, or -1 if it is new or has changed."""
        keys, former = np.empty(len(page.start), np.int64), np.full(len(page.start), -1)
        _hash_traces(page, page.time.view(np.int64), keys)
        if len(self._keys):
            order = np.argsort(self._keys)
            former = order[np.minimum(np.searchsorted(self._keys[order], keys), len(order) - 1)]
            _confirm(page, self._page, former)
        self._page, self._keys = page, keys
        return former

    def _place(self, sample: Sample, page: Page) -> None:
        nodes, workers = sample.nodes, len(self._holds)
        cost = np.where(nodes["reports"] > 0, nodes["pairs"] + _PAIRS_A_TARGET, 0.0)
        owner, known = np.full(len(nodes), -1, np.int32), min(len(self.owner), len(nodes))
        owner[:known] = np.where(cost[:known] > 0, self.owner[:known], -1)
        load = np.bincount(owner + 1, cost, workers + 1)[1:].astype(np.float64)
        if load.max() > _OVERFULL * max(cost.sum() / workers, cost.max()):
            owner[:], load[:] = -1, 0.0
        waiting = np.flatnonzero((owner < 0) & (cost > 0))
        waiting = waiting[np.argsort(-cost[waiting], kind="stable")]
        trace = np.repeat(np.arange(len(page.length), dtype=np.int32), page.length)
        self.owner, self._holds = owner, np.zeros((workers, len(page.length)), np.bool_)
        _place(sample, trace, waiting, cost, float(cost.sum()) / workers, load, owner, self._holds)


def _pieces(
    page: Page, former: NDArray[np.int64], holds: NDArray[np.bool_], held: NDArray[np.bool_]
) -> Iterator[Piece]:
    """The traces that a worker `holds`, for one that `held` these of the data before."""
    traces = np.flatnonzero(holds)
    place = np.append(np.where(held, held.cumsum() - 1, -1), -1)[former[traces]]
    for part in parts_of(page.length[traces]):
        some, places = traces[part], place[part]
        # Unchanged traces whose numbers rise by one make a run, and so do new ones.
        offset = np.where(places < 0, -len(some) - 1, places - np.arange(len(some)))
        runs, new = np.flatnonzero(np.diff(offset, prepend=offset[:1] - 1)), some[places < 0]
        reports, length = spans(page.start[new], page.length[new]), page.length[new].astype(np.int32)
        count = np.diff(runs, append=len(some))
        yield Piece(places[runs], count, length, page.node[reports], page.time[reports])


@kernel
def _hash_traces(page: Page, time_bits: NDArray[np.int64], keys: NDArray[np.int64]) -> None:
    for trace in range(len(keys)):
        key = 0
        for report in range(page.start[trace], page.start[trace] + page.length[trace]):
            key = scramble(key ^ (int(time_bits[report]) & (1 << 62) - 1)) ^ int(page.node[report])
        keys[trace] = key


@kernel
def _confirm(page: Page, before: Page, former: NDArray[np.int64]) -> None:
    """Put -1 for each trace that differs from the former one that it was taken for."""
    for trace in range(len(former)):
        new, old = page.start[trace], before.start[former[trace]]
        same = page.length[trace] == before.length[former[trace]]
        for at in range(page.length[trace] if same else 0):
            same &= page.node[new + at] == before.node[old + at]
            same &= page.time[new + at] == before.time[old + at]
        if not same:
            former[trace] = -1


@kernel
def _place(
    sample: Sample,
    trace: Ints,
    waiting: NDArray[np.int64],
    cost: Floats,
    fair: float,
    load: Floats,
    owner: Ints,
    holds: NDArray[np.bool_],
) -> None:
    """Give each waiting target to a worker that has a light load and many of its traces already.

    So groups of nodes that seldom meet go to different workers, and each holds few traces.
    """
    for report in range(len(trace)):
        if owner[sample.node[report]] >= 0:
            holds[owner[sample.node[report]], trace[report]] = True
    for target in waiting:
        head, stop, best, best_score = sample.heads[target], sample.heads[target + 1], 0, -np.inf
        for worker in range(len(load)):
            shared = 0
            for place in range(head, stop if load[worker] + cost[target] <= _FULL * fair else head):
                shared += int(holds[worker, trace[sample.by_node[place]]])
            score = shared / (stop - head) - load[worker] / fair
            if score > best_score:
                best, best_score = worker, score
        owner[target] = best
        load[best] += cost[target]
        for place in range(head, stop):
            holds[best, trace[sample.by_node[place]]] = True
