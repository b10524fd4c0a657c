"""Compiled kernels and subroutines on disk.

numba's own cache notices a change only in the file of the function called, writes into the installation,
where an uninstall leaves it behind, and keeps an index that two processes can spoil. Ours names each folder
after the source of every module that its functions reach, so that no other version can be taken for this
one, and has one file for each function and signature.
"""

import hashlib
import logging
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ._arena import Arena, Row
from ._loader import target
from ._sources import source_of

_DIGEST_BYTES = 16


def read(function: Any, signature: object) -> Any:
    """What was written for this function and for a signature with this repr, or None."""
    with suppress(Exception):  # No folder, no entry or a damaged one: compiling again is always right.
        content = path_of(function, signature).read_bytes()
        if content[:_DIGEST_BYTES] == _digest(content[_DIGEST_BYTES:]):
            return pickle.loads(content[_DIGEST_BYTES:])
    return None


def write(function: Any, signature: object, compiled: object) -> None:
    if source_of(function.__module__) is None:
        return
    try:
        path, content = path_of(function, signature), pickle.dumps(compiled)
        partial = path.with_suffix(f".{os.urandom(6).hex()}.tmp")
        try:
            partial.write_bytes(_digest(content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _drop_unused(path.parent.parent)
    except Exception as error:
        _warn_once(str(getattr(error, "strerror", None) or error))


def path_of(function: Any, signature: object) -> Path:
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    key = repr((function.__code__.co_firstlineno, signature, captured, np.__version__, target()))
    return _folder(function.__module__) / f"{function.__name__}-{_digest(key.encode()).hex()}.nbc"


@cache
def _warn_once(reason: str) -> None:
    logging.getLogger("netcover").warning("netcover: could not cache a compiled kernel: %s", reason)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:_DIGEST_BYTES]


def _folder(module_name: str) -> Path:
    """The folder for the functions of this version of a module."""
    name = f"{module_name}-{_source_stamp(module_name)}"
    for root in _cache_roots():
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            os.utime(root / name)
            if os.access(root / name, os.W_OK):
                return root / name
    raise OSError("there is no folder to write to")


def _cache_roots() -> Iterator[Path]:
    """The folders that may hold the cache, best first. None of them is inside the installation."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    if sys.platform == "win32":
        yield Path(
            os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local"), "netcover", "Cache"
        )
    elif sys.platform == "darwin":
        yield Path(os.path.expanduser("~/Library/Caches"), "netcover")
    else:
        yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "netcover")
    user = os.getuid() if hasattr(os, "getuid") else None
    temporary = Path(tempfile.gettempdir(), f"netcover-kernels-{user}")
    temporary.mkdir(mode=0o700, exist_ok=True)
    status = temporary.lstat()
    if user is None or (status.st_uid == user and not status.st_mode & 0o077):  # It holds code.
        yield temporary


@cache
def _drop_unused(root: Path) -> None:
    """Delete the kernels of other versions, once nobody has used them for a month."""
    used = {}
    for folder in root.glob("*-*"):
        with suppress(OSError):
            used[folder] = folder.stat().st_mtime
    for folder, last in used.items():
        if folder.name.startswith("netcover.") and last < max(used.values()) - 30 * 86400:
            shutil.rmtree(folder, ignore_errors=True)


@cache
def _source_stamp(module_name: str) -> str:
    """A digest of the module, of those whose kernels it reaches, and of the constants that they use."""
    digest, pending = hashlib.sha256(_own_source()), [module_name]
    seen = set(pending)
    while pending:
        content, origins = _contents(pending.pop())
        digest.update(content)
        pending += [origin for origin in origins if origin not in seen]
        seen.update(origins)
    return digest.hexdigest()[:16]


@cache
def _own_source() -> bytes:
    """This package decides what every function compiles to."""
    return _digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


@cache
def _contents(module_name: str) -> tuple[bytes, list[str]]:
    """A digest of a module's source and constants, and the modules of the kernels and layouts in it."""
    content, origins = source_of(module_name), {}
    if content is None:
        raise OSError("there is no source")
    names = vars(sys.modules[module_name])
    # Only these arrays count, since numpy may round the others differently on another processor.
    compiled = [value for value in names.values() if hasattr(type(value), "_numba_type_")]
    functions = [value.py_func for value in compiled if hasattr(value, "py_func")]
    used = {name for function in functions for name in function.__code__.co_names}
    for name, value in names.items():
        if name.isupper() and isinstance(value, int | float | np.number | np.dtype):
            content += f"{name}={value}".encode()
        elif name in used and isinstance(value, np.ndarray):
            content += f"{name}={value.dtype}{value.shape}".encode() + value.tobytes()
        layout = isinstance(value, type) and issubclass(value, Arena | Row | tuple)
        if (layout or hasattr(type(value), "_numba_type_")) and source_of(value.__module__):
            origins[value.__module__] = None
    return _digest(content), list(origins)
