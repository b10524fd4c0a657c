"""The counts behind an edge against a plain reading of the traces, and the interval by its definition."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from netcover.core._intake import as_batch
from netcover.core._models import _evidence
from netcover.core._models._evidence import count_evidence, interval
from netcover.core._settings import Settings
from netcover.core._traces import arrange
from tests.core.comparisons import unruly_reports


def plain_counts(reports, source, target):
    """The chances, the times followed, and the times the other way round."""
    traces = defaultdict(dict)
    for marker, node, time in sorted(reports, key=lambda report: report[2]):
        traces[marker].setdefault(node, time)
    lags = [trace.get(target, np.inf) - trace[source] for trace in traces.values() if source in trace]
    return sum(lag > 0 for lag in lags), sum(0 < lag < np.inf for lag in lags), sum(lag < 0 for lag in lags)


@pytest.mark.parametrize("seed", range(3))
def test_the_counts_are_those_of_the_traces(seed, monkeypatch):
    monkeypatch.setattr(_evidence, "_REPORTS_A_THREAD", 10)
    monkeypatch.setattr(_evidence, "cores", lambda: seed + 1)
    reports = unruly_reports(seed, 200, 7)
    traces = arrange(as_batch(reports), Settings("timed", lookback=2))
    pairs = np.random.default_rng(seed).permutation(list(product(range(len(traces.nodes)), repeat=2)))
    found = list(zip(*count_evidence(traces, *pairs.T), strict=True))
    assert found == [plain_counts(reports, traces.nodes[u], traces.nodes[v]) for u, v in pairs]


@pytest.mark.parametrize(("share", "trials"), [(0.0, 5), (1.0, 3), (0.3, 10), (0.02, 5000), (0.5, 0.4)])
def test_the_interval_ends_where_the_share_is_two_deviations_away(share, trials):
    low, high = interval(share, trials)
    assert 0 <= low <= share <= high <= 1
    assert low < high
    for end in low, high:
        assert abs(share - end) == pytest.approx(1.96 * (end * (1 - end) / trials) ** 0.5, abs=1e-7)


def test_no_trials_tell_nothing():
    assert interval(0.0, 0) == (0, 1)
