import hashlib
import json
import math
import random
from collections import Counter
from itertools import islice

import networkx
import polars
import pyarrow
import pytest

from netcover.core import Edge, Network, Simulator
from tests.programs import netcover


def traces(reports):
    found = {}
    for marker, node, time in reports:
        found.setdefault(marker, {})[node] = time
    return list(found.values())


def near(count, trials, probability):
    """Within four standard errors."""
    return abs(count / trials - probability) <= 4 * math.sqrt(probability * (1 - probability) / trials)


@pytest.mark.parametrize(
    ("p_infect", "p_recover", "rate"),
    [(0.1, 0.1, 0.1 / 0.19), (0.2, 0.5, 0.2 / 0.6), (0.3, 1, 0.3), (0.05, 0, 1), (0, 0, 0), (1, 1, 1)],
)
def test_a_lone_edge_transmits_at_the_rate_worked_out_by_hand(p_infect, p_recover, rate):
    simulator = Simulator(network=[("A", "B")], p_infect=p_infect, p_recover=p_recover)
    from_a = [trace for trace in traces(simulator.reports(30_000)) if "A" in trace]
    assert near(len(from_a), 30_000, 0.5)
    assert near(sum("B" in trace for trace in from_a), len(from_a), rate)
    assert near(sum(trace.get("B") == trace["A"] + 1 for trace in from_a), len(from_a), p_infect)


def stepped(edges, nodes, rng, p_infect, p_recover):
    """The paper's process as it is written, with all nodes moving at once in each step."""
    times = {rng.choice(nodes): 0}
    infected, step = list(times), 0
    while infected:
        step += 1
        parents = Counter(target for source, target in edges if source in infected and target not in times)
        new = [node for node, n in parents.items() if rng.random() < 1 - (1 - p_infect) ** n]
        infected = [node for node in infected if rng.random() >= p_recover] + new
        times.update(dict.fromkeys(new, step))
    return times


def test_whole_traces_are_distributed_as_in_the_stepped_process():
    edges, runs, rng = (
        [tuple(edge) for edge in ("AB", "AC", "BC", "CA", "BD", "CD")],
        30_000,
        random.Random(1),
    )

    def shapes(found):
        return Counter(
            frozenset((node, min(time - min(trace.values()), 4)) for node, time in trace.items())
            for trace in found
        )

    slow = shapes(stepped(edges, "ABCD", rng, 0.35, 0.4) for _ in range(runs))
    fast = shapes(traces(Simulator(network=edges, p_infect=0.35, p_recover=0.4).reports(runs)))
    common = [shape for shape in slow | fast if slow[shape] + fast[shape] >= 20]
    chi_square = sum((slow[shape] - fast[shape]) ** 2 / (slow[shape] + fast[shape]) for shape in common)
    assert len(common) > 50
    assert chi_square < len(common) + 4 * math.sqrt(2 * len(common))


def test_each_edge_is_present_with_probability_degree_over_nodes():
    seen = Counter(edge for seed in range(2000) for edge in Simulator(5, seed=seed).truth)
    assert len(seen) == 20
    assert all(source != target and near(count, 2000, 0.4) for (source, target), count in seen.items())
    assert len(Simulator(6, degree=6).truth) == 30
    assert Simulator(6, degree=0).truth == ()


def test_a_seed_always_gives_these_reports():
    def digest(seed):
        simulator = Simulator(loss=0.1, seed=seed)
        return hashlib.sha256(repr((simulator.truth, list(simulator.reports(200)))).encode()).hexdigest()[:16]

    assert digest(1) == "b41d9fa9c0ed0903"
    assert digest(2) != digest(1)


def test_loss_only_drops_reports():
    whole, lossy = (list(Simulator(loss=loss).reports(2000)) for loss in (0, 0.3))
    assert set(lossy) < set(whole)
    assert near(len(lossy), len(whole), 0.7)
    assert len(traces(whole)) == 2000
    assert list(Simulator(loss=1).reports(10)) == []


def test_reports_come_in_order_of_time_however_they_are_asked_for():
    whole = list(Simulator().reports(300))
    simulator = Simulator()
    assert [*simulator.reports(100, finish=False), *simulator.reports(200)] == whole
    times = [time for _, _, time in [*whole, *simulator.reports(50)]]
    assert times == sorted(times)

    simulator = Simulator()
    assert [report for _ in range(100) for report in islice(simulator.reports(), 7)] == whole[:700]


def test_rewiring_moves_a_share_of_the_edges_and_later_markers_follow_it():
    simulator = Simulator(seed=4)
    before = set(simulator.truth)
    simulator.rewire(0.25)
    after = set(simulator.truth)
    assert (len(after), len(after - before)) == (len(before), round(len(before) / 4))
    firsts = {tuple(trace)[:2] for trace in traces(simulator.reports(1000)) if len(trace) > 1}
    assert firsts <= after
    assert firsts - before
    with pytest.raises(ValueError, match="too dense"):
        Simulator(4, degree=4).rewire()


def test_a_given_network_keeps_its_names_and_lone_nodes():
    graph = networkx.Graph([("007", 7), (7, 7)])
    graph.add_node("lone")
    simulator = Simulator(network=graph)
    assert simulator.truth == (("007", "7"), ("7", "007"))
    assert {node for _, node, _ in simulator.reports(50)} == set(simulator.nodes) == {"007", "7", "lone"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"nodes": 1}, "nodes must be a whole number, at least 2, not 1"),
        ({"nodes": 2.5}, "nodes must be a whole number"),
        ({"degree": 101}, "degree must be between 0 and"),
        ({"degree": math.nan}, "degree must be between 0 and"),
        ({"p_infect": 1.5}, "p_infect must be between 0 and 1"),
        ({"p_recover": -0.1}, "p_recover must be between 0 and 1"),
        ({"loss": math.nan}, "loss must be between 0 and 1"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"network": []}, "the network is empty"),
        ({"network": "truth.csv"}, "a network is a collection of"),
        ({"network": [("A", None)]}, "the node is missing"),
        ({"network": [("A", "B")], "nodes": 5}, "has its own nodes"),
    ],
)
def test_impossible_parameters_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Simulator(**arguments)


def test_impossible_runs_are_refused_at_once():
    with pytest.raises(ValueError, match="markers must be"):
        Simulator().reports(-1)
    with pytest.raises(ValueError, match="never give a report"):
        Simulator(loss=1).reports()


FITTED = Network((Edge("A", "B", 9, 0.8, 60.0), Edge("B", "C", 2, 0.2, 0.5)), None, None)


def assert_spreads_by(edges, reports):
    assert [time for *_, time in reports] == sorted(time for *_, time in reports)
    found = traces(reports)
    for edge in edges:
        had = [trace for trace in found if edge.source in trace]
        delays = [trace[edge.target] - trace[edge.source] for trace in had if edge.target in trace]
        assert near(len(delays), len(had), edge.probability)
        assert near(sum(delay < edge.delay for delay in delays), len(delays), 0.5)


def test_a_fitted_network_spreads_by_its_probabilities_and_delays():
    reports = list(Simulator(network=FITTED).reports(6000))
    assert_spreads_by(FITTED.edges, reports)
    table = FITTED.to_pandas()
    forms = [iter(FITTED.edges), FITTED.to_networkx(), table, table.to_dict("records"), pyarrow.table(table)]
    for form in [*forms, polars.from_pandas(table)]:
        assert list(islice(Simulator(network=form).reports(), 100)) == reports[:100]
    assert set(Simulator(network=FITTED, loss=0.5).reports(6000)) < set(reports)


def test_the_command_spreads_by_a_fitted_file(tmp_path):
    FITTED.to_pandas().to_csv(tmp_path / "network.csv", index=False)
    printed = netcover("simulate", "--network", tmp_path / "network.csv", "--markers", 50).stdout
    reports = [tuple(json.loads(line).values()) for line in printed.splitlines()]
    assert reports == list(Simulator(network=FITTED).reports(50))


def test_a_moved_edge_keeps_its_probability_and_delay():
    simulator = Simulator(network=FITTED.edges[:1])
    simulator.rewire(1)
    assert_spreads_by([Edge("B", "A", 0, 0.8, 60.0)], list(simulator.reports(3000)))


def test_the_papers_probabilities_overrule_a_fit_when_they_are_given():
    plain = Simulator(network=[("A", "B"), ("B", "C")])
    assert list(Simulator(network=FITTED, p_infect=0.1).reports(50)) == list(plain.reports(50))


@pytest.mark.parametrize(
    ("law", "error"),
    [((None, 1), "probability"), ((1.5, 1), "probability"), ((0.5, -1), "delay"), ((0.5, "1 h"), "delay")],
)
def test_a_bad_law_is_refused_by_its_edge(law, error):
    with pytest.raises(ValueError, match=f"the {error} of the edge 'C' -> 'D' must be between 0 and 1"):
        Simulator(network=[*FITTED.edges, Edge("C", "D", 1, *law)])
