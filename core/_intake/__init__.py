"""The one intake: from named fields to valid reports, by the same rules whichever way they come in.

`_roles` finds the columns of a table, and `_records` the fields of each record. Both give raw `Rows`, and
`_sieve` turns those into a batch and the reasons for the bad ones.
"""

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from .._reports import Batch, ReportError, from_rows
from ._records import Layouts, RecordCells, as_rows
from ._rows import Origin
from ._rules import Rules, TableOptions, as_keyword
from ._sieve import Sifted, is_fault, sift

_NO_OPTIONS: TableOptions = {}


def as_batch(
    reports: Any,
    options: TableOptions = _NO_OPTIONS,
    is_log: bool = False,
    timed: bool | None = None,
    told: set[str] | None = None,
) -> Batch:
    """Check tuples, mappings or a table, or raise `ReportError` naming the report.

    `timed` is the kind of report that the engine has taken so far, and `told` the notes given already.
    """
    if not has_names(reports := listed(reports), options):
        return reports if isinstance(reports, Batch) else from_rows(reports)
    if (ready := ready_mappings(reports, options, timed)) is not None:
        return ready
    origin = python_origin(options, is_log, timed, told)
    sifted = sift_named(reports, origin)
    for place, reason in sifted.reasons():
        if is_fault(reason):
            raise origin.error(reason, place)
    if timed is None and sifted.time is None and len(sifted.rows.places):
        origin.note_order()
    return sifted.batch()


def listed(reports: Any) -> Any:
    """A batch or a table as it is, and anything else as a list."""
    if isinstance(reports, Batch):
        return reports
    if not (_is_path(reports) or isinstance(reports, list) or is_table(reports)):
        reports = list(reports)
    if _is_path(reports) or (isinstance(reports, list) and reports and all(map(_is_path, reports))):
        raise ReportError("this is a path or a file, not reports; read it first, with read_reports(path)")
    return reports


def _is_path(value: Any) -> bool:
    return isinstance(value, str | bytes | os.PathLike) or hasattr(value, "readline")


def is_table(reports: Any) -> bool:
    # Asking a lazy frame itself for its columns would make it warn.
    return any(hasattr(type(reports), name) for name in ("columns", "__arrow_c_stream__"))


def has_names(reports: Any, options: TableOptions) -> bool:
    """Whether these `listed` reports are a table or mappings, for which alone there are options."""
    if unknown := sorted(options.keys() - TableOptions.__optional_keys__):
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
    if not isinstance(reports, list | Batch):
        return True
    if isinstance(reports, list) and reports and isinstance(reports[0], Mapping):
        return all(issubclass(kind, Mapping) for kind in set(map(type, reports)))
    if len(reports) and (given := [option for option, value in options.items() if value]):
        raise TypeError(f"the option {given[0]} is for tables and mappings, whose fields have names")
    return False


def ready_mappings(reports: Any, options: TableOptions, timed: bool | None) -> Batch | None:
    """Mappings with the plain keys and valid values leave nothing to choose, and go the way of tuples."""
    if options or not isinstance(reports, list) or "__deleted" in reports[0]:
        return None
    if timed is not False and "time" in reports[0]:
        with suppress(ReportError):
            return batch if (batch := from_rows(reports)).time is not None else None
    if timed is False and all(len(report) == 2 for report in reports):
        with suppress(ReportError):
            return from_rows(reports)
    return None


def python_origin(options: TableOptions, is_log: bool, timed: bool | None, told: set[str] | None) -> Origin:
    """For what a program hands over. Notes go to the logger `netcover`."""
    rules = Rules(**options, is_log=is_log, marker_word="place" if is_log else "marker", flag=as_keyword)
    origin = Origin("", rules, _log, keeps_order=timed is False, place_word="report at index", timed=timed)
    origin.told = origin.told if told is None else told
    return origin


def _log(note: str) -> None:
    logging.getLogger("netcover").warning("%s", note)


def sift_named(reports: Any, origin: Origin) -> Sifted:
    """For a table, or a list of mappings. Ids that the engine could take as they are stay untrimmed."""
    if not isinstance(reports, list):
        from ._tables import table_rows  # Arrow takes long to import.

        return sift(table_rows(reports, origin, plain_ids_stay=True), origin)
    rules = origin.options
    named = [{str(key): value for key, value in report.items()} for report in reports]
    columns, bad = RecordCells(Layouts(rules), rules).cells(named, origin)
    unnamed = rules.marker is None and rules.node is None
    plain = unnamed and "marker" in reports[0] and "node" in reports[0] and not rules.ignore_case
    origin.trims_ids = not plain or any(isinstance(report.get("time"), str) for report in reports)
    return sift(as_rows(range(len(reports)), columns, bad, origin), origin)
