"""`netcover explain`."""

from typing import Any

import click

from ._asking import answer, asking_flags


@click.command(
    epilog="""\b
Examples:
  netcover explain reports.csv --source wire --target blog
  netcover explain --state ./state --marker story-1
  netcover explain --url http://127.0.0.1:8642 --node wire --format json"""
)
@click.option("--source", metavar="NODE", help="Explain the edge from this node...")
@click.option("--target", metavar="NODE", help="...to this one, present or absent.")
@click.option("--marker", metavar="MARKER", help="Show who most likely passed this marker to whom.")
@click.option("--node", metavar="NODE", help="Show what this node originated, and its edges.")
@asking_flags
def command(
    source: str | None, target: str | None, marker: str | None, node: str | None, **asking: Any
) -> None:
    """Say why an edge or a report is there.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    answer("explain", {"source": source, "target": target, "marker": marker, "node": node}, None, **asking)
