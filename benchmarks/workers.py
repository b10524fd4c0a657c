"""Each model on local Dask workers: their memory, the bytes that travel, and what a report costs."""

import argparse
import os
import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import psutil

from benchmarks import cases, logs
from netcover.connectors import DaskCluster
from netcover.core import Engine, Network, reconstruct
from netcover.core._engine import model_of
from netcover.core._intake import as_batch
from netcover.core._models._workers import Link, Wait
from netcover.core._reports import Batch

BATCH = 20_000
WORKERS = (1, 2, 4, 8)
MIB = 2**20


@dataclass
class Cost:
    seconds: float = 0.0
    own: float = 0.0  # The processor seconds of the coordinator, and of all workers.
    theirs: float = 0.0
    grown: int = 0  # The most that any worker had in memory, over what it had before.


@contextmanager
def watched(cluster: DaskCluster) -> Iterator[Cost]:
    workers = [psutil.Process(pid) for pid in cluster._client.run(os.getpid).values()]
    cost, idle, done = Cost(), [worker.memory_info().rss for worker in workers], threading.Event()

    def clocks() -> tuple[float, float, float]:
        return time.perf_counter(), time.process_time(), sum(sum(one.cpu_times()[:2]) for one in workers)

    def watch() -> None:
        while not done.wait(0.02):
            for worker, before in zip(workers, idle, strict=True):
                cost.grown = max(cost.grown, worker.memory_info().rss - before)

    watcher, start = threading.Thread(target=watch), clocks()
    watcher.start()
    try:
        yield cost
    finally:
        cost.seconds, cost.own, cost.theirs = (
            end - begin for end, begin in zip(clocks(), start, strict=True)
        )
        done.set()
        watcher.join()


def covers(name: str, reports: Batch) -> None:
    expected, engine = reconstruct(reports, "mdl"), Engine("mdl")
    rows = list(reports)
    batches = [as_batch(rows[start : start + BATCH]) for start in range(0, len(rows), BATCH)]
    start = time.perf_counter()
    for batch in batches:
        engine.ingest_many(batch)
    print(f"\nmdl, {name}: one process takes {len(rows) / (time.perf_counter() - start):,.0f} reports/s")
    print("| workers | largest worker, MiB over idle | coordinator's tables, MiB ", end="")
    print("| coordinator, µs a report | all workers, µs a report | reports/s | a small call, ms |")
    for workers in WORKERS:
        with DaskCluster(workers) as cluster:
            cluster.engine("mdl").ingest_many(rows[:1000])
            engine = cluster.engine("mdl")
            with watched(cluster) as cost:
                for batch in batches:
                    engine.ingest_many(batch)
            assert engine.network() == expected
            model: Any = model_of(engine)
            held = model._router.size_in_bytes() + model._ranking.ledger.size_in_bytes()
            start = time.perf_counter()
            for at in range(100):
                engine.ingest_many([(f"probe {at}", "one", 0), (f"probe {at}", "other", 1)])
            round_trip = (time.perf_counter() - start) * 10
        each = 1e6 / len(rows)
        print(
            f"| {workers} | {cost.grown / MIB:,.0f} | {held / MIB:,.0f} | {cost.own * each:.1f} "
            f"| {cost.theirs * each:.1f} | {len(rows) / cost.seconds:,.0f} | {round_trip:.1f} |",
            flush=True,
        )


@dataclass
class Traffic:
    """The bytes both ways on one link, and its calls, by method."""

    size: Counter[str] = field(default_factory=Counter)
    calls: Counter[str] = field(default_factory=Counter)

    def counted(self, call: Callable[..., Wait], method: str, *arguments: Any) -> Wait:
        wait = call(method, *arguments)

        def answer() -> Any:
            found = wait()
            self.size[method] += len(pickle.dumps((arguments, found), protocol=5))
            self.calls[method] += 1
            return found

        return answer


def count_traffic(cluster: Any) -> list[Traffic]:
    connect, traffic = cluster._connect, []

    def counting(kind: type) -> Sequence[Link]:
        links = connect(kind)
        for link in links:
            traffic.append(Traffic())
            link.call = partial(traffic[-1].counted, link.call)
        return links

    cluster._connect = counting
    return traffic


def fits(name: str, reports: Batch, model: str, **settings: Any) -> None:
    """A fit of finished data. A sweep is one call of `fit` on each worker."""
    first, each = reports.rows(slice(0, 5000)), 1e6 / len(reports)
    reconstruct(first, model, **settings)
    start = time.process_time()
    expected: Network = reconstruct(reports, model, **settings)
    print(f"\n{model}, {name}, {len(reports):,} reports, {len(expected.edges):,} edges: ", end="")
    print(f"one process takes {(time.process_time() - start) * each:.1f} µs of processor time a report")
    print("| workers | largest worker, MiB over idle | sent to one at the start, MiB | sweeps ", end="")
    print("| to and from one for a sweep, MiB | coordinator, µs a report | all workers, µs a report |")
    for workers in WORKERS:
        with DaskCluster(workers) as cluster:
            cluster.reconstruct(first, model, **settings)
            traffic = count_traffic(cluster)
            with watched(cluster) as cost:
                assert cluster.reconstruct(reports, model, **settings) == expected
        sweeps = max(one.calls["fit"] for one in traffic)
        swept = [one.size["fit"] for one in traffic]
        filled = max(one.size.total() - size for one, size in zip(traffic, swept, strict=True))
        print(
            f"| {workers} | {cost.grown / MIB:,.0f} | {filled / MIB:,.1f} | {sweeps} "
            f"| {max(swept) / sweeps / MIB:,.2f} | {cost.own * each:.1f} | {cost.theirs * each:.1f} |",
            flush=True,
        )


def copies(reports: Batch, count: int) -> Batch:
    return as_batch(
        [(f"{marker}/{copy}", node, time) for copy in range(count) for marker, node, time in reports]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="of mdl, timed and events; by default all")
    cases.add_argument(parser)
    arguments = parser.parse_args()
    models = arguments.models or ["mdl", "timed", "events"]

    def case(name: str) -> Batch:
        return as_batch(cases.reports(cases.find(name, arguments.cases)))

    if "mdl" in models:
        for name in ("speed-dense", "speed-wide"):
            covers(name, case(name))
    if "timed" in models:
        fits("speed-dense, 4 times with new markers", copies(case("speed-dense"), 4), "timed")
        fits("speed-wide", case("speed-wide"), "timed")
    if "events" in models:
        log = logs.LARGE.log(1)
        fits("a large site", as_batch(log.events, is_log=True), "events", topology=log.links)


if __name__ == "__main__":
    main()
