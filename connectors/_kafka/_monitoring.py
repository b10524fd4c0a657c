"""How far the source has come, for monitors: its metrics, and the offsets of its consumer group."""

import math
import threading
from collections.abc import Mapping
from contextlib import closing

from kafka.structs import OffsetAndMetadata, TopicPartition
from prometheus_client import Counter, Gauge

from ...stream import _log
from ...stream._metrics import Metrics
from ._cluster import BrokerError, KafkaCluster

_PAUSE_SECONDS = 1.0
_RETRY_SECONDS = 5.0


class KafkaMetrics:
    def __init__(self, metrics: Metrics) -> None:
        registry = metrics.registry
        self.tombstones = metrics.reports.labels("kafka", "skipped")
        self.lag = Gauge(
            "netcover_consumer_lag",
            "Records of the input topic that are not yet in the store; NaN while Kafka cannot be asked.",
            registry=registry,
        )
        self.lag.set(math.nan)
        faults = Counter(
            "netcover_kafka_offset_faults_total",
            "Times that a partition could not be resumed at its stored offset.",
            ["cause"],
            registry=registry,
        )
        self.expired, self.recreated = faults.labels("expired"), faults.labels("recreated")
        self.missed = Counter(
            "netcover_kafka_missed_records_total",
            "Records that Kafka deleted before they were read.",
            registry=registry,
        )


class GroupOffsets:
    """Tells the broker how far the store has come, for lag monitors. netcover never reads these offsets.

    It commits from a thread and a client of its own, so that a denied or slow group holds up nothing.
    """

    def __init__(self, cluster: KafkaCluster) -> None:
        self._cluster = cluster
        self._group = cluster.setting("group_id") or "netcover"
        self._offsets: Mapping[TopicPartition, int] = {}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="netcover-kafka-offsets", daemon=True)
        self._thread.start()

    def announce(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Commit these within a second or so, unless newer ones come first."""
        self._offsets = offsets

    def close(self) -> None:
        self._closed.set()
        self._thread.join(0.5)

    def _run(self) -> None:
        warned = False
        while not self._closed.is_set():
            try:
                self._commit_until_closed()
            except BrokerError as error:
                # An outage closes the source before the pause ends, and the source tells of that itself.
                if not self._closed.wait(_RETRY_SECONDS) and not warned:
                    warned = True
                    _log.warning("offsets_not_committed", f"{error}; only lag monitors are affected")

    def _commit_until_closed(self) -> None:
        committed: Mapping[TopicPartition, int] = {}
        with closing(self._cluster.consumer(group_id=self._group)) as consumer:
            last = False
            while not last:
                last = self._closed.wait(_PAUSE_SECONDS)
                if (offsets := self._offsets) != committed:
                    with self._cluster.explained(f"commit the offsets of the group {self._group}"):
                        marked = {part: OffsetAndMetadata(offset, "", -1) for part, offset in offsets.items()}
                        consumer.commit(marked, timeout_ms=self._cluster.setting("request_timeout_ms"))
                    committed = offsets
