"""Reading the input topic, with a real service and broker."""

import json
import time

import pytest
from kafka import TopicPartition

from netcover.connectors._kafka._topics import Topic, TopicAdmin
from tests.brokers import Names, ProtocolBroker
from tests.connectors.kafka.outputs import (
    RECORDS,
    REPORTS,
    assert_published,
    edges_of,
    events,
    kept,
    wait_for_seq,
)
from tests.core import twin
from tests.programs import eventually
from tests.services import as_record, running

FAULTS = "netcover_kafka_offset_faults_total"


@pytest.fixture
def names():
    return Names()


def test_every_partition_is_read_new_ones_too_and_a_restart_resumes(tmp_path, broker, names):
    broker.create(names.reports, 2)
    broker.write(names.reports, RECORDS[:50], 0)
    broker.write(names.reports, RECORDS[50:100], 1)
    flags = [*names.flags(broker), "--kafka-property", f"group.id={names.reports}"]
    with running(tmp_path, *flags) as service:
        wait_for_seq(service, 100)
        broker.add_partitions(names.reports, 3)
        broker.write(names.reports, RECORDS[100:130], 2)
        wait_for_seq(service, 130)
        assert_published(broker, names, service, twin.reconstruct(REPORTS[:130]))
        assert service.metric("netcover_consumer_lag") == 0
        assert service.metric("netcover_reports_total", source="kafka", outcome="accepted") == 130
        eventually(lambda: broker.committed(names.reports) == {0: 50, 1: 50, 2: 30})
    broker.write(names.reports, RECORDS[130:], 1)
    with running(tmp_path, *flags) as service:
        wait_for_seq(service, len(REPORTS))
        assert_published(broker, names, service, twin.reconstruct(REPORTS))
        assert service.metric(FAULTS) == 0


def test_bad_records_are_published_with_their_reasons_and_the_good_ones_go_in(tmp_path, broker, names):
    huge = b"\xff" * 1_040_000
    future = json.dumps({"marker": "m", "node": "d", "time": time.time() + 7200}).encode()
    bad = [b"{not json", b'{"marker":"m","time":1}', b"", b'{"marker":"m","node":"c"}', future, huge]
    good = [{"marker": "m", "node": node, "time": at} for at, node in enumerate("ab")]
    broker.create(names.reports, 2)
    broker.write(names.reports, [good[0], None, *bad, good[1]], 1)
    with running(tmp_path, *names.flags(broker), "--window", 100) as service:
        wait_for_seq(service, 2)
        assert kept(service) == [("m", "a", 0), ("m", "b", 1)]
        rejected = broker.read(names.rejected)
        eventually(lambda: service.metric("netcover_reports_total", outcome="skipped") == 1)
        assert service.metric("netcover_reports_total", source="kafka", outcome="rejected") == len(bad)
    assert [record.value for record in rejected[:-1]] == bad[:-1]
    assert 990_000 < len(rejected[-1].value) < len(huge)
    assert huge.startswith(rejected[-1].value)
    headers = [{name: value.decode() for name, value in record.headers} for record in rejected]
    assert [(h["topic"], h["partition"], h["offset"]) for h in headers] == [
        (names.reports, "1", str(offset)) for offset in range(2, 8)
    ]
    for header, word in zip(headers, ("JSON", "node", "", "time is missing", "--max-skew", ""), strict=True):
        assert header["reason"]
        assert word in header["reason"]


def test_nothing_is_committed_until_its_rejects_are_published(tmp_path, broker, names):
    broker.create(names.rejected, configs={"max.message.bytes": "30"})
    broker.write(broker.create(names.reports), [b"bad", RECORDS[0]])
    with running(tmp_path, *names.flags(broker)) as service:
        eventually(lambda: any(f"write to the topic {names.rejected}" in p for p in service.problems()))
        assert service.network()["seq"] == 0
        broker.delete(names.rejected)
        wait_for_seq(service, 1)
    assert [record.value for record in broker.read(names.rejected)] == [b"bad"]


def test_fields_are_mapped_and_a_missing_time_is_the_records_timestamp(tmp_path, broker, names):
    event = {"story": {"id": 7}, "by": {"site": "wire"}}
    broker.create(names.reports, configs={"retention.ms": "-1"})  # Or the broker may delete so old a record.
    broker.write(names.reports, [event], timestamp_ms=1_700_000_000_250)
    broker.write(names.reports, [event | {"by": {"site": "blog"}, "meta": {"at": "2023-11-14T22:13:30Z"}}])
    mapping = ["--marker", "story.id", "--node", "by.site", "--time", "meta.at", "--stamp"]
    with running(tmp_path, *names.flags(broker), *mapping) as service:
        wait_for_seq(service, 2)
        assert kept(service) == [("7", "blog", 1_700_000_010), ("7", "wire", 1_700_000_000.25)]


def test_a_first_record_without_a_time_does_not_shut_out_those_with_one(tmp_path, broker, names):
    broker.write(broker.create(names.reports), [{"marker": "m", "node": "x"}, *RECORDS[:5]])
    with running(tmp_path, *names.flags(broker), "--max-lag", "1h") as service:
        wait_for_seq(service, 5)
    assert len(broker.read(names.rejected)) == 1


def test_without_the_lz4_package_such_records_wait_and_readiness_says_why(
    tmp_path, broker, names, monkeypatch
):
    broker.write(broker.create(names.reports), RECORDS[:1])
    with broker.producer(compression_type="lz4", linger_ms=1000) as producer:
        for record in RECORDS[1:40]:
            producer.send(names.reports, json.dumps(record).encode())
        producer.flush()
    broker.write(names.reports, RECORDS[40:50])
    monkeypatch.setattr("kafka.codec.has_lz4", lambda: False)
    with (
        pytest.raises(ValueError, match="pip install lz4"),
        running(tmp_path, *names.flags(broker), "--kafka-property", "compression.type=lz4"),
    ):
        pass
    with running(tmp_path, *names.flags(broker)) as service:
        eventually(lambda: any("pip install lz4" in problem for problem in service.problems()))
        monkeypatch.undo()
        wait_for_seq(service, 50)
        assert kept(service) == sorted(REPORTS[:50])


def test_compressed_records_are_read_and_aborted_ones_are_not(tmp_path, broker, names):
    broker.create(names.reports, 2)
    for number, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        with broker.producer(compression_type=codec, linger_ms=50) as producer:
            for record in RECORDS[10 * number : 10 * number + 10]:
                producer.send(names.reports, json.dumps(record).encode(), partition=0)
    with broker.producer(transactional_id=names.reports) as producer:
        producer.init_transactions()
        for record, end in (
            (RECORDS[40], producer.commit_transaction),
            (RECORDS[41], producer.abort_transaction),
        ):
            producer.begin_transaction()
            producer.send(names.reports, json.dumps(record).encode(), partition=1).get()
            end()
    with running(tmp_path, *names.flags(broker)) as service:
        eventually(service.loop.caught_up)
        assert service.metric("netcover_consumer_lag") == 0
        assert kept(service) == sorted(REPORTS[:41])


def test_with_a_window_a_backlog_is_taken_in_time_order(tmp_path, broker, names):
    reports = [(marker, node, at + index / 1000) for index, (marker, node, at) in enumerate(REPORTS)]
    broker.create(names.reports, 4)  # The last stays empty, and must not be waited for.
    broker.write(names.reports, [{"marker": "m", "node": "n", "time": time.time() + 1e6}, b"junk"], 1)
    for partition in range(3):
        broker.write(names.reports, map(as_record, reports[partition::3]), partition)
    arrived = []

    def watch(service):
        validate = service.loop.validate
        service.loop.validate = lambda *given: arrived.append(validate(*given)) or arrived[-1]

    small = ["--kafka-property", "max_poll_records=20"]
    with running(tmp_path, *names.flags(broker), "--window", 8, *small, extend=watch) as service:
        wait_for_seq(service, len(reports))
        assert edges_of(service.network()) == edges_of(twin.reconstruct(reports, window=8))
    assert len(arrived) > 5
    assert [report for validated in arrived for report in validated.batch] == reports


def test_lag_counts_the_backlog_and_alerts_can_tell_it_from_live_reports(tmp_path, broker, names):
    broker.write(broker.create(names.reports), RECORDS[:100])
    seen = []

    def watch(service):
        validate, registry = service.loop.validate, service.loop.metrics.registry

        def noting(source, delivery):
            if len(delivery.reports):
                seen.append((registry.get_sample_value("netcover_consumer_lag"), service.loop.caught_up()))
            return validate(source, delivery)

        service.loop.validate = noting

    with running(
        tmp_path, *names.flags(broker), "--kafka-property", "max_poll_records=40", extend=watch
    ) as s:
        eventually(s.loop.caught_up)
        broker.write(names.reports, RECORDS[100:101])
        wait_for_seq(s, 101)
    assert seen[:3] == [(100, False), (60, False), (20, False)]
    assert seen[3][1]


def test_records_deleted_before_they_were_read_are_told_of_once(tmp_path, broker, names, caplog):
    broker.write(broker.create(names.reports), RECORDS[:10])
    with running(tmp_path, *names.flags(broker)) as service:
        wait_for_seq(service, 10)
    broker.write(names.reports, RECORDS[10:30])
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(names.reports, 0): 25})
    for faults in (1, 0):
        with running(tmp_path, *names.flags(broker)) as service:
            eventually(service.loop.caught_up)
            assert kept(service) == sorted(REPORTS[:10] + REPORTS[25:30])
            assert service.metric(FAULTS, cause="expired") == service.metric(FAULTS) == faults
            assert service.metric("netcover_kafka_missed_records_total") == 15 * faults
    (event,) = events(caplog, "offsets_expired")
    assert event.levelname == "ERROR"
    assert "offsets 10 to 24" in event.getMessage()


@pytest.mark.parametrize("size", [4, 10, 30], ids=["shorter", "as long", "longer"])
def test_a_topic_recreated_while_the_service_is_down_is_read_from_its_start(tmp_path, broker, names, size):
    broker.write(broker.create(names.reports), RECORDS[:10])
    with running(tmp_path, *names.flags(broker)) as service:
        wait_for_seq(service, 10)
    broker.delete(names.reports)
    broker.write(broker.create(names.reports), RECORDS[10 : 10 + size])
    with running(tmp_path, *names.flags(broker)) as service:
        wait_for_seq(service, 10 + size)
        assert kept(service) == sorted(REPORTS[: 10 + size])
        assert service.metric(FAULTS, cause="recreated") == 1


def test_a_topic_recreated_and_refilled_between_two_polls_is_noticed(tmp_path, broker, names, caplog):
    broker.write(broker.create(names.reports), RECORDS[:10])

    def meddle(service):
        (source,) = service.loop.sources
        committed = source.committed

        def then_recreate(delivery):
            committed(delivery)
            if len(delivery.reports):
                source.committed = committed
                broker.delete(names.reports)
                broker.write(broker.create(names.reports), RECORDS[10:40])
                time.sleep(0.1)  # No broker does all that within the time for which a check is trusted.

        source.committed = then_recreate

    with running(tmp_path, *names.flags(broker), extend=meddle) as service:
        wait_for_seq(service, 40)
        assert kept(service) == sorted(REPORTS[:40])
        assert service.metric(FAULTS, cause="recreated") == 1
    assert [event.levelname for event in events(caplog, "topic_recreated")] == ["ERROR"]


def test_a_new_topic_id_is_enough_to_tell(tmp_path, broker, names, monkeypatch):
    # The stand-in gives topics no id, as Kafka does from 2.8 on. The records here stay the same.
    describe, identity = TopicAdmin._describe, ["first"]

    def with_id(self, name):
        topic = describe(self, name)
        return Topic(name, topic.partitions, identity[0]) if name == names.reports else topic

    monkeypatch.setattr(TopicAdmin, "_describe", with_id)
    broker.write(broker.create(names.reports), RECORDS[:10])
    with running(tmp_path, *names.flags(broker)) as service:
        wait_for_seq(service, 10)
        identity[0] = "second"
        wait_for_seq(service, 20)
    identity[0] = "third"
    with running(tmp_path, *names.flags(broker)) as service:
        wait_for_seq(service, 30)
        assert service.metric(FAULTS, cause="recreated") == 1


def test_a_deleted_input_topic_is_waited_for_and_not_created(tmp_path, broker, names):
    with running(tmp_path, *names.flags(broker)) as service:
        service.wait_ready()
        broker.write(names.reports, RECORDS[:10])
        wait_for_seq(service, 10)
        broker.delete(names.reports)
        eventually(lambda: any(f"{names.reports} is gone" in problem for problem in service.problems()))
        broker.write(broker.create(names.reports, 2), RECORDS[10:20], 1)
        wait_for_seq(service, 20)
        service.wait_ready()
        assert service.metric(FAULTS, cause="recreated") == 1


def test_a_broker_that_is_down_at_the_start_or_goes_away(tmp_path, names):
    broker = ProtocolBroker(tmp_path)
    quick = ["--kafka-property", "bootstrap_timeout_ms=1000"]

    def says_why():
        return any(f"Kafka at {broker.address}: Connection refused" in p for p in service.problems())

    with running(tmp_path / "state", *names.flags(broker), *quick) as service:
        eventually(says_why)
        assert service.client.get("/readyz").status_code == 503
        assert service.post(REPORTS[:40])["seq"] == 40
        with broker:
            service.wait_ready()
            broker.write(names.reports, RECORDS[40:80])
            wait_for_seq(service, 80)
            assert_published(broker, names, service, twin.reconstruct(REPORTS[:80]))
        assert service.post(REPORTS[80:200])["seq"] == 200
        eventually(says_why)
        assert service.client.get("/healthz").status_code == 200
        with broker:
            broker.write(names.reports, RECORDS[200:])
            wait_for_seq(service, len(REPORTS))
            assert_published(broker, names, service, twin.reconstruct(REPORTS))
            service.wait_ready()
            assert service.metric(FAULTS) == 0
