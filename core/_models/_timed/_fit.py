"""Sweeps: each refits every target against the network of the one before, and then the shared parameters."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from queue import SimpleQueue

import numpy as np
from numpy.typing import NDArray

from ..._kernels import cores
from ._index import Indexed, weigh_ages
from ._layout import (
    LINK,
    Graph,
    Parameters,
    Records,
    Sample,
    Tally,
    add_tallies,
    join_links,
    new_graph,
    new_tally,
)
from ._learn import Learned
from ._target import fit_targets
from ._workspace import Workspace, new_workspace

# Fits every target, and sets its `nats`. It returns the tally, and the links in order of target.
Sweep = Callable[[Sample, Graph, Parameters], tuple[Tally, Records]]

# The parameters settle on a sample of each target's reports; only the last sweeps read them all.
_FIRST_ROWS = 256
_FEWEST_SWEEPS, _MOST_SWEEPS = 7, 16
# A draft need only find the plain edges, so it ends here, and never reads all of a busy target's reports.
_DRAFT_SWEEPS = 4
_REOPENED_SWEEPS = 3  # A new edge gets its rate, then its echoes, and then its rivals have given way.
# Among many doubtful edges some always come and go. That is idle once a sweep moves the code length by less
# than this for each edge, unless it is one of the first, in which the length may only be turning.
_IDLE_BITS, _FIRST_IDLE_SWEEP = 0.1, 10
# A sweep is restless if it moves this share of the edges, and this many. Where that is still so after the
# first sweeps, though no further reports were read, the edges are too doubtful ever to hold still.
_RESTLESS, _FEWEST_RESTLESS = 0.15, 100
# Edges that explain each other away can come and go together. It shows as a restless sweep with a longer
# code. Such a fit is damped from then on, and after so many sweeps it ends on the shorter of its two codes.
_DAMPED_SWEEPS = 3
# Threads take parts of a sweep in turn. A part has at least this many pairs.
_PARTS_A_THREAD, _SMALLEST_PART = 16, 25_000
_PAIRS_A_TARGET = 100  # What a target costs beside its pairs.
_MOST_THREADS = 8


class Fit:
    """The model between two sweeps: the links, by target, and the parameters."""

    def __init__(self, data: Indexed, draft: bool = False) -> None:
        self.data, self.draft = data, draft
        self.links: Records = np.zeros(0, LINK)
        self.learned = Learned()
        self.kind_nats = 0.0
        self.lengths: list[float] = []  # In bits, after each sweep.
        self.ripe = self.settled = False  # Whether the last sweep could end the fit, and whether it does.
        self._edges, self._swung, self._soonest, self._whole = np.zeros(0, np.int64), math.inf, 0, False

    def advance(self, sweep: Sweep) -> None:
        """Make one more sweep. The fit has settled when the edges or the bits hold still."""
        turn, calmed = len(self.lengths) + 1, self._swung + _DAMPED_SWEEPS
        fewest = min(_DRAFT_SWEEPS if self.draft else _FEWEST_SWEEPS, calmed)
        most_rows = _FIRST_ROWS if turn < fewest else 8 * _FIRST_ROWS if turn == fewest else math.inf
        graph, params = self.prepare(most_rows, turn > self._swung)
        self.conclude(params, *sweep(self.data.sample, graph, params))
        before, self._edges = self._edges, pair_keys(paying(self.links))
        edges, moved = len(self._edges), len(np.setxor1d(self._edges, before, assume_unique=True))
        longer = self.lengths[-1] - self.lengths[-2] if turn > 2 else 0.0
        restless = moved > max(_RESTLESS * edges, _FEWEST_RESTLESS)
        if restless and longer > 0 and (self._whole or turn < fewest):
            self._swung = min(self._swung, turn)
        idle = turn >= _FIRST_IDLE_SWEEP and abs(longer) < _IDLE_BITS * edges
        idle |= longer < 0 and (turn >= calmed or (restless and self._whole))
        self._whole = most_rows >= self.data.sample.nodes["reports"].max()
        self.ripe = turn >= fewest and (self._whole or self.draft)
        still = idle or moved <= edges // 400 or self.draft or turn >= _MOST_SWEEPS
        self.settled = self.ripe and still and turn >= self._soonest

    def reopen(self, data: Indexed) -> None:
        """Go on from here with further edges given, which spares a fit from nothing."""
        self.data, self.settled, self._soonest = data, False, len(self.lengths) + _REOPENED_SWEEPS

    def converge(self, sweep: Sweep) -> "Fit":
        while not self.settled:
            self.advance(sweep)
        return self

    def prepare(self, most_rows: float = math.inf, damped: bool = False) -> tuple[Graph, Parameters]:
        """What a sweep reads beside the sample."""
        sample, params = self.data.sample, self.learned.params(self.data)
        weigh_ages(sample, params.usual_spent)
        self.learned.price_nodes(self.links, sample.nodes, params.terms)
        params.terms["most_rows"], params.terms["damped"] = most_rows, damped
        return new_graph(self.links, len(sample.nodes)), params

    def conclude(self, params: Parameters, tally: Tally, links: Records) -> None:
        """Take in a finished sweep."""
        nodes, self.links = self.data.sample.nodes, links
        self.learned.absorb(tally, params, self.data, links)
        self.lengths.append(origin_bits(nodes["origins"]) + float(nodes["nats"].sum()) / math.log(2))


def paying(links: Records) -> Records:
    """The links that explain a report and save more than they cost, in order of target and source."""
    chosen = np.flatnonzero((links["odds"] > 0) & (links["gain"] > 0.5))
    return links.take(chosen[np.argsort(pair_keys(links)[chosen])])


def origin_bits(origins: np.ndarray) -> float:
    """The bits that name the origins, given how many each node has."""
    counts = origins[origins > 0]
    return float(counts @ np.log2(counts.sum() / counts))


def pair_keys(links: Records) -> NDArray[np.int64]:
    return links["target"].astype(np.int64) << 32 | links["source"]


def is_known(sample: Sample, pairs: Records, given: bool) -> NDArray[np.bool_]:
    """Which of these the user has `given`, or else ruled out."""
    return np.isin(pair_keys(pairs), pair_keys(sample.known[sample.known["given"] == given]))


def split_targets(nodes: Records, params: Parameters, most: int) -> list[tuple[int, int]]:
    """At most so many ranges of targets, which are about as much work each."""
    read = np.minimum(params.terms["most_rows"] / nodes["reports"], 1)
    work = np.cumsum(nodes["pairs"] * read + _PAIRS_A_TARGET)
    count = min(most, int(work[-1] / _SMALLEST_PART) + 1)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, count) / count).tolist()
    return list(pairwise(sorted({0, *cuts, len(nodes)})))


def fit_range(
    sample: Sample, graph: Graph, params: Parameters, work: Workspace, tally: Tally, start: int, stop: int
) -> Records:
    """Fit these targets, and return their links."""
    links, parts = np.empty(len(sample.nodes) + 8192, LINK), []
    while start < stop:
        start, count = fit_targets(sample, graph, params, work.address, tally, start, stop, links)
        parts.append(join_links([links[:count]]))
    return join_links(parts)


@contextmanager
def on_threads() -> Iterator[Sweep]:
    """Sweeps in this process, for samples with the same nodes."""
    with ThreadPoolExecutor(_MOST_THREADS) as pool:
        yield _Threads(pool).sweep


class _Threads:
    """Sweeps on every core. Each thread keeps its workspace from sweep to sweep."""

    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool, self._count = pool, min(cores(), _MOST_THREADS)
        self._workspaces: list[Workspace] = []

    def sweep(self, sample: Sample, graph: Graph, params: Parameters) -> tuple[Tally, Records]:
        spans = split_targets(sample.nodes, params, _PARTS_A_THREAD * self._count)
        while len(self._workspaces) < min(len(spans), self._count):
            self._workspaces.append(new_workspace(len(sample.nodes)))
        waiting, found = SimpleQueue[tuple[int, int] | None](), dict[tuple[int, int], Records]()
        for span in (*spans, *(None for _ in self._workspaces)):
            waiting.put(span)

        def fit_parts(workspace: Workspace) -> Tally:
            tally = new_tally()
            while span := waiting.get():
                found[span] = fit_range(sample, graph, params, workspace, tally, *span)
            return tally

        each = self._pool.map if len(self._workspaces) > 1 else map
        return add_tallies(each(fit_parts, self._workspaces)), join_links(found[span] for span in spans)
