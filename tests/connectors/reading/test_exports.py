"""Files as APIs, data frames, databases and spreadsheets write them."""

import io
import json
import tarfile

import pandas as pd
import pytest

from netcover.connectors import read_reports
from netcover.connectors._reading._options import Options
from netcover.connectors._reading._reader import ReportReader
from tests.connectors.reading.reading import follow, read, refusal, reports, times

CLEAN = [("a", "A", 1.0), ("a", "B", 2.0), ("b", "A", 3.0)]
FRAME = pd.DataFrame(CLEAN, columns=["marker", "node", "time"])
RECORDS = FRAME.to_dict("records")


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [
        {"data": RECORDS},
        {"meta": {"count": 3}, "errors": [{"code": 1}], "result": {"found": RECORDS}, "next": None},
        {"name": "export", "url": "there", "data": RECORDS},
        FRAME.to_dict("list"),
        *(json.loads(FRAME.to_json(orient=way)) for way in ("columns", "index", "split", "table")),
    ],
)
def test_an_object_that_holds_a_table(document, indent):
    text = json.dumps(document, indent=indent)
    assert reports(text) == follow(text, step=7)[0] == CLEAN
    assert reports(text, input_format="json") == CLEAN


def test_pages_one_after_another():
    pages = [json.dumps({"data": page}) for page in (RECORDS[:2], [], RECORDS[2:])]
    for joint in ("", "\n"):
        assert read(joint.join(pages)) == (CLEAN, ["f: taking the reports from 'data'"])
    assert refusal(pages[0] + '\n{"error": "slow down"}').startswith("f, record 3: the marker is missing")
    assert refusal(f"{pages[0]}\n{pages[2][:-3]}").startswith("f, line 2: the JSON ends too early")
    assert reports(pages[1]) == []


@pytest.mark.parametrize("copies", [1000, 10_000])
def test_a_table_may_be_longer_than_a_report(copies):
    frame = pd.concat([FRAME] * copies * 2, ignore_index=True)
    outer = {"name": "export", "url": "there", "created": 1, "data": RECORDS * copies * 2}
    for text in (frame.to_json(), json.dumps(outer) + "\n"):
        assert reports(text) == CLEAN * copies * 2


def test_a_file_that_is_streamed_gives_the_same_table():
    data = json.dumps({"name": "export", "url": "there", "created": 1, "data": RECORDS}).encode()
    assert [list(batch) for batch in ReportReader(Options(), print).follow(io.BytesIO(data))] == [CLEAN]


def test_a_table_that_is_unclear_or_too_large():
    assert "may be in 'old' or 'new'" in refusal(json.dumps({"old": RECORDS, "new": RECORDS}))
    unknown = '{"data": [{"x": "a", "y": "A"}]}'
    assert "The columns are 'x', 'y'" in refusal(unknown)
    assert reports(unknown, marker="x", node="y") == [("a", "A", None)]
    assert "record 2: the time is missing" in refusal('{"marker": [1, 1], "node": [1, 2], "time": [1]}')
    assert "save its reports as JSON Lines" in refusal('{"data": [' + "{}," * 2_100_000 + "{}]}")


def test_a_list_inside_a_report_is_no_table():
    text = "\n".join(json.dumps(record | {"replies": RECORDS[:1]}) for record in RECORDS)
    assert read(text) == follow(text, step=7) == (CLEAN, [])
    assert reports('{"trace": {"id": "a"}, "host": {"id": "A"}}') == [("a", "A", None)]


@pytest.mark.parametrize(
    "text",
    [
        "| marker | node |\n|:--|--:|\n| a | A |\n",
        " marker | node \n--------+------\n a      | A\n(1 row)\n\n",
        "+--------+------+\n| marker | node |\n+--------+------+\n| a | A |\n+--------+------+\n",
        "marker,node\n------,----\na,A\n\n(1 rows affected)\n",
        "marker,node\r\na,A\r\n\x1a",
    ],
)
def test_rules_and_footers_are_no_reports(text):
    assert reports(text) == follow(text, step=3)[0] == [("a", "A", None)]


def test_a_rule_in_a_large_table():
    assert reports("marker|node\n---|---\n" + "a|A\n" * 20_000) == [("a", "A", None)] * 20_000


def test_times_as_programs_print_them():
    assert times("Jan 2, 1970 @ 00:00:01.5", "19700102 00:01") == [86401.5, 86460]
    assert times("0 days 00:10:00", "1 day, 0:00:01") == [600, 86401]


@pytest.mark.parametrize("day", ["19700102", "1970-01-02 00:00:00", "1970-01-02T00:00:00.000"])
def test_a_time_of_day_gets_its_date(day):
    assert reports(f"marker,node,date,time\na,A,{day},00:01") == [("a", "A", 86460)]


def test_a_time_of_day_does_not_lose_its_date_unnoticed():
    text = "marker,node,day,time\na,A,1,23:00\na,B,2,01:00"
    assert "no one date can be taken from 'day'" in refusal(text)
    assert reports(text, time="day") == CLEAN[:2]


def test_warnings_about_what_was_spoilt_before_it_was_saved():
    head = "marker,node,time\na,A,1710410400\n"
    assert read(head + "1e3,B,1710410401")[1] == []
    assert read(head + "1.23457E+18,B,1710410401")[1][0].startswith("f, line 3: the id '1.23457E+18' looks")
    mixed = read(head + "a,B,1710410300000", own_unit=True)[1][0]
    assert "line 3: the time 1710410300000 looks like milliseconds" in mixed


def test_what_is_no_table_is_named():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("reports.csv"))
    assert "a tar archive" in refusal(packed.getvalue())
    assert "a web page" in refusal("<!DOCTYPE html>\n<p>Sign in</p>")
    assert "this is XML" in refusal('<?xml version="1.0"?>\n<data/>')


def test_python_callers_get_clear_answers():
    with pytest.raises(TypeError, match="a path or an open binary file, not a list"):
        read_reports(["a.csv", "b.csv"])
    assert list(read_reports(io.BytesIO(b"x,y\nA,a"), marker=2, node=1)) == [("a", "A", None)]
