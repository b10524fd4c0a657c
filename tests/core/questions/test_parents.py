"""Each report's parent and root, and the counts of the leaders."""

import random
import statistics
from collections import Counter, defaultdict

import pytest

from benchmarks import parents
from netcover.connectors._cli._answers import as_text
from netcover.core import Edge, Engine, Simulator
from netcover.core._intake import as_batch
from netcover.core._network import EdgeChange, Status
from netcover.core._questions import _parents
from netcover.core._questions._changes import ChangeList
from netcover.core._settings import Settings
from netcover.core._traces import arrange


def parent_of_c(edges, **times):
    traces = arrange(as_batch([("m", node, time) for node, time in times.items()]), Settings())
    causes = _parents.parents_of(traces, edges, Status("timed", None, None, 0)).causes
    return next((one.parent, one.probability) for one in causes if one.node == "c")


def test_a_parent_fits_its_edge_in_delay_mechanism_and_time():
    def edges(a=(), b=()):
        return Edge("a", "c", 9, 0.5, 1.0, **dict(a)), Edge("b", "c", 5, 0.5, 100.0, **dict(b))

    assert parent_of_c(edges(), a=0, b=0, c=1) == ("a", round(0.25 / (0.25 + 100 / 101**2), 3))
    assert parent_of_c(edges(), a=0, b=0, c=100)[0] == "b"
    assert parent_of_c(edges({"since": 2}), a=0, b=0, c=1) == ("b", 1)
    assert parent_of_c(edges({"until": -1}, {"until": -1}), a=0, b=0, c=1) == (None, None)
    assert parent_of_c(edges({"mechanism": "origin"}), b=-1, a=0, c=1) == ("b", 1)
    assert parent_of_c(edges({"mechanism": "all"}, {"mechanism": "all"}), a=0, b=0.5, c=1) == ("b", 1)
    chain = [Edge(*pair, 9, 1.0, 1.0, mechanism="all") for pair in ("ab", "bc")]
    assert parent_of_c(chain, a=0, b=1, c=2) == ("b", 0.5)
    assert parent_of_c(edges(), a=0, c=0) == (None, 1)


@pytest.mark.parametrize("loss", [0, 0.2])
def test_parents_beat_the_last_report_before_and_are_as_sure_as_they_say(loss):
    found = parents.score(*parents.simulated(500, 30, loss))
    assert found.right > found.last_before + 0.25
    assert found.stated == pytest.approx(found.seen, abs=0.04)


def test_all_reports_at_once_get_the_sources_of_their_markers_trees(monkeypatch):
    monkeypatch.setattr(_parents, "_PART", 25)
    engine = Engine("mdl", lookback=3)
    engine.ingest_many(Simulator(nodes=12, loss=0.1, seed=4).reports(60))
    causes, gains = engine.causes().causes, Counter()
    assert sorted((one.marker, one.node, one.time) for one in causes) == sorted(engine.reports())
    roots = {(one.marker, one.node): one.root for one in causes}
    for one in causes:
        assert one.parent == {r.node: r.source for r in engine.explain(marker=one.marker).reports}[one.node]
        assert one.root == (roots[one.marker, one.parent] if one.parent else one.node)
        gains[one.parent, one.node] += one.parent is not None
    assert +gains == {(edge.source, edge.target): edge.gain for edge in engine.network().edges}


@pytest.mark.parametrize("seed", range(5))
def test_the_counts_of_the_leaders_are_those_of_the_traces(seed):
    rng, engine = random.Random(seed), Engine("cover")
    traces = [{n: rng.randrange(4) for n in rng.sample("ABCDEF", rng.randint(1, 4))} for _ in range(40)]
    engine.ingest_many((marker, *report) for marker, trace in enumerate(traces) for report in trace.items())
    leads, by_chance = defaultdict(list), Counter()
    for trace in traces:
        first, *later = sorted(set(trace.values()))
        for node, time in trace.items() if later else ():
            by_chance[node] += list(trace.values()).count(first) / len(trace)
            leads[node] += [later[0] - first] * (time == first)
    starts, leaders = sum(map(len, leads.values())), engine.leaders(by="started")
    for place, one in enumerate(leaders, 1):
        own = leads[one.node]
        assert (one.started, one.lead) == (len(own), statistics.median(own) if own else None)
        shares = len(own) / starts, by_chance[one.node] / starts
        assert (one.first_share, one.expected_share) == pytest.approx(shares, abs=1e-6)
        assert one.rank[0] <= place <= one.rank[1]


def test_a_rank_is_as_open_as_the_counts_leave_it():
    engine, starts = Engine("cover"), {"A": 400, "B": 101, "C": 100, "D": 10}
    rows = [(f"{node}{m}", node) for node, count in starts.items() for m in range(count)]
    engine.ingest_many([*rows, *((marker, "Z") for marker, _ in rows), *((m, "loner") for m in range(999))])
    ranks = {one.node: one.rank for one in engine.leaders()}
    assert ranks == {"A": (1, 1), "B": (2, 3), "C": (2, 3), "D": (4, 4), "Z": (5, 6), "loner": (5, 6)}


def test_every_list_is_a_table():
    engine = Engine("cover")
    assert list(engine.causes().to_pandas().columns) == list(_parents.Parent.__struct_fields__)
    engine.ingest_many([("m", "A", 1), ("m", "B", 2), ("n", "A", 3)])
    changes = ChangeList((EdgeChange(7.0, "A", "B", "ended", 0.5, 0.0, 40, 30),))
    tables = [engine.leaders(), engine.causes(), engine.explain(marker="m"), engine.forecast("n"), changes]
    assert [len(answer.to_pandas()) for answer in tables] == [2, 3, 2, 1, 1]
    assert engine.leaders().to_pandas()[["node", "started", "rank_low"]].values.tolist()[0] == ["A", 1, 1]
    assert as_text(changes).splitlines()[1].split() == [
        "7",
        "ended",
        "A",
        "B",
        "50%",
        "of",
        "40",
        "0%",
        "of",
        "30",
    ]
