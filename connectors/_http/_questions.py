"""`GET /explain`, `/forecast` and `/leaders`."""

from functools import partial

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core import UnknownNameError
from ...stream._questions import SHAPES, Answerer, question
from ._bodies import json_reply
from ._context import ServiceContext


def add_routes(service: ServiceContext) -> None:
    answerer = Answerer()
    service.routes += [Route(f"/{kind}", partial(_answer, service, answerer, kind)) for kind in SHAPES]


async def _answer(service: ServiceContext, answerer: Answerer, kind: str, request: Request) -> Response:
    query = request.query_params
    given = {field: query.get(field) for shape in SHAPES[kind] for field in shape}
    try:
        asked = question(kind, given, _top(query.get("top")), "{}=")
    except ValueError as error:
        raise HTTPException(400, str(error)) from None
    try:
        finish = await service.read(partial(answerer.prepare, asked))
    except UnknownNameError as error:
        return json_reply({"error": str(error), "name": error.name, "suggestions": error.suggestions}, 404)
    except ValueError as error:  # The model has no answer to such questions.
        raise HTTPException(400, str(error)) from None
    return json_reply(await run_in_threadpool(finish))


def _top(text: str | None) -> int | None:
    if text is None:
        return None
    if not (text.isdecimal() and len(text) < 19 and int(text) > 0):
        raise ValueError("top must be a whole number, at least 1")
    return int(text)
