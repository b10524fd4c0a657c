"""The traces as a sweep reads them: in order of marker, listed by node, and with their times in bins."""

import math
import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel
from ..._settings import Settings
from ..._traces import Traces
from ..._traces._live import reach
from ._bins import BINS, bin_of, unit_for, widths
from ._layout import AGE, KNOWN, NEARLY_ALWAYS, NEVER, NODE, Bytes, Floats, Ints, Records, Sample

_SHORTEST, _LONGEST, _CLOCK, _LIFE = range(4)


class Indexed(NamedTuple):
    """A sample with its bins: their `width`, those in use, and how many traces open with each delay."""

    sample: Sample
    reach: int
    unit: float
    width: Floats
    low: int
    high: int
    openings: Floats


def index(traces: Traces, settings: Settings) -> Indexed | None:
    """There is no result if no report has a candidate.

    The markers are put in order of name, so that the order of arrival cannot show in a sample or in a sum.
    """
    size, count, lookback = len(traces.node), len(traces.nodes), reach(settings)[0]
    node, first, last, end, by_node = (np.empty(size, np.int32) for _ in range(5))
    age, since = (np.empty(size, np.uint8) for _ in range(2))
    heads = np.append(0, np.bincount(traces.node).cumsum()).astype(np.int32)
    ages, ages_of = np.empty(min(size, count * BINS), AGE), np.zeros(count + 1, np.int32)
    known = known_pairs(traces, settings)
    reports = node, np.empty(size), first, last, end, age, since, np.zeros(size, np.uint8)
    reports += np.ones((count, 1)), np.zeros((1, BINS)), np.zeros((1, BINS))
    sample = Sample(
        *reports, heads, by_node, ages_of, ages, _known_into(known, count), known, np.zeros(count, NODE)
    )

    order = np.array(sorted(range(len(traces.markers)), key=traces.markers.__getitem__), np.int64)
    limits = np.array([math.inf, 0.0, -math.inf, 0.0])
    _copy(order, traces.starts, traces.node, traces.time, traces.first, traces.last, sample, lookback, limits)
    if not limits[_LONGEST]:
        return None

    shortest, longest = np.minimum(limits[:2], sys.float_info.max).tolist()
    unit = unit_for(longest)
    width = widths(shortest, longest, unit)
    used = np.flatnonzero(width)
    low, high = max(int(used[0]) - 2, 0), int(used[-1]) + 3
    openings = np.zeros(BINS)
    _file_by_node(sample, heads.copy(), limits, unit, low, high, openings)
    _count_ages(heads, by_node, age, ages_of, ages, np.zeros(BINS, np.int32))
    sample = with_kinds(sample, np.zeros(len(order), np.uint8), sample.appeal)
    return Indexed(sample, lookback, unit, width, low, high, openings)


def trace_starts(sample: Sample) -> Ints:
    return np.append(0, sample.end[np.append(sample.end[1:] != sample.end[:-1], True)]).astype(np.int32)


def with_kinds(sample: Sample, kinds: Bytes, appeal: Floats) -> Sample:
    """The same reports, where the markers are of these kinds."""
    joined, aging = np.zeros((2, appeal.shape[1], BINS))
    sample = sample._replace(kind=np.empty_like(sample.kind), appeal=appeal, running=joined, aging=aging)
    _count_kinds(sample, kinds)
    return sample._replace(running=np.maximum(joined.cumsum(axis=1) - joined / 2, 0.0))


@kernel
def _count_kinds(sample: Sample, kinds: Bytes) -> None:
    """Count each report as `running` from its time since the trace began, and off when the watch ends."""
    begin = 0
    for kind in kinds:
        for report in range(begin, sample.end[begin]):
            sample.kind[report], since = kind, sample.since[report]
            sample.aging[kind, sample.age[report]] += 1
            if since != NEVER:
                sample.running[kind, since] += 1
                sample.running[kind, max(sample.age[begin], since)] -= 1
        begin = sample.end[begin]


def with_known(data: Indexed, known: Records) -> Indexed:
    """The same reports, where the user knows of these pairs."""
    into = _known_into(known, len(data.sample.nodes))
    return data._replace(sample=data.sample._replace(known_into=into, known=known))


def _known_into(known: Records, nodes: int) -> Ints:
    return np.searchsorted(known["target"], np.arange(nodes + 1)).astype(np.int32)


def known_pairs(traces: Traces, settings: Settings) -> Records:
    """What the user knows of the pairs whose nodes both occur, in order of target."""
    number = {name: node for node, name in enumerate(traces.nodes)} if settings.known else {}
    pairs = [
        (number[source], number[target], given)
        for source, target, given in settings.known or ()
        if source in number and target in number and source != target
    ]
    return np.array(sorted(pairs, key=lambda pair: pair[1]), KNOWN)


@kernel
def _copy(
    order: NDArray[np.int64],
    starts: Ints,
    node: Ints,
    time: Floats,
    first: Ints,
    last: Ints,
    sample: Sample,
    lookback: int,
    limits: Floats,
) -> None:
    """Copy the traces in this order, and find the nodes' totals and the limits of the times."""
    done = 0
    for trace in order:
        begin, end = starts[trace], starts[trace + 1]
        shift, done = done - begin, done + end - begin
        for report in range(begin, end):
            place, now = report + shift, time[report]
            sample.node[place], sample.time[place], sample.end[place] = node[report], now, done
            sample.first[place], sample.last[place] = first[report] + shift, last[report] + shift
            totals = sample.nodes[node[report]]
            totals.reports += 1
            totals.pairs += last[report] - first[report]
            totals.pairs += min(end, report + lookback) - max(last[report], report - lookback)
            limits[_CLOCK] = max(limits[_CLOCK], now)
            limits[_LIFE] = max(limits[_LIFE], now - time[begin])
            if first[report] == last[report]:
                totals.origins += 1
            else:
                limits[_SHORTEST] = min(limits[_SHORTEST], now - time[last[report] - 1])
                limits[_LONGEST] = max(limits[_LONGEST], now - time[first[report]])


@kernel
def _file_by_node(
    sample: Sample,
    cursors: Ints,
    limits: Floats,
    unit: float,
    low: int,
    high: int,
    openings: Floats,
) -> None:
    """List reports by node, note how long each has been watched, and count the delays after origins.

    No marker has been seen to outlive the longest trace, so silence after that says nothing about an edge.
    """
    time, begin = sample.time, 0
    for report in range(len(time)):
        begin, before = report if report == sample.end[begin] else begin, sample.last[report] - 1
        watched = min(limits[_CLOCK] - time[report], limits[_LIFE] - (time[report] - time[begin]))
        if watched >= limits[_LONGEST]:
            sample.age[report] = high - 1
        else:
            sample.age[report] = max(bin_of(watched, unit), low) if watched > 0 else low
        origin, lapse = sample.nodes[sample.node[begin]], time[report] - time[begin]
        if origin.origins > NEARLY_ALWAYS * origin.reports:  # An entry: markers start there, and not outside.
            sample.since[report] = NEVER
        else:
            sample.since[report] = min(max(bin_of(lapse, unit), low), high - 1) if lapse > 0 else low
        if sample.first[report] <= before and sample.first[before] == sample.last[before]:
            openings[bin_of(time[report] - time[before], unit)] += 1
        sample.by_node[cursors[sample.node[report]]] = report
        cursors[sample.node[report]] += 1


@kernel
def _count_ages(heads: Ints, by_node: Ints, age: Bytes, ages_of: Ints, ages: Records, counts: Ints) -> None:
    run = 0
    for node in range(len(heads) - 1):
        for place in range(heads[node], heads[node + 1]):
            counts[age[by_node[place]]] += 1
        for index in range(BINS):
            if counts[index]:
                ages[run].age, ages[run].reports, counts[index] = index, counts[index], 0
                run += 1
        ages_of[node + 1] = run


def weigh_ages(sample: Sample, usual_spent: Floats) -> None:
    ages = sample.ages[: sample.ages_of[-1]]
    sample.nodes["aged"] = np.add.reduceat(ages["reports"] * usual_spent[ages["age"]], sample.ages_of[:-1])
