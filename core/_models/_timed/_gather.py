"""Collect all that the data says about one target, source by source."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import allocating_subroutine, subroutine
from ._bins import bin_of, place_of
from ._echoes import ECHO, MOST_ECHOES, STEP
from ._layout import (
    BUSY,
    EDGE,
    LATE,
    STRAY,
    Floats,
    Grains,
    Ints,
    Parameters,
    Records,
    Sample,
    grains,
    record_type,
)

_UNSEEN, _BEFORE, _NOT_BEFORE = -1, 0, 1

# What one source has in common with the target. Its pairs are `start:middle`, where it is a candidate, and
# `middle:stop`, where it is not.
SOURCE = record_type(
    [
        ("node", np.int32),
        ("start", np.int32),
        ("middle", np.int32),
        ("stop", np.int32),
        ("end", np.int32),  # where `stop` will be once the pairs are written
        ("both", np.float64),
        ("ties", np.float64),
        ("answered", np.float64),  # the usual exposure in traces that hold the target, had it not reported
        ("exposure", np.float64),
        ("prior", np.float64),
        ("odds", np.float64),
        ("belief", np.float64),
        ("rate", np.float64),
        ("log_rate", np.float64),
        ("scale", np.float64),
        ("busy", np.float64),
    ]
)


class Workspace(NamedTuple):
    """One thread's tables by node, which each target leaves as it found them, and its room for echoes."""

    slot: Ints
    seen: Ints
    echo_heads: Ints
    kinship: Ints
    kin: Ints
    sources: Records
    echoes: Records
    steps: Records


def new_workspace(nodes: int) -> Workspace:
    slot, seen, echo_heads = (np.full(nodes, -1, np.int32) for _ in range(3))
    return Workspace(
        slot,
        seen,
        echo_heads,
        np.zeros(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, SOURCE),
        np.empty(MOST_ECHOES, ECHO),
        np.empty(MOST_ECHOES, STEP),
    )


class Pairs(NamedTuple):
    """Each (source, report of the target) of one trace. A row is one report of the target."""

    row: Ints
    delay: NDArray[np.uint8]
    place: NDArray[np.float32]  # the delay among the bins, unrounded
    age: NDArray[np.uint8]


@allocating_subroutine
def choose_rows(sample: Sample, target: int, most_rows: float, most_pairs: float) -> Ints:
    """The target's reports, or an even sample of them if they or their traces are too many."""
    head, count = sample.heads[target], sample.heads[target + 1] - sample.heads[target]
    chosen = int(min(count, most_rows, max(count * most_pairs / sample.nodes[target].pairs, 64.0)))
    rows = np.empty(chosen, np.int32)
    for row in range(chosen):
        # The golden ratio keeps the sample from locking on to a period of the data.
        place = row if chosen == count else int((row + row * 0.6180339887498949 % 1.0) * count / chosen)
        rows[row] = sample.by_node[head + min(place, count - 1)]
    return rows


@subroutine
def count_sources(sample: Sample, rows: Ints, params: Parameters, workspace: Workspace) -> int:
    """Give a slot, and room for its pairs, to each node that shares a trace with the target."""
    node, time, slot, sources, terms = (
        sample.node,
        sample.time,
        workspace.slot,
        workspace.sources,
        params.terms[0],
    )
    count = 0
    for report in rows:
        last = sample.last[report]
        for part in range(2):
            start = max(last, report - terms.reach) if part else sample.first[report]
            for other in range(start, min(sample.end[report], report + terms.reach) if part else last):
                if slot[node[other]] < 0:
                    slot[node[other]] = count
                    source = sources[count]
                    source.node, source.middle, source.stop, source.both = node[other], 0, 0, 0.0
                    source.answered = source.exposure = source.belief = source.busy = source.ties = 0.0
                    count += 1
                source = sources[slot[node[other]]]
                source.both += 1
                source.ties += time[other] == time[report]
                if not part:
                    source.middle += 1
                else:
                    source.stop += 1
    place = 0
    for index in range(count):
        source = sources[index]
        before, after = source.middle, source.stop
        source.start, source.middle, source.stop = place, place, place + before
        source.end = place + before + after
        place += before + after
    return count


@allocating_subroutine
def fill_pairs(
    sample: Sample, rows: Ints, params: Parameters, workspace: Workspace, count: int, strays: Floats
) -> Pairs:
    """Write the pairs, each source's usual exposure in them, and each row's hazard of a stray report."""
    node, time, slot, sources, terms = (
        sample.node,
        sample.time,
        workspace.slot,
        workspace.sources,
        params.terms[0],
    )
    size = sources[count - 1].end
    delays, ages = np.empty(size, np.uint8), np.empty(size, np.uint8)
    pairs = Pairs(np.empty(size, np.int32), delays, np.empty(size, np.float32), ages)
    unit, spent, density = terms.unit, params.usual_spent, params.density
    for row, report in enumerate(rows):
        last, stray = sample.last[report], 0.0
        for part in range(2):
            start = max(last, report - terms.reach) if part else sample.first[report]
            for other in range(start, min(sample.end[report], report + terms.reach) if part else last):
                source = sources[slot[node[other]]]
                age = sample.age[other]
                source.answered += spent[age]
                if not part:
                    place = place_of(time[report] - time[other], unit)
                    delay, pairs.place[source.middle] = int(place), place
                    pairs.row[source.middle], pairs.delay[source.middle] = row, delay
                    pairs.age[source.middle] = age
                    source.middle += 1
                    source.exposure += spent[delay]
                    stray += density[STRAY, delay, terms.low]
                else:
                    pairs.age[source.stop] = age
                    source.stop += 1
        strays[row] = stray
    return pairs


@subroutine
def hear_echoes(
    sample: Sample,
    rows: Ints,
    params: Parameters,
    workspace: Workspace,
    hazard: Floats,
    events: Grains,
    counting: bool,
) -> None:
    """Set `hazard[row, way]` for the echoes; or, `counting`, share out each report among them.

    A report that ties with a known parent's needs no other cause, though the tie earns that edge nothing.
    Its hazard goes in `hazard[row, EDGE]`. For counting, that holds the inverse of the row's whole hazard.
    """
    node, time, seen, echoes, terms = (
        sample.node,
        sample.time,
        workspace.seen,
        workspace.echoes,
        params.terms[0],
    )
    per_tick = sample.nodes[node[rows[0]]].reports / len(rows) / terms.tick
    for row, report in enumerate(rows):
        first, last = sample.first[report], sample.last[report]
        later, stop = max(last, report - terms.reach), min(sample.end[report], report + terms.reach)
        if first == last:
            continue
        for other in range(first, last):
            seen[node[other]] = _BEFORE
        for other in range(later, stop):
            seen[node[other]] = _NOT_BEFORE
            if time[other] == time[report] and not counting:
                source = workspace.sources[workspace.slot[node[other]]]
                hazard[row, EDGE] += (
                    source.belief * source.ties * per_tick / sample.nodes[node[other]].reports
                )
        for other in range(first, last):
            index = workspace.echo_heads[node[other]]
            delay = bin_of(time[report] - time[other], terms.unit) if index >= 0 else 0
            while index >= 0:
                echo = echoes[index]
                index = echo.next
                if seen[echo.gate] != (
                    _BEFORE if echo.way == BUSY else _NOT_BEFORE if echo.way >= LATE else _UNSEEN
                ):
                    continue
                scale = min(max(echo.scale, terms.low), terms.high - 1)
                part = terms.price[echo.way] * echo.strength * params.density[echo.way, delay, scale]
                if not counting:
                    hazard[row, echo.way] += part
                    continue
                events[echo.way, delay, scale] += grains(part * hazard[row, EDGE])
                if echo.way == BUSY:
                    workspace.sources[workspace.slot[echo.gate]].busy += part * hazard[row, EDGE]
        for other in range(first, last):
            seen[node[other]] = _UNSEEN
        for other in range(later, stop):
            seen[node[other]] = _UNSEEN
