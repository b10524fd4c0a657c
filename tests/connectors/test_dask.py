"""The models on real Dask workers, on loopback."""

import csv
import gc
import os
import pickle
import signal
import subprocess
import sys

import psutil
import pytest
from click.testing import CliRunner

from netcover.connectors import DaskCluster, _dask
from netcover.connectors._cli import netcover as commands
from netcover.core import Engine, Simulator, reconstruct
from netcover.core._finished import infer
from netcover.core._models import _workers
from netcover.core._models._cover._shard import Shard
from netcover.core._settings import Settings
from netcover.stream import Service
from tests.core.events.test_remote import LOG
from tests.core.links import local
from tests.guides import follow
from tests.programs import ROOT, eventually, free_port, netcover
from tests.services import ServiceProcess, running

REPORTS = list(Simulator(nodes=30, loss=0.1, seed=3).reports(600))


@pytest.fixture(scope="module")
def cluster():
    Shard().take(b"", True)  # Compiled here once, so that the workers find it cached.
    infer(REPORTS[:200], Settings("timed"), connect=local(1))
    reconstruct(LOG.events, "events")
    with DaskCluster(workers=2) as started:
        yield started


def address_of(cluster):
    return cluster._client.scheduler.address


def kill_a_worker(cluster):
    eventually(lambda: len(cluster._client.nthreads()) == 2)
    os.kill(min(cluster._client.run(os.getpid).values()), signal.SIGKILL)


def assert_serves(service, expected):
    eventually(lambda: not service.network().get("pending"))
    network = service.network()
    assert network["bits"] == expected.bits
    assert [(edge["source"], edge["target"], edge["gain"]) for edge in network["edges"]] == [
        (edge.source, edge.target, edge.gain) for edge in expected.edges
    ]
    assert expected.edges


@pytest.mark.parametrize("settings", [{}, {"model": "mdl"}, {"model": "cover", "window": 80, "lookback": 5}])
def test_python_gets_the_network_of_one_machine(cluster, settings):
    assert cluster.reconstruct(REPORTS, **settings) == reconstruct(REPORTS, **settings)
    engine, single = cluster.engine(**settings), Engine(**settings)
    for start in range(0, len(REPORTS), 500):
        batch = REPORTS[start : start + 500]
        assert engine.ingest_many(batch) == single.ingest_many(batch)
    assert pickle.loads(pickle.dumps(engine)).network() == single.network()
    assert single.network().edges


def test_shards_are_freed_with_their_engine(cluster, monkeypatch, request):
    gc.collect()
    gc.disable()  # An idle program may not collect for a long time.
    request.addfinalizer(gc.enable)
    monkeypatch.setattr(_dask, "_POLL_SECONDS", 0.001)  # So that waits time out, as under load.

    def shards():
        return sum(cluster._client.run(lambda dask_worker: len(dask_worker.state.actors)).values())

    engine = cluster.engine()
    engine.ingest_many(REPORTS)
    assert shards() >= 2
    del engine
    eventually(lambda: shards() == 0, 20)
    cluster.reconstruct(REPORTS, "mdl")
    eventually(lambda: shards() == 0, 20)


def test_a_local_cluster_listens_on_loopback_only(cluster):
    processes = [os.getpid(), *cluster._client.run(os.getpid).values()]
    sockets = [found for pid in processes for found in psutil.Process(pid).net_connections()]
    assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {"127.0.0.1"}


def test_an_engine_outlives_a_killed_worker(cluster):
    engine, single = cluster.engine(), Engine()
    assert engine.ingest_many(REPORTS[:1000]) == single.ingest_many(REPORTS[:1000])
    kill_a_worker(cluster)
    assert engine.ingest_many(REPORTS[1000:]) == single.ingest_many(REPORTS[1000:])


@pytest.mark.parametrize(("model", "attempts"), [("mdl", 3), ("mdl", 1), ("timed", 3)])
def test_the_service_outlives_a_killed_worker(cluster, tmp_path, monkeypatch, model, attempts):
    """It turns to its store only when every attempt has failed."""
    monkeypatch.setattr(_workers, "_ATTEMPTS", attempts)
    with running(tmp_path, "--model", model, "--scheduler", address_of(cluster)) as service:
        service.post(REPORTS[:500])
        kill_a_worker(cluster)
        assert service.post(REPORTS[500:1000])["seq"] == 1000
        assert_serves(service, reconstruct(REPORTS[:1000], model))
        assert bool(service.metric("netcover_engine_rebuilds_total")) == (attempts == 1)
    with Service(tmp_path, model=model, cluster=cluster) as again:
        again.settle()
        assert again.network() == reconstruct(REPORTS[:1000], model)


def test_a_service_for_a_log_has_the_network_of_one_process(cluster, tmp_path):
    with running(tmp_path, "--model", "events", "--scheduler", address_of(cluster)) as service:
        service.post(LOG.events[:400])
        assert_serves(service, reconstruct(LOG.events[:400], "events"))


def test_a_service_with_workers_logs_no_chatter_and_leaves_none_behind(cluster, tmp_path):
    before = set(psutil.Process().children(recursive=True))
    with ServiceProcess(tmp_path, env={"NETCOVER_WORKERS": "2"}) as service:
        service.post(REPORTS[:100])
        started = set(psutil.Process().children(recursive=True)) - before
        (parent,) = (process for process in started if process.ppid() == os.getpid())
        assert len(started) >= 3
        assert " info listening" in service.log()
        assert " info distributed" not in service.log()
        parent.kill()

        def ended(process):
            try:
                return process.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        eventually(lambda: all(map(ended, started)))


@pytest.mark.parametrize("model", ["mdl", "timed"])
def test_infer_prints_the_same_with_workers(cluster, model):
    arguments = ["infer", ROOT / "examples" / "reports.csv", "--format", "json", "--model", model]
    alone, shared = netcover(*arguments), netcover(*arguments, "--workers", 2)
    assert (shared.returncode, shared.stdout) == (0, alone.stdout), shared.stderr
    assert shared.stderr.splitlines()[-1] == alone.stderr.splitlines()[-1]
    assert "Traceback" not in shared.stderr
    joined = netcover(*arguments, "--scheduler", address_of(cluster))
    assert joined.stdout == alone.stdout


def test_infer_prints_the_same_for_a_log_with_workers(cluster, tmp_path):
    tables = {"log": [("device", "alarm", "time"), *LOG.events], "links": [("source", "target"), *LOG.links]}
    for name, rows in tables.items():
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    arguments = ["infer", tmp_path / "log.csv", "--topology", tmp_path / "links.csv", "--model", "events"]
    arguments += ["--format", "json"]
    alone, joined = netcover(*arguments), netcover(*arguments, "--scheduler", address_of(cluster))
    assert (joined.returncode, joined.stdout) == (0, alone.stdout), joined.stderr


def test_the_page_on_scaling(cluster, tmp_path):
    follow("docs/scaling.md", tmp_path)
    script = (ROOT / "docs/scaling.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0]
    (tmp_path / "script.py").write_text(script)
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert printed == "(Edge(source='wire', target='blog', gain=1),)\n" * 2


def test_a_baseline_is_refused():
    result = CliRunner().invoke(commands, ["infer", "-", "--model", "naive1", "--workers", "2"])
    assert result.exit_code == 2
    assert "run on workers; run naive1 without them" in result.stderr


def test_the_timed_model_gives_the_answers_of_one_process(cluster):
    assert cluster.reconstruct(REPORTS, "timed") == reconstruct(REPORTS, "timed")
    engine, single = cluster.engine("timed", window=300), Engine("timed", window=300)
    assert engine.ingest_many(REPORTS[:600]) == single.ingest_many(REPORTS[:600])
    assert single.network().edges
    with pytest.raises(ValueError, match="the timed model needs times"):
        cluster.reconstruct([("story", "wire"), ("story", "blog")], "timed")


@pytest.mark.parametrize(
    ("model", "reports"), [("timed", REPORTS), ("events", LOG.events)], ids=["timed", "events"]
)
def test_a_worker_that_is_killed_in_the_middle_of_a_fit_changes_nothing(cluster, monkeypatch, model, reports):
    call, fits = _dask._Link.call, []

    def fatal(link, method, *arguments):
        if method == "fit":
            fits.append(link)
            if len(fits) == 5:
                pid = cluster._client.run(os.getpid, workers=[link._worker])[link._worker]
                os.kill(pid, signal.SIGSTOP)  # So that it cannot answer first.
                wait = call(link, method, *arguments)
                os.kill(pid, signal.SIGKILL)
                return wait
        return call(link, method, *arguments)

    eventually(lambda: len(cluster._client.nthreads()) == 2)
    monkeypatch.setattr(_dask._Link, "call", fatal)
    assert cluster.reconstruct(reports, model) == reconstruct(reports, model)
    assert fits[-1] not in fits[:5]  # The fit went on over new links.


def test_a_missing_scheduler_or_worker_is_named(cluster, monkeypatch):
    monkeypatch.setattr(_dask, "_PATIENCE_SECONDS", 2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at {address}"):
        DaskCluster(scheduler=address)
    with pytest.raises(ConnectionError, match="workers, and needs 3"):
        DaskCluster(workers=3, scheduler=address_of(cluster))


def test_a_worker_with_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(_dask, "version", lambda package: "0.0.1")
    with pytest.raises(ValueError, match=r"share of the work: it has netcover .*, and needs 0\.0\.1"):
        cluster.reconstruct(REPORTS)
