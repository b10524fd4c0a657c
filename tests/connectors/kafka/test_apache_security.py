"""TLS, mutual TLS, SCRAM and ACLs, as Apache Kafka enforces them."""

import json
import re
import uuid
from contextlib import closing

import pytest
import trustme
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)

from netcover.connectors._kafka import _monitoring
from netcover.connectors._kafka._cluster import BrokerError, KafkaCluster
from netcover.connectors._kafka._topics import TopicAdmin
from netcover.core import reconstruct
from tests.brokers import Names, properties_file
from tests.connectors.kafka.outputs import RECORDS, REPORTS, assert_published, events, wait_for_seq
from tests.programs import ROOT, eventually, netcover
from tests.services import running

pytestmark = pytest.mark.apache_kafka

PASSWORD = "correct horse=battery,staple"
# The rows of the table in the docs that `serve` needs: an operation, and the resource that it is on.
PAGE = (ROOT / "docs" / "kafka.md").read_text(encoding="utf-8")
NEEDED = re.findall(
    r"^\| (\w+) \| (?:the topic `netcover\.|the (?=group))(\w+)[^|]*\| Yes", PAGE, re.MULTILINE
)


class Account:
    """A new user of the broker with topics and a group of their own, who logs in this way."""

    def __init__(self, apache, way):
        self.apache, self.name, self.names = apache, f"user-{uuid.uuid4().hex[:8]}", Names()
        self.address = apache.tls
        self.login = {"security_protocol": "SSL", "ssl_cafile": str(apache.ca_file), "group_id": self.name}
        if way == "mutual TLS":
            self.address = apache.mutual
            self.login["ssl_certfile"] = str(apache.certificate(self.name))
        elif way.startswith("SCRAM"):
            self.address = apache.sasl
            self.login |= {"security_protocol": "SASL_SSL", "sasl_mechanism": way}
            self.login |= {"sasl_plain_username": self.name, "sasl_plain_password": PASSWORD}
            with apache.admin() as admin:
                admin.alter_user_scram_credentials([UserScramCredentialUpsertion(self.name, way, PASSWORD)])
            eventually(lambda: not self.refusal())

    def refusal(self, **changes):
        cluster = KafkaCluster(self.address, self.login | {"bootstrap_timeout_ms": 120_000} | changes)
        try:
            cluster.admin().close()
        except BrokerError as error:
            return str(error)

    def allow(self, rights):
        def resource(name):
            if name == "group":
                return ResourcePattern(ResourceType.GROUP, self.name)
            return ResourcePattern(ResourceType.TOPIC, getattr(self.names, name))

        operations = {operation.name.replace("_", ""): operation for operation in ACLOperation}
        acls = [
            ACL(f"User:{self.name}", "*", operations[verb.upper()], ACLPermissionType.ALLOW, resource(name))
            for verb, name in rights
        ]
        with self.apache.admin() as admin:
            assert admin.create_acls(acls)["failed"] == []

    def create_topics(self):
        for name in (self.names.reports, self.names.updates, self.names.rejected):
            self.apache.create(name)
        self.apache.create(self.names.network, configs={"cleanup.policy": "compact"})

    def config(self, folder):
        return ["--kafka-config", properties_file(folder / "client.properties", self.login)]

    def committed(self):
        return list(self.apache.committed(self.name).values())


def test_the_table_of_the_docs_is_read():
    assert len(NEEDED) == 6


@pytest.mark.parametrize("way", ["TLS", "mutual TLS", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_each_login_works_with_only_the_acls_that_the_docs_list(tmp_path, apache, way, caplog):
    account = Account(apache, way)
    account.allow(NEEDED)
    account.create_topics()
    names = account.names
    apache.write(names.reports, [*RECORDS, b"bad"])
    with running(tmp_path / "state", *names.flags(account), *account.config(tmp_path)) as service:
        wait_for_seq(service, len(REPORTS))
        assert_published(apache, names, service, reconstruct(REPORTS, "mdl"))
        eventually(lambda: account.committed() == [len(RECORDS) + 1])
    assert [record.value for record in apache.read(names.rejected)] == [b"bad"]
    assert "denied" not in caplog.text
    assert "horse" not in caplog.text


@pytest.mark.parametrize("withheld", NEEDED, ids=" ".join)
def test_each_of_those_acls_is_missed_by_name_and_granting_it_is_enough(
    tmp_path, apache, withheld, caplog, monkeypatch
):
    monkeypatch.setattr(_monitoring, "_RETRY_SECONDS", 0.1)
    account = Account(apache, "mutual TLS")
    account.allow(set(NEEDED) - {withheld})
    account.create_topics()
    names = account.names
    apache.write(names.reports, [*RECORDS, b"bad"])
    apache.write(names.network, [None])  # An empty topic need not be read.
    with running(tmp_path / "state", *names.flags(account), *account.config(tmp_path)) as service:
        if withheld[1] == "group":
            (event,) = eventually(lambda: events(caplog, "offsets_not_committed"))
            assert re.search(f"group {account.name}.*access is denied", event.getMessage())
        else:
            words = f"topic {getattr(names, withheld[1])}.*access is denied"
            eventually(lambda: any(re.search(words, problem) for problem in service.problems()))
        account.allow([withheld])
        wait_for_seq(service, len(REPORTS))
        assert_published(apache, names, service, reconstruct(REPORTS, "mdl"))
        eventually(lambda: account.committed() == [len(RECORDS) + 1])


def test_the_optional_acls_let_it_create_its_topics_and_read_their_settings(tmp_path, apache):
    account, topics = Account(apache, "mutual TLS"), ("reports", "updates", "network", "rejected")
    names = account.names
    account.allow(NEEDED)
    with running(tmp_path / "state", *names.flags(account), *account.config(tmp_path)) as service:
        eventually(lambda: any(f"--create --topic {names.network}" in p for p in service.problems()))
        account.allow([("Create", name) for name in topics])
        service.wait_ready()
    with closing(TopicAdmin(KafkaCluster(account.address, account.login))) as admin:
        assert admin.configs(names.network) == {}
        account.allow([("DescribeConfigs", "network")])
        assert eventually(lambda: admin.configs(names.network))["cleanup.policy"] == "compact"


def test_send_needs_only_to_write(tmp_path, apache):
    account = Account(apache, "SCRAM-SHA-512")
    account.allow([("Write", "reports")])
    target = ["--kafka", account.address, "--topic", apache.create(account.names.reports)]
    sent = netcover("send", *target, *account.config(tmp_path), stdin="\n".join(map(json.dumps, RECORDS)))
    assert sent.returncode == 0, sent.stderr
    assert len(apache.read(account.names.reports)) == len(RECORDS)


def test_a_refused_login_names_its_cause(tmp_path, apache):
    scram, mutual = Account(apache, "SCRAM-SHA-512"), Account(apache, "mutual TLS")
    trustme.CA().cert_pem.write_to_path(other := tmp_path / "other.pem")
    assert "invalid credentials" in scram.refusal(sasl_plain_password="wrong")
    assert "does not offer this sasl_mechanism" in scram.refusal(sasl_mechanism="PLAIN")
    assert "certificate verify failed" in scram.refusal(ssl_cafile=str(other))
    assert "ssl_certfile" in mutual.refusal(ssl_certfile=None)
