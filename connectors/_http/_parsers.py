"""Which of uvicorn's two HTTP parsers reads a connection.

h11 is too slow for a thousand requests a second beside the engine. But httptools bounds no header, and
drops the body of a request that offers an upgrade, as Java's client and `curl --http2` do.
"""

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEAD_BYTES = 64 << 10


class Connection(HttpToolsProtocol):
    """httptools, until a request starts with anything but a whole head that offers no upgrade."""

    _in_request = False
    _head_bytes = 0  # Since the last piece of a body or end of a request; a chunked body has a tail too.

    def data_received(self, data: bytes) -> None:
        if not self._in_request and (self.cycle is None or self.cycle.response_complete):
            head, ended, _ = data.partition(b"\r\n\r\n")
            if not ended or b"\nupgrade:" in head.lower():
                self._hand_over(data)
                return
        self._head_bytes += len(data)
        super().data_received(data)
        if self._head_bytes > MAX_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The headers are larger than the limit of {MAX_HEAD_BYTES >> 10} KiB.")

    def _hand_over(self, data: bytes) -> None:
        if self.timeout_keep_alive_task:
            self.timeout_keep_alive_task.cancel()
        self.connections.discard(self)
        parser = H11Protocol(self.config, self.server_state, self.app_state, self.loop)
        self.transport.set_protocol(parser)
        parser.connection_made(self.transport)
        parser.data_received(data)

    def on_message_begin(self) -> None:
        self._in_request = True
        super().on_message_begin()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._in_request, self._head_bytes = False, 0
        super().on_message_complete()
