"""`netcover infer`: the network for finished data."""

import os
from pathlib import PurePath

import click
import numpy as np

from ....core._finished import infer
from ....core._models import AUTO, MODELS, for_finished
from ....core._models._interface import Summary
from ....core._reports import Batch
from ....core._settings import Settings
from ..._networks._formats import FORMATS, encode_network, format_of
from ..._terminal import Progress, say
from .._flags import _verdict, _workers
from .._flags._engine import EngineFlags, engine_flags
from .._flags._incidents import IncidentFlags, incident_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import check_destinations, say_sentence, write_file, write_stdout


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
@engine_flags([AUTO, *MODELS])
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
    no_verdict: bool,
) -> None:
    """Print the network for finished data.

    Each FILE has reports of a marker, a node and a time: CSV, TSV, JSON Lines, JSON, Parquet, xlsx or SNAP,
    gzipped or not. Without FILE, or with -, standard input is read. Unless you name a model, a network that
    is no better than chance is not printed.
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
        from ....core._display import _plot  # noqa: F401  Without matplotlib, fail before the work.

    settings = reading.settings(engine)
    on_workers = _workers.wants_cluster(settings, workers, scheduler)
    batch = reading.read(files, engine, incidents)
    settings = for_finished(settings, batch)
    with Progress(f"Finding the network in {len(batch):,} reports"):
        if on_workers:
            summary = _workers.infer(batch, settings, not no_verdict, workers, scheduler)
        else:
            summary = infer(batch, settings, not no_verdict)

    data = encode_network(summary, format, raw_names)
    if output is None:
        write_stdout(data)
    else:
        write_file(output, data)
    if plot is not None:
        from ....core._display._plot import draw

        origin = f", from {summary.reports:,} report{'s' * (summary.reports != 1)}"
        write_file(plot, draw(summary.network, origin, picture, say))

    network = summary.network
    if not (network.edges or network.withheld):
        say(f"the network is empty: {_why_empty(batch, settings)}")
    if (verdict := network.verdict) is not None and verdict.outcome != "better" and summary.reports:
        say_sentence(verdict.summary)
    if network.withheld:
        say_sentence(network.withheld)
    say(_sizes(summary))


command.params += [*_verdict.OPTIONS, *_workers.OPTIONS]


def _format_for(output: str | None) -> str:
    if output is None or not PurePath(output).suffix:
        return "csv"
    if (format := format_of(output)) is None:
        known = ", ".join(suffix for format in FORMATS.values() for suffix in format.suffixes)
        raise click.UsageError(f"the suffix of {output!r} names no format; use {known}, or give --format")
    return format


def _sizes(summary: Summary) -> str:
    """Reports, markers, nodes, edges, and the share of the reports that the edges explain."""
    edges = summary.network.edges
    counts = {"report": summary.reports, "marker": summary.markers, "node": summary.nodes, "edge": len(edges)}
    words = [f"{count:,} {word}{'s' * (count != 1)}" for word, count in counts.items()]
    if summary.seq != summary.reports:
        words[0] += f" kept of {summary.seq:,}"
    explained = sum(edge.gain for edge in edges)
    share = explained / max(summary.reports, 1)
    return f"{', '.join(words)}; {share:.1%} of reports explained by the model {summary.model}"


def _why_empty(batch: Batch, settings: Settings) -> str:
    """The likely reason that these reports give no edge."""
    from ....core._traces import arrange  # It loads kernels.

    if not len(batch):
        return "the input has no reports"
    if MODELS[settings.model].repeats:
        if len(batch.nodes) == 1:
            return "all events are of one kind; is the column of --node the right one?"
        return "no kind of event follows another often enough to pay for an edge in bits"
    traces = arrange(batch, settings)
    if (traces.last > traces.first).any():
        if MODELS[settings.model].cut:
            return "no edge explains enough reports to pay for itself in bits; --model cover shows them all"
        return "no pair of nodes has enough evidence; --model cover shows an explanation of every report"
    unlimited = arrange(batch, Settings())
    if (unlimited.last > unlimited.first).any():
        kept = arrange(batch, Settings(window=settings.window))
        if (kept.last > kept.first).any():
            return "no report follows another of its marker within --max-lag"
        return "--window has forgotten every marker that spread"
    if len(unlimited.nodes) == 1:
        return "all reports are from one node; is the node's column the right one?"
    if len(unlimited.node) == len(unlimited.markers):
        return "every marker has one report, so nothing spreads; is the marker's column the right one?"
    if batch.time is not None and np.ptp(batch.time) == 0:
        return "all times are equal, and equal times explain nothing; --no-time takes the order of the rows"
    return "within each marker all times are equal, and equal times explain nothing; are they fine enough?"
