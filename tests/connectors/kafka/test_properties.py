import ssl

import pytest

from netcover.connectors._kafka._properties import read_properties, tls_context

LOGIN = {
    "security_protocol": "SASL_PLAINTEXT",
    "sasl_mechanism": "SCRAM-SHA-512",
    "sasl_plain_username": "zoë",
    "sasl_plain_password": "p=ss #1\\",
}
FILE = (
    "# A comment\n\nsecurity_protocol = sasl_plaintext\nsasl.mechanisms: SCRAM-SHA-512\nSASL_USERNAME=zoë\n"
)


def from_file(tmp_path, data, **others):
    path = tmp_path / "client.properties"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_properties(path, **{"environment": {}, **others})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_file_however_it_was_saved(tmp_path, encoding, ending):
    text = FILE + "sasl.password=p=ss #1\\\nacks=all\n"
    assert from_file(tmp_path, text.replace("\n", ending).encode(encoding)) == LOGIN | {"acks": -1}


def test_a_file_made_for_the_java_client(tmp_path):
    text = (
        "bootstrap.servers=broker.example:9092\nsecurity.protocol=SASL_PLAINTEXT\nsasl.mechanism=SCRAM-SHA-512\n"
        "sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required \\\n"
        "  username=\"zoë\" \\\n  password='p=ss';\nsession.timeout.ms=45000\n"
    )
    assert from_file(tmp_path, text) == LOGIN | {"sasl_plain_password": "p=ss", "session_timeout_ms": 45000}


def test_flags_win_over_the_environment_and_that_over_the_file(tmp_path):
    (tmp_path / "secret").write_text("0123 \r\n")
    environment = {
        "NETCOVER_KAFKA_LINGER_MS": "2",
        "NETCOVER_KAFKA_CLIENT_ID": "environment",
        "NETCOVER_KAFKA_SASL_PLAIN_PASSWORD_FILE": str(tmp_path / "secret"),
        "NETCOVER_KAFKA_CHECK_CRCS": "False",
        "NETCOVER_KAFKA_GROUP_ID": "",
        # Those of flags, and those that Kubernetes sets for a Service named netcover-kafka.
        **dict.fromkeys(("NETCOVER_KAFKA", "NETCOVER_KAFKA_CONFIG", "NETCOVER_KAFKA_PROPERTY"), "x"),
        **dict.fromkeys(
            ("NETCOVER_KAFKA_PORT", "NETCOVER_KAFKA_SERVICE_HOST", "NETCOVER_KAFKA_PORT_9092_TCP"), "x"
        ),
    }
    found = from_file(
        tmp_path, FILE + "linger.ms=1\nretries=1", flags=["client.id=007"], environment=environment
    )
    others = {"linger_ms": 2, "retries": 1, "client_id": "007", "check_crcs": False}
    assert found == LOGIN | others | {"sasl_plain_password": "0123 "}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\nhunter2", r"client.properties, line 2: expected NAME=VALUE"),
        ("sasl_plain_pasword=hunter2", "line 1: no such client property; did you mean sasl_plain_password"),
        ("hunter2=", "no such client property"),
        ("linger_ms=hunter2", "whole number"),
        ("check_crcs=hunter2", "true or false"),
        ("api_version=hunter2", "release of Kafka"),
        ("api_version=0.9", "from 0.11 on"),
        ("acks=0", "must be one of"),
        ("security_protocol=hunter2", "must be one of PLAINTEXT, SSL"),
        ("enable.auto.commit=true", "sets the property enable_auto_commit itself"),
        ("ssl.truststore.password=hunter2", "PEM"),
        ("sasl.jaas.config=hunter2", "username and password"),
        ("sasl_oauth_token_provider=hunter2", "MODULE:FUNCTION"),
        ("sasl_plain_password=hunter2", "needs a security_protocol with SASL"),
        ("ssl_cafile=ca.pem", "needs a security_protocol with SSL"),
        ("security_protocol=SASL_SSL", "needs the property sasl_mechanism"),
        (FILE, "needs the property sasl_plain_password"),
        ("security_protocol=SSL\nssl_cafile=absent.pem", "ssl_cafile cannot be used: No such file"),
        ("security_protocol=SSL\nssl_ciphers=hunter2", "ssl_ciphers cannot be used"),
        ("client_id=zoë".encode("cp1252"), "not UTF-8"),
    ],
)
def test_a_mistake_is_named_and_no_value_is_quoted(tmp_path, text, words):
    with pytest.raises(ValueError, match=words) as failure:
        from_file(tmp_path, text)
    assert "hunter2" not in str(failure.value)


def test_a_secret_in_a_flag_and_a_misspelt_variable_are_refused():
    with pytest.raises(ValueError, match=r"is a secret.*NETCOVER_KAFKA_SASL_PLAIN_PASSWORD"):
        read_properties(flags=["sasl.password=x"], environment={})
    with pytest.raises(ValueError, match=r"NETCOVER_KAFKA_SECURITY_PROTOCL: .* security_protocol"):
        read_properties(environment={"NETCOVER_KAFKA_SECURITY_PROTOCL": "SSL"})


def test_tls_checks_the_broker_unless_told_not_to():
    assert (tls_context({}).check_hostname, tls_context({}).verify_mode) == (True, ssl.CERT_REQUIRED)
    lax = read_properties(flags=["security_protocol=SSL", "ssl_check_hostname=false"], environment={})
    assert (tls_context(lax).check_hostname, tls_context(lax).verify_mode) == (False, ssl.CERT_REQUIRED)


def test_a_property_that_is_an_object_comes_from_a_function():
    found = read_properties(
        flags=["security_protocol=SSL", "ssl_context=ssl:create_default_context"], environment={}
    )
    assert tls_context(found) is found["ssl_context"]
    assert isinstance(found["ssl_context"], ssl.SSLContext)
