"""Real services on loopback: `running` in this process, and `ServiceProcess` as a program of its own."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager

import httpx
from prometheus_client.parser import text_string_to_metric_families

from netcover.connectors._cli._commands._serve import build
from tests.programs import NETCOVER, eventually, free_port


class Endpoint:
    """What a client can do with a service."""

    def __init__(self, url, token=None):
        self.url = url
        headers = {"authorization": f"Bearer {token}"} if token else {}
        # Plain HTTP needs no certificates, and loading them is most of a client's cost.
        self.client = httpx.Client(base_url=url, headers=headers, timeout=240, trust_env=False, verify=False)

    def post(self, reports):
        """Send tuples or mappings, and return the reply to them, which must be a 200."""
        reply = self.client.post("/reports", json=[as_record(report) for report in reports])
        assert reply.status_code == 200, reply.text
        return reply.json()

    def network(self):
        return self.client.get("/network").raise_for_status().json()

    def metric(self, name, **labels):
        """The sum of the samples with this name and these labels; None if there is none."""
        families = text_string_to_metric_families(self.client.get("/metrics").raise_for_status().text)
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
        return sum(values) if values else None

    def problems(self):
        """What /readyz complains of."""
        try:
            return self.client.get("/readyz").json()["problems"]
        except httpx.TransportError as error:
            return [repr(error)]

    def wait_ready(self):
        eventually(lambda: not self.problems(), 240)

    @contextmanager
    def updates(self):
        """An iterator over the updates of the event stream, the reset first."""
        with self.client.stream("GET", "/updates") as reply:
            lines = (line for line in _lines(reply.raise_for_status()) if line.startswith(b"data: "))
            yield (json.loads(line.removeprefix(b"data: ")) for line in lines)


def _lines(reply):
    rest = b""
    for part in reply.iter_bytes():
        *lines, rest = (rest + part).split(b"\n")
        yield from lines


def as_record(report):
    return report if isinstance(report, dict) else dict(zip(("marker", "node", "time"), report, strict=False))


@contextmanager
def running(state, *flags, extend=None, token=None):
    """A service in this process with its state loaded. `.loop` and `.server` give its insides.

    `token` is what the client sends; give the service its own with `--token-file`.
    """
    server = build(["--state", state, "--port", 0, *flags], extend)
    server.start()
    endpoint = Endpoint(server.url, token)
    endpoint.server, endpoint.loop = server, server.service.loop
    try:
        endpoint.loop.read(lambda engine: None).result()
        yield endpoint
    finally:
        endpoint.client.close()
        server.stop()


class ServiceProcess(Endpoint):
    """`netcover serve`, which keeps its port and its log when it is started again."""

    def __init__(self, state, *flags, env=None, command=NETCOVER):
        self.port, self.env = free_port(), env or {}
        super().__init__(f"http://127.0.0.1:{self.port}", self.env.get("NETCOVER_TOKEN"))
        self.command = [*command, "serve", "--state", state, "--port", self.port, *flags]
        self.process = None
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115

    def start(self):
        """Return when it answers, which may be before it is ready."""
        command, env = list(map(str, self.command)), os.environ | self.env
        self.process = subprocess.Popen(command, env=env, stdout=self._log, stderr=self._log)
        eventually(self._answers)
        return self

    def _answers(self):
        assert self.process.poll() is None, self.log()
        try:
            return self.client.get("/healthz").is_success
        except httpx.TransportError:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()

    def terminate(self):
        """Send SIGTERM, and return the exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)

    def log(self):
        self._log.seek(0)
        return self._log.read().decode()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        if self.process:
            self.kill()
        print(self.log())  # pytest shows it if the test has failed.
        self.client.close()
        self._log.close()
