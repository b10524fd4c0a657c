"""What a column's name and first cells say of the role that it plays."""

import re
from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from .._reports import ReportError
from ._ids import tidy
from ._rules import Rules
from ._times import NUMBERS, RECENT, packed_date, readings

MOST_SEARCHED = 1 << 14  # Columns, as in a spreadsheet. Beyond them a flag must give the exact name.

# The ranks of names. A role goes to the column of the best rank. A new name belongs in the last rank, where
# it cannot take the role from a column that has it now.
OWN, USUAL, LAST_RESORT, PROCESS_MINING, RARE = range(5)

# Names are compared without case, spaces and punctuation, and without the endings below.
_NAMES = {
    "marker": {
        USUAL: "cascade trace story meme contagion incident item rumor rumour",
        LAST_RESORT: "topic hashtag tag url link phrase content policy post message thread article",
        PROCESS_MINING: "case caseconcept",
    },
    "node": {
        USUAL: "user site host actor account author agent vertex outlet publisher blog person",
        LAST_RESORT: "source service server device domain state country member screen name",
        PROCESS_MINING: "activity concept",
    },
    "time": {
        USUAL: "timestamp datetime ts t when epoch unixtime unixtimestamp eventtime eventtimestamp "
        "infectiontime adoptiontime activationtime reporttime createdat created publishedat published "
        "postedat reportedat",
        LAST_RESORT: "date eventdate pubdate year day step",
        PROCESS_MINING: "timetimestamp completetimestamp",
        RARE: "clock occurredat observedat timegenerated timeunixnano createdtime createddate datecreated "
        "createtime publishdate publisheddate datepublished publicationdate publishtime publishedtime posted "
        "postdate dateposted seendate",
    },
    # What the marker and the node are called in a log of alarms.
    "place": {
        USUAL: "device host place",
        LAST_RESORT: "instance server machine equipment ne networkelement router site rack node source",
        RARE: "computer switch system location station asset",
    },
    "kind": {
        USUAL: "alarm alert kind alarmtype alerttype eventtype fault",
        LAST_RESORT: "type event alarmcode errorcode code error trigger problem name",
        RARE: "service servicedescription check rule monitor",
    },
}
_ID_ENDINGS, _TIME_ENDINGS = ("", "s", "id", "name"), ("", "s", "ms", "us", "ns", "utc", "sec", "seconds")
_RANKS = {
    table: {
        name + ending: rank
        for rank, names in ranks.items()
        for name in names.split()
        for ending in (_TIME_ENDINGS if table == "time" else _ID_ENDINGS)
    }
    for table, ranks in _NAMES.items()
}
for _role in ("marker", "node", "time"):  # `node_id` and `time_ms` are usual names.
    _RANKS[_role] |= {_role + end: USUAL for end in (_TIME_ENDINGS if _role == "time" else _ID_ENDINGS)}

# The last words of columns that are surely no place.
_NO_PLACE = re.compile(
    "severity|level|priority|status|state|message|msg|description|text|summary|details?|reason|value|count"
    "|duration|category|type|code|ack|acknowledged|time|at|date|timestamp"
)
_NOTHING = {"", "-", "na", "n/a", "nan", "none", "null"}
# What platforms call the `source` of a post.
_APP = re.compile(
    r'<a href="[^"]*" rel="nofollow">[^<]*</a>|.{1,30} for (iphone|ipad|ios|android|mac|windows)|web'
    r"|.{0,30}\bweb (app|client)|tweetdeck|hootsuite.{0,6}|buffer|ifttt|dlvr\.it|iphone|android",
    re.I,
)
EMPTY, APPS, SERIAL = "empty", "apps", "serial"  # The flaws of a column's values.
FEWEST_EMPTY, _FEWEST_SERIAL = 3, 20  # Fewer cells may well be empty, or all differ, by chance.

DATE_WORDS = {"date", "day", "datum", "fecha"}
_TIME_WORDS = DATE_WORDS | {"time", "timestamp", "datetime", "ts", "epoch", "year", "month", "week", "hour"}
_TIME_WORDS |= {"at", "seconds", "zeit", "uhrzeit", "jahr", "heure", "temps", "hora", "tiempo"}
# Fainter signs, which count only where the order of the rows would otherwise be the time.
_FAINT_WORDS = {"clock", "stamp", "when", "tick", "moment", "instant", "millis", "secs", "dt", "tijd"}
_FAINT_WORDS |= {
    "tempo",
    "tiem",
    "tme",
    "itme",
    "tmie",
    "timme",
    "czas",
    "время",
    "时间",
    "時間",
    "日時",
    "日期",
}
_FAINT_KEY = re.compile(
    r"(?!(up|down|run|life|over|full|part)time$).*(time|stamp|zeit)$|timest|zeit(punkt|stempel)|datetime"
)
_THREE_DIGITS = re.compile(r"\d\D*\d\D*\d")
_DATE_LIKE = re.compile(r"\W?(\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{4}|.{0,24}\b\d\d:\d\d:\d\d)")


def words(name: str) -> list[str]:
    """The words of a column's name, without a remark in brackets.

    >>> words("startTime (UTC)")
    ['start', 'time']
    """
    name = re.sub(r"(?<=\w)\s*(\(.*\)|\[.*\])$", "", tidy(name)[:200])
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


@lru_cache(maxsize=MOST_SEARCHED)
def _short_key(name: str) -> str:
    return "".join(words(name))


def name_key(name: str) -> str:
    return _short_key(name[:200])


def ranks(role: str, header: Sequence[str], rules: Rules) -> dict[int, int]:
    """The rank of each column whose name fits the role, by its place. A name that the user gave is `OWN`."""
    if (given := rules.given(role)) is not None:
        return dict.fromkeys(named(given, header), OWN)
    if rules.no_header:
        place = [*rules.fields, "time", role].index(role)
        return {place: OWN} if place < len(header) else {}
    if other := next((other for other in rules.roles if other.name == role), None):
        table = {name_key(name): rank for rank, name in enumerate(other.usual.split(), USUAL)}
    else:
        table = _RANKS[{"marker": "place", "node": "kind"}.get(role, role) if rules.is_log else role]
    keys = enumerate(map(name_key, header[:MOST_SEARCHED]))
    return {place: OWN if key == role else table[key] for place, key in keys if key == role or key in table}


def named(given: str, header: Sequence[str]) -> list[int]:
    name, key = tidy(given), name_key(given)
    return (
        [place for place, other in enumerate(header) if tidy(other) == name]
        or [place for place, other in enumerate(header[:MOST_SEARCHED]) if key and name_key(other) == key]
        or [place for place in range(len(header)) if str(place + 1) == name]
    )


def best(ranked: dict[int, int]) -> list[int]:
    least = min(ranked.values(), default=0)
    return [place for place, rank in ranked.items() if rank == least]


def is_nothing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and len(cell) < 80 and cell.strip().lower() in _NOTHING)


def flaw(cells: Sequence[Any], rules: Rules) -> str | None:
    """What a column's first cells say against its name."""
    if cells and not (rules.roles or rules.of_events or is_nothing(cells[0])):
        return None
    filled = [cell for cell in cells if not is_nothing(cell)]
    if not filled:
        return EMPTY if len(cells) >= (1 if rules.roles else FEWEST_EMPTY) else None
    if rules.roles and 3 * sum(isinstance(c, str) and bool(_APP.fullmatch(c)) for c in filled) >= len(filled):
        return APPS
    return SERIAL if rules.of_events and len(set(map(str, filled))) == len(cells) >= _FEWEST_SERIAL else None


def may_be_place(name: str, cell: Any) -> bool:
    is_prose = isinstance(cell, str) and cell.count(" ") > 2
    parts = words(name)
    return not (is_prose or holds_date(cell) or parts == ["id"] or _NO_PLACE.fullmatch("".join(parts[-1:])))


def names_alarms(name: str) -> bool:
    return not {"alarm", "alert", "alertname"}.isdisjoint(words(name))


def time_kind(cell: Any) -> str | None:
    """How the cell would be read as a time: a key of `readings`. None unless it is text or a date."""
    if isinstance(cell, date | np.datetime64 | time):
        return "clock" if isinstance(cell, time) else "date"
    try:
        return next(iter(readings(cell))) if isinstance(cell, str) else None
    except ReportError:
        return None


def holds_date(cell: Any) -> bool:
    return time_kind(cell) not in (None, *NUMBERS)


def has_time_word(name: str) -> bool:
    return not _TIME_WORDS.isdisjoint(words(name))


def hints_at_time(name: str) -> bool:
    return (
        has_time_word(name)
        or not _FAINT_WORDS.isdisjoint(words(name))
        or bool(_FAINT_KEY.match(name_key(name)))
    )


def looks_like_time(cell: Any) -> bool:
    """Whether the cell is a date, even one that cannot be read, or a number in the range of today's epoch.

    >>> [looks_like_time(cell) for cell in ("Mar 14 21:05:00", 1710450300123, "20240314", 17, "web-101")]
    [True, True, True, False, False]
    """
    if isinstance(cell, str):
        if len(cell) > 80 or not _THREE_DIGITS.search(cell):
            return False
        try:
            kind, cell = next(iter(readings(cell).items()))
        except ReportError:
            return bool(_DATE_LIKE.match(cell))
        if kind not in NUMBERS:
            return True
    if not isinstance(cell, int | float | Real | Decimal):
        return holds_date(cell)
    if cell != cell or not 1e7 <= cell < 1e19:  # pyright: ignore[reportOperatorIssue]
        return False
    number = float(cell)
    recent = any(RECENT[0] <= number / 1000**step < RECENT[1] for step in range(4))
    return recent or packed_date(number) is not None
