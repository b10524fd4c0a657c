"""`GET /explain`, `/forecast`, `/running` and `/leaders`, and `POST /forecast` for a trace."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core._questions._forecast import checked_trace
from ...stream._questions import SHAPES, Answerer, Question, question
from ._bodies import read_body
from ._context import ServiceContext
from ._desk import Desk, Reply


class _TraceRequest(msgspec.Struct, forbid_unknown_fields=True):
    trace: list[Any]
    top: Any = None
    at: Any = None


def add_routes(service: ServiceContext) -> None:
    for kind in SHAPES:
        methods = ["GET", "POST"] if kind == "forecast" else ["GET"]
        service.routes.append(Route(f"/{kind}", _QuestionRoute(service, kind).respond, methods=methods))


class _QuestionRoute:
    def __init__(self, service: ServiceContext, kind: str) -> None:
        self._service, self._kind, self._desk, self._answerer = service, kind, Desk(service), Answerer()

    async def respond(self, request: Request) -> Response:
        kind, query = self._kind, request.query_params
        if request.method == "POST":
            asked = await self._service.beside(self._of_trace, await read_body(request), query)
        else:
            given = {field: query.get(field) for shape in SHAPES[kind] for field in shape}
            try:
                asked = question(kind, given, _top(query.get("top")), "{}=").when(query, self._service.fields)
            except ValueError as error:
                raise HTTPException(400, str(error)) from None
            asked = replace(asked, by=query.get("by", asked.by))
        if kind != "running":  # What is running hardly depends on the latest fit, and must not wait for one.
            await self._service.settle()
        return await self._desk.answer(
            request, asked, lambda view: Reply.of(self._answerer.prepare(asked, view)())
        )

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


def _top(text: str | None) -> int | None:
    if text is None:
        return None
    if not (text.isdecimal() and len(text) < 19 and int(text) > 0):
        raise ValueError("top must be a whole number, at least 1")
    return int(text)
