"""The order of node names, for kernels. UTF-8 bytes compare as code points do."""

import numpy as np
from numpy.typing import NDArray

from .._kernels import I32, I64, U8, Arena, Row, Table, arena_at, kernel, room, subroutine
from .._kernels._pools import Blocks, give_block, order_for, take_block

_PREFIX = 7
_WORD = 8


class NameSlice(Row):
    start: I64
    length: I32


class Names(Arena):
    """`prefix` holds each name's first bytes as a number, which settles most comparisons."""

    prefix: Table[I64]
    slices: Table[NameSlice]
    text: Table[U8]
    blocks: Blocks


@subroutine
def precedes(names: Names, one: int, other: int) -> bool:
    if names.prefix[one] != names.prefix[other]:
        return names.prefix[one] < names.prefix[other]
    return _bytes_precede(names, one, other)


@subroutine
def _bytes_precede(names: Names, one: int, other: int) -> bool:
    text, left, right = names.text, names.slices[one], names.slices[other]
    at = _PREFIX
    while at < left.length and at < right.length:
        if text[left.start + at] != text[right.start + at]:
            return text[left.start + at] < text[right.start + at]
        at += 1
    return left.length < right.length


@kernel
def set_names(address: int, rows: NDArray[np.int64], text: bytes) -> None:
    """Name nodes, in place of any name that they had. `rows` holds node, length, node, length, and so on."""
    names, read = arena_at(Names, address), 0
    for row in range(0, len(rows), 2):
        node, length = rows[row], rows[row + 1]
        names.prefix = room(names.prefix, node + 1)
        names.slices = room(names.slices, node + 1)
        name = names.slices[node]
        if name.length:
            give_block(names.blocks, name.start // _WORD, order_for(-(-name.length // _WORD)))
        name.start, name.length = (
            _WORD * take_block(names.blocks, order_for(-(-length // _WORD))),
            length,
        )
        names.text = room(names.text, _WORD * names.blocks.end)
        for at in range(length):
            names.text[name.start + at] = text[read + at]
        prefix = 0
        for at in range(_PREFIX):
            prefix = prefix << 8 | (text[read + at] if at < length else 0)
        names.prefix[node] = prefix
        read += length
