"""`GET /network`."""

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ...core._engine import summarise
from .._assembly import Assembly
from .._networks._formats import FORMATS, encode_network


async def get_network(service: Assembly, request: Request) -> Response:
    format = request.query_params.get("format", "json")
    if format not in FORMATS:
        raise HTTPException(400, f"the format must be one of {', '.join(FORMATS)}, not {format!r}")
    raw_names = request.query_params.get("raw_names", "false")
    if raw_names not in ("true", "false"):
        raise HTTPException(400, f"raw_names must be true or false, not {raw_names!r}")
    summary = await service.read(summarise)
    try:
        body = await run_in_threadpool(encode_network, summary, format, raw_names == "true")
    except ValueError as error:  # A name that this format cannot hold.
        raise HTTPException(422, str(error)) from None
    return Response(body, media_type=FORMATS[format].media_type)
