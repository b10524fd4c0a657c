"""The service settles by itself, survives a fit that fails, and remembers what users know."""

import csv
import json
import shutil
import threading
import time
from concurrent.futures import Future, wait
from types import SimpleNamespace

import pytest

from netcover import Engine, Service, reconstruct
from netcover.core._driver import STALE
from netcover.core._engine import driver_of, restore
from netcover.core._models import MODELS
from netcover.core._models._timed import TimedModel
from netcover.stream import _settling
from netcover.stream._store import _last_fit
from netcover.stream._store._format import read_store
from netcover.stream._store._recovery import recover
from tests.alerting import Hook
from tests.core.test_changes import follower
from tests.programs import ROOT, eventually, netcover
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


def test_a_fit_that_keeps_failing_is_tried_ever_less_often_and_holds_up_no_question(monkeypatch):
    clock, engine, failures = [0], Engine("timed"), []
    monkeypatch.setattr(_settling, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(TimedModel, "fit_of", lambda *given: 1 / 0)
    settler, driver = _settling.Settler(lambda: None), driver_of(engine)
    driver.pace(judged=False)
    engine.ingest_many(network(20))
    for clock[0] in range(300):
        if settler.poll(engine) is None and driver.running:
            wait([driver.running])
            assert isinstance(settler.poll(engine), ZeroDivisionError)
            failures.append(clock[0])
    assert failures == [1, 3, 7, 15, 31, 63, 123, 183, 243]
    settler.ask(engine, STALE, question := Future())
    assert isinstance(question.exception(0), ZeroDivisionError)


def test_a_service_outlives_a_review_that_cannot_begin(tmp_path, monkeypatch):
    def refuse(*given):
        raise RuntimeError("can't start new thread")

    with Service(tmp_path, model="timed") as service:
        with monkeypatch.context() as patch:
            patch.setattr("netcover.core._driver.ThreadPoolExecutor.submit", refuse)
            service.submit(network(150))
            with pytest.raises(RuntimeError, match="new thread"):
                service.settle()
        service.settle()
        assert service.network() == reconstruct(network(150), "timed")


def test_after_a_crash_the_last_commit_is_in_the_first_network(tmp_path):
    reports = network(150)
    with Service(tmp_path / "state", model="timed", window=1e9) as service:
        service.submit(reports[:-20])
        service.submit(reports[-20:])
        shutil.copytree(tmp_path / "state", tmp_path / "crashed")
    contents = read_store(tmp_path / "crashed")
    assert contents.head.seq - contents.head.applied == 20
    found = recover(contents, restore).network()
    assert (found, found.pending) == (reconstruct(reports, "timed"), 0)


def test_certain_passing_at_fixed_delays_does_not_end_the_service(tmp_path):
    with (ROOT / "tests" / "core" / "timed" / "fixed-chain.csv").open() as file:
        reports = [(row["marker"], row["node"], float(row["time"])) for row in csv.DictReader(file)]
    with running(tmp_path, "--model", "timed") as service:
        for start in range(0, len(reports), step := len(reports) // 8):
            service.post(reports[start : start + step])
            service.loop.settled().result()
        assert listed(service.network()["edges"]) == as_json(reconstruct(reports, "timed")) != []
        assert (service.problems(), service.metric("netcover_fit_failures_total")) == ([], 0)


def test_only_a_new_path_raises_a_path_alert_and_neither_a_backlog_nor_a_restart(tmp_path):
    def caught_up(service):
        """Settle, and let the alert rules have two turns."""
        service.loop.settled().result()
        for _ in range(2):
            service.loop._call(service.loop._committer.tick).result()

    reports, now = network(400, loss=0), time.time()
    new = [(f"new{n}", node, now + 9 * n + lag) for n in range(40) for node, lag in [("x", 0), ("y", 1)]]
    with Hook() as hook:
        flags = ["--model", "timed", "--alert-webhook", hook.url, "--alert-on", "paths", "--alert-hold", 0]
        flags += ["--alert-warm-up", 0, "--alert-max-age", 0]
        with running(tmp_path, *flags) as service:
            for part in reports[:100], reports[100:-300]:
                service.post(part)
                caught_up(service)
            before = pairs(service.network()["edges"])
            service.loop._committer.settle = lambda: None  # The last fit before the restart is stale.
            service.post(reports[-300:] + [(marker, node.upper(), at) for marker, node, at in new])
        with running(tmp_path, *flags) as service:
            assert ("X", "Y") in pairs(service.network()["edges"]) - before
            caught_up(service)
            service.post([(f"{marker}+", node, at + 1000) for marker, node, at in new])
            told = [alert["labels"] for alert in eventually(hook.alerts)]
    assert [(labels["source"], labels["target"]) for labels in told] == [("x", "y")]


def test_an_edge_that_ends_raises_a_path_alert_with_its_evidence(tmp_path):
    reports = follower(0.6, 0.6, 0.6, 0)
    with Hook() as hook:
        flags = ["--model", "timed", "--alert-webhook", hook.url, "--alert-on", "paths", "--alert-hold", 0]
        with running(tmp_path, *flags, "--alert-warm-up", 0, "--alert-max-age", 0) as service:
            service.post([report for report in reports if report[2] < 900])
            service.loop.settled().result()
            service.loop._call(service.loop._committer.tick).result()
            service.post([report for report in reports if report[2] >= 900])
            (alert,) = eventually(hook.alerts)
    assert (alert["labels"]["alertname"], alert["labels"]["target"]) == ("NetcoverPathGone", "blog")
    assert float(alert["annotations"]["after"]) < 0.05 < 0.5 < float(alert["annotations"]["before"])


def test_a_service_with_feeds_uses_the_timed_model(tmp_path):
    with Hook() as site:
        (feeds := tmp_path / "feeds.txt").write_text(f"{site.url}/feed\n")
        with running(tmp_path / "state", "--feeds", feeds) as service:
            assert service.network()["model"] == "timed"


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


@pytest.mark.parametrize(("model", "reports"), [("timed", network(150)), ("events", alarms())])
def test_a_start_takes_up_the_stored_fit_unless_the_settings_or_the_release_differ(
    tmp_path, monkeypatch, model, reports
):
    monkeypatch.setattr(_last_fit, "FEWEST_STORED", 100)
    with Service(tmp_path, model=model) as service:
        service.submit(reports[:-3])
        service.settle()
        network, causes = service.network(), service.causes()
    fitted, fit_of = [], (kind := MODELS[model].load(MODELS[model].live)).fit_of
    monkeypatch.setattr(kind, "fit_of", lambda *given: fitted.append(fit_of(*given)) or fitted[-1])

    def start(**settings):
        """Whether it made a fit of more than the two reports that load the kernels."""
        fitted.clear()
        with Service(tmp_path, model=model, **settings):
            return any(len(fit.network.edges) > 1 for fit in fitted)

    with Service(tmp_path, model=model) as service:
        again = service.network()
        assert (again, again.verdict, again.pending) == (network, network.verdict, 0)
        assert service.causes().to_pandas().equals(causes.to_pandas())
        assert not any(len(fit.network.edges) > 1 for fit in fitted)
        committer = service._loop._committer  # It does not store the same fit again.
        assert (committer._encoding, dict(committer._states[_last_fit.FIT])) == (None, {})
        committer.settle = lambda: None  # So the stored fit lacks these.
        service.submit(reports[-3:])
    assert recover(read_store(tmp_path), restore).network().pending == 0  # The stored fit has no verdict.
    engine = recover(read_store(tmp_path), restore, judged=False)
    assert (engine.network(), engine.network().pending) == (network, 3)
    engine.settle()
    assert engine.network() == reconstruct(reports, model)
    assert [start(known=[("x", "y", "no")]), start(), start(), start(lookback=9)] == [True, True, False, True]
    monkeypatch.setattr(_last_fit, "_SOURCE", "another")
    assert start(lookback=9)
