"""The order of node names, for kernels. UTF-8 bytes compare as code points do."""

import numpy as np
from numpy.typing import NDArray

from .._arena import I32, I64, U8, Arena, Row, Table, arena_at, room
from .._arena._pools import Blocks, give_block, order_for, take_block
from .._compile import lean, lean_kernel

_PREFIX = 7
_WORD = 8


class Spelling(Row):
    start: I64
    length: I32


class Names(Arena):
    """`prefix` holds each name's first bytes as a number, which settles most comparisons."""

    prefix: Table[I64]
    spellings: Table[Spelling]
    text: Table[U8]
    blocks: Blocks


@lean
def precedes(names: Names, one: int, other: int) -> bool:
    if names.prefix[one] != names.prefix[other]:
        return names.prefix[one] < names.prefix[other]
    return _spelled_before(names, one, other)


@lean
def _spelled_before(names: Names, one: int, other: int) -> bool:
    text, left, right = names.text, names.spellings[one], names.spellings[other]
    at = _PREFIX
    while at < left.length and at < right.length:
        if text[left.start + at] != text[right.start + at]:
            return text[left.start + at] < text[right.start + at]
        at += 1
    return left.length < right.length


@lean_kernel
def spell(address: int, rows: NDArray[np.int64], text: bytes) -> None:
    """Name nodes, in place of any name that they had. `rows` holds node, length, node, length, and so on."""
    names, read = arena_at(Names, address), 0
    for row in range(0, len(rows), 2):
        node, length = rows[row], rows[row + 1]
        names.prefix = room(names.prefix, node + 1)
        names.spellings = room(names.spellings, node + 1)
        spelling = names.spellings[node]
        if spelling.length:
            give_block(names.blocks, spelling.start // _WORD, order_for(-(-spelling.length // _WORD)))
        spelling.start, spelling.length = (
            _WORD * take_block(names.blocks, order_for(-(-length // _WORD))),
            length,
        )
        names.text = room(names.text, _WORD * names.blocks.end)
        for at in range(length):
            names.text[spelling.start + at] = text[read + at]
        prefix = 0
        for at in range(_PREFIX):
            prefix = prefix << 8 | (text[read + at] if at < length else 0)
        names.prefix[node] = prefix
        read += length
