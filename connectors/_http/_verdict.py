"""`GET /verdict`."""

import asyncio
from contextlib import suppress
from functools import partial

from msgspec.structs import asdict
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core._models import MODELS
from ...core._network import Verdict
from ...stream._contracts import Unavailable
from ...stream._verdict import VerdictRefresher
from ._bodies import json_reply
from ._context import ServiceContext

_PATIENCE_SECONDS = 30.0  # After this the verdict is given as it stands. The first may wait for the compiler.


def add_route(service: ServiceContext, wanted: bool) -> None:
    model = service.loop.settings.model
    if not wanted:
        respond = partial(_without, "This service was started with --no-verdict.")
    elif MODELS[model].repeats:
        respond = partial(_without, f"The model {model} reads a log, and gets no verdict.")
    else:
        refresher = VerdictRefresher(service.loop)
        refresher.start()
        service.cleanup.callback(refresher.stop)
        respond = partial(_answer, refresher)
    service.routes.append(Route("/verdict", respond))


async def _without(reason: str, request: Request) -> Response:
    return json_reply(dict.fromkeys(("seq", *Verdict.__struct_fields__)) | {"summary": reason})


async def _answer(refresher: VerdictRefresher, request: Request) -> Response:
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.wrap_future(refresher.refreshed()), _PATIENCE_SECONDS)
    if (latest := refresher.latest) is None:
        raise Unavailable("there is no verdict yet")
    return json_reply({"seq": latest.seq, **asdict(latest.verdict)})
