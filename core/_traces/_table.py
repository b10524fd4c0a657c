"""Finished data, arranged as traces with each report's candidates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._batch import Batch


@dataclass(frozen=True, eq=False)
class Traces:
    """The kept reports, trace after trace, each trace in (time, name) order.

    `nodes` is sorted by code point, so node numbers compare as names do, and every name is used. Marker
    `m` has the reports `starts[m]:starts[m + 1]`. The candidates of report `r` are `node[first[r]:last[r]]`.
    """

    markers: list[str]
    nodes: list[str]
    starts: NDArray[np.int32]
    node: NDArray[np.int32]
    time: NDArray[np.float64]
    first: NDArray[np.int32]
    last: NDArray[np.int32]

    def batch(self) -> Batch:
        marker = np.repeat(np.arange(len(self.markers), dtype=np.int32), np.diff(self.starts))
        return Batch(self.markers, self.nodes, marker, self.node, self.time)
