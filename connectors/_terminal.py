"""What a person sees on standard error: messages, a progress bar, and the service's log as text or JSON."""

import html
import json
import logging
import os
import sys
import threading
import time
from contextvars import copy_context
from datetime import UTC, datetime
from importlib import import_module
from typing import Any, Self

from ..core._display import PROGRESS_BARS, printable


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
        if sys.stderr and sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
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
            task = bar.add_task("")
            while not self._done.is_set():
                description, done, bar.tasks[0].total = self._state  # `update` cannot take a total away.
                bar.update(task, description=printable(description), completed=done)
                self._done.wait(0.1)


class NotebookProgress(Progress):
    """The same in a notebook, as a piece of its output that is emptied at the end."""

    def __enter__(self) -> Self:
        # The context tells the kernel in which cell this thread's output goes.
        self._thread = threading.Thread(target=copy_context().run, args=(self._show,), daemon=True)
        self._thread.start()
        return self

    def _show(self) -> None:
        started = time.monotonic()
        if self._done.wait(PATIENCE):
            return
        shown = import_module("IPython.display").DisplayHandle()
        shown.display(self._bar(started), raw=True)
        while not self._done.wait(0.25):
            shown.update(self._bar(started), raw=True)
        shown.update({"text/html": "", "text/plain": ""}, raw=True)

    def _bar(self, started: float) -> dict[str, str]:
        description, done, total = self._state
        text = f"{printable(description)}, {time.monotonic() - started:.0f} s"
        share = f' value="{done / total:.3f}"' if total else ""
        return {"text/html": f"<progress{share}></progress> {html.escape(text)}", "text/plain": text}


def show_progress_in_notebook() -> None:
    PROGRESS_BARS.append(NotebookProgress)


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
