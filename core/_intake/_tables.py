"""A table of pandas, Polars or Arrow as rows, by the rules of files."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ._arrow import SAMPLE_ROWS, arrow_rows, first_cells, flat_columns
from ._names import ranks
from ._records import KEEPS_ORDER
from ._roles import table_columns, take_columns
from ._rows import NO_ROWS, Origin, Rows
from ._rules import Rules

_TIME_TYPES = ("datetime64", "datetime", "date", "period", "timedelta64")


def table_rows(table: Any, origin: Origin, plain_ids_stay: bool) -> Rows:
    """With `plain_ids_stay`, a table that is ready for the engine keeps its ids untrimmed, as tuples do."""
    rules, is_pandas = origin.options, hasattr(table, "iloc")
    named = _pandas_columns(table) if is_pandas else flat_columns(_as_arrow(table))
    if not named:
        return NO_ROWS
    header = [name for name, _ in named]
    # Three columns with a `time` of numbers or dates leave no choice, so their cells need no look.
    time = named[header.index("time")][1] if "time" in header and rules.time is None else None
    settled = is_pandas and time is not None and time.dtype.kind in "iufM" and len(header) <= 3
    samples = (_from_pandas(c.iloc[:SAMPLE_ROWS], True) if is_pandas else c for _, c in named)
    first = [] if settled else list(map(first_cells, samples))
    if origin.keeps_order and "time" not in header and rules.time is None:
        if (usual := table_columns(header, first, rules)).time or "time" in usual.unfilled:
            origin.note("order", KEEPS_ORDER)
        origin.options = replace(rules, no_time=True)
    chosen = take_columns(header, first, origin)
    columns = {place: named[place][1] for place in chosen.used}
    if is_pandas:
        columns = {place: _from_pandas(column, place in chosen.time) for place, column in columns.items()}
    if plain_ids_stay and all(header[place] == role for role, place in chosen.fields.items()):
        has_text = any(header[place] == "time" and _is_text(columns[place]) for place in chosen.time)
        origin.trims_ids = has_text or rules.ignore_case
    return arrow_rows(range(len(named[0][1])), chosen, columns)


def _as_arrow(table: Any) -> Any:
    if hasattr(table, "collect") and not hasattr(table, "__arrow_c_stream__"):
        table = table.collect()  # A lazy frame of Polars.
    # Polars hands over its text as views, which much of Arrow cannot work on. Its own conversion does not.
    return table.to_arrow() if hasattr(table, "with_columns") else pa.table(table)


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    """The columns, and then the levels of the index. An unnamed one of dates is the time, if none is."""
    named = [(_label(name), column) for name, column in frame.items()]
    header = [name for name, _ in named]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and index.inferred_type in _TIME_TYPES and not ranks("time", header, Rules()):
            name = "time (the index)"
        if name is None and hasattr(index, "step"):  # The rows' numbers.
            continue
        if (label := "index" if name is None else _label(name)) not in header:
            named.append((label, index.to_series()))
    return named


def _label(name: Any) -> str:
    return ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _from_pandas(series: Any, is_time: bool) -> Any:
    """An Arrow array, or a list where no one type fits all the cells."""
    if series.dtype.name.startswith("period"):
        series = series.dt.to_timestamp()
    # One missing id turns a column of integers into floats. That row is the bad one, not all the others.
    if not is_time and series.dtype.kind == "f" and series.hasnans and series.abs().max() < 2**53:
        with suppress(TypeError):
            series = series.astype("Int64")
    # Arrow would bring a date and a number, or dates with and without a zone, to one type.
    if series.dtype != np.dtype(object) or set(map(type, series)) <= {str, type(None)}:
        with suppress(pa.ArrowException, ValueError, OverflowError):
            return pa.array(series)
    return [None if absent else cell for cell, absent in zip(series.tolist(), series.isna(), strict=True)]


def _is_text(column: Any) -> bool:
    if isinstance(column, list):
        return any(isinstance(cell, str) for cell in column)
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
