"""Edges that begin and end."""

import io
import json
import random
from functools import cache

import numpy as np
import pytest

from benchmarks.drift import Drift, present
from netcover import Edge, Engine, evaluate, read_network, reconstruct
from netcover.core._intake import as_batch
from netcover.core._models import _evidence
from netcover.core._models._timed._history import count_chances
from netcover.core._settings import Settings
from netcover.core._traces import arrange
from tests.programs import netcover
from tests.services import running
from tests.traces import write

CASCADES = Drift(nodes=30, edges=60, markers=1500)
LOG = Drift(nodes=12, edges=16, markers=1500, chance=0.35, places=200)


def follower(*rates, days=300, source=lambda day: True):
    """The blog follows the wire at each rate for so many days. The radio keeps time."""
    rng, reports = random.Random(1), []
    for day in range(days * len(rates)):
        reports += [(f"r{day}", "studio", day), (f"r{day}", "radio", day + rng.random())]
        if source(day):
            reports.append((f"m{day}", "wire", day))
            reports += [(f"m{day}", "blog", day + rng.random())] * (rng.random() < rates[day // days])
    return reports


def changes(reports, **settings):
    return [(one.change, round(one.time, -2)) for one in reconstruct(reports, "timed", **settings).changes]


@cache
def story(drift):
    return drift.story(1)


@pytest.mark.parametrize("drift", [CASCADES, LOG], ids=["cascades", "log"])
def test_the_present_network_is_found_and_the_changes_are_dated(drift):
    told = story(drift)
    whole = drift.seen(told, drift.markers)
    assert drift.dated(told, whole) >= 0.85 * len(told.before ^ told.after)
    assert len(whole.changes) - drift.dated(told, whole) <= 1
    assert evaluate(present(whole), told.after).f1 >= 0.95
    assert [change.time for change in whole.changes] == sorted(change.time for change in whole.changes)
    assert not drift.seen(told, 0).changes
    engine = Engine(drift.model)
    engine.ingest_many([report for report in told.reports if report[2] < 2 * drift.markers])
    assert engine.network().edges == tuple(edge for edge in whole.edges if edge.until is None)
    assert engine.changes().changes == whole.changes


def test_an_edge_that_began_lately_is_found_though_a_fit_of_everything_misses_it():
    told = story(CASCADES)
    found = CASCADES.seen(told, 200)
    late = [edge for edge in found.edges if (edge.source, edge.target) in told.after - told.before]
    assert len(late) >= 12
    assert not any(edge.given for edge in late)
    assert np.median([edge.probability for edge in late]) == pytest.approx(0.9 * CASCADES.chance, abs=0.08)


def test_only_an_edge_that_is_off_has_ended():
    assert changes(follower(0.6, 0)) == [("ended", 300)]
    assert changes(follower(0, 0.6, 0)) == [("began", 300), ("ended", 600)]
    assert changes(follower(0.6, 0, 0.6)) == [("ended", 300), ("began", 600)]
    assert changes(follower(0.8, 0.4, 0.2, 0)) == [("ended", 900)]
    assert changes(follower(0.9, 0.25)) == []
    assert changes(follower(0.6, 0.6, source=lambda day: day < 300)) == []
    assert changes(follower(0.6, 0), known=[("wire", "blog", "yes")]) == []


def test_the_probability_is_that_of_the_time_in_which_the_edge_held():
    (edge,) = (edge for edge in reconstruct(follower(0, 0.6, 0)).edges if edge.source == "wire")
    assert edge.interval[0] < 0.6 < edge.interval[1] < edge.interval[0] + 0.15


def test_markers_with_clocks_of_their_own_show_no_change():
    assert changes([(marker, node, time % 1) for marker, node, time in follower(0.6, 0)]) == []


@pytest.mark.parametrize("threads", [1, 3])
def test_chances_are_counted_as_a_plain_reading_counts_them(threads, monkeypatch):
    monkeypatch.setattr(_evidence, "_REPORTS_A_THREAD", 10)
    monkeypatch.setattr(_evidence, "cores", lambda: threads)
    rng = random.Random(0)
    reports = [(m, node, m + rng.randrange(4)) for m in range(80) for node in rng.sample("abcde", 3)]
    edges = [Edge(*rng.sample("abcde", 2), 1, 0.5, rng.random()) for _ in range(12)]
    edges, starts = list({(e.source, e.target): e for e in edges}.values()), np.array([-1.0, 20, 50])
    expected, clock = np.zeros((2, len(edges), 3), int), max(report[2] for report in reports)
    for marker in range(80):
        at = {node: time for m, node, time in reports if m == marker}
        cell = sum(start <= min(at.values()) for start in starts) - 1
        for number, edge in enumerate(edges):
            if at.get(edge.source, clock + 1) + 4 * edge.delay > clock:
                continue
            earlier = [
                (at[e.source], e.source)
                for e in edges
                if e.target == edge.target and at.get(e.source, 999) < at.get(e.target, -1)
            ]
            expected[0, number, cell] += max(earlier, default=(0, ""))[1] == edge.source
            expected[1, number, cell] += edge.target not in at
    counted = count_chances(arrange(as_batch(reports), Settings()), edges, starts)
    assert np.array_equal(counted[:2], expected)
    assert expected.sum(axis=(1, 2)).all()


def test_every_door_tells_of_the_same_change(tmp_path):
    file = write(follower(0.6, 0), tmp_path / "reports.csv")
    found = json.loads(netcover("changes", file, "--format", "json").stdout)
    ((change,), model) = found["changes"], found["model"]
    assert (model, change["change"], change["target"], change["after"]) == ("timed", "ended", "blog", 0)
    header, row = netcover("changes", file, "--format", "csv").stdout.splitlines()
    assert dict(zip(header.split(","), row.split(","), strict=True)) == {k: str(v) for k, v in change.items()}
    edges = read_network(io.BytesIO(netcover("infer", file).stdout.encode())).edges
    assert {edge.target: edge.until for edge in edges} == {"radio": None, "blog": change["time"]}
    with running(tmp_path / "state", "--model", "timed") as service:
        service.post(follower(0.6, 0))
        assert service.client.get("/changes").json() == found
        assert [edge["target"] for edge in service.network()["edges"]] == ["radio"]
        assert json.loads(netcover("changes", "--url", service.url, "--format", "json").stdout) == found
    with running(tmp_path / "exact") as service:
        assert "window" in service.client.get("/changes").json()["error"]


def test_updates_of_a_stream_carry_the_time_of_the_data():
    done = netcover("stream", "--all", stdin="marker,node,time\na,x,5\na,y,9\nb,x,7\n")
    assert [json.loads(line)["time"] for line in done.stdout.splitlines()] == [5, 9, 9, 9]
    assert "time" not in netcover("stream", "--all", stdin="marker,node\na,x\n").stdout


def test_the_forecast_expects_nothing_along_an_edge_that_has_ended():
    reports, rng = follower(0.6, 0), random.Random(2)
    reports += [(marker, "echo", time + rng.random()) for marker, node, time in reports if node == "blog"]
    engine = Engine("timed")
    engine.ingest_many(reports)

    def risk(source, target):
        return sum(one.risk for one in engine.forecast(trace=[(source, 601)]).next if one.node == target)

    assert [(one.source, one.change) for one in engine.changes().changes] == [("wire", "ended")]
    assert risk("wire", "blog") < 0.02
    assert risk("blog", "echo") > 0.9
