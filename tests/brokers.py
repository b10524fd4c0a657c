"""Brokers on loopback, and plain clients with which tests write and read their topics.

`ProtocolBroker` is noida-db, an independent implementation of Kafka's protocol that pip installs.
`ApacheKafka` is a current release. It comes from `.ci/apache-kafka`, and runs only under
`pytest -m apache_kafka`.
"""

import json
import os
import socket
import subprocess
import uuid
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError, NotCoordinatorError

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
        """They name the model that tests compare with. A later `--model` wins."""
        return [
            *("--model", "mdl", "--kafka", broker.address, "--topic", self.reports),
            *("--updates-topic", self.updates, "--network-topic", self.network),
            *("--rejected-topic", self.rejected),
        ]


class _Clients:
    """What a test can do with the cluster at `address`."""

    replicas = 1

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.address)

    def producer(self, **options):
        return KafkaProducer(bootstrap_servers=self.address, **options)

    def consumer(self, **options):
        options = {"enable_auto_commit": False, "fetch_max_wait_ms": 50, **options}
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

    def create(self, topic, partitions=1, configs=None):
        with self.admin() as admin:
            settings = {"num_partitions": partitions, "replication_factor": self.replicas}
            admin.create_topics({topic: {**settings, "configs": configs or {}}})
            admin.wait_for_topics([topic], 120_000)
        return topic

    def committed(self, group):
        """The group's offsets by partition. There are none while a new broker still makes their topic."""
        with self.admin() as admin:
            try:
                offsets = admin.list_group_offsets(group)[group]
            except (CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
                return {}
        return {partition.partition: marked.offset for partition, marked in offsets.items()}

    def add_partitions(self, topic, total):
        with self.admin() as admin:
            admin.create_partitions({topic: total})
        eventually(lambda: len(self.describe(topic)["partitions"]) == total)

    def describe(self, topic):
        with self.admin() as admin:
            return admin.describe_topics([topic])[0]

    def configs(self, topic):
        with self.admin() as admin:
            found = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
        return {name: config["value"] for name, config in found["topic"][topic].items()}

    def configure(self, topic, configs):
        with self.admin() as admin:
            admin.alter_configs([ConfigResource("TOPIC", topic, configs)])
        eventually(lambda: configs.items() <= self.configs(topic).items())

    def end_offset(self, topic):
        with self.consumer() as consumer:
            return sum(consumer.end_offsets(self.partitions(topic)).values())

    def delete(self, topic):
        identity = self.describe(topic).get("topic_id")
        with self.admin() as admin:
            admin.delete_topics([topic])
        # Kafka's controller answers before the brokers know, and a service may create the topic anew at once.
        eventually(lambda: not identity or self.describe(topic).get("topic_id") != identity)


class _Broker(_Clients):
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._log = self.folder / f"{self.port}.log"
        self._processes = []

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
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
                process.wait(60)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def kill(self):
        while self._processes:
            process = self._processes.pop()
            process.kill()
            process.wait()

    def _launch(self, command):
        with self._log.open("ab") as log:
            self._processes.append(
                subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            )

    def _wait_for(self, port):
        def listening():
            assert self._processes[-1].poll() is None, self._log.read_text()[-20_000:]
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        eventually(listening, 240)


class ProtocolBroker(_Broker):
    def start(self):
        binary = Path(str(files("noida_db") / "noida-db"))
        if not os.access(binary, os.X_OK):
            binary.chmod(0o755)
        place = ["--host", "127.0.0.1", "--kafka-port", str(self.port), "--data-dir", self.folder / "data"]
        self._launch([binary, "start", "--only", "kafka", *place])
        self._wait_for(self.port)


def java(*more, light=True):
    """The command that runs a class of Apache Kafka. A `light` one starts quickly and stays small."""
    libs = os.environ.get("NETCOVER_TEST_KAFKA_LIBS")
    if not libs or not Path(libs, "current").is_dir():
        missing("Apache Kafka (export NETCOVER_TEST_KAFKA_LIBS=$(.ci/apache-kafka))")
    flags = ["-Xmx384m", "-Xmn64m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
    if not light:  # As in Kafka's own start script.
        flags = ["-Xms1g", "-Xmx1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20"]
    path = os.pathsep.join([f"{libs}/current/*", *map(str, more)])
    return [program("java"), *flags, "-Dorg.slf4j.simpleLogger.showDateTime=true", "-cp", path]


def properties_file(path, settings):
    path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    return path


class ApacheKafka(_Broker):
    """A node in KRaft mode that is both broker and controller. Alone, it is a whole cluster."""

    def __init__(self, folder, node=1, light=True):
        super().__init__(folder)
        self.node, self.controller = node, f"127.0.0.1:{free_port()}"
        self.listeners = {"PLAINTEXT": ("PLAINTEXT", self.address)}
        self._java = java(light=light)
        self.settings = {
            "node.id": node,
            "process.roles": "broker,controller",
            "controller.quorum.voters": f"{node}@{self.controller}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.folder / "data",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "log.cleaner.dedupe.buffer.size": 1 << 22,
            "initial.broker.registration.timeout.ms": 240_000,
        }

    def start(self):
        self.launch()
        self.wait()

    def launch(self):
        listeners = {**self.listeners, "CONTROLLER": ("PLAINTEXT", self.controller)}
        settings = self.settings | {
            "listeners": ",".join(f"{name}://{address}" for name, (_, address) in listeners.items()),
            "listener.security.protocol.map": ",".join(f"{n}:{kind}" for n, (kind, _) in listeners.items()),
        }
        file = properties_file(self.folder / "server.properties", settings)
        if not (self.folder / "data").exists():
            command = ["kafka.tools.StorageTool", "format", "-t", "bmV0Y292ZXItdGVzdHMtMQ", "-c", file]
            done = subprocess.run([*java(), *command], capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
        self._launch([*self._java, "kafka.Kafka", file])

    def wait(self):
        """It opens its ports once the controller has let it into the cluster."""
        for _, address in self.listeners.values():
            self._wait_for(int(address.rpartition(":")[2]))

    def __exit__(self, *_):
        self.kill()


class GuardedKafka(ApacheKafka):
    """It also listens with TLS, with mutual TLS and with SASL, where it holds clients to their ACLs.

    Its cleaner and its retention run without their usual pauses.
    """

    def __init__(self, folder):
        super().__init__(folder)
        self.authority, self.ca_file = trustme.CA(), self.folder / "ca.pem"
        self.authority.cert_pem.write_to_path(self.ca_file)
        self.tls, self.mutual, self.sasl = (f"127.0.0.1:{free_port()}" for _ in range(3))
        self.listeners |= {
            "TLS": ("SSL", self.tls),
            "MUTUAL": ("SSL", self.mutual),
            "SASL": ("SASL_SSL", self.sasl),
        }
        login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        self.settings |= {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.certificate("127.0.0.1"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "ssl.principal.mapping.rules": "RULE:^.*CN=([^,]*).*$/$1/,DEFAULT",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.sasl.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.sasl.scram-sha-256.sasl.jaas.config": login,
            "listener.name.sasl.scram-sha-512.sasl.jaas.config": login,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "num.network.threads": 1,
            "log.cleaner.backoff.ms": 200,
            "log.initial.task.delay.ms": 0,
            "log.retention.check.interval.ms": 500,
            "log.retention.ms": -1,
        }

    def certificate(self, name):
        """A file with a key and a certificate for this host or user, which Java and Python can both read."""
        issued, path = self.authority.issue_cert(name, common_name=name), self.folder / f"{name}.pem"
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        path.write_bytes(key + issued.cert_chain_pems[0].bytes())
        return path


class ThreeBrokers(_Clients):
    """Each partition is on all three, and a write needs two of them."""

    replicas = 3

    def __init__(self, folder):
        self.nodes = {node: ApacheKafka(Path(folder, str(node)), node) for node in (1, 2, 3)}
        self.address = ",".join(node.address for node in self.nodes.values())
        for node in self.nodes.values():
            node.settings |= {
                "controller.quorum.voters": ",".join(f"{n.node}@{n.controller}" for n in self.nodes.values()),
                "default.replication.factor": 3,
                "offsets.topic.replication.factor": 3,
                "min.insync.replicas": 2,
                "auto.leader.rebalance.enable": "false",
            }

    def __enter__(self):
        with ExitStack() as stack:
            for node in self.nodes.values():
                stack.callback(node.kill)
                node.launch()
            for node in self.nodes.values():
                node.wait()
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._running.close()

    def leaders(self, topic):
        return {part["partition_index"]: part["leader_id"] for part in self.describe(topic)["partitions"]}

    def wait_in_sync(self, *topics):
        """Until every broker says that every replica of these topics has caught up."""

        def in_sync(node, topic):
            return {len(part["isr_nodes"]) for part in node.describe(topic)["partitions"]} == {3}

        eventually(lambda: all(in_sync(node, topic) for node in self.nodes.values() for topic in topics))

    def move_leaders(self, *topics):
        """Hand every partition to the next broker, as an administrator would."""
        self.wait_in_sync(*topics)
        heirs = {
            TopicPartition(topic, number): leader % 3 + 1
            for topic in topics
            for number, leader in self.leaders(topic).items()
        }

        def moved():
            with self.admin() as admin:
                orders = {part: [heir, *(self.nodes.keys() - {heir})] for part, heir in heirs.items()}
                admin.alter_partition_reassignments(orders)
                numbers = {
                    topic: [part.partition for part in heirs if part.topic == topic] for topic in topics
                }
                admin.elect_leaders(0, numbers, raise_errors=False)
            leaders = {topic: self.leaders(topic) for topic in topics}
            return all(leaders[topic][number] == heir for (topic, number), heir in heirs.items())

        eventually(moved)


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    with ProtocolBroker(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture(scope="session")
def apache(tmp_path_factory):
    with GuardedKafka(tmp_path_factory.mktemp("apache")) as running:
        yield running


@pytest.fixture(params=["stand_in", pytest.param("apache", marks=pytest.mark.apache_kafka)])
def broker(request):
    """A running broker that tests share. One that stops its broker starts a `ProtocolBroker` of its own."""
    return request.getfixturevalue(request.param)
