"""Reading every partition of the input topic in time order, for as long as the stored positions hold."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import msgspec
import numpy as np
from kafka import errors
from kafka.structs import TopicPartition
from numpy.typing import NDArray

from ._cluster import KafkaCluster
from ._monitoring import KafkaMetrics
from ._positions import Position, TopicProbe, fingerprint, key_of, resume
from ._topics import Inquiry, OffsetRange, Topic, TopicAdmin

CHECK_SECONDS = 0.75
# Records are given out only if the topic was known to be the same one at most this long before.
VERIFY_SECONDS = 0.1
_MOST_WAITING = 100_000


class PartitionMerge:
    """Holds fetched records, and gives out always the earliest of those that are first in their partition.

    So a partition's own order is kept, and a position in it stays one offset. `times_of` gives the times
    of some records; it is not called while only one partition has any.

    >>> merge = PartitionMerge(np.array)
    >>> merge.add("p", [1, 4, 9]), merge.add("q", [2, 5])
    (None, None)
    >>> merge.take(behind=["q"]), merge.take(behind=["q"]), merge.take(behind=[])
    ([1, 2, 4, 5], [], [9])
    """

    def __init__(self, times_of: Callable[[Sequence[Any]], NDArray[np.float64]]) -> None:
        self._times_of = times_of
        self._records: dict[TopicPartition, list[Any]] = {}
        self._times: dict[TopicPartition, NDArray[np.float64]] = {}  # Of the first few of those records.

    def add(self, partition: TopicPartition, records: Sequence[Any]) -> None:
        if records:
            self._records.setdefault(partition, []).extend(records)

    def waiting(self, partition: TopicPartition) -> Sequence[Any]:
        return self._records.get(partition, ())

    def take(self, behind: Collection[TopicPartition]) -> list[Any]:
        """All that no record still to be fetched, from the partitions that are `behind`, could precede."""
        if not all(partition in self._records for partition in behind):
            return []
        if len(self._records) < 2:
            self._times.clear()
            return self._records.popitem()[1] if self._records else []
        # A record cannot go before one that precedes it in its partition, so it counts as no earlier.
        turns = {partition: np.maximum.accumulate(self._timed(partition)) for partition in self._records}
        horizon = min((turns[partition][-1] for partition in behind), default=np.inf)
        taken, taken_turns = [], []
        for partition, turn in turns.items():
            count = int(np.searchsorted(turn, horizon, side="right"))
            taken += self._records[partition][:count]
            taken_turns.append(turn[:count])
            del self._records[partition][:count]
            self._times[partition] = self._times[partition][count:]
            if not self._records[partition]:
                del self._records[partition]
        return [taken[index] for index in np.argsort(np.concatenate(taken_turns), kind="stable").tolist()]

    def _timed(self, partition: TopicPartition) -> NDArray[np.float64]:
        known = self._times.get(partition, np.empty(0))
        if new := self._records[partition][len(known) :]:
            known = self._times[partition] = np.concatenate([known, self._times_of(new)])
        return known


class TopicChanged(Exception):
    """The topic has changed under the reader. A new one will find where to go on."""

    def __init__(self, recreated: bool = False) -> None:
        self.recreated = recreated


class TopicReader:
    """Belongs to one thread. Its clients are closed with the `ExitStack` that it is given."""

    def __init__(
        self,
        clients: ExitStack,
        cluster: KafkaCluster,
        topics: TopicAdmin,
        topic: Topic,
        times_of: Callable[[Sequence[Any]], NDArray[np.float64]],
    ) -> None:
        self._topics = topics
        self._topic = topic
        self._probe = clients.enter_context(closing(TopicProbe(cluster, topics, topic)))
        self._consumer = clients.enter_context(closing(cluster.consumer()))
        self._merge = PartitionMerge(times_of)
        self._share = min(
            cluster.setting("max_poll_records"), max(_MOST_WAITING // len(topic.partitions), 500)
        )
        self._paused: set[TopicPartition] = set()

    def start(
        self, stored: Mapping[TopicPartition, Position], metrics: KafkaMetrics, recreated: bool
    ) -> None:
        self._verify_topic()
        spans = self._probe.offset_ranges()
        self.positions = resume(stored, self._topic, spans, self._probe, metrics, recreated)
        self.ends = {partition: span.end for partition, span in spans.items()}
        self._unstored = {key for key in {*stored, *spans} if stored.get(key) != self.positions.get(key)}
        self._fetched = {partition: position.offset for partition, position in self.positions.items()}
        self._consumer.assign(list(spans))
        for partition, offset in self._fetched.items():
            self._consumer.seek(partition, offset)
        self._inquiry = Inquiry(CHECK_SECONDS, self._look_up)

    def take(self, timeout: float) -> tuple[list[Any], dict[str, Any]]:
        """The records that may go next, and the changes to the stored positions that go with them."""
        if answer := self._inquiry.answer():
            self._check(*answer)
        self._fetch(0 if self._unstored else timeout)
        records = self._merge.take(self._behind())
        if records and time.monotonic() - self._verified >= VERIFY_SECONDS:
            self._verify_topic()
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
            raise TopicChanged from None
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

    def _look_up(self) -> tuple[dict[TopicPartition, int], dict[TopicPartition, OffsetRange]]:
        """A poll gives nothing both when the topic is idle and when the broker is gone. This raises.

        It runs on another thread, and gives the ends as they were known before, and the broker's.
        """
        known = dict(self.ends)
        if self._topics.get(self._topic.name) != self._topic:
            raise TopicChanged
        return known, self._probe.offset_ranges()

    def _check(
        self, known: Mapping[TopicPartition, int], spans: Mapping[TopicPartition, OffsetRange]
    ) -> None:
        if time.monotonic() - self._verified >= CHECK_SECONDS:
            self._verify_topic()
        for partition, span in spans.items():
            raised = self.ends[partition] > known[partition]  # By a fetch that may be newer than the answer.
            self.ends[partition] = max(span.end, self.ends[partition]) if raised else span.end

    def _verify_topic(self) -> None:
        if not self._probe.same_topic():
            raise TopicChanged(recreated=True)
        self._verified = time.monotonic()
