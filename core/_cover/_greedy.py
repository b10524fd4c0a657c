"""The greedy cover of some reports of one node, with a lazy priority queue."""

from .._arena import I32, I64, Arena, Row, Table, room
from .._compile import lean
from .._traces._names import Names, precedes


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


class Greedy(Arena):
    """A working set. `count` is all zero between uses."""

    items: Table[Item]
    item_count: I64
    choices: Table[Choice]
    choice_count: I64

    count: Table[I32]  # For each source, the unexplained items that have it as a candidate.
    run: Table[I64]  # For each source, where its items start in `holders`. -1 ends them.
    holders: Table[I32]
    # Entries are count << 32 | source. Counts only fall, so a stale entry is an upper bound.
    queue: Table[I64]
    queue_length: I64


@lean
def add_item(greedy: Greedy, report: int, first: int, last: int) -> None:
    greedy.items = room(greedy.items, greedy.item_count + 1)
    item = greedy.items[greedy.item_count]
    item.first, item.last, item.report, item.choice = first, last, report, -1
    greedy.item_count += 1


@lean
def choose(greedy: Greedy, nodes: Table[int], names: Names) -> None:
    """Explain every item. The choices come in greedy order, except that those of gain 1 come in any."""
    greedy.choices = room(greedy.choices, greedy.item_count)
    greedy.count = room(greedy.count, len(names.prefix))
    greedy.run = room(greedy.run, len(names.prefix))
    greedy.queue = room(greedy.queue, len(names.prefix))
    greedy.choice_count = 0
    if greedy.item_count > 1:
        _index(greedy, nodes)
        _rebuild_queue(greedy, names)
        while greedy.queue_length:
            if _take_best(greedy, nodes, names) > greedy.queue_length:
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
            item.choice = _add_choice(greedy, best, 1, 0)


@lean
def _index(greedy: Greedy, nodes: Table[int]) -> None:
    """Count each source's items, and list them for the sources that have two or more."""
    count, run, queue, length = greedy.count, greedy.run, greedy.queue, 0
    for at in range(greedy.item_count):
        for slot in range(greedy.items[at].first, greedy.items[at].last):
            source = nodes[slot]
            count[source] += 1
            if count[source] == 2:
                queue[length] = source
                length += 1
    greedy.queue_length, end = length, 0
    for at in range(length):
        end += count[queue[at]] + 1
        run[queue[at]] = end - 1
    greedy.holders = holders = room(greedy.holders, end)
    for at in range(length):
        holders[run[queue[at]]] = -1
    for at in range(greedy.item_count):
        for slot in range(greedy.items[at].first, greedy.items[at].last):
            source = nodes[slot]
            if count[source] > 1:
                run[source] -= 1
                holders[run[source]] = at


@lean
def _take_best(greedy: Greedy, nodes: Table[int], names: Names) -> int:
    """Make the head of the queue the next choice. Returns the number of counts that this lowered."""
    count, queue, holders = greedy.count, greedy.queue, greedy.holders
    source, gain = int(queue[0] & 0xFFFFFFFF), int(queue[0] >> 32)
    greedy.queue_length -= 1
    _sink(greedy, names, 0, queue[greedy.queue_length])
    _refresh_best(greedy, names)
    slack = gain - 2  # A source that is not queued may have one item and a smaller name.
    if greedy.queue_length:
        slack = gain - int(queue[0] >> 32) - int(precedes(names, int(queue[0] & 0xFFFFFFFF), source))
    choice, at, lowered = _add_choice(greedy, source, gain, slack), greedy.run[source], 0
    while holders[at] >= 0:
        item = greedy.items[holders[at]]
        if item.choice < 0:
            item.choice = choice
            lowered += int(item.last - item.first)
            for slot in range(item.first, item.last):
                count[nodes[slot]] -= 1
        at += 1
    return lowered


@lean
def _add_choice(greedy: Greedy, source: int, gain: int, slack: int) -> int:
    choice = greedy.choices[greedy.choice_count]
    choice.source, choice.gain, choice.slack = source, gain, slack
    greedy.choice_count += 1
    return greedy.choice_count - 1


@lean
def _refresh_best(greedy: Greedy, names: Names) -> None:
    """Correct the head of the queue until it is current, and so truly the best."""
    count, queue = greedy.count, greedy.queue
    while greedy.queue_length and queue[0] >> 32 != count[queue[0] & 0xFFFFFFFF]:
        source = int(queue[0] & 0xFFFFFFFF)
        entry = int(count[source]) << 32 | source
        if count[source] < 2:
            greedy.queue_length -= 1
            entry = queue[greedy.queue_length]
        _sink(greedy, names, 0, entry)


@lean
def _rebuild_queue(greedy: Greedy, names: Names) -> None:
    """Correct all entries at once, which is quicker when most are stale."""
    count, queue, length = greedy.count, greedy.queue, 0
    for at in range(greedy.queue_length):
        source = int(queue[at] & 0xFFFFFFFF)
        if count[source] > 1:
            queue[length] = int(count[source]) << 32 | source
            length += 1
    greedy.queue_length = length
    for at in range(length // 2 - 1, -1, -1):
        _sink(greedy, names, at, queue[at])


@lean
def _sink(greedy: Greedy, names: Names, at: int, entry: int) -> None:
    queue, length = greedy.queue, greedy.queue_length
    while 2 * at + 1 < length:
        child = 2 * at + 1
        if child + 1 < length and _ahead(names, int(queue[child + 1]), queue[child]):
            child += 1
        if not _ahead(names, queue[child], entry):
            break
        queue[at] = queue[child]
        at = child
    queue[at] = entry


@lean
def _ahead(names: Names, one: int, other: int) -> bool:
    if one >> 32 != other >> 32:
        return one > other
    return precedes(names, one & 0xFFFFFFFF, other & 0xFFFFFFFF)
