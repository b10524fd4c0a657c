"""The paper's three experiments, as rows of numbers. One `Trial` is one simulated network at one loss."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._finished import infer
from .._intake import as_batch
from .._network import Network
from .._reports import Batch
from .._settings import Settings
from ._consistency import whole_traces
from ._curve import description_lengths
from ._evaluate import Bounds, Evaluation, bounds_of, evaluate, score
from ._simulate import Simulator

Row = dict[str, Any]

NODES = 100
LOSSES = (0.0, 0.1, 0.2, 0.3)
RANKED_MARKERS = 1000


def marker_counts(most: int) -> list[int]:
    """10, 20, 50, 100 and so on, ending with `most`."""
    steps = (digit * 10**power for power in range(1, len(str(most))) for digit in (1, 2, 5))
    return [*(count for count in steps if count < most), most]


class Trial:
    """A smaller number of markers means the first of the same markers, so a curve follows one data set."""

    def __init__(self, seed: int, loss: float, markers: int) -> None:
        simulator = Simulator(NODES, loss=loss, seed=seed)
        self._seed, self._loss = seed, loss
        self._truth = set(simulator.truth)
        self._reports = as_batch(simulator.reports(markers))
        self._numbers = np.array([int(name[1:]) for name in self._reports.markers])[self._reports.marker]

    def baselines(self, counts: Sequence[int]) -> Iterator[Row]:
        """Experiment 1: the cover, both baselines and the bounds, as markers accumulate."""
        for markers in counts:
            reports = self._first(markers)
            results = {model: self._score(reports, model) for model in ("cover", "naive1", "naive2")}
            bounds = bounds_of(whole_traces(reports), self._truth, NODES)
            for model, result in (*results.items(), ("bound", bounds)):
                yield {"seed": self._seed, "markers": markers, "model": model, **_rates(result)}

    def ranking(self, markers: int) -> Iterator[Row]:
        """Experiment 2: the scores and the bits as the cover's edges are added one by one, by rank."""
        reports = self._first(markers)
        stop = len(_network(reports, "mdl").edges)
        bits, tp = description_lengths(reports)[0].bits, 0
        origin_bits = math.log2(len(np.unique(reports.node)) or 1)
        degree, explained = Counter[str](), Counter[str]()
        for edges, edge in enumerate((None, *_network(reports, "cover").edges)):
            if edge:
                source = edge.source
                bits -= edge.gain * origin_bits + explained[source] * math.log2(degree[source] or 1)
                degree[source] += 1
                explained[source] += edge.gain
                bits += explained[source] * math.log2(degree[source])
                tp += (source, edge.target) in self._truth
            yield {
                "seed": self._seed,
                "loss": self._loss,
                "edges": edges,
                "gain": edge.gain if edge else None,
                "bits": bits,
                **_rates(score(tp, edges, len(self._truth), NODES)),
                "stop": int(edges == stop),
            }

    def stopping(self, counts: Sequence[int]) -> Iterator[Row]:
        """Experiment 3: the whole cover and the MDL network, as markers accumulate."""
        for markers in counts:
            reports = self._first(markers)
            for model in ("cover", "mdl"):
                rates = _rates(self._score(reports, model))
                yield {"seed": self._seed, "loss": self._loss, "markers": markers, "model": model, **rates}

    def _first(self, markers: int) -> Batch:
        return self._reports.rows(self._numbers < markers)

    def _score(self, reports: Batch, model: str) -> Evaluation:
        return evaluate(_network(reports, model), self._truth, nodes=NODES)


def _network(reports: Batch, model: str) -> Network:
    """Without a verdict, which the paper does not have and which would take most of the time."""
    return infer(reports, Settings(model)).network


def _rates(result: Evaluation | Bounds) -> Row:
    return {"jaccard_distance": result.jaccard_distance, "tpr": result.tpr, "fpr": result.fpr}
