"""Starting and stopping the loop and the HTTP server together."""

import asyncio
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import uvicorn

from ...stream import _events
from .._assembly import Assembly
from .._logs import log_to_stderr
from ._app import application
from ._guard import is_loopback
from ._updates import Updates

# Together under 5 s: the loop's last batch and its sinks, then the last replies, then the server's end.
_LOOP_SECONDS, _REPLY_SECONDS, _SERVER_SECONDS = 2.5, 0.5, 1.0


class Server:
    """A whole service. `start` and `stop` it beside other work, or `run` it as the program."""

    def __init__(self, service: Assembly, host: str, port: int, token: str | None) -> None:
        self.service = service
        self.url = ""
        self._host = host
        self._port = port
        self._token = token
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Return once the port is open and the store is checked; the engine may still be loading."""
        service = self.service
        try:
            listener = service.cleanup.enter_context(_bind(self._host, self._port, self._token is not None))
            self._updates = Updates(service.loop)
            service.loop.metrics.expect("http")
            config = uvicorn.Config(
                application(service, self._updates, self._token, self._host),
                ws="none",
                lifespan="off",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_keep_alive=75,
            )
            service.loop.start()
            listener.listen(config.backlog)
        except BaseException:
            self.stop()
            raise
        address, port = listener.getsockname()[:2]
        address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        self.url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
        self._uvicorn = uvicorn.Server(config)
        self._events = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._serve, args=(listener,), name="netcover-http", daemon=True
        )
        self._thread.start()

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
        loop, flags = self.service.loop, self.service.flags
        log_to_stderr(flags["log_format"], flags["log_level"])
        with suppress(KeyboardInterrupt):
            # Until there is something to finish, a signal may interrupt whatever is going on.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            self.start()
            signals: list[int] = []
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, lambda number, _: signals.append(number))
            try:
                _events.info("listening", f"serving on {self.url}", state=str(loop.folder))
                if on_listening:
                    on_listening(self.url)
                while not (signals or loop.ended.is_set()) and self._thread and self._thread.is_alive():
                    time.sleep(0.05)
            finally:
                self.stop()
            if not signals:
                raise OSError(
                    _events.describe(loop.failure) if loop.failure else "the HTTP server has failed"
                )
        _events.info("stopped", "the service has stopped")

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


def _bind(host: str, port: int, has_token: bool) -> socket.socket:
    try:
        places = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError) as error:
        raise OSError(f"cannot listen on {host!r}: {getattr(error, 'strerror', error)}") from None
    # IPv4 first, as most clients mean it by `localhost`.
    # asyncio turns off the delay for small packets only on a socket whose protocol is set.
    family, kind, protocol, _, address = min(places, key=lambda place: place[0] != socket.AF_INET)
    if not (has_token or is_loopback(str(address[0]))):
        raise ValueError(
            f"--host {host} is open to other machines, so it needs NETCOVER_TOKEN or --token-file"
        )
    listener = socket.socket(family, kind, protocol)
    try:
        if os.name == "posix":  # Elsewhere this option lets two programs share a port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise OSError(f"cannot listen on {host} port {port}: {error.strerror}") from None
    return listener
