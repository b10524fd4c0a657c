"""The files of `deploy/`, parsed."""

import json
import shlex

import dockerfile
import yaml

from tests.programs import ROOT

DEPLOY = ROOT / "deploy"


def load(path):
    return yaml.safe_load((DEPLOY / path).read_text())


COMPOSE = load("compose.yaml")
KUBERNETES = list(yaml.safe_load_all((DEPLOY / "kubernetes/netcover.yaml").read_text()))
RULES = [rule for group in load("prometheus/rules.yaml")["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/netcover.json").read_text())
DOCKERFILE = dockerfile.parse_file(str(DEPLOY / "Dockerfile"))


def final_stage(instruction):
    """The arguments of each such instruction in the stage that becomes the image."""
    start = max(index for index, command in enumerate(DOCKERFILE) if command.cmd == "FROM")
    return [command.value for command in DOCKERFILE[start:] if command.cmd == instruction]


def image_environment():
    pairs = (shlex.split(command.original)[1:] for command in DOCKERFILE if command.cmd == "ENV")
    return dict(pair.split("=", 1) for words in pairs for pair in words)
