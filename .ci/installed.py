"""The main job, by an installed netcover without extras, in a folder that has `reports.csv`."""

import json
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

from netcover import __version__, read_reports, reconstruct

NETCOVER = str(Path(sys.executable).with_name("netcover"))


def output(*arguments: str) -> str:
    return subprocess.run([NETCOVER, *arguments], stdout=subprocess.PIPE, text=True, check=True).stdout


def fetch(port: int, path: str) -> bytes:
    connection = HTTPConnection("127.0.0.1", port, timeout=120)
    connection.request("GET", path)
    reply = connection.getresponse()
    assert reply.status == 200, path
    return reply.read()


fitted = json.loads(output("infer", "reports.csv", "--format", "json"))
assert (fitted["model"], fitted["verdict"]["outcome"]) == ("timed", "too_few")
assert reconstruct(read_reports("reports.csv")).bits == fitted["bits"]
network = json.loads(output("infer", "reports.csv", "--format", "json", "--model", "mdl"))
assert network["edges"][0] == {"source": "newswire", "target": "city-paper", "gain": 6}
assert json.loads(output("stream", "reports.csv").splitlines()[-1])["bits"] == network["bits"]
as_module = subprocess.check_output([sys.executable, "-m", "netcover", "--version"], text=True)
assert as_module == f"netcover {__version__}\n"
assert "F1" in output("demo")

command = [NETCOVER, "serve", "--state", "state", "--port", "0", "--log-format", "json"]
with subprocess.Popen(command, stderr=subprocess.PIPE) as service:
    try:
        assert service.stderr
        listening = next(entry for entry in map(json.loads, service.stderr) if entry["event"] == "listening")
        port = int(listening["message"].rpartition(":")[2])
        output("send", "reports.csv", "--url", f"http://127.0.0.1:{port}")
        assert json.loads(fetch(port, "/network")) == network
        assert b"<script" in fetch(port, "/")
    finally:
        service.terminate()
assert service.returncode == 0
print(output("--version").strip(), "gives one network by infer, stream and serve")
