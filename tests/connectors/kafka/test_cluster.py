"""Reaching a cluster: TLS, SASL, missing rights, and one that stops answering."""

import json
import shlex
import ssl
import subprocess
import threading

import pytest
import trustme
from kafka import TopicPartition, errors
from kafka.protocol.consumer import FetchRequest, OffsetCommitRequest

from netcover.connectors._kafka import _monitoring
from netcover.connectors._kafka._cluster import BrokerError, KafkaCluster
from netcover.connectors._kafka._topics import TopicAdmin
from tests.brokers import Names, topic_name
from tests.connectors.kafka.gateway import Gateway
from tests.connectors.kafka.outputs import RECORDS, REPORTS, assert_published, events, wait_for_seq
from tests.core import twin
from tests.programs import eventually, free_port, program
from tests.services import ServiceProcess, running

PASSWORD = "correct horse=battery#\\staple"
LOGIN = {"security_protocol": "SASL_SSL", "sasl_mechanism": "PLAIN", "sasl_plain_username": "ada"}


@pytest.fixture
def guarded(broker, tmp_path_factory):
    """The broker behind mutual TLS and a password, with the client's files in `.folder`."""
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("client.example").private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    with Gateway(broker, context, ("ada", PASSWORD)) as gateway:
        gateway.folder = folder
        yield gateway


def test_tls_and_sasl_from_a_file_and_the_environment_and_no_secret_in_the_log(tmp_path, broker, guarded):
    names, config = Names(), tmp_path / "client.properties"
    config.write_text(
        "security.protocol=SASL_SSL\nsasl.mechanism=PLAIN\nsasl.username=ada\nrequest.timeout.ms=500000\n"
        f"ssl.ca.location={guarded.folder / 'ca.pem'}\nssl_certfile={guarded.folder / 'client.pem'}\n"
    )
    (tmp_path / "password").write_text(PASSWORD + "\n")
    env = {
        "NETCOVER_KAFKA_CONFIG": str(config),
        "NETCOVER_KAFKA_SASL_PLAIN_PASSWORD_FILE": str(tmp_path / "password"),
    }
    broker.write(broker.create(names.reports), [*RECORDS, b"bad"])
    with ServiceProcess(
        tmp_path / "state", *names.flags(guarded), "--log-format", "json", env=env
    ) as service:
        wait_for_seq(service, len(REPORTS))
        assert_published(broker, names, service, twin.reconstruct(REPORTS))
        assert len(broker.read(names.rejected)) == 1
        guarded.frozen.set()
        try:
            service.post([("new", f"n{node}", node) for node in range(9)])
            assert service.terminate() == 0  # It must not wait for a request to time out.
        finally:
            guarded.frozen.clear()
        assert "horse" not in service.log()
        assert all(json.loads(line)["event"] for line in service.log().splitlines())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sasl_plain_password": "wrong horse"}, "Invalid username or password"),
        ({"ssl_cafile": None}, "certificate verify failed"),
    ],
)
def test_a_refused_login_names_its_cause_at_once_and_a_dead_server_does_not_hide_it(guarded, change, words):
    files = {"ssl_cafile": str(guarded.folder / "ca.pem"), "ssl_certfile": str(guarded.folder / "client.pem")}
    properties = LOGIN | files | {"sasl_plain_password": PASSWORD, "bootstrap_timeout_ms": 3_600_000} | change
    for servers in (guarded.address, f"{guarded.address},127.0.0.1:{free_port()}"):
        cluster = KafkaCluster(servers, properties)
        with pytest.raises(BrokerError, match=words) as failure:
            cluster.admin()
        assert "horse" not in f"{failure.value} {cluster!r}"


def test_a_broker_that_hangs_up_suggests_the_protocol(guarded):
    def cause(patience):
        with pytest.raises(BrokerError) as failure:
            KafkaCluster(guarded.address, {"bootstrap_timeout_ms": patience}).admin()
        return str(failure.value)

    # It tries for as long as it may, and on a busy machine a short time can end before the first answer.
    assert any("is security_protocol right" in cause(200 << doubling) for doubling in range(9))


def test_a_ca_that_python_refuses_from_3_13_on_names_the_cause_and_the_remedy(tmp_path, stand_in):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    for line in (
        f"req -x509 {key} -keyout ca.key -out ca.pem -subj /CN=ca",
        f"req {key} -keyout key.pem -out request -subj /CN=broker",
        "x509 -req -in request -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names -out broker.pem",
    ):
        subprocess.run([program("openssl"), *line.split()], cwd=tmp_path, check=True, capture_output=True)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "broker.pem", tmp_path / "key.pem")
    client = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    client.verify_flags |= ssl.VERIFY_X509_STRICT
    properties = {"security_protocol": "SSL", "ssl_context": client, "bootstrap_timeout_ms": 3_600_000}
    with Gateway(stand_in, server) as gateway, pytest.raises(BrokerError, match=r"key usage.*3\.13.*-addext"):
        KafkaCluster(gateway.address, properties).admin()


def test_waits_that_the_client_would_refuse_are_refused_at_the_start():
    flags = {"kafka": "127.0.0.1:1", "kafka_config": None, "kafka_property": ["fetch_max_wait_ms=60000"]}
    with pytest.raises(ValueError, match="fetch_max_wait_ms, request_timeout_ms"):
        KafkaCluster.from_flags(flags)


def test_failed_connections_leave_no_threads_behind():
    cluster = KafkaCluster(f"127.0.0.1:{free_port()}", {"bootstrap_timeout_ms": 50, "client_id": "doomed"})
    for connect in (cluster.admin, cluster.consumer, cluster.producer):
        with pytest.raises(BrokerError, match="cannot connect to Kafka"):
            connect()
    assert not [thread for thread in threading.enumerate() if "doomed" in thread.name]


def test_an_idle_topic_is_not_asked_without_pause(broker):
    # This broker answers a fetch at once, records or none.
    partition = TopicPartition(broker.create(topic_name()), 0)
    with Gateway(broker) as gateway, KafkaCluster(gateway.address).consumer() as consumer:
        consumer.assign([partition])
        consumer.seek(partition, 0)
        assert consumer.poll(500) == {}
        assert gateway.requests[FetchRequest.API_KEY] <= 30


def test_asking_for_a_topic_does_not_create_it(broker):
    name, cluster = topic_name(), KafkaCluster(broker.address, {"max_block_ms": 300})
    with cluster.producer() as producer, pytest.raises(errors.KafkaError):
        producer.partitions_for(name)
    topics = TopicAdmin(cluster)
    assert topics.find(name) is None
    topics.close()


def test_where_it_may_not_create_topics_it_says_what_to_create_and_waits(tmp_path, broker):
    names = Names()
    with (
        Gateway(broker, creation=lambda *_: errors.TopicAuthorizationFailedError.errno) as gateway,
        running(tmp_path, *names.flags(gateway)) as service,
    ):
        eventually(lambda: sum("please run: " in problem for problem in service.problems()) == 2)
        lines = [
            line for problem in service.problems() for line in problem.split("please run: ")[1].split(" && ")
        ]
        start = f"kafka-topics.sh --bootstrap-server {gateway.address} --create --topic "
        commands = {name: rest for name, *rest in (shlex.split(line.removeprefix(start)) for line in lines)}
        one = ["--partitions", "1", "--config"]
        assert commands == {
            names.reports: [],
            names.rejected: [*one, "cleanup.policy=delete"],
            names.updates: [*one, "cleanup.policy=delete"],
            names.network: [*one, "cleanup.policy=compact"],
        }
        for name, rest in commands.items():
            broker.create(name, configs=dict([rest[-1].split("=")] if rest else []))
        service.wait_ready()


def test_a_policy_against_small_segments_and_a_group_that_fails_stop_nothing(
    tmp_path, broker, caplog, monkeypatch
):
    monkeypatch.setattr(_monitoring, "_RETRY_SECONDS", 0.1)
    names = Names()
    broker.write(broker.create(names.reports), RECORDS[:100])

    def policy(name, configs):
        return errors.PolicyViolationError.errno if "segment.ms" in configs else 0

    with (
        Gateway(broker, creation=policy, dropped=[OffsetCommitRequest.API_KEY]) as gateway,
        running(tmp_path, *names.flags(gateway), "--kafka-property", "request_timeout_ms=1000") as service,
    ):
        eventually(lambda: events(caplog, "offsets_not_committed"))
        broker.write(names.reports, RECORDS[100:])
        wait_for_seq(service, len(REPORTS))
        assert_published(broker, names, service, twin.reconstruct(REPORTS))
    assert broker.configs(names.network)["cleanup.policy"] == "compact"


def test_a_broker_that_hangs_shows_in_readiness_and_never_holds_up_http(tmp_path, broker):
    names = Names()
    quick = ["--kafka-property", "request_timeout_ms=600", "--kafka-property", "bootstrap_timeout_ms=1500"]
    with Gateway(broker) as gateway, running(tmp_path, *names.flags(gateway), *quick) as service:
        service.wait_ready()
        gateway.frozen.set()
        assert service.post(REPORTS[:150])["seq"] == 150
        broker.write(names.reports, RECORDS[150:])
        eventually(lambda: sum(f"Kafka at {gateway.address}" in problem for problem in service.problems()))
        gateway.frozen.clear()
        wait_for_seq(service, len(REPORTS))
        assert_published(broker, names, service, twin.reconstruct(REPORTS))
