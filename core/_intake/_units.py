"""What bare numbers count, and which times are placeholders.

A duration such as `6h` holds only for seconds, so with one, numbers that seem to count otherwise are refused.
"""

import numpy as np
from numpy.typing import NDArray

from ._names import words
from ._rows import Origin, Rows
from ._rules import Rules
from ._times import EPOCH_SECONDS, in_seconds, packed_date, unit_by_size

_SPREADSHEET_DAYS = 25569, 60000  # From 1970 to 2064.
_SECONDS = {"s", "sec", "secs", "second", "seconds"}
_OUR_AGE = 6.3e8, 4.1e9  # From 1990 to 2100. In another unit, no number is within a hundredfold of these.
_PACKED = 1.9e7, 2.1e7  # With a time of day they have four, six or nine more digits.
_TICKS = {10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
_DAY, _DECADE = 86400, 3.2e8
# The times that programs write for none. Year 1 and the end of 9999 are never meant.
_NEVER = -62135596800 + 2 * _DAY, 253402300800 - 2 * _DAY
_ZEROS = [
    float(np.datetime64(year, "s").astype(np.int64)) for year in ("1601", "1753", "1900", "1904", "1970")
]
# The same as bare numbers: in each unit, packed, wrapped around by Go's UnixNano, and the ends of an int64.
NO_TIMES = (
    *(end * ticks for end in (-62135596800.0, 253402300799.0) for ticks in (1, *_TICKS)),
    *(253402300799999.0, 10101.0, 10101e6, 99991231.0, 99991231e6, 99991231235959.0),
    *(-6795364578871345152.0, -(2.0**63), 2.0**63),
)
EPOCH = "epoch"  # The topic of the note that numbers are taken as dates. Once it is told, they always are.


def is_settled(low: float, high: float, origin: Origin) -> bool:
    """Whether times in this range are surely neither placeholders nor dates in disguise."""
    if low > _PACKED[1]:
        return high < EPOCH_SECONDS[1]
    return low > -_DECADE and high < _PACKED[0] and (low > 0 or (origin.clock or 0) < _OUR_AGE[0])


def ticks_of(low: float, high: float, origin: Origin) -> int | None:
    """What numbers in this range are divided by, if earlier ones have decided that."""
    ticks = next((t for t in _TICKS if _OUR_AGE[0] * t <= low and high < _OUR_AGE[1] * t), None)
    if ticks is None or (EPOCH in origin.told and (origin.clock or 0) < EPOCH_SECONDS[1]):
        return ticks
    return 1 if origin.options.own_unit or _near(np.array([origin.clock or 0]), low, high) else None


def _ticks(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    """In a second, for each number that is a moment of our age in some unit; otherwise 0."""
    units = (1, *_TICKS)
    return np.select([(numbers >= _OUR_AGE[0] * t) & (numbers < _OUR_AGE[1] * t) for t in units], units, 0.0)


def _near(numbers: NDArray[np.float64], low: float, high: float) -> bool:
    return bool(((numbers > low / 10) & (numbers < high * 10)).any())


def as_dates(numbers: NDArray[np.float64], origin: Origin) -> tuple[NDArray[np.float64], list[int]] | None:
    """The seconds of packed dates and of epoch times, with NaN for the rest, and the packed non-dates.

    A count from zero passes through the same ranges, and must keep its order. So if another number, or the
    latest time so far, is of about their size, all stay as they are. That also keeps a store in the unit in
    which it was begun.
    """
    ticks = _ticks(numbers) * (not origin.options.own_unit)
    seconds = np.divide(numbers, ticks, out=np.full(len(numbers), np.nan), where=ticks > 1)
    sized = np.any([(numbers >= _PACKED[0] * t) & (numbers < _PACKED[1] * t) for t in (1, 1e4, 1e6, 1e9)], 0)
    others = np.append(numbers[~sized & (ticks == 0)], origin.clock or 0)
    if not len(found := numbers[sized | (ticks > 1)]):
        return None
    if (origin.clock or 0) >= EPOCH_SECONDS[1] and _near(found, origin.clock or 0, origin.clock or 0):
        return None
    sizes = (*np.unique(10 ** np.floor(np.log10(found))), found.max())
    are_few = 2 * np.count_nonzero(others[:-1] > 0) >= np.count_nonzero(sized | (ticks > 0))
    if EPOCH not in origin.told and (are_few or any(_near(others, size, size) for size in sizes)):
        return None
    distinct, which = np.unique(numbers[sized], return_inverse=True)
    seconds[sized] = np.array(list(map(packed_date, distinct.tolist())), np.float64)[which]
    spoilt = np.flatnonzero(sized & np.isnan(seconds))
    if EPOCH not in origin.told and 2 * len(spoilt) >= len(found):
        return None
    first = int(np.argmin(np.isnan(seconds)))
    kind, flag = _TICKS.get(int(ticks[first])), origin.options.flag("time_unit")
    meaning = f"{kind} since 1970" if kind else "dates"
    origin.note(EPOCH, f"taking times such as {numbers[first]:.0f} as {meaning}; {flag} says otherwise")
    return seconds, spoilt.tolist()


def like_clock(times: list[float], clock: float | None) -> list[float]:
    """The times of a question, as those of reports would be read by an engine whose latest time is this.

    >>> like_clock([1710450300000], 1.7e9), like_clock([1710450300000], 1.7e12)
    ([1710450300.0], [1710450300000])
    """
    found = as_dates(np.array(times, np.float64), Origin("", Rules(), lambda note: None, clock=clock))
    return times if found is None else np.where(np.isnan(found[0]), times, found[0]).tolist()


def stored_ticks(times: NDArray[np.float64]) -> float:
    """In a second, if nine in ten of these times are moments of our age in one unit; otherwise 0."""
    ticks, counts = np.unique(_ticks(times[:: len(times) // 1000 + 1]), return_counts=True)
    return float(ticks[counts >= 0.9 * counts.sum()].sum())


def in_other_unit(times: NDArray[np.float64], ticks: float) -> list[tuple[int, str]]:
    """The times that are seconds since 1970, and why a store that counts in finer ticks refuses each."""
    reason = (
        f"the time is in seconds, but the store holds {_TICKS[int(ticks)]} since 1970; send those, "
        "without --time-unit, or start with an empty state folder"
    )
    return [(place, reason) for place in np.flatnonzero(_ticks(times) == 1).tolist()]


def placeholders(
    times: NDArray[np.float64], is_number: NDArray[np.bool_] | bool, origin: Origin
) -> list[int]:
    """The times that stand for none: a calendar's zero, if it is far before the others, which are recent."""
    is_date = np.logical_not(is_number)
    found = is_date & ((times < _NEVER[0]) | (times > _NEVER[1]))
    zeros = {zero: (is_date & (np.abs(times - zero) <= 2 * _DAY)) for zero in _ZEROS}
    zeros[0.0] |= (times == 0) | (times == -1)
    if origin.options.time_unit == "spreadsheet":
        zeros[_ZEROS[2]] |= times == in_seconds(0, "spreadsheet")
    ends = np.isin(times, NO_TIMES) & is_number
    rest = ~(found | ends | np.any(list(zeros.values()), 0) | np.isnan(times))
    others, dated = times[rest], np.broadcast_to(is_date, len(times))[rest]
    if origin.clock:
        others, dated = np.append(others, origin.clock), np.append(dated, False)
    if 2 * np.count_nonzero(recent := _ticks(others) > 0) > len(others):
        found |= ends
        for zero, rows in zeros.items():
            nearest = np.abs(others - zero).argmin()
            found |= rows & (others.min() - zero > _DECADE and (recent | dated)[nearest])
    return np.flatnonzero(found).tolist()


def check_units(
    times: NDArray[np.float64], is_number: NDArray[np.bool_] | bool, rows: Rows, origin: Origin
) -> dict[int, str]:
    """Raise, or where the rows go on regardless, give the reason for each one that is refused."""
    options = origin.options
    if not options.in_seconds or options.time_unit is not None or is_number is False:
        return {}
    needs, flag = options.in_seconds[0], options.flag("time_unit")
    bad, size = {}, np.abs(times if is_number is True else np.where(is_number, times, np.nan))
    for row in np.flatnonzero(size >= EPOCH_SECONDS[1]).tolist():
        bad[row] = (
            f"the time {times[row]:.15g} does not look like seconds, which {needs} needs; "
            f"give {flag} {unit_by_size(times[row])}, or the unit that is right"
        )
        if not origin.unrelated and (not origin.live or (origin.first and row == 0)):
            raise origin.error(bad[row], rows.places[row])
    if not origin.first or not len(small := np.flatnonzero(size < EPOCH_SECONDS[1])):
        return bad
    known, name = times[small], words(origin.time_column)
    if fault := _other_unit(known, name, needs, flag):
        if not origin.unrelated:
            raise origin.error(fault)
        return dict.fromkeys(small.tolist(), fault) | bad
    if size[small].max() < EPOCH_SECONDS[0] and _SECONDS.isdisjoint(name):
        origin.note(
            "unit",
            f"taking times such as {known[0]:.15g} as seconds, which {needs} needs; "
            f"if they count something else, such as days, give {flag}",
        )
    return bad


def _other_unit(times: NDArray[np.float64], name: list[str], needs: str, flag: str) -> str | None:
    if "year" in name and np.abs(times).max() < 10_000:
        return f"the times are years, so give {needs} as a plain number of years"
    in_range = _SPREADSHEET_DAYS[0] <= times.min() and times.max() < _SPREADSHEET_DAYS[1]
    if in_range and ("date" in name or (times % 1).any()):
        return (
            f"the times look like a spreadsheet's days, but {needs} needs seconds; "
            f"give {flag} spreadsheet, or {flag} s"
        )
    return None


def _are_packed_dates(times: NDArray[np.float64]) -> bool:
    return all(packed_date(time) is not None for time in times)


def as_moments(numbers: NDArray[np.float64]) -> tuple[list[float], NDArray[np.bool_]]:
    """The seconds of numbers that are known to be moments of our age, and which of them name only a day."""
    small = numbers < EPOCH_SECONDS[0]
    are_days = small & _are_packed_dates(numbers[small])  # One such number among others may be a count.
    packed = (
        packed_date(number) if may else None for number, may in zip(numbers, are_days | ~small, strict=True)
    )
    seconds = (in_seconds(number, unit_by_size(number)) for number in numbers.tolist())
    return [plain if date is None else date for date, plain in zip(packed, seconds, strict=True)], are_days
