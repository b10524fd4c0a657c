"""The receivers that take alerts over HTTP: Alertmanager's API and a plain webhook."""

import hashlib
import time
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import httpx

from ...stream._alerts._alert import Alert, Receiver, Refused
from .._http._outgoing import direct_transport, failure
from ._wire import for_api, webhook_message

_TIMEOUT = 10.0
# These blame the alerts. Any other failure, a wrong path or password too, is the receiver's to mend.
_REFUSALS = (400, 413, 422)


class _Poster(Receiver):
    """A URL may hold a secret anywhere, so no message names more of it than the host and port."""

    def __init__(self, name: str, url: httpx.URL) -> None:
        self.name, self.url = name, url
        self.identity = hashlib.sha256(url.netloc + url.raw_path).hexdigest()[:16]
        self._client: httpx.Client | None = None

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _post(self, body: Any) -> None:
        place = self.url.netloc.decode()
        self._client = self._client or client_for(self.url)
        try:
            # The status is all we need. The body stays unread, so that no receiver can fill our memory.
            with self._client.stream("POST", self.url, json=body) as response:
                status = response.status_code
        except httpx.HTTPError as error:
            raise OSError(f"{place}: {failure(error)}") from None
        if not 200 <= status < 300:
            kind = Refused if status in _REFUSALS else OSError
            raise kind(f"{place} answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip())


class Webhook(_Poster):
    def send(self, alerts: Sequence[Alert]) -> None:
        self._post(webhook_message(alerts))


class Alertmanager(_Poster):
    """As Prometheus does, it repeats firing alerts and lets them lapse after four missed repeats."""

    repeat = 60.0
    pages = True

    def __init__(self, name: str, url: httpx.URL) -> None:
        super().__init__(name, api_url(url, "alerts"))

    def send(self, alerts: Sequence[Alert]) -> None:
        lapses = time.time() + 4 * (self.repeat or 0)
        self._post([for_api(alert, lapses) for alert in alerts])


def client_for(url: httpx.URL) -> httpx.Client:
    headers = {"User-Agent": f"netcover/{version('netcover')}"}
    return httpx.Client(timeout=_TIMEOUT, headers=headers, transport=direct_transport(url))


def api_url(url: httpx.URL, path: str) -> httpx.URL:
    """`url` is that of an Alertmanager, or of its alerts."""
    return url.copy_with(path=f"{url.path.rstrip('/').removesuffix('/api/v2/alerts')}/api/v2/{path}")


def checked_url(text: str) -> httpx.URL | None:
    """None if it is no HTTP URL."""
    try:
        url = httpx.URL(text.strip())
        valid = url.scheme in ("http", "https") and url.host and 0 < (url.port or 80) < 65536
    except (httpx.InvalidURL, ValueError):
        return None
    return url if valid else None
