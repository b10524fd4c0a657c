"""Forecasts: right on cases worked out by hand, calibrated, and a function of the kept reports."""

import pickle
import random
from datetime import datetime
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest
from msgspec.structs import replace

from benchmarks import forecast as benchmark
from netcover.core import Engine, ReportError, Simulator, reconstruct
from netcover.core._engine import model_of, settings_of, status_of
from netcover.core._models import _hazards
from netcover.core._questions._forecast import Forecaster, _learning, _trials
from tests.programs import public_data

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


def unjudged(forecast):
    """The verdict's figures are those of a sample, and of a recent moment."""
    return replace(forecast, verdict=None)


@pytest.fixture(scope="module")
def forked():
    """For the tests that only ask."""
    return fork()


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
    engine = Engine("mdl")
    engine.ingest_many((marker, "fan", 100 * marker) for marker in range(101))
    engine.ingest_many((marker, "heat", 100 * marker + 5) for marker in range(0, 100, every))
    assert engine.forecast(100).next[0].risk == pytest.approx(chance, abs=0.05)


def test_time_that_has_passed_rules_out_the_quick_edge(forked):
    early, late = (forked.forecast(trace=[("A", 0), ("stranger", time)]).next[0] for time in (0.5, 5))
    assert (early.node, late.node, late.risk) == ("B", "C", pytest.approx(0.3, abs=0.04))


def assert_calibrated(answers, exam):
    bands = benchmark.calibration(benchmark.stated_and_seen(answers, exam, exam.tops[1]))
    assert len(bands) >= 4
    for guesses, stated, seen in bands:
        assert seen == pytest.approx(stated, abs=0.25 * stated + 3 * np.sqrt(stated / guesses))
    went_on = np.mean([bool(came) for _, came in exam.questions])
    assert np.mean([answer.continues for answer in answers]) == pytest.approx(went_on, abs=0.04)


def test_on_a_network_it_beats_counting_is_calibrated_and_names_edges():
    world = Simulator(nodes=50, loss=0.1, seed=2)
    exam = benchmark.split_by_time(world.reports(2000), 2000)
    answers, _ = benchmark.forecasts(exam, "mdl")
    ours = benchmark.hits(benchmark.named(answers), exam)
    assert np.all(ours > 2 * np.array(benchmark.hits(benchmark.most_frequent(exam), exam)))
    assert np.all(ours > 1.2 * np.array(benchmark.hits(benchmark.shared_markers(exam), exam)))
    assert_calibrated(answers, exam)
    stated, seen = benchmark.stated_and_seen(answers, exam, 5).T
    for low, high in [(0, 0.05), (0.05, 0.15), (0.15, 0.3), (0.3, 1)]:
        band = (low < stated) & (stated <= high)
        assert seen[band].mean() == pytest.approx(stated[band].mean(), abs=0.05)

    edges = {(edge.source, edge.target) for edge in reconstruct(exam.known, "cover").edges}
    likely = [p for answer in answers for p in answer.next if p.probability > 0.1]
    assert np.mean([p.source is not None for p in likely]) > 0.9
    for answer, (trace, _) in zip(answers, exam.questions, strict=True):
        assert all(p.source in dict(trace) and (p.source, p.node) in edges for p in answer.next if p.source)


def test_the_trials_judge_the_models_own_network(monkeypatch):
    """On few reports the timed network is far better than the cover, and must not be given its weight."""
    sizes, engine = [], Engine("timed", window=1000)
    fit = _trials._hazards_of
    monkeypatch.setattr(_trials, "_hazards_of", lambda *a: sizes.append(len((of := fit(*a)).target)) or of)
    engine.ingest_many(Simulator(nodes=20, loss=0.3, seed=1).reports(100))
    engine.forecast(trace=[("n1", 50)])
    own, sizes[:] = max(sizes), []
    monkeypatch.setattr(_trials, "_MOST_PAIRS", 0)
    pickle.loads(pickle.dumps(engine)).forecast(trace=[("n1", 50)])
    assert own < 1.3 * len(engine.network().edges) < max(sizes)


def test_on_social_cascades_it_beats_counting_and_is_calibrated():
    exam = benchmark.split_as_given(*benchmark.social(markers=400, nodes=1500), 600)
    answers, _ = benchmark.forecasts(exam, "mdl")
    ours, counted = (
        np.array(benchmark.hits(guesses, exam))
        for guesses in (benchmark.named(answers), benchmark.shared_markers(exam))
    )
    assert np.all(ours > counted + np.array([0.01, 0.035]))
    assert_calibrated(answers, exam)


@cache
def real(name):
    exam = benchmark.exam_in(public_data(name))
    return benchmark.forecasts(exam, "mdl")[0], exam


@pytest.mark.parametrize(
    ("name", "least"), [("stack-android", (9.6, 34)), ("stack-christianity", (26.8, 67))]
)
def test_hits_on_real_social_cascades(name, least):
    answers, exam = real(name)
    assert np.all(100 * np.array(benchmark.hits(benchmark.named(answers), exam)) >= least)


TOO_MODEST = pytest.mark.xfail(reason="its 140 boldest guesses state 4%, and 10% come true", strict=True)


@pytest.mark.parametrize("name", [pytest.param("stack-android", marks=TOO_MODEST), "stack-christianity"])
def test_calibration_on_real_social_cascades(name):
    assert_calibrated(*real(name))


def test_a_shared_topic_is_a_reason_but_no_edge():
    rng, engine = random.Random(1), Engine("cover")
    for marker in range(300):
        nodes = rng.sample([f"{marker % 5}-{number}" for number in range(20)], 5)
        engine.ingest_many((marker, node, marker + rng.random()) for node in nodes)
    assert len(engine.network().edges) > 300
    answers = [engine.forecast(trace=[(f"{t}-0", 300), (f"{t}-1", 300.2)], top=15).next for t in range(5)]
    assert [{p.node[0] for p in answer} for answer in answers] == [{str(topic)} for topic in range(5)]
    assert {p.source for answer in answers for p in answer} == {None}


def test_who_was_just_active_counts_only_while_the_reports_are_fresh():
    """Each of 30 nodes in turn answers four markers in a row."""
    rng, engine, reports = random.Random(1), Engine("mdl"), []
    for turn in range(200):
        node = rng.randrange(30)
        for marker in range(4 * turn, 4 * turn + 4):
            reports += [(marker, "asker", marker), (marker, node, marker + 0.5)]
    engine.ingest_many(reports[:-4])
    fresh, stale = (engine.forecast(trace=[("asker", time)]).next[0] for time in (798, 898))
    assert (fresh.node, fresh.source) == (str(node), None)
    assert fresh.probability > 0.4
    assert stale.probability < 0.15


def test_nodes_never_seen_take_their_share():
    engine = Engine("mdl")
    for marker in range(400):
        engine.ingest_many([(marker, "A", marker), (marker, "B" if marker % 2 else marker, marker + 0.5)])
    forecast = engine.forecast(trace=[("A", 400)])
    assert forecast.continues > 0.9
    assert (forecast.next[0].node, forecast.next[0].probability) == ("B", pytest.approx(0.5, abs=0.07))


def test_a_trace_is_forecast_as_its_marker_is_and_changes_nothing():
    engine = Engine("mdl")
    engine.ingest_many(Simulator(nodes=12, loss=0.1, seed=4).reports(60))
    before = pickle.dumps(engine)
    kept = [(node, time) for marker, node, time in engine.reports() if marker == "m3"]
    expected = replace(engine.forecast("m3", top=100), marker=None)
    assert expected.at == max(time for _, _, time in engine.reports()) == kept[-1][1] + expected.idle
    assert len(kept) > 1
    assert expected.next
    for trace in (
        kept[::-1],
        iter([*kept, (kept[0][0], 1e9)]),
        [{"node": node, "time": time} for node, time in kept],
    ):
        assert engine.forecast(trace=trace, top=100, at=expected.at) == expected
    fresh = engine.forecast(trace=kept)
    assert (fresh.at, fresh.idle) == (kept[-1][1], 0)
    assert fresh.continues > 0.5 > 0.02 > expected.continues
    strange = engine.forecast(trace=[("who", datetime(2025, 1, 1)), (7, 0)], top=100)
    assert (strange.reports, len(strange.next)) == (2, 12)
    assert pickle.dumps(engine) == before


def test_without_times_a_trace_is_its_nodes_in_order():
    engine = Engine("mdl")
    empty = engine.forecast(trace=["A"])
    assert (empty.marker, empty.reports, empty.continues, empty.next) == (None, 1, 0.0, ())
    engine.ingest_many((marker, node) for marker in range(30) for node in "ABC")
    assert [(p.node, p.source) for p in engine.forecast(trace=["A"], top=1).next] == [("B", "A")]
    with pytest.raises(ReportError, match="the trace has times, but the kept reports do not"):
        engine.forecast(trace=[("A", 1)])


@pytest.mark.parametrize(
    ("trace", "error"),
    [
        ([], "the trace is empty"),
        ("AB", "a trace is a list of"),
        ({"A": 1}, "a trace is a list of"),
        (pandas.DataFrame({"node": ["A"], "time": [1]}), "zip its two columns"),
        (["A"], "the trace has no times, but the kept reports do"),
        ([("A", 1), "B"], "report 2 of the trace: the time is missing"),
        ([("A", float("nan"))], "report 1 of the trace: the time must be finite"),
        ([("", 1)], "report 1 of the trace: the node is empty"),
        ([("m", "A", 1)], "report 1 of the trace: a report is"),
    ],
)
def test_a_bad_trace_is_refused(trace, error):
    engine = Engine("mdl")
    engine.ingest("m", "A", 1)
    with pytest.raises(ReportError, match=error):
        engine.forecast(trace=trace)


@pytest.mark.parametrize("given", [{}, {"marker": "m", "trace": [("A", 1)]}])
def test_it_takes_one_of_marker_and_trace(given):
    with pytest.raises(TypeError, match="a marker or a trace"):
        Engine("mdl").forecast(**given)


def test_a_forecast_shows_briefly_and_as_a_table():
    engine = Engine("mdl")
    engine.ingest_many(("m", f"<{number}>", number) for number in range(30))
    forecast = engine.forecast(trace=[("<0>", 40)], top=100)
    assert ", ... 26 more)" in repr(forecast)
    table = ElementTree.fromstring(forecast._repr_html_())
    assert [cell.text for cell in table.iter("th")][:3] == ["node", "probability", "risk"]
    assert next(table.iter("td")).text == forecast.next[0].node


@pytest.mark.parametrize("most_work", [400_000, 1500])
def test_neither_arrival_order_nor_the_unit_of_time_matters(most_work, monkeypatch):
    monkeypatch.setattr(_hazards, "_MOST_WORK", most_work)
    reports = list(Simulator(nodes=30, loss=0.1, seed=3).reports(200))
    engines = [Engine("mdl"), Engine("mdl"), Engine("mdl")]
    engines[0].ingest_many(reports)
    engines[1].ingest_many(random.Random(1).sample(reports, len(reports)))
    engines[2].ingest_many((marker, node, 1.7e9 + 3600 * time) for marker, node, time in reports)
    markers = sorted({marker for marker, _, _ in reports})[:30]
    first, *others = (
        [unjudged(replace(engine.forecast(marker), at=0, idle=0)) for marker in markers] for engine in engines
    )
    assert any(forecast.next for forecast in first)
    assert others == [first, first]


def test_a_fit_serves_until_the_reports_change(monkeypatch):
    fits = []
    monkeypatch.setattr(_learning, "fit", lambda *given: fits.append(1) or _hazards.fit(*given))
    monkeypatch.setattr(_trials, "_MOST_CUTS", 20)
    engine = fork()
    forecaster = Forecaster(model_of(engine), settings_of(engine), slack=0.05)

    def lazily(marker):
        return forecaster.prepare(marker, 5, None, status_of(engine), engine.seq, True)()

    engine.forecast("new"), engine.forecast(5), lazily("new")
    assert len(fits) == 2
    engine.forget(5)
    engine.forecast("new")
    assert len(fits) == 3
    engine.ingest("other", "never seen", 200_001)
    assert lazily("other").reports == 1
    assert len(fits) == 3
    engine.ingest_many((f"more {number}", "A", 200_001) for number in range(500))
    lazily("new")
    assert len(fits) == 4


@pytest.mark.parametrize("window", [None, 150])
def test_trials_are_seldom_run_again_and_earlier_forecasts_leave_no_mark(window, monkeypatch):
    runs = []
    monkeypatch.setattr(
        _learning, "learn", lambda trials, learn=_learning.learn: runs.append(1) or learn(trials)
    )
    reports = sorted(Simulator(nodes=20, seed=3).reports(200), key=lambda report: report[2])
    engine, middle = Engine("mdl", window=window), len(reports) * 3 // 4
    engine.ingest_many(reports[:middle])
    for marker, node, time in reports[middle : middle + 30]:
        engine.ingest(marker, node, time)
        last = engine.forecast(marker)
    assert 1 <= len(runs) <= 6
    assert last.next
    assert unjudged(pickle.loads(pickle.dumps(engine)).forecast(marker)) == unjudged(last)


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
    engine = Engine("mdl")
    engine.ingest_many(reports)
    forecast = engine.forecast("m")
    assert 0 <= forecast.continues <= 1
    assert all(0 < p.probability <= p.risk <= 1 and p.node != "A" for p in forecast.next)


def test_top_limits_the_list(forked):
    assert [p.node for p in forked.forecast("new", top=1).next] == ["B"]
    with pytest.raises(ValueError, match="top must be at least 1"):
        forked.forecast("new", top=0)
