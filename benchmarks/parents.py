"""How often `causes` names a report's true parent, beside the rule "the last report before".

A case needs a `parents.csv` (marker,node,parent). `simulated` and `lossy` are built in.
"""

import argparse
import csv
import heapq
import random
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import cases
from netcover.core import Engine

Report = tuple[str, str, float]


class Score(NamedTuple):
    """Shares of the reports that have a true parent. The last two are of those that are given one."""

    last_before: float
    right: float
    stated: float
    seen: float


def simulated(
    markers: int = 2000, nodes: int = 60, loss: float = 0.0
) -> tuple[list[Report], dict[tuple[str, str], str]]:
    """Independent cascades on a random network, each edge with its own chance and its own mean delay."""
    rng, reports, parents = random.Random(1), [], {}
    edges = [
        [(rng.randrange(nodes), rng.uniform(0.2, 0.6), rng.uniform(0.5, 5)) for _ in range(3)]
        for _ in range(nodes)
    ]
    for marker in map(str, range(markers)):
        arrivals, reached = [(rng.uniform(0, 10 * markers), rng.randrange(nodes), "")], set()
        while arrivals:
            time, node, parent = heapq.heappop(arrivals)
            if node in reached:
                continue
            reached.add(node)
            if rng.random() >= loss:
                reports.append((marker, str(node), time))
                parents[marker, str(node)] = parent
            for target, chance, delay in edges[node]:
                if rng.random() < chance:
                    heapq.heappush(arrivals, (time + rng.expovariate(1 / delay), target, str(node)))
    return reports, parents


def score(reports: Sequence[Report], parents: Mapping[tuple[str, str], str], model: str = "timed") -> Score:
    engine = Engine(model)
    engine.ingest_many(reports)
    engine.settle()
    causes, before, right, named = engine.causes().causes, [], [], []
    for last, one in zip((None, *causes), causes, strict=False):
        truth = parents.get((one.marker, one.node))
        if truth:
            before.append(last is not None and (last.marker, last.node) == (one.marker, truth))
            right.append(one.parent == truth)
        if one.parent is not None:
            named.append((one.probability, one.parent == truth))
    return Score(np.mean(before), np.mean(right), *np.mean(named, 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cases.add_argument(parser)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--model", default="timed")
    args = parser.parse_args()
    print(f"| case | last report before | causes | stated | seen |\n{'|---' * 5}|")
    for name in args.names:
        if name in ("simulated", "lossy"):
            reports, parents = simulated(loss=0.2 * (name == "lossy"))
        else:
            folder = cases.find(name, args.cases)
            with (folder / "parents.csv").open(newline="", encoding="utf-8") as file:
                parents = {(row["marker"], row["node"]): row["parent"] for row in csv.DictReader(file)}
            reports = cases.reports(folder)
        print(f"| {name} | {' | '.join(f'{share:.3f}' for share in score(reports, parents, args.model))} |")


if __name__ == "__main__":
    main()
