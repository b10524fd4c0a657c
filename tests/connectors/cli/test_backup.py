"""`netcover backup`, and `export` to a file."""

import sqlite3
import threading
from contextlib import closing
from itertools import count

import click
import pytest
from click.testing import CliRunner

from netcover import Service, reconstruct
from netcover.connectors._cli._commands import _backup, _export
from netcover.stream._store import _backup as copying
from netcover.stream._store._format import read_store
from tests.programs import eventually, netcover
from tests.services import running


def run(command, *arguments):
    arguments = list(map(str, arguments))
    return CliRunner().invoke(command.command, arguments, catch_exceptions=False, standalone_mode=False)


def report(number):
    return f"m{number // 3}", f"n{(number // 3 % 5 + number % 3) % 7}", float(number)


@pytest.fixture
def state(tmp_path):
    with Service(tmp_path / "state") as service:
        service.submit(list(map(report, range(3000))))
    return tmp_path / "state"


def test_a_copy_made_under_load_starts_a_service_with_all_that_was_acknowledged(tmp_path):
    stop, seqs = threading.Event(), []
    with running(tmp_path / "state") as service:
        service.post(map(report, range(30_000)))

        def load():
            for start in count(30_000, 20):
                seqs.append(service.post(map(report, range(start, start + 20)))["seq"])
                if stop.is_set():
                    return

        sender = threading.Thread(target=load)
        sender.start()
        try:
            before = eventually(lambda: seqs and seqs[-1])
            result = netcover("backup", "--state", tmp_path / "state", tmp_path / "backups" / "monday")
        finally:
            stop.set()
            sender.join()
    assert result.returncode == 0, result.stderr
    assert [path.name for path in (tmp_path / "backups").rglob("*")] == ["monday", "store.sqlite"]
    with running(tmp_path / "backups" / "monday") as restored:
        network = restored.network()
        assert before <= network["seq"] < seqs[-1]
        assert f"at seq {network['seq']}" in result.stderr
        assert network["bits"] == reconstruct(map(report, range(network["seq"])), "mdl").bits
        assert restored.post([report(10**6)])["seq"] == network["seq"] + 1
    with closing(sqlite3.connect(tmp_path / "backups" / "monday" / "store.sqlite")) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_commits_between_the_pages_of_a_copy_do_not_start_it_over(state, tmp_path, monkeypatch):
    left = []
    with Service(state) as service:

        def commit(status, remaining, total):
            assert remaining < min(left, default=total)
            left.append(remaining)
            service.submit([report(5000 + len(left))])

        class PageByPage(sqlite3.Connection):
            def backup(self, target):
                super().backup(target, pages=1, progress=commit)

        connect = sqlite3.connect
        monkeypatch.setattr(sqlite3, "connect", lambda *a, **named: connect(*a, **named, factory=PageByPage))
        run(_backup, "--state", state, tmp_path / "copy")
    assert len(left) > 10
    assert read_store(tmp_path / "copy").head.seq == 3000


def test_a_copy_keeps_the_states_of_sources_and_may_go_to_an_empty_folder(state, tmp_path):
    with running(state, "--gap", 5) as service:
        service.client.post("/reports", json=[{"node": "alarm", "time": 4000}]).raise_for_status()
    (tmp_path / "volume").mkdir()
    run(_backup, "--state", state, tmp_path / "volume")
    assert [path.name for path in (tmp_path / "volume").iterdir()] == ["store.sqlite"]
    assert read_store(tmp_path / "volume").states == read_store(state).states != {}


def test_a_folder_in_use_is_left_alone(state, tmp_path):
    before = (state / "store.sqlite").read_bytes()
    for target in (state, tmp_path):
        with pytest.raises(ValueError, match="is in use"):
            run(_backup, "--state", state, target)
    assert (state / "store.sqlite").read_bytes() == before


def test_a_damaged_or_missing_store_gives_no_copy(state, tmp_path):
    with closing(sqlite3.connect(state / "store.sqlite")) as database, database:
        database.execute("UPDATE reports SET crc = crc + 1")
    for source, reason in [(state, "state.store.sqlite is damaged"), (tmp_path / "typo", "holds no store")]:
        with pytest.raises(ValueError, match=reason):
            run(_backup, "--state", source, tmp_path / "copy")
    assert list(tmp_path.iterdir()) == [state]


def test_a_copy_that_came_out_wrong_is_deleted(state, tmp_path, monkeypatch):
    cut_short = (state / "store.sqlite").read_bytes()[:-5000]
    monkeypatch.setattr(copying, "_copy", lambda folder, path, target: path.write_bytes(cut_short))
    with pytest.raises(ValueError, match="the copy failed its check"):
        run(_backup, "--state", state, tmp_path / "copy")
    assert list(tmp_path.iterdir()) == [state]


@pytest.mark.parametrize(
    ("name", "flags", "format"),
    [
        ("a.jsonl", [], "jsonl"),
        ("a.CSV", [], "csv"),
        ("plain", [], "jsonl"),
        ("a.csv", ["--format", "jsonl"], "jsonl"),
        ("a.txt", ["--format", "csv"], "csv"),
    ],
)
def test_export_writes_a_file_in_the_format_of_its_suffix(state, tmp_path, name, flags, format):
    assert run(_export, "--state", state, "-o", tmp_path / name, *flags).stdout == ""
    printed = run(_export, "--state", state, "--format", format, "-o", "-").stdout
    assert (tmp_path / name).read_text() == printed
    assert printed.count("\n") == 3000 + (format == "csv")


def test_export_refuses_an_unknown_suffix_and_the_store_itself(state, tmp_path):
    with pytest.raises(click.UsageError, match="parquet names no format"):
        run(_export, "--state", state, "-o", tmp_path / "a.parquet")
    with pytest.raises(click.UsageError, match="a part of the store"):
        run(_export, "--state", state, "-o", state / "store.sqlite", "--format", "csv")
