"""The bits that a network saves over no network at all, in the complete code of docs/method.md.

Both codes give an outcome that comes `c` times in `n` the length log2(n / c). So their difference is mostly a
sum of terms `c * log2(c)`, a few of which change with each gain. They are summed as whole numbers, and so
depend only on the current edges. The rest is the cost of the edges, and that of naming the parents.
"""

import math

from ..._kernels import F64, I32, I64, Arena, Row, Table, room, subroutine
from ..._kernels._logarithms import join_log, split_log
from ..._traces._store import NOBODY, TraceStore, candidates
from ._journal import Mark

# The bits that a network may lose and still be published. A first handful of reports cannot pay for any edge,
# yet users try netcover on them. Each unfounded edge loses a few bits, so noise gets fewer than ten through.
ALLOWANCE = 32.0

_UNIT = 2.0**24  # Of a term, in one bit. The term of 2**31 reports is then below 2**60.


class Parents(Arena):
    """The sum of log2(k) over the kept reports that have k > 0 candidates. It stays 0 unless `counted`."""

    counted: I64
    candidates: Table[I32]  # By report.
    high: I64
    low: I64


@subroutine
def count_placed(parents: Parents, store: TraceStore, report: int) -> None:
    """Follow a report that has come to its slot."""
    if parents.counted:
        first, last = candidates(store, report)
        parents.candidates = room(parents.candidates, report + 1)
        _set_candidates(parents, report, last - first)


@subroutine
def count_revised(parents: Parents, store: TraceStore) -> None:
    """Follow the store's revisions."""
    for at in range(store.revision_count if parents.counted else 0):
        revision = store.revisions[at]
        change = int(revision.gained != NOBODY) - int(revision.lost != NOBODY)
        if change:
            _set_candidates(parents, revision.report, parents.candidates[revision.report] + change)


@subroutine
def count_dropped(parents: Parents, report: int) -> None:
    if parents.counted:
        _set_candidates(parents, report, 0)


@subroutine
def _set_candidates(parents: Parents, report: int, count: int) -> None:
    if parents.candidates[report] > 1:
        high, low = split_log(int(parents.candidates[report]))
        parents.high -= high
        parents.low -= low
    parents.candidates[report] = count
    if count > 1:
        high, low = split_log(count)
        parents.high += high
        parents.low += low


class NodeCounts(Row):
    """Of a node's `reports` that have a candidate, the network leaves some `unexplained`."""

    reports: I32
    unexplained: I32
    passed: I32  # The reports of other nodes that its edges explain.


class Saving(Arena):
    nodes: Table[NodeCounts]
    terms: Table[I64]  # By count.
    term_count: I64
    total: I64  # Of the terms of all edges and nodes.
    reports: I64  # Those that have a candidate.
    explained: I64
    edges: I64

    # `edge_bits` is the cost of so many edges among so many nodes.
    priced_edges: I64
    priced_nodes: I64
    edge_bits: F64


@subroutine
def count_gain(saving: Saving, source: int, target: int, change: int, before: int, after: int) -> None:
    """A cover edge's gain has had this `change`, and as a part of the network gone from `before` to `after`.

    Outside the network its gain is 0.
    """
    saving.nodes = nodes = room(saving.nodes, (source if source > target else target) + 1)
    giver, taker, more = nodes[source], nodes[target], after - before
    total = -_step(saving, taker.reports, change)
    taker.reports += change
    if change != more:
        total += _step(saving, taker.unexplained, change - more)
        taker.unexplained += change - more
    if more:
        total += _step(saving, before, more) - _step(saving, giver.passed, more)
        giver.passed += more
    saving.total += total
    saving.reports += change
    saving.explained += more
    saving.edges += int(after > 0) - int(before > 0)


@subroutine
def _step(saving: Saving, count: int, change: int) -> int:
    """What a change of a count adds to its term."""
    while saving.term_count <= count + change:
        new = saving.term_count
        saving.terms = room(saving.terms, new + 1)
        saving.terms[new] = int(new * math.log2(new) * _UNIT) if new else 0
        saving.term_count += 1
    return saving.terms[count + change] - saving.terms[count]


@subroutine
def saved_bits(saving: Saving, mark: Mark) -> float:
    edges, explained = saving.edges, saving.explained
    if edges == 0:
        return 0.0
    if edges != saving.priced_edges or mark.nodes != saving.priced_nodes:
        pairs = mark.nodes * (mark.nodes - 1)
        saving.priced_edges, saving.priced_nodes = edges, mark.nodes
        saving.edge_bits = edges * math.log2(pairs / edges)
        if edges < pairs:
            saving.edge_bits += (pairs - edges) * math.log2(pairs / (pairs - edges))
    parent = join_log(mark.parents_high, mark.parents_low) / saving.reports
    return saving.total / _UNIT + explained * (math.log2(explained) - parent) - saving.edge_bits
