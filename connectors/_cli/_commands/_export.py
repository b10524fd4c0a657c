"""`netcover export`: the kept reports of a state folder."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import click
import msgspec

from ....core._reports import Batch
from ..._networks._csv import cell, guard
from ..._terminal import say


@click.command(
    epilog="""\b
Examples:
  netcover export --state ./state > reports.jsonl
  netcover export --state ./state | netcover infer - --model cover"""
)
@click.option(
    "--state", type=Path, required=True, envvar="NETCOVER_STATE", metavar="DIR", help="The service's folder."
)
@click.option(
    "--format", type=click.Choice(["jsonl", "csv"]), default="jsonl", show_default=True, help="Of the output."
)
@click.option("--raw-names", is_flag=True, help="In CSV, put no ' before names that a spreadsheet would run.")
def command(state: Path, format: str, raw_names: bool) -> None:
    """Print the reports that a state folder keeps, by time, marker and node. Its service may be running."""
    from ....stream._store._recovery import read_kept

    kept = read_kept(state).in_time_order()
    lines = _json_lines(kept) if format == "jsonl" else _csv_lines(kept, raw_names)
    while part := "".join(islice(lines, 8192)):
        sys.stdout.buffer.write(part.encode())


def _json_lines(kept: Batch) -> Iterator[str]:
    def quoted(names: Sequence[str]) -> list[str]:
        return [msgspec.json.encode(name).decode() for name in names]

    for marker, node, time in replace(kept, markers=quoted(kept.markers), nodes=quoted(kept.nodes)):
        yield f'{{"marker":{marker},"node":{node},"time":{time!r}}}\n'


def _csv_lines(kept: Batch, raw_names: bool) -> Iterator[str]:
    if not raw_names and any(guard(name) != name for name in (*kept.markers, *kept.nodes)):
        say("names that a spreadsheet would run have a ' in front; to read the file back, use --raw-names")
    markers, nodes = ([cell(name, raw_names) for name in names] for names in (kept.markers, kept.nodes))
    yield "marker,node,time\n"
    for marker, node, time in replace(kept, markers=markers, nodes=nodes):
        yield f"{marker},{node},{time!r}\n"
