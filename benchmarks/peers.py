"""Run the programs that netcover is compared with: NetInf and DANI, each given by path.

Neither can choose a network's size, so both are told how many edges to return.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

Report = tuple[str, str, float]
_DANI = "-i:cascades.txt", "-Y:ranking.txt"


class Result(NamedTuple):
    """`seconds` is the program's own wall-clock time, without the conversion of its input."""

    edges: set[tuple[str, str]]
    seconds: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--netinf", type=_program, metavar="PATH", help="examples/netinf of snap-stanford/snap"
    )
    parser.add_argument("--dani", type=_program, metavar="PATH", help="`main` of AryanAhadinia/DANI")


def _program(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"no such program: {text}")
    return Path(text).resolve()


def netinf(program: Path, reports: Iterable[Report], edges: int, alpha: float = 1.0) -> Result:
    """NetInf with exponential delays of rate `alpha`."""
    with _cascades(reports, ",") as (folder, nodes):
        flags = "-i:cascades.txt", "-o:network", f"-e:{edges}", "-m:0", f"-a:{alpha:.12f}", "-s:1"
        seconds = _run(folder, program, *flags)
        lines = (folder / "network.txt").read_text().partition("\n\n")[2].split()
        return Result(_named((line.split(",") for line in lines), nodes), seconds)


def dani(program: Path, reports: Iterable[Report], edges: int) -> Result:
    """The top of DANI's ranking."""
    with _cascades(reports, ";") as (folder, nodes):
        seconds = _run(folder, program, *_DANI)
        with (folder / "ranking.txt").open() as lines:
            return Result(_named((line.split() for line in islice(lines, edges)), nodes), seconds)


@contextmanager
def dani_timer(program: Path, reports: Iterable[Report]) -> Iterator[Callable[[], float]]:
    """Runs DANI as often as it is called, on input that is converted once."""
    with _cascades(reports, ";") as (folder, _):
        yield partial(_run, folder, program, *_DANI)


@contextmanager
def _cascades(reports: Iterable[Report], between: str) -> Iterator[tuple[Path, list[str]]]:
    """A folder with the reports as a SNAP cascade file, and the names of its numbered nodes."""
    numbers: dict[str, int] = {}
    traces: dict[str, dict[int, float]] = {}
    for marker, node, moment in sorted(reports, key=lambda report: report[2]):
        traces.setdefault(marker, {}).setdefault(numbers.setdefault(node, len(numbers)), moment)
    lines = [f"{number},{number}" for number in numbers.values()] + [""]
    lines += [between.join(f"{node},{at:.6f}" for node, at in trace.items()) for trace in traces.values()]
    with tempfile.TemporaryDirectory() as name:
        Path(name, "cascades.txt").write_text("\n".join(lines) + "\n")
        yield Path(name), list(numbers)


def _run(folder: Path, program: Path, *flags: str) -> float:
    start = time.perf_counter()
    subprocess.run([program, *flags], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def _named(rows: Iterable[list[str]], nodes: list[str]) -> set[tuple[str, str]]:
    return {(nodes[int(row[0])], nodes[int(row[1])]) for row in rows}
