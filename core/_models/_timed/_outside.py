"""Reports that come from outside the network, each node at its own speed.

Quick nodes then come before slow ones in trace after trace, with no edge between them. So a target has a
hazard of its own, by the time since its trace began. It grows with the reports that the trace has so far,
which show how widely the marker is known.
"""

from ..._kernels import lanes, subroutine
from ._bins import BINS
from ._layout import OUTSIDE, STRAY_EVENNESS, Parameters, Record, Sample
from ._workspace import SPAN, Workspace

# Where bin 0 of each column of `outside` is. The bin is that of the time since a trace began. The rate
# multiplies the shared law, and its support is the reports on which it rests, near and guessed ones too.
_RATE, _EXPOSURE, _REPORTS, _SUPPORT = range(lanes.LANES, 4 * SPAN, SPAN)


@subroutine
def start_outside(work: Workspace, sample: Sample, target: int, params: Parameters, price: float) -> float:
    """Start from the shared law. The target is exposed to every running trace until it reports in it.

    This uses up what `read_traces` left in `by_bin`. Returns the exposure.
    """
    terms, table, ended, over, total = params.terms[0], work.outside, work.by_bin, 0.0, 0.0
    for index in range(0, BINS, lanes.LANES):
        lanes.store(table, _RATE + index, lanes.spread(price))
        lanes.store(table, _SUPPORT + index, lanes.spread(1.0))
        lanes.store(table, _EXPOSURE + index, lanes.spread(0.0))
    for index in range(terms.low // lanes.LANES * lanes.LANES, terms.high, lanes.LANES):
        reports = lanes.spread(0.0)
        for kind in range(len(params.aged)):
            appeal = work.fraction * sample.appeal[target, kind]
            reports = reports + appeal * lanes.load(sample.running, kind * BINS + index)
        lanes.store(table, _REPORTS + index, reports)
    for index in range(terms.low, terms.high):
        running = table[_REPORTS + index]
        exposed = max(running - over - ended[index] / 2, 0.02 * running)
        table[_EXPOSURE + index] = (
            exposed * params.density[OUTSIDE, index, terms.low] * params.duration[index]
        )
        over, total = over + ended[index], total + table[_EXPOSURE + index]
    for index in range(0, BINS, lanes.LANES):
        lanes.store(ended, index, lanes.spread(0.0))
    for index in range(work.row_count):
        work.rows[index].outside = work.rows[index].drive * price
    return total


@subroutine
def fit_outside(work: Workspace, terms: Record, price: float, exposure: float) -> None:
    """One step of expectation-maximisation: the target's whole rate, and then how it is spread over time.

    Each row gets the hazard that the other rows give it. Otherwise a few reports of weak edges would each
    make a peak of their own here.
    """
    table, count = work.outside, STRAY_EVENNESS
    for index in range(0, BINS, lanes.LANES):
        lanes.store(table, _REPORTS + index, lanes.spread(0.0))
    for index in range(work.row_count):
        row = work.rows[index]
        table[_REPORTS + row.since] += row.outside * row.inverse
        count += row.outside * row.inverse
    rate = count / (STRAY_EVENNESS / price + exposure)
    for index in range(terms.low, terms.high, lanes.LANES):
        support = terms.speed_even + _smoothed(work, _REPORTS + index)
        expected = terms.speed_even + rate * _smoothed(work, _EXPOSURE + index)
        lanes.store(table, _RATE + index, rate * support / expected)
        lanes.store(table, _SUPPORT + index, support)
    for index in range(work.row_count):
        row = work.rows[index]
        own = row.outside * row.inverse / table[_SUPPORT + row.since]
        row.outside = row.drive * table[_RATE + row.since] * (1 - own)


@subroutine
def _smoothed(work: Workspace, start: int) -> lanes.Lanes:
    """Each bin with two thirds of its neighbours, and a third of theirs."""
    table = work.outside
    near = lanes.load(table, start - 1) + lanes.load(table, start + 1)
    far = lanes.load(table, start - 2) + lanes.load(table, start + 2)
    return lanes.load(table, start) + near * (2 / 3) + far * (1 / 3)


@subroutine
def outside_silence(work: Workspace) -> float:
    """The hazard that ran out without a report."""
    total = lanes.spread(0.0)
    for index in range(0, BINS, lanes.LANES):
        total = total + lanes.load(work.outside, _EXPOSURE + index) * lanes.load(work.outside, _RATE + index)
    return lanes.total(total)
