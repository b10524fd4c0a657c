"""State that kernels share: growable numpy arrays behind one address, and the containers made of them."""

from ._layout import F64, I32, I64, U8, Arena, Row, Table, arena_at, copy_rows, prefetch, room

__all__ = ["F64", "I32", "I64", "U8", "Arena", "Row", "Table", "arena_at", "copy_rows", "prefetch", "room"]
