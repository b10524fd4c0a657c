"""`POST /reports`."""

import time

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ...stream._contracts import Delivery
from .._assembly import Assembly
from .._records import Parsed
from ._bodies import read_body
from ._replies import json_reply

# A smaller body is parsed in less time than the trip to another thread takes.
_THREAD_BYTES = 16384


class Reports:
    def __init__(self, service: Assembly) -> None:
        self._service = service
        self._next_stamp = 0.0

    async def respond(self, request: Request) -> Response:
        body = await read_body(request)
        received = time.monotonic()
        try:
            large = len(body) > _THREAD_BYTES
            batch, rejected = await run_in_threadpool(self._parse, body) if large else self._parse(body)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None
        receipt = await self._service.submit("http", Delivery(batch, rejected=rejected, _received=received))
        reasons = [{"index": index, "reason": reason} for index, reason in receipt.rejected]
        return json_reply({"accepted": receipt.accepted, "rejected": reasons, "seq": receipt.seq})

    def _parse(self, body: bytes) -> Parsed:
        service = self._service
        if not service.stamp:
            return service.fields.parse_body(body, None, service.loop.timed)
        # Stamps rise by a microsecond, so those of a large request run ahead of the clock for a moment.
        stamp = max(time.time(), self._next_stamp)
        parsed = service.fields.parse_body(body, stamp, service.loop.timed)
        self._next_stamp = max(self._next_stamp, stamp + 1e-6 * (len(parsed.batch) + len(parsed.rejected)))
        return parsed
