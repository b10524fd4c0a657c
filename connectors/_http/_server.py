"""The socket, the HTTP server on it, and starting and stopping that together with the loop."""

import asyncio
import atexit
import gc
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import uvicorn
from prometheus_client import disable_created_metrics

from ...stream import _log
from ...stream._contracts import Unavailable
from .._terminal import log_to_stderr
from ._context import ServiceContext
from ._guard import is_loopback
from ._routes import Updates, application

if sys.platform == "win32":
    from asyncio import new_event_loop
else:
    from uvloop import new_event_loop

# The parts of a stop: the loop's last batch and its sinks, the last replies, and the server's end.
_LOOP_SECONDS, _REPLY_SECONDS, _SERVER_SECONDS = 2.5, 0.5, 1.0
# The program ends after this long, whatever still hangs. The store is made to survive that.
_LAST_SECONDS = 4.5
_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_MAX_HEAD_BYTES = 64 << 10


class Server:
    """A whole service. `start` and `stop` it beside other work, or `run` it as the program."""

    def __init__(self, service: ServiceContext, host: str, port: int, token: str | None) -> None:
        self.service = service
        self.url = ""
        self._host = host
        self._port = port
        self._token = token
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Return once the port is open and the store is checked; the engine may still be loading."""
        service = self.service
        disable_created_metrics()
        try:
            place = resolve(self._host, self._port, self._token is not None)
            service.loop.open()
            listener = service.cleanup.enter_context(listen(place))
            self._updates = Updates(service)
            service.loop.metrics.expect("http")
            config = uvicorn.Config(
                application(service, self._updates, self._token, self._host),
                # httptools bounds no header, and drops the body of a request that offers an upgrade, as
                # Java's client and `curl --http2` do.
                http="h11",
                h11_max_incomplete_event_size=_MAX_HEAD_BYTES,
                ws="none",
                lifespan="off",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                backlog=BACKLOG,
                timeout_keep_alive=75,
            )
            self.url = url_of(listener)
            self._uvicorn = uvicorn.Server(config)
            self._events = new_event_loop()
            service.loop.start()
            thread = threading.Thread(target=self._serve, args=(listener,), name="netcover-http", daemon=True)
            thread.start()
            self._thread = thread
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """The loop stops first, so that each request that waits for it gets its answer."""
        with self.service.cleanup:
            self.service.loop.stop(_LOOP_SECONDS)
            thread, self._thread = self._thread, None
            if thread:
                with suppress(RuntimeError):  # The event loop has ended already.
                    self._events.call_soon_threadsafe(self._wind_down)
                thread.join(_SERVER_SECONDS)

    def run(self, on_listening: Callable[[str], object] | None = None) -> None:
        """Log to standard error and serve until SIGTERM or Ctrl-C. Raises `OSError` if the service fails."""
        loop = self.service.loop
        log_to_stderr(self.service.flags["log_format"], self.service.flags["log_level"])
        # A commit lets go of the interpreter several times, and by default waits 5 ms to get it back.
        sys.setswitchinterval(0.001)
        # Until there is something to finish, a signal may interrupt whatever is going on.
        handlers = {number: signal.signal(number, signal.default_int_handler) for number in _SIGNALS}
        try:
            with suppress(KeyboardInterrupt):
                self.start()
                if not self._until_signalled(on_listening):
                    raise OSError(_log.describe(loop.failure) if loop.failure else "the HTTP server failed")
        finally:
            self._stop_in_time()
            for number, handler in handlers.items():
                signal.signal(number, handler)
        _log.info("stopped", "the service has stopped")

    def _until_signalled(self, on_listening: Callable[[str], object] | None) -> bool:
        loop, signals = self.service.loop, []
        for number in _SIGNALS:
            signal.signal(number, lambda number, _: signals.append(number))
        _log.info("listening", f"serving on {self.url}", state=str(loop.folder))
        with suppress(Unavailable):
            # What is loaded by then stays for good, and walking it would stall a batch at each collection.
            loop.read(lambda engine: gc.freeze())
        if on_listening:
            on_listening(self.url)
        while not (signals or loop.ended.is_set()) and self._thread and self._thread.is_alive():
            time.sleep(0.05)
        return bool(signals)

    def _stop_in_time(self) -> None:
        loop = self.service.loop
        status = 1 if loop.failure else 0
        last_resort = threading.Timer(_LAST_SECONDS, os._exit, [status])
        last_resort.start()
        try:
            self.stop()
        finally:
            last_resort.cancel()
        if not loop.ended.is_set():
            # The engine's thread is in a kernel or the compiler, which must not be unloaded under it.
            atexit.register(os._exit, status)

    def _serve(self, listener: socket.socket) -> None:
        with asyncio.Runner(loop_factory=lambda: self._events) as runner:
            runner.run(self._uvicorn.serve([listener]))

    def _wind_down(self) -> None:
        self._updates.end()
        self._uvicorn.should_exit = True
        self._events.call_later(_REPLY_SECONDS, self._hang_up)

    def _hang_up(self) -> None:
        """A client that has stopped reading or sending would hold the server for ever."""
        for connection in tuple(self._uvicorn.server_state.connections):
            connection.transport.abort()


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
