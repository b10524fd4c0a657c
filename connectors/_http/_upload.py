"""A file from the page: first what sending it would do, and then what it did."""

import json
import time
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ...core._engine import model_of
from ...core._intake._rules import Rules, as_flag
from ...core._reports import Batch, join
from ...stream._contracts import Delivery, Receipt
from ...stream._incidents import IncidentStep, cut, ungrouped
from ...stream._window_guard import MANY, WindowGuard
from ._bodies import read_body
from ._context import ServiceContext

if TYPE_CHECKING:
    from .._reading._reader import Reading

_SHOWN = 5
# The reader's options that the page's dialog has, and what it calls them.
_LISTS = {"marker": "Marker", "node": "Node", "time": "Time", "only": "Only rows with"}
_TEXTS = {
    "sheet": "Sheet",
    "date_order": "Order of dates",
    "time_unit": "Unit of times",
    "decimal": "Decimal mark",
    "input_format": "Format",
    "delimiter": "Delimiter",
    "encoding": "Encoding",
}
_SWITCHES = {
    "skip_bad": "Leave out bad rows",
    "keep_cleared": "Keep cleared alarms",
    "no_time": "Ignore times",
    "no_header": "No header row",
    "ignore_case": "Ignore case",
}


async def preview_file(service: ServiceContext, request: Request) -> Response:
    """Stores nothing. A file that cannot be sent has an `error`, beside all that is known of it."""
    reading, options = await _read(service, request)
    batch, kept = reading.batch, await _kept(service)
    reply = reading._asdict() | {
        "omissions": [one._asdict() for one in reading.omissions],
        "switches": {name: options[name] for name in _SWITCHES},
        "reports": len(batch),
        "first": list(batch.rows(slice(_SHOWN))),
        "span": None if batch.time is None else (float(batch.time.min()), float(batch.time.max())),
    }
    del reply["batch"]
    if not reading.error:
        seq = await service.read(lambda engine: engine.seq)
        reply["effects"] = await service.beside(_effects, service, batch, kept, seq)
    return _reply(reply)


async def post_file(service: ServiceContext, request: Request) -> Response:
    """400 means that nothing was taken."""
    reading, _ = await _read(service, request)
    if reading.error:
        raise HTTPException(400, reading.error)
    batch, before = _as_sent(service, reading.batch), await _kept(service)
    receipt = await service.submit("http", Delivery(batch))
    fates = await service.beside(_fates, service, batch, receipt, before, await _kept(service))
    notes = reading.notes + [rejection.reason for rejection in receipt.rejected[:1]]
    return _reply(fates | {"accepted": receipt.accepted, "seq": receipt.seq, "notes": notes})


def _reply(value: dict[str, Any]) -> Response:
    """It quotes a file, whose text need not be valid Unicode. This encoder escapes that."""
    return Response(json.dumps(value), media_type="application/json")


async def _read(service: ServiceContext, request: Request) -> tuple["Reading", dict[str, Any]]:
    """What the service's flags say of JSON records holds for files too, unless the user says otherwise."""
    from .._reading._reader import examine_upload

    data, query, rules = await read_body(request), request.query_params, service.fields
    chosen: dict[str, Any] = {name: query.getlist(name) for name in _LISTS if name in query}
    chosen |= {name: query[name] for name in _TEXTS if name in query}
    chosen |= {name: query[name] == "1" for name in _SWITCHES if name in query}
    options = {option.name: getattr(rules, option.name) for option in fields(Rules)} | chosen
    if "marker" in chosen:
        options["constant_marker"] = None
    if chosen.get("no_time"):
        options["time"] = None
    elif "time" in chosen:
        options["no_time"] = False
    labels = _LISTS | _TEXTS | _SWITCHES | ({"marker": "Place", "node": "Kind"} if rules.is_log else {})
    options["flag"] = lambda name: f"“{labels[name]}”" if name in labels else as_flag(name)
    try:
        name = query.get("name", "the file")
        return await run_in_threadpool(examine_upload, data, name, **options, clock=rules.clock()), options
    except ValueError as error:
        raise HTTPException(400, str(error)) from None


async def _kept(service: ServiceContext) -> Batch:
    return await service.beside(model_of(await service.view()).kept.batch)


def _as_sent(service: ServiceContext, batch: Batch) -> Batch:
    if batch.time is None and service.stamp:
        batch = replace(batch, time=time.time() + 1e-6 * np.arange(len(batch)))
    if batch.time is not None and service.flags["gap"]:  # Late events can split an incident.
        batch = batch.rows(np.argsort(batch.time, kind="stable"))
    return batch


def _effects(service: ServiceContext, read: Batch, kept: Batch, seq: int) -> dict[str, Any]:
    """`store_timed` is None while the first report has yet to decide it."""
    loop, batch = service.loop, _as_sent(service, read)
    is_anonymous = read.time is None and service.fields.of_events and len(kept) > 0  # Events do repeat.
    effects: dict[str, Any] = {
        "timed": batch.time is not None,
        "store_timed": loop.timed,
        "known": None if is_anonymous else int(_among(service, read, kept).sum()),
        "kept": len(kept),
        "clock": float(np.max(kept.time)) if loop.timed and kept.time is not None and len(kept) else None,
    }
    if not (window := loop.settings.window) or not len(batch) or loop.timed not in (None, effects["timed"]):
        return effects
    if batch.time is not None:  # As the service's own guard will.
        now, latest = time.time(), np.sort(kept.time)[-MANY:].tolist() if kept.time is not None else []
        batch = batch.rows(batch.time <= now + loop.max_skew)
        batch = WindowGuard(window, latest, loop.max_skew).check(batch, now, hold_first=False).taken
    effects["ahead"] = len(read) - len(batch)
    if len(batch):
        if service.flags["gap"]:
            batch = cut(batch, next(step.rule for step in loop.steps if isinstance(step, IncidentStep)))
        whole = join([kept, batch.stamped(seq)])
        last = np.asarray(whole.time)
        if not service.fields.is_log:  # A marker is forgotten as a whole.
            by_marker = np.full(len(whole.markers), -np.inf)
            np.maximum.at(by_marker, whole.marker, last)
            last = by_marker[whole.marker]
        start = float(last.max()) - window
        forgotten, old = (int(part.sum()) for part in np.split(last < start, [len(kept)]))
        effects |= {"start": start, "old": old, "forgotten": forgotten}
    return effects


def _fates(
    service: ServiceContext, batch: Batch, receipt: Receipt, before: Batch, after: Batch
) -> dict[str, int]:
    """What became of the reports. One that is neither rejected, `kept` nor `old` repeats another."""
    taken = batch.rows(np.delete(np.arange(len(batch)), [index for index, _ in receipt.rejected]))
    known, held = _among(service, taken, before), _among(service, taken, after)
    new, old = taken.rows(held & ~known), 0
    if (window := service.loop.settings.window) and after.time is not None and len(after):
        times = np.asarray(taken.stamped(receipt.seq - len(taken)).time)
        old = int((~held & (times < after.time.max() - window)).sum())
    kept = int(np.count_nonzero(np.diff(np.sort(_keys(new)), prepend=-1)))
    return {"kept": kept, "old": old, "repeats": len(taken) - kept - old, "rejected": len(receipt.rejected)}


def _among(service: ServiceContext, batch: Batch, kept: Batch) -> NDArray[np.bool_]:
    """Which of the reports are kept. Those without times go by their names alone."""
    if not (len(batch) and len(kept)):
        return np.zeros(len(batch), np.bool_)
    if service.flags["gap"]:
        kept = ungrouped(kept, {})
    marker, node = (
        _codes(kept.markers, batch.markers)[kept.marker],
        _codes(kept.nodes, batch.nodes)[kept.node],
    )
    kept = Batch(batch.markers, batch.nodes, marker, node, None if batch.time is None else kept.time)
    own, held = _keys(batch), np.sort(_keys(kept.rows((marker >= 0) & (node >= 0))))
    return held.searchsorted(own) < held.searchsorted(own, "right")


def _codes(names: Sequence[str], among: Sequence[str]) -> NDArray[np.int32]:
    codes = {name: code for code, name in enumerate(among)}
    return np.fromiter((codes.get(name, -1) for name in names), np.int32, len(names))


def _keys(batch: Batch) -> NDArray[np.complex128]:
    """One sortable number for each distinct report. `np.unique` and `np.isin` would hold the interpreter."""
    pairs = batch.marker.astype(np.complex128) * len(batch.nodes) + batch.node
    return pairs if batch.time is None else pairs + 1j * batch.time
