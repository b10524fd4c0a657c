"""The events model on real Dask workers, on loopback."""

import csv
import itertools
import os
import signal

import pytest

from netcover.connectors import DaskCluster
from netcover.core import Engine, reconstruct
from netcover.core._models._events._remote import RemoteSweeper
from tests.core.events.test_remote import LOG
from tests.programs import eventually, netcover
from tests.services import running


@pytest.fixture(scope="module")
def cluster():
    reconstruct(LOG.events, "events")  # Compiled here once, so that the workers find it cached.
    with DaskCluster(workers=2) as started:
        yield started


def workers_of(cluster):
    eventually(lambda: len(cluster._client.nthreads()) == 2)
    return set(cluster._client.run(os.getpid).values())


def written(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


@pytest.mark.parametrize("topology", [LOG.links, None], ids=["given", "learned"])
def test_python_gets_the_network_of_one_process(cluster, topology):
    expected = reconstruct(LOG.events, "events", topology=topology)
    assert cluster.reconstruct(LOG.events, "events", topology=topology) == expected
    assert expected.edges


def test_infer_prints_the_same_with_workers(cluster, tmp_path):
    log = written(tmp_path / "log.csv", ["device", "alarm", "time"], LOG.events)
    links = written(tmp_path / "links.csv", ["source", "target"], LOG.links)
    arguments = ["infer", log, "--model", "events", "--topology", links, "--format", "json"]
    alone, joined = (
        netcover(*arguments),
        netcover(*arguments, "--scheduler", cluster._client.scheduler.address),
    )
    assert (joined.returncode, joined.stdout) == (0, alone.stdout), joined.stderr


def test_a_service_has_the_network_of_one_process(cluster, tmp_path):
    events, single = LOG.events[:400], Engine("events")
    single.ingest_many(events)
    with running(tmp_path, "--model", "events", "--scheduler", cluster._client.scheduler.address) as service:
        service.post(events)
        edges = service.network()["edges"]
    assert [(edge["source"], edge["target"], edge["gain"]) for edge in edges] == [
        (edge.source, edge.target, edge.gain) for edge in single.network().edges
    ]
    assert edges


def test_a_worker_killed_in_the_middle_of_a_sweep_changes_nothing(cluster, monkeypatch):
    before, ask, sweeps = workers_of(cluster), RemoteSweeper._ask, itertools.count()
    victim = min(before)

    def ask_and_kill(*arguments):
        if next(sweeps) != 1:
            return ask(*arguments)
        os.kill(victim, signal.SIGSTOP)  # So that it cannot answer first.
        try:
            return ask(*arguments)
        finally:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(RemoteSweeper, "_ask", ask_and_kill)
    assert cluster.reconstruct(LOG.events, "events") == reconstruct(LOG.events, "events")
    assert victim not in workers_of(cluster)
