"""The page at `/`, and the routes under `/_page/`, which are its own and may change with it."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from msgspec.structs import asdict
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ...core import Engine
from ...core._engine import model_of, settings_of, status_of
from ...core._known import unmatched
from ...core._models import MODELS
from ...core._models._interface import Cut
from ...core._network import Pair
from ...core._topology import check_topology
from ._bodies import json_reply
from ._context import ServiceContext
from ._upload import post_file, preview_file

STATIC = Path(__file__).parent / "static"

# Not `mimetypes`: it asks the system, and a wrong answer would stop every module.
_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}


def add_routes(service: ServiceContext) -> None:
    files = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in _TYPES}
    static = partial(_static, files, {"content-security-policy": _policy(), "referrer-policy": "no-referrer"})
    service.open_routes += [Route("/", static), Route("/_page/static/{name:path}", static)]
    service.routes += [
        Route("/_page/status", partial(_status, service)),
        Route("/_page/known", partial(_known, service)),
        Route("/_page/changes", partial(_changes, service)),
        Route("/_page/preview", partial(preview_file, service), methods=["POST"]),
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


async def _status(service: ServiceContext, request: Request) -> Response:
    rules = service.fields
    own = {
        "fields": {name: rules.given(name) or name for name in ("marker", "node", "time")},
        "problems": service.loop.problems(),
        "judged": service.loop.judged,
    }
    facts, notes = await service.read(lambda engine: (status(engine), _notes(engine)))
    return json_reply(facts | await service.encoding(notes) | own)


async def _known(service: ServiceContext, request: Request) -> Response:
    return json_reply((await service.read(settings_of)).known or ())


async def _changes(service: ServiceContext, request: Request) -> Response:
    """The latest, as they stand: `/changes` would hold one of a browser's few connections for a fit."""
    fitted = MODELS[service.loop.settings.model].fitted
    changes = await service.read(lambda engine: model_of(engine).network().changes if fitted else ())
    return json_reply({"changes": changes[-_CHANGES:], "count": len(changes)})


_CHANGES = 200
_POINTS = 200


def status(engine: Engine) -> dict[str, Any]:
    """Runs on the engine's thread once a second for each open page."""
    model = model_of(engine)
    counts = model.counts()
    return {
        **counts._asdict(),
        **asdict(status_of(engine)),
        "fitted": MODELS[settings_of(engine).model].fitted,
        "has_curve": MODELS[settings_of(engine).model].curve,
        "repeats": MODELS[settings_of(engine).model].repeats,
        "seq": engine.seq,
        "clock": model.kept.clock(),
        "curve": thinned(model.curve(), counts.threshold),
    }


def _notes(engine: Engine) -> Callable[[], dict[str, str | None]]:
    """On the names that match nothing. It copies the kept ones, and leaves the rest to any thread."""
    known, topology, kept = settings_of(engine).known, settings_of(engine).topology, model_of(engine).kept
    nodes, places = kept.nodes() if known else [], kept.markers() if topology else []
    return lambda: {"unmatched": unmatched(known, nodes), "mismatch": _mismatch(topology or (), set(places))}


def _mismatch(topology: Sequence[Pair], places: set[str]) -> str | None:
    """Why the topology is of no use, if it matches no place. Some places may well have no link."""
    try:
        if places.isdisjoint(chain.from_iterable(topology)):
            check_topology(topology, places)
    except ValueError as error:
        return str(error)
    return None


def thinned(curve: list[Cut], threshold: int | None) -> list[Cut]:
    """Enough points to draw the curve: the cut, both ends, and all the low gains, which stand far apart."""
    step = len(curve) // _POINTS + 1
    return [
        cut
        for at, cut in enumerate(curve)
        if at % step == 0 or at == 1 or at >= len(curve) - _POINTS // 4 or cut.threshold == threshold
    ]
