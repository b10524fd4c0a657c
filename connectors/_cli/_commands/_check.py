"""`netcover check`: whether a network from these reports can be trusted, and which model to use."""

from collections.abc import Iterator
from pathlib import PurePath

import click
import msgspec

from ....core._models import MODELS
from ....core._trust import Check
from ..._networks._csv import cell
from ..._networks._edges import spelt
from ..._terminal import Progress, say
from .._answers import as_text
from .._flags._engine import EngineFlags, engine_flags
from .._flags._incidents import IncidentFlags, incident_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import check_destinations, write_file, write_stdout


@click.command(
    epilog="""\b
Examples:
  netcover check reports.csv
  netcover check reports.csv --format json
  netcover check log.csv --node alarm --group-by device --topology links.csv
  netcover check reports.csv --edges firm.csv --min-stability 0.75"""
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option(
    "--format", type=click.Choice(["text", "json"]), default="text", show_default=True, help="Of the report."
)
@click.option("--edges", metavar="FILE", help="Write the network here as CSV, with each edge's stability.")
@click.option(
    "--min-stability",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="S",
    help="Give only the edges found in at least this share of the halves.",
)
@click.option("--raw-names", is_flag=True, help="In CSV, put no ' before a name that looks like a formula.")
@engine_flags()
@reader_flags()
@incident_flags
def command(
    files: tuple[str, ...],
    format: str,
    edges: str | None,
    min_stability: float,
    raw_names: bool,
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags | None,
) -> None:
    """Say whether a network can be trusted, and which model to use.

    Each model learns from half of the markers, or of a log, and is scored on the rest, beside baselines that
    have no network. No true network is needed. Without FILE, or with -, standard input is read.
    """
    if edges is not None and (edges == "-" or PurePath(edges).suffix.lower() not in ("", ".csv")):
        raise click.UsageError("--edges needs a file that ends in .csv; --format json prints the edges too")
    if not 0 <= min_stability <= 1:  # A range lets nan pass.
        raise click.UsageError("--min-stability must be from 0 to 1")
    check_destinations(files or ["-"], edges)
    settings = reading.settings(engine)
    batch = reading.read(files, engine, incidents)
    from ....core._trust._check import compare_models  # It loads kernels.

    with Progress(doing := f"Checking each model on {len(batch):,} reports") as bar:
        found = compare_models(batch, settings, lambda share: bar.update(doing, share, 1))
    firm = tuple(edge for edge in found.edges if edge.stability >= min_stability)
    found = msgspec.structs.replace(found, edges=firm)

    if edges is not None:
        write_file(edges, "".join(f"{row}\n" for row in _edge_rows(found, raw_names)).encode())
        if found.model is None:
            say(f"{edges} has no edges, as no model is recommended; --model names one all the same")
    write_stdout(msgspec.json.encode(found) + b"\n" if format == "json" else as_text(found).encode())


for _option in command.params:
    if isinstance(_option, click.Option) and _option.name == "model":  # Here all models are tried.
        _option.help, _option.show_default = "Give this model's edges.  [default: the best]", False


def _edge_rows(found: Check, raw_names: bool) -> Iterator[str]:
    fields = ("gain", *(MODELS[found.model].edge_fields if found.model else ()), "stability")
    fields += ("given",) * any(edge.given for edge in found.edges)
    yield ",".join(("source", "target", *fields))
    for edge in found.edges:
        numbers = ("" if (value := getattr(edge, field)) is None else spelt(value) for field in fields)
        yield ",".join((cell(edge.source, raw_names), cell(edge.target, raw_names), *numbers))
