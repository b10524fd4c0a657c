"""A hash map from a positive 62-bit key to a row number, with linear probing and no tombstones."""

from ._arena import I64, Arena, Row, Table, prefetch, room
from ._functions import subroutine


class Bucket(Row):
    key: I64
    value: I64


class Map(Arena):
    """At most half of the first `mask + 1` buckets are full. Key 0 marks an empty one."""

    buckets: Table[Bucket]
    mask: I64
    count: I64


@subroutine
def pair_key(first: int, second: int) -> int:
    return (int(first) << 31 | int(second)) + 1


@subroutine
def scramble(key: int) -> int:
    """Spreads a key over 62 bits. No product overflows, so it is the same with the compiler off."""
    key = (key & 0x7FFFFFFF) * 0x5851F42D + (key >> 31) * 0x2545F491 + 0x632BE59B
    key = ((key ^ key >> 29) & 0x7FFFFFFF) * 0x4C957F2D + (key >> 31)
    return key ^ key >> 30


@subroutine
def _probe(table: Map, key: int) -> int:
    buckets, mask = table.buckets, table.mask
    at = scramble(key) & mask
    while buckets[at].key != key and buckets[at].key != 0:
        at = (at + 1) & mask
    return at


@subroutine
def expect(table: Map, key: int) -> None:
    """Start loading the key's bucket, so that the cache misses of several lookups overlap."""
    prefetch(table.buckets, scramble(key) & table.mask)


@subroutine
def lookup(table: Map, key: int) -> int:
    """The key's value, or 0."""
    return int(table.buckets[_probe(table, key)].value) if table.count else 0


@subroutine
def enter(table: Map, key: int, value: int) -> None:
    """Add a key that is absent."""
    table.count += 1
    if 2 * table.count > table.mask:
        _double(table)
    bucket = table.buckets[_probe(table, key)]
    bucket.key, bucket.value = key, value


@subroutine
def erase(table: Map, key: int) -> None:
    """Remove a key that is present, closing the gap in its run."""
    buckets, mask = table.buckets, table.mask
    gap = _probe(table, key)
    at = (gap + 1) & mask
    while buckets[at].key != 0:
        if (at - scramble(int(buckets[at].key))) & mask >= (at - gap) & mask:
            buckets[gap].key, buckets[gap].value = buckets[at].key, buckets[at].value
            gap = at
        at = (at + 1) & mask
    buckets[gap].key = buckets[gap].value = 0
    table.count -= 1


@subroutine
def _double(table: Map) -> None:
    """Rehash in place. Only the run that wraps round can land beyond the old end, so it goes last."""
    size = table.mask + 1 if table.mask else 0
    table.mask = 2 * size - 1 if size else 15
    table.buckets = buckets = room(table.buckets, table.mask + 1)
    at = 0
    while at < size or buckets[at].key != 0:
        key, value = int(buckets[at].key), int(buckets[at].value)
        if key != 0:
            buckets[at].key = buckets[at].value = 0
            bucket = buckets[_probe(table, key)]
            bucket.key, bucket.value = key, value
        at += 1
