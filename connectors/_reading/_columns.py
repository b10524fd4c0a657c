"""Which columns hold the marker, the node and the time."""

import re
import reprlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ...core._intake._ids import tidy
from ...core._intake._times import NUMBERS, readings
from ...core._reports import ReportError
from ._options import Options
from ._rows import Input, moment

# For each role: its own name, the usual names, and those that count only where no better one is there.
# They are compared without case, spaces and punctuation, and without the endings below.
_NAMES = {
    "marker": (
        "marker",
        "cascade trace story meme contagion incident item rumor rumour",
        "topic hashtag tag url link phrase content policy post message thread article",
    ),
    "node": (
        "node",
        "user site host actor account author agent vertex outlet publisher blog person",
        "source service server device domain state country member screen name",
    ),
    "time": (
        "time",
        "timestamp datetime ts t when epoch unixtime unixtimestamp eventtime eventtimestamp infectiontime "
        "adoptiontime activationtime reporttime createdat created publishedat published postedat reportedat",
        "date eventdate pubdate year day step",
    ),
}
_ENDINGS = {
    "marker": ("", "s", "id", "name"),
    "node": ("", "s", "id", "name"),
    "time": ("", "s", "ms", "us", "ns", "utc", "sec", "seconds"),
}
_TIERS = {
    role: [{role}] + [{name + end for name in tier.split() for end in _ENDINGS[role]} for tier in tiers]
    for role, tiers in _NAMES.items()
}
_MOST_SEARCHED = 1 << 14  # RoleColumns, as in a spreadsheet. Beyond them a flag must give the exact name.
_DATE_WORDS = {"date", "day", "datum", "fecha"}
_TIME_WORDS = _DATE_WORDS | {"time", "timestamp", "datetime", "ts", "epoch", "year", "month", "week", "hour"}
_TIME_WORDS |= {"at", "seconds", "zeit", "uhrzeit", "jahr", "heure", "temps", "hora", "tiempo"}


class RoleColumns(NamedTuple):
    """Places in the header. `time` has none, one, or a date's and a time of day's."""

    marker: int | None
    node: int
    time: tuple[int, ...]


def words(name: str) -> list[str]:
    """The words of a column's name, without a remark in brackets.

    >>> words("startTime (UTC)")
    ['start', 'time']
    """
    name = re.sub(r"(?<=\w)\s*(\(.*\)|\[.*\])$", "", tidy(name)[:200])
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


@lru_cache(maxsize=_MOST_SEARCHED)
def _short_key(name: str) -> str:
    return "".join(words(name))


def _key(name: str) -> str:
    return _short_key(name[:200])


def score(header: Sequence[str], options: Options) -> int:
    """The number of roles that these names can fill, or 0 if they lack the marker or the node."""
    found = {role: bool(_candidates(role, header, options)[1]) for role in _TIERS}
    return sum(found.values()) if found["node"] and (found["marker"] or options.constant_marker) else 0


def choose(
    header: Sequence[str], first: Sequence[Any], input: Input, place: int | None = None
) -> RoleColumns:
    """The columns, given the header and the first row. It says what it took, or raises with the choices."""
    options, header = input.options, [tidy(name) for name in header]
    roles = ["marker"] * (options.constant_marker is None) + ["node"] + ["time"] * (not options.no_time)
    chosen: dict[str, int] = {}
    doubts: dict[str, str] = {}
    # A column that a flag names is out of the running for the other roles.
    for role in sorted(roles, key=lambda role: getattr(options, role) is None):
        given = getattr(options, role)
        tier, places = _candidates(role, header, options)
        if given is None:
            places = [place for place in places if place not in chosen.values()]
        if role == "time" and given is None and (not places or tier == len(_TIERS[role]) - 1):
            others = _like_times(header, first, {*chosen.values(), *places})
            if others:
                doubts[role] = f"the time may be in {_listed(header, sorted(places + others), ' or ')}"
                continue
        word = options.marker_word if role == "marker" else role
        if len(places) == 1:
            chosen[role] = places[0]
        elif places:
            doubts[role] = f"the {word} may be in {_listed(header, places, ' or ')}"
        elif given is not None:
            doubts[role] = f"there is no column {given!r}"
        elif role != "time":
            doubts[role] = f"no column is known to hold the {word}"
    if doubts:
        raise input.error(_unclear(doubts, header, options), place)
    if len(set(chosen.values())) < len(chosen) and chosen.get("marker") == chosen["node"]:
        raise input.error(f"{options.flag('marker')} and {options.flag('node')} name the same column", place)
    time = _with_date(chosen, header, first, input, place) if "time" in chosen else ()
    columns = RoleColumns(chosen.get("marker"), chosen["node"], time)
    _announce(columns, header, first, input)
    return columns


def _candidates(role: str, header: Sequence[str], options: Options) -> tuple[int, list[int]]:
    """The best tier of names that the header has for the role, and the places of those."""
    given = getattr(options, role)
    if given is None and options.no_header:
        place = [*["marker"] * (options.constant_marker is None), "node", "time", role].index(role)
        return 0, [place] if place < len(header) else []
    keys = list(map(_key, header[:_MOST_SEARCHED]))
    if given is None:
        tiers = [[place for place, key in enumerate(keys) if key in names] for names in _TIERS[role]]
    else:
        name, key = tidy(given), _key(given)
        tiers = [
            [place for place, other in enumerate(header) if tidy(other) == name],
            [place for place, other in enumerate(keys) if key and other == key],
            [place for place in range(len(header)) if str(place + 1) == name],
        ]
    return next(((tier, places) for tier, places in enumerate(tiers) if places), (0, []))


def _kind(first: Sequence[Any], place: int) -> str | None:
    """How the first row's cell would be read as a time."""
    cell = first[place] if place < len(first) else None
    try:
        return next(iter(readings(cell))) if isinstance(cell, str) else None
    except ReportError:
        return None


def _like_times(header: Sequence[str], first: Sequence[Any], taken: set[int]) -> list[int]:
    return [
        place
        for place, name in enumerate(header[:_MOST_SEARCHED])
        if place not in taken
        and (_TIME_WORDS.intersection(words(name)) or _kind(first, place) not in (None, *NUMBERS))
    ]


def _with_date(
    chosen: dict[str, int], header: Sequence[str], first: Sequence[Any], input: Input, line: int | None
) -> tuple[int, ...]:
    """The time's column, behind the date's if it holds only the time of day."""
    time = chosen["time"]
    if _kind(first, time) != "clock":
        return (time,)
    named = [
        place
        for place, name in enumerate(header[: len(first)])
        if place not in chosen.values() and _DATE_WORDS.intersection(words(name))
    ]
    dates = [place for place in named if _kind([moment(first[place], "0:00")], 0) not in (None, "clock")]
    if len(dates) == 1:
        return dates[0], time
    if named and input.options.time is None:
        raise input.error(
            f"{_listed(header, [time], '')} has only the time of day, and no one date can be taken from "
            f"{_listed(header, named, ' or ')}; put both in one column, or give "
            f"{input.options.flag('time')} to use one column alone",
            line,
        )
    return (time,)


def _listed(header: Sequence[str], places: Sequence[int], joint: str) -> str:
    def shown(place: int) -> str:
        name = header[place]
        return _SHORT.repr(name) if name and header.count(name) == 1 else f"{name!r} (number {place + 1})"

    more = f" and {len(places) - 40} more" if len(places) > 40 else ""
    return joint.join(map(shown, places[:40])) + more


_SHORT = reprlib.Repr()
_SHORT.maxstring = 60


def _unclear(doubts: dict[str, str], header: Sequence[str], options: Options) -> str:
    roles = [role for role in _TIERS if role in doubts]
    advice = f"choose with {', '.join(map(options.flag, roles))}"
    if "time" in doubts and options.time is None:
        advice += f" (or {options.flag('no_time')} for row order)"
    if not options.no_header and any(_kind(header, place) for place in range(min(len(header), 40))):
        advice += f", or give {options.flag('no_header')} if this row is a report"
    elif options.marker_advice and not _candidates("marker", header, options)[1] and options.marker is None:
        advice += f"; {options.marker_advice}"
    columns = _listed(header, range(len(header)), ", ") or "none"
    return f"{'; '.join(doubts[role] for role in roles)}. The columns are {columns}; {advice}"


def _announce(columns: RoleColumns, header: Sequence[str], first: Sequence[Any], input: Input) -> None:
    options = input.options
    input.time_column = header[columns.time[-1]] if columns.time else ""
    taken = {"marker": [columns.marker] if columns.marker is not None else [], "node": [columns.node]}
    taken |= {"time": list(columns.time)}
    guessed = any(
        places and getattr(options, role) is None and header[places[0]].casefold() != role
        for role, places in taken.items()
    )
    used = {place for places in taken.values() for place in places}
    input.spare_columns = len(used) < len(header)
    rivals = columns.time and options.time is None and _like_times(header, first, used)
    if not options.no_header and (guessed or rivals or len(columns.time) > 1):
        word = {"marker": options.marker_word}
        parts = [
            f"the {word.get(role, role)} from {_listed(header, places, ' with ')}"
            for role, places in taken.items()
            if places
        ]
        input.note("columns", f"taking {', '.join(parts)}")
