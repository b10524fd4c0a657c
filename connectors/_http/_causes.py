"""`GET /causes`, `/storms`, `/storm` and `/links`, and the two routes by which the page shows storms."""

import math
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import asdict
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core import Engine
from ...core._driver import STALE
from ...core._engine import model_of, settings_of, status_of
from ...core._models import MODELS
from ...core._questions._causes import CauseTable, as_events, causes_since, kept_causes
from ...core._questions._lookup import with_candidates
from ...core._questions._parents import ParentList, parent_rows
from ...core._reports import join
from ...stream._contracts import Unavailable
from .._networks._causes import TABLE_FORMATS, listing_pieces, table_pieces
from .._networks._formats import FORMATS
from ._context import ServiceContext
from ._desk import Desk, Reply

# The page lists the latest storms among the latest events.
_PAGE_STORMS, _PAGE_EVENTS = 30, 1000


def add_routes(service: ServiceContext) -> None:
    routes = {f"/{name}": partial(_table, name) for name in ("causes", "storms", "links")}
    routes |= {"/storm": _storm, "/_page/storms": _latest_storms, "/_page/storm": _storm_of_event}
    service.routes += [
        Route(path, partial(respond, service, Desk(service))) for path, respond in routes.items()
    ]


async def _table(name: str, service: ServiceContext, desk: Desk, request: Request) -> Response:
    format = _choice(request, "format", "json", TABLE_FORMATS)
    raw_names = _choice(request, "raw_names", "false", ("true", "false")) == "true"
    min_size, media_type = _whole(request, "min_size", "2"), FORMATS[format].media_type

    def of_log(view: Engine) -> Reply:
        model, settings = model_of(view), settings_of(view)
        if name == "links":
            table = CauseTable(as_events(model, settings).fit, join([]))
        else:
            table = kept_causes(model, settings)
        return Reply(partial(table_pieces, name, table, format, raw_names, min_size), media_type)

    def of_traces(view: Engine) -> Reply:
        model, status = model_of(view), status_of(view)
        rows: Any = parent_rows(with_candidates(model.kept.batch(), settings_of(view)), model.history().edges)
        return Reply(lambda: listing_pieces(ParentList(rows()).under(status), format, raw_names), media_type)

    await service.settle()
    is_log = name != "causes" or MODELS[service.loop.settings.model].repeats
    return await desk.answer(request, (format, raw_names, min_size), of_log if is_log else of_traces)


async def _storm(service: ServiceContext, desk: Desk, request: Request) -> Response:
    row = _whole(request, "row", "")

    def tree(view: Engine) -> Reply:
        table = kept_causes(model_of(view), settings_of(view))
        try:
            return Reply.of(table.tree(row))
        except ValueError as error:
            raise HTTPException(404, str(error)) from None

    await service.settle()
    return await desk.answer(request, row, tree)


async def _latest_storms(service: ServiceContext, desk: Desk, request: Request) -> Response:
    def latest(view: Engine) -> Reply:
        _pending(view)
        model, settings = model_of(view), settings_of(view)
        times = np.asarray(as_events(model, settings).kept.latest(_PAGE_EVENTS).time)
        storms = causes_since(model, settings, times.min(initial=math.inf)).storms()
        storms.sort(key=lambda storm: -(storm.time + storm.span))
        return Reply.of({"storms": storms[:_PAGE_STORMS]})

    await service.settle()
    return await desk.answer(request, None, latest)


async def _storm_of_event(service: ServiceContext, desk: Desk, request: Request) -> Response:
    """A window changes the numbers of the rows, so the page names an event by its place, kind and time."""
    place, kind, text = (request.query_params.get(name, "") for name in ("place", "kind", "time"))
    try:
        time = float(text)
    except ValueError:
        time = math.nan
    if not math.isfinite(time):
        raise HTTPException(400, f"the time must be a number, not {text[:40]!r}")

    def tree(view: Engine) -> Reply:
        pending, table = _pending(view), causes_since(model_of(view), settings_of(view), time)
        for row in table.on_place(place, time).tolist():
            if table[row].kind == kind:
                return Reply.of(asdict(table.tree(row)) | {"pending": pending})
        raise HTTPException(404, "no such event is kept")

    await service.settle()
    return await desk.answer(request, (place, kind, time), tree)


def _pending(view: Engine) -> int:
    """The number of events that the fit has not seen, if they are few. The page can wait however long."""
    if (pending := status_of(view).pending) > STALE * model_of(view).counts().reports:
        raise Unavailable(f"the fit has yet to take in {pending:,} events")
    return pending


def _choice(request: Request, name: str, default: str, choices: tuple[str, ...]) -> str:
    if (value := request.query_params.get(name, default)) not in choices:
        raise HTTPException(400, f"{name} must be {' or '.join(choices)}, not {value[:40]!r}")
    return value


def _whole(request: Request, name: str, default: str) -> int:
    text = request.query_params.get(name, default)
    if not (text.isdecimal() and len(text) < 19):
        raise HTTPException(400, f"{name}= needs a whole number")
    return int(text)
