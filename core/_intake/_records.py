"""Records that each name their own fields, as JSON objects and mappings do, turned into rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from ._envelopes import ENVELOPE_SIGNS, Opened, open_envelope
from ._exports import ExportFields, match
from ._ids import code
from ._names import FEWEST_EMPTY, LAST_RESORT, OWN, USUAL, flaw, looks_like_time
from ._paths import reach
from ._roles import Combine, Wrapping, choose, is_short_number
from ._rows import Origin, Rows, moment, time_cells
from ._rules import WHOLE_LOG, Rules
from ._selection import REPEATED, UNWANTED, Condition, LeftOut
from ._times import as_date

_SNAPSHOT = "the row has no time of its own, and that of a snapshot only says when it was copied"
KEEPS_ORDER = (
    "a field looks like a time, but the first reports had none, so the order of arrival stays the time; "
    "to use the times, start afresh"
)

_MOST_FIELDS = 1000  # Of a record. Beyond them a field needs the role's own name, or a flag's.
_MOST_SHAPES, _LONGEST_SHAPE = 1000, 1 << 14  # What is remembered, in shapes and in letters for each.
_SAMPLE = 50
_MOST_SEEN = 100_000  # Events of which a repeat is known.
_NESTING = {dict, list}
_PLAIN = {"marker", "node", "time"}
_CLOCK = re.compile(r"\s*\d\d?:\d\d(?![^a-zA-Z]*\d{4}[./-]|.*[ ./-]\d{4}\s*$)")

Flaws = frozenset[tuple[str, str]]  # What the first records of a body say against a field's name.


class Layout(NamedTuple):
    """Where the records of one shape keep each role, as dotted paths. The rest is as in `RoleColumns`."""

    fields: dict[str, str]
    time: tuple[str, ...]
    rank: dict[str, int]
    spare: tuple[str, ...]
    missing: list[str]
    fault: str
    note: str
    several: dict[str, tuple[Combine, list[str]]]
    conditions: dict[str, Condition]
    known: ExportFields | None
    names: dict[str, list[str]]

    @property
    def paths(self) -> dict[str, str]:
        return self.fields | ({"time": self.time[-1]} if self.time else {})


def open_record(record: Mapping[str, Any], rules: Rules) -> Opened | LeftOut:
    """Out of its envelope, with its export, and with the fields in lists that are asked for."""
    if isinstance(opened := open_envelope(record), LeftOut):
        return opened
    fields, prefix, more = opened.fields, opened.prefix, {}

    def value(path: str, start: str = prefix) -> Any:
        if (path := start + path) in fields:
            return fields[path]
        if (found := reach(fields, path)) is not None and not isinstance(found, dict):
            more[path] = found
        return more.get(path)

    for path in rules.named:
        if "." in path and value(path) is None:
            value(path, "")
    own = [path[len(prefix) :] for path in fields if path.startswith(prefix)] if prefix else list(fields)
    found = match(own, rules)
    known = found and ExportFields(found, found.roles(rules, lambda path: value(path) not in (None, "", [])))
    return opened._replace(fields={**fields, **more}, known=known) if more or known else opened


def may_be_clock(cell: Any) -> bool:
    return type(cell) is str and _CLOCK.match(cell) is not None


class Layouts:
    """Chooses the fields for each shape of record, and remembers what it has learnt. Threads may share it.

    A record that lacks a field must not be read from another, as one without its `node` from its `host`.
    So a field that has stood unused beside a role's field never takes that role in a record of that kind.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._shapes: dict[Any, Layout] = {}
        self._unused: set[Any] = set()
        self._learnt: set[Any] = set()
        self._bare: set[tuple[str, ...]] = set()  # The names that leave nothing to open, if no value nests.

    def open(self, record: Mapping[str, Any]) -> Opened | LeftOut:
        """As `open_record`."""
        names, is_flat = tuple(record), _NESTING.isdisjoint(map(type, record.values()))
        if is_flat and names in self._bare:
            return Opened(record)
        opened = open_record(record, self._rules)
        is_small = len(self._bare) < _MOST_SHAPES and sum(map(len, names)) <= _LONGEST_SHAPE
        if is_flat and is_small and opened == Opened(record) and ENVELOPE_SIGNS.isdisjoint(names):
            self._bare.add(names)
        return opened

    def of(self, record: Opened, keeps_order: bool = False, flaws: Flaws = frozenset()) -> Layout:
        """The record's layout by itself. With `keeps_order`, only an exactly named field is its time."""
        fields, known = record.fields, record.known and (*record.known.roles.items(),)
        shape = tuple(fields), record.prefix, record.stand_ins, keeps_order, flaws, known
        layout = self._shapes.get(shape) or self._choose(shape, record, {}, keeps_order, flaws)
        if layout.fault and not layout.missing and "time" in layout.paths:
            return layout
        when = fields[layout.time[-1]] if layout.time else None
        if layout.time and when is None and layout.spare:
            others = {path: value for path, value in fields.items() if path != layout.time[-1]}
            stand_ins = tuple(pair for pair in record.stand_ins if pair[1] in others)
            other = self.of(record._replace(fields=others, stand_ins=stand_ins), keeps_order, flaws)
            return layout if other.missing else other
        # The names have settled it, unless the values speak against that.
        if not layout.spare:
            return layout
        if may_be_clock(when) or is_short_number(when):
            evidence = (layout.time[-1], *(path for path in layout.spare if looks_like_time(fields[path])))
        elif when is None or layout.rank["time"] >= LAST_RESORT:
            evidence = tuple(path for path in layout.spare if looks_like_time(fields[path]))
        elif isinstance(when, str) and len(when) <= len("2024-03-14"):  # A date may have its clock beside it.
            evidence = tuple(path for path in layout.spare if may_be_clock(fields[path]))
        else:
            return layout
        if not evidence:
            return layout
        key = shape, evidence
        return self._shapes.get(key) or self._choose(key, record, fields, keeps_order, flaws)

    def learn(self, layout: Layout) -> None:
        """Note which fields stood unused in a record that had all its roles."""
        paths = layout.paths
        kind = (*paths.items(), layout.spare)
        if layout.fault or not layout.spare or kind in self._learnt:
            return
        if len(self._unused) > 100 * _MOST_SHAPES:
            self._unused, self._learnt = set(), set()
        if sum(map(len, layout.spare)) <= _LONGEST_SHAPE:
            self._learnt.add(kind)
            self._unused |= {(role, path, _others(layout, role)) for role in paths for path in layout.spare}

    def trusted(self, layout: Layout, best: Mapping[str, int]) -> Layout:
        """Without the fields that other records have shown to be something else.

        `best` is the best rank that each role has had in this body of records. A line such as
        `{"message": "started", "host": "db1"}` among reports is not read by names of the last resort.
        """
        if self._rules.roles:
            return layout
        lacking = [
            role
            for role, path in layout.paths.items()
            if (rank := layout.rank[role]) != OWN
            if (role, path, _others(layout, role)) in self._unused
            or (role != "time" and rank > USUAL and best.get(role, rank) < rank)
        ]
        if not lacking or (layout.fault and not layout.missing):
            return layout
        return layout._replace(missing=lacking + layout.missing, fault="", spare=())

    def _choose(
        self, key: Any, record: Opened, values: Mapping[str, Any], keeps_order: bool, flaws: Flaws
    ) -> Layout:
        rules, fields = self._rules, record.fields
        header = list(islice(fields, _MOST_FIELDS))
        named = (
            *rules.named,
            *rules.fields,
            "time",
            *chain(*record.known.roles.values() if record.known else ()),
        )
        header += [name for name in dict.fromkeys(named) if name and name in fields and name not in header]
        under = partial(_layout, header, values, record, dict(flaws))
        layout = under(rules)
        is_plain = {"marker", "node"} <= set(header) <= _PLAIN
        if rules.is_log and is_plain and set(layout.missing) - {"time"}:  # The place stands as the marker.
            layout = under(rules := replace(rules, marker=None, node=None, time=None))
        elif rules.stamp and layout.missing == ["time"]:
            # The stamp stands in for the named field, but not while another one may be the time.
            unnamed = under(replace(rules, time=None))
            layout = layout if unnamed.time or unnamed.fault else unnamed
        if keeps_order:
            layout = _keeping_order(layout, under(replace(rules, time=None, no_time=True)), rules)
        if len(self._shapes) >= _MOST_SHAPES:
            self._shapes = {}
        if sum(map(len, fields)) <= _LONGEST_SHAPE:
            self._shapes[key] = layout
        return layout


def _keeping_order(usual: Layout, untimed: Layout, rules: Rules) -> Layout:
    """Once reports have been taken without times, only the exactly named field makes one a timed report."""
    if (exact := rules.given("time") or "time") in untimed.spare and not rules.no_time:
        return untimed._replace(time=(exact,), rank=untimed.rank | {"time": OWN})
    if untimed.fault or not (usual.time or (usual.fault and not usual.missing)):
        return untimed
    return untimed._replace(note=KEEPS_ORDER)


def _others(layout: Layout, role: str) -> tuple[str, ...]:
    return tuple(path for other, path in layout.fields.items() if other != role)


def _layout(
    header: list[str], values: Mapping[str, Any], record: Opened, flaws: Mapping[str, str], rules: Rules
) -> Layout:
    prefix, known = record.prefix, record.known
    own = {place: path.removeprefix(prefix) for place, path in enumerate(header) if path.startswith(prefix)}
    stand_ins = {role: header.index(path) for role, path in record.stand_ins if path in header}
    first, wrapping = list(map(values.get, header)), Wrapping(own, stand_ins, record.weak)
    columns = choose(header, first, rules, wrapping, known, dict(enumerate(map(flaws.get, header))))
    used = set(columns.used)
    return Layout(
        {role: header[place] for role, place in columns.fields.items()},
        tuple(header[place] for place in columns.time),
        columns.rank,
        tuple(header[place] for place in own if place not in used),
        [role for role in columns.unfilled if role in columns.missing],
        columns.fault,
        columns.note,
        {role: (combine, [header[at] for at in some]) for role, (combine, some) in columns.several.items()},
        {header[place]: condition for place, condition in columns.conditions.items()},
        known,
        columns.names(header),
    )


class RecordCells:
    """The cells of one body of records: a file, a request, or a topic."""

    def __init__(self, layouts: Layouts, rules: Rules) -> None:
        self._layouts, self._rules = layouts, rules
        self._best: dict[str, int] = {}
        self._flaws: Flaws = frozenset()
        self._sampled = 0
        self._seen: set[str] = set()

    def layouts(self, records: Sequence[Opened | LeftOut], origin: Origin) -> list[Layout | None]:
        """The layout of each record, in the light of all the others."""
        of, keeps_order = self._layouts.of, origin.keeps_order
        if self._sampled < FEWEST_EMPTY:
            self._sample([one.fields for one in records[:_SAMPLE] if isinstance(one, Opened)], origin)
        found = [of(one, keeps_order, self._flaws) if isinstance(one, Opened) else None for one in records]
        distinct = {id(layout): layout for layout in found if layout}
        for layout in distinct.values():
            if not layout.fault:
                self._layouts.learn(layout)
                self.count(layout, origin)
        trusted = {key: self._layouts.trusted(layout, self._best) for key, layout in distinct.items()}
        for layout in trusted.values():
            if not (layout.fault or layout.missing):
                origin.spare_columns |= bool(layout.spare)
                if layout.note and len(origin.told) < 100:
                    origin.note(layout.note, layout.note)
        return [layout and trusted[id(layout)] for layout in found]

    def _sample(self, records: list[Mapping[str, Any]], origin: Origin) -> None:
        origin.header = list(islice({path: None for fields in records for path in fields}, _MOST_FIELDS))
        found = ((path, flaw([one.get(path) for one in records], self._rules)) for path in origin.header)
        if self._rules.roles or len(records) >= FEWEST_EMPTY:
            self._flaws = frozenset((path, why) for path, why in found if why)
        self._sampled = len(records)

    def count(self, layout: Layout, origin: Origin) -> None:
        """Note that a record of this body has had this layout."""
        origin.columns = origin.columns or layout.names
        if layout.known:
            origin.export = layout.known.match.export.name
        for role, rank in layout.rank.items():
            if rank < self._best.get(role, rank + 1):
                self._best[role] = rank
        origin.time_column = layout.time[-1] if layout.time else origin.time_column

    def cells(
        self, records: Sequence[Mapping[str, Any]], origin: Origin
    ) -> tuple[list[list[Any]], dict[int, str]]:
        """A column for each of the rules' fields and for the time, and the reason for each other record."""
        roles, opened = self._rules.fields, list(map(self._layouts.open, records))
        absent = None if self._rules.roles else WHOLE_LOG
        rows, bad, nothing = [], {}, [None] * (len(roles) + 1)
        for index, (record, layout) in enumerate(zip(opened, self.layouts(opened, origin), strict=True)):
            reason = record
            if isinstance(record, LeftOut) or layout is None or (reason := self._reason(record, layout)):
                bad[index] = reason
                rows.append(nothing)
                continue
            fields, paths, time = record.fields, layout.fields, layout.time
            row = [fields[paths[role]] if role in paths else absent for role in roles]
            for role, (combine, some) in layout.several.items():
                row[roles.index(role)] = combine([fields[path] for path in some])
            row.append(moment(*map(fields.get, time)) if len(time) > 1 else fields[time[0]] if time else None)
            if (known := layout.known) and (export := known.match.export).unit:
                prefix = record.prefix
                if time == tuple(prefix + path for path in known.roles.get("time", ())):
                    row[-1] = as_date(row[-1], export.unit, fields.get(prefix + export.nanoseconds))
            if row[-1] is None and time and time[-1] != "time" and not self._rules.stamp:
                row[-1] = None if origin.keeps_order else ""  # Only `"time": null` means untimed.
            rows.append(row)
        return [list(column) for column in zip(*rows, strict=True)] or [[] for _ in nothing], bad

    def _is_repeat(self, record: Opened, identity: str) -> bool:
        starts = tuple(f"{record.prefix}{path}." for path in identity.split("|"))
        key = repr(sorted(field for field in record.fields.items() if f"{field[0]}.".startswith(starts)))
        if key in self._seen:
            return True
        self._seen = self._seen if len(self._seen) < _MOST_SEEN else set()
        self._seen.add(key[:_LONGEST_SHAPE])
        return False

    def _reason(self, record: Opened, layout: Layout) -> str:
        """Why a record gives no report, if it does not."""
        for path, condition in layout.conditions.items():
            if condition.leaves_out(record.fields[path]):
                return condition.reason
        if "only" in layout.missing:
            return UNWANTED
        if record.snapshot and layout.time == (dict(record.stand_ins).get("time"),):
            return _SNAPSHOT
        if not (layout.missing or layout.fault) and layout.known:
            identity = layout.known.match.export.identity
            return REPEATED if identity and self._is_repeat(record, identity) else ""
        if not layout.missing:
            return layout.fault
        role = layout.missing[0]
        # Where other records have the field, this one only lacks it, and no flag would help.
        explained = layout.fault and role not in self._best and (layout.spare or role == "time")
        return f"the {self._rules.word(role)} is missing" + f": {layout.fault}" * bool(explained)


def as_rows(
    places: Sequence[int], columns: Sequence[Sequence[Any]], bad: Mapping[int, str], origin: Origin
) -> Rows:
    """The result of `RecordCells.cells` as rows. The bad records go among the origin's faults."""
    if bad:
        origin.faults += [(places[index], reason) for index, reason in bad.items()]
        places, *columns = ([v for i, v in enumerate(c) if i not in bad] for c in (places, *columns))
    rules = origin.options
    time = code(columns[-1]) if rules.roles else time_cells(columns[-1])  # Its text shows a time of day.
    return Rows(places, dict(zip(rules.fields, map(code, columns), strict=False)), time)
