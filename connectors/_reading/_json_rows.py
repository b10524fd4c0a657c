"""JSON Lines, a JSON array, or JSON objects one after another."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from ...core._intake._envelopes import Opened
from ...core._intake._records import Layout, Layouts, RecordCells, open_record
from ...core._intake._rows import NO_ROWS, Rows
from ...core._reports import ReportError
from .._limits import MAX_REPORT_BYTES
from ._input import Input
from ._json import Splitter, decode_object, within_limits
from ._records import SAMPLE_RECORDS, can_pick, json_rows, may_clear, spread
from ._text import Text

BULK_RECORDS = 5000  # Below this, importing Arrow costs more than it saves.
_MOST_IN_BULK = 1 << 18  # More in one block are too short to be reports.
_PART = 1 << 13  # Of records that may need a closer look each, so that a bad one ends the run soon.

Records = tuple[Sequence[int], Sequence[bytes]]  # The place of each, and its bytes.


def json_lines(text: Text, input: Input) -> Iterator[Records]:
    for block in text.blocks():
        lines = [] if block.data.isspace() else block.data.splitlines()
        if all(map(bytes.strip, lines)):
            found = range(block.line, block.line + len(lines)), lines
        else:
            places = [place for place, line in enumerate(lines, block.line) if line.strip()]
            found = places, list(filter(bytes.strip, lines))
        yield spread(*found, input.options) if b"[" in block.data else found


def json_items(text: Text, input: Input, limit: int = MAX_REPORT_BYTES) -> Iterator[Records]:
    """The items of an array, or objects one after another."""
    splitter = Splitter(text.line, limit)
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
        input.place_word = "line"
        raise input.error(str(error), splitter.line) from None


def from_records(chunks: Iterator[Records], input: Input) -> Iterator[Rows]:
    places: list[int] = []
    records: list[bytes] = []
    fields, held = None, []
    for more_places, more_records in chunks:
        held.append((more_places, more_records))
        places += more_places[:SAMPLE_RECORDS]
        records += more_records[:SAMPLE_RECORDS]
        if fields := _find_fields(places, records, input, final=False):
            break
        yield NO_ROWS
    if not (fields := fields or _find_fields(places, records, input, final=True)):
        yield NO_ROWS
        return
    usual, cells = fields
    chunks, bulk = chain(iter(held), chunks), None
    del held
    paths = (
        [*usual.fields.values(), *usual.time] if usual and list(usual.fields) == ["marker", "node"] else []
    )
    is_plain = len(paths) == len(set(paths)) == 3 and all(map(str.isidentifier, paths))
    is_plain = is_plain and usual is not None and not usual.conditions
    for at, some in chunks:
        found = None
        if (
            is_plain
            and BULK_RECORDS <= len(some) <= _MOST_IN_BULK
            and within_limits(some)
            and not may_clear(some, input.options)
        ):
            from ._arrow import BulkJsonReader

            bulk = bulk or BulkJsonReader(*paths)
            found = bulk.rows(at, some)
        if found or not some:
            yield found or NO_ROWS
            continue
        for start in range(0, len(some), _PART):
            yield json_rows(at[start : start + _PART], some[start : start + _PART], usual, cells, input)


def _find_fields(
    places: list[int], records: list[bytes], input: Input, final: bool
) -> tuple[Layout | None, RecordCells] | None:
    """The usual layout, once a record can be a report. If none of the first can, no bad row is to blame."""
    opened: dict[int, Opened] = {}
    for index, record in enumerate(records[:SAMPLE_RECORDS]):
        with suppress(ReportError):
            if isinstance(found := open_record(decode_object(record), input.options), Opened):
                opened[index] = found
    cells = RecordCells(Layouts(input.options), input.options)
    layouts = list(filter(None, cells.layouts(list(opened.values()), input)))
    for record, layout in zip(opened.values(), layouts, strict=True):
        if not (layout.fault or layout.missing):
            return layout if can_pick(record, layout) else None, cells
    enough = final or not input.live or sum(map(len, records)) > MAX_REPORT_BYTES
    enough = enough or len(records) >= SAMPLE_RECORDS or (len(records) > 1 and input.source.stalled())
    if not records or not enough:
        return None
    if layouts:
        index, fullest = max(zip(opened, layouts, strict=True), key=lambda pair: len(pair[1].paths))
        raise input.error(fullest.fault, places[index])
    return None, cells
