"""The durable service over HTTP: throughput, latency, restart, and the store's size under a window.

    python -m benchmarks.service --cases DIR [--state-in DIR]

Each figure stands beside its floor from the same run: the engine alone, one sync of the disk, a start with
an empty store. The service is a process of its own, and this client shares the machine with it.
"""

import argparse
import asyncio
import csv
import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from itertools import count, islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import psutil

from benchmarks import cases
from netcover.core import Engine

Report = tuple[str, str, float]

BATCH = 5000
RATE = 1000
CONNECTIONS = 64


class Served:
    """`netcover serve`, and the seconds from its start to its being ready."""

    def __init__(self, process: subprocess.Popen[bytes], started: float) -> None:
        assert process.stderr
        listening = next(entry for entry in map(json.loads, process.stderr) if entry["event"] == "listening")
        self.port = int(listening["message"].rpartition(":")[2])
        while not self.ask("/readyz")["ready"]:
            time.sleep(0.01)
        self.pid, self.start_seconds = process.pid, time.perf_counter() - started
        self._start_processor = sum(psutil.Process(self.pid).cpu_times()[:2])

    def restart(self) -> str:
        network = self.ask("/network")
        assert network["edges"]
        assert not network.get("pending")
        return (
            f"a restart with {network['reports']:,} kept reports is ready with its {len(network['edges']):,} "
            f"edges in {self.start_seconds:.2f} s, and {self._start_processor:.2f} s of processor time"
        )

    def settle(self) -> None:
        while self.ask("/_page/status")["pending"]:
            time.sleep(0.05)

    def ask(self, path: str, body: bytes | None = None) -> Any:
        with closing(HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("GET" if body is None else "POST", path, body)
            return json.load(connection.getresponse())

    def send(self, reports: list[Report], connections: int = 2) -> float:
        """The seconds until every batch is acknowledged."""
        bodies = [encode(reports[start : start + BATCH]) for start in range(0, len(reports), BATCH)]
        started = time.perf_counter()
        with ThreadPoolExecutor(connections) as pool:
            accepted = sum(pool.map(lambda body: self.ask("/reports", body)["accepted"], bodies))
        assert accepted == len(reports)
        return time.perf_counter() - started


@contextmanager
def serve(state: Path, *flags: str) -> Iterator[Served]:
    """It ends by `kill -9`, so the next start is a recovery."""
    command = [sys.executable, "-m", "netcover", "serve", "--state", str(state), "--port", "0"]
    command += ["--model", "mdl", "--log-format", "json", *flags]
    started = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            yield Served(process, started)
        finally:
            process.kill()


def encode(reports: list[Report]) -> bytes:
    records = [{"marker": marker, "node": node, "time": at} for marker, node, at in reports]
    return msgspec.json.Encoder().encode_lines(records)


def events_in(folder: Path) -> list[Report]:
    """Those of its log.csv, in the order of the file."""
    with (folder / "log.csv").open(newline="", encoding="utf-8") as file:
        return [(row["device"], row["alarm"], float(row["time"])) for row in csv.DictReader(file)]


def repeated(reports: list[Report], total: int) -> list[Report]:
    """The case again and again, each time later and with new markers."""
    span = reports[-1][2] - reports[0][2]
    rounds = ((f"{marker}/{n}", node, at + n * span) for n in count() for marker, node, at in reports)
    return list(islice(rounds, total))


def throughput_and_restart(name: str, reports: list[Report], folder: Path, empty_start: float) -> None:
    engine, started = Engine("mdl"), time.perf_counter()
    for start in range(0, len(reports), BATCH):
        engine.ingest_many(reports[start : start + BATCH])
    alone = time.perf_counter() - started
    with serve(folder / name) as service:
        seconds = service.send(reports)
        before = service.ask("/network")
    assert len(before["edges"]) == len(engine.network().edges)
    rate = len(reports) / seconds
    print(f"{name}, batched HTTP: {rate:,.0f} reports/s, {seconds / alone:.1f} times the engine's own time")
    with serve(folder / name) as service:
        assert service.ask("/network") == before
    seconds, size = service.start_seconds, bytes_in(folder / name) / before["reports"]
    print(
        f"{name}, restart with {before['reports']:,} kept reports: {seconds:.2f} s, "
        f"{seconds / empty_start:.1f} times an empty start; {size:.0f} bytes of store a report"
    )


def latency(reports: list[Report], folder: Path, seconds: int) -> None:
    past, live = reports[: -RATE * seconds], reports[-RATE * seconds :]
    with serve(folder / "latency") as service:
        service.send(past)
        answered, published = asyncio.run(paced(service.port, live))
    sync = sync_seconds(folder)
    print(f"{RATE:,} requests/s of one report, after {len(past):,} reports; a sync takes {sync * 1e3:.2f} ms")
    for what, delays in (("acknowledged", answered), ("read from the event stream", published)):
        median, most, worst = np.percentile(delays, [50, 99, 100]) * 1e3
        print(
            f"  {what}: median {median:.1f} ms, 99% within {most:.1f} ms ({most / sync / 1e3:.0f} syncs), "
            f"worst {worst:.1f} ms"
        )


async def paced(port: int, reports: list[Report]) -> tuple[list[float], list[float]]:
    """Delays count from when each report was due, so a stall is charged to every report that it holds up."""
    due: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()
    replies: list[tuple[float, float, int]] = []
    seen: dict[int, float] = {}

    async def post() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        with closing(writer):
            while True:
                at, body = await due.get()
                head = b"POST /reports HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % len(body)
                writer.write(head + body)
                reply = json.loads((await reader.readuntil(b"}\n")).partition(b"\r\n\r\n")[2])
                replies.append((at, time.perf_counter(), reply["seq"]))
                due.task_done()

    async def listen() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port, limit=1 << 30)
        with closing(writer):
            writer.write(b"GET /updates HTTP/1.0\r\nHost: localhost\r\n\r\n")
            async for line in reader:
                if line.startswith(b'data: {"seq":'):
                    seen[int(line[13 : line.index(b",")])] = time.perf_counter()

    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(listen()), *(group.create_task(post()) for _ in range(CONNECTIONS))]
        bodies = [encode([report]) for report in reports]
        start = time.perf_counter() + 1
        for place, body in enumerate(bodies):
            await asyncio.sleep(start + place / RATE - time.perf_counter())
            due.put_nowait((start + place / RATE, body))
        await due.join()
        await asyncio.sleep(0.5)
        for task in tasks:
            task.cancel()
    # A reply has the `seq` of its batch, and a batch that changed no edge or gain has no update.
    return [done - at for at, done, _ in replies], [seen[seq] - at for at, _, seq in replies if seq in seen]


def sync_seconds(folder: Path) -> float:
    delays = []
    with (folder / "sync").open("wb", buffering=0) as file:
        for _ in range(200):
            started = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            delays.append(time.perf_counter() - started)
    return float(np.median(delays))


def windowed(reports: list[Report], folder: Path) -> None:
    tenth = len(reports) // 10
    sizes, seconds = [], 0.0
    with serve(folder / "window", "--window", str(reports[tenth // 4][2] - reports[0][2])) as service:
        for start in range(0, 10 * tenth, tenth):
            seconds += service.send(reports[start : start + tenth], connections=1)
            sizes.append(bytes_in(folder / "window") / 2**20)
        kept = service.ask("/network")["reports"]
    print(
        f"a window that keeps {kept:,} of {len(reports):,} reports: {len(reports) / seconds:,.0f} reports/s; "
        f"the store peaks at {max(sizes[:5]):.1f} MiB in the first half, {max(sizes[5:]):.1f} in the second"
    )


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the durable service over HTTP.")
    cases.add_argument(parser)
    parser.add_argument("--state-in", type=Path, metavar="DIR", help="a folder on the disk to be measured")
    parser.add_argument("--reports", type=int, default=1_000_000, help="how many to send and keep")
    parser.add_argument("--seconds", type=int, default=20, help="how long latency is measured")
    arguments = parser.parse_args()

    def case(name: str, total: int) -> list[Report]:
        return repeated(cases.reports(cases.find(name, arguments.cases)), total)

    dense = case("speed-dense", 2 * arguments.reports)
    Engine("mdl").ingest_many(dense[:BATCH])  # Compiles the kernels, if that is still to do.
    gc.freeze()
    with tempfile.TemporaryDirectory(dir=arguments.state_in) as scratch:
        folder = Path(scratch)
        with serve(folder / "empty") as service:
            empty = service.start_seconds
        print(f"a start with an empty store: {empty:.2f} s")
        latency(dense[: arguments.reports // 5 + RATE * arguments.seconds], folder, arguments.seconds)
        throughput_and_restart("speed-dense", dense[: arguments.reports], folder, empty)
        throughput_and_restart("speed-wide", case("speed-wide", arguments.reports), folder, empty)
        windowed(dense, folder)


if __name__ == "__main__":
    main()
