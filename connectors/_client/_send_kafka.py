"""Sending reports to the input topic."""

from contextlib import closing
from functools import lru_cache

from ...core._reports import Batch
from ...stream._contracts import Rejection
from .._kafka._cluster import KafkaCluster
from .._kafka._topics import TopicAdmin, TopicSpec
from .._kafka._writer import TopicWriter, partition_of, record_limit
from .._reading._records import SENT_HEADER
from ._send import as_records


class ToKafka:
    """The marker is the key, so a trace stays in one partition, in the order of the file."""

    def __init__(self, cluster: KafkaCluster, topic: str) -> None:
        self.place = f"the topic {topic}"
        self._topic = topic
        with closing(TopicAdmin(cluster)) as topics:
            partitions = len(topics.ensure([TopicSpec(topic)])[0].partitions)
            self._writer = TopicWriter(cluster, record_limit(cluster, topics.configs(topic)))
        self._partition_of = lru_cache(1 << 16)(lambda key: partition_of(key, partitions))

    def send(self, batch: Batch, in_seconds: bool = False) -> list[Rejection]:
        """Return once the broker has every report. What the service makes of them is not known here."""
        headers = [(SENT_HEADER.decode(), b"seconds" if in_seconds else b"numbers")]
        for (marker, _, _), record in zip(batch, as_records(batch), strict=True):
            key = marker.encode()
            self._writer.send(self._topic, record, key, self._partition_of(key), headers)
        self._writer.flush()
        return []

    def close(self) -> None:
        self._writer.close()
