"""Reports from the input topic."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core._intake._records import RecordCells
from ...core._reports import join
from ...stream._contracts import Delivery, Rejection, Source
from ...stream._loop import Loop
from .._reading._records import SENT_HEADER, Fields, ParsedRecords, spread
from ._cluster import KafkaCluster
from ._monitoring import GroupOffsets, KafkaMetrics
from ._positions import stored_positions
from ._reader import TopicChanged, TopicReader
from ._topics import TopicAdmin, TopicSpec, log_topic
from ._unpack import EVENT_TIME_HEADER, Record
from ._writer import DeadLetters

# A source that needs longer than this to reach what was the topic's end is reading a backlog.
BACKLOG_SECONDS = 10.0

_SENT = SENT_HEADER.decode()


class KafkaSource(Source):
    """The positions live in the store, committed with their reports. The broker's copy is only for show."""

    name = "kafka"

    def __init__(
        self, loop: Loop, fields: Fields, stamp: bool, cluster: KafkaCluster, topic: str, rejected_topic: str
    ) -> None:
        self._loop, self._fields, self._stamp = loop, fields, stamp
        self._body, self._preview = fields.body(), fields.body()  # A body takes a repeated alert once.
        self._cluster = cluster
        self._topic = topic
        self._rejected_topic = rejected_topic
        self._metrics = KafkaMetrics(loop.metrics)
        self._clients = ExitStack()
        self._recreated = False  # Seen by the last reader, and not yet reflected in the store.
        self._current_at = -math.inf

    def open(self, state: dict[str, Any]) -> None:
        self._state = state
        keep, cluster = self._clients.enter_context, self._cluster
        stored = stored_positions(state, self._topic)
        topics = keep(closing(TopicAdmin(cluster)))
        # Whoever deletes a topic that was being read is about to create it with settings of their own.
        topics.ensure([log_topic(self._rejected_topic), *([] if stored else [TopicSpec(self._topic)])])
        with cluster.explained(f"read the topic {self._topic}"):
            self._reader = TopicReader(
                self._clients, cluster, topics, topics.get(self._topic), self._times_of
            )
            self._rejects = keep(closing(DeadLetters(cluster, topics, self._rejected_topic)))
            self._reader.start(stored, self._metrics, self._recreated and bool(stored))
        self._group = keep(closing(GroupOffsets(cluster)))
        self._goal, self._goal_set = dict(self._reader.ends), time.monotonic()
        self._show_progress()

    def poll(self, timeout: float) -> Delivery | None:
        try:
            with self._cluster.explained(f"read the topic {self._topic}"):
                records, changes = self._reader.take(timeout)
        except TopicChanged as moved:
            self._recreated |= moved.recreated
            self._clients.close()
            self.open(self._state)
            return None
        if not changes:
            self._recreated = False
            self._show_progress()
            return None
        received = time.monotonic()
        self._records = [record for record in records if record.value is not None]
        self._tombstones = len(records) - len(self._records)
        self._records = self._spread(self._records)
        parsed = self._read(self._records, self._stamp, self._loop.timed, self._body)
        return Delivery(parsed.batch, changes, parsed.rejected, _received=received)

    def reject(self, delivery: Delivery, rejected: Sequence[Rejection]) -> None:
        self._rejects.publish((self._records[index], reason) for index, reason in rejected)

    def committed(self, delivery: Delivery) -> None:
        self._state = {key: value for key, value in {**self._state, **delivery.state}.items() if value}
        self._recreated, self._records = False, []
        self._metrics.tombstones.inc(self._tombstones)
        self._show_progress()

    def close(self) -> None:
        self._current_at = -math.inf
        self._metrics.lag.set(math.nan)
        self._clients.close()

    def caught_up(self) -> bool:
        return time.monotonic() - self._current_at < BACKLOG_SECONDS

    def _show_progress(self) -> None:
        offsets = {partition: position.offset for partition, position in self._reader.positions.items()}
        ends = self._reader.ends
        self._metrics.lag.set(sum(max(ends[partition] - offset, 0) for partition, offset in offsets.items()))
        self._group.announce(offsets)
        if all(offsets[partition] >= min(end, ends[partition]) for partition, end in self._goal.items()):
            self._current_at, self._goal, self._goal_set = self._goal_set, dict(ends), time.monotonic()

    def _spread(self, records: list[Any]) -> list[Any]:
        """A document of many spans or alerts becomes as many records at its offset."""
        values = [record.value for record in records]
        places, inner = spread(range(len(records)), values, self._fields)
        if inner is values:
            return records
        outer = zip(map(records.__getitem__, places), inner, strict=True)
        return [
            Record(r.topic, r.partition, r.offset, r.timestamp, r.key, one, r.headers) for r, one in outer
        ]

    def _read(
        self, records: Sequence[Any], stamp: bool, timed: bool | None, body: RecordCells
    ) -> ParsedRecords:
        values, stamps = [record.value or b"" for record in records], _stamps(records) if stamp else None
        if not any(headers := [record.headers for record in records]):
            return self._fields.parse(values, stamps, timed, body)
        batches, rejected, start = [], [], 0
        stamps = np.full(len(records), np.nan) if stamps is None else stamps
        for sent, group in groupby(map(dict, headers), lambda named: named.get(_SENT)):
            fields, run = self._fields.for_sent(sent), list(group)
            for index, named in enumerate(run if sent is None else (), start):
                stamps[index] = fields.event_time(named.get(EVENT_TIME_HEADER), timed) or stamps[index]
            part = slice(start, start + len(run))
            batch, bad = fields.parse(values[part], stamps[part], timed, None if sent else body)
            timed = batch.time is not None if len(batch) else timed
            batches.append(batch)
            rejected += [Rejection(start + index, reason) for index, reason in bad]
            start = part.stop
        return ParsedRecords(join(batches), rejected)

    def _times_of(self, records: Sequence[Any]) -> NDArray[np.float64]:
        """A record that will not be taken gets the earliest time, so that it holds back none after it."""
        if self._loop.timed is False:
            return _stamps(records)
        batch, rejected = self._read(records, True, True, self._preview)
        times, good = np.full(len(records), -np.inf), np.ones(len(records), np.bool_)
        good[[index for index, _ in rejected]] = False
        times[good] = batch.time if len(batch) else ()
        if self._loop.settings.window:
            times[times > time.time() + self._loop.max_skew] = -np.inf
        return times


def _stamps(records: Sequence[Any]) -> Any:
    """Each record's timestamp in seconds. Without one, it is the present, rising from record to record."""
    stamps = np.array([record.timestamp or -1 for record in records], np.float64) / 1000
    return np.where(stamps > 0, stamps, time.time() + 1e-6 * np.arange(len(records)))
