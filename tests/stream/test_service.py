"""The service as Python users run it, with sources and sinks of their own."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas
import pyarrow
import pytest

from netcover.stream import Delivery, Rejection, Service, Sink, Source, _updates
from netcover.stream._store._format import read_state
from netcover.stream._store._recovery import read_kept
from tests.programs import eventually
from tests.stream.traffic import ListSource, Mirror, assert_same, cut, gains, reports, twin_of


def test_a_source_resumes_where_it_was_and_a_sink_ends_at_the_network(tmp_path):
    taken = reports(1, 300)
    parts = cut(taken, 1)
    for end in (10, 11, len(parts)):
        source, mirror = ListSource(parts[:end]), Mirror()
        with Service(tmp_path, sources=[source], sinks=[mirror], model="cover", window=40) as service:
            eventually(lambda: source.done.is_set() and not service.problems())  # noqa: B023
            network, seq = service.network(), service.submit([]).seq
        assert (mirror.gains, mirror.misfits, mirror.resets) == (gains(network), [], 1)
    assert seq == 300
    assert_same(network, twin_of(taken, model="cover", window=40).network())


def test_the_timed_model_needs_times_and_is_fitted_again_at_a_restart(tmp_path):
    taken = [(f"m{m}", node, 50 * m + t) for m in range(90) for t, node in enumerate(["ab", "cd"][m % 2])]
    mirror = Mirror()
    with Service(tmp_path, model="timed", window=3000, sinks=[mirror]) as service:
        assert "needs times" in service.submit([("m", "a")]).rejected[0].reason
        for part in cut(taken, 1):
            service.submit(part)
        eventually(lambda: mirror.gains == gains(service.network()))
    with Service(tmp_path, model="timed", window=3000) as service:
        assert (set(gains(service.network())), service.submit([]).seq) == ({("a", "b"), ("c", "d")}, 180)
    assert sorted(read_kept(tmp_path)) == sorted(twin_of(taken, window=3000).reports())


def test_threads_may_submit_at_once(tmp_path):
    taken = reports(2, 600)
    with Service(tmp_path, model="mdl") as service, ThreadPoolExecutor(8) as pool:
        receipts = list(pool.map(service.submit, cut(taken, 2)))
        assert sum(receipt.accepted for receipt in receipts) == max(r.seq for r in receipts) == 600
        assert_same(service.network(), twin_of(taken).network())


ROWS = [
    {"marker": "m", "node": "a", "time": 1.0},
    {"marker": "", "node": "b", "time": 2.0},
    {"marker": "m", "node": "c", "time": float("inf")},
    {"marker": "m", "node": "d", "time": 4.0},
]


@pytest.mark.parametrize("form", [list, iter, pandas.DataFrame, pyarrow.Table.from_pylist])
def test_bad_reports_are_named_and_the_good_ones_go_in(tmp_path, form):
    with Service(tmp_path) as service:
        assert service.submit(form(ROWS)) == (
            2,
            [(1, "the marker is empty"), (2, "the time must be finite, not inf")],
            2,
        )


def test_a_table_without_the_columns_is_an_error_not_a_list_of_rejects(tmp_path):
    with (
        Service(tmp_path) as service,
        pytest.raises(ValueError, match="no column is known to hold the marker"),
    ):
        service.submit(pandas.DataFrame({"what": ["m"], "node": ["a"]}))


def test_the_first_report_fixes_the_kind_for_good(tmp_path):
    with Service(tmp_path) as service:
        receipt = service.submit([("m", None, 1), ("m", "a"), ("m", "b", 2), ("m", "c")])
        assert [index for index, _ in receipt.rejected] == [0, 2]
    with Service(tmp_path) as service:
        assert service.submit([("m", "d", 9)]).rejected == [
            (0, "this report has a time, but earlier reports had none")
        ]
    assert sorted(read_kept(tmp_path)) == [("m", "a", 1.0), ("m", "c", 2.0)]


def test_rejections_of_source_and_service_share_one_numbering(tmp_path):
    told = []

    class Patchy(ListSource):
        def poll(self, timeout):
            rows = [("m", "a", 1), ("m", "", 2), ("m", "b", time.time() + 7200), ("m", "c", 3)]
            return super().poll(timeout) and Delivery(rows, rejected=[Rejection(3, "x"), Rejection(0, "y")])

        def reject(self, delivery, rejected):
            told.extend(rejected)

    source = Patchy([None])
    with Service(tmp_path, sources=[source], window=100):
        eventually(source.done.is_set)
    assert [index for index, _ in told] == [0, 2, 3, 4]
    assert "limit of 25 s (--max-skew)" in told[3].reason
    assert len(read_kept(tmp_path)) == 2


@pytest.mark.parametrize(
    ("settings", "accepted"),
    [
        ({}, 2),
        ({"window": 86400}, 1),
        ({"window": 60}, 0),
        ({"window": 60, "max_skew": 3600.0}, 1),
        ({"window": 60, "max_skew": 9}, 0),
    ],
)
def test_only_a_window_guards_against_the_future(tmp_path, settings, accepted):
    with Service(tmp_path, **settings) as service:
        assert (
            service.submit([("m", "a", time.time() + 3000), ("m", "b", time.time() + 4000)]).accepted
            == accepted
        )


def test_state_is_changed_key_by_key(tmp_path):
    class Notes(ListSource):
        def poll(self, timeout):
            delivery = super().poll(timeout)
            return delivery and Delivery(state=delivery.reports)

    source = Notes([{"a": 1, "b": [2], "c\0": {"d": None}}, {"a": None, "b": "new", "absent": None}])
    with Service(tmp_path, sources=[source]):
        eventually(source.done.is_set)
    assert read_state(tmp_path, "list") == {"b": "new", "c\0": {"d": None}}


def test_a_failing_source_says_why_and_holds_up_no_other_input(tmp_path, caplog):
    class Down(ListSource):
        up = False

        def open(self, state):
            if not self.up:
                raise ConnectionError("the queue is down")
            super().open(state)

    source = Down([[("m", "a", 1)]])
    with Service(tmp_path, sources=[source]) as service:
        eventually(lambda: service.problems() == ["list: the queue is down"])
        assert service.submit([("m", "b", 2)]).seq == 1
        source.up = True
        eventually(lambda: source.done.is_set() and not service.problems())
    assert len(read_kept(tmp_path)) == 2
    assert [record.event for record in caplog.records if record.levelname == "ERROR"] == ["source_failed"]


def test_a_source_whose_state_is_no_json_cannot_end_the_service(tmp_path):
    class Odd(Source):
        def poll(self, timeout):
            return Delivery([("m", "a", 1)], {"position": object()})

    with Service(tmp_path, sources=[Odd()]) as service:
        eventually(lambda: "object" in "".join(service.problems()))
        assert service.submit([("m", "b", 2)]).seq == 1


def test_a_stuck_sink_holds_up_nothing_and_is_reset(tmp_path, monkeypatch):
    monkeypatch.setattr(_updates, "CAPACITY", 50)
    free = threading.Event()

    class Stuck(Mirror):
        def flush(self):
            free.wait()

    mirror = Stuck()
    with Service(tmp_path, sinks=[mirror], model="cover") as service:
        eventually(lambda: mirror.resets)
        for part in cut(reports(3, 200), 3):
            service.submit(part)
        free.set()
        eventually(lambda: mirror.gains == gains(service.network()))
    assert (mirror.resets, mirror.misfits) == (2, [])


def test_a_sink_can_ask_for_a_reset(tmp_path):
    class Forgetful(Mirror):
        def wants_reset(self):
            return self.resets < 3

    mirror = Forgetful()
    with Service(tmp_path, sinks=[mirror]):
        eventually(lambda: mirror.resets == 3)


def test_a_source_may_stop_the_service(tmp_path):
    class Finite(ListSource):
        def committed(self, delivery):
            service.stop()

    service = Service(tmp_path, sources=[Finite([[("m", "a", 1)]])])
    with service:
        assert service.wait(60)
    assert service.problems() == ["the service is stopping"]
    assert len(read_kept(tmp_path)) == 1


def test_misuse_is_named(tmp_path):
    with pytest.raises(ValueError, match="two parts of the service are named 'sink'"):
        Service(tmp_path, sinks=[Sink(), Sink()]).start()
    with pytest.raises(ValueError, match="for finished data"):
        Service(tmp_path, model="naive1")
    with pytest.raises(ValueError, match="max_skew must be"):
        Service(tmp_path, max_skew=-1)
    service = Service(tmp_path)
    with pytest.raises(OSError, match="has not been started"):
        service.submit([])
    with service, pytest.raises(RuntimeError, match="only once"):
        service.start()
    with pytest.raises(OSError, match="is stopping"):
        service.network()


class TestChangedSettings:
    TAKEN = reports(4, 200)

    @pytest.fixture
    def kept(self, tmp_path):
        with Service(tmp_path, window=80) as service:
            service.submit(self.TAKEN)
        return sorted(twin_of(self.TAKEN, window=80).reports())

    @pytest.mark.parametrize("new", [{"model": "cover", "lookback": 1}, {"window": 900, "max_lag": 3}])
    def test_the_network_is_rebuilt_and_nothing_forgotten_comes_back(self, tmp_path, kept, new):
        with Service(tmp_path, **new) as service:
            assert_same(service.network(), twin_of(kept, **new).network())
            assert service.submit([]).seq == 200
        assert sorted(read_kept(tmp_path)) == kept

    def test_a_narrower_window_deletes_only_when_allowed(self, tmp_path, kept):
        clock = max(time for _, _, time in kept)
        live = {marker for marker, _, time in kept if time >= clock - 20}
        staying = [report for report in kept if report[0] in live]
        before = (tmp_path / "store.sqlite").read_bytes()
        message = f"would delete {len(kept) - len(staying)} of the {len(kept)} stored reports.*--trim"
        with pytest.raises(ValueError, match=message):
            Service(tmp_path, window=20).start()
        assert (tmp_path / "store.sqlite").read_bytes() == before
        with Service(tmp_path, window=20, trim=True) as service:
            assert_same(service.network(), twin_of(staying).network())
        assert sorted(read_kept(tmp_path)) == staying

    def test_a_narrower_window_that_deletes_nothing_needs_no_leave(self, tmp_path):
        with Service(tmp_path) as service:
            service.submit([("m", "a", 0), ("n", "a", 10)])
        with Service(tmp_path, window=10):
            assert len(read_kept(tmp_path)) == 2

    def test_the_timed_model_is_refused_for_a_store_without_times(self, tmp_path):
        with Service(tmp_path) as service:
            service.submit([("m", "a")])
        with pytest.raises(ValueError, match="the timed model needs times"):
            Service(tmp_path, model="timed").start()
