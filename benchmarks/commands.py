"""Whole processes with a warm cache, beside the peers: the median of some runs, and the peak memory.

A unit is DANI's time on speed-dense. The commands take turns, so that a busy spell of the machine slows all.
The case stack-android is measured if a `--cases` folder has it. Without `--log`, a log is generated.
`infer` and `stream` use the model `mdl`, unless their row names another.
"""

import argparse
import csv
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import cases, logs, peers
from benchmarks.processes import Cost, once, usual
from netcover import read_reports
from netcover.stream._incidents import IncidentRule, cut


def write(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
    return path


_REPORT = "marker", "node", "time"
_EVENT = "device", "alarm", "time"
AS_LOG = "--group-by", "device", "--node", "alarm"
_MDL = "--model", "mdl"
_GAP = 60


class Work(NamedTuple):
    """`against` names another row, with which this one is compared."""

    run: Callable[[], Cost]
    runs: int = 5
    against: str | None = None


def command(*arguments: object, runs: int = 5, against: str | None = None) -> Work:
    return Work(partial(once, *arguments), runs, against)


def peer(run: Callable[..., peers.Result], *arguments: Any, runs: int) -> Work:
    return Work(lambda: Cost(run(*arguments).seconds, 0, 0), runs)


def on_simulations(arguments: argparse.Namespace, scratch: Path) -> dict[str, Work]:
    folder = cases.find("speed-dense", arguments.cases)
    reports, dense, edges = cases.reports(folder), folder / "events.csv", len(cases.truth(folder))
    span = reports[-1][2] - reports[0][2]
    laps = ((f"{m}/{lap}", node, time + lap * span) for lap in range(10) for m, node, time in reports)
    tenfold = write(scratch / "tenfold.csv", _REPORT, laps)
    wide, viral = (cases.find(name, arguments.cases) / "events.csv" for name in ("speed-wide", "speed-viral"))
    rows = {}
    if arguments.dani:
        rows["DANI"] = peer(peers.dani, arguments.dani, reports, edges, runs=5)
    if arguments.netinf:
        rows["NetInf"] = peer(peers.netinf, arguments.netinf, reports, edges, runs=1)
    return rows | {
        "infer": command("infer", dense, *_MDL),
        "stream": command("stream", dense, *_MDL),
        "stream --model auto": command("stream", dense, runs=3, against="stream"),
        "stream --all": command("stream", dense, *_MDL, "--all", runs=1),
        "infer --model timed": command("infer", dense, "--model", "timed"),
        "check": command("check", dense, runs=3, against="infer --model timed"),
        "infer, ten times the markers": command("infer", tenfold, *_MDL, runs=1, against="infer"),
        "infer, speed-wide": command("infer", wide, *_MDL, runs=3, against="infer"),
        "infer, speed-viral": command("infer", viral, *_MDL, runs=3, against="infer"),
        "--help": command("--help"),
    }


def on_real_cascades(arguments: argparse.Namespace, scratch: Path) -> dict[str, Work]:
    if (folder := cases.available(arguments.cases).get("stack-android")) is None:
        return {}
    reports, file = cases.reports(folder), folder / "events.csv"
    copies = ((f"{m}/{copy}", f"{node}/{copy}", time) for m, node, time in reports for copy in range(4))
    fourfold, timed = write(scratch / "fourfold.csv", _REPORT, copies), "infer --model timed, stack-android"
    return {
        timed: command("infer", file, "--model", "timed"),
        f"{timed}, four copies": command("infer", fourfold, "--model", "timed", runs=3, against=timed),
        "check, stack-android": command("check", file, runs=3, against=timed),
    }


def on_a_log(arguments: argparse.Namespace, scratch: Path) -> dict[str, Work]:
    """`--gap` is compared with the same incidents, read as plain markers."""
    if (folder := arguments.log) is None:
        logs.write(logs.LARGE.log(1), folder := scratch)
    log, links = folder / "log.csv", folder / "topology.csv"
    events = read_reports(log, marker="device", node="alarm")
    print(f"The log has {len(events):,} rows; --gap is measured on the first million.")
    events = events.rows(slice(1_000_000))

    def plainly(rows: Iterable[Any]) -> Iterable[Any]:
        return ((marker, node, repr(time).removesuffix(".0")) for marker, node, time in rows)

    part = write(scratch / "part.csv", _EVENT, plainly(events))
    marked = write(scratch / "marked.csv", _REPORT, plainly(cut(events, IncidentRule(_GAP))))
    fit = "infer", log, *AS_LOG, "--model", "events"
    rows = {"infer --model events, the log": command(*fit, runs=1)}
    if links.exists():
        rows["infer --model events --topology, the log"] = command(*fit, "--topology", links, runs=1)
    for name in ("infer", "stream"):
        rows[plain := f"{name}, the log with plain markers"] = command(name, marked, *_MDL, runs=3)
        rows[f"{name} --gap, the log"] = command(
            name, part, *AS_LOG, "--gap", _GAP, *_MDL, runs=3, against=plain
        )
    return rows


def warm_up(scratch: Path) -> None:
    """Fill the cache of kernels."""
    log = write(scratch / "small.csv", _EVENT, logs.SITES["small"].log(1).events)
    for name in ("infer", "stream", "check"):
        once(name, log, *AS_LOG, "--gap", _GAP, *_MDL)
    for model in ("--model", "events"), ("--model", "timed", "--gap", _GAP):
        once("infer", log, *AS_LOG, *model)


def print_table(rows: dict[str, Work], found: dict[str, Cost]) -> None:
    print("| work, on speed-dense unless another input is named | seconds | units | MiB | compared |")
    print("|---|--:|--:|--:|---|")
    for name, (seconds, peak, _) in found.items():
        units = f"{seconds / found['DANI'].seconds:.2f}" if "DANI" in found else ""
        against = rows[name].against
        compared = f"{seconds / found[against].seconds:.2f} times {against}" if against in found else ""
        print(f"| {name} | {seconds:.2f} | {units} | {f'{peak:,.0f}' if peak else ''} | {compared} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    cases.add_argument(parser)
    peers.add_arguments(parser)
    parser.add_argument(
        "--log", type=Path, metavar="DIR", help="a folder with a log.csv of device, alarm and time"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="the rows with this text in their name")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch, rows = Path(name), {}
        for part in (on_simulations, on_real_cascades, on_a_log):
            rows |= part(arguments, scratch)
        chosen = {"DANI"} | {
            each for name in rows if arguments.only in name for each in (name, rows[name].against)
        }
        rows = {name: work for name, work in rows.items() if name in chosen}
        warm_up(scratch)
        costs: dict[str, list[Cost]] = {name: [] for name in rows}
        for turn in range(max((work.runs for work in rows.values()), default=0)):
            for name, work in rows.items():
                if turn < work.runs:
                    costs[name].append(work.run())
    print_table(rows, {name: usual(found) for name, found in costs.items()})


if __name__ == "__main__":
    main()
