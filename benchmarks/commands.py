"""Whole processes with a warm cache, beside the peers: the median of some runs, and the peak memory.

A unit is a tenth of DANI's time on speed-dense-10, which is speed-dense with ten times the markers. The
commands take turns, so that a busy spell of the machine slows all. The public sets shared-links,
stack-android and lathe are measured if a `--cases` folder has them. Without `--log`, a log is generated.
`infer` and `stream` use the model `mdl`, unless their row names another.
"""

import argparse
import csv
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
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
_TIMED = "--model", "timed"
_UNIT = "DANI, speed-dense-10"
_GAP = 60


class Work(NamedTuple):
    """`against` names another row, with which this one is compared."""

    run: Callable[[], Cost]
    runs: int = 3
    against: str | None = None


def command(*arguments: object, runs: int = 3, against: str | None = None) -> Work:
    return Work(partial(once, *arguments), runs, against)


def peer(seconds: Callable[[], float], runs: int = 3) -> Work:
    return Work(lambda: Cost(seconds(), 0, 0), runs)


def on_simulations(arguments: argparse.Namespace, stack: ExitStack) -> dict[str, Work]:
    rows = {}
    for name in ("speed-dense-10", "speed-dense"):
        folder = cases.find(name, arguments.cases)
        file, dani = folder / "events.csv", f"DANI, {name}"
        if arguments.dani:
            rows[dani] = peer(stack.enter_context(peers.dani_timer(arguments.dani, cases.reports(folder))))
        rows |= {
            f"infer, {name}": command("infer", file, *_MDL, against=dani),
            f"stream, {name}": command("stream", file, *_MDL, against=dani),
            f"stream --model auto, {name}": command("stream", file, against=dani),
            f"infer --model timed, {name}": command("infer", file, *_TIMED, against=dani),
        }
    folder = cases.find("speed-dense", arguments.cases)
    if arguments.netinf:
        netinf = partial(peers.netinf, arguments.netinf, cases.reports(folder), len(cases.truth(folder)))
        rows["NetInf, speed-dense"] = peer(lambda: netinf().seconds, runs=1)
    dense = folder / "events.csv"
    rows["stream --all, speed-dense"] = command("stream", dense, *_MDL, "--all", runs=1)
    rows["check, speed-dense"] = command("check", dense, against="infer --model timed, speed-dense")
    for name in ("speed-wide", "speed-viral"):
        rows[f"infer, {name}"] = command("infer", cases.find(name, arguments.cases) / "events.csv", *_MDL)
    return rows | {"--help": command("--help")}


def on_public_sets(arguments: argparse.Namespace, scratch: Path) -> dict[str, Work]:
    rows, found = {}, cases.available(arguments.cases)
    for name in sorted(found.keys() & {"shared-links", "stack-android"}):
        rows[f"infer --model timed, {name}"] = command("infer", found[name] / "events.csv", *_TIMED, runs=5)
    if folder := found.get("stack-android"):
        reports, timed = cases.reports(folder), "infer --model timed, stack-android"
        copies = ((f"{m}/{copy}", f"{node}/{copy}", time) for m, node, time in reports for copy in range(4))
        fourfold = write(scratch / "fourfold.csv", _REPORT, copies)
        rows[f"{timed}, four copies"] = command("infer", fourfold, *_TIMED, against=timed)
        rows["check, stack-android"] = command("check", folder / "events.csv", against=timed)
    for log in (log for root in arguments.cases for log in root.glob("lathe/log.csv")):
        rows["infer --model events, lathe"] = command("infer", log, *AS_LOG, "--model", "events")
    return rows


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
    rows = {"infer --model events, the log": command(*fit)}
    if links.exists():
        rows["infer --model events --topology, the log"] = command(*fit, "--topology", links, runs=1)
    for name in ("infer", "stream"):
        rows[plain := f"{name}, the log with plain markers"] = command(name, marked, *_MDL, runs=1)
        rows[f"{name} --gap, the log"] = command(
            name, part, *AS_LOG, "--gap", _GAP, *_MDL, runs=1, against=plain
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
    print("| work | seconds | units | MiB | compared |")
    print("|---|--:|--:|--:|---|")
    for name, (seconds, peak, _) in found.items():
        units = f"{10 * seconds / found[_UNIT].seconds:.2f}" if _UNIT in found else ""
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
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rows = on_simulations(arguments, stack) | on_public_sets(arguments, scratch)
        rows |= on_a_log(arguments, scratch)
        chosen = {_UNIT} | {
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
