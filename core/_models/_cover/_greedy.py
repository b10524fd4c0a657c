"""The greedy cover of some reports of one node, and the lazy priority queue that it runs on."""

from ..._kernels import I32, I64, Arena, Row, Table, room, subroutine
from ..._traces._names import Names, precedes


class Offer(Row):
    gain: I32
    source: I32
    pair: I32


class Queue(Arena):
    offers: Table[Offer]
    length: I64


@subroutine
def offer(queue: Queue, names: Names, gain: int, source: int, pair: int) -> None:
    queue.offers = offers = room(queue.offers, queue.length + 1)
    at = queue.length
    queue.length += 1
    while at and not _ahead(names, offers[(at - 1) >> 1], gain, source):
        offers[at] = offers[(at - 1) >> 1]
        at = (at - 1) >> 1
    offers[at].gain, offers[at].source, offers[at].pair = gain, source, pair


@subroutine
def remove_best(queue: Queue, names: Names) -> None:
    queue.length -= 1
    queue.offers[0] = queue.offers[queue.length]
    sink(queue, names, 0)


@subroutine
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


@subroutine
def _ahead(names: Names, one: Offer, gain: int, source: int) -> bool:
    return one.gain > gain if one.gain != gain else precedes(names, one.source, source)


class Item(Row):
    """A report to explain: the slots of its candidates, and then the choice that explained it."""

    first: I64
    last: I64
    report: I32
    choice: I32


class Choice(Row):
    """A rival could be the candidate of `slack` more reports without overtaking `source`."""

    source: I32
    gain: I32
    slack: I32
    step: I32  # For the caller's use.


class Greedy(Arena):
    """A working set. `count` is all zero between uses."""

    items: Table[Item]
    item_count: I64
    choices: Table[Choice]
    choice_count: I64
    source_count: I64  # At least the distinct candidates of the items, if there are several items.
    settled: I64  # 1 if no source is known to be a candidate of two of the items that are left.

    count: Table[I32]  # For each source, the unexplained items that have it as a candidate.
    run: Table[I64]  # For each source, where its items start in `holders`. -1 ends them.
    holders: Table[I32]
    queue: Queue  # Counts only fall, so a stale offer is an upper bound.


@subroutine
def clear(greedy: Greedy) -> None:
    greedy.item_count = greedy.choice_count = greedy.source_count = greedy.settled = 0


@subroutine
def add_item(greedy: Greedy, report: int, first: int, last: int) -> None:
    greedy.items = room(greedy.items, greedy.item_count + 1)
    greedy.choices = room(greedy.choices, greedy.item_count + 1)
    item = greedy.items[greedy.item_count]
    item.first, item.last, item.report, item.choice = first, last, report, -1
    greedy.item_count += 1


@subroutine
def choose(greedy: Greedy, nodes: Table[int], names: Names) -> None:
    """Explain the items that are left. Choices come in greedy order, but those of gain 1 in any."""
    greedy.count = room(greedy.count, len(names.prefix))
    greedy.run = room(greedy.run, len(names.prefix))
    greedy.queue.offers = room(greedy.queue.offers, len(names.prefix))
    if greedy.item_count > 1 and not greedy.settled:
        _index(greedy, nodes)
        _rebuild_queue(greedy, names)
        while greedy.queue.length:
            if _take_best(greedy, nodes, names) > greedy.queue.length:
                _rebuild_queue(greedy, names)
            _refresh_best(greedy, names)

    # No source is now a candidate of two reports, so each takes its smallest name.
    count = greedy.count
    for at in range(greedy.item_count):
        item = greedy.items[at]
        if item.choice < 0:
            best = nodes[item.first]
            for slot in range(item.first, item.last):
                count[nodes[slot]] = 0
                if nodes[slot] != best and precedes(names, nodes[slot], best):
                    best = nodes[slot]
            item.choice = add_choice(greedy, best, 1, 0)


@subroutine
def _index(greedy: Greedy, nodes: Table[int]) -> None:
    """Count each source's items, and list them for the sources that have two or more."""
    count, run, offers, length, sources = greedy.count, greedy.run, greedy.queue.offers, 0, 0
    for at in range(greedy.item_count):
        item = greedy.items[at]
        for slot in range(item.first, item.last if item.choice < 0 else 0):
            source = nodes[slot]
            count[source] += 1
            sources += int(count[source] == 1)
            if count[source] == 2:
                offers[length].source = source
                length += 1
    greedy.queue.length, end = length, 0
    greedy.source_count += sources
    for at in range(length):
        end += count[offers[at].source] + 1
        run[offers[at].source] = end - 1
    greedy.holders = holders = room(greedy.holders, end)
    for at in range(length):
        holders[run[offers[at].source]] = -1
    for at in range(greedy.item_count):
        item = greedy.items[at]
        for slot in range(item.first, item.last if item.choice < 0 else 0):
            source = nodes[slot]
            if count[source] > 1:
                run[source] -= 1
                holders[run[source]] = at


@subroutine
def _take_best(greedy: Greedy, nodes: Table[int], names: Names) -> int:
    """Make the head of the queue the next choice. Returns the number of counts that this lowered."""
    count, queue, holders = greedy.count, greedy.queue, greedy.holders
    best = queue.offers[0]
    source, gain = best.source, best.gain
    remove_best(queue, names)
    _refresh_best(greedy, names)
    slack = gain - 2  # A source that is not queued may have one item and a smaller name.
    if greedy.queue.length:
        slack = gain - best.gain - int(precedes(names, best.source, source))
    choice, at, lowered = add_choice(greedy, source, gain, slack), greedy.run[source], 0
    while holders[at] >= 0:
        item = greedy.items[holders[at]]
        if item.choice < 0:
            item.choice = choice
            lowered += int(item.last - item.first)
            for slot in range(item.first, item.last):
                count[nodes[slot]] -= 1
        at += 1
    return lowered


@subroutine
def add_choice(greedy: Greedy, source: int, gain: int, slack: int) -> int:
    choice = greedy.choices[greedy.choice_count]
    choice.source, choice.gain, choice.slack = source, gain, slack
    greedy.choice_count += 1
    return greedy.choice_count - 1


@subroutine
def _refresh_best(greedy: Greedy, names: Names) -> None:
    """Correct the head of the queue until it is current, and so truly the best."""
    count, queue, best = greedy.count, greedy.queue, greedy.queue.offers[0]
    while queue.length and best.gain != count[best.source]:
        best.gain = count[best.source]
        if best.gain < 2:
            remove_best(queue, names)
        else:
            sink(queue, names, 0)


@subroutine
def _rebuild_queue(greedy: Greedy, names: Names) -> None:
    """Correct all offers at once, which is quicker when most are stale."""
    count, offers, length = greedy.count, greedy.queue.offers, 0
    for at in range(greedy.queue.length):
        source = offers[at].source
        offers[length].gain, offers[length].source = count[source], source
        length += int(count[source] > 1)
    greedy.queue.length = length
    for at in range(length // 2 - 1, -1, -1):
        sink(greedy.queue, names, at)
