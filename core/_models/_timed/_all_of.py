"""All of: a node waits for its prerequisites, and then nearly always reports, as jobs and calls do.

Siblings share their delays, so they often predict a node's time better than its prerequisites do. But the
node sometimes overtakes a sibling, and never a prerequisite. Lost reports and wrong clocks break that rule at
rates of their own, which all prerequisites share, and which are learned.
"""

import math
from collections import defaultdict
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import kernel, prefetch
from ._counted import choice_nats, follow, readiness
from ._fit import is_known, pair_keys
from ._index import Indexed
from ._layout import ALL_OF, NEARLY_ALWAYS, Floats, Ints, Records, Sample, new_edges, record_type

# The highest rates of lost reports and of wrong order that count as accidents, and the shares of them to try.
_MOST_LOST, _MOST_LATE = 0.16, 0.02
_RATES = 2.0 ** np.arange(-16, 0.5, 0.5)
# A source that is missing or late in a greater share than this is not looked at further.
_MOST_BROKEN = 0.25
_FIRST_ROWS = 16  # Enough to see that most targets have no such source.
# A peer that is in time for less than this share of so many rows is five deviations short of being one.
_MORE_ROWS, _OFTEN = 256, 0.6
_AHEAD = 8  # How many rows before its turn a trace is fetched.

# The reports of a target in which a source came `before` it, and those in which it came `after`.
_ORDER = record_type(
    [
        ("source", np.int32),
        ("target", np.int32),
        *((name, np.float64) for name in ("before", "tied", "after")),
    ]
)


class Prerequisites(NamedTuple):
    """The `edges` from each target's nearest prerequisites, and the `pair_keys` of `every` prerequisite.

    By target, `slack` is how often wrong clocks may put a prerequisite after it.
    """

    edges: Records
    every: np.ndarray
    slack: Floats


def prerequisites(data: Indexed) -> Prerequisites:
    """Only a target whose prerequisites tell whether it will report gets edges."""
    sample, nodes = data.sample, data.sample.nodes
    reports, known = nodes["reports"], sample.known
    pairs = np.empty(int((nodes["pairs"] / reports / (1 - _MOST_BROKEN) + 1).sum()), _ORDER)
    # A fixed order saves at most a bit a report, which must pay for naming both nodes.
    met, listed = np.zeros(4 * len(nodes), np.int32), np.empty(len(nodes) + 1, np.int32)
    pairs = pairs[: _order(sample, data.reach, 2 * math.log2(len(nodes)), met, listed, pairs)]
    rows = reports[pairs["target"]]
    absent = rows - pairs["before"] - pairs["tied"] - pairs["after"]
    loss, slack = (
        _accidents(absent, rows, _MOST_LOST),
        _most(_accidents(pairs["after"], rows, _MOST_LATE) * reports),
    )
    pairs = pairs[(absent <= _most(loss * rows)) & (pairs["after"] <= slack[pairs["target"]])]

    every, given = pair_keys(pairs), known[known["given"]]
    usable = pairs[~is_known(sample, pairs, False)]
    chosen = usable[_nearest(usable) | is_known(sample, usable, True)]
    edges = new_edges(chosen["source"], chosen["target"], ALL_OF)
    ready, went = readiness(sample, edges)
    # A target that is less sure waits too, if its sources tell together what none of them tells alone.
    alone = np.full(len(nodes), math.inf)
    np.minimum.at(alone, edges["target"], choice_nats(went[edges["target"]], reports[edges["source"]]))
    together = choice_nats(went, ready) + 2 * math.log(len(nodes)) < alone
    waits = (went > 0) & (together | (went >= NEARLY_ALWAYS * (1 - loss) * ready))
    waits[given["target"][~np.isin(pair_keys(given), every)]] = False  # The user knows of another way in.
    edges = edges[waits[edges["target"]]]
    edges = edges[np.argsort(pair_keys(edges))]
    # A source that is never the last to come may only be early. It stays where it is one of a race, and
    # nothing else waits for it.
    target = edges["target"]
    last = follow(data, edges, waits).counts["took"] > (slack + loss * reports)[target]
    alone = ~np.isin(edges["source"], edges["source"][last]) & (np.bincount(target, last)[target] != 1)
    needed = last | alone | is_known(sample, edges, True)
    return Prerequisites(edges[needed], every, np.maximum(slack, _MOST_LATE * reports))


def _accidents(broken: Floats, rows: Floats, highest: float) -> float:
    """The rate at which accidents break the rule, given how many of each pair's `rows` are `broken`.

    A count has one of two codes: Poisson's for a prerequisite, and else one that favours no order of
    magnitude. The rate is the one that makes all the counts shortest. If that is the `highest`, they are
    no accidents.
    """
    cells, pairs = np.unique(rows + 1j * broken, return_counts=True)
    rows, broken, rates = cells.real, cells.imag, highest * _RATES[:, None]
    other = -np.log((broken + 1) * np.log(_MOST_BROKEN * rows + 2))
    poisson = broken * np.log(rates * rows) - rates * rows - [math.lgamma(number + 1) for number in broken]
    best = float(rates[(np.logaddexp(poisson, other) * pairs).sum(axis=1).argmax(), 0])
    return best if best < highest else 0.0


def _most(mean: Floats) -> Floats:
    """The most that is put down to accidents: twice the mean, since nodes differ, and more by chance."""
    return 2 * mean + 3 * np.sqrt(mean)


def _nearest(pairs: Records) -> np.ndarray:
    """Which pairs no two others imply. A node's prerequisites are the bits of an integer."""
    sources, above, implied = defaultdict[int, list[int]](list), defaultdict[int, int](int), {}
    listed = pairs[["source", "target"]].tolist()
    for source, target in listed:
        sources[target].append(source)
        above[target] |= 1 << source
    for target in sorted(sources, key=lambda target: len(sources[target])):
        implied[target] = reduce(or_, (above[source] for source in sources[target]))
        above[target] |= implied[target]
    return np.array([not implied[target] >> source & 1 for source, target in listed], bool)


@kernel
def _order(sample: Sample, reach: int, fewest: float, met: Ints, listed: Ints, pairs: Records) -> int:
    """Write the pairs whose source is seldom missing or late, and mostly no tie. Returns how many.

    `met` has four counts for each peer: whether it is listed, and its rows before, tied and after.
    """
    node: Any = sample.node.flat
    counts: Any = met.flat
    time, by_node, written = sample.time.flat, sample.by_node.flat, 0
    for target in range(len(sample.nodes)):
        head, rows, peers = sample.heads[target], int(sample.heads[target + 1] - sample.heads[target]), 0
        if rows < fewest or sample.nodes[target].origins > _MOST_BROKEN * rows:
            continue
        for size in (min(rows, _FIRST_ROWS), min(rows, _MORE_ROWS), rows):
            sifted, kept, most = size > _MORE_ROWS, 0, 0
            for place in range(peers):
                peer = listed[place]
                often = (
                    sifted
                    and peer != target
                    and counts[4 * peer + 1] + counts[4 * peer + 2] >= _OFTEN * _MORE_ROWS
                )
                listed[kept], kept, counts[4 * peer] = peer, kept + often, often
                counts[4 * peer + 1] = counts[4 * peer + 2] = counts[4 * peer + 3] = 0
            peers = kept
            for row in range(size if peers or not sifted else 0):
                report, coming = (
                    by_node[head + row * rows // size],
                    by_node[head + min(row + _AHEAD, rows - 1)],
                )
                prefetch(sample.first, coming)
                prefetch(sample.end, coming)
                prefetch(sample.time, coming)
                for line in range(-1, 2):
                    prefetch(sample.node, coming + 16 * line)
                now = time[report]
                for other in range(sample.first[report], min(sample.end[report], report + reach)):
                    peer = node[other]
                    if sifted and not counts[4 * peer]:
                        continue
                    listed[peers], peers = peer, peers + (counts[4 * peer] == 0)
                    counts[4 * peer] = 1
                    counts[4 * peer + 1 + int(time[other] >= now) + int(time[other] > now)] += 1
            for place in range(peers):
                most = max(most, counts[4 * listed[place] + 1])
            if most <= size / 2 or size == rows:
                break
        for place in range(peers):
            peer = listed[place]
            before, tied, after = counts[4 * peer + 1], counts[4 * peer + 2], counts[4 * peer + 3]
            if before > rows / 2 and before + tied >= (1 - _MOST_BROKEN) * rows:
                pair, written = pairs[written], written + 1
                pair.source, pair.target, pair.before, pair.tied, pair.after = (
                    peer,
                    target,
                    before,
                    tied,
                    after,
                )
            for side in range(4):
                counts[4 * peer + side] = 0
    return written
