"""The engine gives the twin's answer after every step of any mix of operations."""

import os
import pickle
import random
import subprocess
import sys

import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from netcover.core import Engine, ReportError, Simulator
from netcover.core._engine import ingest_each, model_of
from netcover.core._kernels import COMPILING
from netcover.core._models._cover import _bulk
from tests.core import twin
from tests.core.comparisons import assert_same, eager_engine, unjudged, unruly_reports
from tests.core.cover import invariants
from tests.programs import ROOT

# Names that differ only past a long prefix, in length, by a NUL, or beyond the basic plane.
NODES = [
    "A",
    "B",
    "C",
    "7",
    "007",
    "shared prefix",
    "shared prefix\0",
    "shared prefiy",
    "\uffff",
    "\U00010000",
]
MARKERS = st.integers(0, 9)
REPORTS = st.tuples(MARKERS, st.sampled_from([*NODES, 7]), st.integers(-2, 9).map(lambda time: time / 2))
BAD_REPORTS = [("", "A", 1), (1, None, 1), (1.5, "A", 1), (1, True, 1), (1, "A", float("nan"))]


@seed(1)
@settings(max_examples=120 if COMPILING else 8, stateful_step_count=30, deadline=None, database=None)
class EngineAndTwin(RuleBasedStateMachine):
    @initialize(
        model=st.sampled_from(["mdl", "cover"]),
        window=st.sampled_from([None, None, 1, 3, 20]),
        lookback=st.sampled_from([1024, 0, 1, 2, 3]),
        max_lag=st.sampled_from([None, None, 0, 1, 2.5]),
        timed=st.sampled_from([True, True, True, False]),
        long_repair=st.sampled_from([1, 3, 1000]),
        fewest_candidates=st.sampled_from([32, -6, -8]),
    )
    def start(self, timed, long_repair, fewest_candidates, **chosen):
        self.engine, self.twin = eager_engine(long_repair, fewest_candidates, **chosen), twin.Twin(**chosen)
        self.settings, self.width = chosen, 3 if timed else 2

    @rule(report=REPORTS)
    def ingest(self, report):
        assert_same(self.engine.ingest(*report[: self.width]), self.twin.ingest(*report[: self.width]))

    @rule(reports=st.lists(REPORTS, max_size=25))
    def ingest_many(self, reports):
        reports = [report[: self.width] for report in reports]
        assert_same(self.engine.ingest_many(reports), self.twin.ingest_many(reports))

    @rule(reports=st.lists(REPORTS, max_size=8), every=st.booleans())
    def ingest_each(self, reports, every):
        reports = [report[: self.width] for report in reports]
        expected = [self.twin.ingest(*report) for report in reports]
        if not every:
            expected = [
                type(u)(u.seq, u.added, u.removed, (), u.bits, u.threshold)
                for u in expected
                if u.added or u.removed
            ]
        for pair in zip(ingest_each(self.engine, reports, every), expected, strict=True):
            assert_same(*pair)

    @rule(marker=MARKERS)
    def forget(self, marker):
        assert_same(self.engine.forget(marker), self.twin.forget(marker))

    @rule(good=REPORTS, bad=st.sampled_from(BAD_REPORTS))
    def refuse(self, good, bad):
        with pytest.raises(ReportError):
            self.engine.ingest_many([good, bad])
        with pytest.raises(ReportError):
            self.engine.ingest(*bad)

    @rule()
    def pickle(self):
        old = model_of(self.engine)._covers
        self.engine = pickle.loads(pickle.dumps(self.engine))
        new = model_of(self.engine)._covers
        new.long_repair, new.tallies.most_light = old.long_repair, old.tallies.most_light
        new.steps.bitsets.fewest_candidates = old.steps.bitsets.fewest_candidates

    @rule()
    def read(self):
        """A rule and no invariant, so that the ranking also has to catch up on several steps at once."""
        network = self.engine.network()
        assert_same(network, self.twin.network())
        assert unjudged(self.engine.reports(), **self.settings | {"window": None}) == network

    @invariant()
    def is_sound(self):
        assert self.engine.seq == self.twin.seq
        assert sorted(self.engine.reports()) == sorted(self.twin.reports())
        invariants.check(self.engine)


TestEngineAndTwin = EngineAndTwin.TestCase


@pytest.mark.parametrize("case", range(50 if COMPILING else 4))
def test_longer_streams_in_batches_of_any_size(case):
    rng = random.Random(case)
    chosen = {
        "model": rng.choice(["mdl", "cover"]),
        "window": rng.choice([None, 4, 25]),
        "lookback": rng.choice([1024, 2, 5]),
        "max_lag": rng.choice([None, None, 3]),
    }
    engine, expected = eager_engine(rng.choice([1, 4, 8, 32]), **chosen), twin.Twin(**chosen)
    reports = unruly_reports(case, 500 if COMPILING else 150, nodes=rng.choice([4, 8, 20]))
    if rng.random() < 0.3:
        reports.reverse()
    assert_same(unjudged(reports, **chosen), twin.reconstruct(reports, **chosen))
    while reports:
        size = rng.choice([1, 1, 1, 5, 70])
        batch, reports = reports[:size], reports[size:]
        assert_same(engine.ingest_many(batch), expected.ingest_many(batch))
        invariants.check(engine)


@pytest.mark.skipif(not COMPILING, reason="too long without the compiler")
@pytest.mark.parametrize("first_case", range(600, 800, 50))
def test_many_more_streams_against_the_bulk_path(first_case):
    """The twin is too slow for the rare orders in which batches weaken and raise one edge."""
    for case in range(first_case, first_case + 50):
        rng = random.Random(case)
        window = rng.choice([None, None, 4, 25, 80])
        chosen = {"lookback": rng.choice([1024, 1024, 2, 5]), "max_lag": rng.choice([None, None, 3])}
        engine = eager_engine(rng.choice([1, 2, 8, 32]), model="cover", window=window, **chosen)
        count, nodes = rng.choice([300, 3000]), rng.choice([3, 5, 10, 30, 80])
        reports = unruly_reports(case, count, nodes, disorder=rng.choice([2, 6, 30]))
        if rng.random() < 0.2:
            rng.shuffle(reports)
        while reports:
            size = rng.choice([1, 1, 3, 30, 200])
            batch, reports = reports[:size], reports[size:]
            if rng.random() < 0.7:
                engine.ingest_many(batch)
            else:
                list(ingest_each(engine, batch, False))
            if rng.random() < 0.1:
                engine.forget(batch[0][0])
            assert engine.network() == unjudged(model_of(engine).kept.batch(), "cover", **chosen), case


@pytest.mark.parametrize("lookback", [0, 7] if COMPILING else [3])
def test_long_traces_that_are_shuffled_corrected_and_forgotten(lookback):
    rng = random.Random(lookback)
    engine, expected = (
        eager_engine(2, model="cover", lookback=lookback),
        twin.Twin("cover", lookback=lookback),
    )
    for marker in "abca":
        assert_same(engine.forget(marker), expected.forget(marker))
        reports = [(marker, rng.randrange(110), rng.randrange(60)) for _ in range(170)]
        assert_same(engine.ingest_many(reports), expected.ingest_many(reports))
    assert model_of(engine).kept.store.index.count > 64
    invariants.check(engine)


@pytest.mark.parametrize("case", range(12 if COMPILING else 1))
def test_bitsets_give_the_updates_of_the_queue(case):
    """Long traces that are corrected and forgotten, while the nodes outgrow the bitsets."""
    rng = random.Random(case)
    chosen = {"lookback": [1024, 40, 0][case % 3], "window": [None, 150][case % 2], "max_lag": None}
    if case % 4 == 3:
        chosen["max_lag"] = 30
    engines = [eager_engine(1000, fewest, model="cover", **chosen) for fewest in (case % 5 * 2 - 8, 1 << 30)]
    count = 3000 if COMPILING else 200
    for at in range(count):
        late = rng.randrange(200) if rng.random() < 0.1 else rng.randrange(2)
        report = at // 200 + rng.randrange(3), int(rng.expovariate(1 / 40)), at // 3 - late
        assert engines[0].ingest(*report) == engines[1].ingest(*report)
        if at == count // 2:
            crowd = [(f"alone {node}", f"new {node}", at // 3) for node in range(1000)]
            assert engines[0].ingest_many(crowd) == engines[1].ingest_many(crowd)
        if rng.random() < 0.003:
            assert engines[0].forget(report[0]) == engines[1].forget(report[0])
    invariants.check(engines[0])
    assert [model_of(engine)._covers.steps.bitsets.prefixes.view("words").any() for engine in engines] == [
        1,
        0,
    ]


@pytest.mark.parametrize("lookback", [1024, 25] if COMPILING else [25])
def test_finished_data_on_bitsets(lookback, monkeypatch):
    rng = random.Random(lookback)
    reports = [
        (marker, int(rng.expovariate(1 / 30)), rng.randrange(50))
        for marker in range(60 if COMPILING else 6)
        for _ in range(rng.choice([2, 10, 90]))
    ]
    expected, used = twin.reconstruct(reports, model="cover", lookback=lookback), []
    complete = _bulk._complete_prefixes
    monkeypatch.setattr(_bulk, "_complete_prefixes", lambda *arguments: used.append(complete(*arguments)))
    monkeypatch.setattr(_bulk, "_REPORTS_A_TURN", 200)
    monkeypatch.setattr(_bulk, "_FEWEST_IN_ALL", 0)
    monkeypatch.setattr(_bulk, "FEWEST_CANDIDATES", 4)
    assert_same(unjudged(reports, "cover", lookback=lookback), expected)
    assert used


@pytest.mark.parametrize("window", [None, 150])
def test_sources_that_overtake_each_other_keep_their_shared_reports_together(window):
    """Each report has a rare source too. Later these return, and some rise or turn heavy."""
    rng, engine, turns = random.Random(1), eager_engine(4, model="cover", window=window), 100
    for at in range(6 * turns if COMPILING else turns + 30):
        pair = ["AB", "B", "B", "A", "A"][at % 5] if at < turns or rng.random() < 0.7 else ""
        rare = at if at < turns else rng.randrange(turns // 3)
        for node in [*pair, f"n{rare}", "busy"]:
            engine.ingest(at, node, at + (node == "busy") / 2)
        assert engine.network() == unjudged(engine.reports(), "cover")
        if at == turns - 1:
            assert model_of(engine)._covers.tallies.view("groups")["weight"].max() > turns // 5 - 5
        if at % 25 == 0:
            invariants.check(engine)


@pytest.mark.parametrize("window", [None, 100])
def test_the_band_holds_the_least_of_the_whole_curve(window):
    engine, bands = Engine("mdl", window), set()
    for report in Simulator(nodes=25, loss=0.2, seed=2).reports(600 if COMPILING else 15):
        update, model = engine.ingest(*report), model_of(engine)
        least, *rest = model.curve()
        for cut in rest:
            least = cut if cut.bits < least.bits - 1e-6 else least
        assert (update.threshold, update.bits) == (least.threshold, least.bits)
        bands.add((model._ranking._length.bottom > 0, model._ranking._length.explained_above > 0))
    assert (True, True) in bands or not COMPILING


@pytest.mark.skipif(not COMPILING, reason="this is that run")
def test_all_of_this_with_the_compiler_off():
    """Without the compiler every index is checked, and a table that has moved is spoiled."""
    run = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-W",
            "error::RuntimeWarning",
            "-p",
            "no:cacheprovider",
            __file__,
        ],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-4000:]
