"""What the events model finds in finished logs."""

import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import logs
from benchmarks.logs import Site
from netcover.core import evaluate, reconstruct, verdict
from netcover.core._intake import as_batch
from netcover.core._models._events import _fit, fit_events
from netcover.core._models._events._sweep import LocalSweeper
from netcover.core._settings import Settings
from tests.programs import public_data

SMALL = Site(kinds=12, edges=14, devices=12, days=2, uncaused=2_500, chances=(0.2, 0.5))
MESSY = replace(SMALL, flapping=0.3, uneven=1.2, rhythm=0.8, visits=4)
LASTING = replace(SMALL, devices=20, hops=2, chances=(0.03, 0.06), scales=(10, 10), uncaused=6_000)


def fit_of(events, topology=None, **settings):
    return fit_events(as_batch(list(events)), Settings("events", topology=topology, **settings))


def pairs(fit):
    return {(edge.source, edge.target) for edge in fit.edges}


def star(effects, causes=400):
    """A comes on the hub at random times. Each (places, kind, chance, delay) follows on one of its places."""
    rng = random.Random(0)
    for _ in range(causes):
        yield "hub", "A", (time := rng.randrange(10**6))
        for places, kind, chance, delay in effects:
            if rng.random() < chance:
                yield rng.choice(places), kind, time + round(delay * rng.uniform(0.8, 1.2))


@pytest.mark.parametrize(
    "site",
    [
        MESSY,
        replace(SMALL, backward=0.3),
        replace(SMALL, tick=30, scales=(15, 120)),
        replace(SMALL, delays=("narrow", "bell", "heavy"), tick=0),
    ],
    ids=["messy", "loops", "coarse", "other delays"],
)
def test_edges_links_and_roots_with_and_without_the_topology(site):
    log = site.log(1)
    given, learned = fit_of(log.events, log.links), fit_of(log.events)
    for fit in given, learned:
        assert evaluate(fit.network, log.truth).f1 > 0.92
        assert np.mean(fit.causes(as_batch(log.events)).root == log.root) > 0.9
    assert evaluate(learned.links, given.links).f1 > 0.9


@pytest.mark.parametrize("more", [{}, {"reboots": 150}, {"outages": 5, "tick": 60}], ids=str)
def test_flapping_rhythm_storms_and_ties_make_no_edges(more):
    log = replace(MESSY, edges=0, **more).log(1)
    assert fit_of(log.events, log.links).edges == ()
    assert len(fit_of(log.events).edges) <= 1


def test_the_effects_of_one_lasting_cause_do_not_cause_each_other():
    rng, events = np.random.default_rng(0), []
    for start in rng.uniform(0, 1e7, 2_500).tolist():
        lasting = rng.exponential(10)
        events.append(("here", "A", start))
        for kind in "BC":
            events += [("here", kind, start + lasting * at) for at in rng.random(rng.poisson(lasting / 20))]
            events.append(("here", kind, rng.uniform(0, 1e7)))
    assert pairs(fit_of(events)) == {("A", "B"), ("A", "C")}


def test_storms_of_uneven_size_and_length_make_no_edges_in_a_long_log_and_a_weak_edge_stays():
    """No column of the background fits such storms, so every pair of their kinds would pay for an edge."""
    rng, events = np.random.default_rng(1), []
    for start in rng.uniform(0, 8e7, 8_000).tolist():
        kinds, length = rng.integers(10, size=rng.poisson(rng.lognormal(1, 0.7))), rng.uniform(20, 200)
        events += [("here", f"k{kind}", start + length * rng.random()) for kind in kinds]
    events += [("here", k, t + rng.uniform(5, 40)) for _, k, t in events if k < "k3" and rng.random() < 0.6]
    fit = fit_of([*events, *star([(["hub"], "B", 0.03, 20)], 1_000)])
    assert pairs(fit) == {("A", "B")}
    assert fit.shared.allowed > 0.2


def test_where_the_model_fits_an_edge_may_be_faint_beside_its_rivals():
    site = replace(logs.SITES["crowded"], kinds=10, edges=15, days=0.125, uncaused=10_000)
    fit = fit_of((log := site.log(1)).events, log.links)
    assert (fit.shared.allowed, pairs(fit)) == (0, set(log.truth))


def test_bits_are_those_of_the_network_without_its_shadows():
    rare = [("hub", kind, time + delay) for time in (9, 7**6, 8**6) for kind, delay in (("X", 0), ("Y", 7))]
    events = [*star([(["hub"], "B", 0.6, 20)]), *rare]
    dropped, never, kept = (
        fit_of(events, known=k) for k in (None, *((("X", "Y", b),) for b in (False, True)))
    )
    assert pairs(dropped) == pairs(never) == pairs(kept) - {("X", "Y")}
    assert dropped.bits == pytest.approx(never.bits, abs=1)
    assert dropped.bits > kept.bits + 10


@pytest.mark.parametrize(("devices", "given"), [(100, True), (100, False), (700, True), (2_000, False)])
def test_a_hub_that_feeds_many_devices_beside_unrelated_ones(devices, given):
    events, _, links, *_ = logs.hub(devices)
    fit = fit_of(events, links if given else None)
    assert [(edge.source, edge.target, edge.scope) for edge in fit.edges] == [("P", "L", "linked")]
    assert set(fit.links) == set(links)
    causes = fit.causes(as_batch(events)).cause
    assert sum(events[cause][1] == "P" for cause in causes[causes >= 0]) > 0.99 * 10 * devices


def test_effects_two_links_away_make_no_false_edges_and_are_not_named_as_caused():
    log = LASTING.log(1)
    fit, batch = fit_of(log.events, log.links), as_batch(log.events)
    assert (fit.shared.hops, pairs(fit), len(fit.links)) == (2, set(log.truth), len(log.links))
    causes = enumerate(fit.causes(batch).cause.tolist())
    steps = {tuple(sorted({log.events[row][0], log.events[cause][0]})) for row, cause in causes if cause >= 0}
    assert {step for step in steps if len(step) == 2} == set(fit.links)


def test_lost_events_make_no_faint_edge_between_the_ends_of_a_path():
    rng, events = random.Random(6), []
    for start in (rng.uniform(0, 3e5) for _ in range(300)):
        middle = start + rng.expovariate(0.1)
        events += [("p", "A", start), ("p", "C", middle + rng.expovariate(0.1))]
        events += [("p", "B", middle)] * (rng.random() > 0.02)
        events += [("p", "C", rng.uniform(0, 3e5)) for _ in range(2)]
    assert pairs(fit_of(events)) == {("A", "B"), ("B", "C")}


def test_an_edge_has_its_gain_probability_delay_and_scope():
    effects = [(["hub"], "B", 0.6, 20), (["x", "y"], "C", 0.3, 50), (["hub", "x", "y"], "D", 0.9, 200)]
    events = list(star(effects))
    edges = {edge.target: edge for edge in fit_of(events, [("hub", "x"), ("y", "hub")]).edges}
    assert [edges[kind].scope for kind in sorted(edges)] == ["local", "linked", "both"]
    for _, kind, _, delay in effects:
        count = sum(event[1] == kind for event in events)
        assert (edges[kind].source, edges[kind].gain) == ("A", pytest.approx(count, abs=2))
        assert (edges[kind].probability, edges[kind].delay) == pytest.approx((count / 400, delay), rel=0.05)


def test_an_effect_needs_a_link():
    events = list(star([(["x"], "B", 0.6, 20)]))
    assert pairs(fit_of(events)) == pairs(fit_of(events, [("x", "hub"), ("x", "silent")])) == {("A", "B")}
    for topology in [], [("hub", "hub")], [("hub", "silent"), ("x", "absent")]:
        assert fit_of(events, topology).edges == ()


def test_the_risk_falls_as_the_delay_passes():
    fit = fit_of(star([(["hub"], "B", 0.6, 100), (["x", "y"], "C", 0.3, 1000)]), [("hub", "x"), ("hub", "y")])

    def risks(events, now=None):
        return {risk[:2]: risk.probability for risk in fit.at_risk(as_batch(events), now)}

    later = {("x", "C"): 0.15, ("y", "C"): 0.15}
    assert risks([("hub", "A", 0)]) == pytest.approx({("hub", "B"): 0.6, **later}, abs=0.05)
    assert risks([("hub", "A", 0)], 100)["hub", "B"] == pytest.approx(0.3 / 0.7, abs=0.08)
    assert risks([("hub", "A", 0)], 300) == pytest.approx(later, abs=0.05)
    assert risks([("hub", "A", 0), ("hub", "B", 5)]) == pytest.approx(later, abs=0.05)
    assert risks([("hub", "A", 0)], 5000) == risks([("hub", "new", 0)]) == {}


def test_causes_follow_the_rows_in_any_order_with_duplicates_and_new_names():
    fit = fit_of(star([(["hub"], "B", 0.6, 20)]))
    rows = [("hub", "B", 20), ("new", "Z", 7), ("hub", "A", 0), ("hub", "A", 0), ("hub", "B", 20)]
    found = fit.causes(as_batch(rows))
    assert found.cause.tolist() == [2, -1, -1, -1, 2]
    assert found.root.tolist() == [2, 1, 2, 3, 2]
    assert found.first.tolist() == [0, 1, 2, 2, 0]


def test_ties_in_a_loop_make_no_circle_of_causes():
    log = replace(SMALL, kinds=3, edges=2, backward=1, across=0, tick=30, scales=(15, 25)).log(1)
    batch = as_batch(log.events)
    found = fit_of(log.events, log.links).causes(batch)
    assert (batch.time[found.cause] == batch.time)[found.cause >= 0].sum() > 100
    assert (found.cause[found.root] == -1).all()


def test_a_regular_alarm_is_not_one_storm_but_a_flapping_one_is():
    rng = random.Random(0)
    events = [("hub", "cron", 1000 * hour + rng.randrange(100)) for hour in range(1000)]
    events += star([(["hub"], "A", 1, 30)], 200)
    found = fit_of(events).causes(as_batch(events))
    assert (found.cause[:1000] == -1).all()
    assert (found.cause[1001::2] == np.arange(1000, 1400, 2)).mean() > 0.95


def test_a_surer_root_is_more_often_a_root():
    log = replace(SMALL, devices=3, uncaused=6_000, days=1, scales=(30, 300)).log(1)
    found = fit_of(log.events, log.links).causes(as_batch(log.events))
    named = found.cause < 0
    right = (np.array(log.root) == np.arange(len(named)))[named]
    for low, high in (0.5, 0.7), (0.7, 0.9), (0.9, 1.1):
        band = (low <= found.probability[named]) & (found.probability[named] < high)
        assert right[band].mean() == pytest.approx(found.probability[named][band].mean(), abs=0.12)


def test_a_cause_is_about_as_often_right_as_it_says_with_lost_events_and_hidden_causes():
    bands = logs.calibration([replace(MESSY, lost=0.2, hidden=2, uncaused=4_000).log(1)], roots=False)
    for count, stated, right in bands:
        assert count > 100
        assert right == pytest.approx(stated, abs=0.1 if stated < 0.9 else 0.03)


def test_threads_give_the_same_fit():
    batch, settings = as_batch(MESSY.log(2).events[:2000]), Settings("events")
    one, several = (fit_events(batch, settings, LocalSweeper(threads)).network for threads in (1, 3))
    assert one == several
    assert one.edges


@pytest.mark.parametrize("stray", [-1e300, -1e9, 1e13, 1.7e308])
def test_a_stray_time_changes_no_edge(stray):
    events = [*star([(["hub"], "B", 0.6, 20)]), ("hub", "B", stray)]
    fit = fit_of(events)
    assert pairs(fit) == {("A", "B")}
    assert fit.causes(as_batch(events)).cause[-1] == -1


@pytest.mark.parametrize(
    "events",
    [
        [("p", "A", 5)],
        [("p", "A", -1.7e308), ("q", "B", 1.7e308)],
        [("p", "A", 0), ("p", "B", 5e-324)],
        [(f"p{at % 2}", f"k{at % 40}", 7) for at in range(80)],
        [(f"p{at}", "A", at) for at in range(400)],
    ],
    ids=["one", "far", "near", "one moment", "one kind"],
)
def test_logs_with_nothing_to_learn(events):
    for settings in {}, {"max_lag": 0}, {"topology": [("p0", f"p{at}") for at in range(400)]}:
        fit = fit_of(events, **settings)
        assert fit.edges == ()
        assert np.isfinite(fit.bits)
        assert np.isfinite(fit.causes(as_batch(events)).probability).all()


@pytest.mark.parametrize("seed", range(12))
def test_logs_without_randomness_are_fitted_and_judged(seed):
    rng = random.Random(seed)
    kinds, places, period = rng.choice([1, 2, 5]), rng.choice([1, 3]), rng.choice([1, 10, 1000])
    delay, hop = rng.choice([0, 1, 0.1, 10]), rng.randrange(2)
    starts = range(rng.choice([4, 150])) if seed % 2 else rng.sample(range(10_000), 150)
    events = [
        (f"p{(start + hop * step) % places}", f"k{step}", start * period + step * delay)
        for start in starts
        for step in range(kinds)
    ]
    settings = {
        "topology": rng.choice([None, [("p0", "p1"), ("p1", "p2")]]),
        "max_lag": rng.choice([None, 10]),
    }
    fit = fit_of(events, known=rng.choice([None, (("k1", "k0", True), ("k0", "k1", False))]), **settings)
    assert np.isfinite(fit.bits)
    assert all(0 <= edge.interval[0] <= edge.probability <= edge.interval[1] <= 1 for edge in fit.edges)
    assert (np.abs(fit.causes(as_batch(events)).probability - 0.5) <= 0.5 + 1e-9).all()
    assert verdict(events, "events", **settings).outcome != "better" or (kinds > 1 and delay > 0)


def test_the_benchmark_prints_its_table(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["logs", "small", "--seeds", "1"])
    logs.main()
    name, _, *scores = capsys.readouterr().out.splitlines()[2].strip("| ").split(" | ")
    assert (name, len(scores)) == ("small", 4)
    assert min(map(float, scores)) > 0.8


@pytest.mark.parametrize(
    ("name", "floor"), [("alarm-18v", 0.55), ("danube", 0.58), ("spikes-long", 0.93), ("calls-media", 0.45)]
)
def test_a_real_log(name, floor):
    log = logs.read(public_data(name))
    assert evaluate(reconstruct(log.events, "events"), log.truth).f1 > floor


def test_some_targets_of_a_long_log_are_enough_to_learn_its_links(monkeypatch):
    monkeypatch.setattr(_fit, "_PILOT", 2000)
    log, local, sizes = replace(SMALL, kinds=40, edges=50, uncaused=9_000).log(1), LocalSweeper(), []

    def sweeper(events, shared, targets):
        sizes.append(len(targets))
        return local(events, shared, targets)

    fit = fit_events(as_batch(log.events), Settings("events"), sweeper)
    assert sizes[-1] == 40 > max(sizes[:-1])
    assert evaluate(fit.network, log.truth).f1 > 0.95
    assert set(fit.links) == {tuple(sorted(link)) for link in log.links}
