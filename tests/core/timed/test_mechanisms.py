"""Each mechanism of the timed model in a world of its own, and the allowance for misfit."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import replace
from statistics import median_low

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.worlds import WORLDS, Cascade, Copies, Line, Retweets, Speeds, Workflow, anywhere
from netcover.core import Edge, Engine, Simulator, evaluate, reconstruct
from netcover.core._finished import infer
from netcover.core._intake import as_batch
from netcover.core._models import _hazards
from netcover.core._models._timed._counted import follow, recount
from netcover.core._models._timed._layout import ALL_OF, ANY_OF, FROM_ORIGIN, new_edges
from netcover.core._questions._forecast._race import race
from netcover.core._settings import Settings
from tests.core.links import local
from tests.core.timed.test_kernels import indexed
from tests.programs import public_data

RETWEETS = Retweets(30, 3000, 150).case(1)
TOPICS = Speeds(40, 0, 1000, 0.1, topics=3).case(1)


def fit(reports):
    return reconstruct(reports, "timed")


def pairs(edges):
    return {(edge.source, edge.target) for edge in edges}


def f1(case):
    return evaluate(fit(case.reports), set(case.truth)).f1


def traces_of(reports):
    traces = defaultdict(dict)
    for marker, node, time in reports:
        traces[marker][node] = time
    return list(traces.values())


NEEDS = {"a": ["fetch"], "b": ["fetch"], "c": ["fetch"], "join": ["a", "b", "c"], "end": ["join"]}
JOBS = {(need, job) for job, needs in NEEDS.items() for need in needs}


def runs(count, loss=0.0, wrong=0.0):
    """Siblings share a long wait, so each predicts the others far better than their prerequisite does."""
    rng, reports = random.Random(2), []
    for marker in range(count):
        ends, queue = {"fetch": 1000.0 * marker}, rng.uniform(10, 100)
        for job, needs in NEEDS.items():
            ends[job] = max(ends[need] for need in needs) + queue + rng.uniform(0, 2)
        for job, end in ends.items():
            if rng.random() >= loss:
                reports.append((marker, job, end + (rng.gauss(0, 200) if rng.random() < wrong else 0)))
    return reports


@pytest.mark.parametrize(("loss", "wrong"), [(0, 0), (0.05, 0), (0, 0.02), (0.1, 0.01)])
def test_a_job_waits_for_its_prerequisites_despite_a_few_accidents(loss, wrong):
    edges = fit(runs(400, loss, wrong)).edges
    assert pairs(edges) == JOBS
    assert {edge.mechanism for edge in edges if edge.target == "join"} == {"all"}


def test_prerequisites_share_the_delay_since_the_last_of_them():
    reports = runs(300)
    delay = median_low(run["join"] - max(run[job] for job in "abc") for run in traces_of(reports))
    figures = {(e.gain, e.probability, e.delay) for e in fit(reports).edges if e.target == "join"}
    assert figures == {(300, 1.0, float(f"{delay:.3g}"))}


@pytest.mark.parametrize("unit", [1e-300, 1e-3, 1e290])
@pytest.mark.filterwarnings("error")
def test_prerequisites_do_not_depend_on_the_unit_of_time(unit):
    assert pairs(fit([(marker, node, unit * time) for marker, node, time in runs(200)]).edges) == JOBS


def test_a_node_that_waits_for_either_of_two_keeps_both():
    rng, reports = random.Random(3), []
    for marker in range(400):
        times = np.cumsum([rng.uniform(1, 2) for _ in range(3)]).tolist()
        reports += zip([marker] * 3, ("web", rng.choice(("old", "new")), "store"), times, strict=True)
    into = {(edge.source, edge.mechanism) for edge in fit(reports).edges if edge.target == "store"}
    assert into == {("old", "any"), ("new", "any")}


@pytest.mark.parametrize("chance", [0.9, 0.5])
def test_a_node_that_needs_both_of_two_optional_sources_waits_for_them(chance):
    rng, reports = random.Random(4), []
    for marker in range(400):
        times = {node: rng.expovariate(1 / 600) for node in ("radio", "paper") if rng.random() < 0.6}
        if len(times) == 2 and rng.random() < chance:
            times["digest"] = max(times.values()) + rng.expovariate(1 / 60)
        reports += [(marker, node, 1e4 * marker + time) for node, time in {"wire": 0, **times}.items()]
    into = [edge for edge in fit(reports).edges if edge.target == "digest"]
    assert {(edge.source, edge.mechanism) for edge in into} == {("radio", "all"), ("paper", "all")}
    assert into[0].interval[0] < chance < into[0].interval[1]


def test_a_process_keeps_most_edges_that_skip_a_step():
    assert np.mean([f1(WORLDS["process"].case(seed)) for seed in range(1, 5)]) >= 0.88


def test_prerequisites_that_no_shuffle_shows_are_not_withheld():
    case = Workflow((20, 2, 14), 150, 0, 0, 0).case(1)
    assert evaluate(reconstruct(case.reports), set(case.truth)).tpr >= 0.9


def test_the_forecast_expects_a_node_only_once_its_mechanism_allows():
    ways = [("a", "b", "any"), ("a", "join", "all"), ("b", "join", "all"), ("b", "fan", "origin")]
    network = [Edge(source, target, 1, 1.0, 1.0, mechanism=how) for source, target, how in ways]
    hazards = _hazards.fit(as_batch(list(Simulator(network=network).reports(400))), network, None)

    def expected(*trace):
        numbers = np.array([hazards.number[node] for node in trace])
        by_edges = race(hazards, numbers, np.arange(len(trace), dtype=float)).by_edges
        return {node for node, chance in zip(hazards.nodes, by_edges, strict=True) if chance > 0}

    assert [expected("a"), expected("a", "b"), expected("b")] == [{"b"}, {"join"}, {"fan"}]


def test_most_of_a_larger_workflow_is_found():
    assert f1(Workflow((1, 5, 10, 2, 4), 300).case(11)) >= 0.8


def test_retweets_come_from_the_origin_and_followers_get_no_edges():
    network = reconstruct(RETWEETS.reports)
    assert evaluate(network, set(RETWEETS.truth)).f1 >= 0.7
    assert Counter(edge.mechanism for edge in network.edges)["origin"] > 0.99 * len(network.edges)


@pytest.mark.parametrize("name", ["null-even", "null-uneven", "null-speeds", "null-topics"])
def test_nodes_that_are_only_quicker_or_share_topics_get_no_edges(name):
    assert len(fit(WORLDS[name].case(11).reports).edges) <= 2


def test_a_network_is_found_among_topics():
    assert f1(WORLDS["topics"].case(11)) >= 0.93


def test_separate_communities_are_found_as_well_as_one():
    world = replace(WORLDS["quick-nodes"], markers=1500)
    one, four = (
        evaluate(fit(case.reports), set(case.truth)) for case in (world.case(11), Copies(world, 4).case(11))
    )
    assert four.precision >= one.precision - 0.02
    assert min(one.f1, four.f1) >= 0.88


@pytest.mark.parametrize(
    "line",
    [
        Line(15, 800),
        Line(10, 800, express=0.25, both_ways=True),
        Line(15, 500, late=0.1, express=0.3),
        Line(15, 8000),
    ],
    ids=["local", "both ways", "late from the start", "ten times the data"],
)
def test_a_line_keeps_no_shortcuts(line):
    assert f1(line.case(11)) >= 0.9


def test_weak_edges_stay_beside_strong_ones_where_the_model_fits():
    assert f1(replace(WORLDS["mixed"], nodes=50, edges=170, markers=4000).case(11)) >= 0.93


@pytest.mark.parametrize(
    ("name", "least"),
    [("jobs-difmap", 0.92), ("calls-media", 0.7), ("calls-trainticket", 0.6), ("danube", 0.62)],
)
def test_real_networks_are_found_by_default(name, least):
    folder = public_data(name)
    assert evaluate(reconstruct(cases.reports(folder)), cases.truth(folder)).f1 >= least


@pytest.mark.parametrize(
    "reports", [runs(200, 0.02), RETWEETS.reports, TOPICS.reports], ids=["all", "origin", "kinds"]
)
def test_neither_the_order_of_reports_nor_workers_matter(reports):
    assert fit(reports) == infer(reports[::-1], Settings("timed"), connect=local(2)).network


def test_the_bits_are_those_of_the_edges_that_are_printed():
    """A sibling gives the time away, so the code is longer without an edge from it."""
    reports = runs(300)
    assert fit(reports).bits > reconstruct(reports, "timed", known=[("a", "b", True)]).bits + 100


def test_explain_says_how_an_edge_acts():
    engine = Engine("timed")
    engine.ingest_many(runs(200))
    engine.settle()
    answer = engine.explain("a", "join")
    assert answer.mechanism == "all"
    assert "join waits for all its prerequisites, of which a is one" in answer.summary


def test_the_simulator_follows_each_mechanism():
    ways = [("a", "b", "any"), ("a", "join", "all"), ("b", "join", "all"), ("b", "fan", "origin")]
    network = [Edge(source, target, 1, 1.0, 1.0, mechanism=how) for source, target, how in ways]
    orders = {tuple(trace) for trace in traces_of(Simulator(network=network).reports(200))}
    assert orders == {("a", "b", "join"), ("b", "fan"), ("join",), ("fan",)}


@pytest.mark.parametrize("mechanism", [ANY_OF, ALL_OF, FROM_ORIGIN])
def test_counted_figures_are_those_of_the_traces(mechanism):
    reports = Cascade(8, 24, anywhere, 200).case(1).reports
    arranged, data = indexed(reports)
    target, sources, traces = arranged.nodes[0], arranged.nodes[1:3], traces_of(reports)
    asked = data, new_edges(np.array([1, 2]), np.zeros(2), mechanism), np.arange(8) == 0

    def acts(trace, source):
        return source in trace and (mechanism != FROM_ORIGIN or trace[source] == min(trace.values()))

    before = [[s for s in sources if acts(t, s) and t[s] < t.get(target, -math.inf)] for t in traces]
    took = Counter(max(own, key=t.get) for own, t in zip(before, traces, strict=True) if own)
    ready = [trace for trace in traces if trace.keys() >= set(sources)]
    for source, edge, counts in zip(sources, recount(*asked)[0], follow(*asked).counts, strict=True):
        chances = sum(acts(t, source) and t[source] < t.get(target, math.inf) for t in traces)
        assert counts["preceded"] == sum(source in own for own in before)
        assert counts["sole"] == sum(
            own == [source] == [s for s in sources if acts(t, s)]
            for own, t in zip(before, traces, strict=True)
        )
        assert counts["took"] == took[source] > 0
        joint = sum(target in trace for trace in ready) / len(ready)
        assert edge["chance"] == (joint if mechanism == ALL_OF else took[source] / chances)
