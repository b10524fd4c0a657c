"""JSON in pieces, so that a long answer is neither held whole nor encoded in one long call."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from ..core._questions._lookup import ROWS_AT_ONCE

T = TypeVar("T")

_HOLE = b"\0"  # JSON has it only as an escape.


def parts(rows: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(rows)
    return iter(lambda: list(islice(rest, ROWS_AT_ONCE)), [])


def json_pieces(value: Any) -> Iterator[bytes]:
    """Of a struct or a dict, whose fields may be iterators.

    >>> list(json_pieces({"rows": iter("ab"), "count": 2}))
    [b'{"rows":[', b'"a","b"', b'],"count":2}']
    """
    fields = value if isinstance(value, dict) else asdict(value)
    long = {name: rows for name, rows in fields.items() if _is_long(rows)}
    holes = dict.fromkeys(long, msgspec.Raw(b"[%b]" % _HOLE))
    shell = msgspec.json.encode(value | holes if isinstance(value, dict) else replace(value, **holes))
    first, *later = shell.split(_HOLE)
    yield first
    for rows, after in zip(long.values(), later, strict=True):
        for number, part in enumerate(parts(rows)):
            yield b"," * bool(number) + msgspec.json.encode(part)[1:-1]
        yield after


def _is_long(rows: Any) -> bool:
    return isinstance(rows, Iterator) or (isinstance(rows, tuple | list) and len(rows) > ROWS_AT_ONCE)
