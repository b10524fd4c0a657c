"""Fit the edges into one target, given the parameters and the network of the sweep before."""

import math

from ..._kernels import arena_at, kernel, lanes, room, subroutine
from ._bins import BINS, place_of
from ._echoes import find_echoes, hear_echoes, tally_echoes
from ._gather import add_source, choose_rows, clear_peers, collect_pairs, expose, read_traces
from ._kin import find_kin, prior_odds, tally_kin
from ._layout import (
    ANY_OF,
    EDGE,
    OUTSIDE,
    RELAY,
    STRAY,
    STRAY_EVENNESS,
    WAYS,
    Floats,
    Graph,
    Parameters,
    Record,
    Records,
    Sample,
    Tally,
    grains,
)
from ._outside import fit_outside, outside_silence, start_outside
from ._screen import prepare_screen, rough_odds, screen
from ._weigh import tally_edge, weigh
from ._workspace import RULED_OUT, SourceRow, Workspace

# A source with better odds has nothing to fear from the newcomers, and skips a round.
_SETTLED = 20.0
# Below these odds a pair is left out of the competition. A *crowded* target has more candidates than rows. It
# would have many times more faint links than edges, so it keeps fewer of them, and spends less on those that
# are `_SLIGHT` and have `_FEW_PAIRS`.
_HOPELESS, _HOPELESS_IN_A_CROWD = -5.0, -3.5
_SLIGHT, _FEW_PAIRS = 0.3, 8
# The rounds in which sources are weighed: those of the sweep before, the newcomers, and all of them twice.
_KNOWN, _NEW, _AGAIN, _LAST = range(4)


@kernel
def fit_targets(
    sample: Sample,
    graph: Graph,
    params: Parameters,
    address: int,
    tally: Tally,
    start: int,
    stop: int,
    links: Records,
) -> tuple[int, int]:
    """Fit targets from `start` until `stop`, or until `links` is full, and set their `nats`.

    `address` is that of a `Workspace`. Returns the next target, and the number of links written.
    """
    work, terms, nodes = arena_at(Workspace, address), params.terms[0], sample.nodes
    written = 0
    prepare_screen(work, nodes, terms)
    for index in range(BINS):
        law = work.laws[index]
        law.spent, law.usual = params.usual_spent[index], params.usual_density[index]
        law.stray = params.density[STRAY, index, terms.low]
    for target in range(start, stop):
        totals = nodes[target]
        if written + min(len(nodes), totals.pairs) > len(links):
            return target, written
        choose_rows(work, sample, target, terms)
        read_traces(work, sample, target, params)
        crowded = work.candidate_count > work.row_count
        work.hopeless, work.slight = (_HOPELESS_IN_A_CROWD, _SLIGHT) if crowded else (_HOPELESS, 0.0)
        outside_price = terms.price[OUTSIDE] * totals.reports / terms.reports
        outside_exposure = start_outside(work, sample, target, params, outside_price)
        work.exposure[OUTSIDE] = outside_exposure * totals.reports / terms.reports
        find_echoes(work, target, graph, nodes, terms)
        find_kin(work, target, graph)
        _resume(work, target, graph, sample, terms, params.density)
        hear_echoes(work, nodes, params.density, terms.tick)

        stray_rate = stray_price = terms.price[STRAY] * totals.stray
        for turn in range(_LAST + 1):
            if turn == _NEW:
                known = work.source_count
                screen(work, target, nodes, params)
                collect_pairs(work, known)
            for repeat in range(0 if turn == _NEW else 3):
                if repeat:
                    fit_outside(work, terms, outside_price, outside_exposure)
                stray_rate = _set_rest(work, stray_rate, stray_price)
            for size in range(_line_up(work, turn, params), 0, -1):
                source = work.sources[_pop(work, size)]
                if turn == _NEW and rough_odds(work, source, params) <= work.hopeless:
                    continue
                if source.first_stop == source.last_stop:
                    expose(work, source, sample.ages_of, sample.ages)
                low, high = weigh(work, source, params)
                if turn == _LAST and source.belief:
                    tally_edge(work, source, params.density, low, high, tally)

        _tally_rest(work, terms, params.density, tally, stray_rate, totals.stray)
        tally_echoes(work, params.density, tally)
        for slot in range(1, work.source_count + 1):
            if work.sources[slot].belief:
                _write_link(work, work.sources[slot], target, sample.time, params, links[written])
                written += 1
        totals.nats = _code_length(work, params, stray_rate, outside_silence(work))
        tally_kin(work, target, nodes, terms, tally.kin)
        clear_peers(work)
    return stop, written


@subroutine
def _resume(
    work: Workspace, target: int, graph: Graph, sample: Sample, terms: Record, density: Floats
) -> None:
    """Start from the links of the sweep before, and from what the user knows."""
    first, last, nodes = graph.into[target], graph.into[target + 1], sample.nodes
    for index in range(first, last):
        link = graph.links[index]
        peer, totals = work.peers[link.source], nodes[link.source]
        if peer.before:
            odds = prior_odds(totals, nodes[target], link.belief, terms) * terms.lift[peer.kinship]
            source = add_source(work, link.source, totals.aged, math.log(min(odds, terms.best_odds)), terms)
            source.belief, source.scale, source.rate = link.belief, link.scale, link.belief * link.rate
            if _is_slight(work, link.belief, peer.before):
                source.rate = link.lending
            source.odds = source.former_odds = link.odds
    for index in range(sample.known_into[target], sample.known_into[target + 1]):
        known = sample.known[index]
        peer = work.peers[known.source]
        if peer.before and not known.given:
            peer.slot = RULED_OUT
        elif peer.before:
            if not peer.slot:
                source = add_source(work, known.source, nodes[known.source].aged, 0.0, terms)
                source.belief, source.scale, source.rate = 1.0, source.own_scale, 0.0
            work.sources[peer.slot].given = 1
    collect_pairs(work, 0)
    for slot in range(1, work.source_count + 1):
        source = work.sources[slot]
        scale = min(max(int(source.scale + 0.5), terms.low), terms.high - 1)
        for place in range(source.start, source.stop):
            pair = work.pairs[place]
            pair.loan = source.rate * density[EDGE, pair.delay, scale]
            work.rows[pair.row].lent += pair.loan


@subroutine
def _is_slight(work: Workspace, belief: float, pairs: int) -> bool:
    """Whether a link sways its rivals so little that it is weighed only in the last round."""
    return belief < work.slight and pairs <= _FEW_PAIRS


@subroutine
def _set_rest(work: Workspace, rate: float, price: float) -> float:
    """Set the hazards that are no edge's with this rate of stray reports. Returns a better rate."""
    count = 0.0
    for index in range(work.row_count):
        row = work.rows[index]
        row.rest = 1e-30 + row.echoed + rate * row.strays + row.outside
        row.inverse = 1 / (row.rest + row.lent)
        count += rate * row.strays * row.inverse
    return (STRAY_EVENNESS + count) / (STRAY_EVENNESS / price + work.exposure[STRAY])


@subroutine
def _line_up(work: Workspace, turn: int, params: Parameters) -> int:
    """Make a heap of the sources that this round weighs: the weakest lender first, or the best newcomer.

    The last round takes them as the traces name them, so that it does not matter when each was recruited.
    """
    work.waiting = waiting = room(work.waiting, work.source_count + 1)
    size = 0
    for slot in range(1, work.source_count + 1):
        source, entry = work.sources[slot], waiting[size]
        entry.slot, entry.score = slot, -source.belief
        if turn == _NEW:
            if not source.belief:
                entry.score = rough_odds(work, source, params)
                size += entry.score > work.hopeless
        elif turn == _LAST:
            entry.score = -work.pairs[source.start].place
            size += source.belief > 0
        elif source.belief and not _is_slight(work, source.belief, source.stop - source.start):
            size += turn == _KNOWN or source.odds < _SETTLED
    for place in range(size // 2 - 1, -1, -1):
        _sink(work, place, size)
    return size


@subroutine
def _pop(work: Workspace, size: int) -> int:
    top, last = work.waiting[0], work.waiting[size - 1]
    slot, top.slot, top.score = top.slot, last.slot, last.score
    _sink(work, 0, size - 1)
    return slot


@subroutine
def _sink(work: Workspace, place: int, size: int) -> None:
    """Restore a heap with the highest score on top."""
    heap = work.waiting
    slot, score = heap[place].slot, heap[place].score
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and heap[child + 1].score > heap[child].score
        if heap[child].score <= score:
            break
        heap[place].slot, heap[place].score = heap[child].slot, heap[child].score
        place = child
    heap[place].slot, heap[place].score = slot, score


@subroutine
def _tally_rest(
    work: Workspace, terms: Record, density: Floats, tally: Tally, stray_rate: float, stray_share: float
) -> None:
    """Count the strays, the reports from outside and the exposures, and set each row's `inverse`."""
    low, inverses = terms.low, work.by_bin
    for index in range(work.row_count):
        row = work.rows[index]
        row.inverse = inverse = 1 / (row.rest + row.lent)
        stray, outside = stray_rate * row.strays * inverse, row.outside * inverse
        tally.squares[STRAY] += grains(stray * stray)
        tally.squares[OUTSIDE] += grains(outside * outside)
        tally.events[OUTSIDE, row.since, low] += grains(outside)
    earlier, rows = work.earlier, work.rows
    for place in range(work.spans[work.row_count - 1].stop):
        inverses[earlier[place].delay] += rows[earlier[place].row].inverse
    for delay in range(BINS):
        if inverses[delay]:
            tally.events[STRAY, delay, low] += grains(
                stray_rate * density[STRAY, delay, low] * inverses[delay]
            )
            inverses[delay] = 0.0
    for way in range(RELAY, WAYS):
        tally.exposure[way] += grains(work.exposure[way] * (stray_share if way == STRAY else 1.0))


@subroutine
def _write_link(
    work: Workspace, source: SourceRow, target: int, time: Floats, params: Parameters, link: Record
) -> None:
    terms, pairs, scale = params.terms[0], work.pairs, int(source.scale + 0.5)
    gain, lent, offered = 0.0, 0.0, 1e-300
    for place in range(source.start, source.stop):
        gain, lent = gain + pairs[place].share, lent + pairs[place].loan
        offered += params.density[EDGE, pairs[place].delay, scale]
    link.source, link.target, link.mechanism = source.node, target, ANY_OF
    link.odds, link.belief, link.scale = source.odds, source.belief, source.scale
    link.rate, link.log_rate, link.lending = source.rate, source.log_rate, min(lent / offered, source.rate)
    link.gain = (gain + source.busy) / work.fraction
    link.both = (source.stop - source.start + source.end - source.onset) / work.fraction
    if terms.damped and source.former_odds > -math.inf:
        # Or two edges that each make the other needless would take turns.
        link.odds = (source.odds + min(source.former_odds, _SETTLED)) / 2
        link.belief = 1 / (1 + math.exp(-link.odds))
    link.median = link.chance = link.misfit = 0.0
    if link.odds <= 0:
        return
    link.misfit = _misfit(work, source, params, scale, gain) / work.fraction
    link.median = _quantile(work, source, gain / 2, time, terms.unit)
    # As in a life table, a bin's hazard h was measured over half the bin for those that it struck.
    rate, silent = source.rate + source.busy / (terms.inverse_scale + source.exposure), 1.0
    for delay in range(terms.low, terms.high):
        hazard = rate * params.density[EDGE, delay, scale] * params.duration[delay]
        silent *= max(1 - hazard / (1 + hazard / 2), 0.0)
    link.chance = 1 - silent


@subroutine
def _misfit(work: Workspace, source: SourceRow, params: Parameters, scale: int, gain: float) -> float:
    """Pearson's statistic of the link's delays against the shared shape, less what chance alone gives."""
    expected, seen, squares, exposed, total = work.by_scale, work.by_bin, 0.0, 0.0, 1e-300
    for place in range(source.first_stop, source.last_stop):
        seen[work.stops[place].end] += work.stops[place].count
    for delay in range(BINS - 1, -1, -1):
        hazard = params.density[EDGE, delay, scale] * params.duration[delay]
        expected[delay] = (exposed + seen[delay] / 2) * hazard
        exposed, total, seen[delay] = exposed + seen[delay], total + expected[delay], 0.0
    for place in range(source.start, source.stop):
        pair = work.pairs[place]
        seen[pair.delay] += pair.share
        squares -= pair.share**2 / (expected[pair.delay] * gain / total + 1)
    for delay in range(BINS):
        mean = expected[delay] * gain / total
        squares, seen[delay] = squares + (seen[delay] - mean) ** 2 / (mean + 1), 0.0
    return squares


@subroutine
def _quantile(work: Workspace, source: SourceRow, count: float, time: Floats, unit: float) -> float:
    """The position of the delay up to which the source caused this many reports, to within 1/128 of a bin.

    Only the delays in its bin are placed exactly. Spoils the loans.
    """
    pairs, shares = work.pairs, work.by_bin
    for place in range(source.start, source.stop):
        shares[pairs[place].delay] += pairs[place].share
    delay, count = _reach(work, count * 0.999998)
    for place in range(source.start, source.stop):
        pair = pairs[place]
        pair.loan = -1.0
        if pair.delay == delay:
            span = work.spans[pair.row]
            exact = place_of(time[span.report] - time[span.first + pair.place - span.start], unit)
            pair.loan = min(max(exact - delay, 0.0), 1 - 1e-12)
            shares[int(pair.loan * BINS)] += pair.share
    part, position = _reach(work, count)[0], 0.0
    for place in range(source.start, source.stop):
        if pairs[place].loan * BINS < part + 1:
            position = max(position, pairs[place].loan)
    return delay + position


@subroutine
def _reach(work: Workspace, count: float) -> tuple[int, float]:
    """Where the running sum of `by_bin` reaches this count, and what is left of the count. Clears it."""
    shares, place = work.by_bin, 0
    while shares[place] < count and place < BINS - 1:
        count, place = count - shares[place], place + 1
    for index in range(0, BINS, lanes.LANES):
        lanes.store(shares, index, lanes.spread(0.0))
    return place, count


@subroutine
def _code_length(work: Workspace, params: Parameters, stray_rate: float, silence: float) -> float:
    """The nats of the target's edges, and of when it reports or stays silent under them. Spoils `rest`.

    `silence` is that of the hazard from outside.
    """
    terms, stated = params.terms[0], 0.0
    silence += stray_rate * work.exposure[STRAY]
    for way in range(RELAY, STRAY):
        silence += terms.price[way] * work.exposure[way]
    for slot in range(1, work.source_count + 1):
        source = work.sources[slot]
        if source.belief > 0.5:
            scale = int(source.scale + 0.5)
            silence += source.rate * source.exposure + source.ties
            if not source.given:
                stated += math.log1p(math.exp(-source.prior)) - math.log(params.scale_prior[scale])
                stated += 0.5 * math.log1p(source.rate * source.exposure)
            for place in range(source.start, source.stop):
                pair = work.pairs[place]
                work.rows[pair.row].rest += source.rate * params.density[EDGE, pair.delay, scale]
    reports, product = 0.0, 1.0
    for index in range(work.row_count):
        span = work.spans[index]
        if span.start < span.stop:
            product *= min(params.duration[work.earlier[span.stop - 1].delay] * work.rows[index].rest, 1.0)
            if product < 1e-200:
                reports, product = reports - math.log(product), 1.0
    return stated + (silence + reports - math.log(product)) / work.fraction
