"""A program written against a release keeps working, and what it stored opens."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from netcover.core import Edge, Engine, Simulator, Update, description_lengths, evaluate, reconstruct
from netcover.stream import Receipt, Rejection
from tests.release import surface
from tests.release.surface import REPORTS

HERE = Path(__file__).parent


def needed(line):
    """For a line about what a call requires: the call, and those names."""
    call, found, names = line.partition(" needs (")
    return found and (call, set(names.removesuffix(")").split(", ")) - {""})


def test_all_that_a_release_offered_is_still_offered():
    offered = {line for path in HERE.glob("surface-*.txt") for line in path.read_text().splitlines()}
    assert len(offered) > 1000
    now = set(surface.lines())
    needs = dict(filter(None, map(needed, now)))
    # What was required may become optional, as every old call still works then.
    eased = {line for line in offered if (old := needed(line)) and needs.get(old[0], {None}) <= old[1]}
    eased |= {line.partition(" = ")[0] for line in now if " takes " in line}
    assert sorted(offered - now - eased) == []


def test_the_connectors_run_as_the_command():
    command = [sys.executable, "-m", "netcover.connectors", "--version"]
    assert subprocess.run(command, capture_output=True, text=True).stdout.startswith("netcover ")


@pytest.fixture(scope="module")
def pickled():
    """What 7858c74 made of `REPORTS`."""
    return pickle.loads((HERE / "values-7858c74.pickle").read_bytes())


@pytest.mark.parametrize("model", ["mdl", "cover", "timed"])
def test_a_pickled_engine_opens_and_goes_on(pickled, model):
    engine = pickled[model]
    assert (engine.seq, sorted(engine.reports())) == (len(REPORTS), sorted(REPORTS))
    assert engine.network().edges == reconstruct(REPORTS, model).edges
    assert engine.ingest("g", "B", 2000).seq == len(REPORTS) + 1


def test_pickled_networks_and_updates_open(pickled):
    assert pickled["network"] == reconstruct(REPORTS, "cover")
    assert pickled["update"] == Engine("cover").ingest_many(REPORTS)
    assert pickled["timed update"] == Update(3, (Edge("A", "B", 2, 0.5, 1.5),), (), (), 7.0, None)


def test_the_other_pickled_answers_open(pickled):
    engine = Engine("cover")
    engine.ingest_many(REPORTS)
    explanations = [engine.explain("A", "C"), engine.explain(marker="a"), engine.explain(node="B")]
    assert (pickled["explanations"], pickled["leaders"]) == (explanations, engine.leaders())
    assert (pickled["forecast"].marker, pickled["forecast"].next[0].node) == ("g", "B")
    assert pickled["curve"] == description_lengths(REPORTS)
    assert pickled["evaluation"] == evaluate(engine.network(), [("A", "B")], REPORTS)
    assert pickled["receipt"] == Receipt(1, [Rejection(0, "why")], 2)
    assert list(pickled["simulator"].reports(5)) == list(Simulator(nodes=5, seed=1).reports(5))
