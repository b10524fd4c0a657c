"""The live engine in Python: single reports, batches, and a long windowed stream with ever new names."""

import argparse
import gc
import time
from itertools import pairwise

import numpy as np
import psutil

from benchmarks import cases
from benchmarks.peers import Report
from netcover.core import Engine, reconstruct
from netcover.core._finished import infer
from netcover.core._settings import Settings


def mebibytes() -> float:
    return psutil.Process().memory_info().rss / 2**20


def one_by_one(name: str, reports: list[Report], model: str = "mdl") -> None:
    before, engine, clock = mebibytes(), Engine(model), time.perf_counter
    moments = np.full(len(reports) + 1, clock())
    for at, report in enumerate(reports, 1):
        engine.ingest(*report)
        moments[at] = clock()
    delays = np.diff(moments)
    median, most, worst = np.percentile(delays, [50, 99, 100]) * 1e6
    first, *_, last = (1 / part.mean() for part in np.array_split(delays, 4))
    print(
        f"ingest, {name}, {model}: {1 / delays.mean():,.0f} reports/s, in the last quarter "
        f"{last / first:.2f} of the first; median {median:.1f} µs, 99% {most:.1f} µs, "
        f"worst {worst / 1e3:.1f} ms; {mebibytes() - before:,.0f} MiB",
        flush=True,
    )
    assert model == "timed" or engine.network() == reconstruct(reports, "mdl")


def in_batches(name: str, reports: list[Report]) -> None:
    engine, started = Engine("mdl"), time.perf_counter()
    for start in range(0, len(reports), 1000):
        engine.ingest_many(reports[start : start + 1000])
    middle = time.perf_counter()
    assert infer(reports, Settings("mdl")).network == engine.network()
    seconds, at_once = middle - started, time.perf_counter() - middle
    rate = len(reports) / seconds
    print(
        f"ingest_many, {name}: {rate:,.0f} reports/s, {seconds / at_once:.1f} times one reconstruct "
        "without its verdict",
        flush=True,
    )


def windowed(reports: list[Report], total: int) -> None:
    """Each lap has its own markers and nodes, and the window holds about a lap."""
    lap_reports = reports[:100_000]
    span = lap_reports[-1][2] - lap_reports[0][2]
    engine, seconds, sizes = Engine("mdl", window=span), [], []
    for lap in range(total // len(lap_reports)):
        renamed = [
            (f"{marker}/{lap:06}", f"{node}/{lap:06}", at + lap * span) for marker, node, at in lap_reports
        ]
        started = time.perf_counter()
        for start, end in pairwise(range(0, len(renamed) + 1, 1000)):
            update = engine.ingest_many(renamed[start:end])
        seconds.append(time.perf_counter() - started)
        sizes.append(mebibytes())
    assert update.bits == reconstruct(engine.reports(), "mdl").bits
    tenths, middle = np.array_split(np.arange(len(seconds)), 10), sizes[len(sizes) // 2]
    early, late = (len(lap_reports) / np.mean(np.array(seconds)[tenths[at]]) for at in (1, -1))
    print(
        f"a window over {engine.seq:,} reports with ever new names: {early:,.0f} reports/s in the "
        f"second tenth and {late:,.0f} in the last; "
        f"the process grows {middle - sizes[tenths[1][0]]:.1f} MiB up to the middle, "
        f"and {sizes[-1] - middle:.1f} after it"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_argument(parser)
    parser.add_argument("--windowed", type=int, default=20_000_000, help="the length of the windowed stream")
    arguments = parser.parse_args()
    for name in ("speed-viral", "speed-dense", "speed-wide"):
        reports = cases.reports(cases.find(name, arguments.cases))
        for model in ("mdl", "timed"):
            Engine(model).ingest_many(reports[:2000])
        reconstruct(reports[:2000], "mdl")
        gc.collect()
        gc.freeze()  # Or the collector's walks over the input would be charged to the engine.
        one_by_one(name, reports)
        in_batches(name, reports)
        if name == "speed-dense":
            one_by_one(name, reports, "timed")
            windowed(reports, arguments.windowed)
    if folder := cases.available(arguments.cases).get("stack-android"):
        reports = sorted(cases.reports(folder), key=lambda report: report[2])
        for model in ("mdl", "timed"):
            one_by_one("stack-android", reports, model)
    else:
        print("stack-android is left out: give --cases DIR, where DIR/stack-android/events.csv exists")


if __name__ == "__main__":
    main()
