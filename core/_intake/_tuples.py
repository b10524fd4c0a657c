"""Reports that a program gives in the engine's own terms, which leave nothing to choose or to trim."""

from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from .._reports import MAX_ID_BYTES, Batch, ReportError, check_id, check_time, kind_error
from ._ids import distinct


def tuple_batch(rows: list[Any], timed: bool | None, stop: bool) -> tuple[Batch, list[tuple[int, str]]]:
    """The good reports, and the index and fault of each other one; with `stop`, only as far as the first."""
    if timed is not False and (plain := _from_plain_tuples(rows)) is not None:
        return plain, []
    markers: dict[str, int] = {}
    nodes: dict[str, int] = {}
    marker_codes, node_codes, times, bad = [], [], [], []
    for row in rows:
        try:
            marker, node, time = row if type(row) is tuple and len(row) == 3 else _fields(row)
            if type(marker) is not str or (marker_code := markers.get(marker)) is None:
                marker_code = markers.setdefault(check_id(marker, "marker"), len(markers))
            if type(node) is not str or (node_code := nodes.get(node)) is None:
                node_code = nodes.setdefault(check_id(node, "node"), len(nodes))
            if timed is (time is None):
                raise kind_error(time is None)
            if time is not None:
                times.append(time if type(time) is float and time - time == 0.0 else check_time(time))
        except ReportError as error:
            bad.append((len(marker_codes) + len(bad), str(error)))
            if stop:
                break
        else:
            timed = time is not None
            marker_codes.append(marker_code)
            node_codes.append(node_code)
    codes = np.array(marker_codes, np.int32), np.array(node_codes, np.int32)
    return Batch(
        list(markers), list(nodes), *codes, np.array(times, np.float64) + 0.0 if times else None
    ), bad


def _from_plain_tuples(rows: list[Any]) -> Batch | None:
    """A column at a time, for tuples of two short texts and a finite number; otherwise None."""
    if set(map(type, rows)) != {tuple} or set(map(len, rows)) != {3}:
        return None
    times = list(map(itemgetter(2), rows))
    if not set(map(type, times)) <= {float, int}:
        return None
    try:
        marker, node = (distinct(map(itemgetter(field), rows), len(rows)) for field in (0, 1))
        names = [*marker.values, *node.values]
        if set(map(type, names)) != {str} or not all(names) or max(map(len, names)) > MAX_ID_BYTES // 4:
            return None
        "".join(names).encode()
        time = np.fromiter(times, np.float64, len(times)) + 0.0
    except (TypeError, OverflowError, UnicodeEncodeError):
        return None
    return (
        Batch(marker.values, node.values, marker.codes, node.codes, time) if np.isfinite(time).all() else None
    )


def _fields(row: Any) -> tuple[Any, Any, Any]:
    if isinstance(row, Mapping):
        return row.get("marker"), row.get("node"), row.get("time")
    if isinstance(row, Iterable) and not isinstance(row, str | bytes | set | frozenset):
        match tuple(row):
            case (marker, node):
                return marker, node, None
            case (marker, node, time):
                return marker, node, time
    raise ReportError("a report is (marker, node, time) or (marker, node)")
