"""The quick reading of fetched records, against the client's own."""

import random
from operator import attrgetter

import pytest
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from netcover.connectors._kafka._cluster import KafkaCluster
from netcover.connectors._kafka._unpack import QuickRecords, Record
from tests.brokers import topic_name

LOG_APPEND_TIME, CONTROL = 0x08, 0x20
HEADERS = [("h", b"v"), ("none", None), ("ce_time", b"x" * 70), ("netcover-times", b"seconds")]


def fields(record):
    """Of the headers, only those that the intake reads."""
    *others, headers = attrgetter(*Record.__struct_fields__)(record)
    return *others, *(header for header in headers if header in HEADERS[2:])


def fetched(chance):
    """Batches with every codec, gaps between offsets, headers, and a last one that is cut off."""
    data, offset = b"", chance.randrange(1 << 40)
    start = offset + chance.randrange(3)
    for _ in range(chance.randrange(1, 5)):
        builder, place = (
            DefaultRecordBatchBuilder(2, chance.randrange(5), chance.random() < 0.1, -1, -1, -1, 1 << 20),
            0,
        )
        if builder._is_transactional:
            builder.set_producer_state(7, 0, 0, True)
        for _ in range(chance.randrange(1, 40)):
            key, value = (chance.choice((None, b"", b"x" * chance.randrange(300))) for _ in range(2))
            builder.append(
                place, chance.randrange(1, 1 << 41), key, value, chance.sample(HEADERS, chance.randrange(3))
            )
            place += chance.choice((1, 1, 200))
        batch = builder.build()
        batch[:8] = offset.to_bytes(8)
        batch[22] |= chance.choice((0, LOG_APPEND_TIME))
        data, offset = data + batch, offset + place
    return start, data + batch[: chance.randrange(30)]


def read(kind, start, data, step, check_crcs=False):
    part, steps = kind(start, TopicPartition("t", 3), MemoryRecords(data), check_crcs=check_crcs), []
    while part:
        steps.append(
            ([fields(record) for record in part.take(step)], part.next_fetch_offset, part.leader_epoch)
        )
    return steps


@pytest.mark.parametrize("seed", range(40))
def test_records_and_positions_are_those_of_the_client(seed):
    chance = random.Random(seed)
    start, data = fetched(chance)
    step = chance.choice((1, 7, 1000))
    assert read(QuickRecords, start, data, step) == read(Fetcher.PartitionRecords, start, data, step)


def test_a_damaged_batch_is_refused():
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
    builder.append(0, 1, None, b"value", [])
    data = bytes(builder.build())
    assert read(QuickRecords, 0, data, 9, True) == [([("t", 3, 0, 1, None, b"value")], 1, 0)]
    with pytest.raises(CorruptRecordError, match="checksum"):
        read(QuickRecords, 0, data.replace(b"value", b"valve"), 9, True)
    with pytest.raises(CorruptRecordError, match="damaged"):
        read(QuickRecords, 0, data.replace(b"\x0avalue", b"\x7evalue"), 9)


def test_a_control_batch_without_records_is_passed_over():
    empty, full = (DefaultRecordBatchBuilder(2, 0, True, 7, 0, 0, 1 << 20) for _ in range(2))
    full.append(0, 1, None, b"value", [])
    control, data = empty.build(), full.build()
    control[22] |= CONTROL
    data[:8] = (1).to_bytes(8)
    records, committed = MemoryRecords(bytes(control + data)), IsolationLevel.READ_COMMITTED
    part = QuickRecords(0, TopicPartition("t", 3), records, check_crcs=False, isolation_level=committed)
    assert [(record.offset, record.value) for record in part.take(9)] == [(1, b"value")]


def test_the_installed_client_takes_the_quick_path(broker):
    partition = TopicPartition(broker.create(topic_name()), 0)
    broker.write(partition.topic, [b"value"])
    with KafkaCluster(broker.address).consumer() as consumer:
        consumer.assign([partition])
        consumer.seek(partition, 0)
        (record,) = consumer.poll(60_000)[partition]
    assert (type(record), record.value) == (Record, b"value")
