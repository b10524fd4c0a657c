"""The timed network of finished data, fitted in this process or on workers."""

import numpy as np

from ..._network import Network, rank
from ..._settings import Settings
from ..._traces import Traces
from .._workers import Connect
from ._fit import converge, index_traces, origin_bits


def solve(traces: Traces, settings: Settings, connect: Connect | None = None) -> Network:
    """The edges that save more bits than they cost."""
    if (data := index_traces(traces, settings)) is None:
        return Network((), origin_bits(np.bincount(traces.node)), None)
    if connect is None:
        fit = converge(data)
    else:
        from ._remote import converge_on  # Its kernels are not for a first run to compile.

        fit = converge_on(connect, data)
    return Network(tuple(sorted(fit.network(data, traces.nodes), key=rank)), fit.bits, None)
