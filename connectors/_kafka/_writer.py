"""Writing records so that no failure goes unseen, and the bad records that go to a topic of their own."""

from collections.abc import Iterable, Mapping
from typing import Any

from kafka.errors import KafkaError
from kafka.partitioner import murmur2

from ._cluster import KafkaCluster
from ._topics import TopicAdmin

_MOST_BYTES = 1_000_000  # What a broker takes, and a consumer fetches, with default settings.
_FRAMING_BYTES = 512
_MOST_REASON = 1024
_MOST_KEY = 1024


def record_limit(cluster: KafkaCluster, configs: Mapping[str, str]) -> int:
    """How many bytes of key, value and headers one record may have, in a topic with these settings."""
    allowed = int(configs.get("max.message.bytes", _MOST_BYTES))
    return min(allowed, cluster.setting("max_request_size"), _MOST_BYTES) - _FRAMING_BYTES


def partition_of(key: bytes, partitions: int) -> int:
    """Where Kafka's own clients put a record with this key."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions if partitions > 1 else 0


class TopicWriter:
    """Sends records in order. A failed send shows only on its future, so `flush` reads each."""

    def __init__(self, cluster: KafkaCluster, limit: int = _MOST_BYTES - _FRAMING_BYTES) -> None:
        """`limit` is the least `record_limit` of the topics written, which holds for a whole batch too."""
        self._cluster = cluster
        self._producer = cluster.producer(batch_size=min(limit, cluster.setting("batch_size")))
        self._pending: list[tuple[str, Any]] = []

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: list[tuple[str, bytes]] | None = None,
    ) -> None:
        try:
            self._pending.append((topic, self._producer.send(topic, value, key, headers, partition)))
        except KafkaError:
            with self._cluster.explained(f"write to the topic {topic}"):
                raise

    def flush(self) -> list[Any]:
        """Wait until the broker has every record, and return where each went, or raise `BrokerError`."""
        pending, self._pending = self._pending, []
        patience = self._producer.config["delivery_timeout_ms"] / 1000 + 1
        self._producer.flush()
        for topic, future in pending:
            if not future.succeeded():
                with self._cluster.explained(f"write to the topic {topic}"):
                    future.get(patience)
        return [future.value for _, future in pending]

    def close(self) -> None:
        """Drop what has not been flushed."""
        self._producer.close()


class DeadLetters:
    """Publishes bad records, each with its reason and the place it came from."""

    def __init__(self, cluster: KafkaCluster, topics: TopicAdmin, name: str) -> None:
        self._name = name
        self._limit = record_limit(cluster, topics.configs(name))
        self._writer = TopicWriter(cluster, self._limit)

    def close(self) -> None:
        self._writer.close()

    def publish(self, rejects: Iterable[tuple[Any, str]]) -> None:
        """Return once the broker has every (record, reason)."""
        for record, reason in rejects:
            facts = {
                "reason": reason[:_MOST_REASON].encode(errors="backslashreplace").decode(),
                "topic": record.topic,
                "partition": record.partition,
                "offset": record.offset,
            }
            key = record.key and record.key[:_MOST_KEY]
            headers = [(name, str(fact).encode()) for name, fact in facts.items()]
            room = self._limit - len(key or b"") - sum(len(name) + len(fact) for name, fact in headers)
            self._writer.send(self._name, record.value[: max(room, 0)], key, 0, headers)
        self._writer.flush()
