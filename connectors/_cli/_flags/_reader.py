"""The flags that say how to read reports, which are the same on every command that reads them."""

import functools
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from ....core._intake._rules import CHOICES, WHOLE_LOG, as_flag
from ....core._intake._times import UNITS
from ....core._models import EVENT_MODELS
from ....core._reports import Batch
from ....core._settings import Settings
from ....stream._window_guard import guarded, without_strays
from ..._reading._options import INPUT_FORMATS, Options
from ..._terminal import Progress, say
from ._engine import EngineFlags, Seconds, note_unmatched

if TYPE_CHECKING:
    from ..._reading._reader import ReportReader
    from ..._reading._source import ByteSource
    from ._incidents import IncidentFlags

_CHOICES = CHOICES | {"input_format": INPUT_FORMATS}
_COLUMNS = ("marker", "node", "time")
SELECTING_FLAGS: dict[str, dict[str, Any]] = {
    "only": {"metavar": "COLUMN=VALUE", "multiple": True, "help": "Keep only such rows; may be repeated."},
    "keep_cleared": {"is_flag": True, "help": "Keep the rows that say that an alarm has cleared."},
}
_FLAGS: dict[str, dict[str, Any]] = {
    "marker": {"metavar": "COLUMN", "help": "The column of the thing that spreads."},
    "node": {"metavar": "COLUMN", "multiple": True, "help": "The column of who reported it; repeat to join."},
    "time": {"metavar": "COLUMN", "multiple": True, "help": "The column of when; twice for date and clock."},
    "no_time": {"is_flag": True, "help": "Take the order of the rows as the time."},
    "no_header": {"is_flag": True, "help": "The first row is a report: marker, node, time."},
    "input_format": {"help": "The format, which is otherwise told by the content."},
    "delimiter": {"metavar": "CHARACTER", "help": "What stands between cells; also tab or space."},
    "encoding": {"metavar": "NAME", "help": "The text's encoding, such as cp1251."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "decimal": {"help": "The decimal mark in times such as 1,234."},
    "date_order": {"help": "The order of day, month and year in dates such as 3/4/24."},
    "time_unit": {"help": "What a time that is a bare number counts."},
    "ignore_case": {"is_flag": True, "help": "Merge ids that differ only in letter case, in lower case."},
    **SELECTING_FLAGS,
    "skip_bad": {"is_flag": True, "help": "Go on past bad rows and count them, unless most are bad."},
}


@dataclass(frozen=True)
class ReaderFlags:
    """The flags as given, and the reading that they steer. `-`, or no file at all, is standard input."""

    options: Options

    def read(
        self,
        files: Sequence[str],
        engine: EngineFlags | None = None,
        incidents: "IncidentFlags | None" = None,
    ) -> Batch:
        """All the reports, for an engine with these flags."""
        batch, _ = self.read_whole(files, engine, incidents)
        if engine:
            note_unmatched(engine.settings, batch.nodes)
        if window := engine and self.settings(engine).window:
            batch = without_strays(batch, window, say)
        return batch if incidents is None else incidents.under(self.options.time_unit).cut(batch)

    def read_whole(
        self,
        files: Sequence[str],
        engine: EngineFlags | None = None,
        incidents: "IncidentFlags | None" = None,
    ) -> "tuple[Batch, ReportReader]":
        """The reports as the files have them, and the reader, which knows more about them."""
        if not files and sys.stdin is not None and sys.stdin.isatty():
            raise click.UsageError("name a file of reports, or pipe them in")
        with Progress("Reading") as bar:
            reader = self.reader(
                files, engine, incidents, lambda at: bar.update(f"Reading {at.name}", at.position, at.size)
            )
            return reader.read(files or ["-"]), reader

    def sniff_log(self, files: Sequence[str]) -> tuple[Sequence[Any], bool]:
        """The files, with pipes kept so that they can be read again, and whether they hold a log."""
        from ....core._intake._roles import is_a_log
        from ..._reading._reader import ReportReader
        from ..._reading._source import rereadable

        if not files and (sys.stdin is None or sys.stdin.isatty()):
            return files, False
        first, reader = rereadable(files[0] if files else "-"), ReportReader(self.options, lambda note: None)
        with suppress(ValueError):  # The reading proper says it.
            reader.begin(first())
        return [first(), *files[1:]], reader.origin is not None and is_a_log(reader.origin)

    def follow(
        self, file: str | None, engine: EngineFlags | None = None, incidents: "IncidentFlags | None" = None
    ) -> Iterator[Batch]:
        """The reports as they arrive. A bad row is named and passed over."""
        batches = self.reader([file or "-"], engine, incidents).follow(file or "-")
        if window := engine and self.settings(engine).window:
            batches = guarded(batches, window, say)
        if incidents is None:
            return batches
        return map(incidents.under(self.options.time_unit).live().assign, batches)

    def settings(self, engine: EngineFlags) -> Settings:
        return settings_under(engine, self.options.time_unit)

    def reader(
        self,
        files: Sequence[str],
        engine: EngineFlags | None = None,
        incidents: "IncidentFlags | None" = None,
        progress: "Callable[[ByteSource], None]" = lambda source: None,
    ) -> "ReportReader":
        """For these files under these flags."""
        from ..._reading._reader import ReportReader

        in_seconds = engine.in_seconds if engine else ()
        options = replace(self.options, in_seconds=in_seconds, own_unit=has_bare_duration())
        if incidents is None:
            context = click.get_current_context(silent=True)
            paths = [file for file in files if isinstance(file, str)]
            has_gap = context is not None and "gap" in context.params
            options = replace(
                options,
                marker_advice="--gap makes markers from a plain log" * has_gap,
                log_command=shlex.join(["netcover", "infer", *paths, "--model", EVENT_MODELS[0]]),
            )
        else:
            options = replace(
                options,
                marker=incidents.group_by,
                marker_word="group" if incidents.rule else "place",
                constant_marker=WHOLE_LOG if incidents.rule and incidents.group_by is None else None,
                is_log=incidents.rule is None,
                in_seconds=options.in_seconds + incidents.in_seconds,
                flag=lambda option: "--group-by" if option == "marker" else self.options.flag(option),
            )
        return ReportReader(options, say, progress)


def reader_flags(suffix: str = "") -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add the flags to a command, which gets them as one argument, `reading: ReaderFlags`.

    `suffix` ends the three column flags, for a command whose `--marker` means something else.
    """

    def flag(option: str) -> str:
        return as_flag(option) + suffix * (option in _COLUMNS)

    def parameter(option: str) -> str:
        return flag(option)[2:].replace("-", "_")

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gather(**arguments: Any) -> Any:
            given = {option: arguments.pop(parameter(option)) for option in _FLAGS}
            try:
                reading = ReaderFlags(Options(**given, flag=flag))
            except ValueError as error:
                raise click.UsageError(str(error)) from None
            return command(reading=reading, **arguments)

        for option, settings in reversed(_FLAGS.items()):
            names = [flag(option)] + ["--time"] * (option == "time" and bool(suffix))
            choice: Any = {"type": click.Choice(_CHOICES[option])} if option in _CHOICES else {}
            click.option(*names, parameter(option), **settings, **choice)(gather)
        return gather

    return decorate


def has_bare_duration() -> bool:
    """Whether the command has been given a duration without a unit, which counts what the times count."""
    context = click.get_current_context(silent=True)
    given = (context and context.params.get(name) for name in ("window", "max_lag", "gap", "max_incident"))
    return any(span and not isinstance(span, Seconds) for span in given)


def settings_under(engine: EngineFlags, unit: str | None) -> Settings:
    """With `--time-unit` times become seconds, and so must a duration in the data's own unit."""
    ticks, seconds, _ = UNITS[unit or "s"]

    def scaled(span: float | None, flag: str) -> float | None:
        return span if span is None or flag in engine.in_seconds else span * seconds / ticks

    given = engine.settings
    return replace(given, window=scaled(given.window, "--window"), max_lag=scaled(given.max_lag, "--max-lag"))
