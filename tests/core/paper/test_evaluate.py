import math
import random

import networkx
import pandas
import pyarrow
import pytest
from msgspec.structs import asdict

from netcover.core import Edge, Network, Simulator, description_lengths, evaluate, reconstruct
from netcover.core._paper._experiments import Trial, marker_counts
from tests.core import twin

WORKED = [(marker, node) for marker, trace in enumerate(["ABC", "ABC", "BC", "AC"]) for node in trace]
TRUTH = [("A", "B"), ("B", "C"), ("A", "C"), ("C", "D")]


def test_scores_and_bounds_by_hand():
    result = asdict(evaluate([("A", "C"), ("A", "B"), ("D", "A")], TRUTH, WORKED))
    h1 = 1 + math.log(3)
    assert asdict(result.pop("bounds")) == pytest.approx(
        {"tp": 3, "tpr": 3 / 4, "h1": h1, "h2": 2, "fp": 5, "fpr": 5 / 8, "jaccard_distance": 1 - 3 / 9}
    )
    assert result == pytest.approx(
        {"tp": 2, "fp": 1, "tpr": 2 / 4, "fpr": 1 / 8, "precision": 2 / 3, "f1": 4 / 7}
        | {"jaccard_distance": 3 / 5, "nodes": 4, "consistent": False, "unexplained_by_truth": 0}
    )


def test_the_bounds_take_the_smaller_of_h1_and_h2():
    bounds = evaluate([], TRUTH, [("m", node) for node in "ABCD"]).bounds
    assert (bounds.h1, bounds.h2, bounds.fp) == (1, 3, 4 * 1 - 1)


def test_an_edge_after_tied_origins_is_not_certain():
    assert evaluate([], TRUTH, [("m", "A", 0), ("m", "B", 0), ("m", "C", 1)]).bounds.tp == 0


def test_nodes_are_counted_in_both_networks_and_the_reports_unless_given():
    assert evaluate([("A", "X")], TRUTH, [("m", "Y")]).fpr == 1 / (30 - 4)
    assert evaluate([("A", "X")], TRUTH, nodes=10).fpr == 1 / (90 - 4)
    with pytest.raises(ValueError, match="at least the 5 that are named, not 4"):
        evaluate([("A", "X")], TRUTH, nodes=4)


def test_lost_reports_show_as_unexplained_by_the_truth():
    assert evaluate([], TRUTH, [("m", "A"), ("m", "D"), ("n", "B"), ("n", "D")]).unexplained_by_truth == 2


def test_empty_networks_have_scores():
    both = evaluate([], [], [])
    assert (both.f1, both.jaccard_distance, both.consistent, both.bounds.h2) == (1, 0, True, 0)
    for result in evaluate([], TRUTH), evaluate(TRUTH, []):
        assert (result.tpr, result.precision, result.f1, result.jaccard_distance) == (0, 0, 0, 1)
    assert evaluate([("A", "B")], [("A", "B"), ("B", "A")]).fpr == 0


@pytest.mark.parametrize(
    "network",
    [
        Network((Edge("1", "2", 5),), None, None),
        [(1, 2), ("1", "2", 7), (2, 2)],
        [{"source": 1, "target": 2}],
        networkx.DiGraph([(1, 2)]),
        networkx.MultiDiGraph([(1, 2), (1, 2)]),
        pandas.DataFrame({"target": [2], "source": [1]}),
        pyarrow.table({"source": ["1"], "target": ["2"]}),
    ],
)
def test_a_network_may_come_in_any_form(network):
    assert evaluate(network, [("1", "2")]).jaccard_distance == 0


@pytest.mark.parametrize("network", [["AB"], [("A",)], [("A", 1.5)], None, pandas.DataFrame({"from": ["A"]})])
def test_what_is_no_network_is_refused(network):
    with pytest.raises(ValueError, match=r"source|node"):
        evaluate(network, TRUTH)


def test_the_baselines_by_hand():
    assert reconstruct(WORKED, "naive1").edges == (Edge("B", "C", 3), Edge("A", "B", 2), Edge("A", "C", 1))
    assert reconstruct(WORKED, "naive2").edges == (Edge("A", "B", 2), Edge("A", "C", 1), Edge("B", "C", 1))
    assert reconstruct([], "naive1") == Network((), None, None)


@pytest.mark.parametrize("seed", range(30))
def test_the_baselines_and_the_curve_match_the_twin(seed):
    rng = random.Random(seed)
    reports = [(rng.randrange(12), rng.choice(["a", "B", "é", 7, 10]), rng.randrange(12)) for _ in range(60)]
    window, lookback, max_lag = rng.choice([None, 3]), rng.choice([0, 1, 2]), rng.choice([None, 2])
    for model in ("naive1", "naive2"):
        arguments = (reports, model, window, lookback, max_lag)
        assert reconstruct(*arguments) == twin.reconstruct(*arguments)
    traces = twin.traces_of(reports, window)
    assert description_lengths(reports, window, lookback, max_lag) == [
        (cut.threshold, len(cut.edges), pytest.approx(cut.bits))
        for cut in twin.cuts(traces, twin.cover(traces, lookback, max_lag))
    ]


def test_a_trial_follows_the_ranking_edge_by_edge():
    simulator = Simulator(loss=0.2, seed=5)
    traces, truth = twin.traces_of(simulator.reports(150)), set(simulator.truth)
    cover, rows = twin.cover(traces), list(Trial(5, 0.2, 400).ranking(150))
    prefixes = [cover[:edges] for edges in range(len(cover) + 1)]
    assert [row["bits"] for row in rows] == pytest.approx(
        [twin.description_length(traces, edges) for edges in prefixes]
    )
    assert [row["tpr"] for row in rows] == [evaluate(edges, truth).tpr for edges in prefixes]
    assert [row["edges"] for row in rows if row["stop"]] == [len(twin.solve(traces).edges)]


def test_marker_counts_end_at_the_most():
    assert marker_counts(1000) == [10, 20, 50, 100, 200, 500, 1000]
    assert marker_counts(60) == [10, 20, 50, 60]
    assert marker_counts(3) == [3]
