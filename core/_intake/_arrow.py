"""The columns of Parquet files and data frames as rows, without a Python object for each cell.

Arrow's own conversions to numpy import pandas, which takes longer than reading a large file, so the buffers
are read here directly.
"""

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ._exports import match
from ._ids import Coded, code
from ._paths import reach, starts
from ._roles import RoleColumns
from ._rows import ParsedTimes, Rows, moment, time_cells
from ._rules import Rules

SAMPLE_ROWS = 50

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def values(array: Any, dtype: Any) -> NDArray[Any]:
    """The memory of an array of fixed width. What stands for a null is arbitrary."""
    if not len(array):
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def flat_columns(table: Any) -> list[tuple[str, Any]]:
    """The columns with their dotted paths."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return list(zip(table.column_names, table.columns, strict=True))


def with_paths(columns: list[tuple[str, Any]], rules: Rules) -> list[tuple[str, Any]]:
    """With a column for each path into a column of lists that the user or a known export names."""
    named = dict(columns)
    found = match(list(named), rules)
    for path in dict.fromkeys([*rules.named, *(found.export.paths if found else ())]):
        if (start := column_of(path, named)) and start != path and _holds_lists(named[start]):
            cells = column.to_pylist() if hasattr(column := named[start], "to_pylist") else column
            columns = [*columns, (path, [reach(cell, path[len(start) + 1 :]) for cell in cells])]
    return columns


def _holds_lists(column: Any) -> bool:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return pa.types.is_nested(column.type)
    return any(isinstance(cell, list | np.ndarray) for cell in islice(column, SAMPLE_ROWS))


def column_of(path: str, names: Container[str]) -> str | None:
    return next((start for start in starts(path) if start in names), None)


def first_cells(column: Any) -> list[Any]:
    """A column's first cells, with a date or a time of day as text."""
    if column is None or isinstance(column, list):
        return (column or [])[:SAMPLE_ROWS]
    sample = column[:SAMPLE_ROWS]
    if pa.types.is_duration(sample.type):
        return ["0 days 0:00:00"]
    with suppress(pa.ArrowException, ValueError, OverflowError):
        if pa.types.is_timestamp(sample.type):  # Without its zone, which need not be known here.
            sample = sample.cast(pa.timestamp(sample.type.unit))
        cells = (sample.cast(pa.string()) if pa.types.is_temporal(sample.type) else sample).to_pylist()
        return list(map(_cell, cells))
    return []


def arrow_rows(places: Sequence[int], chosen: RoleColumns, columns: Mapping[int, Any]) -> Rows:
    """`columns` has each chosen column by its place, as an array, or as a list where no one type fits."""
    arrays = {place: _whole(column) for place, column in columns.items()}
    time = _times([arrays[place] for place in chosen.time]) if chosen.time else None
    return chosen.rows(places, lambda place: coded(arrays[place]), time)


def _whole(column: Any) -> Any:
    if isinstance(column, pa.ChunkedArray):
        if pa.types.is_dictionary(column.type) and column.num_chunks > 1:
            column = column.cast(
                column.type.value_type
            )  # Joined, the dictionaries may outgrow their indices.
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column


def coded(column: Any) -> Coded:
    if isinstance(column, list):
        return code(list(map(_cell, column)))
    try:
        if not pa.types.is_dictionary(column.type):
            column = column.dictionary_encode()
    except pa.ArrowNotImplementedError:
        return coded(column.to_pylist())
    indices = column.indices if column.indices.type == pa.int32() else column.indices.cast(pa.int32())
    codes, distinct = values(indices, np.int32).copy(), column.dictionary
    if column.null_count:
        codes[_nulls(column)] = len(distinct)
    cells = distinct.to_pylist()
    exact = 2**53 if distinct.type == pa.float64() else 2**24 if distinct.type == pa.float32() else 2**11
    cells = cells if pa.types.is_string(distinct.type) else [_cell(cell, exact) for cell in cells]
    return Coded(cells + [None] * bool(column.null_count), codes)


def _nulls(column: Any) -> NDArray[np.bool_]:
    return values(column.is_null().cast(pa.uint8()), np.bool_)


def _cell(value: Any, exact: int = 2**53) -> Any:
    """Older writers store text as bytes, databases integers as decimals, and pandas as floats.

    From `exact` on, a float may be several integers rounded to one.
    """
    if isinstance(value, float):
        return None if value != value else int(value) if value.is_integer() and abs(value) < exact else value
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return int(value) if hasattr(value, "as_tuple") and value.as_tuple().exponent == 0 else value


def _as_text(column: Any) -> list[Any]:
    if isinstance(column, list):
        return column
    if pa.types.is_duration(column.type):
        spans = column.cast(pa.duration("us"), safe=False).to_pylist()
        return [None if span is None else str(span) for span in spans]
    if pa.types.is_timestamp(column.type) and column.type.tz:
        return [cell and cell.date() for cell in column.to_pylist()]
    return column.cast(pa.string()).to_pylist()


def _times(columns: list[Any]) -> Coded | ParsedTimes | None:
    if len(columns) > 1:
        return code(list(map(moment, *map(_as_text, columns))))
    if isinstance(column := columns[0], list):
        return time_cells(column)
    if pa.types.is_dictionary(column.type) and not pa.types.is_string(column.type.value_type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_time(kind):
        return coded(column.cast(pa.string()))
    if pa.types.is_date(kind):
        column = column.cast(pa.timestamp("ms"))
    is_date = pa.types.is_timestamp(column.type) or pa.types.is_duration(kind)
    if is_date:
        ticks, per_second = values(column, np.int64), _TICKS[column.type.unit]
        # Through microseconds, as a date written as text goes, so that it gives one float however it comes.
        times = ticks // 1000 / 10**6 if per_second == 10**9 else ticks / per_second
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        times = values(column.cast(pa.float64(), safe=False), np.float64)
        if np.isinf(times).any():
            return code(column.to_pylist())
    else:
        return coded(column)
    if column.null_count:
        times = np.where(_nulls(column), np.nan, times)
    return ParsedTimes(times, is_date, pa.types.is_date(kind))
