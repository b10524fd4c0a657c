"""Putting a question to a running service."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import httpx
import msgspec

from ...core._questions._edge import EdgeExplanation
from ...core._questions._forecast import Forecast
from ...core._questions._leaders import Leaderboard, NodeExplanation
from ...core._questions._marker import MarkerExplanation
from ...core._questions._running import Running
from ...stream._questions import Question
from .._http._outgoing import failure
from ._connection import connect, refusal

# By the kind of question and the first of its names.
_ANSWERS = {
    ("explain", "source"): EdgeExplanation,
    ("explain", "marker"): MarkerExplanation,
    ("explain", "node"): NodeExplanation,
    ("forecast", "marker"): Forecast,
    ("running",): Running,
    ("leaders",): Leaderboard,
}


def ask_service(url: str, token_file: Path | None, asked: Question, typed: Mapping[str, str]) -> Any:
    """The answer, as the same objects that a local engine gives. `typed` goes as it was written."""
    query = {**asked.names, **typed, **({"top": asked.top} if asked.top else {})}
    data, place = fetch(url, token_file, asked.kind, query)
    return decoded(data, _ANSWERS[(asked.kind, *asked.names)[:2]], place)


def forecast_by_service(
    url: str, token_file: Path | None, trace: Sequence[Any], top: int | None, times: Mapping[str, str]
) -> Forecast:
    """The times go as they were written, for the service to read as it reads those of its reports."""
    data, place = fetch(url, token_file, "forecast", times, {"trace": trace, "top": top})
    return decoded(data, Forecast, place)


def fetch(
    url: str, token_file: Path | None, route: str, query: Mapping[str, Any], body: Any = None
) -> tuple[bytes, str]:
    """The body of the service's answer, and the host and port that gave it. A `body` is posted as JSON."""
    with connect(url, token_file) as client:
        place = client.base_url.netloc.decode()
        try:
            reply = client.request("GET" if body is None else "POST", route, params=query, json=body)
        except httpx.HTTPError as error:
            raise OSError(f"no answer from {place}: {failure(error)}") from None
    if reply.status_code != 200:
        raise ValueError(refusal(reply))
    return reply.content, place


def decoded(data: bytes, type: Any, place: str) -> Any:
    try:
        return msgspec.json.decode(data, type=type)
    except msgspec.DecodeError as error:
        raise ValueError(f"{place} did not answer as a netcover service does: {error}") from None
