"""Questions about a topic's offsets, asked on a connection that no long fetch holds up."""

import time
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

from kafka import KafkaConsumer, errors
from kafka.structs import TopicPartition

from ._cluster import KafkaCluster
from ._topics import Topic, Topics


class OffsetRange(NamedTuple):
    """The offset of a partition's first record, and the one after its last."""

    start: int
    end: int


def spans(
    consumer: KafkaConsumer, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, OffsetRange]:
    found = {}
    # The client answers once it knows the leader of any partition asked about, and learns a topic at a time.
    for topic in {partition.topic for partition in partitions}:
        asked = [partition for partition in partitions if partition.topic == topic]
        try:
            starts, ends = consumer.beginning_offsets(asked), consumer.end_offsets(asked)
        except KeyError as error:
            raise errors.LeaderNotAvailableError(error) from None
        found |= {partition: OffsetRange(starts[partition], ends[partition]) for partition in asked}
    return found


def fingerprint(record: Any) -> tuple[int, int]:
    """The record's offset, and a checksum that tells it from another at that offset."""
    return record.offset, zlib.crc32(record.value or b"", zlib.crc32(b"%d " % (record.timestamp or 0)))


class Probe:
    """Watches one topic, and knows it from another that takes its name.

    Where the broker gives topics no id, the first records of its partitions stand for it: in one
    topic these only ever give way to later ones.
    """

    def __init__(self, cluster: KafkaCluster, topics: Topics, topic: Topic) -> None:
        self._topics = topics
        self._topic = topic
        self._patience = cluster.setting("request_timeout_ms") / 1000
        self._has_timestamps = cluster.is_modern
        self._consumer = cluster.consumer()
        self._firsts: dict[TopicPartition, tuple[int, int | None]] = {}

    def close(self) -> None:
        self._consumer.close()

    def spans(self) -> dict[TopicPartition, OffsetRange]:
        return spans(self._consumer, self._topic.partitions)

    def holds(self, partition: TopicPartition, mark: tuple[int, int]) -> bool | None:
        """Whether the record with this fingerprint is still in its place; None if it was cleaned away."""
        record = self._first_from(partition, mark[0])
        if record is None:
            span = self.spans()[partition]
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
        found = self._consumer.offsets_for_times(dict.fromkeys(partitions, 0)) if self._has_timestamps else {}
        firsts = {partition: (first.offset, first.timestamp) for partition, first in found.items() if first}
        others = spans(self._consumer, [partition for partition in partitions if partition not in firsts])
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
            if (consumer.position(partition) or 0) >= spans(consumer, [partition])[partition].end:
                return None
        raise errors.KafkaTimeoutError("no records came")
