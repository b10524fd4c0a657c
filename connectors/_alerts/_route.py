"""`POST /alertmanager`."""

import asyncio

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from .._assembly import Assembly
from .._http._bodies import read_body
from .._http._replies import json_reply
from ._intake import Intake, Labels

SOURCE = "alertmanager"


class AlertmanagerRoute:
    """One message at a time, so that two copies of an alert cannot both be the first."""

    def __init__(self, service: Assembly, labels: Labels) -> None:
        self._service, self._labels = service, labels
        self._intake: Intake | None = None
        self._lock = asyncio.Lock()

    async def respond(self, request: Request) -> Response:
        body, loop = await read_body(request), self._service.loop
        async with self._lock:
            if self._intake is None:
                self._intake = Intake(self._labels, await run_in_threadpool(loop.state, SOURCE))
            try:
                delivery, places, skipped = await run_in_threadpool(self._intake.read, body)
            except ValueError as error:
                raise HTTPException(400, str(error)) from None
            receipt = await self._service.submit(SOURCE, delivery)
            self._intake.committed(delivery)
        loop.metrics.reports.labels(SOURCE, "skipped").inc(skipped)
        rejected = [{"index": places[index], "reason": reason} for index, reason in receipt.rejected]
        return json_reply(
            {"accepted": receipt.accepted, "skipped": skipped, "rejected": rejected, "seq": receipt.seq}
        )
