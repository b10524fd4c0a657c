"""The coordinator's side of covers that are kept in shards: it says which reports' candidates have changed.

Node `n` belongs to shard `n % shards`. A message is a run of records, each a report's number, its node, a
count and that many candidates. A record replaces what the shard held of that report, and one with no
candidates only removes it.
"""

from ..._kernels import I32, I64, U8, Arena, Row, Table, arena_at, kernel, room, subroutine
from ..._kernels._pools import Numbers, push
from ..._traces._store import NOBODY, TraceStore, candidates, drop, next_to_drop, take
from ._saving import Parents, count_dropped, count_placed, count_revised


class Route(Row):
    holder: I32  # The shard that holds the report, plus one; or 0.
    kept: U8
    changed: U8


class Router(Arena):
    store: TraceStore
    parents: Parents
    routes: Table[Route]  # By report.
    changed: Numbers
    shards: I64


class Message(Arena):
    words: Table[I32]
    length: I64


@kernel
def route(address: int, count: int) -> None:
    """Take the first `count` arrivals of the inbox."""
    router = arena_at(Router, address)
    store = router.store
    router.routes = room(router.routes, store.report_numbers.highest + count + 1)
    for at in range(count):
        arrival = store.inbox[at]
        report = 0 if arrival.node == NOBODY else take(store, arrival.marker, arrival.node, arrival.time)
        if report:
            count_revised(router.parents, store)
            count_placed(router.parents, store, report)
            _change(router, report, 1)
            for row in range(store.revision_count):
                _change(router, store.revisions[row].report, 1)
        while next_to_drop(store, arrival) != NOBODY:
            marker = next_to_drop(store, arrival)
            trace = store.traces[marker]
            for slot in range(trace.start, trace.start + trace.length):
                _change(router, store.report[slot], 0)
                count_dropped(router.parents, store.report[slot])
            drop(store, marker)


@subroutine
def _change(router: Router, report: int, kept: int) -> None:
    router.routes[report].kept = kept
    if not router.routes[report].changed:
        router.routes[report].changed = 1
        push(router.changed, report)


@kernel
def pack(address: int, message_address: int, shard: int, start: int, most: int) -> int:
    """Write about `most` words for a shard, from the changed report at `start`. Returns the next start."""
    router, message = arena_at(Router, address), arena_at(Message, message_address)
    store, length = router.store, 0
    while start < router.changed.count and length < most:
        report = router.changed.items[start]
        target, first, last = store.reports[report].node, 0, 0
        if router.routes[report].kept and target % router.shards == shard:
            first, last = candidates(store, report)
        if first < last or router.routes[report].holder == shard + 1:
            message.words = words = room(message.words, length + 3 + last - first)
            words[length], words[length + 1], words[length + 2] = report, target, last - first
            for slot in range(first, last):
                words[length + 3 + slot - first] = store.node[slot]
            length += 3 + last - first
        start += 1
    message.length = length
    return start


def acknowledge(router: Router) -> None:
    """Every shard has had its messages."""
    routes, reports = router.view("routes"), router.changed.view("items")[: router.changed.count]
    shard = router.store.view("reports")["node"][reports] % router.shards
    routes["holder"][reports] = (shard + 1) * routes["kept"][reports]
    routes["changed"][reports] = router.changed.count = 0


def start_over(router: Router, shards: int) -> None:
    """There are now this many shards, all empty."""
    routes = router.view("routes")
    reports = routes["kept"].nonzero()[0]
    routes["holder"], routes["changed"] = 0, routes["kept"]
    router.changed.view("items", len(reports))[: len(reports)] = reports
    router.changed.count, router.shards = len(reports), shards
