"""The other end of alerts, on loopback: a webhook that keeps what it gets, and a real Alertmanager."""

import json
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import yaml

from tests.programs import ROOT, eventually, program


def alertmanager_program():
    return program("alertmanager", "prometheus-alertmanager")


def history(group="marker"):
    """Old events that teach power -> fan -> heat, each incident in a group of its own."""
    start = time.time() - 86400
    traces = [["power", "fan", "heat"]] * 30 + [["fan", "heat"]] * 10 + [["disk"]] * 10
    return [
        {group: f"old-{number}", "node": node, "time": start + 0.1 * step}
        for number, trace in enumerate(traces)
        for step, node in enumerate(trace)
    ]


class Hook(ThreadingHTTPServer):
    """`answer(message)` gives the status. `requests` has (time, path, headers, message, status)."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answer = lambda message: 200
        self.requests = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def alerts(self):
        """Those of the messages that were answered with 200."""
        messages = [message for *_, message, status in self.requests if status == 200]
        return [alert for message in messages for alert in message["alerts"]]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["content-length"])))
        status = self.server.answer(message)
        self.server.requests.append((time.monotonic(), self.path, self.headers, message, status))
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


def shipped():
    """The configuration that we ship."""
    return yaml.safe_load((ROOT / "deploy" / "alertmanager.yaml").read_text())


def passing_all_to(webhook):
    """A configuration that keeps passing every alert to `webhook`, resolved ones too."""
    route = {"receiver": "all", "group_by": ["..."], "group_wait": "0s"}
    route |= {"group_interval": "200ms", "repeat_interval": "400ms"}
    return {"route": route, "receivers": [{"name": "all", "webhook_configs": [webhook]}]}


@contextmanager
def alertmanager(folder, port, settings):
    """A client of a real Alertmanager with this configuration."""
    (folder / "alertmanager.yml").write_text(json.dumps(settings))
    flags = [f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/data"]
    flags += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]
    with (
        subprocess.Popen([alertmanager_program(), *flags]) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
    ):
        try:
            eventually(lambda: _ready(process, client))
            yield client
        finally:
            process.kill()


def _ready(process, client):
    assert process.poll() is None
    try:
        return client.get("/-/ready").is_success
    except httpx.TransportError:
        return False
