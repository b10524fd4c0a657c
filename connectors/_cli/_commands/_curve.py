"""`netcover curve`: the description length at each threshold, as numbers or as a picture."""

from pathlib import PurePath

import click

from ....core import description_lengths
from ....core._finished import infer
from ....core._models import MODELS
from .._flags._engine import EngineFlags, engine_flags
from .._flags._incidents import IncidentFlags, incident_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import check_destinations, write_file, write_stdout

_KINDS = ("csv", "png", "pdf", "svg")


@click.command(
    epilog="""\b
Examples:
  netcover curve reports.csv
  netcover curve reports.csv -o curve.png""",
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("-o", "--output", metavar="FILE", help="Write a .csv file, or draw a .png, .pdf or .svg.")
@engine_flags([name for name, spec in MODELS.items() if spec.cut])
@reader_flags()
@incident_flags
def command(
    files: tuple[str, ...],
    output: str | None,
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags | None,
) -> None:
    """Show the description length at each threshold, and so why the cut is where it is.

    Prints CSV: for each threshold, from the empty network to the whole cover, the edges and the bits. The
    column `cut` is 1 in the row that `infer` chooses. Without FILE, or with -, standard input is read.
    """
    output = None if output == "-" else output
    kind = PurePath(output or "").suffix[1:].lower() or "csv"
    if kind not in _KINDS:
        raise click.UsageError(f"the name after -o must end in one of .{', .'.join(_KINDS)}")
    check_destinations(files or ["-"], output)
    draw = None
    if kind != "csv":
        from ....core._paper._figures import draw_curve as draw

    reports, settings = reading.read(files, engine, incidents), reading.settings(engine)
    cuts = description_lengths(reports, settings.window, settings.lookback, settings.max_lag)
    threshold = infer(reports, settings).network.threshold
    chosen = next(cut for cut in cuts if cut.threshold == threshold)
    if draw:
        data = draw(cuts, chosen, kind)
    else:
        rows = (f"{cut.threshold or ''},{cut.edges},{cut.bits},{cut == chosen:d}\n" for cut in cuts)
        data = ("threshold,edges,bits,cut\n" + "".join(rows)).encode()
    if output:
        write_file(output, data)
    else:
        write_stdout(data)
