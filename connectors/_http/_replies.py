"""JSON replies. Every failure is `{"error": text}`."""

from collections.abc import Mapping
from typing import Any

import msgspec
from starlette.responses import Response


def json_reply(value: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(value) + b"\n", status, headers, "application/json")


def error_reply(status: int, message: str, headers: Mapping[str, str] | None = None) -> Response:
    # The message may quote a request, whose text need not be valid Unicode.
    return json_reply({"error": message.encode(errors="backslashreplace").decode()}, status, headers)
