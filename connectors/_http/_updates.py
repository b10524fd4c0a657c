"""`GET /updates`: a reset and then every update, as server-sent events."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from ...stream._backlog import Backlog
from ...stream._contracts import Unavailable
from ...stream._loop import Loop

COMMENT_SECONDS = 15.0
_TYPE = "text/event-stream"


class Updates:
    """The open event streams. All its methods run on the server's event loop."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._resets = loop.metrics.resets.labels("http")
        self._readers: set[asyncio.Event] = set()
        self._ended = False
        loop.metrics.watch("update_readers", "Open event streams.", lambda: len(self._readers))

    async def respond(self, request: Request) -> Response:
        if request.method == "HEAD":
            return Response(media_type=_TYPE)
        # Always 200, even when stopping: after any other status a browser would not come back.
        return StreamingResponse(self._events(), media_type=_TYPE, headers={"x-accel-buffering": "no"})

    def end(self) -> None:
        """End every stream, once it has sent what it holds."""
        self._ended = True
        for arrival in self._readers:
            arrival.set()

    async def _events(self) -> AsyncIterator[bytes]:
        arrival, events = asyncio.Event(), asyncio.get_running_loop()

        def wake() -> None:
            with suppress(RuntimeError):  # The event loop has closed.
                events.call_soon_threadsafe(arrival.set)

        backlog = Backlog(wake)
        self._readers.add(arrival)
        try:
            while True:
                if backlog.stale:
                    await asyncio.wrap_future(self._loop.subscribe(backlog))
                    self._resets.inc()
                arrival.clear()
                last = self._ended
                if publications := backlog.take():
                    yield b"".join(b"data: %b\n\n" % publication.json for publication in publications)
                if last:
                    return
                try:
                    async with asyncio.timeout(COMMENT_SECONDS):
                        await arrival.wait()
                except TimeoutError:
                    yield b": still here\n\n"
        except Unavailable:
            return
        finally:
            self._readers.discard(arrival)
            self._loop.unsubscribe(backlog)
