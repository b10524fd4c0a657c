"""The socket that the service listens on."""

import os
import socket
from typing import Any, NamedTuple

from ._guard import is_loopback

BACKLOG = 2048


class Place(NamedTuple):
    """An address that the service may listen on."""

    host: str
    family: int
    address: Any


def resolve(host: str, port: int, has_token: bool) -> Place:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise OSError(f"cannot listen on {host!r}: {getattr(error, 'strerror', error)}") from None
    # IPv4 first, as most clients mean it by `localhost`.
    family, *_, address = min(found, key=lambda place: place[0] != socket.AF_INET)
    if not (has_token or is_loopback(str(address[0]))):
        raise ValueError(
            f"--host {host} is open to other machines, so it needs NETCOVER_TOKEN or --token-file"
        )
    return Place(host, family, address)


def listen(place: Place) -> socket.socket:
    # asyncio turns off the delay of small packets only on a socket whose protocol is named.
    listener = socket.socket(place.family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name == "posix":  # Elsewhere this option lets two programs share a port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(place.address)
        listener.listen(BACKLOG)
    except OSError as error:
        listener.close()
        raise OSError(f"cannot listen on {place.host} port {place.address[1]}: {error.strerror}") from None
    return listener


def url_of(listener: socket.socket) -> str:
    """Where a client on this machine finds it."""
    address, port = listener.getsockname()[:2]
    address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address) or address
    return f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
