"""Arenas: named numbers, tables and further arenas, which a kernel reaches through one address.

Unboxing two dozen arrays costs a call several microseconds; an address costs nothing. An arena is
declared by annotations. With the compiler off it is a plain object over numpy arrays, so the same kernels
run with every index checked.

Two rules keep kernels sound. All starts as zero, so row 0 of a table stands for "none". And `room` may move
a table, so no table or row may be held across a call that can grow it.
"""

import ctypes
import os
import struct
import weakref
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Protocol, Self, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

COMPILING = os.environ.get("NUMBA_DISABLE_JIT", "") in ("", "0")

U8 = Annotated[int, np.uint8]
I32 = Annotated[int, np.int32]
I64 = Annotated[int, np.int64]
F64 = Annotated[float, np.float64]

T = TypeVar("T")
A = TypeVar("A", bound="Arena")

_realloc = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)(
    ("PyMem_RawRealloc", ctypes.pythonapi)
)
_free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))


class Table(Protocol[T]):
    """An array of numbers or of rows."""

    def __getitem__(self, index: int, /) -> T: ...
    def __setitem__(self, index: int, value: T, /) -> None: ...
    def __len__(self) -> int: ...


class Row:
    """The columns of a table. Wide ones go first, so that a row has no gaps."""

    _numba_layout: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        columns = [(name, _dtype(kind)) for name, kind in cls.__annotations__.items()]
        assert not any(hasattr(np.record, name) for name, _ in columns), "numpy would hide a column"
        cls._numba_layout = np.dtype(columns, align=True)


def _dtype(kind: Any) -> np.dtype[Any]:
    return kind._numba_layout if isinstance(kind, type) else np.dtype(get_args(kind)[1])


class ArenaClass(type):
    """Lets a kernel name an arena's class."""


class Arena(metaclass=ArenaClass):
    """Python reads and sets an arena's numbers as attributes, and its tables through the methods below."""

    _tables: ClassVar[dict[str, tuple[int, np.dtype[Any]]]]
    _parts: ClassVar[dict[str, tuple[int, type["Arena"]]]]
    _numbers: ClassVar[dict[str, tuple[int, np.dtype[Any]]]]

    def __init_subclass__(cls) -> None:
        # Each field has two words of the header. A table uses both, for its address and its length.
        cls._tables, cls._parts, cls._numbers = {}, {}, {}
        for index, (name, kind) in enumerate(cls.__annotations__.items()):
            if get_origin(kind) is Table:
                cls._tables[name] = 2 * index, _dtype(get_args(kind)[0])
            elif isinstance(kind, type):
                cls._parts[name] = 2 * index, kind
            else:
                cls._numbers[name] = 2 * index, _dtype(kind)
        if COMPILING:
            for name, (word, dtype) in cls._numbers.items():
                setattr(cls, name, _number(word, dtype))

    def __init__(self, **given: Any) -> None:
        """`given` holds numbers, and arenas to share; the other parts are made new."""
        self._words = memoryview(bytearray(16 * len(type(self).__annotations__))).cast("q")
        self._floats = self._words.cast("B").cast("d")
        self.address: Any = ctypes.addressof(ctypes.c_char.from_buffer(self._words)) if COMPILING else self
        for name, (word, part) in self._parts.items():
            setattr(self, name, given[name] if name in given else part())
            self._words[word] = getattr(self, name).address if COMPILING else 0
        for name in self._numbers:
            setattr(self, name, given.get(name, 0))
        if COMPILING:
            # At exit another thread may still be in a kernel.
            weakref.finalize(self, _release, self._words, self._tables).atexit = False
        else:
            vars(self).update({name: _zeros(0, dtype) for name, (_, dtype) in self._tables.items()})

    def view(self, table: str, length: int = 0) -> NDArray[Any]:
        """The table, grown to at least `length`. It is valid only until the table next grows."""
        word, dtype = self._tables[table]
        if not COMPILING:
            setattr(self, table, room(getattr(self, table), length))
            return np.asarray(getattr(self, table))
        words = self._words
        if length > (had := words[word + 1]):
            length = max(length, had + had // 4)
            if not (address := _realloc(words[word], length * dtype.itemsize)):
                raise MemoryError
            ctypes.memset(address + had * dtype.itemsize, 0, (length - had) * dtype.itemsize)
            words[word], words[word + 1] = address, length
        if not words[word]:
            return np.zeros(0, dtype)
        return np.frombuffer(_Memory.from_address(words[word]), dtype, words[word + 1])

    def unpack(self, table: str, row: struct.Struct, count: int) -> Iterator[tuple[Any, ...]]:
        """The first `count` rows as tuples, which for a few is quicker than a view."""
        if not COMPILING:
            return row.iter_unpack(self.view(table)[:count].tobytes())
        memory = _Memory.from_address(self._words[self._tables[table][0]])
        return row.iter_unpack(memory[: count * row.size])

    def swap(self, other: Self) -> None:
        """Exchange contents with an arena of the same class, which must have no parts."""
        if COMPILING:
            own = memoryview(self._words.tobytes()).cast("q")
            self._words[:], other._words[:] = other._words, own
            return
        for name in [*self._tables, *self._numbers]:
            vars(self)[name], vars(other)[name] = vars(other)[name], vars(self)[name]

    def size_in_bytes(self) -> int:
        own = sum(self.view(table).nbytes for table in self._tables)
        return own + sum(getattr(self, part).size_in_bytes() for part in self._parts)

    def __reduce__(self) -> Any:
        raise TypeError("an arena holds addresses, and cannot be pickled or copied")


# One type for every table, since ctypes keeps each length that it is asked for.
_Memory: Any = ctypes.c_char * (1 << 44)


def _number(word: int, dtype: np.dtype[Any]) -> property:
    if dtype.kind == "f":
        return property(lambda self: self._floats[word], lambda self, x: self._floats.__setitem__(word, x))
    return property(lambda self: self._words[word], lambda self, x: self._words.__setitem__(word, x))


def _release(words: memoryview, tables: dict[str, tuple[int, Any]]) -> None:
    for word, _ in tables.values():
        _free(words[word])


def _zeros(length: int, dtype: np.dtype[Any]) -> Any:
    return np.zeros(length, dtype).view(np.recarray) if dtype.names else np.zeros(length, dtype)


def arena_at(kind: type[A], address: int) -> A:
    """In a kernel, the arena with this `address`."""
    return address  # pyright: ignore[reportReturnType]


def room(table: Table[T], length: int) -> Table[T]:
    """In a kernel, `arena.table = room(arena.table, length)` makes it that long at least."""
    old: Any = table
    if length <= len(old):
        return table
    grown = _zeros(length, old.dtype)
    grown[: len(old)] = old
    np.asarray(old).view(np.uint8)[:] = 0x55  # Spoiled, so that breaking the rule above shows in tests.
    return grown


def copy_rows(table: Table[T], start: int, end: int, to: int) -> None:
    """In a kernel, copy the rows from `start` to before `end`, so that they begin at `to`."""
    rows: Any = table
    assert 0 <= start <= end <= len(rows) >= to + end - start
    rows[to : to + end - start] = rows[start:end].copy()


def prefetch(table: Table[T], index: int) -> None:
    """In a kernel, start loading a row that is needed soon. The index need not be valid."""
