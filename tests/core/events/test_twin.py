"""The fit, its search and its causes against the twin."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.logs import Site
from netcover.core._intake import as_batch
from netcover.core._models._events import fit_events
from netcover.core._models._events._delays import BOUNDS, EXPONENTIAL, FORMS, TIE, bin_of, delay_laws
from netcover.core._models._events._log import read_log
from netcover.core._models._events._sweep import Planner
from netcover.core._models._events._target import TargetSearch
from netcover.core._models._events._weights import fit_weights, foresee
from netcover.core._settings import Settings
from tests.core.events import twin

SITE = Site(
    kinds=7,
    edges=5,
    devices=5,
    days=0.5,
    uncaused=300,
    chances=(0.4, 0.7),
    scales=(2, 30),
    flapping=0.3,
    visits=1,
)


@cache
def fitted():
    """The fit, its log, the twin's rates, and a finished search for each target."""
    made = SITE.log(2)
    batch = as_batch(made.events)
    fit, log = fit_events(batch, Settings("events", topology=made.links)), read_log(batch)[0]
    events = list(zip(log.place.tolist(), log.kind.tolist(), log.tick.astype(int).tolist(), strict=True))
    shared = fit.shared
    rates = twin.Rates(events, shared.links.pairs().tolist(), shared.reach, shared.dilution)
    planner = Planner(log)
    scene, tasks = planner.plan(replace(shared, learning=True), range(len(log.kinds)))
    searches = [
        TargetSearch(planner.placed(), own, scene, task._replace(earlier=())).run()
        for own, task in zip(planner.owns(), tasks, strict=True)
    ]
    assert {(edge.source, edge.target) for edge in fit.edges} == set(made.truth)
    assert {edge.scope for edge in fit.edges} == {"local", "linked"}
    assert shared.noisy
    return fit, log, rates, searches


def areas_of(search):
    return np.nan_to_num(search.areas, posinf=0)


@pytest.mark.parametrize("reach", [1, 16, 100, 5000])
def test_bins_and_laws(reach):
    parts, laws = twin.bins(reach), delay_laws(reach)
    assert [part.start for part in parts] == BOUNDS[: len(laws.width)].tolist()
    for number in [*range(0, laws.count, 37), TIE]:
        spread = np.repeat(laws.density[number], [len(part) for part in parts])
        assert spread == pytest.approx(twin.law(number, reach), abs=1e-9)


def test_the_bin_of_a_delay():
    find = getattr(bin_of, "py_func", bin_of)
    for which, part in enumerate(twin.bins(2**26)):
        assert find(part[0]) == find(part[-1]) == which


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_are_the_likeliest(seed):
    rng = np.random.default_rng(seed)
    columns = rng.exponential(1, (8, 601)) * (rng.random((8, 601)) < rng.uniform(0.02, 1, (8, 1)))
    columns[0], columns[1] = 0.7, 0.9 * columns[2] + 0.1 * columns[1]
    weights, most = np.full(8, 10.0), np.full(8, np.inf)
    likelihood, rates, curve = fit_weights(columns, 1e-3, weights, most)
    assert likelihood == pytest.approx(twin.best_likelihood(columns, 1e-3), abs=0.05)
    assert rates == pytest.approx(1e-3 + weights @ columns)
    most[largest := weights.argmax()] = weights.max() / 2
    assert fit_weights(columns, 1e-3, weights, most, curve)[0] < likelihood
    assert weights[largest] == pytest.approx(most[largest])


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_is_climbed_to_its_top_within_the_bounds(seed):
    rng = np.random.default_rng(seed)
    columns = rng.random((12, 30)) * (rng.random((12, 30)) < 0.5)
    columns[1] = columns[0]
    bends, slopes, start = columns @ columns.T, columns @ rng.normal(0, 2, 30), rng.random(12)
    most = rng.choice([0, 1, np.inf], 12)
    gain = foresee(np.vstack((bends, slopes)), weights := start.copy(), most)
    step = weights - start
    assert gain == pytest.approx(step @ slopes - step @ bends @ step / 2)
    assert np.clip(weights + slopes - bends @ step, 0, most) == pytest.approx(weights, abs=0.01)


def test_the_rate_of_every_event():
    _, _, rates, searches = fitted()
    for target, search in enumerate(searches):
        result, own = search.result(), rates.of(target)
        background = np.array([rates.background(event) for event in own])
        assert search.matrix[: search.first].T * areas_of(search) == pytest.approx(background, 1e-5)
        expected = background @ result.background
        for term in result.terms:
            expected += term.weight * np.array(rates.column(target, *term[:3]))
        assert search.rates == pytest.approx(expected, 1e-5)
        assert search.likelihood == pytest.approx(np.log(expected).sum() - search.weights.sum(), abs=1e-3)


def test_each_column_of_the_background_has_the_area_that_it_is_charged():
    _, _, rates, searches = fitted()
    first, last, target = rates.events[0][2], rates.events[-1][2], rates.kinds.most_common(1)[0][0]
    ticks = range(first, last, (last - first) // 250)
    values = [rates.background((place, target, tick)) for place in rates.beside for tick in ticks]
    summed, areas = np.sum(values, axis=0) * ticks.step, areas_of(searches[target])
    slow = [*range(11), 17, 18, 25, 26]  # Ticks so far apart would miss the fast decays.
    assert summed[slow] == pytest.approx(areas[slow], rel=0.15)


def test_each_edge_saves_what_is_claimed_and_no_missing_one_would_pay():
    _, log, rates, searches = fitted()
    for target, search in enumerate(searches):
        terms = list(enumerate(search.terms, search.first))
        if any(term.law == TIE for _, term in terms):  # The twin knows no limit to a weight.
            continue
        columns = list(search.matrix)
        best = twin.best_likelihood(columns, search.floor)
        assert search.likelihood == pytest.approx(best, abs=0.2)
        for source, edge in search.result().edges.items():
            gone = [at for at, term in terms if term.source == source]
            saving = best - twin.best_likelihood(np.delete(columns, gone, axis=0), search.floor)
            assert edge.cost < edge.saving < 1.15 * saving
        for source in set(range(len(log.kinds))) - {term.source for _, term in terms}:
            for scope, octave in np.ndindex(2, 4):
                column = rates.column(target, source, scope, (2 + 2 * octave) * 8 * FORMS + EXPONENTIAL)
                assert twin.best_likelihood([*columns, column], search.floor, 100) < best + 8


def test_the_misfit_of_every_edge():
    _, _, rates, searches = fitted()

    def before(event):
        earlier = [other for other in rates.events if other[0] == event[0] and other[2] < event[2]]
        return earlier[-1][1] if earlier else None

    for target, search in enumerate(searches):
        result = search.result()
        for source, edge in result.edges.items():
            effects = dict.fromkeys(rates.of(source), 0.0)
            for term in (term for term in result.terms if term.source == source):
                for event, rate in zip(rates.of(target), search.rates, strict=True):
                    for cause, added in rates.effects(event, *term[:3]).items():
                        effects[cause] += term.weight * added / rate
            mean, cells = np.mean(list(effects.values())), {}
            for cause, count in effects.items():
                cells.setdefault(before(cause), []).append(count - mean)
            pearson = sum((sum(c) ** 2 - np.dot(c, c)) / (mean * len(c) + 1) for c in cells.values())
            assert edge.outcome.misfit[:2] == pytest.approx((pearson, mean * len(effects)), 1e-4)


def test_the_cause_of_every_event():
    fit, log, rates, _ = fitted()
    names = [(log.places[place], log.kinds[kind]) for place, kind, _ in rates.events]
    found = fit.causes(as_batch([(*name, time) for name, time in zip(names, log.time.tolist(), strict=True)]))
    expected = [
        rates.explain(
            event, fit.explainer.background[event[1]], fit.shared.terms[event[1]], fit.explainer.credences
        )
        for event in rates.events
    ]
    assert [None if row < 0 else rates.events[row] for row in found.cause] == [cause for cause, _ in expected]
    assert found.probability == pytest.approx([probability for _, probability in expected], 1e-4)
    assert 0.2 < np.mean(found.cause >= 0) < 0.8
    for row, root in enumerate(found.root):
        while found.cause[row] >= 0:
            row = found.cause[row]
        assert row == root
