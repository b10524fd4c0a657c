"""The formats other than delimited text, and the limits of all."""

import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile
import zlib
from datetime import date, datetime, time
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from netcover.connectors import read_reports
from tests.connectors.reading.reading import follow, read, refusal, reports
from tests.programs import public_data

CLEAN = [("a", "A", 1.0), ("a", "B", 2.0)]
LINES = ['{"marker": "a", "node": "A", "time": 1}', '{"marker": "a", "node": "B", "time": 2}']


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ('{"marker": "a", "node": 1.0, "time": 1}', "the node must be text or an integer, not 1.0"),
        ('{"marker": true, "node": "A", "time": 1}', "the marker must be text or an integer, not True"),
        ('{"marker": "a", "node": null, "time": 1}', "the node is missing"),
        ('{"marker": "a", "node": "A"}', "the time is missing"),
        ('{"marker": "a", "node": "A", "time": NaN}', "the time must be finite"),
        ('{"marker": "a", "node": "A", "time": true}', "the time must be a number or a date"),
        ('{"marker": "a", "node": "A", "time": }', "this is not valid JSON"),
        (
            '{"marker": "a", "node": "A", "time": 1, "x": ' + "[" * 64 + "]" * 64 + "}",
            "the JSON is nested deeper",
        ),
        ("17", "a report must be a JSON object"),
    ],
    ids=lambda text: text[:45],
)
def test_a_bad_json_record(record, cause):
    for text in (f"{LINES[0]}\n\n{record}\n{LINES[1]}", f"[{LINES[0]},\n\n{record},\n{LINES[1]}]"):
        assert refusal(text).startswith(f"f, line 3: {cause}")
        assert reports(text, skip_bad=True) == follow(text, step=7)[0] == CLEAN


@pytest.mark.parametrize("first", ['ode": "x", "time": 0}', '{"marker": "a", "no', '{"hello": 1}', "[1, 2]"])
def test_a_stream_goes_on_past_a_bad_first_line(first):
    for step in (1, 999):
        found, notes = follow("\n".join([first, *LINES]), step)
        assert (found, notes[0].startswith("f, line 1: skipped")) == (CLEAN, True)


def test_json_fields_by_dotted_paths_and_integers_as_ids():
    text = '{"id": 7, "by": {"host.name": "db"}, "at": {"s": 1}, "x": NaN}'
    assert reports(text, marker="id", node="by.host.name", time="at.s") == [("7", "db", 1.0)]
    assert "The columns are 'id', 'by.host.name', 'at.s', 'x'" in refusal(text)


def test_json_with_and_without_times():
    untimed = '{"marker": "a", "node": "A"}\n'
    assert reports(untimed) == [("a", "A", None)]
    assert refusal(untimed + LINES[1]).startswith("f, line 1: the time is missing")
    assert "line 2: skipped: this report has a time, but earlier" in follow(untimed + LINES[1])[1][1]


def test_a_json_array_that_is_cut_short_is_refused():
    assert refusal(f"[{LINES[0]},\n{LINES[1][:9]}", skip_bad=True).startswith(
        "f, line 2: the JSON ends too early"
    )
    assert "the JSON ends too early" in refusal(f"[{LINES[0]},")
    assert reports(LINES[0] + LINES[1]) == reports(f"[{LINES[0]}]\n[{LINES[1]}]") == CLEAN


def test_snap_cascades():
    nodes = "0,A\n1,B, the blog\n\n"
    assert reports(nodes + "1,2.5,0,1\n0,3\n") == [("0", "B, the blog", 2.5), ("0", "A", 1), ("1", "A", 3)]
    assert follow(nodes + "x y;0,1\n", step=1)[0] == [("x y", "A", 1.0)]
    assert refusal(nodes + "0,1\n7,2").startswith("f, line 5: the id '7' is not in the list of nodes")
    assert refusal(nodes + "0,1,1").startswith("f, line 4: a cascade must be pairs")
    assert refusal(nodes + "0,1\n0;1,2").startswith("f, line 5: some cascades start with a name")
    assert "have the same name" in refusal("0,A\n1,A\n\n0,1,1,2")
    many = "".join(f"{id},node-{id}\n" for id in range(80_000))
    assert reports(many + "\n79999,1\n") == [("0", "node-79999", 1.0)]


@pytest.mark.parametrize("name", ["snap-netinf", "snap-infopath"])
def test_the_cascades_that_ship_with_snap(name):
    folder = public_data(name)
    assert sorted(read_reports(folder / "cascades.txt")) == sorted(read_reports(folder / "events.csv"))


def test_unnamed_traces_of_two_files_stay_apart():
    for text, format in ((b"0,A\n\n0,1\n", "snap"), (b"A B\n", "traces")):
        found = read_reports(io.BytesIO(text), io.BytesIO(text), input_format=format)
        assert len({marker for marker, _, _ in found}) == 2


@pytest.mark.parametrize(
    "text", ["A B  C\n\nB\n", "A, B, C\r\n\r\nB,,", "A\tB\tC\n\nB", "A -> B → C\n\nB", 'A;"B";C\n\nB']
)
def test_traces(text):
    expected = [("1", "A", None), ("1", "B", None), ("1", "C", None), ("3", "B", None)]
    assert read(text, input_format="traces") == follow(text, 1, input_format="traces") == (expected, [])


def test_names_in_traces_may_hold_spaces():
    found = reports("New York\nOhio,New York", input_format="traces")
    assert [node for _, node, _ in found] == ["New York", "Ohio", "New York"]


def as_parquet(**columns):
    file = io.BytesIO()
    parquet.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize(
    "column",
    [
        pa.array([86400], pa.uint32()),
        pa.array([86400], pa.float32()),
        pa.array([Decimal("86400.0")]),
        pa.array([date(1970, 1, 2)]),
        pa.array([86400 * 10**9], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([86400 * 10**3], pa.duration("ms")),
        pa.array(["2 Jan 1970"]).dictionary_encode(),
    ],
    ids=lambda column: str(column.type),
)
def test_parquet_types(column):
    data = as_parquet(marker=[7], by=[{"name": b" db "}], time=column, tags=[[1, 2]])
    assert (
        reports(data, node="by.name") == reports(gzip.compress(data), node="by.name") == [("7", "db", 86400)]
    )


def test_bad_parquet():
    assert refusal(as_parquet(marker=["a", None], node=["A", "B"])).startswith(
        "f, row 2: the marker is missing"
    )
    assert refusal(as_parquet(marker=["a"], node=[1.5])).startswith("f, row 1: the node must be text")
    gap = as_parquet(marker=["a", "a"], node=["A", "B"], time=[None, datetime(1970, 1, 2)])
    assert refusal(gap).startswith("f, row 1: the time is missing")
    assert reports(gap, skip_bad=True, time_unit="ms") == [("a", "B", 86400)]
    assert "no Parquet file that can be read" in refusal(gap[:-9])


def as_xlsx(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet["A2"].number_format = "000" if sheet["A2"].value == 7 else "General"
    book.save(file)
    return file.getvalue()


def test_xlsx_cells_are_read_as_they_are_shown():
    rows = [["marker", "node", "date", "time"], [7, 12.0, date(1970, 1, 2), time(1), "a remark"]]
    assert reports(as_xlsx(log=rows)) == [("007", "12", 90000)]
    assert "row 2: the node is the error #N/A" in refusal(as_xlsx(log=[["marker", "node"], ["a", "#N/A"]]))
    assert "Excel kept 15 digits" in refusal(as_xlsx(log=[["marker", "node"], [1.23456789e18, "A"]]))


def test_the_sheet_is_the_only_one_with_reports_or_is_named():
    rows = [["marker", "node", "time"], *CLEAN]
    assert read(as_xlsx(about=[["Read me"]], log=rows)) == (CLEAN, ["f: taking the sheet 'log'"])
    both = as_xlsx(march=rows, april=rows[:2])
    assert "the sheet 'march' or 'april'; choose with --sheet" in refusal(both)
    assert reports(both, sheet="April") == CLEAN[:1]
    assert "there is no sheet 'may'" in refusal(both, sheet="may")


def as_zip(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def test_what_cannot_be_read_is_called_by_its_name():
    text = b"marker,node\na,A\n"
    assert "bzip2" in refusal(bz2.compress(text))
    assert "xz" in refusal(lzma.compress(text))
    assert "a zip archive but no xlsx" in refusal(as_zip({"a.csv": text}))
    assert "the workbook is damaged" in refusal(as_zip({"xl/workbook.xml": text}))
    assert "this is not text" in refusal(bytes(range(256)))
    assert "ends too early" in refusal(gzip.compress(text)[:-4], skip_bad=True)
    assert "the gzip data is damaged" in refusal(gzip.compress(text)[:-8] + b"12345678")


def test_gzip_members_follow_each_other():
    assert reports(b"".join(gzip.compress(f"{line}\n".encode()) for line in LINES) + b"\0" * 9) == CLEAN


def bomb(start, filler):
    """A gigabyte in a megabyte."""
    packer = zlib.compressobj(wbits=31)
    head = packer.compress(start) + packer.flush(zlib.Z_FULL_FLUSH)
    return (
        head + (packer.compress(filler * ((1 << 20) // len(filler))) + packer.flush(zlib.Z_FULL_FLUSH)) * 1024
    )


@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [
        (b"", b"a", "longer than the limit of 1 MiB"),
        (b"", b"\n", "over 200 times its size"),
        (b"marker,node,time\n", b"a-long-marker,a-long-node,1\n", "over 200 times its size"),
        (b'[{"marker": "', b"a", "longer than the limit of 1 MiB"),
        (b"[", b"[", "longer than the limit of 1 MiB"),
        (b"[", b" ", "over 200 times its size"),
        (b'{"marker": "', b"a", "longer than the limit of 1 MiB"),
    ],
)
def test_a_bomb_is_refused_in_bounded_memory(start, filler, cause):
    file = io.BytesIO(bomb(start, filler))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read_reports(file)
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_bombs_in_xlsx_and_parquet_are_refused_unopened():
    same = pa.repeat(1, 3_000_000)
    for data in (as_zip({"xl/sheet.xml": b" " * (40 << 20)}), as_parquet(marker=same, node=same)):
        with pytest.raises(ValueError, match="over 200 times its size"):
            read_reports(io.BytesIO(data))


def test_an_upload_is_held_to_the_limit_of_a_request():
    assert "past the limit of 32 MiB" in refusal(bomb(b"", b"\n"))


def test_an_overlong_item_of_an_array_spoils_only_itself():
    text = f"[{LINES[0]},\n{json.dumps({'x': '], ' * 900_000})},\n{LINES[1]}, 1]"
    found, notes = read(text, skip_bad=True)
    assert found == CLEAN
    assert [note[:29] for note in notes[:2]] == [
        "f, line 2: skipped: the repor",
        "f, line 3: skipped: a report ",
    ]
