"""What every live model promises, whatever network it finds."""

import pickle
import random

import pytest

from netcover.core import Engine, ReportError, Simulator, evaluate, reconstruct
from netcover.core._engine import EngineView, ingest_each, model_of
from netcover.core._models import LIVE_MODELS, MODELS
from tests.core import twin
from tests.core.events import twin as twin_of_events

pytestmark = pytest.mark.parametrize("model", LIVE_MODELS)

SETTINGS = [{}, {"window": 12}, {"lookback": 2, "max_lag": 9}]


def unruly(seed=0, markers=70):
    """Simulated reports, with some of them late, some repeated, and some corrected to an earlier time."""
    rng = random.Random(seed)
    reports = list(Simulator(nodes=15, seed=seed).reports(markers))
    reports += [(marker, node, time + rng.choice((-2, 0, 3))) for marker, node, time in reports[::7]]
    return sorted(reports, key=lambda report: report[2] + (rng.random() < 0.1) * rng.uniform(0, 30))


def chain(markers, names="ABC", start=0):
    """Markers that run along the names, from each in turn, and stop at random."""
    rng = random.Random(start)
    for marker in range(start, start + markers):
        time = 10.0 * marker
        for name in names[marker % len(names) :]:
            yield f"m{marker}", name, time
            time += rng.uniform(0.5, 1.5)
            if rng.random() < 0.2:
                break


def judge_of(model, **settings):
    return (
        twin_of_events.Kept(settings.get("window"))
        if MODELS[model].repeats
        else twin.Twin("cover", **settings)
    )


def pairs(edges):
    return {(edge.source, edge.target) for edge in edges}


def apply(held, update):
    """Apply an update as a subscriber would, checking that it fits what is held."""
    named = [*update.added, *update.removed, *update.changed]
    assert len(pairs(named)) == len(named)
    for edge in update.removed:
        assert held.pop((edge.source, edge.target)) == edge
    for edge in update.added:
        assert held.setdefault((edge.source, edge.target), edge) is edge
    for edge in update.changed:
        assert held[edge.source, edge.target] != edge
        held[edge.source, edge.target] = edge


def ranked(edges):
    return tuple(sorted(edges, key=lambda edge: (-edge.gain, edge.source, edge.target)))


def test_no_reports_are_no_edges_and_no_bits(model):
    engine = Engine(model)
    assert engine.ingest_many([]).seq == 0
    for network in engine.network(), reconstruct([], model):
        assert (network.edges, network.bits, network.threshold) == ((), 0, None)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_updates_applied_in_order_give_the_network(model, settings):
    if MODELS[model].repeats and "window" in settings:  # Its window holds single events, and so far fewer.
        settings = {"window": 45}
    engine, judge, held, most = Engine(model, **settings), judge_of(model, **settings), {}, 0
    for seq, report in enumerate(unruly(), 1):
        updates = [engine.ingest(*report)]
        judge.take([report])
        if seq % 40 == 0:
            updates.append(engine.forget(report[0]))
            judge.traces.pop(report[0], None)
        for update in updates:
            apply(held, update)
            assert update.seq == seq
        network = engine.network()
        assert network.edges == ranked(held.values())
        assert (network.bits, network.threshold) == (updates[-1].bits, updates[-1].threshold)
        assert sorted(engine.reports()) == sorted(judge.reports())
        nodes = {node for _, node, _ in judge.reports()}
        for edge in network.edges:
            assert {edge.source, edge.target} <= nodes
            assert edge.source != edge.target
            assert type(edge.gain) is int
            assert edge.gain >= 1
        most = max(most, len(held))
    assert most > (0 if MODELS[model].repeats else 5)  # A log needs more events than these for many edges.


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_batch_sizes_do_not_matter(model, settings):
    reports, rng = unruly(1), random.Random(1)
    single, batched, held, done = Engine(model, **settings), Engine(model, **settings), {}, 0
    while done < len(reports):
        part = reports[done : done + rng.choice((1, 5, 60))]
        done += len(part)
        for report in part:
            single.ingest(*report)
        apply(held, batched.ingest_many(part))
        if MODELS[model].fitted:  # Between two fits, each may trail by another number of reports.
            single.settle()
            apply(held, batched.settle())
        assert batched.network() == single.network()
        assert ranked(held.values()) == single.network().edges
    assert batched.seq == len(reports)


def test_ingest_each_gives_the_updates_of_single_reports(model):
    reports, single = unruly(2, 70 if MODELS[model].repeats else 30), Engine(model)
    updates = [single.ingest(*report) for report in reports]
    assert list(ingest_each(Engine(model), reports, True)) == updates
    moves = [(u.seq, u.added, u.removed, ()) for u in updates if u.added or u.removed]
    assert moves
    assert [
        (u.seq, u.added, u.removed, u.changed) for u in ingest_each(Engine(model), reports, False)
    ] == moves


def test_finished_data_gives_one_answer_in_any_order_and_with_repeats(model):
    reports = unruly(3)
    shuffled = random.Random(3).sample(reports * 2, 2 * len(reports))
    assert reconstruct(reports, model).edges
    assert reconstruct(shuffled, model) == reconstruct(reports, model)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (3600, 1.7e9), (0.1, -1e4)])
def test_the_unit_and_the_zero_of_time_do_not_matter(model, scale, shift):
    reports = unruly(4)
    moved = [(marker, node, time * scale + shift) for marker, node, time in reports]

    def gains(network):
        return [(edge.source, edge.target, edge.gain) for edge in network.edges]

    assert gains(reconstruct(moved, model)) == gains(reconstruct(reports, model))


def test_clean_data_gives_the_true_network(model):
    simulator, engine = Simulator(nodes=30, seed=5), Engine(model)
    reports = list(simulator.reports(400))
    engine.ingest_many(reports)
    assert evaluate(engine.network(), simulator.truth).f1 > 0.9
    assert evaluate(reconstruct(reports, model), simulator.truth).f1 > 0.9


def test_late_reports_take_their_place_by_time(model):
    engine = Engine(model)
    engine.ingest_many(reversed(list(chain(90))))
    assert pairs(engine.network().edges) >= {("A", "B"), ("B", "C")}
    # The markers begin at regular times, so one marker's end does foretell the next one's start.
    assert all(edge.source < edge.target for edge in engine.network().edges if edge.scope != "linked")


def test_equal_times_explain_nothing(model):
    reports, engine = [(marker, node, marker) for marker in range(30) for node in "ABC"], Engine(model)
    engine.ingest_many(reports)
    assert engine.network().edges == reconstruct(reports, model).edges == ()


def test_only_candidates_become_sources(model):
    reports = [
        (marker, node, 100 * marker + lag) for marker in range(40) for node, lag in (("A", 0), ("B", 5))
    ]
    assert pairs(reconstruct(reports, model, max_lag=5).edges) == {("A", "B")}
    assert reconstruct(reports, model, max_lag=4.9).edges == ()
    reports += [(marker, "AB"[marker % 2] * 2, 100 * marker + 1) for marker in range(40)]
    assert ("A", "B") not in pairs(reconstruct(reports, model, lookback=1).edges)


def test_a_window_lets_the_network_change(model):
    engine = Engine(model, window=400)
    engine.ingest_many(chain(90))
    assert ("A", "B") in pairs(engine.network().edges)
    engine.ingest_many(chain(90, "BAX", start=90))
    found = pairs(engine.network().edges)
    assert found >= {("B", "A"), ("A", "X")}
    assert not found & {("A", "B"), ("A", "C"), ("B", "C")}


def test_forgetting_everything_empties_the_network(model):
    engine, held = Engine(model), {}
    apply(held, engine.ingest_many(chain(40)))
    assert held
    seq, network = engine.seq, engine.network()
    assert engine.forget("unknown").seq == seq
    assert engine.network() == network
    for marker in range(40):
        apply(held, engine.forget(f"m{marker}"))
    assert (held, engine.network().edges, engine.network().bits, engine.seq) == ({}, (), 0, seq)
    engine.ingest_many(chain(40, "XYZ"))
    assert ("X", "Y") in pairs(engine.network().edges)


@pytest.mark.parametrize("bad", [("m", "", 1), ("m", 1.5, 1), ("m", "A", float("inf")), ("m", "A", None)])
def test_a_bad_report_changes_nothing(model, bad):
    engine = Engine(model)
    engine.ingest_many(chain(10))
    before = engine.seq, engine.network(), list(engine.reports())
    with pytest.raises(ReportError):
        engine.ingest(*bad)
    with pytest.raises(ReportError):
        engine.ingest_many([("new", "A", 1), bad])
    assert (engine.seq, engine.network(), list(engine.reports())) == before


def test_a_restart_gives_the_network_of_the_kept_reports_and_goes_on(model):
    engine = Engine(model, window=500)
    engine.ingest_many(chain(80))
    copy = pickle.loads(pickle.dumps(engine))
    assert (copy.seq, sorted(copy.reports())) == (engine.seq, sorted(engine.reports()))
    assert pairs(copy.network().edges) == pairs(reconstruct(engine.reports(), model).edges) != set()
    held = {(edge.source, edge.target): edge for edge in copy.network().edges}
    apply(held, copy.ingest_many(chain(30, "XYZ", start=80)))
    assert ranked(held.values()) == copy.network().edges
    assert ("X", "Y") in held


def test_counts_and_edges_by_target_agree_with_the_network(model):
    engine = Engine(model)
    engine.ingest_many(unruly(6, 40))
    inside, network, kept = model_of(engine), engine.network(), list(engine.reports())
    markers, nodes = ({report[field] for report in kept} for field in (0, 1))
    assert inside.counts()[:4] == (len(kept), len(markers), len(nodes), len(network.edges))
    assert inside.counts()[5:7] == (network.bits, network.threshold)
    by_target = [edge for node in nodes for edge in inside.edges_into(node)]
    assert set(by_target) == set(inside.all_edges()) >= set(network.edges)
    assert inside.edges_into("unknown") == []


def test_a_view_answers_as_the_engine_did_when_it_was_taken(model):
    engine, reports = Engine(model, window=45), unruly(7)
    engine.ingest_many(reports[: len(reports) // 2])
    engine.settle()
    marker, node, _ = next(engine.reports())

    def answers(engine):
        inside = model_of(engine)
        edges = engine.network(), inside.history(), set(inside.all_edges()), inside.edges_into(node)
        kept = list(engine.reports()), inside.kept.clock(), inside.counts(), inside.curve()
        return edges, kept, engine.explain(marker=marker), engine.explain(node=node), engine.leaders()

    expected, view = answers(engine), EngineView(engine)
    engine.forget(marker)
    engine.ingest_many((f"{marker}+", f"{node}+", time + 60) for marker, node, time in reports)
    assert answers(view) == expected
    assert view.network() != engine.network()
