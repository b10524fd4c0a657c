"""The quick ways in which a fit finds and searches pairs and loops, against the same written plainly."""

import math

import numpy as np
import pytest

from netcover.core._intake import as_batch
from netcover.core._models._events._background import _decays
from netcover.core._models._events._delays import BOUNDS, EXPONENTIAL, FORMS, delay_laws
from netcover.core._models._events._log import links_of, read_log
from netcover.core._models._events._pairs import (
    BIN_SHIFT,
    LINKED,
    LOCAL,
    PACES,
    ROW_SHIFT,
    Pairs,
    Vicinity,
    add_activity,
    spreads,
)
from netcover.core._models._events._search import refine, screen
from netcover.core._models._events._shadows import _leads
from netcover.core._models._events._sweep import Planner
from netcover.core._models._events._weights import fit_weights

REACH, MOST, KINDS = 300, 20, 4
LINKS = [(0, 1), (1, 2), (1, 3), (3, -1)]


def vicinity(seed, linked=True, count=500):
    """A log with ties, a crowded place and a place of one event, and the events of the last kind."""
    rng = np.random.default_rng(seed)
    places = rng.choice(3, count, p=[0.7, 0.2, 0.1])
    rows = list(zip(places, rng.integers(KINDS, size=count), rng.integers(3000, size=count), strict=True))
    rows += [(place, 3, time + rng.integers(20, 40)) for place, kind, time in rows if kind == 0]
    batch = as_batch([(f"p{place}", f"k{kind}", float(time)) for place, kind, time in [*rows, (3, 3, 900)]])
    planner = Planner(read_log(batch, (0.0, 1.0))[0])
    links = links_of(np.array(LINKS), 4) if linked else None
    return Vicinity(planner.placed(), links, (REACH, REACH), MOST), planner.owns()[3].events


def plain_pairs(near, events, scope):
    """The source's kind, the delay's bin, the effect's row and the degree of the source's place."""
    log, found = near.log, []
    rows = sorted(zip(log.tick.tolist(), log.place.tolist(), log.kind.tolist(), strict=True))
    at = [[at for at, row in enumerate(rows) if row[2] == kind] for kind in range(KINDS)]
    crowding = [
        k for k, own in enumerate(at) if any(b - a < 1024 for a, b in zip(own, own[64:], strict=False))
    ]
    for row, event in enumerate(events):
        own = now, here, _ = log.tick[event], log.place[event], log.kind[event]
        earlier = [other for other in rows if 0 <= now - other[0] <= REACH]
        if scope == LINKED and near.links is None:
            lanes = [
                [e for e in earlier if (e[2] if e[2] in crowding else None) == k] for k in (None, *crowding)
            ]
            latest = lanes[0][-4 * MOST - 1 :] + [e for lane in lanes[1:] for e in lane[-65:]]
            seen = [other for other in latest if other[1] != here]
        else:
            places = [here] if scope == LOCAL else [p for p in range(4) if {p, here} in map(set, LINKS)]
            seen = [other for p in places for other in [e for e in earlier if e[1] == p][-MOST - 1 :]]
        for tick, place, kind in set(seen) - {own}:
            degree = (
                1 if scope == LOCAL else 3 if near.links is None else sum(place in link for link in LINKS)
            )
            found.append((kind, int(np.searchsorted(BOUNDS, now - tick, "right")) - 1, row, degree))
    return sorted(found)


@pytest.mark.parametrize(("scope", "linked"), [(LOCAL, True), (LINKED, True), (LINKED, False)])
@pytest.mark.parametrize("count", [20, 500])
def test_the_pairs_and_their_activity(scope, linked, count):
    near, events = vicinity(0, linked, count)
    spans, expected = near.spans(events, scope), plain_pairs(near, events, scope)
    pairs = Pairs(near, spans)
    for source in range(KINDS):
        packed = [bin << BIN_SHIFT | row << ROW_SHIFT | n for kind, bin, row, n in expected if kind == source]
        assert sorted(pairs.of(source).tolist()) == packed
        assert (np.diff(pairs.of(source) >> ROW_SHIFT) >= 0).all()
    counted, (sums, plain) = np.arange(KINDS) != 1, np.zeros((2, len(events), PACES))
    add_activity(spans, counted, _decays(REACH), sums)
    for kind, which, row, _ in expected:
        plain[row] += counted[kind] * _decays(REACH)[which]
    assert sums == pytest.approx(plain)


@pytest.mark.parametrize(("seed", "count"), [*enumerate([500, 30, 40, 50, 60, 80])])
def test_the_screen_finds_a_run_of_bins(seed, count):
    near, events = vicinity(seed, count=count)
    expected, width = plain_pairs(near, events, LINKED), delay_laws(REACH).width
    rest, sources = (
        np.random.default_rng(seed).uniform(0.01, 0.03, len(events)),
        np.full(KINDS, audience := count**2 / 4000),
    )
    found, bins = np.tile([1.5, 0, 0], (KINDS, 1)), len(width)
    pairs = Pairs(near, near.spans(events, LINKED))
    runs = pairs.packed, pairs.starts, pairs.ends
    screen(*runs, spreads(0.5), sources, 1 / rest, np.cumsum(width), np.empty(2 * bins), found)
    for source in range(KINDS):
        values = [(which, n**-0.5 / rest[row]) for kind, which, row, n in expected if kind == source]
        best = [1.5, 0, 0]
        for length in (2**power for power in range(bins.bit_length() + 1)):
            for end in range(bins, 1, -max(min(length // 4, 4), 1)):
                low = max(end - length, 1)
                run, chance = (
                    [v for which, v in values if low <= which < end],
                    audience * width[low:end].sum(),
                )
                ratio, square = sum(run), sum(v * v for v in run)
                if ratio > chance and (ratio - chance) ** 2 / square / 2 > best[0]:
                    saving = ratio**2 / square * (math.log(ratio / chance) - 1 + chance / ratio)
                    best = [saving, low, end] if saving > best[0] else best
        assert found[source].tolist() == pytest.approx(best)


def test_a_refined_law_saves_what_is_claimed_and_beats_its_neighbours():
    near, events = vicinity(0)
    laws, count, rest = delay_laws(REACH), len(events), np.full(len(events), 0.03)
    pairs = Pairs(near, near.spans(events, LOCAL))
    expected = np.array([pair[1:3] for pair in plain_pairs(near, events, LOCAL) if pair[0] == 0])

    def shares(law, weight):
        lift = weight * np.bincount(expected[:, 1], laws.density[law, expected[:, 0]], count) / 120 / rest
        return lift / (1 + lift)

    def saved(law, weight):
        return -np.log1p(-shares(law, weight)).sum() - weight

    first, scratch = 40 * FORMS + EXPONENTIAL, np.zeros((2, count))
    start = first, *laws.support[first].tolist()
    law, saving, weight, certain, _ = refine(
        pairs.of(0), spreads(1.0), 120.0, rest, *start, 0.0,
        laws.density, laws.support, laws.log_density, laws.width, np.zeros(laws.count), scratch,
        np.empty(count + 1, np.int64), np.empty((3, len(laws.width))), np.empty(laws.count),
        np.zeros(laws.count, bool),
    )  # fmt: skip
    assert (saving, certain) == pytest.approx((saved(law, weight), (shares(law, weight) ** 2).sum()))
    for other in law, law - FORMS, law + FORMS, law - 1, law + 1:
        assert max(saved(other, weight * scale) for scale in (0.8, 0.9, 1.1, 1.2)) < saving + 0.02
    assert saving > 10
    assert not scratch[0].any()


@pytest.mark.parametrize("events", [1, 255, 2049])
def test_the_likelihood_of_rates_of_any_size(events):
    columns = 10 ** np.random.default_rng(0).uniform(-200, 50, (1, events))
    likelihood, rates, _ = fit_weights(columns, 1e-250, weights := np.ones(1), np.ones(1))
    assert likelihood == pytest.approx(np.log(rates).sum() - weights[0], 1e-12)
    assert rates == pytest.approx(1e-250 + weights @ columns, 1e-12, 0)


@pytest.mark.parametrize("seed", range(3))
def test_whether_one_kind_leads_to_another(seed):
    edges = np.random.default_rng(seed).random((25, 25)) < 0.06
    children, parents = (
        dict(enumerate(set(np.flatnonzero(row).tolist()) for row in e)) for e in (edges, edges.T)
    )
    paths = np.linalg.matrix_power(edges | np.eye(25, dtype=bool), 25)
    for start, end in np.ndindex(25, 25):
        assert start == end or _leads(children, parents, start, end) == paths[start, end]
