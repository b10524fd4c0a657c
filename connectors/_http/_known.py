"""`GET /known` and `POST /known`: the edges that users vouch for or rule out."""

import asyncio
from functools import partial

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core._engine import settings_of
from ...core._intake._ids import clean_id
from ...core._known import checked_row
from ...core._models import settings_for
from .._networks._csv import write_known
from .._networks._formats import FORMATS
from ._bodies import json_reply, read_body
from ._context import ServiceContext


class _Decision(msgspec.Struct, forbid_unknown_fields=True):
    source: str | int
    target: str | int
    known: str | bool | None


def add_route(service: ServiceContext) -> None:
    service.routes.append(Route("/known", partial(_respond, service), methods=["GET", "POST"]))


async def _respond(service: ServiceContext, request: Request) -> Response:
    try:
        settings_for(service.loop.settings.model, known=())
        if request.method == "POST":
            return await _decide(service, await read_body(request))
    except ValueError as error:
        raise HTTPException(400, str(error)) from None
    known = (await service.read(settings_of)).known or ()
    return Response(write_known(known), media_type=FORMATS["csv"].media_type)


async def _decide(service: ServiceContext, body: bytes) -> Response:
    try:
        asked = msgspec.json.decode(body, type=_Decision)
    except (ValueError, RecursionError) as error:
        shape = '{"source": ..., "target": ..., "known": "yes", "no" or null}'
        raise ValueError(f"the body must be {shape}: {error}") from None
    ends = clean_id(asked.source, "source"), clean_id(asked.target, "target")
    source, target, known = checked_row((*ends, asked.known is None or asked.known))
    await asyncio.wrap_future(service.loop.decide(source, target, None if asked.known is None else known))
    await service.settle(slack=0)
    return json_reply(
        {
            "source": source,
            "target": target,
            "known": None if asked.known is None else "yes" if known else "no",
        }
    )
