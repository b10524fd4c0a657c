"""The command as a process: its standard streams."""

import shlex
import subprocess

from tests.programs import NETCOVER, ROOT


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
