"""All that a program can rely on, as one line for each fact. A later release may only add lines.

`python -m tests.release.surface` prints the lines of the installed netcover.
"""

import inspect
import json
import os
import re
import sys
import tempfile
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import click
import msgspec
from prometheus_client.parser import text_string_to_metric_families

from netcover.connectors._cli import netcover as program
from netcover.core import Engine
from tests.programs import ROOT, free_port, netcover
from tests.services import ServiceProcess

TRACES = {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC", "e": "AB", "f": "ABC", "g": "A"}
REPORTS = [(m, node, 10.0 * ord(m) + at) for m, trace in TRACES.items() for at, node in enumerate(trace)]
QUESTIONS = [
    "/network",
    "/explain?source=A&target=C",
    "/explain?marker=a",
    "/explain?node=B",
    "/explain?node=b",
    "/forecast?marker=g&top=2",
    "/leaders?top=2",
    "/healthz",
    "/readyz",
    "/nowhere",
]


def python_names():
    for package in ("netcover.core", "netcover.stream", "netcover.connectors"):
        module = import_module(package)
        for name in module.__all__:
            yield from _described(f"{package}.{name}", getattr(module, name))
    engine = Engine("cover")
    engine.ingest_many(REPORTS)
    answers = {
        "explain(source, target)": engine.explain("A", "C"),
        "explain(marker)": engine.explain(marker="a"),
        "explain(node)": engine.explain(node="B"),
        "forecast": engine.forecast("g"),
        "leaders": engine.leaders(),
    }
    for call, answer in answers.items():
        yield from _fields(f"Engine.{call} gives ", msgspec.to_builtins(answer))


def _described(path, value):
    yield path
    if inspect.isclass(value):
        bases = [base for base in value.__mro__ if base.__module__ == "builtins"]
        yield from (f"{path} is a {base.__name__}" for base in bases[:-1])
        inherited = {name for base in bases for name in dir(base)}
        names = {*dir(value), *getattr(value, "__dataclass_fields__", ())} - inherited
        for name in names:
            if not name.startswith("_") or name in ("__enter__", "__exit__"):
                yield from _described(f"{path}.{name}", inspect.getattr_static(value, name, None))
    if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
        parameters = [p for p in inspect.signature(value).parameters.values() if not p.name.startswith("_")]
        needed = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        yield f"{path} needs ({', '.join(needed)})"
        for place, p in enumerate(parameters):
            where = "by keyword" if p.kind is p.KEYWORD_ONLY else f"at {place}"
            yield f"{path} takes {p.name} {where}" + ("" if p.default is p.empty else f" = {p.default!r}")


def commands():
    context = click.Context(program)
    for name in ("", *program.list_commands(context)):
        command = program.get_command(context, name) if name else program
        path = f"netcover {name}".strip()
        yield f"{path} needs ({', '.join(p.opts[-1] for p in command.params if p.required)})"
        for parameter in command.params:
            facts = parameter.to_info_dict()
            flags = parameter.opts if isinstance(parameter, click.Option) else [parameter.name.upper()]
            for flag in flags:
                yield f"{path} {flag} " + ("is a switch" if facts.get("is_flag") else "takes a value")
                if parameter.multiple or parameter.nargs < 0:
                    yield f"{path} {flag} repeats"
                if parameter.envvar:
                    yield f"{path} {flag} is ${parameter.envvar}"
                if isinstance(parameter.default, str | int | float | list) and parameter.default is not False:
                    yield f"{path} {flag} = {parameter.default!r}"
                yield from (f"{path} {flag} {choice}" for choice in getattr(parameter.type, "choices", ()))


def outputs():
    reports = ROOT / "examples" / "reports.csv"
    for model in ("mdl", "timed"):
        network = netcover("infer", reports, "--model", model, "--format", "json").stdout
        yield from _fields(f"infer --model {model} gives ", json.loads(network))
        yield f"infer --model {model} gives {netcover('infer', reports, '--model', model).stdout.split()[0]}"
    updates = netcover("stream", reports, "--all").stdout.splitlines()
    yield from _fields("stream gives ", list(map(json.loads, updates)))
    wrong = os.environ | {"NETCOVER_KAFKA_FETCH_MAX_WAIT_MS": "soon"}
    refusal = netcover("send", reports, "--kafka", f"127.0.0.1:{free_port()}", env=wrong).stderr
    yield from (f"send reads ${name}" for name in re.findall(r"NETCOVER_KAFKA_\w+", refusal))


def service(folder):
    """With every part switched on. Nothing listens at the address of the broker, the feed and the webhook."""
    nobody = f"127.0.0.1:{free_port()}"
    (folder / "feeds.txt").write_text(f"http://{nobody}/feed.xml\n")
    parts = ["--kafka", nobody, "--feeds", folder / "feeds.txt", "--alert-webhook", f"http://{nobody}/"]
    with ServiceProcess(folder / "state", "--model", "cover", *parts, env={"NETCOVER_TOKEN": "t"}) as served:
        client = served.client
        yield from _fields("POST /reports gives ", served.post([*REPORTS, {"marker": "no node"}]))
        alert = {"status": "firing", "labels": {"alertname": "A"}, "startsAt": "2025-01-01T00:00:00Z"}
        reply = client.post("/alertmanager", json={"alerts": [alert, {}]})
        yield from _fields(f"POST /alertmanager gives {reply.status_code} ", reply.json())
        for question in QUESTIONS:
            reply = client.get(question)
            yield from _fields(f"GET {question} gives {reply.status_code} ", reply.json())
        for path in ("/", *(f"/network?format={f}" for f in ("csv", "graphml", "dot", "snap"))):
            yield f"GET {path} gives {client.get(path).raise_for_status().headers['content-type']}"
        with served.updates() as updates:
            yield from _fields("GET /updates gives ", next(updates))
        status = client.get("/network", headers={"authorization": "Bearer wrong"}).status_code
        yield f"GET /network without $NETCOVER_TOKEN gives {status}"
        text = client.get("/metrics").text
        yield from (f"metric {n} is a {kind}" for n, kind in re.findall(r"# TYPE (netcover_\w+) (\w+)", text))
        for family in text_string_to_metric_families(text):
            if family.name.startswith("netcover_"):
                yield from (f"metric {s.name} has {label}" for s in family.samples for label in s.labels)


def _fields(path, value):
    """The path of each field of a JSON value."""
    if isinstance(value, dict):
        for name, part in value.items():
            yield f"{path}.{name}"
            yield from _fields(f"{path}.{name}", part)
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _fields(f"{path}[]", part)


def lines():
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):  # The service's log.
        return sorted({*python_names(), *commands(), *outputs(), *service(Path(folder))})


if __name__ == "__main__":
    print(*lines(), sep="\n")
