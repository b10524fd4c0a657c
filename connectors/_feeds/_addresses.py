"""Where a host is, and whether that is on the public internet."""

import asyncio
import socket
import threading
from concurrent.futures import Future
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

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
    found: Future[list[str]] = Future()

    def run() -> None:
        if found.set_running_or_notify_cancel():
            try:
                answers = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
                found.set_result(list(dict.fromkeys(str(answer[4][0]) for answer in answers)))
            except (OSError, UnicodeError) as error:
                found.set_exception(OSError(getattr(error, "strerror", None) or str(error)))

    threading.Thread(target=run, name="netcover-lookup", daemon=True).start()
    return await asyncio.wrap_future(found)
