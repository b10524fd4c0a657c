"""`netcover forecast`."""

from typing import Any

import click

from ._asking import answer, asking_flags


@click.command(
    epilog="""\b
Examples:
  netcover forecast reports.csv --marker story-1
  netcover forecast --url http://127.0.0.1:8642 --marker story-1 --top 10 --format json"""
)
@click.option("--marker", metavar="MARKER", required=True, help="The marker to forecast.")
@click.option(
    "--top", type=click.IntRange(min=1), default=5, show_default=True, metavar="N", help="How many nodes."
)
@asking_flags
def command(marker: str, top: int, **asking: Any) -> None:
    """Say which nodes are most likely to report a marker next.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    answer("forecast", {"marker": marker}, top, **asking)
