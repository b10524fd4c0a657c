"""The arrays that the kernels share."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import subroutine
from ._bins import BINS

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Grains = NDArray[np.int64]
Records = Any  # A structured array. Kernels read the fields of its records as attributes.
Record = Any


def record_type(fields: list[Any]) -> np.dtype[Any]:
    """A record whose fields are attributes with the compiler off too."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


# The ways in which a report can follow a candidate. Those between EDGE and STRAY are echoes.
EDGE = 0
RELAY = 1  # through one unseen node
SIBLING = 2  # both come from one unseen node
DISTANT = 3  # through two or more unseen nodes
BUSY = 4  # both come from one seen node, which the first shows to be still spreading
LATE = 5  # through a node whose own report ties with this one, or comes after it
EARLY = 6  # against an edge, because this report came late
STRAY = 7  # by no path at all; without this way, pure noise gives thousands of edges
OUTSIDE = 8  # not after a candidate, but at its own speed after the marker began
WAYS = 9

# A bin that is never in use, and so has no hazard.
NEVER = BINS - 1

NEARLY_ALWAYS = 0.9

# The unit of a tally, which leaves room for sums up to 5e11.
GRAIN = 2.0**-24
# Where passing is certain, nobody is left to show the tail of the delays. A larger rate, with more of its law
# in that tail, then fits just as well, and the learned law of the rates only follows. So from sweep to sweep
# the rates would drift upwards without end. No data needs more than this, and a tally holds 2^31 such rates.
MOST_RATE = 2.0**8

KINSHIPS = 16
# How many reports it takes to move a target's rate of strays from what its origins predict.
STRAY_EVENNESS = 4.0

# How an edge acts, in the order of `MECHANISMS`. Every link that a sweep finds is ANY_OF.
ANY_OF, ALL_OF, FROM_ORIGIN = range(3)

# A pair that may be an edge. Only one with positive odds has a `chance`, a `median` and a `misfit`.
LINK = record_type(
    [
        ("source", np.int32),
        ("target", np.int32),
        ("odds", np.float64),  # the nats that it saves, less those that it costs to state
        ("belief", np.float64),  # the probability that it is an edge
        ("rate", np.float64),  # its whole hazard: it fails with probability exp(-rate)
        ("log_rate", np.float64),  # the mean logarithm of the rate
        ("lending", np.float64),  # the rate that it lends a row, on the evidence of the other rows
        ("scale", np.float64),  # the bin on which its delays centre
        ("gain", np.float64),  # the reports that it is expected to have caused
        ("both", np.float64),  # the traces that hold both nodes
        ("chance", np.float64),  # that a report of its source causes one of its target
        ("median", np.float64),  # its median delay, as a position among the bins
        ("misfit", np.float64),  # its gain times the squared relative error of its hazard
        ("mechanism", np.int64),
    ]
)
_WHOLE_LINK = np.dtype((np.void, LINK.itemsize))


def new_edges(source: np.ndarray, target: np.ndarray, mechanism: int) -> Records:
    """Edges that have no figures yet."""
    edges = np.zeros(len(source), LINK)
    edges["source"], edges["target"], edges["mechanism"] = source, target, mechanism
    return edges


def join_links(parts: Iterable[Records]) -> Records:
    """A copy of these, end to end. numpy would copy records field by field, which is many times slower."""
    return np.concatenate([part.view(_WHOLE_LINK) for part in parts]).view(LINK)


# A node's totals: first of its own reports, then of the network that the sweep before found.
NODE = record_type(
    [
        ("reports", np.float64),
        ("pairs", np.float64),  # the reports that a scan of its traces visits
        ("origins", np.float64),
        ("shown", np.float64),  # the chance that an edge out of it has carried a marker by now
        ("children", np.float64),  # the reports that one of its reports causes
        ("aged", np.float64),  # its reports, each counted by the share of delays that has run out
        ("out_edges", np.float64),
        ("out_weight", np.float64),
        ("in_edges", np.float64),
        ("in_weight", np.float64),
        ("stray", np.float64),  # its share of stray reports
        ("nats", np.float64),  # the code length of its edges and of its reports that have candidates
    ]
)

# How many of a node's reports have one age.
AGE = record_type([("age", np.int32), ("reports", np.int32)])

# A pair that the user has given as an edge, or else ruled out.
KNOWN = record_type([("source", np.int32), ("target", np.int32), ("given", np.bool_)])

# The numbers that all targets share.
TERMS = record_type(
    [
        ("unit", np.float64),
        ("bin_factor", np.float64),  # for `quick_bin`
        ("bin_shift", np.int64),
        ("tick", np.float64),  # the duration of the shortest delay's bin
        ("reach", np.int64),  # how far a scan looks from a report
        ("low", np.int64),  # the bins in use
        ("high", np.int64),
        ("scale_low", np.int64),  # the scales that nearly all edges have
        ("scale_high", np.int64),
        ("most_rows", np.float64),  # of one target
        ("damped", np.bool_),  # whether a link goes only half way from its earlier odds
        ("lag", np.float64),  # the mean of (bin - scale) for an edge
        ("reports", np.float64),
        ("rate_shape", np.float64),  # the gamma law of the rates
        ("inverse_scale", np.float64),
        ("log_gamma", np.float64),  # of its shape
        ("out_even", np.float64),  # the shapes of the gamma laws of the degrees
        ("in_even", np.float64),
        ("speed_even", np.float64),  # the reports that it takes to give a node a speed of its own
        ("trust", np.float64),
        ("best_odds", np.float64),  # that an edge can have before its reports are read
        ("price", np.float64, (WAYS,)),
        ("lift", np.float64, (KINSHIPS,)),
    ]
)


class Sample(NamedTuple):
    """The reports that a sweep reads, as in `Traces`, each with the `end` of its trace.

    `age` is the bin of how long a report has been watched. `since` is that of the time since its trace began,
    or NEVER if the marker cannot have come from outside. Node `v` has the reports
    `by_node[heads[v]:heads[v + 1]]`. In the same way, `ages_of` has its range of `ages`, and `known_into`
    that of the `known` pairs whose target it is.

    `kind` is that of a report's marker, and `appeal[node, kind]` multiplies the node's background. By kind
    and bin, `running` is how many reports the traces hold at that time since they began, while they are
    watched, and `aging` is how many reports have that age.
    """

    node: Ints
    time: Floats
    first: Ints
    last: Ints
    end: Ints
    age: Bytes
    since: Bytes
    kind: Bytes
    appeal: Floats
    running: Floats
    aging: Floats
    heads: Ints
    by_node: Ints
    ages_of: Ints
    ages: Records
    known_into: Ints
    known: Records
    nodes: Records


class Graph(NamedTuple):
    """The links of the sweep before, by target. `leaving` lists the likely ones by source.

    By link, `caused` is the reports that it is believed to have caused, and `delay` is its scale as a time.
    `passed` is `caused` in the order of `leaving`.
    """

    links: Records
    into: Ints
    out_of: Ints
    leaving: Ints
    caused: Floats
    passed: Floats
    delay: Floats


def new_graph(links: Records, nodes: int) -> Graph:
    likely = np.flatnonzero(links["belief"] > 0.1)
    leaving = likely[np.argsort(links["source"][likely], kind="stable")].astype(np.int32)
    every = np.arange(nodes + 1)
    into = np.searchsorted(links["target"], every).astype(np.int32)
    out_of = np.searchsorted(links["source"][leaving], every).astype(np.int32)
    caused = links["belief"] * links["gain"]
    return Graph(links, into, out_of, leaving, caused, caused[leaving], np.exp2(links["scale"] / 2))


class Parameters(NamedTuple):
    """`density[way, bin, scale]` is a hazard of total 1 in a bin, which lasts `duration[bin]`.

    `spent[bin, scale]` is the share of an edge's hazard before the middle of the bin. `usual_density` and
    `usual_spent` are those of an edge whose scale is not known. `scale_prior` ends with a lane of zeros.
    `aged` is as in `NODE`, by kind.
    """

    terms: Records
    density: Floats
    spent: Floats
    usual_density: Floats
    usual_spent: Floats
    scale_prior: Floats
    duration: Floats
    aged: Floats


class Tally(NamedTuple):
    """What a sweep counts, from which the next parameters follow.

    Every term is added as a whole number of `GRAIN`s, so the sums are the same however the targets are split.
    """

    events: Grains  # [way, bin, scale]
    stops: Grains  # [bin, scale]: the rates of the exposures that ended there
    scales: Grains
    squares: Grains  # [way]: its shares of reports, squared
    exposure: Grains  # [way]
    kin: Grains  # [edges found, expected, or expected without the lift; kinship]


def new_tally() -> Tally:
    shapes = (WAYS, BINS, BINS), (BINS, BINS), BINS, WAYS, WAYS, (3, KINSHIPS)
    return Tally(*(np.zeros(shape, np.int64) for shape in shapes))


def add_tallies(tallies: Iterable[Tally]) -> Tally:
    return Tally(*(reduce(np.add, arrays) for arrays in zip(*tallies, strict=True)))


@subroutine
def grains(amount: float) -> int:
    """An amount that is not negative, as a `Tally` holds it."""
    return int(amount / GRAIN + 0.5)
