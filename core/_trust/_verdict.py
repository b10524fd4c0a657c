"""The verdict: what a network saves on the reports, against what one saves on shuffled reports.

Every model is judged by the cover, which is quick and has no constants. So the verdict says whether the
reports hold a network that a model of that kind can see, and not how much of it the model has found. A
mechanism that no cover can see has a test against chance of its own, which the model's `witness` reports.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._models import MODELS
from .._models._cover import cover_edges
from .._network import Outcome, Verdict
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces, arrange
from ._sample import (
    LONGEST,
    TraceSample,
    draw,
    in_random_order,
    reorder_all,
    reorder_followers,
    swap_between_markers,
)

_SAMPLE, _SAMPLE_SHARE = 16_000, 0.01  # The reports in the sample: whichever is more.
_GROWTH, _LARGEST_SAMPLE = 4, 250_000  # A failed sample that is thin grows until it is this large.
_FEWEST_SHUFFLES, _MOST_SHUFFLES = 3, 12
_DEVIATIONS, _SHARE_OF_REST = 3.0, 0.2
# Shuffles of a large sample differ little, so one is enough unless the reports lead it by about the margin.
_LEAST_IN_DOUBT, _MOST_IN_DOUBT = 0.3, 2.5

# With fewer reports that follow another, or fewer markers, nothing is compared.
FEWEST_FOLLOWERS, _FEWEST_MARKERS = 100, 10
# A true network can fail the tests with less than this, so a failure is then no finding.
_ENOUGH_FOLLOWERS, _ENOUGH_MARKERS = 500, 50
_ENOUGH_A_NODE = 6.0
# With this many a failure is a finding, however thinly they are spread: no edge recurs enough to be trusted.
_MANY_FOLLOWERS = 50_000
# A hub comes first as a quick node does, so no order can tell them apart. But in a shared topic no one node
# comes before this share of another's reports.
_FROM_ONE_SOURCE = 0.8

_EDGE_SHARES = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])


class ShuffleTest(NamedTuple):
    """With `nearest`, only the report just before can explain a report."""

    shuffle: Callable[[TraceSample, np.random.Generator], TraceSample]
    nearest: bool
    bits: float
    share: float

    def margin(self, shuffled: float, entropy: float) -> float:
        """What the reports must save beyond their shuffles, which leave `entropy - shuffled` to be saved.

        No shuffle keeps all that noise can have, so with enough reports no margin would pass anything.
        """
        return self.bits + min(self.share * shuffled, _SHARE_OF_REST * max(entropy - shuffled, 0.0))


# Do the same nodes report the same markers? The first test has power in long traces, the second where hubs
# are in most of them.
_TOGETHER = (
    ShuffleTest(swap_between_markers, False, 0.25, 0.25),
    ShuffleTest(swap_between_markers, True, 0.2, 0.6),
)
# Does their order matter? Shared topics pass the tests above, and neither of these. The first has power in
# short traces. The second shuffles more faithfully, so it can tell a smaller effect.
_IN_ORDER = (ShuffleTest(reorder_all, False, 0.2, 0.05), ShuffleTest(reorder_followers, True, 0.04, 0.0))

_NEXT_STEP = "run netcover check to see what limits the data, and whether another model does better"
_SUMMARIES: dict[Outcome, str] = {
    "better": "Edges save {saved:.2f} bits a report here, and only {shuffled:.2f} on shuffled reports.",
    "chance": "The network is no better than chance: edges save {saved:.2f} bits a report here, too close to "
    f"the {{shuffled:.2f}} on shuffled reports. Do not rely on it; {_NEXT_STEP}.",
    "topics": "The directions of the edges are no better than chance: the same nodes report the same "
    "markers, as shared topics would make them, but their order shows no passing on. "
    f"Do not rely on them; {_NEXT_STEP}.",
    "too_few": "There are too few reports to tell a network from noise; that takes more markers that spread.",
}
_ONE_FOLLOWER = "There are too few nodes to tell a network from noise: only one ever follows another."
_BEHIND_ONE_NODE = (
    "The network is no better than chance: a few nodes come first in nearly every marker, so they explain "
    "shuffled reports just as well. The later reports do show a network; if they have times, use "
    "--model timed."
)


class Comparison(NamedTuple):
    """The bits a report that are `saved`, the mean and `spread` of those on shuffles, and the `margin`."""

    saved: float
    shuffled: float
    spread: float
    margin: float

    @property
    def passed(self) -> bool:
        return self.saved - self.shuffled > max(self.margin, _DEVIATIONS * self.spread)

    @property
    def close(self) -> bool:
        """Whether the reports are ahead of their shuffles, by half of what it takes to pass."""
        return self.saved - self.shuffled > max(self.margin, _DEVIATIONS * self.spread) / 2


class Shuffler:
    """Compares one sample, whose nodes are numbered without gaps, with its shuffles."""

    def __init__(self, sample: TraceSample, settings: Settings, rng: np.random.Generator) -> None:
        self._sample, self._settings, self._rng = sample, replace(settings, window=None), rng
        self._names = [f"{number:08}" for number in range(max(sample.node.max() + 1, len(sample.starts)))]
        self._shuffles = int(
            np.clip(_FEWEST_SHUFFLES * _SAMPLE // len(sample.node), _FEWEST_SHUFFLES, _MOST_SHUFFLES)
        )
        counts = np.bincount(sample.node[sample.age > 0])
        counts = counts[counts > 0]
        self._entropy = float(counts @ np.log2(counts.sum() / counts) / counts.sum())
        self.large = counts.sum() >= _SAMPLE / 2

    def traces(self, sample: TraceSample, nearest: bool = False) -> Traces:
        columns = sample.marker.astype(np.int32), sample.node.astype(np.int32), sample.age
        settings = replace(self._settings, lookback=1) if nearest else self._settings
        return arrange(Batch(self._names, self._names, *columns), settings)

    def until_passed(self, tests: Sequence[ShuffleTest]) -> list[Comparison]:
        """The tests in turn. Only the last in the answer can have passed."""
        compared = [self._compare(tests[0])]
        return compared + (self.until_passed(tests[1:]) if tests[1:] and not compared[0].passed else [])

    def _compare(self, test: ShuffleTest) -> Comparison:
        saved, others = saved_bits(self.traces(self._sample, test.nearest)), []
        while True:
            others.append(saved_bits(self.traces(test.shuffle(self._sample, self._rng), test.nearest)))
            usual = float(np.mean(others))
            margin = test.margin(usual, self._entropy)
            if len(others) == self._shuffles:
                return Comparison(saved, usual, float(np.std(others, ddof=1)), margin)
            if self.large and not _LEAST_IN_DOUBT < (saved - usual) / margin < _MOST_IN_DOUBT:
                return Comparison(saved, usual, 0.0, margin)


def judge(traces: Traces, settings: Settings) -> Verdict:
    """The same reports and settings always get the same verdict."""
    verdict = _judge_sample(traces, settings, max(_SAMPLE, _SAMPLE_SHARE * len(traces.node)))
    spec = MODELS[settings.model]
    if verdict.outcome not in ("chance", "topics"):
        return verdict
    if spec.witness and (seen := spec.load(spec.witness)(traces, settings)):
        return _verdict("better", summary=seen)
    followers = traces.node[traces.last > traces.first]
    return _verdict("too_few", summary=_ONE_FOLLOWER) if (followers == followers[0]).all() else verdict


def _judge_sample(traces: Traces, settings: Settings, size: float) -> Verdict:
    follows = traces.last > traces.first
    if (followers := np.count_nonzero(follows)) < FEWEST_FOLLOWERS:
        return _verdict("too_few")
    rng = np.random.default_rng(0)
    sample = draw(traces, in_random_order(traces, rng), size)
    markers, sampled = len(sample.starts) - 1, np.count_nonzero(sample.age)
    if sampled < FEWEST_FOLLOWERS or markers < _FEWEST_MARKERS:
        return _verdict("too_few")
    nodes, node = np.unique(sample.node, return_inverse=True)
    sample = sample._replace(node=node)
    shuffler = Shuffler(sample, settings, rng)

    together = tried = shuffler.until_passed(_TOGETHER)
    shown = together[-1] if together[-1].passed else together[0]
    if shown.passed:
        tried = shuffler.until_passed(_IN_ORDER)
        if together[0].passed and (tried[-1].passed or _has_hubs(shuffler.traces(sample))):
            return _verdict("better", shown)
        if tried[-1].passed:
            # A node that comes before all the others covers them, shuffled or not. Only a model that
            # weighs delays looks past it.
            rooted = _has_hubs(shuffler.traces(swap_between_markers(sample, rng)))
            if rooted and not MODELS[settings.model].needs_times:
                return _verdict("chance", together[0], _BEHIND_ONE_NODE)
            return _verdict("better", shown)
    # A sample of a wide network seldom has an edge twice. That is the sample's fault, and not the reports'.
    if sampled < _ENOUGH_A_NODE * len(nodes) and len(node) > size - LONGEST and size < _LARGEST_SAMPLE:
        return _judge_sample(traces, settings, _GROWTH * size)
    enough = markers >= _ENOUGH_MARKERS and (
        followers >= _MANY_FOLLOWERS
        or (
            sampled >= _ENOUGH_FOLLOWERS
            and followers >= _ENOUGH_A_NODE * np.count_nonzero(np.bincount(traces.node[follows]))
            and (shuffler.large or not any(comparison.close for comparison in tried))
        )
    )
    return _verdict("too_few" if not enough else "topics" if shown.passed else "chance", shown)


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


def _has_hubs(traces: Traces) -> bool:
    """Whether each node's strongest edge explains most of its reports, leaving one of them out."""
    _, target, gain = cover_edges(traces)
    strongest = gain[np.unique(target, return_index=True)[1]]
    return bool((strongest - 1).sum() > _FROM_ONE_SOURCE * (gain.sum() - len(strongest)))


def _verdict(outcome: Outcome, compared: Comparison | None = None, summary: str | None = None) -> Verdict:
    saved, shuffled = (round(compared.saved, 3), round(compared.shuffled, 3)) if compared else (None, None)
    summary = summary or _SUMMARIES[outcome].format(saved=saved, shuffled=shuffled)
    return Verdict(outcome, saved, shuffled, summary)
