"""A duration such as `6h` holds only for seconds, so times that look like another unit are refused."""

import numpy as np
from numpy.typing import NDArray

from ._columns import words
from ._rows import Input, Rows

EPOCH_SECONDS = 1e8, 1e11  # From 1973 on, and as far as milliseconds could not be meant.
_SPREADSHEET_DAYS = 25569, 60000  # From 1970 to 2064.


def check_units(times: NDArray[np.float64], rows: Rows, input: Input, first: bool) -> dict[int, str]:
    """Raise, or on a live stream give the reason for each stray row. `first` if no report came before."""
    options = input.options
    if not options.in_seconds or options.time_unit is not None:
        return {}
    needs, flag = options.in_seconds[0], options.flag("time_unit")
    bad = {}
    for row in np.flatnonzero(np.abs(times) >= EPOCH_SECONDS[1]).tolist():
        unit = "ms" if abs(times[row]) < 1e14 else "us" if abs(times[row]) < 1e17 else "ns"
        bad[row] = (
            f"the time {times[row]:.15g} does not look like seconds, which {needs} needs; "
            f"give {flag} {unit}, or the unit that is right"
        )
        if not input.source.live or (first and row == 0):
            raise input.error(bad[row], rows.places[row])
    known, name = times[~np.isnan(times)], words(input.time_column)
    if first and len(known):
        if "year" in name and np.abs(known).max() < 10_000:
            raise input.error(f"the times are years, so give {needs} as a plain number of years")
        if _are_packed_dates(known):
            raise input.error(
                f"the times look like dates such as {known[0]:.0f}, but {needs} needs seconds; "
                f"write them with dashes, or give {flag} s"
            )
        in_range = _SPREADSHEET_DAYS[0] <= known.min() and known.max() < _SPREADSHEET_DAYS[1]
        if in_range and ("date" in name or (known % 1).any()):
            raise input.error(
                f"the times look like a spreadsheet's days, but {needs} needs seconds; "
                f"give {flag} spreadsheet, or {flag} s"
            )
    return bad


def _are_packed_dates(times: NDArray[np.float64]) -> bool:
    """Whether all are numbers such as 20240314."""
    year, month, day = times // 10_000, times // 100 % 100, times % 100
    fit = (year >= 1900) & (year < 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return bool((fit & (times % 1 == 0)).all())
