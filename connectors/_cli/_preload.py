"""Importing a model's kernels takes as long as reading a large file, so the two are done at once."""

import threading
from contextlib import suppress
from importlib import import_module

import click

from ._interrupts import safe_interrupts


def preload(model: str) -> None:
    """Start to import the model. Whoever needs it next waits for that, and meets any error itself."""

    def load() -> None:
        with suppress(Exception):
            import_module("...core._timed" if model == "timed" else "...core._cover", __package__)

    click.get_current_context().with_resource(safe_interrupts())
    threading.Thread(target=load, name="netcover-preload").start()
