"""Which nodes a target's traces hold, and how long before it they report.

Where nodes report in a fixed order, the link that predicts a time best need not be the edge that passed the
marker on. The search for shortcuts and the search for callers read this table instead.
"""

import numpy as np

from ._bins import position_of
from ._index import Indexed
from ._layout import LINK, Floats, Records

# The rows that are read of a target, or fewer if they have more than so many pairs each.
_MOST_ROWS, _PAIRS_PER_ROW = 4096, 16
_MOST_COLUMNS = 64


class Company:
    """A row for each report of the target, or of an even sample of them, and a column for each of `nodes`.

    The sources of `links` are the first columns, and the commonest other nodes follow. `lead` is how long
    before the target a node reported, or NaN if it is not within reach in that trace. A node that the
    user has ruled out as a source has no column, so no search can choose it. `given` marks the opposite.
    """

    def __init__(self, data: Indexed, target: int, links: Records) -> None:
        sample, totals = data.sample, data.sample.nodes[target]
        self.target, self.links, self._unit = target, links, data.unit
        reports = sample.by_node[sample.heads[target] : sample.heads[target + 1]]
        shortness = min(_PAIRS_PER_ROW * len(reports) / totals["pairs"], 1)
        size = min(max(int(_MOST_ROWS * shortness), 64), len(reports))
        if size < len(reports):  # The golden ratio keeps the sample from locking on to a period of the data.
            steps = np.arange(size)
            reports = reports[((steps + steps * 0.6180339887498949 % 1) * len(reports) / size).astype(int)]
        self.fraction = size / totals["reports"]

        first, last, places = sample.first[reports], sample.last[reports], reports.astype(np.int64)
        later = np.maximum(last, places - data.reach)
        stop = np.minimum(sample.end[reports], places + data.reach)
        row, other = _spans(np.concatenate([first, later]), np.concatenate([last, stop]))
        row %= size
        node = sample.node[other]
        counts = np.bincount(node, minlength=len(sample.nodes))
        known = sample.known[sample.known_into[target] : sample.known_into[target + 1]]
        counts[links["source"]] = counts[known["source"][~known["given"]]] = counts[target] = 0
        common = np.flatnonzero(counts)
        common = common[np.argsort(-counts[common], kind="stable")[:_MOST_COLUMNS]]
        self.nodes = np.concatenate([links["source"], common])
        self.given = np.isin(self.nodes, known["source"])
        width, column_of = len(self.nodes), np.full(len(counts), -1)
        column_of[self.nodes] = np.arange(width)

        kept = np.flatnonzero(column_of[node] >= 0)
        row, other, column = row[kept], other[kept], column_of[node[kept]]
        self.lead: Floats = np.full((size, width), np.nan, order="F")
        with np.errstate(over="ignore"):
            self.lead[row, column] = np.clip(sample.time[reports[row]] - sample.time[other], -1e300, 1e300)
        self.before = self.lead > 0
        # By column: the rows that hold the node, those in which it is an origin, and those of the latter in
        # which the target follows it.
        opens = sample.first[other] == sample.last[other]
        self.shared = np.bincount(column, minlength=width)
        self.opened = np.bincount(column[opens], minlength=width)
        self.opened_before = np.bincount(column[opens & self.before[row, column]], minlength=width)
        # The node's traces that the target never joins, scaled to the sample.
        self.silent = np.maximum(self.fraction * sample.nodes["reports"][self.nodes] - self.shared, 0.0)

    def edges(self, columns: list[int]) -> Records:
        """An edge from each of these columns. A report goes to the latest of them that comes before it."""
        edges = np.zeros(len(columns), LINK)
        if not columns:
            return edges
        lead = np.where(self.before[:, columns], self.lead[:, columns], np.inf)
        cause = np.where(self.before[:, columns].any(axis=1), lead.argmin(axis=1), -1)
        edges["source"], edges["target"] = self.nodes[columns], self.target
        for place, column in enumerate(columns):
            if count := len(delays := np.sort(lead[cause == place, place])):
                edges["gain"][place] = count / self.fraction
                edges["chance"][place] = count / (count + self.silent[column])
                edges["median"][place] = position_of(delays[(count - 1) // 2], self._unit)
        return edges


def _spans(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number of every range, after the index of its range."""
    lengths = np.maximum(stops - starts, 0)
    index = np.repeat(np.arange(len(starts)), lengths)
    return index, np.arange(len(index)) + (starts - lengths.cumsum() + lengths)[index]
