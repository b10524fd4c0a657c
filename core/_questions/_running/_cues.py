"""What is known of a trace at some moment: its counts and times, the edges out of it, and who reported it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from ..._kernels import kernel
from ..._models._hazards import Floats, Numbers, TraceArrays, edges_from, report_of
from ..._network import Edge

_RECENT = (1 / 16, 1 / 4, 1, 4)  # The stretches in which reports are counted, in horizons.
_FEW = 4  # The latest reports, which show a trace's pace.
_SHRINKAGE = 5  # A node's record starts with so many reports of an average node.
_MOST_EXPOSURES = 2_000_000  # Pairs of a report and an edge that leaves it. The weakest edges go first.

FAMILIES = np.repeat([0, 1, 2], [6 + len(_RECENT), 2, 6])  # [cue]


class Timelines:
    """Traces whose markers are numbered from 0 in the order in which they stand, with lookups by time."""

    def __init__(self, arrays: TraceArrays) -> None:
        self.arrays = arrays
        self.nodes, marker, self.node, self.time = arrays
        self.marker = marker.astype(np.intp)
        self.starts = np.append(0, np.cumsum(np.bincount(self.marker)))
        self.first = self.starts[self.marker]  # [report]: the first of its trace.

    @cached_property
    def by_time(self) -> Numbers:
        return np.argsort(self.time, kind="stable")

    def until(self, report: Numbers, time: Floats) -> Numbers:
        """The end of the reports up to `time`, in the trace of each `report`."""
        _bisect(self.time, self.first[report], end := self.starts[self.marker[report] + 1], time)
        return end


@kernel
def _bisect(times: Floats, start: Numbers, end: Numbers, until: Floats) -> None:
    """Move each `end` back to that of the times up to `until`. They are in order from its `start` on."""
    for at in range(len(start)):
        low, high = start[at], end[at]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if times[middle] <= until[at] else (low, middle)
        end[at] = low


class Cues:
    """Nodes are numbered as in `past`, and the next number stands for every node that it lacks."""

    def __init__(self, past: Timelines, edges: Sequence[Edge], within: float) -> None:
        self._past, self._within = past, within
        self.number = {name: at for at, name in enumerate(past.nodes)}
        gaps = np.diff(past.time)[np.diff(past.marker) == 0]
        # Logarithms of durations start from here, so the unit of time does not matter.
        self._instant = float(np.quantile(np.append(gaps[gaps > 0], within), 0.05))
        self._starts, self._target, self._strength = self._by_source(edges)
        with ThreadPoolExecutor(1) as pool:
            untried = pool.submit(self._untried, past)
            self._records_then, self._records_now = self._track_records()
        self._untried_in_past = untried.result()

    def then(self, last: Numbers, moment: Floats) -> Floats:
        """[cue, trial]: of the past's traces up to the reports `last`. Nothing after `moment` shows in it."""
        return self._cues(self._past, self._records_then, last, moment)

    def now(self, traces: Timelines, moment: float) -> Floats:
        """[cue, marker]"""
        last = traces.starts[1:] - 1
        return self._cues(traces, self._records_now[:, traces.node], last, np.full(len(last), moment))

    def _cues(self, traces: Timelines, records: Floats, last: Numbers, moment: Floats) -> Floats:
        """The first cue is the silence since the last report."""
        time, first, end = traces.time, traces.first[last], last + 1
        size, few = end - first, np.maximum(end - _FEW, first)
        untried = self._untried_in_past if traces is self._past else self._untried(traces)

        def since(report: Numbers, now: Floats = moment) -> Floats:
            return np.log1p((now - time[report]) / self._instant)

        def summed(values: Floats, start: Numbers) -> Floats:
            total = np.concatenate([np.zeros(1), np.cumsum(values)])
            return (total[end] - total[start]).round(6)  # Or other traces would show in the last digits.

        cues = [
            *map(since, (last, np.maximum(last - 1, first), few, first)),
            since(first, time[last]),
            np.log(size),
            *(np.log1p(end - traces.until(last, moment - share * self._within)) for share in _RECENT),
            np.arcsinh(summed(untried, first) * 10),
            np.arcsinh(summed(untried, few)),
        ]
        for record in records:
            cues += [record[last], record[first], summed(record, first) / size]
        return np.array(cues)

    def _by_source(self, edges: Sequence[Edge]) -> tuple[Numbers, Numbers, Floats]:
        """Where each node's edges begin, their targets, and the share of its markers that each passes on."""
        number, reports = self.number, np.bincount(self._past.node)
        known = (edge for edge in edges if edge.source in number and edge.target in number)
        table = np.array([(number[e.source], number[e.target], e.gain) for e in known], np.intp).reshape(
            -1, 3
        )
        table = table[np.cumsum(reports[table[:, 0]]) <= _MOST_EXPOSURES]
        source, target, gain = table[np.argsort(table[:, 0], kind="stable")].T
        return source.searchsorted(np.arange(len(number) + 2)), target, gain / reports[source]

    def _untried(self, traces: Timelines) -> Floats:
        """[report]: how it changes the strength of the edges from its trace to the nodes outside it."""
        edge, cause = edges_from(self._starts, traces.node)
        effect, spent = report_of(traces.arrays, len(self._starts), cause, self._target[edge])
        strength, reports = self._strength[edge], len(traces.node)
        closed = np.bincount(np.maximum(cause, effect)[spent], strength[spent], reports)
        return (np.bincount(cause, strength, reports) - closed).astype(np.float64)

    def _track_records(self) -> tuple[Floats, Floats]:
        """[record, report]: of its node, as known at the time; and [record, node]: as known now.

        They say how much more often, and by how many more, the node's reports were followed within the
        horizon than others at the same stage of a trace.
        """
        past, within = self._past, self._within
        reports, nodes, every = len(past.time), len(past.nodes) + 1, np.arange(len(past.time))
        followed = past.until(every, past.time + within) - past.until(every, past.time)
        order = past.by_time[np.sort(past.node[past.by_time] << 32 | every) & 0xFFFFFFFF]
        clock = past.time.max()
        asked, times = np.append(past.node[order], np.arange(nodes)), past.time[order]
        starts = np.append(0, np.cumsum(np.bincount(past.node, minlength=nodes)))
        begin, end = starts[asked], starts[asked + 1]
        _bisect(times, begin, end, np.append(times, np.full(nodes, clock)) - within)
        stage, ripe = np.log2(every - past.first + 1).astype(np.intp), past.time + within <= clock
        table, then = np.empty((2, len(asked))), np.empty((2, reports))
        for record, outcome in zip(table, (followed > 0, np.log1p(followed)), strict=True):
            usual = np.bincount(stage, outcome * ripe) / np.maximum(np.bincount(stage, ripe), 1)
            summed = np.append(0, np.cumsum((outcome - usual[stage])[order]))
            record[:] = np.round((summed[end] - summed[begin]) / (end - begin + _SHRINKAGE), 6)
        then[:, order] = table[:, :reports]
        return then, table[:, reports:]
