"""`netcover send`, to Kafka and by HTTP."""

import json
import subprocess
import time

import click
import pytest
from click.testing import CliRunner
from starlette.responses import JSONResponse, PlainTextResponse
from starlette.routing import Route

from netcover.connectors import read_reports
from netcover.connectors._cli._commands._send import command
from netcover.connectors._client import _send
from netcover.core import reconstruct
from netcover.core._intake import as_batch
from netcover.stream._contracts import Unavailable
from tests.brokers import Names, topic_name
from tests.connectors.kafka.outputs import REPORTS, assert_published, edges_of, wait_for_seq
from tests.programs import NETCOVER, ROOT, eventually, free_port
from tests.services import running

EXAMPLE = ROOT / "examples" / "reports.csv"


def send(*arguments, **options):
    """The exit status, and what was said."""
    result = CliRunner().invoke(
        command, list(map(str, arguments)), catch_exceptions=False, standalone_mode=False, **options
    )
    return result.return_value, result.stderr


def as_csv(folder, reports, header="marker,node,time"):
    path = folder / "reports.csv"
    path.write_text(
        "\n".join([header, *(",".join(map(str, report)) for report in reports)]), encoding="utf-8"
    )
    return path


def test_a_file_goes_through_kafka_with_each_trace_in_one_partition(tmp_path, broker):
    names, reports = Names(), list(read_reports(EXAMPLE))
    broker.create(names.reports, 3)
    status, said = send(EXAMPLE, "--kafka", broker.address, "--topic", names.reports)
    assert (status, said) == (0, f"netcover: sent {len(reports)} reports to the topic {names.reports}\n")
    records = broker.read(names.reports)
    assert sorted(tuple(json.loads(record.value).values()) for record in records) == sorted(reports)
    with broker.producer() as producer:  # Where any other client puts that key.
        other = broker.create(topic_name(), 3)
        assert all(
            producer.send(other, b"", record.key).get().partition == record.partition for record in records
        )
    assert len({record.partition for record in records}) == 3
    with running(tmp_path, *names.flags(broker)) as service:
        wait_for_seq(service, len(reports))
        assert_published(broker, names, service, reconstruct(reports, "mdl"))


def test_a_missing_topic_is_created_and_reports_without_times_get_none(tmp_path, broker):
    topic, file = topic_name(), as_csv(tmp_path, [("007", "Zoë"), ("007", "NA")], "story,site")
    assert (
        send(file, "--marker", "story", "--node", "site", "--kafka", broker.address, "--topic", topic)[0] == 0
    )
    assert [json.loads(record.value) for record in broker.read(topic)] == [
        {"marker": "007", "node": "Zoë"},
        {"marker": "007", "node": "NA"},
    ]


def test_a_record_that_the_broker_refuses_is_a_failure(broker):
    topic = broker.create(topic_name(), configs={"max.message.bytes": "80"})
    with pytest.raises(OSError, match=f"cannot write to the topic {topic}"):
        send(EXAMPLE, "--kafka", broker.address, "--topic", topic)


def test_sorted_a_file_gives_a_service_with_a_window_the_network_of_infer(tmp_path, monkeypatch):
    monkeypatch.setattr(_send, "PART_REPORTS", 100)
    monkeypatch.setattr(_send, "MAX_BODY_BYTES", 1000)
    (tmp_path / "token").write_text("secret\n")
    file = as_csv(tmp_path, REPORTS[::-1])
    with running(
        tmp_path / "state",
        "--model",
        "mdl",
        "--window",
        5,
        "--token-file",
        tmp_path / "token",
        token="secret",
    ) as service:
        with pytest.raises(OSError, match="wants its token"):
            send(file, "--url", service.url)
        status, said = send(
            file, "--url", f"{service.url}/reports", "--sort", env={"NETCOVER_TOKEN": "secret"}
        )
        assert (status, said) == (0, f"netcover: sent {len(REPORTS)} reports to {service.url}\n")
        assert service.network()["seq"] == len(REPORTS)
        assert edges_of(service.network()) == edges_of(reconstruct(REPORTS, "mdl", window=5))


def test_rejected_reports_are_named_and_fail_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr(_send, "PART_REPORTS", 4)
    monkeypatch.setattr(_send, "MAX_BODY_BYTES", 100)
    file = as_csv(tmp_path, [("m", f"n{n}", time.time() + 1e5 * (n == 7)) for n in range(1, 10)])
    with running(tmp_path / "state", "--window", "1d") as service:
        status, said = send(file, "--url", service.url)
        assert (status, service.network()["seq"]) == (1, 8)
    assert "report 7 was rejected: the time" in said
    assert said.endswith("which rejected 1\n")


def test_a_bad_row_stops_it_before_anything_is_sent(tmp_path):
    file = as_csv(tmp_path, [("m", "a", 1), ("m", "b", 2), ("m", "c", "soon")])
    with running(tmp_path / "state") as service:
        with pytest.raises(ValueError, match="line 4"):
            send(file, "--url", service.url)
        assert service.network()["seq"] == 0
        assert send(file, "--url", service.url, "--skip-bad")[0] == 0
        assert service.network()["seq"] == 2


def test_an_overloaded_service_is_waited_for_and_nothing_counts_twice(tmp_path):
    with running(tmp_path) as service:
        enqueue, refusals = service.loop.enqueue, [1, 2, 3]

        def overloaded(*arguments):
            if refusals and refusals.pop():
                raise Unavailable("busy")
            return enqueue(*arguments)

        service.loop.enqueue = overloaded
        assert send(EXAMPLE, "--url", service.url)[0] == 0
        assert (refusals, service.network()["seq"]) == ([], len(read_reports(EXAMPLE)))


def test_what_is_no_service_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(_send, "UNREACHABLE_SECONDS", 0.1)
    with pytest.raises(OSError, match=r"cannot connect to http://127\.0\.0\.1"):
        send(EXAMPLE, "--url", f"127.0.0.1:{free_port()}")
    others = [
        Route("/text/reports", lambda request: PlainTextResponse("ok"), methods=["POST"]),
        Route("/json/reports", lambda request: JSONResponse({"ok": True}), methods=["POST"]),
    ]
    with running(tmp_path, extend=lambda service: service.routes.extend(others)) as service:
        for path in ("text", "json"):
            with pytest.raises(OSError, match="does not answer as a netcover service"):
                send(EXAMPLE, "--url", f"{service.url}/{path}")


def test_a_pipe_is_sent_as_it_arrives(tmp_path):
    with (
        running(tmp_path) as service,
        subprocess.Popen(
            [*NETCOVER, "send", "--url", service.url], stdin=subprocess.PIPE, bufsize=0
        ) as process,
    ):
        for seq in (1, 2):
            process.stdin.write(b'{"marker": "m", "node": "n%d", "time": %d}\n' % (seq, seq))
            eventually(lambda seq=seq: service.network()["seq"] == seq)
        process.stdin.close()
        assert process.wait(60) == 0


def test_a_rate_is_kept_through_a_slow_receiver_and_an_idle_pipe_earns_no_burst(monkeypatch):
    class Clock:
        now = 100.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    clock, sent = Clock(), []
    monkeypatch.setattr(_send, "time", clock)

    def batches():
        yield as_batch(REPORTS[:8])
        clock.sleep(60)
        yield as_batch(REPORTS[8:10])

    for part in _send.paced(batches(), 4):
        sent.append((clock.now - 100, len(part)))
        clock.sleep(1.0 if len(sent) == 2 else 0)
    assert sent == [(0, 1), (0.25, 1), (1.25, 4), (1.5, 1), (1.75, 1), (61.75, 1), (62, 1)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "either --kafka"),
        (["--url", "127.0.0.1:1", "--kafka", "127.0.0.1:1"], "either --kafka"),
        (["--url", "127.0.0.1:1", "--topic", "events"], "--topic needs --kafka"),
        (["--kafka", "127.0.0.1:1", "--token-file", "token"], "needs --url"),
        *((["--url", "127.0.0.1:1", "--rate", rate], "positive") for rate in ("0", "-1", "nan", "inf")),
    ],
)
def test_flags_that_cannot_work_are_refused(flags, words):
    with pytest.raises(click.UsageError, match=words):
        send(EXAMPLE, *flags)
