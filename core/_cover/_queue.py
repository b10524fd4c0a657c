"""A priority queue of candidate edges: most gain first, then the smallest name. It is a binary heap."""

from .._arena import I32, I64, Arena, Row, Table, room
from .._compile import lean
from .._traces._names import Names, precedes


class Offer(Row):
    gain: I32
    source: I32
    pair: I32


class Queue(Arena):
    offers: Table[Offer]
    length: I64


@lean
def offer(queue: Queue, names: Names, gain: int, source: int, pair: int) -> None:
    queue.offers = offers = room(queue.offers, queue.length + 1)
    at = queue.length
    queue.length += 1
    while at and not _ahead(names, offers[(at - 1) >> 1], gain, source):
        offers[at] = offers[(at - 1) >> 1]
        at = (at - 1) >> 1
    offers[at].gain, offers[at].source, offers[at].pair = gain, source, pair


@lean
def remove_best(queue: Queue, names: Names) -> None:
    queue.length -= 1
    queue.offers[0] = queue.offers[queue.length]
    sink(queue, names, 0)


@lean
def sink(queue: Queue, names: Names, at: int) -> None:
    """Move an offer down to its place."""
    offers, length = queue.offers, queue.length
    gain, source, pair = offers[at].gain, offers[at].source, offers[at].pair
    while 2 * at + 1 < length:
        below = 2 * at + 1
        if below + 1 < length and _ahead(names, offers[below + 1], offers[below].gain, offers[below].source):
            below += 1
        if not _ahead(names, offers[below], gain, source):
            break
        offers[at] = offers[below]
        at = below
    offers[at].gain, offers[at].source, offers[at].pair = gain, source, pair


@lean
def _ahead(names: Names, one: Offer, gain: int, source: int) -> bool:
    return one.gain > gain if one.gain != gain else precedes(names, one.source, source)
