"""The metrics of the Kafka source."""

import math

from prometheus_client import Counter, Gauge

from ...stream._metrics import Metrics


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
