"""JSON Lines, a JSON array, or JSON objects one after another."""

from collections.abc import Iterator, Sequence
from typing import Any

from ...core._intake._ids import code
from ...core._reports import ReportError
from .._limits import MAX_REPORT_BYTES
from ._columns import choose, score
from ._json import Picker, Splitter, decode_object, flatten, within_limits
from ._records import plain_numbers
from ._rows import NO_ROWS, Input, ParsedTimes, Rows, moment
from ._text import Text

_SAMPLE_RECORDS = 100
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
    def __init__(self, first: dict[str, Any], place: int, input: Input) -> None:
        names = list(first)
        marker, node, time = choose(names, list(first.values()), input, place)
        # Where the first records have no time, a later one that has must not lose it unnoticed.
        times = [names[place] for place in time] or ["time"] * (not input.options.no_time)
        self._has_marker = marker is not None
        paths = [names[node], names[node if marker is None else marker], *times]
        self._picker = Picker(paths)
        plain = len(paths) == len(set(paths)) == 3 and all(map(str.isidentifier, paths))
        self._bulk_paths, self._bulk = paths if plain else None, None
        self._input = input

    def rows(self, places: Sequence[int], records: Sequence[bytes]) -> Rows:
        if self._bulk_paths and len(records) >= BULK_RECORDS and within_limits(records):
            from ._arrow import BulkJsonReader

            self._bulk = self._bulk or BulkJsonReader(*self._bulk_paths)
            if found := self._bulk.rows(places, records):
                return found
        columns, bad = self._picker.columns(records)
        if bad:
            self._input.faults += [(places[index], reason) for index, reason in bad.items()]
            places, *columns = ([v for i, v in enumerate(c) if i not in bad] for c in (places, *columns))
        nodes, markers, *times = columns
        time = None
        if len(times) > 1:
            time = code(list(map(moment, *times)))
        elif times:
            numbers = plain_numbers(times[0])
            time = code(times[0]) if numbers is None else ParsedTimes(numbers, are_dates=False)
        return Rows(places, code(markers) if self._has_marker else None, code(nodes), time)


def _find_fields(places: list[int], records: list[bytes], input: Input, final: bool) -> _RecordFields | None:
    """The fields, from the first records. Live input has only the first that could be a report."""
    seen: dict[str, Any] = {}
    first_place = None
    for place, record in zip(places[:_SAMPLE_RECORDS], records, strict=False):
        try:
            fields = dict(flatten(decode_object(record)))
        except ReportError:
            continue
        if input.source.live and score(list(fields), input.options):
            return _RecordFields(fields, place, input)
        first_place = first_place or place
        seen |= {name: value for name, value in fields.items() if seen.get(name) is None}
    enough = final or not input.source.live or sum(map(len, records)) > MAX_REPORT_BYTES
    enough = enough or len(records) >= _SAMPLE_RECORDS or (len(records) > 1 and input.source.stalled())
    if not records or not enough:
        return None
    if first_place is None:  # Every record is bad, and will be named as such.
        options = input.options
        seen = dict.fromkeys([options.marker or "marker", options.node or "node", options.time or "time"])
    return _RecordFields(seen, first_place or places[0], input)
