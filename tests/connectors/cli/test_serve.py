"""`netcover serve` and `netcover export` as programs."""

import json
import logging
import socket
import subprocess
import sys
import time

import click
import httpx
import pytest
from click.testing import CliRunner

from netcover.connectors import _terminal
from netcover.connectors._cli._commands import _export, _serve
from netcover.stream import Service, _log
from tests.programs import eventually, free_port, netcover, program
from tests.services import ServiceProcess, running
from tests.stream.traffic import reports, twin_of


def export(state, *flags):
    return CliRunner().invoke(_export.command, ["--state", str(state), *flags], catch_exceptions=False)


def test_a_service_set_up_by_its_environment_lives_and_ends_in_order(tmp_path):
    env = {"NETCOVER_TOKEN": "s3cret", "NETCOVER_MODEL": "cover", "NETCOVER_LOG_FORMAT": "json"}
    with ServiceProcess(tmp_path, env=env | {"NETCOVER_LOOKBACK": "1"}) as service:
        service.post([(m, f"{node:04}" * 1000, node) for m in "ab" for node in range(1500)] + [("m", "", 1)])
        assert (service.network()["model"], len(service.network()["edges"])) == ("cover", 1499)

        second = netcover("serve", "--state", tmp_path, "--port", service.port)
        assert second.returncode == 1
        assert second.stderr == f"netcover: error: another service is using the state folder {tmp_path}\n"
        assert netcover("export", "--state", tmp_path).stdout.count("\n") == 3000

        start = b" HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer s3cret\r\n"
        with (
            socket.create_connection(("127.0.0.1", service.port)) as never_reads,
            socket.create_connection(("127.0.0.1", service.port)) as never_finishes,
            service.updates() as updates,
        ):
            never_reads.sendall(b"GET /updates" + start + b"\r\n")
            never_finishes.sendall(b"POST /reports" + start + b"Content-Length: 99\r\n\r\n[")
            eventually(lambda: service.metric("netcover_resets_total", sink="http") == 2)
            assert next(updates)["reset"]
            assert service.terminate() == 0
            assert list(updates) == []
        lines = [json.loads(line) for line in service.log().splitlines()]
        # `stopped` is not logged when the stop has to be cut short to keep within its time.
        assert {line["event"] for line in lines} - {"netcover"} == {
            "loaded",
            "listening",
            "rejected",
            "stopped",
        }
        assert "s3cret" not in service.log()


def test_sigterm_ends_a_service_whose_engine_and_other_parts_hang(tmp_path):
    script = """if True:
        import sys, time
        from netcover.connectors._cli._commands._serve import build
        def hang(service):
            service.loop.make_engine = lambda *_: time.sleep(999)
            service.cleanup.callback(time.sleep, 999)
        build(sys.argv[2:], hang).run()
    """
    with ServiceProcess(tmp_path, command=[sys.executable, "-c", script]) as service:
        eventually(lambda: "listening" in service.log())
        assert service.terminate() == 0


def test_a_full_disk_is_503_and_loses_nothing(tmp_path):
    """A limit on the size of the service's files stands in for the disk."""
    resource = pytest.importorskip("resource")
    with ServiceProcess(tmp_path) as service:
        taken = service.post(reports(1, 50))["seq"]
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (150_000, resource.RLIM_INFINITY))
        for start in range(0, 10**6, 500):
            part = [
                {"marker": f"marker {name}", "node": "a", "time": 1} for name in range(start, start + 500)
            ]
            reply = service.client.post("/reports", json=part)
            if reply.status_code != 200:
                break
            taken += 500
        assert (reply.status_code, service.network()["seq"]) == (503, taken)
        assert "cannot write to the store" in reply.json()["error"]
        eventually(lambda: service.metric("netcover_store_failures_total") > 1)
        assert service.problems() == [reply.json()["error"]]
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        service.wait_ready()
        assert service.post(part)["seq"] == taken + 500
        network = service.network()
    with running(tmp_path) as again:
        assert again.network() == network


def test_prometheus_scrapes_the_service(tmp_path):
    (tmp_path / "token").write_text("s3cret")
    with running(tmp_path / "state", "--token-file", tmp_path / "token", token="s3cret") as service:
        service.post(reports(1, 30))
        job = {"job_name": "netcover", "scrape_interval": "1s"}
        job["authorization"] = {"credentials_file": str(tmp_path / "token")}
        job["static_configs"] = [{"targets": [service.url.removeprefix("http://")]}]
        (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
        address = f"127.0.0.1:{free_port()}"
        flags = f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/data"

        def scraped():
            query = {"query": 'netcover_reports_total{outcome="accepted"}'}
            try:
                reply = service.client.get(f"http://{address}/api/v1/query", params=query)
            except httpx.TransportError:
                return None
            return reply.is_success and reply.json()["data"]["result"]

        with subprocess.Popen(
            [program("prometheus"), *flags, f"--web.listen-address={address}"]
        ) as prometheus:
            try:
                assert eventually(scraped)[0]["value"][1] == "30"
            finally:
                prometheus.kill()


def test_every_flag_has_its_environment_variable():
    variables = {option.opts[0]: option.envvar for option in _serve.command.params}
    assert variables["--max-lag"] == "NETCOVER_MAX_LAG"
    assert all(name == f"NETCOVER_{flag[2:].upper().replace('-', '_')}" for flag, name in variables.items())


def test_the_variable_that_kubernetes_sets_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("NETCOVER_PORT", "tcp://netcover.example:8642")
    with pytest.raises(click.UsageError, match="enableServiceLinks"):
        _serve.build(["--state", tmp_path])
    _serve.build(["--state", tmp_path, "--port", 0])


def test_a_port_in_use_is_named_and_frees_the_state_folder(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(OSError, match=f"cannot listen on 127.0.0.1 port {port}: Address already in use"):
            _serve.build(["--state", tmp_path, "--port", port]).start()
    with Service(tmp_path) as service:
        assert service.problems() == []


@pytest.mark.parametrize("style", _terminal.LOG_FORMATS)
def test_an_event_is_one_line_whatever_it_quotes(style, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "captureWarnings", lambda capture: None)
    _terminal.log_to_stderr(style, "warning")
    _log.info("quiet", "below the level")
    _log.error("failed", "two\nlines \x1b[2J", ValueError("and\nmore"), node="a\u2028b", level="mine")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    if style == "json":
        entry = json.loads(line)
        assert time.strptime(entry.pop("time"), "%Y-%m-%dT%H:%M:%S.%fZ")
        assert entry == {
            "level": "error",
            "event": "failed",
            "message": "two\nlines \x1b[2J",
            "node": "a\u2028b",
            "traceback": "ValueError: and\nmore",
        }
    else:
        assert line.split(" ", 1)[1].startswith('error failed: two\\nlines \\x1b[2J node="a\\u2028b"')


def test_export_prints_what_is_kept_and_another_service_takes_it(tmp_path):
    taken = [*reports(1, 200), ("=1+1", 'say "a",\nb', 200.5)]
    with running(tmp_path / "first", "--window", 40) as first, running(tmp_path / "second") as second:
        assert export(tmp_path / "first").stdout == ""
        first.post(taken)
        printed = export(tmp_path / "first").stdout
        kept = sorted(twin_of(taken, window=40).reports(), key=lambda report: (report[2], *report))
        assert [tuple(json.loads(line).values()) for line in printed.splitlines()] == kept
        second.client.post("/reports", content=printed)
        assert second.network()["edges"] == first.network()["edges"] != []


def test_export_as_csv_keeps_names_from_running_in_a_spreadsheet(tmp_path):
    with Service(tmp_path) as service:
        service.submit([("=1+1", "a,b"), ("-5", "é")])
    guarded, raw = export(tmp_path, "--format", "csv"), export(tmp_path, "--format", "csv", "--raw-names")
    assert guarded.stdout == 'marker,node,time\n\'=1+1,"a,b",1.0\n-5,é,2.0\n'
    assert "--raw-names" in guarded.stderr
    assert (raw.stdout, raw.stderr) == (guarded.stdout.replace("'", ""), "")


def test_export_makes_no_store_where_there_is_none(tmp_path):
    with pytest.raises(ValueError, match="holds no store"):
        export(tmp_path)
    assert list(tmp_path.iterdir()) == []
