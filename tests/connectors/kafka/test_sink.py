"""The topic of updates and the compacted topic of the network."""

import json
import random
import threading

import click
import pytest
from kafka import TopicPartition

from netcover.connectors._cli._commands._serve import build
from netcover.connectors._kafka import _sink
from netcover.connectors._kafka._reader import TopicReader
from netcover.connectors._kafka._sink import KafkaSink, ResetSchedule, split
from netcover.core import Edge, Update
from tests.brokers import Names
from tests.connectors.kafka.outputs import (
    RECORDS,
    REPORTS,
    assert_published,
    edges_of,
    events,
    from_table,
    from_updates,
    wait_for_seq,
)
from tests.core import twin
from tests.programs import eventually
from tests.services import running


@pytest.fixture
def names(monkeypatch):
    monkeypatch.setattr(_sink, "CHECK_SECONDS", 0.2)
    return Names()


def updates(broker, names):
    return [json.loads(record.value) for record in broker.read(names.updates)]


def resets(broker, names):
    return [update for update in updates(broker, names) if update.get("reset")]


def test_topics_are_created_and_get_exactly_the_batches_that_change_something(tmp_path, broker, names):
    judge, expected = twin.Twin(window=5), []
    with running(tmp_path, *names.flags(broker), "--window", 5) as service:
        service.wait_ready()
        for start in range(0, len(REPORTS), 7):
            service.post(REPORTS[start : start + 7])
            update = judge.ingest_many(REPORTS[start : start + 7])
            expected += [update] if update.added or update.removed or update.changed else []
        service.post(REPORTS[-1:])
        assert_published(broker, names, service, judge.network())
    first, *rest = updates(broker, names)
    assert first == {
        "seq": 0,
        "added": [],
        "removed": [],
        "changed": [],
        "bits": 0,
        "threshold": None,
        "model": "mdl",
        "reset": True,
    }
    assert [(u["seq"], u["threshold"], len(u["removed"])) for u in rest] == [
        (u.seq, u.threshold, len(u.removed)) for u in expected
    ]
    assert all(list(update) == ["seq", "added", "removed", "changed", "bits", "threshold"] for update in rest)
    assert any(record.value is None for record in broker.read(names.network))
    with broker.consumer() as consumer:
        assert consumer.partitions_for_topic(names.updates) == {0}
    policies = [
        broker.configs(name)["cleanup.policy"] for name in (names.updates, names.network, names.rejected)
    ]
    assert policies == ["delete", "compact", "delete"]


def test_a_start_resets_and_writes_only_what_differs_in_the_compacted_topic(tmp_path, broker, names):
    network = twin.reconstruct(REPORTS, "cover")
    flags = [*names.flags(broker), "--model", "cover"]
    with running(tmp_path, *flags) as service:
        service.post(REPORTS)
        assert_published(broker, names, service, network)
    wrong, lost = (
        json.dumps([e.source, e.target], separators=(",", ":")).encode() for e in network.edges[:2]
    )
    broker.add_partitions(names.network, 3)
    with broker.producer() as producer:
        stale = {"source": "old", "target": "older", "gain": 9}
        producer.send(names.network, json.dumps(stale).encode(), b'["old","older"]', partition=2)
        producer.send(names.network, b"{}", wrong, partition=0)
        producer.send(names.network, None, lost, partition=0)
    before = len(broker.read(names.network))
    with running(tmp_path, *flags) as service:
        eventually(lambda: len(broker.read(names.network)) == before + 3)
        assert_published(broker, names, service, network)
        service.post(more := [(f"again {marker}", node, at) for marker, node, at in REPORTS])
        assert_published(broker, names, service, twin.reconstruct(REPORTS + more, "cover"))
    assert [(reset["seq"], len(reset["added"])) for reset in resets(broker, names)][1:] == [
        (len(REPORTS), len(network.edges))
    ]
    places = {(record.key, record.partition) for record in broker.read(names.network)}
    assert len(places) == len({key for key, _ in places}), "an edge must stay in one partition"


@pytest.mark.parametrize("ebb", [0.05, 1e9], ids=["when it ebbs", "at the stop"])
def test_in_a_flood_the_compacted_topic_skips_gains_and_catches_up(tmp_path, broker, names, monkeypatch, ebb):
    for name, value in {"FLOOD_EDGES": 1, "_FLOOD_PAUSE": 1e9, "_EBB_SECONDS": ebb}.items():
        monkeypatch.setattr(_sink, name, value)
    network = twin.reconstruct(REPORTS)
    with running(tmp_path, *names.flags(broker)) as service:
        service.wait_ready()
        eventually(lambda: resets(broker, names))
        for start in range(0, len(REPORTS), 50):
            service.post(REPORTS[start : start + 50])
        eventually(lambda: from_updates(broker, names.updates) == edges_of(network))
        if ebb < 1:
            assert_published(broker, names, service, network)
    eventually(lambda: from_table(broker, names.network) == edges_of(network))
    assert ebb < 1 or len(broker.read(names.network)) == len(network.edges)


def test_an_update_too_large_for_a_record_is_split(tmp_path, broker, names):
    broker.create(names.updates, configs={"max.message.bytes": "900"})
    with running(tmp_path, "--model", "cover") as service:
        service.post(REPORTS)
    with running(tmp_path, *names.flags(broker), "--model", "cover") as service:
        assert_published(broker, names, service, twin.reconstruct(REPORTS, "cover"))
    parts = updates(broker, names)
    assert len(parts) > 2
    assert [part.get("reset") for part in parts] == [True] + [None] * (len(parts) - 1)
    assert [part.get("more") for part in parts] == [True] * (len(parts) - 1) + [None]


@pytest.mark.parametrize("seed", range(20))
def test_the_parts_of_an_update_fit_and_add_up_to_it(seed):
    chance = random.Random(seed)
    lists = [
        tuple(Edge('é"\n' * chance.randrange(1, 9), f"{kind}{n}", n) for n in range(chance.randrange(30)))
        for kind in "arc"
    ]
    limit, reset = chance.randrange(220, 2500), seed % 2 == 0
    records = list(split(Update(7, *lists, 1.5, 2), limit, reset))
    parts = [json.loads(record) for record in records]
    assert max(map(len, records)) <= limit
    assert all(len(record) > limit - 120 for record in records[:-1])
    for kind, edges in zip(("added", "removed", "changed"), lists, strict=True):
        assert tuple(Edge(**edge) for part in parts for edge in part[kind]) == edges
    assert [(p["seq"], p["bits"], p["threshold"], "reset" in p, "more" in p) for p in parts] == [
        (7, 1.5, 2, reset and index == 0, index < len(parts) - 1) for index in range(len(parts))
    ]


def test_resets_come_often_enough_for_retention_by_time(tmp_path, broker, names):
    broker.create(names.updates, configs={"retention.ms": "4000"})
    with running(tmp_path, *names.flags(broker)) as service:
        service.post(REPORTS)
        eventually(lambda: service.metric("netcover_resets_total", sink="kafka") >= 3)
        assert_published(broker, names, service, twin.reconstruct(REPORTS))


def test_resets_come_often_enough_for_retention_by_size():
    schedule = ResetSchedule({"retention.ms": "-1", "retention.bytes": "4000"})
    schedule.count(b"x" * 900)
    assert not schedule.due(0)
    schedule.count(b"x" * 100)
    assert schedule.due(0)
    schedule.restart(2)
    assert (schedule.due(2), schedule.due(3)) == (False, True)


def test_outputs_heal_while_the_network_stands_still(tmp_path, broker, names):
    network = twin.reconstruct(REPORTS)
    with running(tmp_path, *names.flags(broker)) as service, broker.admin() as admin:
        service.wait_ready()
        service.post(REPORTS)
        assert_published(broker, names, service, network)
        admin.delete_records({TopicPartition(names.updates, 0): 1})
        assert_published(broker, names, service, network)
        for topic in (names.network, names.updates):
            broker.delete(topic)
            assert_published(broker, names, service, network)
        stray = json.dumps({"source": "x", "target": "y", "gain": 1}).encode()
        with broker.producer() as producer:
            producer.send(names.network, stray, b'["x","y"]').get()
        assert_published(broker, names, service, network)
    assert broker.configs(names.network)["cleanup.policy"] == "compact"


def test_reports_and_updates_do_not_wait_for_the_regular_checks(tmp_path, broker, names, monkeypatch):
    asked, answer = threading.Semaphore(0), threading.Event()

    def slowly(ask):
        return lambda self: asked.release() or (answer.wait() and ask(self))

    monkeypatch.setattr(KafkaSink, "_survey", slowly(KafkaSink._survey))
    monkeypatch.setattr(TopicReader, "_look_up", slowly(TopicReader._look_up))
    with running(tmp_path, *names.flags(broker)) as service:
        try:
            assert all(asked.acquire(timeout=240) for _ in ("source", "sink"))
            broker.write(names.reports, RECORDS)
            wait_for_seq(service, len(REPORTS))
            assert_published(broker, names, service, twin.reconstruct(REPORTS))
        finally:
            answer.set()


def test_topics_that_were_created_wrongly_are_named_and_made_do_with(tmp_path, broker, names, caplog):
    broker.create(names.updates, 3)
    broker.create(names.network)
    with running(tmp_path, *names.flags(broker)) as service, broker.admin() as admin:
        service.post(REPORTS)
        network = twin.reconstruct(REPORTS)
        assert_published(broker, names, service, network)
        admin.delete_records({TopicPartition(names.network, 0): 2})
        eventually(lambda: from_table(broker, names.network) == edges_of(network))
    assert {record.partition for record in broker.read(names.updates)} == {0}
    several, uncompacted = (event.getMessage() for event in events(caplog, "topic_settings"))
    assert f"{names.updates} has 3 partitions" in several
    assert f"--alter --topic {names.network} --add-config cleanup.policy=compact" in uncompacted


def test_a_compacted_topic_of_updates_is_refused(tmp_path, broker, names):
    broker.create(names.updates, configs={"cleanup.policy": "compact"})
    with running(tmp_path, *names.flags(broker)) as service:
        eventually(lambda: any(f"{names.updates} must not be compacted" in p for p in service.problems()))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--kafka", "127.0.0.1:1", "--rejected-topic", "netcover.reports"], "--topic and --rejected-topic"),
        (["--kafka", "127.0.0.1:1", "--topic", "a b"], "no topic name"),
        (["--kafka", "127.0.0.1:99999"], "HOST:PORT"),
        (["--kafka", "SASL_SSL://127.0.0.1:1"], "security_protocol"),
        (["--topic", "events"], "--topic needs --kafka"),
    ],
)
def test_flags_that_cannot_work_are_refused(tmp_path, flags, words):
    with pytest.raises(click.UsageError, match=words):
        build(["--state", tmp_path / "state", *flags])
    assert not (tmp_path / "state").exists()
