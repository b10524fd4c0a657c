"""The flags that name a Kafka cluster and its topics. This module does not import the client."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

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
