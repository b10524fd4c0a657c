"""The one intake: from named fields to valid reports, by the same rules whichever way they come in.

`_roles` finds the columns of a table, and `_records` the fields of each record. Both give raw `Rows`, and
`_sieve` turns those into a batch and the reasons for the bad ones.
"""

import logging
import os
from collections.abc import Mapping
from typing import Any

from .._reports import Batch, ReportError, from_rows
from ._records import Layouts, RecordCells, as_rows
from ._rows import Origin
from ._rules import Rules, as_keyword
from ._sieve import Sifted, is_fault, sift

_NO_RULES = Rules(flag=as_keyword)
_PLAIN_KEYS = ({"marker", "node", "time"}, {"marker", "node"})


def as_batch(reports: Any, timed: bool | None = None, told: set[str] | None = None, **options: Any) -> Batch:
    """Check tuples, mappings or a table, or raise `ReportError` naming the report.

    `timed` is the kind of report that the engine has taken so far, `told` the notes that its user has had,
    and `options` are those of `Rules`.
    """
    reports = listed(reports)
    if not has_names(reports):
        if given := [option for option, value in options.items() if value]:
            raise TypeError(f"{given[0]} is for tables and mappings, whose fields have names")
        return reports if isinstance(reports, Batch) else from_rows(reports)
    origin = python_origin(Rules(**options, flag=as_keyword), timed, told)
    sifted = sift_named(reports, origin)
    for place, reason in sifted.reasons():
        if is_fault(reason):
            raise origin.error(
                reason if timed else reason.removesuffix(", but earlier reports had one"), place
            )
    if timed is None and sifted.time is None and len(sifted.rows.places):
        origin.note_order()
    return sifted.batch()


def listed(reports: Any) -> Any:
    """A batch or a table as it is, and anything else as a list."""
    if isinstance(reports, str | bytes | os.PathLike) or hasattr(reports, "readline"):
        raise ReportError("this is a path or a file, not reports; read it first, with read_reports(path)")
    return reports if isinstance(reports, Batch | list) or is_table(reports) else list(reports)


def is_table(reports: Any) -> bool:
    return hasattr(type(reports), "columns") or any(
        hasattr(reports, n) for n in ("__arrow_c_stream__", "columns")
    )


def has_names(reports: Any) -> bool:
    """Whether these `listed` reports are a table or mappings."""
    if isinstance(reports, list):
        return (
            bool(reports) and isinstance(reports[0], Mapping) and all(isinstance(r, Mapping) for r in reports)
        )
    return not isinstance(reports, Batch)


def python_origin(
    rules: Rules = _NO_RULES, timed: bool | None = None, told: set[str] | None = None
) -> Origin:
    """For what a program hands over. Notes go to the logger `netcover`."""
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
    rules, bad = origin.options, {}
    if rules == _NO_RULES and any(all(report.keys() == keys for report in reports) for keys in _PLAIN_KEYS):
        columns = [[report.get(role) for report in reports] for role in ("marker", "node", "time")]
    else:
        named = [{str(key): value for key, value in report.items()} for report in reports]
        columns, bad = RecordCells(Layouts(rules), rules).cells(named, origin)
    plain = "marker" in reports[0] and "node" in reports[0] and not {rules.marker, rules.node} - {None}
    origin.trims_ids = not plain or any(isinstance(report.get("time"), str) for report in reports)
    return sift(as_rows(range(len(reports)), columns, bad, origin), origin)
