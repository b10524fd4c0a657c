"""What the user knows of an edge: a `no` is never used, and a `yes` is always stated, for nothing."""

import random

import pytest

from benchmarks.worlds import Cascade, Line, anywhere
from netcover.core import reconstruct
from tests.core.timed.test_mechanisms import JOBS, RETWEETS, pairs, runs

CASE = Cascade(30, 60, anywhere, 600).case(1)


def fit(reports, yes=(), no=()):
    return reconstruct(reports, "timed", known=[(*pair, pair in yes) for pair in (*yes, *no)] or None)


def by_pair(network):
    return {(edge.source, edge.target): edge for edge in network.edges}


def chain(markers=300):
    rng, reports = random.Random(1), []
    for marker in range(markers):
        time = 100.0 * marker
        for node in "ABC":
            reports.append((marker, node, time := time + rng.expovariate(1)))
            if rng.random() < 0.3:
                break
    return reports


def test_the_reports_of_a_rejected_edge_go_to_another_source():
    plain, told = fit(chain()), fit(chain(), no=[("B", "C")])
    assert pairs(plain.edges) == {("A", "B"), ("B", "C")}
    assert pairs(told.edges) == {("A", "B"), ("A", "C")}
    assert by_pair(told)["A", "C"].gain == pytest.approx(by_pair(plain)["B", "C"].gain, rel=0.1)
    assert told.bits > plain.bits


def test_a_given_edge_is_marked_and_costs_no_bits():
    plain, told = fit(chain()), fit(chain(), yes=[("B", "C")])
    assert {pair: edge.given for pair, edge in by_pair(told).items()} == {("A", "B"): False, ("B", "C"): True}
    assert by_pair(told)["B", "C"].probability == pytest.approx(
        by_pair(plain)["B", "C"].probability, abs=0.02
    )
    assert 3 < plain.bits - told.bits < 20


def test_a_given_edge_too_weak_to_pay_gets_its_reports_and_its_own_probability():
    rng = random.Random(2)
    reports = CASE.reports + [(f"r{marker}", "rare", marker) for marker in range(300)]
    reports += [("r7", "n3", 7 + rng.random())]
    assert ("rare", "n3") not in pairs(fit(reports).edges)
    edge = by_pair(fit(reports, yes=[("rare", "n3")]))["rare", "n3"]
    assert (edge.gain, edge.chances, edge.followed) == (1, 300, 1)
    assert edge.interval[0] < 1 / 300 < edge.probability < 0.015


@pytest.mark.parametrize(
    "reports", [chain(), [(1, "A", 0), (1, "C", 0), (2, "C", 0)]], ids=["chain", "no order"]
)
def test_a_given_edge_that_explains_nothing_is_stated_if_both_nodes_occur(reports):
    told = by_pair(fit(reports, yes=[("C", "A"), ("A", "nobody")]))
    edge = told.pop(("C", "A"))
    assert (edge.gain, edge.probability, edge.delay, edge.given, edge.followed) == (0, 0, None, True, 0)
    assert edge.interval[0] == 0 < edge.interval[1]
    assert told == by_pair(fit(reports))


@pytest.mark.parametrize(
    "reports",
    [CASE.reports, Line(10, 400).case(1).reports, runs(200)],
    ids=["cascade", "line", "jobs"],
)
@pytest.mark.parametrize("seed", range(3))
def test_any_knowledge_holds_in_links_chains_and_prerequisites(reports, seed):
    rng, found = random.Random(seed), sorted(pairs(fit(reports).edges))
    skips = sorted({(u, v) for u, w in found for x, v in found if w == x and u != v} - set(found))
    rng.shuffle(found)
    yes, no = found[:2] + rng.sample(skips, min(len(skips), 3)), found[2:5]
    told = fit(reports, yes, no)
    assert pairs(told.edges).isdisjoint(no)
    assert pairs(edge for edge in told.edges if edge.given) == set(yes)


def test_a_rejected_prerequisite_leaves_the_next_and_a_given_one_joins_the_rest():
    assert pairs(fit(runs(200), no=[("join", "end")]).edges) - JOBS == {(job, "end") for job in "abc"}
    told = by_pair(fit(runs(200), yes=[("fetch", "join")]))
    assert set(told) == JOBS | {("fetch", "join")}
    assert told["fetch", "join"].mechanism == "all"


def test_knowledge_holds_for_origins():
    first, second, *_ = ((edge.source, edge.target) for edge in fit(RETWEETS.reports).edges)
    told = by_pair(fit(RETWEETS.reports, yes=[first], no=[second]))
    assert (told[first].given, told[first].mechanism, second in told) == (True, "origin", False)
