"""What our own HTTP clients share: the way to a host, and the words for a request that failed."""

import httpx

from ...stream._log import with_tls_remedy
from ._guard import is_loopback


def direct_transport(url: httpx.URL) -> httpx.HTTPTransport | None:
    """For a host on loopback, which no proxy can reach. It still trusts the CAs of `SSL_CERT_FILE`."""
    local = url.host == "localhost" or is_loopback(url.host)
    return httpx.HTTPTransport(trust_env=url.scheme == "https") if local else None


def failure(error: Exception) -> str:
    text = str(error) or type(error).__name__
    if "unable to get local issuer" in text or "self-signed certificate" in text:
        return f"{text}; to trust a CA of your own, set SSL_CERT_FILE to the file of its certificate"
    return with_tls_remedy(text)
