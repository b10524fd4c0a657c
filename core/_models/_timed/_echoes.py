"""What the network predicts for pairs that it joins only through nodes whose reports were lost.

An echo's hazard is the strength of its path, times a price that is learned for its way. For a relay or a
sibling that price is the odds that a report is lost. So a shortcut has to beat the explanation through an
unseen node, and more data does not help it to. Without echoes, lost reports cost 0.1 to 0.4 of F1.
"""

import math

from ..._kernels import room, subroutine
from ._bins import BINS, quick_bin
from ._gather import usual_exposure
from ._layout import (
    BUSY,
    DISTANT,
    EARLY,
    LATE,
    RELAY,
    SIBLING,
    STRAY,
    Floats,
    Graph,
    Record,
    Records,
    Tally,
    grains,
)
from ._workspace import MOST_ECHOES, EchoStep, Workspace

_MOST_UNSEEN = 4
# A path that would cause fewer reports than this in all the data cannot pass for an edge.
_NEGLIGIBLE = 0.02
# Nor can a long one that passes so small a share of its source's reports, however many they are.
_FAINT = 3e-5
# The states of a gate.
_UNSEEN, _BEFORE, _NOT_BEFORE = range(3)
_CELLS = BINS * BINS  # of one way
_DELAY_BITS = BINS.bit_length() - 1  # of a hit


@subroutine
def find_echoes(work: Workspace, target: int, graph: Graph, nodes: Records, terms: Record) -> None:
    """Walk outwards from the target, nearest paths first.

    Each echo counts towards its way's exposure. If its source is a candidate, it is chained from that peer.
    """
    links, loss_odds, first = graph.links, terms.price[RELAY], graph.out_of[target]
    work.steps, work.echo_count = room(work.steps, 1), 0
    _set_step(work.steps[0], target, target, -1, 0, 1.0, 0.0, 0.0, 0.0)
    taken, queued, found = 0, 1, 0
    for place in range(first, min(graph.out_of[target + 1], first + MOST_ECHOES // 2)):
        index = graph.leaving[place]
        child = links[index].target
        strength = graph.caused[index] / nodes[child].reports
        _add(work, terms, child, nodes[child].aged, target, EARLY, float(graph.delay[index]), strength, 1.0)
        found += 1
    while taken < queued and found + 2 <= MOST_ECHOES:
        here = work.steps[taken].node
        first, entering = graph.out_of[here], graph.into[here]
        upward = 0 if work.steps[taken].down else graph.into[here + 1] - entering
        downward = graph.out_of[here + 1] - first if taken else 0
        work.steps = room(work.steps, queued + upward + downward)
        step = work.steps[taken]
        taken, unseen = taken + 1, step.unseen
        # How many reports a link must have caused for a path through it to matter.
        least_up = _NEGLIGIBLE / (step.chance * (loss_odds**unseen if unseen > 1 else 1.0)) if unseen else 0.0
        least_down = least_up * nodes[here].reports / step.flow if unseen else 0.0
        for turn in range(upward + downward):
            rising = turn < upward
            if rising:
                index = entering + turn
                if graph.caused[index] < least_up:
                    continue
            elif graph.passed[first + turn - upward] < least_down:
                continue
            else:
                index = graph.leaving[first + turn - upward]
            link, delay = links[index], float(graph.delay[index])
            other = link.source if rising else link.target
            if other == target or other == step.before or other == step.gate:
                continue
            share, reports = graph.caused[index] / nodes[link.source].reports, nodes[other].reports
            chance, flow, up, down = step.chance, step.flow * share, step.up, step.down + delay
            if rising:
                chance, flow, up, down = chance * share, reports, up + delay, 0.0
            if not unseen:
                chance = link.belief * -math.expm1(-link.rate)
                if chance * flow < _NEGLIGIBLE:
                    continue
            gate = step.gate if unseen else other
            if unseen < _MOST_UNSEEN and queued < MOST_ECHOES:
                _set_step(work.steps[queued], other, here, gate, unseen + 1, chance, flow, up, down)
                work.steps[queued].sure = link.gain / (link.gain + terms.trust)
                queued += 1
            if not unseen or found + 2 > MOST_ECHOES:
                continue
            strength, aged = chance * flow / reports, nodes[other].aged
            if not rising:  # The target must come later, and the other children share the evidence.
                strength *= up / (up + down) / (1 + max(nodes[here].children - share, 0.0) / 2)
            if unseen > 1:
                strength *= loss_odds ** (unseen - 2)
                if strength * loss_odds**2 > _FAINT:
                    _add(work, terms, other, aged, gate, DISTANT, up, strength, 1.0)
                    found += 1
                continue
            absent = max(1 - link.both / (reports + 1), min(loss_odds * link.gain / reports, 1.0))
            _add(work, terms, other, aged, gate, RELAY if rising else SIBLING, up, strength, absent)
            if rising:
                _add(work, terms, other, aged, gate, LATE, delay, strength, link.both / reports)
            else:
                _add(work, terms, other, aged, gate, BUSY, up, strength * step.sure, link.both / reports)
            found += 2


@subroutine
def _set_step(
    step: EchoStep,
    node: int,
    before: int,
    gate: int,
    unseen: int,
    chance: float,
    flow: float,
    up: float,
    down: float,
) -> None:
    step.node, step.before, step.gate, step.unseen = node, before, gate, unseen
    step.chance, step.flow, step.up, step.down = chance, flow, up, down


@subroutine
def _add(
    work: Workspace,
    terms: Record,
    source: int,
    aged: float,
    gate: int,
    way: int,
    delay: float,
    strength: float,
    passes: float,
) -> None:
    """`passes` is how often the gate lets the echo through."""
    work.exposure[way] += strength * usual_exposure(work, source, aged)
    peer = work.peers[source]
    if peer.before:
        work.echo_count += 1
        work.echoes = room(work.echoes, work.echo_count + 1)
        echo = work.echoes[work.echo_count]
        echo.hazard, echo.gate, echo.earned = terms.price[way] * strength / passes, gate, 0.0
        echo.need = _BEFORE if way == BUSY else _NOT_BEFORE if way >= LATE else _UNSEEN
        echo.cell = way * _CELLS + min(max(quick_bin(delay, 2.0**0.25, 0), terms.low), terms.high - 1)
        echo.next, peer.echo = peer.echo, work.echo_count


@subroutine
def hear_echoes(work: Workspace, nodes: Records, density: Floats, tick: float) -> None:
    """Set each row's hazard from echoes, and list its hits.

    A report that ties with a known parent's needs no other cause, though the tie earns that edge nothing.
    """
    earlier, later, peers, seen, echoes, count = (
        work.earlier,
        work.later,
        work.peers,
        work.seen,
        work.echoes,
        0,
    )
    work.offered = offered = room(work.offered, work.echo_count + 1)
    cells = density.flat
    for index in range(work.row_count):
        span, hazard, first, taken, queued = work.spans[index], 0.0, count, 0, 0
        if span.start < span.stop:
            work.stamp = stamp = work.stamp + _NOT_BEFORE
            work.hits = hits = room(work.hits, count + work.echo_count + 1)
            for place in range(span.start, span.stop):
                entry = earlier[place]
                number = int(peers[entry.node].echo)
                seen[entry.node], offered[queued] = stamp + _BEFORE, number * BINS + int(entry.delay)
                queued += number > 0
            for place in range(span.onset, span.end if queued else 0):
                seen[later[place].node] = stamp + _NOT_BEFORE
            for place in range(span.onset, span.end):
                if not later[place].tied:
                    break
                if peers[later[place].node].slot > 0:
                    source = work.sources[peers[later[place].node].slot]
                    hazard += (
                        source.belief * source.ties / (work.fraction * tick * nodes[source.node].reports)
                    )
            # Each echo queues the next of its source, since a loop over each chain would end unpredictably.
            while taken < queued:
                hit, taken = int(offered[taken]), taken + 1
                echo = echoes[hit >> _DELAY_BITS]
                heard, number = max(seen[echo.gate] - stamp, _UNSEEN) == echo.need, int(echo.next)
                hits[count], offered[queued] = hit, number * BINS + (hit & BINS - 1)
                count, queued = count + heard, queued + (number > 0)
            for place in range(first, count):
                echo = echoes[hits[place] >> _DELAY_BITS]
                hazard += echo.hazard * cells[echo.cell + (hits[place] & BINS - 1) * BINS]
        work.rows[index].echoed, span.last_hit = hazard, count


@subroutine
def tally_echoes(work: Workspace, density: Floats, tally: Tally) -> None:
    """Share out each row among its hits, by its `inverse`. A gate that is a source gains what BUSY earns."""
    shares, hits, echoes, first = work.by_way, work.hits, work.echoes, 0
    cells, events = density.flat, tally.events.flat
    for index in range(work.row_count):
        inverse, last = work.rows[index].inverse, work.spans[index].last_hit
        for place in range(first, last):
            echo = echoes[hits[place] >> _DELAY_BITS]
            cell = echo.cell + (hits[place] & BINS - 1) * BINS
            share = echo.hazard * cells[cell] * inverse
            events[cell] += grains(share)
            shares[cell >> 2 * _DELAY_BITS] += share
            echo.earned += share
        if first < last:
            for way in range(RELAY, STRAY):
                tally.squares[way] += grains(shares[way] * shares[way])
                shares[way] = 0.0
        first = last
    for number in range(1, work.echo_count + 1):
        echo = echoes[number]
        if echo.need == _BEFORE and work.peers[echo.gate].slot > 0:
            work.sources[work.peers[echo.gate].slot].busy += echo.earned
