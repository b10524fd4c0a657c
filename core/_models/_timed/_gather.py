"""Read one target's traces once, and then collect the pairs of the peers that become sources."""

import math
from typing import Any

from ..._kernels import prefetch, room, subroutine
from ._bins import BINS, bin_of, quick_bin
from ._layout import OUTSIDE, STRAY, WAYS, Ints, Parameters, Record, Records, Sample
from ._workspace import MOST_PICKED, SourceRow, Workspace

# How many rows before its turn a trace is fetched, and how many pairs before its turn a peer is.
_AHEAD, _PEERS_AHEAD = 6, 12


@subroutine
def choose_rows(work: Workspace, sample: Sample, target: int, terms: Record) -> None:
    """The target's reports, or an even sample of them if they are too many."""
    head, count = int(sample.heads[target]), int(sample.heads[target + 1] - sample.heads[target])
    chosen = int(min(count, terms.most_rows))
    work.rows = rows = room(work.rows, chosen)
    work.spans = spans = room(work.spans, chosen + 2 * _AHEAD)
    work.row_count, work.fraction, reach, earlier, later = chosen, chosen / count, terms.reach, 0, 0
    for index in range(chosen):
        # The golden ratio keeps the sample from locking on to a period of the data.
        shift = index * 0.6180339887498949
        place = index if chosen == count else int((index + (shift - int(shift))) * count / chosen)
        spans[index].report = int(sample.by_node[head + min(place, count - 1)])
    for index in range(chosen):
        coming = spans[index + 2 * _AHEAD].report
        prefetch(sample.first, coming)
        prefetch(sample.last, coming)
        prefetch(sample.end, coming)
        prefetch(sample.kind, coming)
        span = spans[index]
        report = int(span.report)
        first, last, end = int(sample.first[report]), int(sample.last[report]), int(sample.end[report])
        span.first, span.later, span.start, span.onset = first, max(last, report - reach), earlier, later
        span.stop = earlier = earlier + last - first
        span.end = later = later + min(end, report + reach) - max(last, report - reach)
        rows[index].kind = int(sample.kind[report])
    work.earlier, work.later = room(work.earlier, earlier), room(work.later, later)


@subroutine
def read_traces(work: Workspace, sample: Sample, target: int, params: Parameters) -> None:
    """Copy each row's neighbours, sum them up by peer, and start the exposures of the ways.

    Leaves in `by_bin` how many reports cease to expose the target at each time since their trace began. For
    the background, a report counts by the target's appeal for its kind.
    """
    # Reading through `flat` spares each index the test for a negative one.
    node: Any = sample.node.flat
    ages: Any = sample.age.flat
    since: Any = sample.since.flat
    time, terms = sample.time.flat, params.terms[0]
    rows, spans, earlier, later = work.rows, work.spans, work.earlier, work.later
    peers, laws, ended, unit = work.peers, work.laws, work.by_bin, terms.unit
    candidates, followers, candidate_count, follower_count = work.candidates, work.followers, 0, 0
    factor, shift, exposure = terms.bin_factor, terms.bin_shift, 0.0
    for kind in range(len(params.aged)):
        exposure += work.fraction * sample.appeal[target, kind] * params.aged[kind]
    for index in range(work.row_count):
        coming, own = int(spans[index + _AHEAD].first), int(spans[index + _AHEAD].report)
        for line in range(3):
            prefetch(sample.time, min(coming + 8 * line, own))
            prefetch(sample.node, coming + 16 * line)
        prefetch(sample.age, coming)
        prefetch(sample.time, own)
        prefetch(sample.since, own)
        row, span = rows[index], spans[index]
        start, stop, onset, end = span.start, span.stop, span.onset, span.end
        appeal, spared, final = sample.appeal[target, row.kind], 0.0, span.later + end - onset - 1
        now, strays, offset = time[span.report], 0.0, span.first - start
        for place in range(start, stop):
            prefetch(peers, node[min(place + offset + _PEERS_AHEAD, final)])
            source, lag, age = node[place + offset], now - time[place + offset], ages[place + offset]
            delay = quick_bin(lag, factor, shift) if 1e-300 < lag < 1e300 else bin_of(lag, unit)
            entry, peer, whole, spent = earlier[place], peers[source], laws[age].spent, laws[delay].spent
            spared, strays = spared + (whole - spent), strays + laws[delay].stray
            entry.node, entry.row, entry.delay, entry.age = source, index, delay, age
            before = peer.before
            candidates[candidate_count] = source
            candidate_count += before == 0
            peer.before = before + 1
            peer.delays += delay
            peer.answered += whole
            peer.exposure += spent
        offset = span.later - onset
        for place in range(onset, end):
            prefetch(peers, node[min(place + offset + _PEERS_AHEAD, final)])
            source, age = node[place + offset], ages[place + offset]
            other, peer, whole = later[place], peers[source], laws[age].spent
            other.node, other.age, other.tied, spared = source, age, 0, spared + whole
            after = peer.after
            followers[follower_count] = source
            follower_count += after == 0
            peer.after = after + 1
            peer.answered += whole
            ended[since[place + offset]] += appeal
        while onset < end and time[onset + offset] == now:
            later[onset].tied, onset = 1, onset + 1
        row.since = since[span.report]
        ended[row.since] += appeal * (stop - start)
        row.strays, row.lent, exposure = appeal * strays, 0.0, exposure - appeal * spared
        row.drive = appeal * (stop - start) * params.density[OUTSIDE, row.since, terms.low]
    work.candidate_count, work.follower_count = candidate_count, follower_count
    work.source_count = work.pair_count = work.age_count = work.stop_count = 0
    for way in range(WAYS):
        work.exposure[way] = 0.0
    work.exposure[STRAY] = max(exposure, 0.0)


@subroutine
def usual_exposure(work: Workspace, node: int, aged: float) -> float:
    """A node's exposure in all its traces, with and without the target. `aged` is as in `NODE`."""
    peer = work.peers[node]
    return peer.exposure + max(work.fraction * aged - peer.answered, 0.0)


@subroutine
def own_scale(delays: int, count: int, terms: Record) -> int:
    """The scale that suits `count` delays whose bins have this sum."""
    return min(max(int(delays / count - terms.lag + 0.5), terms.low), terms.high - 1)


@subroutine
def add_source(work: Workspace, node: int, aged: float, prior: float, terms: Record) -> SourceRow:
    """Make a candidate a source, with room for its pairs. It has none until `collect_pairs`."""
    work.source_count += 1
    work.sources = room(work.sources, work.source_count + 1)
    peer, source = work.peers[node], work.sources[work.source_count]
    peer.slot, source.node, source.prior = work.source_count, node, prior
    source.start = source.stop = work.pair_count
    source.onset = source.end = work.age_count
    work.pair_count += peer.before
    work.age_count += peer.after
    source.first_stop = source.last_stop = 0
    source.ties = source.belief = source.busy = 0.0
    source.former_odds, source.given = -math.inf, 0
    source.exposure, source.own_scale = (
        usual_exposure(work, node, aged),
        own_scale(peer.delays, peer.before, terms),
    )
    return source


@subroutine
def collect_pairs(work: Workspace, done: int) -> None:
    """Write the pairs of the sources after the first `done`.

    Their places are picked out first, since no processor could predict a branch on whose a pair is.
    """
    if work.source_count == done:
        return
    work.pairs = pairs = room(work.pairs, work.pair_count)
    work.ages = ages = room(work.ages, work.age_count)
    earlier, later, peers, sources, picked = work.earlier, work.later, work.peers, work.sources, work.picked
    last = work.spans[work.row_count - 1]
    for start in range(0, last.stop, MOST_PICKED):
        count = 0
        for place in range(start, min(start + MOST_PICKED, last.stop)):
            picked[count] = place
            count += peers[earlier[place].node].slot > done
        for index in range(count):
            entry = earlier[picked[index]]
            source = sources[peers[entry.node].slot]
            pair = pairs[source.stop]
            source.stop += 1
            pair.loan, pair.place, pair.row = 0.0, picked[index], entry.row
            pair.delay, pair.age = entry.delay, entry.age
    for start in range(0, last.end, MOST_PICKED):
        count = 0
        for place in range(start, min(start + MOST_PICKED, last.end)):
            picked[count] = place
            count += peers[later[place].node].slot > done
        for index in range(count):
            other = later[picked[index]]
            source = sources[peers[other.node].slot]
            ages[source.end] = other.age
            source.end += 1
            source.ties += other.tied


@subroutine
def expose(work: Workspace, source: SourceRow, ages_of: Ints, ages: Records) -> None:
    """List where the source's exposures ended: at the target's report, or else at the clock."""
    work.stops = room(work.stops, work.stop_count + 2 * BINS)
    pairs, counts, size = work.pairs, work.by_bin, work.stop_count
    for pair in range(source.start, source.stop):
        counts[pairs[pair].age] += 1
    for place in range(source.onset, source.end):
        counts[work.ages[place]] += 1
    for run in range(ages_of[source.node], ages_of[source.node + 1]):
        stop, age = work.stops[size], ages[run].age
        stop.count, stop.end, counts[age] = work.fraction * ages[run].reports - counts[age], age, 0.0
        size += stop.count > 0
    for pair in range(source.start, source.stop):
        counts[pairs[pair].delay] += 1
    for pair in range(source.start, source.stop):
        stop, delay = work.stops[size], pairs[pair].delay
        stop.count, stop.end, counts[delay] = counts[delay], delay, 0.0
        size += stop.count > 0
    source.first_stop, source.last_stop, work.stop_count = work.stop_count, size, size


@subroutine
def clear_peers(work: Workspace) -> None:
    peers = work.peers
    for place in range(work.candidate_count):
        peer = peers[work.candidates[place]]
        peer.answered = peer.exposure = peer.usual = peer.own = 0.0
        peer.delays = peer.before = peer.slot = peer.echo = peer.scale = 0
    for place in range(work.follower_count):
        peer = peers[work.followers[place]]
        peer.answered, peer.after = 0.0, 0
