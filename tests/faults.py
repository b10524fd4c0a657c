"""The example log whose faults cross devices, and what it was made from."""

import csv
import time
from datetime import datetime
from functools import cache

from tests.programs import ROOT

LOG, TOPOLOGY = ROOT / "examples" / "faults.csv", ROOT / "examples" / "topology.csv"
COLUMNS = ["--node", "alarm", "--group-by", "device"]
SCOPES = {
    ("PowerLoss", "LinkDown"): "linked",
    ("PowerLoss", "FanStopped"): "local",
    ("FanStopped", "Overheating"): "local",
    ("LinkDown", "BgpDown"): "local",
    ("BgpDown", "RouteChurn"): "linked",
    ("DiskFull", "BackupFailed"): "local",
}


def _rows(path):
    return list(csv.reader(path.read_text().splitlines()))[1:]


@cache
def events():
    """(device, alarm, time), in time order."""
    return tuple((device, alarm, datetime.fromisoformat(at).timestamp()) for at, device, alarm in _rows(LOG))


def links():
    return [tuple(row) for row in _rows(TOPOLOGY)]


def records(some):
    return [{"device": device, "alarm": alarm, "time": at} for device, alarm, at in some]


def storm(start=None):
    """A loss of power on agg-1 that reaches two other devices, 40 s ago unless told otherwise."""
    start = int(time.time()) - 40 if start is None else start
    steps = [
        ("agg-1", "PowerLoss", 0),
        ("sw-1", "LinkDown", 4),
        ("sw-2", "LinkDown", 5),
        ("sw-1", "BgpDown", 33),
    ]
    return [(device, alarm, float(start + delay)) for device, alarm, delay in steps]
