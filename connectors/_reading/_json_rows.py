"""JSON Lines, a JSON array, or JSON objects one after another."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ...core._intake._envelopes import Opened, open_envelope
from ...core._intake._records import Layout, Layouts, RecordCells
from ...core._intake._rows import NO_ROWS, Rows
from ...core._reports import ReportError
from .._limits import MAX_REPORT_BYTES
from ._input import Input
from ._json import Splitter, decode_object, within_limits
from ._records import SAMPLE_RECORDS, json_rows
from ._text import Text

BULK_RECORDS = 5000  # Below this, importing Arrow costs more than it saves.

Records = tuple[Sequence[int], Sequence[bytes]]  # The place of each, and its bytes.


def from_lines(text: Text, input: Input) -> Iterator[Rows]:
    return from_records(_lines(text), input)


def from_document(text: Text, input: Input) -> Iterator[Rows]:
    return from_records(_items(text, input), input)


def _lines(text: Text) -> Iterator[Records]:
    for block in text.blocks():
        lines = [] if block.data.isspace() else block.data.splitlines()
        if all(map(bytes.strip, lines)):
            yield range(block.line, block.line + len(lines)), lines
        else:
            places = [place for place, line in enumerate(lines, block.line) if line.strip()]
            yield places, list(filter(bytes.strip, lines))


def _items(text: Text, input: Input) -> Iterator[Records]:
    splitter = Splitter(text.line)
    found: list[tuple[int, bytes]] = []
    try:
        for piece in text.pieces():
            for item in splitter.feed(piece):
                found.append(item)
            yield [line for line, _ in found], [record for _, record in found]
            found = []
        splitter.close()
    except ValueError as error:
        if str(error).startswith(input.source.name):
            raise
        yield [line for line, _ in found], [record for _, record in found]
        raise input.error(str(error), splitter.line) from None


def from_records(chunks: Iterator[Records], input: Input) -> Iterator[Rows]:
    places: list[int] = []
    records: list[bytes] = []
    fields = None
    for more_places, more_records in chunks:
        places += more_places
        records += more_records
        if fields := _find_fields(places, records, input, final=False):
            break
        yield NO_ROWS
    if fields := fields or _find_fields(places, records, input, final=True):
        yield fields.rows(places, records)
        del places, records
        yield from (fields.rows(*chunk) for chunk in chunks)
    else:
        yield NO_ROWS


class _RecordFields:
    """`usual` is the layout of the first record that can be a report."""

    def __init__(self, usual: Layout | None, cells: RecordCells, input: Input) -> None:
        self._usual, self._cells, self._input = usual, cells, input
        paths = [*usual.fields.values(), *usual.time] if usual else []
        plain = usual and len(usual.time) == 1 and list(usual.fields) == ["marker", "node"]
        self._bulk_paths = (
            paths if plain and len(set(paths)) == 3 and all(map(str.isidentifier, paths)) else None
        )
        self._bulk: Any = None

    def rows(self, places: Sequence[int], records: Sequence[bytes]) -> Rows:
        if self._bulk_paths and len(records) >= BULK_RECORDS and within_limits(records):
            from ._arrow import BulkJsonReader

            self._bulk = self._bulk or BulkJsonReader(*self._bulk_paths)
            if found := self._bulk.rows(places, records):
                return found
        return json_rows(places, records, self._usual, self._cells, self._input)


def _find_fields(places: list[int], records: list[bytes], input: Input, final: bool) -> _RecordFields | None:
    """The fields, once a record can be a report. If none of the first can, no bad row is to blame."""
    opened: dict[int, Opened] = {}
    for index, record in enumerate(records[:SAMPLE_RECORDS]):
        with suppress(ReportError):
            if found := open_envelope(decode_object(record)):
                opened[index] = found
    cells = RecordCells(Layouts(input.options), input.options)
    layouts = list(filter(None, cells.layouts(list(opened.values()), input)))
    for record, layout in zip(opened.values(), layouts, strict=True):
        if not (layout.fault or layout.missing):
            # An envelope may say that its record was deleted, so each is opened.
            whole = not record.prefix and "__deleted" not in record.fields
            return _RecordFields(layout if whole else None, cells, input)
    enough = final or not input.live or sum(map(len, records)) > MAX_REPORT_BYTES
    enough = enough or len(records) >= SAMPLE_RECORDS or (len(records) > 1 and input.source.stalled())
    if not records or not enough:
        return None
    if layouts:
        index, fullest = max(zip(opened, layouts, strict=True), key=lambda pair: len(pair[1].paths))
        raise input.error(fullest.fault, places[index])
    return _RecordFields(None, cells, input)
