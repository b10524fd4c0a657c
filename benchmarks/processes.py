"""The time and the peak memory of a command, as a whole process."""

import statistics
import subprocess
import sys
from collections.abc import Iterable, Mapping
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process stands between.
_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_maxrss, used.ru_utime + used.ru_stime)
"""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float
    processor_seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.mebibytes:,.0f} MiB"


def once(*arguments: object, environment: Mapping[str, str] | None = None) -> Cost:
    command = [sys.executable, "-c", _WATCH, sys.executable, "-m", "netcover", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds, peak, processor = map(float, done.stdout.split())
    return Cost(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), processor)


def usual(costs: Iterable[Cost]) -> Cost:
    seconds, peaks, processor = zip(*costs, strict=True)
    return Cost(statistics.median(seconds), max(peaks), statistics.median(processor))


def cost(*arguments: object, runs: int = 5) -> Cost:
    """After one run that is not counted."""
    return usual([once(*arguments) for _ in range(runs + 1)][1:])
