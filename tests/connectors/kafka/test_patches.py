"""Each repair to kafka-python has its effect, and the private parts that it rests on are unchanged."""

import inspect
import socket
import tomllib
from contextlib import ExitStack

import kafka
import pytest
from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.net.manager import KafkaConnectionManager
from kafka.protocol.consumer import ListOffsetsRequest

from netcover.connectors._kafka._cluster import BrokerError, KafkaCluster
from netcover.connectors._kafka._topics import offset_ranges
from tests.brokers import topic_name
from tests.connectors.kafka.gateway import Gateway
from tests.programs import ROOT, eventually, free_port

OVERRIDDEN = [
    (KafkaConnectionManager, "_do_bootstrap", "async (self, deadline)"),
    (
        KafkaConnectionManager,
        "_connect",
        "async (self, node, conn, reset_backoff_on_connect=True, timeout_at=None)",
    ),
    (KafkaConsumer, "_poll_once", "(self, timer, max_records, update_offsets=True)"),
    (Fetcher, "_send_list_offsets_requests", "async (self, timestamps)"),
    (Fetcher, "_clean_done_fetch_futures", "async (self)"),
    (Fetcher.PartitionRecords, "_contains_abort_marker", "(self, batch)"),
    (
        Fetcher.PartitionRecords,
        "_unpack_records",
        "(self, tp, records, key_deserializer, value_deserializer)",
    ),
]


@pytest.mark.parametrize(("owner", "name", "signature"), OVERRIDDEN, ids=[row[1] for row in OVERRIDDEN])
def test_a_private_method_that_is_overridden_is_still_there_and_in_use(owner, name, signature):
    method = getattr(owner, name)
    assert "async " * inspect.iscoroutinefunction(method) + str(inspect.signature(method)) == signature
    assert f"self.{name}" in inspect.getsource(inspect.getmodule(owner))


def test_no_untested_minor_release_can_be_installed():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    major, minor = map(int, kafka.__version__.split(".")[:2])
    assert next(need for need in needs if need.startswith("kafka-python")).endswith(f",<{major}.{minor + 1}")


def address_of(listener):
    return f"127.0.0.1:{listener.getsockname()[1]}"


def test_dead_bootstrap_servers_are_not_waited_for(broker):
    """One refuses, and the others accept and never answer. A wait for one would outlast the test."""
    topic = broker.create(topic_name())
    with ExitStack() as stack:
        mute = [address_of(stack.enter_context(socket.create_server(("127.0.0.1", 0)))) for _ in range(8)]
        servers = ",".join([f"127.0.0.1:{free_port()}", *mute, broker.address])
        cluster = KafkaCluster(servers, {"bootstrap_timeout_ms": 3_600_000, "request_timeout_ms": 500_000})
        with cluster.admin() as admin, cluster.consumer() as consumer, cluster.producer() as producer:
            assert producer.send(topic, b"value").get().offset == 0
            assert list(consumer.end_offsets([TopicPartition(topic, 0)]).values()) == [1]
            assert topic in admin.list_topics()


def test_a_tls_handshake_that_hangs_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        cluster = KafkaCluster(address_of(mute), {"security_protocol": "SSL", "bootstrap_timeout_ms": 200})
        for connect in (cluster.admin, cluster.producer):
            with pytest.raises(BrokerError, match=r"(?i)time"):
                connect()


def test_an_offset_look_up_that_is_refused_asks_for_new_metadata(broker):
    """Without that, the move of a leader stalls the service until `request_timeout_ms` is over."""
    partition = TopicPartition(broker.create(topic_name()), 0)
    with Gateway(broker) as gateway, KafkaCluster(gateway.address).consumer() as consumer:
        assert offset_ranges(consumer, [partition]) == {partition: (0, 0)}
        gateway.requests.clear()
        gateway.leader_moved.set()
        assert offset_ranges(consumer, [partition]) == {partition: (0, 0)}
        assert gateway.requests[ListOffsetsRequest.API_KEY] <= 3


def test_a_producer_does_not_spin_while_it_waits_for_an_answer(stand_in, monkeypatch):
    topic = stand_in.create(topic_name(), 2)
    with Gateway(stand_in) as gateway, KafkaCluster(gateway.address).producer() as producer:
        producer.send(topic, b"connects", partition=0).get()
        gateway.frozen.set()
        network, waits = producer._sender._client, []
        poll = network.poll
        producer.send(topic, b"is not answered", partition=0)
        eventually(network.in_flight_request_count)
        producer.send(topic, b"must wait", partition=1)
        monkeypatch.setattr(network, "poll", lambda timeout_ms: waits.append(timeout_ms) or poll(timeout_ms))
        eventually(lambda: len(waits) > 3)
        assert waits[3] > 0


def test_records_that_arrive_as_a_poll_begins_are_not_slept_on(broker, monkeypatch):
    partition = TopicPartition(broker.create(topic_name()), 0)
    broker.write(partition.topic, [b"value"])
    with KafkaCluster(broker.address).consumer() as consumer:
        consumer.assign([partition])
        consumer.seek(partition, 0)
        fetcher = consumer._fetcher
        send = fetcher.send_fetches

        def arriving_just_before():
            eventually(send)
            eventually(lambda: not fetcher.in_flight_fetches())
            return send()

        monkeypatch.setattr(fetcher, "send_fetches", arriving_just_before)
        records, must_sleep = fetcher.fetch_records(timeout_ms=60_000)
    assert ([record.value for record in records.get(partition, ())], must_sleep) == ([b"value"], False)
