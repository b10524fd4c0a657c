"""Repairs the cover of a busy node by local moves.

Rank a node's pairs by gain falling, then name. A pair can rise to a gain above its own if its own reports,
with those that it shares with the pairs that would then rank after it, make up that gain. The greedy cover is
the one state in which no pair can rise, and each rise improves the ranking, so rises end there. A pair can
newly rise only if it became the candidate of a report, or if the owner of one of its reports lost gain.

Such an owner's rivals are looked for only when the turn of its peak gain comes. Any pair that takes reports
from it before then ranks above that peak, and so is out of those rivals' reach as well.
"""

from ..._kernels import subroutine
from ..._kernels._pools import pop
from ..._traces._names import precedes
from ..._traces._store import candidates
from ._greedy import offer, remove_best
from ._groups import hand_over, make_heavy, suspect
from ._tallies import Tallies, cell_of, gather

_USUAL_CANDIDATES = 8


@subroutine
def raise_all(state: Tallies) -> int:
    """Let pairs rise until none can, the highest first so that none is undone. Returns how many rose."""
    queue, names, risen = state.queue, state.store.names, 0
    while state.suspects.count:
        number = pop(state.suspects)
        _propose(state, number, _reach(state, number))
    while queue.length or state.weakened.count:
        while state.weakened.count:
            number = pop(state.weakened)
            offer(queue, names, state.pairs[number].peak, state.pairs[number].source, -number)
        number, offered = queue.offers[0].pair, queue.offers[0].gain
        remove_best(queue, names)
        if number < 0 and offered == state.pairs[-number].peak:
            _propose_rivals(state, -number, offered)
        elif number > 0 and offered == state.pairs[number].offered:
            state.pairs[number].offered = 0
            gain = _reach(state, number)
            if gain >= offered and gain > state.pairs[number].gain:
                state.pairs[number].floor = 0
                _rise(state, number, gain)
                risen += 1
            else:
                _propose(state, number, gain)
    return risen


@subroutine
def _propose(state: Tallies, number: int, gain: int) -> None:
    """Queue a pair that may rise. `gain` only sets its turn: how far it can rise is worked out then."""
    pair = state.pairs[number]
    gain = gain if gain < pair.total else pair.total
    if gain > pair.gain and gain > pair.offered:
        pair.offered = gain
        offer(state.queue, state.store.names, gain, pair.source, number)
    elif not pair.offered:
        pair.floor = 0


@subroutine
def _propose_rivals(state: Tallies, owner: int, peak: int) -> None:
    """Queue the other candidates of a weakened owner's reports, found by its groups or its node's pairs.

    A light pair can pass only an owner that has as few reports as it has.
    """
    pairs = state.pairs
    pairs[owner].peak, gain, target = 0, pairs[owner].gain, pairs[owner].target
    node = state.targets[target]
    weak = gain <= state.most_light and node.pairs > node.heavy_pairs
    if weak or gain * _USUAL_CANDIDATES < node.heavy_pairs:
        group = pairs[owner].first_group
        while group:
            report = state.groups[group].member
            while report:
                first, last = candidates(state.store, report)
                gather(state, target, first, last)
                for row in range(last - first):
                    _propose_rival(state, state.gathered[row], gain, peak)
                report = state.members.rows[report].next if weak else 0
            group = state.groups[group].next
        return
    number = node.first_heavy
    while number:
        pair = pairs[number]
        if pair.total >= gain and cell_of(state, number, owner) < pair.start + pair.length:
            _propose_rival(state, number, gain, peak)
        number = pair.next


@subroutine
def _propose_rival(state: Tallies, number: int, gain: int, peak: int) -> None:
    pair = state.pairs[number]
    if suspect(pair, gain):
        _propose(state, number, peak if peak > pair.gain else pair.gain + 1)


@subroutine
def _yields(state: Tallies, owner: int, number: int, gain: int) -> bool:
    """Whether `owner` is another pair, and would rank after this one if this one had that gain."""
    pairs = state.pairs
    if pairs[owner].gain != gain:
        return pairs[owner].gain < gain and owner != number
    return precedes(state.store.names, pairs[number].source, pairs[owner].source)


@subroutine
def _reach(state: Tallies, number: int) -> int:
    """The highest gain to which the pair can rise, found by lowering a bound until it is met."""
    pair, cells = state.pairs[number], state.cells
    bound = pair.total
    if bound > pair.gain and not pair.heavy:
        make_heavy(state, number)
    while bound > pair.gain and bound >= pair.floor:
        within = 0  # The pair's own reports count too, as its gain is below the bound.
        for at in range(pair.start, pair.start + pair.length):
            owner = state.pairs[cells[at].key]
            within += cells[at].reports * (owner.gain < bound)
            if owner.gain == bound and precedes(state.store.names, pair.source, owner.source):
                within += cells[at].reports
        if within == bound:
            return bound
        bound = within
    return pair.gain


@subroutine
def _rise(state: Tallies, number: int, gain: int) -> None:
    """Give the pair all that it shares with the owners that yield to this gain. Its cells move meanwhile."""
    pair = state.pairs[number]
    while pair.gain < gain:
        at = pair.length - 1
        while at >= 0:
            cell = state.cells[pair.start + at]
            if _yields(state, cell.key, number, gain):
                hand_over(state, cell.key, number, cell.reports)
            at = at - 1 if at < pair.length else pair.length - 1
