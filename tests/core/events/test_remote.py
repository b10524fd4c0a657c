"""The events model on workers, which are objects in this process."""

import itertools
from dataclasses import replace
from functools import cache

import pytest

from netcover.core._intake import as_batch
from netcover.core._models._events import EventsModel, RemoteEventsModel, _remote, fit_events, solve
from netcover.core._models._events._log import read_log
from netcover.core._models._events._remote import RemoteSweeper
from netcover.core._settings import Settings
from tests.core.events.test_fit import MESSY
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


def swept(site, workers):
    """The most bytes that a worker holds, and all those that a second sweep moves."""
    log, connect = read_log(as_batch(site.log(1).events))[0], local(workers)
    sweeper, shared = RemoteSweeper(connect), alone(True).shared
    list(sweeper(log, shared, range(site.kinds)))
    before = sum(link.sent + link.received for link in connect.links)
    list(sweeper(log, shared, range(site.kinds)))
    moved = sum(link.sent + link.received for link in connect.links) - before
    return max(link.call("held")() for link in connect.links), moved


def test_more_workers_hold_less_each_and_a_sweep_moves_no_events():
    (one, _), (two, moved), (four, _) = (swept(SITE, workers) for workers in (1, 2, 4))
    assert one > 1.2 * two > 1.3 * four
    assert swept(replace(SITE, days=8 * SITE.days, uncaused=8 * SITE.uncaused), 2)[1] < 1.2 * moved


def test_a_live_model_gives_the_updates_of_one_process(monkeypatch):
    monkeypatch.setattr(_remote, "_EVENTS_A_LIVE_ROUND", 60)
    calls = itertools.count()
    remote, single = RemoteEventsModel(GIVEN, local(2, lambda: next(calls) % 97 == 50)), EventsModel(GIVEN)
    for model in remote, single:
        model.load(BATCH.rows(slice(300)))
    for seq in range(300, 900, 100):
        batch = BATCH.rows(slice(seq, seq + 100))
        assert remote.ingest_batch(batch, seq) == single.ingest_batch(batch, seq)
    assert next(calls) > 100
    assert remote.fit.network == single.fit.network
    assert remote.network().edges


@pytest.mark.parametrize("each", [False, True])
def test_without_workers_the_events_are_kept_and_refitted_later(each):
    away = [True]
    model, first = RemoteEventsModel(GIVEN, local(2, lambda: away[0])), BATCH.rows(slice(600))
    with pytest.raises(ConnectionError):
        list(model.ingest_each(first, 0, False)) if each else model.ingest_batch(first, 0)
    assert sorted(model.kept.since()) == sorted(set(first))
    away[0] = False
    assert model.ingest_batch(BATCH.rows(slice(600, 700)), 600).added
