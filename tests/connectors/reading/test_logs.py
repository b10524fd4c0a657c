"""A log of alarms: the command that is suggested for it, and the columns that it is read by."""

import shlex

import pytest
from click.testing import CliRunner

from netcover.connectors._cli._commands._infer import command
from tests.connectors.reading.reading import refusal, reports


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("alarm,device,time", "--node alarm --group-by device"),
        ("Alert Name,Host,Timestamp", "--node 'Alert Name' --group-by Host"),
        ("type,node,ts", "--node type --group-by node"),
        ("node,device,time", "--node node --group-by device"),
        ("alarm_id,device_id,start_time,end_time", "--node alarm_id --group-by device_id --time start_time"),
    ],
)
def test_the_suggested_command_reads_the_log(tmp_path, monkeypatch, header, flags):
    monkeypatch.chdir(tmp_path)
    more = ",9" * (header.count(",") - 2)
    (tmp_path / "my log.csv").write_text(f"{header}\npower,sw-1,1{more}\nfan,sw-1,2{more}\n")
    suggested = str(CliRunner().invoke(command, ["my log.csv"]).exception).partition("run: ")[2]
    assert suggested == f"netcover infer 'my log.csv' --model events {flags}"
    done = CliRunner().invoke(command, shlex.split(suggested)[2:])
    assert (done.exit_code, "2 nodes" in done.stderr or "2 kinds" in done.stderr) == (0, True), done.stderr


@pytest.mark.parametrize("header", ["alarm,device", "user,time", "alarm,time"])
def test_no_command_is_suggested_without_all_three(header):
    assert "run:" not in refusal(f"{header}\na,1", log_command="netcover infer")


def test_the_place_is_the_marker_or_a_device_or_the_whole_log():
    assert reports("marker,node,time,host\nsw-1,fan,1,x", is_log=True) == [("sw-1", "fan", 1)]
    assert reports("alarm,device,time\nfan,sw-1,1", is_log=True) == [("sw-1", "fan", 1)]
    assert reports('{"alarm": "fan", "time": 1}', is_log=True) == [("log", "fan", 1)]
    assert "no column is known to hold the marker" in refusal("alarm,box,time\nfan,sw-1,1", is_log=True)
