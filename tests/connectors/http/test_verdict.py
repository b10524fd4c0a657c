"""The service's verdict: its route and its metric."""

import threading

import pytest
from msgspec.structs import asdict

from netcover.core import _driver, verdict
from netcover.stream import Service
from tests.programs import eventually
from tests.services import running
from tests.traces import network, noise


def ask(service):
    return service.client.get("/verdict").raise_for_status().json()


def test_the_verdict_follows_the_kept_reports_and_returns_after_a_restart(tmp_path, caplog):
    later = [(f"later-{marker}", node, time + 5000) for marker, node, time in network()]
    with running(tmp_path, "--window", 3000, "--model", "mdl") as service:
        assert (ask(service)["seq"], ask(service)["outcome"]) == (0, "too_few")
        service.post(noise())
        eventually(lambda: service.metric("netcover_verdict", outcome="chance"))  # Nobody has asked.
        assert service.metric("netcover_verdict") == 1
        assert ask(service) == {"seq": len(noise()), **asdict(verdict(noise(), "mdl")), "model": "mdl"}
        service.post(later)
        answer = ask(service)
        assert answer == {"seq": len(noise()) + len(later), **asdict(verdict(later, "mdl")), "model": "mdl"}
        assert service.metric("netcover_verdict", outcome="better") == service.metric("netcover_verdict") == 1
    assert sum("chance" in record.getMessage() for record in caplog.records) == 1
    with running(tmp_path, "--window", 3000, "--model", "mdl") as service:
        assert ask(service) == answer
    with Service(tmp_path, window=3000) as service:
        assert service.verdict() == verdict(later, "mdl")


def test_reports_do_not_wait_for_a_verdict_nor_suffer_from_its_failure(tmp_path, monkeypatch):
    began, go_on = threading.Event(), threading.Event()

    def stuck(traces, settings):
        began.set()
        go_on.wait()
        raise MemoryError

    monkeypatch.setattr(_driver, "judge_reports", stuck)
    with running(tmp_path, "--model", "mdl") as service:
        try:
            assert began.wait(120)
            assert service.post(network())["accepted"] == len(network())
        finally:
            go_on.set()
        assert service.client.get("/verdict").status_code == 503
        assert (service.problems(), service.metric("netcover_verdict")) == ([], 0)


def test_of_many_reports_only_some_whole_traces_are_copied(tmp_path, monkeypatch):
    judged, judge = [], _driver.judge_reports
    monkeypatch.setattr(
        _driver, "judge_reports", lambda kept, settings: judged.append(kept) or judge(kept, settings)
    )
    monkeypatch.setattr(_driver, "MOST_COPIED", len(network()) // 2 + 1)
    with running(tmp_path) as service:
        service.post(network())
        assert ask(service)["outcome"] == "better"
        times = len(judged)
        assert (ask(service)["outcome"], len(judged)) == ("better", times)
    copied = set(judged[-1])
    assert copied == {report for report in network() if report[0] in judged[-1].markers}
    assert len(copied) == pytest.approx(len(network()) / 2, rel=0.2)


def test_without_a_verdict_the_route_says_why(tmp_path):
    with running(tmp_path, "--no-verdict") as service:
        assert ask(service)["outcome"] is None
        assert "--no-verdict" in ask(service)["summary"]
        assert service.metric("netcover_verdict") is None
