"""The paper's theorems and claims, on seeded random cases."""

import random
from collections import Counter
from itertools import combinations, permutations

import networkx
import pytest

from netcover.core import Simulator, evaluate, is_globally_consistent, is_locally_consistent
from tests.core import twin
from tests.core.comparisons import unjudged


def random_reports(rng, nodes, markers):
    """Few distinct times, so that ties are common."""
    return [
        (f"m{marker}", node, rng.randrange(6))
        for marker in range(markers)
        for node in rng.sample(nodes, rng.randint(1, len(nodes)))
    ]


def reachable_by_definition(edges, trace):
    graph = networkx.DiGraph(edges)
    graph.add_nodes_from(trace)
    origins = {node for node in trace if trace[node] == min(trace.values())}
    for node in trace.keys() - origins:
        earlier = graph.subgraph([node, *(other for other in trace if trace[other] < trace[node])])
        if not origins & networkx.ancestors(earlier, node):
            return False
    return True


def test_local_and_global_consistency_agree_with_each_other_and_the_definition():
    rng, answers = random.Random(1), Counter()
    for _ in range(1000):
        nodes, density = "ABCDEFG"[: rng.randint(2, 7)], rng.random()
        edges = [pair for pair in permutations(nodes, 2) if rng.random() < density]
        reports = random_reports(rng, nodes, rng.randint(1, 3))
        expected = all(reachable_by_definition(edges, trace) for trace in twin.traces_of(reports).values())
        assert is_locally_consistent(edges, reports) is expected, (edges, reports)
        assert is_globally_consistent(edges, reports) is expected, (edges, reports)
        answers[expected] += 1
    assert min(answers[True], answers[False]) > 300


@pytest.mark.parametrize("consistent", [is_locally_consistent, is_globally_consistent])
def test_consistency_by_hand(consistent):
    tied = [("m", "A", 0), ("m", "B", 0), ("m", "C", 1), ("m", "D", 1)]
    assert consistent([("A", "C"), ("B", "D")], tied)
    assert not consistent([("A", "C"), ("C", "D")], tied)
    assert not consistent([("A", "C"), ("A", "X"), ("X", "D")], tied)
    assert consistent([], [])
    assert consistent([(0, node) for node in range(1, 1100)], [("long", node) for node in range(1100)])


@pytest.mark.parametrize("loss", [0, 0.3])
def test_the_cover_is_consistent(loss):
    reports = list(Simulator(40, loss=loss, seed=2).reports(300))
    cover = unjudged(reports, "cover")
    assert is_locally_consistent(cover, reports)
    assert is_globally_consistent(cover, reports)
    assert not is_globally_consistent(
        [edge for edge in cover.edges if edge.target != cover.edges[0].target], reports
    )


def least_cover(lists):
    sources = sorted(set().union(*lists))
    return next(
        size
        for size in range(1, len(sources) + 1)
        for chosen in combinations(sources, size)
        if all(set(chosen).intersection(candidates) for candidates in lists)
    )


def test_the_cover_is_within_h1_of_the_true_minimum():
    rng, larger = random.Random(2), 0
    for _ in range(150):
        reports = random_reports(rng, "ABCDEFGH", rng.randint(3, 20))
        cover = unjudged(reports, "cover")
        h1 = evaluate(cover, cover, reports).bounds.h1
        sizes = Counter(edge.target for edge in cover.edges)
        for target, lists in twin.candidates_by_node(twin.traces_of(reports)).items():
            least = least_cover(lists)
            assert least <= sizes[target] <= h1 * least
            larger += sizes[target] > least
    assert larger > 10  # Cases where greedy is the best would show nothing.


def test_h2_is_no_theorem_for_the_greedy_cover():
    """Every trace is a true source, a decoy, then `v`. Decoys always tie with the true sources, and win
    by name, so the cover takes about `size * ln(size)` edges into `v` where `size` would do."""
    size = 24
    traces = [
        (f"true{decoy * span + member}", f"decoy{size - span:02}-{decoy}", "v")
        for span in range(1, size + 1)
        for decoy in range(size // span)
        for member in range(span)
    ]
    reports = [(marker, node, time) for marker, trace in enumerate(traces) for time, node in enumerate(trace)]
    into_v = [edge for edge in unjudged(reports, "cover").edges if edge.target == "v"]
    truth = {(trace[0], node) for trace in traces for node in trace[1:]}
    result = evaluate(truth, truth, reports)
    assert (result.consistent, result.bounds.h2) == (True, 2)
    assert len(into_v) > result.bounds.h2 * size


@pytest.mark.parametrize("markers", [30, 300, 2000])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold_without_loss(seed, markers):
    simulator = Simulator(seed=seed)
    reports = list(simulator.reports(markers))
    result = evaluate(unjudged(reports, "cover"), simulator.truth, reports, nodes=100)
    bounds = result.bounds
    assert (result.consistent, result.unexplained_by_truth) == (True, 0)
    assert 0 < bounds.tp <= result.tp
    assert bounds.tpr <= result.tpr
    assert result.fp <= bounds.fp
    assert result.fpr <= bounds.fpr
    assert result.jaccard_distance <= bounds.jaccard_distance
    certain = evaluate(unjudged(reports, "naive2"), simulator.truth)
    assert (certain.fp, certain.tpr) == (0, bounds.tpr)


@pytest.mark.parametrize("seed", range(3))
def test_under_loss_false_positives_grow_without_the_stop_and_not_with_it(seed):
    rates = {"cover": [], "mdl": []}
    for markers in (300, 1500, 7500):
        simulator = Simulator(loss=0.2, seed=seed)
        reports = list(simulator.reports(markers))
        for model, seen in rates.items():
            seen.append(evaluate(unjudged(reports, model), simulator.truth, nodes=100).fpr)
    few, more, most = rates["cover"]
    assert most > 1.5 * more > 1.5**2 * few
    assert max(rates["mdl"]) <= few
    assert rates["mdl"][-1] < most / 20
