"""The service's verdict: its route, its metric and its thread."""

import threading

import pytest
from msgspec.structs import asdict

from netcover.core import verdict
from netcover.core._trust import _verdict as judging
from netcover.stream import Service, _verdict
from tests.programs import eventually
from tests.services import running
from tests.traces import network, noise


def ask(service):
    return service.client.get("/verdict").raise_for_status().json()


def test_the_verdict_follows_the_kept_reports_and_returns_after_a_restart(tmp_path, caplog):
    later = [(f"later-{marker}", node, time + 5000) for marker, node, time in network()]
    with running(tmp_path, "--window", 3000) as service:
        assert (ask(service)["seq"], ask(service)["outcome"]) == (0, "too_few")
        service.post(noise())
        eventually(lambda: service.metric("netcover_verdict", outcome="chance"))  # Nobody has asked.
        assert service.metric("netcover_verdict") == 1
        assert ask(service) == {"seq": len(noise()), **asdict(verdict(noise()))}
        service.post(later)
        answer = ask(service)
        assert answer == {"seq": len(noise()) + len(later), **asdict(verdict(later))}
        assert service.metric("netcover_verdict", outcome="better") == service.metric("netcover_verdict") == 1
    assert sum("chance" in record.getMessage() for record in caplog.records) == 1
    with running(tmp_path, "--window", 3000) as service:
        assert ask(service) == answer
    with Service(tmp_path, window=3000) as service:
        assert service.verdict() == verdict(later)


def test_reports_do_not_wait_for_a_verdict_nor_suffer_from_its_failure(tmp_path, monkeypatch):
    began, go_on = threading.Event(), threading.Event()

    def stuck(traces, settings):
        began.set()
        go_on.wait()
        raise MemoryError

    monkeypatch.setattr(judging, "judge", stuck)
    monkeypatch.setattr(_verdict, "_LOOK_SECONDS", 0.01)
    with running(tmp_path) as service:
        try:
            assert began.wait(120)
            assert service.post(network())["accepted"] == len(network())
        finally:
            go_on.set()
        assert service.client.get("/verdict").status_code == 503
        assert (service.problems(), service.metric("netcover_verdict")) == ([], 0)


def test_of_many_reports_only_some_whole_traces_are_copied(tmp_path, monkeypatch):
    judged, judge = [], judging.judge
    monkeypatch.setattr(
        judging, "judge", lambda traces, settings: judged.append(traces) or judge(traces, settings)
    )
    monkeypatch.setattr(_verdict, "MOST_COPIED", len(network()) // 2 + 1)
    with running(tmp_path) as service:
        service.post(network())
        assert ask(service)["outcome"] == "better"
        times = len(judged)
        assert (ask(service)["outcome"], len(judged)) == ("better", times)
    copied = set(judged[-1].batch())
    assert copied == {report for report in network() if report[0] in judged[-1].markers}
    assert len(copied) == pytest.approx(len(network()) / 2, rel=0.2)


@pytest.mark.parametrize("flags", [["--no-verdict"], ["--model", "events"]], ids=" ".join)
def test_without_a_verdict_the_route_says_why(tmp_path, flags):
    with running(tmp_path, *flags) as service:
        assert ask(service)["outcome"] is None
        assert flags[-1] in ask(service)["summary"]
        assert service.metric("netcover_verdict") is None


def test_in_a_flood_only_a_question_renews_the_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(_verdict, "FLOOD", -1)
    monkeypatch.setattr(_verdict, "_LOOK_SECONDS", 0.01)
    looks, copy = [], _verdict.VerdictRefresher._copy_if_stale
    monkeypatch.setattr(
        _verdict.VerdictRefresher, "_copy_if_stale", lambda *given: looks.append(copy(*given)) or looks[-1]
    )
    with running(tmp_path) as service:
        service.post(network())
        looked = len(looks)
        eventually(lambda: len(looks) > looked + 1)
        assert not any(looks)
        assert ask(service)["outcome"] == "better"
