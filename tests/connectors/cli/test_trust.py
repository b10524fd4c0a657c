"""The verdict of `infer`, and `netcover check`."""

import csv
import json
import sys

import msgspec
import pytest

from netcover.connectors import read_network
from netcover.connectors._cli import run_command
from netcover.core import check, verdict
from tests.core.trust.test_logs import LOG
from tests.guides import follow
from tests.traces import network, noise, write


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run a command on these reports, for its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(command, reports, *flags):
        write(reports, tmp_path / "in.csv")
        monkeypatch.setattr(sys, "argv", ["netcover", command, "in.csv", *flags])
        ended = run_command()
        return ended, *capsys.readouterr()

    return run


def as_json(value):
    return json.loads(msgspec.json.encode(value))


def test_infer_warns_of_noise_and_prints_the_same_network(run):
    status, output, errors = run("infer", noise(), "--model=mdl")
    warning, sizes = errors.splitlines()
    assert status == 0
    assert "no better than chance" in warning
    assert "netcover check" in warning
    assert run("infer", noise(), "--model=mdl", "--no-verdict") == (0, output, f"{sizes}\n")


def test_infer_says_chance_in_no_other_case(run):
    assert len(run("infer", network())[2].splitlines()) == 1
    errors = run("infer", network(markers=8))[2]
    assert "too few reports" in errors
    assert "chance" not in errors
    assert "too few" not in run("infer", [])[2]


def test_the_verdict_is_in_the_json_which_is_still_a_network(run, tmp_path):
    run("infer", noise(), "--model=mdl", "-o", "out.json")
    document = json.loads((tmp_path / "out.json").read_text())
    assert document["verdict"] == as_json(verdict(noise(), "mdl"))
    assert len(read_network(tmp_path / "out.json").edges) == len(document["edges"]) > 0
    assert "verdict" not in json.loads(run("infer", noise(), "--format", "json", "--no-verdict")[1])


def test_a_log_gets_a_verdict_and_a_check(run, tmp_path):
    (tmp_path / "links.csv").write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in LOG.links))
    (tmp_path / "known.csv").write_text("source,target,known\n{1},{0},yes\n".format(*LOG.truth[0]))
    flags = "--group-by=marker", "--topology=links.csv", "--known=known.csv", "--format=json"
    settings = {"topology": LOG.links, "known": [(*LOG.truth[0][::-1], True)]}
    assert json.loads(run("infer", LOG.events, *flags)[1])["verdict"] == as_json(
        verdict(LOG.events, **settings)
    )
    status, output, errors = run("check", LOG.events, *flags, "--edges=edges.csv")
    assert (status, errors) == (0, "")
    assert json.loads(output) == as_json(check(LOG.events, **settings)) | {"best": "events"}
    written = read_network(tmp_path / "edges.csv").edges
    assert [(edge.target, edge.source) for edge in written if edge.given] == LOG.truth[:1]


def test_check_prints_what_python_gives_and_writes_the_firm_edges(run, tmp_path):
    reports = [(marker, f"={node}", time) for marker, node, time in network()]
    status, output, errors = run(
        "check", reports, "--format=json", "--edges=firm.csv", "--min-stability=0.75"
    )
    whole = as_json(check(reports))
    firm = [edge for edge in whole["edges"] if edge["stability"] >= 0.75]
    assert (status, errors) == (0, "")
    assert json.loads(output) == whole | {"best": "timed", "edges": firm}
    assert 0 < len(firm) < len(whole["edges"])
    rows = list(csv.DictReader((tmp_path / "firm.csv").read_text().splitlines()))
    assert [(row["source"], float(row["stability"])) for row in rows] == [
        (f"'{edge['source']}", edge["stability"]) for edge in firm
    ]
    assert [edge.source for edge in read_network(tmp_path / "firm.csv").edges] == [e["source"] for e in firm]


def test_check_on_noise_recommends_nothing(run, tmp_path):
    status, output, errors = run("check", noise(), "--edges", "edges.csv")
    assert status == 0
    assert output.splitlines()[-1].startswith("No model beats chance")
    assert "edges.csv has no edges" in errors
    assert (tmp_path / "edges.csv").read_text() == "source,target,gain,stability\n"


@pytest.mark.parametrize(
    "flags", ["--edges in.csv", "--edges out.xlsx", "--edges -", "--min-stability nan", "--min-stability 2"]
)
def test_check_refuses_flags_before_it_works(run, tmp_path, flags):
    status, output, errors = run("check", network(markers=8), *flags.split())
    assert (status > 0, output) == (True, "")
    assert any(word in errors for word in flags.split())
    assert (tmp_path / "in.csv").read_text().startswith("marker,")


def test_the_page_runs_as_written(tmp_path):
    assert follow("docs/trust.md", tmp_path)
