"""`netcover changes`: when edges began and ended."""

from pathlib import Path

import click
import msgspec

from ....core._finished import infer
from ....core._models import AUTO, FITTED_MODELS, for_finished
from ....core._network import EdgeChange
from ....core._questions._changes import ChangeList, changes_of, require_history
from ....core._questions._lookup import count
from ..._networks._csv import cell
from ..._terminal import Progress, say
from .._answers import as_text
from .._flags._engine import EngineFlags, engine_flags
from .._flags._incidents import IncidentFlags, incident_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import write_stdout
from ._ask import check_sources, source_flags


@click.command(
    epilog="""\b
Examples:
  netcover changes reports.csv
  netcover changes log.csv --node alarm --group-by device --format csv
  netcover changes --url http://127.0.0.1:8642 --format json"""
)
@source_flags
@click.option(
    "--format",
    type=click.Choice(["text", "csv", "json"]),
    default="text",
    show_default=True,
    help="Of the output.",
)
@engine_flags((AUTO, *FITTED_MODELS))
@reader_flags()
@incident_flags
def command(
    files: tuple[str, ...],
    state: Path | None,
    url: str | None,
    token_file: Path | None,
    format: str,
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags | None,
) -> None:
    """List the edges that began or ended, in time order, each with its rate before and after.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    check_sources(files, state, url, token_file, {"format"})
    if url is not None:
        from ..._client._questions import decoded, fetch

        data, place = fetch(url, token_file, "changes", {})
        found = decoded(data, ChangeList, place)
    elif state is not None:
        from ....stream._store._recovery import read_engine

        found = read_engine(state).changes()
    else:
        batch = reading.read(files, engine, incidents)
        require_history((settings := for_finished(reading.settings(engine), batch)).model)
        with Progress(f"Finding the changes in {len(batch):,} reports"):
            found = changes_of(infer(batch, settings, judged=True).network)
    if format == "csv":
        rows = (msgspec.structs.astuple(change) for change in found.changes)
        lines = (
            ",".join(cell(str(value)) for value in row) + "\n"
            for row in (EdgeChange.__struct_fields__, *rows)
        )
        write_stdout("".join(lines).encode())
        say(found.withheld or f"{count(len(found.changes), 'change')}, by the model {found.model}")
    else:
        write_stdout(msgspec.json.encode(found) + b"\n" if format == "json" else as_text(found).encode())
