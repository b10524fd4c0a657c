"""Arenas and lanes, as numba's extension API describes them to the compiler."""

# pyright: basic, reportAttributeAccessIssue=false, reportPrivateImportUsage=false

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
)

from . import _arena, _lanes

# To numba an arena is a pointer to a header of words, whose tables are arrays that own nothing.


_WORD = ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()


@typeof_impl.register(_arena.ArenaClass)
def _type_of_class(arena: Any, context: Any) -> Any:
    return types.TypeRef(_ArenaType(arena))


class _ArenaType(types.Type):
    def __init__(self, arena: Any) -> None:
        self.instance_class = arena
        super().__init__(f"{arena.__module__}.{arena.__name__}")

    @property
    def key(self) -> Any:
        return self.instance_class

    def field(self, name: str) -> tuple[Any, Any]:
        """The field's word of the header, and its type."""
        arena = self.instance_class
        sorts = (arena._numbers, numba.from_dtype), (arena._tables, _TableType), (arena._parts, _ArenaType)
        for fields, type_of in sorts:
            if name in fields:
                return fields[name][0], type_of(fields[name][1])
        return None, None


@register_model(_ArenaType)
class _ArenaModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _TableType(types.Array):
    """An array without negative indices, which spares every access a test."""

    def __init__(self, dtype: Any) -> None:
        row = numba.from_dtype(dtype)
        super().__init__(row, 1, "C", name=f"table({row})")

    def copy(self, *arguments: Any, **changes: Any) -> Any:
        return types.Array(self.dtype, 1, "C").copy(*arguments, **changes)


register_model(_TableType)(models.ArrayModel)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(
        data, [context.cast(builder, arguments[1], signature.args[1], types.int64)], inbounds=True
    )


@lower_builtin(operator.getitem, _TableType, types.Integer)
def _get_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.unpack_value(
        builder, signature.args[0].dtype, _row(context, builder, signature, arguments)
    )


@lower_builtin(operator.setitem, _TableType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    table = signature.args[0]
    value = context.cast(builder, arguments[2], signature.args[2], table.dtype)
    context.pack_value(builder, table.dtype, value, _row(context, builder, signature, arguments))


@infer_getattr
class _ArenaAttributes(AttributeTemplate):
    key = _ArenaType

    def generic_resolve(self, arena: Any, name: str) -> Any:
        return arena.field(name)[1]


def _place(builder: Any, header: Any, word: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(header, [_WORD(word)]), kind.as_pointer())


def _array(context: Any, builder: Any, kind: Any, data: Any, length: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()


@lower_getattr_generic(_ArenaType)
def _get(context: Any, builder: Any, arena: Any, header: Any, name: str) -> Any:
    word, kind = arena.field(name)
    if not isinstance(kind, types.Array):
        return builder.load(_place(builder, header, word, context.get_value_type(kind)))
    data = builder.load(_place(builder, header, word, _BYTES))
    return _array(context, builder, kind, data, builder.load(_place(builder, header, word + 1, _WORD)))


@lower_setattr_generic(_ArenaType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind = signature.args[0].field(name)
    header, value = arguments[0], context.cast(builder, arguments[1], signature.args[1], kind)
    if not isinstance(kind, types.Array):
        builder.store(value, _place(builder, header, word, value.type))
        return
    array = context.make_array(kind)(context, builder, value)
    builder.store(builder.bitcast(array.data, _BYTES), _place(builder, header, word, _BYTES))
    builder.store(array.nitems, _place(builder, header, word + 1, _WORD))


@type_callable(_arena.arena_at)
def _type_arena_at(context: Any) -> Any:
    return lambda kind, address: kind.instance_type(kind, types.int64)


@lower_builtin(_arena.arena_at, types.TypeRef, types.int64)
def _arena_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.inttoptr(arguments[1], _WORD.as_pointer())


@type_callable(_arena.room)
def _type_room(context: Any) -> Any:
    return lambda table, length: table(table, types.int64)


@lower_builtin(_arena.room, _TableType, types.int64)
def _room(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Grows by a quarter. Large blocks are remapped and not copied, so small steps are cheap."""
    table, result = signature.args[0], cgutils.alloca_once_value(builder, arguments[0])
    old, wanted = context.make_array(table)(context, builder, arguments[0]), arguments[1]
    with builder.if_then(builder.icmp_signed(">", wanted, old.nitems), likely=False):
        length = builder.add(builder.add(wanted, builder.lshr(old.nitems, _WORD(2))), _WORD(8))
        had, size = builder.mul(old.nitems, old.itemsize), builder.mul(length, old.itemsize)
        realloc = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_BYTES, [_BYTES, _WORD]), "PyMem_RawRealloc"
        )
        data = builder.call(realloc, [builder.bitcast(old.data, _BYTES), size])
        with builder.if_then(cgutils.is_null(builder, data), likely=False):
            context.call_conv.return_user_exc(builder, MemoryError, ())
        cgutils.memset(builder, builder.gep(data, [had]), builder.sub(size, had), 0)
        builder.store(_array(context, builder, table, data, length), result)
    return builder.load(result)


@type_callable(_arena.copy_rows)
def _type_copy_rows(context: Any) -> Any:
    return lambda table, start, end, to: types.none(table, types.int64, types.int64, types.int64)


@lower_builtin(_arena.copy_rows, types.Array, types.int64, types.int64, types.int64)
def _copy_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    array, (start, end, to) = (
        context.make_array(signature.args[0])(context, builder, arguments[0]),
        arguments[1:],
    )
    target, source = builder.gep(array.data, [to]), builder.gep(array.data, [start])
    cgutils.raw_memmove(builder, target, source, builder.sub(end, start), array.itemsize)


@type_callable(_arena.prefetch)
def _type_prefetch(context: Any) -> Any:
    return lambda table, index: types.none(table, types.int64)


@lower_builtin(_arena.prefetch, types.Array, types.int64)
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    small = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [_BYTES, small, small, small])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    row = builder.bitcast(_row(context, builder, signature, arguments), _BYTES)
    builder.call(hint, [row, small(0), small(3), small(1)])  # For reading, into all caches, as data.


# To numba, lanes are one of LLVM's vectors.


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"lanes({count})")
        self.vector = ir.VectorType(ir.DoubleType(), count)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


class _LaneCode:
    """Writes the instructions for the functions of `_lanes.py`, each in the method of its name."""

    def __init__(self, builder: Any, vector: Any) -> None:
        self._builder, self._floats, self._words = builder, vector, ir.VectorType(_WORD, vector.count)
        self.add = self.iadd = builder.fadd
        self.sub = self.isub = builder.fsub
        self.mul = self.imul = builder.fmul
        self.truediv = self.itruediv = builder.fdiv

    def _all(self, number: float) -> Any:
        kind = self._words if isinstance(number, int) else self._floats
        return kind([kind.element(number)] * kind.count)

    def _pick(self, lanes: Any, places: list[int]) -> Any:
        small = ir.IntType(32)
        return self._builder.shuffle_vector(
            lanes, lanes, ir.VectorType(small, len(places))(list(map(small, places)))
        )

    def _fold(self, lanes: Any, join: Any) -> Any:
        while (half := lanes.type.count // 2) > 0:
            lanes = join(*(self._pick(lanes, list(range(start, start + half))) for start in (0, half)))
        return self._builder.extract_element(lanes, _WORD(0))

    def _polynomial(self, lanes: Any, factors: list[float]) -> Any:
        """By Estrin's scheme, whose steps need not wait for each other."""
        terms = [self._all(factor) for factor in factors]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [self.add(low, self.mul(high, lanes)) for low, high in pairs] + terms[len(terms) & ~1 :]
            lanes = self.mul(lanes, lanes)
        return terms[0]

    def _address(self, data: Any, start: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(data, [start]), self._floats.as_pointer())

    def spread(self, number: Any) -> Any:
        return self._pick(
            self._builder.insert_element(self._all(0.0), number, _WORD(0)), [0] * self._floats.count
        )

    def load(self, data: Any, start: Any) -> Any:
        return self._builder.load(self._address(data, start), align=8)

    def store(self, data: Any, start: Any, lanes: Any) -> None:
        self._builder.store(lanes, self._address(data, start), align=8)

    def lesser(self, first: Any, second: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered("<", first, second), first, second)

    def greater(self, first: Any, second: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered(">", first, second), first, second)

    def at_least(self, first: Any, second: Any) -> Any:
        return self._builder.select(
            self._builder.fcmp_ordered(">=", first, second), self._all(1.0), self._all(0.0)
        )

    def total(self, lanes: Any) -> Any:
        return self._fold(lanes, self.add)

    def largest(self, lanes: Any) -> Any:
        return self._fold(lanes, self.greater)

    def sqrt(self, lanes: Any) -> Any:
        kind, name = ir.FunctionType(self._floats, [self._floats]), f"llvm.sqrt.v{self._floats.count}f64"
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, kind, name), [lanes])

    def log(self, lanes: Any) -> Any:
        """Split off the power of two that leaves a number near 1, and sum the series of artanh for that."""
        builder, root_of_half, one = self._builder, 0x3FE6A09E667F3BCD, self._all(1.0)
        bits = builder.add(builder.bitcast(lanes, self._words), self._all((1023 << 52) - root_of_half))
        power = builder.or_(builder.lshr(bits, self._all(52)), self._all((1023 + 52) << 52))
        power = self.sub(builder.bitcast(power, self._floats), self._all(2.0**52 + 1023))
        rest = builder.add(builder.and_(bits, self._all((1 << 52) - 1)), self._all(root_of_half))
        rest = builder.bitcast(rest, self._floats)
        ratio = self.truediv(self.sub(rest, one), self.add(rest, one))
        series = self._polynomial(self.mul(ratio, ratio), [2 / odd for odd in range(1, 15, 2)])
        return self.add(self.mul(power, self._all(math.log(2))), self.mul(ratio, series))

    def exp(self, lanes: Any) -> Any:
        """Split off the nearest power of two, and sum Taylor's series for the rest."""
        builder, rounding = self._builder, self._all(1.5 * 2.0**52 + 1023)
        rounded = self.add(self.mul(lanes, self._all(1 / math.log(2))), rounding)
        rest = self.sub(lanes, self.mul(self.sub(rounded, rounding), self._all(math.log(2))))
        power = builder.bitcast(
            builder.shl(builder.bitcast(rounded, self._words), self._all(52)), self._floats
        )
        return self.mul(power, self._polynomial(rest, [1 / math.factorial(degree) for degree in range(11)]))


def _declare_lanes(count: int, *functions: Callable[..., Any]) -> None:
    """Let kernels use these functions of `_lanes.py`, and arithmetic, on lanes."""
    lanes, number = _LanesType(count), types.float64

    def signature(name: str, given: Any) -> Any:
        if name == "spread":
            return lanes(number)
        if name in ("load", "store"):
            assert (given[0].dtype, given[0].layout) == (number, "C")
            return (lanes if name == "load" else types.none)(given[0], types.int64, *given[2:])
        if lanes not in given:
            return None
        result = number if name in ("total", "largest") else lanes
        return result(*(lanes if kind == lanes else number for kind in given))

    def typer(name: str, context: Any) -> Any:
        def typed(first: Any, second: Any = None, third: Any = None) -> Any:
            return signature(name, [kind for kind in (first, second, third) if kind is not None])

        return typed

    def emit(name: str, context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        code, values = _LaneCode(builder, lanes.vector), []
        for kind, value in zip(called.args, arguments, strict=True):
            if isinstance(kind, types.Array):
                values.append(context.make_array(kind)(context, builder, value).data)
            else:
                values.append(code.spread(value) if kind == number and name != "spread" else value)
        return getattr(code, name)(*values)

    names = ("add", "sub", "mul", "truediv", "iadd", "isub", "imul", "itruediv")
    for function in (*functions, *(getattr(operator, name) for name in names)):
        name = function.__name__
        type_callable(function)(partial(typer, name))
        mixed = [(lanes, lanes), (lanes, number), (number, lanes)]
        for kinds in mixed if name in names else [(types.VarArg(types.Any),)]:
            lower_builtin(function, *kinds)(partial(emit, name))


_declare_lanes(_lanes.LANES, *_lanes.FUNCTIONS)
