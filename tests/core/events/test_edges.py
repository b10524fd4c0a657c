"""What an edge of the events model says of itself, and what the user may say of it."""

import random
from dataclasses import replace

import numpy as np
import pytest

from netcover.core import find_causes, reconstruct
from netcover.core._intake import as_batch
from netcover.core._models._events._history import fit_history
from netcover.core._settings import Settings
from tests.core.events.test_fit import SMALL, fit_of, pairs, star

STAR = list(star([(["hub"], "B", 0.6, 20)]))


def rare(count):
    """So many times, X is followed by Y."""
    times = random.Random(1).sample(range(10**6), count)
    return [("hub", kind, time + delay) for time in times for kind, delay in (("X", 0), ("Y", 7))]


def edges_of(events, **options):
    return {(edge.source, edge.target): edge for edge in reconstruct(events, "events", **options).edges}


@pytest.mark.parametrize("topology", ["given", "learned", "everywhere"])
def test_the_counts_can_be_checked_from_the_log(topology):
    site = replace(SMALL, kinds=5, edges=5, devices=8, days=0.3, uncaused=600, across=0.6)
    log = replace(site, degree=20 if topology == "everywhere" else 3).log(2)
    fit, events = fit_of(log.events, log.links if topology == "given" else None), set(log.events)
    assert {edge.scope for edge in fit.edges} >= {"local", "linked"}
    assert bool(fit.links) == (topology != "everywhere")

    def reaches(scope, one, other):
        linked = not fit.links or (min(one, other), max(one, other)) in fit.links
        return scope != "linked" if one == other else scope != "local" and linked

    for edge in fit.edges:
        causes, effects = ([e for e in events if e[1] == kind] for kind in (edge.source, edge.target))
        lags = [
            [then - time for there, _, then in effects if reaches(edge.scope, place, there)]
            for place, _, time in causes
        ]
        counts = (
            sum(any(0 < sign * lag <= 4 * edge.delay for lag in own) for own in lags) for sign in (1, -1)
        )
        assert (edge.chances, edge.followed, edge.reversed) == (len(causes), *counts)


def test_the_intervals_hold_the_true_probability():
    site = replace(SMALL, kinds=25, edges=40, uncaused=4_000, chances=(0.3, 0.3), tick=0, scales=(3, 300))
    log = site.log(1)
    edges = edges_of(log.events, topology=log.links)
    low, high = np.array([edges[pair].interval for pair in log.truth if pair in edges]).T
    assert len(low) > 35
    assert np.mean((low <= 0.3) & (high >= 0.3)) > 0.87
    assert np.median(high - low) < 0.15


def test_three_events_make_no_edge_and_a_few_more_no_certain_one():
    assert pairs(fit_of(STAR + rare(3))) == {("A", "B")}
    few, many = (fit_of(STAR + rare(count)) for count in (5, 60))
    assert (few.firm, many.firm) == ({("A", "B")}, {("A", "B"), ("X", "Y")})
    assert (few.edges[1].followed, few.edges[1].probability) == (5, pytest.approx(0.92, abs=0.01))
    assert few.edges[1].interval[0] < 0.6
    doubted, sure = (fit.causes(as_batch(rare(1))) for fit in (few, many))
    assert doubted.cause[1] == sure.cause[1] == 0
    assert doubted.probability[1] < 0.93 < 0.98 < sure.probability[1]


def test_an_edge_whose_direction_is_open_is_not_firm():
    rng = random.Random(0)
    times = rng.sample(range(10**6), 300)
    fit = fit_of(("hub", kind, time + rng.randrange(20)) for time in times for kind in "AB")
    assert (pairs(fit), fit.firm) == ({("A", "B"), ("B", "A")}, set())


def test_an_edge_explains_a_tie_though_the_fit_saw_none():
    found = fit_of(STAR).causes(as_batch([("hub", "B", 5), ("hub", "A", 5)]))
    assert found.cause.tolist() == [1, -1]
    assert found.probability[0] > 0.95


def test_an_edge_that_has_ended_is_no_cause_and_no_risk():
    events = [event for event in star([(["hub"], "B", 0.8, 20)]) if event[1] == "A" or event[2] < 500_000]
    fit = fit_history(as_batch(events), Settings("events"))
    assert fit.edges[0].until == pytest.approx(500_000, rel=0.05)
    for time, held in (100_000, True), (900_000, False):
        assert fit.causes(as_batch([("hub", "A", time), ("hub", "B", time + 20)])).cause[1] == held - 1
        assert bool(fit.at_risk(as_batch([("hub", "A", time)]))) == held


def test_the_events_of_an_edge_that_is_ruled_out_are_explained_otherwise():
    times = random.Random(0).sample(range(10**6), 200)
    delays = [(random.Random(time).randrange(5, 30), time) for time in times]
    events = [("hub", *e) for late, t in delays for e in (("A", t), ("B", t + late), ("C", t + late + 3))]
    assert set(edges_of(events)) == {("A", "B"), ("B", "C")}
    assert set(edges_of(events, known=[("B", "C", False)])) == {("A", "B"), ("A", "C")}
    assert find_causes(events, known=[("B", "C", False)])[2].cause == 0


def test_a_given_edge_costs_nothing_to_state():
    free, paid = (reconstruct(STAR, "events", known=known) for known in ([("A", "B", True)], None))
    assert [edge.given for edge in (*free.edges, *paid.edges)] == [True, False]
    assert paid.bits - free.bits == pytest.approx(np.log2(8), abs=0.1)


def test_a_given_edge_stands_on_few_events_or_none_but_needs_both_kinds():
    known = [("X", "Y", True), ("B", "X", True), ("A", "absent", True)]
    edges = edges_of(STAR + rare(2), known=known)
    assert {pair: (edge.gain, edge.given) for pair, edge in edges.items() if pair != ("A", "B")} == {
        ("X", "Y"): (2, True),
        ("B", "X"): (0, True),
    }
    assert find_causes(rare(2) + STAR, known=known)[1].cause == 0
    assert fit_of(STAR + rare(2), known=known).firm == set(edges)
