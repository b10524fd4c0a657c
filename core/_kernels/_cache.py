"""The folders that hold compiled kernels. What is in them gets run, so no other user may be able to write it.

None is inside the installation, where an uninstall would leave it behind.
"""

import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_dir

_DIGEST_BYTES = 16
_KEPT_SECONDS = 30 * 86400


def digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:_DIGEST_BYTES]


def read(name: str) -> bytes | None:
    """What was written under this name, unless it is missing, damaged or unsafe."""
    for folder in _folders():
        with suppress(OSError), open(path := folder / f"netcover.{name}.nbc", "rb") as file:
            # The file is checked too, since whoever can write above its folder can swap the folder.
            if _safe(os.fstat(file.fileno())):
                check, content = file.read(_DIGEST_BYTES), file.read()
                if check == digest(name.encode() + content):
                    with suppress(OSError):
                        os.utime(path)
                    return content
    return None


def write(name: str, content: bytes) -> None:
    try:
        if not _folders():
            raise OSError("there is no safe folder")
        path = _folders()[-1] / f"netcover.{name}.nbc"
        partial = path.with_suffix(f".{os.urandom(6).hex()}.tmp")
        try:
            with open(partial, "xb", opener=lambda path, flags: os.open(path, flags, 0o644)) as file:
                file.write(digest(name.encode() + content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _drop_unused(path.parent)
    except OSError as error:
        _warn_once(f"could not cache a compiled kernel: {error.strerror or error}")


@cache
def _folders() -> list[Path]:
    """The safe folders, up to the first that can be written. Those before it may be warm."""
    folders = []
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if not _safe(folder.lstat()):
                _warn_once(f"{folder} is not used for compiled kernels, because another user can write to it")
                continue
            folders.append(folder)
            if os.access(folder, os.W_OK):
                break
    return folders


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(os.path.realpath(chosen))
    with suppress(RuntimeError):  # The user has no home.
        if os.path.isabs(own := user_cache_dir("netcover", appauthor=False)):
            yield Path(os.path.realpath(own))
    with suppress(OSError):  # This one is not resolved, since anyone could have put a link in its place.
        yield Path(tempfile.gettempdir(), f"netcover-kernels-{os.geteuid() if os.name == 'posix' else 0}")


def _safe(status: os.stat_result) -> bool:
    """Windows has no such bits. There, the user's cache and temporary folders are private to begin with."""
    if os.name != "posix":
        return True
    # Many systems give each user a group, and let it write to all new folders.
    others = 0o002 if status.st_gid == os.getegid() == os.geteuid() != 0 else 0o022
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & others


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("netcover").warning("netcover: %s", message)


@cache
def _drop_unused(folder: Path) -> None:
    """Delete the kernels of other versions, once nobody has used them for a month."""
    now = folder.stat().st_mtime
    for entry in folder.glob("netcover.*-*"):
        with suppress(OSError):
            if entry.stat().st_mtime < now - _KEPT_SECONDS:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
