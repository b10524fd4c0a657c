"""The words that dates hold, in lower case: from the Unicode CLDR through Babel, and from the tz database.

A language takes some milliseconds to load, so English is asked first and alone.
"""

from collections import Counter, defaultdict
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple
from unicodedata import normalize
from zoneinfo import ZoneInfo, available_timezones

# Where a word could be of two languages, the earlier one wins.
LANGUAGES = tuple("en de fr es pt it nl de_AT sv da nb fi pl cs ro tr id ru uk el".split())  # noqa: SIM905
# A locale has the short names of the zones near it. The first gives the North American ones of RFC 2822.
_ZONE_LOCALES = "en en_GB de en_AU en_SG id pt es_AR es_BO es_CL es_CO es_PE es_UY es_VE".split()  # noqa: SIM905

# Names that several zones share: the offset of the commonest, and what they can mean.
SHARED_ZONES = {
    "ist": (5.5, "India, Ireland or Israel"),
    "ast": (-4, "Atlantic or Arabia"),
    "gst": (4, "the Gulf or South Georgia"),
    "nst": (-3.5, "Newfoundland or Nepal"),
    "sst": (8, "Singapore or Samoa"),
    "amt": (-4, "the Amazon or Armenia"),
    "amst": (-3, "the Amazon or Armenia"),
    "act": (9.5, "central Australia or Acre"),
}
# Hours east of Greenwich, for the names that need no look-up or that neither library has.
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "trt": 3, "irst": 3.5, "npt": 5.75, "ict": 7, "pht": 8}
# Names whose offset changes with the season.
REGIONS = {"et": "US/Eastern", "ct": "US/Central", "mt": "US/Mountain", "pt": "US/Pacific"}
# What stands between the parts of a date and means nothing.
_FILLERS = "at of on the de del a à às as las le um am den der om kl klo alle ore feira uhr r г года року в о"  # noqa: RUF001
FILLERS = set(_FILLERS.split())


class Calendar(NamedTuple):
    months: dict[str, int]
    weekdays: set[str]


@cache
def calendar(languages: tuple[str, ...]) -> Calendar:
    """The names, also without their accents, and every start of one that leaves no doubt."""
    from babel import Locale

    months = {"mrz": 3, "agt": 8, "setiembre": 9}  # As Windows writes them.
    starts: defaultdict[str, set[int]] = defaultdict(set)
    weekdays: set[str] = set()
    for locale in map(Locale.parse, languages):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for month, name in locale.months[context][width].items():
                    for spelling in _spellings(name):
                        months.setdefault(spelling, month)
                        for length in range(3, len(spelling)):
                            starts[spelling[:length]].add(month)
                days = (day for name in locale.days[context][width].values() for day in _spellings(name))
                weekdays.update(day[:length] for day in days for length in range(2, len(day) + 1))
    return Calendar({start: min(of) for start, of in starts.items() if len(of) == 1} | months, weekdays)


def _spellings(name: str) -> tuple[str, ...]:
    name = name.lower().rstrip(".")
    plain = normalize("NFD", name).encode("ascii", "ignore").decode()
    return (name, plain, name.replace("ä", "ae")) if len(plain) == len(name) else (name,)


@cache
def zone_offset(name: str) -> timedelta | None:
    """How far east of Greenwich a zone of this short name is, if it has one meaning."""
    if name in _ZONES:
        return timedelta(hours=_ZONES[name])
    if name in SHARED_ZONES:
        return None
    from babel import Locale
    from babel.core import get_global

    for locale in map(Locale.parse, _ZONE_LOCALES):
        for group, names in locale.meta_zones.items():
            for summer, season in enumerate(("standard", "daylight")):
                if names.get("short", {}).get(season, "").lower() == name:
                    zones = (zone for zone, its in get_global("meta_zones").items() if its == group)
                    winters = Counter(min(_offsets(zone).values()) for zone in zones)
                    return winters.most_common(1)[0][0] + timedelta(hours=summer) if winters else None
    found = {offsets[name] for offsets in map(_offsets, available_timezones()) if name in offsets}
    return found.pop() if len(found) == 1 else None


@cache
def _offsets(zone: str) -> dict[str, timedelta]:
    """A zone's names and offsets in the two halves of a recent year."""
    moments = (datetime(2024, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return {str(moment.tzname()).lower(): moment.utcoffset() or timedelta() for moment in moments}
