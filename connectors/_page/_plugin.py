"""The plug-in of `serve` for the page. All under `/_page/` is the page's own, and may change with it."""

import json
from functools import partial
from pathlib import Path

import click
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from .._assembly import Assembly
from .._http._replies import json_reply
from ._status import status
from ._upload import post_file

OPTIONS: list[click.Option] = []

STATIC = Path(__file__).parent / "static"

# Not `mimetypes`: it asks the system, and a wrong answer would stop every module.
_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}


def install(service: Assembly) -> None:
    files = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in _TYPES}
    static = partial(_static, files, {"content-security-policy": _policy(), "referrer-policy": "no-referrer"})
    service.open_routes += [Route("/", static), Route("/_page/static/{name:path}", static)]
    service.routes += [
        Route("/_page/status", partial(_status, service)),
        Route("/_page/file", partial(post_file, service), methods=["POST"]),
    ]


def _policy() -> str:
    """Our own files only, nothing inline but the graph library's style sheets, and no markup from text."""
    styles = json.loads((STATIC / "vendor" / "manifest.json").read_bytes())["styles"]
    return "; ".join(
        [
            "default-src 'none'",
            "script-src 'self'",
            " ".join(["style-src 'self'", *(f"'{digest}'" for digest in styles)]),
            "img-src 'self'",
            "connect-src 'self'",
            "base-uri 'none'",
            "form-action 'none'",
            "frame-ancestors 'none'",
            "require-trusted-types-for 'script'",
        ]
    )


def _static(files: dict[str, Path], headers: dict[str, str], request: Request) -> Response:
    if (path := files.get(request.path_params.get("name", "index.html"))) is None:
        raise HTTPException(404)
    return Response(path.read_bytes(), headers=headers, media_type=_TYPES[path.suffix])


async def _status(service: Assembly, request: Request) -> Response:
    fields = {name: getattr(service.fields, name) for name in ("marker", "node", "time")}
    return json_reply({**await service.read(status), "fields": fields, "problems": service.loop.problems()})
