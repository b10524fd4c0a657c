"""The service on Kafka: reading a backlog, and the delay from a record's sending to its update's reading.

    python -m benchmarks.kafka --cases DIR [--kafka HOST:PORT]

Each figure stands beside its floor from the same run: kafka-python alone on the same records. Without
`--kafka` it runs the Kafka-protocol broker of the tests, which shares the machine, as this client does.
"""

import argparse
import gc
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
from kafka import KafkaConsumer

from benchmarks import cases
from benchmarks.service import RATE, Report, Served, repeated, serve
from netcover.connectors._client._send import as_records, paced
from netcover.connectors._client._send_kafka import ToKafka
from netcover.connectors._kafka._cluster import KafkaCluster
from netcover.connectors._kafka._topics import Topic, TopicAdmin, TopicSpec
from netcover.connectors._kafka._writer import TopicWriter
from netcover.core import Engine, reconstruct
from netcover.core._intake import as_batch
from tests.brokers import Names, ProtocolBroker


class Bench:
    """Four fresh topics, and a folder for a store."""

    def __init__(self, cluster: KafkaCluster, folder: Path, partitions: int) -> None:
        self.cluster, self.names = cluster, Names()
        self.state = folder / self.names.reports
        self.address, self.properties = cluster.servers, {}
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
    assert edges == [(edge.source, edge.target, edge.gain) for edge in reconstruct(reports).edges]
    print(
        f"{name}, {len(bench.input.partitions)} partition(s): {taken / seconds:,.0f} reports/s, "
        f"{taken / seconds / bare:.2f} times kafka-python reading alone ({bare:,.0f}/s); "
        f"{processor / taken * 1e6:.1f} µs of processor a report; `send` wrote {sending:,.0f}/s"
    )


def paced_arrivals(
    bench: Bench, reports: list[Report], watched: Topic, number_of: Callable[[Any], int]
) -> list[tuple[float, int, float]]:
    """Send at the rate. For each record read, give the start of sending, its number and the moment."""
    arrivals: list[tuple[int, float]] = []
    done = threading.Event()
    with closing(bench.cluster.consumer()) as consumer, closing(TopicWriter(bench.cluster)) as writer:
        consumer.assign(watched.partitions)
        for partition, end in consumer.end_offsets(list(watched.partitions)).items():
            consumer.seek(partition, end)

        def listen() -> None:
            while not done.is_set():
                for records in consumer.poll(100).values():
                    arrivals.extend((number_of(record), time.perf_counter()) for record in records)

        listener = threading.Thread(target=listen)
        listener.start()
        records, start = as_records(as_batch(reports)), time.perf_counter() + 1
        for place, record in enumerate(records):
            time.sleep(max(start + place / RATE - time.perf_counter(), 0))
            writer.send(bench.input.name, record, partition=0)
        writer.flush()
        time.sleep(1)
        done.set()
        listener.join()
    return [(start, number, moment) for number, moment in arrivals]


def latency(reports: list[Report], bench: Bench, plain: Bench, seconds: int) -> None:
    """A report is charged from when it was due until the first update whose `seq` includes it is read.

    That overstates the delay of a report whose own batch changed nothing.
    """
    past, live = reports[: -RATE * seconds], reports[-RATE * seconds :]
    bench.send(past)
    with bench.serve() as service, closing(TopicAdmin(bench.cluster)) as topics:
        reach(service, len(past))
        time.sleep(2)
        through = paced_arrivals(
            bench,
            live,
            topics.get(bench.names.updates),
            lambda r: int(r.value[7 : r.value.index(b",")]) - len(past),
        )
        reach(service, len(reports))
    direct = paced_arrivals(plain, live, plain.input, lambda record: record.offset + 1)
    print(f"{RATE:,} reports/s, after {len(past):,} reports:")
    for what, arrivals in (("from sent to its update read", through), ("through the broker alone", direct)):
        delays, covered = [], 0
        for start, count, moment in arrivals:
            delays += [moment - start - place / RATE for place in range(covered, count)]
            covered = max(covered, count)
        median, most, worst = np.percentile(delays, [50, 99, 100]) * 1e3
        print(f"  {what}: median {median:.1f} ms, 99% within {most:.1f} ms, worst {worst:.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the service on Kafka.")
    cases.add_argument(parser)
    parser.add_argument("--kafka", metavar="HOST:PORT", help="a broker of your own; topics are left on it")
    parser.add_argument("--state-in", type=Path, metavar="DIR", help="a folder on the disk to be measured")
    parser.add_argument("--reports", type=int, default=500_000, help="the size of the backlog")
    parser.add_argument("--seconds", type=int, default=20, help="how long latency is measured; 0 to skip it")
    arguments = parser.parse_args()

    def case(name: str, total: int) -> list[Report]:
        return repeated(cases.reports(cases.find(name, arguments.cases)), total)

    Engine().ingest_many(case("speed-dense", 1000))  # Compiles the kernels, if that is still to do.
    with tempfile.TemporaryDirectory(dir=arguments.state_in) as scratch:

        def run(measure: Callable[[Callable[[int], Bench]], None]) -> None:
            """On a broker of its own, since that of the tests slows down as it fills."""
            with ExitStack() as stack:
                folder = Path(tempfile.mkdtemp(dir=scratch))
                cluster = KafkaCluster(arguments.kafka or stack.enter_context(ProtocolBroker(folder)).address)
                measure(lambda partitions: Bench(cluster, folder, partitions))

        if arguments.seconds:
            reports = case("speed-dense", arguments.reports // 5 + RATE * arguments.seconds)
            gc.freeze()
            run(lambda bench: latency(reports, bench(1), bench(1), arguments.seconds))
        for name, partitions in (("speed-dense", 1), ("speed-dense", 6), ("speed-wide", 1)):
            reports = case(name, arguments.reports)
            gc.freeze()
            run(lambda bench: throughput(name, reports, bench(partitions)))  # noqa: B023


if __name__ == "__main__":
    main()
