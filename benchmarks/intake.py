"""What the service spends on taking plain records by HTTP and by Kafka, against another installation.

    python -m benchmarks.intake --against OTHER/bin/python [--rounds 40] [--reports 20000] [-- FLAG...]

The two services run side by side and take the same records in short turns, so that other work on the machine
weighs on both alike. The figure is the processor time of the whole service for each report. Any FLAG goes to
this installation's service.
"""

import argparse
import json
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

Watched = tuple[Served, psutil.Process]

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
def serve(python: str, *flags: str) -> Iterator[Watched]:
    with tempfile.TemporaryDirectory() as state:
        command = [python, "-m", "netcover", "serve", "--state", state, "--port", "0", *flags]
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


def show(name: str, before: list[float], services: list[Watched], count: int) -> None:
    own, other = ((spent(p) - start) / count * 1e6 for start, (_, p) in zip(before, services, strict=True))
    print(f"{name}: {own:.1f} µs a report against {other:.1f}; {other / own:.2f} times its rate", flush=True)


def by_http(commands: list[list[str]], kind: str, rounds: int, reports: int) -> None:
    with ExitStack() as stack:
        services, sent = [stack.enter_context(serve(*command)) for command in commands], 0
        for size, count in ((5000, reports), (100, reports // 10), (1, reports // 500)):
            before = []
            for number in range(rounds + 1):  # The first round warms both up.
                some, sent = records(kind, sent, count), sent + count
                for service, _ in services[:: 1 if number % 2 else -1]:
                    post(service, some, size)
                before = before or [spent(process) for _, process in services]
            show(f"HTTP, {kind}, {size:,} a request", before, services, rounds * count)


def by_kafka(commands: list[list[str]], rounds: int, count: int) -> None:
    """Both read one topic. They are suspended while a round is written, and then find it as a backlog."""
    with ExitStack() as stack:
        broker = stack.enter_context(ProtocolBroker(stack.enter_context(tempfile.TemporaryDirectory())))
        topic = broker.create(Names().reports, 2)
        services = [
            stack.enter_context(serve(*command, *Names().flags(broker), "--topic", topic))
            for command in commands
        ]
        before = []
        for number in range(rounds + 1):
            for _, process in services:
                process.suspend()
            some = records("numbers", number * count, count)
            for partition in (0, 1):
                broker.write(topic, some[partition::2], partition)
            for _, process in services:
                process.resume()
            while any(metric(service, "netcover_seq") < (number + 1) * count for service, _ in services):
                time.sleep(0.2)
            before = before or [spent(process) for _, process in services]
        show("Kafka, numbers, 2 partitions", before, services, rounds * count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, required=True, help="the Python of the other installation")
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--reports", type=int, default=20_000, help="in a round of large requests")
    parser.add_argument("flags", nargs="*", metavar="FLAG")
    given = parser.parse_args()
    commands = [[sys.executable, *given.flags], [str(given.against.absolute())]]
    for kind in KINDS:
        by_http(commands, kind, given.rounds, given.reports)
    by_kafka(commands, max(given.rounds // 8, 1), given.reports * 2)


if __name__ == "__main__":
    main()
