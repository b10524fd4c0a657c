"""What users are promised of `Engine` and `reconstruct` for the models `mdl` and `cover`."""

import csv
import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from netcover.core import Edge, Engine, ReportError, Simulator, description_lengths, reconstruct
from netcover.core._engine import ingest_each, model_of
from netcover.core._models._cover import _bulk
from netcover.core._traces import _live
from tests.core import twin
from tests.core.comparisons import assert_same, unruly_reports
from tests.programs import ROOT, public_data

WORKED = [
    (marker, node) for marker, trace in zip("abcd", ["ABC", "ABC", "BC", "AC"], strict=True) for node in trace
]


def streamed(reports, size=1, **settings):
    engine = Engine(**settings)
    for start in range(0, len(reports), size):
        engine.ingest(*reports[start]) if size == 1 else engine.ingest_many(reports[start : start + size])
    return engine


def test_the_worked_example():
    cuts = [(cut.threshold, round(cut.bits, 3)) for cut in description_lengths(WORKED)]
    assert cuts == [(None, 23.020), (3, 18.265), (2, 20.095), (1, 18.510)]
    assert streamed(WORKED).network().edges == (Edge("A", "C", 3),)
    cover = streamed(WORKED, model="cover").network()
    assert cover.edges == (Edge("A", "C", 3), Edge("A", "B", 2), Edge("B", "C", 1))
    assert (cover.threshold, round(cover.bits, 3)) == (1, 18.510)


@pytest.mark.parametrize(
    ("name", "seq", "cover_edges", "edges", "threshold", "bits"),
    [
        ("spid", 17_835, 1_006, 233, 12, 151774.540),
        ("alarm-18v", 34_838, 107, 23, 42, 120811.872),
        ("alarm-24v", 64_598, 181, 21, 86, 174628.845),
        ("snap-netinf", 406, 61, 61, 1, 1552.146),
        ("snap-infopath", 13_582, 60, 49, 42, 62176.078),
    ],
)
def test_public_data(name, seq, cover_edges, edges, threshold, bits):
    with (public_data(name) / "events.csv").open(encoding="utf-8") as file:
        reports = [(row["marker"], row["node"], float(row["time"])) for row in csv.DictReader(file)]
    network, engine = reconstruct(reports, "mdl"), streamed(reports, model="mdl")
    assert (len(network.edges), network.threshold, round(network.bits, 3)) == (edges, threshold, bits)
    assert (engine.network(), engine.seq) == (network, seq)
    assert len(reconstruct(reports, model="cover").edges) == cover_edges


@pytest.mark.parametrize("settings", [{"model": "mdl"}, {"model": "cover", "lookback": 4, "max_lag": 25}])
def test_order_repeats_batches_and_threads_change_nothing(settings, monkeypatch):
    reports = list(Simulator(nodes=40, loss=0.2, seed=1).reports(1500))
    expected = reconstruct(reports, **settings)
    assert_same(expected, twin.reconstruct(reports, **settings))
    jumbled = reports + [(marker, node, time + 3) for marker, node, time in reports[::3]]
    random.Random(1).shuffle(jumbled)
    for order, size in [(reports, 1), (reports[::-1], 1), (jumbled, 1), (jumbled, 37), (jumbled, 10**6)]:
        assert streamed(order, size, **settings).network() == expected
    monkeypatch.setattr(_bulk, "_REPORTS_A_TURN", 50)
    monkeypatch.setattr(_bulk, "cores", lambda: 5)
    assert reconstruct(jumbled, **settings) == expected


@pytest.mark.parametrize("window", [None, 200])
def test_a_backlog_gives_the_updates_of_single_reports(window):
    reports, single = list(Simulator(nodes=40, loss=0.2, seed=5).reports(4000)), Engine(window=window)
    assert len(reports) > 3 * _live._INBOX
    assert list(ingest_each(Engine(window=window), reports, True)) == [single.ingest(*r) for r in reports]


def test_threads_may_share_an_engine():
    reports, engine = list(Simulator(nodes=60, loss=0.2, seed=6).reports(2000)), Engine()

    def work(start):
        engine.ingest(*reports[start])
        engine.ingest_many(reports[start + 1 : start + 100])
        return len(engine.network().edges), next(engine.reports())

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(0, len(reports), 100)))
    assert (engine.seq, engine.network()) == (len(reports), reconstruct(reports, "mdl"))


def test_updates_applied_in_order_give_the_network():
    engine, gains = Engine("mdl", window=60), {}
    for report in Simulator(nodes=30, loss=0.2, seed=2).reports(600):
        update = engine.ingest(*report)
        for edge in update.removed:
            assert gains.pop((edge.source, edge.target)) == edge.gain
        assert all((edge.source, edge.target) not in gains for edge in update.added)
        assert all(gains[edge.source, edge.target] != edge.gain for edge in update.changed)
        gains |= {(edge.source, edge.target): edge.gain for edge in update.added + update.changed}
    assert gains == {(edge.source, edge.target): edge.gain for edge in engine.network().edges} != {}


def test_a_long_windowed_stream_with_ever_new_names_neither_drifts_nor_grows():
    engine, sizes = Engine("mdl", window=400), []
    model, reports = model_of(engine), unruly_reports(3, 10_000, nodes=12)
    span = reports[-1][2]
    for lap in range(40):
        engine.ingest_many(
            [(f"{lap}{m}", f"{lap}/{node}", time + lap * span) for m, node, time in reports[:9000]]
        )
        for marker, node, time in reports[9000:]:
            update = engine.ingest(f"{lap}{marker}", f"{lap}/{node}", time + lap * span)
        assert update.bits == reconstruct(engine.reports(), "mdl").bits
        names = len(model.kept.marker_vocabulary.names) + len(model.kept.node_vocabulary.names)
        sizes.append((model._covers.size_in_bytes(), model._ranking.ledger.size_in_bytes(), names))
    assert all(late <= 1.3 * early for early, late in zip(sizes[4], sizes[-1], strict=True))
    assert_same(engine.network(), twin.reconstruct(engine.reports()))


def test_two_sources_that_keep_overtaking_each_other_share_one_group():
    engine = Engine(model="cover")
    for marker in range(2000):
        engine.ingest_many(
            [*((marker, source, 0) for source in ["AB", "B", "B", "A", "A"][marker % 5]), (marker, "T", 1)]
        )
    covers = model_of(engine)._covers
    assert covers.repairs > 500
    assert covers.tallies.view("groups")["weight"].max() >= 399
    assert engine.network().edges == (Edge("A", "T", 1200), Edge("B", "T", 800))


@pytest.mark.parametrize("model", ["mdl", "cover"])
def test_no_reports_cost_no_bits(model):
    engine = Engine(model=model)
    assert engine.network() == reconstruct([], model=model) == type(engine.network())((), 0.0, None)
    engine.ingest_many(WORKED)
    assert [engine.forget(marker).bits for marker in "abcd"][-1] == 0.0
    assert (engine.network().threshold, engine.seq, list(engine.reports())) == (None, 10, [])


def test_ids_are_text_and_dates_are_seconds():
    engine = Engine()
    noon = datetime(2024, 3, 14, 12, tzinfo=UTC).timestamp()
    engine.ingest(7, "007", datetime(2024, 3, 14, 12))
    engine.ingest("7", np.int8(7), datetime(2024, 3, 14, 14, 0, 1, tzinfo=timezone(timedelta(hours=2))))
    engine.ingest("7", "NA", date(2024, 3, 15))
    engine.ingest("7", " null", 2024)
    expected = [(" null", 2024.0), ("007", noon), ("7", noon + 1), ("NA", noon + 43200)]
    assert list(engine.reports()) == [("7", *report) for report in expected]


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        (("", "n", 1), "marker is empty"),
        (("m", None, 1), "node is missing"),
        ((1.0, "n", 1), "marker must be text or an integer"),
        (("m", True, 1), "node must be text or an integer"),
        (("m", "é" * 2049, 1), "4 KiB"),
        (("m", "\ud800", 1), "not valid Unicode"),
        (("m", "n", math.nan), "must be finite"),
        (("m", "n", -math.inf), "must be finite"),
        (("m", "n", "noon"), "must be a number or a date"),
        (("m", "n", pd.NaT), "must be a number or a date"),
        (("m", "n", 10**400), "too large"),
        (("m", "n", None), "earlier reports had one"),
    ],
)
def test_a_bad_report_is_named_and_changes_nothing(report, cause):
    engine = streamed([("m", "a", 0)])
    before = pickle.dumps(engine)
    with pytest.raises(ReportError, match=cause):
        engine.ingest(*report)
    with pytest.raises(ReportError, match=f"index 1: .*{cause}"):
        engine.ingest_many([("m", "b", 1), report])
    assert pickle.dumps(engine) == before


@pytest.mark.parametrize(
    "settings", [{"window": -1}, {"max_lag": math.nan}, {"lookback": 1.5}, {"model": "x"}]
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Engine(**settings)


def test_tables_give_what_tuples_give():
    reports = [(marker, node, int(time)) for marker, node, time in unruly_reports(4, 300)]
    frame, expected = pd.DataFrame(reports, columns=["marker", "node", "time"]), reconstruct(reports, "mdl")
    dated = frame.assign(time=pd.to_datetime(frame["time"], unit="s"), node=frame["node"].astype("category"))
    for table in (frame, dated, pa.table(frame), frame.to_dict("records"), list(map(list, reports))):
        engine = Engine("mdl")
        engine.ingest_many(table)
        assert reconstruct(table, "mdl") == engine.network() == expected
    assert reconstruct(frame[["node", "marker"]], "mdl") == reconstruct([r[:2] for r in reports], "mdl")
    with pytest.raises(ReportError, match="index 5"):
        reconstruct(frame.assign(time=frame["time"].where(frame.index != 5)))


def test_networks_convert():
    network = reconstruct(WORKED, model="cover")
    assert network.to_pandas().values.tolist() == [["A", "C", 3], ["A", "B", 2], ["B", "C", 1]]
    assert sorted(network.to_networkx().edges(data="gain")) == [("A", "B", 2), ("A", "C", 3), ("B", "C", 1)]


def test_a_pickle_of_version_1_opens():
    engine = pickle.loads((ROOT / "tests" / "core" / "engine-1.pickle").read_bytes())
    expected = streamed(WORKED, model="cover", window=50, lookback=9, max_lag=20)
    assert (engine.seq, engine.network(), engine._settings) == (10, expected.network(), expected._settings)
    assert engine.ingest("d", "B") == expected.ingest("d", "B")


def test_a_pickle_of_version_2_opens():
    engine = pickle.loads((ROOT / "tests" / "core" / "engine-2.pickle").read_bytes())
    reports = [(marker, node, time) for time, (marker, node) in enumerate(WORKED)]
    expected = streamed(reports, 10, window=50, known=[("B", "A", "yes"), ("A", "C", "no")])
    assert (engine.seq, engine.network(), engine._settings) == (10, expected.network(), expected._settings)
    assert (list(engine.reports()), engine._settings.auto) == (reports, True)
    assert [(edge.source, edge.target) for edge in engine.network().edges if edge.given] == [("B", "A")]


def test_a_newer_pickle_is_refused():
    with pytest.raises(ValueError, match="newer netcover"):
        Engine().__setstate__({"version": 3})
