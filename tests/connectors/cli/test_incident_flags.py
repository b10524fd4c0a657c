"""`--gap`, `--group-by` and `--max-incident` on the three commands."""

import csv
import json

import pytest
from click.testing import CliRunner

from netcover.connectors._cli import netcover
from netcover.stream import Delivery
from netcover.stream._store._recovery import read_kept
from tests.programs import ROOT, public_data
from tests.services import ServiceProcess, running

LOG = ROOT / "examples" / "alarms.csv"
FLAGS = ["--node", "alarm", "--group-by", "rack", "--gap", "2m"]


def run(*arguments, text=None):
    return CliRunner().invoke(netcover, list(map(str, arguments)), text, catch_exceptions=False)


def inferred(*arguments, text=None):
    return json.loads(run("infer", "--format", "json", *arguments, text=text).stdout)


@pytest.mark.parametrize("name", ["alarm-18v", "alarm-24v"])
def test_a_raw_alarm_log_gives_the_network_of_its_events(name):
    folder = public_data(name)
    flags = ["--node", "alarm_id", "--time", "start_timestamp", "--group-by", "device_id", "--gap", "60s"]
    mdl = "--model", "mdl"
    assert inferred(folder / "alarms.csv", *flags, *mdl) == inferred(folder / "events.csv", *mdl)


@pytest.mark.parametrize(
    ("flags", "incidents"),
    [
        ("--gap 10", 2),
        ("--gap 9", 4),
        ("--gap 10 --max-incident 15", 3),
        ("--gap 10 --max-incident 0", 2),
        ("--gap 10.5 --time-unit ms", 2),
        ("--gap 1s --time-unit ms", 1),
    ],
)
def test_without_a_group_the_whole_log_is_one(flags, incidents):
    assert inferred(*flags.split(), text="node,time\nc,20\na,0\nd,99\nb,10\n")["markers"] == incidents


def test_an_incident_may_span_files(tmp_path):
    header, *rows = LOG.read_text().splitlines(keepends=True)
    for half in (0, 1):
        (tmp_path / f"{half}.csv").write_text("".join([header, *rows[half::2]]))
    assert inferred(tmp_path / "0.csv", tmp_path / "1.csv", *FLAGS) == inferred(LOG, *FLAGS)


def test_stream_ends_where_infer_does():
    updates = list(map(json.loads, run("stream", LOG, *FLAGS).stdout.splitlines()))
    network = inferred(LOG, *FLAGS, "--model", "mdl")
    assert (updates[-1]["seq"], updates[-1]["bits"]) == (network["seq"], pytest.approx(network["bits"]))


def test_serve_killed_inside_an_incident_ends_where_infer_does(tmp_path):
    events = list(csv.DictReader(LOG.read_text().splitlines()))
    assert events[0]["rack"] == events[1]["rack"]
    with ServiceProcess(tmp_path, *FLAGS) as service:
        service.post(events[:1])
    with running(tmp_path, *FLAGS) as service:
        assert service.post([events[0] | {"rack": None}])["rejected"][0]["reason"] == "the group is missing"
        for start in range(1, len(events), 50):
            service.post(events[start : start + 50])
        service.loop.settled().result()
        network = inferred(LOG, *FLAGS, "--model", "mdl")
        assert service.network() == network | {"bits": pytest.approx(network["bits"])}


def test_serve_cuts_one_log_in_its_own_unit_and_leaves_feeds_alone(tmp_path):
    with running(tmp_path, "--gap", 2000, "--time-unit", "ms") as service:
        reply = service.post([{"node": "z"}])
        assert "--stamp" in reply["rejected"][0]["reason"]
        service.post([{"node": node, "time": at} for node, at in [("a", 1000), ("b", 3000), ("c", 5001)]])
        service.loop.submit("feeds", Delivery([("#story", "blog", 2.0)])).result()
    assert sorted(report[:2] for report in read_kept(tmp_path)) == [
        ("#story", "blog"),
        ("log@1", "a"),
        ("log@1", "b"),
        ("log@5.001", "c"),
    ]


@pytest.mark.parametrize("command", ["infer", "stream", "serve"])
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--group-by rack --model mdl", "--group-by needs --gap"),
        ("--max-incident 1h", "--max-incident needs --gap"),
        ("--gap 0", "above 0"),
        ("--gap 1m --marker rack", "did you mean --group-by"),
    ],
)
def test_flags_that_do_not_go_together(tmp_path, command, flags, cause):
    result = run(command, *(["--state", tmp_path] if command == "serve" else [LOG]), *flags.split())
    assert result.exit_code == 2
    assert cause in result.stderr
