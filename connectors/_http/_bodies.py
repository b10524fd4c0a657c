"""Bodies: a request's, read within the limits, and a reply's as JSON. A failure is `{"error": text}`."""

import asyncio
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...stream._contracts import Unavailable
from .._limits import MAX_BODY_BYTES

SILENCE_SECONDS = 30.0
MAX_HELD_BYTES = 8 * MAX_BODY_BYTES

_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_BEST_COMPRESSION = 1032


class Budget:
    """Middleware that bounds the bytes of all the bodies being worked on. `read_body` draws on it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        drawn = 0

        def draw(size: int) -> None:
            nonlocal drawn
            if self._held + size > MAX_HELD_BYTES:
                limit = MAX_HELD_BYTES >> 20
                raise Unavailable(f"the service is overloaded: it is working on {limit} MiB of requests")
            self._held += size
            drawn += size

        try:
            await self._app({**scope, "draw": draw}, receive, send)
        finally:
            self._held -= drawn


async def read_body(request: Request) -> bytes:
    """The body, decompressed. Raises `HTTPException` or `Unavailable`, which the application answers."""
    encoding = request.headers.get("content-encoding", "").strip().lower() or "identity"
    if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
        raise HTTPException(415, f"the content encoding {encoding!r} is unknown; use gzip or none")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > MAX_BODY_BYTES:
        raise _too_large()
    draw = request.scope["draw"]
    body, more = bytearray(), True
    while more:
        try:
            async with asyncio.timeout(SILENCE_SECONDS):
                message = await request.receive()
        except TimeoutError:
            raise HTTPException(408, f"the body stopped coming for {SILENCE_SECONDS:g} s") from None
        if message["type"] != "http.request":
            raise HTTPException(400, "the body was cut short")
        part, more = message.get("body", b""), message.get("more_body", False)
        if len(body) + len(part) > MAX_BODY_BYTES:
            raise _too_large()
        draw(len(part))
        body += part
    if encoding == "identity":
        return bytes(body)
    most = min(MAX_BODY_BYTES, _BEST_COMPRESSION * len(body))
    draw(most)
    plain = await run_in_threadpool(_decompress, body)
    draw(len(plain) - most)
    return plain


def _decompress(packed: bytearray) -> bytes:
    """A gzip file may be several members in a row. Fed in pieces, many small ones cost no more than one."""
    plain, start, reader = bytearray(), 0, None
    try:
        while start < len(packed):
            reader = reader or zlib.decompressobj(_GZIP_OR_ZLIB)
            piece = packed[start : start + 16384]
            plain += reader.decompress(piece, MAX_BODY_BYTES + 1 - len(plain))
            if len(plain) > MAX_BODY_BYTES:
                raise _too_large()
            start += len(piece) - len(reader.unused_data)
            reader = None if reader.eof else reader
    except zlib.error as error:
        raise HTTPException(400, f"the body cannot be decompressed: {error}") from None
    if reader:
        raise HTTPException(400, "the body cannot be decompressed: it is cut short")
    return bytes(plain)


def _too_large() -> HTTPException:
    return HTTPException(413, f"the request is larger than the limit of {MAX_BODY_BYTES >> 20} MiB")


def json_reply(value: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(value) + b"\n", status, headers, "application/json")


def error_reply(status: int, message: str, headers: Mapping[str, str] | None = None) -> Response:
    # The message may quote a request, whose text need not be valid Unicode.
    return json_reply({"error": message.encode(errors="backslashreplace").decode()}, status, headers)
