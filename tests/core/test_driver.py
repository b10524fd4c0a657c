"""When a live model is fitted and judged, and what `auto` then shows."""

import logging
import pickle
import signal
import threading
from itertools import starmap

import pytest

from netcover import Engine, find_causes, reconstruct
from netcover.core import _driver
from netcover.core._driver import NEVER
from netcover.core._engine import driver_of, ingest_each, model_of
from tests.core.test_contract import apply, pairs, ranked
from tests.traces import alarms, network, noise, small_topics

FITTED = pytest.mark.parametrize(
    ("model", "reports"), [("timed", network(150)), ("events", alarms())], ids=["timed", "events"]
)


def fail(monkeypatch, engine):
    """Make its fits fail, until the list that is returned is cleared."""
    failing, fit_of = [True], model_of(engine).fit_of
    monkeypatch.setattr(model_of(engine), "fit_of", lambda *given: 1 / 0 if failing else fit_of(*given))
    return failing


@FITTED
def test_a_live_network_is_that_of_infer_for_the_reports_that_are_not_pending(model, reports):
    engine, held = Engine(model), {}
    for report in reports:
        apply(held, engine.ingest(*report))
    trailing = engine.network()
    assert 0 < trailing.pending < 0.4 * len(reports)
    assert trailing == reconstruct(reports[: -trailing.pending], model)
    apply(held, engine.settle())
    settled, whole = engine.network(), reconstruct(reports, model)
    assert (settled, settled.verdict, settled.pending, settled.model) == (whole, whole.verdict, 0, model)
    assert ranked(held.values()) == whole.edges != ()
    assert not any((update := engine.settle()).added + update.removed + update.changed)


@FITTED
def test_a_batch_settles_if_it_doubles_the_kept_reports(model, reports):
    engine, half = Engine(model), len(reports) // 2
    engine.ingest_many(reports[:half])
    assert engine.network() == reconstruct(reports[:half], model)
    engine.ingest_many(reports[half : 2 * half])
    assert engine.network() == reconstruct(reports[: 2 * half], model)
    engine.ingest_many(reports[:5])
    assert engine.network().pending == 5


@FITTED
def test_a_fit_that_fails_leaves_the_network_and_the_next_is_made(model, reports, monkeypatch, caplog):
    engine, third = Engine(model), len(reports) // 3
    held = {(edge.source, edge.target): edge for edge in engine.ingest_many(reports[:third]).added}
    before, failing = engine.network(), fail(monkeypatch, engine)
    for report in reports[third : 2 * third]:
        apply(held, engine.ingest(*report))
    assert (engine.network(), engine.network().pending) == (before, third)
    assert [
        record
        for record in caplog.records
        if record.levelno == logging.ERROR and "ZeroDivision" in record.message
    ]
    with pytest.raises(ZeroDivisionError):
        engine.settle()
    failing.clear()
    for report in reports[2 * third :]:
        apply(held, engine.ingest(*report))
    assert ranked(held.values()) == engine.network().edges != before.edges


def test_no_report_waits_for_a_fit_until_the_next_is_due(monkeypatch):
    engine, reports, go_on = Engine("timed"), network(), threading.Event()
    engine.ingest_many(reports[:400])
    fit_of = model_of(engine).fit_of
    monkeypatch.setattr(model_of(engine), "fit_of", lambda *given: go_on.wait(60) and fit_of(*given))
    for report in reports[400:620]:
        engine.ingest(*report)
    assert engine.network().pending == 220
    go_on.set()
    engine.ingest_many(reports[620:630])
    assert engine.network() == reconstruct(reports[:500], "timed")


def test_auto_picks_the_model_by_the_input():
    reports = network()
    assert (found := reconstruct(reports)) == reconstruct(reports, "timed")
    assert (found.model, found.verdict.outcome) == ("timed", "better")
    untimed = [report[:2] for report in network(loss=0)]
    assert (found := reconstruct(untimed)) == reconstruct(untimed, "mdl")
    assert (found.model, bool(found.edges)) == ("mdl", True)
    assert Engine().network().model == "mdl"
    assert Engine(topology=[("a", "b")]).network().model == "events"
    assert Engine(known=[("a", "b", "yes")]).network().model == "timed"


@pytest.mark.parametrize(
    "reports", [noise(), noise(topics=5), small_topics()], ids=["even", "topics", "small topics"]
)
def test_auto_shows_no_network_in_noise_however_it_is_asked(reports):
    assert reconstruct(reports, "mdl").edges
    single, batched, held = Engine(), Engine(), {}
    updates = [single.ingest(*report) for report in reports]
    for update in updates:
        apply(held, update)
    batched.ingest_many(reports)
    assert not held
    assert list(ingest_each(Engine(), reports, True)) == updates
    for found in single.network(), batched.network(), pickle.loads(pickle.dumps(single)).network():
        assert (found.edges, found.threshold, bool(found.withheld)) == ((), None, True)
    assert reconstruct(reports).edges == reconstruct([report[:2] for report in reports]).edges == ()


def test_the_reason_names_the_timed_model_only_where_there_are_times():
    with_times, without = Engine(), Engine()
    assert "--model timed" in with_times.ingest_many(noise()).withheld
    assert "timed" not in without.ingest_many([report[:2] for report in noise()]).withheld


def test_a_veto_is_lifted_when_the_reports_show_a_network():
    engine = Engine(window=1600)
    assert "chance" in engine.ingest_many(small_topics()).withheld
    later = [(f"m{marker}", node, time + 4000) for marker, node, time in network(1200, loss=0)]
    for report in later:
        engine.ingest(*report)
    assert engine.network() == reconstruct(engine.reports(), "mdl")
    assert engine.network().edges


@pytest.mark.parametrize("order", [1, -1], ids=["lifted", "brought"])
def test_the_verdict_of_a_question_decides_the_veto_and_the_next_update_tells_of_it(order):
    first, second = [small_topics(), network(1200, loss=0)][::order]
    engine, held = Engine(window=1600), {}
    apply(held, engine.ingest_many(first))
    driver_of(engine).due = NEVER  # So that only the question judges.
    for marker, node, time in second:
        apply(held, engine.ingest(f"m{marker}", node, time + 4000))
    leaders, found = engine.leaders(), engine.network()
    lifted = order == 1
    assert (leaders.verdict.outcome == "better", leaders.withheld is None, bool(found.edges)) == (lifted,) * 3
    apply(held, engine.ingest(f"m{marker}", node, time + 4000))
    assert ranked(held.values()) == found.edges


def test_ctrl_c_ends_a_report_s_wait_for_a_fit(monkeypatch):
    engine, reports, go_on, fits = Engine("timed"), network()[:620], threading.Event(), []
    engine.ingest_many(reports[:400])
    model, fit_of = model_of(engine), model_of(engine).fit_of
    monkeypatch.setattr(model, "fit_of", lambda *given: fits.append(go_on.wait(60)) or fit_of(*given))

    def interrupted(*given, wait=_driver.wait):
        monkeypatch.setattr(_driver, "wait", wait)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return wait(*given)

    monkeypatch.setattr(_driver, "wait", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(starmap(engine.ingest, network()[400:]))
    finally:
        signal.signal(signal.SIGINT, usual)
        go_on.set()
    assert (engine.seq, engine.network().pending) == (625, 225)
    engine.settle()
    assert (engine.network(), fits) == (reconstruct(network()[:625], "timed"), [True, True])


def test_known_edges_come_as_rows_a_mapping_or_a_table(caplog):
    import pandas as pd

    rows = [("power", "link", "no"), ("fan", "bgp", "yes"), ("typo", "bgp", "no")]
    tables = (
        rows,
        {row[:2]: row[2] == "yes" for row in rows},
        pd.DataFrame(rows, columns=["source", "target", "known"]),
    )
    found = [reconstruct(alarms(), "events", known=table) for table in tables]
    assert found[0] == found[1] == found[2] == find_causes(alarms(), known=rows).network
    assert pairs(edge for edge in found[0].edges if edge.given) == {("fan", "bgp")}
    assert ("power", "link") not in pairs(found[0].edges)
    assert "matches no node, so its edges have no effect: 'typo'" in caplog.text
    engine = Engine("events", known=rows)
    engine.ingest_many(alarms())
    assert pickle.loads(pickle.dumps(engine)).network() == found[0]


@pytest.mark.parametrize(
    ("model", "known", "error"),
    [
        ("mdl", [], "known edges need the model timed or events; mdl cannot use them"),
        ("timed", [("a", "b", "maybe")], "known edge 1: known must be yes or no, not 'maybe'"),
        (
            "timed",
            [("a", "b", "yes"), ("a", "b", False)],
            "known edge 2: 'a' → 'b' is given as both yes and no",
        ),
        ("timed", [("a", "a", "yes")], "leads from 'a' to itself"),
        ("timed", [("a", "b")], r"must be \(source, target, known\)"),
        ("timed", "known.csv", "known edges are rows of"),
    ],
)
def test_bad_known_edges_are_refused(model, known, error):
    with pytest.raises(ValueError, match=error):
        Engine(model, known=known)


def test_a_lone_edge_that_no_shuffle_can_test_is_not_withheld():
    engine = Engine()
    engine.ingest_many((marker, node, at) for marker in range(1000) for at, node in enumerate("XY"))
    assert (pairs(engine.network().edges), engine.verdict().outcome) == ({("X", "Y")}, "too_few")


@pytest.mark.parametrize(
    ("window", "sizes"), [(None, [2000, 4000, 8000]), (1999, [2000] * 9)], ids=["growing", "windowed"]
)
def test_a_long_log_is_fitted_when_half_of_it_is_new_and_published_a_quarter_later(
    window, sizes, monkeypatch
):
    engine, fitted = Engine("events", window), []
    events = [("place", "kind", time) for time in range(10_600)]
    model = model_of(engine)
    monkeypatch.setattr(model, "fit_of", lambda kept, settings: fitted.append(len(kept)) or model.found)
    engine.ingest_many(events[:2000])
    pending = [engine.ingest(*event) and engine.network().pending for event in events[2000:]]
    assert fitted == sizes
    assert max(pending) == (1499 if window else 5999)
