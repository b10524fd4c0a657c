"""What the text of one time can mean.

A text may have several readings, such as `3/4/2024`. Nothing here guesses between them: the caller does,
from a flag or from the rest of the column.

dateutil and dateparser are not used, because both miss the times of web server logs, accept texts whose
moment is unknown, such as `2024-03-14 21:05 IST`, and take from three to hundreds of times as long.
"""

import math
import re
import reprlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from .._reports import ReportError, check_time
from ._date_words import FILLERS, LANGUAGES, REGIONS, SHARED_ZONES, calendar, zone_offset

# What a bare number counts, as (ticks, seconds, the tick of 1970): that many ticks last that many seconds.
UNITS = {
    "s": (1, 1, 0),
    "ms": (10**3, 1, 0),
    "us": (10**6, 1, 0),
    "ns": (10**9, 1, 0),
    **dict.fromkeys(("m", "min", "minutes"), (1, 60, 0)),
    **dict.fromkeys(("h", "hours"), (1, 3600, 0)),
    **dict.fromkeys(("d", "days"), (1, 86400, 0)),
    "spreadsheet": (1, 86400, 25569),
}
DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = ("point", "comma")
NUMBERS = ("whole", *DECIMAL_MARKS)
SPELLED = {
    "dmy": "the day first",
    "mdy": "the month first",
    "ymd": "the year first",
    "point": "a decimal point",
    "comma": "a decimal comma",
}
EPOCH_SECONDS = 1e8, 1e11  # From 1973 on, and as far as milliseconds could not be meant.
RECENT = 1e9, 3e9  # Seconds since 1970, from 2001 to 2065.

_LONGEST = 400
_YEAR = 366 * 86400
_LEAP_DAY = 951782400.0  # Of 2000. Every day of the calendar is within half a year of it.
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
    r"(?:^|[ t_]|(?<=\d{4})[:,-])(?P<hour>\d\d?)(?=:\d| ?[ap]\.?m\b)"
    r"(?::(?P<minute>\d\d|\d(?=:))(?::(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?: ?(?P<zone>[a-z]{1,4}\b))?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?(?!\d)(?: [a-z]{3,4}$)?)?",
    re.A,
)
_REMARK = re.compile(r" ?(\([a-z ]+\)|\[[a-z_/]+\])$")
_ZONE_ID = re.compile(
    r" ?\[?((?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada)"
    r"(?:/[\w+-]+){1,2})\]?$",
    re.A,
)
_ENCLOSED = re.compile(r"""\[(.+)\]|\((.+)\)|"(.+)"|'(.+)'|<(.+)>""")
_DOTNET = re.compile(r"/Date\((-?\d+)(?:[+-]\d{4})?\)/", re.A)
# Rarer spellings, each with its usual one. They are tried only on a text that has no reading as it stands.
_RESPELLINGS = [
    (re.compile(pattern), usual)
    for pattern, usual in (
        (r"(?<=[日일]) ?(?:\(.\)|.曜日|星期.|周.|.요일)", ""),
        (r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?", r"\1-\2-\3 "),
        (r"(\d\d?) ?[時时시] ?(\d\d?) ?[分분](?: ?(\d\d?) ?[秒초])?", lambda m: f"{m[1]}:{m[2]}:{m[3] or 0}"),
        (r"(?:午前|上午|오전) ?([\d:]+)", r" \1 am"),
        (r"(?:午後|下午|오후) ?([\d:]+)", r" \1 pm"),
        (r"^(\d{4}):(\d\d):(\d\d) ", r"\1-\2-\3 "),
        (r" (\d\d?) ?h ?(\d\d)\b", r" \1:\2"),
        (r"(\d{4}.*[ t_]|\d{4}:|\d{4}-\d\d-\d\d-)(\d\d?)[.-](\d\d)[.-](\d\d)(?!\d)", r"\1\2:\3:\4"),
        (r"(\d{4}.*[ t_]|\d{4}:)(\d\d?)\.(\d\d)(?![\d.])", r"\1\2:\3"),
        (r"^(\d{8})[ _-]?(\d\d)(\d\d)(\d\d)(?=$|[.z+-])", r"\1 \2:\3:\4"),
        (r"\b([ap])\. m\.", r"\1m"),
        (r"(:\d\d) (?:uhr|hrs?|h)\b", r"\1"),
        (r"\b(e|c|m|p)(?:astern|entral|ountain|acific) (?:(s)tandard |(d)aylight )?time$", r"\1\2\3t"),
        (r"(:\d\d(?: [ap]m)?) \(([a-z]{2,4}|(?:gmt|utc)[+-][\d:]+)\)$", r"\1 \2"),
        (r"(:\d\d) 0000$", r"\1 +0000"),
        (r"(\d{4}) (gmt|utc|ut|z|[+-]\d{4})$", lambda m: m[0] if ":" in m.string else f"{m[1]} 0:00 {m[2]}"),
        (r" [|\u2013\u2014\u00b7-] |\b1er\b|(?<=\d)º", lambda m: "1" if m[0] == "1er" else " "),
    )
]
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d\d?)(?:\2 ?(\d{1,4})\.?)?", re.A)
_PACKED_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)", re.A)  # Alone it is a number, so only with a time of day.
_PACKED_NUMBER = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})?")
_AROUND_DIGITS = re.compile(r"((?:[^\W\d]\D*)?)(\d{8}|\d+[./-] ?\d+[./-] ?\d+|\d{4}[/-]\d+)((?:[ ,.]\D*)?)")
_YEARLESS = re.compile(r"((?:[^\W\d]+[.,]? ){1,2}\d\d?|\d\d?\.? [^\W\d]+\.?),? (\d\d?:\d\d.*)")
_FEBRUARY_29 = re.compile(r"\bf[eé][bv]\w{0,6}\.? +29\b|(?<![\d:])29\.? f[eé][bv]", re.I)
_WORD = re.compile(r"(\d+)(?:st|nd|rd|th)?|([^\W\d]+)|[^ ,./-]")


def readings(
    text: str, date_order: str | None = None, likely: bool = False, near: float = _LEAP_DAY
) -> dict[str, float]:
    """Every way to read the text, by the convention that it needs; `ReportError` if there is none.

    The keys are those of `NUMBERS` and `DATE_ORDERS`, `date` for a date that needs no convention, and
    `clock` for a time of day alone, as seconds since midnight. A year of two digits can stand first only
    before dashes, or if `date_order` says so. With `likely`, a name that zones share is the commonest.
    A date without a year, as in syslog, is `yearless`, and is put as close as can be to the time `near`.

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
        if _ISO.fullmatch(plain):
            with suppress(ValueError, OverflowError):
                return {"date": check_time(datetime.fromisoformat(plain))}
        found = _numbers(plain) or _duration(plain) or _spelled_dates(plain, date_order, likely)
        if not found and (parts := _YEARLESS.fullmatch(plain)):
            found = _in_nearest_year(parts[1], parts[2], near)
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


class Counted(datetime):
    """A date that was written as a `number` in another unit than seconds."""

    number: float


def as_date(cell: Any, unit: str, nanoseconds: Any = None) -> Any:
    """The date of a number whose unit is known, to which no other unit then applies. Any other cell stays."""
    with suppress(TypeError, ValueError, OverflowError):
        ticks, seconds, _ = UNITS[unit]
        number = cell if type(cell) in (int, float) else int(str(cell))
        micro = (number * seconds * 10**6 + ticks * int(nanoseconds or 0) // 1000) // ticks
        date = (datetime if unit == "s" else Counted)(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=micro)
        if isinstance(date, Counted):
            date.number = number
        return date
    return cell


def unit_by_size(number: float) -> str:
    """The unit in which a number would be a moment of our age."""
    return ("s", "ms", "us", "ns")[sum(abs(number) >= EPOCH_SECONDS[1] * 1000**step for step in range(3))]


def two_ways(text: str, kinds: list[str], flag: str) -> str:
    """Why a text with a reading of each of these kinds is refused. `flag` is the option that decides."""
    ways, choices = " or ".join(SPELLED[kind] for kind in kinds), " or ".join(f"{flag} {k}" for k in kinds)
    return (
        f"the time {text!r} may have {ways}, so it can be read in two ways, and no other time decides it; "
        f"give {choices}"
    )


def iso_seconds(texts: Sequence[str]) -> list[float] | None:
    """What `readings` gives, but faster, if all the texts are dates in ISO 8601."""
    if not all(map(_ISO.fullmatch, texts)):
        return None
    try:
        dates = map(datetime.fromisoformat, texts)
        return [(date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp() for date in dates]
    except (ValueError, OverflowError):
        return None


def parse_time(value: object, unit: str | None = None, date_order: str | None = None) -> float:
    """A time that stands alone, with no column to say how it is written.

    >>> parse_time("1970-01-01T01:00:30+01:00"), parse_time(1500, unit="ms")
    (30.0, 1.5)
    """
    if not isinstance(value, str):
        return check_time(in_seconds(check_time(value), unit))
    found = readings(value, date_order)
    kind = next(iter(found))
    if kind == "yearless":
        raise ReportError(f"the time {value.strip()!r} has no year; write it as year-month-day")
    if date_order and kind in DATE_ORDERS:
        if date_order not in found:
            raise ReportError(f"the time {value.strip()!r} is no date in the order {date_order}")
        kind = date_order
    elif len(set(found.values())) > 1 and not (kind == "point" and "," not in value):
        advice = "with a decimal point and no commas" if kind in NUMBERS else "as year-month-day"
        raise ReportError(f"the time {value.strip()!r} can be read in two ways; write it {advice}")
    return check_time(in_seconds(found[kind], unit)) if kind in NUMBERS else found[kind]


def packed_date(number: float) -> float | None:
    """The moment that a number such as 20240314 or 20240314210500 spells, in UTC.

    Seconds may have a fraction, or three more digits, which a float keeps to about four milliseconds.

    >>> packed_date(19700102), packed_date(197001010001), packed_date(19700230)
    (86400.0, 60.0, None)
    """
    number, part = divmod(number / 1000 if number > 1e16 else number, 1) if number > 1e13 else (number, 0)
    if packed := _PACKED_NUMBER.fullmatch(f"{number:.15g}"):
        with suppress(ValueError):
            return check_time(datetime.fromisoformat(f"{packed[1]}T{packed[2] or '00'}")) + part
    return None


def time_of_day(date: str) -> bool | None:
    """Whether the time of day in the text of a date is other than midnight; None if it has none."""
    text = " ".join(date.split())
    if _ISO.fullmatch(text):
        return bool(re.match(r"[\d-]+[T ][0:.,]*[1-9]", text)) if "T" in text or " " in text else None
    for spelling in (text.lower().strip("[]()"), _respelled(text.lower())):
        if clock := _CLOCK.search(spelling):
            with suppress(ValueError):
                return bool(_since_midnight(clock))
            return True
    return bool(_DOTNET.fullmatch(text)) or None


def season_of(cells: Sequence[Any], now: float | None) -> float:
    """The time near which a log without years begins: in the year before `now`, as syslog's readers assume.

    A 29 February among the cells picks the last leap year. Without `now`, any year gives the right delays.
    """
    now = now or _LEAP_DAY + 3 * _YEAR
    if any(isinstance(cell, str) and _FEBRUARY_29.search(cell) for cell in cells):
        return now - (now - _LEAP_DAY) % (1461 * 86400)
    return now - _YEAR / 2 + 86400


def _in_nearest_year(day: str, clock: str, near: float) -> dict[str, float]:
    year = datetime.fromtimestamp(near, UTC).year
    found = (_spelled_dates(f"{day} {year + step} {clock}", None, False).get("date") for step in (0, -1, 1))
    close = (time for time in found if time is not None and abs(time - near) <= _YEAR / 2)
    return {"yearless": time} if (time := next(close, None)) is not None else {}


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


def _spelled_dates(text: str, date_order: str | None, likely: bool) -> dict[str, float]:
    if not any(map(str.isdecimal, text)):
        return {}
    if dotnet := _DOTNET.fullmatch(text):
        return {"date": float(dotnet[1]) / 1000}
    bare = text
    if enclosed := _ENCLOSED.fullmatch(text):
        bare = enclosed[enclosed.lastindex or 0].strip()
    region = _ZONE_ID.search(bare)
    bare = (bare[: region.start()] if region else bare).lower()
    if likely:  # Some publishers add PM to a time of the 24-hour clock.
        bare = re.sub(r"(?<![\d:])((?:1[3-9]|2[0-3]):[\d:]+) ?pm\b", r"\1", bare)
    for spell in (str, _respelled):
        try:
            if found := _dates(spell(bare), date_order, region and region[1], likely):
                return found
        except _SharedZone as shared:
            name = str(shared)
            raise ReportError(
                f"the time {text!r} has the zone {name.upper()}, which can mean {SHARED_ZONES[name][1]}; "
                "write its offset, such as +05:30"
            ) from None
        except (ValueError, KeyError, OverflowError, OSError):
            continue
    return {}


def _respelled(text: str) -> str:
    for pattern, usual in _RESPELLINGS:
        text = pattern.sub(usual, text)
    return " ".join(text.split())


class _SharedZone(Exception):
    """A zone's name that has several meanings."""


def _dates(text: str, date_order: str | None, region: str | None, likely: bool) -> dict[str, float]:
    text = text.replace(" @ ", " ")
    bare = _REMARK.sub("", text)
    clock = _CLOCK.search(bare)
    if bare != text and not (clock and (clock["sign"] or clock["zone"])):
        return {}  # The remark is all that names the zone.
    since_midnight, zone = _since_midnight(clock) if clock else timedelta(), _zone(clock, region, likely)
    day = (f"{bare[: clock.start()]} {bare[clock.end() :]}" if clock else bare).strip(" ,")
    if not day:
        offset = zone.utcoffset(None)
        return {"clock": (since_midnight - offset).total_seconds()} if clock and offset is not None else {}
    found = {}
    for kind, (year, month, date) in _days(day, date_order).items():
        if len(year) in (2, 4) and len(date) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            with suppress(ValueError):
                midnight = datetime(century + int(year), int(month), int(date), tzinfo=zone)
                found[kind] = (midnight + since_midnight).timestamp()
    return found


def _since_midnight(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 60 or (hour, minute, second) > ((12, 60, 0) if match["half"] else (24, 0, 0)):
        raise ValueError("no time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microsecond)


def _zone(clock: re.Match[str] | None, region: str | None, likely: bool) -> tzinfo:
    """An offset wins over a region such as Europe/Paris, and that over a name that zones share."""
    name = clock and clock["zone"]
    named = zone_offset(name) if name and name not in REGIONS else None
    if name and named is None and name not in SHARED_ZONES and name not in REGIONS:
        raise ValueError("no zone")
    if clock and clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return timezone(-offset if clock["sign"] == "-" else offset)
    if named is not None:
        return timezone(named)
    if region := region or REGIONS.get(name or ""):
        return ZoneInfo(region)
    if name and not likely:
        raise _SharedZone(name)
    return timezone(timedelta(hours=SHARED_ZONES[name][0])) if name else UTC


def _days(text: str, date_order: str | None) -> dict[str, tuple[str, str, str]]:
    """The (year, month, day) that the text could be, as yet unchecked."""
    spelled = text
    if around := _AROUND_DIGITS.fullmatch(text):
        words = re.findall(r"\w+", f"{around[1]} {around[3]}")
        if all(word in FILLERS or word in calendar(LANGUAGES).weekdays for word in words):
            text = around[2]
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
    found = list(_WORD.finditer(spelled))
    words = [word[0] for word in found if not word[1] and word[0] not in FILLERS]
    match [word[1] for word in found if word[1]]:
        case [year] if len(year) == 4:
            day = "1"
        case [year, day] if len(year) == 4:
            pass
        case [day, year] if len(day) <= 2 and len(year) in (2, 4):
            pass
        case _:
            return {}
    for months, weekdays in map(calendar, (LANGUAGES[:1], LANGUAGES) if words else ()):
        names = [word for word in words if word in months or word not in weekdays]
        if len(names) == 2 and names[0] in weekdays:  # As `mar`, which is Tuesday too.
            del names[0]
        if len(names) == 1 and names[0] in months:
            return {"date": (year, str(months[names[0]]), day)}
    return {}
