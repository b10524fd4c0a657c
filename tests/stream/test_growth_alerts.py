"""The alert that a marker is about to grow large."""

from concurrent.futures import Future

import pytest

from netcover.stream._alerts import _growing
from netcover.stream._alerts._alert import GROWING
from netcover.stream._aside import fulfil
from tests.stream.test_alert_rules import GAP, Bench


@pytest.fixture
def bench(monkeypatch):
    """Whatever `wire` starts gets eight more reports within a minute, and what `blog` starts gets one."""
    monkeypatch.setattr(_growing, "aside", lambda work: fulfil(Future(), work))
    bench = Bench(history=False, spreading=False, paths=False, growth=5, within=60.0)
    chains = [["wire", *(f"paper-{number}" for number in range(8))], ["blog", "forum"]]
    start = bench.now - 10_000
    bench.take(
        [(m, node, start + 37 * m + 5 * at) for m in range(200) for at, node in enumerate(chains[m % 2])]
    )
    return bench


def judged(bench):
    for _ in range(3):
        bench.wait(5)
    return bench.news()


def test_it_fires_before_a_marker_grows_and_ends_once_it_has(bench):
    bench.send("small", "blog")
    bench.send("large", "wire")
    bench.wait(5)
    bench.wait(5)
    assert "it has 1 report, and about 8 more" in bench.told[0]["annotations"]["summary"]
    assert judged(bench) == [(GROWING, "large", True)]
    bench.send("large", *(f"paper-{number}" for number in range(8)))
    assert judged(bench) == [(GROWING, "large", False)]


def test_it_ends_when_all_falls_silent_even_across_a_restart(bench):
    bench.send("large", "wire")
    assert judged(bench) == [(GROWING, "large", True)]
    bench.restart()
    assert judged(bench) == []
    bench.wait(GAP)
    assert bench.news() == [(GROWING, "large", False)]


def test_a_backlog_raises_none(bench):
    bench.caught_up = False
    bench.send("large", "wire")
    assert judged(bench) == []
