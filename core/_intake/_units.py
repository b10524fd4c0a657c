"""What bare numbers count. A duration such as `6h` holds only for seconds, so other units are refused."""

import numpy as np
from numpy.typing import NDArray

from ._names import words
from ._rows import Origin, Rows
from ._times import EPOCH_SECONDS, in_seconds, packed_date, unit_by_size

_SPREADSHEET_DAYS = 25569, 60000  # From 1970 to 2064.
_SECONDS = {"s", "sec", "secs", "second", "seconds"}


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
    if _are_packed_dates(times):
        return (
            f"the times look like dates such as {times[0]:.0f}, but {needs} needs seconds; "
            f"write them with dashes, or give {flag} s"
        )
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
