"""Causes, storms, links and other lists as CSV or JSON, the same from a command and from a route."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from itertools import chain

import msgspec

from ...core._questions._causes import CauseTable
from ...core._questions._lookup import Listing
from ...stream._pieces import json_pieces, parts
from ._csv import cell

TABLE_FORMATS = ("csv", "json")
_NAMES_SPELT = 50_000

Spell = Callable[[str], str]


def encode_table(view: str, table: CauseTable, format: str, raw_names: bool, min_size: int) -> bytes:
    return b"".join(table_pieces(view, table, format, raw_names, min_size))


def encode_listing(listing: Listing, format: str, raw_names: bool) -> bytes:
    return b"".join(listing_pieces(listing, format, raw_names))


def table_pieces(
    view: str, table: CauseTable, format: str, raw_names: bool, min_size: int
) -> Iterator[bytes]:
    """`view` is `causes`, `storms` or `links`. `min_size` is that of the storms."""
    if format == "json":
        links = ({"source": one, "target": other} for one, other in table.links)
        rows = table.each_storm(min_size) if view == "storms" else iter(table) if view == "causes" else links
        return chain(json_pieces({view: rows}), [b"\n"])
    spell = _speller(raw_names)
    if view == "storms":
        lines = _storms(table, spell, min_size)
    else:
        lines = _causes(table, spell) if view == "causes" else _links(table, spell)
    return ("".join(part).encode() for part in parts(lines))


def listing_pieces(listing: Listing, format: str, raw_names: bool) -> Iterator[bytes]:
    """Its rows may be an iterator."""
    if format == "json":
        yield from chain(json_pieces(listing), [b"\n"])
        return
    spell = _speller(raw_names)
    yield f"{','.join(listing.columns([]))}\n".encode()
    for part in parts(listing.rows):
        cells = (
            [spell(one) if isinstance(one, str) else "" if one is None else _number(one) for one in column]
            for column in listing.columns(part).values()
        )
        yield "".join(f"{','.join(row)}\n" for row in zip(*cells, strict=True)).encode()


@cache
def _speller(raw_names: bool) -> Spell:
    """One for all readers, so that its memory does not grow with their number."""
    return lru_cache(_NAMES_SPELT)(partial(cell, raw_names=raw_names))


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
    for storm in table.each_storm(min_size):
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
