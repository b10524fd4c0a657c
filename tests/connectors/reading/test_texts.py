"""Tables whose columns are free text, as posts are, and the numbers of the rows that are left out."""

import io
import json

import pandas as pd
import pytest

from netcover.connectors._reading._options import Options
from netcover.connectors._reading._reader import ReportReader
from netcover.connectors._reading._records import Fields
from netcover.core._intake._rules import Role

ROLES = (
    Role("source", "outlet author"),
    Role("title", "headline", suffices=True),
    Role("text", "body content", suffices=True),
)
POSTS = pd.DataFrame(
    {
        "Author": ["Ann", "Bo"],
        "Outlet": ["gazette", None],
        "Body": ['<p>"Two",\nlines</p>', "007"],
        "Published": ["2024-03-14 21:05:00.25", "2024-03-15 00:00 +0100"],
    }
)
FIELDS = {"source": ["gazette", ""], "title": ["", ""], "text": ['<p>"Two",\nlines</p>', "007"]}


def texts(data, roles=ROLES, **options):
    (found,) = ReportReader(Options(roles=roles, **options), print).texts([io.BytesIO(data)])
    return found


@pytest.mark.parametrize("form", ["csv", "json", "jsonl", "parquet", "excel"])
def test_every_format_gives_the_same_texts(form):
    file = io.BytesIO()
    if form == "jsonl":
        POSTS.to_json(file, orient="records", lines=True)
    else:
        getattr(POSTS, f"to_{form}")(file)
    found = texts(file.getvalue())
    assert (found.fields, found.time.tolist()) == (FIELDS, [1710450300.25, 1710457200])
    assert found.has_time_of_day[0]


def test_a_frame_gives_them_too():
    (found,) = ReportReader(Options(roles=ROLES), print).texts([POSTS])
    assert found.fields == FIELDS


def test_a_request_gives_them_too():
    records = [json.dumps(row).encode() for row in POSTS.replace({float("nan"): None}).to_dict("records")]
    found, rejected = Fields(roles=ROLES).texts([*records, b'{"outlet": "x", "time": 1}', b'{"title": "x"}'])
    assert (found.fields, found.places) == (FIELDS, [0, 1])
    assert [reason.partition(":")[0].partition(",")[0] for _, reason in rejected] == [
        "the title is missing",
        "the time is missing",
    ]


@pytest.mark.parametrize("zone", ["Z", "+01:00"])
def test_midnight_in_any_zone_is_no_time_of_day(zone):
    times = ["2024-03-14", f"2024-03-14T00:00:00{zone}", "2024-03-14T01:00:00+01:00"]
    for data in (
        "title,time\n" + "".join(f"x,{time}\n" for time in times),
        json.dumps([{"title": "x", "time": time} for time in times]),
    ):
        assert texts(data.encode()).has_time_of_day.tolist() == [False, False, True]
        assert texts(data.encode()).bare_date.tolist() == [True, False, False]


def test_a_named_column_wins_and_a_needed_one_is_asked_for():
    roles = (Role("source", given="Author"), *ROLES[1:])
    assert texts(POSTS.to_csv().encode(), roles).fields["source"] == ["Ann", "Bo"]
    with pytest.raises(ValueError, match="no column is known to hold the title or the text"):
        texts(b"source,time,words\na,1,b\n")


def test_the_rows_left_out_are_numbered_over_all_files():
    first = b"A title\n\nmarker,node,time\nm,a,1\nm,,2\n\nm,b,3,4\nm,c,5\nm,d,soon\n"
    second = b'oops\n{"marker": "m", "node": "e", "time": 6}\n{"marker": "m", "time": 7}\n'
    files = map(io.BytesIO, (first, second, b"marker,node,time\nm,f,8\nm,g,9"))
    reader = ReportReader(Options(skip_bad=True), print)
    assert [node for _, node, _ in reader.read(list(files))] == list("acefg")
    assert reader.left_out == [1, 2, 4, 5, 7]
