"""`netcover figures`: the paper's three experiments, as pictures and as numbers."""

import csv
import io
from itertools import product
from pathlib import Path

import click
from rich.console import Console
from rich.progress import track

from ....core import reconstruct
from ....core._paper._experiments import LOSSES, RANKED_MARKERS, Row, Trial, marker_counts
from ..._terminal import say
from .._output import FOLDER, write_file


@click.command(
    epilog="""\b
Examples:
  netcover figures -o figures
  netcover figures -o quick --seeds 2 --markers 1000""",
)
@click.option(
    "-o",
    "--output",
    type=FOLDER,
    required=True,
    metavar="DIR",
    help="The folder for the files.",
)
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    default=10,
    show_default=True,
    metavar="N",
    help="Repeat on the networks of the first N seeds.",
)
@click.option(
    "--markers",
    type=click.IntRange(min=20),
    default=10_000,
    show_default=True,
    metavar="M",
    help="The most markers to try.",
)
def command(output: Path, seeds: int, markers: int) -> None:
    """Run the paper's three experiments.

    Each gives a PNG, a PDF and a CSV file.
    It needs matplotlib: run pip install '.[plot]' in the clone of netcover.
    """
    from ....core._paper._figures import draw_baselines, draw_ranking, draw_stopping

    output.mkdir(parents=True, exist_ok=True)
    reconstruct([("m", "a"), ("m", "b")], "mdl")  # A first run says that it compiles: not under the bar.
    counts, console = marker_counts(markers), Console(stderr=True)
    baselines: list[Row] = []
    ranking: list[Row] = []
    stopping: list[Row] = []
    for seed, loss in track(list(product(range(seeds), LOSSES)), "Running the experiments", console=console):
        trial = Trial(seed, loss, markers)
        if not loss:
            baselines += trial.baselines(counts)
        ranking += trial.ranking(min(markers, RANKED_MARKERS))
        stopping += trial.stopping(counts)

    for name, rows, draw in (
        ("1-baselines", baselines, draw_baselines),
        ("2-ranking", ranking, draw_ranking),
        ("3-stopping", stopping, draw_stopping),
    ):
        write_file(output / f"{name}.csv", _csv(rows))
        for kind in ("png", "pdf"):
            write_file(output / f"{name}.{kind}", draw(rows, kind))
        say(f"wrote {output / name}.png, .pdf and .csv")


def _csv(rows: list[Row]) -> bytes:
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
