"""A network that was chosen for the user is published only while it pays for itself."""

import csv
import random
from datetime import datetime

import pytest
from msgspec.structs import replace

from netcover.core import Simulator, reconstruct
from netcover.core._intake import as_batch
from netcover.core._models import _workers
from netcover.core._models._cover import CoverModel, solve
from netcover.core._models._cover._coordinator import Coordinator
from netcover.core._settings import Settings
from netcover.core._traces import arrange
from tests.core import twin
from tests.core.comparisons import assert_same, unruly_reports
from tests.core.links import local
from tests.programs import ROOT

AUTO = Settings("mdl", auto=True)


def assert_published(found, expected):
    assert_same(found, expected)
    assert found.withheld == expected.withheld


def rings_and_noise(rng):
    """Stretches in which markers go round a ring and in which they go anywhere, with late reports."""
    reports = []
    for marker in range(60):
        start, size = rng.randrange(7), rng.choice([2, 2, 3])
        nodes = (
            [(start + at) % 7 for at in range(size)] if marker % 30 < 15 else rng.sample(range(30), size + 2)
        )
        for at, node in enumerate(nodes):
            time = marker + at // rng.choice([1, 1, 1, 2]) / 2
            reports += [(f"m{marker}", f"n{node}", time + late) for late in rng.choice([[0], [0], [1.5, 0]])]
    return sorted(reports, key=lambda report: int(report[0][1:]) + 2 * rng.random())


@pytest.mark.parametrize("case", range(9))
def test_every_way_in_gives_the_answers_of_the_twin(case, monkeypatch):
    monkeypatch.setattr(_workers, "_ATTEMPTS", 100)
    rng = random.Random(case)
    chosen = {"window": [10, 14, None][case % 3], "lookback": [1024, 1, 2][case // 3], "auto": True}
    chosen["max_lag"] = rng.choice([None, None, 1])
    settings, judge = Settings("mdl", **chosen), twin.Twin("mdl", **chosen)
    failures = iter([rng.random() < 0.03 for _ in range(500)])
    workers = Coordinator(settings, local(2, lambda: next(failures, False)))
    models, reports, reasons = [CoverModel(settings), workers], rings_and_noise(rng), set()
    while reports:
        size, seq, way = rng.choice([1, 1, 5, 20]), judge.seq, rng.randrange(3)
        part, reports = reports[:size], reports[size:]
        if size == 1:
            expected, found = [judge.ingest(*part[0])], [[model.ingest(*part[0], seq)] for model in models]
        elif way == 2:
            expected = [judge.ingest_many(part)]
            found = [[model.ingest_batch(as_batch(part), seq)] for model in models]
        else:
            expected = [judge.ingest(*report) for report in part]
            expected = expected if way else [replace(u, changed=()) for u in expected if u.added or u.removed]
            found = [list(model.ingest_each(as_batch(part), seq, bool(way))) for model in models]
        if rng.random() < 0.1:
            expected.append(judge.forget(part[0][0]))
            for model, updates in zip(models, found, strict=True):
                updates.append(model.forget(part[0][0], judge.seq))
        if rng.random() < 0.2:
            veto = rng.choice([None, None, "Vetoed."])
            expected.append(judge.withhold(veto))
            for model, updates in zip(models, found, strict=True):
                updates.append(model.withhold(veto, judge.seq))
        assert found[0] == found[1]
        for pair in zip(found[0], expected, strict=True):
            assert_published(*pair)

        reach, network = (settings.lookback, settings.max_lag), judge.network()
        saving = twin.saving(judge.traces, twin.solve(judge.traces, "mdl", *reach).edges, *reach)
        restarted = CoverModel(settings)
        restarted.load(models[0].kept.batch())
        restarted.withhold(judge.veto, judge.seq)
        for model in *models, restarted:
            assert (
                model._ranking.ledger.saved
                == models[0]._ranking.ledger.saved
                == pytest.approx(saving, abs=1e-4)
            )
            assert_published(model.network(), network)
            assert (model.counts().edges, model.counts().withheld) == (len(network.edges), network.withheld)
            assert twin.ranked(model.all_edges()) == twin.cover(judge.traces, *reach)
        if judge.veto is None:
            unwindowed = Settings("mdl", None, *reach, auto=True)
            assert_published(solve(arrange(restarted.kept.batch(), unwindowed), unwindowed), network)
        reasons.add(network.withheld)
    assert {None, twin.UNPAID} <= reasons


def test_a_real_network_is_withheld_while_it_is_young_and_then_published_whole():
    reports, model = as_batch(Simulator(nodes=60, loss=0.1, seed=1).reports(400)), CoverModel(AUTO)
    model.unpaid = "Not yet."
    updates = list(model.ingest_each(reports, 0, False))
    assert {update.withheld for update in updates} == {None, "Not yet."}
    assert model.network() == reconstruct(reports, "mdl")
    assert sum(len(update.added) - len(update.removed) for update in updates) == model.counts().edges > 60


@pytest.mark.parametrize("uneven", [0, 1])
def test_noise_never_shows_more_than_a_few_edges(uneven):
    rng, reports = random.Random(uneven), []
    nodes = [(rng.lognormvariate(0, uneven), rng.lognormvariate(0, uneven)) for _ in range(50)]
    for marker in range(1500):
        for node, (rate, delay) in enumerate(nodes):
            if rng.random() < 0.06 * rate:
                reports.append((marker, node, marker + delay * rng.expovariate(1)))
    reports, model, edges = as_batch(sorted(reports, key=lambda report: report[2])), CoverModel(AUTO), 0
    for update in model.ingest_each(reports, 0, False):
        edges += len(update.added) - len(update.removed)
        assert edges <= 12
        assert update.seq < 50
    assert (model.network().edges, model.network().withheld) == ((), twin.UNPAID)
    assert len(reconstruct(reports, "mdl").edges) > 12


def test_the_example_shows_its_edges_at_every_step():
    with (ROOT / "examples/reports.csv").open() as file:
        _, *rows = csv.reader(file)
    reports = as_batch([(*row[:2], datetime.fromisoformat(row[2])) for row in rows])
    named, chosen = (list(CoverModel(one).ingest_each(reports, 0, True)) for one in (Settings("mdl"), AUTO))
    assert named == chosen


@pytest.mark.parametrize("settings", [Settings("mdl"), Settings("cover", auto=True)])
def test_only_a_chosen_mdl_is_tested(settings):
    model, reports = CoverModel(settings), unruly_reports(1, 300, nodes=20)
    assert model.ingest_batch(as_batch(reports), 0).added == twin.reconstruct(reports, settings.model).edges
    assert not model._ranking.ledger.tested
    assert CoverModel(AUTO).ingest_batch(as_batch(reports), 0).withheld
