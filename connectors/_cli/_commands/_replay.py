"""`netcover replay`: the pages that a log of alarms would have cost, with netcover and without."""

from collections.abc import Iterator, Sequence
from typing import Any

import click
import msgspec
import numpy as np

from ....core._display import printable
from ....core._finished import vetted_causes
from ....core._models import AUTO, EVENT_MODELS, require_times
from ....core._questions._lookup import count
from ....stream._alerts._alert import STORM, AlertRules
from ....stream._alerts._paging import FiringAlarm
from ....stream._alerts._replay import Page, alarm_of, past_causes, replay
from ..._networks._csv import cell
from ..._terminal import Progress, say
from .._flags._alerts import RULES, never_hidden
from .._flags._engine import DURATION, EngineFlags, engine_flags, note_unmatched
from .._flags._incidents import IncidentFlags, place_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import check_destinations, write_file, write_stdout

_EDGES_SHOWN = 10
_OF_THE_SERVICE = ("alert_size", "alert_hold", "alert_warm_up", "alert_never_hide")


@click.command(
    epilog="""\b
Examples:
  netcover replay log.csv --node alarm --group-by device --topology links.csv
  netcover replay log.csv --node alarm --group-by device --group-wait 2m -o pages.csv"""
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("-o", "--output", metavar="FILE", help="Write every page to this file, as CSV.")
@click.option(
    "--format", type=click.Choice(["text", "json"]), default="text", show_default=True, help="Of the report."
)
@click.option("--raw-names", is_flag=True, help="In CSV, put no ' before a name that looks like a formula.")
@click.option("--group-wait", type=DURATION, default="30s", show_default=True, help="As in Alertmanager.")
@click.option("--group-interval", type=DURATION, default="1m", show_default=True, help="As in Alertmanager.")
@engine_flags((AUTO, *EVENT_MODELS))
@reader_flags()
@place_flags
def command(
    files: tuple[str, ...],
    output: str | None,
    format: str,
    raw_names: bool,
    group_wait: float,
    group_interval: float,
    engine: EngineFlags,
    reading: ReaderFlags,
    incidents: IncidentFlags,
    **alert: Any,
) -> None:
    """Say how many pages a log of alarms would have cost, with netcover and without.

    The log goes through the rules of serve --alert-inhibit, with a model that has seen only the past. Bare
    times count seconds, unless --time-unit says otherwise. Without FILE, standard input is read.
    """
    if output == "-":
        raise click.UsageError("-o needs a file, since the report goes to standard output")
    check_destinations(files or ["-"], output)
    never_hide, label = never_hidden(alert.pop("alert_never_hide")), incidents.group_by or "place"
    if unknown := {name for name, _ in never_hide} - {"alertname", label}:
        raise click.UsageError(f"a log's alarms have the labels alertname and {label}, and no {min(unknown)}")
    rules = AlertRules(never_hide=never_hide, **{name.removeprefix("alert_"): alert[name] for name in alert})
    settings = reading.settings(engine)
    log, reader = reading.read_whole(files, engine, incidents)
    if len(log):
        require_times(settings, log.time is not None)
    log = incidents.cut(log)
    note_unmatched(settings, log.nodes)
    rows = np.delete(np.arange(len(log) + len(reader.left_out)), list(reader.left_out)).tolist()
    alarms = [alarm_of(row, (p, k, time or 0.0), label) for row, (p, k, time) in zip(rows, log, strict=True)]
    for name, value in never_hide:
        if not any(alarm.labels[name] == value for alarm in alarms):
            say(f"--alert-never-hide matches nothing: no alarm has the {name} {value!r}")
    doubts: list[list[str]] = []  # Of each fit.

    def fit_of(past: Any) -> Any:
        doubts.append([])
        return vetted_causes(past, settings, doubts[-1].append)

    with Progress(f"Replaying {len(log):,} alarms"):
        causes = past_causes(log, fit_of, rules.warm_up, settings.window)
        found = replay(alarms, causes, rules, group_wait, group_interval)
    if len(log) <= rules.warm_up:
        say(f"the log ends within the warm-up of {count(rules.warm_up, 'alarm')}; see --alert-warm-up")
    for doubt in doubts[-1] if doubts else ():
        say(doubt)

    if output is not None:
        write_file(output, "".join(_page_rows(found.pages, alarms, raw_names)).encode())
    edges = sorted(found.edges.items(), key=lambda item: (-item[1], item[0]))
    report = {
        "alarms": len(alarms),
        "pages": len(found.pages),
        "storm_pages": sum(page.root is not None for page in found.pages),
        "hidden": sum(len(page.hidden) for page in found.pages),
        "pages_without_netcover": found.without_netcover,
        "pages_grouped_by_place": found.grouped_by_place,
        "pages_with_both": found.with_both,
        "edges": [{"source": source, "target": target, "hidden": n} for (source, target), n in edges],
    }
    text = "".join(f"{printable(line)}\n" for line in _lines(report, label))
    write_stdout(msgspec.json.encode(report) + b"\n" if format == "json" else text.encode())


command.params += [option for option in RULES if option.name in _OF_THE_SERVICE]


def _lines(report: dict[str, Any], place: str) -> Iterator[str]:
    figures = [
        (report["alarms"], "alarms"),
        (report["hidden"], "hidden, since another page speaks for them"),
        (report["pages"], f"pages with netcover, {report['storm_pages']:,} of them for storms"),
        (report["pages_without_netcover"], "pages without netcover"),
        (report["pages_grouped_by_place"], f"pages with plain grouping by {place}"),
        (report["pages_with_both"], "pages with that grouping and netcover"),
    ]
    width = len(f"{report['alarms']:,}")
    yield from (f"{figure:>{width},}  {what}" for figure, what in figures)
    if report["edges"]:
        yield from ("", "The edges that hide most:")
        for edge in report["edges"][:_EDGES_SHOWN]:
            yield f"{edge['hidden']:>{width},}  {edge['source']} -> {edge['target']}"


def _page_rows(pages: Sequence[Page], alarms: Sequence[FiringAlarm], raw_names: bool) -> Iterator[str]:
    def rows(alarms: Sequence[FiringAlarm]) -> str:
        return " ".join(sorted((alarm.id for alarm in alarms), key=int))

    first = {alarm.event: alarm.id for alarm in reversed(alarms)}
    yield "time,alert,place,kind,root,shown,hidden\n"
    for page in pages:
        place, kind, _ = page.root or page.shown[0].event
        names = ",".join(cell(name, raw_names) for name in (STORM if page.root else kind, place, kind))
        root = first[page.root] if page.root else ""
        yield f"{repr(page.time).removesuffix('.0')},{names},{root},{rows(page.shown)},{rows(page.hidden)}\n"
