"""One table of cases, through every way in: the same records give the same reports and the same reasons."""

import base64
import io
import json
import logging
import re
from typing import NamedTuple

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from pyarrow import parquet

from netcover import Service, read_reports
from netcover.connectors._cli._commands._send import command as send_command
from netcover.connectors._reading._options import Options
from netcover.connectors._reading._reader import ReportReader
from netcover.core import Engine, ReportError
from netcover.core._intake._rules import as_flag
from tests.brokers import Names
from tests.connectors.reading.reading import Trickle
from tests.programs import eventually
from tests.services import running

TEN = 1710410400  # 14 March 2024 at ten, UTC.
LATE, EARLY = "2024-03-14T10:05:00Z", "2024-03-14T10:00:00Z"
BOTH = [("m", "early", TEN), ("m", "late", TEN + 300)]
TWICE = [*BOTH, *(("n", node, time) for _, node, time in BOTH)]
BY_ORDER = [("m", "early", 2), ("m", "late", 1)]


class Case(NamedTuple):
    """`reasons` has a part of each bad record's reason. Without `reports`, all have the one reason."""

    records: list
    reports: list = BOTH
    reasons: tuple = ()
    options: dict = {}  # noqa: RUF012
    note: str = ""
    is_table: bool = True


def two(marker="marker", node="node", time="time", times=(LATE, EARLY), **more):
    """The later report first, so that the order of arrival reverses the edge."""
    pairs = zip(("late", "early"), times, strict=True)
    return [{marker: "m", node: name, **({time: at} if time else {}), **more} for name, at in pairs]


def wrapped(wrap, records=None, **others):
    return Case([wrap(record) for record in records or two()], is_table=False, **others)


def change(record, op="c"):
    return {"before": None, "after": record, "op": op, "source": {"name": "db", "ts_ms": 5}, "ts_ms": 6}


def event(record, **attributes):
    return {"specversion": "1.0", "id": "7", "source": "/eu", **attributes, "data": record}


def refused(records, reason, **options):
    return Case(records, [], (reason,), options)


DELETED = {"before": {"marker": "m", "node": "gone", "time": EARLY}, "after": None, "op": "d", "ts_ms": 7}
SPANS = [("late", TEN + 300), ("early", TEN)]
OTLP = {
    "resourceSpans": [
        {
            "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": name}}]},
            "scopeSpans": [
                {"spans": [{"traceId": "m", "name": "get", "startTimeUnixNano": f"{at}000000000"}]}
            ],
        }
        for name, at in SPANS
    ]
}
CASES = {
    "plain": Case(two()),
    "any letter case": Case(two("Marker", "NODE", "Timestamp"), note="the time from 'Timestamp'"),
    "usual names": Case(two("story_id", "User", "@timestamp")),
    "process mining": Case(two("case:concept:name", "concept:name", "time:timestamp")),
    "an event log": Case(two("Case ID", "Activity", "Complete Timestamp", User="clerk")),
    "zabbix": Case(two("incident", "name", "clock", (str(TEN + 300), str(TEN)))),
    "named": Case(two("a", "b", "c", time_="x"), options={"marker": "a", "node": "b", "time": "c"}),
    "ids": Case(
        [{"story": " 007 ", "user": "Zoe\u0308", "time": 1}, {"story": "7", "user": "NA", "time": 2}],
        [("007", "Zoë", 1), ("7", "NA", 2)],
    ),
    "an invisible character": Case(
        [{"story": "m", "user": "a\0", "time": 1}], [("m", "a\0", 1)], note="a character that does not show"
    ),
    "zones": Case(two(times=("[14/Mar/2024:03:05:00 -0700]", "2024-03-14T11:00:00Europe/Paris"))),
    "a date beside a time of day": Case(two(times=("10:05", "10:00"), date="2024-03-14")),
    "one date decides the order": Case(
        two(times=("14/3/2024", "4/3/2024")), [("m", "early", TEN - 900000), ("m", "late", TEN - 36000)]
    ),
    "days": Case(
        two(times=(2.5, 1.0)), [("m", "early", 86400), ("m", "late", 216000)], options={"time_unit": "days"}
    ),
    "a unit leaves dates alone": Case(two(), options={"time_unit": "ms"}),
    "epoch milliseconds": Case(two(times=(TEN * 1000 + 300_000, TEN * 1000)), note="as milliseconds"),
    "packed dates": Case(two(times=(20240314100500, 20240314100000)), note="as dates"),
    "a date by its values": Case(two(time="Published at", times=("10:05", "10:00"), on="14/03/2024")),
    "a date that is named": Case(
        two(times=("10:05", "10:00"), a="2020-01-01", b="2024-03-14"), options={"time": ["b", "time"]}
    ),
    "two dates": refused(two(times=("10:05", "10:00"), a="2020-01-01", b="2024-03-14"), "from 'a' or 'b'"),
    "a number beside a date": refused(two(times=(1005, 1000), date="2024-03-14"), "only the time of day"),
    "a zero among today's times": Case(
        [*two(times=(TEN + 300, TEN)), {"marker": "m", "node": "x", "time": 0}], reasons=("placeholder",)
    ),
    "year one": Case(
        [{"marker": "m", "node": "x", "time": "0001-01-01T00:00:00Z"}, *two()], reasons=("placeholder",)
    ),
    "an empty column": Case([{**r, "marker": m} for m in "mn" for r in two(node="source", user="")], TWICE),
    "joined columns": Case(
        two(node="who", site="oslo"),
        [(m, f"oslo/{node}", at) for m, node, at in BOTH],
        options={"node": ["site", "who"]},
    ),
    "only some rows": Case(
        [*two(level="High"), {"marker": "m", "node": "x", "time": LATE, "level": "low"}],
        options={"only": ["level=high", "level=top"]},
    ),
    "a cleared alarm": Case(
        [*two(node="alarm", status="firing"), {"marker": "m", "alarm": "x", "time": LATE, "status": "OK"}],
        options={"node": "alarm"},
    ),
    "cleared alarms kept": Case(
        two(node="alarm", status="OK"), options={"node": "alarm", "keep_cleared": True}
    ),
    "a path into a list": Case(
        [{"marker": "m", "hosts": [{"id": name}], "time": at} for name, at in SPANS],
        options={"node": "hosts.0.id"},
    ),
    "zipkin": Case(
        [
            {
                "traceId": "m",
                "id": "1",
                "name": "get",
                "timestamp": at * 10**6,
                "localEndpoint": {"serviceName": name},
            }
            for name, at in SPANS
        ],
        note="an export of Zipkin",
    ),
    "otlp": Case([OTLP], is_table=False),
    "debezium's time": wrapped(
        lambda s: change({"marker": "m", "node": s[0]}) | {"source": {"ts_ms": s[1] * 1000}}, SPANS
    ),
    "debezium's snapshot": wrapped(
        lambda r: change(r, "r"), two(time=None), reports=[], reasons=("no time of its own",)
    ),
    "no time": Case(two(time=None, likes=3), BY_ORDER, note="the order of"),
    "no time, as asked": Case(two(time="seen"), BY_ORDER, options={"no_time": True}),
    "a time by its name": refused(two(time="alarmTime", times=(2, 1)), "the time may be in 'alarmTime'"),
    "a time by its dates": refused(two(time="seen"), "the time may be in 'seen'"),
    "a time by its epoch": refused(two(time="x", times=(TEN * 1000 + 1, TEN * 1000)), "may be in 'x'"),
    "two times": refused(two(time="ts", created=EARLY), "the time may be in 'ts' or 'created'"),
    "a missing named time": refused(two(time="timestamp"), "there is no column 'ts'", time="ts"),
    "no node": refused(
        two(node="who"), "no column is known to hold the node. The columns are 'marker', 'who'"
    ),
    "day or month": refused(two(times=("3/4/2024", "4/3/2024")), "may have the day first or the month first"),
    "bad records": Case(
        [
            {"marker": "m", "node": " ", "time": LATE},
            *two(),
            *({**record, "marker": "n"} for record in two()),
            {"marker": "m", "node": "c", "time": "soon"},
            {"marker": "m", "node": "d", "time": "2024-03-14 10:00 IST"},
            {"marker": "m", "node": "e", "time": None},
        ],
        TWICE,
        reasons=(
            "the node is empty",
            "'soon' is no number or date",
            "which can mean India",
            "time is missing",
        ),
    ),
    "the first lacks its time": Case(
        [{"marker": "m", "node": "x"}, *two()], reasons=("the time is missing",)
    ),
    "a spare field does not stand in": Case(
        [{"marker": "m", "host": "db", "time": LATE}, *two(host="db")], reasons=("the node is",)
    ),
    "another kind of line": Case(
        [*two(), {"message": "started", "server": "db", "time": LATE}],
        reasons=("the marker is missing",),
        is_table=False,
    ),
    "two senders": Case([two()[0], two("Story", "user", "ts")[1]], is_table=False),
    "a nested time": wrapped(
        lambda r: {"marker": "m", "node": r["node"], "meta": {"t0": r["time"]}},
        reports=[],
        reasons=("the time may be in 'meta.t0'",),
    ),
    "kafka connect": wrapped(lambda r: {"schema": {"fields": [{"field": "node"}]}, "payload": r}),
    "connect with a string": wrapped(lambda r: {"schema": {"type": "string"}, "payload": json.dumps(r)}),
    "a lone payload": wrapped(lambda r: {"payload": {"before": None, "after": r}}),
    "debezium": Case(
        [change(two()[0]), DELETED, change(two("marker", "user")[0], "u"), change(two()[1], "r")],
        is_table=False,
    ),
    "debezium in connect": Case(
        [{"schema": {}, "payload": p} for p in (DELETED, None, *map(change, two("story", "user", "ts")), {})],
        reasons=("the marker is missing",),
        is_table=False,
    ),
    "debezium does not hide a time": wrapped(
        change, two(time="seen"), reports=[], reasons=("the time may be in 'after.seen'",)
    ),
    "cloudevents": wrapped(lambda r: event({"marker": "m", "user": r["node"]}, time=r["time"])),
    "the record wins": wrapped(
        lambda r: event(r, time="2020-01-01T00:00:00Z"), two(time="ts"), options={"marker": "data.marker"}
    ),
    "cloudevents in base64": wrapped(
        lambda r: event(None) | {"data_base64": base64.b64encode(json.dumps(r).encode()).decode()}
    ),
    "the schema registry": wrapped(lambda r: b"\0\0\0\0\n" + json.dumps(r).encode()),
    "messagepack": wrapped(
        lambda r: b"\x82\xa6marker\xa1m\xa4node\xa1a", reports=[], reasons=("MessagePack; send JSON",)
    ),
    "avro": wrapped(
        lambda r: b"\0\0\0\0\x07\x02m\x02a\x02", two()[:1], reports=[], reasons=("this is Avro",)
    ),
    "protobuf": wrapped(
        lambda r: b"\0\0\0\0\x07\0\n\x01m\x12\x01a", two()[:1], reports=[], reasons=("this is Protobuf",)
    ),
}


def encoded(case):
    return [r if isinstance(r, bytes) else json.dumps(r).encode() for r in case.records]


def as_lines(case):
    return b"\n".join(encoded(case))


def flags(case):
    given = (
        (name, v) for name, some in case.options.items() for v in (some if type(some) is list else [some])
    )
    return [part for name, value in given for part in (as_flag(name), value) if part is not True]


def kept(service):
    return service.loop.read(lambda engine: list(engine.reports())).result()


def skips(notes):
    return [note for note in notes if "skipped: " in note]


def by_reader(case, read):
    notes = []
    try:
        batches = read(ReportReader(Options(**case.options, skip_bad=True), notes.append))
        found = [report for batch in batches for report in batch]
    except ValueError as error:
        return [], [str(error)], notes
    return [(m, n, seq if t is None else t) for seq, (m, n, t) in enumerate(found, 1)], skips(notes), notes


def from_file(write):
    return lambda case, _: by_reader(case, lambda reader: [reader.read([io.BytesIO(write(case))])])


def as_parquet(case):
    parquet.write_table(as_arrow(case), file := io.BytesIO())
    return file.getvalue()


def as_arrow(case):
    return pa.Table.from_struct_array(pa.array(case.records))


def pipe(case, _):
    return by_reader(case, lambda reader: reader.follow(Trickle(as_lines(case), 1 << 20)))


def post(case, request):
    with running(request.getfixturevalue("tmp_path"), *flags(case)) as service:
        reply = service.client.post("/reports", content=as_lines(case)).json()
        reasons = [reply["error"]] if "error" in reply else [bad["reason"] for bad in reply["rejected"]]
        return kept(service), reasons, []


def upload(case, request):
    with running(request.getfixturevalue("tmp_path"), *flags(case)) as service:
        reply = service.client.post("/_page/file?skip_bad=1", content=as_lines(case)).json()
        notes = reply.get("notes", [])
        return kept(service), [reply["error"]] if "error" in reply else skips(notes), notes


def send(case, request):
    """The service has the same flags, and must not apply them a second time."""
    with running(request.getfixturevalue("tmp_path"), *flags(case)) as service:
        done = CliRunner().invoke(send_command, ["--url", service.url, *flags(case)], as_lines(case))
        notes = done.stderr.splitlines()
        return kept(service), [str(done.exception)] if done.exception else skips(notes), notes


def kafka(case, request):
    broker, names = request.getfixturevalue("stand_in"), Names()
    broker.create(names.reports, 1)
    broker.write(names.reports, encoded(case))
    with running(request.getfixturevalue("tmp_path"), *names.flags(broker), *flags(case)) as service:
        eventually(lambda: service.metric("netcover_reports_total", source="kafka") is not None)
        eventually(lambda: service.metric("netcover_consumer_lag") == 0)
        rejects = (
            broker.read(names.rejected)
            if service.metric("netcover_reports_total", outcome="rejected")
            else []
        )
        return kept(service), [dict(record.headers)["reason"].decode() for record in rejects], []


def submit(form):
    def door(case, request):
        with Service(request.getfixturevalue("tmp_path")) as service:
            try:
                reasons = [reason for _, reason in service.submit(form(case), **case.options).rejected]
            except ValueError as error:
                reasons = [str(error)]
            return service._loop.read(lambda engine: list(engine.reports())).result(), reasons, []

    return door


def frame(form):
    """`read_reports` goes on past bad rows, and the engine stops at the first."""

    def door(case, request):
        engine, notes = Engine(), request.getfixturevalue("caplog")
        if not case.reasons:
            engine.ingest_many(form(case), **case.options)
        else:
            with pytest.raises(ReportError, match=re.escape(case.reasons[0])) as caught:
                engine.ingest_many(form(case), **case.options)
            if not case.reports:
                return list(engine.reports()), [str(caught.value)], []
            engine.ingest_many(read_reports(form(case), **case.options, skip_bad=True))
        return list(engine.reports()), skips(notes.messages), []

    return door


TABLES = {
    "csv": from_file(lambda case: pd.DataFrame(case.records).to_csv(index=False).encode()),
    "parquet": from_file(as_parquet),
    "pandas": frame(lambda case: pd.DataFrame(case.records)),
    "polars": frame(lambda case: pl.DataFrame(case.records)),
    "arrow": frame(as_arrow),
    "submit a frame": submit(lambda case: pd.DataFrame(case.records)),
}
DOORS = {
    "file": from_file(as_lines),
    "pipe": pipe,
    "post": post,
    "upload": upload,
    "send": send,
    "kafka": kafka,
    "mappings": submit(lambda case: case.records),
    **TABLES,
}


def fits(door, case):
    if door == "mappings":
        return isinstance(case.records[0], dict)
    if door == "csv" and case.is_table:
        return not any(isinstance(cell, list | dict) for cell in case.records[0].values())
    return case.is_table or door not in TABLES


@pytest.mark.parametrize(
    ("name", "door"), [(name, door) for name, case in CASES.items() for door in DOORS if fits(door, case)]
)
def test_every_door_gives_the_same(name, door, request, caplog):
    case = CASES[name]
    caplog.set_level(logging.WARNING, "netcover")
    reports, reasons, notes = DOORS[door](case, request)
    assert sorted(reports) == case.reports
    expected = case.reasons if case.reports else case.reasons * max(len(reasons), 1)
    assert len(reasons) == len(expected), reasons
    assert [part for part, reason in zip(expected, reasons, strict=True) if part not in reason] == [], reasons
    if case.note:
        assert any(case.note in note for note in [*notes, *caplog.messages])
