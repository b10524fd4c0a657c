"""Kernels and subroutines. Each is compiled, or loaded from the cache, when it is first needed.

Nothing here imports numba, which takes longer to start than most commands take to run.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, update_wrapper
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ._arena import COMPILING
from ._sources import source_of

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that Python calls, with its arguments by position. It releases the GIL.

    It may make no arrays of its own, which spares it counting references.
    """
    return _declared(Kernel, function, _nrt=False)


def subroutine(function: F) -> F:
    """Compile a function that only kernels call.

    It takes every whole number as 64 bits, or numba would compile it anew for each width and each constant.
    """
    return _declared(Subroutine, function, _nrt=False)


def allocating_kernel(function: F) -> F:
    """A `kernel` that may make arrays."""
    return _declared(Kernel, function, _nrt=True)


def allocating_subroutine(function: F) -> F:
    """A `subroutine` that may make arrays."""
    return _declared(Subroutine, function, _nrt=True)


def _declared(sort: "type[Subroutine]", function: F, **options: Any) -> F:
    return cast(F, sort(function, options)) if COMPILING else function


class ArrayKind(NamedTuple):
    """What of an array decides a kernel's code. `layout` is C, F, or A for one that is not contiguous."""

    dtype: np.dtype[Any]
    ndim: int
    layout: str
    writable: bool


class TableKind(NamedTuple):
    dtype: np.dtype[Any]


class TupleKind(NamedTuple):
    sort: type
    fields: tuple[str, ...]
    items: tuple[Any, ...]


def kind_of(value: Any) -> Any:
    """Arguments of one kind share their machine code. The kind of a number is its class."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return tuple.__new__(ArrayKind, (value.dtype, value.ndim, layout, flags.writeable))
    if isinstance(value, tuple):
        return TupleKind(type(value), getattr(value, "_fields", ()), tuple(map(kind_of, value)))
    return value.dtype if isinstance(value, np.void) else _PLAIN.get(type(value), type(value))


_PLAIN: dict[type, type] = {np.int64: int, np.longlong: int, np.float64: float, np.bool_: bool}


class Subroutine:
    """`options` are numba's. Where a kernel calls it, numba asks for `_numba_type_`."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self.py_func, self.options = function, options
        update_wrapper(cast(Any, self), function)
        source_of(function.__module__)  # Now, because an upgrade may replace the file before the first call.

    @property
    def _numba_type_(self) -> Any:
        return _compiler().callee_type(self)

    def compile(self, kinds: tuple[Any, ...]) -> Any:
        """Put the function in the cache, for arguments of these kinds."""
        return _compiler().compile_subroutine(self, kinds)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call the subroutine {self.py_func.__name__}")


class Kernel(Subroutine):
    """`loaded` has the machine code for each sequence of kinds that it has been called with."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, options)
        self.loaded: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._of_numbers: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._of_numbers is not None:
            return self._of_numbers(*arguments)
        kinds = tuple(map(kind_of, arguments))
        return (self.loaded.get(kinds) or self._load(kinds))(*arguments)

    def compile(self, kinds: tuple[Any, ...]) -> Any:
        from ._cache import read

        with WATCHERS[-1].hold(self):
            return read(self.py_func, kinds) or _compiler().machine_code(self, kinds)

    def _load(self, kinds: tuple[Any, ...]) -> Callable[..., Any]:
        from ._cache import read  # LLVM takes a while to import, which a command does beside its reading.
        from ._loader import load

        with _LOADING:
            if kinds not in self.loaded:
                code = read(self.py_func, kinds)
                if (function := code and load(code, self.py_func)) is None:
                    with WATCHERS[-1].compiling(self, kinds):
                        start_compiler()
                        function = load(self.compile(kinds), self.py_func)
                assert function is not None, "the machine code uses a symbol that nothing defines"
                self.loaded[kinds] = function
                # A kernel that is called for each report takes only numbers, which its code converts itself.
                declared = tuple(
                    kind for name, kind in self.py_func.__annotations__.items() if name != "return"
                )
                if kinds == declared and set(kinds) <= {int, float, bool}:
                    self._of_numbers = function
            return self.loaded[kinds]


class Watcher:
    """The last of `WATCHERS` is told of all compiling. The command line adds one that shares the work."""

    def compiling(self, kernel: Kernel, kinds: tuple[Any, ...]) -> AbstractContextManager[Any]:
        """Entered while a call waits for a kernel that is not in the cache."""
        _announce()
        return nullcontext()

    def hold(self, function: Subroutine) -> AbstractContextManager[Any]:
        """Entered while one function is looked for in the cache and, if it is not there, compiled."""
        return nullcontext()


WATCHERS = [Watcher()]
_LOADING = threading.RLock()


def start_compiler() -> None:
    _compiler().start()


def _compiler() -> Any:
    return import_module("._compiler", __package__)


@cache
def _announce() -> None:
    logging.getLogger("netcover").warning("netcover: compiling its kernels; this is needed once, please wait")
