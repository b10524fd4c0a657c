import io
import json
import stat
import subprocess
import sys
import threading
from unittest.mock import patch

import pytest

from netcover.connectors import _terminal, read_network
from netcover.connectors._cli import run_command
from netcover.connectors._cli._output import write_file
from tests.guides import follow
from tests.programs import ROOT, eventually, public_data

EXAMPLE = ROOT / "examples" / "reports.csv"
WORKED = "marker,node\n" + "".join(
    f"{marker},{node}\n"
    for marker, trace in {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}.items()
    for node in trace
)


@pytest.fixture
def infer(monkeypatch, capsys):
    """Run the command in this process, for its status, its output and its lines on standard error."""

    def run(*arguments, stdin=""):
        monkeypatch.setattr(sys, "argv", ["netcover", "infer", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        ended = run_command()
        output, errors = capsys.readouterr()
        return ended, output, [line.removeprefix("netcover: ") for line in errors.splitlines()]

    return run


def test_the_worked_example(infer):
    status, output, errors = infer(stdin=WORKED)
    assert (status, output) == (0, "source,target,gain\nA,C,3\n")
    assert errors == [
        "standard input: there is no time column, so the order of the rows is the time",
        "there are too few reports to tell a network from noise; that takes more markers that spread",
        "10 reports, 4 markers, 3 nodes, 1 edge; 30.0% of reports explained by the model mdl",
    ]
    document = json.loads(infer("-", "--format", "json", stdin=WORKED + "a,A\n")[1])
    assert list(document) == [
        "model",
        "seq",
        "reports",
        "markers",
        "nodes",
        "bits",
        "threshold",
        "edges",
        "verdict",
    ]
    assert (document["seq"], document["reports"], round(document["bits"], 3)) == (11, 10, 18.265)


def test_the_baselines_are_models_too(infer):
    _, output, errors = infer("--model", "naive2", stdin=WORKED)
    assert output == "source,target,gain\nA,B,2\nA,C,1\nB,C,1\n"
    assert errors[-1].endswith("3 edges; 40.0% of reports explained by the model naive2")


def test_the_policies_of_the_states_need_three_flags(infer):
    folder = public_data("spid")
    flags = "--marker", "policy", "--node", "statenam", "--time", "adopt_year", "--model", "mdl"
    status, output, errors = infer(folder / "policies.csv", *flags)
    assert (status, output, errors) == infer(folder / "events.csv", "--model", "mdl")
    assert errors[0].startswith("the network is no better than chance")
    assert errors[1:] == [
        "17,835 reports, 728 markers, 50 nodes, 233 edges; 75.3% of reports explained by the model mdl"
    ]


@pytest.mark.parametrize(
    ("rows", "flags", "reason"),
    [
        ("", [], "the input has no reports"),
        ("a,A,1 b,B,2", [], "every marker has one report"),
        ("a,A,1 b,A,2", [], "all reports are from one node"),
        ("a,A,1 a,B,1", [], "all times are equal"),
        ("a,A,1 a,B,1 b,A,2 b,B,2", [], "within each marker all times are equal"),
        ("a,A,1 a,B,9", ["--max-lag", "2"], "no report follows another of its marker within --max-lag"),
        ("a,A,1 a,B,2 b,A,99", ["--window", "5"], "--window has forgotten"),
        ("a,A,1 a,B,1 a,C,2", ["--model", "naive2"], "no pair of nodes has enough evidence"),
    ],
)
def test_an_empty_network_gets_its_reason(infer, rows, flags, reason):
    status, output, errors = infer(*flags, stdin="\n".join(["marker,node,time", *rows.split()]))
    timed = rows and "--model" not in flags
    more = ",probability,delay,mechanism,since,until" * bool(timed)
    assert (status, output) == (0, f"source,target,gain{more}\n")
    assert errors[0].startswith(f"the network is empty: {reason}")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["absent.csv"], 1, "absent.csv: No such file or directory"),
        (["."], 1, ".: Is a directory"),
        ([], 1, "standard input, line 3: the time must be finite"),
        (["--node", "who"], 1, "there is no column 'who'"),
        (["--window", "-1"], 2, "-1 is negative"),
        (["--time", "time", "--no-time"], 2, "not both"),
        (["--encoding", "rot13"], 2, "'rot13' is no known encoding"),
        (["--delimiter", "::"], 2, "--delimiter must be one character"),
        (["-o", "network.gexf"], 2, "names no format"),
        (["-o", "absent/network.csv"], 1, "absent: there is no such folder"),
        (["kept.csv", "-o", "./kept.csv"], 2, "is an input"),
        (["--plot", "network.jpg"], 2, ".png or .svg"),
        (["-o", "kept.csv"], 1, "line 3"),
    ],
)
def test_bad_input_is_one_line_and_touches_nothing(infer, tmp_path, monkeypatch, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.csv").write_text(WORKED)
    ended, output, [error] = infer(*arguments, stdin="marker,node,time\na,A,1\na,B,inf\n")
    assert (ended, output) == (status, "")
    assert error.startswith("error: ")
    assert message in error
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept.csv": WORKED}


@pytest.mark.parametrize(("lag", "edges"), [("2s", 1), ("1s", 0), ("2000", 1), ("1999", 0)])
def test_a_bare_duration_counts_in_the_unit_of_the_times(infer, lag, edges):
    text = "marker,node,time\na,A,1710450300000\na,B,1710450302000\n"
    assert infer("--time-unit", "ms", "--max-lag", lag, stdin=text)[1].count("A,B") == edges
    assert infer("--max-lag", lag, stdin=text)[1].count("A,B") == edges


def test_the_suffix_picks_the_format(infer, tmp_path):
    starts = {
        "a.CSV": b"source,",
        "a.json": b"{",
        "a.graphml": b"<?xml",
        "a.gv": b"digraph",
        "a.txt": b"0,city",
    }
    for name, start in starts.items():
        assert infer(EXAMPLE, "--model", "mdl", "-o", tmp_path / name)[:2] == (0, "")
        assert (tmp_path / name).read_bytes().startswith(start)
        assert len(read_network(tmp_path / name).edges) == 5
    assert infer("--plot", tmp_path / "a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    (tmp_path / "old").write_text("old")
    (tmp_path / "old").chmod(0o600)
    (tmp_path / "link").symlink_to("old")
    with patch("os.fsync", side_effect=OSError(28, "No space left")), pytest.raises(OSError, match="link"):
        write_file(tmp_path / "link", b"new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "old", "link": "old"}
    write_file(tmp_path / "link", b"new")
    assert ((tmp_path / "old").read_text(), stat.S_IMODE((tmp_path / "old").stat().st_mode)) == ("new", 0o600)


class Terminal(io.TextIOWrapper):
    def __init__(self):
        super().__init__(io.BytesIO(), encoding="utf-8", write_through=True)

    def isatty(self):
        return True

    def shown(self):
        return self.buffer.getvalue().decode()


def test_no_name_steers_a_terminal(infer):
    with patch.object(sys, "stdout", Terminal()) as terminal:
        infer(stdin="marker,node\na,\x1b[2J\x9b\na,B\n")
    assert terminal.shown() == "source,target,gain\n\\u001b[2J\\u009b,B,1\n"


def test_long_work_shows_a_bar_on_a_terminal_only(monkeypatch):
    monkeypatch.setattr(_terminal, "PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    with patch.object(sys, "stderr", Terminal()) as terminal, _terminal.Progress("Reading") as bar:
        bar.update("Reading [bold]a.csv", 1, 4)
        eventually(lambda: "25%" in terminal.shown())
    assert "Reading [bold]a.csv" in terminal.shown()
    with _terminal.Progress("Reading"):
        assert "netcover-progress" not in [thread.name for thread in threading.enumerate()]


def test_a_large_file_needs_no_slow_import(tmp_path):
    (tmp_path / "a.csv").write_text(
        "marker,node,time\n" + "".join(f"m{i // 9},n{i % 7},{i}\n" for i in range(9999))
    )
    script = """
import sys
from netcover.connectors._cli import netcover
netcover.main(["infer", sys.argv[1]], standalone_mode=False)
watched = {"pyarrow.csv", "pyarrow.compute", "pandas", "rich", "openpyxl", "matplotlib"}
print(*watched.intersection(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], capture_output=True, text=True)
    assert run.stdout.splitlines()[-1] == "pyarrow.csv"


@pytest.mark.parametrize("page", ["docs/commands.md", "docs/files.md"])
def test_the_commands_in_the_docs(page, tmp_path):
    assert follow(page, tmp_path)
