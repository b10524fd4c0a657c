"""The timed model on data whose true network, probabilities and delays are known."""

import math
import random
from dataclasses import replace
from statistics import fmean, median

import pytest

from benchmarks import cases
from benchmarks.worlds import WORLDS, Cascade, Paper, anywhere
from netcover.core import Engine, ReportError, evaluate, reconstruct
from netcover.core._models._timed import _fit
from tests.core.test_evidence_counts import plain_counts
from tests.programs import public_data

SMALL = Cascade(60, 120, anywhere, 1500)


def fit(reports, **settings):
    return reconstruct(reports, "timed", **settings)


def pairs(edges):
    return {(edge.source, edge.target) for edge in edges}


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("paper-few", 0.88),
        ("paper-loss30", 0.93),
        ("weak", 0.88),
        ("hubs", 0.92),
        ("triangles", 0.9),
        ("mutual", 0.93),
        ("time-scales", 0.93),
        ("jitter", 0.93),
        ("coarse-clock", 0.9),
    ],
)
def test_it_finds_many_kinds_of_network(name, least):
    case = WORLDS[name].case(11)
    assert evaluate(fit(case.reports), set(case.truth)).f1 >= least


@pytest.mark.parametrize(("name", "netinf"), [("snap-netinf", 0.905), ("snap-infopath", 0.947)])
def test_it_matches_netinf_on_its_own_examples(name, netinf):
    folder = public_data(name)
    assert evaluate(fit(cases.reports(folder)), cases.truth(folder)).f1 >= netinf - 0.01


def test_much_data_with_lost_reports_buys_no_shortcuts():
    case = Paper(30, 12_000, 0.3).case(1)
    assert pairs(fit(case.reports).edges) == set(case.truth)


def test_unrelated_reports_give_almost_no_edges_however_common_some_nodes_are():
    rng = random.Random(1)
    reports = [
        (marker, int(40 * rng.random() ** 2), marker + rng.expovariate(1))
        for marker in range(2000)
        for _ in range(rng.randrange(1, 8))
    ]
    assert len(fit(reports).edges) <= 3


@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_probabilities_are_calibrated(loss):
    case = Cascade(150, 270, anywhere, 6000, loss, chance=lambda rng: rng.uniform(0.05, 0.95)).case(2)
    fifths = [[] for _ in range(5)]
    for edge in fit(case.reports).edges:
        true = case.truth.get((edge.source, edge.target), 0.0)
        fifths[min(int(5 * edge.probability), 4)].append((edge.probability, true))
    for fifth in fifths:
        assert len(fifth) > 15
        stated, true = map(fmean, zip(*fifth, strict=True))
        assert stated == pytest.approx(true, abs=0.05)


def test_each_edge_gets_its_own_median_delay():
    rng, reports, delays = random.Random(3), [], {"fast": [], "slow": [], "fixed": []}
    for marker in range(301):
        reports.append((marker, "source", 0.0))
        for node, scale in ("fast", 0.002), ("slow", 7200.0), ("fixed", 0):
            if rng.random() < 0.6:
                delays[node].append(scale * rng.expovariate(1) if scale else 5.0)
                reports.append((marker, node, delays[node][-1]))
    found = {edge.target: edge.delay for edge in fit(reports).edges if edge.source == "source"}
    assert found == pytest.approx({node: median(own) for node, own in delays.items()}, rel=0.05)
    assert found["fixed"] == 5.0


def test_a_marker_still_spreading_is_no_evidence_against_an_edge():
    rng, reports = random.Random(4), []
    for marker in range(200):
        reports.append((marker, "A", 100.0 * marker))
        if rng.random() < 0.6:
            reports.append((marker, "B", 100.0 * marker + rng.uniform(5, 15)))

    def probability_with_silent_markers_at(times):
        (edge,) = fit([*reports, *((f"silent{n}", "A", time) for n, time in enumerate(times))]).edges
        return edge.probability

    assert probability_with_silent_markers_at([30_000.0] * 200) == pytest.approx(0.6, abs=0.07)
    assert probability_with_silent_markers_at(range(0, 20_000, 100)) == pytest.approx(0.3, abs=0.04)


def test_gains_count_the_reports_that_edges_explain():
    case = replace(SMALL, loss=0.0).case(5)
    markers = {marker for marker, _, _ in case.reports}
    explained = sum(edge.gain for edge in fit(case.reports).edges)
    assert explained == pytest.approx(len(case.reports) - len(markers), rel=0.02)


@pytest.mark.parametrize("chance", [0.1, 0.5, 0.95, 1.0])
def test_a_coin_tossed_once_a_marker_gets_its_own_chance(chance):
    reports = [(marker, "A", marker) for marker in range(1000)]
    heads = random.Random(1).sample(range(1000), round(1000 * chance))
    reports += [(marker, "B", marker + 1) for marker in heads]
    (edge,) = fit(reports).edges
    assert (edge.gain, edge.delay) == (1000 * chance, 1.0)
    assert edge.probability == pytest.approx(chance, abs=0.02)
    assert chance - 0.06 < edge.interval[0] < chance <= edge.interval[1] < chance + 0.06


@pytest.mark.parametrize("chance", [0.05, 0.3])
def test_the_bits_of_a_coin_are_its_entropy(chance):
    reports = [(marker, "A", marker) for marker in range(4000)]
    heads = random.Random(1).sample(range(4000), round(4000 * chance))
    reports += [(marker, "B", marker + 1) for marker in heads]
    entropy = -chance * math.log2(chance) - (1 - chance) * math.log2(1 - chance)
    assert fit(reports).bits == pytest.approx(4000 * entropy, rel=0.03)


def test_the_number_of_threads_does_not_matter(monkeypatch):
    reports, networks = replace(SMALL, markers=4000).case(7).reports, []
    for cores in 1, 3:
        monkeypatch.setattr(_fit, "cores", lambda cores=cores: cores)
        networks.append(fit(reports))
    assert networks[0] == networks[1]


@pytest.mark.parametrize(
    "times",
    [
        (0, 1, 2),
        (0, 5e-324, 1e-323),
        (-1.7e308, 0, 1.7e308),
        (0, 1e-300, 1e300),
        (0.3, 0.1 + 0.2, 1e9),
        (1, 1, 2),
    ],
)
@pytest.mark.filterwarnings("error")
def test_any_finite_times_give_finite_numbers(times):
    reports = [(marker, node, time) for marker in range(9) for node, time in zip("ABC", times, strict=True)]
    network = fit(reports)
    assert network.edges
    assert 0 <= network.bits < math.inf
    assert all(0 < edge.probability <= 1 and 0 < edge.delay < math.inf for edge in network.edges)


def test_reports_without_times_are_sent_to_the_other_models():
    for attempt in lambda: fit([("m", "A")]), lambda: Engine("timed").ingest("m", "A"):
        with pytest.raises(ReportError, match=r"needs times.*mdl or cover"):
            attempt()


def test_the_order_of_the_reports_does_not_matter():
    """Some targets have so many reports that the first sweeps read only a sample."""
    reports = replace(SMALL, nodes=20, edges=40, tick=0.5).case(7).reports
    assert fit(reports) == fit(random.Random(1).sample(reports, len(reports))) == fit(reports[::-1] * 2)


def test_each_edge_has_the_counts_of_the_reports():
    reports = replace(SMALL, nodes=15, edges=30, markers=300, tick=0.5).case(1).reports
    edges = fit(reports).edges
    assert sum(edge.reversed for edge in edges) > 0
    for edge in edges:
        assert (edge.chances, edge.followed, edge.reversed) == plain_counts(reports, edge.source, edge.target)


@pytest.mark.parametrize(
    ("world", "widest"),
    [
        (Cascade(150, 270, anywhere, 400, chance=lambda rng: rng.uniform(0.05, 0.95)), 0.7),
        (Cascade(60, 110, anywhere, 6000, 0.0, delay=lambda rng: rng.paretovariate(1.5)), 0.17),
        (Cascade(60, 110, anywhere, 6000, 0.3), 0.25),
        (Paper(50, 3000, 0.1), 0.25),
        (WORLDS["quick-nodes"], 0.32),
    ],
    ids=["few", "many", "lossy", "paper", "also from outside"],
)
def test_the_intervals_cover_the_true_probabilities(world, widest):
    case = world.case(3)
    edges = [edge for edge in fit(case.reports).edges if (edge.source, edge.target) in case.truth]
    assert all(edge.interval[0] <= edge.probability <= edge.interval[1] for edge in edges)
    assert fmean(e.interval[0] <= case.truth[e.source, e.target] <= e.interval[1] for e in edges) >= 0.93
    assert fmean(edge.interval[1] - edge.interval[0] for edge in edges) < widest


@pytest.mark.parametrize(("spread", "beyond"), [(0.7, 0.0), (0.4, 0.02)])
def test_shared_topics_are_not_taken_for_lost_reports(spread, beyond):
    """Each node reports a fifth of its topic's markers, at its own speed, as if four in five were lost."""
    rng = random.Random(5)
    speeds, reports = [rng.lognormvariate(0, 1.5) for _ in range(60)], []
    for marker in range(4000):
        pace = rng.lognormvariate(0, 1)
        for node in range(60):
            if rng.random() < (0.2 if node % 6 == marker % 6 else beyond):
                reports.append((marker, node, marker + pace * speeds[node] * rng.lognormvariate(0, spread)))
    edges = fit(reports).edges
    assert len(edges) > 30
    assert sum(edge.probability * edge.chances for edge in edges) < 1.1 * sum(e.followed for e in edges)
