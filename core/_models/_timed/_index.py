"""Copy traces and index them by node, in bounded steps, so that a live model can spread the work."""

import math
import sys
from collections.abc import Callable, Generator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import kernel
from ._bins import BINS, bin_of, position_of, unit_for, widths
from ._layout import NEARLY_ALWAYS, NEVER, NODE, Bytes, Floats, Ints, Records, Sample

_SHORTEST, _LONGEST, _CLOCK, _LIFE = range(4)
_REPORTS_A_PART = 1 << 16


class Page(NamedTuple):
    """Traces, each in time order: trace `i` is `length[i]` reports from `start[i]` of `node` and `time`."""

    start: NDArray[np.int64]
    length: NDArray[np.int64]
    node: Ints
    time: Floats


class Indexed(NamedTuple):
    """A sample with its bins: their `width`, those in use, and how many traces open with each delay.

    `running` is how many reports the traces hold at each time since they began, while they are watched.
    """

    sample: Sample
    reach: int
    unit: float
    width: Floats
    low: int
    high: int
    openings: Floats
    running: Floats
    limits: Floats
    max_lag: float


class Outline(NamedTuple):
    """What a share of the traces cannot tell of the whole. `whole` has no reports, and only its `nodes`."""

    whole: Indexed
    age_bin: Bytes
    age_count: Ints


def index(
    read: Callable[[int], Page | None],
    count_nodes: Callable[[], int],
    room: int,
    reach: tuple[int, float],
    unit: float | None,
    step: int,
) -> Generator[int, None, Indexed | None]:
    """Yield the work of each step, about `step` reports. There is no result if none has a candidate.

    `read(n)` gives a page from trace `n` on, or None past the last. Traces beyond `room` reports are
    left out. `unit` is kept if it still suits the data.
    """
    sample = _blank(np.empty(room, np.int32), np.empty(room), room)
    nodes = sample.nodes
    limits, size, traces = np.array([math.inf, 0.0, -math.inf, 0.0]), 0, 0
    while (page := read(traces)) is not None:
        if count_nodes() > len(nodes):
            nodes = np.concatenate([nodes, np.zeros(count_nodes() - len(nodes), NODE)])
            sample = sample._replace(nodes=nodes)
        taken, copied = _copy(page, sample, size, step, *reach, limits)
        traces, size = traces + taken, size + copied
        yield copied + taken // 4
    if not limits[_LONGEST]:
        return None

    shortest, longest = np.minimum(limits[:2], sys.float_info.max).tolist()
    if unit is None or not BINS // 2 < position_of(longest, unit) < BINS - 4:
        unit = unit_for(longest)
    width = widths(shortest, longest, unit)
    used = np.flatnonzero(width)
    low, high = max(int(used[0]) - 2, 0), int(used[-1]) + 3
    sample = _with_heads(sample, nodes["reports"])
    cursors = sample.heads.copy()
    openings, joined, ages = np.zeros((3, BINS))
    for start in range(0, size, step):
        stop = min(start + step, size)
        _file_by_node(sample, start, stop, cursors, limits, unit, low, high, openings, joined)
        yield stop - start
    for start in range(0, size, step):
        stop = min(start + step, size)
        _count_ages(sample, start, stop, low, high, ages)
        yield (stop - start) // 2
    running = np.maximum(joined.cumsum() - joined / 2, 0.0)
    return Indexed(sample, reach[0], unit, width, low, high, openings, running, limits, reach[1])


def outline_of(data: Indexed) -> Outline:
    sample = data.sample
    runs = spans(sample.heads[:-1], sample.nodes["age_runs"])
    bare = _blank(sample.node[:0], sample.time[:0], 0)._replace(nodes=sample.nodes)
    return Outline(data._replace(sample=bare), sample.age_bin[runs], sample.age_count[runs])


def index_share(page: Page, outline: Outline, targets: Ints) -> Indexed:
    """Index the traces that hold these targets, for which it then reads as the index of all traces does.

    The traces lie one after the other in the page, whose arrays become the sample's own.
    """
    whole, nodes = outline.whole, outline.whole.sample.nodes
    nodes["elsewhere"] = True
    nodes["elsewhere"][targets] = False
    room = np.where(nodes["elsewhere"], nodes["age_runs"], nodes["reports"])
    sample = _with_heads(_blank(page.node, page.time, int(room.sum())), room)._replace(
        nodes=nodes, by_place=True
    )
    cursors, ignored = sample.heads.copy(), np.zeros(len(nodes), NODE)
    for traces in parts_of(page.length) if len(targets) else ():
        start, size = int(page.start[traces.start]), int(page.length[traces].sum())
        these = {
            name: getattr(sample, name)[start : start + size] for name in ("node", "time", "age", "since")
        }
        first, last, end = np.empty((3, size), np.int32)
        part, before = sample._replace(first=first, last=last, end=end, **these), cursors.copy()
        some = Page(page.start[traces] - start, page.length[traces], part.node, part.time)
        _copy(
            some, part._replace(nodes=ignored), 0, size + 1, whole.reach, whole.max_lag, whole.limits.copy()
        )
        bins = whole.unit, whole.low, whole.high
        _file_by_node(part, 0, size, cursors, whole.limits, *bins, *np.zeros((2, BINS)))
        places = spans(before, cursors - before)
        reports = sample.by_node[places]
        sample.by_node[places] = reports + start
        for kept, found in (sample.first, first), (sample.last, last), (sample.end, end):
            kept[places] = found[reports] + start
    runs = spans(sample.heads[:-1], nodes["age_runs"])
    sample.age_bin[runs], sample.age_count[runs] = outline.age_bin, outline.age_count
    return whole._replace(sample=sample)


def spans(start: NDArray[np.integer], length: NDArray[np.integer]) -> NDArray[np.int64]:
    """The numbers of these ranges, one range after the other."""
    return np.repeat(start - (length.cumsum() - length), length) + np.arange(length.sum())


def parts_of(length: NDArray[np.integer]) -> list[slice]:
    """Cut traces of these lengths into parts that are small beside a worker's memory."""
    cuts = np.flatnonzero(np.diff(length.cumsum() // _REPORTS_A_PART)) + 1
    return [slice(*bounds) for bounds in pairwise([0, *cuts.tolist(), len(length)])]


def _blank(node: Ints, time: Floats, bounds: int) -> Sample:
    """Room for the reports in these arrays and for so many of `first`, `last` and `end`, with no nodes."""
    first, last, end = np.empty((3, bounds), np.int32)
    age, since = np.empty((2, len(node)), np.uint8)
    ints, no_bytes = np.zeros(0, np.int32), np.zeros(0, np.uint8)
    return Sample(node, time, first, last, end, age, since, ints, ints, no_bytes, ints, np.zeros(0, NODE))


def _with_heads(sample: Sample, room: Records) -> Sample:
    """The sample with so much room for each node."""
    heads = np.zeros(len(room) + 1, np.int32)
    heads[1:] = room.cumsum()
    by_node, age_count = np.empty(heads[-1], np.int32), np.empty(heads[-1], np.int32)
    age_bin = np.empty(heads[-1], np.uint8)
    return sample._replace(heads=heads, by_node=by_node, age_bin=age_bin, age_count=age_count)


@kernel
def _copy(
    page: Page, sample: Sample, size: int, step: int, lookback: int, max_lag: float, limits: Floats
) -> tuple[int, int]:
    """Append whole traces to the `size` reports there are. Returns the traces and the reports taken."""
    time, report = sample.time, size
    for trace in range(len(page.start)):
        if report - size >= step:
            return trace, report - size
        begin = first = last = report
        end = begin + page.length[trace]
        if end > len(time):
            continue
        for slot in range(page.start[trace], page.start[trace] + page.length[trace]):
            sample.node[report], time[report] = page.node[slot], page.time[slot]
            if time[last] < time[report]:
                last = report
            while last - first > lookback or time[first] < time[report] - max_lag:
                first += 1
            sample.first[report], sample.last[report], sample.end[report] = first, last, end
            totals = sample.nodes[page.node[slot]]
            totals.reports += 1
            totals.pairs += last - first + min(end, report + lookback) - max(last, report - lookback)
            limits[_CLOCK] = max(limits[_CLOCK], time[report])
            limits[_LIFE] = max(limits[_LIFE], time[report] - time[begin])
            if first == last:
                totals.origins += 1
            else:
                limits[_SHORTEST] = min(limits[_SHORTEST], time[report] - time[last - 1])
                limits[_LONGEST] = max(limits[_LONGEST], time[report] - time[first])
            report += 1
    return len(page.start), report - size


@kernel
def _file_by_node(
    sample: Sample,
    start: int,
    stop: int,
    cursors: Ints,
    limits: Floats,
    unit: float,
    low: int,
    high: int,
    openings: Floats,
    joined: Floats,
) -> None:
    """List reports by node, note how long each has been watched, and count the delays after origins.

    No marker has been seen to outlive the longest trace, so silence after that says nothing about an edge.
    `joined` counts each report at its time since the trace began, and takes it off when the watch ends.
    """
    time, begin = sample.time, start
    while 0 < begin < stop and sample.end[begin - 1] == sample.end[start]:
        begin = min(begin - 1, sample.first[begin - 1])
    for report in range(start, stop):
        begin, before = report if report == sample.end[begin] else begin, sample.last[report] - 1
        watched = min(limits[_CLOCK] - time[report], limits[_LIFE] - (time[report] - time[begin]))
        if watched >= limits[_LONGEST]:
            sample.age[report] = high - 1
        else:
            sample.age[report] = max(bin_of(watched, unit), low) if watched > 0 else low
        origin, lapse = sample.nodes[sample.node[begin]], time[report] - time[begin]
        if origin.origins > NEARLY_ALWAYS * origin.reports:
            sample.since[report] = NEVER
        else:
            sample.since[report] = min(max(bin_of(lapse, unit), low), high - 1) if lapse > 0 else low
            joined[sample.since[report]] += 1
            joined[max(sample.age[begin], sample.since[report])] -= 1
        if sample.first[report] <= before and sample.first[before] == sample.last[before]:
            openings[bin_of(time[report] - time[before], unit)] += 1
        if not sample.nodes[sample.node[report]].elsewhere:
            sample.by_node[cursors[sample.node[report]]] = report
            cursors[sample.node[report]] += 1


@kernel
def _count_ages(sample: Sample, start: int, stop: int, low: int, high: int, ages: Floats) -> None:
    """Sum up the ages at these places of `by_node`. `ages` carries an unfinished node to the next call."""
    for place in range(start, stop):
        report = sample.by_node[place]
        node = sample.node[report]
        ages[sample.age[report]] += 1
        if place + 1 == sample.heads[node + 1]:
            run = sample.heads[node]
            for age in range(low, high):
                if ages[age]:
                    sample.age_bin[run], sample.age_count[run] = age, int(ages[age])
                    ages[age] = 0
                    run += 1
            sample.nodes[node].age_runs = run - sample.heads[node]


@kernel
def weigh_ages(sample: Sample, usual_spent: Floats) -> None:
    for node in range(len(sample.nodes)):
        aged = 0.0
        for run in range(sample.heads[node], sample.heads[node] + sample.nodes[node].age_runs):
            aged += sample.age_count[run] * usual_spent[sample.age_bin[run]]
        sample.nodes[node].aged = aged
