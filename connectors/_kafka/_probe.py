"""Questions about a topic's offsets, asked on a connection that no long fetch holds up."""

import time
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

from kafka import KafkaConsumer, TopicPartition, errors

from ._cluster import Cluster
from ._topics import Topic, Topics


class Span(NamedTuple):
    """The offset of a partition's first record, and the one after its last."""

    start: int
    end: int


def spans(consumer: KafkaConsumer, partitions: Collection[TopicPartition]) -> dict[TopicPartition, Span]:
    found = {}
    # The client answers once it knows the leader of any partition asked about, and learns a topic at a time.
    for topic in {partition.topic for partition in partitions}:
        asked = [partition for partition in partitions if partition.topic == topic]
        try:
            starts, ends = consumer.beginning_offsets(asked), consumer.end_offsets(asked)
        except KeyError as error:
            raise errors.LeaderNotAvailableError(error) from None
        found |= {partition: Span(starts[partition], ends[partition]) for partition in asked}
    return found


def fingerprint(record: Any) -> tuple[int, int]:
    """The record's offset, and a checksum that tells it from another at that offset."""
    return record.offset, zlib.crc32(record.value or b"", zlib.crc32(b"%d " % (record.timestamp or 0)))


class Probe:
    """Watches one topic, and knows it from another that takes its name.

    Where the broker gives topics no id, a witness stands for it: the first record of some partition.
    """

    def __init__(self, cluster: Cluster, topics: Topics, topic: Topic) -> None:
        self._topics = topics
        self._topic = topic
        self._patience = cluster.setting("request_timeout_ms") / 1000
        # Even so a broker sends one whole batch, unless it is older than that rule.
        least = {"max_partition_fetch_bytes": 1} if cluster.is_modern else {}
        self._consumer = cluster.consumer(fetch_max_wait_ms=50, **least)
        self._spans: dict[TopicPartition, Span] = {}
        self._witness: tuple[TopicPartition, tuple[int, int]] | None = None

    def close(self) -> None:
        self._consumer.close()

    def spans(self) -> dict[TopicPartition, Span]:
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
        if self._witness is not None and (verdict := self.holds(*self._witness)) is not None:
            return verdict
        before, self._spans, self._witness = self._spans, self.spans(), None
        for partition, span in self._spans.items():
            if span.start < span.end and (record := self._first_from(partition, span.start)):
                self._witness = partition, fingerprint(record)
                break
        return all(self._spans[partition].start >= span.start for partition, span in before.items())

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
