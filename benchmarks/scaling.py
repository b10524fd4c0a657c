"""How each model's time and memory grow at ten times the reports: more markers, nodes, or longer traces.

Each figure comes from a fresh process that holds the reports as columns and has its kernels loaded, so
neither starting nor reading flatters a ratio. Nor does the verdict, which reads a sample and is left out.
The memory is what the fit adds to that process, at its peak.
"""

import argparse
import math
import random
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from heapq import heappop, heappush
from multiprocessing import get_context
from typing import NamedTuple

import psutil

from netcover.core._finished import infer
from netcover.core._intake import as_batch
from netcover.core._models import MODELS
from netcover.core._reports import Batch
from netcover.core._settings import Settings


class Shape(NamedTuple):
    nodes: int
    markers: int
    length: int  # of each trace


SMALL = Shape(1000, 2000, 20)
# More nodes need more markers, or the reports would not grow.
TENFOLD = {
    "markers": SMALL._replace(markers=10 * SMALL.markers),
    "nodes": SMALL._replace(nodes=10 * SMALL.nodes, markers=10 * SMALL.markers),
    "lengths": SMALL._replace(length=10 * SMALL.length),
}


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def epidemics(shape: Shape) -> Batch:
    """Markers spread over a random graph until their traces are full. A tenth of the reports are lost."""
    rng, reports = random.Random(1), []
    children = [rng.sample(range(shape.nodes), 4) for _ in range(shape.nodes)]
    for marker in range(shape.markers):
        reached, coming, end = set(), [], len(reports) + shape.length
        while len(reports) < end:
            now = reports[-1][2] if reached and reports else 0.0
            now, node = heappop(coming) if coming else (max(now, marker), rng.randrange(shape.nodes))
            if node not in reached:
                reached.add(node)
                if rng.random() < 0.9:
                    reports.append((f"m{marker}", f"n{node}", float(now)))
                for child in children[node]:
                    if rng.random() < 0.4:
                        heappush(coming, (now + rng.expovariate(1), child))
    return as_batch(sorted(reports, key=lambda report: report[2]))


def measure(model: str, batch: Batch, cpu: bool) -> Cost:
    """The peak of a first fit, and the quickest of as many as take about two seconds."""
    infer(epidemics(Shape(50, 100, 5)), Settings(model))
    process, clock = psutil.Process(), time.process_time if cpu else time.perf_counter

    def fit() -> float:
        started = clock()
        infer(batch, Settings(model))
        return clock() - started

    before = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(fit)
        while wait([first], 0.002).not_done:
            peak = max(peak, process.memory_info().rss)
        peak = max(peak, process.memory_info().rss)
    times = [first.result(), *(fit() for _ in range(min(int(2 / first.result()), 10)))]
    return Cost(min(times), (peak - before) / 2**20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--model", action="append", choices=MODELS, help="default: mdl, cover, timed and events"
    )
    parser.add_argument("--grow", action="append", choices=TENFOLD, help="default: all three")
    parser.add_argument("--cpu", action="store_true", help="count processor time, for a machine that is busy")
    args = parser.parse_args()
    shapes = {"small": SMALL} | {name: TENFOLD[name] for name in args.grow or TENFOLD}
    batches = [epidemics(shape) for shape in shapes.values()]
    # Long traces have kernels of their own, whose compiling must not count.
    infer(batches[-1], Settings("mdl"))
    print(f"Small is {SMALL.markers:,} traces of {SMALL.length} reports, among {SMALL.nodes:,} nodes.\n")
    print(f"| model | {' | '.join(shapes)} |\n|{'---|' * (len(shapes) + 1)}")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for model in args.model or ("mdl", "cover", "timed", "events"):
            small, *larger = (pool.submit(measure, model, batch, args.cpu).result() for batch in batches)
            cells = [f"{small.seconds:.3f} s, {small.mebibytes:.0f} MiB"]
            for cost in larger:
                slower, bigger = (
                    more / less if less else math.nan for more, less in zip(cost, small, strict=True)
                )
                cells.append(
                    f"{cost.seconds:.2f} s ({slower:.1f}x), {cost.mebibytes:.0f} MiB ({bigger:.1f}x)"
                )
            print(f"| `{model}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
