"""The timed model on workers gives the answers of one process, whatever happens to the workers."""

import random

import numpy as np
import pytest

from netcover.core import Engine, Simulator, reconstruct
from netcover.core._engine import restore
from netcover.core._finished import infer
from netcover.core._intake import as_batch
from netcover.core._models._timed import _index, _remote
from netcover.core._settings import Settings
from tests.core.comparisons import unruly_reports
from tests.core.links import local

REPORTS = list(Simulator(nodes=40, loss=0.1, seed=3).reports(500))


def on_workers(connect, kept=(), **chosen):
    settings = Settings("timed", **chosen)
    return restore(settings, len(kept), True, as_batch(kept), _remote.RemoteTimedModel(settings, connect))


def restless(rng, chance):
    """Workers that fail now and then, and come back in another number."""
    made = []

    def connect(kind):
        made.append(rng.randint(1, 5))
        lives = iter([False] * 40)  # Each gets something done, so that no three attempts fail in a row.
        return local(made[-1], lambda: next(lives, rng.random() < chance))(kind)

    return connect, made


@pytest.mark.parametrize("workers", [1, 2, 3, 8, 50])
def test_finished_data_gives_the_same_network_on_any_number_of_workers(workers):
    found = infer(REPORTS, Settings("timed"), connect=local(workers)).network
    assert found == reconstruct(REPORTS, "timed")
    assert len(found.edges) > 20


@pytest.mark.parametrize("case", range(6))
def test_ties_limits_and_failures_change_nothing_in_finished_data(case, monkeypatch):
    monkeypatch.setattr(_index, "_REPORTS_A_PART", 1000)
    rng, reports = random.Random(case), REPORTS if case % 2 else unruly_reports(case, 1500, 12)
    settings = Settings("timed", None, rng.choice([1024, 3]), rng.choice([None, 3]))
    connect, made = restless(rng, 0.5)
    assert infer(reports, settings, connect=connect) == infer(reports, settings)
    assert len(made) > 1 or made == [1]


@pytest.mark.parametrize("case", range(6))
def test_every_update_is_that_of_one_engine(case, monkeypatch):
    rng = random.Random(case)
    monkeypatch.setattr(_index, "_REPORTS_A_PART", 700)
    monkeypatch.setattr(_remote, "_PAIRS_A_ROUND", rng.choice([3000, 1e9]))
    chosen = {"window": [None, 40, 150][case % 3], "lookback": rng.choice([1024, 3])}
    connect, made = restless(rng, 0.01 * (case % 2))
    engine, single = on_workers(connect, **chosen), Engine("timed", **chosen)
    reports, added = [(m, f"{node}/{int(time) // 300}", time) for m, node, time in REPORTS[:1500]], 0
    while reports:
        size = rng.choice([0, 1, 7, 60])
        batch, reports = reports[:size], reports[size:]
        update = engine.ingest_many(batch)
        assert update == single.ingest_many(batch)
        added += len(update.added)
        if batch and rng.random() < 0.2:
            assert engine.forget(batch[0][0]) == single.forget(batch[0][0])
    assert engine.network() == single.network()
    assert added > 5
    assert (len(made) > 1) == case % 2


def test_a_restored_engine_is_that_of_one_process():
    engine = on_workers(local(3), REPORTS[:1500])
    single = restore(Settings("timed"), 1500, True, as_batch(REPORTS[:1500]))
    assert engine.network() == single.network()
    assert engine.ingest_many(REPORTS[1500:]) == single.ingest_many(REPORTS[1500:])
    assert engine.explain(marker=REPORTS[-1][0]) == single.explain(marker=REPORTS[-1][0])


def test_reports_taken_while_no_worker_answers_are_kept_and_fitted_later():
    down = []
    engine = on_workers(local(2, lambda: down))
    edges = {(edge.source, edge.target) for edge in engine.ingest_many(REPORTS[:200]).added}
    down.append(True)
    with pytest.raises(ConnectionError):
        engine.ingest_many(REPORTS[200:1000])
    assert sorted(engine.reports()) == sorted(REPORTS[:1000])
    down.clear()
    update = engine.ingest_many(REPORTS[1000:])
    edges -= {(edge.source, edge.target) for edge in update.removed}
    edges |= {(edge.source, edge.target) for edge in update.added}
    assert edges == {(edge.source, edge.target) for edge in engine.network().edges}
    expected = {(edge.source, edge.target) for edge in reconstruct(REPORTS, "timed").edges}
    assert len(edges & expected) > 0.9 * len(expected)


def test_groups_of_nodes_that_never_meet_are_held_apart():
    reports = [(f"{m}/{site}", f"{node}/{site}", time) for site in range(4) for m, node, time in REPORTS]
    connect = local(4)
    engine = on_workers(connect, reports)
    held = [len(link.holder.held._data.sample.node) for link in connect.links]
    assert max(held) < 0.35 * len(reports) <= sum(held)
    assert engine.network().edges


def test_a_report_travels_to_a_worker_once_and_again_only_if_its_trace_changes(monkeypatch):
    sent, extend = [], _remote.TraceShare.extend
    monkeypatch.setattr(
        _remote.TraceShare,
        "extend",
        lambda share, piece: (sent.append(len(piece.node)), extend(share, piece)),
    )
    reports = sorted(REPORTS, key=lambda report: report[0])
    engine = on_workers(local(1), reports[:1000])
    assert sent == [1000]
    engine.ingest_many(reports[1000:])
    assert len(sent) > 5
    assert np.sum(sent) < 1.2 * len(reports)
