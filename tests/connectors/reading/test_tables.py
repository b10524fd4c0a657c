"""Headers, columns, cells and encodings of delimited text."""

import io
import logging

import pytest

from netcover.connectors import read_reports
from netcover.core import reconstruct
from tests.connectors.reading.reading import follow, read, refusal, reports

CLEAN = [("a", "A", 1.0), ("a", "B", 2.0)]


@pytest.mark.parametrize(
    "text",
    [
        "marker, node, time\na, A, 1\na, B, 2\n",
        "marker node time\na  A 1\n a B 2 \n",
        "# marker,node,time\na,A,1\na,B,2",
        "Story by user\nmarker,node,time\na,A,1\na,B,2",
        "Export: 2024, story, user\n\nmarker;node;time\na;A;1\na;B;2",
        "story,user\nmarker,node,time\na,A,1\na,B,2",
        '"An open quote\nmarker,node,time\na,A,1\na,B,2',
        'marker,node,"time\n(seconds)"\na,A,1\na,B,2',
        '"marker","node","time"\n"1","a","A",1\n"2","a","B",2',
        "marker\tnode\ttime\n1\ta\tA\t1\n2\ta\tB\t2",
        "marker,node,time,remark\na,A,1\na,B,2,x,,",
        "marker,node,time\na,A,1\n\ufeffmarker,node,time\r\na,\xa0B\u200b,2",
        "url,user,cascade_id,date,timestamp\nx,A,a,9,1\ny,B,a,8,2",
        "\n" * 100_000 + "marker,node,time\na,A,1\na,B,2",
    ],
    ids=lambda text: repr(text[:40]),
)
def test_untidy_tables(text):
    assert reports(text) == CLEAN
    assert follow(text, step=1 if len(text) < 999 else 999)[0] == CLEAN


@pytest.mark.parametrize(
    "text", ["", "\n \n", "\ufeff", ",,\n", "sep=;\n", "marker,node,time", "[]", " [\n]\n"]
)
def test_empty_input_has_no_reports(text):
    assert read(text) == ([], [])
    assert follow(text, step=1) == ([], [])


def test_it_says_which_columns_it_took_only_where_it_chose():
    assert read("Marker,NODE,time\na,A,1")[1] == []
    assert read("p,q,r\na,A,1", marker="p", node="Q", time="3") == ([("a", "A", 1.0)], [])
    assert read("User,cascade_id,date\nA,a,1")[1] == [
        "f: taking the marker from 'cascade_id', the node from 'User', the time from 'date'"
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "story,user,site,time\na,b,c,1",
            "the node may be in 'user' or 'site'. The columns are 'story', 'user'",
        ),
        ("marker,node,node\na,b,c", "'node' (number 2) or 'node' (number 3)"),
        ("marker,node,start_time,end_time\na,b,1,2", "the time may be in 'start_time' or 'end_time'"),
        ("marker,node,year,month\na,b,2024,3", "the time may be in 'year' or 'month'"),
        ("marker,node,wann\na,b,2024-03-14", "choose with --time wann (or --no-time for row order)"),
        ("Title\np;q;r\na;b;1,5", "line 2: no column is known to hold the marker; no column"),
        ("p;q;r\na;b;1,5", "The columns are 'p', 'q', 'r'; choose with --marker, --node"),
        ("a,A,1\na,B,2", "give --no-header if this row is a report"),
        ("1,2,3\n4,5,6\n\n", "give --no-header"),
        ("p,q,r\nstory,user,1\nstory,blog,2", "line 1: no column is known"),
    ],
)
def test_unclear_columns_are_listed_with_the_flags(text, expected):
    assert expected in refusal(text)


def test_a_flag_that_names_no_column():
    assert "there is no column 'when'. The columns are 'marker', 'node'" in refusal(
        "marker,node\na,b", time="when"
    )
    assert "name the same column" in refusal("p,q\na,b", marker="p", node="p")


def test_without_a_header_columns_go_by_position():
    assert reports("a,A,1\na,B,2", no_header=True) == CLEAN
    assert reports("a;A;1,0\na;B;2,0", no_header=True) == CLEAN
    assert reports("a A 1\na B 2", no_header=True) == CLEAN
    assert reports("1|x|A|a\n2|x|B|a", no_header=True, marker="4", node="3", time="1") == CLEAN


def test_without_times_the_order_counts_and_that_is_said_once():
    note = "f: there is no time column, so the order of the rows is the time"
    assert follow("marker,node\na,A\na,B\n", step=1) == ([("a", "A", None), ("a", "B", None)], [note])
    assert read("marker,node,time\na,A,x", no_time=True) == ([("a", "A", None)], [])


def test_a_date_and_a_time_of_day_in_two_columns_are_one_time():
    found, notes = read("marker,node,date,time\na,A,1970-01-01,23:00\na,B,1970-01-02,1:00 AM")
    assert [time for *_, time in found] == [23 * 3600, 25 * 3600]
    assert "the time from 'date' with 'time'" in notes[0]


def test_ids_stay_text():
    ids = ["007", "7", "7.0", "1e3", "1000", "NA", "null", "nan", "true", "'x", "=1+1"]
    assert reports("marker,node\n" + "".join(f"{id},{id}\n" for id in ids)) == [(id, id, None) for id in ids]


def test_ids_that_differ_in_case_stay_apart_with_one_warning():
    text = "marker,node,time\na,BBC,1\nb,bbc,2\nc,Cnn,3\nd,CNN,4\n"
    warning = "the nodes 'BBC' and 'bbc' differ only in case and stay apart; --ignore-case merges them"
    for run in (read, lambda text, **options: follow(text, 1, **options)):
        found, notes = run(text)
        assert ([node for _, node, _ in found], notes) == (["BBC", "bbc", "Cnn", "CNN"], [warning])
        found, notes = run(text, ignore_case=True)
        assert ([node for _, node, _ in found], notes) == (["bbc", "bbc", "cnn", "cnn"], [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (" ,B,2", "the marker is empty"),
        ("a,,2", "the node is empty"),
        ("a,B", "the time is missing"),
        ("a,B,NaN", "the time must be finite, not 'NaN'"),
        ("a,B,-1e999", "the time must be finite"),
        ("a,B,soon", "the time 'soon' is no number or date"),
        ("a,B,2,5", "there are 4 cells, but the header has 3"),
        ('"a,B,2', "a quote is not closed"),
        ("a," + "é" * 2049 + ",2", "the node is longer than the limit of 4 KiB"),
        ("a,B," + "2" * (1 << 20), "the line is longer than the limit of 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_bad_row_is_named_and_costs_no_other(row, cause, ending):
    text = ending.join(["Title", "marker,node,time", 'a,"A",1', "", row, 'a,"B",2', ""])
    assert refusal(text).startswith(f"f, line 5: {cause}")
    for found, notes in (read(text, skip_bad=True), follow(text, step=max(len(text) // 9, 1))):
        assert found == CLEAN
        assert notes[0].startswith(f"f, line 5: skipped: {cause}")
        assert notes[1:] == ["skipped 1 bad row"]


def test_the_first_bad_row_is_named_by_its_line_in_a_large_file():
    rows = [
        "marker,node,time",
        '"two\nlines",A,1',
        *["marker-of-some-length,node-of-some-length,1"] * 120_000,
    ]
    assert refusal("\n".join([*rows, "a,B,x", "a,B,1,1"])).startswith("f, line 120004: the time 'x'")


def test_a_short_row_is_taken_and_pointed_out():
    note = "f, line 2: there are 3 cells for 4 columns; taking the last ones to be empty"
    assert read("marker,node,time,remark\na,A,1\na,B,2") == (CLEAN, [note])


def test_only_the_first_skipped_rows_are_named():
    found, notes = read("marker,node,time\n" + "a,,1\na,A,1\n" * 50, skip_bad=True)
    assert (len(found), len(notes), notes[-1]) == (50, 6, "skipped 50 bad rows")


def test_stray_quotes_swallow_no_rows_silently():
    assert reports('marker\tnode\n"Hi" she said\t5" disk')[0][:2] == ('"Hi" she said', '5" disk')
    found, notes = read('marker,node,time\n"a,A,1\nb,B,2\nc",C,3')
    assert len(found) == 1
    assert notes == ["f, line 2: a quoted cell spans 3 lines that look like rows; check for a stray quote"]


def test_other_encodings_are_said_or_refused():
    found, notes = read("marker,node,time\na,José,1".encode("cp1252"))
    assert found[0][1] == "José"
    assert "read as Windows-1252; if wrongly, give --encoding" in notes[0]
    russian = "marker,node,time\nновость,газета,1".encode("cp1251")
    assert "give --encoding" in refusal(russian)
    assert reports(russian, encoding="cp1251") == [("новость", "газета", 1.0)]


def test_a_damaged_byte_spoils_only_its_cell():
    start = "marker,node,time,remark\na,José,1,".encode() + b"\xff\n"
    assert reports(start) == [("a", "José", 1.0)]
    assert "line 3: the node 'Zo\\udcebé' is not valid Unicode" in refusal(start + b"a,Zo\xeb\xc3\xa9,2,\n")


@pytest.mark.parametrize("step", [1, 1 << 20])
def test_two_encodings_in_one_file_never_make_two_names_of_one(step):
    data = "marker,node\nété,José\n".encode("cp1252") + "b,José\n".encode()
    found, notes = follow(data, step)
    assert [node for _, node, _ in found] == ["José"]
    assert any("is not valid Unicode" in note for note in notes)
    assert "give --encoding" in refusal(data)


@pytest.mark.parametrize("step", [1, 7, 1 << 20])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be"])
def test_a_pipe_may_show_its_encoding_late(encoding, step):
    text = "marker,node,time\n" + "a,plain,1\n" * 200 + "a,“José”,2\n"
    assert follow(text.encode(encoding), step)[0][-1] == ("a", "“José”", 2.0)


@pytest.mark.parametrize(
    ("written", "given"), [("utf-8-sig", "cp1250"), ("utf-16-le", "utf-16"), ("cp1250", "cp1250")]
)
def test_the_flag_gives_way_only_to_a_byte_order_mark(written, given):
    assert reports("marker,node,time\na,Łódź,1".encode(written), encoding=given) == [("a", "Łódź", 1.0)]


def test_several_files_are_one_body_of_reports(tmp_path, caplog):
    (tmp_path / "one").write_text("node;story;time\nA;a;1")
    (tmp_path / "two").write_text('{"marker": "a", "node": "B", "time": 2}')
    with caplog.at_level(logging.WARNING, "netcover"):
        found = read_reports(tmp_path / "one", io.BytesIO(b""), str(tmp_path / "two"))
    assert (list(found), len(found)) == (CLEAN, 2)
    assert "taking the marker from 'story'" in caplog.text
    assert reconstruct(found, model="cover") == reconstruct(CLEAN, model="cover")
    with pytest.raises(ValueError, match=r"it has no times, unlike .*one"):
        read_reports(tmp_path / "one", io.BytesIO(b"marker,node\na,B"))


def test_python_errors_name_the_keyword():
    with pytest.raises(ValueError, match="the option date_order must be one of dmy, mdy, ymd"):
        read_reports(date_order="first")
    with pytest.raises(ValueError, match="binary mode"):
        read_reports(io.StringIO("marker,node"))
