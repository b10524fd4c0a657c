"""The dates of one feed, read from their text by the parser that files use."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from ....core._intake._times import PostDate, read_date
from ....core._reports import ReportError

_EARLIEST = 365 * 86400  # Publishers write a missing date as 1970 or the year 1.
_STAND_IN = re.compile(r"000[01]-|0$|.* -?0001\b")
_CLOCK = re.compile(r":|\dT\d|\d ?[ap]\.?m\b|\d{14}", re.IGNORECASE)
_NUMERIC = re.compile(r"(?<![\d:])\d\d?([./-]) ?\d\d?\1 ?\d\d")
# Zones that share their name with a more usual one, by the language or the region of the feed.
_ZONES = {
    **dict.fromkeys(("ie", "ga"), ("IST", "+0100")),
    **dict.fromkeys(("il", "he"), ("IST", "+0200")),
    **dict.fromkeys(("bd", "bn"), ("BST", "+0600")),
    **dict.fromkeys(("zh", "cn", "tw"), ("CST", "+0800")),
}


class EntryDate(NamedTuple):
    """If `is_day`, `time` is the start of a day and no more is known. `fault` is why there is no time."""

    time: float | None = None
    is_day: bool = False
    fault: str | None = None


def read_dates(entries: Sequence[Sequence[str]], language: str = "") -> list[EntryDate]:
    """For each entry, the first of its dates that can be read. One order of day and month holds for all.

    Midnight is taken for a day without a time if all the entries have it.

    >>> [date.time for date in read_dates([["Mon, 03 Mar 2025 2:15 PM EST"], ["1741029300000"], ["soon"]])]
    [1741029300.0, 1741029300.0, None]
    """
    for name, offset in filter(None, map(_ZONES.get, re.split("[-_]", language.lower()))):
        entries = [[re.sub(rf"(:\d\d(?: [AP]M)? ){name}$", rf"\g<1>{offset}", t) for t in e] for e in entries]
    order = _order({text for texts in entries for text in texts})
    found = [_first(texts, order) for texts in entries]
    only_days = not any(date.has_time_of_day for _, date in found if date)
    return [
        EntryDate(date.seconds, not date.has_time_of_day and (only_days or not _CLOCK.search(text)))
        if date
        else EntryDate(fault=text or None)
        for text, date in found
    ]


def _order(texts: set[str]) -> str | None:
    """The order of day and month that fits more of the dates. Where both fit, only dots tell."""
    fits = dict.fromkeys(("dmy", "mdy"), 0)
    numeric = list(filter(None, map(_NUMERIC.search, texts)))
    for match in numeric:
        for order in fits:
            with suppress(ReportError):
                read_date(match.string, order)
                fits[order] += 1
    if fits["dmy"] == fits["mdy"]:
        return "dmy" if all("." in match[1] for match in numeric) else None
    return max(fits, key=fits.__getitem__)


def _first(texts: Sequence[str], order: str | None) -> tuple[str, PostDate | None]:
    """A date behind its text, or None behind the reason, which is empty if no date was given."""
    reason = ""
    for text in texts:
        try:
            if not _STAND_IN.match(text) and (date := read_date(text, order)).seconds >= _EARLIEST:
                return text, date
        except ReportError as error:
            reason = reason or str(error)
    return reason, None
