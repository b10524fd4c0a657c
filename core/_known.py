"""Edges that a user vouches for, or rules out."""

import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ._network import column_rows
from ._reports import check_id
from ._topology import some_names

Known = tuple[tuple[str, str, bool], ...]

COLUMNS = ("source", "target", "known")
_ANSWERS = {"yes": True, "no": False, "true": True, "false": False}


def as_known(table: Any) -> Known:
    """Each edge once, in order, from a table, rows of (source, target, known), or {(source, target): known}.

    >>> as_known([("b", "c", "no"), {"source": "a", "target": "b", "known": True}])
    (('a', 'b', True), ('b', 'c', False))
    """
    if isinstance(table, Mapping):
        table = [(*pair, known) if isinstance(pair, tuple) else pair for pair, known in table.items()]
    elif hasattr(table, "columns"):
        table = column_rows(table, COLUMNS)
    if isinstance(table, str | bytes) or not isinstance(table, Iterable):
        raise ValueError(f"known edges are rows of (source, target, known), not {reprlib.repr(table)}")
    return known_from((f"known edge {number}", row) for number, row in enumerate(table, 1))


def known_from(rows: Iterable[tuple[str, Any]]) -> Known:
    """Each row comes with the words for its place."""
    known: dict[tuple[str, str], bool] = {}
    for place, row in rows:
        try:
            source, target, answer = checked_row(row)
            if known.setdefault((source, target), answer) != answer:
                raise ValueError(f"{source!r} → {target!r} is given as both yes and no")
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    return tuple(sorted((*pair, answer) for pair, answer in known.items()))


def checked_row(row: Any) -> tuple[str, str, bool]:
    match [row.get(name) for name in COLUMNS] if isinstance(row, Mapping) else row:
        case [source, target, known]:
            source, target = check_id(source, "source"), check_id(target, "target")
        case _:
            raise ValueError(f"it must be (source, target, known), not {reprlib.repr(row)}")
    if (answer := _ANSWERS.get(str(known).strip().lower())) is None:
        raise ValueError(f"known must be yes or no, not {reprlib.repr(known)}")
    if source == target:
        raise ValueError(f"an edge joins two nodes, and this leads from {source!r} to itself")
    return source, target, answer


def unmatched(known: Known | None, nodes: Collection[str]) -> str | None:
    """A note on the names in known edges that are none of the nodes.

    >>> unmatched((("a", "typo", True),), {"a", "b"})
    "1 name in the known edges matches no node, so its edges have no effect: 'typo'"
    """
    if not (names := {name for *ends, _ in known or () for name in ends}.difference(nodes)):
        return None
    words = "name in the known edges matches no node, so its"
    if len(names) > 1:
        words = "names in the known edges match no node, so their"
    return f"{len(names):,} {words} edges have no effect: {some_names(names)}"
