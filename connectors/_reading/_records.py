"""JSON records as rows for the intake, and those of a request or a topic as reports and rejects."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core._intake._envelopes import CHANGE_FIELDS, Opened
from ...core._intake._exports import NESTING_KEYS, records_within
from ...core._intake._names import OWN, USUAL, is_nothing, looks_like_time
from ...core._intake._records import (
    Layout,
    Layouts,
    RecordCells,
    as_rows,
    may_be_clock,
    open_record,
)
from ...core._intake._rows import Origin, Rows
from ...core._intake._rules import Rules
from ...core._intake._selection import is_fault
from ...core._intake._sieve import Texts, plain_batch, sift
from ...core._intake._times import iso_seconds
from ...core._reports import Batch, ReportError
from ...stream import _log
from ...stream._contracts import Rejection
from .._limits import MAX_BODY_BYTES
from ._foreign import foreign_format, has_registry_prefix, without_assignment, without_registry_prefixes
from ._json import Splitter, decode_object, encode, items, picker_for, too_large

# On what `send` has read already: `seconds` if the times were dates or had a unit, otherwise `numbers`.
SENT_HEADER = b"netcover-times"
SAMPLE_RECORDS = 100

# More than a body can hold of valid reports. It bounds the memory that rejects can take.
_MOST_RECORDS = MAX_BODY_BYTES // 20
_SEARCHED = 10_000  # A body with no object among this many records is taken for something else than JSON.
_STAMP_STEP = 1e-6
_NESTING = re.compile(rb'"(?:%s)"\s*:\s*\[' % "|".join(sorted(NESTING_KEYS)).encode())
_OF_OBJECTS = re.compile(rb"\s*\[\s*[{\]]")
_MOST_SPREAD = 8 * MAX_BODY_BYTES  # Each record of a document repeats what it inherits.
_TABLE_HEADER = re.compile(rb"[^{\[]{1,200}?[,;\t]")
_OBJECT_OVER_LINES = re.compile(rb'\{[^\n]*+(?<!\})(?<!\}\r)\n[\s"}]')


class ParsedRecords(NamedTuple):
    """The valid reports in order, and the other records by their index among all."""

    batch: Batch
    rejected: list[Rejection]


def spread(
    places: Sequence[int], records: Sequence[bytes], rules: Rules
) -> tuple[Sequence[int], Sequence[bytes]]:
    """With its records in place of each array of objects, and of each document of a known export."""
    if b"[" not in b"".join(records):
        return places, records
    found, room = [], _MOST_SPREAD
    for place, record in zip(places, records, strict=True):
        inner = [record]
        with suppress(ValueError, RecursionError):  # It is then named as a bad record.
            inner = items(record) if _OF_OBJECTS.match(record) and not too_large(record) else inner
        for one in inner:
            parts = []
            with suppress(ReportError):
                nests = _NESTING.search(one) and not too_large(one)
                within = nests and records_within(decode_object(one, MAX_BODY_BYTES), rules)
                for part in map(encode, within or ()):
                    if (room := room - len(part) - 100) < 0:
                        parts = []
                        break
                    parts.append(part)
            found += [(place, part) for part in parts or [one]]
    return [place for place, _ in found], [record for _, record in found]


def can_pick(record: Opened, layout: Layout) -> bool:
    """Whether others like it can be read by their paths alone. An envelope must be opened each time."""
    return not (record.prefix or layout.known or layout.several or record.fields.keys() & CHANGE_FIELDS)


def may_clear(records: Sequence[bytes], rules: Rules) -> bool:
    """Whether a log's record may have a status. Some senders give one only when an alarm ends."""
    data = b"".join(records) if rules.of_events and not rules.keep_cleared else b""
    return any(part in data for part in (b'tatus"', b'tate"', b'everity"', b"STAT", b"SEVERITY"))


def json_rows(
    places: Sequence[int], records: Sequence[bytes], usual: Layout | None, cells: RecordCells, origin: Origin
) -> Rows:
    """Records that have all the fields of the `usual` layout are read by it, and no other field is built."""
    return _completed(places, records, *_usual_columns(records, usual, origin), cells, origin)


def _completed(
    places: Sequence[int],
    records: Sequence[bytes],
    columns: list[list[Any]],
    odd: Sequence[int],
    cells: RecordCells,
    origin: Origin,
) -> Rows:
    if not odd:
        return as_rows(places, columns, {}, origin)
    objects, bad = {}, {}
    # The first records show the others which fields play no role.
    for index in dict.fromkeys([*range(min(len(records), SAMPLE_RECORDS)), *odd]):
        try:
            objects[index] = decode_object(records[index])
        except ReportError as error:
            bad[index] = str(error)
    found, reasons = cells.cells(list(objects.values()), origin)
    indices = list(objects)
    for column, more in zip(columns, found, strict=True):
        for index, cell in zip(indices, more, strict=True):
            column[index] = cell
    return as_rows(places, columns, bad | {indices[at]: reason for at, reason in reasons.items()}, origin)


def _usual_columns(
    records: Sequence[bytes], usual: Layout | None, origin: Origin
) -> tuple[list[list[Any]], Sequence[int]]:
    """The columns, and the records that need a closer look."""
    rules, count = origin.options, len(records)
    roles = len(rules.fields)
    if usual is not None and len(usual.fields) == roles and len(usual.time) < 2:
        # Without a time, any other field might be one, so a record must have no field that is new.
        wary = not usual.time and not rules.no_time
        # Of unrelated records, one with a further field may show that a usual name was a wrong guess.
        guessed = origin.unrelated and max(usual.rank.values()) > OWN
        alike = wary or guessed
        paths = (*usual.fields.values(), *usual.time, *usual.spare * alike)
        alone = alike or (not usual.spare and rules.of_events)  # Any further field might be a status.
        columns, tested = picker_for((*paths, *usual.conditions), alone).columns(records), ()
        if usual.conditions:
            columns, tested = columns[: len(paths)], columns[len(paths) :]
        needed = columns[: roles + len(usual.time)]
        spare = () if origin.keeps_order or not wary else columns[len(needed) :]
        if columns and not any(looks_like_time(next(filter(None, column), None)) for column in spare):
            odd = {
                at for column in needed if None in column for at, cell in enumerate(column) if cell is None
            }
            for condition, column in zip(usual.conditions.values(), tested, strict=True) if tested else ():
                odd.update(at for at, cell in enumerate(column) if cell is None or condition.leaves_out(cell))
            if not (tested or alone) and usual.spare and may_clear(records, rules):
                odd.update(at for at, record in enumerate(records) if may_clear([record], rules))
            if usual.time and usual.spare and type(needed[-1][0]) is str:
                odd.update(at for at, cell in enumerate(needed[-1]) if may_be_clock(cell))
            if not (guessed and odd):
                return needed if usual.time else [*needed, [None] * count], sorted(odd)
    return [[None] * count for _ in range(roles + 1)], range(count)


def _say(note: str) -> None:
    _log.warning("intake", note)


@dataclass(frozen=True)
class Fields(Rules):
    """A service's rules, and what it has learnt of its senders' records. Threads may share it.

    `is_new` says whether no report has been taken yet, and `clock` gives the latest time of those that have.

    >>> fields = Fields(node="host.name")
    >>> parsed = fields.parse([b'{"marker": 7, "host": {"name": " db1 "}, "time": 2}', b'{"marker": 7}'])
    >>> list(parsed.batch), parsed.rejected[0].reason
    ([('7', 'db1', 2.0)], 'the node is missing')
    """

    now: Callable[[], float] | None = time.time
    is_new: Callable[[], bool] = lambda: True
    clock: Callable[[], float | None] = lambda: None
    told: set[str] = field(default_factory=set, compare=False)

    @cached_property
    def _layouts(self) -> Layouts:
        return Layouts(self)

    @cached_property
    def _firm(self) -> dict[Any, Layout]:
        return {}

    @cached_property
    def _for_sent(self) -> dict[bytes, "Fields"]:
        plain = replace(self, marker=None, node=None, time=None, only=None)
        return {b"numbers": plain, b"seconds": replace(plain, time_unit=None, in_seconds=())}

    def for_sent(self, header: bytes | None) -> "Fields":
        """The rules for records with this `SENT_HEADER`, which have the plain names whatever the flags."""
        return self._for_sent.get(header, self) if header else self

    def event_time(self, header: bytes | None, timed: bool | None) -> float | None:
        """The time in a CloudEvent's header, which stands in for the record's own if that has none."""
        if header is None or self.no_time or timed is False:
            return None
        seconds = iso_seconds([header.decode(errors="replace").strip().upper()])
        return seconds[0] if seconds else None

    def body(self) -> RecordCells:
        """To give to `parse` with each part of one body of records, such as a topic."""
        return RecordCells(self._layouts, self)

    def parse(
        self,
        records: Sequence[bytes],
        stamps: Any = None,
        timed: bool | None = None,
        body: RecordCells | None = None,
    ) -> ParsedRecords:
        """Read one report from each record. Nothing raises.

        A record without a time gets its own one of `stamps`, in seconds. `timed` is the kind of report
        that the engine takes, or None while that is open.
        """
        origin, cells = self._origin(timed), body or self.body()
        columns, odd = _usual_columns(records, self._firm_layout(records, cells, origin), origin)
        if not odd and (batch := plain_batch(columns, origin, stamps)) is not None:
            return ParsedRecords(batch, [])
        sifted = sift(_completed(range(len(records)), records, columns, odd, cells, origin), origin, stamps)
        reasons = sifted.reasons()
        for reason in {reason for _, reason in reasons if not is_fault(reason)}:
            origin.note(reason, f"leaving out each record that {reason}")
        return ParsedRecords(sifted.batch(), list(map(Rejection._make, reasons)))

    def texts(self, records: Sequence[bytes], stamps: Any = None) -> tuple[Texts, list[Rejection]]:
        """As `parse`, under rules with `roles`. Every record needs a time or a stamp."""
        origin = self._origin(True)
        sifted = sift(json_rows(range(len(records)), records, None, self.body(), origin), origin, stamps)
        return sifted.texts(origin), list(map(Rejection._make, sifted.reasons()))

    def split(self, body: bytes) -> Sequence[bytes]:
        """As `split_body`, with the records of known exports. Their document may be larger than a record."""
        if body.find(b"[", 1) < 0:
            return split_body(body)
        if body[:1] == b"{" and (records := spread([0], [body], self)[1]) != [body]:
            return records
        return spread(range(len(records := split_body(body))), records, self)[1]

    def parse_body(
        self, body: bytes, stamp: float | None = None, timed: bool | None = None, step: float = _STAMP_STEP
    ) -> ParsedRecords:
        """Read one report, an array or JSON Lines; `ValueError` if nothing in it can be parsed.

        Records without a time get `stamp`, rising by `step` for each record.
        """
        records = self.split(body)
        return self.parse(records, None if stamp is None else stamp + step * np.arange(len(records)), timed)

    def _origin(self, timed: bool | None) -> Origin:
        origin = Origin("", self, _say, unrelated=True, place_word="record", timed=timed, told=self.told)
        origin.first, origin.keeps_order, origin.clock = self.is_new(), timed is False, self.clock()
        return origin

    def _firm_layout(self, records: Sequence[bytes], cells: RecordCells, origin: Origin) -> Layout | None:
        """The first record's layout, if no value of another record could change it."""
        try:
            first = decode_object(records[0])
        except (ReportError, IndexError):
            return None
        shape = *first, origin.keeps_order
        if layout := self._firm.get(shape):
            cells.count(layout, origin)
            return layout
        if not isinstance(record := open_record(first, self), Opened):
            return None
        layout = self._layouts.of(record, origin.keeps_order)
        worst = max(layout.rank.values(), default=OWN)
        if layout.fault or worst > USUAL or not can_pick(record, layout):
            return None
        if worst > OWN:  # A column that is empty, or holds serial numbers, would lose its role.
            is_sound = not any(is_nothing(record.fields[path]) for path in layout.paths.values())
            is_sound = is_sound and not (self.of_events and layout.spare)
            return layout if is_sound and cells.layouts([record], origin) == [layout] else None
        cells.layouts([record], origin)
        # What the names alone have decided holds for the next record with those names.
        by_names = len(layout.time) == 1 or origin.keeps_order or not (layout.time or layout.spare)
        if by_names and record.fields is first and len(self._firm) < 100 and len(records[0]) < 4096:
            self._firm[shape] = layout
        return layout


def split_body(body: bytes) -> list[bytes]:
    """The records of one JSON object, an array or JSON Lines; `ValueError` if nothing in it can be parsed."""
    if body[:1] not in b"{[":
        if has_registry_prefix(body):
            body = b"".join(without_registry_prefixes(iter([body])))
        elif foreign := foreign_format(body):
            raise ValueError(foreign)
    body = body.removeprefix(b"\xef\xbb\xbf").strip()
    body = without_assignment(body) if body[:1] == b"w" else body
    if not body:
        raise ValueError("the body is empty; send a JSON report, an array of them, or JSON Lines")
    if len(body) > 4 * _MOST_RECORDS and body.count(b"\n") > 4 * _MOST_RECORDS:
        raise ValueError(f"the body has more than {4 * _MOST_RECORDS:,} lines")
    is_array, spans_lines = body.startswith(b"["), _OBJECT_OVER_LINES.match(body)
    if not (is_array or spans_lines) and (records := _lines(body)):
        return records
    first_line = body.partition(b"\n")[0]
    if not body.startswith((b"[", b"{")):
        if _TABLE_HEADER.match(first_line):
            raise ValueError("this is not valid JSON, but looks like a table; send a file with netcover send")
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
