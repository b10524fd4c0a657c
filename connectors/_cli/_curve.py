"""`netcover curve`: the description length at each threshold, as numbers or as a picture."""

from pathlib import Path

import click

from ...core import description_lengths
from ...core._reconstruct import infer
from .._files._output import check_writable, write_file, write_stdout
from ._engine_flags import EngineFlags, engine_flags
from ._reader_flags import ReaderFlags, reader_flags

_KINDS = ("csv", "png", "pdf", "svg")


@click.command(
    epilog="""\b
Examples:
  netcover curve reports.csv
  netcover curve reports.csv -o curve.png""",
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write a .csv file, or draw a .png, .pdf or .svg.",
)
@engine_flags(("mdl",))
@reader_flags()
def command(files: tuple[str, ...], output: Path | None, engine: EngineFlags, reading: ReaderFlags) -> None:
    """Show why the cut is where it is.

    Prints CSV: for each threshold, from the empty network to the whole cover, the edges and the bits. The
    column `cut` is 1 in the row that `infer` chooses.
    """
    kind = output.suffix[1:].lower() if output else "csv"
    if kind not in _KINDS:
        raise click.UsageError(f"the name after -o must end in one of .{', .'.join(_KINDS)}")
    if output:
        check_writable(output)
    draw = None
    if kind != "csv":
        from .._figures import draw_curve as draw

    reports, settings = reading.read(files, engine), reading.settings(engine)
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
