"""Wherever Ctrl-C lands, an engine holds a prefix of what it was given, and goes on exactly."""

import random
import signal
import sys
import threading
import time

import pytest

from netcover import Engine, Simulator, reconstruct
from netcover.core import _engine
from netcover.core._engine import model_of
from netcover.core._models import LIVE_MODELS, MODELS

REPORTS = list(Simulator(nodes=12, seed=1).reports(40))
models = pytest.mark.parametrize("model", LIVE_MODELS)


def interrupt_at(step, call, *arguments):
    """Raise KeyboardInterrupt where Python can: on entering a function, or after a call to one in C."""
    steps = []

    def profile(frame, event, argument):
        if event in ("call", "c_return") and frame.f_code.co_filename != __file__:
            steps.append(event)
            if len(steps) == step:
                raise KeyboardInterrupt

    sys.setprofile(profile)
    try:
        call(*arguments)
    except KeyboardInterrupt:
        pass
    finally:
        sys.setprofile(None)
    return steps


def state(engine):
    engine.settle()  # An interrupt puts off the fit of a fitted model.
    return engine.seq, sorted(engine.reports()), engine.network()


def check_prefix_and_retry(engine, model, window):
    twin = Engine(model, window)
    twin.ingest_many(REPORTS[: engine.seq])
    assert state(engine) == state(twin)
    for one in (engine, twin):
        one.ingest_many(REPORTS)
    assert state(engine) == state(twin)
    if MODELS[model].curve and window is None:
        assert engine.network() == reconstruct(REPORTS, model)


@models
@pytest.mark.parametrize("window", [None, 30])
def test_an_interrupt_at_each_step_of_the_calling_thread(model, window, monkeypatch):
    monkeypatch.setattr(_engine, "_PART", 25)
    Engine(model, window).ingest_many(REPORTS)
    engine = Engine(model, window)
    steps = interrupt_at(0, engine.ingest_many, REPORTS)
    for step in random.Random(0).sample(range(1, len(steps) - 14), 3) + list(range(len(steps))[-14:]):
        engine = Engine(model, window)
        interrupt_at(step, engine.ingest_many, REPORTS)
        check_prefix_and_retry(engine, model, window)


@models
@pytest.mark.parametrize("seed", range(6))
def test_a_signal_in_the_midst_of_a_batch(model, seed, monkeypatch):
    """The model sends the signal itself, from a seeded call among those that it makes."""
    monkeypatch.setattr(_engine, "_PART", 10)
    rng, window = random.Random(seed), 30 if seed % 2 else None
    engine, part, call, stopped = Engine(model, window), rng.randrange(5), rng.randrange(1, 12), []
    take, calls = model_of(engine).ingest_batch, []

    def signalling(frame, event, argument):
        calls.append(event)
        if len(calls) == call:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while not stopped:
                time.sleep(0.001)
            time.sleep(0.02)

    def watched(batch, seq):
        sys.setprofile(signalling if seq == 10 * part and not stopped else None)
        try:
            return take(batch, seq)
        finally:
            sys.setprofile(None)

    def interrupt(*_):
        stopped.append(True)
        raise KeyboardInterrupt

    model_of(engine).ingest_batch = watched
    usual = signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            engine.ingest_many(REPORTS)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert engine.seq > 10 * part
    check_prefix_and_retry(engine, model, window)


@models
def test_an_interrupt_at_each_step_of_one_report(model):
    before, report = REPORTS[:60], (REPORTS[59][0], "new", REPORTS[59][2] + 20)

    def engine_before():
        engine = Engine(model, window=30)
        engine.ingest_many(before)
        return engine

    whole = engine_before()
    steps = interrupt_at(0, whole.ingest, *report)
    kept = {60: sorted(engine_before().reports()), 61: sorted(whole.reports())}
    seen = set()
    for step in {2, *random.Random(0).sample(range(1, len(steps)), min(len(steps) - 1, 25))}:
        engine = engine_before()
        interrupt_at(step, engine.ingest, *report)
        seen.add(engine.seq)
        assert sorted(engine.reports()) == kept[engine.seq]
        engine.ingest(*report)
        engine.ingest_many(REPORTS[60:])
        if MODELS[model].curve:
            assert engine.network() == reconstruct(engine.reports(), model)
    assert seen == {60, 61}


@models
def test_a_batch_in_parts_gives_the_update_of_the_whole(model, monkeypatch):
    engines, reports = (Engine(model), Engine(model)), list(Simulator(nodes=12, seed=1).reports(100))
    for engine in engines:
        engine.ingest_many(reports[:50])
    whole = engines[0].ingest_many(reports[50:])
    monkeypatch.setattr(_engine, "_PART", 7)
    parted = engines[1].ingest_many(reports[50:])
    for field in ("added", "removed", "changed"):
        assert set(getattr(parted, field)) == set(getattr(whole, field))
    assert (parted.seq, parted.bits, parted.threshold) == (whole.seq, whole.bits, whole.threshold)
    assert whole.added or whole.changed
