"""The checks on the files that a command is to write, made before its work."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from .._files._output import check_writable


def check_destinations(inputs: Sequence[str], *paths: str | Path | None) -> None:
    """Refuse a path that cannot be written, or that is one of the inputs. `-` is standard input."""
    for path in filter(None, paths):
        check_writable(path)
        if os.path.isfile(path) and any(_is_input(path, file) for file in inputs):
            raise click.UsageError(f"{path} is an input, and writing to it would lose what it holds")


def _is_input(path: str | Path, file: str) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.stat(0 if file == "-" else file))
    except OSError:
        return False


class _Folder(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "-":
            self.fail("it needs a folder, not standard output", param, ctx)
        return super().convert(value, param, ctx)


FOLDER = _Folder(file_okay=False, path_type=Path)
