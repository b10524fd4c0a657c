"""The receiver that writes alerts to a Kafka topic."""

from collections.abc import Sequence
from contextlib import closing

import msgspec

from ...stream._alerts._alert import Alert, Receiver
from .._kafka._cluster import KafkaCluster
from .._kafka._topics import TopicAdmin, log_topic
from .._kafka._writer import TopicWriter
from ._wire import fingerprint, for_webhook


class AlertTopic(Receiver):
    """One record for each alert. Its key is the fingerprint, which keeps an alert's records in order."""

    name = "kafka"

    def __init__(self, cluster: KafkaCluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic
        self.identity = f"topic {topic}"
        self._writer: TopicWriter | None = None

    def connect(self) -> None:
        if self._writer is None:
            with closing(TopicAdmin(self._cluster)) as topics:
                topics.ensure([log_topic(self._topic)])
            self._writer = TopicWriter(self._cluster)

    def send(self, alerts: Sequence[Alert]) -> None:
        assert self._writer is not None
        for alert in alerts:
            value, key = msgspec.json.encode(for_webhook(alert)), fingerprint(alert.labels).encode()
            self._writer.send(self._topic, value, key)
        self._writer.flush()

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()
