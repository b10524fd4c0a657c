"""Which markers are running, and a forecast that speaks for the present."""

import random
from datetime import timedelta

import numpy as np
import pytest

from benchmarks.running import score
from netcover.core import Engine
from netcover.core._engine import model_of, settings_of, status_of
from netcover.core._models._hazards import in_order
from netcover.core._questions import _running
from netcover.core._questions._running._cues import Cues, Timelines
from netcover.core._questions._running._outlook import draw_trials


def cascades(markers=1500, span=400.0):
    """A report of a `loud` node is followed, after about 3, nine times in ten; another, two times."""
    rng, reports = random.Random(1), []
    for marker in range(markers):
        time = rng.uniform(0, span)
        for number in rng.sample(range(60), 60):
            reports.append((f"m{marker}", f"loud{number}" if number < 30 else f"soft{number}", time))
            time += rng.expovariate(1 / 3)
            if rng.random() > (0.9 if number < 30 else 0.2) or time > span:
                break
    return sorted(reports, key=lambda report: report[2])


REPORTS = cascades()


def filled(reports=REPORTS, **settings):
    engine = Engine("mdl", **settings)
    engine.ingest_many(reports)
    return engine


def test_it_beats_idle_time_and_its_chances_come_true():
    scores = [score(cascades(8000), "mdl", cut) for cut in (50, 80)]
    for found in scores:
        assert 1 - found.auc < (1 - found.by_idle_time) / 1.5
        assert found.in_range >= 0.85
        stated, seen = found.stated_and_seen[0]
        assert 0.8 < stated / seen < 1.25
        assert found.stated_and_seen[2][0] < 1


@pytest.mark.parametrize("window", [None, 60])
def test_who_reported_counts_and_a_window_does_not_flatter(window):
    engine = filled([*REPORTS, ("a", "loud1", 400), ("b", "soft31", 400)], window=window)
    chance = {m.marker: m.continues for m in engine.running(10, top=10_000).markers}
    assert chance["a"] == pytest.approx(0.87, abs=0.15)
    assert chance["b"] == pytest.approx(0.19, abs=0.15)


def test_an_earlier_moment_knows_nothing_of_later_reports():
    earlier = [report for report in REPORTS if report[2] <= 200]
    then, now = filled(earlier, max_lag=1e-9), filled(max_lag=1e-9)  # Neither has a network.
    assert then.running(10, at=200).markers == now.running(10, at=200).markers != ()
    marker = next(
        marker for marker, _, _ in REPORTS[len(earlier) :] if marker in dict(r[:2] for r in earlier)
    )
    assert then.forecast(marker, at=200).next == now.forecast(marker, at=200).next != ()


def test_neither_arrival_order_nor_the_unit_of_time_matters():
    found = filled().running(10)
    assert filled(random.Random(1).sample(REPORTS, len(REPORTS))).running(10).markers == found.markers
    dated = filled([(marker, node, 1.7e9 + 3600 * time) for marker, node, time in REPORTS])
    assert dated.running("10h") == dated.running(timedelta(hours=10))
    assert "within 10 h of 2023-12-01" in dated.running("10h").summary
    for one, other in zip(dated.running("10h").markers, found.markers, strict=True):
        assert (one.marker, one.expected) == (other.marker, pytest.approx(other.expected, rel=0.01))


def test_counts_are_those_of_the_traces():
    found, traces = filled().running(top=30), {}
    for marker, _, time in REPORTS:
        traces.setdefault(marker, []).append(time)
    ages = [time - own[0] for own in traces.values() for time in own[1:]]
    assert (found.at, found.within) == (REPORTS[-1][2], round(np.median(ages)))
    assert [m.expected for m in found.markers] == sorted((m.expected for m in found.markers), reverse=True)
    for m in found.markers:
        own = traces[m.marker]
        sizes = [sum(time - other[0] <= found.at - own[0] for time in other) for other in traces.values()]
        assert (m.reports, m.idle) == (len(own), found.at - own[-1])
        assert m.unusual == pytest.approx(np.mean(np.array(sizes) < len(own)), abs=1e-6)
    assert list(found.to_pandas().columns[-3:]) == ["range_low", "range_high", "unusual"]


def test_a_trial_is_shown_what_its_trace_alone_would_show_then():
    engine = Engine("cover")
    engine.ingest_many(REPORTS[:600])
    kept, edges = model_of(engine).kept.batch(), engine.network().edges
    past = Timelines(in_order(kept, {name: at for at, name in enumerate(sorted(kept.nodes))})[0])
    trials, cues = draw_trials(past, 5, -np.inf), Cues(past, edges, 5)
    shown, reports = cues.then(trials.last, trials.moment), np.bincount(past.node)
    for at in range(0, len(trials.last), 97):
        moment, own = trials.moment[at], past.marker == past.marker[trials.last[at]]
        assert trials.followed[at] == (own & (moment < past.time) & (past.time <= moment + 5)).sum()
        known = own & (past.time <= moment)
        alone = Timelines(
            past.arrays._replace(
                marker=np.zeros(known.sum(), np.int32), node=past.node[known], time=past.time[known]
            )
        )
        assert shown[:12, at] == pytest.approx(cues.now(alone, moment)[:12, 0], abs=1e-4)
        has = {past.nodes[node] for node in alone.node}
        untried = sum(
            e.gain / reports[cues.number[e.source]] for e in edges if e.source in has and e.target not in has
        )
        assert np.sinh(shown[10, at]) / 10 == pytest.approx(untried, abs=1e-4)


def test_with_slack_an_old_lesson_ranks_the_traces_as_they_are_now(monkeypatch):
    lessons, learn = [], _running._learn
    monkeypatch.setattr(_running, "_learn", lambda *given: lessons.append(1) or learn(*given))
    monkeypatch.setattr(_running, "_RESERVE", 20)
    engine = filled()
    watch = _running.Watch(model_of(engine), settings_of(engine), slack=0.05)

    def ranked():
        return [m.marker for m in watch.prepare(10, 40, None, status_of(engine), engine.seq, True)().markers]

    first, old = ranked()[0], REPORTS[0][0]
    engine.forget(first)
    engine.ingest_many([("new", "loud1", 401), ("new", "stranger", 400.5), (old, "loud29", 401)])
    assert {"new", old, first} & set(ranked()) == {"new", old}
    assert len(lessons) == 1
    engine.ingest_many(REPORTS)
    ranked()
    assert len(lessons) == 2


def test_too_little_past_is_said_and_a_bad_question_refused():
    assert Engine().running().markers == filled([("a", "x", 1), ("b", "x", 2)]).running(1).markers == ()
    assert filled().running(at=-5).summary.startswith("No marker has gone on")
    far = filled().running(1000)
    assert far.within == (REPORTS[-1][2] - REPORTS[0][2]) / 2
    assert "too brief to look 1,000 ahead" in far.summary
    for within in (0, -1, "soon", float("nan")):
        with pytest.raises(ValueError, match="within"):
            filled(REPORTS[:9]).running(within)
    with pytest.raises(ValueError, match="no times"):
        filled([("a", "x")]).running("1h")
    with pytest.raises(ValueError, match="no markers"):
        Engine("events").running()


def test_a_forecast_fades_with_silence():
    engine = filled([(marker, node, 1.7e9 + time) for marker, node, time in cascades(500)])
    trace = [("loud1", 1.7e9 + 400)]
    first, *later = (
        engine.forecast(trace=trace, at=1.7e9 + 400 + idle).continues for idle in (0, 3, 10, 1000)
    )
    odds = np.array(later) / (1 - np.array(later)) * (1 - first) / first
    assert np.log(odds[:2]) == pytest.approx([-1, -10 / 3], abs=0.6)
    assert odds[2] < 1e-4
    assert engine.forecast(trace=[("loud1", 1.7e12 + 400_000)]) == engine.forecast(trace=trace)
    with pytest.raises(ValueError, match="no report yet"):
        engine.forecast("m1", at=1.6e9)
