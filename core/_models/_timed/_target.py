"""Fit the edges into one target, given the parameters and the network of the sweep before."""

import math

import numpy as np

from ..._kernels import allocating_kernel, allocating_subroutine, subroutine
from ._bins import BINS, bin_of
from ._echoes import find_echoes
from ._gather import Pairs, Workspace, choose_rows, count_sources, fill_pairs, hear_echoes
from ._kin import find_kin, prior_odds, tally_kin
from ._layout import (
    EDGE,
    OUTSIDE,
    RELAY,
    STRAY,
    STRAY_EVENNESS,
    WAYS,
    Floats,
    Graph,
    Ints,
    Parameters,
    Record,
    Records,
    Sample,
    Tally,
    grains,
)
from ._outside import fit_outside, new_outside, outside_silence, set_outside
from ._weigh import HOPELESS, Evidence, expose, new_evidence, rough_odds, tally_edge, weigh

# A source with better odds has nothing to fear from the newcomers, and skips a round.
_SETTLED = 20.0


@allocating_kernel
def fit_targets(
    sample: Sample,
    graph: Graph,
    params: Parameters,
    workspace: Workspace,
    tally: Tally,
    start: int,
    stop: int,
    step: float,
    links: Records,
) -> tuple[int, int, float]:
    """Fit targets from `start` until `stop`, until a `step` of work is done, or until `links` is full.

    Returns the next target, the number of links written, and the work done, in pairs.
    """
    written, work = 0, 0.0
    for target in range(start, stop):
        if work >= step or written + min(len(sample.nodes), sample.nodes[target].pairs) > len(links):
            return target, written, work
        if sample.nodes[target].reports and not sample.nodes[target].elsewhere:
            found, effort = _fit_target(sample, graph, params, workspace, tally, target, links[written:])
            sample.nodes[target].work = int(effort)
            written, work = written + found, work + int(effort)
    return stop, written, work


@allocating_subroutine
def _fit_target(
    sample: Sample,
    graph: Graph,
    params: Parameters,
    workspace: Workspace,
    tally: Tally,
    target: int,
    links: Records,
) -> tuple[int, float]:
    terms, totals = params.terms[0], sample.nodes[target]
    rows = choose_rows(sample, target, terms.most_rows, terms.most_pairs)
    fraction = len(rows) / totals.reports
    count = count_sources(sample, rows, params, workspace)
    sources, strays = workspace.sources[:count], np.empty(len(rows))
    pairs = fill_pairs(sample, rows, params, workspace, count, strays)
    echoes = find_echoes(
        target, graph, sample.nodes, terms, workspace.steps, workspace.echoes, workspace.echo_heads
    )
    exposure = _set_exposures(sample, params, workspace, target, count, echoes, fraction)

    evidence = new_evidence(len(rows), len(pairs.row))
    kin = find_kin(target, graph, workspace)
    _resume(sample, graph, params, workspace, target, count, pairs, evidence)
    hazard = np.zeros((len(rows), WAYS))
    hear_echoes(sample, rows, params, workspace, hazard, tally.events, False)
    stray_price, work = terms.price[STRAY] * totals.stray, 0.0
    stray_rate = stray_price
    outside_price = terms.price[OUTSIDE] * totals.reports / terms.reports
    outside = new_outside(sample, rows, params, fraction, outside_price)
    exposure[OUTSIDE] = outside_silence(outside, True) * totals.reports / terms.reports
    set_outside(sample, rows, params, outside, hazard)
    for turn in range(3):
        for step in range(3):
            if step:
                fit_outside(sample, rows, params, outside, hazard, evidence, outside_price)
            stray_rate = _set_base(evidence, hazard, strays, stray_rate, stray_price, exposure[STRAY])
        if turn < 2:
            work += _compete(sample, params, sources, pairs, evidence, fraction, turn == 0)
    found = 0
    for source in sources:
        if source.belief:
            expose(source, pairs, sample, fraction, terms, evidence.stops)
            low, high = weigh(source, pairs, evidence, params)
            source.exposure = tally_edge(
                source, pairs, evidence, params, low, high, tally.events, tally.stops, tally.scales
            )
    _tally_rest(params, tally, sources, pairs, evidence, hazard, exposure, stray_rate, totals.stray)
    for row, report in enumerate(rows):
        tally.events[OUTSIDE, sample.since[report], terms.low] += grains(
            hazard[row, OUTSIDE] * hazard[row, EDGE]
        )
    hear_echoes(sample, rows, params, workspace, hazard, tally.events, True)
    for source in sources:
        if source.belief:
            _write_link(links[found], source, target, pairs, evidence, params, fraction)
            found += 1
    totals.nats = _code_length(sample, rows, params, sources, pairs, evidence, exposure, stray_rate, fraction)
    totals.nats += outside_silence(outside, False) / fraction

    tally_kin(target, kin, sample, params, workspace, tally)
    for source in sources:
        workspace.slot[source.node] = -1
    for echo in workspace.echoes[:echoes]:
        workspace.echo_heads[echo.source] = -1
    return found, work + fraction * totals.pairs + 4 * echoes + 200


@allocating_subroutine
def _set_exposures(
    sample: Sample,
    params: Parameters,
    workspace: Workspace,
    target: int,
    count: int,
    echoes: int,
    fraction: float,
) -> Floats:
    """Add the traces that lack the target to the sources' usual exposures. Returns those of the ways."""
    exposure, nodes = np.zeros(WAYS), sample.nodes
    exposure[STRAY] = fraction * params.terms[0].aged
    for source in workspace.sources[:count]:
        aged = fraction * nodes[source.node].aged
        source.exposure += max(aged - source.answered, 0.0)
        exposure[STRAY] += source.exposure - aged
    exposure[STRAY] = max(exposure[STRAY], 0.0)
    for echo in workspace.echoes[:echoes]:
        slot = workspace.slot[echo.source]
        exposed = workspace.sources[slot].exposure if slot >= 0 else fraction * nodes[echo.source].aged
        exposure[echo.way] += echo.strength * echo.open * exposed
    return exposure


@subroutine
def _resume(
    sample: Sample,
    graph: Graph,
    params: Parameters,
    workspace: Workspace,
    target: int,
    count: int,
    pairs: Pairs,
    evidence: Evidence,
) -> None:
    """Start from the links of the sweep before, and price each source's edge by the degrees of its ends."""
    terms, nodes = params.terms[0], sample.nodes
    for link in graph.links[graph.into[target] : graph.into[target + 1]]:
        if workspace.slot[link.source] < 0:
            continue
        source = workspace.sources[workspace.slot[link.source]]
        source.belief, source.scale = link.belief, link.scale
        scale = min(max(int(link.scale + 0.5), terms.low), terms.high - 1)
        for pair in range(source.start, source.middle):
            evidence.loan[pair] = link.belief * link.rate * params.density[EDGE, pairs.delay[pair], scale]
            evidence.lent[pairs.row[pair]] += evidence.loan[pair]
    for source in workspace.sources[:count]:
        if source.middle == source.start:
            source.belief = 0.0
            continue
        odds = prior_odds(source.node, target, source.belief, nodes, params)
        source.prior = math.log(min(odds * terms.lift[workspace.kinship[source.node]], terms.best_odds))


@subroutine
def _set_base(
    evidence: Evidence, hazard: Floats, strays: Floats, rate: float, price: float, exposure: float
) -> float:
    """Set the hazards that are no edge's with this rate of stray reports. Returns a better rate."""
    count = 0.0
    for row in range(len(strays)):
        hazard[row, STRAY], base = rate * strays[row], 1e-30
        for way in range(WAYS):
            base += hazard[row, way]
        evidence.base[row] = base
        count += hazard[row, STRAY] / (base + evidence.lent[row])
    return (STRAY_EVENNESS + count) / (STRAY_EVENNESS / price + exposure)


@allocating_subroutine
def _compete(
    sample: Sample,
    params: Parameters,
    sources: Records,
    pairs: Pairs,
    evidence: Evidence,
    fraction: float,
    recruit: bool,
) -> float:
    """Weigh the sources that lend, and then, best first, the others that might. Returns the work done."""
    terms, work = params.terms[0], 0.0
    waiting, scores, size = np.empty(len(sources), np.int64), np.empty(len(sources)), 0
    for stage in range(2 if recruit else 1):
        for index in range(len(sources)):
            source = sources[index]
            if not stage and source.belief and (recruit or source.odds < _SETTLED):
                waiting[size], scores[size] = index, -source.belief
                size += 1
            elif stage and not source.belief and source.middle > source.start:
                odds = rough_odds(source, pairs, evidence, params)
                if odds > HOPELESS:
                    waiting[size], scores[size] = index, odds
                    size += 1
        for place in range(size // 2 - 1, -1, -1):
            _sink(waiting, scores, place, size)
        while size:
            source = sources[waiting[0]]
            size -= 1
            waiting[0], scores[0] = waiting[size], scores[size]
            _sink(waiting, scores, 0, size)
            if not stage or rough_odds(source, pairs, evidence, params) > HOPELESS:
                expose(source, pairs, sample, fraction, terms, evidence.stops)
                low, high = weigh(source, pairs, evidence, params)
                work += 20 + (high - low) * (source.middle - source.start + 10) / 4
    return work


@subroutine
def _sink(items: Records, scores: Floats, place: int, size: int) -> None:
    """Restore a heap with the highest score on top."""
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and scores[child + 1] > scores[child]:
            child += 1
        if scores[child] <= scores[place]:
            return
        items[place], items[child] = items[child], items[place]
        scores[place], scores[child] = scores[child], scores[place]
        place = child


@subroutine
def _tally_rest(
    params: Parameters,
    tally: Tally,
    sources: Records,
    pairs: Pairs,
    evidence: Evidence,
    hazard: Floats,
    exposure: Floats,
    stray_rate: float,
    stray_share: float,
) -> None:
    """Count the echoes and the strays, and leave in `hazard[:, EDGE]` what `hear_echoes` needs."""
    low = params.terms[0].low
    for row in range(len(hazard)):
        hazard[row, EDGE] = 1 / (evidence.base[row] + evidence.lent[row])
        for way in range(RELAY, WAYS):
            tally.squares[way] += grains((hazard[row, way] * hazard[row, EDGE]) ** 2)
    for source in sources:
        for pair in range(source.start, source.middle):
            delay = pairs.delay[pair]
            tally.events[STRAY, delay, low] += grains(
                stray_rate * params.density[STRAY, delay, low] * hazard[pairs.row[pair], EDGE]
            )
    for way in range(RELAY, WAYS):
        tally.exposure[way] += grains(exposure[way] * (stray_share if way == STRAY else 1.0))


@subroutine
def _write_link(
    link: Record,
    source: Record,
    target: int,
    pairs: Pairs,
    evidence: Evidence,
    params: Parameters,
    fraction: float,
) -> None:
    terms, gain = params.terms[0], 0.0
    for pair in range(source.start, source.middle):
        gain += evidence.share[pair]
    link.median = _quantile(source, pairs, evidence, gain / 2)
    link.spread = _quantile(source, pairs, evidence, gain * 0.75) - _quantile(
        source, pairs, evidence, gain / 4
    )
    link.source, link.target = source.node, target
    link.odds, link.belief, link.scale = source.odds, source.belief, source.scale
    link.rate, link.log_rate = source.rate, source.log_rate
    link.gain, link.both = (gain + source.busy) / fraction, source.both / fraction
    # As in a life table, a bin's hazard h was measured over half the bin for those that it struck.
    rate, silent = source.rate + source.busy / (terms.inverse_scale + source.exposure), 1.0
    for delay in range(terms.low, terms.high):
        hazard = rate * params.density[EDGE, delay, int(source.scale + 0.5)] * params.duration[delay]
        silent *= max(1 - hazard / (1 + hazard / 2), 0.0)
    link.chance = 1 - silent


@subroutine
def _quantile(source: Record, pairs: Pairs, evidence: Evidence, count: float) -> float:
    """The place of the delay up to which the source caused this many reports, to within 1/128 of a bin."""
    shares, start, below, place = evidence.stops, 0.0, 0.0, 0.0
    for width in (1.0, 1.0 / BINS):
        for part in range(BINS):
            shares[part] = 0.0
        for pair in range(source.start, source.middle):
            if start <= pairs.place[pair] < start + width * BINS:
                shares[int((pairs.place[pair] - start) / width)] += evidence.share[pair]
        part = 0
        while below + shares[part] < count * 0.999998 and part < BINS - 1:
            below += shares[part]
            part += 1
        start += part * width
    for pair in range(source.start, source.middle):
        if start <= pairs.place[pair] < start + 1.0 / BINS:
            place = max(place, pairs.place[pair])
    return max(place, start)


@subroutine
def _code_length(
    sample: Sample,
    rows: Ints,
    params: Parameters,
    sources: Records,
    pairs: Pairs,
    evidence: Evidence,
    exposure: Floats,
    stray_rate: float,
    fraction: float,
) -> float:
    """The nats of the target's edges, and of when it reports or stays silent under them. Spoils `lent`."""
    terms, stated = params.terms[0], 0.0
    silence = stray_rate * exposure[STRAY]
    for way in range(RELAY, STRAY):
        silence += terms.price[way] * exposure[way]
    for row in range(len(evidence.lent)):
        evidence.lent[row] = 0.0
    for source in sources:
        if source.belief > 0.5:
            scale = int(source.scale + 0.5)
            silence += source.rate * source.exposure + source.ties
            stated += math.log1p(math.exp(-source.prior)) - math.log(params.scale_prior[scale])
            stated += 0.5 * math.log1p(source.rate * source.exposure)
            for pair in range(source.start, source.middle):
                evidence.lent[pairs.row[pair]] += source.rate * params.density[EDGE, pairs.delay[pair], scale]
    reports = 0.0
    for row, report in enumerate(rows):
        if sample.first[report] < sample.last[report]:
            grain = params.duration[
                bin_of(float(sample.time[report] - sample.time[sample.last[report] - 1]), terms.unit)
            ]
            reports -= math.log(min(grain * (evidence.base[row] + evidence.lent[row]), 1.0))
    return stated + (silence + reports) / fraction
