"""`kill -9`, at random moments and at each step of the commit order: nothing is lost or counted twice."""

import json
import os
import random
import signal
import subprocess
import sys
import threading
from contextlib import closing, suppress

import httpx
import pytest

from netcover.stream._store._format import read_store
from netcover.stream._store._recovery import read_kept
from tests.connectors.http.lives import POINTS
from tests.programs import ROOT, eventually, free_port
from tests.services import Endpoint
from tests.stream.traffic import cut, gains, reports, twin_of


class Lives:
    def __init__(self, launcher):
        self.launcher = launcher
        self.pid = None

    def start(self, state, *flags, **plan):
        if self.pid:  # A test that failed has left its service running.
            with suppress(ProcessLookupError):
                self.kill()
            self.launcher.stdout.readline()
        port = free_port()
        flags = ["--state", str(state), "--port", port, "--log-level", "warning", *flags]
        print(json.dumps({"flags": flags, **plan}), file=self.launcher.stdin, flush=True)
        self.pid = int(self.launcher.stdout.readline())
        return Endpoint(f"http://127.0.0.1:{port}")

    def kill(self):
        os.kill(self.pid, signal.SIGKILL)

    def wait_killed(self):
        status, self.pid = int(self.launcher.stdout.readline()), None
        assert status == -signal.SIGKILL


@pytest.fixture(scope="module")
def lives():
    command = [sys.executable, "-m", "tests.connectors.http.lives"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, start_new_session=True, **pipes) as launcher:
        yield Lives(launcher)
        os.killpg(launcher.pid, signal.SIGKILL)


def assert_exact(service, state, judge):
    network, expected = service.network(), judge.network()
    assert {(edge["source"], edge["target"]): edge["gain"] for edge in network["edges"]} == gains(expected)
    assert (network["seq"], network["threshold"]) == (judge.seq, expected.threshold)
    assert network["bits"] == pytest.approx(expected.bits)
    assert sorted(read_kept(state)) == sorted(judge.reports())


@pytest.mark.parametrize(("model", "timed"), [("mdl", True), ("cover", False)])
def test_what_was_acknowledged_survives_a_kill_at_any_moment(lives, tmp_path, model, timed):
    rng, parts = random.Random(1), iter(cut(reports(1, 60_000, timed), 1))
    judge, unanswered = twin_of([], model=model, window=60), []
    for _ in range(20):
        service = lives.start(tmp_path, "--model", model, "--window", 60)
        service.wait_ready()
        if service.network()["seq"] > judge.seq:  # A request without an answer is in whole or not at all.
            judge.take(unanswered)
        assert_exact(service, tmp_path, judge)
        killer, fuse = threading.Timer(rng.uniform(0, 0.01), lives.kill), rng.randrange(15)
        with suppress(httpx.TransportError), closing(service.client):
            for sent, unanswered in enumerate(parts):
                if sent == fuse:
                    killer.start()
                seq = service.post(unanswered)["seq"]
                judge.take(unanswered)
                assert seq == judge.seq
        lives.wait_killed()
    assert judge.seq > 300


def lines(path):
    """The whole lines of a file that is being written."""
    return [json.loads(line) for line in (path.read_text() if path.exists() else "").split("\n")[:-1]]


def test_a_source_and_a_sink_stay_exact_through_a_kill_at_every_step(lives, tmp_path):
    rng, good = random.Random(2), cut(reports(2, 6000), 2)
    parts = [[*part, [f"bad {place}", "", 0]] for place, part in enumerate(good)]
    state, flags = tmp_path / "state", ("--model", "cover", "--window", 40)
    judge, position = twin_of([], model="cover", window=40), 0
    (tmp_path / "parts").write_text(json.dumps(parts))
    for point in rng.sample([*POINTS] * 3, 3 * len(POINTS)):
        visit = 1 if point in ("loaded", "compacted") else rng.randint(1, 4)
        lives.start(state, *flags, die=[point, visit], files=str(tmp_path)).client.close()
        lives.wait_killed()
        store = read_store(state)
        before, position = position, store.states.get("list", {}).get("position", 0)
        judge.take([report for part in good[before:position] for report in part])
        assert (store.head.seq, sorted(read_kept(state))) == (judge.seq, sorted(judge.reports())), point
        assert position >= max(lines(tmp_path / "acknowledged"), default=before), point
        assert {row[0] for row in lines(tmp_path / "rejects")} >= {f"bad {p}" for p in range(position)}, point

    (tmp_path / "parts").write_text(json.dumps(parts[: position + 20]))
    judge.take([report for part in good[position : position + 20] for report in part])
    service = lives.start(state, *flags, files=str(tmp_path))
    eventually(lambda: lines(tmp_path / "acknowledged")[-1] == position + 20)
    service.wait_ready()
    assert_exact(service, state, judge)
    edges = sorted([*pair, gain] for pair, gain in gains(judge.network()).items())
    eventually(lambda: sorted(lines(tmp_path / "mirror")[-1][0]) == edges)
    assert not any(misfits for _, misfits in lines(tmp_path / "mirror"))
    lives.kill()
    lives.wait_killed()
