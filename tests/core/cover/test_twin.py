"""The judge of the engine is itself held to answers worked out by hand."""

import pytest

from netcover.core import Edge, ReportError
from tests.core import twin

WORKED = [(marker, node) for marker, trace in enumerate(["ABC", "ABC", "BC", "AC"]) for node in trace]


def test_the_worked_example():
    traces = twin.traces_of(WORKED)
    edges = twin.cover(traces)
    assert edges == (Edge("A", "C", 3), Edge("A", "B", 2), Edge("B", "C", 1))
    curve = [(cut.threshold, round(cut.bits, 3)) for cut in twin.cuts(traces, edges)]
    assert curve == [(None, 23.020), (3, 18.265), (2, 20.095), (1, 18.510)]
    assert twin.reconstruct(WORKED).edges == edges[:1]


def test_candidates_are_strictly_earlier_and_within_reach():
    trace = {"e": 5, "d": 5, "c": 3, "b": 3, "a": 1}
    assert twin.candidates(trace, "e") == ["a", "b", "c"]
    assert twin.candidates(trace, "e", lookback=1) == ["c"]
    assert twin.candidates(trace, "e", max_lag=2) == ["b", "c"]
    assert twin.candidates(trace, "a") == []


def test_the_window_forgets_whole_markers():
    judge = twin.Twin("cover", window=5)
    assert judge.ingest_many([("m", "A", 0), ("m", "B", 2), ("n", "C", 7)]).added == (Edge("A", "B", 1),)
    assert judge.ingest("n", "A", 7.5).removed == (Edge("A", "B", 1),)
    assert list(judge.reports()) == [("n", "C", 7), ("n", "A", 7.5)]


def test_a_batch_of_two_kinds_changes_nothing():
    judge = twin.Twin()
    with pytest.raises(ReportError):
        judge.ingest_many([("m", "A", 1), ("m", "B")])
    assert (judge.seq, judge.traces) == (0, {})
