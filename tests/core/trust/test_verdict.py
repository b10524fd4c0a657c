"""The verdict, and the samples and shuffles behind it."""

import math
import random
from collections import Counter

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.trust import Topics
from benchmarks.worlds import WORLDS
from netcover.core import Engine, reconstruct, verdict
from netcover.core._intake import as_batch
from netcover.core._settings import Settings
from netcover.core._traces import arrange
from netcover.core._trust import _sample, _verdict
from netcover.core._trust._verdict import saved_bits
from tests.programs import public_data
from tests.traces import behind_a_gateway, network, noise, stars


def traces_of(reports):
    return arrange(as_batch(reports), Settings())


def sample_of(reports, most=math.inf):
    traces = traces_of(reports)
    return _sample.draw(traces, _sample.in_random_order(traces, np.random.default_rng(0)), most)


@pytest.mark.parametrize("model", ["mdl", "timed"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_network_noise_and_topics_are_told_apart(seed, model):
    found = [
        verdict(reports, model)
        for reports in (network(seed=seed), noise(seed=seed), Topics().case(seed).reports)
    ]
    assert [one.outcome for one in found] == ["better", "chance", "topics"]
    assert ["chance" in one.summary for one in found] == [False, True, True]
    assert found[0].saved > 2 * found[0].shuffled
    assert found[1].saved == pytest.approx(found[1].shuffled, abs=0.25)


def test_noise_stays_noise_without_times_and_with_a_coarse_clock():
    by_marker = sorted(noise(), key=lambda report: report[0])
    assert verdict([report[:2] for report in by_marker]).outcome == "chance"
    assert verdict([(marker, node, time // 1) for marker, node, time in noise()]).outcome == "chance"


def test_hubs_are_not_taken_for_topics():
    assert verdict(stars()).outcome == "better"


def test_a_node_that_starts_everything_hides_the_network_from_the_cover_only():
    reports = behind_a_gateway()
    assert {edge.source for edge in reconstruct(reports, "mdl").edges} == {"Gateway"}
    assert verdict(reports, "mdl").outcome == "chance"
    assert "--model timed" in verdict(reports, "mdl").summary
    assert verdict(reports).outcome == "better"


def test_little_of_a_true_network_is_never_called_chance():
    reports = WORLDS["hubs"].case(1).reports
    found = [verdict([r for r in reports if int(r[0][1:]) < count]) for count in (0, 5, 100, 400, 3000)]
    assert [one.outcome for one in found] == ["too_few"] * 4 + ["better"]
    assert not any("chance" in one.summary for one in found)
    assert found[1].saved is found[1].shuffled is None


@pytest.mark.parametrize(
    "reports",
    [
        [(marker, "only", marker) for marker in range(300)],
        [(marker, node, 0) for marker in range(60) for node in range(9)],
        [("only", node, node) for node in range(300)],
        [(marker, f"{marker}-{node}", node) for marker in range(200) for node in range(9)],
    ],
    ids=["one node", "all ties", "one marker", "no node twice"],
)
def test_reports_that_can_show_nothing_are_too_few(reports):
    assert verdict(reports).outcome == "too_few"


def test_a_failure_on_many_sparse_reports_is_a_finding():
    rng = np.random.default_rng(0)
    marker, node = rng.integers([15_000, 40_000], size=(80_000, 2)).T.tolist()
    assert verdict(zip(marker, node, rng.random(80_000).tolist(), strict=True)).outcome == "chance"


def test_a_sample_that_is_too_thin_for_a_true_network_grows(monkeypatch):
    starts = enumerate(np.random.default_rng(0).integers(5000, size=8000).tolist())
    reports = [(marker, start + step, step) for marker, start in starts for step in range(4)]  # A long chain.
    reports += [(marker, f"origin{marker}", -1) for marker in range(8000)]
    monkeypatch.setattr(_verdict, "_SAMPLE", 400)
    assert verdict(reports).outcome == "better"
    monkeypatch.setattr(_verdict, "_LARGEST_SAMPLE", 400)
    assert verdict(reports).outcome == "too_few"


def test_times_at_the_ends_of_the_floats_get_a_verdict():
    reports = [(marker, node, (time - 250) * 5e305) for marker, node, time in network() if time < 500]
    assert verdict([*reports, ("wide", "n1", -1.7e308), ("wide", "n2", 1.7e308)]).outcome == "better"


def test_the_verdict_depends_on_the_kept_reports_alone():
    engine = Engine()
    engine.ingest_many(random.Random(1).sample(network(), len(network())))
    assert engine.verdict() == verdict(network()) == verdict(network() * 2)
    assert verdict(network(), window=5).outcome == "too_few"


def test_what_cannot_be_judged_is_refused():
    with pytest.raises(ValueError, match="needs times"):
        verdict([("a", "A")], "timed")


@pytest.mark.parametrize(
    ("name", "outcome"),
    [("spid", "chance")]
    + [
        (name, "better")
        for name in (
            "calls-trainticket",
            "calls-media",
            "jobs-difmap",
            "danube",
            "alarm-18v",
            "alarm-24v",
            "snap-netinf",
        )
    ],
)
def test_public_data(name, outcome):
    assert verdict(cases.reports(public_data(name))).outcome == outcome


def test_the_saving_is_that_of_a_plain_code():
    edges = reconstruct(network(), "cover").edges
    sent, received = Counter(), Counter()
    for edge in edges:
        sent[edge.source] += edge.gain
        received[edge.target] += edge.gain

    def bits(share):
        total = 0.0
        for source, target, gain in ((edge.source, edge.target, edge.gain) for edge in edges):
            usual, by_edge = received[target] / received.total(), (gain - 1) / max(sent[source] - 1, 1)
            total -= gain * math.log2((1 - share) * usual + share * by_edge)
        return total / received.total()

    best = min(map(bits, (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)))
    assert saved_bits(traces_of(network())) == pytest.approx(bits(0) - best)


def test_a_sample_is_bounded_and_has_only_markers_that_spread():
    long = [("long", node, node) for node in range(200)]
    assert np.diff(sample_of([*long, ("lone", 1, 0), ("tied", 1, 0), ("tied", 2, 0)]).starts).tolist() == [64]
    assert 950 < len(sample_of(network(), 1000).node) <= 1000


@pytest.mark.parametrize("shuffle", ["swap_between_markers", "reorder_all", "reorder_followers"])
def test_a_shuffle_keeps_sizes_rates_and_speeds(shuffle):
    before = sample_of(noise())
    after = getattr(_sample, shuffle)(before, np.random.default_rng(1))

    def reports(sample):
        return set(zip(sample.marker, sample.node, sample.age, strict=True))

    def pairs(sample):
        return {report[:2] for report in reports(sample)}

    def speeds(sample):
        return [np.log1p(sample.age[sample.node == node]).mean() for node in np.unique(sample.node)]

    assert len(reports(before) & reports(after)) < 0.7 * len(before.node)
    assert len(pairs(after)) == len(before.node)
    assert (pairs(after) == pairs(before)) == (shuffle != "swap_between_markers")
    assert Counter(after.node) == Counter(before.node)
    assert sorted(after.age) == sorted(before.age)
    assert np.corrcoef(speeds(before), speeds(after))[0, 1] > 0.8
