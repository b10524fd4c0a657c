"""Hands a kernel or a subroutine to `numba.njit`, with our cache in the place of numba's."""

# pyright: basic, reportAttributeAccessIssue=false, reportPrivateImportUsage=false

import itertools
import logging
import os
import pickle
import sys
import threading
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core import bytecode, caching, compiler, event
from numba.core.runtime import rtsys
from numba.extending import models, register_model

from . import _cache, _extension
from ._arena import Arena, Row

_SETTINGS = "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE"
_COMPILER = (
    (sys.version, np.__version__, numba.__version__, llvmlite.__version__),
    [getattr(numba.config, name) for name in _SETTINGS],
    _cache.digest(Path(_extension.__file__).read_bytes()),
)
# This count tells symbols apart. numba starts it at 1, but in the cache the code of many processes meets.
bytecode.FunctionIdentity._unique_ids = itertools.count(int.from_bytes(os.urandom(6)))


def dispatcher(compiled: Any) -> Any:
    made: Any = numba.njit(**compiled.options)(compiled.py_func)
    made._cache = _Cache(compiled)
    return made


def compile_for(dispatcher: Any, arguments: tuple[Any, ...], stop: list[bool]) -> None:
    """Load or compile the code for these arguments. Once `stop` is filled, numba's next pass gives up."""
    thread = threading.get_ident()

    class Stopper(event.Listener):
        def on_start(self, event: Any) -> None:
            if stop and threading.get_ident() == thread:
                raise KeyboardInterrupt

        def on_end(self, event: Any) -> None:
            pass

    with event.install_listener("numba:run_pass", Stopper()):
        dispatcher.compile(tuple(map(numba.typeof, arguments)))


class Callee(types.Dispatcher):
    """Takes whole numbers as 64 bits, or numba would compile it anew for each width and each constant."""

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        wide = [types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind) for kind in args]
        return super().get_call_type(context, tuple(wide), kws)


register_model(Callee)(models.OpaqueModel)


class _Cache(caching.NullCache):
    """numba's own cache misses a change in another file, and has an index that two processes can spoil.

    Here each function and signature has a file, which is named after all that decides its machine code.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's cache would also import all that numba can compile, which takes as long as numba itself.
        rtsys.initialize(target_context)
        if content := _cache.read(self._name(sig, target_context)):
            with suppress(ImportError, AttributeError):  # It names a class that has since been moved.
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Code that holds addresses, or classes that another process cannot import, is of no use to one.
        if not cres.library.has_dynamic_globals:
            with suppress(pickle.PicklingError, AttributeError):
                _cache.write(self._name(sig, cres.target_context), pickle.dumps(cres._reduce()))

    def _name(self, signature: Any, context: Any) -> str:
        key = _COMPILER, context.codegen().magic_tuple(), _fingerprint(self._compiled), _described(signature)
        return f"{self._compiled.__name__}-{_cache.digest(repr(key).encode()).hex()}"


@cache
def _announce() -> None:
    logging.getLogger("netcover").warning("netcover: compiling its kernels; this is needed once, please wait")


@cache
def _fingerprint(compiled: Any) -> bytes:
    """A digest of a function's bytecode and of all that it names, which numba freezes into its code.

    So an edit invalidates only the function and its callers. And a process that outlives an upgrade files
    its code under what it runs, and not under what is now on disk.
    """
    function = compiled.py_func
    names = _names(function.__code__)
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in reached:  # It grows, so that `package.module.NAME` is found too.
        if isinstance(value, ModuleType):
            inner = [vars(value)[name] for name in names if name in vars(value)]
            reached += [each for each in inner if not any(each is seen for seen in reached)]
    own = function.__module__, [*compiled.options.items()], function.__defaults__, function.__code__
    return _cache.digest(repr(_described((own, reached))).encode())


def _names(code: CodeType) -> list[str]:
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each)]
    return [*code.co_names, *inner]


def _described(value: Any) -> Any:
    """Something whose repr is the same in every process, and differs wherever the machine code would."""
    if hasattr(value, "py_func") and hasattr(value, "options"):
        return _fingerprint(value)
    if isinstance(value, CodeType):
        body = value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount
        return value.co_qualname, body, _described(value.co_consts)
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_described(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, types.Type):
        items = value.types if isinstance(value, types.BaseTuple) else ()
        return str(value), _described(getattr(value, "instance_class", None)), _described(items)
    if isinstance(value, type) and issubclass(value, Arena):
        parts = [(name, word, _described(part)) for name, (word, part) in value._parts.items()]
        return value, value._numbers, value._tables, parts
    if isinstance(value, type):
        return value, value._numba_layout if issubclass(value, Row) else getattr(value, "_fields", ())
    if isinstance(value, ModuleType) or callable(value):
        return getattr(value, "__module__", None), getattr(value, "__name__", None)
    # Anything else is no constant to numba: a global that only shares its name with an attribute.
    return value if isinstance(value, Number | str | bytes | np.generic | np.dtype) else type(value)
