"""`POST /posts`: posts into a running service, with what they teach committed beside their reports."""

import asyncio
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...core._intake._selection import is_fault
from ...core._models import MODELS
from ...stream._contracts import Delivery, Receipt, Rejection, Unavailable
from ...stream._loop import Loop
from .._reading._records import Fields, split_body, spread
from ._exports import PART_POSTS, complete, posts_in, roles_of
from ._markers._tracker import OWNER, Kinds, tracker_of

if TYPE_CHECKING:
    from .._http._context import ServiceContext

PATIENCE = 30.0  # Seconds to wait while the feeds or another caller have the tracker.


def take_posts(loop: Loop, records: Sequence[bytes], fields: Fields, kinds: Kinds) -> Receipt:
    """Return once the reports of the good posts are on disk. The receipt counts and numbers posts.

    `Unavailable` means that none was taken, and nothing was learnt from them.
    """
    if MODELS[loop.settings.model].repeats:
        raise ValueError(f"the model {loop.settings.model} learns from a log of events, and takes no posts")
    now, (_, records) = time.time(), spread(range(len(records)), records, fields)
    stamps = [now + 1e-6 * index for index in range(len(records))] if fields.stamp else None
    texts, rejected = fields.texts(records, stamps)
    taken, bad = posts_in(texts)
    places, posts = [place for place, _, _ in taken], [post for _, _, post in taken]
    complete([row for _, row, _ in taken], posts, now)
    # Each post is first judged as one report. A bad time then teaches the tracker nothing, and a post's
    # several reports cannot bear witness for each other before the window's guard.
    trial = [(post.title[:60] or "a post", post.node, post.time) for post in posts]
    refused = dict(loop.validate("posts", Delivery(trial)).rejected)
    bad += [(places[index], reason.partition("; it is set aside")[0]) for index, reason in refused.items()]
    posts = [post for index, post in enumerate(posts) if index not in refused]

    stored = tracker_of(loop)
    if (tracker := stored.hold(kinds, PATIENCE)) is None:
        raise Unavailable(f"the service is overloaded: other posts have kept it busy for {PATIENCE:g} s")
    committed = False
    try:
        settled = tracker.settled(posts)
        parts = (settled[start : start + PART_POSTS] for start in range(0, len(settled), PART_POSTS))
        reports = [report for part in parts for report in tracker.reports(part, now)]
        receipt = loop.submit(OWNER, Delivery(reports, tracker.changes())).result()
        committed = True
    finally:
        stored.release(committed)
    rejected = sorted(
        Rejection(at, why if is_fault(why) else f"left out, since it {why}") for at, why in (*rejected, *bad)
    )
    loop.metrics.reports.labels(OWNER, "rejected").inc(len(rejected))
    return Receipt(len(posts), rejected, receipt.seq)


def add_route(service: "ServiceContext", kinds: Kinds) -> None:
    from starlette.concurrency import run_in_threadpool
    from starlette.exceptions import HTTPException
    from starlette.requests import Request
    from starlette.responses import Response
    from starlette.routing import Route

    from .._http._bodies import json_reply, read_body

    given = service.fields
    fields = Fields(roles=roles_of(), date_order=given.date_order, decimal=given.decimal, stamp=service.stamp)
    turn = asyncio.Lock()  # Requests wait here, and not each on a thread that other routes need.

    def take(body: bytes) -> Receipt:
        try:
            return take_posts(service.loop, split_body(body), fields, kinds)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None

    async def respond(request: Request) -> Response:
        body = await read_body(request)
        async with turn:
            receipt = await run_in_threadpool(take, body)
        rejected = [rejection._asdict() for rejection in receipt.rejected]
        return json_reply({"accepted": receipt.accepted, "rejected": rejected, "seq": receipt.seq})

    service.routes.append(Route("/posts", respond, methods=["POST"]))
