"""Importing a model's kernels takes as long as reading a large file, so the two are done at once."""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

import click

from ...core._models import MODELS

_RETRY_SECONDS = 0.02


def preload(model: str) -> None:
    """Start to import the model. Whoever needs it next waits for that, and meets any error itself."""

    def load() -> None:
        with suppress(Exception):
            MODELS[model].load(MODELS[model].solver)

    click.get_current_context().with_resource(safe_interrupts())
    threading.Thread(target=load, name="netcover-preload").start()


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
