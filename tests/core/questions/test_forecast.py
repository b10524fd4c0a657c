"""Forecasts: right on cases worked out by hand, calibrated, and a function of the kept reports."""

import random

import numpy as np
import pytest

from benchmarks import forecast as benchmark
from netcover.core import Engine, Simulator
from netcover.core._engine import model_of, settings_of
from netcover.core._questions import _forecast, _hazards

LIVE = ["mdl", "cover", "timed"]


def fork(model="mdl"):
    """After A, B follows soon in 60% of markers, and C later in 30%, whatever B did."""
    rng, engine = random.Random(1), Engine(model)
    reports = []
    for marker in range(2000):
        start = 100.0 * marker
        reports.append((marker, "A", start))
        if rng.random() < 0.6:
            reports.append((marker, "B", start + rng.uniform(1, 2)))
        if rng.random() < 0.3:
            reports.append((marker, "C", start + rng.uniform(10, 20)))
    engine.ingest_many([*reports, ("new", "A", 200_000)])
    return engine


@pytest.mark.parametrize("model", LIVE)
def test_probabilities_are_those_worked_out_by_hand(model):
    engine = fork(model)
    forecast = engine.forecast("new")
    assert [(p.node, p.source) for p in forecast.next] == [("B", "A"), ("C", "A")]
    assert [p.probability for p in forecast.next] == pytest.approx([0.6, 0.4 * 0.3], abs=0.04)
    assert [p.risk for p in forecast.next] == pytest.approx([0.6, 0.3], abs=0.04)
    assert forecast.continues == pytest.approx(sum(p.probability for p in forecast.next), abs=1e-5)

    engine.ingest("new", "B", 200_001.5)
    (only,) = engine.forecast("new").next
    assert (only.node, only.probability) == ("C", pytest.approx(0.3, abs=0.04))


@pytest.mark.parametrize(("every", "chance"), [(1, 1.0), (2, 0.5)])
def test_a_constant_delay_is_as_sure_as_the_data(every, chance):
    engine = Engine()
    engine.ingest_many((marker, "fan", 100 * marker) for marker in range(101))
    engine.ingest_many((marker, "heat", 100 * marker + 5) for marker in range(0, 100, every))
    assert engine.forecast(100).next[0].risk == pytest.approx(chance, abs=0.05)


def test_silence_rules_out_the_quick_edge():
    engine = fork()
    forecaster = _forecast.Forecaster(model_of(engine), settings_of(engine))
    best = forecaster.forecast("new", engine.seq, now=200_005).next[0]
    assert (best.node, best.risk) == ("C", pytest.approx(0.3, abs=0.04))
    assert forecaster.forecast("new", engine.seq, now=300_000).next == ()


def test_it_beats_the_commonest_nodes_and_is_calibrated():
    known, questions = benchmark.split(Simulator(nodes=50, loss=0.1, seed=2).reports(2000), 2000)
    hazards = benchmark.learn(known, "mdl")
    forecasts = [_forecast.forecast_trace(hazards, "", trace, 5).next for trace, _ in questions]
    ours = benchmark.hits([[p.node for p in forecast] for forecast in forecasts], questions)
    theirs = benchmark.hits(benchmark.commonest(known, questions), questions)
    assert ours[0] > 2 * theirs[0]
    assert ours[1] > 2 * theirs[1]
    stated, seen = np.array(
        [
            (p.probability, p.node in answer)
            for f, (_, answer) in zip(forecasts, questions, strict=True)
            for p in f
        ]
    ).T
    for low, high in [(0, 0.05), (0.05, 0.15), (0.15, 0.3), (0.3, 1)]:
        band = (low < stated) & (stated <= high)
        assert seen[band].mean() == pytest.approx(stated[band].mean(), abs=0.05)


@pytest.mark.parametrize("most_work", [400_000, 1500])
def test_neither_arrival_order_nor_the_unit_of_time_matters(most_work, monkeypatch):
    monkeypatch.setattr(_hazards, "_MOST_WORK", most_work)
    reports = list(Simulator(nodes=30, loss=0.1, seed=3).reports(200))
    engines = [Engine(), Engine(), Engine()]
    engines[0].ingest_many(reports)
    engines[1].ingest_many(random.Random(1).sample(reports, len(reports)))
    engines[2].ingest_many((marker, node, 1.7e9 + 3600 * time) for marker, node, time in reports)
    markers = sorted({marker for marker, _, _ in reports})[:30]
    first, *others = ([engine.forecast(marker) for marker in markers] for engine in engines)
    assert any(forecast.next for forecast in first)
    assert others == [first, first]


def test_a_fit_serves_until_the_reports_change(monkeypatch):
    fits = []
    monkeypatch.setattr(_forecast, "fit", lambda *given: fits.append(1) or _hazards.fit(*given))
    engine = fork()
    lazy = _forecast.Forecaster(model_of(engine), settings_of(engine), slack=0.05)
    engine.forecast("new"), engine.forecast(5), lazy.forecast("new", engine.seq)
    assert len(fits) == 2
    engine.forget(5)
    engine.forecast("new")
    assert len(fits) == 3
    engine.ingest("other", "never seen", 200_001)
    assert lazy.forecast("other", engine.seq).reports == 1
    assert len(fits) == 3
    engine.ingest_many((f"more {number}", "A", 200_001) for number in range(500))
    lazy.forecast("new", engine.seq)
    assert len(fits) == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "reports",
    [
        [("m", "A", 1)],
        [("m", "A", 1), ("m", "B", 1), ("n", "C", 1)],
        [("n", "A"), ("n", "B"), ("m", "A")],
        [("n", "A", 0), ("n", "B", 5e-324), ("k", "A", 0), ("k", "B", 1e300), ("m", "A", 0)],
        [("n", "A", -1.7e308), ("n", "B", 1.7e308), ("m", "A", 1.7e308), ("k", "C", 0)],
    ],
)
def test_scant_or_extreme_data_gives_probabilities(reports):
    engine = Engine()
    engine.ingest_many(reports)
    forecast = engine.forecast("m")
    assert 0 <= forecast.continues <= 1
    assert all(0 < p.probability <= p.risk <= 1 and p.node != "A" for p in forecast.next)


def test_top_limits_the_list():
    engine = fork()
    assert [p.node for p in engine.forecast("new", top=1).next] == ["B"]
    with pytest.raises(ValueError, match="top must be at least 1"):
        engine.forecast("new", top=0)
