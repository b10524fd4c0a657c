"""The service on Kafka: the delay from a record to its update, a backlog, and what a cluster's troubles cost.

    export NETCOVER_TEST_KAFKA_LIBS=$(.ci/apache-kafka)
    python -m benchmarks.kafka [delay] [backlog] [moves] --cases DIR [--kafka HOST:PORT]

Each figure stands beside its floor from the same run: kafka-python alone on the same records. Without
`--kafka` it runs Apache Kafka, which shares the machine, as this client does. Without the jars, or with
`--stand-in`, it runs the Kafka-protocol broker of the tests. `moves` needs the jars, and runs three brokers.
"""

import argparse
import gc
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
from kafka import KafkaConsumer
from numpy.typing import NDArray

from benchmarks import cases
from benchmarks.service import RATE, Report, Served, repeated, serve
from netcover.connectors._client._send import as_records, paced
from netcover.connectors._client._send_kafka import ToKafka
from netcover.connectors._kafka._cluster import KafkaCluster
from netcover.connectors._kafka._topics import Topic, TopicAdmin, TopicSpec
from netcover.connectors._kafka._writer import TopicWriter
from netcover.core import Engine, reconstruct
from netcover.core._intake import as_batch
from tests.brokers import ApacheKafka, Names, ProtocolBroker, ThreeBrokers

PARTS = ("delay", "backlog", "moves")
MOVES = 5
WARM_UP = 15 * RATE


class Bench:
    """Four fresh topics, and a folder for a store."""

    def __init__(self, cluster: KafkaCluster, folder: Path, partitions: int) -> None:
        self.cluster, self.names = cluster, Names()
        self.state = folder / self.names.reports
        self.address = cluster.servers
        with closing(TopicAdmin(cluster)) as topics:
            (self.input,) = topics.ensure([TopicSpec(self.names.reports, partitions)])

    def serve(self) -> Any:
        return serve(self.state, *self.names.flags(self))

    def send(self, reports: list[Report]) -> None:
        with closing(ToKafka(self.cluster, self.input.name)) as target:
            for part in paced([as_batch(reports)], None):
                target.send(part)


def metric(service: Served, name: str) -> float:
    with closing(HTTPConnection("127.0.0.1", service.port)) as connection:
        connection.request("GET", "/metrics")
        lines = connection.getresponse().read().decode().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))


def reach(service: Served, seq: int) -> tuple[float, float, float]:
    """Wait until it has taken this many reports, and give its `seq`, the time and its processor time."""
    while (taken := metric(service, "netcover_seq")) < seq:
        time.sleep(0.1)
    return taken, time.perf_counter(), metric(service, "process_cpu_seconds_total")


def throughput(name: str, reports: list[Report], bench: Bench) -> None:
    """The service is timed from the first reports that it is seen to have taken, so its start is left out."""
    started = time.perf_counter()
    bench.send(reports)
    sending = len(reports) / (time.perf_counter() - started)
    with KafkaConsumer(
        bootstrap_servers=bench.address, max_poll_records=10_000, receive_message_max_bytes=1 << 30
    ) as consumer:
        consumer.assign(bench.input.partitions)
        consumer.seek_to_beginning()
        left, started = len(reports), time.perf_counter()
        while left:
            left -= sum(map(len, consumer.poll(100).values()))
        bare = len(reports) / (time.perf_counter() - started)
    with bench.serve() as service:
        taken, seconds, processor = -np.subtract(reach(service, 1), reach(service, len(reports)))
        edges = [tuple(edge.values()) for edge in service.ask("/network")["edges"]]
    if taken < len(reports) / 2:
        raise SystemExit(
            "the service had read most of the backlog before it could be watched: raise --reports"
        )
    assert edges == [(edge.source, edge.target, edge.gain) for edge in reconstruct(reports, "mdl").edges]
    print(
        f"{name}, {len(bench.input.partitions)} partition(s): {taken / seconds:,.0f} reports/s, "
        f"{taken / seconds / bare:.2f} times kafka-python reading alone ({bare:,.0f}/s); "
        f"{processor / taken * 1e6:.1f} µs of processor a report; `send` wrote {sending:,.0f}/s"
    )


def paced_delays(
    bench: Bench,
    reports: list[Report],
    watched: Topic,
    count_of: Callable[[Any], int],
    meanwhile: Callable[[], None],
) -> NDArray[np.float64]:
    """Send at the rate, and give the seconds from when each report was due until a record that counts it.

    `count_of` says how many of the reports a record of the watched topic stands for.
    """
    arrivals: list[tuple[int, float]] = []
    done = threading.Event()
    with (
        closing(bench.cluster.consumer()) as consumer,
        closing(TopicWriter(bench.cluster)) as writer,
        ThreadPoolExecutor(2) as threads,
    ):
        consumer.assign(watched.partitions)
        for partition, end in consumer.end_offsets(list(watched.partitions)).items():
            consumer.seek(partition, end)

        def listen() -> None:
            """Until all is sent, and then nothing has come for a while."""
            while (fetched := consumer.poll(2000)) or not done.is_set():
                for records in fetched.values():
                    arrivals.extend((count_of(record), time.perf_counter()) for record in records)

        records = as_records(as_batch(reports))
        others, start = [threads.submit(listen), threads.submit(meanwhile)], time.perf_counter() + 1
        gc.disable()  # A full collection in this process would be charged to the service.
        try:
            for place, record in enumerate(records):
                time.sleep(max(start + place / RATE - time.perf_counter(), 0))
                writer.send(bench.input.name, record, partition=0)
            writer.flush()
        finally:
            done.set()
        for other in others:
            other.result()
        gc.enable()
    delays: list[float] = []
    for count, moment in arrivals:
        delays += [moment - start - place / RATE for place in range(len(delays), count)]
    assert len(delays) > 0.99 * len(reports), "the updates stopped before the reports did"
    return np.array(delays)


def latency(
    reports: list[Report],
    bench: Bench,
    plain: Bench,
    seconds: int,
    disturb: Callable[[Sequence[str]], None] = lambda topics: None,
) -> None:
    """A report is charged from when it was due until the first update whose `seq` includes it is read.

    That overstates the delay of a report whose own batch changed nothing. `disturb` is run meanwhile, with
    the topics in use. The first seconds of sending are not measured, since Java compiles as it goes.
    """
    count, names = RATE * seconds, bench.names
    past, warm_up, live = reports[: -count - WARM_UP], reports[-count - WARM_UP : -count], reports[-count:]

    def counted_from(before: int) -> Callable[[Any], int]:
        return lambda update: int(update.value[7 : update.value.index(b",")]) - before

    bench.send(past)
    with bench.serve() as service, closing(TopicAdmin(bench.cluster)) as topics:
        reach(service, len(past))
        updates, in_use = topics.get(names.updates), [names.reports, names.updates, names.network]
        paced_delays(bench, warm_up, updates, counted_from(len(past)), lambda: None)
        through = paced_delays(
            bench, live, updates, counted_from(len(reports) - count), lambda: disturb(in_use)
        )
        assert reach(service, len(reports))[0] == len(reports)
    direct = paced_delays(
        plain, live, plain.input, lambda r: r.offset + 1, lambda: disturb([plain.input.name])
    )
    for what, delays in (("from sent to its update read", through), ("through the broker alone", direct)):
        median, most, worst = np.percentile(delays, [50, 99, 100]) * 1e3
        print(f"  {what}: median {median:.1f} ms, 99% within {most:.1f} ms, worst {worst:.1f} ms")


def moves(reports: list[Report], folder: Path, seconds: int) -> None:
    """The worst delay is the longest stall, that of this client's own producer and reader included."""
    with ThreeBrokers(folder) as brokers:
        cluster = KafkaCluster(brokers.address)

        def move(topics: Sequence[str]) -> None:
            for _ in range(MOVES):
                time.sleep(seconds / (MOVES + 3))
                brokers.move_leaders(*topics)

        print(f"Three brokers, {RATE:,} reports/s, while every leader is moved {MOVES} times:")
        latency(reports, Bench(cluster, folder, 1), Bench(cluster, folder, 1), seconds, move)

        bench, starts = Bench(cluster, folder, 1), []
        with socket.create_server(("127.0.0.1", 0)) as mute:
            dead = f"127.0.0.1:{mute.getsockname()[1]},127.0.0.1:1,{brokers.address}"
            for bench.address in (brokers.address, *[brokers.address, dead] * 3):
                with bench.serve() as service:
                    starts.append(service.start_seconds)
        print(
            f"A start takes {np.median(starts[1::2]):.2f} s, and {np.median(starts[2::2]):.2f} s if one more "
            "bootstrap server refuses and another never answers"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the service on Kafka.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    cases.add_argument(parser)
    parser.add_argument("--kafka", metavar="HOST:PORT", help="a broker of your own; topics are left on it")
    parser.add_argument("--stand-in", action="store_true", help="use the Kafka-protocol broker of the tests")
    parser.add_argument("--state-in", type=Path, metavar="DIR", help="a folder on the disk to be measured")
    parser.add_argument("--reports", type=int, default=500_000, help="the size of the backlog")
    parser.add_argument("--seconds", type=int, default=20, help="how long a delay is measured")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    parts, seconds = arguments.parts or PARTS, arguments.seconds
    apache = "NETCOVER_TEST_KAFKA_LIBS" in os.environ and not (arguments.stand_in or arguments.kafka)
    print("Broker:", arguments.kafka or ("Apache Kafka" if apache else "the stand-in, not Apache Kafka"))
    sys.setswitchinterval(0.001)  # As in the service. This process sends and reads on five threads.

    def case(name: str, total: int) -> list[Report]:
        reports = repeated(cases.reports(cases.find(name, arguments.cases)), total)
        gc.freeze()
        return reports

    Engine("mdl").ingest_many(case("speed-dense", 1000))  # Compiles the kernels, if that is still to do.
    live = case("speed-dense", arguments.reports // 5 + WARM_UP + RATE * seconds)
    with tempfile.TemporaryDirectory(dir=arguments.state_in) as scratch:

        def run(measure: Callable[[Callable[[int], Bench]], None]) -> None:
            """On a broker of its own, since the stand-in slows down as it fills."""
            with ExitStack() as stack:
                folder, servers = Path(tempfile.mkdtemp(dir=scratch)), arguments.kafka
                if not servers:
                    broker = ApacheKafka(folder, light=False) if apache else ProtocolBroker(folder)
                    servers = stack.enter_context(broker).address
                measure(lambda partitions: Bench(KafkaCluster(servers), folder, partitions))

        if "delay" in parts:
            print(f"{RATE:,} reports/s, after {len(live) - RATE * seconds:,} reports:")
            run(lambda bench: latency(live, bench(1), bench(1), seconds))
        if "backlog" in parts:
            for name, partitions in (("speed-dense", 1), ("speed-dense", 6), ("speed-wide", 1)):
                reports = case(name, arguments.reports)
                run(lambda bench: throughput(name, reports, bench(partitions)))  # noqa: B023
        if "moves" in parts:
            if apache:
                moves(live, Path(scratch), seconds)
            else:
                print(
                    "Moves of leaders are left out: they need three brokers of Apache Kafka on this machine."
                )


if __name__ == "__main__":
    main()
