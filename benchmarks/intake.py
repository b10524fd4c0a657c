"""What the service spends on taking plain records by HTTP and by Kafka, against another installation.

    python -m benchmarks.intake --against OTHER/bin/python [--rounds 5] [--reports 200000]

The two services run side by side and take the same records in turns. The figure is the processor time of
the whole service for each report, as the median over the rounds, so other work on the machine matters little.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import psutil

from benchmarks.kafka import metric
from benchmarks.service import Served
from tests.brokers import Names, ProtocolBroker

START = 1_700_000_000
KINDS: dict[str, Callable[[int], dict[str, Any]]] = {
    "numbers": lambda at: {"time": START + at / 8},
    "dates": lambda at: {"time": datetime.fromtimestamp(START + at, UTC).isoformat()},
    "no times": lambda at: {"likes": at % 10},
}


def records(kind: str, first: int, count: int) -> list[bytes]:
    """Short traces over few nodes. They cost the engine little, which leaves the intake a large share."""
    return [
        json.dumps(
            {"marker": f"m{at // 8}", "node": f"n{(at // 8 + at % 8) % 100}", **KINDS[kind](at)}
        ).encode()
        for at in range(first, first + count)
    ]


@contextmanager
def serve(python: str, *flags: str) -> Iterator[tuple[Served, psutil.Process]]:
    with tempfile.TemporaryDirectory() as state:
        command = [python, "-m", "netcover.connectors", "serve", "--state", state, "--port", "0", *flags]
        with subprocess.Popen(
            [*command, "--log-format", "json"], stderr=subprocess.PIPE, cwd=state
        ) as process:
            try:
                yield Served(process, 0), psutil.Process(process.pid)
            finally:
                process.kill()


def spent(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def post(service: Served, some: list[bytes], size: int) -> None:
    with closing(HTTPConnection("127.0.0.1", service.port)) as connection:
        for start in range(0, len(some), size):
            connection.request("POST", "/reports", b"\n".join(some[start : start + size]))
            assert not json.load(connection.getresponse())["rejected"]


def show(name: str, seconds: list[list[float]], count: int) -> None:
    """The first round warms both up."""
    ours, theirs = (each[1:] for each in seconds)
    ratio = statistics.median(other / own for own, other in zip(ours, theirs, strict=True))
    own, other = (statistics.median(each) / count * 1e6 for each in (ours, theirs))
    print(f"{name}: {own:.1f} µs a report against {other:.1f}; {ratio:.2f} times its rate", flush=True)


def by_http(pythons: list[str], kind: str, rounds: int, reports: int) -> None:
    with ExitStack() as stack:
        services, sent = [stack.enter_context(serve(python)) for python in pythons], 0
        for size, count in ((5000, reports), (100, reports // 5), (1, reports // 400)):
            seconds: list[list[float]] = [[], []]
            for _ in range(rounds + 1):
                some, sent = records(kind, sent, count), sent + count
                for (service, process), taken in zip(services, seconds, strict=True):
                    before = spent(process)
                    post(service, some, size)
                    taken.append(spent(process) - before)
            show(f"HTTP, {kind}, {size:,} a request", seconds, count)


def by_kafka(pythons: list[str], rounds: int, count: int) -> None:
    """Both read one topic. Each is suspended while a round is written, and then finds it as a backlog."""
    with ExitStack() as stack:
        broker = stack.enter_context(ProtocolBroker(stack.enter_context(tempfile.TemporaryDirectory())))
        topic = broker.create(Names().reports, 2)
        flags = [[*Names().flags(broker), "--topic", topic] for _ in pythons]
        services = [
            stack.enter_context(serve(python, *own)) for python, own in zip(pythons, flags, strict=True)
        ]
        seconds: list[list[float]] = [[], []]
        for number in range(rounds + 1):
            for _, process in services:
                process.suspend()
            some = records("numbers", number * count, count)
            for partition in (0, 1):
                broker.write(topic, some[partition::2], partition)
            for (service, process), taken in zip(services, seconds, strict=True):
                before = spent(process)
                process.resume()
                while metric(service, "netcover_seq") < (number + 1) * count:
                    time.sleep(0.2)
                taken.append(spent(process) - before)
        show("Kafka, numbers, 2 partitions", seconds, count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, required=True, help="the Python of the other installation")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--reports", type=int, default=200_000, help="in a round of large requests")
    given = parser.parse_args()
    pythons = [sys.executable, str(given.against.absolute())]
    for kind in KINDS:
        by_http(pythons, kind, given.rounds, given.reports)
    by_kafka(pythons, given.rounds, given.reports // 4)


if __name__ == "__main__":
    main()
