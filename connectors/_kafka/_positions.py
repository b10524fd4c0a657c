"""The stored position in each partition, and where to resume when it no longer holds."""

from collections.abc import Mapping
from typing import Any

import msgspec
from kafka.structs import TopicPartition

from ...stream import _log
from ._meters import KafkaMetrics
from ._probe import OffsetRange, Probe
from ._topics import Topic


class Position(msgspec.Struct, frozen=True, omit_defaults=True):
    """The next offset to take, with the fingerprint of the last record taken. Stores hold these as JSON."""

    offset: int
    last: tuple[int, int] | None = None
    topic_id: str | None = None


def key_of(partition: TopicPartition) -> str:
    return f"{partition.topic}/{partition.partition}"


def stored_positions(state: Mapping[str, Any], topic: str) -> dict[TopicPartition, Position]:
    named = ((*key.rsplit("/", 1), value) for key, value in state.items())
    return {
        TopicPartition(topic, int(number)): msgspec.convert(value, Position)
        for name, number, value in named
        if name == topic
    }


def resume(
    stored: Mapping[TopicPartition, Position],
    topic: Topic,
    spans: Mapping[TopicPartition, OffsetRange],
    probe: Probe,
    meters: KafkaMetrics,
    recreated: bool = False,
) -> dict[TopicPartition, Position]:
    """Where to go on in each partition: at its stored position, or else, loudly, at its earliest record."""
    ids = {position.topic_id for position in stored.values()} - {None}
    recreated |= bool(stored.keys() - spans.keys()) or (topic.id is not None and bool(ids - {topic.id}))
    positions, rewritten = {}, []
    for partition, span in spans.items():
        positions[partition] = Position(span.start, None, topic.id)
        position = stored.get(partition)
        if position is None or recreated:
            continue
        if position.offset < span.start:
            _tell_of_expiry(partition, position.offset, span.start, meters)
        elif position.offset > span.end or (position.last and probe.holds(partition, position.last) is False):
            rewritten.append(partition.partition)
        elif position.last:
            positions[partition] = Position(position.offset, position.last, topic.id)
    if recreated or rewritten:
        meters.recreated.inc()
        where = f"partition {', '.join(map(str, rewritten))} of " if rewritten else ""
        _log.error(
            "topic_recreated",
            f"{where}the topic {topic.name} was re-created or has lost records, "
            "so its stored offsets do not hold; it is read from its earliest record, "
            "and the reports already kept stay",
            topic=topic.name,
        )
    return positions


def _tell_of_expiry(partition: TopicPartition, offset: int, start: int, meters: KafkaMetrics) -> None:
    meters.expired.inc()
    meters.missed.inc(start - offset)
    _log.error(
        "offsets_expired",
        f"the stored offset of partition {partition.partition} of {partition.topic} is out of range: "
        f"Kafka deleted offsets {offset} to {start - 1} before they were read, "
        "and their reports are missing from the network",
        topic=partition.topic,
        partition=partition.partition,
        missed=start - offset,
    )
