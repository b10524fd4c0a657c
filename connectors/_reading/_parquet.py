"""Parquet, of which only the chosen columns are read."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ...core._intake._ids import Coded, code
from ._arrow import values
from ._columns import choose
from ._rows import Input, ParsedTimes, Rows, moment

_BATCH_ROWS = 1 << 18
_BYTES_A_ROW = 16  # What a report takes in memory, however well the file packs it.
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def rows(input: Input) -> Iterator[Rows]:
    input.place_word = "row"
    try:
        yield from _rows(input)
    except (pa.ArrowException, OSError) as error:
        raise input.error(f"this is no Parquet file that can be read: {str(error).splitlines()[0]}") from None


def _rows(input: Input) -> Iterator[Rows]:
    data = input.source.seekable()
    metadata = parquet.ParquetFile(data).metadata
    names = [metadata.schema.column(place).path for place in range(metadata.num_columns)]
    if not metadata.num_rows:
        return
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    input.source.check_unpacked(
        max(sum(group.total_byte_size for group in groups), metadata.num_rows * _BYTES_A_ROW)
    )
    # As dictionaries, so that a long text that many rows share is held once.
    file = parquet.ParquetFile(data, read_dictionary=names)
    first = _flat(next(file.iter_batches(batch_size=1)))
    marker, node, time = choose(names, [_sample(first.get(name)) for name in names], input)
    input.timed = bool(time)
    wanted = [names[place] for place in (marker, node, *time) if place is not None]
    if nested := [name for name in wanted if name not in first]:
        raise input.error(f"the column {nested[0]!r} holds lists, not single values")
    start = 1
    for batch in file.iter_batches(_BATCH_ROWS, columns=list(dict.fromkeys(wanted)), use_threads=False):
        columns = _flat(batch)
        yield Rows(
            range(start, start + len(batch)),
            None if marker is None else _coded(columns[names[marker]]),
            _coded(columns[names[node]]),
            _times([columns[names[place]] for place in time]) if time else None,
        )
        start += len(batch)


def _flat(batch: Any) -> dict[str, Any]:
    """The columns by their dotted paths."""
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return {name: column.chunk(0) for name, column in zip(table.column_names, table.columns, strict=True)}


def _sample(column: Any) -> str | None:
    """The first cell as text, if it may show that the column holds dates or times of day."""
    if column is None or not (pa.types.is_temporal(column.type) or pa.types.is_dictionary(column.type)):
        return None
    try:
        return column.cast(pa.string())[0].as_py()
    except pa.ArrowException:
        return None


def _coded(column: Any) -> Coded:
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    indices = column.indices if column.indices.type == pa.int32() else column.indices.cast(pa.int32())
    codes, distinct = values(indices, np.int32).copy(), column.dictionary
    if column.null_count:
        codes[values(column.is_null().cast(pa.uint8()), np.bool_)] = len(distinct)
    cells = [_cell(cell) for cell in distinct.to_pylist()]
    return Coded(cells + [None] * bool(column.null_count), codes)


def _cell(value: Any) -> Any:
    """Older writers store text as plain bytes, and databases store integers as decimals."""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return int(value) if hasattr(value, "as_tuple") and value.as_tuple().exponent == 0 else value


def _times(columns: list[Any]) -> Coded | ParsedTimes:
    if len(columns) > 1:
        days, clocks = (column.cast(pa.string()).to_pylist() for column in columns)
        return code(list(map(moment, days, clocks)))
    column, kind = columns[0], columns[0].type
    if pa.types.is_time(kind):
        return _coded(column.cast(pa.string()))
    if pa.types.is_date(kind):
        column = column.cast(pa.timestamp("ms"))
    is_date = pa.types.is_timestamp(column.type)
    if is_date or pa.types.is_duration(kind):
        ticks, per_second = values(column, np.int64), _TICKS[column.type.unit]
        # Through microseconds, as a date written as text goes.
        times = ticks // 1000 / 10**6 if per_second == 10**9 else ticks / per_second
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        times = values(column.cast(pa.float64(), safe=False), np.float64)
    else:
        return _coded(column)
    if column.null_count:
        times = np.where(values(column.is_null().cast(pa.uint8()), np.bool_), np.nan, times)
    return ParsedTimes(times, are_dates=is_date or pa.types.is_duration(kind))
