"""Where benchmarks find their data: folders that hold `events.csv` and, if it is known, `truth.csv`."""

import argparse
import csv
from collections.abc import Iterable
from pathlib import Path


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cases",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="a folder with one folder for each case; may be repeated",
    )


def available(roots: Iterable[Path]) -> dict[str, Path]:
    """Every case in these folders, by name. Where two have one name, the first counts."""
    cases: dict[str, Path] = {}
    for root in roots:
        if not root.is_dir():
            raise SystemExit(f"--cases {root}: no such folder")
        for events in sorted(root.glob("*/events.csv")):
            cases.setdefault(events.parent.name, events.parent)
    return cases


def find(name: str, roots: Iterable[Path]) -> Path:
    """The folder of the case, or an exit that says how to supply it."""
    if folder := available(roots).get(name):
        return folder
    raise SystemExit(f"the case {name} is missing: give --cases DIR, where DIR/{name}/events.csv exists")


def reports(folder: Path) -> list[tuple[str, str, float]]:
    """The case's (marker, node, time), in the order of its file."""
    with (folder / "events.csv").open(newline="", encoding="utf-8-sig") as file:
        return [(row["marker"], row["node"], float(row["time"])) for row in csv.DictReader(file)]


def truth(folder: Path) -> set[tuple[str, str]]:
    """The case's true (source, target) pairs."""
    with (folder / "truth.csv").open(newline="", encoding="utf-8-sig") as file:
        return {(row["source"], row["target"]) for row in csv.DictReader(file)}
