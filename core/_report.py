"""What makes one report valid."""

import math
import reprlib
from datetime import UTC, date, datetime
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

MAX_ID_BYTES = 4096


class ReportError(ValueError):
    """A report that the engine cannot take. The call that raised it changed nothing."""


def check_id(value: object, field: str) -> str:
    """The text that `value` stands for as a marker or a node; `field` names which, for the error."""
    if type(value) is not str:
        value = _id_text(value, field)
    if not value:
        raise ReportError(f"the {field} is empty")
    try:
        size = len(value) if value.isascii() else len(value.encode())
    except UnicodeEncodeError:
        raise ReportError(f"the {field} {reprlib.repr(value)} is not valid Unicode") from None
    if size > MAX_ID_BYTES:
        raise ReportError(f"the {field} is longer than the limit of 4 KiB for an id")
    return value


def _id_text(value: object, field: str) -> str:
    if isinstance(value, str):
        return str.__str__(value)
    if value is None:
        raise ReportError(f"the {field} is missing")
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ReportError(f"the {field} must be text or an integer, not {reprlib.repr(value)}")
    try:
        return str(int(value))
    except ValueError:  # Python refuses to print an integer of over 4,300 digits.
        raise ReportError(f"the {field} is longer than the limit of 4 KiB for an id") from None


def check_time(value: object) -> float:
    """`value` as a finite float. A date becomes seconds since 1970, in UTC if it has no zone."""
    try:
        time = _time_number(value)
    except OverflowError:
        raise ReportError("the time is too large for a float") from None
    except (TypeError, ValueError):
        raise ReportError(f"the time must be a number or a date, not {reprlib.repr(value)}") from None
    if not math.isfinite(time):
        raise ReportError(f"the time must be finite, not {value}")
    return time + 0.0  # One zero, so that the order of arrival cannot show in its sign.


def _time_number(value: object) -> float:
    if type(value) is float or type(value) is int:
        return float(value)
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64):
        return float(value)
    raise TypeError


def kind_error(timed: bool) -> ReportError:
    """The error for a report of the other kind, where the first report was `timed` or not."""
    if timed:
        return ReportError("the time is missing, but earlier reports had one")
    return ReportError("this report has a time, but earlier reports had none")
