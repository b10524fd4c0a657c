"""Who may use the service: whoever has the token, or without one, programs and pages of this machine."""

import hashlib
import hmac
import ipaddress
from collections.abc import Sequence
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...stream import _log
from ._bodies import error_reply

# Probes come to whatever address the machine has, and carry no token.
_PROBES = ("/healthz", "/readyz")
_PROXY_HEADERS = set(b"forwarded via x-forwarded-for x-forwarded-host x-forwarded-proto x-real-ip".split())
_HEADERS = {
    b"cache-control": b"no-store",
    b"content-security-policy": b"default-src 'none'; frame-ancestors 'none'",
    b"cross-origin-resource-policy": b"same-origin",
    b"x-content-type-options": b"nosniff",
}


class Guard:
    """Middleware that refuses a request before its body is read, and adds the headers a route leaves out."""

    def __init__(self, app: ASGIApp, token: str | None, host: str, open_routes: Sequence[BaseRoute]) -> None:
        self._app = app
        self._digest = _digest(token) if token else None
        self._names = {"localhost", "127.0.0.1", host.lower()}
        self._open_routes = open_routes
        self._signs_told: set[str] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = list((_HEADERS | dict(message.get("headers", ()))).items())
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        if scope["path"] in _PROBES:
            return None
        headers = Headers(scope=scope)
        if self._digest is None:
            self._notice_proxy(scope)
            return self._foreign(headers)
        scheme, _, offered = headers.get("authorization", "").strip().partition(" ")
        # Digests are compared, so that not even the token's length shows in the time taken.
        if scheme.lower() == "bearer" and hmac.compare_digest(_digest(offered.strip()), self._digest):
            return None
        if any(route.matches(scope)[0] is Match.FULL for route in self._open_routes):
            return None
        reason = "the token is wrong" if scheme.lower() == "bearer" else "this service needs its token"
        return error_reply(401, f"{reason}; send Authorization: Bearer TOKEN", {"www-authenticate": "Bearer"})

    def _notice_proxy(self, scope: Scope) -> None:
        """A proxy rewrites Host, so all its clients pass for local. nginx adds no header, but speaks 1.0."""
        names = [name for name, _ in scope["headers"] if name in _PROXY_HEADERS]
        if not names and scope["http_version"] != "1.0":
            return
        sign = f"has the header {names[0].decode()}" if names else "speaks HTTP/1.0"
        if sign not in self._signs_told:
            self._signs_told.add(sign)
            _log.warning(
                "proxy_without_token",
                f"a request {sign}, so it may have come through a proxy; this service has no token, so "
                "anyone who reaches that proxy may read and write. Set NETCOVER_TOKEN, or give --token-file",
            )

    def _foreign(self, headers: Headers) -> Response | None:
        """Another site's page shows in Origin, or in Host if it has pointed its own name at this machine."""
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_local(host):
            return error_reply(403, f"the Host {host!r} is not this machine; any other name needs a token")
        if origin is not None and origin.lower() != f"http://{host}":
            return error_reply(403, f"the Origin {origin!r} is another site, which may not use this service")
        return None

    def _is_local(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        return "@" not in host and (name in self._names or is_loopback(name))


def is_loopback(address: str) -> bool:
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return False
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
