"""A file dropped on the page, read by the reader of `infer` and delivered like any other reports."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ...stream._contracts import Delivery
from .._assembly import Assembly
from .._files._options import as_flag
from .._http._bodies import read_body
from .._http._replies import json_reply

_COLUMNS = ("marker", "node", "time")
# What the page's dialog calls the reader's options. The others need the command line.
_CHOICES = {name: f"“{name.title()} column”" for name in _COLUMNS}
_CHOICES |= {"date_order": "the order", "skip_bad": "“Leave out bad rows”"}


async def post_file(service: Assembly, request: Request) -> Response:
    """400 means that nothing was taken, and that other choices of columns might help."""
    from .._files._reader import read_upload

    data, query = await read_body(request), request.query_params
    options = _service_options(service) | {name: query[name] for name in _CHOICES if query.get(name)}
    options["skip_bad"] = "skip_bad" in options
    read = partial(read_upload, data, query.get("name", "the file"), **options)
    try:
        batch, notes = await run_in_threadpool(read)
    except ValueError as error:
        raise HTTPException(400, str(error)) from None
    if batch.time is None and service.stamp:
        batch = replace(batch, time=time.time() + 1e-6 * np.arange(len(batch)))
    if batch.time is not None and service.flags["gap"]:  # Late events can split an incident.
        batch = batch.rows(np.argsort(batch.time, kind="stable"))
    receipt = await service.submit("http", Delivery(batch))
    if receipt.rejected:
        notes.append(receipt.rejected[0].reason)
    return json_reply({"accepted": receipt.accepted, "rejected": len(receipt.rejected), "notes": notes})


def _service_options(service: Assembly) -> dict[str, Any]:
    """What the service's flags say of JSON records holds for files too."""
    fields = service.fields
    named = {name: path for name in _COLUMNS if (path := getattr(fields, name)) != name}
    return named | {
        "time_unit": fields.time_unit,
        "date_order": fields.date_order,
        "constant_marker": fields.constant_marker,
        "flag": lambda option: _CHOICES.get(option) or f"netcover send {as_flag(option)}",
    }
