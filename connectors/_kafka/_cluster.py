"""How to reach a Kafka cluster: clients with netcover's defaults, and their failures in plain words."""

import contextlib
import logging
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import AuthorizationError, KafkaError, UnsupportedCodecError, UnsupportedSaslMechanismError

from ...stream._log import with_tls_remedy
from ._patches import PatchedConsumer, PatchedNetwork, PatchedProducer
from ._properties import NEEDS_LZ4, read_properties, tls_context

Client = TypeVar("Client", bound=KafkaAdminClient | KafkaConsumer | KafkaProducer)

# Short waits, so that an outage is reported and recovered from in seconds.
_DEFAULTS: dict[str, Any] = {
    "client_id": "netcover",
    "bootstrap_timeout_ms": 5_000,
    "request_timeout_ms": 15_000,
    "reconnect_backoff_max_ms": 1_000,
    "max_block_ms": 15_000,
    "metrics_enabled": False,
    # One fetch is in flight to a broker at a time, so one for idle partitions keeps the busy ones waiting.
    "fetch_max_wait_ms": 100,
    "max_poll_records": 10_000,
    "batch_size": 1 << 17,
}
_FIXED = {"enable_auto_commit": False, "auto_offset_reset": "none"}

# The client logs every retry. What matters of that reaches the service's own log through `BrokerError`.
logging.getLogger("kafka").propagate = False


class BrokerError(OSError):
    """Kafka cannot be used as things stand. The message says why, and what to do if anything."""


@dataclass(frozen=True)
class KafkaCluster:
    """The bootstrap servers, and the properties that the user gave."""

    servers: str
    properties: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "KafkaCluster":
        """From the values of `cluster_options`."""
        cluster = cls(flags["kafka"], read_properties(flags["kafka_config"], flags["kafka_property"]))
        waits = ("fetch_max_wait_ms", "request_timeout_ms", "connections_max_idle_ms")
        if not all(cluster.setting(less) < cluster.setting(more) for less, more in pairwise(waits)):
            raise ValueError(f"the Kafka properties {', '.join(waits)} must rise in that order")
        return cluster

    def setting(self, name: str) -> Any:
        """The value of a property that is in force."""
        defaults = KafkaProducer.DEFAULT_CONFIG | KafkaConsumer.DEFAULT_CONFIG
        return (defaults | _DEFAULTS | dict(self.properties))[name]

    def admin(self) -> KafkaAdminClient:
        return self._connect(KafkaAdminClient, {}, {})

    def consumer(self, **overrides: Any) -> KafkaConsumer:
        """A consumer in no group, that raises where an offset is out of range."""
        # Some brokers answer a fetch with all that they have, whatever size was asked for.
        defaults = {"receive_message_max_bytes": 1 << 30, "isolation_level": "read_committed"}
        return self._connect(PatchedConsumer, defaults, {**_FIXED, "group_id": None, **overrides})

    def producer(self, **overrides: Any) -> KafkaProducer:
        """A producer that keeps each partition's records in order, through retries too."""
        patience = 2 * self.setting("request_timeout_ms") + self.setting("linger_ms")
        defaults = {"max_in_flight_requests_per_connection": 1, "delivery_timeout_ms": patience}
        return self._connect(PatchedProducer, defaults, overrides)

    def _connect(self, kind: type[Client], defaults: dict[str, Any], overrides: dict[str, Any]) -> Client:
        settings = {
            **_DEFAULTS,
            **defaults,
            **self.properties,
            **overrides,
            "bootstrap_servers": self.servers,
        }
        if "SSL" in self.setting("security_protocol"):
            settings["ssl_context"] = tls_context(self.properties)
        networks: list[PatchedNetwork] = []

        def network(**config: Any) -> PatchedNetwork:
            networks.append(PatchedNetwork(**config))
            return networks[0]

        settings = {name: value for name, value in settings.items() if name in kind.DEFAULT_CONFIG}
        try:
            return kind(**settings, kafka_client=network)
        except Exception as error:
            failures = dict(networks[0].failures) if networks else {}
            for opened in networks:  # A constructor that fails leaves its thread and sockets behind.
                opened.close()
            if not isinstance(error, KafkaError):
                raise
            cause = _why_not_connected(failures or {self.servers: error})
            raise BrokerError(f"cannot connect to Kafka at {self.servers}: {cause}") from None

    @contextlib.contextmanager
    def explained(self, doing: str) -> Iterator[None]:
        """Turn the client's exceptions into a `BrokerError`. `doing` is a verb with its object."""
        try:
            yield
        except KafkaError as error:
            raise BrokerError(f"cannot {doing} on Kafka at {self.servers}: {_in_words(error)}") from None


def _why_not_connected(failures: Mapping[str, BaseException]) -> str:
    """Each server's cause, since one that is down must not hide a bad password."""
    servers: dict[str, list[str]] = {}
    for server, error in sorted(failures.items()):
        servers.setdefault(_in_words(error), []).append(server)
    causes = [cause if len(servers) == 1 else f"{cause} ({', '.join(at)})" for cause, at in servers.items()]
    if any(re.search("disconnected|reset by peer|Handshake failed(?!.*CERTIFICATE)", c) for c in causes):
        causes.append("is security_protocol right, and the broker Kafka 0.11 or later?")
    if any(re.search("ALERT_(BAD_CERT|CERTIFICATE_|UNKNOWN_CA)", cause) for cause in causes):
        causes.append("the broker wants a client certificate that it trusts: check ssl_certfile")
    return with_tls_remedy("; ".join(causes))


def _in_words(error: BaseException) -> str:
    inner = next((cause for cause in error.args if isinstance(cause, OSError)), error)
    if isinstance(inner, OSError):
        return inner.strerror or str(inner)
    if isinstance(error, AuthorizationError):
        return f"access is denied ({type(error).__name__})"
    if isinstance(error, UnsupportedSaslMechanismError):
        return "the broker does not offer this sasl_mechanism"
    detail = "; ".join(str(part) for part in error.args if part is not None)
    detail = detail.removeprefix(f"{type(error).__name__}: ")
    if isinstance(error, UnsupportedCodecError) and "lz4" in detail:
        return f"its records are compressed with lz4, which {NEEDS_LZ4}"
    if code := re.fullmatch(r"(\d+) E[A-Z]+", detail):  # As in "111 ECONNREFUSED".
        return os.strerror(int(code[1]))
    return f"{type(error).__name__}: {detail}" if detail else type(error).__name__
