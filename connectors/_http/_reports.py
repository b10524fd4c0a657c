"""`POST /reports`."""

import asyncio
import time
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ...stream._contracts import Delivery, Receipt
from .._assembly import Assembly
from .._records import Parsed
from ._bodies import read_body
from ._replies import json_reply

T = TypeVar("T")

# A smaller body is parsed in less time than the trip to another thread takes.
_THREAD_BYTES = 16384


class Reports:
    def __init__(self, service: Assembly) -> None:
        self._service = service
        self._next_stamp = 0.0
        # Parsing takes several times a body's memory, and more threads would only share one interpreter.
        self._threads = asyncio.Semaphore(2)

    async def respond(self, request: Request) -> Response:
        body = await read_body(request)
        run = self._in_thread if len(body) > _THREAD_BYTES else _at_once
        queued = await run(self._submit, body, time.monotonic())
        receipt = await asyncio.wrap_future(queued)
        return await (run if receipt.rejected else _at_once)(_reply, receipt)

    async def _in_thread(self, function: Callable[..., T], *arguments: Any) -> T:
        async with self._threads:
            return await run_in_threadpool(function, *arguments)

    def _submit(self, body: bytes, received: float) -> Future[Receipt]:
        try:
            batch, rejected = self._parse(body)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None
        return self._service.loop.submit("http", Delivery(batch, rejected=rejected, _received=received))

    def _parse(self, body: bytes) -> Parsed:
        service = self._service
        if body.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):  # As Windows PowerShell writes files.
            body = body.decode("utf-16").encode()
        if not service.stamp:
            return service.fields.parse_body(body, None, service.loop.timed)
        # Stamps rise by a microsecond, so those of a large request run ahead of the clock for a moment.
        stamp = max(time.time(), self._next_stamp)
        parsed = service.fields.parse_body(body, stamp, service.loop.timed)
        self._next_stamp = max(self._next_stamp, stamp + 1e-6 * (len(parsed.batch) + len(parsed.rejected)))
        return parsed


async def _at_once(function: Callable[..., T], *arguments: Any) -> T:
    return function(*arguments)


def _reply(receipt: Receipt) -> Response:
    reasons = [{"index": index, "reason": reason} for index, reason in receipt.rejected]
    return json_reply({"accepted": receipt.accepted, "rejected": reasons, "seq": receipt.seq})
