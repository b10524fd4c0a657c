"""A share of the nodes' covers. It holds the candidates of those nodes' reports, and no traces."""

import numpy as np
from numpy.typing import NDArray

from ..._kernels import Arena, arena_at, kernel, room, subroutine
from ..._kernels._map import Map, enter, erase, lookup
from ..._kernels._pools import give_block, order_for, push, take_block, take_number
from ..._traces._names import set_names
from ..._traces._store import UNPLACED, TraceStore
from ._covers import Covers, attach, detach, new_covers, prepare, repair
from ._journal import Journal
from ._saving import Parents


class Share(Arena):
    """In the store each report is unplaced, in a trace of its own that lists its candidates."""

    covers: Covers
    numbers: Map  # From the coordinator's number for a report to ours.


class Shard:
    """Takes the messages of `_router`, and answers with its journal. All that it takes and gives is bytes."""

    def __init__(self) -> None:
        self._covers = new_covers(TraceStore(), Journal(), Parents())
        # No two reports share a trace here, so prefixes would take twice the memory of the candidates.
        self._covers.steps.bitsets.fewest_candidates = 1 << 31
        self._share = Share(covers=self._covers)

    def name(self, rows: bytes, text: bytes) -> None:
        """See `set_names`."""
        set_names(self._covers.store.names.address, np.frombuffer(rows, "<i8").astype(np.int64), bytes(text))

    def take(self, message: bytes, last: bool) -> tuple[bytes, int]:
        """Returns changes of gain and a count of repairs. Covers are repaired after a batch's `last`."""
        covers, journal = self._covers, self._covers.journal
        _apply(self._share.address, np.frombuffer(message, "<i4").astype(np.int32), last)
        changes = journal.view("changes")[: journal.change_count].view(np.int32).astype("<i4").tobytes()
        repairs, covers.repairs, journal.change_count = covers.repairs, 0, 0
        return changes, int(repairs)


@kernel
def _apply(address: int, words: NDArray[np.int32], last: bool) -> None:
    share, at = arena_at(Share, address), 0
    covers, store = share.covers, share.covers.store
    while at < len(words):
        key, count = int(words[at]), words[at + 2]
        report = lookup(share.numbers, key)
        if report:
            detach(covers, report)
            give_block(store.blocks, store.traces[report].start, store.traces[report].order)
            push(store.report_numbers, report)
            erase(share.numbers, key)
        if count:
            report = _hold(store, words, at)
            enter(share.numbers, key, report)
            prepare(covers, report + 1)
            attach(covers, report)
        at += 3 + count
    if last:
        repair(covers)


@subroutine
def _hold(store: TraceStore, words: NDArray[np.int32], at: int) -> int:
    report = take_number(store.report_numbers)
    store.reports = room(store.reports, report + 1)
    store.traces = room(store.traces, report + 1)
    row, trace = store.reports[report], store.traces[report]
    row.time, row.marker, row.node = UNPLACED, report, words[at + 1]
    trace.length, trace.order = words[at + 2], order_for(words[at + 2])
    trace.start = take_block(store.blocks, trace.order)
    store.node = nodes = room(store.node, store.blocks.end)
    for slot in range(trace.length):
        nodes[trace.start + slot] = words[at + 3 + slot]
    return report
