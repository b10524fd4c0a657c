import gzip
import json
import os
import signal
import subprocess
from contextlib import contextmanager
from itertools import accumulate

import msgspec
import pytest
from click.testing import CliRunner

from netcover.connectors._cli._commands._stream import command
from netcover.connectors._reading import _source
from netcover.connectors._reading._options import Options
from netcover.connectors._reading._reader import ReportReader
from netcover.core import Engine, Simulator
from tests.programs import NETCOVER, public_data

REPORTS = list(Simulator(nodes=20, seed=3).reports(500))
TEXTS = {
    "csv": "marker,node,time\n" + "".join(f"{marker},{node},{time}\n" for marker, node, time in REPORTS),
    "jsonl": "".join(json.dumps({"marker": m, "node": n, "time": t}) + "\n" for m, n, t in REPORTS),
}
CLOSING = {"seq": 0, "added": [], "removed": [], "bits": 0, "threshold": None, "model": "mdl"}


def stream(*arguments, stdin=""):
    result = CliRunner().invoke(command, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert result.exit_code == 0
    return list(map(json.loads, result.stdout.splitlines())), result.stderr.splitlines()


@pytest.mark.parametrize(
    ("format", "window", "block"), [("csv", 0, 1 << 20), ("csv", 30, 999), ("jsonl", 30, 1 << 20)]
)
def test_a_backlog_prints_what_one_report_at_a_time_gives(format, window, block, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", block)
    engine = Engine("mdl", window=window)
    updates = [
        json.loads(msgspec.json.encode(engine.ingest(*report))) | {"time": clock}
        for report, clock in zip(REPORTS, accumulate((report[2] for report in REPORTS), max), strict=True)
    ]
    closing = updates[-1] | {"added": [], "removed": [], "changed": [], "model": "mdl"}
    flags = "--model", "mdl", "--window", window
    assert stream("--all", *flags, stdin=TEXTS[format]) == ([*updates, closing], [])
    brief = [update for update in updates if update["added"] or update["removed"]] + [closing]
    assert len(brief) > 20
    assert stream(*flags, stdin=TEXTS[format])[0] == [
        {key: u[key] for key in (*CLOSING, "time") if key in u} for u in brief
    ]


def test_a_file_that_is_read_ahead_prints_what_a_pipe_does(tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", 999)
    (path := tmp_path / "reports.csv").write_text(TEXTS["csv"])
    assert stream("--all", path) == stream("--all", stdin=TEXTS["csv"])


def test_the_updates_before_the_damage_in_a_file_are_printed(tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", 999)
    (path := tmp_path / "reports.csv.gz").write_bytes(gzip.compress(TEXTS["csv"].encode())[:-4])
    result = CliRunner().invoke(command, ["--all", str(path)])
    assert "the gzip data ends too early" in str(result.exception)
    assert len(result.stdout.splitlines()) == len(REPORTS)


def test_the_policies_of_the_states():
    lines, _ = stream(public_data("spid") / "events.csv", "--model", "mdl")
    assert sum(len(line["added"]) - len(line["removed"]) for line in lines) == 233
    assert lines[-1] == CLOSING | {
        "seq": 17835,
        "time": 2017,
        "bits": pytest.approx(151774.540, abs=1e-3),
        "threshold": 12,
    }


def test_empty_input_has_a_closing_line():
    assert stream() == ([CLOSING], [])


def test_a_bad_row_is_named_and_changes_nothing():
    lines, errors = stream("--all", stdin="marker,node,time\na,A,1\na,,2\na,B,3\n")
    assert lines == stream("--all", stdin="marker,node,time\na,A,1\na,B,3\n")[0]
    assert errors == [
        "netcover: standard input, line 3: skipped: the node is empty",
        "netcover: skipped 1 bad row",
    ]


@contextmanager
def open_pipe(text, monkeypatch):
    """The reports of a pipe that has got this text and stays open, and the notes so far."""
    monkeypatch.setattr(_source, "_PATIENCE", 0.05)
    outlet, inlet = os.pipe()
    with open(outlet, "rb") as reading, open(inlet, "wb", buffering=0) as writing:
        writing.write(text.encode())
        notes = []
        yield map(list, ReportReader(Options(), notes.append).follow(reading)), notes


@pytest.mark.parametrize(
    "text",
    [
        "marker,node,time\na,A,1.125\n",
        "marker,node,time\ra,A,1.125\r",
        'Title\nmarker;node;time\na;"A";1,125\n',
        'marker,node,time\nb,B,x\n"stray,B,1\na,A,1.125\n',
        '{"marker": "a", "node": "A", "time": 1.125}\n',
        '{\n "marker": "a", "node": "A", "time": 1.125\n}',
        '[{"marker": "a", "node": "A", "time": 1.125},',
        "0,A\n\na;0,1.125\n",
    ],
)
def test_a_report_is_taken_while_the_pipe_stays_open(text, monkeypatch):
    with open_pipe(text, monkeypatch) as (batches, _):
        assert next(batches) == [("a", "A", 1.125)]


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("marker,node,time\na,A,3/4/2024\n", "--date-order"),
        ("p,q,r\na,A,1\n", "--marker"),
        ('{"p": 1}\n{"p": 2}\n', "--marker"),
    ],
)
def test_what_a_silent_pipe_leaves_ambiguous_needs_a_flag(text, flag, monkeypatch):
    with open_pipe(text, monkeypatch) as (batches, _), pytest.raises(ValueError, match=flag):
        next(batches)


@contextmanager
def running(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}

    def allow_ctrl_c():  # A shell makes its background jobs ignore it.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    arguments = [*NETCOVER, "stream", *arguments]
    with subprocess.Popen(arguments, bufsize=0, env=environment, preexec_fn=allow_ctrl_c, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def complaints(process):
    return [line for line in process.stderr.read().decode().splitlines() if "compiling" not in line]


def test_each_line_is_answered_before_the_next_and_ctrl_c_ends_it():
    with running("--all") as process:
        process.stdin.write(b"marker,node,time\n")
        for seq, node in enumerate("ABC", 1):
            process.stdin.write(f"a,{node},{seq}\n".encode())
            assert json.loads(process.stdout.readline())["seq"] == seq
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert not any(complaints(process))


def test_a_reader_that_has_enough_ends_it_quietly():
    with running("--all") as process:
        process.stdin.write(b"marker,node,time\na,A,1\n")
        assert process.stdout.readline()
        process.stdout.close()
        process.stdin.write(b"a,B,2\n")
        assert (process.wait(60), complaints(process)) == (0, [])
