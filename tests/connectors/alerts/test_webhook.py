import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from netcover.connectors._alerts._webhook import WebhookReader
from netcover.stream._alerts._labels import EventLabels
from netcover.stream._contracts import Unavailable
from netcover.stream._store._recovery import read_kept
from netcover.stream._store._writer import Store
from tests.services import running

START = 1_700_000_000


def alert(name, seconds=0, status="firing", **labels):
    starts = time.strftime("%Y-%m-%dT%H:%M:%S.250000123Z", time.gmtime(START + seconds))
    return {"status": status, "labels": {"alertname": name, **labels}, "startsAt": starts}


def post(service, *alerts):
    return service.client.post("/alertmanager", json={"version": "4", "alerts": alerts}).json()


def kept(state):
    return sorted((marker, node, at - START) for marker, node, at in read_kept(state))


def test_without_flags_alert_names_are_nodes_in_one_group(tmp_path):
    with running(tmp_path) as service:
        reply = post(service, alert("Power"), alert("Fan", 300), alert("Disk", 601))
        service.post([("story", "wire", START)])
    assert reply == {"accepted": 3, "skipped": 0, "rejected": [], "seq": 3}
    assert kept(tmp_path) == [
        ("log@1700000000.25", "Fan", 300.25),
        ("log@1700000000.25", "Power", 0.25),
        ("log@1700000601.25", "Disk", 601.25),
        ("story", "wire", 0),
    ]


def test_chosen_labels_name_the_node_and_the_group(tmp_path):
    flags = ["--node-label", "job", "--node-label", "alertname", "--group-label", "rack"]
    with running(tmp_path, *flags) as service:
        reply = post(
            service,
            alert("Own", generator="netcover"),
            alert("Down", job=" Zoe\u0308 ", rack="r1"),
            alert("Down", job="db"),
            alert("Slow", 5, rack="r1"),
        )
    assert reply["rejected"] == [{"index": 2, "reason": "the alert has no label rack (--group-label)"}]
    assert kept(tmp_path) == [("r1@1700000000.25", "/Slow", 5.25), ("r1@1700000000.25", "Zoë/Down", 0.25)]


def test_resent_and_our_own_alerts_count_for_nothing_even_after_a_restart(tmp_path):
    first = alert("Power")
    elsewhere = {**first, "startsAt": "2023-11-14T23:13:20.25+01:00"}
    others = [alert("Power", 0, "resolved"), alert("NetcoverPathGone", 9, generator="netcover")]
    with running(tmp_path) as service:
        with ThreadPoolExecutor(4) as pool:
            replies = list(pool.map(lambda _: post(service, first, elsewhere, *others), range(4)))
        assert sum(reply["accepted"] for reply in replies) == 1
        assert service.metric("netcover_reports_total", source="alertmanager", outcome="skipped") == 15
    with running(tmp_path) as service:
        assert post(service, first) == {"accepted": 0, "skipped": 1, "rejected": [], "seq": 1}
        assert post(service, alert("Power", 200), alert("Power", host="b"))["accepted"] == 2
    assert kept(tmp_path) == [("log@1700000000.25", "Power", 0.25)], "the incident stayed open"


def test_an_alert_first_heard_as_resolved_counts_once_at_its_start(tmp_path):
    short = alert("Fan", 20, "resolved") | {"endsAt": "2023-11-14T22:14:20Z"}
    for accepted in (2, 0):
        with running(tmp_path) as service:
            assert post(service, alert("Power"), short, short)["accepted"] == accepted
            assert post(service, alert("Fan", 20))["accepted"] == 0
    assert kept(tmp_path) == [("log@1700000000.25", "Fan", 20.25), ("log@1700000000.25", "Power", 0.25)]


def test_truncated_alerts_are_logged_and_counted(tmp_path, caplog):
    with running(tmp_path) as service:
        post(service, alert("Power"))
        assert service.metric("netcover_alertmanager_truncated_alerts_total") == 0
        service.client.post("/alertmanager", json={"truncatedAlerts": 40, "alerts": [alert("Fan")]})
        assert service.metric("netcover_alertmanager_truncated_alerts_total") == 40
    assert caplog.text.count("40 of its alerts are missing") == 1


def test_a_rejected_alert_is_logged_once(tmp_path, caplog):
    with running(tmp_path, "--group-label", "rack") as service:
        post(service, alert("Power"))
    assert caplog.text.count("the alert has no label rack") == 1


def test_a_message_that_could_not_be_stored_is_taken_when_it_comes_again(tmp_path, monkeypatch):
    def full(*_):
        raise Unavailable("the disk is full")

    with running(tmp_path) as service:
        with monkeypatch.context() as patch:
            patch.setattr(Store, "commit", full)
            assert service.client.post("/alertmanager", json={"alerts": [alert("Power")]}).status_code == 503
        assert post(service, alert("Fan", 10), alert("Power"))["accepted"] == 2
    assert {marker for marker, _, _ in kept(tmp_path)} == {"log@1700000010.25"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running(tmp_path_factory.mktemp("state")) as service:
        yield service


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "no message of Alertmanager's webhook"),
        (b'{"marker": "a"}', "alerts"),
        (b"[]", "Expected `object`"),
        (b'{"alerts": ' + b"[" * 100 + b"]" * 100 + b"}", "limit of 64"),
        (b'{"alerts": [' + b"0," * 200_000 + b"0]}", "more than 200,000"),
    ],
    ids=range(5),
)
def test_what_is_no_webhook_message_is_refused(service, body, cause):
    reply = service.client.post("/alertmanager", content=body)
    assert reply.status_code == 400
    assert cause in reply.json()["error"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"status": "pending"}, "firing or resolved"),
        ({"startsAt": "yesterday"}, "RFC 3339"),
        ({"startsAt": "0001-01-01T00:00:00Z"}, "not set"),
        ({"labels": {"alertname": 7}}, "Expected `str`"),
        ({"labels": {"alertname": " "}}, "no label alertname (--node-label)"),
        ({"labels": {"alertname": "x" * 5000}}, "4 KiB"),
        ({"annotations": {"text": "x" * 2**20}}, "1 MiB"),
    ],
    ids=range(7),
)
def test_a_bad_alert_costs_no_other(service, change, cause):
    reply = post(service, alert("Bad") | change, alert(f"Good {cause}"))
    (rejected,) = reply["rejected"]
    assert (reply["accepted"], rejected["index"]) == (1, 0)
    assert cause in rejected["reason"]


def test_an_alert_that_keeps_coming_is_never_forgotten():
    saved = {}
    for number in range(10):
        intake = WebhookReader(EventLabels(["alertname"], []), saved, remembered=3)
        for name in ("Lasting", f"Brief {number}"):
            delivery = intake.read(json.dumps({"alerts": [alert(name)]}).encode()).delivery
            assert len(delivery.reports) == (name != "Lasting" or number == 0)
            intake.committed(delivery)
            saved = {key: turn for key, turn in (saved | delivery.state).items() if turn is not None}
    assert len(saved) == 3
