"""Whole processes with a warm cache, beside the peers: the median of some runs, and the peak memory."""

import argparse
import csv
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import cases, peers

# A child's peak memory starts at its parent's, so a small process stands between.
_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.mebibytes:,.0f} MiB"


def cost(*arguments: object, runs: int = 5) -> Cost:
    """After one run that is not counted."""
    command = [
        sys.executable,
        "-c",
        _WATCH,
        sys.executable,
        "-m",
        "netcover.connectors",
        *map(str, arguments),
    ]
    found = []
    for _ in range(runs + 1):
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        found.append([float(number) for number in done.stdout.split()])
    seconds, peaks = zip(*found[1:], strict=True)
    return Cost(statistics.median(seconds), max(peaks) / (2**20 if sys.platform == "darwin" else 2**10))


def write_repeated(reports: list[peers.Report], times: int, path: Path) -> None:
    span = reports[-1][2] - reports[0][2]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["marker", "node", "time"])
        for lap in range(times):
            writer.writerows((f"{marker}/{lap}", node, time + lap * span) for marker, node, time in reports)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_argument(parser)
    peers.add_arguments(parser)
    arguments = parser.parse_args()
    folder = cases.find("speed-dense", arguments.cases)
    reports, dense, edges = cases.reports(folder), folder / "events.csv", len(cases.truth(folder))

    others: dict[str, float] = {}
    if arguments.netinf:
        others["NetInf"] = peers.netinf(arguments.netinf, reports, edges).seconds
    if arguments.dani:
        others["DANI"] = statistics.median(
            peers.dani(arguments.dani, reports, edges).seconds for _ in range(5)
        )
    print(
        f"speed-dense, {len(reports):,} reports",
        *(f"{peer} {s:.2f} s" for peer, s in others.items()),
        sep="; ",
    )

    def show(name: str, found: Cost) -> Cost:
        ratios = (
            f"{seconds / found.seconds:.1f} times as fast as {peer}" for peer, seconds in others.items()
        )
        print(
            f"{name}: {found}",
            f"{len(reports) / found.seconds:,.0f} reports/s",
            *ratios,
            sep="; ",
            flush=True,
        )
        return found

    once = show("infer", cost("infer", dense))
    show("infer --model timed", cost("infer", dense, "--model", "timed", runs=3))
    show("stream", cost("stream", dense))
    show("stream --all", cost("stream", dense, "--all", runs=1))
    with tempfile.TemporaryDirectory() as scratch:
        write_repeated(reports, 10, Path(scratch, "events.csv"))
        tenfold = cost("infer", Path(scratch, "events.csv"), runs=3)
    print(f"infer, ten times the markers: {tenfold}; {tenfold.seconds / once.seconds:.1f} times the time")
    for name in ("speed-wide", "speed-viral"):
        found = cost("infer", cases.find(name, arguments.cases) / "events.csv", runs=3)
        print(f"infer, {name}: {found}; {found.seconds / once.seconds:.1f} times the time", flush=True)
    print(f"--help: {cost('--help')}")


if __name__ == "__main__":
    main()
