"""Causes, storms, links and other lists as CSV or JSON, the same from a command and from a route."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache

import msgspec

from ...core._questions._causes import CauseTable
from ...core._questions._lookup import Listing
from ._csv import cell

TABLE_FORMATS = ("csv", "json")

Spell = Callable[[str], str]


def encode_table(view: str, table: CauseTable, format: str, raw_names: bool, min_size: int) -> bytes:
    """`view` is `causes`, `storms` or `links`. `min_size` is that of the storms."""
    if format == "json":
        rows = table.storms(min_size) if view == "storms" else list(table) if view == "causes" else None
        links = [{"source": one, "target": other} for one, other in table.links]
        return msgspec.json.encode({view: links if rows is None else rows}) + b"\n"
    spell = cache(lambda name: cell(name, raw_names))
    if view == "storms":
        lines = _storms(table, spell, min_size)
    else:
        lines = _causes(table, spell) if view == "causes" else _links(table, spell)
    return "".join(lines).encode()


def encode_listing(listing: Listing, format: str, raw_names: bool) -> bytes:
    if format == "json":
        return msgspec.json.encode(listing) + b"\n"
    spell, columns = cache(lambda name: cell(name, raw_names)), listing.columns()
    cells = (
        [
            spell(value) if isinstance(value, str) else "" if value is None else _number(value)
            for value in column
        ]
        for column in columns.values()
    )
    return "".join(f"{','.join(row)}\n" for row in (columns, *zip(*cells, strict=True))).encode()


def _causes(table: CauseTable, spell: Spell) -> Iterator[str]:
    yield "row,cause,root,time,place,kind,probability\n"
    for one in table:
        start = f"{one.row},{'' if one.cause is None else one.cause},{one.root}"
        if one.time is None or one.place is None or one.kind is None:
            yield f"{start},,,,\n"
        else:
            yield f"{start},{_number(one.time)},{spell(one.place)},{spell(one.kind)},{one.probability}\n"


def _storms(table: CauseTable, spell: Spell, min_size: int) -> Iterator[str]:
    yield "root,time,place,kind,size,span,places\n"
    for storm in table.storms(min_size):
        root = f"{storm.root},{_number(storm.time)},{spell(storm.place)},{spell(storm.kind)}"
        yield f"{root},{storm.size},{_number(storm.span)},{spell(_listed(storm.places))}\n"


def _links(table: CauseTable, spell: Spell) -> Iterator[str]:
    yield "source,target\n"
    yield from (f"{spell(one)},{spell(other)}\n" for one, other in table.links)


def _listed(names: Iterable[str]) -> str:
    """With spaces between them, and any name that has a space or a quote as a JSON string.

    >>> print(_listed(["sw-1", "core 2"]))
    sw-1 "core 2"
    """
    return " ".join(
        name if name.isprintable() and not {" ", '"'} & set(name) else msgspec.json.encode(name).decode()
        for name in names
    )


def _number(number: float) -> str:
    return repr(number).removesuffix(".0")
