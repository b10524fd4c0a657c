"""Every answer shows its evidence: the status of the network, and the counts behind an edge."""

import json
import random
from itertools import permutations

import msgspec
import pytest

from netcover.connectors import read_reports
from netcover.connectors._cli._answers import as_text
from netcover.core import Engine
from netcover.core._engine import model_of
from tests.programs import ROOT
from tests.traces import network, noise


@pytest.fixture(autouse=True)
def few_trials(monkeypatch):
    monkeypatch.setattr("netcover.core._questions._forecast._trials._MOST_CUTS", 30)


def filled(engine, reports):
    engine.ingest_many(reports)
    return engine


def answers_of(engine):
    marker, node, _ = next(engine.reports())
    other = next(leader.node for leader in engine.leaders() if leader.node != node)
    explanations = engine.explain(node, other), engine.explain(marker=marker), engine.explain(node=node)
    return [*explanations, engine.forecast(marker, top=50)]


@pytest.mark.parametrize(
    ("reports", "words"), [(network, "better than chance"), (noise, "no better than chance")]
)
def test_the_status_goes_with_every_answer(reports, words):
    engine = filled(Engine("cover"), reports())
    verdict, line = engine.verdict(), f"Model: cover. Verdict: {words}."
    for answer in (*answers_of(engine), engine.leaders()):
        assert (answer.model, answer.verdict, answer.withheld, answer.pending) == ("cover", verdict, None, 0)
        assert line in answer._repr_html_()
    for answer in answers_of(engine):
        assert json.loads(msgspec.json.encode(answer))["verdict"]["summary"] == verdict.summary
        assert line in as_text(answer).splitlines()
        assert (verdict.summary in as_text(answer)) == (reports is noise)


def test_no_edge_is_certain_in_a_network_that_is_no_better_than_chance():
    for reports, sure in (network(), True), (noise(), False):
        engine = filled(Engine("cover"), reports)
        edges = [engine.explain(edge.source, edge.target) for edge in engine.network().edges[:12]]
        clear = [edge for edge in edges if edge.sole and edge.direction == "forward"]
        assert {edge.certain for edge in clear} == {sure}


def test_an_absent_edge_is_not_certain():
    traces = ["ABC", "ABC", "BC", "AC"]
    edge = filled(Engine("mdl"), [(m, node) for m, t in enumerate(traces) for node in t]).explain("A", "B")
    assert (edge.present, edge.sole, edge.direction, edge.certain) == (False, 2, "forward", False)
    assert "ertain" not in as_text(edge)


def test_a_withheld_network_shows_in_no_answer():
    engine = filled(Engine(), noise())
    why, hidden = engine.network().withheld, filled(Engine("mdl"), noise()).network().edges[0]
    edge = engine.explain(hidden.source, hidden.target)
    assert (edge.reason, edge.present, edge.gain, edge.threshold) == ("withheld", False, 0, None)
    assert edge.followed >= hidden.gain
    assert {(rival.gain, rival.present) for rival in edge.rivals} == {(0, False)}
    _, tree, node, forecast = answers = answers_of(engine)
    assert {report.source for report in (*tree.reports, *forecast.next)} == {None}
    assert (node.sources, node.targets, node.explains) == ((), (), 0)
    assert {leader.explains for leader in engine.leaders()} == {0}
    assert why == engine.leaders().withheld is not None
    assert all(why in as_text(answer) for answer in answers)
    # In noise, no node is more at risk than its own chance of being next makes it.
    fresh = engine.forecast(trace=[(report.node, report.time) for report in tree.reports], top=100)
    assert {prospect.source for prospect in fresh.next} == {None}
    risks = [prospect.risk for prospect in fresh.next]
    assert len(risks) > 10
    assert risks == sorted(risks, reverse=True)


@pytest.mark.parametrize("model", ["mdl", "cover", "timed"])
@pytest.mark.parametrize(
    ("ahead", "behind", "direction"),
    [(11, 10, "open"), (30, 10, "forward"), (3, 20, "backward"), (2, 0, "forward"), (0, 0, None)],
)
def test_the_counts_and_the_direction(model, ahead, behind, direction):
    lags = [1] * ahead + [-1] * behind + [0] * 4
    reports = [(m, node, 100 * m + at) for m, lag in enumerate(lags) for node, at in [("A", 0), ("B", lag)]]
    edge = filled(Engine(model), reports + [(f"alone {n}", "A", n) for n in range(9)]).explain("A", "B")
    assert (edge.chances, edge.followed, edge.reversed) == (ahead + 9, ahead, behind)
    assert edge.direction == direction
    assert edge.interval[0] <= (edge.probability or ahead / (ahead + 9)) <= edge.interval[1]
    if (ahead, edge.probability) == (11, None):
        assert edge.interval == (0.342, 0.742)  # Wilson's for 11 of 20, worked out by hand.
    assert (f"The direction is open, at {ahead} against {behind}" in as_text(edge)) == (direction == "open")
    assert not edge.certain or direction == "forward"


@pytest.mark.parametrize("model", ["mdl", "timed"])
def test_the_answers_agree_with_the_network(model):
    engine = filled(Engine(model), network())
    edges = {(edge.source, edge.target): edge for edge in engine.network().edges}
    for pair in [*list(edges)[::8], *permutations(["n1", "n2", "n3", "n4"], 2)]:
        found, edge = engine.explain(*pair), edges.get(pair)
        assert found.present == (edge is not None)
        for name in ("gain", "probability", "chances", "followed", "reversed", "interval"):
            assert getattr(edge, name, None) in (None, getattr(found, name))
    for leader in engine.leaders():
        assert leader.explains == sum(edge.gain for edge in edges.values() if edge.source == leader.node)


def test_the_counts_of_a_log_against_a_plain_twin():
    rng, log, links = random.Random(1), set(), [("p", "q")]
    for _ in range(150):
        place, time = rng.choice("pqr"), rng.randrange(20_000)
        log |= {(place, "A", time), (rng.choice([place, "q"]), "B", time + rng.randrange(9))}
        log.add((rng.choice("pqr"), "C", rng.randrange(20_000)))
    engine = filled(Engine("events", topology=links), sorted(log, key=lambda event: event[2]))
    for source, target in permutations("ABC", 2):
        edge, lags = engine.explain(source, target), []
        for place, _, time in (event for event in log if event[1] == source):
            near = [
                at - time
                for on, kind, at in log
                if kind == target and (on == place or {on, place} == {"p", "q"})
            ]
            lag = min(near, key=lambda lag: (abs(lag), -lag))
            lags.append(lag if abs(lag) <= edge.within else None)
        followed = sum((lag or 0) > 0 for lag in lags)
        assert (edge.chances, edge.followed) == (followed + lags.count(None), followed)
        assert edge.reversed == sum((lag or 0) < 0 for lag in lags)
    assert (engine.explain("A", "B").direction, engine.explain("B", "A").direction) == ("forward", "backward")


def test_the_withheld_network_of_a_log_shows_in_no_answer():
    engine = filled(
        Engine("events"), read_reports(ROOT / "examples/faults.csv", node="alarm", marker="device")
    )
    assert engine.explain("PowerLoss", "LinkDown").present
    model_of(engine).withhold("It failed.", engine.seq)
    edge, place, node = (
        engine.explain("PowerLoss", "LinkDown"),
        engine.explain(marker="sw-1"),
        engine.explain(node="LinkDown"),
    )
    assert (edge.reason, edge.probability, edge.examples, edge.rivals) == ("withheld", None, (), ())
    assert (place.origins, {event.source for event in place.reports}) == ((), {None})
    assert {(a.originated, a.explains) for a in (node, *engine.leaders())} == {(0, 0)}
    assert all(
        "is withheld" in answer.summary and "It failed." in as_text(answer) for answer in (edge, place, node)
    )


def test_a_forecast_follows_a_fit_that_no_report_came_with():
    engine, reports = Engine("timed"), network(markers=60)
    filled(filled(engine, reports[:-40]), reports[-40:])
    before = engine.forecast(reports[-1][0])
    engine.settle()
    after = engine.forecast(reports[-1][0])
    assert (before.pending > 0, after.pending) == (True, 0)
    assert before.next != after.next == filled(Engine("timed"), reports).forecast(reports[-1][0]).next


def test_an_edge_that_the_user_knows_is_explained_as_such():
    first, second = filled(Engine("timed"), network()).network().edges[:2]
    known = [(first.source, first.target, False), (second.source, second.target, True)]
    engine = filled(Engine("timed", known=known), network())
    out, given = engine.explain(first.source, first.target), engine.explain(second.source, second.target)
    assert (out.reason, out.present, given.given, given.present) == ("ruled_out", False, True, True)
    assert "you vouch" in given.summary
