"""All measures of speed and memory, each in a process of its own.

python -m benchmarks [PART…] [--cases DIR] [--netinf PATH] [--dani PATH]
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import cases, peers

PARTS = (
    "commands",
    "first_run",
    "engine",
    "strain",
    "scaling",
    "workers",
    "service",
    "stalls",
    "kafka",
    "page",
)
CASES = ("speed-dense", "speed-dense-10", "speed-wide", "speed-viral")


def run(module: str, *arguments: object) -> None:
    subprocess.run([sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure speed and memory.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    cases.add_argument(parser)
    peers.add_arguments(parser)
    parser.add_argument("--log", type=Path, metavar="DIR", help="a folder with a large log.csv")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
    programs = [f"--{peer}={path}" for peer in ("netinf", "dani") if (path := getattr(arguments, peer))]
    with tempfile.TemporaryDirectory() as generated:
        if absent := [name for name in CASES if name not in cases.available(arguments.cases)]:
            run("worlds", generated, *absent)
        folders = [f"--cases={folder}" for folder in [*arguments.cases, Path(generated)]]
        log = [f"--log={arguments.log}"] if arguments.log else []
        flags = {
            "commands": folders + programs + log,
            "stalls": folders + log,
            "first_run": [],
            "strain": [],
            "scaling": [],
            "page": [],
        }
        for part in arguments.parts or PARTS:
            print(f"\n== {part}", flush=True)
            run(part, *flags.get(part, folders))


if __name__ == "__main__":
    main()
