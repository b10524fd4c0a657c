"""What the kept traces say about the next node by counting alone, with no network.

Each signal scores every node that the trace lacks. Nearness in time is counted in reports, so the unit
of time does not matter, and reports at one time are equally near. For a trial, the signals can be worked
out as if only the earliest reports were `known`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import allocating_kernel, subroutine
from ..._models._hazards import Floats, Numbers, TraceArrays

ANYONE = 0  # Every node alike.
FREQUENT = 1  # Its number of reports.
SHARED = 2  # The markers that it shared with each node of the trace, over that node's count and their size.
SIMILAR = 3  # It is in the kept traces that are most like this one.
SEQUEL = 4  # It came next in those traces, after the node that this trace met last.
FOLLOWS_LAST = 5  # It came right after the latest node.
FOLLOWS = 6  # It came soon after any of the latest nodes.
FOLLOWS_IN_SIMILAR = 7  # The same, in traces that share the latest nodes.
FOLLOWS_LATELY = 8  # The same, at about the time of this trace.
JUST_ACTIVE = 9  # It made one of the last few reports, of any marker.
ACTIVE = 10  # It made many of the last few thousand.
SAME_AGE = 11  # It came next in traces that were as old as this one.
CIRCLE = 12  # It is in the traces whose nodes score highest in SHARED, so it need share none with this trace.
SIGNALS = 13

_LATEST_NODES = 10  # Of a trace, whose followers count.
_LATEST_REPORTS = 1000  # Of each of those nodes, in which its followers are counted.
_FOLLOWERS = 40  # After each of those reports.
# [followers between, signal]: how the four signals of following fade with a follower's distance.
_NEARNESS = np.array([(far**-2, 1 / (far + 3), far**-1.5, 1 / far) for far in range(1, _FOLLOWERS + 1)])
_ACTIVITY = 4000  # Reports before the present that show who is active.

Places = NDArray[np.uint32]  # Without a sign, so that a kernel need not check for an index from the end.


class History(NamedTuple):
    """Traces, indexed by marker, by node, by time and by age."""

    starts: Numbers  # [marker + 1]: where its reports begin.
    marker: Places  # [report]
    node: Places  # [report]
    length: Floats  # [report]: of its trace so far, as a vector of `rarity`.
    later: Numbers  # [report]: the first report of its trace with a later time, or the trace's end.
    rank: Floats  # [report]: its place in the order of time; tied reports share their mean place.
    node_starts: Numbers  # [node + 1]: where its reports begin in `of_node`.
    of_node: Numbers  # The reports of each node, in the order of time.
    rarity: Floats  # [node]: the square of its inverse document frequency.
    by_time: Numbers  # All reports.
    times: Floats  # Their times.
    by_age: Numbers  # All reports but origins, by the age of their trace before they came.
    ages: Floats  # Those ages.


def index(traces: TraceArrays) -> History:
    """The markers of `traces` must be numbered from 0 in the order in which they stand."""
    marker, node, time = traces.marker.astype(np.intp), traces.node, traces.time
    starts = np.append(0, np.cumsum(np.bincount(marker)))
    counts = np.bincount(node, minlength=len(traces.nodes))
    rarity = np.log1p((len(starts) - 1) / np.maximum(counts, 1)) ** 2
    summed = np.append(0, np.cumsum(rarity[node]))
    opens_tie = np.append(True, (marker[1:] != marker[:-1]) | (time[1:] != time[:-1]))
    ties, tie = np.append(np.flatnonzero(opens_tie), len(time)), np.cumsum(opens_tie) - 1

    by_time = np.argsort(time, kind="stable")
    times, rank = time[by_time], np.empty(len(time))
    rank[by_time] = (times.searchsorted(times) + times.searchsorted(times, "right") - 1) / 2
    follows = np.flatnonzero(ties[tie] > starts[marker])
    ages = time[ties[tie[follows]] - 1] - time[starts[marker[follows]]]
    by_age = np.argsort(ages, kind="stable")
    return History(
        starts=starts,
        marker=marker.astype(np.uint32),
        node=node.astype(np.uint32),
        length=np.sqrt(summed[1:] - summed[starts[marker]]),
        later=ties[tie + 1],
        rank=rank,
        node_starts=np.append(0, np.cumsum(counts)),
        of_node=by_time[np.argsort(node[by_time], kind="stable")],
        rarity=rarity,
        by_time=by_time,
        times=times,
        by_age=follows[by_age],
        ages=ages[by_age],
    )


def present(past: History, time: float) -> float:
    """How many reports came up to this time. Past the last one, they go on at their mean rate."""
    first, last = past.times[0], past.times[-1]
    if first < last < time:
        return len(past.times) * float(min(time - first, 2 * (last - first)) / (last - first))
    return float(past.times.searchsorted(time, "right"))


def signals(past: History, known: int, nodes: Numbers, times: Floats, shares: Floats, mass: Floats) -> None:
    """Write each signal as a distribution to `shares[signal, node]`, and its total before that to `mass`.

    The trace is `nodes` and `times` in the order of time, with -1 for a node that `past` lacks.
    `known` must not fall inside a tie. A signal that has nothing to say is left at 0.
    """
    back = 1 + len(times) - times.searchsorted(times, "right").astype(np.float64)  # 1 + its later reports.
    age, reach = times[-1] - times[0], 1 + len(past.ages) // 16
    middle = (past.ages.searchsorted(age) + past.ages.searchsorted(age, "right")) // 2
    same_age = past.by_age[max(middle - reach, 0) : middle + reach]
    _count(past, known, present(past, times[-1]), nodes, back, same_age, shares, mass)


@allocating_kernel
def _count(
    past: History,
    known: int,
    now: float,
    nodes: Numbers,
    back: Floats,
    same_age: Numbers,
    shares: Floats,
    mass: Floats,
) -> None:
    width, markers = shares.shape[1], len(past.starts) - 1
    for signal in range(SIGNALS):
        for node in range(width):
            shares[signal, node] = 0.0
    count, size = np.zeros(width, np.intp), np.zeros(markers, np.intp)  # Of the known reports.
    for node in range(width):
        count[node] = past.node_starts[node + 1] - past.node_starts[node]
    for marker in range(markers):
        size[marker] = past.starts[marker + 1] - past.starts[marker]
    for report in past.by_time[known:]:
        count[past.node[report]] -= 1
        size[past.marker[report]] -= 1
    absent = np.zeros(width)  # 1 for a node that is known, and not in the trace.
    for node in range(width):
        absent[node] = shares[ANYONE, node] = count[node] > 0
        shares[FREQUENT, node] = count[node]
    for node in nodes:
        if node >= 0:
            absent[node] = 0.0

    overlap, last_met = np.zeros((markers, 3)), np.zeros(markers, np.intp)
    _by_likeness(past, count, size, nodes, back, overlap, last_met, shares)
    _by_circle(past, count, size, np.zeros(width), shares)
    for at in range(max(len(nodes) - _LATEST_NODES, 0), len(nodes)):
        if nodes[at] >= 0:
            _by_following(past, count, size, nodes[at], back[at], now, overlap, absent, shares)
    end = int(min(now, known))
    for report in past.by_time[max(end - _ACTIVITY, 0) : end]:
        ago = now - past.rank[report]
        shares[JUST_ACTIVE, past.node[report]] += 1 / ((ago + 3) * np.sqrt(ago + 3))
        shares[ACTIVE, past.node[report]] += 1 / (ago + 100)
    for report in same_age:
        shares[SAME_AGE, past.node[report]] += past.rank[report] < known

    for signal in range(SIGNALS):
        total = 0.0
        for node in range(width):
            total += shares[signal, node] * absent[node]
        mass[signal], scale = total, 1 / total if total > 0 else 0.0
        for node in range(width):
            shares[signal, node] *= scale * absent[node]


@subroutine
def _by_likeness(
    past: History,
    count: Numbers,
    size: Numbers,
    nodes: Numbers,
    back: Floats,
    overlap: Floats,
    last_met: Numbers,
    shares: Floats,
) -> None:
    """Leaves in `overlap[marker]` what it shares with the trace: by count, rarity and recent rarity."""
    own_length = 0.0
    for at in range(len(nodes)):
        node = nodes[at]
        if node >= 0 and count[node]:
            first, rarity = past.node_starts[node], past.rarity[node]
            own_length += rarity
            for report in past.of_node[first : first + count[node]]:
                marker = past.marker[report]
                overlap[marker, 0] += 1 / count[node]
                overlap[marker, 1] += rarity
                overlap[marker, 2] += rarity / back[at]
                last_met[marker] = report
    for marker in range(len(overlap)):
        if overlap[marker, 0] > 0:
            first, end = past.starts[marker], past.starts[marker] + size[marker]
            likeness = ((overlap[marker, 1] / past.length[end - 1]) ** 2 / own_length) ** 2  # Cosine⁴.
            shared, similar = overlap[marker, 0] / size[marker], likeness / size[marker]
            for other in past.node[first:end]:
                shares[SHARED, other] += shared
                shares[SIMILAR, other] += similar
            sequel = past.later[last_met[marker]]
            for report in range(sequel, end):
                shares[SEQUEL, past.node[report]] += likeness / (1 + past.later[report] - sequel)


@subroutine
def _by_circle(past: History, count: Numbers, size: Numbers, nearness: Floats, shares: Floats) -> None:
    for node in range(len(count)):
        nearness[node] = np.sqrt(shares[SHARED, node] / max(count[node], 1))
    for marker in range(len(size)):
        first, kinship = past.starts[marker], 0.0
        for node in past.node[first : first + size[marker]]:
            kinship += nearness[node]
        kinship = (kinship / (size[marker] + 5)) ** 4
        for node in past.node[first : first + size[marker]]:
            shares[CIRCLE, node] += kinship


@subroutine
def _by_following(
    past: History,
    count: Numbers,
    size: Numbers,
    node: int,
    back: float,
    now: float,
    overlap: Floats,
    absent: Floats,
    shares: Floats,
) -> None:
    """A follower's distance leaves out the nodes that the trace already has."""
    end = past.node_starts[node] + count[node]
    first = max(past.node_starts[node], end - _LATEST_REPORTS)
    each = 1 / max(end - first, 1)
    for report in past.of_node[first:end]:
        marker, start = past.marker[report], past.later[report]
        trace_end = past.starts[marker] + size[marker]
        last, any_latest = each * (back == 1), each / (back + 1)
        alike = (overlap[marker, 2] / past.length[trace_end - 1]) ** 2 / back
        lately = each / back / (1 + 100 * abs(now - past.rank[report]) / len(past.rank))
        passed, between, tie_end = np.uint64(0), np.uint64(0), np.uint64(start)
        for other in range(np.uint64(start), np.uint64(min(start + _FOLLOWERS, trace_end))):
            if other == tie_end:
                between, tie_end = passed, np.uint64(past.later[other])
            follower = past.node[other]
            if absent[follower]:
                passed += np.uint64(1)
                shares[FOLLOWS_LAST, follower] += last * _NEARNESS[between, 0]
                shares[FOLLOWS, follower] += any_latest * _NEARNESS[between, 1]
                shares[FOLLOWS_IN_SIMILAR, follower] += alike * _NEARNESS[between, 2]
                shares[FOLLOWS_LATELY, follower] += lately * _NEARNESS[between, 3]
