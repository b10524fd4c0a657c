"""Rows of raw cells sifted into valid reports and bad rows. Every way in ends here."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._reports import Batch, kind_error
from ._ids import Coded, clean_ids, plain_ids
from ._rows import Origin, ParsedTimes, Rows, time_cells
from ._rules import WHOLE_LOG
from ._time_column import Draft, TimeColumn, times_of_day
from ._times import EPOCH_SECONDS
from ._units import as_moments, check_units, is_settled, ticks_of

_ROUNDED = re.compile(r"\d[.,]\d+E\+[1-9]\d", re.I)
# Control characters other than white space, and marks that show as nothing. Joiners are part of some scripts.
_INVISIBLE = re.compile(
    "[\0-\x08\x0e-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]"
)


class Texts(NamedTuple):
    """Good rows under `Rules.roles`. A role without a column or a cell has empty text."""

    origin: Origin
    places: Sequence[int]
    fields: dict[str, list[str]]
    time: NDArray[np.float64] | None
    has_time_of_day: NDArray[np.bool_]  # Midnight counts as none.
    bare_date: NDArray[np.bool_]  # Not even midnight is written.


class Sifted(NamedTuple):
    """Rows with clean cells. `bad` has the reason for each bad one by index, and `faults` are by place."""

    rows: Rows
    fields: dict[str, Coded]
    time: NDArray[np.float64] | None
    bad: dict[int, str]
    faults: list[tuple[int, str]]
    is_number: NDArray[np.bool_] | bool = False  # Which times were bare numbers.

    @property
    def good(self) -> slice | NDArray[np.intp]:
        return np.delete(np.arange(len(self.rows.places)), list(self.bad)) if self.bad else slice(None)

    def reasons(self) -> list[tuple[int, str]]:
        """The place of each record that gives no report, and why."""
        bad = [(self.rows.places[row], reason) for row, reason in sorted(self.bad.items())]
        return sorted([*self.faults, *bad], key=lambda fault: fault[0])

    def batch(self) -> Batch:
        marker, node = self.fields["marker"], self.fields["node"]
        batch = Batch(marker.values, node.values, marker.codes, node.codes, self.time)
        return batch.rows(self.good) if self.bad else batch

    def texts(self, origin: Origin) -> Texts:
        good, places = self.good, np.asarray(self.rows.places, np.int64)
        fields = {
            role: [cells.values[code] for code in cells.codes[good].tolist()]
            for role, cells in self.fields.items()
        }
        time = None if self.time is None else self.time[good].copy()
        exact, bare = (column[good] for column in times_of_day(self.rows))
        if time is not None and origin.options.time_unit is None:
            numbers = np.broadcast_to(self.is_number, len(places))[good]
            time[numbers], bare[numbers] = as_moments(time[numbers])
        return Texts(origin, places[good].tolist(), fields, time, exact & ~bare, bare)


class _Held(NamedTuple):
    rows: Rows
    fields: dict[str, Coded]
    time: Draft
    bad: dict[int, str]
    faults: list[tuple[int, str]]


class Sieve:
    """For the rows of one origin. It holds them while a later row may yet decide how their times are read."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._times = TimeColumn(origin)
        self._held: list[_Held] = []

    def add(self, rows: Rows) -> None:
        origin = self._origin
        fields, bad = _texts(rows, origin) if origin.options.roles else _ids(rows, origin)
        self._held.append(
            _Held(rows, fields, self._times.read(rows), bad | dict(rows.left_out), origin.faults[:])
        )
        origin.faults.clear()

    def waiting(self) -> int:
        """The number of rows held, if a time among them could still mean two things."""
        return sum(len(part.rows.places) for part in self._held) if self._times.undecided() else 0

    def last_faults(self) -> list[tuple[int, str]]:
        """What is known to be bad in the rows added last, however their times are decided."""
        rows, fields, time, bad, faults = self._held[-1]
        if time.codes is not None:
            bad = {int(np.argmax(time.codes == index)): reason for index, reason in time.bad.items()} | bad
        return Sifted(rows, fields, None, bad, faults).reasons()

    def release(self, stamps: Any = None) -> Iterator[Sifted]:
        """All that is held. A row without a time gets the one at its place in `stamps`, if not NaN."""
        origin = self._origin
        self._times.settle()
        while self._held:
            part = self._held.pop(0)
            if part.rows.time is None and stamps is None and origin.timed is False:
                yield Sifted(part.rows, part.fields, None, part.bad, part.faults)
                continue
            time, bad, numbers = self._times.finish(part.time, part.rows)
            bad = check_units(time, numbers, part.rows, origin) | bad
            if stamps is not None:
                time = np.where(
                    np.isnan(time), np.asarray(stamps)[np.asarray(part.rows.places, np.intp)], time
                )
            absent = np.isnan(time)
            lacking = np.flatnonzero(absent).tolist() if absent.any() else []
            timed = origin.timed
            if timed is None:
                # If one row has a time, all need one: a row without must not decide for the rest.
                timed = bool(bad.keys() - part.bad.keys()) or len(lacking) < len(time)
            if timed and lacking:
                bad = dict.fromkeys(lacking, str(kind_error(True))) | bad
            elif not timed and len(lacking) < len(time):
                bad = dict.fromkeys(np.flatnonzero(~absent).tolist(), str(kind_error(False))) | bad
            sifted = Sifted(
                part.rows, part.fields, time if timed else None, bad | part.bad, part.faults, numbers
            )
            if len(sifted.bad) < len(time):
                origin.timed, origin.first = timed, False
            yield sifted


def sift(rows: Rows, origin: Origin, stamps: Any = None) -> Sifted:
    """For rows that are all there is."""
    sieve = Sieve(origin)
    sieve.add(rows)
    (sifted,) = sieve.release(stamps)
    return sifted


def plain_batch(columns: Sequence[Sequence[Any]], origin: Origin, stamps: Any = None) -> Batch | None:
    """What `sift` gives for cells of markers, nodes and times, if it would have nothing to change or to tell.

    A small request costs mostly the steps that it takes, whatever its size, and this takes few.
    """
    rules = origin.options
    if len(columns) != 3 or rules.ignore_case or rules.time_unit or origin.timed is None or origin.first:
        return None
    marker, node = plain_ids(columns[0]), plain_ids(columns[1])
    if marker is None or node is None:
        return None
    time, cells = None, columns[2]
    if cells[0] is None and cells.count(None) == len(cells):
        time = None if stamps is None else np.array(stamps, np.float64)
    elif isinstance(parsed := time_cells(cells), ParsedTimes):
        time = parsed.values + 0.0
        low, high = min(numbers := time.tolist() if parsed.are_dates else cells), max(numbers)
        if not is_settled(low, high, origin):
            if parsed.are_dates or (ticks := ticks_of(low, high, origin)) is None:
                return None
            time, low, high = time / ticks, low / ticks, high / ticks
        if rules.in_seconds and max(high, -low) >= EPOCH_SECONDS[1]:
            return None
    else:
        return None
    if origin.timed != (time is not None) or (
        stamps is not None and time is not None and np.isnan(time).any()
    ):
        return None
    return Batch(marker.values, node.values, marker.codes, node.codes, time)


def _ids(rows: Rows, origin: Origin) -> tuple[dict[str, Coded], dict[int, str]]:
    rules, fields, bad = origin.options, {}, {}
    for role in ("node", "marker"):
        if (cells := rows.fields.get(role)) is None or (role == "marker" and rules.constant_marker):
            constant = rules.constant_marker or WHOLE_LOG
            fields[role] = Coded([constant], np.zeros(len(rows.places), np.int32))
            continue
        fields[role], reasons = clean_ids(cells, rules.word(role), rules.ignore_case, origin.trims_ids)
        bad |= reasons
        text = "".join(fields[role].values)
        if "+" in text:  # Excel saves a long number as it shows it, which makes one id of many.
            doubt = "looks like a number that a spreadsheet rounded; ids may have merged"
            _point_out(_ROUNDED.fullmatch, doubt, fields[role], rows, origin)
        if not text.isprintable():
            doubt = "holds a character that does not show, and stays apart from the same id without it"
            _point_out(_INVISIBLE.search, doubt, fields[role], rows, origin)
    return fields, bad


def _point_out(test: Any, doubt: str, ids: Coded, rows: Rows, origin: Origin) -> None:
    index = (
        None if doubt in origin.told else next((i for i, name in enumerate(ids.values) if test(name)), None)
    )
    if index is not None:
        place = rows.places[int(np.argmax(ids.codes == index))]
        origin.note(doubt, f"the id {ids.values[index][:200]!r} {doubt}", place)


def _texts(rows: Rows, origin: Origin) -> tuple[dict[str, Coded], dict[int, str]]:
    fields, bad = {}, {}
    for role in origin.options.fields:
        values, codes = rows.fields.get(role) or Coded([None], np.zeros(len(rows.places), np.int32))
        if from_list := next(other.from_list for other in origin.options.roles if other.name == role):
            values = [from_list(cell) if isinstance(cell, list) else cell for cell in values]
        texts = ["" if cell is None or isinstance(cell, list | dict) else str(cell) for cell in values]
        for index, (cell, text) in enumerate(zip(values, texts, strict=True)):
            fault = "must be text" if cell and not text else "is not valid Unicode" * _has_surrogate(text)
            if fault:
                bad |= dict.fromkeys(np.flatnonzero(codes == index).tolist(), f"the {role} {fault}")
        fields[role] = Coded(texts, codes)
    return fields, bad


def _has_surrogate(text: str) -> bool:
    return not text.isascii() and re.search("[\ud800-\udfff]", text) is not None
