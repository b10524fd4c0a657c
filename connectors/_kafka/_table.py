"""The compacted topic, kept equal to the network by writing only where the two differ."""

import time
from collections.abc import Iterator, Mapping
from itertools import chain

import msgspec
from kafka import KafkaConsumer, errors
from kafka.structs import TopicPartition

from ...core import Edge, Update
from ._probe import OffsetRange
from ._topics import Topic
from ._writer import partition_of

_encode = msgspec.json.encode


class NetworkTopic:
    """What a reader of the topic holds, and what it should hold in place of that."""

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
            self._wanted[_key(edge)] = _encode(edge)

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
    return _encode((edge.source, edge.target))
