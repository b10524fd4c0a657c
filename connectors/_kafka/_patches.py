"""Repairs to kafka-python's clients.

Only this module and `_unpack.py` rest on its private parts. So `pyproject.toml` holds it to one minor
release, and `tests/connectors/kafka/test_patches.py` fails if one of those parts changes.
"""

# The stubs that pyright has are for kafka-python 2.
# pyright: reportAttributeAccessIssue=false

import contextlib
import math
import time
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, errors
from kafka.consumer.fetcher import Fetcher
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from ._unpack import QuickRecords

_KNOCK_SECONDS = 0.2


class PatchedNetwork(KafkaNetClient):
    """What a client takes as its `kafka_client`."""

    def __init__(self, **config: Any) -> None:
        loop = NetworkSelector(**config)
        connections = _BrokerConnections(loop, **config)
        super().__init__(loop, connections)
        # Why each bootstrap server could not be used. The client itself raises only a time-out.
        self.failures = connections.failures
        # The client ignores the property of this name. A topic made by asking has the wrong settings.
        self.cluster.config["allow_auto_create_topics"] = False
        self._is_producer = "acks" in config

    def connection_delay(self, node_id: Any) -> float:
        """A producer whose broker is busy waits this many milliseconds, or until there is an answer.

        The client gives 0, so the producer spins, and keeps the interpreter from the service's threads.
        """
        return 50 if self._is_producer else super().connection_delay(node_id)


class _BrokerConnections(KafkaConnectionManager):
    """Starts from the first bootstrap server that answers. The client would wait for one picked at random."""

    def __init__(self, net: Any, **config: Any) -> None:
        super().__init__(net, **config)
        self.failures: dict[str, BaseException] = {}
        self._servers = self.cluster.bootstrap_brokers()
        self.cluster.bootstrap_brokers = self._best_servers

    def _best_servers(self) -> list[Any]:
        return [server for server in self._servers if server.node_id in self._conns] or self._servers

    async def _do_bootstrap(self, deadline: float | None) -> Any:
        first: Any = Future()
        knocks = [
            self.call_soon(self._knock, server, deadline or math.inf, first) for server in self._servers
        ]

        def ended(_: Any) -> None:
            if not first.is_done and all(knock.is_done for knock in knocks):
                first.failure(errors.KafkaConnectionError("no bootstrap server can be used"))

        for knock in knocks:
            knock.add_both(ended)
        chosen = await first
        self.failures.clear()
        for server in self._servers:
            if server is not chosen and server.node_id in self._conns:
                self._conns.pop(server.node_id).close()
        return await super()._do_bootstrap(deadline)

    async def _knock(self, server: Any, deadline: float, first: Any) -> None:
        """Connect until this server or another has answered, or trying again cannot help."""
        address = f"{server.host}:{server.port}"
        while not (first.is_done or self.closed) and (left := deadline - time.monotonic()) > 0:
            self.reset_backoff(server.node_id)
            try:
                await self.get_connection(
                    server.node_id,
                    1000 * left if left < math.inf else None,
                    pop_on_close=False,
                    refresh_metadata_on_err=False,
                )
            except Exception as error:
                if first.is_done:
                    return
                self._conns.pop(server.node_id, None)
                # An attempt that the deadline cut short says less than those before it.
                if address not in self.failures or time.monotonic() < deadline:
                    self.failures[address] = error
                all_failed = len(self.failures) == len(self._servers)
                if _is_refusal(error) or (all_failed and any(map(_is_refusal, self.failures.values()))):
                    return
                await self._net.sleep(min(_KNOCK_SECONDS, max(deadline - time.monotonic(), 0)))
            else:
                if not first.is_done:
                    first.success(server)

    async def _connect(self, node: Any, conn: Any, *arguments: Any, **options: Any) -> None:
        """The client's own time-out leaves out the TLS handshake, where a hung broker holds it for ever."""

        def give_up() -> None:
            if conn.initializing and conn.transport is None:
                self.update_backoff(node.node_id)
                conn.close(errors.KafkaConnectionError("Connection timed out"))

        timer = self._net.call_at(options["timeout_at"], give_up)
        await super()._connect(node, conn, *arguments, **options)
        self._net.cancel(timer)


def _is_refusal(error: BaseException) -> bool:
    """Whether the login or a certificate is at fault, which no waiting mends."""
    lasting = isinstance(error, errors.KafkaError) and not isinstance(error, errors.RetriableError)
    return lasting or "CERTIFICATE" in str(error)


class _PatchedFetcher(Fetcher):
    PartitionRecords = QuickRecords  # pyright: ignore[reportAssignmentType]

    async def _send_list_offsets_requests(self, timestamps: Any) -> Any:
        """Once a leader has moved, the client would ask the old one again and again until its time is up."""
        offsets, refused = await super()._send_list_offsets_requests(timestamps)
        if refused:
            raise errors.StaleMetadata  # Its caller fetches new metadata, and then asks again.
        return offsets, refused

    async def _clean_done_fetch_futures(self) -> None:
        """A poll looks for records, drops the futures that are done, and waits for the rest.

        Records that arrive between the first two steps would lie unseen through a wait of 100 ms.
        """
        if not self._completed_fetches:
            await super()._clean_done_fetch_futures()


class PatchedConsumer(KafkaConsumer):
    """Its polls give a `Record` wherever they can."""

    _last_records = 0.0

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._fetcher.__class__ = _PatchedFetcher

    def _poll_once(self, timer: Any, *arguments: Any, **options: Any) -> Any:
        """Kafka holds a fetch until there are records. With a broker that does not, `poll` would spin."""
        started = time.monotonic()
        if records := super()._poll_once(timer, *arguments, **options):
            self._last_records = time.monotonic()
        elif not timer.expired:
            # The longer the topic has been idle, the longer the pause between two fetches.
            pause = min(max((started - self._last_records) / 10, 0.002), 0.02)
            time.sleep(max(started + pause - time.monotonic(), 0))
        return records


class PatchedProducer(KafkaProducer):
    """Only the futures of its sends are waited for.

    The client's own `close`, which it also calls at exit, waits for a broker that is gone, then raises and
    goes on sending.
    """

    def flush(self, timeout: float | None = None) -> None:
        """End any lingering."""
        with contextlib.suppress(errors.KafkaError):
            super().flush(0)

    def close(self, timeout: float | None = None, null_logger: bool = False) -> None:
        """Drop what has not been acknowledged."""
        super().close(0)
