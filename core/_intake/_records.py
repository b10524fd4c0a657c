"""Records that each name their own fields, as JSON objects and mappings do, turned into rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from ._envelopes import Opened, open_envelope
from ._ids import code
from ._names import LAST_RESORT, OWN, USUAL, looks_like_time
from ._roles import Wrapping, choose
from ._rows import Origin, Rows, moment, time_cells
from ._rules import WHOLE_LOG, Rules

PASSED_OVER = "this record says that a row was deleted"  # It is neither a report nor a fault.
KEEPS_ORDER = (
    "a field looks like a time, but the first reports had none, so the order of arrival stays the time; "
    "to use the times, start afresh"
)

_MOST_FIELDS = 1000  # Of a record. Beyond them a field needs the role's own name, or a flag's.
_MOST_SHAPES, _LONGEST_SHAPE = 1000, 1 << 14  # What is remembered, in shapes and in letters for each.
_PLAIN = {"marker", "node", "time"}
_CLOCK = re.compile(r"\s*\d\d?:\d\d(?![^a-zA-Z]*\d{4}[./-]|.*[ ./-]\d{4}\s*$)")


class Layout(NamedTuple):
    """Where the records of one shape keep each role, as dotted paths. The rest is as in `RoleColumns`."""

    fields: dict[str, str]
    time: tuple[str, ...]
    rank: dict[str, int]
    spare: tuple[str, ...]
    missing: list[str]
    fault: str
    note: str

    @property
    def paths(self) -> dict[str, str]:
        return self.fields | ({"time": self.time[-1]} if self.time else {})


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

    def of(self, record: Opened, keeps_order: bool = False) -> Layout:
        """The record's layout by itself. With `keeps_order`, only an exactly named field is its time."""
        fields = record.fields
        shape = (tuple(fields), record.prefix, record.stand_ins, keeps_order)
        layout = self._shapes.get(shape) or self._choose(shape, record, {}, keeps_order)
        if layout.fault and not layout.missing:
            return layout
        when = fields[layout.time[-1]] if layout.time else None
        if layout.time and when is None and layout.spare:
            others = {path: value for path, value in fields.items() if path != layout.time[-1]}
            stand_ins = tuple(pair for pair in record.stand_ins if pair[1] in others)
            other = self.of(record._replace(fields=others, stand_ins=stand_ins), keeps_order)
            return layout if other.missing else other
        # The names have settled it, unless the values speak against that.
        if not layout.spare:
            return layout
        if may_be_clock(when):
            evidence = (layout.time[-1], *(path for path in layout.spare if looks_like_time(fields[path])))
        elif when is None or layout.rank["time"] >= LAST_RESORT:
            evidence = tuple(path for path in layout.spare if looks_like_time(fields[path]))
        else:
            return layout
        if not evidence:
            return layout
        key = shape, evidence
        return self._shapes.get(key) or self._choose(key, record, fields, keeps_order)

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

    def _choose(self, key: Any, record: Opened, values: Mapping[str, Any], keeps_order: bool) -> Layout:
        rules = self._rules
        header = list(islice(record.fields, _MOST_FIELDS))
        named = (rules.given(role) or role for role in (*rules.fields, "time"))
        header += [name for name in named if name in record.fields and name not in header]
        under = partial(_layout, header, values, record)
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
        if sum(map(len, record.fields)) <= _LONGEST_SHAPE:
            self._shapes[key] = layout
        return layout


def _keeping_order(usual: Layout, untimed: Layout, rules: Rules) -> Layout:
    """Once reports have been taken without times, only the exactly named field makes one a timed report."""
    if (exact := rules.time or "time") in untimed.spare and not rules.no_time:
        return untimed._replace(time=(exact,), rank=untimed.rank | {"time": OWN})
    if untimed.fault or not (usual.time or (usual.fault and not usual.missing)):
        return untimed
    return untimed._replace(note=KEEPS_ORDER)


def _others(layout: Layout, role: str) -> tuple[str, ...]:
    return tuple(path for other, path in layout.fields.items() if other != role)


def _layout(header: list[str], values: Mapping[str, Any], record: Opened, rules: Rules) -> Layout:
    prefix = record.prefix
    own = {place: path.removeprefix(prefix) for place, path in enumerate(header) if path.startswith(prefix)}
    stand_ins = {role: header.index(path) for role, path in record.stand_ins if path in header}
    columns = choose(header, list(map(values.get, header)), rules, Wrapping(own, stand_ins, record.weak))
    used = set(columns.used)
    return Layout(
        {role: header[place] for role, place in columns.fields.items()},
        tuple(header[place] for place in columns.time),
        columns.rank,
        tuple(header[place] for place in own if place not in used),
        [role for role in columns.unfilled if role in columns.missing],
        columns.fault,
        columns.note,
    )


class RecordCells:
    """The cells of one body of records: a file, a request, or a topic."""

    def __init__(self, layouts: Layouts, rules: Rules) -> None:
        self._layouts, self._rules = layouts, rules
        self._best: dict[str, int] = {}

    def layouts(self, records: Sequence[Opened | None], origin: Origin) -> list[Layout | None]:
        """The layout of each record, in the light of all the others."""
        of, keeps_order = self._layouts.of, origin.keeps_order
        found = [record and of(record, keeps_order) for record in records]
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

    def count(self, layout: Layout, origin: Origin) -> None:
        """Note that a record of this body has had this layout."""
        for role, rank in layout.rank.items():
            if rank < self._best.get(role, rank + 1):
                self._best[role] = rank
        origin.time_column = layout.time[-1] if layout.time else origin.time_column

    def cells(
        self, records: Sequence[Mapping[str, Any]], origin: Origin
    ) -> tuple[list[list[Any]], dict[int, str]]:
        """A column for each of the rules' fields and for the time, and the reason for each other record."""
        roles, opened = self._rules.fields, list(map(open_envelope, records))
        absent = None if self._rules.roles else WHOLE_LOG
        rows, bad, nothing = [], {}, [None] * (len(roles) + 1)
        for index, (record, layout) in enumerate(zip(opened, self.layouts(opened, origin), strict=True)):
            if record is None or layout is None or layout.fault or layout.missing:
                bad[index] = self._reason(layout) if layout else PASSED_OVER
                rows.append(nothing)
                continue
            fields, paths, time = record.fields, layout.fields, layout.time
            row = [fields[paths[role]] if role in paths else absent for role in roles]
            row.append(moment(*map(fields.get, time)) if len(time) > 1 else fields[time[0]] if time else None)
            if row[-1] is None and time and time[-1] != "time" and not self._rules.stamp:
                row[-1] = None if origin.keeps_order else ""  # Only `"time": null` means untimed.
            rows.append(row)
        return [list(column) for column in zip(*rows, strict=True)] or [[] for _ in nothing], bad

    def _reason(self, layout: Layout) -> str:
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
