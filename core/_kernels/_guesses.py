"""Which kernels a piece of work will call, and which subroutines those call for which kinds of arguments.

All of it is read from the source, so it needs no upkeep. It is only used to compile ahead, where a wrong or
missing guess costs time and nothing else.
"""

import ast
import inspect
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from ._arena import Arena, Row, Table
from ._functions import ArrayKind, Kernel, Subroutine, TableKind, TupleKind


class Call(NamedTuple):
    """A kind is None where it is not known."""

    function: Subroutine
    kinds: tuple[Any, ...]


def kernels_reached(starts: Sequence[str]) -> list[Kernel]:
    """The kernels that these functions may call, the nearest first. Each is given as `module:name`.

    A method counts as called once its class has been reached, and its name is used by any code reached.
    """
    reached: dict[Any, None] = {}
    for start in starts:
        module, _, path = start.partition(":")
        value: Any = import_module(module)
        for name in path.split("."):
            reached[value := getattr(value, name)] = None
    packages = set(map(_package_of, reached))
    names, count = {"__init__", "__post_init__", "__call__"}, 0
    while count < (count := len(reached) + len(names)):
        for value in list(reached):
            if isinstance(value, FunctionType):
                names.update(used := _names(value.__code__))
                found = map(value.__globals__.get, used)
            elif isinstance(value, type | ModuleType):
                owners = getattr(value, "__mro__", [value])
                found = [member for owner in owners for name, member in vars(owner).items() if name in names]
            else:
                continue
            reached |= {each: None for each in map(_unwrapped, found) if _package_of(each) in packages}
    return [value for value in reached if isinstance(value, Kernel)]


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return [*code.co_names, *inner]


def _unwrapped(value: Any) -> Any:
    """The function behind a property or a decorator."""
    if isinstance(value, Subroutine | type | ModuleType):
        return value
    return next(filter(None, (getattr(value, name, None) for name in ("fget", "func", "__wrapped__"))), value)


def _package_of(value: Any) -> str | None:
    if not isinstance(value, Subroutine | FunctionType | type | ModuleType):
        return None
    return str(value.__name__ if isinstance(value, ModuleType) else value.__module__).partition(".")[0]


def first_guess(kernel: Subroutine, tuples: dict[type, TupleKind]) -> Call:
    """The call as its annotations have it. `tuples` has the named tuples whose kinds have been seen."""
    kinds = {name: _annotated(note, tuples) for name, note in _parameters(kernel).items()}
    for name, kind in kinds.items():
        if isinstance(kind, ArrayKind):
            kinds[name] = kind._replace(ndim=_dimensions(kernel).get(name, 1))
    return Call(kernel, tuple(kinds.values()))


@cache
def _dimensions(function: Subroutine) -> dict[str, int]:
    """The most indices that each name is given, here or in the subroutines to which it is passed."""
    most: dict[str, int] = {}

    def count(node: ast.expr, left: int) -> None:
        if isinstance(node, ast.Name):
            most[node.id] = max(most.get(node.id, 0), left)
        elif isinstance(node, ast.Subscript):
            sliced = sum(isinstance(index, ast.Slice) for index in _indices(node))
            count(node.value, len(_indices(node)) - sliced + max(left, sliced))

    for node in reversed(_nodes(function.py_func)):
        if isinstance(node, ast.Subscript):
            count(node, 0)
        elif isinstance(node, ast.Assign):
            for name, value in _assigned(node):
                count(value, most.get(name, 0))
        elif (callee := _callee(function, node)) is not None:
            for argument, name in zip(node.args, _parameters(callee), strict=False):
                count(argument, _dimensions(callee).get(name, 0))
    return {name: number for name, number in most.items() if number}


@cache
def calls_below(call: Call) -> tuple[Call, ...]:
    """Each call after those that it makes, and otherwise in the opposite order to that of the source."""
    known = dict(zip(_parameters(call.function), call.kinds, strict=True))
    made = []
    for node in _nodes(call.function.py_func):
        if isinstance(node, ast.Assign):
            known |= {name: _kind(value, known) for name, value in _assigned(node)}
        elif isinstance(node, ast.Call) and (callee := _callee(call.function, node)) is not None:
            given, notes = [_kind(argument, known) for argument in node.args], _parameters(callee).values()
            given = given if len(given) == len(notes) else [None] * len(notes)
            kinds = (_annotated(n, {}) if k is None else k for k, n in zip(given, notes, strict=True))
            made.append(Call(callee, tuple(kinds)))
    below = (each for one in reversed(dict.fromkeys(made)) for each in calls_below(one))
    return (*dict.fromkeys(below), call)


def is_known(kinds: tuple[Any, ...]) -> bool:
    return all(is_known(kind.items) if isinstance(kind, TupleKind) else kind is not None for kind in kinds)


def _parameters(function: Subroutine) -> dict[str, Any]:
    code, notes = function.py_func.__code__, function.py_func.__annotations__
    return {name: notes.get(name) for name in code.co_varnames[: code.co_argcount]}


@cache
def _nodes(function: Any) -> list[ast.Assign | ast.Call | ast.Subscript]:
    """In the order in which they end."""
    try:
        nodes = ast.walk(ast.parse(inspect.getsource(function)))
    except (OSError, SyntaxError):
        return []
    telling = (node for node in nodes if isinstance(node, ast.Assign | ast.Call | ast.Subscript))
    return sorted(telling, key=lambda node: (node.end_lineno, node.end_col_offset))


def _assigned(node: ast.Assign) -> list[tuple[str, ast.expr]]:
    target, value = node.targets[0], node.value
    pairs = [(target, value)]
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        pairs = zip(target.elts, value.elts, strict=False)
    return [(name.id, each) for name, each in pairs if isinstance(name, ast.Name)]


def _callee(caller: Subroutine, node: ast.Call) -> Subroutine | None:
    callee = caller.py_func.__globals__.get(getattr(node.func, "id", None))
    return callee if isinstance(callee, Subroutine) and callee is not caller else None


def _indices(node: ast.Subscript) -> list[ast.expr]:
    return node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]


def _kind(node: ast.expr, known: dict[str, Any]) -> Any:
    """Of a name, a field or a part of an array. Numbers are left to the annotations."""
    if isinstance(node, ast.Name):
        return known.get(node.id)
    whole = _kind(node.value, known) if isinstance(node, ast.Attribute | ast.Subscript) else None
    if isinstance(node, ast.Attribute) and isinstance(whole, TupleKind):
        return dict(zip(whole.fields, whole.items, strict=False)).get(node.attr)
    if isinstance(node, ast.Attribute) and isinstance(whole, type) and issubclass(whole, Arena):
        return _annotated(whole.__annotations__.get(node.attr), {})
    if isinstance(node, ast.Subscript) and isinstance(whole, ArrayKind | TableKind):
        array = whole if isinstance(whole, ArrayKind) else ArrayKind(whole.dtype, 1, "C", True)
        if left := array.ndim - sum(not isinstance(index, ast.Slice) for index in _indices(node)):
            return array._replace(ndim=left)
        return array.dtype if array.dtype.names else None
    return None


def _annotated(note: Any, tuples: dict[type, TupleKind]) -> Any:
    """An annotation does not give an array's dimensions, so here they are taken to be one."""
    origin, given = get_origin(note), get_args(note)
    if origin in (np.ndarray, NDArray):  # Which of the two depends on numpy's version.
        dtype = _dtype(given[0] if origin is NDArray else get_args(given[1])[0])
        return None if dtype is None else ArrayKind(dtype, 1, "C", True)
    if origin is Table:
        return None if (dtype := _dtype(given[0])) is None else TableKind(dtype)
    if origin is tuple:
        return TupleKind(tuple, (), tuple(_annotated(item, tuples) for item in given))
    if not isinstance(note, type):
        return None
    if issubclass(note, tuple):
        fields = note.__annotations__
        items = tuple(_annotated(item, tuples) for item in fields.values())
        return tuples.get(note) or TupleKind(note, tuple(fields), items)
    if issubclass(note, Row):
        return _dtype(note)
    return note if issubclass(note, int | float | bytes | np.number | Arena) else None


def _dtype(note: Any) -> np.dtype[Any] | None:
    note = getattr(note, "__metadata__", [note])[0]
    if isinstance(note, type) and issubclass(note, Row):
        return note._numba_layout
    return np.dtype(note) if isinstance(note, type) and issubclass(note, np.number | np.bool_) else None
