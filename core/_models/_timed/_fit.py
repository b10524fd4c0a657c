"""Sweeps: each refits every target against the network of the one before, and then the shared parameters."""

import math
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from queue import SimpleQueue
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._kernels import cores
from ..._network import Edge
from ..._settings import Settings
from ..._traces import Traces
from ..._traces._live import reach
from ._bins import delay_at
from ._index import Indexed, Page, index, weigh_ages
from ._layout import LINK, Graph, Parameters, Records, Tally, add_tallies, join_links, new_graph, new_tally
from ._learn import Learned
from ._review import along_chains, among_calls
from ._screen import prepare_screen
from ._target import fit_targets
from ._workspace import Workspace, new_workspace

T = TypeVar("T")
# Fits every target. It returns the tally, and the links in order of target.
Sweep = Callable[[Indexed, Graph, Parameters], tuple[Tally, list[Records]]]

# The parameters settle on a sample of each target's reports; only the last sweeps read them all.
_FIRST_ROWS = 256
_FEWEST_SWEEPS, _MOST_SWEEPS = 7, 16
# Among many doubtful edges some always come and go. That is idle once a sweep moves the code length by less
# than this for each edge, unless it is one of the first, in which the length may only be turning.
_IDLE_BITS, _FIRST_IDLE_SWEEP = 0.1, 10
# Doubtful edges that explain each other away can come and go together, sweep after sweep. It shows as a
# sweep that moves this share of the edges, and this many, for a longer code. Such a fit is damped from then
# on, and counts as idle.
_SWING, _FEWEST_SWINGING = 0.3, 100
# Threads take parts of a sweep in turn. A part has at least this many pairs.
_PARTS_A_THREAD, _SMALLEST_PART = 8, 25_000
_MOST_THREADS = 8


class Fit:
    """The model between two sweeps: the links, by target, and the parameters."""

    def __init__(self, unit: float) -> None:
        self.unit = unit
        self.links: Records = np.zeros(0, LINK)
        self.learned = Learned()
        self.bits = 0.0
        self.calls: Records | None = None  # The edges, while nodes are found to call their children in turn.

    def prepare(self, data: Indexed, most_rows: float, most_pairs: float) -> tuple[Graph, Parameters]:
        """What a sweep reads beside the sample."""
        nodes, links = data.sample.nodes, self.links
        present = np.append(nodes["reports"] > 0, False)
        kept = present.take(links["source"], mode="clip") & present.take(links["target"], mode="clip")
        if not kept.all():
            self.links = links = links[kept]
        params = self.learned.params(data)
        weigh_ages(data.sample, params.usual_spent)
        self.learned.price_nodes(links, nodes, params.terms)
        params.terms["most_rows"], params.terms["most_pairs"] = most_rows, most_pairs
        return new_graph(links, len(nodes)), params

    def conclude(self, data: Indexed, params: Parameters, tally: Tally, parts: list[Records]) -> None:
        """Take in a finished sweep, whose links are in `parts`."""
        nodes = data.sample.nodes
        self.links = join_links(parts)
        self.learned.absorb(tally, params, data, self.links)
        self.bits = origin_bits(nodes["origins"]) + float(nodes["nats"].sum()) / math.log(2)

    def network(self, data: Indexed, names: list[str]) -> Iterator[Edge]:
        """The edges of a fit that has converged on this data."""
        links = paying(self.links)
        self.calls = at_once(among_calls(data, links, self.learned.loss))
        if self.calls is not None:
            return self.edges(self.calls, names)
        return self.edges(at_once(along_chains(data, new_graph(links, len(data.sample.nodes)), links)), names)

    def edges(self, links: Records, names: list[str]) -> Iterator[Edge]:
        probability = np.minimum(links["chance"] / (1 - self.learned.loss), 1.0)
        columns = links["source"], links["target"], links["gain"], probability, links["median"]
        for source, target, gain, chance, median in zip(*(part.tolist() for part in columns), strict=True):
            delay = _three_digits(delay_at(median, self.unit))
            yield Edge(names[source], names[target], max(round(gain), 1), _three_digits(chance), delay)


def paying(links: Records) -> Records:
    """The links that explain a report and save more than they cost."""
    return links.take(np.flatnonzero((links["odds"] > 0) & (links["gain"] > 0.5)))


def _three_digits(number: float) -> float:
    return float(f"{number:.3g}")


def origin_bits(origins: np.ndarray) -> float:
    """The bits that name the origins, given how many each node has."""
    counts = origins[origins > 0]
    return float(counts @ np.log2(counts.sum() / counts))


def fit_range(
    data: Indexed,
    graph: Graph,
    params: Parameters,
    workspace: Workspace,
    tally: Tally,
    start: int,
    stop: int,
    step: float,
) -> Iterator[tuple[int, Records, float]]:
    """Fit these targets in steps of about this much work. Yields the next target, the links and the work."""
    links = np.empty(len(data.sample.nodes) + 8192, LINK)
    prepare_screen(workspace, data.sample.nodes, params.terms)
    while start < stop:
        parts, work = [], 0.0
        while start < stop and work < step:
            start, count, more = fit_targets(
                data.sample, graph, params, workspace.address, tally, start, stop, step - work, links
            )
            parts.append(join_links([links[:count]]))
            work += more
        yield start, parts[0] if len(parts) == 1 else join_links(parts), work


def converge(data: Indexed, elsewhere: Sweep | None = None) -> Fit:
    """Sweep from nothing until the edges or the bits hold still: on threads, or else `elsewhere`."""
    fit, nodes = Fit(data.unit), data.sample.nodes
    most_rows, before, swinging = _FIRST_ROWS, np.zeros(0, np.int64), False
    with ThreadPoolExecutor(_MOST_THREADS) as pool:
        fit_all = elsewhere or _Threads(pool, len(nodes)).sweep
        for sweep in range(1, _MOST_SWEEPS + 1):
            if sweep >= _FEWEST_SWEEPS:
                most_rows = 8 * _FIRST_ROWS if sweep == _FEWEST_SWEEPS else math.inf
            graph, params = fit.prepare(data, most_rows, math.inf)
            params.terms["damped"], bits = swinging, fit.bits
            fit.conclude(data, params, *fit_all(data, graph, params))
            edges = _keys(paying(fit.links))
            moved, before = len(np.setxor1d(edges, before, assume_unique=True)), edges
            swinging |= sweep > 3 and fit.bits > bits and moved > max(_SWING * len(edges), _FEWEST_SWINGING)
            idle = sweep >= _FIRST_IDLE_SWEEP and (swinging or abs(bits - fit.bits) < _IDLE_BITS * len(edges))
            whole = sweep >= _FEWEST_SWEEPS and most_rows >= nodes["reports"].max()
            if whole and (idle or moved <= len(edges) // 400):
                break
    return fit


def _keys(links: Records) -> NDArray[np.int64]:
    return links["target"].astype(np.int64) << 32 | links["source"]


class _Threads:
    """Sweeps on every core. Each thread keeps its workspace from sweep to sweep."""

    def __init__(self, pool: ThreadPoolExecutor, nodes: int) -> None:
        self._pool, self._workspaces = (
            pool,
            [new_workspace(nodes) for _ in range(min(cores(), _MOST_THREADS))],
        )

    def sweep(self, data: Indexed, graph: Graph, params: Parameters) -> tuple[Tally, list[Records]]:
        nodes, most_rows = data.sample.nodes, params.terms["most_rows"]
        work = np.cumsum(nodes["pairs"] * np.minimum(most_rows / np.maximum(nodes["reports"], 1), 1) + 100)
        count = min(_PARTS_A_THREAD * len(self._workspaces), int(work[-1] / _SMALLEST_PART) + 1)
        bounds = [0, *np.searchsorted(work, work[-1] * np.arange(1, count) / count).tolist(), len(nodes)]
        waiting, found = SimpleQueue[tuple[int, int] | None](), dict[int, Records]()
        for span in (*pairwise(bounds), *(None for _ in self._workspaces)):
            waiting.put(span)

        def fit_parts(workspace: Workspace) -> Tally:
            tally = new_tally()
            while span := waiting.get():
                for stop, links, _ in fit_range(data, graph, params, workspace, tally, *span, math.inf):
                    found[stop] = links
            return tally

        tally = add_tallies(self._pool.map(fit_parts, self._workspaces[:count]))
        return tally, [found[stop] for stop in sorted(found)]


def index_traces(traces: Traces, settings: Settings) -> Indexed | None:
    """Index finished data, with its markers in order of name, so that the order of arrival cannot show."""
    order = np.array(sorted(range(len(traces.markers)), key=traces.markers.__getitem__), np.int64)
    starts = traces.starts.astype(np.int64)
    page = Page(starts[order], np.diff(starts)[order], traces.node, traces.time)
    size = len(traces.node)
    steps = index(
        lambda done: None if done >= len(order) else page,
        lambda: len(traces.nodes),
        size,
        reach(settings),
        None,
        size + 1,
    )
    return at_once(steps)


def at_once(steps: Generator[float, None, T]) -> T:
    try:
        while True:
            next(steps)
    except StopIteration as finished:
        return finished.value
