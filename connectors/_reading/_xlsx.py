"""Excel workbooks. Cells become the text that the sheet shows, and go the way of a CSV file's from there."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import IO, Any

import openpyxl

from ...core._intake._rows import Rows
from ._input import Input
from ._table import SAMPLE_ROWS, Row, TextTable, find_header, is_blank, widest

_BATCH_ROWS = 1 << 14
_HEADER_WITHIN = 1000  # Rows.
_WIDEST = 256
_LAST_ROW = 1 << 20
_EXACT_BELOW = 10**15  # Excel keeps 15 digits of a number, and zeroes the rest.


class _Spoilt(str):
    """The text of a cell that is not to be trusted as an id, and why."""

    reason: str


def rows(input: Input) -> Iterator[Rows]:
    input.place_word = "row"
    data = input.source.seekable()
    _check_archive(data, input)
    with _openpyxl(input):
        book = openpyxl.load_workbook(data, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        sheet, sample = _choose_sheet(book, input)
        if not sample:
            return
        index = find_header(sample, input.options)
        table = TextTable(sample, widest(sample) if index is None else index, input)
        # A cell to the right of the header is a remark, and openpyxl would pad its row all the way to it.
        del table.header[max(_WIDEST, max(table.used) + 1) :]
        below = _sheet_rows(sheet, input, table.header_place + 1, max_col=len(table.header))
        while batch := list(islice(below, _BATCH_ROWS)):
            batch = [row for row in batch if _ids_are_sound(row, table, input)]
            yield table.rows([place for place, _ in batch], [cells for _, cells in batch])


def _check_archive(data: IO[bytes], input: Input) -> None:
    """zipfile gives no more of a member than its stated size, so the sizes can be trusted."""
    try:
        with zipfile.ZipFile(data) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError):
        raise input.error("this is no xlsx workbook, or a damaged one") from None
    if not any(member.filename.startswith("xl/") and member.filename.endswith(".xml") for member in members):
        raise input.error("this is a zip archive but no xlsx workbook; unpack it, or save it as xlsx or CSV")
    input.source.check_unpacked(sum(member.file_size for member in members))


@contextmanager
def _openpyxl(input: Input) -> Iterator[None]:
    """openpyxl warns of styles that it drops, and a damaged workbook makes it raise almost anything."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise input.error(f"the workbook is damaged: {str(error).partition(chr(10))[0]}") from None


def _choose_sheet(book: Any, input: Input) -> tuple[Any, list[Row]]:
    """The only sheet that has reports, and its first rows."""
    options, flag = input.options, input.options.flag("sheet")
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    input.sheets = list(sheets)
    if options.sheet is not None:
        named = {
            title: sheet for title, sheet in sheets.items() if title.casefold() == options.sheet.casefold()
        }
        if not named:
            raise input.error(
                f"there is no sheet {options.sheet!r}; there are {', '.join(map(repr, sheets))}"
            )
        sheets = named
    started = {}
    for title, sheet in sheets.items():
        if sample := list(islice(_sheet_rows(sheet, input, 1, max_row=_HEADER_WITHIN), SAMPLE_ROWS)):
            started[title] = sheet, sample
    fitting = [title for title, (_, sample) in started.items() if find_header(sample, options) is not None]
    titles = fitting or list(started)
    if len(titles) > 1:
        raise input.error(
            f"the reports may be in the sheet {' or '.join(map(repr, titles))}; choose with {flag}"
        )
    input.sheet = titles[0] if titles else None
    if len(started) > 1:
        input.note("sheet", f"taking the sheet {titles[0]!r}")
    return started[titles[0]] if titles else (None, [])


def _sheet_rows(sheet: Any, input: Input, first: int, **bounds: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state too few rows, and openpyxl would stop there.
    numbered = enumerate(sheet.iter_rows(min_row=first, **bounds), first)
    while True:
        with _openpyxl(input):
            batch = [(place, list(map(_text, cells))) for place, cells in islice(numbered, 64)]
        if not batch:
            return
        if batch[-1][0] > _LAST_ROW:
            raise input.error(f"the workbook is damaged: it has more than {_LAST_ROW:,} rows")
        yield from (row for row in batch if not is_blank(row[1]))


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return _spoilt(value, f"is the error {value}")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and value % 1 == 0:
        shown = cell.number_format or ""
        text = str(int(value)).zfill(0 if shown.strip("0") else len(shown))
        return (
            text if abs(value) < _EXACT_BELOW else _spoilt(text, "is a number of which Excel kept 15 digits")
        )
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value.total_seconds() if isinstance(value, timedelta) else value)


def _spoilt(text: str, reason: str) -> _Spoilt:
    cell = _Spoilt(text)
    cell.reason = reason
    return cell


def _ids_are_sound(row: Row, table: TextTable, input: Input) -> bool:
    place, cells = row
    for role in ("marker", "node"):
        column = table.columns.fields.get(role)
        if column is not None and column < len(cells) and isinstance(cell := cells[column], _Spoilt):
            input.faults.append((place, f"the {input.options.word(role)} {cell.reason}"))
            return False
    return True
