"""A worker's share of the timed model: the traces that hold one of its targets."""

import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._fit import fit_range
from ._index import Indexed, Outline, Page, index_share, spans
from ._layout import Floats, Ints, Parameters, Records, Tally, new_graph, new_tally
from ._workspace import new_workspace


class Piece(NamedTuple):
    """Some traces of a share, in order. Most may be in the share before, and do not travel again.

    They come in runs: `traces[i]` from number `former[i]` of the share before, or as many new ones if
    that is negative. The new ones have these lengths, nodes and times.
    """

    former: NDArray[np.int64]
    traces: NDArray[np.int64]
    length: Ints
    node: Ints
    time: Floats


class FittedTargets(NamedTuple):
    """The fit of some targets: their links, their rows of `Sample.nodes`, and their packed tally."""

    links: Records
    nodes: Records
    tally: bytes


class TraceShare:
    """For new data it is told `renew`, `extend` and `index`; for each sweep `prepare`, and then `fit`."""

    _data: Indexed

    def __init__(self) -> None:
        self._page = blank_page(0, 0)

    def renew(self, traces: int, reports: int) -> None:
        vars(self).pop("_data", None)
        self._before, self._page, self._traces, self._reports = self._page, blank_page(traces, reports), 0, 0

    def extend(self, piece: Piece) -> None:
        before, page = self._before, self._page
        is_new, former = np.repeat(piece.former < 0, piece.traces), spans(piece.former, piece.traces)
        former, traces = former[~is_new], slice(self._traces, self._traces + len(is_new))
        length = page.length[traces]
        length[is_new], length[~is_new] = piece.length, before.length[former]
        page.start[traces] = self._reports + length.cumsum() - length
        is_new, kept = np.repeat(is_new, length), spans(before.start[former], before.length[former])
        reports = slice(self._reports, self._reports + len(is_new))
        for column, new, old in (page.node, piece.node, before.node), (page.time, piece.time, before.time):
            column[reports][is_new], column[reports][~is_new] = new, old[kept]
        self._traces, self._reports = traces.stop, reports.stop

    def index(self, outline: Outline, targets: Ints) -> None:
        del self._before
        self._data = index_share(self._page, outline, targets)
        self._workspace = new_workspace(len(self._data.sample.nodes))

    def prepare(self, nodes: Records, links: Records, params: Parameters) -> None:
        self._data.sample.nodes[:] = nodes
        self._graph, self._params = new_graph(links, len(nodes)), params

    def fit(self, targets: Ints) -> FittedTargets:
        """Fit these, which are in order."""
        data, tally, nodes = self._data, new_tally(), self._data.sample.nodes
        nodes["elsewhere"] = True
        nodes["elsewhere"][targets] = False
        span = int(targets[0]), int(targets[-1]) + 1
        ((_, links, _),) = fit_range(data, self._graph, self._params, self._workspace, tally, *span, math.inf)
        return FittedTargets(
            links, nodes[targets], zlib.compress(b"".join(part.tobytes() for part in tally), 1)
        )


def add_packed(tally: Tally, packed: bytes) -> None:
    """Add the tally of `FittedTargets`."""
    numbers = np.frombuffer(zlib.decompress(packed), np.int64)
    for part, more in zip(tally, np.split(numbers, np.cumsum([part.size for part in tally])), strict=False):
        part += more.reshape(part.shape)


def blank_page(traces: int, reports: int) -> Page:
    start, length = np.empty((2, traces), np.int64)
    return Page(start, length, np.empty(reports, np.int32), np.empty(reports))
