"""The fast parts of the forecast, against the same written plainly."""

import math
import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from netcover.core import Engine, Simulator
from netcover.core._engine import model_of, settings_of
from netcover.core._models._hazards import TraceArrays, fit, report_of
from netcover.core._questions._forecast import _signals, _trials, evidence
from netcover.core._questions._forecast._mixture import FACTORS
from netcover.core._questions._forecast._race import race
from netcover.core._questions._running._cues import Timelines

NODES = 15


def plain_race(hazards, trace):
    bins, now = hazards.bins, trace[-1][1]
    by_chance = np.outer(hazards.background, hazards.after_any)
    by_edges, offers = np.zeros_like(by_chance), defaultdict(dict)
    for source, time in trace:
        for edge in range(hazards.starts[source], hazards.starts[source + 1]) if source >= 0 else ():
            ahead = np.diff(np.interp(now - time + bins, bins, np.append(0, np.cumsum(hazards.along[edge]))))
            by_edges[hazards.target[edge]] += ahead
            offers[hazards.target[edge]][source] = ahead.sum()
    carriers = [node for node, _ in trace if node >= 0]
    by_edges[carriers] = by_chance[carriers] = 0
    hazard, worth, silent = by_edges + by_chance, [], 1.0
    for step in hazard.sum(0):
        worth.append(silent * -math.expm1(-step) / step if step else 0)
        silent *= math.exp(-step)
    sources = [
        max(offers[node], key=offers[node].get) if by_edges[node].sum() > by_chance[node].sum() else -1
        for node in range(len(hazard))
    ]
    return hazard @ worth, by_edges @ worth, hazard.sum(1), sources


def test_the_race():
    engine, rng = Engine("mdl"), random.Random(1)
    engine.ingest_many(Simulator(nodes=NODES, loss=0.2, seed=1).reports(100))
    hazards = fit(*evidence(model_of(engine), settings_of(engine))())
    for _ in range(40):
        nodes = rng.sample(range(-1, len(hazards.nodes)), rng.randint(1, 6))
        times = sorted(float(rng.randrange(rng.choice([3, 20, 200]))) for _ in nodes)
        expected = plain_race(hazards, list(zip(nodes, times, strict=True)))
        for found, wanted in zip(race(hazards, np.array(nodes), np.array(times)), expected, strict=True):
            assert found == pytest.approx(wanted, abs=1e-12)


def plain_signals(whole, until, trace):
    """[signal][node] before it is scaled, from the traces in `whole` as they were at the time `until`."""
    times = sorted(time for past in whole for _, time in past)
    totals = Counter(node for past in whole for node, _ in past)
    rarity = {node: math.log1p(len(whole) / total) ** 2 for node, total in totals.items()}
    known = [{node: time for node, time in past if time <= until} for past in whole]
    count = Counter(node for past in known for node in past)
    back = {node: 1 + sum(other > time for _, other in trace) for node, time in trace if node in count}
    now, score = sum(time <= trace[-1][1] for time in times), defaultdict(Counter)

    def rank(time):
        return times.index(time) + (times.count(time) - 1) / 2

    score[_signals.ANYONE], score[_signals.FREQUENT] = dict.fromkeys(count, 1), count
    for past in known:
        met, length = [node for node in back if node in past], math.sqrt(sum(map(rarity.get, past)))
        if not met:
            continue
        likeness = (sum(map(rarity.get, met)) / length / math.sqrt(sum(map(rarity.get, back)))) ** 4
        for node, time in past.items():
            score[_signals.SHARED][node] += sum(1 / count[one] for one in met) / len(past)
            score[_signals.SIMILAR][node] += likeness / len(past)
            if time > past[met[-1]]:
                steps = sum(past[met[-1]] < other <= time for other in past.values())
                score[_signals.SEQUEL][node] += likeness / (1 + steps)
        alike = (sum(rarity[one] / back[one] for one in met) / length) ** 2
        for leader in met:
            followers = {
                node: time for node, time in past.items() if time > past[leader] and node not in back
            }
            each, lately = 1 / count[leader], 1 + 100 * abs(now - rank(past[leader])) / len(times)
            for node, time in followers.items():
                distance = 1 + sum(other < time for other in followers.values())
                score[_signals.FOLLOWS_LAST][node] += each * (back[leader] == 1) / distance**2
                score[_signals.FOLLOWS][node] += each / (back[leader] + 1) / (distance + 3)
                score[_signals.FOLLOWS_IN_SIMILAR][node] += alike / back[leader] / distance**1.5
                score[_signals.FOLLOWS_LATELY][node] += each / back[leader] / lately / distance
    for past in known:
        kinship = sum(math.sqrt(score[_signals.SHARED][node] / count[node]) for node in past)
        for node, time in past.items():
            score[_signals.CIRCLE][node] += (kinship / (len(past) + 5)) ** 4
            if time <= trace[-1][1]:
                score[_signals.JUST_ACTIVE][node] += (now - rank(time) + 3) ** -1.5
                score[_signals.ACTIVE][node] += 1 / (now - rank(time) + 100)

    aged = [
        (max(other for _, other in past if other < time) - past[0][1], node, time)
        for past in whole
        for node, time in past
        if time > past[0][1]
    ]
    aged.sort(key=lambda entry: entry[0])
    age, reach = trace[-1][1] - trace[0][1], 1 + len(aged) // 16
    middle = sum((other < age) + (other <= age) for other, _, _ in aged) // 2
    for _, node, time in aged[max(middle - reach, 0) : middle + reach]:
        score[_signals.SAME_AGE][node] += time <= until
    return [
        [score[signal].get(node, 0) * (node not in back) for node in range(NODES)]
        for signal in range(_signals.SIGNALS)
    ]


@pytest.mark.parametrize("until", [4, 20, 99])
def test_the_signals(until):
    rng = random.Random(until)

    def drawn(lowest, start):
        nodes = rng.sample(range(lowest, NODES), rng.randint(1, 8))
        return sorted(((node, float(start + rng.randrange(6))) for node in nodes), key=lambda one: one[::-1])

    whole = [drawn(0, start) for start in range(30)]
    rows = np.array([(marker, node, time) for marker, past in enumerate(whole) for node, time in past]).T
    past = _signals.index(
        TraceArrays(list(range(NODES)), rows[0].astype(np.int32), rows[1].astype(int), rows[2])
    )
    for _ in range(15):
        trace = drawn(-1, rng.randrange(24))
        shares, mass = np.empty((_signals.SIGNALS, NODES)), np.empty(_signals.SIGNALS)
        _signals.signals(
            past, int((rows[2] <= until).sum()), *map(np.array, zip(*trace, strict=True)), shares, mass
        )
        assert shares * mass[:, None] == pytest.approx(np.array(plain_signals(whole, until, trace)))
        assert shares.sum(1) == pytest.approx(1.0 * (mass > 0))


def test_the_drawn_rivals_stand_for_all_other_nodes():
    shares, estimates = np.random.default_rng(1).dirichlet(np.full(300, 0.3), FACTORS), []
    for offset in (np.arange(200) + 0.5) / 200:
        rows, stands_for = _trials._draw_rivals(shares, 7, offset)
        assert rows[0].tolist() == shares[:, 7].tolist()
        estimates.append([stands_for.sum() / 300, *(stands_for @ rows)])
    assert np.mean(estimates, 0) == pytest.approx(1, abs=0.01)


def test_lookups_within_a_trace():
    rng = random.Random(1)
    rows = sorted((m, rng.randrange(5), node) for m in range(30) for node in rng.sample(range(8), 1 + m % 6))
    marker, time, node = np.array(rows).T.copy()
    traces = TraceArrays(list(range(8)), marker.astype(np.int32), node, time.astype(float))
    beside, asked = (np.array(rng.choices(range(count), k=150)) for count in (len(rows), 8))
    beside.sort()
    report, came = report_of(traces, 8, beside, asked)
    ends = Timelines(traces).until(beside, asked - 1.0)
    for at, (own, value) in enumerate(zip(marker[beside], asked, strict=True)):
        assert [report[at]] * int(came[at]) == np.flatnonzero((marker == own) & (node == value)).tolist()
        assert ends[at] == sum(row[:2] <= (own, value - 1) for row in rows)
