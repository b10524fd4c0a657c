"""A program that follows a release's docs keeps working, and an engine that a release pickled opens."""

import pickle
import re
from pathlib import Path

import pytest

from netcover import Edge, Engine, Update, reconstruct
from tests.release import surface
from tests.release.surface import REPORTS

HERE = Path(__file__).parent
# What was changed on purpose. CHANGELOG.md has an upgrade step for each.
CHANGED = re.compile(r"^(?!netcover curve).*model = '?(mdl|events)'?$")


def needed(line):
    """For a line about what a call requires: the call, and those names."""
    call, found, names = line.partition(" needs (")
    return found and (call, set(names.removesuffix(")").split(", ")) - {""})


def test_all_that_the_docs_of_the_release_showed_is_still_offered():
    shown = set((HERE / "surface-7a08b58.txt").read_text().splitlines())
    assert len(shown) > 1000
    now = {fact.line for fact in surface.facts()}
    needs = dict(filter(None, map(needed, now)))
    # What was required may become optional, as every old call still works then.
    eased = {line for line in shown if (old := needed(line)) and needs.get(old[0], {None}) <= old[1]}
    assert [line for line in sorted(shown - now - eased) if not CHANGED.search(line)] == []


def pickled(release):
    """What that release made of `REPORTS`."""
    return pickle.loads((HERE / f"values-{release}.pickle").read_bytes())


@pytest.mark.parametrize("release", ["7858c74", "7a08b58"])
@pytest.mark.parametrize("model", ["mdl", "cover", "timed"])
def test_a_pickled_engine_opens_and_goes_on(release, model):
    engine = pickled(release)[model]
    assert (engine.seq, sorted(engine.reports())) == (len(REPORTS), sorted(REPORTS))
    assert engine.network().edges == reconstruct(REPORTS, model).edges
    assert engine.ingest("g", "B", 2000).seq == len(REPORTS) + 1


def test_a_pickled_engine_of_events_keeps_its_topology():
    engine = pickled("7a08b58")["events"]
    assert (engine.seq, sorted(engine.reports())) == (len(REPORTS), sorted(REPORTS))
    assert engine.__getstate__()["settings"]["topology"] == (("a", "b"), ("b", "c"))
    assert engine.ingest("g", "B", 2000).seq == len(REPORTS) + 1


@pytest.mark.parametrize("release", ["7858c74", "7a08b58"])
def test_pickled_networks_and_updates_open(release):
    values = pickled(release)
    assert values["network"] == reconstruct(REPORTS, "cover")
    assert values["update"] == Engine("cover").ingest_many(REPORTS)
    assert values["timed update"] == Update(3, (Edge("A", "B", 2, 0.5, 1.5),), (), (), 7.0, None)
