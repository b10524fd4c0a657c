"""Importing a model's kernels takes as long as reading a large file, so the two are done at once."""

import threading
from contextlib import suppress
from importlib import import_module


def preload(model: str) -> None:
    """Start to import the model. Whoever needs it next waits for that, and meets any error itself."""

    def load() -> None:
        with suppress(Exception):
            import_module("...core._timed" if model == "timed" else "...core._cover", __package__)

    threading.Thread(target=load, name="netcover-preload").start()
