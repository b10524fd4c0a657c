"""What only a real broker does to its log: retention, open transactions, and the cleaner."""

import json
import time
from contextlib import suppress

import pytest
from kafka import TopicPartition
from kafka.record import MemoryRecords

from netcover.core import reconstruct
from tests.brokers import Names
from tests.connectors.kafka.outputs import (
    RECORDS,
    REPORTS,
    assert_published,
    edges_of,
    events,
    from_table,
    kept,
    wait_for_seq,
)
from tests.programs import eventually
from tests.services import running

pytestmark = pytest.mark.apache_kafka

EAGER = {
    "cleanup.policy": "compact",
    "segment.ms": "100",
    "min.cleanable.dirty.ratio": "0",
    "delete.retention.ms": "0",
}


def test_offsets_that_retention_took(tmp_path, apache, caplog):
    names = Names()
    apache.write(apache.create(names.reports), RECORDS[:10])
    with running(tmp_path, *names.flags(apache)) as service:
        wait_for_seq(service, 10)
    apache.write(names.reports, RECORDS[10:25])
    apache.configure(names.reports, {"retention.ms": "1"})
    partition = TopicPartition(names.reports, 0)
    with apache.consumer() as consumer:
        eventually(lambda: consumer.beginning_offsets([partition]) == {partition: 25})
    apache.configure(names.reports, {"retention.ms": "-1"})
    apache.write(names.reports, RECORDS[25:30])
    with running(tmp_path, *names.flags(apache)) as service:
        wait_for_seq(service, 15)
        assert kept(service) == sorted(REPORTS[:10] + REPORTS[25:30])
        assert service.metric("netcover_kafka_missed_records_total") == 15
    (event,) = events(caplog, "offsets_expired")
    assert "offsets 10 to 24" in event.getMessage()


def test_an_open_transaction_holds_back_only_its_partition_and_an_aborted_one_never_counts(tmp_path, apache):
    names = Names()
    apache.create(names.reports, 2)
    with apache.producer(transactional_id=names.reports, transaction_timeout_ms=600_000) as producer:
        producer.init_transactions()

        def begin(records):
            producer.begin_transaction()
            for record in records:
                producer.send(names.reports, json.dumps(record).encode(), partition=0).get()

        with running(tmp_path, *names.flags(apache)) as service:
            service.wait_ready()
            begin(RECORDS[50:60])
            apache.write(names.reports, RECORDS[:10], 0)
            apache.write(names.reports, RECORDS[10:20], 1)
            wait_for_seq(service, 10)
            assert kept(service) == sorted(REPORTS[10:20])
        with running(tmp_path, *names.flags(apache)) as service:
            service.wait_ready()
            producer.abort_transaction()
            begin(RECORDS[20:30])
            producer.commit_transaction()
            wait_for_seq(service, 30)
            eventually(lambda: service.metric("netcover_consumer_lag") == 0)
            assert kept(service) == sorted(REPORTS[:30])
            assert service.metric("netcover_kafka_offset_faults_total") == 0


def test_the_network_topic_after_the_cleaner_has_run(tmp_path, apache, caplog):
    names = Names()
    apache.create(names.network, configs=EAGER)
    flags, network = [*names.flags(apache), "--window", 5], reconstruct(REPORTS, "mdl", window=5)
    with running(tmp_path, *flags) as service:
        service.wait_ready()
        for start in range(0, len(REPORTS), 20):
            service.post(REPORTS[start : start + 20])
            time.sleep(0.05)
        assert_published(apache, names, service, network)
        eventually(lambda: apache.read(names.network)[0].offset > 0)
    assert events(caplog, "sink_failed") == []

    def only_the_edges_are_left():
        # The cleaner leaves the newest segment alone, and it takes a write to begin another.
        apache.write(names.network, [None])
        return len([record for record in apache.read(names.network) if record.key != b"gone"]) == len(edges)

    edges = edges_of(network)
    assert edges
    eventually(only_the_edges_are_left)
    end = apache.end_offset(names.network)
    with running(tmp_path, *flags) as service:
        service.wait_ready()
        assert_published(apache, names, service, network)
    assert apache.end_offset(names.network) == end, "it was right, and needed no write"
    with running(tmp_path / "other", *flags) as service:
        eventually(lambda: from_table(apache, names.network) == {})


def has_an_empty_control_batch(apache, topic):
    for segment in (apache.folder / "data" / f"{topic}-0").glob("*.log"):
        with suppress(FileNotFoundError):
            for batch in iter(MemoryRecords(segment.read_bytes()).next_batch, None):
                if batch.is_control_batch and batch.records_count == 0:
                    return True
    return False


def test_the_empty_control_batch_that_the_cleaner_leaves(tmp_path, apache):
    names = Names()
    for topic in (names.reports, names.network):
        apache.create(topic, configs=EAGER)
        with (
            apache.producer(transactional_id=topic) as first,
            apache.producer(transactional_id=topic) as heir,
        ):
            first.init_transactions()
            first.begin_transaction()
            first.send(topic, b"aborted", b"key").get()
            heir.init_transactions()  # As after a crash, this aborts the transaction.
        eventually(
            lambda topic=topic: apache.write(topic, [None]) or has_an_empty_control_batch(apache, topic)
        )
    with apache.producer() as producer:
        for number, record in enumerate(RECORDS):
            producer.send(names.reports, json.dumps(record).encode(), b"%d" % number)
    with running(tmp_path, *names.flags(apache)) as service:
        wait_for_seq(service, len(REPORTS))
        assert_published(apache, names, service, reconstruct(REPORTS, "mdl"))
    assert apache.read(names.rejected) == []
