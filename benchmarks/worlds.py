"""Generated cases: a true network, and the reports of markers that spread over it.

`python -m benchmarks.worlds DIR [NAME…]` writes them as case folders for the other benchmarks.
"""

import argparse
import csv
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from pathlib import Path

from netcover.core import Simulator

Pair = tuple[int, int]
Draw = Callable[[random.Random], float]


@dataclass(frozen=True)
class Case:
    """Reports in time order, and each true edge with the probability that it passes a marker on."""

    reports: list[tuple[str, str, float]]
    truth: dict[tuple[str, str], float]


@dataclass(frozen=True)
class Paper:
    """The paper's epidemic on a random graph."""

    nodes: int
    markers: int
    loss: float
    degree: float = 2

    def case(self, seed: int) -> Case:
        simulator = Simulator(nodes=self.nodes, degree=self.degree, loss=self.loss, seed=seed)
        reports = [(marker, node, float(time)) for marker, node, time in simulator.reports(self.markers)]
        return Case(reports, dict.fromkeys(simulator.truth, 0.1 / 0.19))


@dataclass(frozen=True)
class Cascade:
    """Each edge has its own `chance` and `scale`, and tries each marker once, after `scale` times a `delay`.

    A report is lost with probability `loss`. Its time is off by a normal error of `jitter`, and is rounded
    down to a multiple of `tick`. One marker starts in each unit of time, at a random node.
    """

    nodes: int
    edges: int
    pair: Callable[[random.Random, int], Pair]
    markers: int
    loss: float = 0.1
    chance: Draw = lambda rng: rng.uniform(0.15, 0.7)
    scale: Draw = lambda rng: 10 ** rng.uniform(-0.5, 0.5)
    delay: Draw = lambda rng: rng.expovariate(1)
    mutual: bool = False
    jitter: float = 0.0
    tick: float = 0.0

    def case(self, seed: int) -> Case:
        rng = random.Random(seed)
        out_of: list[dict[int, tuple[float, float]]] = [{} for _ in range(self.nodes)]
        count = 0
        while count < self.edges:
            ends = self.pair(rng, self.nodes)
            for source, target in (ends, ends[::-1]) if self.mutual else (ends,):
                if source != target and target not in out_of[source]:
                    out_of[source][target] = self.chance(rng), self.scale(rng)
                    count += 1
        reports = [
            (f"m{marker}", f"n{node}", self._stamp(rng, time))
            for marker in range(self.markers)
            for node, time in self._spread(rng, out_of, marker + rng.random()).items()
            if rng.random() >= self.loss
        ]
        truth = {
            (f"n{source}", f"n{target}"): chance
            for source, targets in enumerate(out_of)
            for target, (chance, _) in targets.items()
        }
        return Case(sorted(reports, key=lambda report: report[2]), truth)

    def _spread(
        self, rng: random.Random, out_of: list[dict[int, tuple[float, float]]], start: float
    ) -> dict[int, float]:
        reached, coming = {}, [(start, rng.randrange(self.nodes))]
        while coming:
            time, node = heappop(coming)
            if node not in reached:
                reached[node] = time
                for target, (chance, scale) in out_of[node].items():
                    if rng.random() < chance:
                        heappush(coming, (time + scale * self.delay(rng), target))
        return reached

    def _stamp(self, rng: random.Random, time: float) -> float:
        time += rng.gauss(0, self.jitter)
        return math.floor(time / self.tick) * self.tick if self.tick else round(time, 6)


def anywhere(rng: random.Random, nodes: int) -> Pair:
    return rng.randrange(nodes), rng.randrange(nodes)


def near_hubs(rng: random.Random, nodes: int) -> Pair:
    """Nearly half of the edges touch one of four hubs."""
    source, target = anywhere(rng, nodes)
    kind = rng.random()
    return (source % 4, target) if kind < 0.35 else (source, target % 4) if kind < 0.45 else (source, target)


def in_cliques(rng: random.Random, nodes: int) -> Pair:
    """Nine draws in ten stay in a group of five."""
    source, target = anywhere(rng, nodes)
    return (source, source - source % 5 + target % 5) if rng.random() < 0.9 else (source, target)


def kronecker(*weights: float) -> Callable[[random.Random, int], Pair]:
    """Each bit of the two ends is drawn from one 2 by 2 table of weights."""

    def pair(rng: random.Random, nodes: int) -> Pair:
        cells = rng.choices([(0, 0), (0, 1), (1, 0), (1, 1)], weights, k=nodes.bit_length() - 1)
        source, target = (sum(cell[end] << bit for bit, cell in enumerate(cells)) for end in (0, 1))
        return source, target

    return pair


_PLAIN = Cascade(150, 300, anywhere, 2500)

WORLDS: dict[str, Paper | Cascade] = {
    "paper-few": Paper(100, 200, 0.0),
    "paper-clean": Paper(100, 1000, 0.0),
    "paper-loss10": Paper(100, 1000, 0.1),
    "paper-loss30": Paper(100, 1000, 0.3),
    "paper-long": Paper(100, 10_000, 0.1),
    "paper-wide": Paper(1000, 3000, 0.1),
    "kron-core": Cascade(512, 1024, kronecker(9, 5, 5, 3), 2000),
    "kron-tiers": Cascade(
        512, 1024, kronecker(9, 1, 1, 9), 3000, 0.0, delay=lambda r: r.weibullvariate(1, 2)
    ),
    "kron-flat": Cascade(512, 1024, anywhere, 3000, delay=lambda r: r.paretovariate(1.5) / 3),
    "weak": Cascade(100, 600, anywhere, 8000, chance=lambda r: r.uniform(0.02, 0.08)),
    "hubs": Cascade(300, 560, near_hubs, 3000, 0.15, chance=lambda r: r.uniform(0.1, 0.5)),
    "triangles": Cascade(150, 450, in_cliques, 3000, 0.15, chance=lambda r: r.uniform(0.1, 0.5)),
    "mutual": replace(_PLAIN, edges=400, markers=1500, mutual=True),
    "time-scales": replace(_PLAIN, scale=lambda r: 10 ** r.uniform(-3, 3.5)),
    "jitter": replace(_PLAIN, jitter=0.15),
    "coarse-clock": replace(_PLAIN, tick=1.0),
    "speed-dense": Paper(100, 100_000, 0.1),
    "speed-wide": Paper(20_000, 200_000, 0.1, degree=1.6),
    "speed-viral": Paper(10_000, 2000, 0.1),
}


def write(case: Case, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tables = ("events", ("marker", "node", "time"), case.reports), ("truth", ("source", "target"), case.truth)
    for name, header, rows in tables:
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description="Write generated cases, a folder for each.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(WORLDS)}")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in WORLDS]:
        parser.error(f"no such case: {', '.join(unknown)}")
    for name in args.names or WORLDS:
        write(WORLDS[name].case(args.seed), args.folder / name)


if __name__ == "__main__":
    main()
