"""The fast path for text: a block in which every line is one plain row or record goes through Arrow."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ...core._intake._arrow import coded, values
from ...core._intake._ids import Coded
from ...core._intake._rows import ParsedTimes, Rows
from ...core._kernels import cores
from ._table import TextTable
from ._text import Block, count_lines

_SHARED_BYTES = 1 << 20
_TEXT = pa.dictionary(pa.int32(), pa.string())
_DATES = [pa.timestamp("us", "UTC"), pa.timestamp("us")]


class BulkReader:
    """Reads blocks of one table, trying first the type of time that the last block had."""

    def __init__(self, table: TextTable, delimiter: str) -> None:
        self._table, self._delimiter = table, delimiter
        self._time_types = [pa.float64(), *_DATES, _TEXT]

    def rows(self, block: Block, plain_numbers: bool) -> Rows | None:
        """The rows, or None if the block needs a closer look. Without `plain_numbers`, numbers stay text."""
        chosen = self._table.columns
        fields, time = chosen.fields, chosen.time
        if len(time) > 1 or set(chosen.cells).intersection(time) or not self._quotes_are_plain(block.data):
            return None
        types = dict.fromkeys(chosen.cells, _TEXT)
        tried = [kind for kind in self._time_types if plain_numbers or kind != pa.float64()]
        for time_type in tried if time and "node" in fields else [_TEXT]:
            if columns := self._read(block.data, types | dict.fromkeys(time, time_type)):
                break
        else:
            return None
        self._time_types.sort(key=lambda other: time_type == _TEXT or other != time_type)
        count = len(next(iter(columns.values())))
        rows = chosen.rows(
            range(block.line, block.line + count),
            lambda place: coded(columns[place]),
            _times(columns[time[0]]) if time else None,
        )
        one_a_line = count == count_lines(block.data) + (not block.data.endswith((b"\n", b"\r")))
        finite = not isinstance(rows.time, ParsedTimes) or np.isfinite(rows.time.values).all()
        return rows if one_a_line and finite and self._table.holds_only_reports(rows) else None

    def _read(self, data: bytes, types: dict[int, Any]) -> dict[int, Any]:
        names = [str(place) for place in range(len(self._table.header))]

        def parse(part: memoryview) -> Any:
            return csv.read_csv(
                pa.BufferReader(part),
                csv.ReadOptions(use_threads=False, block_size=len(part) + 1, column_names=names),
                csv.ParseOptions(delimiter=self._delimiter),
                csv.ConvertOptions(
                    column_types={str(place): kind for place, kind in types.items()},
                    include_columns=list(map(str, types)),
                    null_values=[],
                ),
            )

        try:
            if middle := _middle(data):
                with ThreadPoolExecutor(1) as pool:  # Arrow's own threads can outlive the interpreter.
                    later = pool.submit(parse, memoryview(data)[middle:])
                    table = pa.concat_tables([parse(memoryview(data)[:middle]), later.result()])
            else:
                table = parse(memoryview(data))
        except pa.ArrowInvalid:
            return {}
        if not table.num_rows:
            return {}
        table = table.unify_dictionaries().combine_chunks()
        return {place: table[str(place)].chunk(0) for place in types}

    def _quotes_are_plain(self, data: bytes) -> bool:
        """Whether all quotes enclose whole cells, or are doubled inside one. Arrow lets any other pass."""
        if b'"' not in data:
            return True
        text = np.frombuffer(b"\n" + data + b"\n", np.uint8)
        quotes = np.flatnonzero(text == ord('"'))
        neighbours = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
        return len(quotes) % 2 == 0 and bool(np.isin(neighbours, [*b'"\r\n', ord(self._delimiter)]).all())


class BulkJsonReader:
    """Reads records whose marker, node and time are plain fields, the ids being text."""

    def __init__(self, marker: str, node: str, time: str) -> None:
        self._names = marker, node, time
        self._time_types = [pa.float64(), _DATES[0]]

    def rows(self, places: Sequence[int], records: Sequence[bytes]) -> Rows | None:
        """The rows, or None if the records need a closer look. If the first do, it tries no more."""
        data = b"\n".join(records)
        # No JSON value has `}{` in it, so no object spans two records; and as many objects means one in each.
        if data[:1] + data[-1:] != b"{}" or data.count(b"}\n{") != len(records) - 1:
            return None
        for time_type in self._time_types:
            if columns := self._read(data, time_type, len(records)):
                self._time_types = [time_type]
                break
        else:
            if len(self._time_types) > 1:
                self._time_types = []
            return None
        marker, node, time = columns
        try:
            fields = {"marker": coded(marker), "node": coded(node)}
            rows = Rows(places, fields, _times(time))
        except UnicodeDecodeError:
            return None
        return rows if isinstance(rows.time, ParsedTimes) and np.isfinite(rows.time.values).all() else None

    def _read(self, data: bytes, time_type: Any, count: int) -> list[Any]:
        from pyarrow import json

        schema = pa.schema(zip(self._names, (pa.string(), pa.string(), time_type), strict=True))
        try:
            table = json.read_json(
                pa.BufferReader(data),
                json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
        except pa.ArrowException:
            return []
        if table.num_rows != count or any(column.null_count for column in table.columns):
            return []
        return [column.chunk(0) for column in table.combine_chunks().columns]


def _middle(data: bytes) -> int:
    """Where to part a large block, so that two threads can read it; 0 to leave it whole."""
    if len(data) < _SHARED_BYTES or cores() < 2:
        return 0
    middle = data.find(b"\n", len(data) // 2, -1) + 1
    return 0 if b'"' in data and data.count(b'"', 0, middle) % 2 else middle


def _times(array: Any) -> Coded | ParsedTimes:
    if array.type == _TEXT:
        return coded(array)
    if array.type in _DATES:
        return ParsedTimes(values(array, np.int64) / 1e6, are_dates=True)
    return ParsedTimes(values(array, np.float64), are_dates=False)
