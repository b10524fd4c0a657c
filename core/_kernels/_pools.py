"""Hands out row numbers and blocks of rows, reusing those given back, so that a window keeps memory flat."""

from typing import Any

from ._arena import I32, I64, Arena, Table, copy_rows, room
from ._functions import subroutine

SMALLEST_BLOCK = 2


class Numbers(Arena):
    """A stack of numbers. As a pool of row numbers, it holds the free ones of 1 to `highest`."""

    items: Table[I32]
    count: I64
    highest: I64


@subroutine
def push(stack: Numbers, number: int) -> None:
    stack.items = room(stack.items, stack.count + 1)
    stack.items[stack.count] = number
    stack.count += 1


@subroutine
def pop(stack: Numbers) -> int:
    stack.count -= 1
    return stack.items[stack.count]


@subroutine
def take_number(pool: Numbers) -> int:
    if pool.count:
        return pop(pool)
    pool.highest += 1
    return pool.highest


class Blocks(Arena):
    """Blocks of `SMALLEST_BLOCK << order` rows, all before `end`. Links are a block's place plus one."""

    first_free: Table[I64]
    next_free: Table[I64]
    end: I64


@subroutine
def take_block(blocks: Blocks, order: int) -> int:
    """The block's first row. The caller makes room for `blocks.end` rows."""
    blocks.first_free = room(blocks.first_free, order + 1)
    link = blocks.first_free[order]
    if link:
        blocks.first_free[order] = blocks.next_free[link - 1]
        return (link - 1) * SMALLEST_BLOCK
    start = blocks.end
    blocks.end += SMALLEST_BLOCK << order
    blocks.next_free = room(blocks.next_free, start // SMALLEST_BLOCK + 1)
    return start


@subroutine
def give_block(blocks: Blocks, start: int, order: int) -> None:
    place = start // SMALLEST_BLOCK
    blocks.next_free[place] = blocks.first_free[order]
    blocks.first_free[order] = place + 1


@subroutine
def order_for(size: int) -> int:
    """The order of the smallest block that holds `size` rows."""
    order = 0
    while SMALLEST_BLOCK << order < size:
        order += 1
    return order


@subroutine
def end_if_widened(blocks: Blocks, block: Any) -> int:
    """The rows that a table must have for `widen`."""
    return blocks.end + 2 * block.length + SMALLEST_BLOCK


@subroutine
def widen(table: Table[Any], blocks: Blocks, block: Any) -> None:
    """Let a block take one more row. It has `start`, `length` and `order`; an empty one has no place."""
    if block.length and block.length < SMALLEST_BLOCK << block.order:
        return
    order = block.order + 1 if block.length else 0
    start = take_block(blocks, order)
    if block.length:
        copy_rows(table, block.start, block.start + block.length, start)
        give_block(blocks, block.start, block.order)
    block.start, block.order = start, order
