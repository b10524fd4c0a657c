"""What the covers tell the ledger: changes of gain, and marks at which the network is to be cut."""

from typing import Any

from numpy.typing import NDArray

from ..._kernels import I32, I64, Arena, Row, Table, room, subroutine


class Change(Row):
    source: I32
    target: I32
    gain: I32  # Added to the edge's gain.


class Mark(Row):
    """After the changes before `end`, the kept reports had these totals."""

    end: I64
    seq: I64
    reports: I64
    nodes: I64
    order_high: I64
    order_low: I64
    parents_high: I64
    parents_low: I64


class Journal(Arena):
    changes: Table[Change]
    change_count: I64
    marks: Table[Mark]
    mark_count: I64


@subroutine
def note(journal: Journal, source: int, target: int, gain: int) -> None:
    journal.changes = room(journal.changes, journal.change_count + 1)
    change = journal.changes[journal.change_count]
    change.source, change.target, change.gain = source, target, gain
    journal.change_count += 1


def write_at_once(journal: Journal, changes: NDArray[Any], *totals: int) -> None:
    """Fill an empty journal with changes, as rows or words, and a mark with the columns after `seq`."""
    rows = changes.view(Change._numba_layout)
    journal.view("changes", len(rows))[: len(rows)] = rows
    journal.view("marks", 1)[0] = len(rows), 0, *totals
    journal.change_count, journal.mark_count = len(rows), 1
