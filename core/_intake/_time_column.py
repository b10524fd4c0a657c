"""A column of times, for all of which one order of day and month and one decimal mark hold."""

import math
import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from numpy.typing import NDArray

from .._reports import ReportError, check_time
from ._ids import Coded
from ._rows import Origin, ParsedTimes, Rows
from ._times import (
    DATE_ORDERS,
    DECIMAL_MARKS,
    EPOCH_SECONDS,
    NUMBERS,
    RECENT,
    SPELLED,
    Counted,
    in_seconds,
    readings,
    season_of,
    time_of_day,
    two_ways,
)
from ._units import NO_TIMES, as_dates, is_settled, placeholders

_OPTION_OF: dict[str, str] = {
    **dict.fromkeys(DATE_ORDERS, "date_order"),
    **dict.fromkeys(DECIMAL_MARKS, "decimal"),
}
_NUMBER = re.compile(r"[+-]?\d*[.,]?\d+(e[+-]?\d+)?", re.I)
_FLOAT_CHARACTERS = re.compile(r"[0-9.eE+\- ]*")


@dataclass
class Draft:
    """The times of some rows: `values[codes]`, once the `open` ones are settled. NaN stands for none."""

    values: NDArray[np.float64]
    codes: NDArray[np.int32] | None = None
    is_number: NDArray[np.bool_] | bool = True
    open: dict[int, tuple[str, dict[str, float]]] = field(default_factory=dict)
    bad: dict[int, str] = field(default_factory=dict)


class TimeColumn:
    """Each time narrows the conventions that are possible. One that several still fit stays open."""

    def __init__(self, origin: Origin) -> None:
        self._origin, options = origin, origin.options
        self._possible = {
            "date_order": {options.date_order} if options.date_order else set(DATE_ORDERS),
            "decimal": {options.decimal} if options.decimal else set(DECIMAL_MARKS),
        }
        self._decided_at: dict[str, int] = {}
        self._first_open: dict[str, tuple[int, str, dict[str, float]]] = {}
        self._mixed: set[str] = set()  # The options on which unrelated rows disagree.
        self._has_dates = False
        self._yearless: float | None = None  # The last such date, which says in what year the next one is.
        self._small_number: tuple[int, float] | None = None
        self._epochs: dict[str, tuple[int, float]] = {}  # The first time that looks like each unit.

    def undecided(self) -> bool:
        """Whether a time that has been read could still mean two things."""
        return any(len(self._possible[option]) > 1 for option in self._first_open)

    def read(self, rows: Rows) -> Draft:
        time = rows.time
        if time is None:
            return Draft(np.full(len(rows.places), np.nan))
        if isinstance(time, ParsedTimes):
            self._origin.has_dates |= time.are_dates
            in_text = self._origin.place_word == "line" and not self._origin.unrelated
            if in_text and not time.are_dates and (broken := time.values != np.floor(time.values)).any():
                self._assume_point(rows.places[int(np.argmax(broken))])
            return Draft(time.values, is_number=not time.are_dates)
        numbers = self._plain_numbers(time)
        if numbers is not None:
            return Draft(numbers, time.codes)
        count = len(time.values)
        draft = Draft(np.full(count, np.nan), time.codes)
        is_number = draft.is_number = np.zeros(count, np.bool_)
        used, first_rows = np.unique(time.codes, return_index=True)
        for row, index in sorted(zip(first_rows.tolist(), used.tolist(), strict=True)):
            try:
                is_number[index] = self._read_cell(index, rows.places[row], draft, time)
            except ReportError as error:
                draft.bad[index] = str(error)
        return draft

    def settle(self) -> None:
        """No more rows can be waited for: decide what is open by a sound default, or stop."""
        origin = self._origin
        for option, (place, text, found) in self._first_open.items():
            possible, flag = self._possible[option], origin.options.flag(option)
            if len(possible) == 1:
                continue
            if option == "decimal" and ("." in text or origin.semicolons):
                mark = "point" if "." in text else "comma"
                self._decide(option, {mark}, place)
                if origin.semicolons:
                    origin.note(
                        option, f"taking {text!r} to have {SPELLED[mark]}; {flag} says otherwise", place
                    )
                continue
            if not origin.unrelated:
                raise origin.error(two_ways(text, [kind for kind in found if kind in possible], flag), place)

    def finish(
        self, draft: Draft, rows: Rows
    ) -> tuple[NDArray[np.float64], dict[int, str], NDArray[np.bool_] | bool]:
        """The time of each row, the reason for each row whose time is bad, and which were bare numbers."""
        values, is_number, reasons, origin = draft.values, draft.is_number, draft.bad, self._origin
        options = origin.options
        for index, (text, found) in draft.open.items():
            option = _OPTION_OF[next(iter(found))]
            kinds = [kind for kind in found if kind in self._possible[option] or option in self._mixed]
            values[index] = found[kinds[0]]
            if len({found[kind] for kind in kinds}) > 1 and not (option == "decimal" and "," not in text):
                reasons[index] = two_ways(text, kinds, options.flag(option))
        if options.time_unit is None:
            values = values + 0.0
        else:
            with np.errstate(all="ignore"):
                values = np.where(is_number, in_seconds(values, options.time_unit), values + 0.0)
        # All that is cheap to rule out for plain numbers or dates of one size is ruled out here.
        low, high = (values.min(), values.max()) if len(values) > 1 else values.tolist() * 2 or (0.0, 0.0)
        if not math.isfinite(low) or not math.isfinite(high):
            infinite = np.flatnonzero(~np.isfinite(values) & ~np.isnan(draft.values)).tolist()
            reasons = reasons | dict.fromkeys(infinite, "the time must be finite")
        if not is_settled(low, high, origin):
            is_number, reasons = self._look_closer(values, is_number, reasons)
            high = np.max(values, where=np.isfinite(values), initial=-np.inf)
        if len(values) and high > (-np.inf if origin.clock is None else origin.clock):
            origin.clock = float(high)
        bad = reasons
        if draft.codes is not None:
            values = values[draft.codes]
            is_number = is_number if isinstance(is_number, bool) else is_number[draft.codes]
            spoilt = np.flatnonzero(np.isin(draft.codes, list(reasons))).tolist() if reasons else []
            bad = {row: reasons[int(draft.codes[row])] for row in spoilt}
        uniform = isinstance(is_number, bool) and (high < RECENT[0] or not high >= 100 * low)
        if options.time_unit is None and not (uniform and self._origin.unrelated):
            self._watch_for_mixture(values, np.broadcast_to(is_number, values.shape), rows)
            self._watch_for_two_units(values, rows)
        return values, bad, is_number

    def _look_closer(
        self, times: NDArray[np.float64], is_number: NDArray[np.bool_] | bool, reasons: dict[int, str]
    ) -> tuple[NDArray[np.bool_] | bool, dict[int, str]]:
        """Make seconds of the numbers that are dates, and blank the placeholders."""
        origin, bad = self._origin, {}
        may_be_dates = is_number is not False and not (origin.options.time_unit or origin.options.roles)
        numbers = np.where(is_number & ~np.isin(times, NO_TIMES), times, np.nan)
        if may_be_dates and (found := as_dates(numbers, origin)):
            seconds, spoilt = found
            bad = {index: f"the time {times[index]:.0f} is no date, unlike the others" for index in spoilt}
            np.copyto(times, seconds, where=~np.isnan(seconds))
            is_number, origin.has_dates = is_number & np.isnan(seconds), True
        for index in placeholders(times, is_number, origin):
            is_bare = np.broadcast_to(is_number, len(times))[index]
            shown = f"{times[index]:.15g}" if is_bare else np.datetime64(int(times[index]), "s")
            bad[index] = f"the time {shown} is a placeholder for none"
        times[list(bad)] = np.nan
        return is_number, bad | reasons

    def _plain_numbers(self, column: Coded) -> NDArray[np.float64] | None:
        try:
            text = "".join(column.values)
            if not _FLOAT_CHARACTERS.fullmatch(text) or (
                "." in text and self._possible["decimal"] != {"point"}
            ):
                return None
            numbers = np.fromiter(map(float, column.values), np.float64, len(column.values))
        except (TypeError, ValueError):
            return None
        return numbers if np.isfinite(numbers).all() else None

    def _decide(self, option: str, possible: set[str], place: int) -> None:
        self._possible[option], self._decided_at[option] = possible, place
        if option == "decimal":
            self._origin.point_is_decimal = possible == {"point"}

    def _assume_point(self, place: int) -> None:
        if len(self._possible["decimal"]) > 1:
            self._decide("decimal", {"point"}, place)

    def _read_cell(self, index: int, place: int, draft: Draft, column: Coded) -> bool:
        """Put a cell's time in the draft, and say whether it is a bare number."""
        origin, cell = self._origin, column.values[index]
        options, latest = origin.options, origin.clock or 0
        if isinstance(cell, Counted) and not options.time_unit and latest / 10 < cell.number < latest * 10:
            cell = cell.number  # The times that it joins are kept in its own unit.
        if not isinstance(cell, str):
            draft.values[index] = np.nan if cell is None else check_time(cell)
            return not isinstance(cell, date | np.datetime64)
        found = readings(cell, options.date_order, bool(options.roles))
        kind = next(iter(found))
        origin.has_dates |= kind not in NUMBERS
        if kind == "yearless":
            near = self._yearless or (latest if EPOCH_SECONDS[0] < latest < RECENT[1] else None)
            near = near or season_of(column.values, options.now() if options.now else None)
            found = readings(cell, near=near)
            self._yearless = found[kind]
            year = np.datetime64(int(found[kind]), "s").astype("datetime64[Y]")
            origin.note(kind, f"the time {cell.strip()!r} has no year; taking {year}", place)
        if kind == "clock":
            origin.note(kind, f"the time {cell.strip()!r} has no date, so it counts from midnight", place)
        if option := _OPTION_OF.get(kind):
            # A live reader cannot wait to learn what is all but certain.
            if len(found) > 1 and kind == "point" and "." in cell and origin.live and not origin.semicolons:
                self._assume_point(place)
            found = self._narrow(option, found, cell.strip(), place)
            if len(set(found.values())) > 1:
                draft.open[index] = cell.strip(), found
                self._first_open.setdefault(option, (place, cell.strip(), found))
        draft.values[index] = next(iter(found.values()))
        return kind in NUMBERS

    def _narrow(self, option: str, found: dict[str, float], text: str, place: int) -> dict[str, float]:
        """The readings that the column allows, which are all that it allows from now on."""
        origin, possible = self._origin, self._possible[option]
        if option in self._mixed:
            return found
        fitting = {kind: time for kind, time in found.items() if kind in possible}
        if fitting:
            if len(fitting) < len(possible):
                self._decide(option, set(fitting), place)
            return fitting
        flag, other = origin.options.flag(option), SPELLED[min(possible)]
        fault = f"the time {text!r} has {SPELLED[next(iter(found))]}"
        if option not in self._decided_at:
            raise ReportError(f"{fault}, but {flag} says {other}")
        if origin.unrelated:  # Each row then stands alone.
            self._mixed.add(option)
            return found
        fault += f", but {origin.place_word} {self._decided_at[option]} has {other}"
        if origin.live:
            raise ReportError(fault)
        # Either row may be the wrong one, so skipping this one could misread all the others.
        raise origin.error(f"{fault}; mend one, or give {flag}", place)

    def _watch_for_two_units(self, times: NDArray[np.float64], rows: Rows) -> None:
        """Where logs were joined, a time in milliseconds would come after every time in seconds."""
        for unit, ticks in (("seconds", 1), ("milliseconds", 1000)):
            recent = (times >= RECENT[0] * ticks) & (times < RECENT[1] * ticks)
            if unit not in self._epochs and recent.any():
                self._epochs[unit] = rows.places[int(recent.argmax())], float(times[recent.argmax()])
        if len(self._epochs) == 2:
            (place, time), (other, _) = self._epochs["milliseconds"], self._epochs["seconds"]
            message = (
                f"the time {time:.15g} looks like milliseconds, but {self._origin.place_word} {other} "
                "looks like seconds; they are compared as they stand"
            )
            self._origin.note("mixture", message, place)

    def _watch_for_mixture(
        self, times: NDArray[np.float64], is_number: NDArray[np.bool_], rows: Rows
    ) -> None:
        """A year or a spreadsheet's day number among dates would fall in 1970."""
        size = np.abs(times)
        self._has_dates = self._has_dates or bool((~is_number & (size >= EPOCH_SECONDS[0])).any())
        if self._small_number is None:
            odd = is_number & ((size < EPOCH_SECONDS[0]) | (size >= EPOCH_SECONDS[1]))
            if odd.any():
                self._small_number = rows.places[int(odd.argmax())], float(times[odd.argmax()])
        if self._has_dates and self._small_number:
            place, number = self._small_number
            flag = self._origin.options.flag("time_unit")
            message = (
                f"the number {number:.15g} stands among dates, so it counts as seconds since 1970; see {flag}"
            )
            self._origin.note("mixture", message, place)


def times_of_day(rows: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which rows have a number or a time of day other than midnight, and which have a date alone."""
    time, count = rows.time, len(rows.places)
    if time is None:
        return np.ones(count, np.bool_), np.zeros(count, np.bool_)
    if isinstance(time, ParsedTimes):
        return (time.values % 86400 != 0) | (not time.are_dates), np.full(count, time.are_days)
    texts = ("0" if cell is None else str(cell).strip() for cell in time.values)
    found = [bool(_NUMBER.fullmatch(text)) or time_of_day(text) for text in texts]
    exact, bare = np.array(found, np.bool_), np.array([one is None for one in found], np.bool_)
    return exact[time.codes], bare[time.codes]
