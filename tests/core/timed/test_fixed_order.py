"""Nodes that report in a fixed order: because they are quicker, are called in turn, or lie along a chain."""

import math
import random
from collections import defaultdict
from dataclasses import replace
from statistics import median_low

import numpy as np
import pytest

from benchmarks import calls, cases
from benchmarks.worlds import WORLDS, Cascade, Line, Services, anywhere
from netcover.core import evaluate, reconstruct
from netcover.core._models._timed._company import Company
from netcover.core._models._timed._layout import LINK
from tests.core.timed.test_kernels import indexed
from tests.programs import public_data


def fit(reports):
    return reconstruct(reports, "timed")


def pairs(edges):
    return {(edge.source, edge.target) for edge in edges}


@pytest.mark.parametrize("name", ["null-even", "null-uneven", "null-speeds"])
def test_nodes_that_are_only_quicker_get_no_edges(name):
    assert len(fit(WORLDS[name].case(11).reports).edges) <= 5


def test_a_network_is_found_among_quick_and_slow_nodes():
    case = WORLDS["quick-nodes"].case(11)
    assert evaluate(fit(case.reports), set(case.truth)).f1 >= 0.93


@pytest.mark.parametrize(
    "line",
    [Line(15, 800), Line(10, 800, express=0.25, both_ways=True), Line(15, 500, late=0.1, express=0.3)],
    ids=["local", "both ways", "late from the start"],
)
def test_a_line_keeps_no_shortcuts(line):
    case = line.case(11)
    assert evaluate(fit(case.reports), set(case.truth)).f1 >= 0.9


def test_an_edge_that_overtakes_a_chain_is_no_shortcut():
    rng, reports = random.Random(1), []
    for marker in range(600):
        times = {"A": 0.0, "B": rng.gauss(5, 0.3)}
        times["C"] = rng.gauss(3, 0.3) if rng.random() < 0.3 else times["B"] + rng.gauss(5, 0.3)
        reports += [(marker, node, 100 * marker + time) for node, time in times.items()]
    assert pairs(fit(reports).edges) >= {("A", "B"), ("B", "C"), ("A", "C")}


PROGRAMS = {
    "web": [["shop"], ["pay"], ["search"]],
    "shop": [["stock", "price", "photo", "review"]],
    "pay": [["user", "price", "bank", "mail"]],
    "search": [["index", "stock", "user"]],
}
CALLS = {(parent, child) for parent, own in PROGRAMS.items() for program in own for child in program}


def requests(count, loss=0.0, late=0.0):
    """A call takes about 3 to arrive, and a service about 12 to answer once its own calls have returned."""
    rng, reports = random.Random(2), []

    def serve(marker, service, time):
        if rng.random() >= loss:
            reports.append((marker, service, time))
        for child in rng.choice(PROGRAMS.get(service, [[]])):
            time = serve(marker, child, time + rng.uniform(2, 4))
        return time + rng.uniform(8, 16)

    services = sorted({child for _, child in CALLS})
    for marker in range(count):
        serve(marker, rng.choice(services) if rng.random() < late else "web", 1000.0 * marker)
    return reports


@pytest.mark.parametrize(("loss", "late"), [(0, 0), (0.05, 0.2)])
def test_children_that_are_called_in_turn_get_their_parent(loss, late):
    assert pairs(fit(requests(900, loss, late)).edges) == CALLS


def test_a_call_is_measured_from_its_caller():
    reports, traces = requests(900), defaultdict(dict)
    for marker, node, time in reports:
        traces[marker][node] = time
    delays = [trace["review"] - trace["shop"] for trace in traces.values() if "shop" in trace]
    edges = {(edge.source, edge.target): edge for edge in fit(reports).edges}
    assert edges["shop", "review"].gain == len(delays)
    assert edges["shop", "review"].delay == pytest.approx(median_low(delays), rel=0.01)
    assert edges["shop", "review"].probability == 1
    assert edges["web", "shop"].probability == pytest.approx(len(delays) / 900, abs=0.01)


@pytest.mark.parametrize("unit", [1e-300, 1e-3, 1e290])
@pytest.mark.filterwarnings("error")
def test_callers_do_not_depend_on_the_unit_of_time(unit):
    assert pairs(fit([(marker, node, unit * time) for marker, node, time in requests(300)]).edges) == CALLS


def test_callers_beat_links_on_systems_that_the_weights_never_saw():
    worlds = [replace(Services(20, 600), proxies=seed % 2, gateway=seed > 2) for seed in range(6)]
    generated = [world.case(seed) for seed, world in enumerate(worlds, 1000)]
    systems = [calls.fitted(case.reports, set(case.truth)) for case in generated]
    gains = [evaluate(one.edges(), one.truth).f1 - evaluate(one.links(), one.truth).f1 for one in systems]
    assert np.mean(gains) > 0.05


def test_it_finds_the_callers_of_a_real_system():
    folder = public_data("calls-trainticket")
    assert evaluate(fit(cases.reports(folder)), cases.truth(folder)).f1 >= 0.74


@pytest.mark.parametrize("target", range(4))
def test_a_company_holds_what_the_traces_do(target):
    reports, traces = Cascade(10, 25, anywhere, 150, tick=0.5).case(1).reports, defaultdict(dict)
    for marker, node, time in reports:
        traces[marker][node] = time
    arranged, data = indexed(reports)
    company, name = Company(data, target, np.zeros(0, LINK)), arranged.nodes[target]
    own = [trace for _, trace in sorted(traces.items()) if name in trace]
    assert {arranged.nodes[node] for node in company.nodes} == set().union(*own) - {name}
    for column, node in enumerate(company.nodes):
        other = arranged.nodes[node]
        opened = [trace for trace in own if trace.get(other) == min(trace.values())]
        np.testing.assert_equal(company.lead[:, column], [t[name] - t.get(other, math.nan) for t in own])
        assert company.silent[column] == sum(other in t and name not in t for t in traces.values())
        assert company.opened[column] == len(opened)
        assert company.opened_before[column] == sum(trace[name] > trace[other] for trace in opened)
