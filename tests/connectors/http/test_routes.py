"""The routes of a running service."""

import gzip
import json
import math
import socket
import subprocess
import threading
import time
import zlib
from itertools import pairwise
from urllib.parse import urlsplit

import pytest

from netcover.connectors._cli._commands._serve import build
from netcover.connectors._http import _bodies, _routes
from netcover.stream import Delivery, _loop, _updates
from netcover.stream._store._recovery import read_kept
from tests.programs import eventually, program
from tests.services import Endpoint, as_record, running
from tests.stream.traffic import cut, gains, reports, twin_of

TRACES = {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}
EXAMPLE = [(marker, node, time) for marker, trace in TRACES.items() for time, node in enumerate(trace)]
ONE = b'{"marker": "m", "node": "a", "time": 1}'
MIB = 1 << 20


@pytest.fixture
def service(tmp_path):
    with running(tmp_path) as service:
        yield service


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with running(tmp_path_factory.mktemp("state")) as service:
        yield service


def connect(service, request):
    """A bare connection with a small window, for a client that misbehaves."""
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(60)
    connection.connect(("127.0.0.1", urlsplit(service.url).port))
    connection.sendall(request)
    return connection


def follow(held, update):
    if update.get("reset"):
        held.clear()
    for edge in update["removed"]:
        assert held.pop((edge["source"], edge["target"])) == edge["gain"]
    held.update(
        {(edge["source"], edge["target"]): edge["gain"] for edge in update["added"] + update["changed"]}
    )


def test_reports_are_in_the_network_when_they_are_acknowledged(service):
    assert service.post(EXAMPLE) == {"accepted": 10, "rejected": [], "seq": 10}
    network = service.network()
    network.pop("verdict", None)  # It may take longer than the request waits.
    assert network == {
        "model": "mdl",
        "seq": 10,
        "reports": 10,
        "markers": 4,
        "nodes": 3,
        "bits": pytest.approx(18.265, abs=0.001),
        "threshold": 3,
        "edges": [{"source": "A", "target": "C", "gain": 3}],
    }


def test_the_network_comes_in_every_format(tmp_path):
    with running(tmp_path, "--model", "cover") as service:
        service.post([("m", "=A1", 1), ("m", "b", 2)])
        get = lambda **query: service.client.get("/network", params=query)  # noqa: E731
        assert get(format="csv").text == "source,target,gain\n'=A1,b,1\n"
        assert get(format="csv", raw_names="true").text == "source,target,gain\n=A1,b,1\n"
        assert get(format="csv").headers["content-type"].startswith("text/csv")
        for format, mark in {"dot": "digraph", "graphml": "<graphml", "snap": "=A1"}.items():
            assert mark in get(format=format).text
        assert (get(format="pdf").status_code, get(raw_names="perhaps").status_code) == (400, 400)
        assert "csv, json, graphml, dot, snap" in get(format="pdf").json()["error"]


@pytest.mark.parametrize(
    ("body", "encoding", "accepted"),
    [
        (ONE, None, 1),
        (b"[%b,\n%b]" % (ONE, ONE), None, 2),
        (b"[]", None, 0),
        (b"\xef\xbb\xbf%b\r\n\r\n%b" % (ONE, ONE), None, 2),
        ((ONE + b"\n") * 2000, None, 2000),
        (gzip.compress(ONE + b"\n") + gzip.compress((ONE + b"\n") * 999), "gzip", 1000),
        (zlib.compress(ONE), "Deflate", 1),
        (ONE.decode().encode("utf-16"), None, 1),
    ],
    ids=range(8),
)
def test_every_form_of_body_is_read(shared, body, encoding, accepted):
    reply = shared.client.post("/reports", content=body, headers={"content-encoding": encoding or "identity"})
    assert (reply.status_code, reply.json()["accepted"], reply.json()["rejected"]) == (200, accepted, [])


BAD_RECORDS = {
    b"{not json": "JSON",
    b'{"marker": "m", "time": 1}': "the node is missing",
    b'{"marker": 1.5, "node": "a", "time": 1}': "text or an integer",
    b'{"marker": "m", "node": "a"}': "the time is missing",
    b'{"marker": "m", "node": "a", "time": "soon"}': "soon",
    b'{"marker": "m", "node": "\xff", "time": 1}': "UTF-8",
    b'{"marker": "m", "node": "%b", "time": 1}' % (b"x" * 4097): "4 KiB",
    ONE[:-1] + b', "more": "%b"}' % (b"x" * MIB): "1 MiB",
    ONE[:-1] + b', "more": %b}' % (b"[" * 65 + b"]" * 65): "64",
}


@pytest.mark.parametrize("record", BAD_RECORDS, ids=BAD_RECORDS.values())
def test_a_bad_record_is_named_and_those_around_it_go_in(shared, record):
    before = shared.metric("netcover_reports_total", source="http", outcome="rejected")
    reply = shared.client.post("/reports", content=b"\n".join((ONE, record, ONE))).json()
    assert (reply["accepted"], [rejection["index"] for rejection in reply["rejected"]]) == (2, [1])
    assert BAD_RECORDS[record] in reply["rejected"][0]["reason"]
    assert shared.metric("netcover_reports_total", source="http", outcome="rejected") == before + 1


@pytest.mark.parametrize(
    ("body", "encoding", "status", "words"),
    [
        (lambda: b"", "", 400, "empty"),
        (lambda: b"marker,node\nm,a\n", "", 400, "JSON"),
        (lambda: ONE, "gzip", 400, "cannot be decompressed"),
        (lambda: gzip.compress(ONE)[:-9], "gzip", 400, "cut short"),
        (lambda: ONE, "br", 415, "use gzip"),
        (lambda: b" " * (32 * MIB + 1), "", 413, "32 MiB"),
        (lambda: (b" " * MIB for _ in range(33)), "", 413, "32 MiB"),
        (lambda: gzip.compress(b" " * MIB) * 33, "gzip", 413, "32 MiB"),
    ],
)
def test_a_body_that_cannot_be_used_is_refused(shared, body, encoding, status, words):
    seq = shared.network()["seq"]
    reply = shared.client.post("/reports", content=body(), headers={"content-encoding": encoding})
    assert (reply.status_code, shared.network()["seq"]) == (status, seq)
    assert words in reply.json()["error"]


def test_a_body_of_exactly_the_limit_is_taken(shared):
    body = gzip.compress(ONE.ljust(32 * MIB), 1)
    assert shared.client.post("/reports", content=body, headers={"content-encoding": "gzip"}).json()[
        "accepted"
    ]


def test_a_body_that_stops_or_is_too_large_is_not_waited_for(service, monkeypatch):
    monkeypatch.setattr(_bodies, "SILENCE_SECONDS", 0.05)
    start = b"POST /reports HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%b\n"
    for length, status in {999: b"408", 10**12: b"413"}.items():
        with connect(service, start % (length, ONE)) as connection:
            assert connection.recv(4096).split()[1] == status
    connect(service, start % (999, ONE)).close()
    assert service.post([])["seq"] == 0


def test_a_client_that_offers_http_2_is_served(service):
    """Java's client does so unless it is told not to."""
    offer = {"connection": "Upgrade, HTTP2-Settings", "upgrade": "h2c", "http2-settings": "AAMAAABk"}
    replies = [service.client.post("/reports", content=ONE, headers=h) for h in ({}, offer, offer, {})]
    assert [reply.json()["seq"] for reply in replies] == [1, 2, 3, 4]


@pytest.mark.parametrize("earlier", [b"", b"Transfer-Encoding: chunked\r\n\r\n0\r\n"], ids=["head", "tail"])
def test_a_header_without_end_is_refused(shared, earlier):
    start = b"POST /reports HTTP/1.1\r\nHost: localhost\r\n"
    with connect(shared, start + earlier + b"X: " + b"x" * 66_000) as connection:
        assert connection.recv(4096).split()[1] in (b"400", b"431")


def test_overload_is_503_and_passes(service, monkeypatch):
    monkeypatch.setattr(_loop, "MAX_QUEUED", 1)
    free = threading.Event()
    eventually(service.loop.read(lambda engine: free.wait()).running)
    waiting = service.loop.submit("test", Delivery([("m", "b", 1)]))
    reply = service.client.post("/reports", content=ONE)
    assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
    assert service.metric("netcover_reports_total", source="http", outcome="refused") == 1
    assert service.client.get("/healthz").status_code == 200
    free.set()
    waiting.result()
    monkeypatch.setattr(_bodies, "MAX_HELD_BYTES", 100)
    assert service.client.post("/reports", content=ONE * 3).status_code == 503
    assert [service.client.post("/reports", content=ONE).json()["seq"] for _ in range(4)] == [2, 3, 4, 5]


def test_a_report_from_the_future_cannot_empty_the_window(tmp_path):
    now = time.time()
    with running(tmp_path, "--window", "10m", "--max-skew", "5m") as service:
        reply = service.post([("m", "", now), ("m", "a", now), ("n", "a", now + 900), ("o", "a", now * 1000)])
        assert [rejection["index"] for rejection in reply["rejected"]] == [0, 2]
        assert "limit of 300 s (--max-skew)" in reply["rejected"][1]["reason"]
        assert service.network()["reports"] == 2  # The last is of the present too, in milliseconds.
    with running(tmp_path / "bare", "--window", 600) as service:
        reply = service.post([("m", "a", now), ("o", "a", now * 1000)])
        assert "--time-unit" in reply["rejected"][0]["reason"]
        assert service.network()["reports"] == 1


def test_a_window_in_seconds_needs_times(tmp_path):
    with running(tmp_path, "--window", "6h") as service:
        assert "--stamp" in service.post([("m", "a")])["rejected"][0]["reason"]
        assert service.post([("m", "a"), ("m", "b", 5)])["accepted"] == 1


def test_stamps_rise_within_a_request_and_from_one_to_the_next(tmp_path):
    before = time.time()
    with running(tmp_path, "--stamp") as service:
        service.post([("m", "dated", 5), *((f"m{node}", node) for node in range(20_000))])
        service.post([("m", 20_000)])
    times = {node: time for _, node, time in read_kept(tmp_path)}
    stamps = [times[str(node)] for node in range(20_001)]
    assert (times["dated"], stamps) == (5, sorted(set(stamps)))
    assert before <= stamps[0] <= time.time()


def test_fields_and_units_of_existing_records_can_be_named(tmp_path):
    flags = "--marker", "story.id", "--node", "site", "--time", "at.ms", "--time-unit", "ms"
    with running(tmp_path, *flags, "--window", 5000, "--max-lag", "2s") as service:
        service.post([{"story": {"id": 7}, "site": " bbc ", "at": {"ms": 1500}}])
        assert (service.loop.settings.window, service.loop.settings.max_lag) == (5, 2)
    assert list(read_kept(tmp_path)) == [("7", "bbc", 1.5)]


def test_the_event_stream_is_a_reset_and_then_each_update(tmp_path):
    taken = reports(1, 200)
    with running(tmp_path, "--window", 40, "--model", "cover") as service:
        judge, held = twin_of(taken[:50], model="cover", window=40), {}
        service.post(taken[:50])
        with service.updates() as updates:
            follow(held, reset := next(updates))
            assert list(reset) == [
                "seq",
                "added",
                "removed",
                "changed",
                "bits",
                "threshold",
                "model",
                "reset",
            ]
            assert (reset["seq"], held) == (50, gains(judge.network()))
            for part in cut(taken[50:], 1):
                service.post(part)
                judge.take(part)
                if held != gains(judge.network()):
                    follow(held, update := next(updates))
                    assert list(update) == list(reset)[:-2]
                    assert (update["seq"], held) == (judge.seq, gains(judge.network()))
            assert service.metric("netcover_update_readers") == 1
        eventually(
            lambda: service.metric("netcover_update_readers") == 0 and not service.loop._committer.backlogs
        )


def test_a_quiet_event_stream_sends_comments(shared, monkeypatch):
    monkeypatch.setattr(_routes, "COMMENT_SECONDS", 0.02)
    assert shared.client.head("/updates").status_code == 200
    with shared.client.stream("GET", "/updates") as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        lines = reply.iter_lines()
        assert [next(lines)[:1] for _ in range(4)] == ["d", "", ":", ""]


def test_a_reader_that_stalls_holds_up_nothing_and_is_reset(tmp_path, monkeypatch):
    monkeypatch.setattr(_updates, "CAPACITY", 200)
    names = [f"{node:04}" * 1000 for node in range(50)]
    with (
        running(tmp_path, "--model", "cover", "--lookback", 1) as service,
        connect(service, b"GET /updates HTTP/1.0\r\nHost: localhost\r\n\r\n") as connection,
    ):
        eventually(lambda: service.metric("netcover_resets_total", sink="http"))
        for marker in range(40):  # 16 MB of updates, which is more than the sockets hold.
            seq = service.post([(marker, name, time) for time, name in enumerate(names)])["seq"]
        held, seen = {}, []
        for line in connection.makefile("rb"):
            if line.startswith(b"data: "):
                follow(held, update := json.loads(line[6:]))
                seen.append("reset" in update)
                if update["seq"] == seq:
                    break
    assert held == dict.fromkeys(pairwise(names), 40)
    assert sum(seen) > 1
    assert len(seen) < 40


def test_metrics_tell_the_state_and_survive_promtool(service):
    assert math.isnan(service.metric("netcover_threshold"))
    before = time.time()
    service.post(EXAMPLE)
    expected = {
        "seq": 10,
        "edges": 1,
        "nodes": 3,
        "markers": 4,
        "kept_reports": 10,
        "threshold": 3,
        "ready": 1,
    }
    expected |= {"edges_added_total": 1, "edges_removed_total": 0, "publish_latency_seconds_count": 1}
    assert {name: service.metric(f"netcover_{name}") for name in expected} == expected
    assert service.metric("netcover_description_length") == service.network()["bits"]
    assert service.metric("netcover_reports_total", source="http", outcome="accepted") == 10
    assert service.metric("netcover_last_report_timestamp_seconds") >= before
    assert service.metric("netcover_store_bytes") > 4096
    for marker in "efgh":
        service.post([(marker, "B", 0), (marker, "C", 1)])
    assert service.metric("netcover_cover_repairs_total") >= 1
    assert service.metric("netcover_edges_removed_total") >= 1
    text = service.client.get("/metrics").content
    check = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True)
    assert (check.returncode, check.stderr) == (0, b"")


def test_every_failure_is_json(shared, monkeypatch):
    assert shared.client.get("/nowhere").json() == {"error": "there is nothing at /nowhere"}
    wrong = shared.client.get("/reports")
    assert (wrong.status_code, wrong.headers["allow"]) == (405, "POST")
    assert wrong.json() == {"error": "/reports takes no GET"}
    monkeypatch.setattr("netcover.connectors._http._routes.summarise", lambda engine: 1 / 0)
    broken = shared.client.get("/network", headers={"connection": "close"})
    assert (broken.status_code, list(broken.json())) == (500, ["error"])
    assert shared.client.get("/readyz").json() == {"ready": True, "problems": []}


def test_while_the_state_loads_the_service_is_alive_but_not_ready(tmp_path):
    loaded = threading.Event()
    server = build(["--state", tmp_path, "--port", 0])
    restore = server.service.loop.make_engine
    server.service.loop.make_engine = lambda *arguments: loaded.wait() and restore(*arguments)
    server.start()
    try:
        service = Endpoint(server.url)
        assert service.client.get("/healthz").json() == {"alive": True}
        assert service.client.get("/readyz").status_code == 503
        assert (service.problems(), service.metric("netcover_ready")) == (["the state is being loaded"], 0)
        threading.Timer(0.05, loaded.set).start()
        assert service.client.post("/reports", json=as_record(EXAMPLE[0])).json()["seq"] == 1
    finally:
        loaded.set()
        server.stop()
