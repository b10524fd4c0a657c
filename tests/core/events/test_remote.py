"""The events model on workers, which are objects in this process."""

import itertools
from dataclasses import replace
from functools import cache

import pytest

from netcover.core._intake import as_batch
from netcover.core._models._events import _remote, fit_events, solve
from netcover.core._models._events._log import read_log
from netcover.core._models._events._remote import RemoteSweeper
from netcover.core._settings import Settings
from tests.core.events.test_fit import MESSY, pairs
from tests.core.links import local

SITE = replace(MESSY, kinds=7, edges=7, devices=8, uncaused=900, visits=1)
LOG = SITE.log(1)
BATCH, GIVEN = as_batch(LOG.events), Settings("events", topology=LOG.links)


@cache
def alone(given):
    return fit_events(BATCH, GIVEN if given else Settings("events"))


@pytest.mark.parametrize(("given", "workers"), [(True, 1), (True, 3), (False, 2), (False, 9)])
def test_any_number_of_workers_gives_the_fit_of_one_process(given, workers, monkeypatch):
    monkeypatch.setattr(_remote, "_EVENTS_A_MESSAGE", 300)
    fit = fit_events(BATCH, GIVEN if given else Settings("events"), RemoteSweeper(local(workers)))
    assert (fit.network, fit.links, fit.shared.terms) == (
        alone(given).network,
        alone(given).links,
        alone(given).shared.terms,
    )
    assert len(fit.edges) > 4


@pytest.mark.parametrize("failing", [0, 4, 7, 9])
def test_a_lost_answer_changes_nothing(failing):
    calls = itertools.count()
    connect = local(2, lambda: next(calls) == failing)
    assert solve(BATCH, GIVEN, connect).network == alone(True).network
    assert next(calls) > failing + 1
    assert not any(hasattr(link, "host") for link in connect.links)


def test_no_events_need_no_workers():
    assert solve(as_batch([]), GIVEN, None).network == solve(as_batch([]), GIVEN, local(0)).network


def moved_by_a_second_sweep(site):
    log, connect = read_log(as_batch(site.log(1).events))[0], local(2)
    sweeper, moved = RemoteSweeper(connect), []
    for _ in range(2):
        sweeper(log, alone(True).shared, range(site.kinds))
        moved.append(sum(link.sent + link.received for link in connect.links))
    return moved[1] - moved[0]


def test_a_sweep_moves_no_events():
    longer = replace(SITE, days=8 * SITE.days, uncaused=8 * SITE.uncaused)
    assert moved_by_a_second_sweep(longer) < 1.2 * moved_by_a_second_sweep(SITE)


def test_workers_heed_what_is_known():
    (source, target), other = LOG.truth[:2]
    settings = replace(GIVEN, known=((source, target, False), (*other[::-1], True)))
    network = solve(BATCH, settings, local(2)).network
    assert network == solve(BATCH, settings).network
    assert {(edge.source, edge.target) for edge in network.edges if edge.given} == {other[::-1]}
    assert (source, target) in pairs(alone(True)) - pairs(network)
