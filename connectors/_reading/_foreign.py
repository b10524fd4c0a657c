"""What pipelines send in place of plain JSON: the Schema Registry's prefix, and formats that are not read."""

import re
from collections.abc import Iterator

# A zero and a schema's number in four bytes; or in eight, as Apicurio writes it.
_PREFIX = re.compile(rb"\0(?:.{4}|\0{4}.{4})(?=\s*\{\s*[\"}])", re.S)
_PREFIXES = re.compile(rb"(?<![^}\r\n])" + _PREFIX.pattern, re.S)
_AS_JSON = "send JSON, as Kafka Connect does with value.converter=org.apache.kafka.connect.json.JsonConverter"
_PACKED = "unpack it, or turn off the sender's own compression"
_AS_OTLP = "send JSON, as OpenTelemetry's exporters do with encoding: json"
_BINARY = r"(?=.*[\0-\x08\x0e-\x1a\x1c-\x1f])(?!.?\0.\0.\0)"  # It has control characters, yet is no UTF-16.
_SIGNATURES = {
    r"\x1f\x8b": "this is gzip; over HTTP announce it with Content-Encoding: gzip, and in Kafka leave "
    "compressing to compression.type",
    r"\x78[\x01\x5e\x9c\xda](?![ -~]{8})": "this is zlib; announce it with Content-Encoding: deflate",
    r"\x28\xb5\x2f\xfd": f"this is zstd; {_PACKED}",
    r"\x04\x22\x4d\x18": f"this is LZ4; {_PACKED}",
    r"\xff\x06\0\0sNaPpY|\x82SNAPPY": f"this is Snappy; {_PACKED}",
    r"PAR1|PK\x03\x04": "this is a Parquet file or a workbook; send it with netcover send",
    r"Obj\x01|\xc3\x01": f"this is Avro; {_AS_JSON}",
    # A map whose first key is a short name, perhaps in an array behind a time.
    r"([\x91-\x9f\xdc].{0,50})?([\x81-\x8f]|\xde..)[\xa1-\xbf][!-~]": "this is MessagePack; send JSON, as "
    "Fluent Bit does with Format json, and Fluentd with @type json",
    # After Protobuf's prefix comes a zero for the first message, and then the tag of an early field.
    r"\0\0...\0[\x08\n\x10\x12]": f"this is Protobuf behind the Schema Registry's prefix; {_AS_JSON}",
    r"\0\0(?!\0.\0\0\0)....": f"this is Avro behind the Schema Registry's prefix; {_AS_JSON}",
    rf"{_BINARY}\n": f"this is not text, but perhaps Protobuf; {_AS_OTLP}",
    rf"{_BINARY}[\x01-\x1f]": f"this is not text, but perhaps Avro or Protobuf; {_AS_JSON}",
}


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


def without_assignment(start: bytes) -> bytes:
    """The archive of an X account holds its JSON in scripts."""
    return re.sub(rb"\Awindow\.YTD\.[\w.]+ = ", b"", start, count=1)


def has_registry_prefix(start: bytes) -> bool:
    return _PREFIX.match(start) is not None


def foreign_format(data: bytes) -> str | None:
    """If this is a binary format that senders use, its name and how to send JSON instead."""
    head = data[:1024]
    if head.lstrip()[:1] in (b"{", b"[", b"") or has_registry_prefix(head):
        return None
    return next((said for mark, said in _SIGNATURES.items() if re.match(mark.encode(), head, re.S)), None)
