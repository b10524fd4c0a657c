"""`netcover infer`: the network for finished data."""

import os
from pathlib import PurePath

import click

from ...core._batch import Batch
from ...core._model import Summary
from ...core._reconstruct import infer
from ...core._settings import MODELS, Settings
from .._files._output import write_file, write_stdout
from .._networks._formats import FORMATS, encode_network, format_of
from .._progress import Progress
from .._terminal import say
from . import _cluster_flags
from ._destinations import check_destinations
from ._engine_flags import EngineFlags, engine_flags
from ._incident_flags import IncidentFlags, incident_flags
from ._preload import preload
from ._reader_flags import ReaderFlags, reader_flags


@click.command(
    epilog="""\b
Examples:
  netcover infer examples/reports.csv
  netcover infer march.xlsx april.csv.gz -o network.graphml --plot network.png
  netcover infer policies.csv --marker policy --node state --time year
  netcover infer posts.jsonl --time-unit ms --max-lag 6h --format json"""
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("-o", "--output", metavar="FILE", help="Write the network here; the suffix picks the format.")
@click.option("--format", type=click.Choice(list(FORMATS)), help="The network's format.  [default: csv]")
@click.option("--raw-names", is_flag=True, help="In CSV, put no ' before a name that looks like a formula.")
@click.option("--plot", metavar="FILE", help="Also draw the network, as .png or .svg.")
@engine_flags(MODELS)
@reader_flags()
@incident_flags
def command(
    files: tuple[str, ...],
    output: str | None,
    format: str | None,
    raw_names: bool,
    plot: str | None,
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Print the network for finished data.

    Each FILE has reports of a marker, a node and a time: CSV, TSV, JSON Lines, JSON, Parquet, xlsx or SNAP,
    gzipped or not. Without FILE, or with -, standard input is read.
    """
    output = None if output == "-" else output
    format = format or _format_for(output)
    picture = PurePath(plot or "").suffix.lower()[1:]
    if plot is not None and picture not in ("png", "svg"):
        raise click.UsageError(f"--plot needs a file that ends in .png or .svg, not {plot!r}")
    if output is not None and plot is not None and os.path.realpath(output) == os.path.realpath(plot):
        raise click.UsageError("--output and --plot name the same file")
    check_destinations(files or ["-"], output, plot)
    if plot is not None:
        from .._networks import _plot  # noqa: F401  Without matplotlib, fail before the work.

    settings = reading.settings(engine)
    on_workers = _cluster_flags.wants_cluster(settings, workers, scheduler)
    preload(settings.model)
    batch = reading.read(files, engine, incidents)
    with Progress(f"Finding the network in {len(batch):,} reports"):
        summary = (
            _infer_on_workers(batch, settings, workers, scheduler) if on_workers else infer(batch, settings)
        )

    data = encode_network(summary, format, raw_names)
    if output is None:
        write_stdout(data)
    else:
        write_file(output, data)
    if plot is not None:
        from .._networks._plot import draw

        write_file(plot, draw(summary, picture, say))

    from .._verdict import sizes, why_empty

    if not summary.network.edges:
        say(f"the network is empty: {why_empty(batch, settings)}")
    say(sizes(summary))


command.params += _cluster_flags.OPTIONS


def _infer_on_workers(
    batch: Batch, settings: Settings, workers: int | None, scheduler: str | None
) -> Summary:
    from ...stream._cluster import infer_on

    with _cluster_flags.open_cluster(workers, scheduler) as cluster:
        return infer_on(cluster, batch, settings)


def _format_for(output: str | None) -> str:
    if output is None or not PurePath(output).suffix:
        return "csv"
    if (format := format_of(output)) is None:
        known = ", ".join(suffix for format in FORMATS.values() for suffix in format.suffixes)
        raise click.UsageError(f"the suffix of {output!r} names no format; use {known}, or give --format")
    return format
