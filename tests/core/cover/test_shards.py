"""Covers kept in shards give the answers of one engine, whatever happens to the shards."""

import random

import pytest

from netcover.core import Engine
from netcover.core._engine import ingest_each, restore
from netcover.core._finished import infer
from netcover.core._intake import as_batch
from netcover.core._models import _workers
from netcover.core._models._cover import _coordinator
from netcover.core._settings import Settings
from tests.core.comparisons import unruly_reports
from tests.core.links import local


def sharded(connect, **chosen):
    settings = Settings(**chosen)
    return restore(settings, 0, None, as_batch(()), _coordinator.Coordinator(settings, connect))


@pytest.mark.parametrize("case", range(30))
def test_every_update_is_that_of_one_engine(case, monkeypatch):
    rng = random.Random(case)
    monkeypatch.setattr(_coordinator, "_WORDS_A_MESSAGE", rng.choice([40, 10_000]))
    chosen = {"model": rng.choice(["mdl", "cover"]), "window": rng.choice([None, 3, 20])}
    chosen |= {"lookback": rng.choice([1024, 3]), "max_lag": rng.choice([None, 3])}
    monkeypatch.setattr(_workers, "_ATTEMPTS", 1000)
    failures = iter([rng.random() < 0.02 and case % 2 for _ in range(2000)])

    def connect(kind):
        links = local(rng.randint(1, 4), lambda: next(failures, False))(kind)
        for link in links:
            link.holder.held._covers.long_repair = 4
        return links

    engine, single = sharded(connect, **chosen), Engine(**chosen)
    reports = [(m, f"{node}/{int(time) // 30}", time) for m, node, time in unruly_reports(case, 600, 12)]
    while reports:
        size = rng.choice([0, 1, 7, 60])
        batch, reports = reports[:size], reports[size:]
        assert engine.ingest_many(batch) == single.ingest_many(batch)
        if batch and rng.random() < 0.2:
            assert engine.forget(batch[0][0]) == single.forget(batch[0][0])
            assert engine.ingest(*batch[0]) == single.ingest(*batch[0])
    more, every = unruly_reports(case + 1, 40), case % 3 == 0
    assert list(ingest_each(engine, more, every)) == list(ingest_each(single, more, every))
    assert engine.network() == single.network()


@pytest.mark.parametrize("settings", [Settings("cover", 20, 3), Settings("mdl"), Settings("mdl", auto=True)])
@pytest.mark.parametrize("count", [0, 300])
def test_finished_data_gives_the_network_of_one_process(settings, count):
    reports = unruly_reports(3, count, nodes=20)
    shared, alone = infer(reports, settings, connect=local(3)), infer(reports, settings)
    assert (shared, shared.network.withheld) == (alone, alone.network.withheld)


def test_questions_get_the_answers_of_one_engine():
    engine, single, reports = sharded(local(2), model="mdl"), Engine("mdl"), unruly_reports(5, 300)
    assert engine.ingest_many(reports) == single.ingest_many(reports)
    marker, edge = reports[-1][0], single.network().edges[0]
    assert engine.forecast(marker) == single.forecast(marker)
    assert engine.explain(marker=marker) == single.explain(marker=marker)
    assert engine.explain(edge.source, edge.target) == single.explain(edge.source, edge.target)
    assert engine.leaders() == single.leaders()


def test_reports_taken_while_no_shard_answers_come_with_the_next_update():
    down = []
    engine, single = sharded(local(2, lambda: down), model="mdl"), Engine("mdl")
    reports = unruly_reports(1, 300)
    assert engine.ingest_many(reports[:100]) == single.ingest_many(reports[:100])
    down.append(True)
    with pytest.raises(ConnectionError):
        engine.ingest_many(reports[100:200])
    down.clear()
    assert engine.ingest_many(reports[200:]) == single.ingest_many(reports[100:])


def test_a_shard_holds_less_the_more_shards_there_are():
    reports, sizes = unruly_reports(2, 40_000, nodes=40), []
    for count in (1, 4):
        connect = local(count)
        sharded(connect).ingest_many(reports)
        sizes.append(max(link.holder.held._share.size_in_bytes() for link in connect.links))
    assert sizes[1] < 0.45 * sizes[0]
