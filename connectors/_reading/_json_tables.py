"""JSON objects that hold a whole table: the page of an API, or a data frame in any of its orientations."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from ...core._intake._envelopes import is_envelope
from ...core._intake._exports import records_within
from ...core._intake._paths import flatten
from ...core._intake._roles import score
from ...core._reports import ReportError
from .._limits import MAX_BODY_BYTES, MAX_REPORT_BYTES
from ._input import Input
from ._json import MOST_VALUES, Splitter, count_marks, decode_object, encode, too_large
from ._json_rows import Records, json_items
from ._text import Text

_MANY_FIELDS = 1000
_SEARCHED_LEVELS, _SEARCHED_KEYS = 4, 100
_BATCH = 1 << 16
_ROW_KEYS = {"data", "rows", "values", "results", "items", "records", "reports", "events", "hits"}


class _Table(NamedTuple):
    path: str
    names: Sequence[str]
    records: Callable[[], Iterator[Any]]


def holds_table(text: Text, input: Input, one_line: bool, final: bool) -> bool | None:
    """Whether the first object is a table rather than a report. With `one_line`, it ends with its line."""
    head = text.head.lstrip()
    if not head.startswith(b"{"):
        return False
    first = re.split(rb"[\r\n]", head, maxsplit=1)[0] if one_line else head
    try:
        document = next(Splitter().feed(first), (0, b""))[1]
        if len(document) > MAX_REPORT_BYTES:
            return count_marks(document) > _MANY_FIELDS  # Rather than one report with a long text.
        if not document:
            return False if final or len(first) < len(head) else None
        will_end = not input.source.live or input.source.size is not None
        alone = will_end and not head[len(document) :].strip()
        if alone and not final:
            return None
        return bool(_best(decode_object(document), input, alone))
    except ValueError:
        return False


def table_records(text: Text, input: Input) -> Iterator[Records]:
    place = 1
    for line, document in _documents(text, input):
        tables = _best(document, input, alone=True)
        if len(tables) > 1:
            paths = " or ".join(repr(table.path) for table in tables)
            raise _error(f"the reports may be in {paths}; keep only one", line, input)
        input.place_word = "record"
        if tables and tables[0].path:
            input.note("table", f"taking the reports from {tables[0].path!r}")
        # An object without a table, such as an API's error among its pages, is judged as a report.
        records = tables[0].records() if tables else iter([document])
        while some := list(map(encode, islice(records, _BATCH))):
            yield range(place, place + len(some)), some
            place += len(some)


def _documents(text: Text, input: Input) -> Iterator[tuple[int, dict[str, Any]]]:
    for lines, found in json_items(text, input, MAX_BODY_BYTES):
        for line, data in zip(lines, found, strict=True):
            if too_large(data):
                limit = f"the limit of 32 MiB or {MOST_VALUES:,} values"
                raise _error(f"this object is past {limit}; save its reports as JSON Lines", line, input)
            try:
                yield line, decode_object(data, MAX_BODY_BYTES)
            except ReportError as error:
                raise _error(str(error), line, input) from None


def _error(message: str, line: int, input: Input) -> ValueError:
    input.place_word = "line"
    return input.error(message, line)


def _best(document: dict[str, Any], input: Input, alone: bool) -> list[_Table]:
    """The tables whose names fit best, or none if the object's own fields fit better.

    An object that stands `alone` is of no use as one report, so there a table wins a tie.
    """
    if records_within(document, input.options):
        return []
    # An API's page may be in a lone `payload` too.
    if is_envelope(document) and (len(document) > 1 or list not in (type(v) for _, v in flatten(document))):
        return []
    fields = islice(flatten(document), _MANY_FIELDS)
    own = score([name for name, value in fields if not isinstance(value, list)], input.options)
    tables = [(score(table.names, input.options), table) for table in _tables(document, "", not own)]
    best = max((fit for fit, _ in tables), default=0)
    if best < own or (best == own and not alone):
        return []
    if best:
        return [table for fit, table in tables if fit == best]
    # With unknown names, a table's own are those that the user needs to see.
    usual = [table for _, table in tables if table.path.rpartition(".")[2] in _ROW_KEYS]
    return (usual or [table for _, table in tables])[:1]


def _tables(value: dict[str, Any], path: str, keyed: bool, level: int = 1) -> Iterator[_Table]:
    """Each way to see a table in the object or below it. With `keyed`, objects may stand for lists."""
    names, cells = list(value), list(value.values())
    kinds = set(map(type, cells))
    if len(cells) > 1 and kinds == {list} and all(map(_is_column, cells)):
        yield _Table(path, names, lambda: (_record(names, row) for row in zip_longest(*cells)))
        return
    if keyed and kinds == {dict} and all(cell.keys() == cells[0].keys() for cell in cells) and cells[0]:
        if len(cells) > 1 and not next(iter(value)).isdecimal() and _is_column(list(cells[0].values())):
            yield _Table(path, names, lambda: (_record(names, [c[key] for c in cells]) for key in cells[0]))
        if len(cells) > 1 or names[0].isdecimal():
            yield _Table(path, _names(cells), lambda: iter(cells))
            return
    header = value.get("columns")
    for key, cell in islice(value.items(), _SEARCHED_KEYS):
        below = f"{path}.{key}" if path else key
        if isinstance(cell, dict) and level < _SEARCHED_LEVELS:
            yield from _tables(cell, below, keyed, level + 1)
        elif isinstance(cell, list) and (isinstance(cell[0], dict) if cell else key in _ROW_KEYS):
            yield _Table(below, _names(cell), cell.__iter__)
        elif isinstance(cell, list) and key in _ROW_KEYS and isinstance(header, list) and _is_column(header):
            yield _under_header(below, list(map(str, header)), cell)


def _under_header(path: str, names: list[str], rows: list[Any]) -> _Table:
    def records() -> Iterator[Any]:
        return (_record(names, r) if isinstance(r, list) and len(r) == len(names) else r for r in rows)

    return _Table(path, names, records)


def _is_column(cells: list[Any]) -> bool:
    return not cells or not isinstance(cells[0], dict | list)


def _record(names: Sequence[str], cells: Sequence[Any]) -> dict[str, Any]:
    return dict(zip(names, cells, strict=True))


def _names(records: list[Any]) -> list[str]:
    first = (record for record in records[:10] if isinstance(record, dict))
    return list({name: None for record in first for name, _ in islice(flatten(record), _MANY_FIELDS)})
