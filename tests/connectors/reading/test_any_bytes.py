"""Whatever the bytes, our parsers give reports or our own error, and a bad file is refused early."""

import io
import json
import random
from contextlib import suppress

import pytest

from netcover.connectors._networks._reader import read_topology
from netcover.connectors._reading import _records
from netcover.connectors._reading._reader import examine_upload
from netcover.connectors._reading._records import Fields
from netcover.core._intake._times import readings
from netcover.core._reports import ReportError
from tests.connectors.reading.reading import follow, refusal
from tests.connectors.reading.test_known_exports import LOG, LOGS, TRACES

CHANGE = {"before": None, "after": {"story": "a", "user": "b", "time": 9}, "op": "c", "source": {"ts_ms": 5}}
SCHEMA = {"fields": [{"field": "after", "fields": [{"field": "time", "name": "io.debezium.time.Date"}]}]}
JSON = [
    *TRACES.values(),
    *LOGS.values(),
    json.dumps({"schema": SCHEMA, "payload": CHANGE}),
    json.dumps({"specversion": "1.0", "source": "a", "time": "2024-03-14", "data": {"marker": "m"}}),
    json.dumps({"columns": ["marker", "node", "time"], "data": [["a", "b", 1], ["a", "c", 2]]}),
    json.dumps([{"marker": "m", "node": "a", "date": "2024-03-14", "time": "10:00", "alarm": "x"}] * 3),
]
TIMES = [
    "Mar 13 00:16:06",
    "14/3/2024 9:05 PM CET",
    "2024-03-14T22:05:00+01:00",
    "1,234.5",
    "2 days 03:00:00",
]
TEXT = [
    'A title\nStory;User;Date;Time\n"a;1";wire;14.03.2025;07:10\na;"b ""c""";15.03.2025;08:00\n',
    "host,alarm,time,status\n"
    + "".join(f'a,b,"{time}",ok\n' for time in (*TIMES, 20250313, 1741824960000, 0)),
    "1,wire\n2,blog\n\n1,0.5,2,1.5\nx;2,1,1,2\n",
    "wire,1 blog,2\nblog,1 wire,3\n",
    ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
    'digraph {\n"a" -> "b" [gain=2];\n}\n',
    '<?xml version="1.0"?><graphml><graph><edge source="a" target="b"/></graph></graphml>',
]
PIECES = [
    *(bytes([byte]) for byte in b'\0\r\n\t "\\,;:.-[]{}09e\xff\xc3'),
    b"null",
    b"1e999",
    b"\\ud800",
    b"9" * 30,
]
VALUES = [None, True, 0, -1, 1.5, 1e300, 10**400, "", "x", "10:00", "²", [], [[]], [1], [{}], {}, {"a": None}]


def spoilt_bytes(data, rng):
    for _ in range(rng.randint(1, 4)):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([*PIECES, b"", data[other : other + 20], rng.randbytes(3)])
        data = data[:start] + piece + data[start + rng.choice((0, 0, 1, 5, 10_000)) :]
    return data


def spoilt_values(value, rng):
    if rng.random() < 0.06:
        return rng.choice(VALUES)
    if isinstance(value, dict):
        return {key: spoilt_values(item, rng) for key, item in value.items() if rng.random() > 0.02}
    return [spoilt_values(item, rng) for item in value] if isinstance(value, list) else value


def inputs(seed, count):
    rng = random.Random(seed)
    for _ in range(count):
        if rng.random() < 0.5:
            yield rng, spoilt_bytes(rng.choice(rng.choice((JSON, TEXT))).encode(), rng)
        else:
            text = rng.choice(JSON)
            documents = map(json.loads, [text] if "\n " in text else text.splitlines())
            yield rng, "\n".join(json.dumps(spoilt_values(one, rng)) for one in documents).encode()


@pytest.mark.parametrize("seed", range(3))
def test_any_bytes_give_reports_or_an_error_that_names_the_input(seed):
    outcomes = set()
    for rng, data in inputs(seed, 300):
        options = rng.choice(({}, LOG, LOG | {"node": ["alarm", "hosts.0.host"], "only": ["status=ok"]}))
        reading = examine_upload(data, "f", skip_bad=True, **options)
        assert reading.error is None or reading.error.startswith(("f, ", "f: ")), (data, reading.error)
        outcomes.add((reading.error is None, len(reading.batch) > 0))
        for read in (
            lambda data=data, rng=rng, options=options: follow(data, rng.randint(20, 200), **options),
            lambda data=data: read_topology(named(data), print),
        ):
            try:
                read()
            except ValueError as error:
                assert str(error).startswith(("f, ", "f: ")), data  # noqa: PT017
        fields, records = Fields(**options), []
        with suppress(ValueError):
            records = fields.split(data)
        batch, rejected = fields.parse(records)
        assert len(batch) + len(rejected) == len(records), data
    assert {(True, True), (False, False)} <= outcomes


def named(data):
    file = io.BytesIO(data)
    file.name = "f"
    return file


def test_any_text_is_a_time_or_our_error():
    rng, read = random.Random(0), 0
    for _ in range(3000):
        text = spoilt_bytes(rng.choice(TIMES).encode(), rng).decode(errors="replace")
        with suppress(ReportError):
            read += all(abs(time) < float("inf") for time in readings(text).values())
    assert 100 < read < 2900


def test_a_file_that_is_bad_from_its_second_line_is_not_read_on(monkeypatch):
    decoded, decode = [], _records.decode_object
    monkeypatch.setattr(_records, "decode_object", lambda record: decoded.append(1) or decode(record))
    assert refusal('{"marker": 1, "node": 2, "time": 3}\n' + "{\n" * 100_000).startswith("f, line 2: ")
    assert len(decoded) < 10_000
