"""The greedy cover of some reports of one node, and the lazy priority queue that it runs on."""

from ..._kernels import I32, I64, Arena, Row, Table, prefetch, room, subroutine
from ..._traces._names import Names, precedes

_AHEAD = 8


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
    queue.length = length = queue.length - 1
    offers, at = queue.offers, 0
    gain, source, pair = offers[length].gain, offers[length].source, offers[length].pair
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
    start: I64  # Of its trace. Only bitsets need this and the marker.
    marker: I32
    report: I32
    choice: I32


class Choice(Row):
    """A rival could be the candidate of `slack` more reports without overtaking `source`."""

    source: I32
    gain: I32
    slack: I32
    step: I32  # For the caller's use.


class Greedy(Arena):
    """A working set. `count` and `shelves` are all zero between uses."""

    items: Table[Item]
    item_count: I64
    choices: Table[Choice]
    choice_count: I64
    source_count: I64  # At least the distinct candidates of the items, if there are several items.
    settled: I64  # 1 if no source is known to be a candidate of two of the items that are left.

    count: Table[I32]  # For each source, the unexplained items that have it as a candidate.
    run: Table[I64]  # For each source, where its items start in `holders`. -1 ends them.
    holders: Table[I32]

    # Counts only fall, so a source waits on the shelf of the count that it had when it was last looked at.
    # Only those of the highest count, `level`, have to be put in order. Links are a source plus one.
    shelves: Table[I32]
    below: Table[I32]
    level: I64
    queue: Queue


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
    greedy.below = room(greedy.below, len(names.prefix))
    greedy.shelves = room(greedy.shelves, greedy.item_count + 1)
    if greedy.item_count > 1 and not greedy.settled:
        _index(greedy, nodes)
        _refresh_best(greedy, names)
        while greedy.queue.length:
            _take_best(greedy, nodes, names)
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
    """Count each source's items, and list them for the sources that have two or more, which it shelves."""
    count, run, below, link, sources = greedy.count, greedy.run, greedy.below, 0, 0
    for at in range(greedy.item_count):
        _expect(greedy, nodes, at + _AHEAD)
        item = greedy.items[at]
        for slot in range(item.first, item.last if item.choice < 0 else 0):
            source = nodes[slot]
            count[source] += 1
            sources += int(count[source] == 1)
            if count[source] == 2:
                below[source], link = link, source + 1
    greedy.source_count += sources
    greedy.level, end = greedy.item_count + 1, 0
    while link:
        source, link = link - 1, below[link - 1]
        end += count[source] + 1
        greedy.holders = room(greedy.holders, end + 2 * _AHEAD)
        run[source], greedy.holders[end - 1] = end - 1, -1
        _shelve(greedy, source)
    holders = greedy.holders
    for at in range(greedy.item_count):
        _expect(greedy, nodes, at + _AHEAD)
        item = greedy.items[at]
        for slot in range(item.first, item.last if item.choice < 0 else 0):
            source = nodes[slot]
            if count[source] > 1:
                run[source] -= 1
                holders[run[source]] = at


@subroutine
def _expect(greedy: Greedy, nodes: Table[int], at: int) -> None:
    """Start loading the candidates of this item, if there is one. Items lie in traces that are far apart."""
    if 0 <= at < greedy.item_count and greedy.items[at].choice < 0:
        prefetch(nodes, greedy.items[at].first)
        prefetch(nodes, greedy.items[at].last)


@subroutine
def _take_best(greedy: Greedy, nodes: Table[int], names: Names) -> None:
    """Make the head of the queue the next choice."""
    count, queue, holders = greedy.count, greedy.queue, greedy.holders
    source, gain = queue.offers[0].source, greedy.level
    remove_best(queue, names)
    _refresh_best(greedy, names)
    slack = gain - 2  # A source that is not queued may have one item and a smaller name.
    if queue.length:
        slack = gain - greedy.level - int(precedes(names, queue.offers[0].source, source))
    choice, at = add_choice(greedy, source, gain, slack), greedy.run[source]
    while holders[at] >= 0:
        prefetch(greedy.items, holders[at + 2 * _AHEAD])
        _expect(greedy, nodes, holders[at + _AHEAD])
        item = greedy.items[holders[at]]
        if item.choice < 0:
            item.choice = choice
            for slot in range(item.first, item.last):
                count[nodes[slot]] -= 1
        at += 1


@subroutine
def add_choice(greedy: Greedy, source: int, gain: int, slack: int) -> int:
    choice = greedy.choices[greedy.choice_count]
    choice.source, choice.gain, choice.slack = source, gain, slack
    greedy.choice_count += 1
    return greedy.choice_count - 1


@subroutine
def _refresh_best(greedy: Greedy, names: Names) -> None:
    """Make the head of the queue the best source that has two items or more, if there is one."""
    count, queue = greedy.count, greedy.queue
    while queue.length and count[queue.offers[0].source] != greedy.level:
        _shelve(greedy, queue.offers[0].source)
        remove_best(queue, names)
    while queue.length == 0 and greedy.level > 2:
        greedy.level = level = greedy.level - 1
        link, greedy.shelves[level] = greedy.shelves[level], 0
        while link:
            source, link = link - 1, greedy.below[link - 1]
            if count[source] == level:
                offer(queue, names, level, source, 0)
            else:
                _shelve(greedy, source)


@subroutine
def _shelve(greedy: Greedy, source: int) -> None:
    count = greedy.count[source]
    if count > 1:
        greedy.below[source], greedy.shelves[count] = greedy.shelves[count], source + 1
