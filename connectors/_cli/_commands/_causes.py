"""`netcover causes` and `links`, of a log or of cascades, in files, a state folder or a running service."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import msgspec
import numpy as np
from click.core import ParameterSource

from ....core._display import standing
from ....core._engine import model_of, settings_of
from ....core._finished import vetted_causes
from ....core._models import AUTO, EVENT_MODELS, LIVE_MODELS
from ....core._questions._causes import CauseTable, StormTree, kept_causes
from ....core._questions._lookup import count
from ....core._questions._parents import ParentList
from ....stream._window_guard import without_strays
from ..._networks._causes import TABLE_FORMATS, encode_listing, encode_table
from ..._terminal import Progress, say
from .._answers import as_text
from .._flags._engine import EngineFlags, engine_flags, note_unmatched
from .._flags._incidents import IncidentFlags, checked, place_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import check_destinations, write_file, write_stdout
from ._ask import check_sources, filled, source_flags

_OF_OUTPUT = {"storms", "min_size", "tree", "output", "format", "raw_names"}


def _log_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    decorators = [
        source_flags,
        click.option("-o", "--output", metavar="FILE", help="Write to this file."),
        click.option(
            "--format", type=click.Choice(TABLE_FORMATS), help="Of the output; .json after -o picks it too."
        ),
        click.option(
            "--raw-names", is_flag=True, help="In CSV, put no ' before a name that looks like a formula."
        ),
        engine_flags((AUTO, *LIVE_MODELS) if command.__name__ == "causes" else (AUTO, *EVENT_MODELS)),
        reader_flags(),
        place_flags,
    ]
    for decorate in reversed(decorators):
        command = decorate(command)
    return command


@click.command(
    epilog="""\b
Examples:
  netcover causes reports.csv -o parents.csv
  netcover causes log.csv --node alarm --group-by device --topology links.csv
  netcover causes log.csv --node alarm --group-by device --storms --min-size 5
  netcover causes --state ./state --tree 1042"""
)
@click.option("--storms", is_flag=True, help="List the storms, without alarms that only flap.")
@click.option(
    "--min-size",
    type=click.IntRange(min=1),
    default=2,
    show_default=True,
    metavar="N",
    help="With --storms: only those of N events or more.",
)
@click.option("--tree", type=click.IntRange(min=0), metavar="ROW", help="Show this row's storm as a tree.")
@_log_flags
def causes(storms: bool, min_size: int, tree: int | None, **flags: Any) -> None:
    """Name the cause and the root of every event in a log, or of every report of a marker.

    Prints CSV. A log, which has no column of markers or has --group-by, gets a line for each row, from 0.
    A root has no cause and is its own root. The input is each FILE (standard input by default), --state or
    --url.
    """
    if storms and tree is not None:
        raise click.UsageError("give --storms or --tree, not both")
    if (
        not storms
        and click.get_current_context().get_parameter_source("min_size") is not ParameterSource.DEFAULT
    ):
        raise click.UsageError("--min-size needs --storms")
    if tree is not None and flags["format"] == "csv":
        raise click.UsageError("a tree is text or JSON, not CSV")
    _show("storm" if tree is not None else "storms" if storms else "causes", tree or 0, min_size, **flags)


@click.command(
    epilog="""\b
Examples:
  netcover links log.csv --node alarm --group-by device -o links.csv
  netcover links --url http://127.0.0.1:8642"""
)
@_log_flags
def links(**flags: Any) -> None:
    """Print which places are linked, as learned from a log. --topology reads the result.

    The log is that of each FILE (standard input by default), of --state or of --url.
    """
    _show("links", 0, 1, **flags)


def _show(
    view: str,
    row: int,
    min_size: int,
    *,
    files: tuple[str, ...],
    state: Path | None,
    url: str | None,
    token_file: Path | None,
    output: str | None,
    format: str | None,
    raw_names: bool,
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags | None,
) -> None:
    output = None if output == "-" else output
    format = format or ("json" if (output or "").lower().endswith(".json") else "csv")
    check_sources(files, state, url, token_file, _OF_OUTPUT)
    check_destinations(files or ["-"], output)
    if url is not None:
        from ..._client._questions import decoded, fetch

        query = {"format": format, "raw_names": raw_names, "min_size": min_size}
        data, place = fetch(url, token_file, view, {"row": row} if view == "storm" else query)
        if view == "storm":
            data = _encode_tree(decoded(data, StormTree, place), format)
    else:
        found = (
            _of_files(view, files, engine, reading, incidents) if state is None else _of_state(view, state)
        )
        if isinstance(found, ParentList):
            data = encode_listing(found, format, raw_names)
        elif view == "storm":
            data = _encode_tree(found.tree(row), format)
        else:
            data = encode_table(view, found, format, raw_names, min_size)
        say(_sizes(view, found))
    if output is None:
        write_stdout(data)
    else:
        write_file(output, data)


def _of_files(
    view: str,
    files: Sequence[Any],
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags | None,
) -> CauseTable | ParentList:
    """In a log, a window limits what the model learns from, and every row is still explained."""
    settings = reading.settings(engine)
    as_log = replace(settings, model=EVENT_MODELS[0])
    is_log = view != "causes"
    if incidents is None and settings.auto and not is_log:
        files, is_log = reading.sniff_log(files)
    if incidents is None and is_log:
        if not settings.auto:
            raise click.UsageError(f"storms need the model {as_log.model}, not {settings.model}")
        settings, incidents = as_log, checked(as_log, None, None, None)
    log, reader = reading.read_whole(files, engine, incidents)
    log = log if incidents is None else incidents.cut(log)
    note_unmatched(settings, log.nodes)
    lesson = without_strays(log, settings.window, say) if settings.window else log
    if incidents is None:
        # A node reports a marker once, so where most rows repeat one, the markers are places.
        distinct = len(np.unique(log.marker.astype(np.int64) * len(log.nodes) + log.node))
        if not (settings.auto and log.time is not None and 2 * distinct < len(log)):
            with Progress(f"Finding the parents of {len(log):,} reports"):
                return filled(lesson, settings).causes()
        settings = as_log
    with Progress(f"Finding the causes of {len(log):,} events"):
        return CauseTable(vetted_causes(lesson, settings, say), log, reader.left_out)


def _of_state(view: str, state: Path) -> CauseTable | ParentList:
    from ....stream._store._recovery import read_engine

    engine = read_engine(state)
    return engine.causes() if view == "causes" else kept_causes(model_of(engine), settings_of(engine))


def _encode_tree(tree: StormTree, format: str) -> bytes:
    return msgspec.json.encode(tree) + b"\n" if format == "json" else as_text(tree).encode()


def _sizes(view: str, table: CauseTable | ParentList) -> str:
    if isinstance(table, ParentList):
        named = sum(one.parent is not None for one in table.causes)
        return " ".join(
            (f"{count(len(table.causes), 'report')}, {named:,} with a parent.", *standing(table))
        ).strip()
    sizes = f"{count(len(table), 'row')}, {count(len(table.network.edges), 'edge')}"
    if view != "links":
        return f"{sizes}, {count(table.storm_count, 'storm')}"
    if table.links or not any(edge.scope != "local" for edge in table.network.edges):
        return f"{sizes}, {count(len(table.links), 'link')}"
    return (
        f"{sizes}; effects cross between places, but no set of links explains them better than all pairs do"
    )
