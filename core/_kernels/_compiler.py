"""numba's compiler, arranged so that it makes machine code once for each kernel.

Left to itself, numba optimises every subroutine together with all that it calls, and makes machine code of
it, and then does the same again for each caller. Here a subroutine stays LLVM's bitcode, and only a kernel,
with all its subroutines, is optimised and made executable. That takes half the time.
"""

# pyright: basic, reportAttributeAccessIssue=false, reportPrivateImportUsage=false

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from types import CodeType, NoneType
from typing import Any, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import _dynfunc
from numba.core import caching, codegen, compiler, intrinsics, typed_passes, types, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment, lookup_environment
from numba.core.registry import CPUDispatcher, cpu_target

from . import _cache, _numba
from ._arena import Arena
from ._functions import WATCHERS, ArrayKind, Kernel, Subroutine, TableKind, TupleKind
from ._loader import MachineCode

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}


@cache
def start() -> None:
    """Load all that numba knows how to compile."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


@contextmanager
def _compiling() -> Iterator[None]:
    """numba tries all its rules for arrays on each `+` of two numbers, in every round of typing."""
    context: Any = cpu_target.typing_context
    with global_compiler_lock:
        resolve = context.resolve_function_type

        def remembered(function: Any, given: Any, named: Any) -> Any:
            is_operator = (
                getattr(getattr(function, "typing_key", function), "__module__", None) == "_operator"
            )
            if named or not is_operator or not all(isinstance(kind, _SCALARS) for kind in given):
                return resolve(function, given, named)
            if (key := (function, *given)) not in _OPERATIONS:
                _OPERATIONS[key] = resolve(function, given, named)
            return _OPERATIONS[key]

        context.resolve_function_type = remembered
        try:
            yield
        finally:
            del context.resolve_function_type


_SCALARS = types.Number, types.Boolean
_OPERATIONS: dict[tuple[Any, ...], Any] = {}


def compile_subroutine(subroutine: Subroutine, kinds: tuple[Any, ...]) -> None:
    with _compiling():
        callee(subroutine).get_call_template(tuple(map(numba_type, kinds)), {})


def machine_code(kernel: Kernel, kinds: tuple[Any, ...]) -> MachineCode:
    """Compile the kernel for arguments of these kinds, and cache it."""
    options = _OPTIONS | kernel.options | {"nogil": True}
    dispatcher: Any = CPUDispatcher(kernel.py_func, targetoptions=options, pipeline_class=_Pipeline)
    with _compiling():
        result = dispatcher._compiler.compile(tuple(map(numba_type, kinds)), None)
        code = result.library.machine_code(result.fndesc.llvm_cpython_wrapper_name)
    if not result.library.has_dynamic_globals:
        _cache.write(kernel.py_func, kinds, code)
    return code


def numba_type(kind: Any) -> Any:
    if isinstance(kind, ArrayKind):
        return types.Array(numba.from_dtype(kind.dtype), kind.ndim, kind.layout, readonly=not kind.writable)
    if isinstance(kind, TableKind):
        return _numba.table_type(kind.dtype)
    if isinstance(kind, TupleKind):
        return types.BaseTuple.from_types([numba_type(item) for item in kind.items], kind.sort)
    if isinstance(kind, np.dtype) or issubclass(kind, np.number | np.bool_):
        return numba.from_dtype(cast(Any, np.dtype(kind)))
    if issubclass(kind, Arena):
        return _numba.arena_type(kind)
    for plain in (bool, int, float, bytes, bytearray, NoneType):
        if issubclass(kind, plain):
            return numba.typeof(plain())
    raise TypeError(f"a kernel takes numbers, bytes, arrays and tuples of them, not a {kind.__name__}")


@cache
def callee_type(subroutine: Subroutine) -> Any:
    return types.Dispatcher(callee(subroutine))


@cache
def callee(subroutine: Subroutine) -> Any:
    """numba's object for a function that a kernel calls."""
    options = _OPTIONS | subroutine.options | {"no_cpython_wrapper": True}
    dispatcher: Any = CPUDispatcher(subroutine.py_func, targetoptions=options, pipeline_class=_Pipeline)
    dispatcher._cache = _SubroutineCache(subroutine.py_func)
    alone = dispatcher.compile

    def shared(signature: Any) -> Any:
        if tuple(signature) in dispatcher.overloads:
            return dispatcher.overloads[tuple(signature)].entry_point
        with WATCHERS[-1].hold(subroutine):
            return alone(signature)

    dispatcher.compile = shared
    if not options["_nrt"]:
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: template(tuple(map(widened, kinds)), named)
    return dispatcher


def widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        # It is part of the symbol's name. numba counts from 1, but functions of several processes meet here.
        state.func_id.unique_id = int.from_bytes(os.urandom(6))
        state.library = _Bitcode(state.targetctx.codegen(), state.func_id.func_qualname)
        state.targetctx = state.targetctx.subtarget(get_executable=_without_machine_code)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        if not state.flags.nrt and not any(isinstance(c, CodeType) for c in state.func_id.code.co_consts):
            # These look for expressions that make arrays, and for inner functions.
            idle = typed_passes.NopythonRewrites, untyped_passes.InlineClosureLikes
            pipeline.passes = [(step, words) for step, words in pipeline.passes if step not in idle]
        return [pipeline]


def _without_machine_code(library: Any, description: Any, environment: Any) -> Any:
    """numba knows each compiled function by an object of this kind."""
    library._ensure_finalized()
    module = description.lookup_module()
    return _dynfunc.make_function(module, description.qualname, "", 0, environment, (library,))


class _Bitcode(codegen.JITCodeLibrary):
    """`parts` has a module for the function, and one for each that it calls, however indirectly."""

    parts: tuple[bytes, ...]

    def _optimize_functions(self, ll_module: Any) -> None:
        """numba would also set up its passes for each function that is only declared."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def finalize(self) -> None:
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())
        self._finalize_dynamic_globals()  # Addresses in this process, with which nothing may be cached.
        parts = {self._final_module.as_bitcode(): None}
        for library in dict.fromkeys(self._linking_libraries):
            parts |= dict.fromkeys(library.parts if isinstance(library, _Bitcode) else [_bitcode(library)])
            self._dynamic_globals += library._dynamic_globals
        self.parts, self._finalized = tuple(parts), True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        return _linked(self.parts, "linkonce_odr")

    def machine_code(self, entry: str) -> MachineCode:
        module = _linked(self.parts, "internal")
        module.get_function(entry).linkage = "external"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)
        module.verify()
        symbols = [*module.functions, *module.global_variables]
        needs = [s.name for s in symbols if s.is_declaration and not s.name.startswith("llvm.")]
        environments = {
            s.name: list(getattr(lookup_environment(s.name), "consts", ()))
            for s in symbols
            if s.name.startswith("_ZN08NumbaEnv")
        }
        content = self._codegen._tm.emit_object(module)
        return MachineCode(content, entry, tuple(needs), environments, tuple(sorted(intrinsics.INTR_MATH)))


@cache
def _bitcode(library: Any) -> bytes:
    return library._get_module_for_linking().as_bitcode()


def _linked(parts: Iterable[bytes], linkage: str) -> Any:
    """One module, in which every function has this linkage."""
    whole, *others = map(llvm.parse_bitcode, parts)
    for other in others:
        # Several parts may define one function, and the linker drops a `linkonce` that is not called yet.
        for function in other.functions:
            if function.linkage in _VISIBLE and not function.is_declaration:
                function.linkage = "weak_odr"
        whole.link_in(other)
    for function in whole.functions:
        if not function.is_declaration:
            function.linkage = linkage
    return whole


_VISIBLE = llvm.Linkage.external, llvm.Linkage.linkonce_odr


class _SubroutineCache(caching.NullCache):
    """Subroutines are cached too, so that other kernels and other processes need not compile them again."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        saved = _cache.read(self._function, list(map(str, sig)))
        if saved is None or saved[2].args != tuple(sig):
            return None
        parts, description, signature = saved
        library = _Bitcode(target_context.codegen(), description.qualname)
        library.parts, library._finalized = parts, True
        environment = Environment.from_fndesc(description)
        return compiler.compile_result(
            typing_context=target_context.typing_context,
            target_context=target_context,
            entry_point=_without_machine_code(library, description, environment),
            signature=signature,
            objectmode=False,
            fndesc=description,
            library=library,
            environment=environment,
        )

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals and not cres.environment.consts:
            cres.fndesc.typemap = cres.fndesc.calltypes = None
            saved = cres.library.parts, cres.fndesc, cres.signature
            _cache.write(self._function, list(map(str, sig)), saved)
