"""From the origin: a node passes on far more as a marker's origin than as a follower, as with retweets.

The followers of one origin then report together, and predict each other without passing anything on. So each
report is named by its marker's origin instead, if that saves far more than naming it by the report before.
"""

import math

import numpy as np

from ._fit import is_known
from ._index import Indexed, trace_starts
from ._layout import FROM_ORIGIN, LINK, Ints, Records, new_edges

_FAR_MORE = 2.0
_JUDGED_REPORTS = 200_000  # Which mechanism holds is plain from this many.
_ROUNDS = 4  # Later rounds add few edges.


def origin_edges(data: Indexed) -> Records:
    """The edges that pay, or none if followers pass markers on about as well as origins do."""
    sample, starts = data.sample, trace_starts(data.sample)
    node, rows = sample.node, np.flatnonzero(sample.first < sample.last)

    def with_origins(rows: np.ndarray) -> tuple[np.ndarray, Ints]:
        """Where the first reports tie, or the first is out of reach, no origin is known."""
        origin = starts[starts.searchsorted(rows.astype(np.int32), "right") - 1]
        known = (sample.first[rows] == origin) & (sample.time[origin + 1] > sample.time[origin])
        return rows[known], origin[known]

    judged, origin = with_origins(rows[:_JUDGED_REPORTS])
    by_origin, by_last = (_paying(node[at], node[judged], 1)[1] for at in (origin, sample.last[judged] - 1))
    if by_origin <= _FAR_MORE * by_last + math.sqrt(len(judged)):  # A few pairs pay by chance.
        return np.zeros(0, LINK)
    rows, origin = with_origins(rows)
    edges = _paying(node[origin], node[rows], _ROUNDS)[0]
    # A quick node is often first, and shows the topic. But it shows it as often from further back.
    nodes = sample.nodes[edges["source"]]
    if edges["gain"] @ (nodes["origins"] / nodes["reports"]) <= edges["gain"].sum() / _FAR_MORE:
        return edges[:0]
    return edges[~is_known(sample, edges, False)]


def _paying(source: Ints, target: Ints, rounds: int) -> tuple[Records, float]:
    """The pairs that save more than they cost, and their net saving in nats, given each report's source.

    Without an edge, a pair is as frequent as its two ends predict. From the second round on, only the reports
    that no edge explains count for that. An edge costs less between busy nodes, and must be seen twice.
    """
    keys, counts = np.unique(target.astype(np.int64) << 32 | source, return_counts=True)
    source, target, paying, saved = keys & 0xFFFFFFFF, keys >> 32, counts > 1, 0.0 * counts
    usual = np.bincount(source, counts)[source] * np.bincount(target, counts)[target] / max(counts.sum(), 1)
    expected = usual
    for _ in range(rounds):
        density = (np.count_nonzero(paying) + 1) / (counts.sum() + 1)
        saved = counts * np.log(counts / expected) - counts + expected
        saved -= np.log1p(1 / (density * usual)) + 0.5 * np.log1p(counts)
        paying = (saved > 0) & (counts > np.maximum(expected, 1))
        rest, own = counts * ~paying, counts * paying
        share = (np.bincount(source, rest)[source] + own) / (rest.sum() + own)
        expected = np.minimum(share * (np.bincount(target, rest)[target] - rest + 1), usual)
    edges = new_edges(source[paying], target[paying], FROM_ORIGIN)
    edges["gain"] = counts[paying]
    return edges, float(saved[paying].sum())
