"""What can be checked of the image, Compose and Kubernetes without a container engine."""

import fnmatch
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import version

import kubernetes_validate
import pytest

from netcover.connectors._cli._commands._serve import build, command
from tests.deploy.manifests import (
    COMPOSE,
    DEPLOY,
    DOCKERFILE,
    KUBERNETES,
    final_stage,
    image_environment,
    load,
)
from tests.programs import NETCOVER, ROOT, free_port
from tests.services import ServiceProcess

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
SERVICES = COMPOSE["services"]
IMAGE = image_environment()
(STATEFUL_SET,) = (resource for resource in KUBERNETES if resource["kind"] == "StatefulSet")
POD = STATEFUL_SET["spec"]["template"]["spec"]
(CONTAINER,) = POD["containers"]
(CONFIG_MAP,) = (resource for resource in KUBERNETES if resource["kind"] == "ConfigMap")


def test_the_build_copies_all_that_the_package_needs_and_nothing_that_is_ignored():
    copies = [step for step in DOCKERFILE if step.cmd == "COPY" and not step.flags]
    sources = {source for step in copies for source in step.value[:-1]}
    project = PROJECT["project"]
    folders = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]
    assert sources >= {
        "pyproject.toml",
        "tools/editable.py",
        project["readme"],
        *project["license-files"],
        *folders,
    }
    assert all((ROOT / source).exists() for source in sources)
    ignored = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    assert sources == {line[1:] for line in ignored if line.startswith("!")}


def test_the_image_runs_as_a_user_who_owns_the_state():
    ((user,),) = final_stage("USER")
    context = POD["securityContext"]
    assert user == f"{context['runAsUser']}:{context['fsGroup']}"
    assert context["runAsUser"] > 0
    owned = f"-o {context['runAsUser']} -g {context['fsGroup']} {IMAGE['NETCOVER_STATE']}"
    assert any(owned in script for (script,) in final_stage("RUN"))
    assert final_stage("VOLUME") == [(IMAGE["NETCOVER_STATE"],)]


def test_the_build_step_reaches_every_kernel():
    program = """
import pkgutil, runpy, sys
import netcover.core
from netcover.core._kernels._functions import Compiled
runpy.run_path(sys.argv[1])
for module in pkgutil.walk_packages(netcover.core.__path__, "netcover.core."):
    for value in vars(pkgutil.resolve_name(module.name + ":")).values():
        if isinstance(value, Compiled) and not value.options["no_cpython_wrapper"]:
            print(f"{value.__module__}.{value.__name__}", len(value.dispatcher.signatures))
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0"}
    run = [sys.executable, "-c", program, DEPLOY / "compile_kernels.py"]
    lines = subprocess.run(run, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    kernels = dict(map(str.split, lines.splitlines()))
    assert len(kernels) > 5
    assert [name for name, signatures in kernels.items() if signatures == "0"] == []


def test_the_entry_point_starts_a_service_that_passes_the_probes_and_stops_on_sigterm(tmp_path):
    (tmp_path / "netcover").write_text(f'#!/bin/sh\nexec {" ".join(NETCOVER)} "$@"\n')
    (tmp_path / "netcover").chmod(0o755)
    environment = {
        **CONFIG_MAP["data"],
        "NETCOVER_TOKEN": "secret",
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
    }
    ((_, _, *check),) = final_stage("HEALTHCHECK")

    def healthy(port):
        run = subprocess.run([sys.executable, *check], env={"NETCOVER_PORT": str(port)}, capture_output=True)
        return run.returncode == 0

    with ServiceProcess(
        tmp_path / "state", env=environment, command=["sh", DEPLOY / "entrypoint.sh"]
    ) as service:
        service.wait_ready()
        assert (healthy(service.port), healthy(free_port())) == (True, False)
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            as_kubelet = {"host": "pod.example:8642", "authorization": ""}
            assert (
                service.client.get(CONTAINER[probe]["httpGet"]["path"], headers=as_kubelet).status_code == 200
            )
        assert service.terminate() == 0


@pytest.mark.parametrize(
    "given", [SERVICES["netcover"]["environment"], CONFIG_MAP["data"]], ids=["compose", "pod"]
)
def test_the_environment_is_one_that_serve_takes(given, tmp_path, monkeypatch):
    defaults = {name: re.sub(r"\$\{\w+:[-?](.*)\}", r"\1", value) for name, value in given.items()}
    environment = {name: value for name, value in (IMAGE | defaults).items() if name.startswith("NETCOVER")}
    assert environment.keys() <= {option.envvar for option in command.params} | {"NETCOVER_TOKEN"}
    for name, value in (environment | {"NETCOVER_TOKEN": "secret"}).items():
        monkeypatch.setenv(name, value)
    flags = build(["--state", tmp_path, "--host", "127.0.0.1"]).service.flags  # It is never started.
    assert (flags["kafka"], flags["window"]) == (environment["NETCOVER_KAFKA"] or None, None)
    assert final_stage("EXPOSE") == [(str(flags["port"]),)]


def test_compose_follows_the_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)


def test_the_services_of_compose_fit_together():
    kafka, ours = SERVICES["kafka"]["environment"], SERVICES["netcover"]
    advertised = dict(listener.split("://") for listener in kafka["KAFKA_ADVERTISED_LISTENERS"].split(","))
    listening = dict(listener.split("://") for listener in kafka["KAFKA_LISTENERS"].split(","))
    assert all(address.endswith(listening[name]) for name, address in advertised.items())
    assert ours["environment"]["NETCOVER_KAFKA"] in advertised.values()
    assert f"state:{IMAGE['NETCOVER_STATE']}" in ours["volumes"]
    assert "/tmp" in ours["tmpfs"]
    assert (DEPLOY / ours["build"]["context"] / ours["build"]["dockerfile"]).is_file()
    (job,) = load("prometheus/prometheus.yaml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"netcover:{IMAGE['NETCOVER_PORT']}"]}]
    (provider,) = load("grafana/provisioning/dashboards/netcover.yaml")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert fnmatch.fnmatch(service["image"], "*:*[0-9]"), "images are pinned"
        for source, *_ in (volume.split(":") for volume in service.get("volumes", ())):
            assert (DEPLOY / source).is_dir() if source.startswith(".") else source in COMPOSE["volumes"]
    assert ours["image"] == CONTAINER["image"] == f"netcover:{PROJECT['project']['version']}"


@pytest.mark.parametrize("resource", KUBERNETES, ids=lambda resource: resource["kind"])
def test_kubernetes_takes_the_resource(resource):
    newest = ".".join(version("kubernetes-validate").split(".")[:2])
    kubernetes_validate.validate(resource, newest, strict=True)


def test_the_resources_of_kubernetes_fit_together():
    spec = STATEFUL_SET["spec"]
    labels = spec["template"]["metadata"]["labels"]
    services = {each["metadata"]["name"]: each["spec"] for each in KUBERNETES if each["kind"] == "Service"}
    ports = {port["name"]: port["containerPort"] for port in CONTAINER["ports"]}
    assert (spec["replicas"], spec["selector"]["matchLabels"], POD["enableServiceLinks"]) == (
        1,
        labels,
        False,
    )
    assert services[spec["serviceName"]]["clusterIP"] == "None"
    for service in services.values():
        assert service["selector"] == labels
        assert ports[service["ports"][0]["targetPort"]] == int(IMAGE["NETCOVER_PORT"])
    mounts = {mount["mountPath"]: mount["name"] for mount in CONTAINER["volumeMounts"]}
    assert mounts[IMAGE["NETCOVER_STATE"]] == spec["volumeClaimTemplates"][0]["metadata"]["name"]
    assert {"name": mounts["/tmp"], "emptyDir": {}} in POD["volumes"]
    assert {"configMapRef": {"name": CONFIG_MAP["metadata"]["name"]}} in CONTAINER["envFrom"]
