"""The store: what it keeps, how large it gets, and what it refuses."""

import os
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from netcover.core import Edge
from netcover.core._intake import as_batch
from netcover.stream import Service
from netcover.stream._store import _format, _writer
from netcover.stream._store._format import pack, read_store, unpack
from netcover.stream._store._recovery import read_engine, read_kept
from tests.programs import eventually
from tests.services import running
from tests.stream.traffic import assert_same, cut, reports, twin_of

STORES = Path(__file__).parent / "stores"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def execute(folder, statement):
    with closing(sqlite3.connect(folder / "store.sqlite", isolation_level=None)) as database:
        return database.execute(statement).fetchall()


@pytest.fixture
def filled(tmp_path):
    with Service(tmp_path) as service:
        service.submit(reports(1, 2000))
    return tmp_path


@pytest.mark.parametrize("rows", [slice(None), slice(1), slice(3, 60), slice(0)])
def test_a_run_holds_its_reports_and_only_their_names(rows):
    odd = [("nul\0", '"quoted"\n', -0.5), ("🙂", "'; DROP TABLE reports", 1e300)]
    batch = as_batch(odd + reports(2, 200)).rows(rows)
    back = unpack(pack(batch))
    assert list(back) == list(batch)
    assert sorted(back.markers) == sorted({marker for marker, _, _ in batch})
    assert sorted(back.nodes) == sorted({node for _, node, _ in batch})


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("window", [None, 25])
def test_the_store_matches_the_twin_after_every_commit(tmp_path, monkeypatch, window, timed):
    for name, value in {"SHORT_RUN": 4, "LONGEST_RUN": 7, "SLACK": 10}.items():
        monkeypatch.setattr(_writer, name, value)
    judge = twin_of([], window=window)
    for life in cut(cut(reports(3, 400, timed), 3), 4, sizes=(1, 9, 30)):
        with Service(tmp_path, model="mdl", window=window) as service:
            assert_same(service.network(), judge.network())
            for part in life:
                judge.take(part)
                assert service.submit(part).seq == judge.seq
                assert sorted(read_kept(tmp_path)) == sorted(judge.reports())
            assert read_engine(tmp_path).seq == judge.seq
            assert_same(read_engine(tmp_path).network(), judge.network())


def test_single_reports_are_joined_into_few_rows(tmp_path):
    with Service(tmp_path) as service:
        for report in reports(4, 2 * _writer.SHORT_RUN + 3):
            service.submit([report])
        assert [len(run) for _, run in read_store(tmp_path).runs] == [_writer.SHORT_RUN] * 2 + [1] * 3
        service.submit(reports(5, 200))
        assert [len(run) for _, run in read_store(tmp_path).runs] == [_writer.SHORT_RUN] * 2 + [3, 200]


@pytest.mark.parametrize("window", [None, 500])
def test_the_store_stays_bounded_under_a_window_or_repeats(tmp_path, monkeypatch, window):
    monkeypatch.setattr(_writer, "SLACK", 1000)
    with Service(tmp_path, window=window) as service:
        for start in range(0, 30_000, 500):
            names = range(start, start + 500) if window else range(500)
            service.submit([(f"marker {name // 2}", f"node {name}", name) for name in names])
            assert read_store(tmp_path).head.stored <= 2 * 502 + 1000 + 500
    assert len(read_kept(tmp_path)) == (502 if window else 500)
    assert _writer.size_of(tmp_path) < 150_000  # All 30,000 would take 480,000 without their names.


def test_what_the_window_forgot_is_recorded_without_waiting_for_more_reports(tmp_path):
    with Service(tmp_path, window=10) as service:
        service.submit([("old", "a", 1), ("new", "a", 9), ("new", "b", 15)])
        eventually(lambda: read_store(tmp_path).forgotten == {"old": 3})


def test_a_second_service_is_refused_until_the_first_stops(tmp_path):
    with Service(tmp_path) as first:
        with pytest.raises(ValueError, match="another service is using the state folder"):
            Service(tmp_path).start()
        assert first.submit([("m", "a", 1)]).seq == 1
    with Service(tmp_path) as second:
        assert second.submit([("m", "b", 2)]).seq == 2


def overwrite(folder, change):
    path = folder / "store.sqlite"
    path.write_bytes(change(path.read_bytes()))


FAULTS = {
    "newer": (lambda folder: execute(folder, "PRAGMA user_version = 3"), "has format 3.*upgrade netcover"),
    "foreign": (lambda folder: execute(folder, "PRAGMA application_id = 0"), "is not a netcover store"),
    "row lost": (lambda folder: execute(folder, "DELETE FROM reports"), "is damaged"),
    "head lost": (lambda folder: execute(folder, "DELETE FROM head"), "is damaged"),
    "table lost": (lambda folder: execute(folder, "DROP TABLE state"), "is damaged"),
    "text": (lambda folder: overwrite(folder, lambda data: b"marker,node\n" * 99), "is damaged"),
    "emptied": (lambda folder: overwrite(folder, lambda data: b""), "is damaged .it is empty"),
    "cut short": (lambda folder: overwrite(folder, lambda data: data[:-8192]), "is damaged"),
    "one name": (lambda folder: overwrite(folder, lambda data: data.replace(b'"m17"', b'"m18"')), "checksum"),
    "seq": (lambda folder: overwrite(folder, lambda data: data.replace(b'q":2000', b'q":2001')), "checksum"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_unusable_store_is_refused_and_left_untouched(filled, fault):
    spoil, message = FAULTS[fault]
    spoil(filled)
    before = files(filled)
    with pytest.raises(ValueError, match=message):
        Service(filled, model="cover").start()
    assert files(filled) == before


def test_random_damage_is_refused_or_harmless(filled):
    rng, whole, kept, refused = random.Random(5), files(filled)["store.sqlite"], list(read_kept(filled)), 0
    for _ in range(150):
        damaged = bytearray(whole)
        page = rng.randrange(len(whole) // 4096) * 4096
        damaged[page + rng.choice([rng.randrange(120), rng.randrange(3300, 4096)])] ^= 1 << rng.randrange(8)
        for path in filled.glob("store.*"):
            path.unlink()
        (filled / "store.sqlite").write_bytes(damaged)
        try:
            assert list(read_kept(filled)) == kept
        except _format.StoreError:
            refused += 1
    assert refused > 50


def test_a_log_without_its_store_is_not_overwritten(tmp_path):
    (tmp_path / "store.sqlite-wal").write_bytes(b"reports")
    with pytest.raises(ValueError, match="is missing, but its log"):
        Service(tmp_path).start()
    assert (tmp_path / "store.sqlite-wal").read_bytes() == b"reports"


def test_a_crash_while_the_store_was_made_leaves_no_trace(tmp_path):
    (tmp_path / "store.sqlite.new").write_bytes(b"half")
    with Service(tmp_path) as service:
        assert service.submit([("m", "a")]).seq == 1
    assert sorted(files(tmp_path)) == ["lock", "store.sqlite"]


def test_the_folder_may_have_any_name_but_must_be_one(tmp_path):
    folder = tmp_path / "a b?mode=rw#%41é" / "state"
    with Service(folder) as service:
        service.submit([("m", "a", 1)])
        assert list(read_kept(folder)) == [("m", "a", 1.0)]
    with pytest.raises(ValueError, match="is a file, and the state needs a folder"):
        Service(folder / "lock").start()


@pytest.mark.parametrize("name", ["", "lock", "store.sqlite"])
def test_a_folder_that_cannot_be_written_can_only_be_read(filled, monkeypatch, name):
    """Faked, as root may write anything."""
    monkeypatch.setattr(os, "access", lambda path, mode: path != filled / name or not mode & os.W_OK)
    with pytest.raises(ValueError, match=f"{filled / name} must be readable and writable"):
        Service(filled).start()
    assert len(read_kept(filled)) == len({report[:2] for report in reports(1, 2000)})


def test_a_store_of_every_format_is_kept():
    assert sorted(int(folder.name) for folder in STORES.iterdir()) == list(range(1, _format.VERSION + 1))


@pytest.mark.parametrize("model", ["cover", "auto"])
def test_a_store_of_format_1_opens(tmp_path, model):
    """It has a window of 10, a repeat, a forgotten marker, a source's state, and a last commit to replay."""
    shutil.copytree(STORES / "1", tmp_path, dirs_exist_ok=True)
    assert read_store(tmp_path).states == {"list": {"position": 3, "note": ["é", 1.5]}}
    with Service(tmp_path, model=model, window=10) as service:
        assert service.network().edges == (Edge("wire", "blog é", 2),)
        assert sorted(read_kept(tmp_path)) == [
            ("b", "blog é", 21.0),
            ("b", "wire", 19.5),
            ("c", "blog é", 31.0),
            ("c", "wire", 30.0),
        ]
        assert service.submit([("c", "007", 31.0)]).seq == 9


@pytest.mark.parametrize("model", ["events", "auto"])
def test_a_store_of_format_2_opens(tmp_path, model):
    """It has a topology, a window of 10, repeats, an event sent twice and one that the window forgot."""
    shutil.copytree(STORES / "2", tmp_path, dirs_exist_ok=True)
    assert read_engine(tmp_path).causes().links == (("sw é", "sw-1"),)
    with Service(tmp_path, model=model, window=10, topology=[("sw-1", "sw é")]) as service:
        assert [(one.place, one.kind, one.time) for one in service.causes()] == [
            ("sw-1", "LinkDown", 8.0),
            ("sw é", "PeerDown", 9.5),
            ("sw-1", "LinkDown", 12.0),
            ("sw é", "PeerDown", 15.0),
        ]
        assert service.submit([("sw-1", "LinkDown", 16.0)]).seq == 7


@pytest.mark.parametrize("window", [None, 120])
def test_a_store_of_events_has_every_repeat_within_the_window_after_every_commit(
    tmp_path, monkeypatch, window
):
    for name, value in {"SHORT_RUN": 4, "LONGEST_RUN": 7, "SLACK": 10}.items():
        monkeypatch.setattr(_writer, name, value)
    log = [(f"sw-{len(marker)}", node, time) for marker, node, time in reports(3, 400)]
    sent = []
    for life in cut(cut(log, 3), 4, sizes=(9, 30)):
        with Service(tmp_path, model="events", window=window) as service:
            for part in life:
                with_old = part + sent[-3:]
                sent += with_old
                assert service.submit(with_old).seq == len(sent)
                oldest = max(time for *_, time in sent) - (window or 1e9)
                assert sorted(read_kept(tmp_path)) == sorted({event for event in sent if event[2] >= oldest})
            assert sorted(service.causes().events) == sorted(read_kept(tmp_path))
    assert read_store(tmp_path).head.stored < (2 * len(read_kept(tmp_path)) + 30 if window else len(sent) + 1)


def test_only_a_store_of_events_leaves_format_1(tmp_path):
    shutil.copytree(STORES / "1", tmp_path, dirs_exist_ok=True)
    kept = sorted(read_kept(tmp_path))
    with Service(tmp_path, model="timed"):
        assert execute(tmp_path, "PRAGMA user_version") == [(1,)]
    with Service(tmp_path, model="events", topology=[("b", "c")]) as service:
        assert service.submit([("b", "wire", 40.0)]).seq == 9
    assert execute(tmp_path, "PRAGMA user_version") == [(2,)]
    assert sorted(read_kept(tmp_path)) == sorted([*kept, ("b", "wire", 40.0)])
    assert read_store(tmp_path).states == {"list": {"position": 3, "note": ["é", 1.5]}}
    with Service(tmp_path, model="events") as service:
        assert read_store(tmp_path).head.settings.topology is None


def test_no_other_model_and_no_window_deletes_events_unasked(tmp_path):
    log = [("sw-1", "LinkDown", 1.0), ("sw-1", "BgpDown", 5.0), ("sw-1", "LinkDown", 9.0)]
    with Service(tmp_path, model="events") as service:
        service.submit(log)
    with pytest.raises(ValueError, match=r"filled with --model events.* delete 1 of the 3 stored events"):
        Service(tmp_path).start()
    with pytest.raises(ValueError, match="a window of 5 would delete 1 of the 3"):
        Service(tmp_path, model="events", window=5).start()
    assert list(read_kept(tmp_path)) == log
    with Service(tmp_path, trim=True):
        assert list(read_kept(tmp_path)) == log[:2]


def test_stored_incidents_become_the_events_of_their_groups(tmp_path, caplog):
    log = [("a@1", "LinkDown", 1.0), ("b", "LinkDown", 2.5), ("a@1", "LinkDown", 500.0)]
    with running(tmp_path, "--gap", 60, "--group-by", "marker") as service:
        service.post(log)
    with Service(tmp_path, model="events"):
        assert list(read_kept(tmp_path)) == log
    assert "each stored marker now stands for a place" in caplog.text
