"""What only tables and mappings in Python can hold. The rules that they share are in `test_doors.py`."""

import io
import uuid
from contextlib import nullcontext
from datetime import UTC, date, datetime, time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from netcover import Engine, ReportError, Service, read_reports, reconstruct
from netcover.core import _display
from netcover.core._intake import as_batch
from tests.programs import ROOT

EXAMPLE = ROOT / "examples" / "reports.csv"
TEN = datetime(2024, 3, 14, 10, tzinfo=UTC).timestamp()
DATES = pd.to_datetime(["2024-03-14 10:05", "2024-03-14 10:00"])
IDS = {"marker": ["m", "m"], "node": ["late", "early"]}
BOTH = [("m", "late", TEN + 300), ("m", "early", TEN)]


def reports(table, **options):
    return list(as_batch(table, options))


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv, pl.scan_csv, lambda p: pa.table(pl.read_csv(p))])
def test_a_frame_of_our_example_gives_what_the_file_gives(read):
    expected = read_reports(EXAMPLE)
    assert list(read_reports(read(EXAMPLE))) == list(expected)
    assert reconstruct(read(EXAMPLE)) == reconstruct(expected)
    assert reconstruct(expected).edges


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({**IDS, "Timestamp": DATES}),
        pd.DataFrame({**IDS, "time": DATES.tz_localize("UTC").tz_convert("Asia/Tokyo")}),
        pd.DataFrame({**IDS, "time": DATES.to_period("min")}),
        pd.DataFrame({**IDS, "time": pd.Categorical(DATES)}),
        pd.DataFrame({**IDS, "time": pd.Categorical(DATES.astype(str))}),
        pd.DataFrame({**IDS, "time": [DATES[0].to_pydatetime(), TEN]}),
        pd.DataFrame({**IDS, "time": DATES, "Time": [1, 2], 7: [[], {}]}),
        pd.DataFrame({**IDS, "date": date(2024, 3, 14), "time": [time(10, 5), time(10)]}),
        pd.DataFrame(IDS, index=DATES),
        pd.DataFrame(IDS, index=DATES.rename("created_at")),
        pd.DataFrame({**IDS, "time": DATES}, index=DATES[::-1]),
        pd.DataFrame({**IDS, "time": DATES}).set_index(["marker", "time"]),
        pd.DataFrame({**IDS, "time": DATES}).set_index("time", drop=False),
        pd.DataFrame({**IDS, "time": DATES}).set_index(["marker", "node", "time"]),
        pd.DataFrame({**IDS, "time": DATES}).convert_dtypes(dtype_backend="pyarrow"),
        pl.DataFrame({**IDS, "ts": DATES.to_numpy()}, schema_overrides={"node": pl.Categorical}),
        pl.concat(
            [pl.DataFrame([row], ["marker", "node", "t"], orient="row") for row in BOTH], rechunk=False
        ),
        pa.record_batch({**IDS, "time": DATES}),
        pa.table({"marker": pa.array(IDS["marker"], pa.string_view()), "node": IDS["node"], "time": DATES}),
        pa.table(
            {
                "marker": ["m"] * 3,
                "host": [{"name": n} for n in ["x", *IDS["node"]]],
                "t": [0, TEN + 300, TEN],
            }
        )[1:],
        [{"marker": m, "node": n, "Timestamp": np.datetime64(int(t), "s")} for m, n, t in BOTH],
    ],
)
def test_the_time_is_found_in_any_type_and_in_the_index(table):
    assert reports(table) == BOTH


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (pd.DataFrame(IDS, index=DATES.rename("seen")), "seen"),
        (pd.DataFrame(IDS, index=DATES.astype(str)), "index"),
        (pd.DataFrame(IDS, index=[int(TEN + 300), int(TEN)]), "index"),
        (pd.DataFrame({**IDS, "x": DATES}), "x"),
        (pl.DataFrame({**IDS, "x": DATES.to_numpy()}), "x"),
    ],
)
def test_a_time_under_another_name_is_named_and_a_keyword_takes_it(table, name):
    with pytest.raises(ReportError, match=f"the time may be in '{name}'.*choose with the option time"):
        reconstruct(table)
    assert reports(table, time=name) == BOTH
    assert reports(table, no_time=True) == [(marker, node, None) for marker, node, _ in BOTH]


def test_an_index_of_row_numbers_is_no_time_and_the_order_is_told_once(caplog):
    engine, frame = Engine(model="cover"), pd.DataFrame(IDS, index=[7, 3])
    for _ in range(3):
        engine.ingest_many(frame)
    assert [edge.source for edge in engine.network().edges] == ["late"]
    assert [
        note for note in caplog.messages if "the order of the rows is the time" in note
    ] == caplog.messages[-1:]


def test_an_engine_without_times_goes_on_as_it_is_and_says_so(caplog):
    engine = Engine()
    engine.ingest("m", "first")
    for table in (frame := pd.DataFrame({**IDS, "Timestamp": DATES}), frame.to_dict("records")):
        caplog.clear()
        engine._told.clear()
        engine.ingest_many(table)
        assert "the order of arrival stays the time" in caplog.text
    with pytest.raises(ReportError, match="has a time, but earlier reports had none"):
        engine.ingest_many(frame, time="Timestamp")
    assert engine.seq == 5


def test_a_table_that_the_engine_could_always_take_keeps_its_ids():
    ids = {"marker": [7, 7], "node": [" a", "Zoe\u0308"]}
    for table in (frame := pd.DataFrame({**ids, "time": [1, 2]}), pa.table(frame), frame.to_dict("records")):
        assert reports(table) == [("7", " a", 1), ("7", "Zoe\u0308", 2)]
    assert list(read_reports(frame)) == [("7", "a", 1), ("7", "Zoë", 2)]


def test_one_missing_id_is_one_bad_row_though_pandas_makes_floats_of_all():
    frame = pd.DataFrame({"marker": [1, None, 2], "node": [10, 11, 12], "time": [1, 2, None]})
    with pytest.raises(ReportError, match="report at index 1: the marker is missing"):
        reconstruct(frame)
    assert list(read_reports(frame[:2], skip_bad=True)) == [("1", "10", 1)]
    with pytest.raises(ReportError, match=r"index 0: the node must be text or an integer, not 1\.5"):
        reconstruct(frame.assign(node=[1.5, None, 2]))


@pytest.mark.parametrize(
    "table", [pd.DataFrame(), pd.DataFrame(columns=list(IDS)), pl.DataFrame(schema=list(IDS))]
)
def test_an_empty_table_has_no_reports(table):
    assert reports(table) == list(read_reports(table)) == []


def test_a_log_of_alarms_needs_no_keywords_under_a_model_of_events():
    log = pd.DataFrame({"device": "sw-1", "alarm": IDS["node"], "time": DATES})
    assert list(as_batch(log, is_log=True)) == [("sw-1", node, at) for _, node, at in BOTH]
    assert {place for place, *_ in as_batch(log[["alarm", "time"]], is_log=True)} == {"log"}


@pytest.mark.parametrize(
    "path", [str(EXAMPLE), EXAMPLE, Path("absent.csv"), [EXAMPLE], ["a.csv"], io.BytesIO()]
)
def test_a_path_gets_an_error_that_names_read_reports(path, tmp_path):
    with Service(tmp_path) as service:
        for call in (reconstruct, Engine().ingest_many, service.submit):
            with pytest.raises(ReportError, match="read_reports"):
                call(path)


def test_a_keyword_that_cannot_apply_is_an_error():
    with pytest.raises(TypeError, match="windw"):
        reconstruct(BOTH, windw=5)
    with pytest.raises(TypeError, match="time_unit is for tables"):
        reconstruct(BOTH, time_unit="ms")


def test_reading_shows_its_progress_where_that_can_be_shown(monkeypatch):
    steps = []
    bar = SimpleNamespace(update=lambda description, done, total: steps.append(done / total))
    monkeypatch.setattr(_display, "PROGRESS_BARS", [lambda description: nullcontext(bar)])
    read_reports(EXAMPLE)
    assert steps[-1] == 1


def test_ids_of_other_types():
    ids, rest = [uuid.UUID(int=1), uuid.UUID(int=2)], {"node": ["a", "b"], "time": [1, 2]}

    def markers(table):
        return [marker for marker, _, _ in read_reports(table)]

    for table in (
        pd.DataFrame({"marker": ids, **rest}),
        pl.DataFrame({"marker": pl.Series(ids, dtype=pl.Object), **rest}),
        pa.table({"marker": pa.array([one.bytes for one in ids], pa.uuid()), **rest}),
    ):
        assert markers(table) == list(map(str, ids))
    assert markers(pl.DataFrame({"marker": pl.Series([2**100, 7], dtype=pl.Int128), **rest})) == [
        str(2**100),
        "7",
    ]
    for form in (pd.DataFrame, pl.DataFrame, pa.table):
        assert markers(form({"marker": [7.0, 8.0], **rest})) == ["7", "8"]
        with pytest.raises(ValueError, match="must be text or an integer"):
            markers(form({"marker": [2.0**53, 8.0], **rest}))


def test_chunks_with_dictionaries_of_their_own():
    names = [[f"{part}{n}" for n in range(100)] for part in "ab"]
    chunks = [
        pa.DictionaryArray.from_arrays(pa.array(range(100), pa.int8()), [*some, None]) for some in names
    ]
    table = pa.table({"marker": ["m"] * 200, "node": pa.chunked_array(chunks), "time": range(200)})
    assert [node for _, node, _ in read_reports(table)] == names[0] + names[1]


def test_a_date_beside_a_duration():
    days, spans = pd.to_datetime(["1970-01-02", "1970-01-03"]), pd.to_timedelta(["10:00:00.5", "00:00:00"])
    frame = pd.DataFrame({"marker": "m", "node": ["a", "b"], "date": days, "time": spans})
    for table in (frame, pa.table(frame), io.BytesIO(frame.to_csv(index=False).encode())):
        assert [time for *_, time in read_reports(table)] == [122400.5, 172800]


def test_epoch_times_stay_in_the_unit_of_an_engine_or_of_its_durations():
    frame = pd.DataFrame({"marker": ["m"], "node": ["b"], "time": [TEN * 1000]})
    fresh, lagged, begun = Engine(), Engine(max_lag=5000), Engine()
    begun.ingest("m", "a", TEN * 1000 - 1)
    for engine, expected in ((fresh, TEN), (lagged, TEN * 1000), (begun, TEN * 1000)):
        engine.ingest_many(frame)
        assert list(engine.reports())[-1] == ("m", "b", expected)
