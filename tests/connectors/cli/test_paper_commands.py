"""`simulate`, `evaluate`, `curve` and `figures`, as a researcher would use them."""

import csv
import doctest
import json
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from netcover.connectors._cli import run_command
from netcover.connectors._cli._commands import _simulate
from netcover.core import Simulator, evaluate, reconstruct
from tests.core import twin
from tests.guides import follow
from tests.programs import NETCOVER, ROOT

WORKED = "marker,node\n" + "".join(
    f"{marker},{node}\n" for marker, trace in enumerate(["ABC", "ABC", "BC", "AC"]) for node in trace
)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command line in a fresh folder, and give what it wrote to standard output and error."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["netcover", *line.split()])
        ended = run_command()
        written = capfd.readouterr()
        assert ended == status, written.err
        return written

    return run


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def pairs(path):
    return tuple((row["source"], row["target"]) for row in rows(path))


def printed(text):
    return [(line["marker"], line["node"], line["time"]) for line in map(json.loads, text.splitlines())]


def test_the_files_and_the_stream_are_the_simulator_s(run):
    flags = "--nodes 30 --markers 80 --loss 0.2 --seed 3 --degree 3 --p-infect 0.3 --p-recover 0.4"
    simulator = Simulator(30, loss=0.2, seed=3, degree=3, p_infect=0.3, p_recover=0.4)
    reports = list(simulator.reports(80))
    assert run(f"simulate {flags} -o new/case").out == ""
    assert [(row["marker"], row["node"], int(row["time"])) for row in rows("new/case/events.csv")] == reports
    assert printed(run(f"simulate {flags} --truth kept.csv").out) == reports
    assert pairs("new/case/truth.csv") == pairs("kept.csv") == simulator.truth


def test_an_endless_stream_starts_the_same_in_another_process_and_ends_with_its_reader(run):
    start = run("simulate --markers 500").out.encode()[:20_000]
    command = [*NETCOVER, "simulate", "--endless"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(len(start)) == start
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("rate", [0.5, 1000])
def test_the_rate_is_kept(run, monkeypatch, rate):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds + 0.001

    monkeypatch.setattr(_simulate, "time", clock := Clock())
    count = len(run(f"simulate --markers 200 --rate {rate}").out.splitlines())
    assert clock.now == pytest.approx(count / rate, rel=0.03)


def test_rewiring_leaves_each_truth(run):
    run("simulate --markers 400 --rewire-at 200 --rewire-share 0.2 -o case")
    before, after = pairs("case/truth-before-200.csv"), pairs("case/truth.csv")
    assert before == Simulator().truth
    assert len(set(after) - set(before)) == round(0.2 * len(before))
    reports = printed(run("simulate --markers 400 --rewire-at 200 --rewire-share 0.2 --truth now.csv").out)
    assert pairs("now.csv") == after
    early = [report for report in reports if int(report[0][1:]) < 200]
    late = [report for report in reports if int(report[0][1:]) >= 200]
    assert evaluate(before, before, early).consistent
    assert evaluate(after, after, late).consistent
    assert not evaluate(before, before, late).consistent


def test_awkward_names_survive_the_round_trip(run):
    text = 'source,target\n=1+1,"a,""b"""\n"a,""b""",007\n007,\'\'s-Heer\n\'\'s-Heer,Zürich\n'
    Path("mine.csv").write_text(text, encoding="utf-8")
    run("simulate --network mine.csv --markers 300 -o case")
    assert {row["node"] for row in rows("case/events.csv")} == {"=1+1", 'a,"b"', "007", "'s-Heer", "Zürich"}
    assert ("'=1+1", 'a,"b"') in pairs("case/truth.csv")
    run("infer case/events.csv --model naive2 -o found.csv")
    result = json.loads(run("evaluate found.csv --truth case/truth.csv --format json").out)
    assert (result["tp"], result["fp"], result["f1"]) == (4, 0, 1)


@pytest.mark.parametrize("form", ["csv", "json", "snap", "graphml", "dot"])
def test_evaluate_reads_what_infer_writes(run, form):
    simulator = Simulator(20)
    expected = evaluate(reconstruct(simulator.reports(40), "naive1"), simulator.truth)
    run("simulate --nodes 20 --markers 40 -o case")
    run(f"infer case/events.csv --model naive1 --format {form} -o network")
    result = json.loads(run("evaluate network --truth case/truth.csv --format json").out)
    keys = ["tp", "fp", "tpr", "fpr", "precision", "f1", "jaccard_distance"]
    assert result == {key: getattr(expected, key) for key in keys}
    assert min(result["tp"], result["fp"]) > 0


def test_evaluate_with_reports(run):
    Path("reports.csv").write_text(WORKED)
    Path("truth.csv").write_text("source,target\nA,B\nB,C\nA,C\nC,D\n")
    Path("found.csv").write_text("source,target\nA,B\nA,C\nD,A\n")
    line = "evaluate found.csv --truth truth.csv --reports reports.csv"
    table, notes = run(line)
    assert "warning" not in notes
    assert [" ".join(row.split()) for row in table.splitlines()] == [
        "score bound on the whole cover",
        "true positives 2 >= 3",
        "false positives 1 <= 5.0000",
        "true positive rate 0.5000 >= 0.7500",
        "false positive rate 0.1250 <= 0.6250",
        "precision 0.6667",
        "F1 0.5714",
        "Jaccard distance 0.6000 <= 0.6667",
        "nodes 4",
        "consistent no",
        "H1 2.0986",
        "H2 2",
    ]
    result = json.loads(run(f"{line} --format json --nodes 10").out)
    assert list(result["bounds"]) == ["tp", "tpr", "h1", "h2", "fp", "fpr", "jaccard_distance"]
    assert (result["consistent"], result["fpr"], result["bounds"]["fpr"]) == (False, 1 / 86, 5 / 86)


def test_evaluate_says_what_makes_its_numbers_doubtful(run):
    run("simulate --markers 100 --loss 0.2 -o case")
    notes = run("evaluate case/truth.csv --truth case/truth.csv --reports case/events.csv").err
    assert "the bounds assume no loss" in notes
    Path("other.csv").write_text("source,target\n1,2\n2,2\n")
    notes = run("evaluate other.csv --truth case/truth.csv").err
    assert "no node in common" in notes
    assert "other.csv: edges from a node to itself are left out (1)" in notes


def test_the_curve_of_the_worked_example(run):
    Path("reports.csv").write_text(WORKED)
    run("curve reports.csv -o curve.csv")
    assert Path("curve.csv").read_text() == run("curve reports.csv").out
    assert [
        (r["threshold"], r["edges"], round(float(r["bits"]), 3), r["cut"]) for r in rows("curve.csv")
    ] == [
        ("", "0", 23.020, "0"),
        ("3", "1", 18.265, "1"),
        ("2", "2", 20.095, "0"),
        ("1", "3", 18.510, "0"),
    ]
    run("curve reports.csv -o curve.svg")
    assert "The cut: threshold 3, 1 of 3 edges" in Path("curve.svg").read_text()
    Path("empty.csv").write_text("marker,node,time\n")
    assert run("curve empty.csv").out == "threshold,edges,bits,cut\n,0,0.0,1\n"


def test_figures_hold_the_numbers_of_their_experiments(run):
    assert "100%" in run("figures -o out --seeds 2 --markers 50").err
    for name in ("1-baselines", "2-ranking", "3-stopping"):
        assert imread(f"out/{name}.png")[..., :3].std() > 0.05
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")

    baselines, stopping = rows("out/1-baselines.csv"), rows("out/3-stopping.csv")
    assert (len(baselines), len(stopping)) == (2 * 3 * 4, 2 * 4 * 3 * 2)
    for row in baselines + stopping:
        simulator = Simulator(loss=float(row.get("loss", 0)), seed=int(row["seed"]))
        reports, model = list(simulator.reports(int(row["markers"]))), row["model"]
        if model == "bound":
            result = evaluate([], simulator.truth, reports, nodes=100).bounds
        else:
            result = evaluate(twin.reconstruct(reports, model), simulator.truth, nodes=100)
        for score in ("jaccard_distance", "tpr", "fpr"):
            assert float(row[score]) == getattr(result, score)
    assert sum(row["stop"] == "1" for row in rows("out/2-ranking.csv")) == 2 * 4


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("simulate --nodes 1 -o out", 2, "--nodes must be a whole number, at least 2"),
        ("simulate --loss 1.5 -o out", 2, "--loss must be between 0 and 1"),
        ("simulate --p-infect nan", 2, "--p-infect must be between 0 and 1"),
        ("simulate --nodes 5 --degree 9", 2, "--degree must be between"),
        ("simulate --markers -1", 2, "--markers"),
        ("simulate --endless --loss 1", 2, "never give a report"),
        ("simulate --endless -o out", 2, "do not go with -o"),
        ("simulate --endless --markers 5", 2, "not both"),
        ("simulate --rate 0", 2, "--rate must be a positive number"),
        ("simulate --rewire-at 1000", 2, "never reached"),
        ("simulate --rewire-share 0.1", 2, "needs --rewire-at"),
        ("simulate --nodes 3 --degree 3 --rewire-at 5 -o out", 1, "too dense"),
        ("simulate --network absent.csv", 1, "absent.csv"),
        ("simulate --network net.csv --nodes 5", 2, "has its own nodes"),
        ("simulate -o net.csv", 2, "is a file"),
        ("evaluate net.csv --truth absent.csv", 1, "absent.csv"),
        ("evaluate net.csv --truth net.csv --nodes 1", 1, "at least the 2 that are named"),
        ("evaluate - --truth -", 2, "only one file"),
        ("curve net.csv -o curve.doc", 2, "must end in"),
        ("curve net.csv -o net.csv", 2, "is an input"),
        ("simulate --network net.csv --truth ./net.csv", 2, "is an input"),
        ("simulate --nodes 100000000000", 2, "--nodes must give at most 10,000,000"),
        ("simulate -o -", 2, "needs a folder"),
        ("figures -o -", 2, "needs a folder"),
        ("simulte", 2, "did you mean 'simulate'?"),
        ("net.csv", 2, "use netcover infer FILE"),
        ("figures -o out --seeds 0", 2, "--seeds"),
        ("demo --loss 2", 2, "--loss must be between 0 and 1"),
        ("demo --port 9000", 2, "need --web"),
        ("demo --web --loss 1", 2, "no reports"),
    ],
)
def test_the_impossible_gets_one_line_and_leaves_nothing(run, line, status, cause):
    Path("net.csv").write_text("source,target\nA,B\n")
    out, error = run(line, status)
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error
    assert [path.name for path in Path().iterdir()] == ["net.csv"]


def test_the_docs_page_runs_as_shown(tmp_path):
    assert len(follow("docs/paper.md", tmp_path)) == 2
    assert doctest.testfile(str(ROOT / "docs/paper.md"), module_relative=False, encoding="utf-8") == (0, 2)
