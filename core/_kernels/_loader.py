"""Machine code becomes a function that Python can call, with LLVM's linker and numba's parts written in C."""

# pyright: basic

import builtins
import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm


class MachineCode(NamedTuple):
    """An object file, in which `entry` is the function for Python and `needs` is what it does not define.

    `environments` are variables that must point to objects with these constants. `mathematics` names the
    functions of C's library that LLVM may have called, which not every system lets a linker find.
    """

    content: bytes
    entry: str
    needs: tuple[str, ...]
    environments: dict[str, list[Any]]
    mathematics: tuple[str, ...]


def load(code: MachineCode, function: Any) -> Callable[..., Any] | None:
    """None if the code needs something that only importing numba provides."""
    engine, functions = _engine(code.mathematics), _c_module("numba._dynfunc")
    if not all(map(llvm.address_of_symbol, code.needs)):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.content))
    engine.finalize_object()
    environments = []
    for name, constants in code.environments.items():
        environments.append(environment := functions.Environment(function.__globals__))
        environment.consts[:] = constants
        ctypes.c_void_p.from_address(engine.get_global_value_address(name)).value = id(environment)
    address = engine.get_function_address(code.entry)
    return functions.make_function(
        sys.modules[__name__], function.__name__, "", address, environments[0], (engine, environments)
    )


@cache
def target() -> str:
    """All that decides whether code that was compiled earlier can be used here, apart from its source."""
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    for name in ("NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT", "NUMBA_NUM_THREADS"):
        settings.pop(name, None)
    processor = [llvm.get_process_triple(), settings.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()]
    if processor[1] != "generic" and "NUMBA_CPU_FEATURES" not in settings:
        processor.append(llvm.get_host_cpu_features().flatten())
    versions = sys.version, llvmlite.__version__, (_numba_folder() / "_version.py").read_text()
    return repr((processor, versions, sorted(settings.items())))


@cache
def _engine(mathematics: tuple[str, ...]) -> Any:
    helpers, runtime = _c_module("numba._helperlib").c_helpers, _c_module("numba.core.runtime._nrt_python")
    runtime.memsys_use_cpython_allocator()
    symbols = {name: helpers[name] for name in mathematics} | {"_Py_NoneStruct": id(None)}
    for name, address in (helpers | _c_module("numba._dynfunc").c_helpers).items():
        symbols[f"numba_{name}"] = address
    for name, address in runtime.c_helpers.items():
        symbols[name if name.startswith("_") else f"NRT_{name}"] = address
    for value in vars(builtins).values():
        if isinstance(value, type) and issubclass(value, BaseException):
            symbols[f"PyExc_{value.__name__}"] = id(value)
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@cache
def _c_module(name: str) -> Any:
    """One of numba's modules in C, without importing the packages above it."""
    folder = _numba_folder().joinpath(*name.split(".")[1:-1])
    if "numba" in sys.modules or (spec := PathFinder.find_spec(name, [str(folder)])) is None:
        return import_module(name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)  # pyright: ignore[reportOptionalMemberAccess]
    sys.modules.pop(name, None)  # Or a later import of numba would not make it an attribute of its package.
    return module


@cache
def _numba_folder() -> Path:
    spec = find_spec("numba")
    return Path(spec.origin if spec and spec.origin else import_module("numba").__file__ or "").parent
