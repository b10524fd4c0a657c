"""The timed model's kernels against slow and obvious sums."""

import json
import math
import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.worlds import Cascade, anywhere
from netcover.core import reconstruct
from netcover.core._intake import as_batch
from netcover.core._models._timed import _all_of, _kinds
from netcover.core._models._timed._bins import BINS, position_of, quick_bin, quick_terms
from netcover.core._models._timed._fit import Fit, fit_range, on_threads, paying
from netcover.core._models._timed._index import index
from netcover.core._models._timed._layout import EDGE, LINK, STRAY, add_tallies, new_tally
from netcover.core._models._timed._loss import count_paths
from netcover.core._models._timed._workspace import new_workspace
from netcover.core._settings import Settings
from netcover.core._traces import arrange
from tests.core.test_degenerate import fixed_chain
from tests.programs import ROOT


def indexed(reports, **chosen):
    settings = Settings("timed", **chosen)
    traces = arrange(as_batch(reports), settings)
    return traces, index(traces, settings)


def converged(data):
    with on_threads() as sweep:
        return Fit(data).converge(sweep)


@pytest.mark.parametrize("chosen", [{}, {"lookback": 2, "max_lag": 1.5}], ids=str)
def test_some_of_the_traces_are_those_that_their_reports_would_give(chosen):
    reports = Cascade(40, 60, anywhere, 80, tick=0.5).case(1).reports
    traces = indexed(reports, **chosen)[0]
    wanted = np.arange(len(traces.markers)) % 9 == 4
    some = traces.only(wanted)
    expected = arrange(traces.batch().rows(wanted[traces.batch().marker]), Settings("timed", **chosen))
    assert len(some.nodes) < len(traces.nodes)
    for name, column in vars(expected).items():
        assert np.array_equal(getattr(some, name), column)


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
    graph, params = Fit(data).prepare()
    terms, nodes, stray = params.terms[0], data.sample.nodes, 1e-5
    terms["price"][STRAY], terms["trust"], terms["best_odds"] = stray, math.inf, 0.01
    (link,) = fit_range(data.sample, graph, params, new_workspace(2), new_tally(), 0, 2)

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
    graph, params = converged(data).prepare()
    size = len(data.sample.nodes)

    def sweep(*spans):
        tallies, found = [new_tally() for _ in spans], {}
        for span, tally in zip(spans, tallies, strict=True):
            found[span] = fit_range(data.sample, graph, params, new_workspace(size), tally, *span).tolist()
        links = [link for span in sorted(found) for link in found[span]]
        return links, [part.tolist() for part in add_tallies(tallies)], data.sample.nodes["nats"].tolist()

    assert sweep((0, size)) == sweep((17, size), (3, 17), (0, 3))


def test_rates_do_not_run_away_where_passing_is_certain():
    """Left to drift, these rates would overflow the tallies, and then turn negative."""
    _, data = indexed(fixed_chain())
    fit, work = Fit(data), new_workspace(4)
    for _ in range(80):
        (graph, params), tally = fit.prepare(), new_tally()
        fit.conclude(params, tally, fit_range(data.sample, graph, params, work, tally, 0, 4))
        assert 0 < fit.links["rate"].min() <= fit.links["rate"].max() < 1000
    assert paying(fit.links)[["source", "target"]].tolist() == [(0, 1), (1, 2), (2, 3)]


def test_the_paths_in_order_and_out_of_order_are_those_of_the_traces():
    traces, data = indexed(Cascade(12, 30, anywhere, 200, 0.2, jitter=0.5, tick=0.25).case(1).reports)
    links, size = paying(converged(data).links), len(traces.nodes)
    parents = [links["source"][links["target"] == node].tolist() for node in range(size)]
    through = overtaken = 0
    for start, stop in pairwise(traces.starts):
        at = dict(zip(traces.node[start:stop].tolist(), traces.time[start:stop].tolist(), strict=True))
        for w, v in (link for link in links[["source", "target"]].tolist() if at.keys() >= set(link)):
            on_path = any(at.get(u, math.inf) < min(at[w], at[v]) for u in parents[w])
            if on_path and all(at.get(other, math.inf) > at[v] for other in parents[v] if other != w):
                through, overtaken = through + (at[w] < at[v]), overtaken + (at[w] > at[v])
    assert count_paths(data.sample, links) == (through, overtaken)
    assert through > overtaken > 0


@pytest.mark.parametrize("markers", [12, 100, 700])
def test_the_sources_that_are_seldom_missing_or_late_are_those_of_the_traces(markers):
    """The busiest targets are sifted by a sample of their reports first."""
    rng, shares = np.random.default_rng(markers), np.linspace(0.45, 1, 12)
    times = np.round(rng.normal(np.arange(12), 0.8, (markers, 12))) + 10
    times[rng.random(times.shape) > rng.permutation(shares)] = np.nan
    reports = [(m, f"n{node:02}", time) for (m, node), time in np.ndenumerate(times) if time > 0]
    _, data = indexed([*reports, *((m, "root", 0) for m in range(markers))])
    times, expected = np.column_stack([times, np.zeros(markers)]), []
    for target in range(12):
        lags = (times - times[:, [target]])[times[:, target] > 0]
        for source, lag in enumerate(lags.T):
            before, tied, after = (lag < 0).sum(), (lag == 0).sum(), (lag > 0).sum()
            if before > len(lag) / 2 and before + tied >= 0.75 * len(lag):
                expected.append((source, target, before, tied, after))
    pairs, met, listed = np.empty(169, _all_of._ORDER), np.zeros(52, np.int32), np.empty(14, np.int32)
    count = _all_of._order(data.sample, data.reach, 1.0, met, listed, pairs)
    assert sorted(pairs[:count].tolist()) == sorted(expected)
    assert len(expected) > 20


@pytest.mark.parametrize("count", [2, 11])
def test_kinds_save_what_their_urns_do_marker_by_marker(count, monkeypatch):
    monkeypatch.setattr(_kinds, "_PASSES", 1)
    rng = np.random.default_rng(count)
    traces = [rng.choice(40, rng.integers(1, 40), replace=False) for _ in range(30)]
    kind, sizes = rng.integers(count, size=30).astype(np.uint8), np.array(list(map(len, traces)))
    belongs, seen, saved = np.eye(count)[kind], np.zeros((40, count)), 0.0
    for moving in False, True, False:
        prior = (belongs.sum(axis=0) + 0.5) / (30 + count / 2)
        usual = (sizes @ belongs + 0.5) / (sizes.sum() + count / 2)
        seen, saved = seen * moving, 0.0
        for own, trace in zip(belongs, traces, strict=True):
            seen[trace] -= own * moving
            fit = prior * np.prod((seen[trace] / usual + 1) / (seen[trace].sum(axis=1)[:, None] + 1), axis=0)
            own[:] = fit / fit.sum() if moving else own
            saved += own @ (np.log(fit) - np.log(np.maximum(own, 1e-300)))
            seen[trace] += own
    starts, node = np.append(0, sizes.cumsum()).astype(np.int32), np.concatenate(traces).astype(np.int32)
    found = _kinds._sort(starts, node, kind, (40, count))
    assert found.kind.tolist() == belongs.argmax(axis=1).tolist()
    assert found.saved == pytest.approx(saved - (count - 1) * math.log(30), rel=1e-5)


def test_a_damped_link_goes_half_way_from_its_earlier_odds():
    _, data = indexed(Cascade(40, 90, anywhere, 200, 0.2).case(3).reports)
    fit, size, odds = Fit(data), len(data.sample.nodes), []
    for damped, concluded in (False, True), (False, False), (True, False):
        (graph, params), tally = fit.prepare(damped=damped), new_tally()
        links = fit_range(data.sample, graph, params, new_workspace(size), tally, 0, size)
        odds.append(dict(zip(links[["source", "target"]].tolist(), links["odds"].tolist(), strict=True)))
        if concluded:
            fit.conclude(params, tally, links)
    before, plain, damped = odds
    assert damped == {
        pair: (new + min(before[pair], 20)) / 2 if pair in before else new for pair, new in plain.items()
    }
    assert damped != plain


def test_a_fit_that_swings_is_damped_and_ends_early():
    """The sweeps are made up: they find one half of the pairs, and then the other half with a longer code."""
    _, data = indexed(Cascade(40, 90, anywhere, 200, 0.2).case(3).reports)
    size, damped = len(data.sample.nodes), []
    links = np.zeros(size * size, LINK)
    links["target"], links["source"] = np.divmod(np.arange(len(links)), size)
    for field in "odds", "belief", "gain", "rate":
        links[field] = 1.0

    def sweep(sample, graph, params):
        damped.append(bool(params.terms["damped"][0]))
        sample.nodes["nats"] = 100.0 * (len(damped) % 2)
        return new_tally(), links[len(damped) % 2 :: 2].copy()

    Fit(data).converge(sweep)
    assert damped == [False] * 3 + [True] * 3


@pytest.mark.parametrize("unit", [-990.3, -7.0, 0.0, 3.21, 980.5])
def test_the_bin_read_from_a_float_s_bits_is_that_of_its_logarithm(unit):
    plain = getattr(quick_bin, "py_func", quick_bin)
    powers = np.clip(unit + np.random.default_rng(1).uniform(-40, 40, 2000), -996, 996)
    for delay in (2**powers).tolist():
        assert plain(delay, *quick_terms(unit)) == int(min(max(position_of(delay, unit), 0), BINS - 1))


def without_the_compiler(program, reports):
    done = subprocess.run(
        [sys.executable, "-c", program],
        input=json.dumps(reports),
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


SCREENED = """
import json, math, sys
from netcover.core._models._timed import _fit, _screen, _target
from tests.core.timed.test_kernels import indexed, new_tally, new_workspace

def everyone(work, target, nodes, params):
    terms = params.terms[0]
    for node in work.candidates[: work.candidate_count]:
        if not work.peers[node].slot:
            odds = _screen.prior_odds(nodes[node], nodes[target], 0.0, terms)
            odds *= terms.lift[work.peers[node].kinship]
            _screen.add_source(work, node, nodes[node].aged, math.log(min(odds, terms.best_odds)), terms)

_, data = indexed(list(map(tuple, json.load(sys.stdin))))
fit, size, found = _fit.Fit(data), len(data.sample.nodes), []
for sweep in range(2):
    graph, params = fit.prepare()
    for _target.screen in everyone, _screen.screen:
        tally, work, sources = new_tally(), new_workspace(size), 0
        parts = []
        for target in range(size):
            parts.append(_fit.fit_range(data.sample, graph, params, work, tally, target, target + 1))
            sources += work.source_count
        found.append([sources, [link for part in parts for link in part.tolist()]])
    fit.conclude(params, tally, _fit.join_links(parts))
print(json.dumps(found))
"""


def test_the_screen_leaves_out_no_source_that_would_get_a_link():
    found = without_the_compiler(SCREENED, Cascade(24, 60, anywhere, 45, 0.1).case(4).reports)
    for (everyone, expected), (screened, links) in found[:2], found[2:]:
        assert links == expected != []
        assert screened < 0.9 * everyone


def test_the_compiler_changes_nothing_and_no_index_is_out_of_bounds():
    reports = Cascade(8, 14, anywhere, 50, 0.2, tick=0.25).case(2).reports
    known = [(f"n{source}", f"n{target}", source < 2) for source in range(4) for target in (4, 5)]
    program = (
        "import json, sys; from netcover.core import reconstruct; reports = json.load(sys.stdin);"
        f"network = reconstruct(reports, 'timed', known={known});"
        "print(json.dumps([network.bits, [[e.source, e.target, e.gain] for e in network.edges]]))"
    )
    bits, edges = without_the_compiler(program, reports)
    network = reconstruct(reports, "timed", known=known)
    assert edges == [[edge.source, edge.target, edge.gain] for edge in network.edges] != []
    assert bits == pytest.approx(network.bits)
