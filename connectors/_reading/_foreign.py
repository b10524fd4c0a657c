"""What pipelines send in place of plain JSON: the Schema Registry's prefix, and formats that are not read."""

import re
from collections.abc import Iterator

import msgspec

# A zero and a schema's number in four bytes; or in eight, as Apicurio writes it.
_PREFIX = re.compile(rb"\0(?:.{4}|\0{4}.{4})(?=\s*\{\s*[\"}])", re.S)
_PREFIXES = re.compile(rb"(?<![^}\r\n])" + _PREFIX.pattern, re.S)
_HEAD = 1024
_AS_JSON = "send JSON, as Kafka Connect does with value.converter=org.apache.kafka.connect.json.JsonConverter"
_PACKED = "unpack it, or turn off the sender's own compression"
_SIGNATURES = {
    rb"\x1f\x8b": "this is gzip; over HTTP announce it with Content-Encoding: gzip, and in Kafka leave "
    "compressing to compression.type",
    rb"\x78[\x01\x5e\x9c\xda](?![ -~]{8})": "this is zlib; announce it with Content-Encoding: deflate",
    rb"\x28\xb5\x2f\xfd": f"this is zstd; {_PACKED}",
    rb"\x04\x22\x4d\x18": f"this is LZ4; {_PACKED}",
    rb"\xff\x06\0\0sNaPpY|\x82SNAPPY": f"this is Snappy; {_PACKED}",
    rb"PAR1|PK\x03\x04": "this is a Parquet file or a workbook; send it with netcover send",
    rb"Obj\x01|\xc3\x01": f"this is Avro; {_AS_JSON}",
}
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1a\x1c-\x1f]")


def without_registry_prefix(record: bytes) -> bytes:
    """
    >>> without_registry_prefix(b'\\0\\0\\0\\0\\n{"node": 7}')
    b'{"node": 7}'
    """
    prefix = _PREFIX.match(record) if record[:1] == b"\0" else None
    return record[prefix.end() :] if prefix else record


def without_registry_prefixes(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """For records one after another, as a topic is saved, in chunks that are cut anywhere."""
    rest = b""
    for chunk in chunks:
        data = _PREFIXES.sub(b"", rest + chunk)
        cut = data.find(b"\0", max(len(data) - 16, 0))
        data, rest = (data, b"") if cut < 0 else (data[:cut], data[cut:])
        yield data
    yield rest


def has_registry_prefix(start: bytes) -> bool:
    return _PREFIX.match(start) is not None


def foreign_format(data: bytes) -> str | None:
    """If this is a binary format that senders use, its name and how to send JSON instead."""
    head = data[:_HEAD]
    if head.lstrip()[:1] in (b"{", b"[", b"") or has_registry_prefix(head):
        return None
    for signature, message in _SIGNATURES.items():
        if re.match(signature, head):
            return message
    if _is_message_pack(head):
        return (
            "this is MessagePack; send JSON, as Fluent Bit does with Format json, and Fluentd with @type json"
        )
    if (
        head.startswith(b"\0\0") and len(head) > 5
    ):  # After Protobuf's prefix comes a zero for the first message.
        name = "Protobuf" if head[5] == 0 and _is_protobuf(data[6:]) else "Avro"
        return f"this is {name} behind the Schema Registry's prefix; {_AS_JSON}"
    if not _CONTROL.search(head) or head[1::2].count(0) + head[::2].count(0) > len(head) // 3:
        return None  # Text, which may be in UTF-16.
    if _is_protobuf(data):
        return "this is Protobuf; send JSON, as OpenTelemetry's exporters do with encoding: json"
    return f"this is not text, but perhaps Avro; {_AS_JSON}" if 0 < head[0] < 0x20 else None


def _is_message_pack(head: bytes) -> bool:
    if not (0x81 <= head[0] <= 0x9F or 0xDC <= head[0] <= 0xDF):
        return False
    try:
        msgspec.msgpack.decode(head, type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError) as error:
        if "trailing" not in str(error) and len(head) < _HEAD:
            return False
    # Text in another encoding can start like that too. A record has a map whose first key is a short name.
    keys = re.finditer(rb"(?:[\x81-\x8f]|\xde..|\xdf....)([\xa1-\xbf])([ -~]+)", head[:64], re.S)
    return any(len(key[2]) >= key[1][0] - 0xA0 for key in keys)


def _is_protobuf(data: bytes) -> bool:
    """Whether the bytes are whole fields of Protobuf's wire format, as far as the first few show."""
    at = 0
    for _ in range(100):
        if at >= len(data):
            break
        tag, at = _varint(data, at)
        if tag < 8 or tag & 7 not in (0, 1, 2, 5):
            return False
        if tag & 7 in (0, 2):
            number, at = _varint(data, at)
            at += number * (tag & 7 == 2)
        else:
            at += 8 if tag & 7 == 1 else 4
    return 0 < at <= len(data)


def _varint(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for count, byte in enumerate(data[start : start + 10]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return number, start + count + 1
    return 0, len(data) + 1
