"""The flags that name a Kafka cluster and its topics, for `serve` and `send`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

_TOPIC_NAME = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_SERVER = re.compile(r"(?:\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?", re.ASCII)


class _Topic(click.ParamType):
    name = "topic"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not _TOPIC_NAME.fullmatch(value):
            self.fail(
                f"{value!r} is no topic name: use up to 249 letters, digits, '.', '_' and '-'", param, ctx
            )
        return value


class _Servers(click.ParamType):
    name = "host:port"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        servers = [server.strip().removeprefix("PLAINTEXT://") for server in value.split(",")]
        for server in servers:
            if "://" in server:
                self.fail(
                    "leave out the scheme; the property security_protocol chooses TLS or SASL", param, ctx
                )
            match = _SERVER.fullmatch(server)
            if not match or not 0 < int(match[1] or 9092) < 65536:
                self.fail("give HOST:PORT, or several with commas between", param, ctx)
        return ",".join(servers)


TOPIC = _Topic()


def topic_option(flag: str, default: str, help: str) -> click.Option:
    return click.Option([flag], type=TOPIC, default=default, show_default=True, help=help)


def cluster_options(purpose: str) -> list[click.Option]:
    """`--kafka`, `--topic`, `--kafka-config` and `--kafka-property`, which `serve` and `send` share."""
    return [
        click.Option(["--kafka"], type=_Servers(), help=purpose),
        topic_option("--topic", "netcover.reports", "The Kafka topic of reports."),
        click.Option(
            ["--kafka-config"],
            type=click.Path(dir_okay=False, path_type=Path),
            metavar="FILE",
            help="Kafka client properties, one NAME=VALUE a line.",
        ),
        click.Option(
            ["--kafka-property"],
            multiple=True,
            metavar="NAME=VALUE",
            help="A Kafka client property; may be repeated. Secrets go in --kafka-config.",
        ),
    ]


def refuse_without_kafka(options: Sequence[click.Option], flags: Mapping[str, Any]) -> None:
    """Stop at a flag of these that was given although `--kafka` was not, since it would do nothing."""
    for option in options:
        if (value := flags[option.name or ""]) and value != option.default:
            raise click.UsageError(f"{option.opts[0]} needs --kafka")


if TYPE_CHECKING:
    from ..._http._context import ServiceContext

OPTIONS = [
    *cluster_options("Read reports from this Kafka cluster, and publish to it."),
    topic_option("--updates-topic", "netcover.updates", "The topic that gets each update."),
    topic_option("--network-topic", "netcover.network", "The compacted topic that holds the network."),
    topic_option("--rejected-topic", "netcover.rejected", "The topic that gets bad records."),
]


def install(service: "ServiceContext", **flags: Any) -> None:
    if not flags["kafka"]:
        refuse_without_kafka(OPTIONS, flags)
        return
    uses: dict[str, str] = {}
    for name in ("topic", "updates_topic", "network_topic", "rejected_topic"):
        flag = f"--{name.replace('_', '-')}"
        if (other := uses.setdefault(flags[name], flag)) != flag:
            raise click.UsageError(
                f"{other} and {flag} both name {flags[name]}; each needs a topic of its own"
            )

    from ..._kafka._cluster import KafkaCluster
    from ..._kafka._sink import KafkaSink
    from ..._kafka._source import KafkaSource

    cluster = KafkaCluster.from_flags(flags)
    loop = service.loop
    loop.sources.append(
        KafkaSource(loop, service.fields, service.stamp, cluster, flags["topic"], flags["rejected_topic"])
    )
    loop.sinks.append(
        KafkaSink(cluster, flags["updates_topic"], flags["network_topic"], lambda: loop.stopping)
    )
