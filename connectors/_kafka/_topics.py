"""What netcover needs of a topic, what the broker says of it, and creating it."""

import shlex
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from kafka import KafkaConsumer, errors
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.structs import TopicPartition

from ...stream import _log
from ...stream._aside import aside
from ._cluster import BrokerError, KafkaCluster

Answer = TypeVar("Answer")

_BROKER_DEFAULT = -1
_SETTINGS_USED = ["cleanup.policy", "max.message.bytes", "retention.bytes", "retention.ms"]


@dataclass(frozen=True)
class TopicSpec:
    """A topic to create if it is missing. `tuning` is left out where a cluster's policy refuses it."""

    name: str
    partitions: int = _BROKER_DEFAULT
    configs: Mapping[str, str] = field(default_factory=dict)
    tuning: Mapping[str, str] = field(default_factory=dict)

    def command(self, servers: str) -> str:
        """What an administrator would run to create it."""
        words = ["kafka-topics.sh", "--bootstrap-server", servers, "--create", "--topic", self.name]
        words += ["--partitions", str(self.partitions)] if self.partitions > 0 else []
        words += [word for pair in self.configs.items() for word in ("--config", "=".join(pair))]
        return shlex.join(words)


def log_topic(name: str) -> TopicSpec:
    """One partition, so that it is read in the order written."""
    return TopicSpec(name, 1, {"cleanup.policy": "delete"})


def table_topic(name: str) -> TopicSpec:
    # Only closed segments are compacted, and by default one stays open for a week or a gigabyte.
    tuning = {"segment.ms": "3600000", "segment.bytes": str(64 << 20)}
    return TopicSpec(name, 1, {"cleanup.policy": "compact"}, tuning)


@dataclass(frozen=True)
class Topic:
    """A topic that exists. Brokers before Kafka 2.8 give no `id`."""

    name: str
    partitions: tuple[TopicPartition, ...]
    id: str | None


class TopicAdmin:
    """A connection for questions about topics. It never creates one by asking."""

    def __init__(self, cluster: KafkaCluster) -> None:
        self._cluster = cluster
        self._admin: Any = cluster.admin()  # The published stubs are for kafka-python 2.

    def close(self) -> None:
        self._admin.close()

    def find(self, name: str) -> Topic | None:
        """The topic as it is now. This is also the test of whether the cluster answers."""
        with self._cluster.explained(f"look up the topic {name}"):
            return _retried(lambda: self._describe(name))

    def get(self, name: str) -> Topic:
        """A topic that is known to have existed."""
        topic = self.find(name)
        if topic is None:
            raise BrokerError(f"the topic {name} is gone from Kafka at {self._cluster.servers}")
        return topic

    def ensure(self, wanted: Sequence[TopicSpec]) -> list[Topic]:
        """Create those that are missing, or raise with the commands that would."""
        missing = [topic for topic in wanted if self.find(topic.name) is None]
        refused = [(topic, reason) for topic in missing if (reason := self._create(topic))]
        if refused:
            commands = " && ".join(topic.command(self._cluster.servers) for topic, _ in refused)
            names = " and ".join(topic.name for topic, _ in refused)
            raise BrokerError(f"netcover may not create {names} ({refused[0][1]}); please run: {commands}")
        if missing:
            with self._cluster.explained("create topics"):
                self._admin.wait_for_topics([topic.name for topic in missing])
        return [self.get(topic.name) for topic in wanted]

    def configs(self, name: str) -> dict[str, str]:
        """The settings that netcover goes by; none where the broker cannot or will not tell."""
        with self._cluster.explained(f"read the settings of the topic {name}"):
            try:
                resource = ConfigResource(ConfigResourceType.TOPIC, name, dict.fromkeys(_SETTINGS_USED, ""))
                reply = _retried(lambda: self._admin.describe_configs([resource], config_filter="all"))
            except (errors.IncompatibleBrokerVersion, errors.AuthorizationError):
                return {}
        found: dict[str, Any] = reply.get("topic", {}).get(name, {})
        return {key: config["value"] for key, config in found.items() if config["value"] is not None}

    def _describe(self, name: str) -> Topic | None:
        (found,) = self._admin.describe_topics([name])
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is not errors.NoError:
            raise error()
        numbers = sorted(partition["partition_index"] for partition in found["partitions"])
        identity = found.get("topic_id")
        return Topic(
            name, tuple(TopicPartition(name, n) for n in numbers), str(identity) if identity else None
        )

    def _create(self, topic: TopicSpec) -> str | None:
        """The reason for a refusal, or None if the topic now exists."""
        settings = {"num_partitions": topic.partitions, "configs": {**topic.configs, **topic.tuning}}
        with self._cluster.explained(f"create the topic {topic.name}"):
            try:
                (reply,) = self._admin.create_topics({topic.name: settings}, raise_errors=False)["topics"]
            except (errors.IncompatibleBrokerVersion, errors.UnrecognizedBrokerVersion):
                return "the broker is older than Kafka 2.4"
        error = errors.for_code(reply["error_code"])
        if error is errors.NoError:
            _log.info("topic_created", f"created the Kafka topic {topic.name}", topic=topic.name)
        if error in (errors.NoError, errors.TopicAlreadyExistsError):
            return None
        if topic.tuning and error in (errors.PolicyViolationError, errors.InvalidConfigurationError):
            return self._create(TopicSpec(topic.name, topic.partitions, topic.configs))
        return reply.get("error_message") or error.__name__


def _retried(ask: Callable[[], Answer]) -> Answer:
    for _ in range(3):  # One broker of several may be restarting, or a leader just being chosen.
        try:
            return ask()
        except errors.RetriableError:  # pyright: ignore[reportAttributeAccessIssue]
            time.sleep(0.2)
    return ask()


class Inquiry(Generic[Answer]):
    """Puts a question to the cluster every so often, on a thread of its own, so that no record waits for it.

    Closing the clients ends a question that is under way.
    """

    def __init__(self, seconds: float, ask: Callable[[], Answer]) -> None:
        self._seconds, self._ask = seconds, ask
        self._due = time.monotonic() + seconds
        self._pending: Future[Answer] | None = None

    def answer(self) -> Answer | None:
        """A new answer if one has come, or its exception. It never waits."""
        if self._pending is None:
            if time.monotonic() >= self._due:
                self._pending = aside(self._ask)
        elif self._pending.done():
            done, self._pending = self._pending, None
            self._due = time.monotonic() + self._seconds
            return done.result()
        return None


class OffsetRange(NamedTuple):
    """The offset of a partition's first record, and the one after its last."""

    start: int
    end: int


def offset_ranges(
    consumer: KafkaConsumer, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, OffsetRange]:
    found = {}
    # The client answers once it knows the leader of any partition asked about, and learns a topic at a time.
    for topic in {partition.topic for partition in partitions}:
        asked = [partition for partition in partitions if partition.topic == topic]
        try:
            starts, ends = consumer.beginning_offsets(asked), consumer.end_offsets(asked)
        except KeyError as error:
            raise errors.LeaderNotAvailableError(error) from None
        found |= {partition: OffsetRange(starts[partition], ends[partition]) for partition in asked}
    return found
