"""The paper's two baselines. An edge's gain is the number of times that its pair occurs."""

import numpy as np

from ._network import Edge, Network
from ._settings import Settings
from ._traces import Traces


def solve(traces: Traces, settings: Settings) -> Network:
    """`naive1` joins each report to its last candidate; `naive2` only where that is its only one.

    The edges of `naive2` are the certain ones: every consistent network has them.
    """
    candidates = traces.last - traces.first
    joined = candidates == 1 if settings.model == "naive2" else candidates > 0
    source, target = traces.node[traces.last[joined] - 1], traces.node[joined]
    names, size = traces.nodes, len(traces.nodes)
    pairs, gains = np.unique(source.astype(np.int64) * size + target, return_counts=True)
    order = np.argsort(-gains, kind="stable")  # Node numbers compare as names do, so this is the rank.
    edges = tuple(
        Edge(names[pair // size], names[pair % size], gain)
        for pair, gain in zip(pairs[order].tolist(), gains[order].tolist(), strict=True)
    )
    return Network(edges, None, None)
