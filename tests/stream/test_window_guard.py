"""One wrongly dated report never empties the window, by any door, and a real jump in time still does."""

import json
import random
import time

import pytest

from netcover import Engine, Service
from netcover.core._intake import as_batch
from netcover.stream._store._recovery import read_kept
from netcover.stream._window_guard import guarded, without_strays
from tests.programs import netcover
from tests.services import running

YEAR = 365 * 86400
START = 1_600_000_000


def steady(count, start=START, step=1.0):
    """Markers that go from a to b."""
    return [(f"m{start + at // 2}", "ab"[at % 2], start + at * step) for at in range(count)]


def streamed(reports, window, size):
    notes, parts = [], (as_batch(reports[at : at + size]) for at in range(0, len(reports), size))
    return [report for batch in guarded(parts, window, notes.append) for report in batch], notes


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
@pytest.mark.parametrize("place", [0, 1, 50, 99, 100])
def test_a_stray_anywhere_in_a_stream_is_named_and_left_out(place, size):
    good = steady(100)
    taken, (note,) = streamed([*good[:place], ("x", "odd", START + YEAR), *good[place:]], 60, size)
    assert taken == good
    assert "'x' by 'odd' at 1631536000 (2021-09-13 12:26:40 UTC)" in note


@pytest.mark.parametrize("size", [1, 1000])
def test_a_copy_is_no_witness_and_most_of_a_busy_window_is_much(size):
    good = steady(100)
    for strays in ([("x", "odd", START + YEAR)] * 3, [("x", "odd", START + 49 + 45)]):
        assert streamed(good[:50] + strays + good[50:], 60, size)[0] == good


def test_a_few_strays_in_a_row_are_outvoted():
    good, strays = steady(100), steady(3, START + YEAR)
    assert streamed(good[:50] + strays + good[50:], 60, 1000)[0] == good


@pytest.mark.parametrize("seed", range(20))
def test_reports_in_time_order_all_pass_whatever_their_gaps(seed):
    rng, reports, now = random.Random(seed), [], 0.0
    for number in range(200):
        now += rng.choice((0, 1, 1, 1, 40, 70, 5000)) if number < 199 else 1
        reports.append((f"m{number}", "a", now))
    assert streamed(reports, 60, rng.choice((1, 3, 1000))) == (reports, [])
    assert list(without_strays(as_batch(reports), 60, pytest.fail)) == reports


def test_a_lone_report_and_one_of_the_present_need_no_witness():
    for reports in (steady(1), [*steady(10), ("x", "new", time.time())]):
        assert streamed(reports, 60, 1) == (reports, [])


def test_finished_data_loses_only_its_lone_strays():
    good, notes = steady(20), []
    strays = [("x", "odd", START + YEAR), ("x", "odd", START + YEAR), ("y", "odd", START + 9 * YEAR)]
    assert list(without_strays(as_batch(strays + good), 60, notes.append)) == good
    assert len(notes) == 3
    for whole in (good + steady(2, START + YEAR), steady(20, step=1000), steady(1), []):
        assert list(without_strays(as_batch(whole), 60, pytest.fail)) == whole


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("command", ["stream", "infer"])
def test_the_commands_name_a_mistyped_year(command, place):
    rows = ["m,a,2025-03-03 07:00", "n,a,2025-03-03 08:00", "n,b,2025-03-03 08:10"]
    rows.insert(place, "x,odd,2052-03-03 07:00")
    flags = ["--model", "cover", "--window", "30d"]
    done = netcover(command, *flags, stdin="\n".join(["marker,node,time", *rows, ""]))
    assert (done.returncode, done.stderr.count("'x' by 'odd'"), "2052-03-03" in done.stderr) == (0, 1, True)
    if command == "infer":
        assert done.stdout == "source,target,gain\na,b,1\n"
    else:
        lines = list(map(json.loads, done.stdout.splitlines()))
        assert [edge for line in lines for edge in line["added"]] == [
            {"source": "a", "target": "b", "gain": 1}
        ]
        assert (lines[-1]["seq"], [edge for line in lines for edge in line["removed"]]) == (3, [])


@pytest.mark.parametrize("before", [0, 10])
def test_a_fast_clock_cannot_empty_a_store(tmp_path, caplog, before):
    now = time.time()
    with running(tmp_path, "--window", "5m", "--model", "cover") as service:
        if before:
            service.post(steady(before, now - 60))
        reply = service.post(steady(20, now + 1800))
        assert (reply["accepted"], len(reply["rejected"])) == (0, 20)
        assert "limit of 75 s (--max-skew)" in reply["rejected"][0]["reason"]
        service.post(steady(10, now))
        assert service.network()["reports"] == before + 10
    assert "can empty" not in caplog.text


def test_a_given_max_skew_wins_with_a_warning(tmp_path, caplog):
    now = time.time()
    with running(tmp_path, "--window", "5m", "--max-skew", "1h") as service:
        assert caplog.text.count("can empty") == 1
        service.post(steady(10, now - 60))
        assert service.post([("x", "fast", now + 1800)])["accepted"] == 1
        assert service.network()["reports"] == 1


def test_a_stray_in_a_replay_is_set_aside_even_after_a_restart(tmp_path):
    good, stray = steady(30), ("x", "odd", START + YEAR)
    with Service(tmp_path, window=60) as service:
        assert [place for place, _ in service.submit([*good[:5], stray, *good[5:10]]).rejected] == [5]
    with Service(tmp_path, window=60) as service:
        for _ in range(2):
            assert "'x' by 'odd'" in service.submit([stray]).rejected[0].reason
        assert service.submit(good[10:]) == (20, [], 30)
    assert sorted(read_kept(tmp_path)) == sorted(good)


@pytest.mark.parametrize("size", [1, 1000])
def test_a_replay_with_a_gap_ends_as_the_engine_does(tmp_path, size):
    reports, engine = steady(10) + steady(10, START + YEAR), Engine("cover", window=60)
    engine.ingest_many(reports)
    with Service(tmp_path, model="cover", window=60) as service:
        receipts = [service.submit(reports[at : at + size]) for at in range(0, 20, size)]
        assert (receipts[-1].seq, service.network()) == (20, engine.network())
    assert all(receipt.accepted + len(receipt.rejected) == min(size, 20) for receipt in receipts)
    assert sorted(read_kept(tmp_path)) == sorted(reports[10:])


def test_a_service_that_was_off_for_a_week_goes_on_at_once(tmp_path):
    now = time.time()
    with Service(tmp_path, window=300) as service:
        service.submit(steady(40, now - 7 * 86400))
    with Service(tmp_path, window=300) as service:
        assert service.submit([("x", "new", now)]) == (1, [], 41)
    assert list(read_kept(tmp_path)) == [("x", "new", now)]
