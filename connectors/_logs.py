"""The service's log on standard error: one line for each event, as text or JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

from ._terminal import printable

FORMATS = ("text", "json")
LEVELS = ("info", "warning", "error")


def log_to_stderr(style: str, level: str) -> None:
    """Libraries are heard only from warnings up: below that they log addresses, which can hold secrets."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Json() if style == "json" else _Text())
    handler.setLevel(level.upper())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("netcover").setLevel(logging.INFO)
    logging.captureWarnings(True)


class _Json(logging.Formatter):
    def entry(self, record: logging.LogRecord) -> dict[str, Any]:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "event": getattr(record, "event", record.name),
            "message": record.getMessage().removeprefix("netcover: ").strip(),
        }
        entry |= {name: value for name, value in getattr(record, "fields", {}).items() if name not in entry}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return entry

    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(self.entry(record), default=str)


class _Text(_Json):
    def format(self, record: logging.LogRecord) -> str:
        entry = self.entry(record)
        start = "{} {} {}: {}".format(*(entry.pop(name) for name in ("time", "level", "event", "message")))
        fields = (
            f"{name}={json.dumps(value, default=str, ensure_ascii=False)}" for name, value in entry.items()
        )
        return printable(" ".join((start, *fields)))
