"""The paper's two baselines. An edge's gain is the number of times that its pair occurs."""

import numpy as np
from numpy.typing import NDArray

from .._network import Edge, Network
from .._settings import Settings
from .._traces import Traces


def last_candidates(traces: Traces, settings: Settings) -> Network:
    """`naive1` joins each report to its last candidate."""
    return _joined(traces, traces.last > traces.first)


def only_candidates(traces: Traces, settings: Settings) -> Network:
    """`naive2` does so only where there is no other. These edges are in every consistent network."""
    return _joined(traces, traces.last - traces.first == 1)


def _joined(traces: Traces, joined: NDArray[np.bool_]) -> Network:
    source, target = traces.node[traces.last[joined] - 1], traces.node[joined]
    names, size = traces.nodes, len(traces.nodes)
    pairs, gains = np.unique(source.astype(np.int64) * size + target, return_counts=True)
    order = np.argsort(-gains, kind="stable")  # Node numbers compare as names do, so this is the rank.
    edges = tuple(
        Edge(names[pair // size], names[pair % size], gain)
        for pair, gain in zip(pairs[order].tolist(), gains[order].tolist(), strict=True)
    )
    return Network(edges, None, None)
