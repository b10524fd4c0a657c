"""The covers of finished data. Nodes are independent, so threads take them in turns."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernels import Arena, arena_at, cores, kernel
from ..._kernels._logarithms import split_log
from ..._network import Edge, Network
from ..._settings import Settings
from ..._traces import Traces
from ..._traces._arrange import group
from ..._traces._names import Names
from .._interface import Cut
from .._workers import Connect
from ._bitsets import FEWEST_CANDIDATES, Bitsets, Prefixes, choose_by_bitsets, extend_prefixes, width_for
from ._coordinator import Coordinator
from ._greedy import Greedy, add_item, choose, clear
from ._journal import Journal, note, write_at_once
from ._ranking import Ranking

Ints = NDArray[np.int32]

_REPORTS_A_TURN = 20_000
_FEWEST_IN_ALL = 1 << 22  # With fewer candidates than this, bitsets are not worth compiling.


class Solver(Arena):
    names: Names
    greedy: Greedy
    bitsets: Bitsets
    journal: Journal


def solve(traces: Traces, settings: Settings, connect: Connect | None = None) -> Network:
    if connect is not None:
        with closing(Coordinator(settings, connect)) as model:
            model.load(traces.batch())
            return model.network()
    edges = _covers(traces)
    bits, threshold, withheld = _ranking(traces, edges, settings).outcome()
    source, target, gain = _in_order(edges[edges["gain"] >= (threshold or np.inf)])
    name = traces.nodes.__getitem__
    kept = map(Edge, map(name, source.tolist()), map(name, target.tolist()), gain.tolist())
    return Network(tuple(kept), bits, threshold, withheld)


def curve_of(traces: Traces) -> list[Cut]:
    """The description length from the empty network down through the gains."""
    return _ranking(traces, _covers(traces), Settings("mdl")).curve()


def cover_edges(traces: Traces) -> tuple[Ints, Ints, Ints]:
    """The source, target and gain of every cover edge, in the order of `Network.edges`."""
    return _in_order(_covers(traces))


def _in_order(edges: NDArray[Any]) -> tuple[Ints, Ints, Ints]:
    """Two sorts of packed keys are several times as quick as one `lexsort`."""
    by_name = np.argsort(edges["source"].astype(np.int64) << 32 | edges["target"])
    keys = np.sort(-edges["gain"][by_name].astype(np.int64) << 32 | np.arange(len(edges)))
    order = by_name[keys & 0xFFFFFFFF]
    return edges["source"][order], edges["target"][order], edges["gain"][order]


def _ranking(traces: Traces, edges: NDArray[Any], settings: Settings) -> Ranking:
    journal, ranking = Journal(), Ranking(traces.nodes, settings)
    # How many traces have a first, second or later report, and how many reports have so many candidates.
    order = _sum_of_logs(np.bincount(np.diff(traces.starts))[::-1].cumsum()[::-1].copy())
    parents = _sum_of_logs(np.bincount(traces.last - traces.first)) if ranking.ledger.tested else (0, 0)
    write_at_once(journal, edges, len(traces.node), len(traces.nodes), *order, *parents)
    ranking.settle(journal)
    return ranking


def _covers(traces: Traces) -> NDArray[Any]:
    explained = np.flatnonzero(traces.last > traces.first).astype(np.int32)
    starts = np.zeros(len(traces.nodes) + 1, np.int32)
    np.cumsum(np.bincount(traces.node[explained], minlength=len(traces.nodes)), out=starts[1:])
    reports = np.empty_like(explained)
    group(traces.node, explained, starts.copy(), reports)
    names = Names()  # The nodes are numbered in order, so a number is all the prefix that a name needs.
    names.view("prefix", len(traces.nodes))[:] = np.arange(len(traces.nodes))
    bounds = np.searchsorted(starts, np.arange(0, len(reports), _REPORTS_A_TURN)).tolist()
    turns = iter(list(pairwise([*bounds, len(traces.nodes)])))
    marker, prefixes = None, Prefixes()
    candidates = traces.last.sum(dtype=np.int64) - traces.first.sum(dtype=np.int64)
    # At half the mean at which bitsets pay, they pay for some nodes.
    if candidates >= max(_FEWEST_IN_ALL, len(reports) * (len(traces.nodes) // 128 + FEWEST_CANDIDATES) // 2):
        marker = traces.batch().marker
        _complete_prefixes(prefixes.address, names.address, traces.starts, traces.node)
    columns = starts, reports, traces.first, traces.last, traces.node, traces.starts, marker

    def work(_: int) -> NDArray[Any]:
        solver = Solver(names=names, bitsets=Bitsets(prefixes=prefixes, fewest_candidates=FEWEST_CANDIDATES))
        for low, high in turns:
            _cover_nodes(solver.address, low, high, *columns)
        return solver.journal.view("changes")[: solver.journal.change_count].copy()

    threads = min(len(bounds), cores())
    if threads < 2:
        return work(0)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(work, range(threads))))


@kernel
def _complete_prefixes(address: int, names_address: int, trace_starts: Ints, node: Ints) -> None:
    prefixes, width = arena_at(Prefixes, address), width_for(arena_at(Names, names_address))
    for marker in range(len(trace_starts) - 1):
        start, end = trace_starts[marker], trace_starts[marker + 1]
        extend_prefixes(prefixes, node, marker, start, end - (end - start) % width, width)


@kernel
def _cover_nodes(
    address: int,
    low: int,
    high: int,
    starts: Ints,
    reports: Ints,
    first: Ints,
    last: Ints,
    node: Ints,
    trace_starts: Ints,
    marker: Ints | None,
) -> None:
    """Journal the covers of these nodes, whose reports are `reports[starts[node]:starts[node + 1]]`.

    Bitsets need each report's `marker`. For None, numba leaves their branches out, and does not compile them.
    """
    solver = arena_at(Solver, address)
    greedy = solver.greedy
    for target in range(low, high):
        clear(greedy)
        for at in range(starts[target], starts[target + 1]):
            report = int(reports[at])
            add_item(greedy, 0, first[report], last[report])
            if marker is not None:
                item = greedy.items[greedy.item_count - 1]
                item.marker, item.start = marker[report], trace_starts[int(marker[report])]
        if marker is not None:
            choose_by_bitsets(solver.bitsets, greedy, node, solver.names)
        choose(greedy, node, solver.names)
        for at in range(greedy.choice_count):
            note(solver.journal, greedy.choices[at].source, target, greedy.choices[at].gain)


@kernel
def _sum_of_logs(times: NDArray[np.int64]) -> tuple[int, int]:
    """The parts of the sum that has log2(k) `times[k]` times, for each k above 0."""
    high_sum = low_sum = 0
    for number in range(2, len(times)):
        high, low = split_log(number)
        high_sum += high * times[number]
        low_sum += low * times[number]
    return high_sum, low_sum
