"""Explanations and leaders, against the worked example and against the twin's reading of the rules."""

import math
import pickle
import random
import statistics
from collections import Counter

import pytest

from netcover.core import Edge, Engine, Simulator, UnknownNameError
from tests.core import twin

EXAMPLE = {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}


def engine_of(traces, model="mdl", **settings):
    engine = Engine(model, **settings)
    engine.ingest_many((m, node, 10 * at) for m, trace in traces.items() for at, node in enumerate(trace))
    return engine


def test_an_edge_in_the_worked_example():
    edge = engine_of(EXAMPLE).explain("A", "C")
    assert (edge.present, edge.reason, edge.gain, edge.threshold) == (True, "present", 3, 3)
    assert (edge.certain, edge.reports, edge.possible, edge.sole, edge.delay) == (True, 4, 3, 1, 20)
    assert [(e.marker, e.delay, e.candidates) for e in edge.examples] == [
        ("d", 10, 1),
        ("a", 20, 2),
        ("b", 20, 2),
    ]
    assert [(r.source, r.shared, r.gain, r.present) for r in edge.rivals] == [("B", 2, 1, False)]
    assert edge.summary == "In the network: it explains 3 reports, and the threshold is 3."


@pytest.mark.parametrize(
    ("traces", "settings", "source", "target", "reason", "words"),
    [
        (EXAMPLE, {}, "A", "B", "below_threshold", "2 reports, below the threshold of 3"),
        ({"a": "ABC", "b": "AC"}, {}, "B", "C", "explained_by_others", "such as A,"),
        (EXAMPLE, {"lookback": 1}, "C", "A", "never_earlier", "share 3 markers"),
        ({"a": "ABC"}, {"lookback": 1}, "A", "C", "out_of_reach", "lookback"),
        ({"a": "ABC"}, {"max_lag": 10}, "A", "C", "out_of_reach", "maximum lag"),
        ({"a": "AB", "b": "CD"}, {}, "A", "D", "no_shared_marker", "no marker in common"),
        (EXAMPLE, {}, "A", "A", "same_node", "itself"),
        (
            dict(enumerate(["ABC", "BC", "A"] * 20)),
            {"model": "timed"},
            "A",
            "C",
            "too_weak",
            "pay for its bits",
        ),
    ],
)
def test_why_an_edge_is_absent(traces, settings, source, target, reason, words):
    edge = engine_of(traces, **settings).explain(source, target)
    assert (edge.present, edge.reason) == (False, reason)
    assert words in edge.summary


def test_a_marker_in_the_worked_example():
    tree = engine_of(EXAMPLE).explain(marker="a")
    assert (tree.origin, tree.origins, tree.unexplained) == ("A", ("A",), ("B",))
    assert [(r.node, r.source, r.delay) for r in tree.reports] == [
        ("A", None, None),
        ("B", None, None),
        ("C", "A", 20),
    ]
    assert tree.summary == "It began at A. The network explains 1 of 2 later reports."


def test_of_tied_origins_the_one_with_the_larger_tree_leads():
    engine = engine_of({"a": "ZC", "b": "ZC"}, model="cover")
    engine.ingest_many([("m", "A", 1), ("m", "Z", 1), ("m", "C", 2)])
    tree = engine.explain(marker="m")
    assert (tree.origin, tree.origins) == ("Z", ("A", "Z"))


@pytest.mark.parametrize("seed", range(24))
def test_answers_agree_with_the_twin(seed):
    rng = random.Random(seed)
    settings = {
        "model": rng.choice(["mdl", "cover"]),
        "window": rng.choice([None, 4]),
        "lookback": rng.choice([0, 1, 2, 1024]),
        "max_lag": rng.choice([None, None, 0, 1, 3]),
    }
    engine, slow = Engine(**settings), twin.Twin(**settings)
    reports = [(f"m{rng.randrange(14)}", rng.choice("abcdéZ"), rng.randrange(9)) for _ in range(70)]
    engine.ingest_many(reports)
    slow.ingest_many(reports)
    gains = {(edge.source, edge.target): edge.gain for edge in slow.network().edges}
    candidates = {
        (marker, node): set(twin.candidates(trace, node, settings["lookback"], settings["max_lag"]))
        for marker, trace in slow.traces.items()
        for node in trace
    }
    nodes = {node for _, node in candidates}

    trees = [engine.explain(marker=marker) for marker in slow.traces]
    passed = Counter((r.source, r.node) for tree in trees for r in tree.reports if r.source)
    assert passed == gains
    for tree in trees:
        own = {node: found for (marker, node), found in candidates.items() if marker == tree.marker}
        assert set(tree.origins) == {node for node in own if not own[node]}
        assert set(tree.unexplained) == {
            node for node in own if own[node] and not any((source, node) in gains for source in own[node])
        }

    for source in nodes:
        for target in nodes:
            edge = engine.explain(source, target)
            met = {m: found for (m, node), found in candidates.items() if node == target and source in found}
            delays = [slow.traces[m][target] - slow.traces[m][source] for m in met]
            shared = Counter(rival for found in met.values() for rival in found - {source})
            assert edge.present == ((source, target) in gains)
            assert not edge.present or edge.gain == gains[source, target]
            assert (edge.possible, edge.sole) == (len(met), list(met.values()).count({source}))
            assert not edge.certain or (edge.present and edge.sole)
            lags = [t.get(target, math.inf) - t[source] for t in slow.traces.values() if source in t]
            assert edge.chances == sum(lag > 0 for lag in lags)
            assert edge.followed == sum(0 < lag < math.inf for lag in lags)
            assert edge.reversed == sum(lag < 0 for lag in lags)
            assert edge.delay == (statistics.median(delays) if met else None)
            assert {rival.source: rival.shared for rival in edge.rivals} == shared
            clearest = sorted(met, key=lambda m: (len(met[m]), -slow.traces[m][target], m))
            assert [example.marker for example in edge.examples] == clearest[:5]

    expected = {
        node: (
            sum(other == node and not found for (_, other), found in candidates.items()),
            sum(gain for (source, _), gain in gains.items() if source == node),
            sum(other == node for _, other in candidates),
        )
        for node in nodes
    }
    for answers in (engine.leaders(), [engine.explain(node=node) for node in nodes]):
        assert {a.node: (a.originated, a.explains, a.reports) for a in answers} == expected


def test_leaders_come_by_reports_explained():
    engine = engine_of(EXAMPLE, model="cover")
    assert [(a.node, a.originated, a.explains) for a in engine.leaders()] == [
        ("A", 3, 5),
        ("B", 1, 1),
        ("C", 0, 0),
    ]
    node = engine.explain(node="B")
    assert (node.sources, node.targets, node.markers) == ((Edge("A", "B", 2),), (Edge("B", "C", 1),), ("c",))
    assert Engine().leaders() == Engine(max_lag=1).leaders() == ()


def test_the_timed_model_is_explained_too():
    engine = Engine("timed")
    engine.ingest_many(Simulator(nodes=20, seed=1).reports(400))
    edges = engine.network().edges
    pairs = {(edge.source, edge.target) for edge in edges}
    best = engine.explain(edges[0].source, edges[0].target)
    assert (best.present, best.probability, best.delay) == (True, edges[0].probability, edges[0].delay)
    passed = {
        (r.source, r.node) for m in range(400) for r in engine.explain(marker=f"m{m}").reports if r.source
    }
    assert passed == pairs
    assert sum(leader.explains for leader in engine.leaders()) == sum(edge.gain for edge in edges)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda e: e.explain("Reuter", "bbc"), "unknown node 'Reuter'; did you mean 'reuters'?"),
        (lambda e: e.explain("reuters", "BBC"), "unknown node 'BBC'; did you mean 'bbc'?"),
        (lambda e: e.explain(node="zzz"), "unknown node 'zzz'"),
        (lambda e: e.explain(marker="stroy"), "unknown marker 'stroy'; did you mean 'story'?"),
        (lambda e: e.forecast("stor"), "unknown marker 'stor'; did you mean 'story'?"),
        (lambda e: Engine().forecast(7), "unknown marker '7': no reports are kept"),
    ],
)
def test_unknown_names_get_near_ones(ask, message):
    with pytest.raises(UnknownNameError) as raised:
        ask(engine_of({"story": ["reuters", "bbc"]}))
    assert str(raised.value) == message
    assert pickle.loads(pickle.dumps(raised.value)).suggestions == raised.value.suggestions


def test_a_near_name_is_found_among_thousands():
    engine = engine_of({f"https://example.org/story/{number}": "A" for number in range(3000)}, window=5)
    with pytest.raises(UnknownNameError, match="window may have forgotten") as raised:
        engine.explain(marker="http://example.org/story/2718")
    assert raised.value.suggestions[0] == "https://example.org/story/2718"


@pytest.mark.parametrize("names", [{}, {"source": "A"}, {"marker": "a", "node": "A"}])
def test_one_question_at_a_time(names):
    with pytest.raises(TypeError, match="a source and a target, or a marker, or a node"):
        engine_of(EXAMPLE).explain(**names)
