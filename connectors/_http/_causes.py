"""`GET /causes`, `/storms`, `/storm` and `/links`, and the two routes by which the page shows storms."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from msgspec.structs import asdict
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core import Engine
from ...core._driver import STALE
from ...core._engine import model_of, settings_of, status_of
from ...core._models import MODELS
from ...core._questions._causes import CauseTable, as_events, causes_since, kept_causes
from ...core._questions._parents import prepare_parents
from ...core._reports import join
from ...stream._contracts import Unavailable
from .._networks._causes import TABLE_FORMATS, encode_listing, encode_table
from .._networks._formats import FORMATS
from ._bodies import json_reply
from ._context import ServiceContext

T = TypeVar("T")

# The page lists the latest storms among the latest events.
_PAGE_STORMS, _PAGE_EVENTS = 30, 1000


def add_routes(service: ServiceContext) -> None:
    service.routes += [
        *(Route(f"/{view}", partial(_table, service, view)) for view in ("causes", "storms", "links")),
        Route("/storm", partial(_storm, service)),
        Route("/_page/storms", partial(_latest_storms, service)),
        Route("/_page/storm", partial(_storm_of_event, service)),
    ]


async def _table(service: ServiceContext, view: str, request: Request) -> Response:
    format = _choice(request, "format", "json", TABLE_FORMATS)
    raw_names = _choice(request, "raw_names", "false", ("true", "false")) == "true"
    min_size = _whole(request, "min_size", "2")
    if view == "causes" and not MODELS[service.loop.settings.model].repeats:
        finish = await _read(service, lambda e: prepare_parents(model_of(e), settings_of(e), status_of(e)))
        body = await run_in_threadpool(lambda: encode_listing(finish(), format, raw_names))
    else:
        table = await _read(service, _without_events if view == "links" else _of_log)
        body = await run_in_threadpool(encode_table, view, table, format, raw_names, min_size)
    return Response(body, media_type=FORMATS[format].media_type)


async def _storm(service: ServiceContext, request: Request) -> Response:
    row = _whole(request, "row", "")
    table = await _read(service, _of_log)
    try:
        return json_reply(await run_in_threadpool(table.tree, row))
    except ValueError as error:
        raise HTTPException(404, str(error)) from None


async def _latest_storms(service: ServiceContext, request: Request) -> Response:
    def latest(engine: Engine) -> CauseTable:
        model, settings = model_of(engine), settings_of(engine)
        times = as_events(model, settings).kept.latest(_PAGE_EVENTS).time
        return causes_since(model, settings, times[0] if times is not None and len(times) else math.inf)

    table, _ = await _read(service, partial(_if_fitted, latest))
    storms = await run_in_threadpool(table.storms)
    storms.sort(key=lambda storm: -(storm.time + storm.span))
    return json_reply({"storms": storms[:_PAGE_STORMS]})


async def _storm_of_event(service: ServiceContext, request: Request) -> Response:
    """A window changes the numbers of the rows, so the page names an event by its place, kind and time."""
    place, kind, text = (request.query_params.get(name, "") for name in ("place", "kind", "time"))
    try:
        time = float(text)
    except ValueError:
        time = math.nan
    if not math.isfinite(time):
        raise HTTPException(400, f"the time must be a number, not {text[:40]!r}")

    def since(engine: Engine) -> CauseTable:
        return causes_since(model_of(engine), settings_of(engine), time)

    table, pending = await _read(service, partial(_if_fitted, since))

    def tree() -> Any:
        for event in table.on_place(place):
            if (event.kind, event.time) == (kind, time):
                return asdict(table.tree(event.row)) | {"pending": pending}
        raise HTTPException(404, "no such event is kept")

    return json_reply(await run_in_threadpool(tree))


def _if_fitted(causes: Callable[[Engine], CauseTable], engine: Engine) -> tuple[CauseTable, int]:
    """With the number of events that their fit has not seen. The page can wait for a fit however long."""
    if (pending := status_of(engine).pending) > STALE * model_of(engine).counts().reports:
        raise Unavailable(f"the fit has yet to take in {pending:,} events")
    return causes(engine), pending


def _of_log(engine: Engine) -> CauseTable:
    return kept_causes(model_of(engine), settings_of(engine))


def _without_events(engine: Engine) -> CauseTable:
    return CauseTable(as_events(model_of(engine), settings_of(engine)).fit, join([]))


async def _read(service: ServiceContext, function: Callable[[Engine], T]) -> T:
    try:
        return await service.ask(function)
    except ValueError as error:  # The service has another model.
        raise HTTPException(400, str(error)) from None


def _choice(request: Request, name: str, default: str, choices: tuple[str, ...]) -> str:
    if (value := request.query_params.get(name, default)) not in choices:
        raise HTTPException(400, f"{name} must be {' or '.join(choices)}, not {value[:40]!r}")
    return value


def _whole(request: Request, name: str, default: str) -> int:
    text = request.query_params.get(name, default)
    if not (text.isdecimal() and len(text) < 19):
        raise HTTPException(400, f"{name}= needs a whole number")
    return int(text)
