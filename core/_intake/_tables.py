"""A DataFrame or an Arrow table as a batch, without a Python object for each report."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._reports import Batch, ReportError, check_id, from_rows

_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def from_table(table: Any) -> Batch:
    """Read the columns `marker`, `node` and, if there is one, `time`."""
    if not hasattr(table, "iloc"):
        table = pa.table(table)
    present = list(table.column_names if isinstance(table, pa.Table) else table.columns)
    if not present:
        return from_rows(())
    for name in ("marker", "node"):
        if present.count(name) != 1:
            raise ReportError(f"the table needs one column {name!r}; it has {', '.join(map(repr, present))}")
    columns = [table[name] for name in ("marker", "node", "time") if name in present]
    try:
        return _from_columns(*map(_array, columns))
    except (pa.ArrowException, ValueError, OverflowError):
        # Mixed or bad values: row by row, they are either taken or named with their place.
        values = [c.to_pylist() if isinstance(c, pa.ChunkedArray) else c.tolist() for c in columns]
        return from_rows(zip(*values, strict=True))


def _array(column: Any) -> pa.Array:
    array = column if isinstance(column, pa.ChunkedArray) else pa.array(column)
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if array.null_count:
        raise ValueError("a value is missing")
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _from_columns(marker: pa.Array, node: pa.Array, time: pa.Array | None = None) -> Batch:
    markers, marker_codes = _intern(marker)
    nodes, node_codes = _intern(node)
    return Batch(markers, nodes, marker_codes, node_codes, None if time is None else _times(time))


def _intern(ids: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    encoded = ids.dictionary_encode()
    names = [check_id(name, "id") for name in encoded.dictionary.to_pylist()]
    return names, np.array(encoded.indices, np.int32)


def _times(times: pa.Array) -> NDArray[np.float64]:
    if pa.types.is_date(times.type):
        times = times.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(times.type):
        return _seconds(np.array(times.cast(pa.int64())), _TICKS_A_SECOND[times.type.unit])
    if not (pa.types.is_floating(times.type) or pa.types.is_integer(times.type)):
        raise ValueError("not a column of numbers")
    numbers = np.array(times).astype(np.float64) + 0.0
    if not np.isfinite(numbers).all():
        raise ValueError("a time is not finite")
    return numbers


def _seconds(ticks: NDArray[np.int64], ticks_a_second: int) -> NDArray[np.float64]:
    """Through microseconds, as `datetime` goes, so that a date gives one float however it comes."""
    if ticks_a_second == 10**9:
        ticks, ticks_a_second = ticks // 1000, 10**6
    return ticks / ticks_a_second
