"""`netcover leaders`."""

from typing import Any

import click

from ._asking import answer, asking_flags


@click.command(
    epilog="""\b
Examples:
  netcover leaders reports.csv --top 10
  netcover leaders --state ./state --format json"""
)
@click.option("--top", type=click.IntRange(min=1), metavar="N", help="Only the first N nodes.")
@asking_flags
def command(top: int | None, **asking: Any) -> None:
    """List the nodes with the markers that each originated and the reports that it explains.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    answer("leaders", {}, top, **asking)
