"""The first run after an installation: each command on a small input, with an empty cache of kernels."""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks import logs
from benchmarks.commands import AS_LOG, write
from benchmarks.processes import once, usual
from netcover import Simulator


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1, help="of each command, for a median (default: 1)")
    parser.add_argument("--only", default="", metavar="TEXT", help="the commands with this text in them")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        simulated = Simulator(nodes=40, loss=0.1, seed=1).reports(400)
        reports = write(Path(scratch, "reports.csv"), ("marker", "node", "time"), simulated)
        log = write(Path(scratch, "log.csv"), ("device", "alarm", "time"), logs.SITES["small"].log(1).events)
        commands = {
            "demo": [],
            "infer --model mdl": [reports],
            "stream": [reports],
            "infer --model timed": [reports],
            "infer --model events": [log, *AS_LOG],
        }
        print("| command | first run, s | its processor time, s | second run, s |\n|---|--:|--:|--:|")
        for name in (name for name in commands if arguments.only in name):
            firsts, seconds = [], []
            for _ in range(max(arguments.runs, 1)):
                environment = os.environ | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=scratch)}
                for costs in (firsts, seconds):
                    costs.append(once(*name.split(), *commands[name], environment=environment))
            first, second = usual(firsts), usual(seconds)
            figures = f"{first.seconds:.1f} | {first.processor_seconds:.1f} | {second.seconds:.2f}"
            print(f"| `{name}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
