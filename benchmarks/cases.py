"""Where benchmarks find their data: folders that hold `events.csv` and, if it is known, `truth.csv`."""

import argparse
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
