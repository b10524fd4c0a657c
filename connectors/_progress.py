"""A progress bar that shows only on a terminal, and only once the work turns out to be long."""

import sys
import threading
from typing import Any, Self

from ._terminal import printable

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
