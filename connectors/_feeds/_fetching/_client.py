"""Fetches feeds as a good client should, and follows no redirect to where a stranger should not send it."""

import asyncio
import base64
import contextlib
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import UTC
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from urllib.request import getproxies, proxy_bypass
from weakref import WeakValueDictionary

import httpx
import msgspec

from ....stream._aside import aside
from ..._http._outgoing import failure
from ..._limits import MAX_BODY_BYTES
from .._markers._links import normalised
from ._compression import decompressed
from ._entries import Document, FeedError

PER_HOST = 4  # Requests at once.
HOST_PAUSE = 0.1  # Seconds between the starts of two requests to one host.
MAX_REDIRECTS = 5
MAX_WAIT = 7 * 86400
_IN_ALL = 64
_CONNECT = 4.0  # Seconds for an address of a host that has others to try.
_ACCEPT = "application/atom+xml, application/rss+xml, application/feed+json, application/xml;q=0.9, */*;q=0.5"
_NAT64 = ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ip_network("2000::/3")


def is_public(address: str) -> bool:
    """False for loopback, private, link-local and reserved addresses, also when wrapped in IPv6."""
    ip = ip_address(address)
    if isinstance(ip, IPv6Address):
        wrapped = IPv4Address(ip.packed[-4:]) if ip in _NAT64 else ip.ipv4_mapped or ip.sixtofour
        if wrapped is None:
            return ip in _GLOBAL_UNICAST and ip.is_global
        ip = wrapped
    return ip.is_global and not ip.is_multicast


async def look_up(host: str) -> list[str]:
    """The addresses of `host`. A lookup cannot be interrupted, so no exit may wait for its thread."""
    try:
        answers = await asyncio.wrap_future(
            aside(lambda: socket.getaddrinfo(host, None, type=socket.SOCK_STREAM))
        )
    except (OSError, UnicodeError) as error:
        raise OSError(getattr(error, "strerror", None) or str(error)) from None
    return list(dict.fromkeys(str(answer[4][0]) for answer in answers))


class Bookmark(msgspec.Struct, frozen=True, omit_defaults=True):
    """As stored: what the next request takes over from the last good answer.

    `moved` is where permanent redirects led, and `public` whether they passed a public address, after
    which the guard holds for good.
    """

    etag: str | None = None
    modified: str | None = None
    moved: str | None = None
    public: bool = False


class Client:
    """`timeout` is for a whole transfer, with its lookups and redirects but without waiting for a turn."""

    def __init__(
        self,
        timeout: float,
        transport: httpx.AsyncBaseTransport | None = None,
        resolve: Callable[[str], Awaitable[list[str]]] = look_up,
    ) -> None:
        self._timeout = timeout
        self._resolve = resolve
        self._given = transport
        self._transports: dict[tuple[str, str | None], httpx.AsyncBaseTransport] = {}
        self._hosts: WeakValueDictionary[bytes, _Host] = WeakValueDictionary()  # Redirects name ever more.
        self._in_all = asyncio.Semaphore(_IN_ALL)
        self._agent = f"netcover/{version('netcover')} (feed reader)"

    async def fetch(self, url: str, bookmark: Bookmark) -> tuple[Document | None, Bookmark]:
        """The feed, or None if it has not changed, and the next bookmark. Raises `FeedError`."""
        listed = httpx.URL(url)
        target = httpx.URL(bookmark.moved or url).copy_with(userinfo=b"")
        public, permanent, left = bookmark.public, True, self._timeout
        moved = Bookmark(moved=bookmark.moved, public=public)
        for _ in range(MAX_REDIRECTS + 1):
            async with self._turn(target.netloc), _within(left, self._timeout):
                started = time.monotonic()
                addresses = await self._addresses(target)
                if public and not all(map(is_public, addresses)):
                    reason = f"refused a redirect from a public address to a private one, {target.host}"
                    raise FeedError("bad_redirect", reason)
                public = not addresses or any(map(is_public, addresses))
                response = await self._send(target, addresses, self._headers(listed, target, bookmark))
                async with contextlib.aclosing(response):
                    if not response.has_redirect_location:
                        return await _answer(response, str(target), bookmark, moved)
                left -= time.monotonic() - started
            target = _redirected(target, response.headers["location"])
            if permanent := permanent and response.status_code in (301, 308):
                moved = Bookmark(moved=str(target), public=public)
        raise FeedError("bad_redirect", f"more than {MAX_REDIRECTS} redirects")

    async def close(self) -> None:
        for transport in self._transports.values():
            await transport.aclose()

    @contextlib.asynccontextmanager
    async def _turn(self, netloc: bytes) -> AsyncIterator[None]:
        host = self._hosts.setdefault(netloc, _Host())
        try:
            async with host.slots, self._in_all:
                now = time.monotonic()
                host.last_start = max(now, host.last_start + HOST_PAUSE)
                await asyncio.sleep(host.last_start - now)
                yield
        finally:
            asyncio.get_running_loop().call_later(HOST_PAUSE, lambda: host)  # It lives for one pause more.

    async def _addresses(self, url: httpx.URL) -> list[str]:
        """Empty for a name that only the proxy can look up."""
        with contextlib.suppress(ValueError):
            return [str(ip_address(url.host))]
        try:
            return await self._resolve(url.raw_host.decode())
        except OSError as error:
            if _proxy(url, []):
                return []
            raise FeedError("unreachable", f"cannot find the host {url.host}: {error}") from None

    def _headers(self, listed: httpx.URL, target: httpx.URL, bookmark: Bookmark) -> httpx.Headers:
        headers = {
            "Host": target.netloc.decode(),
            "User-Agent": self._agent,
            "Accept": _ACCEPT,
            "Accept-Encoding": "gzip, deflate, br",
            "Connection": "close",
            "If-None-Match": bookmark.etag,
            "If-Modified-Since": bookmark.modified,
        }
        if listed.userinfo and target.netloc == listed.netloc:
            secret = base64.b64encode(f"{listed.username}:{listed.password}".encode())
            headers["Authorization"] = f"Basic {secret.decode()}"
        return httpx.Headers({name: value for name, value in headers.items() if value}, encoding="latin-1")

    async def _send(self, url: httpx.URL, addresses: list[str], headers: httpx.Headers) -> httpx.Response:
        """Connect to the very addresses that were checked: a second lookup could give others."""
        proxy = _proxy(url, addresses)
        transport = self._given or self._transport(url.scheme, proxy)
        if proxy:
            return await transport.handle_async_request(httpx.Request("GET", url, headers=headers))

        async def send(address: str, patience: float | None) -> httpx.Response:
            extensions = {"sni_hostname": url.raw_host.decode(), "timeout": {"connect": patience}}
            request = httpx.Request(
                "GET", url.copy_with(host=address), headers=headers, extensions=extensions
            )
            return await transport.handle_async_request(request)

        for address in addresses[:-1]:
            with contextlib.suppress(httpx.ConnectError, httpx.ConnectTimeout):
                return await send(address, _CONNECT)
        return await send(addresses[-1], None)

    def _transport(self, scheme: str, proxy: str | None) -> httpx.AsyncBaseTransport:
        if (scheme, proxy) not in self._transports:
            # No connection is kept: the pool knows only addresses, and a certificate is for one name.
            limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
            try:
                self._transports[scheme, proxy] = httpx.AsyncHTTPTransport(proxy=proxy, limits=limits)
            except (ValueError, ImportError, httpx.InvalidURL):
                raise FeedError("unreachable", "the proxy in the environment is no HTTP proxy") from None
        return self._transports[scheme, proxy]


class _Host:
    def __init__(self) -> None:
        self.slots = asyncio.Semaphore(PER_HOST)
        self.last_start = -HOST_PAUSE


@contextlib.asynccontextmanager
async def _within(seconds: float, whole: float) -> AsyncIterator[None]:
    """Makes a `FeedError` of whatever goes wrong on the way."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except (TimeoutError, httpx.TimeoutException):
        raise FeedError("timeout", f"no whole answer within {whole:g} s") from None
    except (httpx.HTTPError, OSError) as error:
        raise FeedError("unreachable", _cause(error)) from None


def _cause(error: BaseException) -> str:
    if isinstance(error, httpx.ConnectError):
        return f"cannot connect: {failure(error)}".replace(
            "All connection attempts failed", "nothing answers there"
        )
    return f"the transfer failed: {str(error) or 'the connection was lost'}"


def _proxy(url: httpx.URL, addresses: list[str]) -> str | None:
    if any(ip_address(address).is_loopback for address in addresses):
        return None
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or proxy_bypass(url.netloc.decode()):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _redirected(origin: httpx.URL, location: str) -> httpx.URL:
    try:
        target = origin.join(location).copy_with(userinfo=b"", fragment=None)
    except (httpx.InvalidURL, ValueError):
        raise FeedError("bad_redirect", "a redirect leads to no valid address") from None
    if target.scheme not in (origin.scheme, "https"):
        raise FeedError("bad_redirect", f"refused a redirect from {origin.scheme} to {target.scheme:.20}")
    if normalised(str(target.copy_with(raw_path=b"/"))) is None:
        raise FeedError("bad_redirect", "a redirect leads to no valid address")
    return target


async def _answer(
    response: httpx.Response, url: str, old: Bookmark, moved: Bookmark
) -> tuple[Document | None, Bookmark]:
    status, headers = response.status_code, response.headers
    headers.encoding = "latin-1"  # So that validators go back byte for byte.
    if status == 304 and (old.etag or old.modified):
        return None, Bookmark(old.etag, old.modified, moved.moved, moved.public)
    said = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status == 410:
        raise FeedError("gone", said, MAX_WAIT)
    if status not in (200, 203):
        wait = _retry_after(headers.get("retry-after", ""))
        raise FeedError("throttled" if status == 429 else "http_error", said, wait)
    document = Document(url, await _body(response), response.charset_encoding)
    return document, Bookmark(headers.get("etag"), headers.get("last-modified"), moved.moved, moved.public)


def _retry_after(value: str) -> float:
    """The header holds seconds or a date."""
    try:
        if value.isdigit():
            return min(int(value), MAX_WAIT)
        date = parsedate_to_datetime(value)
        return min(max(0, date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time()), MAX_WAIT)
    except (ValueError, OverflowError):
        return 0


async def _body(response: httpx.Response) -> bytes:
    too_large = FeedError("too_large", f"larger than the limit of {MAX_BODY_BYTES >> 20} MiB for a feed")
    length = response.headers.get("content-length", "")
    if length.isdecimal() and int(length) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    assert isinstance(response.stream, httpx.AsyncByteStream)
    async for piece in response.stream:
        body += piece
        if len(body) > MAX_BODY_BYTES:
            raise too_large
    encodings = response.headers.get("content-encoding", "")
    plain = await asyncio.to_thread(decompressed, bytes(body), encodings, MAX_BODY_BYTES + 1)
    if len(plain) > MAX_BODY_BYTES:
        raise too_large
    return plain
