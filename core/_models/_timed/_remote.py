"""Sweeps on workers. Each holds the whole sample, and fits a range of its targets."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain

import numpy as np

from .._workers import Call, Connect, Workers
from ._fit import Sweep, fit_range, split_targets
from ._layout import (
    Floats,
    Graph,
    Parameters,
    Records,
    Sample,
    Tally,
    add_tallies,
    join_links,
    new_graph,
    new_tally,
)
from ._workspace import new_workspace


class TargetFitter:
    """What a worker keeps. The sample comes one array at a time, so that no message doubles its memory."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def hold(self, name: str, array: np.ndarray) -> None:
        self._arrays[name] = array

    def fit(
        self, nodes: Records, links: Records, params: Parameters, start: int, stop: int
    ) -> tuple[Tally, Records, Floats]:
        sample, tally = Sample(**self._arrays)._replace(nodes=nodes), new_tally()
        graph, workspace = new_graph(links, len(nodes)), new_workspace(len(nodes))
        return (
            tally,
            fit_range(sample, graph, params, workspace, tally, start, stop),
            nodes["nats"][start:stop],
        )


@contextmanager
def on_workers(connect: Connect) -> Iterator[Sweep]:
    def sweep(sample: Sample, graph: Graph, params: Parameters) -> tuple[Tally, Records]:
        def fill(count: int) -> list[list[Call]]:
            return [[("hold", *named) for named in sample._asdict().items()]] * count

        def question(count: int) -> list[list[Call]]:
            spans = split_targets(sample.nodes, params, count)
            calls: list[list[Call]] = [[("fit", sample.nodes, graph.links, params, *span)] for span in spans]
            return calls + [[]] * (count - len(calls))

        tallies, links, nats = zip(*chain(*workers.ask(sample, fill, question)), strict=True)
        sample.nodes["nats"] = np.concatenate(nats)
        return add_tallies(tallies), join_links(links)

    with closing(Workers(connect, TargetFitter)) as workers:
        yield sweep
