"""`check`, its held-out scores against plain twins, and its benchmark."""

import random
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import trust, worlds
from netcover.core import Simulator, check, reconstruct
from netcover.core._trust._holdout import node_signal, pair_signal, pair_weights
from netcover.core._trust._sample import TraceSample
from tests.traces import behind_a_gateway, network, noise, stars


@pytest.fixture(scope="module")
def found():
    return check(network())


def test_with_lost_reports_the_timed_model_is_best(found):
    scores = {score.name: score for score in found.models}
    assert list(scores) == ["mdl", "cover", "timed"]
    assert found.best == found.model == "timed"
    assert found.recommendation.startswith("Use the model timed")
    assert scores["timed"].saved > scores["mdl"].saved > 10 * scores["mdl"].error
    assert scores["timed"].stability > scores["mdl"].stability
    frequency, _, shared = (baseline.bits for baseline in found.baselines)
    assert np.log2(50) > frequency > shared
    assert scores["timed"].bits == pytest.approx(shared - scores["timed"].saved, abs=0.002)
    assert "more)" in repr(found)


def test_the_answer_does_not_depend_on_the_order_of_the_rows(found):
    assert check(random.Random(1).sample(network(), len(network()))) == found


def test_the_edges_are_the_model_s_and_the_firm_ones_are_more_often_true():
    simulator = Simulator(nodes=50, loss=0.3, seed=1)
    found = check(network(), "cover")
    assert (found.best, found.model) == ("timed", "cover")
    whole = reconstruct(network(), "cover").edges
    assert [(e.source, e.target, e.gain) for e in found.edges] == [
        (e.source, e.target, e.gain) for e in whole
    ]
    true = {
        firm: np.mean(
            [(e.source, e.target) in simulator.truth for e in found.edges if (e.stability > 0.6) == firm]
        )
        for firm in (True, False)
    }
    assert found.network().edges == whole
    assert len(found.network(0.75).edges) == sum(edge.stability > 0.6 for edge in found.edges)
    assert true[True] > true[False] + 0.3


@pytest.mark.parametrize(("topics", "words"), [(1, "shuffled reports"), (5, "shared topics")])
def test_without_a_network_no_model_is_best(topics, words):
    found = check(noise(topics, markers=1000))
    assert (found.best, found.model, found.edges, found.limits.loss) == (None, None, (), None)
    assert found.recommendation.startswith("No model beats chance")
    assert words in found.recommendation


def test_with_known_edges_only_the_model_that_can_use_them_is_tried(found):
    source, target = found.edges[0].source, found.edges[0].target
    told = check(network(), known=[(source, target, False), (target, source, True)])
    assert [score.name for score in told.models] == ["timed"]
    assert [
        (edge.source, edge.given) for edge in told.edges if {edge.source, edge.target} == {source, target}
    ] == [(target, True)]


def test_a_star_is_a_network_though_counting_predicts_it_too():
    found = check(stars())
    assert max(score.saved for score in found.models) < 0.05
    assert len(found.edges) == 30
    assert "as well as the best baseline" in found.recommendation


def test_behind_a_gateway_only_the_timed_model_sees_anything():
    found = check(behind_a_gateway())
    assert [score.verdict for score in found.models] == ["chance", "chance", "better"]
    assert found.best == "timed"


def test_without_times_only_the_covers_are_tried():
    untimed = [report[:2] for report in network()]
    found = check(untimed)
    assert [score.name for score in found.models] == ["mdl", "cover"]
    assert found.best in ("mdl", "cover")
    for model, words in (
        ("timed", "needs times"),
        ("events", "needs times"),
        ("naive1", "one of mdl, cover, not"),
    ):
        with pytest.raises(ValueError, match=words):
            check(untimed, model)


@pytest.mark.parametrize("reports", [[], [("a", "A", 1)], network(markers=8)], ids=len)
def test_too_few_reports(reports):
    found = check(reports)
    assert (found.best, found.baselines, found.models[0].saved) == (None, (), None)
    assert "too few" in found.recommendation


def test_the_limits_are_counted():
    rows = "a,A,1 a,B,1 a,C,2 a,C,5 a,C,5 b,A,1 b,B,2 c,A,7"
    limits = check([(m, n, int(t)) for m, n, t in (row.split(",") for row in rows.split())]).limits
    assert (limits.repeats, limits.ties, limits.short_traces, limits.reports_per_node) == (
        0.125,
        0.333,
        0.667,
        2,
    )
    assert [note.split(",")[0] for note in limits.notes] == [
        "Many reports tie",
        "Most nodes have few reports",
    ]


def test_the_loss_is_estimated(found):
    assert found.limits.loss == pytest.approx(0.3, abs=0.08)
    assert any("lost" in note for note in found.limits.notes)
    assert check(network(loss=0.0)).limits.loss < 0.03


def test_a_log_is_sent_to_the_model_for_logs():
    rng = random.Random(1)
    found = check([(rng.randrange(5), rng.randrange(8), time) for time in range(500)])
    assert found.best is None
    assert "--model events" in found.recommendation


def tied_sample(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 9, 30)
    ages = [np.sort(np.append(rng.integers(0, 6, size - 2), [0, 6])) for size in sizes]
    node = np.concatenate([rng.permutation(10)[:size] for size in sizes])
    marker = np.repeat(np.arange(30), sizes)
    return TraceSample(np.append(0, np.cumsum(sizes)), marker, node, np.concatenate(ages).astype(float))


def followers(sample):
    """Each report's node and age, the ages of the nodes before it, and the nodes that lacked the marker."""
    for marker, node, age in zip(sample.marker, sample.node, sample.age, strict=True):
        before = (sample.marker == marker) & (sample.age < age)
        if age:
            had = dict(zip(sample.node[before], sample.age[before], strict=True))
            yield node, age, had, [other for other in range(10) if other not in had]


def test_the_hazards_of_pairs_against_a_plain_twin():
    sample, rng, bins = tied_sample(1), np.random.default_rng(2), np.array([0.0, 1.0, 3.0, 5.0])
    weight = rng.random((10, 10)) * (rng.random((10, 10)) < 0.4) * (1 - np.eye(10))
    source, target = np.nonzero(weight)
    shape, after_any = rng.dirichlet(np.ones(3), 2)
    fitted = SimpleNamespace(bins=bins, background=np.full(10, 0.1), after_any=after_any)
    signal = pair_signal(sample, pair_weights(source, target, weight[source, target], 10), fitted, shape)

    def rate(hazards, lag):
        return (hazards / np.diff(bins))[np.count_nonzero(bins[1:-1] < lag)]

    for own, every, (node, age, had, lacking) in zip(*signal, followers(sample), strict=True):
        hazards = sum(weight[cause] * rate(shape, age - since) for cause, since in had.items())
        total = hazards[lacking].sum() + rate(after_any, age - max(had.values()))
        np.testing.assert_allclose(
            [own * total, every * total], [hazards[node], hazards[lacking].sum()], atol=1e-9
        )


def test_the_hazards_of_nodes_against_a_plain_twin():
    learned, scored = tied_sample(1), tied_sample(2)
    usual = np.array([0.5 + sum(n == node for n, *_ in followers(learned)) for node in range(10)])
    shares = {late: usual / usual.sum() for late in (False, True)}
    for node, age, *_ in followers(learned):
        shares[age > 2][node] += 1
    signal = node_signal(learned, scored, np.array([2.0]), 10)
    for own, every, (node, age, _, lacking) in zip(*signal, followers(scored), strict=True):
        assert own / every == pytest.approx(shares[age > 2][node] / shares[age > 2][lacking].sum())


def test_the_benchmark_counts_the_right_choices(tmp_path, monkeypatch, capsys):
    truth = dict.fromkeys(Simulator(nodes=50, loss=0.3, seed=1).truth, 0.5)
    worlds.write(worlds.Case(network(), truth), tmp_path / "lossy")
    worlds.write(worlds.Case(noise(), {}), tmp_path / "noise")
    monkeypatch.setattr(sys, "argv", ["trust", "lossy", "noise", f"--cases={tmp_path}"])
    trust.main()
    printed = capsys.readouterr().out
    assert "| lossy | better | timed | 0.9" in printed
    assert "| noise | chance | none | - | - | - |" in printed
    assert "the best F1 in 1 of 1 runs" in printed
