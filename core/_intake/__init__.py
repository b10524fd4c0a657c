"""The one intake: from named fields to valid reports, by the same rules whichever way they come in.

A batch goes one way. `_roles` finds the columns of a table and `_records` the fields of each record; both
give raw `Rows`, which `_sieve` turns into a `Batch` and the reasons for the bad ones. Tuples have no names,
so `_tuples` takes them straight there.
"""

import logging
import os
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._reports import Batch, ReportError
from ._envelopes import CHANGE_FIELDS
from ._exports import records_within
from ._names import DATE_WORDS
from ._records import Layouts, RecordCells, as_rows
from ._rows import Origin, Rows
from ._rules import Rules, TableOptions, as_keyword
from ._selection import counted, is_fault
from ._sieve import sift
from ._tuples import tuple_batch
from ._units import is_settled


class EngineTimes(NamedTuple):
    """Of the engine that gets the reports: its latest time, and whether it has a window or a longest lag."""

    clock: float | None = None
    own_unit: bool = False
    now: Callable[[], float] | None = None


_NO_TIMES = EngineTimes()
_NO_OPTIONS: TableOptions = {}
_PLACE = "report at index"


def as_batch(
    reports: Any,
    options: TableOptions = _NO_OPTIONS,
    is_log: bool = False,
    timed: bool | None = None,
    told: set[str] | None = None,
    so_far: EngineTimes = _NO_TIMES,
) -> Batch:
    """Check tuples, mappings or a table, or raise `ReportError` naming the report.

    `timed` is the kind of report that the engine has taken so far, and `told` the notes given already.
    """
    batch, bad = checked(reports, options, is_log, timed, told, so_far, unrelated=False)
    for place, reason in bad:
        if is_fault(reason):
            raise ReportError(f"{_PLACE} {place}: {reason}")
    return batch


def checked(
    reports: Any,
    options: TableOptions,
    is_log: bool,
    timed: bool | None,
    told: set[str] | None,
    so_far: EngineTimes,
    unrelated: bool,
) -> tuple[Batch, list[tuple[int, str]]]:
    """The good reports, and the index and fault of the others. Of `unrelated` ones, each stands alone."""
    reports = _listed(reports)
    if not _has_names(reports, options):
        if isinstance(reports, Batch):
            return reports, []
        return tuple_batch(reports, timed if unrelated else None, stop=not unrelated)
    rules = Rules(
        **options,
        is_log=is_log,
        own_unit=so_far.own_unit,
        now=so_far.now,
        marker_word="place" if is_log else "marker",
        flag=as_keyword,
    )
    origin = Origin("", rules, log_note, unrelated=unrelated, keeps_order=timed is False, place_word=_PLACE)
    origin.clock = so_far.clock
    if not options and _are_plain(reports, timed) and not (is_log and max(map(len, reports)) > 3):
        batch, bad = tuple_batch(reports, timed is not False, stop=True)
        if not bad and (batch.time is None or is_settled(batch.time.min(), batch.time.max(), origin)):
            return batch, bad
    origin.timed, origin.told = timed, set() if told is None else told
    sifted = sift(_named_rows(reports, origin), origin)
    bad = sifted.reasons()
    is_taken = len(sifted.rows.places) and not unrelated and not any(is_fault(reason) for _, reason in bad)
    if is_taken and timed is None and sifted.time is None:
        origin.note_order()
    for reason, count in Counter(reason for _, reason in bad if not is_fault(reason)).items():
        origin.note(reason, counted(reason, count, rules))
    return sifted.batch(), bad


def _listed(reports: Any) -> Any:
    """A batch or a table as it is, and anything else as a list."""
    if not (is_file(reports) or isinstance(reports, list | Batch) or is_table(reports)):
        reports = list(reports)
    if is_file(reports) or (isinstance(reports, list) and reports and all(map(is_file, reports))):
        raise ReportError("this is a path or a file, not reports; read it first, with read_reports(path)")
    return reports


def is_file(value: Any) -> bool:
    return isinstance(value, str | bytes | os.PathLike) or hasattr(value, "read")


def is_table(reports: Any) -> bool:
    # Asking a lazy frame itself for its columns would make it warn.
    return any(hasattr(type(reports), name) for name in ("columns", "__arrow_c_stream__"))


def _has_names(reports: Any, options: TableOptions) -> bool:
    """Whether these reports are a table or mappings, for which alone there are options."""
    if unknown := sorted(options.keys() - TableOptions.__optional_keys__):
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
    if not isinstance(reports, list | Batch):
        return True
    if isinstance(reports, list) and reports and isinstance(reports[0], Mapping):
        return all(issubclass(kind, Mapping) for kind in set(map(type, reports)))
    if len(reports) and (given := [option for option, value in options.items() if value]):
        raise TypeError(f"the option {given[0]} is for tables and mappings, whose fields have names")
    return False


def _are_plain(reports: Any, timed: bool | None) -> bool:
    """Whether these are mappings that, if their values are valid, mean what tuples would."""
    if not isinstance(reports, list) or not reports[0].keys().isdisjoint((*CHANGE_FIELDS, *DATE_WORDS)):
        return False
    return all(len(report) == 2 for report in reports) if timed is False else "time" in reports[0]


def log_note(note: str) -> None:
    """How a note reaches a program."""
    logging.getLogger("netcover").warning("%s", note)


def _named_rows(reports: Any, origin: Origin) -> Rows:
    """For a table, or a list of mappings. Ids that the engine could take as they are stay untrimmed."""
    if not isinstance(reports, list):
        from ._tables import table_rows  # Arrow takes long to import.

        return table_rows(reports, origin, plain_ids_stay=True)
    rules = origin.options
    named = [{str(key): value for key, value in report.items()} for report in reports]
    named = [
        inner for one in named for inner in records_within(one, rules) or [one] if isinstance(inner, dict)
    ]
    columns, bad = RecordCells(Layouts(rules), rules).cells(named, origin)
    unnamed = rules.marker is None and rules.node is None
    plain = unnamed and "marker" in reports[0] and "node" in reports[0] and not rules.ignore_case
    origin.trims_ids = not plain or any(isinstance(report.get("time"), str) for report in reports)
    return as_rows(range(len(named)), columns, bad, origin)
