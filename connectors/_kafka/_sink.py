"""Publishing to the topic of updates and to the compacted topic of the network."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from kafka.structs import TopicPartition

from ...core import Update
from ...stream import _log
from ...stream._contracts import Sink
from ._cluster import BrokerError, KafkaCluster
from ._probe import spans
from ._table import NetworkTopic
from ._topics import Topic, Topics, log_topic, table_topic
from ._updates import ResetSchedule, split
from ._writer import Writer, record_limit

CHECK_SECONDS = 2.0
# In a flood of changes, the compacted topic gets a tenth of the time, and skips the gains in between.
FLOOD_EDGES = 1000
_FLOOD_PAUSE = 9
_EBB_SECONDS = 0.5


class KafkaSink(Sink):
    """Every fault is healed in one way: raise, be opened again, read the compacted topic and reset.

    This is the only writer of both topics, so it knows where each partition ends. An end that is
    elsewhere means a re-created topic, a lost write or another writer, and counts as a fault.
    """

    name = "kafka"

    def __init__(
        self, cluster: KafkaCluster, updates_topic: str, network_topic: str, stopping: Callable[[], bool]
    ) -> None:
        self._stopping = stopping
        self._cluster = cluster
        self._wanted = log_topic(updates_topic), table_topic(network_topic)
        self._log = TopicPartition(updates_topic, 0)
        self._network = network_topic
        self._clients = ExitStack()
        self._warned: set[str] = set()

    def open(self) -> None:
        self._topics = self._clients.enter_context(closing(Topics(self._cluster)))
        self._found = log, table = self._topics.ensure(self._wanted)
        log_configs, table_configs = self._topics.configs(log.name), self._topics.configs(table.name)
        self._judge(log, log_configs, table_configs)
        self._limit = record_limit(self._cluster, log_configs)
        self._schedule = ResetSchedule(log_configs)
        self._compacted = table_configs.get("cleanup.policy") == "compact"
        self._reader = self._clients.enter_context(closing(self._cluster.consumer()))
        with self._cluster.explained(f"read the topic {table.name}"):
            self._spans = spans(self._reader, [self._log, *table.partitions])
            self._table = NetworkTopic(table)
            self._table.read(self._reader, self._spans, self._cluster.setting("request_timeout_ms") / 1000)
        self._ends = {partition: span.end for partition, span in self._spans.items()}
        writer = Writer(self._cluster, min(self._limit, record_limit(self._cluster, table_configs)))
        self._writer = self._clients.enter_context(closing(writer))
        self._checked = self._published = self._table_due = time.monotonic()
        self._clients.callback(self._finish)

    def reset(self, update: Update) -> None:
        self._confirm()
        self._schedule.restart(self._ends[self._log])
        for record in split(update, self._limit, reset=True):
            self._writer.send(self._log.topic, record, partition=0)
        self._table.reset(update)

    def publish(self, update: Update) -> None:
        for record in split(update, self._limit):
            self._schedule.count(record)
            self._writer.send(self._log.topic, record, partition=0)
        self._table.apply(update)

    def flush(self) -> None:
        self._published = time.monotonic()
        if self._table.pending < FLOOD_EDGES or self._published >= self._table_due:
            self._write_table()
        self._confirm()

    def wants_reset(self) -> bool:
        if self._table.pending and time.monotonic() - self._published >= _EBB_SECONDS:
            self._write_table()
        if time.monotonic() - self._checked >= CHECK_SECONDS:
            self._check()
            self._checked = time.monotonic()
        return self._schedule.due(self._spans[self._log].start)

    def close(self) -> None:
        self._clients.close()

    def _finish(self) -> None:
        if self._stopping() and self._table.pending:
            with suppress(BrokerError):  # The next start will write them.
                self._write_table()

    def _write_table(self) -> None:
        started = time.monotonic()
        for partition, key, value in self._table.take_writes():
            self._writer.send(self._network, value, key, partition)
        self._confirm()
        ended = time.monotonic()
        self._table_due = ended + _FLOOD_PAUSE * (ended - started)

    def _confirm(self) -> None:
        for written in self._writer.flush():
            # A broker answers -1 to a retry of what it already has.
            if written.offset not in (self._ends[written.topic_partition], -1):
                raise _disturbed(written.topic)
            self._ends[written.topic_partition] += 1

    def _check(self) -> None:
        """Notice what no write would show while the network stands still."""
        for topic in self._found:
            if self._topics.get(topic.name) != topic:
                raise _disturbed(topic.name)
        self._schedule.follow(self._topics.configs(self._log.topic))
        with self._cluster.explained("look up offsets"):
            before, self._spans = self._spans, spans(self._reader, self._ends)
        for partition, (start, end) in self._spans.items():
            # With acks=1 the broker's end can trail a write for a moment, which costs one needless reset.
            if end != self._ends[partition]:
                raise _disturbed(partition.topic)
            if partition != self._log and not self._compacted and start > before[partition].start:
                raise BrokerError(
                    f"retention took edges from {partition.topic}, so they will be written again"
                )

    def _judge(self, log: Topic, log_configs: dict[str, str], table_configs: dict[str, str]) -> None:
        """Say what is wrong with topics that somebody else created."""
        if "compact" in log_configs.get("cleanup.policy", ""):
            raise BrokerError(
                f"{log.name} must not be compacted; please run: {self._alter(log.name, 'delete')}"
            )
        if len(log.partitions) > 1:
            self._warn(
                f"{log.name} has {len(log.partitions)} partitions; to keep order only the first is used"
            )
        if table_configs.get("cleanup.policy", "compact") != "compact":
            command = self._alter(self._network, "compact")
            self._warn(f"{self._network} is not compacted and will lose edges; please run: {command}")

    def _alter(self, topic: str, policy: str) -> str:
        return (
            f"kafka-configs.sh --bootstrap-server {self._cluster.servers} --alter --topic {topic} "
            f"--add-config cleanup.policy={policy}"
        )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("topic_settings", message)


def _disturbed(topic: str) -> BrokerError:
    return BrokerError(
        f"{topic} is not as netcover left it: it was re-created or changed, or has another writer; "
        "a reset follows"
    )
