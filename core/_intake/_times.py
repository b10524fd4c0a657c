"""What the text of one time can mean.

A text may have several readings, such as `3/4/2024`. Nothing here guesses between them: the caller does,
from a flag or from the rest of the column.

dateutil and dateparser are not used, because both miss the times of web server logs, accept texts whose
moment is unknown, such as `2024-03-14 21:05 IST`, and take from three to hundreds of times as long.
"""

import math
import re
import reprlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

from .._reports import ReportError, check_time

# What a bare number counts, as (ticks, seconds, the tick of 1970): that many ticks last that many seconds.
UNITS = {
    "s": (1, 1, 0),
    "ms": (10**3, 1, 0),
    "us": (10**6, 1, 0),
    "ns": (10**9, 1, 0),
    "spreadsheet": (1, 86400, 25569),
}
DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = ("point", "comma")
NUMBERS = ("whole", *DECIMAL_MARKS)

_LONGEST = 400
_WHOLE = re.compile(r"[+-]?\d+(e[+-]?\d+)?|[+-]?(nan|inf|infinity)", re.A | re.I)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d+)?", re.A)
_POINT = re.compile(r"[+-]?((\d+\.\d*|\.\d+)(e[+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+(\.\d*)?)", re.A | re.I)
_SWAP_MARKS = str.maketrans(".,", ",.")

# `fromisoformat` alone is too lenient: it reads the zone of `2024-03-14+01:00` as one in the morning.
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d([T ]\d\d(:\d\d(:\d\d([.,]\d+)?)?)?(Z|[+-]\d\d(:?\d\d)?)?)?"
    r"|\d{8}T\d{4}(\d\d([.,]\d+)?)?(Z|[+-]\d\d(\d\d)?)?|\d{4}-W\d\d(-\d)?)",
    re.A,
)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.A)
_CLOCK = re.compile(
    r"(?:^|[ t_]|(?<=\d{4}):)(?P<hour>\d\d?)(?=:\d\d| ?[ap]\.?m\b)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?: ?(?P<zone>[a-z]{1,4}\b))?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?(?!\d)(?: [a-z]{3,4}$)?)?",
    re.A,
)
_REMARK = re.compile(r" ?(\([a-z ]+\)|\[[a-z_/]+\])$")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d\d?)(?:\2 ?(\d{1,4})\.?)?", re.A)
_PACKED_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)", re.A)  # Alone it is a number, so only with a time of day.
_YEARLESS = re.compile(r"[A-Z][a-z]{2} \d\d? \d\d:\d\d:\d\d", re.A)
_WORD = re.compile(r"(\d+)(?:st|nd|rd|th)?|([^\W\d]+)|[^ ,./-]")

# The names of RFC 2822, and others that mean one zone only. Hours east of Greenwich.
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {day[:length] for day in _WEEKDAYS for length in range(3, 10)} | {"at", "of", "de"}


def readings(text: str, date_order: str | None = None) -> dict[str, float]:
    """Every way to read the text, by the convention that it needs; `ReportError` if there is none.

    The keys are those of `NUMBERS` and `DATE_ORDERS`, `date` for a date that needs no convention, and
    `clock` for a time of day alone, as seconds since midnight. A year of two digits can stand first only
    before dashes, or if `date_order` says so.

    >>> readings("1,5"), readings("1,500")
    ({'comma': 1.5}, {'point': 1500.0, 'comma': 1.5})
    >>> readings("2/1/1970"), readings("2 Jan 1970 0:01")
    ({'dmy': 86400.0, 'mdy': 2678400.0}, {'date': 86460.0})
    """
    plain = " ".join(text.split()).replace("\u2212", "-")
    if not plain:
        raise ReportError("the time is missing")
    found: dict[str, float] = {}
    if len(plain) <= _LONGEST:
        with suppress(ValueError, KeyError, OverflowError):
            if _ISO.fullmatch(plain):
                with suppress(ValueError):
                    return {"date": check_time(datetime.fromisoformat(plain))}
            found = _numbers(plain) or _duration(plain) or _dates(plain.lower(), date_order)
    if not found and _YEARLESS.fullmatch(plain):
        raise ReportError(f"the time {plain!r} has no year")
    if not found:
        raise ReportError(f"the time {reprlib.repr(text.strip())} is no number or date that can be read")
    if not all(map(math.isfinite, found.values())):
        raise ReportError(f"the time must be finite, not {reprlib.repr(plain)}")
    return found


def in_seconds(number: Any, unit: str | None) -> Any:
    """A bare number, or an array of them, as seconds since 1970. Without a unit it stays as it is."""
    ticks, seconds, start = UNITS[unit or "s"]
    if start:  # A spreadsheet keeps milliseconds; what is finer comes from printing a fraction of a day.
        return ((number - start) * seconds * 1000 + 0.5) // 1 / 1000
    return number * seconds / ticks + 0.0


def parse_time(value: object, unit: str | None = None, date_order: str | None = None) -> float:
    """The time of a report that stands alone, with no column to say how it is written.

    >>> parse_time("1970-01-01T01:00:30+01:00"), parse_time(1500, unit="ms")
    (30.0, 1.5)
    """
    if not isinstance(value, str):
        return check_time(in_seconds(check_time(value), unit))
    found = readings(value, date_order)
    kind = next(iter(found))
    if date_order and kind in DATE_ORDERS:
        if date_order not in found:
            raise ReportError(f"the time {value.strip()!r} is no date in the order {date_order}")
        kind = date_order
    elif len(set(found.values())) > 1 and not (kind == "point" and "," not in value):
        advice = "with a decimal point and no commas" if kind in NUMBERS else "as year-month-day"
        raise ReportError(f"the time {value.strip()!r} can be read in two ways; write it {advice}")
    return check_time(in_seconds(found[kind], unit)) if kind in NUMBERS else found[kind]


def _numbers(text: str) -> dict[str, float]:
    spaced = _SPACED.fullmatch(text)
    if spaced:
        text = re.sub(r"[ '\u2019]", "", text)
    if _WHOLE.fullmatch(text):
        return {"whole": float(text)}
    spellings = {"point": text, "comma": text.translate(_SWAP_MARKS)}
    return {mark: float(s.replace(",", "")) for mark, s in spellings.items() if _POINT.fullmatch(s)}


def _duration(text: str) -> dict[str, float]:
    if not (match := _DURATION.fullmatch(text)):
        return {}
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    return {"clock": days * 86400 + hours * 3600 + minutes * 60 + seconds}


def _dates(text: str, date_order: str | None) -> dict[str, float]:
    text = text.replace(" @ ", " ")
    bare = _REMARK.sub("", text)
    clock = _CLOCK.search(bare)
    if bare != text and not (clock and (clock["sign"] or clock["zone"])):
        return {}  # The remark is all that names the zone.
    since_midnight, zone = _clock(clock) if clock else (timedelta(), UTC)
    day = (f"{bare[: clock.start()]} {bare[clock.end() :]}" if clock else bare).strip(" ,")
    if not day:
        return {"clock": (since_midnight - zone.utcoffset(None)).total_seconds()} if clock else {}
    found = {}
    for kind, (year, month, date) in _days(day, date_order).items():
        if len(year) in (2, 4) and len(date) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            with suppress(ValueError):
                midnight = datetime(century + int(year), int(month), int(date), tzinfo=zone)
                found[kind] = (midnight + since_midnight).timestamp()
    return found


def _clock(match: re.Match[str]) -> tuple[timedelta, timezone]:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 60 or (hour, minute, second) > ((12, 60, 0) if match["half"] else (24, 0, 0)):
        raise ValueError("no time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
    offset = timedelta(hours=_ZONES[match["zone"] or "z"])
    if match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        offset = -offset if match["sign"] == "-" else offset
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microsecond), timezone(offset)


def _days(text: str, date_order: str | None) -> dict[str, tuple[str, str, str]]:
    """The (year, month, day) that the text could be, as yet unchecked."""
    first_word, _, rest = text.partition(" ")
    if first_word.rstrip(",.") in _FILLERS:
        text = rest
    if match := _PACKED_DATE.fullmatch(text):
        return {"date": (match[1], match[2], match[3])}
    if match := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = match.groups()
        if len(first) == 4:
            return {"date": (first, second, third or "1")} if third or mark != "." else {}
        if third is None:
            return {}
        days = {"dmy": (third, second, first), "mdy": (third, first, second)}
        return days | {"ymd": (first, second, third)} if mark == "-" or date_order == "ymd" else days
    numbers, months = [], []
    for word in _WORD.finditer(text):
        if word[1]:
            numbers.append(word[1])
        elif word[0] not in _FILLERS:
            months.append(str(_MONTHS[word[0]]))
    match months, numbers:
        case [month], [year] if len(year) == 4:
            return {"date": (year, month, "1")}
        case [month], [first, second]:
            return {"date": (first, month, second) if len(first) == 4 else (second, month, first)}
    return {}
