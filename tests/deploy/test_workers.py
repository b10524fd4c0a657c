"""The Dask scheduler and workers of Compose and Kubernetes."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from importlib.metadata import version

import kubernetes_validate
import yaml

from netcover.connectors import DaskCluster
from netcover.connectors._cli._commands._serve import command
from netcover.core import Simulator, reconstruct
from tests.deploy.manifests import COMPOSE, DEPLOY, load
from tests.programs import free_port

SERVICES = load("compose.workers.yaml")["services"]
RESOURCES = list(yaml.safe_load_all((DEPLOY / "kubernetes/workers.yaml").read_text()))


def test_the_files_follow_their_schemas_and_agree():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.workers.yaml"], check=True)
    for resource in RESOURCES:
        kubernetes_validate.validate(resource, version("kubernetes-validate").rpartition(".")[0], strict=True)
    service, *deployments, policy = RESOURCES
    assert service["spec"]["selector"] == deployments[0]["spec"]["template"]["metadata"]["labels"]
    for deployment in deployments:
        template = deployment["spec"]["template"]
        (container,) = template["spec"]["containers"]
        twin = SERVICES[container["name"]]
        assert [word.replace("netcover-", "") for word in container["args"]] == twin["command"]
        assert container["image"] == twin["image"] == COMPOSE["services"]["netcover"]["image"]
        assert policy["spec"]["podSelector"]["matchLabels"].items() <= template["metadata"]["labels"].items()
    assert SERVICES["netcover"]["environment"].keys() <= {option.envvar for option in command.params}


def test_their_commands_start_a_cluster_that_netcover_can_use(tmp_path):
    port = free_port()
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    script = (DEPLOY / "entrypoint.sh").read_text().replace('"$NUMBA_CACHE_DIR"', str(tmp_path))
    with ExitStack() as processes:
        for name in ("scheduler", "worker"):
            words = " ".join(SERVICES[name]["command"]).replace("scheduler:", "127.0.0.1:")
            on_loopback = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
            arguments = [
                "sh",
                "-c",
                script,
                "entrypoint",
                *words.replace("8786", str(port)).split(),
                *on_loopback,
            ]
            started = subprocess.Popen(arguments, env=os.environ | {"PATH": path}, start_new_session=True)
            processes.enter_context(started)
            processes.callback(os.killpg, started.pid, signal.SIGKILL)
        reports = list(Simulator(nodes=20, seed=1).reports(200))
        with DaskCluster(scheduler=f"tcp://127.0.0.1:{port}") as cluster:
            assert cluster.reconstruct(reports) == reconstruct(reports)
