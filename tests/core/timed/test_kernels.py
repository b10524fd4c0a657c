"""The timed model's kernels against slow and obvious sums."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.worlds import Cascade, anywhere
from netcover.core import reconstruct
from netcover.core._intake import as_batch
from netcover.core._models._timed._bins import position_of
from netcover.core._models._timed._fit import Fit, converge, fit_range, index_traces
from netcover.core._models._timed._gather import new_workspace
from netcover.core._models._timed._layout import EDGE, STRAY, add_tallies, new_tally
from netcover.core._settings import Settings
from netcover.core._traces import arrange
from tests.programs import ROOT


def indexed(reports, **chosen):
    settings = Settings("timed", **chosen)
    traces = arrange(as_batch(reports), settings)
    return traces, index_traces(traces, settings)


@pytest.mark.parametrize("chosen", [{}, {"lookback": 2}, {"max_lag": 1.5}], ids=str)
def test_the_copy_has_the_candidates_of_the_traces(chosen):
    reports = Cascade(12, 30, anywhere, 80, tick=0.5).case(1).reports
    traces, data = indexed(reports, **chosen)

    def candidates(table, size):
        rows = zip(table.node[:size], table.time[:size], table.first[:size], table.last[:size], strict=True)
        return sorted((node, time, table.node[first:last].tolist()) for node, time, first, last in rows)

    assert candidates(data.sample, len(traces.node)) == candidates(traces, len(traces.node))
    assert (data.sample.node[data.sample.by_node] == np.sort(traces.node)).all()


@pytest.mark.parametrize(("followed", "alone"), [(1, 0), (1, 30), (3, 4), (25, 60)])
def test_the_odds_of_an_edge_are_the_integral_over_its_rate_and_scale(followed, alone):
    """A reports markers, and B follows some. The last few of A's are young, so only part of them counts."""
    rng = np.random.default_rng(followed)
    delays = rng.exponential(size=followed).tolist()
    reports = [(f"f{n}", node, time) for n, lag in enumerate(delays) for node, time in (("A", 0), ("B", lag))]
    life = max(delays)
    starts = [0.0 if n % 3 else life * rng.uniform(0.1, 0.9) for n in range(alone)]
    reports += [(f"a{n}", "A", start) for n, start in enumerate(starts)]
    _, data = indexed(reports)
    graph, params = Fit(data.unit).prepare(data, math.inf, math.inf)
    terms, nodes, stray = params.terms[0], data.sample.nodes, 1e-5
    terms["price"][STRAY], terms["trust"], terms["best_odds"] = stray, math.inf, 0.01
    ((_, (link,), _),) = fit_range(data, graph, params, new_workspace(2), new_tally(), 0, 2, math.inf)

    bins = [int(position_of(delay, data.unit)) for delay in delays]
    ends = bins + [
        max(int(position_of(life - at, data.unit)), data.low) if at else data.high - 1 for at in starts
    ]
    base = stray * nodes["stray"][1] * params.density[STRAY, bins, data.low]
    logs = np.linspace(-12, 5, 2000)
    rates, shape, inverse_scale = np.exp(logs), terms["rate_shape"], terms["inverse_scale"]
    rate_prior = (rates * inverse_scale) ** shape * np.exp(-rates * inverse_scale) / math.gamma(shape)
    evidence = 0.0
    for scale in range(data.low, data.high):
        ratio = np.prod(1 + np.outer(rates, params.density[EDGE, bins, scale] / base), axis=1)
        silence = np.exp(-rates * params.spent[ends, scale].sum())
        evidence += params.scale_prior[scale] * np.trapezoid(rate_prior * ratio * silence, logs)
    assert link["odds"] == pytest.approx(math.log(0.01 * evidence), abs=0.1)


def test_a_sweep_is_the_same_however_its_targets_are_split():
    _, data = indexed(Cascade(40, 90, anywhere, 400, 0.2).case(3).reports)
    graph, params = converge(data).prepare(data, math.inf, math.inf)
    size = len(data.sample.nodes)

    def sweep(*spans):
        tallies, found = [new_tally() for _ in spans], {}
        for span, tally in zip(spans, tallies, strict=True):
            for stop, links, _ in fit_range(data, graph, params, new_workspace(size), tally, *span, math.inf):
                found[stop] = links.tolist()
        links = [link for stop in sorted(found) for link in found[stop]]
        return links, [part.tolist() for part in add_tallies(tallies)], data.sample.nodes["nats"].tolist()

    assert sweep((0, size)) == sweep((17, size), (3, 17), (0, 3))


def test_the_compiler_changes_nothing_and_no_index_is_out_of_bounds():
    reports = Cascade(8, 14, anywhere, 50, 0.2, tick=0.25).case(2).reports
    program = (
        "import json, sys; from netcover.core import Engine, reconstruct; reports = json.load(sys.stdin);"
        "Engine('timed', window=4).ingest_many(reports[:30]); network = reconstruct(reports, 'timed');"
        "print(json.dumps([network.bits, [[e.source, e.target, e.gain] for e in network.edges]]))"
    )
    plain = subprocess.run(
        [sys.executable, "-c", program],
        input=json.dumps(reports),
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert plain.returncode == 0, plain.stderr
    bits, edges = json.loads(plain.stdout)
    network = reconstruct(reports, "timed")
    assert edges == [[edge.source, edge.target, edge.gain] for edge in network.edges] != []
    assert bits == pytest.approx(network.bits)
