"""What kernels are written with: the decorators that compile them, and arenas for state that grows.

docs/architecture.md teaches both with a small kernel.
"""

import os

from . import _lanes as lanes
from ._arena import COMPILING, F64, I32, I64, U8, Arena, Row, Table, arena_at, copy_rows, prefetch, room
from ._functions import allocating_kernel, kernel, subroutine

__all__ = [
    "COMPILING",
    "F64",
    "I32",
    "I64",
    "U8",
    "Arena",
    "Row",
    "Table",
    "allocating_kernel",
    "arena_at",
    "copy_rows",
    "cores",
    "kernel",
    "lanes",
    "prefetch",
    "room",
    "subroutine",
]


def cores() -> int:
    """How many threads bulk work may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
