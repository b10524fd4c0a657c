"""The events model in an engine, beyond the contract of all models."""

import pickle
import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from netcover.core import Engine, evaluate, reconstruct
from netcover.core._engine import model_of
from netcover.core._intake import as_batch
from netcover.core._models._events import _kept
from tests.core.events import twin
from tests.core.events.test_fit import MESSY, SMALL, pairs, star


@cache
def streamed():
    log = MESSY.log(3)
    engine = Engine("events", topology=log.links)
    engine.ingest_many(log.events)
    return log, engine


def test_repeats_count_and_duplicates_do_not():
    log, engine = streamed()
    network = engine.network()
    update = engine.ingest_many(log.events)
    assert (update.added, update.removed, update.changed, engine.network()) == ((), (), (), network)
    assert sorted(engine.reports()) == sorted(set(log.events))


def test_a_pickle_keeps_the_topology_and_gives_the_batch_fit():
    log, engine = streamed()
    assert pickle.loads(pickle.dumps(engine)).network() == reconstruct(
        log.events, "events", topology=log.links
    )


def test_recent_storms_have_the_causes_that_the_whole_log_gives_them():
    model = model_of(streamed()[1])

    def named(found):
        events = list(found.events)
        return {
            event: (cause >= 0 and events[cause], events[root])
            for event, cause, root in zip(events, *found[1:3], strict=True)
        }

    whole = model.fit.causes(model.kept.since())
    time = whole.events.time
    since = time[np.flatnonzero(time > time[whole.root] + 60)[-20]]  # In the midst of a storm.
    roots = {root for event, (_, root) in named(whole).items() if event[2] >= since}
    assert min(root[2] for root in roots) < since
    assert named(model.causes(since)) == {
        event: pair for event, pair in named(whole).items() if pair[1] in roots
    }


def test_links_are_learned_live():
    log, engine = replace(SMALL, kinds=6, edges=6, across=1, uncaused=1_500).log(1), Engine("events")
    engine.ingest_many(log.events)
    assert pairs(engine.network()) == set(log.truth)
    assert evaluate(model_of(engine).links(), [sorted(link) for link in log.links]).f1 > 0.9


def test_a_window_forgets_single_events_and_all_trace_of_their_names():
    events = sorted(star([(["hub"], "B", 0.8, 20)], 150), key=lambda event: event[2])
    events += [(f"p{at}", f"k{at // 50}", 10**6 + 3000 * at) for at in range(150)] + [("late", "A", 5)]
    engine, judge, most = Engine("events", window=200_000), twin.Kept(200_000), 0
    for event in events:
        engine.ingest(*event)
        most = max(most, len(engine.network().edges))
    engine.settle()
    judge.take(events)
    kept = model_of(engine).kept
    assert sorted(engine.reports()) == sorted(judge.reports())
    assert (most, engine.network().edges, kept.sizes) == (1, (), (67, 67, 2))
    assert "A" not in model_of(engine).fit.explainer.kinds


@pytest.mark.parametrize("window", [None, 25])
def test_the_kept_events_are_those_of_the_twin_and_a_view_keeps_its_own(window, monkeypatch):
    monkeypatch.setattr(_kept, "_RUN", 3)
    rng, kept, judge, views = random.Random(0), _kept.KeptEvents(window), twin.Kept(window), []
    for now in range(120):
        places, kinds = range(now // 20, now // 20 + 4), range(now // 30, now // 30 + 3)
        events = [
            (f"p{rng.choice(places) * 7 % 11}", f"k{rng.choice(kinds)}", now - rng.choice((0, 0, 1, 9, 40)))
            for _ in range(rng.choice((1, 1, 12)))
        ]
        kept.take_batch(as_batch(events), 0) if events[1:] else kept.take(*events[0], 0)
        judge.take(events)
        if now % 17 == 16:
            kept.forget(events[0][0])
            judge.traces.pop(events[0][0], None)
        held = sorted(judge.reports(), key=lambda event: (event[2], event))
        assert kept.sizes == (len(held), *(len({event[field] for event in held}) for field in (0, 1)))
        views.append((kept.view(), now - 5, held))
    for view, since, held in views:
        recent, (place, kind, _) = [event for event in held if event[2] >= since], held[-1]
        assert (list(view.since()), list(view.latest(7)), view.clock()) == (held, held[-7:], held[-1][2])
        assert (list(view.since(since)), view.count_since(since)) == (recent, len(recent))
        assert view.trace(place) == [event[1:] for event in held if event[0] == place]
        having = {event[0] for event in held if event[1] == kind}
        assert sorted(view.traces_with(kind)) == sorted(event for event in held if event[0] in having)
