"""The command as a process: its standard streams and Ctrl-C."""

import shlex
import subprocess
import sys

import pytest

from tests.programs import NETCOVER, ROOT

INTERRUPTED = """
import signal, time
from netcover.connectors._cli._preload import safe_interrupts

signal.signal(signal.SIGINT, signal.default_int_handler)
done = []
source = "signal.raise_signal(signal.SIGINT); done.append(1)"
interrupt = compile(source, "elsewhere", "exec")
Finalized = type("Finalized", (), {{"__del__": lambda self: exec(interrupt)}})
try:
    with safe_interrupts():
        {moment}
        time.sleep(30)
except KeyboardInterrupt:
    print(done)
"""


@pytest.mark.parametrize(
    ("moment", "done"),
    [
        ("exec(interrupt)", "[]"),
        ("exec(compile(source, '<frozen importlib._bootstrap>', 'exec'))", "[1]"),
        ("Finalized()", "[]"),
    ],
)
def test_ctrl_c_waits_for_the_import_system_and_is_never_dropped(moment, done):
    script = INTERRUPTED.format(moment=moment)
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (result.stdout.strip(), result.stderr) == (done, "")


def shell(line, folder):
    line = f"{shlex.join(map(str, NETCOVER))} {line}"
    return subprocess.run(line, shell=True, cwd=folder, capture_output=True, text=True)


def test_closed_standard_streams(tmp_path):
    silent = shell("simulate --loss 2 2>&-", tmp_path)
    assert (silent.returncode, silent.stdout) == (2, "")
    blind = shell("simulate --markers 1 >&-", tmp_path)
    assert (blind.returncode, blind.stderr) == (0, "")


def test_the_file_on_standard_input_is_not_overwritten(tmp_path):
    reports = (ROOT / "examples/reports.csv").read_bytes()
    (tmp_path / "r.csv").write_bytes(reports)
    assert "r.csv is an input" in shell("infer -o r.csv < r.csv", tmp_path).stderr
    assert (tmp_path / "r.csv").read_bytes() == reports


def test_curve_reads_standard_input_and_makes_incidents(tmp_path):
    (tmp_path / "log.csv").write_text("node,time\nA,1\nB,2\nA,101\nB,102\n")
    lines = shell("curve --gap 10 -o - < log.csv", tmp_path).stdout.splitlines()
    assert [line.split(",")[:2] for line in lines] == [["threshold", "edges"], ["", "0"], ["2", "1"]]
