"""A failure at each step of the commit order, and what runs beside the engine."""

import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest

from netcover.core import Engine
from netcover.core._engine import restore
from netcover.core._settings import Settings
from netcover.stream import Delivery, Service, _commit, _loop
from netcover.stream._contracts import EngineLost, Observer, Step, Unavailable
from netcover.stream._loop import Loop
from netcover.stream._store import _writer
from netcover.stream._store._format import read_state, read_store
from netcover.stream._store._recovery import read_kept
from netcover.stream._store._writer import Store
from tests.programs import eventually
from tests.stream.traffic import ListSource, Mirror, assert_same, cut, gains, reports, twin_of

SETTINGS = {"model": "cover", "window": 30}
TAKEN = reports(1, 150)
BAD = [(f"bad {place}", "", 0) for place in range(len(cut(TAKEN, 1)))]
PARTS = [[bad, *part] for bad, part in zip(BAD, cut(TAKEN, 1), strict=True)]


@contextmanager
def started(folder, **parts):
    loop = Loop(folder, Settings("cover"))
    vars(loop).update(parts)
    loop.start()
    try:
        loop.read(lambda engine: None).result()
        yield loop
    finally:
        loop.stop()


def fail(monkeypatch, owner, method, error, call, after=False):
    """Make the numbered call of a method raise, before or after it has done its work."""
    original, calls = getattr(owner, method), []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == call and not after:
            raise error
        result = original(*arguments)
        if len(calls) == call:
            raise error
        return result

    monkeypatch.setattr(owner, method, failing)
    return calls


def test_the_order_is_rejects_commit_engine_publication_acknowledgement(tmp_path, monkeypatch):
    seen = []

    def note(owner, method):
        original = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *all: (seen.append(method), original(*all))[1])

    for step in [(ListSource, "reject"), (Store, "commit"), (Engine, "ingest_many")]:
        note(*step)
    note(_commit.Committer, "_publish")
    note(ListSource, "committed")
    source = ListSource([[BAD[0], ("m", "a", 1), ("m", "b", 2)]])
    with started(tmp_path, sources=[source]):
        eventually(source.done.is_set)
        assert seen[seen.index("reject") :] == ["reject", "commit", "ingest_many", "_publish", "committed"]


FULL = _writer.sqlite3.OperationalError("database or disk is full")
SURVIVED = {
    "poll": (ListSource, "poll", OSError("down"), True),
    "publishing rejects": (ListSource, "reject", OSError("down"), False),
    "writing reports": (Store, "_insert", FULL, True),
    "writing positions": (Store, "_change", FULL, True),
    "before the engine": (Engine, "ingest_many", EngineLost("a worker died"), False),
    "after the engine": (Engine, "ingest_many", EngineLost("a worker died"), True),
    "publishing": (Mirror, "publish", OSError("down"), False),
    "flushing": (Mirror, "flush", OSError("down"), False),
    "acknowledging": (ListSource, "committed", OSError("down"), False),
}


def assert_exact(folder, service, source, mirror):
    judge = twin_of(TAKEN, **SETTINGS)
    eventually(source.done.is_set)
    assert service.submit([]).seq == len(TAKEN)
    assert_same(service.network(), judge.network())
    assert sorted(read_kept(folder)) == sorted(judge.reports())
    eventually(lambda: mirror.gains == gains(judge.network()) and not service.problems())
    assert (set(source.rejects), mirror.misfits) == (set(BAD), [])


@pytest.mark.parametrize("step", SURVIVED)
def test_the_service_goes_on_exactly_after_a_failure(tmp_path, monkeypatch, step):
    class AfterTheReset(ListSource):
        def poll(self, timeout):
            return super().poll(timeout) if mirror.resets else None

    owner, method, error, after = SURVIVED[step]
    source, mirror = AfterTheReset(PARTS), Mirror()
    call = 1 if method == "flush" else 12
    calls = fail(monkeypatch, owner, method, error, call, after)
    with Service(tmp_path, sources=[source], sinks=[mirror], **SETTINGS) as service:
        assert_exact(tmp_path, service, source, mirror)
    assert len(calls) >= call
    assert mirror.resets == (2 if owner in (Mirror, Engine) else 1)


@pytest.mark.parametrize(
    ("owner", "method", "after"),
    [
        (Store, "_change", True),
        (Store, "commit", True),
        (Engine, "ingest_many", True),
        (Store, "rewrite", True),
    ],
)
def test_a_fault_of_our_own_ends_the_service_and_a_restart_is_exact(
    tmp_path, monkeypatch, owner, method, after
):
    monkeypatch.setattr(_writer, "SLACK", 10)
    source, mirror = ListSource(PARTS), Mirror()
    fail(monkeypatch, owner, method, MemoryError("no more"), 1 if method == "rewrite" else 12, after)
    service = Service(tmp_path, sources=[source], sinks=[mirror], **SETTINGS)
    with pytest.raises(MemoryError), service:
        assert service.wait(60)
    assert service.problems() == ["the service has failed: MemoryError: no more"]
    again, mirror = ListSource(PARTS), Mirror()
    again.rejects = source.rejects
    with Service(tmp_path, sources=[again], sinks=[mirror], **SETTINGS) as service:
        assert_exact(tmp_path, service, again, mirror)


def test_a_delivery_that_may_be_committed_is_not_told_that_it_was_not(tmp_path, monkeypatch):
    with started(tmp_path) as loop:
        fail(monkeypatch, Engine, "ingest_many", MemoryError(), 1)
        with pytest.raises(RuntimeError, match="the service has failed"):
            loop.submit("test", Delivery([("m", "a", 1)])).result()


def test_a_failed_compaction_costs_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(_writer, "SLACK", 10)
    calls = fail(monkeypatch, Store, "rewrite", Unavailable("full"), 1)
    source, mirror = ListSource(PARTS), Mirror()
    with Service(tmp_path, sources=[source], sinks=[mirror], **SETTINGS) as service:
        assert_exact(tmp_path, service, source, mirror)
    assert len(calls) == 1


def test_an_engine_that_cannot_be_rebuilt_yet_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(_commit, "_RETRY_SECONDS", 0.01)
    workers = threading.Event()
    workers.set()

    def make_engine(*arguments):
        if not workers.is_set():
            raise EngineLost("no workers")
        return restore(*arguments)

    def edges(engine):
        if not workers.is_set():
            raise EngineLost("a worker died")
        return gains(engine.network())

    with started(tmp_path, make_engine=make_engine) as loop:
        loop.submit("test", Delivery([("m", "a", 1), ("m", "b", 2)])).result()
        workers.clear()
        answer = loop.read(edges)
        eventually(lambda: loop.problems() == ["the engine is being rebuilt from the store: no workers"])
        workers.set()
        assert answer.result() == {("a", "b"): 1}
        assert loop.problems() == []
        assert loop.metrics.registry.get_sample_value("netcover_engine_rebuilds_total") == 1


def test_a_batch_is_what_has_arrived_and_the_queue_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(_loop, "MAX_QUEUED", 3)
    busy, free = threading.Event(), threading.Event()
    with started(tmp_path) as loop:
        loop.read(lambda engine: (busy.set(), free.wait()))
        busy.wait()
        futures = [loop.submit("test", Delivery([("m", node, 1)])) for node in "abc"]
        with pytest.raises(Unavailable, match="overloaded: 3 reports"):
            loop.submit("test", Delivery([("m", "d", 1)]))
        assert futures[1].cancel()
        free.set()
        assert futures[0].result().seq == futures[2].result().seq == 2
        assert loop.submit("test", Delivery([("m", "d", 1)])).result().seq == 3


class Numbering(Step):
    """Gives each delivery a marker of its own."""

    def open(self, state):
        self.state = state

    def apply(self, batch, source):
        self.state["count"] = self.state.get("count", 0) + 1
        return replace(batch, markers=[f"{source} {self.state['count']}"])


def test_a_step_s_state_is_committed_and_undone_with_its_reports(tmp_path, monkeypatch):
    fail(monkeypatch, Store, "_insert", FULL, 2)
    with started(tmp_path, steps=[Numbering()]) as loop:
        loop.submit("test", Delivery([("m", "a", 1)])).result()
        with pytest.raises(Unavailable, match="disk is full"):
            loop.submit("test", Delivery([("m", "b", 2)])).result()
        loop.submit("test", Delivery([("m", "c", 3)])).result()
    with started(tmp_path, steps=[Numbering()]) as loop:
        loop.submit("test", Delivery([("m", "d", 4)])).result()
    assert sorted(read_kept(tmp_path)) == [("test 1", "a", 1), ("test 2", "c", 3), ("test 3", "d", 4)]


def test_an_observer_sees_batches_and_ticks_and_its_faults_cost_no_report(tmp_path):
    class Watcher(Observer):
        ticks = 0

        def open(self, state, engine):
            self.state, self.durable = state, []

        def observe(self, engine, batch, update):
            self.state["last"] = [*batch][-1]
            raise KeyError("a slip")

        def tick(self, engine, now):
            self.ticks += 1

        def committed(self):
            self.durable.append(read_state(tmp_path, self.name))

        def close(self):
            del self.state["last"]
            self.state["closed"] = True

    watcher = Watcher()
    with started(tmp_path, observers=[watcher]) as loop:
        assert loop.submit("test", Delivery([("m", "a"), ("m", "b")])).result().seq == 2
        eventually(lambda: watcher.durable == [{"last": ["m", "b", 2.0]}] and watcher.ticks > 1)
    assert read_store(tmp_path).states == {"observer": {"closed": True}}


def test_caught_up_waits_for_every_source(tmp_path):
    source = ListSource([])
    source.caught_up = lambda: False
    with started(tmp_path, sources=[source]) as loop:
        eventually(source.done.is_set)
        assert not loop.caught_up()
        del source.caught_up
        assert loop.caught_up()


@pytest.mark.parametrize(
    ("first", "second"), [(("m", "a", 1), ("m", "b")), (("m", "a"), ("m", "b", 2))], ids=["timed", "untimed"]
)
def test_only_a_report_that_was_taken_fixes_the_kind(tmp_path, monkeypatch, first, second):
    with Service(tmp_path, model="cover") as service:
        fail(monkeypatch, Store, "_insert", FULL, 1)
        with pytest.raises(OSError, match="disk is full"):
            service.submit([first])
        assert service.submit([second]).accepted == 1
        fail(monkeypatch, Store, "_insert", FULL, 1)
        with pytest.raises(OSError, match="disk is full"):
            service.submit([second])
        assert service.submit([first]).accepted == 0


def test_a_source_that_waits_for_the_disk_keeps_the_kind_fixed(tmp_path, monkeypatch):
    def full(*_):
        raise Unavailable("full")

    source = ListSource([[("m", "a", 1)]])
    monkeypatch.setattr(Store, "commit", full)
    with started(tmp_path, sources=[source]) as loop:
        eventually(lambda: "full" in loop.problems())
        with pytest.raises(Unavailable):
            loop.submit("test", Delivery([("m", "b", 2)])).result()
        assert loop.timed is True
        monkeypatch.undo()
        eventually(source.done.is_set)
    assert list(read_kept(tmp_path)) == [("m", "a", 1)]
