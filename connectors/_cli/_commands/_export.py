"""`netcover export`: the kept reports of a state folder."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import click
import msgspec
from click.core import ParameterSource

from ....core._reports import Batch
from ..._networks._csv import cell, guard
from ..._terminal import say
from .._output import check_writable, write_file

_SUFFIXES = {".jsonl": "jsonl", ".ndjson": "jsonl", ".csv": "csv"}


@click.command(
    epilog="""\b
Examples:
  netcover export --state ./state -o reports.jsonl
  netcover export --state ./state | netcover infer - --model cover"""
)
@click.option(
    "--state", type=Path, required=True, envvar="NETCOVER_STATE", metavar="DIR", help="The service's folder."
)
@click.option(
    "--format", type=click.Choice(["jsonl", "csv"]), default="jsonl", show_default=True, help="Of the output."
)
@click.option("-o", "--output", metavar="FILE", help="Write to FILE, in the format that its suffix names.")
@click.option("--raw-names", is_flag=True, help="In CSV, put no ' before names that a spreadsheet would run.")
def command(state: Path, format: str, output: str | None, raw_names: bool) -> None:
    """Print the reports that a state folder keeps, by time, marker and node. Its service may be running."""
    from ....stream._store._recovery import read_kept

    if output := None if output == "-" else output:
        format = _format_for(Path(output), format, state)
    kept = read_kept(state).in_time_order()
    lines = _json_lines(kept) if format == "jsonl" else _csv_lines(kept, raw_names)
    parts = iter(lambda: "".join(islice(lines, 8192)).encode(), b"")
    if output:
        write_file(output, parts)
    else:
        sys.stdout.buffer.writelines(parts)


def _format_for(output: Path, format: str, state: Path) -> str:
    """The format to write in, once it is certain that the file can and may be written."""
    from ....stream._store._format import FILE

    check_writable(output)
    real = output.resolve()
    if real.parent == state.resolve() and (real.name.startswith(FILE) or real.name == "lock"):
        raise click.UsageError(f"{output} is a part of the store, and writing to it would lose what it holds")
    chosen = click.get_current_context().get_parameter_source("format") is not ParameterSource.DEFAULT
    if chosen or not output.suffix:
        return format
    if output.suffix.lower() not in _SUFFIXES:
        raise click.UsageError(f"{output.suffix} names no format of export: use .jsonl or .csv, or --format")
    return _SUFFIXES[output.suffix.lower()]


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
