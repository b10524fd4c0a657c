"""The dates of one feed, read as one column of times."""

import re
from collections.abc import Sequence
from time import time as now
from typing import NamedTuple

from ....core._intake._ids import code
from ....core._intake._rows import Origin, Rows
from ....core._intake._rules import Role, Rules
from ....core._intake._sieve import sift

_EARLIEST = 365 * 86400  # Publishers write a missing date as 1970 or the year 1.
_STAND_IN = re.compile(r"000[01]-|0$|.* -?0001\b")
_NUMERIC = re.compile(r"(?<![\d:])\d\d?([./-]) ?(\d\d?)\1 ?\d\d")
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
    """For each entry, the first of its dates that can be read. Midnight is a day if all the dates have it.

    >>> [date.time for date in read_dates([["Mon, 03 Mar 2025 2:15 PM EST"], ["1741029300000"], ["soon"]])]
    [1741029300.0, 1741029300.0, None]
    """
    for name, offset in filter(None, map(_ZONES.get, re.split("[-_]", language[:35].lower()))):
        entries = [[re.sub(rf"(:\d\d(?: [AP]M)? ){name}$", rf"\g<1>{offset}", t) for t in e] for e in entries]
    cells = [(entry, text) for entry, texts in enumerate(entries) for text in texts]
    cells = [(entry, text) for entry, text in cells if not _STAND_IN.match(text)]
    # A feed has no flags. Whoever writes dots puts the day first.
    numeric = [parts for _, text in cells for parts in _NUMERIC.findall(text)]
    is_dotted = all(mark == "." and int(second) <= 12 for mark, second in numeric)
    rules = Rules(roles=(Role("post"),), date_order="dmy" if is_dotted else None, now=now)
    origin = Origin("", rules, lambda note: None, unrelated=True, timed=True)
    sifted = sift(Rows(range(len(cells)), {}, code([text for _, text in cells])), origin)
    read = sifted.texts(origin)
    assert read.time is not None
    faults = {at: re.sub("; give --.*", "", reason) for at, reason in sifted.reasons()}
    found: dict[int, tuple[float, bool, bool]] = {}
    for at, time, exact, bare in zip(
        read.places, read.time.tolist(), read.has_time_of_day, read.bare_date, strict=True
    ):
        if time >= _EARLIEST:
            found.setdefault(cells[at][0], (time, exact, bare))
        elif not re.search("19[67]", cells[at][1]):  # A small number or a time of day, not a stand-in.
            faults[at] = f"the time {cells[at][1]!r} is no date"
    only_days = not any(exact for _, exact, _ in found.values())
    dates = [EntryDate()] * len(entries)
    for at in sorted(faults, reverse=True):
        dates[cells[at][0]] = EntryDate(fault=faults[at])
    for entry, (time, _, bare) in found.items():
        dates[entry] = EntryDate(time, bool(bare or only_days))
    return dates
