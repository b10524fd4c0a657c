"""`GET /explain`, `/forecast`, `/running` and `/leaders`, and `POST /forecast` for a trace."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core import UnknownNameError
from ...core._questions._forecast import checked_trace
from ...stream._questions import SHAPES, TIMES, Answerer, Question, question
from ._bodies import json_reply, read_body
from ._context import ServiceContext


class _TraceRequest(msgspec.Struct, forbid_unknown_fields=True):
    trace: list[Any]
    top: Any = None
    at: Any = None


def add_routes(service: ServiceContext) -> None:
    routes = _QuestionRoutes(service)
    for kind in SHAPES:
        methods = ["GET", "POST"] if kind == "forecast" else ["GET"]
        service.routes.append(Route(f"/{kind}", partial(routes.respond, kind), methods=methods))


class _QuestionRoutes:
    def __init__(self, service: ServiceContext) -> None:
        self._service, self._answerer = service, Answerer()
        # Forecasts take turns, and wait here. While one is fitted, the others then neither have the engine
        # copy its reports, nor fill the threads that parse new ones.
        self._turns = {kind: asyncio.Lock() for kind in TIMES}

    async def respond(self, kind: str, request: Request) -> Response:
        query = request.query_params
        if request.method == "POST":
            body = await read_body(request)
            async with self._turns[kind]:
                return await self._answer(await run_in_threadpool(self._of_trace, body, query))
        given = {field: query.get(field) for shape in SHAPES[kind] for field in shape}
        try:
            asked = question(kind, given, _top(query.get("top")), "{}=").when(query, self._service.fields)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None
        async with self._turns.get(kind, nullcontext()):
            return await self._answer(replace(asked, by=query.get("by", asked.by)))

    def _of_trace(self, body: bytes, query: Mapping[str, str]) -> Question:
        try:
            given = msgspec.json.decode(body.decode(json.detect_encoding(body)), type=_TraceRequest)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            raise HTTPException(400, f'the body must be {{"trace": [[node, time], ...]}}: {error}') from None
        try:
            trace = checked_trace(given.trace, self._service.fields)
            top = _top(query.get("top") if given.top is None else str(given.top))
            moment = query if given.at is None else {"at": given.at}
            return Question("forecast", {}, top, trace).when(moment, self._service.fields)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None

    async def _answer(self, asked: Question) -> Response:
        # What is running hardly depends on the latest fit, and must not wait for one.
        ask = self._service.read if asked.kind == "running" else self._service.ask
        try:
            finish = await ask(partial(self._answerer.prepare, asked))
        except UnknownNameError as error:
            near = {"name": error.name, "suggestions": error.suggestions}
            return json_reply({"error": str(error), **near}, 404)
        except ValueError as error:  # The question does not suit the model, or its kind of reports.
            raise HTTPException(400, str(error)) from None
        return json_reply(await run_in_threadpool(finish))


def _top(text: str | None) -> int | None:
    if text is None:
        return None
    if not (text.isdecimal() and len(text) < 19 and int(text) > 0):
        raise ValueError("top must be a whole number, at least 1")
    return int(text)
