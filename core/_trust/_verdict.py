"""The verdict: what a network saves on the reports, against what one saves on shuffled reports."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._models import MODELS
from .._models._cover import cover_edges
from .._network import Outcome, Verdict
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces, arrange
from ._sample import (
    TraceSample,
    draw,
    in_random_order,
    reorder_all,
    reorder_followers,
    swap_between_markers,
)

_SAMPLE, _SAMPLE_SHARE = 16_000, 0.01  # The reports in the sample: whichever is more.
_FEWEST_SHUFFLES, _MOST_SHUFFLES = 3, 12
_DEVIATIONS = 3.0
_BEYOND_DOUBT = 2.5  # Margins. Shuffles of a large sample differ by far less, so one is then enough.

# With fewer reports that follow another, or fewer markers, nothing is compared.
FEWEST_FOLLOWERS, _FEWEST_MARKERS = 100, 10
# A true network can fail the tests with less than this, so a failure is then no finding.
_ENOUGH_FOLLOWERS, _ENOUGH_MARKERS = 500, 50
ENOUGH_A_NODE, _ENOUGH_A_SAMPLED_NODE = 6.0, 1.5

_EDGE_SHARES = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])


class ShuffleTest(NamedTuple):
    """The reports pass if they save `bits` a report more than their shuffles, and `share` of that on top.

    No shuffle keeps all that noise can have, so with enough reports a test without a margin passes anything.
    With `nearest`, only the report just before can explain a report.
    """

    shuffle: Callable[[TraceSample, np.random.Generator], TraceSample]
    nearest: bool
    bits: float
    share: float

    def margin(self, shuffled: float) -> float:
        return self.bits + self.share * shuffled


_TOGETHER = ShuffleTest(swap_between_markers, False, 0.25, 0.25)
# Where one node starts every marker it covers all the others, shuffled or not. A model that weighs delays
# looks past it, to the nearer reports.
_TOGETHER_IN_TIME = ShuffleTest(swap_between_markers, True, 0.3, 0.3)
# Shared topics pass the tests above, and neither of these. The first has power in short traces. The
# second shuffles more faithfully, so it can tell a smaller effect.
_IN_ORDER = (ShuffleTest(reorder_all, False, 0.2, 0.05), ShuffleTest(reorder_followers, True, 0.04, 0.0))

_NEXT_STEP = "netcover check shows what limits the data, and whether another model does better"
_SUMMARIES: dict[Outcome, str] = {
    "better": "A network saves {saved:.2f} bits a report here, and only {shuffled:.2f} on shuffled reports.",
    "chance": "The network is no better than chance: it saves {saved:.2f} bits a report, and "
    f"{{shuffled:.2f}} on shuffled reports. Do not rely on its edges; {_NEXT_STEP}.",
    "topics": "The directions of the edges are no better than chance: the same nodes report the same "
    "markers, as shared topics would make them, but their order shows no passing on. "
    f"Do not rely on them; {_NEXT_STEP}.",
    "too_few": "There are too few reports to tell a network from noise; that takes more markers that spread.",
}


def judge(traces: Traces, settings: Settings) -> Verdict:
    """The same reports and settings always get the same verdict."""
    followers = np.count_nonzero(traces.last > traces.first)
    if followers < FEWEST_FOLLOWERS:
        return _verdict("too_few")
    rng = np.random.default_rng(0)
    sample = draw(traces, in_random_order(traces, rng), max(_SAMPLE, _SAMPLE_SHARE * len(traces.node)))
    markers, sampled = len(sample.starts) - 1, np.count_nonzero(sample.age)
    if sampled < FEWEST_FOLLOWERS or markers < _FEWEST_MARKERS:
        return _verdict("too_few")
    nodes, node = np.unique(sample.node, return_inverse=True)
    sample = sample._replace(node=node)
    names = [f"{number:08}" for number in range(max(len(nodes), markers))]
    shuffles = min(max(_FEWEST_SHUFFLES * _SAMPLE // len(node), _FEWEST_SHUFFLES), _MOST_SHUFFLES)

    def saving(reports: TraceSample, nearest: bool) -> float:
        batch = Batch(
            names, names, reports.marker.astype(np.int32), reports.node.astype(np.int32), reports.age
        )
        reach = replace(settings, window=None, lookback=1 if nearest else settings.lookback)
        return saved_bits(arrange(batch, reach))

    on_reports = cache(lambda nearest: saving(sample, nearest))

    def run(test: ShuffleTest) -> tuple[bool, float, float]:
        saved, others = on_reports(test.nearest), [saving(test.shuffle(sample, rng), test.nearest)]
        if sampled >= _SAMPLE / 2 and saved - others[0] > _BEYOND_DOUBT * test.margin(others[0]):
            return True, saved, others[0]
        others += [saving(test.shuffle(sample, rng), test.nearest) for _ in range(shuffles - 1)]
        usual, spread = float(np.mean(others)), float(np.std(others, ddof=1))
        return saved - usual > max(test.margin(usual), _DEVIATIONS * spread), saved, usual

    together, *bits = run(_TOGETHER)
    if not together and MODELS[settings.model].needs_times and (second := run(_TOGETHER_IN_TIME))[0]:
        together, *bits = second
    if together and any(run(test)[0] for test in _IN_ORDER):
        return _verdict("better", *bits)
    enough = (
        markers >= _ENOUGH_MARKERS
        and sampled >= max(_ENOUGH_FOLLOWERS, _ENOUGH_A_SAMPLED_NODE * len(nodes))
        and followers
        >= ENOUGH_A_NODE * np.count_nonzero(np.bincount(traces.node[traces.last > traces.first]))
    )
    return _verdict("too_few" if not enough else "topics" if together else "chance", *bits)


def saved_bits(traces: Traces) -> float:
    """The bits that the cover saves on naming a report's node, against naming it by its frequency.

    The node is coded by a mixture of its frequency and its share of its source's gains. The report itself is
    left out of those gains, so an edge that is seen once saves nothing. Nor does one to a merely busy node,
    which the description length of `mdl` would reward.
    """
    source, target, gain = cover_edges(traces)
    if not (followers := int(gain.sum())):
        return 0.0
    frequency = np.bincount(target, gain)[target] / followers
    lift = (gain - 1) / np.maximum(np.bincount(source, gain)[source] - 1, 1) / frequency
    return float((np.log2(1 + _EDGE_SHARES[:, None] * (lift - 1)) * gain).sum(axis=1).max()) / followers


def _verdict(outcome: Outcome, *bits: float) -> Verdict:
    saved, shuffled = (round(figure, 3) for figure in bits) if bits else (None, None)
    return Verdict(outcome, saved, shuffled, _SUMMARIES[outcome].format(saved=saved, shuffled=shuffled))
