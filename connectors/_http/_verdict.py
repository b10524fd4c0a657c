"""`GET /verdict`."""

from functools import partial

from msgspec.structs import asdict
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core._engine import driver_of
from ...core._network import Verdict
from ...stream._contracts import Unavailable
from ._bodies import json_reply
from ._context import ServiceContext


def add_route(service: ServiceContext, wanted: bool) -> None:
    service.loop.judged = wanted
    if wanted:
        service.loop.metrics.watch_verdict()
    service.routes.append(Route("/verdict", partial(_answer, service)))


async def _answer(service: ServiceContext, request: Request) -> Response:
    model = {"model": service.loop.settings.model}
    if not service.loop.judged:
        reason = "This service was started with --no-verdict."
        return json_reply(dict.fromkeys(("seq", *Verdict.__struct_fields__)) | {"summary": reason} | model)
    await service.settle()
    seq, verdict = await service.read(
        lambda engine: (driver_of(engine).verdict_seq, driver_of(engine).verdict)
    )
    if verdict is None:
        raise Unavailable("there is no verdict yet")
    return json_reply({"seq": seq, **asdict(verdict), **model})
