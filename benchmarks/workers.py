"""Covers on local Dask workers: their memory, and what a report costs them and the coordinator."""

import argparse
import os
import time

import psutil

from benchmarks import cases
from benchmarks.peers import Report
from netcover.connectors import DaskCluster
from netcover.core import Engine, Network, reconstruct
from netcover.core._engine import model_of
from netcover.core._intake import as_batch

BATCH = 20_000


def processor_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(reports: list[Report], workers: int, expected: Network) -> str:
    batches = [as_batch(reports[start : start + BATCH]) for start in range(0, len(reports), BATCH)]
    with DaskCluster(workers) as cluster:
        cluster.engine().ingest_many(reports[:1000])
        processes = [psutil.Process(pid) for pid in cluster._client.run(os.getpid).values()]
        idle = [process.memory_info().rss for process in processes]
        engine = cluster.engine()
        start, own, theirs = time.perf_counter(), time.process_time(), processor_seconds(processes)
        for batch in batches:
            engine.ingest_many(batch)
        seconds, own = time.perf_counter() - start, time.process_time() - own
        theirs = processor_seconds(processes) - theirs
        grown = max(process.memory_info().rss - rss for process, rss in zip(processes, idle, strict=True))
        assert engine.network() == expected
        model = model_of(engine)
        held = model._router.size_in_bytes() + model._ranking.ledger.size_in_bytes()
        start = time.perf_counter()
        for at in range(100):
            engine.ingest_many([(f"probe {at}", "one", 0), (f"probe {at}", "other", 1)])
        round_trip = (time.perf_counter() - start) * 10
    each = 1e6 / len(reports)
    return (
        f"| {workers} | {grown / 2**20:,.0f} | {held / 2**20:,.0f} | {own * each:.1f} | {theirs * each:.1f} "
        f"| {len(reports) / seconds:,.0f} | {round_trip:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_argument(parser)
    arguments = parser.parse_args()
    for name in ("speed-dense", "speed-wide"):
        reports = cases.reports(cases.find(name, arguments.cases))
        expected, engine = reconstruct(reports), Engine()
        batches = [as_batch(reports[start : start + BATCH]) for start in range(0, len(reports), BATCH)]
        start = time.perf_counter()
        for batch in batches:
            engine.ingest_many(batch)
        print(f"{name}: one process takes {len(reports) / (time.perf_counter() - start):,.0f} reports/s")
        print("| workers | largest worker, MiB over idle | coordinator's tables, MiB ", end="")
        print("| coordinator, µs a report | all workers, µs a report | reports/s | a small call, ms |")
        for workers in (1, 2, 4, 8):
            print(measure(reports, workers, expected), flush=True)


if __name__ == "__main__":
    main()
