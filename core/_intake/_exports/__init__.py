"""The table of known exports, which need no flags, and how a record or a document is found in it."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._names import MOST_SEARCHED, name_key
from .._paths import flatten, reach
from .._rules import Rules
from ._export import KnownExport
from ._monitoring import ALARMS, TRACES
from ._posts import POSTS

EXPORTS = (*TRACES, *ALARMS, *POSTS)  # The first that fits is taken.
_NESTED = [(export, path.split(".")) for export in EXPORTS for path in export.within.split("|") if path]
NESTING_KEYS = {steps[-1] for _, steps in _NESTED} | {"children", "users"}  # A document has such a list.
_OUTERMOST = {steps[0] for _, steps in _NESTED}
_LONGEST_REMEMBERED = 1 << 14  # Letters in a header.


class Match(NamedTuple):
    """An export, and its fields as one header spells them."""

    export: KnownExport
    spelling: Mapping[str, str]

    def spelt(self, path: str) -> str:
        return self.spelling.get(path, path)

    def roles(self, rules: Rules, has_value: Callable[[str], bool]) -> dict[str, tuple[str, ...]]:
        """For each role that the export knows, the fields with a value; of a time, the first one's parts."""
        roles, found = dict(self.export.roles), {}
        if rules.is_log and "place" in roles:
            roles["marker"] = roles["place"]
        for role in roles.keys() & {*rules.fields, "time"}:
            choices = (tuple(map(self.spelt, paths.split("+"))) for paths in roles[role].split("|") if paths)
            filled = [parts for parts in choices if all(map(has_value, parts))]
            found[role] = sum(filled[:1] if role == "time" else filled, ())
        return found


class ExportFields(NamedTuple):
    """The export that a header or a record is of, and the own names of the fields of each role."""

    match: Match
    roles: Mapping[str, tuple[str, ...]]


def known_header(cells: Sequence[str]) -> list[str] | None:
    """The names of a first row's cells, if it is of an export that has no header."""
    headers = (export.header.split("|") for export in EXPORTS if export.header)
    return next(
        (names for names in headers if len(names) == len(cells) and re.match(r"\d{8}", cells[0])), None
    )


def match(names: Sequence[str], rules: Rules) -> Match | None:
    """The export that has these names, among those that hold what the rules ask for."""
    if rules.no_header or (not rules.roles and "marker" in names and "node" in names):
        return None
    names = tuple(names[:MOST_SEARCHED])
    find = _match if sum(map(len, names)) <= _LONGEST_REMEMBERED else _match.__wrapped__
    return find(names, tuple(role.name for role in rules.roles) or ("node",))


@lru_cache(256)
def _match(names: tuple[str, ...], needed: tuple[str, ...]) -> Match | None:
    spelt = {name_key(name): name for name in names}
    for export in EXPORTS:
        signs = map(name_key, export.signs.split("|"))
        if not export.roles.keys().isdisjoint(needed) and all(sign in spelt for sign in signs):
            return Match(export, {p: spelt.get(name_key(p), p) for p in export.paths if p not in names})
    return None


def records_within(document: Any, rules: Rules) -> Iterator[Any] | None:
    """The records that a known export's document holds; None if this is no such document."""
    for export, steps in () if _OUTERMOST.isdisjoint(document) else _NESTED:
        if steps[0] in document:
            records = _below(document, steps, export, {})
            records = _starts_of_runs(list(records)) if export.sampled else records
            if isinstance(first := next(records, None), dict):
                found = match([path for path, _ in flatten(first)], rules)
                if found and found.export is export:
                    return chain([first], records)
    return None


def _below(value: Any, steps: list[str], export: KnownExport, inherited: dict[str, Any]) -> Iterator[Any]:
    if not steps and export.sampled:
        yield inherited, value
    elif isinstance(value, list):
        for item in value:
            yield from _below(item, steps, export, inherited) if isinstance(item, dict) or steps else [item]
    elif isinstance(value, dict) and not steps:
        if export.lookup:
            key = str(value.get(export.lookup))
            inherited = {path: entries[key] for path, entries in inherited.items() if key in entries}
        yield inherited | {key: inner for key, inner in value.items() if key != export.replies}
        if export.replies:
            yield from _below(value.get(export.replies), export.within.split("|")[0].split("."), export, {})
    elif isinstance(value, dict) and steps[0] in value:
        for path in filter(None, export.inherits.split("|")):
            if (found := reach(value, path)) is not None:
                inherited = inherited | {path: _by_key(found) if export.lookup else found}
        yield from _below(value[steps[0]], steps[1:], export, inherited)


def _by_key(entries: Any) -> dict[str, Any]:
    if isinstance(entries, list):
        return {str(entry.get("id")): entry for entry in entries if isinstance(entry, dict)}
    return entries if isinstance(entries, dict) else {}


def _starts_of_runs(series: list[tuple[dict[str, Any], Any]]) -> Iterator[dict[str, Any]]:
    """The reply to a range query does not give its step, but all of its samples lie on one grid."""
    try:
        ticks = [np.array([round(float(at) * 1000) for at, _ in samples], np.int64) for _, samples in series]
        step = np.gcd.reduce(np.diff(np.concatenate(ticks)))
    except (TypeError, ValueError, LookupError, OverflowError):
        return
    for (labels, _), at in zip(series, ticks, strict=True):
        starts = at[np.diff(at, prepend=at[:1] - step - 1) > step]
        yield from (labels | {"time": start / 1000} for start in starts.tolist())
