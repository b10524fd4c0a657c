"""Which columns hold the marker, the node and the time."""

import reprlib
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ._ids import tidy
from ._names import (
    DATE_WORDS,
    LAST_RESORT,
    MOST_SEARCHED,
    OWN,
    PROCESS_MINING,
    best,
    has_time_word,
    hints_at_time,
    holds_date,
    looks_like_time,
    ranks,
    time_kind,
    words,
)
from ._rows import Origin, moment
from ._rules import Rules

_NOTHING = {"", "-", "na", "n/a", "nan", "none", "null"}
_SHORT = reprlib.Repr()
_SHORT.maxstring = 60


class RoleColumns(NamedTuple):
    """Places in the header. `time` has none, one, or a date's and a time of day's.

    `fault` says why the roles in `unfilled` have no column, and `missing` are those for which none fits.
    `note` is what the user should hear of the choice.
    """

    fields: dict[str, int]
    time: tuple[int, ...]
    rank: dict[str, int]
    unfilled: list[str]
    missing: list[str]
    fault: str
    note: str

    @property
    def used(self) -> list[int]:
        return [*self.fields.values(), *self.time]


class Wrapping(NamedTuple):
    """Of a header with an envelope's fields: the record's `own` names by place, and the envelope's stand-ins.

    A stand-in fills a role that no own field has. If it is `weak`, a field that looks like a time stops it.
    """

    own: Mapping[int, str]
    stand_ins: Mapping[str, int]
    weak: bool


def first_cells(rows: Sequence[Sequence[str]]) -> list[str]:
    """For each column, its first cell that is not empty."""
    first = list(rows[0]) if rows else []
    for row in rows[1:]:
        first += row[len(first) :]
        for place in (
            place for place, cell in enumerate(first[: len(row)]) if cell.strip().lower() in _NOTHING
        ):
            first[place] = row[place]
    return first


def take_columns(
    header: Sequence[str], first: Sequence[Any], origin: Origin, place: int | None = None
) -> RoleColumns:
    """The columns of a table, given its `first_cells`. It says what it took, or raises with the choices."""
    columns = choose(header, first, origin.options)
    if columns.fault:
        raise origin.error(columns.fault, place)
    if columns.note:
        origin.note("columns", columns.note)
    origin.time_column = header[columns.time[-1]] if columns.time else ""
    origin.spare_columns = len(set(columns.used)) < len(header)
    origin.timed = bool(columns.time) if origin.timed is None else origin.timed
    return columns


def choose(
    header: Sequence[str], first: Sequence[Any], rules: Rules, wrapping: Wrapping | None = None
) -> RoleColumns:
    return _Choice([tidy(name) for name in header], first, rules, wrapping).result()


class _Choice:
    def __init__(
        self, header: list[str], first: Sequence[Any], rules: Rules, wrapping: Wrapping | None
    ) -> None:
        self._header, self._rules, self._wrapping = header, rules, wrapping
        self._first = [*first, *[None] * (len(header) - len(first))]
        self._own = [wrapping.own.get(place, "") for place in range(len(header))] if wrapping else header
        self._chosen: dict[str, int] = {}
        self._rank: dict[str, int] = {}
        self._doubts: dict[str, str] = {}
        self._missing: list[str] = []

    def result(self) -> RoleColumns:
        rules, chosen = self._rules, self._chosen
        roles = rules.fields + ["time"] * (not rules.no_time)
        # A column that a flag names is out of the running for the other roles. In a log, `node` is the kind
        # before it is a place.
        for role in sorted(roles, key=lambda r: (rules.given(r) is None, rules.is_log and r != "node")):
            self._fill(role)
        if rules.is_log and "marker" in self._missing and rules.marker is None and not self._spare():
            del self._doubts["marker"], self._missing[self._missing.index("marker")]
        needed = [role.name for role in rules.roles if role.suffices]
        if needed and chosen.keys().isdisjoint(needed) and self._doubts.keys().isdisjoint(needed):
            self._lack(needed[0], f"no column is known to hold the {' or the '.join(needed)}")
        unfilled = [role for role in roles if role in self._doubts]
        fault = self._unclear(unfilled) if unfilled else ""
        time = (chosen["time"],) if "time" in chosen else ()
        if not fault and "marker" in chosen and chosen["marker"] == chosen["node"]:
            fault = f"{rules.flag('marker')} and {rules.flag('node')} name the same column"
        if not fault and time and time_kind(self._first[time[0]]) == "clock":
            time, fault = self._with_date(time[0])
        fields = {role: chosen[role] for role in rules.fields if role in chosen}
        note = "" if fault else self._note(fields, time)
        return RoleColumns(fields, time, self._rank, unfilled, self._missing, fault, note)

    def _fill(self, role: str) -> None:
        rules, given = self._rules, self._rules.given(role)
        places = self._candidates(role)
        stand_in = self._wrapping.stand_ins.get(role) if self._wrapping and given is None else None
        if role == "time" and given is None:
            others = []
            if places and self._rank[role] >= LAST_RESORT and self._rank[role] != PROCESS_MINING:
                others = self._like_times(has_time_word, holds_date, places)
            elif not places and (stand_in is None or (self._wrapping and self._wrapping.weak)):
                others = self._like_times(hints_at_time, looks_like_time)
            if others:
                self._doubts[role] = f"the time may be in {self._listed(sorted(places + others), ' or ')}"
                return
        if len(places) == 1:
            self._chosen[role] = places[0]
        elif places:
            self._doubts[role] = f"the {rules.word(role)} may be in {self._listed(places, ' or ')}"
        elif stand_in is not None:
            self._chosen[role], self._rank[role] = stand_in, LAST_RESORT
        elif given is not None:
            self._lack(role, f"there is no column {given!r}")
        elif role != "time" and not rules.roles:
            self._lack(role, f"no column is known to hold the {rules.word(role)}")

    def _lack(self, role: str, why: str) -> None:
        self._doubts[role] = why
        self._missing.append(role)

    def _candidates(self, role: str) -> list[int]:
        rules = self._rules
        if (given := rules.given(role)) is not None:
            # Within an envelope a path may start at the record, and then that reading of it wins.
            ranked = ranks(role, self._own, rules) if self._wrapping and given in self._own else {}
            ranked = ranked or ranks(role, self._header, rules) or ranks(role, self._own, rules)
        else:
            ranked = ranks(role, self._own, rules)
            ranked = {place: rank for place, rank in ranked.items() if place not in self._chosen.values()}
            mining = {place: rank for place, rank in ranked.items() if rank == PROCESS_MINING}
            # An event log also names who did each step, and the day. Its own names go together.
            if mining and self._rank.get("marker") == PROCESS_MINING and OWN not in ranked.values():
                ranked = mining
        places = best(ranked)
        if places:
            self._rank[role] = ranked[places[0]]
        exact = [place for place in places if self._own[place] == role]
        return exact if len(exact) == 1 and given is None else places

    def _spare(self, taken: Collection[int] = ()) -> list[int]:
        places = self._wrapping.own if self._wrapping else range(min(len(self._header), MOST_SEARCHED))
        used = {*self._chosen.values(), *taken}
        return [place for place in places if place not in used]

    def _like_times(
        self, by_name: Callable[[str], bool], by_cell: Callable[[Any], bool], taken: Collection[int] = ()
    ) -> list[int]:
        return [at for at in self._spare(taken) if by_name(self._own[at]) or by_cell(self._first[at])]

    def _with_date(self, time: int) -> tuple[tuple[int, ...], str]:
        """The column of a time of day behind that of its date, or alone, with a fault if that is unsafe."""
        named = [place for place in self._spare() if DATE_WORDS.intersection(words(self._own[place]))]
        dates = [at for at in named if time_kind(moment(self._first[at], "0:00")) not in (None, "clock")]
        if len(dates) == 1:
            return (dates[0], time), ""
        if not named or self._rules.time is not None:
            return (time,), ""
        return (time,), (
            f"{self._listed([time], '')} has only the time of day, and no one date can be taken from "
            f"{self._listed(named, ' or ')}; put both in one column, or give "
            f"{self._rules.flag('time')} to use one column alone"
        )

    def _listed(self, places: Sequence[int], joint: str) -> str:
        def shown(place: int) -> str:
            name = self._header[place]
            once = name and self._header.count(name) == 1
            return _SHORT.repr(name) if once else f"{_SHORT.repr(name)} (number {place + 1})"

        more = f" and {len(places) - 40} more" if len(places) > 40 else ""
        return joint.join(map(shown, places[:40])) + more

    def _unclear(self, roles: list[str]) -> str:
        rules, header = self._rules, self._header
        advice = f"choose with {', '.join(map(rules.flag, roles))}"
        if "time" in roles and rules.time is None and not rules.roles:
            advice += f" (or {rules.flag('no_time')} for row order)"
        if not (rules.no_header or self._wrapping) and any(map(time_kind, header[:40])):
            advice += f", or give {rules.flag('no_header')} if this row is a report"
        elif "marker" in self._missing and rules.marker is None:
            advice += "".join(
                f"; {more}" for more in (rules.marker_advice, self._command_for_a_log()) if more
            )
        columns = self._listed(range(len(header)), ", ") or "none"
        return f"{'; '.join(self._doubts[role] for role in roles)}. The columns are {columns}; {advice}"

    def _command_for_a_log(self) -> str:
        """If there are a time, a kind and a device, the command that learns from those without markers."""
        rules = self._rules
        if not rules.log_command or rules.no_time:
            return ""
        log = replace(rules, is_log=True)
        # A column called `node` is the device where another is called `alarm`.
        ranked = ranks("node", self._own, log)
        kinds = best(
            ranked if rules.node else {at: rank for at, rank in ranked.items() if rank != OWN} or ranked
        )
        devices = best(
            {at: rank for at, rank in ranks("marker", self._own, log).items() if at not in kinds[:1]}
        )
        times = [self._chosen["time"]] if "time" in self._chosen else []
        times = times or self._like_times(hints_at_time, looks_like_time, kinds[:1] + devices[:1])
        if not (kinds and devices and times):
            return ""
        flags = ["--node", self._header[kinds[0]], "--group-by", self._header[devices[0]]]
        flags += ["--time", self._header[times[0]]] * ("time" not in self._chosen or rules.time is not None)
        return f"for a log of alarms, run: {rules.log_command} {shlex.join(flags)}"

    def _note(self, fields: dict[str, int], time: tuple[int, ...]) -> str:
        rules = self._rules
        taken = {role: [place] for role, place in fields.items()} | ({"time": list(time)} if time else {})
        guessed = any(
            rules.given(role) is None and self._header[places[0]].casefold() != role
            for role, places in taken.items()
        )
        rivals = time and rules.time is None and self._like_times(has_time_word, holds_date, time)
        if rules.no_header or not (guessed or rivals or len(time) > 1):
            return ""
        parts = (f"the {rules.word(role)} from {self._listed(at, ' with ')}" for role, at in taken.items())
        return f"taking {', '.join(parts)}"
