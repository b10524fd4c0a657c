"""Where results go: a file that is checked before the work and is whole or absent, or standard output."""

import errno
import os
import re
import stat
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from .._terminal import say

# All control characters but the tab and the line feed, and those that reverse the direction of text.
_STEERING = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `write_file` would raise after a long run."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if not os.path.exists(path) and not target.parent.is_dir():
        raise OSError(errno.ENOENT, "there is no such folder", os.fspath(Path(path).parent))


def write_file(path: str | os.PathLike[str], data: bytes | Iterable[bytes]) -> None:
    """Replace the file in one step. A link is followed, and a device or a named pipe is written to."""
    parts = [data] if isinstance(data, bytes) else data
    try:
        mode = os.stat(path).st_mode if os.path.exists(path) else None
        if mode is not None and not stat.S_ISREG(mode):
            with open(path, "wb") as file:
                file.writelines(parts)
        else:
            _replace(Path(os.path.realpath(path)), parts, mode)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _replace(target: Path, parts: Iterable[bytes], mode: int | None) -> None:
    temporary = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            if mode is not None:
                os.chmod(temporary, stat.S_IMODE(mode))
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(FileNotFoundError):
            temporary.unlink()


def write_stdout(data: bytes) -> None:
    """Write UTF-8 at once, whatever the locale. On a terminal, no name can act as a command to it."""
    if sys.stdout.isatty():
        data = _STEERING.sub(lambda match: f"\\u{ord(match[0]):04x}", data.decode()).encode()
    sys.stdout.flush()
    rest = memoryview(data)
    while rest:  # Without a buffer, as under `python -u`, one write may take only a part.
        rest = rest[sys.stdout.buffer.write(rest) :]
    sys.stdout.buffer.flush()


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


def say_sentence(text: str) -> None:
    """Text that was written for a page, as a line of standard error."""
    say(text[0].lower() + text[1:].removesuffix("."))
