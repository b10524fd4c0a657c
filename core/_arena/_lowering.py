"""Teaches numba an arena: a pointer to a header of words, whose tables are arrays that own nothing."""

# pyright: basic, reportAttributeAccessIssue=false, reportPrivateImportUsage=false

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    typeof_impl,
)
from numba.np.arrayobj import load_item, populate_array, store_item

_WORD = ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()

_fields: dict[str, dict[str, tuple[int, Any]]] = {}


class ArenaClass(type):
    """Lets a kernel name an arena's class."""


@typeof_impl.register(ArenaClass)
def _type_of_class(arena: Any, context: Any) -> Any:
    return types.TypeRef(arena._numba_layout)


class _ArenaType(types.Type):
    def field(self, name: str) -> tuple[int, Any] | tuple[None, None]:
        return _fields[self.name].get(name, (None, None))


@register_model(_ArenaType)
class _ArenaModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _TableType(types.Array):
    """An array without negative indices, which spares every access a test."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype, 1, "C", name=f"table({dtype})")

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
    return load_item(context, builder, signature.args[0], _row(context, builder, signature, arguments))


@lower_builtin(operator.setitem, _TableType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    table = signature.args[0]
    value = context.cast(builder, arguments[2], signature.args[2], table.dtype)
    store_item(context, builder, table, value, _row(context, builder, signature, arguments))


def declare(arena: type, numbers: dict[str, Any], tables: dict[str, Any], parts: dict[str, Any]) -> Any:
    """The numba type of an arena class. Each field comes with its word of the header."""
    kind = _ArenaType(f"{arena.__module__}.{arena.__name__}")
    _fields[kind.name] = (
        {name: (word, numba.from_dtype(dtype)) for name, (word, dtype) in numbers.items()}
        | {name: (word, _TableType(numba.from_dtype(dtype))) for name, (word, dtype) in tables.items()}
        | parts
    )
    return kind


@infer_getattr
class _Fields(AttributeTemplate):
    key = _ArenaType

    def generic_resolve(self, arena: Any, name: str) -> Any:
        return arena.field(name)[1]


def _place(builder: Any, header: Any, word: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(header, [_WORD(word)]), kind.as_pointer())


def _array(context: Any, builder: Any, kind: Any, data: Any, length: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    populate_array(array, builder.bitcast(data, array.data.type), [length], [size], size, None)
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


@intrinsic
def arena_at(typing: Any, kind: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[1], _WORD.as_pointer())

    return kind.instance_type(kind, types.int64), emit


@intrinsic
def room(typing: Any, table: Any, length: Any) -> Any:
    """Grows by a quarter. Large blocks are remapped and not copied, so small steps are cheap."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = cgutils.alloca_once_value(builder, arguments[0])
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

    return table(table, types.int64), emit


@intrinsic
def copy_rows(typing: Any, table: Any, start: Any, end: Any, to: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, (first, last, new) = context.make_array(table)(context, builder, arguments[0]), arguments[1:]
        target, source = builder.gep(array.data, [new]), builder.gep(array.data, [first])
        cgutils.raw_memmove(builder, target, source, builder.sub(last, first), array.itemsize)
        return context.get_dummy_value()

    return types.none(table, types.int64, types.int64, types.int64), emit


@intrinsic
def prefetch(typing: Any, table: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        small = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, small, small, small])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        row = builder.bitcast(_row(context, builder, signature, arguments), _BYTES)
        builder.call(hint, [row, small(0), small(3), small(1)])  # For reading, into all caches, as data.
        return context.get_dummy_value()

    return types.none(table, types.int64), emit
