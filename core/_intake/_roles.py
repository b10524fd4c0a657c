"""Which columns hold the marker, the node and the time."""

import reprlib
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ._exports import ExportFields, match
from ._ids import Coded, code, tidy
from ._names import (
    APPS,
    DATE_WORDS,
    EMPTY,
    LAST_RESORT,
    MOST_SEARCHED,
    OWN,
    PROCESS_MINING,
    RARE,
    SERIAL,
    USUAL,
    best,
    flaw,
    has_time_word,
    hints_at_time,
    holds_date,
    is_nothing,
    looks_like_time,
    may_be_place,
    named,
    names_alarms,
    ranks,
    time_kind,
    words,
)
from ._rows import Origin, ParsedTimes, Rows, first_filled, gathered, joined, moment
from ._rules import Rules
from ._selection import CLEARED, NOTICE, PENDING, UNWANTED, Condition, clearing

_SHORT = reprlib.Repr()
_SHORT.maxstring = 60


Combine = Callable[[Sequence[Any]], Any]  # Makes one cell of several.


class RoleColumns(NamedTuple):
    """Places in the header. `time` has none, one, or a date's and a time of day's.

    `fault` says why the roles in `unfilled` have no column, and `missing` are those for which none fits.
    `note` is what the user should hear of the choice. A role may be made of `several` columns.
    """

    fields: dict[str, int]
    time: tuple[int, ...]
    rank: dict[str, int]
    unfilled: list[str]
    missing: list[str]
    fault: str
    note: str
    several: dict[str, tuple[Combine, list[int]]]
    conditions: dict[int, Condition]

    @property
    def cells(self) -> list[int]:
        """The columns that are read, but for the time."""
        return [
            *self.fields.values(),
            *(at for _, some in self.several.values() for at in some),
            *self.conditions,
        ]

    @property
    def used(self) -> list[int]:
        return [*self.cells, *self.time]

    def names(self, header: Sequence[str]) -> dict[str, list[str]]:
        taken = {role: self.several.get(role, (None, [at]))[1] for role, at in self.fields.items()}
        return {
            role: [header[at] for at in some] for role, some in (taken | {"time": self.time}).items() if some
        }

    def rows(
        self, places: Sequence[int], column: Callable[[int], Coded], time: Coded | ParsedTimes | None
    ) -> Rows:
        fields, left_out = {role: column(place) for role, place in self.fields.items()}, {}
        for role, (combine, some) in self.several.items():
            parts = (map(values.__getitem__, codes.tolist()) for values, codes in map(column, some))
            fields[role] = code(list(map(combine, zip(*parts, strict=True))))
        for place, condition in self.conditions.items():
            values, codes = column(place)
            hit = np.array(list(map(condition.leaves_out, values)), np.bool_)[codes]
            left_out = dict.fromkeys(np.flatnonzero(hit).tolist(), condition.reason) | left_out
        return Rows(places, fields, time, left_out)


class Wrapping(NamedTuple):
    """Of a header with an envelope's fields: the record's `own` names by place, and the envelope's stand-ins.

    A stand-in fills a role that no own field has. If it is `weak`, a field that looks like a time stops it.
    """

    own: Mapping[int, str]
    stand_ins: Mapping[str, int]
    weak: bool


def score(header: Sequence[str], rules: Rules) -> int:
    """The number of roles that these names can fill, or 0 if they lack one that is needed."""
    roles = [*rules.fields, "time"] if rules.roles else ["marker", "node", "time"]
    if match(header, rules):
        return len(roles)
    found = {role for role in roles if ranks(role, header, rules)}
    if rules.roles:
        return len(found) * any(role.suffices and role.name in found for role in rules.roles)
    return len(found) * ("node" in found and bool("marker" in found or rules.constant_marker or rules.is_log))


def is_a_log(origin: Origin) -> bool:
    """Whether what was begun as reports of markers is rather a log of events, by its names."""
    rules, names = origin.options, [path.rpartition(".")[2] for path in origin.header]
    if rules.marker is not None or not names:
        return False
    if found := match(origin.header, rules):
        return "place" in found.export.roles
    if min(ranks("marker", names, rules).values(), default=RARE) <= USUAL:
        return False
    # A log's `message` or `tag` would pass for a marker.
    return "marker" not in origin.columns or USUAL in ranks("node", names, Rules(is_log=True)).values()


def take_columns(
    header: Sequence[str], samples: Sequence[Sequence[Any]], origin: Origin, place: int | None = None
) -> RoleColumns:
    """The columns of a table, given the first cells of each. It says what it took, or raises the choices."""
    columns = table_columns(header, samples, origin.options)
    origin.header, origin.columns = header, columns.names(header)
    if found := match(header, origin.options):
        origin.export = found.export.name
    if columns.fault:
        raise origin.error(columns.fault, place)
    if columns.note:
        origin.note("columns", columns.note)
    origin.time_column = header[columns.time[-1]] if columns.time else ""
    origin.spare_columns = len(set(columns.used)) < len(header)
    origin.timed = bool(columns.time) if origin.timed is None else origin.timed
    return columns


def table_columns(header: Sequence[str], samples: Sequence[Sequence[Any]], rules: Rules) -> RoleColumns:
    first = [next((cell for cell in cells if not is_nothing(cell)), None) for cells in samples]
    flaws, known = {at: flaw(cells, rules) for at, cells in enumerate(samples[:MOST_SEARCHED])}, None
    if found := match(header, rules):
        known = ExportFields(found, found.roles(rules, header.__contains__))
    return choose(header, first, rules, None, known, flaws)


def choose(
    header: Sequence[str],
    first: Sequence[Any],
    rules: Rules,
    wrapping: Wrapping | None,
    known: ExportFields | None,
    flaws: Mapping[int, str | None],
) -> RoleColumns:
    """`first` has a cell of each column, as far as the choice may depend on one."""
    return _Choice([tidy(name) for name in header], first, rules, wrapping, known, flaws).result()


class _Choice:
    def __init__(
        self,
        header: list[str],
        first: Sequence[Any],
        rules: Rules,
        wrapping: Wrapping | None,
        known: ExportFields | None,
        flaws: Mapping[int, str | None],
    ) -> None:
        self._header, self._rules, self._wrapping = header, rules, wrapping
        self._known, self._flaws = known, flaws
        self._first = [*first, *[None] * (len(header) - len(first))]
        self._own = [wrapping.own.get(place, "") for place in range(len(header))] if wrapping else header
        self._further: dict[str, list[int]] = {}  # The columns of a role after its first.
        self._rivals: dict[str, list[int]] = {}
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
        if rules.is_log and "marker" in self._missing and rules.marker is None and self._has_no_place():
            del self._doubts["marker"], self._missing[self._missing.index("marker")]
        needed = [role.name for role in rules.roles if role.suffices and not self._known]
        if needed and chosen.keys().isdisjoint(needed) and self._doubts.keys().isdisjoint(needed):
            self._lack(needed[0], f"no column is known to hold the {' or the '.join(needed)}")
        conditions = self._conditions()
        unfilled = [role for role in (*roles, "only") if role in self._doubts]
        fault = self._unclear(unfilled) if unfilled else ""
        time = (chosen["time"], *self._further.get("time", ())) if "time" in chosen else ()
        if not fault and "marker" in chosen and chosen["marker"] == chosen["node"]:
            fault = f"{rules.flag('marker')} and {rules.flag('node')} name the same column"
        if not fault and len(time) == 1:
            time, fault = self._with_date(time[0])
        fields = {role: chosen[role] for role in rules.fields if role in chosen}
        several = {
            role: (self._combine(role), [at, *self._further.get(role, ())]) for role, at in fields.items()
        }
        several = {role: how for role, how in several.items() if len(how[1]) > 1 or how[0] is gathered}
        columns = RoleColumns(
            fields, time, self._rank, unfilled, self._missing, fault, "", several, conditions
        )
        return columns if fault else columns._replace(note=self._note(fields, time))

    def _has_no_place(self) -> bool:
        unknown = (at for at in self._spare() if self._flaws.get(at) not in (EMPTY, SERIAL))
        return bool(self._known) or not any(may_be_place(self._own[at], self._first[at]) for at in unknown)

    def _named(self, name: str) -> list[int]:
        """Within an envelope a path may start at the record, and then that reading of it wins."""
        places = named(name, self._own) if self._wrapping and name in self._own else []
        return places or named(name, self._header) or named(name, self._own)

    def _combine(self, role: str) -> Combine:
        if any(other.gathers for other in self._rules.roles if other.name == role):
            return gathered
        return first_filled if self._rules.given(role) is None else joined

    def _conditions(self) -> dict[int, Condition]:
        rules, chosen, found = self._rules, self._chosen, {}
        if self._known:
            export = self._known.match.export
            for reason, fields in {
                CLEARED: export.cleared,
                PENDING: export.pending,
                NOTICE: export.notices,
            }.items():
                for field, values in fields.items():
                    condition = Condition(frozenset(values.split("|")), reason)
                    found |= dict.fromkeys(named(field, self._own), condition)
        elif "node" in chosen and (rules.of_events or names_alarms(self._own[chosen["node"]])):
            spare = {place: self._own[place] for place in self._spare()}
            found = clearing(spare, self._own[chosen["time"]] if "time" in chosen else "")
        found = {at: one for at, one in found.items() if not (rules.keep_cleared and one.reason is CLEARED)}
        for name, values in rules.wanted.items():
            if places := self._named(name):
                found[places[0]] = Condition(values, UNWANTED)
            else:
                self._lack("only", f"there is no column {name!r}")
        return found

    def _fill(self, role: str) -> None:
        rules, given = self._rules, self._rules.given(role)
        # Where an export's own fields name no place, a usual name still may.
        if (
            given is None
            and self._known
            and role in self._known.roles
            and (role != "marker" or self._known.roles[role])
        ):
            if names := [name for name in map(tidy, self._known.roles[role]) if name in self._own]:
                self._chosen[role], *self._further[role] = map(self._own.index, names)
                self._rank[role] = OWN
            elif role == "time" or not rules.roles:
                self._lack(role, f"no field of this {self._known.match.export.name} export has the {role}")
            # A post's text may have been renamed, and must not be lost for that.
            if names or not any(other.suffices and other.name == role for other in rules.roles):
                return
        for name in rules.columns(role)[1:]:
            self._further.setdefault(role, []).extend(self._named(name)[:1])
            if not self._named(name):
                self._lack(role, f"there is no column {name!r}")
        places = self._candidates(role)
        stand_in = self._wrapping.stand_ins.get(role) if self._wrapping and given is None else None
        if role == "time" and given is None:
            others = []
            if places and self._rank[role] >= LAST_RESORT and self._rank[role] != PROCESS_MINING:
                others = self._like_times(has_time_word, holds_date, places)
            elif not places and (stand_in is None or (self._wrapping and self._wrapping.weak)):
                others = self._like_times(hints_at_time, looks_like_time)
            if others and (pair := self._date_and_clock(places + others)):
                places, self._rank[role] = pair[1:], LAST_RESORT
            elif others:
                self._doubt(role, sorted(places + others))
                return
            places = self._date_and_clock(places)[1:] or places
        if len(places) == 1:
            self._chosen[role] = places[0]
        elif places:
            self._doubt(role, places)
        elif stand_in is not None:
            self._chosen[role], self._rank[role] = stand_in, LAST_RESORT
        elif given is not None:
            self._lack(role, f"there is no column {given!r}")
        elif role != "time" and not rules.roles:
            self._lack(role, f"no column is known to hold the {rules.word(role)}")

    def _lack(self, role: str, why: str) -> None:
        self._doubts[role] = why
        self._missing.append(role)

    def _doubt(self, role: str, places: list[int]) -> None:
        self._doubts[role] = f"the {self._rules.word(role)} may be in {self._listed(places, ' or ')}"
        self._rivals[role] = places

    def _candidates(self, role: str) -> list[int]:
        rules = self._rules
        if (given := rules.given(role)) is not None:
            if places := self._named(given):
                self._rank[role] = OWN
            return places
        ranked = ranks(role, self._own, rules)
        ranked = {place: rank for place, rank in ranked.items() if place not in self._chosen.values()}
        if self._known and role == "marker":
            ranked = {place: rank for place, rank in ranked.items() if rank <= USUAL}
        mining = {place: rank for place, rank in ranked.items() if rank == PROCESS_MINING}
        # An event log also names who did each step, and the day. Its own names go together.
        if mining and self._rank.get("marker") == PROCESS_MINING and OWN not in ranked.values():
            ranked = mining
        # Monitoring systems call the device a node, so beside another name for the kind that one is weak.
        if rules.is_log and role == "node" and len(ranked) > 1 and not named("marker", self._own):
            ranked = {place: LAST_RESORT if rank == OWN else rank for place, rank in ranked.items()}
        if rules.roles or OWN not in ranked.values():
            flaws = (EMPTY, SERIAL) if role == "node" else (EMPTY,)
            ranked = {place: rank for place, rank in ranked.items() if self._flaws.get(place) != APPS}
            ranked = {at: rank for at, rank in ranked.items() if self._flaws.get(at) not in flaws} or ranked
        places = best(ranked)
        if places:
            self._rank[role] = ranked[places[0]]
        exact = [place for place in places if self._own[place] == role and ranked[place] == OWN]
        return exact if len(exact) == 1 else places

    def _spare(self, taken: Collection[int] = ()) -> list[int]:
        places = self._wrapping.own if self._wrapping else range(min(len(self._header), MOST_SEARCHED))
        used = {*self._chosen.values(), *chain(*self._further.values()), *taken}
        return [place for place in places if place not in used]

    def _like_times(
        self, by_name: Callable[[str], bool], by_cell: Callable[[Any], bool], taken: Collection[int] = ()
    ) -> list[int]:
        return [at for at in self._spare(taken) if by_name(self._own[at]) or by_cell(self._first[at])]

    def _is_day(self, place: int) -> bool:
        """Whether a column holds dates without a time of day. A number needs a name that says so."""
        cell = self._first[place]
        if str(cell).isdecimal() and not hints_at_time(self._own[place]):
            return False
        return time_kind(moment(cell, "0:00")) not in (None, "clock") and time_kind(cell) != "clock"

    def _date_and_clock(self, places: list[int]) -> list[int]:
        """The two columns in that order, if these are just a date and a time of day."""
        pair = sorted(places, key=lambda place: time_kind(self._first[place]) == "clock")
        fits = len(pair) == 2 and self._is_day(pair[0]) and time_kind(self._first[pair[1]]) == "clock"
        return pair if fits else []

    def _with_date(self, time: int) -> tuple[tuple[int, ...], str]:
        """The columns of a date and of its time of day, or one alone, with a fault if that is unsafe."""
        rules, cell = self._rules, self._first[time]
        by_name = [place for place in self._spare() if DATE_WORDS.intersection(words(self._own[place]))]
        if time_kind(cell) != "clock":
            if rules.time is not None or cell is None or self._known:
                return (time,), ""
            if self._is_day(time):
                clocks = [at for at in self._spare() if hints_at_time(self._own[at])]
                pairs = list(filter(None, (self._date_and_clock([time, at]) for at in clocks)))
                return tuple(pairs[0]) if len(pairs) == 1 else (time,), ""
            # A time of day may be written as a number, such as 2320.
            days = list(filter(self._is_day, by_name)) if is_short_number(cell) else []
            return (time,), self._no_date(time, days) if days else ""
        days = list(filter(self._is_day, by_name)) or list(filter(self._is_day, self._spare()))
        if len(days) == 1:
            return (days[0], time), ""
        others = days or (by_name or self._like_times(lambda name: False, _has_day)) * (rules.time is None)
        return (time,), self._no_date(time, others) if others else ""

    def _no_date(self, time: int, dates: list[int]) -> str:
        flag, days = self._rules.flag("time"), [at for at in dates if self._is_day(at)]
        if days and time_kind(self._first[time]) == "clock":
            readings = [f"{self._flag('time', day)} {self._flag('time', time)}" for day in days[:5]]
            advice = f"choose with {' or '.join(readings)}"
        else:
            advice = f"put both in one column, or give {flag} to use one column alone"
        return (
            f"{self._listed([time], '')} may be only the time of day, and no one date can be taken from "
            f"{self._listed(dates, ' or ')}; {advice}"
        )

    def _flag(self, role: str, place: int) -> str:
        name = self._header[place]
        is_clear = 0 < len(name) < 60 and name.isprintable() and self._header.count(name) == 1
        return f"{self._rules.flag(role)} {shlex.quote(name) if is_clear else place + 1}"

    def _listed(self, places: Sequence[int], joint: str) -> str:
        def shown(place: int) -> str:
            name = self._header[place]
            once = name and self._header.count(name) == 1
            return _SHORT.repr(name) if once else f"{_SHORT.repr(name)} (number {place + 1})"

        more = f" and {len(places) - 40} more" if len(places) > 40 else ""
        return joint.join(map(shown, places[:40])) + more

    def _unclear(self, roles: list[str]) -> str:
        rules, header = self._rules, self._header
        readings = (
            " or ".join(self._flag(role, at) for at in self._rivals.get(role, ())[:5]) or rules.flag(role)
            for role in roles
        )
        advice = f"choose with {', '.join(readings)}"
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
        if self._known:
            return f"for a log of alarms, run: {rules.log_command}"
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
        if self._known and rules.roles:  # Its other fields vary from post to post.
            return f"this is an export of {self._known.match.export.name}"
        guessed = any(
            rules.given(role) is None and self._header[places[0]].casefold() != role
            for role, places in taken.items()
        )
        rivals = time and rules.time is None and self._like_times(has_time_word, holds_date, time)
        if rules.no_header or not (guessed or rivals or len(time) > 1):
            return ""
        parts = (f"the {rules.word(role)} from {self._listed(at, ' with ')}" for role, at in taken.items())
        export = f"this is an export of {self._known.match.export.name}; " if self._known else ""
        return f"{export}taking {', '.join(parts)}"


def _has_day(cell: Any) -> bool:
    return looks_like_time(cell) and time_kind(cell) != "clock"


def is_short_number(cell: Any) -> bool:
    return (
        100 <= cell < 10**6
        if type(cell) is int
        else type(cell) is str and 3 <= len(cell) <= 6 and cell.isdecimal()
    )
