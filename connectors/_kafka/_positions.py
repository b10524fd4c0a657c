"""The stored position in each partition, whether it still holds, and where to resume when it does not."""

import time
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
from kafka import errors
from kafka.structs import TopicPartition

from ...stream import _log
from ._cluster import KafkaCluster
from ._monitoring import KafkaMetrics
from ._topics import OffsetRange, Topic, TopicAdmin, offset_ranges


class Position(msgspec.Struct, frozen=True, omit_defaults=True):
    """The next offset to take, with the fingerprint of the last record taken. Stores hold these as JSON."""

    offset: int
    last: tuple[int, int] | None = None
    topic_id: str | None = None


def key_of(partition: TopicPartition) -> str:
    return f"{partition.topic}/{partition.partition}"


def stored_positions(state: Mapping[str, Any], topic: str) -> dict[TopicPartition, Position]:
    named = ((*key.rsplit("/", 1), value) for key, value in state.items())
    return {
        TopicPartition(topic, int(number)): msgspec.convert(value, Position)
        for name, number, value in named
        if name == topic
    }


def fingerprint(record: Any) -> tuple[int, int]:
    """The record's offset, and a checksum that tells it from another at that offset."""
    return record.offset, zlib.crc32(record.value or b"", zlib.crc32(b"%d " % (record.timestamp or 0)))


class TopicProbe:
    """Watches one topic, on a connection that no long fetch holds up, and knows it from one of the same name.

    Where the broker gives topics no id, the first records of its partitions stand for it: in one
    topic these only ever give way to later ones.
    """

    def __init__(self, cluster: KafkaCluster, topics: TopicAdmin, topic: Topic) -> None:
        self._topics = topics
        self._topic = topic
        self._patience = cluster.setting("request_timeout_ms") / 1000
        self._consumer = cluster.consumer()
        self._firsts: dict[TopicPartition, tuple[int, int | None]] = {}

    def close(self) -> None:
        self._consumer.close()

    def offset_ranges(self) -> dict[TopicPartition, OffsetRange]:
        return offset_ranges(self._consumer, self._topic.partitions)

    def holds(self, partition: TopicPartition, mark: tuple[int, int]) -> bool | None:
        """Whether the record with this fingerprint is still in its place; None if it was cleaned away."""
        record = self._first_from(partition, mark[0])
        if record is None:
            span = self.offset_ranges()[partition]
            return False if mark[0] >= span.end else None
        return fingerprint(record) == mark if record.offset == mark[0] else None

    def same_topic(self) -> bool:
        """Whether the name still stands for the topic that it did at the first call."""
        if self._topic.id is not None:
            return self._topics.get(self._topic.name).id == self._topic.id
        before, self._firsts = self._firsts, self._first_records()
        for partition, (offset, timestamp) in before.items():
            now, stamped = self._firsts[partition]
            if now < offset or (now == offset and timestamp not in (None, stamped)):
                return False
        return True

    def _first_records(self) -> dict[TopicPartition, tuple[int, int | None]]:
        """The offset and timestamp with which each partition starts."""
        partitions = self._topic.partitions
        found = self._consumer.offsets_for_times(dict.fromkeys(partitions, 0))
        firsts = {partition: (first.offset, first.timestamp) for partition, first in found.items() if first}
        others = offset_ranges(
            self._consumer, [partition for partition in partitions if partition not in firsts]
        )
        return {**{partition: (span.start, None) for partition, span in others.items()}, **firsts}

    def _first_from(self, partition: TopicPartition, offset: int) -> Any:
        consumer, deadline = self._consumer, time.monotonic() + self._patience
        consumer.assign([partition])
        consumer.seek(partition, offset)
        while time.monotonic() < deadline:
            try:
                if records := consumer.poll(100, max_records=1):
                    return records[partition][0]
            except errors.OffsetOutOfRangeError:
                return None
            if partition not in self._topics.get(partition.topic).partitions:
                raise errors.UnknownTopicOrPartitionError(partition)
            if (consumer.position(partition) or 0) >= offset_ranges(consumer, [partition])[partition].end:
                return None
        raise errors.KafkaTimeoutError("no records came")


def resume(
    stored: Mapping[TopicPartition, Position],
    topic: Topic,
    spans: Mapping[TopicPartition, OffsetRange],
    probe: TopicProbe,
    metrics: KafkaMetrics,
    recreated: bool = False,
) -> dict[TopicPartition, Position]:
    """Where to go on in each partition: at its stored position, or else, loudly, at its earliest record."""
    ids = {position.topic_id for position in stored.values()} - {None}
    recreated |= bool(stored.keys() - spans.keys()) or (topic.id is not None and bool(ids - {topic.id}))
    positions, rewritten = {}, []
    for partition, span in spans.items():
        positions[partition] = Position(span.start, None, topic.id)
        position = stored.get(partition)
        if position is None or recreated:
            continue
        if position.offset < span.start:
            _tell_of_expiry(partition, position.offset, span.start, metrics)
        elif position.offset > span.end or (position.last and probe.holds(partition, position.last) is False):
            rewritten.append(partition.partition)
        elif position.last:
            positions[partition] = Position(position.offset, position.last, topic.id)
    if recreated or rewritten:
        metrics.recreated.inc()
        where = f"partition {', '.join(map(str, rewritten))} of " if rewritten else ""
        _log.error(
            "topic_recreated",
            f"{where}the topic {topic.name} was re-created or has lost records, "
            "so its stored offsets do not hold; it is read from its earliest record, "
            "and the reports already kept stay",
            topic=topic.name,
        )
    return positions


def _tell_of_expiry(partition: TopicPartition, offset: int, start: int, metrics: KafkaMetrics) -> None:
    metrics.expired.inc()
    metrics.missed.inc(start - offset)
    _log.error(
        "offsets_expired",
        f"the stored offset of partition {partition.partition} of {partition.topic} is out of range: "
        f"Kafka deleted offsets {offset} to {start - 1} before they were read, "
        "and their reports are missing from the network",
        topic=partition.topic,
        partition=partition.partition,
        missed=start - offset,
    )
