"""The service settles by itself, survives a fit that fails, and remembers what users know."""

import json
import threading

import pytest

from netcover import Service, reconstruct
from netcover.core._models._timed import TimedModel
from tests.programs import eventually, netcover
from tests.services import running
from tests.traces import alarms, network, noise, small_topics


def pairs(edges):
    return {(edge["source"], edge["target"]) for edge in edges}


def as_json(found):
    return [(edge.source, edge.target, edge.gain, edge.probability) for edge in found.edges]


def listed(edges):
    return [(edge["source"], edge["target"], edge["gain"], edge["probability"]) for edge in edges]


@pytest.mark.parametrize(
    ("flags", "model", "reports"),
    [(["--model", "timed"], "timed", network(150)), (["--group-by", "marker"], "events", alarms())],
    ids=["timed", "events"],
)
def test_an_idle_service_has_the_network_of_infer_and_a_restart_keeps_it(tmp_path, flags, model, reports):
    with running(tmp_path, *flags) as service, service.updates() as updates:
        assert next(updates)["model"] == model
        for start in range(0, len(reports), 40):
            service.post(reports[start : start + 40])
        eventually(lambda: service.metric("netcover_pending_reports") == 0)  # Nobody has asked.
        settled, held = service.network(), {}
        assert (listed(settled["edges"]), settled["pending"]) == (as_json(reconstruct(reports, model)), 0)
        while sorted(held.values(), key=str) != sorted(settled["edges"], key=str):
            update = next(updates)
            held |= {(edge["source"], edge["target"]): edge for edge in update["added"] + update["changed"]}
            for pair in pairs(update["removed"]):
                del held[pair]
    with running(tmp_path, *flags) as service:
        assert service.network() == settled


def test_reports_neither_wait_for_a_fit_nor_suffer_from_its_failure(tmp_path, monkeypatch, caplog):
    reports, fit_of, began, go_on = network(150), TimedModel.fit_of, threading.Event(), threading.Event()

    def stuck(*given):
        began.set()
        go_on.wait()
        monkeypatch.setattr(TimedModel, "fit_of", fit_of)
        raise ValueError("math domain error")

    with running(tmp_path, "--model", "timed") as service:
        service.post(reports[:300])
        eventually(lambda: service.metric("netcover_pending_reports") == 0)
        before = service.network()["edges"]
        monkeypatch.setattr(TimedModel, "fit_of", stuck)
        try:
            service.post(reports[300:310])
            assert began.wait(120)
            assert service.post(reports[310:])["seq"] == len(reports)
            assert service.metric("netcover_pending_reports") == len(reports) - 300
            assert (service.network()["edges"], service.problems()) == (before, [])
        finally:
            go_on.set()
        eventually(lambda: service.metric("netcover_pending_reports") == 0)
        assert listed(service.network()["edges"]) == as_json(reconstruct(reports, "timed"))
        assert service.metric("netcover_fit_failures_total") == 1
    assert "math domain error" in caplog.text


@pytest.mark.parametrize(
    ("reports", "why"), [(noise(), "--model timed"), (small_topics(), "chance")], ids=["noise", "topics"]
)
def test_the_route_the_update_and_a_metric_say_why_no_network_is_published(tmp_path, reports, why):
    with running(tmp_path) as service:
        service.post(reports)
        eventually(lambda: service.metric("netcover_withheld"))
        answer = service.network()
        assert (answer["model"], answer["edges"], why in answer["withheld"]) == ("mdl", [], True)
        assert service.client.get("/network?format=csv").headers["netcover-withheld"] == answer["withheld"]
        with service.updates() as updates:
            assert next(updates)["withheld"] == answer["withheld"]
    with running(tmp_path, "--model", "mdl") as service:
        assert len(service.network()["edges"]) == len(reconstruct(reports, "mdl").edges) > 0


def test_in_python_a_question_waits_for_the_fit_of_a_backlog(tmp_path):
    with Service(tmp_path, model="events") as service:
        service.submit(alarms()[:-3])
        assert service.network() == reconstruct(alarms()[:-3], "events")
        service.submit(alarms()[-3:])
        service.settle()
        assert service.network() == reconstruct(alarms(), "events")


def test_decisions_outrank_the_file_and_survive_a_restart(tmp_path):
    (file := tmp_path / "known.csv").write_text("Source;Target;Known\nfan;bgp;Yes\nlink;bgp;no\n")
    flags, state = ["--model", "events", "--known", file], tmp_path / "state"

    def decide(source, target, known):
        return service.client.post("/known", json={"source": source, "target": target, "known": known})

    with running(state, *flags) as service:
        service.post(alarms())
        for decision in ("power", "link", "no"), ("link", "bgp", "yes"), ("=A1", "b", "no"), ("x", "y", "no"):
            assert decide(*decision).json()["known"] == decision[2]
        assert decide("x", "y", None).status_code == 200
        assert "yes or no" in decide("a", "b", "perhaps").json()["error"]
        edges, table = service.network()["edges"], service.client.get("/known").text
    assert pairs(edge for edge in edges if edge.get("given")) == {("fan", "bgp"), ("link", "bgp")}
    assert ("power", "link") not in pairs(edges)
    assert table == "source,target,known\n'=A1,b,no\nfan,bgp,yes\nlink,bgp,yes\npower,link,no\n"
    asked = netcover("explain", "--state", state, "--source", "fan", "--target", "bgp", "--format", "json")
    assert json.loads(asked.stdout)["present"]
    with running(state, *flags) as service:
        assert service.network()["edges"] == edges
    with running(state, *flags[:2]) as service:
        assert service.client.get("/known").text == table.replace("fan,bgp,yes\n", "")
    with running(tmp_path / "other") as service:
        assert "timed or events" in decide("a", "b", "no").json()["error"]
