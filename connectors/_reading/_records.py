"""JSON records, from a request or a topic, as valid reports and rejects with their reasons."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core._intake._ids import Coded, clean_ids, code
from ...core._intake._times import in_seconds, parse_time
from ...core._reports import Batch, ReportError, kind_error
from ...stream._contracts import Rejection
from .._limits import MAX_BODY_BYTES
from ._json import Picker, Splitter, decode_object

# More than a body can hold of valid reports. It bounds the memory that rejects can take.
_MOST_RECORDS = MAX_BODY_BYTES // 20
_SEARCHED = 10_000  # A body with no object among this many records is taken for something else than JSON.
_STAMP_STEP = 1e-6
_OBJECT_OVER_LINES = re.compile(rb'\{[^\n]*+(?<!\})(?<!\}\r)\n[\s"}]')


class ParsedRecords(NamedTuple):
    """The valid reports in order, and the other records by their index among all."""

    batch: Batch
    rejected: list[Rejection]


@dataclass(frozen=True)
class Fields:
    """Where a record keeps its marker, node and time, as dotted paths, and how its time is written.

    With `constant_marker`, no marker is read and every report gets that one. `marker_word` is what
    reasons call the marker.

    >>> fields = Fields(node="host.name")
    >>> parsed = fields.parse([b'{"marker": 7, "host": {"name": " db1 "}, "time": 2}', b'{"marker": 7}'])
    >>> list(parsed.batch), parsed.rejected[0].reason
    ([('7', 'db1', 2.0)], 'the node is missing')
    """

    marker: str = "marker"
    node: str = "node"
    time: str = "time"
    time_unit: str | None = None
    date_order: str | None = None
    constant_marker: str | None = None
    marker_word: str = "marker"

    @cached_property
    def _picker(self) -> Picker:
        return Picker((self.marker, self.node, self.time))

    def parse(
        self, records: Sequence[bytes], stamps: Sequence[float] | None = None, timed: bool | None = None
    ) -> ParsedRecords:
        """Read one report from each record. Nothing raises.

        A record without a time gets its own one of `stamps`, in seconds. `timed` is the kind of report
        that the engine takes; where it is None, the first valid record decides.
        """
        (markers, nodes, times), bad = self._picker.columns(records)
        if self.constant_marker is not None:
            markers = [self.constant_marker] * len(records)
        marker, bad_markers = clean_ids(code(markers), self.marker_word)
        node, bad_nodes = clean_ids(code(nodes), "node")
        time, bad_times = self._times(times)
        if stamps is not None:
            time = np.where(np.isnan(time), stamps, time)
        batch, bad = assemble(marker, node, time, bad_times | bad_nodes | bad_markers | bad, timed)
        return ParsedRecords(batch, [Rejection(index, bad[index]) for index in sorted(bad)])

    def parse_body(self, body: bytes, stamp: float | None = None, timed: bool | None = None) -> ParsedRecords:
        """Read one report, an array or JSON Lines; `ValueError` if nothing in it can be parsed.

        Records without a time get `stamp`, rising by a microsecond for each record.
        """
        records = _split_body(body.removeprefix(b"\xef\xbb\xbf").strip())
        stamps: Any = None if stamp is None else stamp + _STAMP_STEP * np.arange(len(records))
        return self.parse(records, stamps, timed)

    def _times(self, cells: list[Any]) -> tuple[NDArray[np.float64], dict[int, str]]:
        numbers = plain_numbers(cells, self.time_unit)
        if numbers is not None:
            return numbers, {}
        times, bad = np.full(len(cells), np.nan), {}
        for index, cell in enumerate(cells):
            try:
                if cell is not None:
                    times[index] = parse_time(cell, self.time_unit, self.date_order)
            except ReportError as error:
                bad[index] = str(error)
        return times, bad


def plain_numbers(cells: Sequence[Any], unit: str | None = None) -> NDArray[np.float64] | None:
    """The cells as times, if every one is a finite number."""
    if not set(map(type, cells)) <= {int, float}:
        return None
    try:
        with np.errstate(all="ignore"):
            times = in_seconds(np.array(cells, np.float64), unit)
    except OverflowError:
        return None
    return times if np.isfinite(times).all() else None


def assemble(
    marker: Coded, node: Coded, time: NDArray[np.float64], bad: dict[int, str], timed: bool | None
) -> tuple[Batch, dict[int, str]]:
    """The batch of the rows that are neither `bad` nor of the wrong kind, and the reasons for all others.

    A time of NaN is one that is absent. Where `timed` is None, the first good row decides it.
    """
    good, has_time = np.ones(len(time), np.bool_), ~np.isnan(time)
    good[list(bad)] = False
    if timed is None:
        timed = bool(good.any() and has_time[good.argmax()])
    other_kind = np.flatnonzero(good & (has_time != timed))
    good[other_kind] = False
    bad = bad | dict.fromkeys(other_kind.tolist(), str(kind_error(timed)))
    batch = Batch(marker.values, node.values, marker.codes, node.codes, time if timed else None)
    return batch.rows(good) if bad else batch, bad


def _split_body(body: bytes) -> list[bytes]:
    if not body:
        raise ValueError("the body is empty; send a JSON report, an array of them, or JSON Lines")
    if body.count(b"\n") > 4 * _MOST_RECORDS:
        raise ValueError(f"the body has more than {4 * _MOST_RECORDS:,} lines")
    first_line = body.partition(b"\n")[0]
    is_array, spans_lines = body.startswith(b"["), _OBJECT_OVER_LINES.match(body)
    if not (is_array or spans_lines) and (records := _lines(body)):
        return records
    if not body.startswith((b"[", b"{")):
        decode_object(first_line)
    try:
        records = _documents(body)
        if not is_array and not any(map(_is_object, records[:_SEARCHED])):
            decode_object(records[0] if records else first_line)
    except ValueError:
        if is_array or not (records := _lines(body)):
            raise
    return records


def _lines(body: bytes) -> list[bytes]:
    """The lines, if they are JSON Lines: one of the first is an object."""
    lines = list(filter(bytes.strip, body.split(b"\n")))
    _check_count(lines)
    return lines if any(map(_is_object, lines[:_SEARCHED])) else []


def _documents(body: bytes) -> list[bytes]:
    splitter, records = Splitter(), []
    for _, record in splitter.feed(body):
        records.append(record)
        _check_count(records)
    splitter.close()
    return records


def _check_count(records: list[bytes]) -> None:
    if len(records) > _MOST_RECORDS:
        raise ValueError(f"the body has more than {_MOST_RECORDS:,} records")


def _is_object(record: bytes) -> bool:
    try:
        decode_object(record)
    except ReportError:
        return False
    return True
