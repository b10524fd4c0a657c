"""Worlds with too little chance in them, which push a fit to its limits, streamed through both fits."""

import csv
import math
import random
from pathlib import Path

import pytest

from netcover.core import Engine, reconstruct

pytestmark = pytest.mark.filterwarnings("error")


def fixed_chain():
    """345 markers that all pass along four nodes, each step after about 5."""
    with (Path(__file__).parent / "timed" / "fixed-chain.csv").open() as file:
        return [(row["marker"], row["node"], float(row["time"])) for row in csv.DictReader(file)]


def spread(rng, parents, markers, delay, chance, spacing):
    """Node 0 gets every marker, and node `n + 1` gets it from `parents[n]`. The reports are in time order."""
    reports = []
    for marker in range(markers):
        times = {0: spacing * marker}
        for node, parent in enumerate(parents, 1):
            if parent in times and rng.random() < chance:
                times[node] = times[parent] + delay(node)
        reports += [(f"m{marker}", f"n{node}", time) for node, time in times.items()]
    return sorted(reports, key=lambda report: report[2])


def degenerate(rng):
    """A chain, a star or a tree without loss. Its delays are fixed, nearly so, tied, or far apart."""
    size, unit = rng.randint(1, 5), rng.choice([1.0, 1.0, 1e-6, 1e9])
    parents = rng.choice([range(size), [0] * size, [rng.randint(0, node) for node in range(size)]])
    delay = rng.choice(
        [
            lambda _: 5.0,
            lambda _: rng.gauss(5, 0.3),
            lambda _: rng.uniform(5, 5 + 1e-9),
            lambda _: rng.randrange(2),
            lambda node: 10.0 ** (2 - 2 * node),
        ]
    )
    chance, spacing = rng.choice([1.0, 1.0, 0.99, 0.5]), rng.choice([30.0, 30.0, 1.0, 0.0])
    reports = spread(rng, parents, rng.choice([2, 20, 150]), delay, chance, spacing)
    window = rng.choice([None, None, 7 * unit, 600 * unit])
    return [(marker, node, unit * time) for marker, node, time in reports], window


@pytest.mark.parametrize("model", ["timed", "events"])
@pytest.mark.parametrize("seed", range(8))
def test_no_fit_fails_and_a_settled_stream_is_the_finished_fit(model, seed, caplog):
    rng = random.Random(seed)
    reports, window = degenerate(rng)
    engine, pause = Engine(model, window=window), rng.randrange(len(reports))
    for at, report in enumerate(reports):
        engine.ingest(*report)
        if at in (pause, len(reports) - 1):
            engine.settle()
            network = engine.network()
            assert network == reconstruct(engine.reports(), model)
            assert math.isfinite(network.bits)
            for edge in network.edges:
                assert 0 <= edge.interval[0] <= edge.probability <= edge.interval[1] <= 1
                assert 0 <= edge.delay < math.inf
    assert not caplog.records  # A fit that fails between two reports is only logged.


def test_a_chain_that_always_passes_with_nearly_fixed_delays_is_found_whole():
    engine = Engine("timed")
    for report in fixed_chain():
        engine.ingest(*report)
    engine.settle()
    found = [(edge.source, edge.target, edge.gain, edge.probability) for edge in engine.network().edges]
    assert found == [("n0", "n1", 345, 1), ("n1", "n2", 345, 1), ("n2", "n3", 345, 1)]
