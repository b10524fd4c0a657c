"""The timed model on workers gives the answers of one process, whatever happens to the workers."""

import random

import pytest

from netcover.core import Simulator, reconstruct
from netcover.core._finished import infer
from netcover.core._models._timed import _fit
from netcover.core._models._timed._layout import Sample
from netcover.core._settings import Settings
from tests.core.comparisons import unruly_reports
from tests.core.links import local

REPORTS = list(Simulator(nodes=40, loss=0.1, seed=3).reports(500))


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """Or so few reports would all go to one worker."""
    monkeypatch.setattr(_fit, "_SMALLEST_PART", 500)


def restless(rng, chance):
    """Workers that fail now and then, and come back in another number."""
    made = []

    def connect(kind):
        made.append(rng.randint(1, 3))
        # Each takes the sample and finishes a sweep, so no three attempts fail in a row.
        lives = iter([False] * (len(Sample._fields) + 2) * made[-1])
        return local(made[-1], lambda: next(lives, rng.random() < chance))(kind)

    return connect, made


@pytest.mark.parametrize("workers", [1, 3, 50])
def test_finished_data_gives_the_same_network_on_any_number_of_workers(workers):
    found = infer(REPORTS, Settings("timed"), connect=local(workers)).network
    assert found == reconstruct(REPORTS, "timed")
    assert len(found.edges) > 20


@pytest.mark.parametrize("case", range(6))
def test_ties_limits_and_failures_change_nothing(case):
    rng, reports = random.Random(case), REPORTS if case % 2 else unruly_reports(case, 1500, 12)
    settings = Settings("timed", None, rng.choice([1024, 3]), rng.choice([None, 3]))
    connect, made = restless(rng, 0.5)
    assert infer(reports, settings, connect=connect) == infer(reports, settings)
    assert len(made) > 1


def test_workers_heed_what_the_user_knows():
    plain = reconstruct(REPORTS, "timed")
    known = [(edge.source, edge.target, at % 2 == 0) for at, edge in enumerate(plain.edges[:8])]
    found = infer(REPORTS, Settings("timed", known=known), connect=local(3)).network
    assert found == reconstruct(REPORTS, "timed", known=known) != plain
