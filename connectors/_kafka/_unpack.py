"""A quicker decoder for fetched records, since kafka-python's own takes most of the service's time.

It builds nothing that netcover does not use, which halves the service's processor time for a backlog.
It rests on private parts of kafka-python, as `_patches.py` does.
"""

from collections.abc import Iterator
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.util import decode_varint
from msgspec import Struct

from .._reading._records import SENT_HEADER

EVENT_TIME_HEADER = "ce_time"  # Of a CloudEvent that comes as its data alone.

_SHORT = [decode_varint(bytes([byte]), 0)[0] for byte in range(128)]


class Record(Struct, gc=False):
    """The fields that netcover uses of a `ConsumerRecord`."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: tuple[tuple[str, bytes], ...] = ()


class QuickRecords(Fetcher.PartitionRecords):
    def _contains_abort_marker(self, batch: Any) -> bool:
        """Kafka's cleaner can take the marker and leave its batch, on which the client would raise."""
        client: Any = super()
        return batch.records_count > 0 and client._contains_abort_marker(batch)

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
                # Most of these numbers fit one byte, and looking that up spares a call.
                length, at = (_SHORT[data[end]], end + 1) if data[end] < 128 else decode_varint(data, end)
                end, at = at + length, at + 1
                later, at = (_SHORT[data[at]], at + 1) if data[at] < 128 else decode_varint(data, at)
                further, at = (_SHORT[data[at]], at + 1) if data[at] < 128 else decode_varint(data, at)
                size, at = (_SHORT[data[at]], at + 1) if data[at] < 128 else decode_varint(data, at)
                key = None if size < 0 else data[at : (at := at + size)]
                size, at = (_SHORT[data[at]], at + 1) if data[at] < 128 else decode_varint(data, at)
                value = None if size < 0 else data[at : (at := at + size)]
                if not at < end <= len(data):
                    raise CorruptRecordError(
                        f"partition {partition} has a damaged batch at offset {first_offset}"
                    )
                offset = first_offset + further
                self.next_fetch_offset = offset + 1
                headers = _headers(data[at:end]) if data[at] else ()
                yield Record(topic, partition, offset, appended or first_time + later, key, value, headers)
        if batches:  # Compaction can take the last records of a batch.
            self.next_fetch_offset = batches[-1].next_offset
        self.drain()


def _headers(data: bytes) -> tuple[tuple[str, bytes], ...]:
    """Those that the intake reads. A producer mostly gives all its records the same ones."""
    if SENT_HEADER not in data and EVENT_TIME_HEADER.encode() not in data:
        return ()
    return _read_headers(data) if len(data) > 64 else _short_headers(data)


def _read_headers(data: bytes) -> tuple[tuple[str, bytes], ...]:
    parts, (_, at) = [], decode_varint(data, 0)
    while at < len(data):
        size, at = decode_varint(data, at)
        parts.append(data[at : (at := at + max(size, 0))])
    return tuple(zip((name.decode(errors="replace") for name in parts[::2]), parts[1::2], strict=False))


_short_headers = lru_cache(16)(_read_headers)
