"""The verdict and `check` for a log."""

import random
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np
import pytest

from benchmarks import logs
from netcover.core import Engine, check, evaluate, reconstruct, verdict
from netcover.core._intake import as_batch
from netcover.core._trust import _rotation
from tests.core.events.test_fit import MESSY, star
from tests.programs import public_data

LOG = replace(MESSY, kinds=8, edges=8, uncaused=1_500, visits=2).log(1)
NOISE = replace(MESSY, kinds=6, edges=0, uncaused=4_000, reboots=150, outages=3)


def rotated(events, seed):
    rng, first = random.Random(seed), min(time for *_, time in events)
    span = int(max(time for *_, time in events) - first) + 1
    offsets = defaultdict(lambda: rng.randrange(span))
    return [(place, kind, (time - first + offsets[place, kind]) % span) for place, kind, time in events]


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("given", [True, False])
def test_edges_are_told_from_rhythms_flapping_and_bursts(seed, given):
    made = [site.log(seed) for site in (MESSY, replace(MESSY, across=1), NOISE, replace(NOISE, tick=60))]
    found = [verdict(log.events, "events", topology=log.links if given else None) for log in made]
    assert [one.outcome for one in found] == ["better", "better", "chance", "chance"]
    assert ["chance" in one.summary for one in found] == [False, False, True, True]


def test_two_alarms_that_each_keep_their_own_hour_are_chance():
    events = [
        ("host", kind, 3600 * hour + minute) for hour in range(500) for kind, minute in (("A", 0), ("B", 300))
    ]
    found = verdict(events, "events")
    assert found.outcome == "chance"
    assert found.saved > 0.02


def test_a_prompt_effect_of_an_hourly_alarm_is_no_chance():
    events = [
        (hour % 2, kind, 3600 * hour + delay) for hour in range(500) for kind, delay in (("A", 0), ("B", 5))
    ]
    assert verdict(events, "events").outcome == "better"


def test_little_of_a_true_log_is_never_called_chance():
    found = [verdict(LOG.events[:count], "events").outcome for count in (0, 1, 40, 150, 2000)]
    assert found == ["too_few"] * 4 + ["better"]


def test_the_verdict_depends_on_the_kept_events_alone():
    expected = verdict(LOG.events, topology=LOG.links)
    mixed = random.Random(1).sample(LOG.events * 2, 2 * len(LOG.events))
    assert verdict(mixed, topology=LOG.links) == expected
    assert verdict([("old", "gone", -1e9), *LOG.events], window=1e6, topology=LOG.links) == expected
    engine = Engine("events", topology=LOG.links)
    engine.ingest_many(mixed)
    assert engine.verdict() == expected


def test_it_sees_only_what_the_fit_may_and_past_a_stray_date():
    events = list(star([(["x"], "B", 0.9, 20)], 900))
    assert verdict([*events, ("x", "B", 1e300)], "events").outcome == "better"
    assert verdict(events, topology=[("hub", "y"), ("x", "y")]).outcome == "chance"
    assert verdict(events, "events", max_lag=10).outcome == "chance"


def test_an_edge_that_the_first_sample_misses_is_found_in_the_second(monkeypatch):
    monkeypatch.setattr(_rotation, "_FIRST_SAMPLE", 80)
    found = verdict(LOG.events, "events")
    assert found.outcome == "better"
    assert f"{len(set(LOG.events)):,} events" in found.summary


@pytest.mark.parametrize("name", ["alarm-18v", "alarm-24v", "danube", "spikes-long", "lathe-switches"])
def test_a_real_log_passes_and_its_rotation_does_not(name):
    log = logs.read(public_data(name))
    both = as_batch(log.events), rotated(log.events, 1)
    assert [verdict(events, "events", topology=log.links).outcome for events in both] == ["better", "chance"]


@pytest.mark.parametrize("links", [None, [(0, 1), (1, 2)]], ids=str)
@pytest.mark.parametrize("across", [False, True])
def test_the_leads_against_a_plain_twin(across, links):
    rng = np.random.default_rng(0)
    ticks = rng.choice(3000, 900, replace=False) if across else rng.integers(3000, size=900)
    rows = sorted(set(zip(ticks.tolist(), *rng.integers([3, 4], size=(900, 2)).T.tolist(), strict=True)))
    tick, place, kind = np.array(rows).T
    events = _rotation.Events(
        place.astype(np.int32), kind.astype(np.int32), tick * 1.0, links and np.array(links), 20.0
    )
    lanes = (links or [(0, 1, 2)]) if across else [(0,), (1,), (2,)]
    parts = Counter()
    for lane, (a, b) in product(lanes, combinations(range(4), 2)):
        own = [row for row in rows if row[1] in lane and row[2] in (a, b)]
        moments = sorted({row[0] for row in own})
        following = dict(pairwise(moments))
        for (then, here, one), (now, there, other) in combinations(own, 2):
            if following.get(then) == now <= then + 20 and one != other and (here != there) == across:
                cell = b * (b - 1) // 2 + a, (now - then).bit_length() - 1
                parts[cell, lane, now * 64 // (tick[-1] + 1)] += 1 if one == a else -1
    expected = np.zeros((2, 6, 5), int)
    for (cell, *_), lead in parts.items():
        expected[:, *cell] += lead, lead**2
    assert np.array_equal(_rotation.leads(events, across), expected)
    assert expected[1].sum() > 500


def test_check_recommends_the_model_and_gives_each_edge_its_stability():
    rare = [
        ("device0", kind, 900 * at + at**2 + delay) for at in range(8) for kind, delay in (("X", 0), ("Y", 5))
    ]
    events = LOG.events + rare
    found = check(events, topology=LOG.links)
    assert (found.best, found.model, found.markers, found.nodes) == ("events", "events", 12, 10)
    assert found.network().edges == reconstruct(events, topology=LOG.links).edges
    firm = evaluate(found.network(0.75), LOG.truth)
    assert (firm.tp >= 7, firm.fp) == (True, 0)
    assert [edge.stability for edge in found.edges if edge.source == "X"] == [0.5]
    [score], best = found.models, min(baseline.bits for baseline in found.baselines)
    assert score.bits == pytest.approx(best - score.saved, abs=0.002)
    assert score.saved > 5 * score.error > 0
    assert check(events[::-1], topology=LOG.links) == found


def test_the_held_out_bits_are_those_that_the_rule_of_the_log_leaves():
    rng = random.Random(0)
    times = [1000 * at + rng.randrange(900) for at in range(600)]
    events = [("p", *event) for time in times for event in (("A", time), (rng.choice("BC"), time + 5))]
    found = check(events, "events")
    assert found.baselines[0].bits == pytest.approx(1.5, abs=0.02)
    assert found.models[0].bits == pytest.approx(0.5, abs=0.05)  # Only the choice of B or C is left.


def test_check_heeds_what_is_known():
    (source, target), other = LOG.truth[:2]
    found = check(LOG.events, topology=LOG.links, known=[(source, target, False), (*other, True)])
    edges = {(edge.source, edge.target): edge for edge in found.edges}
    assert (source, target) not in edges
    assert (edges[other].given, edges[other].stability) == (True, 1)


@pytest.mark.parametrize(
    ("events", "words"),
    [(NOISE.log(1).events, "No model beats chance"), (LOG.events[:3], "too few"), ([], "too few")],
    ids=["noise", "three", "none"],
)
def test_check_recommends_nothing_without_a_network(events, words):
    found = check(events, topology=LOG.links if len(events) > 3 else [])
    assert (found.best, found.model, found.edges) == (None, None, ())
    assert words in found.recommendation
