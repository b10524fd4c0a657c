"""No question holds up a report, and readers that stall hold a bounded amount of memory."""

import gc
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection, IncompleteRead
from itertools import islice, repeat

import pytest

from netcover.connectors._http import _causes, _desk
from netcover.core._engine import EngineView
from netcover.core._models._events._kept import EventView
from netcover.core._questions._causes import CauseTable
from netcover.core._traces._live import TraceView
from tests.programs import eventually
from tests.services import running
from tests.traces import alarms, network

OF_TRACES = ["causes", "leaders", "running", "forecast?marker={0}", "explain?node={1}"]
OF_LOGS = ["causes", "storms", "storm?row=0", "leaders", "explain?node={1}", "explain?marker={0}"]


@pytest.mark.parametrize(
    ("model", "reports", "paths", "reading"),
    [
        ("mdl", network(60), OF_TRACES, (TraceView, "_traces")),
        ("timed", network(60), OF_TRACES, (TraceView, "_traces")),
        ("events", alarms(), [*OF_LOGS, "_page/storms"], (EventView, "since")),
    ],
    ids=["mdl", "timed", "events"],
)
def test_a_report_is_committed_while_a_question_reads_the_earlier_ones(
    tmp_path, monkeypatch, model, reports, paths, reading
):
    began, go_on, read = threading.Event(), threading.Event(), getattr(*reading)

    def slowly(*given):
        if not threading.current_thread().name.startswith("netcover-review"):
            began.set()
            go_on.wait(60)
        return read(*given)

    with running(tmp_path, "--model", model) as service, ThreadPoolExecutor(1) as pool:
        seq = service.post(reports)["seq"]
        monkeypatch.setattr(*reading, slowly)
        for number, path in enumerate(paths):
            began.clear(), go_on.clear()
            answer = pool.submit(service.client.get, path.format(*reports[0]))
            try:
                assert began.wait(60), path
                assert service.post([("new", f"new{number}", reports[-1][2])])["seq"] == seq + number + 1
                assert not answer.done()
            finally:
                go_on.set()
            assert f"new{number}" not in answer.result().raise_for_status().text
        assert f"new{number}" in service.client.get("/causes").text


def alive(kind):
    gc.collect()
    return sum(type(one) is kind for one in gc.get_objects())


def test_stalled_readers_hold_few_answers_and_are_cut_off_for_one_who_reads(tmp_path, monkeypatch):
    """Each asks about another moment, and its answer is longer than any socket can hold."""
    pieces = _causes.table_pieces
    monkeypatch.setattr(_desk, "STALLED_SECONDS", 0.05)
    before = alive(CauseTable), alive(EngineView)

    def endless(*given):
        return (piece for _ in repeat(None) for piece in (b" " * 100_000, *islice(pieces(*given), 1)))

    with running(tmp_path, "--model", "events") as service, ExitStack() as stack:
        service.post(alarms())
        monkeypatch.setattr(_causes, "table_pieces", endless)
        replies = []
        for number in range(5):
            service.post([("new", "new", number)])
            client = stack.enter_context(closing(HTTPConnection(service.url.removeprefix("http://"))))
            client.request("GET", "/causes")
            replies.append(client.getresponse())
        assert alive(CauseTable) - before[0] == _desk.MOST_HELD
        assert alive(EngineView) - before[1] <= 1
        with pytest.raises(IncompleteRead):
            replies[0].read()
        monkeypatch.setattr(_causes, "table_pieces", pieces)
        service.post([("new", "new", 5)])  # Or it would share the last endless answer.
        assert len(service.client.get("/causes").json()["causes"]) == len(set(alarms())) + 6
        stack.close()
        service.post([("new", "new", 9)])
        eventually(lambda: alive(CauseTable) == before[0])


@pytest.mark.parametrize(("model", "reports"), [("mdl", network(150)), ("events", alarms())])
def test_a_long_answer_is_the_same_in_pieces(tmp_path, monkeypatch, model, reports):
    paths = ["/causes", "/causes?format=csv", "/network", "/leaders"]
    with running(tmp_path, "--model", model) as service:
        service.post(reports)
        service.loop.settled().result()
        monkeypatch.setattr(_desk, "PIECE_BYTES", 10**9)
        for module in "stream._pieces", "core._questions._causes", "core._questions._parents":
            monkeypatch.setattr(f"netcover.{module}.ROWS_AT_ONCE", 10**9)
        whole = [service.client.get(path).content for path in paths]
        monkeypatch.setattr(_desk, "PIECE_BYTES", 200)
        for module in "stream._pieces", "core._questions._causes", "core._questions._parents":
            monkeypatch.setattr(f"netcover.{module}.ROWS_AT_ONCE", 3)
        replies = [service.client.get(path) for path in paths]
        with socket.create_connection(("127.0.0.1", service.client.base_url.port)) as old:
            old.sendall(b"GET /causes HTTP/1.0\r\nHost: localhost\r\n\r\n")
            head, _, body = b"".join(iter(lambda: old.recv(65536), b"")).partition(b"\r\n\r\n")
    assert (body, b"content-length: %d" % len(body) in head.lower().splitlines()) == (whole[0], True)
    assert [reply.content for reply in replies] == whole
    assert {reply.headers["transfer-encoding"] for reply in replies} == {"chunked"}
