"""The first choices in finished data with long traces, on bitsets. Other data never compiles them."""

import numpy as np
from numpy.typing import NDArray

from ..._kernels import Arena, arena_at, kernel
from ..._traces import Traces
from ..._traces._names import Names
from ._bitsets import FEWEST_CANDIDATES, Bitsets, Prefixes, choose_by_bitsets, extend_prefixes, width_for
from ._greedy import Greedy, add_item, clear
from ._journal import Journal, note

Ints = NDArray[np.int32]


class BitsetSolver(Arena):
    names: Names
    greedy: Greedy
    bitsets: Bitsets
    journal: Journal


class LongTraces:
    """The reports of a node are `reports[starts[node]:starts[node + 1]]`. Threads may share one of these."""

    def __init__(self, traces: Traces, names: Names, starts: Ints, reports: Ints) -> None:
        self._names, self._prefixes = names, Prefixes()
        marker = traces.batch().marker
        self._columns = starts, reports, traces.first, traces.last, traces.node, marker, traces.starts
        _complete_prefixes(self._prefixes.address, names.address, traces.starts, traces.node)

    def begin_covers(self, journal: Journal, low: int, high: int) -> None:
        """Journal the first choices of these nodes, and put -1 in place of the reports that they explain."""
        bitsets = Bitsets(prefixes=self._prefixes, fewest_candidates=FEWEST_CANDIDATES)
        solver = BitsetSolver(names=self._names, bitsets=bitsets, journal=journal)
        _begin_covers(solver.address, low, high, *self._columns)


@kernel
def _complete_prefixes(address: int, names_address: int, trace_starts: Ints, node: Ints) -> None:
    prefixes, width = arena_at(Prefixes, address), width_for(arena_at(Names, names_address))
    for marker in range(len(trace_starts) - 1):
        start, end = trace_starts[marker], trace_starts[marker + 1]
        extend_prefixes(prefixes, node, marker, start, end - (end - start) % width, width)


@kernel
def _begin_covers(
    address: int,
    low: int,
    high: int,
    starts: Ints,
    reports: Ints,
    first: Ints,
    last: Ints,
    node: Ints,
    marker: Ints,
    trace_starts: Ints,
) -> None:
    solver = arena_at(BitsetSolver, address)
    greedy = solver.greedy
    for target in range(low, high):
        clear(greedy)
        for at in range(starts[target], starts[target + 1]):
            report = int(reports[at])
            add_item(greedy, at, first[report], last[report])
            item = greedy.items[greedy.item_count - 1]
            item.marker, item.start = marker[report], trace_starts[int(marker[report])]
        choose_by_bitsets(solver.bitsets, greedy, node, solver.names)
        for at in range(greedy.choice_count):
            note(solver.journal, greedy.choices[at].source, target, greedy.choices[at].gain)
        for at in range(greedy.item_count):
            if greedy.items[at].choice >= 0:
                reports[greedy.items[at].report] = -1
