"""`netcover explain`, `forecast`, `running` and `leaders`, of files, a state folder or a running service."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from ....core import Engine
from ....core._clock import Seconds, time_text
from ....core._engine import restore
from ....core._models import MODELS, for_finished
from ....core._questions._forecast import checked_trace
from ....core._questions._leaders import ORDERS
from ....core._questions._lookup import checked_moment
from ....core._reports import Batch
from ....core._settings import Settings
from ....stream._questions import Answerer, Question, question
from ..._networks._causes import encode_listing
from .._answers import as_text
from .._flags._engine import EngineFlags, engine_flags
from .._flags._incidents import IncidentFlags, incident_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import write_stdout


def source_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the ways to say whose reports are asked about."""
    decorators = [
        click.argument("files", metavar="[FILE]...", nargs=-1),
        click.option(
            "--state", type=Path, metavar="DIR", help="Ask a state folder; its service may be running."
        ),
        click.option("--url", metavar="URL", help="Ask a running service."),
        click.option(
            "--token-file", type=Path, metavar="FILE", help="Holds the token, in place of NETCOVER_TOKEN."
        ),
    ]
    return reduce(lambda decorated, decorate: decorate(decorated), reversed(decorators), command)


def asking_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags whose values `answer` takes by name."""
    decorators = [
        source_flags,
        click.option(
            "--format",
            type=click.Choice(["text", "json", "csv"] if command.__name__ != "explain" else ["text", "json"]),
            default="text",
            show_default=True,
            help="Of the output.",
        ),
        engine_flags(),
        reader_flags(suffix="-column"),
        incident_flags,
    ]
    return reduce(lambda decorated, decorate: decorate(decorated), reversed(decorators), command)


def answer(
    kind: str,
    names: Mapping[str, str | None],
    top: int | None,
    trace: tuple[str, ...] = (),
    *,
    files: tuple[str, ...],
    state: Path | None,
    url: str | None,
    token_file: Path | None,
    format: str,
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags | None,
    by: str | None = None,
    **times: str | None,
) -> None:
    typed = {name: text for name, text in times.items() if text is not None}
    reports = list(map(_node_and_time, trace))
    try:
        given = checked_trace(reports, reading.options) if trace and url is None else None
        asked = Question(kind, {}, top, given) if trace else question(kind, names, top, "--{}")
        asked = asked.when(typed, reading.options) if url is None else asked
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    asked = replace(asked, by=by) if by else asked
    for_trace = ("time_unit", "date_order", "ignore_case") if (trace or typed) and url is None else ()
    check_sources(files, state, url, token_file, {*names, *times, "by", "top", "format", "trace", *for_trace})

    if url is not None:
        from ..._client._questions import ask_service, forecast_by_service

        found = (
            forecast_by_service(url, token_file, reports, top, typed)
            if trace
            else ask_service(url, token_file, asked, typed | ({"by": by} if by else {}))
        )
    elif state is not None:
        from ....stream._store._recovery import read_engine

        found = Answerer().prepare(asked, read_engine(state))()
    else:
        if isinstance(asked.within, Seconds):
            engine = replace(engine, in_seconds=(*engine.in_seconds, "--within"))
        batch = reading.read(files, engine, incidents)
        if asked.at is not None and batch.time is not None and len(batch) and not trace:
            batch = _until(batch, asked.at, asked.names.get("marker"))
        found = Answerer().prepare(asked, filled(batch, reading.settings(engine)))()
    write_stdout(as_text(found).encode() if format == "text" else encode_listing(found, format, False))


def _node_and_time(text: str) -> tuple[str, str | None]:
    """
    >>> [_node_and_time(text) for text in ("wire=17", "wire", "a?b=c=17", "a?b=c=")]
    [('wire', '17'), ('wire', None), ('a?b=c', '17'), ('a?b=c', None)]
    """
    node, equals, time = text.rpartition("=")
    return (node, time.strip() or None) if equals else (text, None)


def check_sources(
    files: tuple[str, ...], state: Path | None, url: str | None, token_file: Path | None, own: set[str]
) -> None:
    """`own` names the command's flags that hold for a service too."""
    if bool(files) + (state is not None) + (url is not None) > 1:
        raise click.UsageError("give only one of FILE, --state and --url")
    if token_file and url is None:
        raise click.UsageError("--token-file needs --url")
    if state is not None or url is not None:
        _refuse_file_flags({*own, "state", "url", "token_file"})


def _refuse_file_flags(allowed: set[str]) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        name = option.name or ""
        if name not in allowed and context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} is for files; a service has its own settings")


def _until(batch: Batch, at: float, marker: str | None) -> Batch:
    """The reports that there were at that moment, so that not even the network knows of later ones."""
    times = np.asarray(batch.time)
    own = times[batch.marker == batch.markers.index(marker)] if marker and marker in batch.markers else times
    if (at := checked_moment(at, float(times.max()))) < (first := own.min(initial=times.max())):
        raise ValueError(f"--at is {time_text(at)}, before the first report, at {time_text(first)}")
    return batch.rows(times <= at)


def filled(batch: Batch, settings: Settings) -> Engine:
    """A settled engine: its network is the one that `infer` gives for these reports."""
    from ....core._traces import arrange

    settings, timed = for_finished(settings, batch), batch.time is not None if len(batch) else None
    repeats = MODELS[settings.model].repeats
    kept = batch.stamped(0).within(settings.window) if repeats else arrange(batch, settings).batch()
    engine = restore(settings, len(batch), timed, kept)
    engine.settle()
    return engine


_AT = click.option("--at", metavar="TIME", help="Speak for this moment, in place of the latest report's.")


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
def explain(
    source: str | None, target: str | None, marker: str | None, node: str | None, **asking: Any
) -> None:
    """Say why an edge or a report is there.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    answer("explain", {"source": source, "target": target, "marker": marker, "node": node}, None, **asking)


@click.command(
    epilog="""\b
Examples:
  netcover forecast reports.csv --marker story-1
  netcover forecast reports.csv --trace wire=17 --trace blog=19.5
  netcover forecast --url http://127.0.0.1:8642 --marker story-1 --top 10 --format json"""
)
@click.option("--marker", metavar="MARKER", help="The marker to forecast.")
@click.option(
    "--trace",
    multiple=True,
    metavar="NODE=TIME",
    help="In place of --marker, a report of a trace that is not among the reports. Give it once for each.",
)
@click.option(
    "--top", type=click.IntRange(min=1), default=5, show_default=True, metavar="N", help="How many nodes."
)
@_AT
@asking_flags
def forecast(marker: str | None, trace: tuple[str, ...], top: int, **asking: Any) -> None:
    """Say which nodes are most likely to report a marker next.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    if (marker is not None) == bool(trace):
        raise click.UsageError("forecast needs either --marker or --trace")
    answer("forecast", {"marker": marker}, top, trace, **asking)


@click.command(
    epilog="""\b
Examples:
  netcover running reports.csv
  netcover running reports.csv --within 6h --at 2025-03-05T12:00Z
  netcover running --url http://127.0.0.1:8642 --top 50 --format json"""
)
@click.option("--within", metavar="DURATION", help="How far to look ahead; picked from the data without it.")
@click.option(
    "--top", type=click.IntRange(min=1), default=10, show_default=True, metavar="N", help="How many markers."
)
@_AT
@asking_flags
def running(top: int, **asking: Any) -> None:
    """Rank the markers by the further reports to expect.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    answer("running", {}, top, **asking)


@click.command(
    epilog="""\b
Examples:
  netcover leaders reports.csv --top 10
  netcover leaders --state ./state --format csv"""
)
@click.option("--top", type=click.IntRange(min=1), metavar="N", help="Only the first N nodes.")
@click.option("--by", type=click.Choice(ORDERS), help="The order: started, or in JSON explains, by default.")
@asking_flags
def leaders(top: int | None, by: str | None, **asking: Any) -> None:
    """List the nodes with the markers that each started and others carried, and the reports it explains.

    The reports are those of each FILE (standard input by default), of --state or of --url.
    """
    answer("leaders", {}, top, by=by or ("explains" if asking["format"] == "json" else "started"), **asking)
