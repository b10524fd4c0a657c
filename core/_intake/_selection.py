"""Sound rows that are no reports, such as those that clear an alarm. They are left out and counted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ._ids import tidy
from ._names import name_key, words
from ._rules import Rules


class LeftOut(str):
    """A reason that is no fault. It completes "left out 2 rows, since each ..."."""


CLEARED = LeftOut("says that an alarm has cleared")
DELETED = LeftOut("says that a row was deleted")
UPDATED = LeftOut("says that a row was updated")
PENDING = LeftOut("says that an alarm is only pending")
NOTICE = LeftOut("is a notice of the platform")
REPEATED = LeftOut("repeats an earlier one")
UNWANTED = LeftOut("lacks a value that was asked for")

# The values that end an alarm, by the name of their column. `previous_state` and `host_state` are absent on
# purpose: they say `OK` and `UP` in the very row that raises one.
_ENDED = "resolved resolve cleared clear recovery recovered ok"
_ENDED += " rtn auto-resolved autoresolved notifyclearedalarm"  # Of process control, pagers and 3GPP.
_CLEARING = {
    prefix + name: frozenset(values.split())
    for prefixes, names, values in (
        ("service trigger problem current new to", "status state", f"{_ENDED} up normal closed inactive"),
        ("perceived notification", "severity type action transition event value level priority", _ENDED),
        ("monitor newstate", "condition value", _ENDED),
        ("is", "active", "false no 0"),
        ("is", "cleared resolved", "true yes 1"),
    )
    for prefix in ("", "alarm", "alert", "event", "data", "labels", *prefixes.split())
    for name in names.split()
}
_START_WORDS = {"start", "starts", "started", "first", "initial", "raised", "opened", "triggered"}
_END_WORDS = {"end", "ends", "ended", "clear", "cleared", "resolved", "resolution", "recovery", "closed"}
_MOMENT_WORDS = {"time", "timestamp", "date", "at", "on", "ts"}


class Condition(NamedTuple):
    """A row is left out if its cell has one of the values, or for `UNWANTED` if it has none."""

    values: frozenset[str]
    reason: LeftOut

    def leaves_out(self, cell: Any) -> bool:
        whole = int(cell) if isinstance(cell, float) and cell.is_integer() else cell
        return (tidy("" if cell is None else str(whole)).casefold() in self.values) != (
            self.reason is UNWANTED
        )


def is_fault(reason: str) -> bool:
    return not isinstance(reason, LeftOut)


def clearing(spare: Mapping[int, str], time: str) -> dict[int, Condition]:
    """Among a log's spare columns, those that can say that a row ends an alarm.

    If the time is called a start, or has an end beside it, a row is a whole alarm and its status only says
    what became of it.
    """
    named = [set(words(name)) for name in spare.values()]
    if _START_WORDS.intersection(words(time)) or any(w & _END_WORDS and w & _MOMENT_WORDS for w in named):
        return {}
    found = ((place, _CLEARING.get(name_key(name))) for place, name in spare.items())
    return {place: Condition(values, CLEARED) for place, values in found if values}


def counted(reason: str, count: int, rules: Rules) -> str:
    rows = "1 row, since it" if count == 1 else f"{count:,} rows, since each"
    return f"left out {rows} {reason}" + f" ({rules.flag('keep_cleared')} keeps them)" * (reason is CLEARED)
