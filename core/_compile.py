"""How kernels are compiled and cached.

numba's own cache notices a change only in the file of the function called, and gives up where neither
the installation nor the home folder can be written. This one covers every module that a kernel reaches,
falls back to a private temporary folder, and says when a compilation is about to take time.
"""

import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config, types
from numba.core.dispatcher import Dispatcher

F = TypeVar("F", bound=Callable[..., Any])

COMPILING: bool = not config.DISABLE_JIT  # pyright: ignore[reportAttributeAccessIssue]

_njit: Any = numba.njit
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _cached(function)


def inner(function: F) -> F:
    """Compile a function that only kernels may call. It has no Python wrapper, which halves its cost."""
    return cast(F, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def lean_kernel(function: F) -> F:
    """A `kernel` that makes no arrays of its own, and so counts no references."""
    return _cached(function, _nrt=False)


def lean(function: F) -> F:
    """An `inner` function that makes no arrays of its own, and so counts no references.

    It takes every whole number as 64 bits, or numba would compile it anew for each width and each constant.
    """
    compiled: Any = _njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)
    if COMPILING:
        template = compiled.get_call_template
        compiled.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return cast(F, compiled)


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def _cached(function: F, **options: Any) -> F:
    compiled: Any = _njit(nogil=True, **_OPTIONS, **options)(function)
    if COMPILING:
        compiled._cache = _LazyCache(function, options.get("_nrt", True))
    return cast(F, compiled)


class _LazyCache(caching.NullCache):
    """Looks for a cache folder only when the kernel is first called."""

    def __init__(self, function: Callable[..., Any], needs_runtime: bool) -> None:
        self._function, self._needs_runtime = function, needs_runtime
        self._disk: Any = caching.NullCache()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            self._disk = _DiskCache(self._function)
            # The public method first sets up the whole compiler, which takes longer than all else.
            load = self._disk.load_overload if self._needs_runtime else self._disk._load_overload
            loaded = load(sig, target_context)
        except Exception:  # No folder, or a damaged entry: compiling again is always right.
            loaded = None
            with suppress(OSError):
                self._disk.flush()
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            self._disk.save_overload(sig, cres)
        except Exception as error:
            logging.getLogger("netcover").warning("netcover: could not cache a compiled kernel: %s", error)


@cache
def _announce() -> None:
    logging.getLogger("netcover").warning("netcover: compiling its kernels; this is needed once, please wait")


@cache
def _source_stamp(module_name: str) -> str:
    """A digest of the module, of those whose kernels it reaches, and of the constants that they use."""
    digest, seen, pending = hashlib.sha256(), {module_name, __name__}, [module_name, __name__]
    while pending:
        module = sys.modules[pending.pop()]
        digest.update(Path(module.__file__ or "").read_bytes())
        for name, value in vars(module).items():
            if name.isupper() and isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
            origin = getattr(value, "__module__", None)
            compiled = isinstance(value, Dispatcher) or hasattr(value, "_numba_layout")
            if compiled and origin and origin not in seen:
                seen.add(origin)
                pending.append(origin)
    return digest.hexdigest()


class _TemporaryLocator(caching.UserWideCacheLocator):
    """A folder in the temporary directory, used only if it is this user's alone, as it holds code."""

    def __init__(self, py_func: Any, py_file: str) -> None:
        super().__init__(py_func, py_file)
        self._user = os.getuid() if hasattr(os, "getuid") else None
        self._root = Path(tempfile.gettempdir(), f"netcover-kernels-{self._user}")
        self._cache_path = str(self._root / self.get_suitable_cache_subpath(py_file))

    def ensure_cache_path(self) -> None:
        self._root.mkdir(mode=0o700, exist_ok=True)
        status = self._root.lstat()
        if self._user is not None and (status.st_uid != self._user or status.st_mode & 0o077):
            raise PermissionError(f"{self._root} is open to other users")
        super().ensure_cache_path()


class _Stamped:
    def __init__(self, py_func: Any, py_file: str) -> None:
        super().__init__(py_func, py_file)  # pyright: ignore[reportCallIssue]
        self._module_name = py_func.__module__

    def get_source_stamp(self) -> str:
        return _source_stamp(self._module_name)


class _DiskCacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = [  # noqa: RUF012
        type(place.__name__, (_Stamped, place), {})
        for place in (
            caching.UserProvidedCacheLocator,
            caching.InTreeCacheLocator,
            caching.UserWideCacheLocator,
            _TemporaryLocator,
        )
    ]


class _DiskCache(caching.FunctionCache):
    _impl_class = _DiskCacheImpl
