"""Kernels and subroutines: `njit` functions that import numba only when one of them is called."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar, cast

from .._interrupts import interruptible, shielded
from ._arena import COMPILING

F = TypeVar("F", bound=Callable[..., Any])

# LLVM leaves calls to short subroutines that cost the live covers 4%. Inlining long ones slows the compiling.
_INLINED_LINES = 16


class Compiled:
    """Stands for numba's dispatcher, so that a command that computes nothing need not wait for numba."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        update_wrapper(cast(Any, self), function)
        self.py_func, self.options, self._call = function, options, self._first_call

    # A method here would add a frame to every call, and some kernels are called for each report.
    __call__ = property(attrgetter("_call"))

    @cached_property
    def dispatcher(self) -> Any:
        # Two threads may get here at once, and must not load the same machine code twice.
        return vars(self).setdefault("dispatcher", _jit().dispatcher(self))

    @property
    def _numba_type_(self) -> Any:
        """What numba asks for where a kernel calls this function."""
        return _jit().Callee(self.dispatcher)

    def _first_call(self, *arguments: Any) -> Any:
        if self.options["no_cpython_wrapper"]:
            raise TypeError(f"only a kernel can call the subroutine {self.py_func.__name__}")
        if interruptible():  # Ctrl-C would leave numba half imported, or be lost in one of LLVM's finalizers.
            shielded(lambda stop: _jit().compile_for(self.dispatcher, arguments, stop))
        self._call = self.dispatcher
        return self._call(*arguments)


def _jit() -> Any:
    return import_module("._jit", __package__)


def _compiled(function: F, *, for_python: bool, allocates: bool) -> F:
    lines = len({line for _, _, line in function.__code__.co_lines()})
    options = {
        "forceinline": not for_python and lines <= _INLINED_LINES,
        "nogil": for_python,
        "no_cpython_wrapper": not for_python,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "_nrt": allocates,
    }
    return cast(F, Compiled(function, options)) if COMPILING else function


def kernel(function: F) -> F:
    """Compile a function that Python calls, with its arguments by position. It releases the GIL.

    It may make no arrays of its own, which spares it counting references.
    """
    return _compiled(function, for_python=True, allocates=False)


def subroutine(function: F) -> F:
    """Compile a function that only kernels call. It takes every whole number as 64 bits."""
    return _compiled(function, for_python=False, allocates=False)


def allocating_kernel(function: F) -> F:
    """A `kernel` that may make arrays."""
    return _compiled(function, for_python=True, allocates=True)
