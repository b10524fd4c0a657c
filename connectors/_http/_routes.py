"""The service's routes: reports in, the network and its updates out, and the answer to each failure."""

import asyncio
import time
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core._engine import Engine, summarise
from ...core._models import MODELS
from ...stream._contracts import Delivery, Receipt, Unavailable
from ...stream._updates import Backlog, Reset
from .._networks._formats import FORMATS, encode_network
from .._reading._records import SENT_HEADER, ParsedRecords
from . import _known, _page, _questions
from ._bodies import Budget, error_reply, json_reply, read_body
from ._context import ServiceContext
from ._desk import Desk, LongResponse, Reply
from ._guard import Guard

T = TypeVar("T")

# A smaller body is parsed in less time than the trip to another thread takes.
_THREAD_BYTES = 16384


class ReportsRoute:
    """`POST /reports`."""

    def __init__(self, service: ServiceContext) -> None:
        self._service = service
        self._next_stamp = 0.0
        # Parsing takes several times a body's memory, and more threads would only share one interpreter.
        self._threads = asyncio.Semaphore(2)

    async def respond(self, request: Request) -> Response:
        body = await read_body(request)
        run = self._in_thread if len(body) > _THREAD_BYTES else _at_once
        queued = await run(self._submit, body, dict(request.scope["headers"]), time.monotonic())
        receipt = await asyncio.wrap_future(queued)
        return await (run if receipt.rejected else _at_once)(_reply, receipt)

    async def _in_thread(self, function: Callable[..., T], *arguments: Any) -> T:
        async with self._threads:
            return await run_in_threadpool(function, *arguments)

    def _submit(self, body: bytes, headers: dict[bytes, bytes], received: float) -> Future[Receipt]:
        try:
            batch, rejected = self._parse(body, headers)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None
        return self._service.loop.submit("http", Delivery(batch, rejected=rejected, _received=received))

    def _parse(self, body: bytes, headers: dict[bytes, bytes]) -> ParsedRecords:
        service = self._service
        fields = service.fields.for_sent(headers.get(SENT_HEADER))
        if body.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):  # As Windows PowerShell writes files.
            body = body.decode("utf-16").encode()
        # A CloudEvent may come as its data alone, with the envelope in the headers.
        if (sent := fields.event_time(headers.get(b"ce-time"), service.loop.timed)) is not None:
            return fields.parse_body(body, sent, service.loop.timed, step=0)
        if not service.stamp:
            return fields.parse_body(body, None, service.loop.timed)
        # Stamps rise by a microsecond, so those of a large request run ahead of the clock for a moment.
        stamp = max(time.time(), self._next_stamp)
        parsed = fields.parse_body(body, stamp, service.loop.timed)
        self._next_stamp = max(self._next_stamp, stamp + 1e-6 * (len(parsed.batch) + len(parsed.rejected)))
        return parsed


async def _at_once(function: Callable[..., T], *arguments: Any) -> T:
    return function(*arguments)


def _reply(receipt: Receipt) -> Response:
    reasons = [{"index": index, "reason": reason} for index, reason in receipt.rejected]
    return json_reply({"accepted": receipt.accepted, "rejected": reasons, "seq": receipt.seq})


_PATIENCE_SECONDS = 2.0  # For a fit, before the network is given as it stands.
COMMENT_SECONDS = 15.0
_RESETS_HELD = 16  # More than other long answers, since each is one reader's, and far smaller.
_TYPE = "text/event-stream"


class Updates:
    """`GET /updates`: a reset and then every update, as server-sent events, on the server's event loop."""

    def __init__(self, service: ServiceContext) -> None:
        self._loop = loop = service.loop
        self._resets = loop.metrics.resets.labels("http")
        self._readers: set[asyncio.Event] = set()
        self._ended = False
        self._desk = Desk(service, _RESETS_HELD)
        loop.metrics.watch("update_readers", "Open event streams.", lambda: len(self._readers))

    async def respond(self, request: Request) -> Response:
        if request.method == "HEAD":
            return Response(media_type=_TYPE)
        # Always 200, even when stopping: after any other status a browser would not come back.
        return LongResponse(self._events(), media_type=_TYPE, headers={"x-accel-buffering": "no"})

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
                    async for piece in await self._desk.alone(partial(self._reset, backlog)):
                        yield piece
                    continue
                arrival.clear()
                last = self._ended
                if parts := await _taken(backlog):
                    yield b"".join(parts)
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

    async def _reset(self, backlog: Backlog) -> Reply:
        await asyncio.wrap_future(self._loop.subscribe(backlog))
        self._resets.inc()
        parts = await _taken(backlog)
        return Reply(lambda: parts)


async def _taken(backlog: Backlog) -> list[bytes]:
    parts = []
    for one in backlog.take():
        parts += (
            b"data: ",
            await run_in_threadpool(one.encoded) if isinstance(one, Reset) else one.json,
            b"\n\n",
        )
    return parts


async def get_network(service: ServiceContext, desk: Desk, request: Request) -> Response:
    """`GET /network`."""
    format = request.query_params.get("format", "json")
    if format not in FORMATS:
        raise HTTPException(400, f"the format must be one of {', '.join(FORMATS)}, not {format!r}")
    raw_names = request.query_params.get("raw_names", "false")
    if raw_names not in ("true", "false"):
        raise HTTPException(400, f"raw_names must be true or false, not {raw_names!r}")
    if service.loop.settings.auto or MODELS[service.loop.settings.model].fitted:
        await service.settle(_PATIENCE_SECONDS)

    def network(view: Engine) -> Reply:
        summary = summarise(view)
        try:
            body = encode_network(summary, format, raw_names == "true")
        except ValueError as error:  # A name that this format cannot hold.
            raise HTTPException(422, str(error)) from None
        headers = {"netcover-model": summary.model, "netcover-pending": str(summary.network.pending)}
        if summary.network.withheld:
            headers["netcover-withheld"] = summary.network.withheld
        return Reply(lambda: [body], FORMATS[format].media_type, headers)

    return await desk.answer(request, (format, raw_names), network)


async def get_changes(service: ServiceContext, desk: Desk, request: Request) -> Response:
    """`GET /changes`."""
    await service.settle()
    return await desk.answer(request, None, lambda view: Reply.of(view.changes()))


def application(service: ServiceContext, updates: Updates, token: str | None, host: str) -> Starlette:
    _questions.add_routes(service)
    _page.add_routes(service)
    _known.add_route(service)
    routes = [
        Route("/reports", ReportsRoute(service).respond, methods=["POST"]),
        Route("/network", partial(get_network, service, Desk(service))),
        Route("/changes", partial(get_changes, service, Desk(service))),
        Route("/updates", updates.respond),
        Route("/metrics", partial(_metrics, service)),
        Route("/healthz", partial(_health, service)),
        Route("/readyz", partial(_readiness, service)),
        *service.routes,
        *service.open_routes,
    ]
    return Starlette(
        routes=routes,
        middleware=[Middleware(Guard, token, host, service.open_routes), Middleware(Budget)],
        exception_handlers={HTTPException: _refused, Unavailable: _unavailable, Exception: _broken},
    )


async def _metrics(service: ServiceContext, request: Request) -> Response:
    return Response(generate_latest(service.loop.metrics.registry), media_type="text/plain; version=0.0.4")


async def _health(service: ServiceContext, request: Request) -> Response:
    alive = service.loop.failure is None
    return json_reply({"alive": alive}, 200 if alive else 503)


async def _readiness(service: ServiceContext, request: Request) -> Response:
    problems = service.loop.problems()
    return json_reply({"ready": not problems, "problems": problems}, 503 if problems else 200)


async def _refused(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    path = request.scope["path"]
    plainer = {
        "Not Found": f"there is nothing at {path}",
        "Method Not Allowed": f"{path} takes no {request.method}",
    }
    return error_reply(error.status_code, plainer.get(error.detail, error.detail), error.headers)


async def _unavailable(request: Request, error: Exception) -> Response:
    return error_reply(503, str(error), {"retry-after": "1"})


async def _broken(request: Request, error: Exception) -> Response:
    return error_reply(500, "the service could not answer; its log says why")
