"""Importing a model's kernels takes as long as reading a large file, so the two are done at once."""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import import_module
from types import FrameType
from typing import Any

import click

from ...core._kernels._functions import WATCHERS, Kernel, Watcher
from ...core._models import MODELS

_CORE = "netcover.core"
_RETRY_SECONDS = 0.02


def preload(model: str, *calls: str) -> None:
    """Start to import the model. Whoever needs it next waits for that, and meets any error itself.

    `calls` are what the command will call, in order: a name in the model's package, or `module:name` in the
    core. On a first run, the kernels that they reach are compiled ahead.
    """
    package = f"{_CORE}._models.{MODELS[model].package}"
    starts = [f"{_CORE}.{call}" if ":" in call else f"{package}:{call}" for call in calls]

    def load() -> None:
        with suppress(Exception):
            import_module(f"{_CORE}._kernels._cache")
            for module in (package, *(start.partition(":")[0] for start in starts)):
                import_module(module)

    context = click.get_current_context()
    context.with_resource(safe_interrupts())
    context.with_resource(_first_run(starts))
    threading.Thread(target=load, name="netcover-preload").start()


@contextmanager
def _first_run(starts: list[str]) -> Iterator[None]:
    with ExitStack() as cleanup:

        class OnDemand(Watcher):
            """A warm start imports nothing of this."""

            def compiling(self, kernel: Kernel, kinds: tuple[Any, ...]) -> AbstractContextManager[Any]:
                from ._compiling import FirstRun

                WATCHERS[-1] = FirstRun(starts, cleanup)
                return WATCHERS[-1].compiling(kernel, kinds)

        WATCHERS.append(OnDemand())
        cleanup.callback(WATCHERS.pop)
        yield


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Within `with`, Ctrl-C is neither lost nor leaves a lock held.

    Python raises KeyboardInterrupt wherever it happens to be. Inside the import system that can leave its
    lock held, so that another thread that imports waits for ever. Inside a finalizer or a callback it is
    dropped. One that comes at such a moment is repeated just after it.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    usual_hook = sys.unraisablehook

    def dropped(event: Any) -> None:
        if event.exc_type is KeyboardInterrupt:
            _repeat()
        else:
            usual_hook(event)

    sys.unraisablehook = dropped
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook


def _interrupt(number: int, frame: FrameType | None) -> None:
    if frame is None or frame.f_code.co_filename != "<frozen importlib._bootstrap>":
        raise KeyboardInterrupt
    _repeat()


def _repeat() -> None:
    def later() -> None:
        time.sleep(_RETRY_SECONDS)
        os.kill(os.getpid(), signal.SIGINT)

    _thread.start_new_thread(later, ())  # `threading` takes locks that the interrupted code may hold.
