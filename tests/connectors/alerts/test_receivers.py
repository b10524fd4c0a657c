import json
import logging
import threading
import time
from datetime import UTC, datetime
from itertools import pairwise

import click
import pytest

from netcover.connectors._alerts._posting import Alertmanager
from netcover.connectors._cli._commands._serve import build
from netcover.stream import Source
from netcover.stream._alerts import _outbox, _sender
from netcover.stream._store._recovery import read_kept
from tests.alerting import Hook, alertmanager, history, passing_all_to
from tests.brokers import Names, topic_name
from tests.programs import eventually, free_port
from tests.services import ServiceProcess, running

EAGER = ["--model", "mdl", "--alert-warm-up", 0, "--alert-on", "incidents"]


@pytest.fixture
def hook():
    with Hook() as hook:
        yield hook


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(_sender, "FIRST_PAUSE", 0.05)
    monkeypatch.setattr(_sender, "LONGEST_PAUSE", 0.4)


def spreading(*markers):
    now = time.time()
    return [(marker, node, now - age) for marker in markers for node, age in [("power", 0.1), ("fan", 0)]]


def incidents(hook, status="firing"):
    return [alert["labels"]["incident"] for alert in hook.alerts() if alert["status"] == status]


def test_a_webhook_hears_of_an_incident_and_of_its_end(tmp_path, hook):
    url = hook.url.replace("//", "//ops:secret@") + "/in?key=1"
    flags = ["--alert-webhook", url, "--gap", "5s", "--group-by", "rack", "--alert-label", "severity=page"]
    rack = '<b>"räck"\n{{ 7 }}'
    with running(tmp_path, *EAGER, *flags) as service:
        service.post(history("rack"))
        service.post([{"rack": rack, "node": node, "time": at} for _, node, at in spreading("")])
        eventually(lambda: incidents(hook, "resolved"))
        eventually(lambda: service.metric("netcover_alerts_sent_total", receiver="webhook") == 2)
        assert service.metric("netcover_alerts_firing") == 0
    firing, resolved = hook.alerts()
    assert (firing["labels"]["group"], firing["labels"]["severity"]) == (rack, "page")
    assert firing["annotations"]["root"] == "power"
    assert [one["node"] for one in json.loads(firing["annotations"]["at_risk"])] == ["heat"]
    assert firing["endsAt"].startswith("0001-")
    assert resolved == firing | {"status": "resolved", "endsAt": resolved["endsAt"]}
    assert resolved["endsAt"] > resolved["startsAt"]
    _, path, headers, message, _ = hook.requests[0]
    assert (path, headers["authorization"]) == ("/in?key=1", "Basic b3BzOnNlY3JldA==")
    assert (message["version"], message["commonLabels"]) == ("4", firing["labels"])


def test_a_new_path_is_told(tmp_path, hook):
    flags = ["--alert-webhook", hook.url, "--alert-on", "paths", "--alert-warm-up", 0, "--alert-hold", 0]
    with running(tmp_path, *flags, "--model", "cover") as service:
        service.post([*history(), *spreading("now")])
        service.post([(marker, node, at) for marker in "abcde" for at, node in enumerate(["link", "loss"])])
        (alert,) = eventually(hook.alerts)
    assert alert["labels"] == {
        "alertname": "NetcoverPathAppeared",
        "severity": "info",
        "source": "link",
        "target": "loss",
        "generator": "netcover",
    }


def test_a_source_that_is_catching_up_keeps_alerts_back(tmp_path, hook):
    source, done = Source(), threading.Event()
    source.poll, source.caught_up = time.sleep, done.is_set
    flags = [*EAGER, "--alert-webhook", hook.url]
    with running(tmp_path, *flags, extend=lambda service: service.loop.sources.append(source)) as service:
        service.post([*history(), *spreading("now")])
        (watch,) = service.loop.observers
        service.loop.read(lambda engine: watch.tick(engine, time.time())).result()
        assert (service.metric("netcover_alerts_quiet"), hook.requests) == (1, [])
        done.set()
        eventually(lambda: incidents(hook) == ["now"])


def test_a_receiver_that_fails_is_retried_ever_less_often_and_its_secrets_stay_out_of_the_log(
    tmp_path, hook, caplog
):
    hook.answer = lambda message: 503
    caplog.set_level(logging.INFO, "netcover")
    with running(tmp_path, *EAGER, "--alert-webhook", hook.url.replace("//", "//a:secret@") + "/secret") as s:
        s.post([*history(), *spreading("now")])
        eventually(lambda: s.metric("netcover_alert_failures_total") >= 5)
        assert (s.metric("netcover_alerts_pending"), s.problems()) == (1, [])
        hook.answer = lambda message: 200
        eventually(lambda: s.metric("netcover_alerts_pending") == 0)
    assert incidents(hook) == ["now"]
    pauses = [later[0] - earlier[0] for earlier, later in pairwise(hook.requests)]
    assert all(pause >= 0.75 * least for pause, least in zip(pauses, [0.05, 0.1, 0.2, 0.4], strict=False))
    assert caplog.text.count("answered 503 Service Unavailable") == 1
    assert "secret" not in caplog.text


def test_a_receiver_that_hangs_holds_up_neither_reports_nor_other_receivers(tmp_path, hook):
    reached, released = threading.Event(), threading.Event()
    with Hook() as stuck:
        stuck.answer = lambda message: reached.set() or (released.wait(120) and 200)
        with running(tmp_path, *EAGER, "--alert-webhook", stuck.url, "--alert-webhook", hook.url) as service:
            service.post([*history(), *spreading("a")])
            assert reached.wait(120)
            assert service.post(spreading("b"))["accepted"] == 2
            eventually(lambda: incidents(hook) == ["a", "b"])
            assert not stuck.requests
            released.set()
            eventually(lambda: set(incidents(stuck)) == {"a", "b"})


def test_an_alert_that_is_refused_costs_no_other(tmp_path, hook):
    hook.answer = lambda message: 400 if '"incident": "b"' in json.dumps(message) else 200
    with running(tmp_path, *EAGER, "--alert-webhook", hook.url) as service:
        service.post([*history(), *spreading("a", "b", "c")])
        eventually(lambda: incidents(hook) == ["a", "c"])
        assert service.metric("netcover_alerts_dropped_total", reason="refused") == 1


def test_the_backlog_of_a_receiver_that_stays_down_is_bounded(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(_outbox, "MAX_RESOLVED", 2)
    hook.answer = lambda message: 500
    with running(
        tmp_path, *EAGER, "--alert-webhook", hook.url, "--gap", 5, "--group-by", "marker"
    ) as service:
        service.post([*history(), *spreading(*"abcde")])
        eventually(lambda: service.metric("netcover_alerts_dropped_total", reason="backlog") == 3)
        eventually(lambda: service.metric("netcover_alerts_pending") == 2)
        failures = service.metric("netcover_alert_failures_total")
        eventually(lambda: service.metric("netcover_alert_failures_total") > failures)
        hook.answer = lambda message: 200
        eventually(hook.alerts)
    assert [name[0] for name in incidents(hook, "resolved")] == ["d", "e"]
    assert incidents(hook) == []


def test_a_kill_loses_no_alert_and_a_restart_repeats_none(tmp_path, hook):
    hook.answer = lambda message: 503
    flags = [*EAGER, "--alert-webhook", hook.url]
    with ServiceProcess(tmp_path, *flags) as service:
        service.post([*history(), *spreading("a")])
        eventually(lambda: hook.requests)
    starts = hook.requests[0][3]["alerts"][0]["startsAt"]
    hook.answer = lambda message: 200
    with running(tmp_path, *flags):
        assert eventually(hook.alerts)[0]["startsAt"] == starts
    with running(tmp_path, *flags) as service:
        service.post(spreading("b"))
        eventually(lambda: "b" in incidents(hook))
    assert incidents(hook) == ["a", "b"]


def test_what_a_receiver_has_had_goes_with_its_address_and_not_with_its_place_among_the_flags(tmp_path, hook):
    with Hook() as down:
        down.answer = lambda message: 503
        with running(tmp_path, *EAGER, "--alert-webhook", hook.url, "--alert-webhook", down.url) as service:
            service.post([*history(), *spreading("a")])
            eventually(lambda: service.metric("netcover_alerts_sent_total") == 1)
        down.answer = lambda message: 200
        with_password = hook.url.replace("//", "//ops:new@")
        with running(
            tmp_path, *EAGER, "--alert-webhook", down.url, "--alert-webhook", with_password
        ) as service:
            service.post(spreading("b"))
            eventually(lambda: "b" in incidents(hook) and "b" in incidents(down))
        assert incidents(hook) == incidents(down) == ["a", "b"]


def test_events_from_kafka_raise_an_alert_on_its_topic(tmp_path, broker):
    names, topic = Names(), topic_name("alerts")

    def events(*racks):
        return [{"rack": rack, "node": node, "time": at} for rack, node, at in spreading(*racks)]

    broker.create(names.reports, 2)
    broker.create(topic, 1)
    broker.write(names.reports, history("rack"))
    flags = [*names.flags(broker), "--alert-topic", topic, "--gap", "5m", "--group-by", "rack"]
    with running(tmp_path, *EAGER, *flags) as service:
        eventually(lambda: service.metric("netcover_seq") == len(history()))
        broker.write(names.reports, events("r1"))
        eventually(lambda: service.metric("netcover_alerts_sent_total", receiver="kafka"))
    (record,) = broker.read(topic)
    alert = json.loads(record.value)
    assert (alert["status"], alert["labels"]["group"]) == ("firing", "r1")
    assert record.key.decode() == alert["fingerprint"]


def test_a_real_alertmanager_in_both_directions(tmp_path):
    """It sends us faults, we send it our alert, and it sends that back to us, which must start no loop."""
    port, state, token = free_port(), tmp_path / "state", "a-token-for-the-test"
    (tmp_path / "token").write_text(token)
    flags = ["--alertmanager", f"http://127.0.0.1:{port}/", "--token-file", tmp_path / "token"]
    flags += ["--gap", "10s", "--group-by", "rack", "--group-label", "rack", "--group-label", "group"]

    def ours(client):
        return client.get("/api/v2/alerts", params={"filter": 'generator="netcover"'}).json()

    def skipped():
        return service.metric("netcover_reports_total", source="alertmanager", outcome="skipped") or 0

    def fault(name, at):
        return {
            "labels": {"alertname": name, "rack": "r1"},
            "startsAt": datetime.fromtimestamp(at, UTC).isoformat(),
        }

    with running(state, *EAGER, *flags, token=token) as service:
        service.post(history("rack"))
        credentials = {"authorization": {"credentials": token}}
        webhook = {"url": f"{service.url}/alertmanager", "http_config": credentials}
        with alertmanager(tmp_path, port, passing_all_to(webhook)) as client:
            faults = [fault(node, at) for _, node, at in spreading("")]
            client.post("/api/v2/alerts", json=faults).raise_for_status()
            (alert,) = eventually(lambda: ours(client))
            assert (alert["labels"]["group"], alert["annotations"]["root"]) == ("r1/", "power")
            assert "At risk next: heat" in alert["annotations"]["summary"]
            ended = [one | {"endsAt": datetime.now(UTC).isoformat()} for one in faults]
            client.post("/api/v2/alerts", json=ended).raise_for_status()
            before = skipped()
            eventually(lambda: skipped() >= before + 4)
            eventually(lambda: service.metric("netcover_alerts_sent_total") == 2)
            assert ours(client) == []
        assert service.network()["seq"] == len(history()) + 2
        assert service.metric("netcover_reports_total", outcome="rejected") == 0
    assert sorted(node for marker, node, _ in read_kept(state) if marker[0] == "r") == ["fan", "power"]


def test_alertmanager_is_reminded_of_firing_alerts(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(Alertmanager, "repeat", 0.1)
    with running(tmp_path, *EAGER, "--alertmanager", f"{hook.url}/am/api/v2/alerts") as service:
        service.post([*history(), *spreading("a")])
        eventually(lambda: len(hook.requests) >= 3)
    assert {path for _, path, *_ in hook.requests} == {"/am/api/v2/alerts"}
    alerts = [alert for *_, (alert,), _ in hook.requests]
    assert len({alert["startsAt"] for alert in alerts}) == 1
    assert alerts[0]["endsAt"] < alerts[2]["endsAt"]


def test_reminders_to_a_slow_alertmanager_leave_room_for_news(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(Alertmanager, "repeat", 0.02)
    hook.answer = lambda message: time.sleep(0.1) or 200
    with running(tmp_path, *EAGER, "--alertmanager", hook.url) as service:
        service.post([*history(), *spreading("a")])
        eventually(lambda: hook.requests)
        service.post(spreading("b"))
        eventually(lambda: service.metric("netcover_alerts_sent_total") == 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--alert-risk 0.9", "needs a receiver"),
        ("--alertmanager localhost:9093", "http://"),
        ("--alert-webhook http://", "http://"),
        ("--alert-topic alerts", "needs --kafka"),
        ("--kafka 127.0.0.1 --alert-topic netcover.reports", "a topic of its own"),
        ("--alert-webhook http://127.0.0.1 --alert-label generator=me", "cannot set generator"),
        ("--alert-webhook http://127.0.0.1 --alert-label a-b=c", "NAME=VALUE"),
        ("--alert-webhook http://127.0.0.1 --alert-risk nan", "from 0 to 1"),
        ("--alert-webhook http://127.0.0.1 --alert-read", "--alert-read needs --alertmanager"),
        ("--model events --alertmanager http://127.0.0.1 --alert-never-hide A", "needs --alert-inhibit"),
        ("--model events --alertmanager http://127.0.0.1 --alert-inhibit --alert-on paths", "turns off"),
        ("--model events --alertmanager http://127.0.0.1 --alert-inhibit --alert-never-hide a=~b", "VALUE"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_anything_starts(tmp_path, flags, cause):
    with pytest.raises(click.UsageError, match=cause):
        build(["--state", tmp_path, *flags.split()])
