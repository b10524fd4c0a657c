"""The routes behind their guards, and the answer to each kind of failure."""

from functools import partial

from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...stream._contracts import Unavailable
from .._assembly import Assembly
from ._bodies import Budget
from ._guard import Guard
from ._network import get_network
from ._replies import error_reply, json_reply
from ._reports import Reports
from ._updates import Updates


def application(service: Assembly, updates: Updates, token: str | None, host: str) -> Starlette:
    routes = [
        Route("/reports", Reports(service).respond, methods=["POST"]),
        Route("/network", partial(get_network, service)),
        Route("/updates", updates.respond),
        Route("/metrics", partial(_metrics, service)),
        Route("/healthz", partial(_health, service)),
        Route("/readyz", partial(_readiness, service)),
        *service.routes,
        *service.open_routes,
    ]
    return Starlette(
        routes=routes,
        middleware=[Middleware(Guard, token, host, service.open_routes), Middleware(Budget)],
        exception_handlers={HTTPException: _refused, Unavailable: _unavailable, Exception: _broken},
    )


async def _metrics(service: Assembly, request: Request) -> Response:
    return Response(generate_latest(service.loop.metrics.registry), media_type="text/plain; version=0.0.4")


async def _health(service: Assembly, request: Request) -> Response:
    alive = service.loop.failure is None
    return json_reply({"alive": alive}, 200 if alive else 503)


async def _readiness(service: Assembly, request: Request) -> Response:
    problems = service.loop.problems()
    return json_reply({"ready": not problems, "problems": problems}, 503 if problems else 200)


async def _refused(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    path = request.scope["path"]
    plainer = {
        "Not Found": f"there is nothing at {path}",
        "Method Not Allowed": f"{path} takes no {request.method}",
    }
    return error_reply(error.status_code, plainer.get(error.detail, error.detail), error.headers)


async def _unavailable(request: Request, error: Exception) -> Response:
    return error_reply(503, str(error), {"retry-after": "1"})


async def _broken(request: Request, error: Exception) -> Response:
    return error_reply(500, "the service could not answer; its log says why")
