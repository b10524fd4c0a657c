"""The default model, and one answer whichever command asks."""

import csv
import json
import subprocess

import pytest
from click.testing import CliRunner

from netcover import Simulator, read_network
from netcover.connectors._cli import netcover as commands
from tests.programs import NETCOVER, netcover
from tests.traces import alarms, network, noise, small_topics, write


def follow(lines):
    held = {}
    for update in map(json.loads, lines):
        held |= {
            (edge["source"], edge["target"]): edge for edge in update["added"] + update.get("changed", [])
        }
        for edge in update["removed"]:
            del held[edge["source"], edge["target"]]
    return held


def inferred(*arguments):
    document = json.loads(netcover("infer", *arguments, "--format", "json").stdout)
    return document["model"], {(edge["source"], edge["target"]): edge for edge in document["edges"]}


def test_infer_stream_and_leaders_agree_on_the_timed_network(tmp_path):
    file = write(network(150), tmp_path / "reports.csv")
    model, edges = inferred(file)
    lines = netcover("stream", file, "--model", "timed", "--all").stdout.splitlines()
    assert (model, json.loads(lines[-1])["model"], follow(lines)) == ("timed", "timed", edges)
    leaders = json.loads(netcover("leaders", file, "--format", "json").stdout)["leaders"]
    gains = {
        one["node"]: sum(e["gain"] for e in edges.values() if e["source"] == one["node"]) for one in leaders
    }
    assert {one["node"]: one["explains"] for one in leaders} == gains


def test_stream_settles_when_its_input_pauses(tmp_path):
    file = write(alarms(), tmp_path / "log.csv")
    model, edges = inferred(file, "--group-by", "marker")
    assert (model, set(edges)) == ("events", {("power", "link"), ("link", "bgp")})
    command, lines = [*NETCOVER, "stream", "--group-by", "marker", "--all"], []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.stdin.write(file.read_text())
        process.stdin.flush()
        while follow(lines) != edges:
            lines.append(process.stdout.readline())
        process.stdin.close()
        assert json.loads(process.stdout.read())["seq"] == len(alarms())


@pytest.mark.parametrize(
    ("reports", "why"), [(noise(), "--model timed"), (small_topics(), "chance")], ids=["noise", "topics"]
)
def test_noise_gives_no_network_and_the_commands_say_why(tmp_path, reports, why):
    file = write(reports, tmp_path / "reports.csv")
    done = netcover("infer", file)
    assert (done.stdout.count("\n"), "no better than chance" in done.stderr) == (1, True)
    assert done.stderr.endswith("by the model timed\n")
    done = netcover("stream", file)
    closing = json.loads(done.stdout.splitlines()[-1])
    assert (follow(done.stdout.splitlines()), closing["model"]) == ({}, "mdl")
    assert why in closing["withheld"]
    assert why in done.stderr


def test_known_edges_are_marked_and_names_that_match_nothing_are_reported(tmp_path):
    file = write(alarms(), tmp_path / "log.csv")
    (known := tmp_path / "known.csv").write_text("source,target,known\nfan,bgp,yes\nPower,link,no\n")
    done = netcover("infer", file, "--group-by", "marker", "--known", known)
    rows = csv.DictReader(done.stdout.splitlines())
    assert [(row["source"], row["given"]) for row in rows] == [
        ("power", "false"),
        ("link", "false"),
        ("fan", "true"),
    ]
    assert "matches no node, so its edges have no effect: 'Power'" in done.stderr
    done = netcover("infer", file, "--model", "mdl", "--known", known)
    assert (done.returncode, "--known needs --model timed or events" in done.stderr) == (2, True)
    known.write_text("source,target,known\nfan,bgp,yes\npower,link,\n")
    done = netcover("infer", file, "--known", known)
    assert (done.returncode, "known.csv, line 3: known must be yes or no, not ''" in done.stderr) == (1, True)


@pytest.mark.parametrize("fold", [[], ["--ignore-case"]], ids=["exact", "ignoring case"])
def test_every_command_heeds_known_edges(tmp_path, fold):
    file, known = write(alarms(), tmp_path / "log.csv"), tmp_path / "known.csv"
    rows = "source,target,known\npower,link,no\nfan,bgp,yes\ntypo,bgp,no\n"
    known.write_text(rows.upper() if fold else rows)

    def run(command, *flags):
        done = CliRunner().invoke(commands, [command, str(file), "--known", str(known), *fold, *flags])
        assert done.exit_code == 0, done.output
        assert done.stderr.count("matches no node, so its edges have no effect: 'typo'") == 1, command
        return done.stdout

    log, as_json = ["--group-by", "marker"], ["--format", "json"]
    for model in log, ["--model", "timed"]:
        edges = {(e["source"], e["target"]): e for e in json.loads(run("infer", *model, *as_json))["edges"]}
        assert (edges["fan", "bgp"]["given"], ("power", "link") in edges) == (True, False)
        assert follow(run("stream", *model, "--all").splitlines()) == edges
        for source, target in ("fan", "bgp"), ("power", "link"):
            answer = json.loads(run("explain", *model, *as_json, "--source", source, "--target", target))
            assert answer["present"] == (source == "fan")
        for leader in json.loads(run("leaders", *model, *as_json))["leaders"]:
            assert leader["explains"] == sum(
                e["gain"] for e in edges.values() if e["source"] == leader["node"]
            )
    assert json.loads(run("forecast", *as_json, "--trace", "power=1"))["model"] == "timed"
    causes = list(csv.DictReader(run("causes", *log).splitlines()))
    assert {(causes[int(row["cause"])]["kind"], row["kind"]) for row in causes if row["cause"]} <= {
        ("power", "bgp"),
        ("link", "bgp"),
        ("fan", "bgp"),
    }
    assert run("links", *log) == "source,target\n"
    run("check", *log, "--edges", str(tmp_path / "firm.csv"))
    firm = {(edge.source, edge.target) for edge in read_network(tmp_path / "firm.csv").edges}
    assert firm == {("link", "bgp"), ("fan", "bgp")}


def test_the_demo_heeds_known_edges(tmp_path):
    truth = Simulator(nodes=8, loss=0.05).truth
    (known := tmp_path / "known.csv").write_text(
        "source,target,known\n" + "".join(f"{source},{target},no\n" for source, target in truth)
    )
    done = CliRunner().invoke(commands, ["demo", "--nodes", "8", "--markers", "60", "--known", str(known)])
    assert f"Score: 0 of {len(truth)} true edges" in done.stdout
    assert "by the model timed" in done.stdout
