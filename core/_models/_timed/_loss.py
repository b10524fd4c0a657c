"""How much of the fitted loss of reports the data shows.

The fit puts it down to loss when `v` follows `u` on a path `u → w → v`, and `w` has no report. But nodes that
share an interest leave the same gaps, and are fitted with a loss of up to four reports in five. That keeps
their false edges few, and must not multiply their probabilities.
"""

import math

import numpy as np

from ..._kernels import kernel
from ._layout import Floats, Ints, Records, Sample
from ._learn import Loss

# Wrong times alone can make a node overtake its parent on this share of the paths.
_OVERTAKEN = 0.12
_ENOUGH_PATHS = 50_000  # They give that share to within a fortieth of it.


def shown_loss(loss: Loss, sample: Sample, links: Records) -> float:
    """Gaps show loss only where nothing else would leave them.

    So they count only as far as they outnumber the reports that no path explains, and only if paths keep
    their order: where `v` often overtakes `w`, it has no need of `w`.
    """
    if loss.gaps <= loss.unexplained:
        return 0.0
    through, overtaken = count_paths(sample, links)
    in_order = overtaken < _OVERTAKEN * (through + overtaken)
    return loss.fitted * (1 - loss.unexplained / loss.gaps) if in_order else 0.0


def count_paths(sample: Sample, links: Records) -> tuple[int, int]:
    """Of the paths on which `w` and `v` both follow `u`: those that have `w` in between, and those after `v`.

    A report of `v` is left out unless all its other parents come after it. `links` are in order of target.
    """
    size = len(sample.nodes)
    into = np.searchsorted(links["target"], np.arange(size + 1)).astype(np.int32)
    return _count(sample, into, links["source"].copy(), np.full(size, -1, np.int32), np.empty(size))


@kernel
def _count(sample: Sample, into: Ints, parents: Ints, latest: Ints, fed: Floats) -> tuple[int, int]:
    node, time, start, through, overtaken = sample.node, sample.time, 0, 0, 0
    while start < len(node) and through + overtaken < _ENOUGH_PATHS:
        stop = sample.end[start]
        for report in range(start, stop):
            latest[node[report]] = report
        for report in range(start, stop):
            first = math.inf  # The time of its earliest parent.
            for link in range(into[node[report]], into[node[report] + 1]):
                parent = latest[parents[link]]
                if parent >= start:
                    first = min(first, time[parent])
            fed[node[report]] = first
        for report in range(start, stop):
            earlier = between = after = 0
            for link in range(into[node[report]], into[node[report] + 1]):
                middle = latest[parents[link]]
                if middle >= start:
                    on_path = fed[parents[link]] < min(time[middle], time[report])
                    earlier += time[middle] <= time[report]
                    between += on_path and time[middle] < time[report]
                    after += on_path and time[middle] > time[report]
            through += between if earlier == 1 else 0
            overtaken += after if earlier == 0 else 0
        start = stop
    return int(through), int(overtaken)
