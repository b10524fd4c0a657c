"""A quicker decoder for fetched records, since kafka-python's own takes most of the service's time.

It is about three times as fast, because it skips the headers and builds nothing that netcover does not use.
It rests on private parts of kafka-python, so with any release but those it is tested against, the client's
own code runs.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from kafka import KafkaConsumer
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.util import decode_varint
from kafka.version import __version__
from msgspec import Struct

_TESTED_RELEASES = "3.0."


class Record(Struct, gc=False):
    """The fields that netcover uses of a `ConsumerRecord`."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def with_quick_decoder(consumer: KafkaConsumer) -> KafkaConsumer:
    """Let the consumer's polls give a `Record` wherever they can."""
    if __version__.startswith(_TESTED_RELEASES):
        consumer._fetcher.PartitionRecords = _QuickRecords  # pyright: ignore[reportAttributeAccessIssue]
    return consumer


class _QuickRecords(Fetcher.PartitionRecords):
    def _unpack_records(self, tp: Any, records: Any, key_deserializer: Any, value_deserializer: Any) -> Any:
        batches = list(iter(records.next_batch, None))
        if all(
            batch.magic == 2 and not (batch.is_transactional or batch.is_control_batch) for batch in batches
        ):
            yield from self._plain(tp.topic, tp.partition, batches)
        else:
            again = SimpleNamespace(next_batch=iter([*batches, None]).__next__)
            client: Any = super()
            yield from client._unpack_records(tp, again, key_deserializer, value_deserializer)

    def _plain(self, topic: str, partition: int, batches: list[Any]) -> Iterator[Record]:
        for batch in batches:
            if self.check_crcs and not batch.validate_crc():
                raise CorruptRecordError(
                    f"partition {partition} fails its checksum at offset {batch.base_offset}"
                )
            iter(batch)  # Decompresses it.
            data, end = bytes(batch._buffer), batch._pos
            first_offset, first_time = batch.base_offset, batch.first_timestamp
            appended = batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None
            self.leader_epoch = batch.leader_epoch
            self.bytes_read += len(data)
            for _ in range(batch.records_count):
                # Its length, a byte of attributes, two differences, the key, the value and the headers.
                length, at = decode_varint(data, end)
                end = at + length
                later, at = decode_varint(data, at + 1)
                further, at = decode_varint(data, at)
                size, at = decode_varint(data, at)
                key = None if size < 0 else data[at : (at := at + size)]
                size, at = decode_varint(data, at)
                value = None if size < 0 else data[at : (at := at + size)]
                if not at < end <= len(data):
                    raise CorruptRecordError(
                        f"partition {partition} has a damaged batch at offset {first_offset}"
                    )
                offset = first_offset + further
                self.next_fetch_offset = offset + 1
                yield Record(topic, partition, offset, appended or first_time + later, key, value)
        if batches:  # Compaction can take the last records of a batch.
            self.next_fetch_offset = batches[-1].next_offset
        self.drain()
