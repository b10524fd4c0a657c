"""What a program can rely on, as one line for each fact. A later release may only add lines.

`python -m tests.release.surface` prints those of the installed netcover that its user docs show.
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
from typing import NamedTuple

import click
import msgspec
from prometheus_client.parser import text_string_to_metric_families

from netcover import Engine
from netcover.connectors._cli import netcover as program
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
    "/verdict",
    "/healthz",
    "/readyz",
]
PARAGRAPH = r"(.|\n(?![\n|]))*"  # Or a row of a table.


class Fact(NamedTuple):
    """The docs show it if one page has all the `words` as code, and matches `pattern`."""

    line: str
    words: tuple[str, ...] = ()
    pattern: str = ""


def python_names():
    for package in ("netcover", "netcover.core", "netcover.stream", "netcover.connectors"):
        module = import_module(package)
        for name in module.__all__:
            yield Fact(f"{package} has {name}", (name,))
            if package == "netcover":
                yield from _described([name], getattr(module, name))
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
        yield from _fields(f"Engine.{call} gives ", msgspec.to_builtins(answer), "leaders")


def _described(names, value):
    path, name = ".".join(names), names[-1]
    if inspect.isclass(value):
        bases = [base for base in value.__mro__ if base.__module__ == "builtins"]
        yield from (Fact(f"{path} is a {base.__name__}", (name, base.__name__)) for base in bases[:-1])
        inherited = {member for base in bases for member in dir(base)}
        for member in {*dir(value), *getattr(value, "__dataclass_fields__", ())} - inherited:
            if member in ("__enter__", "__exit__"):
                yield Fact(f"{path}.{member}", pattern=rf"with {name}\(")
            elif not member.startswith("_"):
                yield Fact(f"{path}.{member}", (name, member))
                yield from _described([*names, member], inspect.getattr_static(value, member, None))
    if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
        parameters = [p for p in inspect.signature(value).parameters.values() if p.name != "self"]
        needed = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_KEYWORD]
        call = rf"\b{name}\("
        yield Fact(f"{path} needs ({', '.join(needed)})", tuple(names), call)
        for place, p in enumerate(parameters):
            if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
                continue
            yield Fact(f"{path} takes {p.name}", (*names, p.name), call)
            if p.kind is not p.KEYWORD_ONLY:
                named = r"[^,\n]*, ".join(earlier.name for earlier in parameters[: place + 1])
                given = rf"([^=,()]+, ){{{place}}}[^=,()…]+[,)]"
                yield Fact(f"{path} takes {p.name} at {place}", tuple(names), f"{call}({named}|{given})")
            if p.default is not p.empty:
                default = re.escape(repr(p.default).replace("'", '"'))
                yield Fact(f"{path} takes {p.name} = {p.default!r}", (), rf"`{call}[^`]*{p.name}={default}")


def commands():
    context = click.Context(program)
    for name in ("", *program.list_commands(context)):
        command = program.get_command(context, name) if name else program
        path = f"netcover {name}".strip()
        needed = [p.opts[-1] for p in command.params if p.required]
        yield Fact(f"{path} needs ({', '.join(needed)})", tuple(path.split()))
        for option in (p for p in command.params if isinstance(p, click.Option)):
            for flag in option.opts:
                yield Fact(f"{path} {flag} {'is a switch' if option.is_flag else 'takes a value'}", (flag,))
                if option.multiple:
                    yield Fact(f"{path} {flag} repeats", (flag,))
                if option.envvar:
                    yield Fact(f"{path} {flag} is ${option.envvar}", (flag,))
                told = re.search(r"\[default: (.+?)\]", option.help or "")
                if type(default := told[1] if told else option.default) in (str, int, float):
                    text = re.escape(default if isinstance(default, str) else f"{default:,g}")
                    shown = rf"\b{text.replace(',', ',?')}\b"
                    together = rf"{flag}\b{PARAGRAPH}{shown}|{shown}{PARAGRAPH}{flag}\b"
                    yield Fact(f"{path} {flag} = {default}", (flag,), together)
                for choice in getattr(option.type, "choices", ()):
                    yield Fact(f"{path} {flag} {choice}", (flag, choice))


def outputs():
    reports = ROOT / "examples" / "reports.csv"
    for model in ("mdl", "timed"):
        network = netcover("infer", reports, "--model", model, "--format", "json").stdout
        yield from _fields(f"infer --model {model} gives ", json.loads(network), "infer")
        header = netcover("infer", reports, "--model", model).stdout.split()[0]
        for place, column in enumerate(header.split(",")):
            yield Fact(f"infer --model {model} gives {column} in column {place}", ("infer", column))
    updates = netcover("stream", reports, "--model", "mdl", "--all").stdout.splitlines()
    yield from _fields("stream gives ", list(map(json.loads, updates)), "stream")
    wrong = os.environ | {"NETCOVER_KAFKA_FETCH_MAX_WAIT_MS": "soon"}
    refusal = netcover("send", reports, "--kafka", f"127.0.0.1:{free_port()}", env=wrong).stderr
    for name in re.findall(r"NETCOVER_KAFKA_\w+", refusal):
        yield Fact(f"send reads ${name}", ("NETCOVER_KAFKA_NAME",))


def service(folder):
    """With every part switched on. Nothing listens at the address of the broker, the feed and the webhook."""
    nobody = f"127.0.0.1:{free_port()}"
    (folder / "feeds.txt").write_text(f"http://{nobody}/feed.xml\n")
    parts = ["--kafka", nobody, "--feeds", folder / "feeds.txt", "--alert-webhook", f"http://{nobody}/"]
    with ServiceProcess(folder / "state", "--model", "cover", *parts, env={"NETCOVER_TOKEN": "t"}) as served:
        client = served.client
        yield from _fields("POST /reports gives ", served.post([*REPORTS, {"marker": "no node"}]), "reports")
        alert = {"status": "firing", "labels": {"alertname": "A"}, "startsAt": "2025-01-01T00:00:00Z"}
        yield from _replied(client, "/alertmanager", {"alerts": [alert, {}]})
        yield from _replied(client, "/posts", [{"node": "A", "time": 2000, "text": "#tag"}, {}])
        yield from _replied(client, "/forecast", {"trace": [["A", 1]]})
        for question in QUESTIONS:
            yield from _replied(client, question)
        for path in ("/", *(f"/network?format={f}" for f in ("csv", "graphml", "dot", "snap"))):
            yield Fact(f"GET {path} gives {client.get(path).raise_for_status().status_code}")
        with served.updates() as updates:
            yield from _fields("GET /updates gives ", next(updates), "updates")
        status = client.get("/network", headers={"authorization": "Bearer wrong"}).status_code
        yield Fact(f"GET /network without $NETCOVER_TOKEN gives {status}", pattern=str(status))
        text = client.get("/metrics").text
        for name, kind in re.findall(r"# TYPE (netcover_\w+) (\w+)", text):
            yield Fact(f"metric {name} is a {kind}", (name,))
        for family in text_string_to_metric_families(text):
            for label in {label for sample in family.samples for label in sample.labels}:
                yield Fact(f"metric {family.name} has {label}", (), rf"{family.name}\w*{{[^}}]*\b{label}\b")
    with ServiceProcess(folder / "events", "--model", "events") as served:
        served.post(REPORTS)
        for question in ("/causes", "/storms?min_size=1", "/storm?row=1", "/links"):
            yield from _replied(served.client, question)


def _replied(client, path, body=None):
    method, route = "POST" if body else "GET", re.findall(r"\w+", path)[0]
    reply = client.request(method, path, json=body)
    yield Fact(line := f"{method} {path} gives {reply.status_code}", (route,))
    yield from _fields(f"{line} ", reply.json(), route)


def _fields(path, value, *words):
    """The path of each field of a JSON value."""
    if isinstance(value, dict):
        for name, part in value.items():
            yield Fact(f"{path}.{name}", (*words, name))
            yield from _fields(f"{path}.{name}", part, *words, name)
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _fields(f"{path}[]", part, *words)


def facts():
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):  # The service's log.
        return {*python_names(), *commands(), *outputs(), *service(Path(folder))}


def documented(facts):
    pages = []
    for path in {ROOT / "README.md", *ROOT.glob("docs/*.md")} - {ROOT / "docs" / "architecture.md"}:
        text = path.read_text(encoding="utf-8")
        code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
        pages.append((text, {*re.findall(r"[\w-]+", code), *re.findall(r"\w+", code)}))
    return {
        line
        for line, words, pattern in facts
        if any(code.issuperset(words) and re.search(pattern, text) for text, code in pages)
    }


if __name__ == "__main__":
    print(*sorted(documented(facts())), sep="\n")
