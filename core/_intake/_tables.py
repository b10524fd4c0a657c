"""A table of pandas, Polars or Arrow as rows, by the rules of files."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from ._arrow import SAMPLE_ROWS, arrow_rows, first_cells, flat_columns, with_paths
from ._names import ranks
from ._paths import flatten
from ._records import KEEPS_ORDER
from ._roles import table_columns, take_columns
from ._rows import NO_ROWS, Origin, Rows
from ._rules import Rules

_MOST_PATHS = 1000
_TIME_TYPES = ("datetime64", "datetime", "date", "period", "timedelta64")


def table_rows(table: Any, origin: Origin, plain_ids_stay: bool) -> Rows:
    """With `plain_ids_stay`, a table that is ready for the engine keeps its ids untrimmed, as tuples do."""
    try:
        return _rows(table, origin, plain_ids_stay)
    except (pa.ArrowException, OverflowError) as error:
        raise origin.error(f"a column cannot be read: {str(error).splitlines()[0]}") from None


def _rows(table: Any, origin: Origin, plain_ids_stay: bool) -> Rows:
    rules, is_pandas = origin.options, hasattr(table, "iloc")
    named = _pandas_columns(table) if is_pandas else _arrow_columns(table)
    named = with_paths(named, rules)
    if not named:
        return NO_ROWS
    header = [name for name, _ in named]
    # Three columns with a `time` of numbers or dates leave no choice, so their cells need no look.
    time = named[header.index("time")][1] if "time" in header and rules.time is None else None
    settled = hasattr(time, "iloc") and time is not None and time.dtype.kind in "iufM" and len(header) <= 3
    samples = (_from_pandas(c.iloc[:SAMPLE_ROWS]) if hasattr(c, "iloc") else c for _, c in named)
    first = [] if settled else list(map(first_cells, samples))
    if origin.keeps_order and "time" not in header and rules.time is None:
        if (usual := table_columns(header, first, rules)).time or "time" in usual.unfilled:
            origin.note("order", KEEPS_ORDER)
        origin.options = replace(rules, no_time=True)
    chosen = take_columns(header, first, origin)
    columns = {place: named[place][1] for place in chosen.used}
    columns = {place: _from_pandas(c) if hasattr(c, "iloc") else c for place, c in columns.items()}
    if plain_ids_stay and all(header[place] == role for role, place in chosen.fields.items()):
        has_text = any(header[place] == "time" and _is_text(columns[place]) for place in chosen.time)
        origin.trims_ids = has_text or rules.ignore_case
    return arrow_rows(range(len(named[0][1])), chosen, columns)


def _arrow_columns(table: Any) -> list[tuple[str, Any]]:
    if hasattr(table, "collect") and not hasattr(table, "__arrow_c_stream__"):
        table = table.collect()  # A lazy frame of Polars.
    if not hasattr(table, "with_columns"):
        return flat_columns(pa.table(table))
    return [column for series in table.get_columns() for column in _from_polars(series)]


def _from_polars(series: Any) -> list[tuple[str, Any]]:
    """Arrow has no integers of 128 bits, and would get only the addresses of objects."""
    if re.search("Int128|Object", str(series.dtype)):
        return [(series.name, series.to_list())]
    # Polars hands over its text as views, which much of Arrow cannot work on. Its own conversion does not.
    return flat_columns(series.to_frame().to_arrow())


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    """The columns, and then the levels of the index. An unnamed one of dates is the time, if none is."""
    named = [flat for name, column in frame.items() for flat in _flat_pandas(_label(name), column)]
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


def _flat_pandas(name: str, series: Any) -> list[tuple[str, Any]]:
    """A column of dicts, as `read_json` makes it, has a column for each of their paths."""
    if series.dtype != np.dtype(object) or not any(isinstance(c, dict) for c in series.iloc[:SAMPLE_ROWS]):
        return [(name, series)]
    cells = [dict(flatten(cell, f"{name}.")) if isinstance(cell, dict) else {} for cell in series]
    paths = islice(dict.fromkeys(chain.from_iterable(cells)), _MOST_PATHS)
    return [(path, [cell.get(path) for cell in cells]) for path in paths]


def _label(name: Any) -> str:
    return ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _from_pandas(series: Any) -> Any:
    """An Arrow array, or a list where no one type fits all the cells."""
    if series.dtype.name.startswith("period"):
        series = series.dt.to_timestamp()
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
