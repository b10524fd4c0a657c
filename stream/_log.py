"""The service's log: one record for each event, with a name and fields that a formatter can lay out."""

import logging
import re
from typing import Any

_LOGGER = logging.getLogger("netcover")
# OpenSSL's words for what it refuses only under VERIFY_X509_STRICT, which Python sets from 3.13 on.
_STRICT_X509 = re.compile(
    "CA cert does not include key usage|Missing (Authority|Subject) Key Identifier|not marked critical"
    "|Path length given without key usage|certificate verify failed: invalid CA certificate"
)


def info(event: str, message: str, **fields: Any) -> None:
    _LOGGER.info("%s", message, extra={"event": event, "fields": fields})


def warning(event: str, message: str, **fields: Any) -> None:
    _LOGGER.warning("%s", message, extra={"event": event, "fields": fields})


def error(event: str, message: str, cause: BaseException | None = None, **fields: Any) -> None:
    """`cause` adds a traceback, for faults that are ours or a user's program's to mend."""
    _LOGGER.error("%s", message, exc_info=cause, extra={"event": event, "fields": fields})


def describe(cause: BaseException) -> str:
    """An exception in words for a person."""
    text, kind = str(cause), type(cause).__name__
    if text and (isinstance(cause, OSError | ValueError) or text.startswith(kind)):
        return text
    return f"{kind}: {text}" if text else kind


def with_tls_remedy(text: str) -> str:
    """The text of a failed connection, and what to do if a certificate failed Python's strict check."""
    if not _STRICT_X509.search(text):
        return text
    return (
        f"{text}; from Python 3.13 a certificate needs the extensions of RFC 5280, which a plain openssl req "
        "-x509 leaves out. Issue the CA's certificate again from the same key and subject, with -addext "
        "basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign, and give the "
        "server's certificate an authorityKeyIdentifier"
    )
