"""Publishing to the topic of updates and to the compacted topic of the network."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import chain
from typing import NamedTuple

import msgspec
from kafka import KafkaConsumer, errors
from kafka.structs import TopicPartition

from ...core import Edge, Update
from ...stream import _log
from ...stream._contracts import Sink
from ...stream._updates import encode_update
from ._cluster import BrokerError, KafkaCluster
from ._topics import Inquiry, OffsetRange, Topic, TopicAdmin, log_topic, offset_ranges, table_topic
from ._writer import TopicWriter, partition_of, record_limit

CHECK_SECONDS = 2.0
# In a flood of changes, writing the compacted topic may take a tenth of the time, so a reader of it sees
# only an edge's latest gain.
FLOOD_EDGES = 1000
_FLOOD_PAUSE = 9
_EBB_SECONDS = 0.5
_RECORD_OVERHEAD = 80  # A record alone in its batch, as `retention.bytes` counts it.
_UNKNOWN_RETENTION_MS = 4 * 3600 * 1000


class _Survey(NamedTuple):
    """What the broker said of the two topics, and where they were known to end before it was asked."""

    known_ends: dict[TopicPartition, int]
    spans: dict[TopicPartition, OffsetRange]
    log_configs: dict[str, str]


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
        self._topics = self._clients.enter_context(closing(TopicAdmin(self._cluster)))
        self._found = log, table = self._topics.ensure(self._wanted)
        log_configs, table_configs = self._topics.configs(log.name), self._topics.configs(table.name)
        self._check_settings(log, log_configs, table_configs)
        self._limit = record_limit(self._cluster, log_configs)
        self._schedule = ResetSchedule(log_configs)
        self._compacted = table_configs.get("cleanup.policy") == "compact"
        self._reader = self._clients.enter_context(closing(self._cluster.consumer()))
        with self._cluster.explained(f"read the topic {table.name}"):
            self._spans = offset_ranges(self._reader, [self._log, *table.partitions])
            self._table = NetworkTopic(table)
            self._table.read(self._reader, self._spans, self._cluster.setting("request_timeout_ms") / 1000)
        self._ends = {partition: span.end for partition, span in self._spans.items()}
        writer = TopicWriter(self._cluster, min(self._limit, record_limit(self._cluster, table_configs)))
        self._writer = self._clients.enter_context(closing(writer))
        self._inquiry = Inquiry(CHECK_SECONDS, self._survey)
        self._published = self._table_due = time.monotonic()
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
        if survey := self._inquiry.answer():
            self._check(survey)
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

    def _survey(self) -> _Survey:
        """This runs on another thread, while updates go on being written."""
        ends = dict(self._ends)
        for topic in self._found:
            if self._topics.get(topic.name) != topic:
                raise _disturbed(topic.name)
        configs = self._topics.configs(self._log.topic)
        with self._cluster.explained("look up offsets"):
            return _Survey(ends, offset_ranges(self._reader, ends), configs)

    def _check(self, survey: _Survey) -> None:
        """Notice what no write would show while the network stands still."""
        self._schedule.follow(survey.log_configs)
        before, self._spans = self._spans, survey.spans
        for partition, (start, end) in self._spans.items():
            # With acks=1 the broker's end can trail a write for a moment, which costs one needless reset.
            if not survey.known_ends[partition] <= end <= self._ends[partition]:
                raise _disturbed(partition.topic)
            if partition != self._log and not self._compacted and start > before[partition].start:
                raise BrokerError(
                    f"retention took edges from {partition.topic}, so they will be written again"
                )

    def _check_settings(self, log: Topic, log_configs: dict[str, str], table_configs: dict[str, str]) -> None:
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


def split(update: Update, limit: int, reset: bool = False) -> Iterator[bytes]:
    """The update as records of at most `limit` bytes, unless a single edge is larger.

    Only the first has `reset`, and all but the last have `more`.

    >>> edges = Edge("a", "b", 2), Edge("a", "c", 1)
    >>> for part in split(Update(5, edges, (), (), None, 1), 140, reset=True):
    ...     print(part.decode()[8:].replace('"removed":[],"changed":[],"bits":null,', ""))
    ,"added":[{"source":"a","target":"b","gain":2}],"threshold":1,"reset":true,"more":true}
    ,"added":[{"source":"a","target":"c","gain":1}],"threshold":1}
    """
    whole = encode_update(update, reset=reset)
    if len(whole) <= limit:
        yield whole
        return

    def encode(lists: list[list[Edge]], reset: bool, more: bool) -> bytes:
        added, removed, changed = map(tuple, lists)
        part = msgspec.structs.replace(update, added=added, removed=removed, changed=changed)
        return encode_update(part, reset=reset, more=more)

    lists: list[list[Edge]] = [[], [], []]
    room = left = limit - len(encode(lists, True, True))
    for kind, edges in enumerate((update.added, update.removed, update.changed)):
        for edge in edges:
            size = len(msgspec.json.encode(edge)) + 1
            if size > left and left < room:
                yield encode(lists, reset, True)
                lists, left, reset = [[], [], []], room, False
            lists[kind].append(edge)
            left -= size
    yield encode(lists, reset, False)


class ResetSchedule:
    """Says when to write the whole network again, well before retention could take the last one."""

    def __init__(self, configs: Mapping[str, str]) -> None:
        self.follow(configs)
        self.restart(0)

    def follow(self, configs: Mapping[str, str]) -> None:
        """Take the topic's settings. A negative retention is unlimited."""
        milliseconds = int(configs.get("retention.ms", _UNKNOWN_RETENTION_MS))
        size = int(configs.get("retention.bytes", -1))
        self._seconds = max(milliseconds / 4000, 1.0) if milliseconds >= 0 else math.inf
        self._bytes = size / 4 if size >= 0 else math.inf

    def restart(self, offset: int) -> None:
        """A reset begins at this offset."""
        self._offset, self._since, self._written = offset, time.monotonic(), 0

    def count(self, record: bytes) -> None:
        """A record of an update other than a reset was written."""
        self._written += len(record) + _RECORD_OVERHEAD

    def due(self, earliest_offset: int) -> bool:
        aged = time.monotonic() - self._since >= self._seconds
        return aged or self._written > self._bytes or earliest_offset > self._offset


class NetworkTopic:
    """The compacted topic, kept equal to the network by writing only where the two differ."""

    def __init__(self, topic: Topic) -> None:
        self._partitions = topic.partitions
        self._held: dict[bytes, bytes] = {}
        self._wanted: dict[bytes, bytes | None] = {}
        # Keys that are not where their hash says, as after partitions are added. Each stays where it is.
        self._strays: dict[bytes, int] = {}

    def read(
        self, consumer: KafkaConsumer, spans: Mapping[TopicPartition, OffsetRange], patience: float
    ) -> None:
        """Learn what the topic holds. A broker that sends nothing for `patience` seconds has failed."""
        places: dict[bytes, int] = {}
        for partition in self._partitions:
            consumer.assign([partition])
            consumer.seek(partition, spans[partition].start)
            deadline = time.monotonic() + patience
            while (consumer.position(partition) or 0) < spans[partition].end:
                if time.monotonic() > deadline:
                    raise errors.KafkaTimeoutError("no records came")
                for record in consumer.poll(100).get(partition, ()):
                    deadline = time.monotonic() + patience
                    if record.key is None:
                        continue
                    places[record.key] = partition.partition
                    if record.value is None:
                        self._held.pop(record.key, None)
                    else:
                        self._held[record.key] = record.value
        count = len(self._partitions)
        self._strays = {key: place for key, place in places.items() if place != partition_of(key, count)}

    @property
    def pending(self) -> int:
        """How many edges may need a write."""
        return len(self._wanted)

    def reset(self, update: Update) -> None:
        self._wanted = dict.fromkeys(self._held)
        self.apply(update)

    def apply(self, update: Update) -> None:
        for edge in update.removed:
            self._wanted[_key(edge)] = None
        for edge in chain(update.added, update.changed):
            self._wanted[_key(edge)] = msgspec.json.encode(edge)

    def take_writes(self) -> Iterator[tuple[int, bytes, bytes | None]]:
        """The partition, key and value of each record to write. Several changes to an edge make one."""
        wanted, self._wanted = self._wanted, {}
        for key, value in wanted.items():
            if value == self._held.get(key):
                continue
            if value is None:
                del self._held[key]
            else:
                self._held[key] = value
            stray = self._strays.get(key)
            yield partition_of(key, len(self._partitions)) if stray is None else stray, key, value


def _key(edge: Edge) -> bytes:
    return msgspec.json.encode((edge.source, edge.target))
