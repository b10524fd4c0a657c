"""Exports of tracers and monitoring systems, in the shapes that their documentation gives, without flags."""

import io
import json
from datetime import UTC, datetime

import pandas as pd
import pytest

from netcover import read_posts
from netcover.connectors._cli._flags._reader import ReaderFlags
from netcover.connectors._networks._reader import read_topology
from netcover.connectors._reading._options import Options
from netcover.connectors._reading._reader import examine_upload
from netcover.connectors._reading._records import Fields
from tests.connectors.reading.reading import follow, read, refusal, reports

T = 1741824960
CALLS = [("a0", "web", T), ("a0", "db", T + 30)]
ALARMS = [("sw-2", "PowerLoss", T), ("sw-2", "LinkDown", T + 30)]
LOG = {"is_log": True, "marker_word": "place"}


def iso(time, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(time, UTC).strftime(form)


def lines(records):
    return "\n".join(map(json.dumps, records))


def otlp(calls, scopes="scopeSpans"):
    def resource(service):
        pairs = {"host.name": "h", "service.name": service}.items()
        return {"attributes": [{"key": key, "value": {"stringValue": value}} for key, value in pairs]}

    spans = [
        {
            "resource": resource(service),
            scopes: [{"spans": [{"traceId": trace, "startTimeUnixNano": at * 10**9}]}],
        }
        for trace, service, at in calls
    ]
    return {"resourceSpans": spans}


def alert(place, kind, time, **more):
    return {"labels": {"alertname": kind, "instance": place}, "startsAt": iso(time), **more}


def webhook(alarms, status):
    alerts = [alert(*alarm, status=status, endsAt="0001-01-01T00:00:00Z") for alarm in alarms]
    return {"version": "4", "receiver": "team", "status": status, "alerts": alerts}


def series(place, kind, times, state="firing"):
    labels = {"__name__": "ALERTS", "alertname": kind, "alertstate": state, "instance": place}
    return {"metric": labels, "values": [[time, "1"] for time in times]}


def matrix(*result):
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


ZIPKIN = [
    {
        "traceId": trace,
        "id": "1",
        "name": "get",
        "timestamp": at * 10**6,
        "localEndpoint": {"serviceName": name},
    }
    for trace, name, at in CALLS
]
JAEGER = {
    "traceID": "a0",
    "spans": [
        {"traceID": trace, "operationName": "get", "startTime": at * 10**6, "processID": f"p{name}"}
        for trace, name, at in CALLS
    ],
    "processes": {f"p{name}": {"serviceName": name, "tags": []} for _, name, _ in CALLS},
}
TRACES = {
    "otlp": json.dumps(otlp(CALLS), indent=1),
    "otlp from the file exporter": lines(otlp([call]) for call in CALLS),
    "older otlp": json.dumps(otlp(CALLS, "instrumentationLibrarySpans")),
    "tempo": json.dumps({"batches": otlp(CALLS)["resourceSpans"]}),
    "jaeger's api": json.dumps({"data": [JAEGER], "total": 0, "errors": None}, indent=1),
    "one trace of jaeger": json.dumps(JAEGER),
    "a list of jaeger's traces": json.dumps([JAEGER]),
    "zipkin's spans": json.dumps(ZIPKIN),
    "zipkin's traces": json.dumps([ZIPKIN[:1], ZIPKIN[1:]], indent=1),
}
ZABBIX = [
    {
        "clock": at,
        "ns": 0,
        "value": 1,
        "eventid": 7,
        "name": kind,
        "hosts": [{"host": place, "name": "Shown"}],
    }
    for place, kind, at in ALARMS
]
SERVICENOW = [
    {"node": place, "type": kind, "source": "SCOM", "severity": "2", "time_of_event": iso(at, "%F %T")}
    for place, kind, at in ALARMS
]
WEBHOOKS = [webhook(ALARMS[:1], "firing"), webhook(ALARMS, "firing"), webhook(ALARMS, "resolved")]
LOGS = {
    "alertmanager's api": json.dumps([alert(*alarm, status={"state": "active"}) for alarm in ALARMS]),
    "alertmanager's groups": json.dumps([{"labels": {}, "alerts": [alert(*alarm) for alarm in ALARMS]}]),
    "webhook bodies": lines(WEBHOOKS),
    "a list of webhook bodies": json.dumps(WEBHOOKS, indent=1),
    "a range query": json.dumps(
        matrix(
            *(series(place, kind, range(at, at + 90, 15)) for place, kind, at in ALARMS),
            series("sw-2", "LinkDown", [T, T + 15], "pending"),
        )
    ),
    "zabbix's export": lines([*ZABBIX, {"clock": T + 99, "ns": 0, "value": 0, "eventid": 9, "p_eventid": 7}]),
    "zabbix's api": json.dumps(
        {"jsonrpc": "2.0", "result": [e | {"clock": str(e["clock"])} for e in ZABBIX]}
    ),
    "servicenow": json.dumps({"result": [*SERVICENOW, SERVICENOW[0] | {"severity": "0"}]}),
    "journald": lines(
        {"__REALTIME_TIMESTAMP": f"{at}000000", "_HOSTNAME": place, "SYSLOG_IDENTIFIER": kind, "MESSAGE": [1]}
        for place, kind, at in ALARMS
    ),
    "a status only at the end": lines(
        [
            *({"host": place, "alarm": kind, "time": at} for place, kind, at in ALARMS),
            {"host": "sw-2", "alarm": "LinkDown", "time": T + 99, "status": "resolved"},
        ]
    ),
}


@pytest.mark.parametrize("name", [*TRACES, *LOGS])
def test_a_known_export_in_a_file_a_pipe_and_a_request(name):
    text, options, expected = (TRACES[name], {}, CALLS) if name in TRACES else (LOGS[name], LOG, ALARMS)
    assert reports(text, **options) == follow(text, step=50, **options)[0] == expected
    assert list(Fields(**options).parse_body(text.encode()).batch) == expected


def test_a_document_may_be_larger_than_a_record():
    text = json.dumps(otlp(CALLS * 2500))
    assert len(text) > 1 << 20
    assert reports(text) == list(Fields().parse_body(text.encode()).batch) == CALLS * 2500


def test_an_exports_unit_holds_for_times_of_any_size():
    assert reports(json.dumps(otlp([("a0", "web", 2)])), own_unit=True) == [("a0", "web", 2)]
    assert reports(lines([ZABBIX[0] | {"ns": 250_000_000}]), **LOG)[0][2] == T + 0.25


def test_an_alert_fires_again_after_a_gap_in_its_samples():
    text = json.dumps(matrix(series("a", "Fan", [T, T + 120, T + 240]), series("a", "Heat", [T + 60])))
    assert [time - T for *_, time in reports(text, **LOG)] == [0, 120, 240, 60]


def test_a_log_of_alarms_is_not_taken_for_reports():
    assert refusal(LOGS["journald"], log_command="netcover causes f").endswith("run: netcover causes f")


@pytest.mark.parametrize(
    ("header", "row", "place"),
    [
        ("Number,Node,Type,Source,Time of event", "A1,sw-2,PowerLoss,SCOM,2025-03-13 00:16:00", "sw-2"),
        (
            "Level,Date and Time,Source,Event ID",
            'Error,3/13/2025 12:16:00 AM,PowerLoss,7,"It\nstopped."',
            "log",
        ),
        ("TimeCreated,Id,ProviderName,MachineName", "2025-03-13 00:16:00,7,PowerLoss,sw-2", "sw-2"),
        ("time,alarm,severity,remark", f"{T},PowerLoss,major,the feed has gone again", "log"),
        ("Alarms\nof last week\ntime,host,alarm", f"{T},sw-2,PowerLoss", "sw-2"),
        ("time,node,alarm", f"{T},sw-2,PowerLoss", "sw-2"),
        # These are whole alarms, of which the status only tells the end.
        ("Time,Recovery time,Status,Host,Problem", f"{T},{T + 9},RESOLVED,sw-2,PowerLoss", "sw-2"),
        ("time,previous_state,host_state,host,alarm", f"{T},OK,UP,sw-2,PowerLoss", "sw-2"),
    ],
)
def test_a_table_of_alarms(header, row, place):
    assert reports(f"{header}\n{row}\n", **LOG) == [(place, "PowerLoss", T)]


@pytest.mark.parametrize(
    ("name", "raised", "ended"),
    [
        ("Severity", "Major", "Cleared"),
        ("state", "DOWN", "UP"),
        ("event", "raise", "clear"),
        ("is_cleared", 0, 1),
        ("active", "true", "false"),
        ("level", "CRITICAL", "OK"),
        ("NewStateValue", "ALARM", "OK"),
        ("monitorCondition", "Fired", "Resolved"),
        ("State", "ACTIVE", "RTN"),
    ],
)
def test_the_ways_to_say_that_an_alarm_has_cleared(name, raised, ended):
    assert reports(f"time,host,alarm,{name}\n1,a,Fan,{raised}\n2,a,Fan,{ended}", **LOG) == [("a", "Fan", 1)]


def test_a_serial_number_is_no_kind_of_alarm():
    text = "alert_id,type,host,time\n" + "".join(f"{n},Fan,a,{n}\n" for n in range(20))
    assert {kind for _, kind, _ in reports(text, **LOG)} == {"Fan"}


def test_two_readings_are_both_named():
    said = refusal("node,Event Name,time\na,b,1", **LOG)
    assert said.endswith("choose with --node node or --node 'Event Name'")


def test_rows_left_out_are_counted_and_must_leave_some():
    text = "time,host,alert,status\n1,a,Fan,firing\n2,a,Fan,Resolved\n3,b,Fan,resolved\n"
    counted = "left out 2 rows, since each says that an alarm has cleared (--keep-cleared keeps them)"
    assert read(text, **LOG)[1][-1] == counted
    assert len(reports(text, keep_cleared=True, **LOG)) == 3
    assert reports(text, only={"status": "resolved", "host": ["b", "c"]}, **LOG) == [("b", "Fan", 3)]
    assert "no report remains" in refusal(text, only=["host=c"], **LOG)
    assert "there is no column 'site'" in refusal(text, only=["site=c"], **LOG)
    assert len(reports("trace,service,time,status\na,web,1,OK")) == 1
    many = text + "4,a,Fan,firing\n5,a,Fan,ok\n" * 5000
    for data in (many, pd.read_csv(io.StringIO(many)).to_json(orient="records", lines=True)):
        assert len(reports(data, **LOG)) == 5001


def test_how_a_file_was_read():
    reading = examine_upload(
        b"Host,Alarm,time,state\na,Fan,1,ok\na,,2,\nb,Fan,3,\n", "f", skip_bad=True, **LOG
    )
    assert reading.columns == {"marker": ["Host"], "node": ["Alarm"], "time": ["time"]}
    assert [one[1:] for one in reading.omissions] == [(1, "line 2", False), (1, "line 3", True)]
    refused = examine_upload(b"x,y\n1,2", "f")
    assert (refused.header, len(refused.batch), "choose with" in refused.error) == (["x", "y"], 0, True)


@pytest.mark.parametrize(
    "line",
    [
        "Mar 13 00:16:06 sw-2 PowerLoss[12]: state changed",
        "[1741824966] SERVICE ALERT: sw-2;PowerLoss;CRITICAL;HARD;1;check said so",
        "<34>1 2025-03-13T00:16:06.003Z sw-2 su - ID47 - failed, twice",
        "2025-03-13 00:16:06,123 ERROR root: the node is down",
        "2025-03-13 00:16:06.123 | ERROR | app:run:7 - it broke",
        '10.0.0.1 - - [13/Mar/2025:00:16:06 +0000] "GET / HTTP/1.1" 200 17',
    ],
)
def test_a_raw_log_is_named(line):
    for options in ({}, LOG):
        assert "this is a raw text log" in refusal(f"{line}\n" * 3, **options)
    assert "--no-header" in refusal("a,b,2025-03-13 00:16:06\n" * 3)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,0,0,0\n0,0,1,0\n0,1,0,1\n0,0,1,0\n", "123"),
        ("0.0e+00 1.0e+00 0.0e+00\n0 0 2.5\n0 0 0\n", "012"),
        ("0,1,2\n0,1,0\n1,0,1\n0,1,0\n", "012"),
        (",0,1,2\n0,1,1,0\n1,1,1,1\n2,0,1,1\n", "012"),
        ("device;a;b;c\na;;1;\nb;1;;1\nc;;1;\n", "abc"),
        ("a b c\nc 0 1 0\na 0 1 0\nb 1 0 1\n", "abc"),
    ],
)
def test_a_topology_as_a_matrix(text, names):
    links = read_topology(io.BytesIO(text.encode()), print)
    assert {"".join(sorted(link)) for link in links} == {names[:2], names[1:]}


def test_a_list_of_links_is_no_matrix():
    assert set(read_topology(io.BytesIO(b"1,2\n2,3\n"), print)) == {("1", "2"), ("2", "3")}
    with pytest.raises(ValueError, match="source and target"):
        read_topology(io.BytesIO(b"1,2,5\n2,3,1\n3,4,2\n"), print)


def test_spans_as_the_console_exporter_prints_them():
    span = {"name": "GET", "context": {"trace_id": "t", "span_id": "1"}, "start_time": T, "end_time": T + 1}
    assert reports(lines([span | {"resource": {"attributes": {"service.name": "web"}}}])) == [("t", "web", T)]


def test_a_snapshot_may_be_marked_only_in_its_source():
    def change(snapshot):
        source = {"ts_ms": T * 1000, "snapshot": snapshot}
        return lines([{"op": "c", "after": {"marker": "m", "node": "a"}, "source": source}])

    assert reports(change("false")) == [("m", "a", T)]
    assert all("no time of its own" in refusal(change(snapshot)) for snapshot in ("true", "last", True))


@pytest.mark.parametrize(
    ("text", "is_log"),
    [
        ("time,device,alarm\n1,a,Fan\n", True),
        ("time,host,alarm,message\n1,a,Fan,stopped\n", True),
        ('{"time": 1, "host": "a", "alarm": "Fan"}\n', True),
        ("node,type,incident,time_of_event\na,Fan,INC1,1\n", True),
        ("incident,host,alarm,time\ni,a,Fan,1\n", False),
        ("hashtag,user,time\nh,a,1\n", False),
        ('{"payload": {"marker": "m", "node": "a", "time": 1}}\n', False),
    ],
)
def test_a_log_is_told_from_reports_by_its_names(text, is_log, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    (file,), found = ReaderFlags(Options()).sniff_log([])
    assert (found, file.read()) == (is_log, text.encode())


@pytest.mark.parametrize(
    "post",
    [
        {"created_at": T, "source": "Echobox", "username": "wire", "text": "https://ex.org/a"},
        {"created_at": T, "source": "Echobox", "screen_name": "wire", "text": "x"}
        | {"urls_expanded_url": "https://ex.org/a"},
        {"date": T, "user": {"username": "wire"}, "url": "https://x.com/wire/status/1", "rawContent": "x"}
        | {"source": "Echobox", "links": [{"url": "https://ex.org/a", "tcourl": "https://t.co/a"}]},
    ],
)
def test_an_app_that_is_not_known_is_no_source_either(post):
    assert ("https://ex.org/a", "wire", T) in list(read_posts(io.BytesIO(json.dumps(post).encode())))
