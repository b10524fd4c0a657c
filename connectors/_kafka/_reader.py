"""Reading every partition of the input topic from the stored positions, for as long as these hold."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import msgspec
import numpy as np
from kafka import errors
from kafka.structs import TopicPartition
from numpy.typing import NDArray

from ._cluster import KafkaCluster
from ._meters import KafkaMetrics
from ._order import Merge
from ._positions import Position, key_of, resume
from ._probe import Probe, fingerprint
from ._topics import Topic, Topics

CHECK_SECONDS = 1.0
# Records are given out only if the topic was known to be the same one at most this long before.
VOUCH_SECONDS = 0.1
_MOST_WAITING = 100_000


class Moved(Exception):
    """The topic has changed under the reader. A new one will find where to go on."""

    def __init__(self, recreated: bool = False) -> None:
        self.recreated = recreated


class TopicReader:
    """Belongs to one thread. Its clients are closed with the `ExitStack` that it is given."""

    def __init__(
        self,
        clients: ExitStack,
        cluster: KafkaCluster,
        topics: Topics,
        topic: Topic,
        times_of: Callable[[Sequence[Any]], NDArray[np.float64]],
    ) -> None:
        self._topics = topics
        self._topic = topic
        self._probe = clients.enter_context(closing(Probe(cluster, topics, topic)))
        self._consumer = clients.enter_context(closing(cluster.consumer()))
        self._merge: Merge[TopicPartition] = Merge(times_of)
        self._share = min(
            cluster.setting("max_poll_records"), max(_MOST_WAITING // len(topic.partitions), 500)
        )
        self._paused: set[TopicPartition] = set()

    def start(self, stored: Mapping[TopicPartition, Position], meters: KafkaMetrics, recreated: bool) -> None:
        self._vouch()
        spans = self._probe.spans()
        self.positions = resume(stored, self._topic, spans, self._probe, meters, recreated)
        self.ends = {partition: span.end for partition, span in spans.items()}
        self._unstored = {key for key in {*stored, *spans} if stored.get(key) != self.positions.get(key)}
        self._fetched = {partition: position.offset for partition, position in self.positions.items()}
        self._consumer.assign(list(spans))
        for partition, offset in self._fetched.items():
            self._consumer.seek(partition, offset)
        self._checked = time.monotonic()

    def take(self, timeout: float) -> tuple[list[Any], dict[str, Any]]:
        """The records that may go next, and the changes to the stored positions that go with them."""
        if time.monotonic() - self._checked >= CHECK_SECONDS:
            self._check()
        self._fetch(0 if self._unstored else timeout)
        records = self._merge.take(self._behind())
        if records and time.monotonic() - self._vouched >= VOUCH_SECONDS:
            self._vouch()
        self._advance(records)
        changes = {key_of(key): msgspec.to_builtins(self.positions.get(key)) for key in self._unstored}
        self._unstored.clear()
        return records, changes

    def _fetch(self, timeout: float) -> None:
        # A partition that is ahead of the others in time waits for them, with only its share in memory.
        full = {partition for partition in self.ends if len(self._merge.waiting(partition)) >= self._share}
        self._consumer.pause(*full - self._paused)
        self._consumer.resume(*self._paused - full)
        self._paused = full
        if len(full) == len(self.ends) or (full and not self._behind()):
            timeout = 0
        try:
            # The poll that sets a paused partition's records aside finds no others, and would sleep.
            fetched = self._consumer.poll(0, self._share) if full else {}
            fetched = fetched or self._consumer.poll(int(timeout * 1000), self._share)
        except (errors.OffsetOutOfRangeError, errors.LogTruncationError):  # pyright: ignore
            raise Moved from None
        for partition, records in fetched.items():
            self._merge.add(partition, records)
            self._fetched[partition] = records[-1].offset + 1
            # This mark can lie beyond an open transaction, which must not stall the rest: `_check` lowers it.
            self.ends[partition] = max(self.ends[partition], self._consumer.highwater(partition) or 0)

    def _behind(self) -> list[TopicPartition]:
        """The partitions of which the broker is known to have more."""
        for partition, end in self.ends.items():
            if self._fetched[partition] < end:  # The consumer passes over what transactions leave behind.
                self._fetched[partition] = self._consumer.position(partition, 0) or self._fetched[partition]
        return [partition for partition, end in self.ends.items() if self._fetched[partition] < end]

    def _advance(self, records: Sequence[Any]) -> None:
        lasts = {record.partition: record for record in records}
        for partition, before in self.positions.items():
            waiting = self._merge.waiting(partition)
            offset = waiting[0].offset if waiting else self._fetched[partition]
            if offset != before.offset:
                last = lasts.get(partition.partition)
                self.positions[partition] = Position(
                    offset, fingerprint(last) if last else before.last, self._topic.id
                )
                self._unstored.add(partition)

    def _check(self) -> None:
        """A poll gives nothing both when the topic is idle and when the broker is gone. This raises."""
        if self._topics.get(self._topic.name).partitions != self._topic.partitions:
            raise Moved
        self._vouch()
        self.ends = {partition: span.end for partition, span in self._probe.spans().items()}
        self._checked = time.monotonic()

    def _vouch(self) -> None:
        if not self._probe.same_topic():
            raise Moved(recreated=True)
        self._vouched = time.monotonic()
