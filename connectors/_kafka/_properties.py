"""Client properties from a file, the environment and flags, checked and typed for kafka-python.

No message here quotes a value, since any might be a secret in the wrong place.
"""

import codecs
import difflib
import os
import pkgutil
import re
import ssl
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, codec
from kafka.errors import KafkaError
from kafka.protocol.broker_version_data import BrokerVersionData

NEEDS_LZ4 = "needs `pip install lz4`, and a C compiler where that package has no wheel"

_PREFIX = "NETCOVER_KAFKA_"
_DEFAULTS: dict[str, Any] = {**KafkaProducer.DEFAULT_CONFIG, **KafkaConsumer.DEFAULT_CONFIG}

# The names that librdkafka and the Java client give to the same things.
_ALIASES = {
    "sasl_username": "sasl_plain_username",
    "sasl_password": "sasl_plain_password",
    "sasl_mechanisms": "sasl_mechanism",
    "ssl_ca_location": "ssl_cafile",
    "ssl_certificate_location": "ssl_certfile",
    "ssl_key_location": "ssl_keyfile",
    "ssl_key_password": "ssl_password",
}
_SECRETS = {"sasl_plain_password", "ssl_password", "sasl_jaas_config"}
_OBJECTS = {"sasl_oauth_token_provider", "ssl_context"}
_SIZES = {"receive_buffer_bytes", "send_buffer_bytes"}
_CHOICES = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "OAUTHBEARER", "AWS_MSK_IAM"),
    "compression_type": ("none", "gzip", "snappy", "lz4", "zstd"),
    "isolation_level": ("read_committed", "read_uncommitted"),
    "client_dns_lookup": ("use_all_dns_ips", "resolve_canonical_bootstrap_servers_only"),
    "acks": ("all", "-1", "1"),
}
# What netcover's guarantees rest on, and what only a Python program could give.
_FIXED = {
    *("enable_auto_commit", "auto_offset_reset", "allow_auto_create_topics", "transactional_id"),
    *("key_serializer", "value_serializer", "key_deserializer", "value_deserializer", "partitioner"),
    *("kafka_client", "selector", "socket_options", "metric_reporters", "partition_assignment_strategy"),
    "default_offset_commit_callback",
}
_NAMES = {*_DEFAULTS, *_ALIASES, "sasl_jaas_config"}


def read_properties(
    file: Path | None = None, flags: Sequence[str] = (), environment: Mapping[str, str] = os.environ
) -> dict[str, Any]:
    """The properties under kafka-python's names. Flags win over the environment, and that over the file.

    >>> read_properties(flags=["fetch.max.wait.ms=100", "api_version=3.8"], environment={})
    {'fetch_max_wait_ms': 100, 'api_version': (3, 8)}
    """
    properties: dict[str, Any] = {}
    for place, name, text in (*_in_file(file), *_in_environment(environment), *_in_flags(flags)):
        try:
            properties |= _typed(_known(name), text)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    _check_security(properties)
    return properties


def _in_file(file: Path | None) -> Iterator[tuple[str, str, str]]:
    lines = enumerate(re.split(r"\r\n|\r|\n", _read_text(file)) if file else (), 1)
    for number, line in lines:
        line = line.strip()
        if not line or line[0] in "#!":
            continue
        # Java's login module is usually spread over lines. Nowhere else is a backslash special.
        while line.endswith("\\") and line.startswith("sasl.jaas"):
            line = f"{line[:-1]} {next(lines, (0, ''))[1].strip()}"
        match = re.fullmatch(r"([A-Za-z][\w.-]*)\s*[=:]\s*(.*)", line)
        if not match:
            raise ValueError(f"{file}, line {number}: expected NAME=VALUE")
        yield f"{file}, line {number}", match[1], match[2]


def _in_environment(environment: Mapping[str, str]) -> Iterator[tuple[str, str, str]]:
    for variable, text in sorted(environment.items()):
        name = variable.removeprefix(_PREFIX).lower()
        # Other variables share the prefix: those of flags, and those that Kubernetes makes for a Service.
        if not variable.startswith(_PREFIX) or not text or not _nearest(name.removesuffix("_file"), 0.8):
            continue
        if name.endswith("_file") and name.removesuffix("_file") in _NAMES:
            name, text = name.removesuffix("_file"), _read_text(Path(text)).rstrip("\r\n")
        yield variable, name, text


def _in_flags(flags: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    for flag in flags:
        name, equals, text = flag.partition("=")
        if not equals:
            raise ValueError("--kafka-property: expected NAME=VALUE")
        if (plain := _plain(name)) in _SECRETS:
            raise ValueError(
                f"--kafka-property: {plain} is a secret, and others can see a command line; "
                f"put it in --kafka-config or {_PREFIX}{plain.upper()}"
            )
        yield "--kafka-property", name, text.strip()


def _read_text(file: Path) -> str:
    data = file.read_bytes()
    try:
        text = data.decode("utf-16" if data.startswith((codecs.BOM_LE, codecs.BOM_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError(f"{file}: this is not UTF-8 text; save it as UTF-8")
    return text


def _plain(name: str) -> str:
    name = re.sub(r"[.-]", "_", name.strip().lower())
    return _ALIASES.get(name, name)


def _nearest(name: str, cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(name, _NAMES, 1, cutoff)), None)


def _known(name: str) -> str:
    name = _plain(name)
    if name in _FIXED:
        raise ValueError(f"netcover sets the property {name} itself")
    if name.startswith(("ssl_truststore", "ssl_keystore")):
        raise ValueError(
            "Java key stores cannot be read; give PEM files as ssl_cafile, ssl_certfile, ssl_keyfile"
        )
    if name not in _NAMES:
        nearest = _nearest(name, 0.7)
        raise ValueError("no such client property" + (f"; did you mean {nearest}?" if nearest else ""))
    return name


def _typed(name: str, text: str) -> dict[str, Any]:
    if name == "bootstrap_servers":  # A file shared with other clients has it; here `--kafka` says.
        return {}
    if name == "sasl_jaas_config":
        login = dict(re.findall(r"""\b(username|password)\s*=\s*("[^"]*"|'[^']*')""", text))
        if len(login) < 2:
            raise ValueError("of sasl.jaas.config only a quoted username and password can be used")
        return {f"sasl_plain_{key}": value[1:-1] for key, value in login.items()}
    return {name: _value(name, text)}


def _value(name: str, text: str) -> Any:
    if name in _CHOICES:
        choice = next((choice for choice in _CHOICES[name] if choice.lower() == text.lower()), None)
        if choice is None:
            raise ValueError(f"{name} must be one of {', '.join(_CHOICES[name])}")
        if choice == "lz4" and not codec.has_lz4():
            raise ValueError(f"this {name} {NEEDS_LZ4}")
        return {"none": None, "all": -1, "-1": -1, "1": 1}.get(choice, choice)
    if name == "api_version":
        try:
            version = tuple(map(int, text.split(".")))
            BrokerVersionData(version)
        except (ValueError, KafkaError):
            version = ()
        if version < (0, 11):  # Older ones have no record headers and no transactions.
            raise ValueError("api_version must be a release of Kafka from 0.11 on, like 3.8")
        return version
    if name in _OBJECTS:
        try:
            return pkgutil.resolve_name(text)()
        except Exception as error:
            raise ValueError(
                f"{name} must be MODULE:FUNCTION, and loading it raised {type(error).__name__}"
            ) from None
    default = _DEFAULTS[name]
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise ValueError(f"{name} must be true or false")
        return text.lower() == "true"
    if isinstance(default, int | float) or name in _SIZES:
        if not (text.isascii() and text.isdigit()):
            raise ValueError(f"{name} must be a whole number")
        return int(text)
    return text or None


def _check_security(properties: Mapping[str, Any]) -> None:
    """Refuse now what would otherwise show only as a broker that never answers, or as no encryption."""
    protocol = properties.get("security_protocol", "PLAINTEXT")
    for family in ("SSL", "SASL"):
        given = [
            name for name, value in properties.items() if value and name.startswith(f"{family.lower()}_")
        ]
        if given and family not in protocol:
            raise ValueError(f"the Kafka property {given[0]} needs a security_protocol with {family} in it")
    if "SASL" in protocol:
        mechanism = properties.get("sasl_mechanism")
        if not mechanism:
            raise ValueError(f"the Kafka security_protocol {protocol} needs the property sasl_mechanism")
        needed = (
            ("sasl_plain_username", "sasl_plain_password") if mechanism.startswith(("PLAIN", "SCRAM")) else ()
        )
        for name in ("sasl_oauth_token_provider",) if mechanism == "OAUTHBEARER" else needed:
            if not properties.get(name):
                raise ValueError(f"the Kafka sasl_mechanism {mechanism} needs the property {name}")
    if "SSL" in protocol:
        tls_context(properties)


def tls_context(properties: Mapping[str, Any]) -> ssl.SSLContext:
    """The context that the `ssl_` properties describe, from the files as they are now.

    kafka-python's own ignores `ssl_ciphers`, fails on `ssl_crlfile`, and asks at the terminal for the
    password of an encrypted key.
    """
    if properties.get("ssl_context"):
        return properties["ssl_context"]
    name = "ssl_cafile"
    try:
        context = ssl.create_default_context(cafile=properties.get(name))
        context.check_hostname = properties.get("ssl_check_hostname", True)
        if properties.get(name := "ssl_crlfile"):
            context.load_verify_locations(properties[name])
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
        if properties.get(name := "ssl_ciphers"):
            context.set_ciphers(properties[name])
        if certificate := properties.get("ssl_certfile"):
            name = "ssl_certfile, ssl_keyfile or ssl_password"
            context.load_cert_chain(
                certificate, properties.get("ssl_keyfile"), properties.get("ssl_password") or ""
            )
    except OSError as error:
        raise ValueError(f"the Kafka property {name} cannot be used: {error.strerror or error}") from None
    return context
