"""What a person sees on standard error: messages, a progress bar, and the service's log as text or JSON."""

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from typing import Any, Self


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a name cannot steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """Write one line to standard error."""
    print(f"netcover: {printable(message)}", file=sys.stderr, flush=True)


PATIENCE = 0.7  # Seconds before the bar appears. A shorter run never pays for importing rich.


class Progress:
    """Within `with`, `update` says how far the work is. Without a total the bar only shows life."""

    def __init__(self, description: str) -> None:
        self._state: tuple[str, float, float | None] = description, 0, None
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, name="netcover-progress", daemon=True)

    def update(self, description: str, done: float, total: float | None) -> None:
        self._state = description, done, total

    def __enter__(self) -> Self:
        if sys.stderr is not None and sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def _show(self) -> None:
        if self._done.wait(PATIENCE):
            return
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
        )
        console = Console(stderr=True)
        with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(printable(self._state[0]), total=self._state[2])
            while not self._done.wait(0.1):
                description, done, total = self._state
                bar.update(task, description=printable(description), completed=done, total=total)


LOG_FORMATS = ("text", "json")
LOG_LEVELS = ("info", "warning", "error")


def log_to_stderr(style: str, level: str) -> None:
    """Libraries are heard only from warnings up: below that they log addresses, which can hold secrets."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLog() if style == "json" else _TextLog())
    handler.setLevel(level.upper())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("netcover").setLevel(logging.INFO)
    logging.captureWarnings(True)


class _JsonLog(logging.Formatter):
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


class _TextLog(_JsonLog):
    def format(self, record: logging.LogRecord) -> str:
        entry = self.entry(record)
        start = "{} {} {}: {}".format(*(entry.pop(name) for name in ("time", "level", "event", "message")))
        fields = (
            f"{name}={json.dumps(value, default=str, ensure_ascii=False)}" for name, value in entry.items()
        )
        return printable(" ".join((start, *fields)))
