"""The tables in which one thread fits one target after another.

A *row* is one of the target's reports. A *peer* is a node that shares a trace with it. Most peers of a long
trace could never pay for an edge, so only a few become *sources*, whose pairs are collected and weighed.
"""

from typing import Annotated

import numpy as np

from ..._kernels import F64, I32, I64, U8, Arena, Row, Table, lanes
from ._bins import BINS
from ._layout import WAYS

_I16 = Annotated[int, np.int16]
_F32 = Annotated[float, np.float32]

MOST_ECHOES = 8192
MOST_PICKED = 1024
RULED_OUT = -1
# A table by bin or by scale, with room for whole lanes at both of its ends.
SPAN = BINS + 2 * lanes.LANES


class TargetRow(Row):
    """Its hazard is `rest`, from all that is no edge, plus `lent`, from sources."""

    strays: F64  # its hazard of a stray report, at a rate of 1
    drive: F64  # its hazard from outside, at a rate of 1
    outside: F64
    echoed: F64  # its hazard from echoes and from ties
    rest: F64
    lent: F64
    inverse: F64  # of its whole hazard, when that was last summed
    since: I32
    kind: I32


class Span(Row):
    """A row's candidates are `earlier[start:stop]`, and its other neighbours `later[onset:end]`."""

    start: I64
    stop: I64
    onset: I64
    end: I64
    last_hit: I64  # where its `hits` end
    report: I32
    first: I32  # its first candidate in the sample
    later: I32  # its first neighbour in the sample that is no candidate


class Earlier(Row):
    """A candidate of a row. The rows' lists are end to end, so that one loop can read them all."""

    node: I32
    row: I32
    delay: U8
    age: U8


class Later(Row):
    """A report within reach of a row that is not its candidate."""

    node: I32
    age: U8
    tied: U8


class Law(Row):
    """The parameters that every pair needs, side by side for one bin."""

    spent: F64  # `usual_spent`
    usual: F64  # `usual_density`
    stray: F64  # the density of strays


class Peer(Row):
    """It fills one cache line. With many nodes, fetching it is most of what a pair costs."""

    answered: F64  # the usual exposure in traces that hold the target, had it not reported
    after: I32
    before: I32
    exposure: F64
    delays: I64  # the sum of their bins
    usual: F64  # the sum of its hazards over those of the rows, with the usual delays
    own: F64  # and with those of its own `scale`
    aged: _F32  # as in `NODE`, rounded, for the first screen
    leaving: _F32  # likewise, its factor of `prior_odds`
    slot: I32  # among the sources; 0 if it is none, and RULED_OUT if it must not become one
    echo: _I16  # its first
    kinship: U8
    scale: U8


class SourceRow(Row):
    """It has `pairs[start:stop]` where it is a candidate, and only `ages[onset:end]` where it is not."""

    start: I64
    stop: I64
    onset: I64
    end: I64
    first_stop: I64  # its range of `stops`, which is empty until it is first weighed
    last_stop: I64
    ties: F64
    exposure: F64
    prior: F64
    odds: F64
    former_odds: F64
    belief: F64
    rate: F64
    log_rate: F64
    scale: F64
    busy: F64
    node: I32
    own_scale: I32
    given: U8  # whether the user vouches for it


class PairRow(Row):
    """A source's report in the trace of a row."""

    loan: F64  # the hazard that the source lends the row
    share: F64  # the probability that the source caused the report, if it is an edge
    place: I64  # in `earlier`
    row: I32
    delay: U8
    age: U8


class Stop(Row):
    """How many of a source's exposures ended in one bin."""

    count: F64
    end: I64


class Echo(Row):
    """`gate` is the node that must be unseen, or for BUSY seen before, or for LATE and EARLY no earlier."""

    hazard: F64
    earned: F64  # its share of the rows
    gate: I32
    need: I32  # the state that the gate must be in
    cell: I32  # the flat index of `[way, 0, scale]` in the densities and in the tally
    next: I32  # of the same source


class EchoStep(Row):
    """A path from the target up to an unseen node, and perhaps down again. `node` is its far end."""

    chance: F64  # that the top of the path reaches the target
    flow: F64  # the reports of the top that reach `node`
    up: F64  # the typical delay from the top to the target, and to `node`
    down: F64
    sure: F64  # how far the first edge is established: until then BUSY would rob it
    node: I32
    before: I32
    gate: I32
    unseen: I32


class Waiting(Row):
    score: F64
    slot: I64


class Workspace(Arena):
    """Each target clears what it added to `peers` and `by_bin`. Sources and echoes are numbered from 1."""

    fraction: F64  # of the target's reports that are rows
    hopeless: F64  # the odds below which a source is left out of the competition
    slight: F64  # the belief below which a link with few pairs is weighed only once
    rows: Table[TargetRow]
    spans: Table[Span]  # by row
    row_count: I64
    earlier: Table[Earlier]
    later: Table[Later]
    picked: Table[I64]  # a short list of places
    laws: Table[Law]
    peers: Table[Peer]  # by node
    candidates: Table[I32]  # the peers that are a candidate of some row
    candidate_count: I64
    followers: Table[I32]  # the peers that are within reach of some row, and not its candidate
    follower_count: I64
    hopeful: Table[I32]  # the candidates that pass the first screen
    kin: Table[I32]
    kin_count: I64
    sources: Table[SourceRow]
    source_count: I64
    pairs: Table[PairRow]
    pair_count: I64
    ages: Table[U8]
    age_count: I64
    stops: Table[Stop]
    stop_count: I64
    waiting: Table[Waiting]
    echoes: Table[Echo]
    echo_count: I64
    steps: Table[EchoStep]
    offered: Table[I32]  # for each echo of a row's candidates, its number times BINS plus the delay
    hits: Table[I32]  # those that the rows hear
    seen: Table[I64]  # by node: above `stamp` if the node is near the row that is being heard
    stamp: I64
    exposure: Table[F64]  # by way
    by_way: Table[F64]
    by_bin: Table[F64]
    by_scale: Table[F64]  # see _weigh.py
    outside: Table[F64]  # see _outside.py
    bounds: Table[F64]  # see _screen.py


def new_workspace(nodes: int) -> Workspace:
    """For data with this many nodes."""
    work = Workspace()

    for table in "peers", "candidates", "followers", "hopeful", "kin", "seen":
        work.view(table, nodes + 1)
    for table in "exposure", "by_way":
        work.view(table, WAYS)
    for table in "laws", "by_bin":
        work.view(table, BINS)
    for table in "by_scale", "outside":
        work.view(table, 5 * SPAN)
    work.view("picked", MOST_PICKED)
    work.view("bounds", 4 * SPAN)[:] = 1.0  # A last lane may be idle, and must not divide by zero.
    return work
