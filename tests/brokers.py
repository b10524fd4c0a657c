"""Brokers on loopback, and plain clients with which tests write and read their topics.

`ProtocolBroker` is noida-db, an independent implementation of Kafka's protocol that pip installs.
`ApacheKafka` is release 0.9.0.1, from the folder that `.ci/apache-kafka` prints.
"""

import json
import os
import socket
import subprocess
import uuid
from importlib.resources import files
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource

from tests.programs import eventually, free_port, missing, program


def topic_name(stem="reports"):
    """A name that no other test uses, since tests share a broker."""
    return f"t{uuid.uuid4().hex[:8]}.{stem}"


class Names:
    """The four topics of one service."""

    def __init__(self):
        self.reports, self.updates, self.network, self.rejected = map(
            topic_name, ("reports", "updates", "network", "rejected")
        )

    def flags(self, broker):
        flags = ["--kafka", broker.address, "--topic", self.reports, "--updates-topic", self.updates]
        flags += ["--network-topic", self.network, "--rejected-topic", self.rejected]
        return flags + (["--kafka-property", "api_version=0.9"] if broker.properties else [])


class _Broker:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.properties = {}  # What any client needs to speak to this broker.
        self._processes = []

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        """End it cleanly. `start` brings it back on the same port, with its data."""
        while self._processes:
            process = self._processes.pop()
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _launch(self, command, port):
        log = self.folder / f"{port}.log"
        with log.open("ab") as output:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self._processes.append(process)

        def listening():
            assert process.poll() is None, log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        eventually(listening)

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.address, **self.properties)

    def producer(self, **options):
        return KafkaProducer(bootstrap_servers=self.address, **self.properties, **options)

    def consumer(self, **options):
        options = {"enable_auto_commit": False, "fetch_max_wait_ms": 50, **self.properties, **options}
        return KafkaConsumer(bootstrap_servers=self.address, **options)

    def write(self, topic, values, partition=0, **options):
        """Append records and wait until the broker has them. A dict is sent as JSON, None as a tombstone."""
        with self.producer(linger_ms=20) as producer:
            futures = [
                producer.send(
                    topic,
                    json.dumps(value).encode() if isinstance(value, dict) else value,
                    key=b"gone" if value is None else None,
                    partition=partition,
                    **options,
                )
                for value in values
            ]
            producer.flush()
            for future in futures:
                future.get()

    def partitions(self, topic):
        with self.consumer() as consumer:
            return [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]

    def read(self, topic):
        """Every record that the topic holds now, partition after partition; none if it does not exist."""
        with self.consumer() as consumer:
            if topic not in consumer.topics():
                return []
            partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
            consumer.assign(partitions)
            consumer.seek_to_beginning()
            ends = consumer.end_offsets(partitions)
            records = []
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                for fetched in consumer.poll(100, max_records=10_000).values():
                    records += fetched
        return sorted(records, key=lambda record: (record.partition, record.offset))


class ProtocolBroker(_Broker):
    def start(self):
        binary = Path(str(files("noida_db") / "noida-db"))
        if not os.access(binary, os.X_OK):
            binary.chmod(0o755)
        place = ["--host", "127.0.0.1", "--kafka-port", str(self.port), "--data-dir", self.folder / "data"]
        self._launch([binary, "start", "--only", "kafka", *place], self.port)

    def create(self, topic, partitions=1, configs=None):
        with self.admin() as admin:
            settings = {"num_partitions": partitions, "replication_factor": 1, "configs": configs or {}}
            admin.create_topics({topic: settings}, wait_for_metadata=True)
        return topic

    def configs(self, topic):
        with self.admin() as admin:
            found = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
        return {name: config["value"] for name, config in found["topic"][topic].items()}

    def delete(self, topic):
        with self.admin() as admin:
            admin.delete_topics([topic])


class ApacheKafka(_Broker):
    """It has no record headers or timestamps, and no request that creates a topic."""

    def __init__(self, folder):
        super().__init__(folder)
        libs = os.environ.get("NETCOVER_TEST_KAFKA_LIBS")
        if not libs or not Path(libs).is_dir():
            missing("Apache Kafka (export NETCOVER_TEST_KAFKA_LIBS=$(.ci/apache-kafka))")
        self.properties = {"api_version": (0, 9)}
        quick = ["-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        self._java = [program("java"), *quick, "-cp", f"{libs}/*"]
        self._zookeeper = free_port()

    def start(self):
        zookeeper = {
            "dataDir": self.folder / "zookeeper",
            "clientPortAddress": "127.0.0.1",
            "clientPort": self._zookeeper,
        }
        kafka = {
            "broker.id": 0,
            "listeners": f"PLAINTEXT://{self.address}",
            "log.dirs": self.folder / "data",
            "zookeeper.connect": f"127.0.0.1:{self._zookeeper}",
            "zookeeper.connection.timeout.ms": 60_000,
            "zookeeper.session.timeout.ms": 60_000,
            "auto.create.topics.enable": "false",
            "controlled.shutdown.enable": "false",
            "log.cleaner.dedupe.buffer.size": 1 << 22,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "group.max.session.timeout.ms": 300_000,
        }
        for main, settings, port in (
            ("org.apache.zookeeper.server.ZooKeeperServerMain", zookeeper, self._zookeeper),
            ("kafka.Kafka", kafka, self.port),
        ):
            path = self.folder / f"{port}.properties"
            path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
            self._launch([*self._java, main, path], port)

    def create(self, topic, partitions=1, configs=None):
        command = [*self._java, "kafka.admin.TopicCommand", "--zookeeper", f"127.0.0.1:{self._zookeeper}"]
        command += [
            "--create",
            "--topic",
            topic,
            "--partitions",
            str(partitions),
            "--replication-factor",
            "1",
        ]
        for name, value in (configs or {}).items():
            command += ["--config", f"{name}={value}"]
        subprocess.run(command, check=True, capture_output=True)
        return topic


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A running broker that tests share. One that stops its broker starts a `ProtocolBroker` of its own."""
    with ProtocolBroker(tmp_path_factory.mktemp("broker")) as running:
        yield running
