"""The paper's model: a random directed graph, and markers that spread over it as an SIR process.

Over a fitted network they spread as an independent cascade instead, by each edge's probability and delay.

Every draw is `Random.random()`, the one sequence that Python promises to keep the same between versions.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from heapq import heappop, heappush
from itertools import count
from numbers import Integral, Real
from operator import itemgetter
from random import Random
from statistics import median
from typing import Any, NamedTuple

from .._network import Network, Pair, as_pairs, column_rows

Report = tuple[str, str, float]

_LARGEST = 10_000_000  # Nodes, or edges: so that a slip of the finger does not take all memory.
_LONGEST = 1e100  # Delay, so that no time overflows.
_PAPER = 0.1  # The paper's chance to infect, and to recover.


class _Law(NamedTuple):
    """A fitted edge passes a marker on with this `probability`, after a delay whose median is `delay`."""

    probability: float
    delay: float
    mechanism: str | None = None


class Simulator:
    """Makes reports from a known network. The same arguments give the same reports.

    The network has `nodes` nodes (100 by default), and each edge with probability `degree / nodes`
    (`degree` is 2 by default); or it is the `network` given. At each step one marker starts at a random
    node. An infected node passes it along each edge with probability `p_infect`, and then recovers for good
    with probability `p_recover`. Each report is lost with probability `loss`, which changes nothing else:
    one seed gives the same network and the same spread at every loss.

    A `network` whose edges have a `probability` and a `delay` spreads markers by those, unless `p_infect` or
    `p_recover` is given. Delays are then exponential with that median, and a step is the typical delay.
    Each edge acts by its `mechanism`, if it has one.

    >>> from netcover.core import Simulator
    >>> simulator = Simulator(network=[("A", "B"), ("B", "C")], p_infect=1, seed=3)
    >>> list(simulator.reports(1))
    [('m0', 'A', 0), ('m0', 'B', 1), ('m0', 'C', 2)]
    >>> simulator.truth
    (('A', 'B'), ('B', 'C'))
    """

    _laws: Mapping[tuple[int, int], _Law] = {}  # By edge; empty for the paper's process.

    def __init__(
        self,
        nodes: int | None = None,
        *,
        degree: float | None = None,
        network: Any = None,
        p_infect: float | None = None,
        p_recover: float | None = None,
        loss: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._infection_wait = _mean_wait(_probability("p_infect", _PAPER if p_infect is None else p_infect))
        self._recovery_wait = _mean_wait(
            _probability("p_recover", _PAPER if p_recover is None else p_recover)
        )
        self._loss = _probability("loss", loss)
        seed = _whole("seed", seed, 0)
        self._wiring, self._spreading, self._losing = (
            Random(f"{purpose} {seed}").random for purpose in ("wiring", "spreading", "losing")
        )
        if network is None:
            size = 100 if nodes is None else _whole("nodes", nodes, 2)
            self._children = _random_graph(size, 2 if degree is None else degree, self._wiring)
            self._nodes = tuple(f"n{node}" for node in range(size))
        elif nodes is None and degree is None:
            network = list(network) if isinstance(network, Iterator) else network
            self._nodes, self._children = _given_graph(network)
            if p_infect is None and p_recover is None:
                self._laws = _fitted_laws(network, self._nodes)
        else:
            raise ValueError("a given network has its own nodes and degree: leave those two out")
        self._unit = _typical([law.delay for law in self._laws.values()])
        self._needs = _prerequisites(self._laws)
        self._markers = 0
        self._step = 0
        self._due: defaultdict[int, list[Report]] = defaultdict(list)
        self._ready: Iterator[Report] = iter(())

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of all nodes, those without an edge too."""
        return self._nodes

    @property
    def truth(self) -> tuple[Pair, ...]:
        """The (source, target) of the network as it is now."""
        names = self._nodes
        return tuple(
            (names[source], names[target])
            for source, targets in enumerate(self._children)
            for target in targets
        )

    def reports(self, markers: int | None = None, *, finish: bool = True) -> Iterator[Report]:
        """The (marker, node, time) of that many further markers, or without end, in order of time.

        Each call goes on where the last one stopped. Without `finish`, markers that are still spreading
        when the last one starts leave the rest of their reports to the next call.
        """
        if markers is not None:
            markers = _whole("markers", markers, 0)
        elif self._loss == 1:
            raise ValueError("with a loss of 1, an endless simulation would never give a report")
        return self._run(markers, finish)

    def rewire(self, share: float = 0.5) -> None:
        """Move that share of the edges to pairs that had none. Markers under way keep the old network."""
        share, size, draw = _probability("the share to rewire", share), len(self._nodes), self._wiring
        old = [(source, target) for source, targets in enumerate(self._children) for target in targets]
        moved = round(share * len(old))
        if moved > size * (size - 1) - len(old):
            raise ValueError(f"the network is too dense to rewire: no room for {moved} new edges")
        shuffled, taken = sorted(old, key=lambda _: draw()), set(old)
        edges = shuffled[moved:]
        while len(edges) < len(old):
            source, target = int(draw() * size), int(draw() * size)
            if source != target and (source, target) not in taken:
                taken.add((source, target))
                edges.append((source, target))
        self._children = _children(size, edges)
        if self._laws:  # An edge that moves takes its law along.
            before = shuffled[moved:] + shuffled[:moved]
            self._laws = {edge: self._laws[was] for edge, was in zip(edges, before, strict=True)}
            self._needs = _prerequisites(self._laws)

    def _run(self, markers: int | None, finish: bool) -> Iterator[Report]:
        # Reports wait in `_ready`, not in this generator, so that a caller who stops early loses none.
        yield from self._ready
        for _ in count() if markers is None else range(markers):
            (self._cascade if self._laws else self._spread)(f"m{self._markers}")
            self._ready = iter(sorted(self._due.pop(self._step, ()), key=itemgetter(2)))
            self._markers += 1
            self._step += 1
            yield from self._ready
        if finish and self._due:
            steps = sorted(self._due)
            left = [report for step in steps for report in self._due.pop(step)]
            self._ready = iter(sorted(left, key=itemgetter(2)))
            self._step = steps[-1] + 1
            yield from self._ready

    def _spread(self, marker: str) -> None:
        """Follow one marker to its end, and file each report under its step.

        The steps are not walked. A node stays infected for a geometric number of steps, and each edge
        first fires after a geometric number. The edge transmits if that is no later, and the earliest
        arrival infects. This is the same process, at a cost that does not depend on the probabilities.
        """
        draw, log, children, due, names = self._spreading, math.log, self._children, self._due, self._nodes
        infection_wait, recovery_wait = self._infection_wait, self._recovery_wait
        loss, lose = self._loss, self._losing
        infected: set[int] = set()
        arrivals = [(self._step, int(draw() * len(names)))]
        while arrivals:
            step, node = heappop(arrivals)
            if node in infected:
                continue
            infected.add(node)
            if not loss or lose() >= loss:
                due[step].append((marker, names[node], step))
            illness = -log(1 - draw()) * recovery_wait
            infectious_steps = illness // 1 + 1 if illness < math.inf else math.inf
            for child in children[node]:
                if child not in infected and (wait := -log(1 - draw()) * infection_wait) < infectious_steps:
                    heappush(arrivals, (step + int(wait) + 1, child))

    def _cascade(self, marker: str) -> None:
        """As `_spread`, where each edge has one try, by its own law. Arrivals are counted in steps."""
        draw, infected, met = self._spreading, set[int](), Counter[int]()
        origin = int(draw() * len(self._nodes))
        arrivals = [(float(self._step), origin)]
        while arrivals:
            steps, node = heappop(arrivals)
            if node in infected:
                continue
            infected.add(node)
            if self._losing() >= self._loss:
                self._due[int(steps)].append((marker, self._nodes[node], steps * self._unit))
            for child in self._children[node]:
                probability, delay, mechanism = self._laws[node, child]
                met[child] += mechanism == "all"
                idle = mechanism == "all" and met[child] < self._needs[child]
                if not (idle or (mechanism == "origin" and node != origin)) and draw() < probability:
                    heappush(arrivals, (steps - math.log2(1 - draw()) * delay / self._unit, child))


def _mean_wait(probability: float) -> float:
    """The mean of the exponential whose whole part counts the failures before a success."""
    if probability in (0, 1):
        return 0.0 if probability else math.inf
    return -1 / math.log1p(-probability)


def _random_graph(size: int, degree: Any, draw: Callable[[], float]) -> list[list[int]]:
    """Each node's children. It jumps from edge to edge, so that the cost is not that of all pairs."""
    if isinstance(degree, bool) or not isinstance(degree, Real) or not 0 <= float(degree) <= size:
        raise ValueError(f"degree must be between 0 and the number of nodes ({size}), not {degree!r}")
    if size * max(float(degree), 1) > _LARGEST:
        raise ValueError(
            f"nodes must give at most {_LARGEST:,} nodes and edges, not {size:,} of degree {degree:g}"
        )
    wait, pairs, place = _mean_wait(float(degree) / size), size * (size - 1), 0
    children: list[list[int]] = [[] for _ in range(size)]
    while (gap := -math.log(1 - draw()) * wait) < pairs - place:
        place += int(gap) + 1
        source, other = divmod(place - 1, size - 1)
        children[source].append(other + (other >= source))
    return children


def _given_graph(network: Any) -> tuple[tuple[str, ...], list[list[int]]]:
    pairs, nodes = as_pairs(network)
    if not nodes:
        raise ValueError("the network is empty, so a marker has nowhere to start")
    codes = {name: code for code, name in enumerate(sorted(nodes))}
    return tuple(codes), _children(len(codes), [(codes[source], codes[target]) for source, target in pairs])


def _fitted_laws(network: Any, nodes: tuple[str, ...]) -> dict[tuple[int, int], _Law]:
    """The law of each edge, or of none if the network was not fitted. A missing delay is the typical one."""
    fields = ("source", "target", *_Law._fields)
    if hasattr(network, "to_directed"):
        network = ({**data, "source": u, "target": v} for u, v, data in network.to_directed().edges.data())
    elif hasattr(network, "columns"):
        used = [name for name in fields if name in getattr(network, "column_names", network.columns)]
        network = (dict(zip(used, row, strict=True)) for row in column_rows(network, used))
    given = {}
    for edge in network.edges if isinstance(network, Network) else network:
        law = [
            edge.get(name) if isinstance(edge, Mapping) else getattr(edge, name, None)
            for name in _Law._fields
        ]
        for pair in as_pairs([edge])[0]:
            given[pair] = [None if number != number else number for number in law]  # A table's gap is NaN.
    if all(law[:2] == [None, None] for law in given.values()):
        return {}
    for (source, target), (probability, delay, _) in given.items():
        edge = f"the edge {source!r} -> {target!r}"
        _probability(f"the probability of {edge}", probability)
        if delay is not None and not (isinstance(delay, Real) and 0 <= float(delay) <= _LONGEST):
            raise ValueError(f"the delay of {edge} must be between 0 and {_LONGEST}, not {delay!r}")
    codes = {name: code for code, name in enumerate(nodes)}
    typical = _typical([delay for _, delay, _ in given.values() if delay is not None])
    return {
        (codes[source], codes[target]): _Law(
            float(probability), float(typical if delay is None else delay), how
        )
        for (source, target), (probability, delay, how) in given.items()
    }


def _prerequisites(laws: Mapping[tuple[int, int], _Law]) -> Counter[int]:
    """How many sources each node waits for."""
    return Counter(target for (_, target), law in laws.items() if law.mechanism == "all")


def _typical(delays: list[float]) -> float:
    return median([delay for delay in delays if delay > 1 / _LONGEST] or [1.0])


def _children(size: int, edges: list[tuple[int, int]]) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in range(size)]
    for source, target in sorted(edges):
        children[source].append(target)
    return children


def _probability(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value!r}")
    return float(value)


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)
