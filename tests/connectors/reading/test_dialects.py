"""Random reports, written in random dialects, come back as they were."""

import csv
import gzip
import io
import json
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime
from unittest.mock import patch

import openpyxl
import pyarrow as pa
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from netcover.connectors._reading import _arrow, _delimited, _source
from tests.connectors.reading.reading import follow, read, reports

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)

NAMES = st.one_of(
    st.sampled_from(
        ["007", "7", "1e3", "NA", "null", "true", "José", "Müller & Co", "=1+1", "'x", "1,5", "€5"]
    ),
    st.text("abXYéüß ,;|\t\"'\\#{}[]:.-09\n", min_size=1, max_size=6).map(str.strip).filter(bool),
)
MOMENTS = st.integers(0, 20_000_000).map(lambda minutes: 946_684_800.0 + 60 * minutes)
DECIDING = datetime(2024, 3, 14, 21, 5, tzinfo=UTC).timestamp()
HEADERS = st.sampled_from(
    [("marker", "node", "time"), ("cascade_id", "node_name", "event_time"), ("Story", "USER", "Timestamp")]
)


def dated(pattern):
    return lambda time: datetime.fromtimestamp(time, UTC).strftime(pattern)


def zoned(time):
    return datetime.fromtimestamp(time, timezone(timedelta(minutes=30 * (time // 60 % 40 - 20))))


SPELLINGS = st.sampled_from(
    [
        repr,
        lambda time: repr(time).replace(".", ","),
        lambda time: f"{time:,.2f}",
        lambda time: zoned(time).isoformat(),
        lambda time: format_datetime(zoned(time)),
        dated("%Y-%m-%d %H:%M"),
        dated("%m/%d/%Y %I:%M %p"),
        dated("%d.%m.%Y %H:%M"),
        dated("%d/%m/%y %H:%M:%S"),
        dated("%B %d, %Y %I:%M%p"),
    ]
)
ROWS = st.lists(st.tuples(NAMES, NAMES, MOMENTS), max_size=8).map(lambda rows: [*rows, ("m", "n", DECIDING)])


@st.composite
def tables(draw):
    """The rows, and a delimited file that holds them."""
    rows, spell = draw(ROWS), draw(SPELLINGS)
    delimiter, ending = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]))
    quote_all, padding = draw(st.booleans()), draw(st.sampled_from(["", " "]))
    order = draw(st.permutations(range(draw(st.integers(3, 4)))))
    cells = [[*draw(HEADERS), "remark"], *([m, n, spell(time), "a, b"] for m, n, time in rows)]
    cells = [[row[place] for place in order] for row in cells]
    if draw(st.booleans()):
        cells = [[str(index - 1) if index else "", *row] for index, row in enumerate(cells)]

    def written(cell):
        quoted = quote_all or any(mark in cell for mark in (delimiter, '"', "\n"))
        return padding + ('"' + cell.replace('"', '""') + '"' if quoted else cell) + padding

    lines = [delimiter.join(map(written, row)) for row in cells]
    for _ in range(draw(st.integers(0, 2))):
        lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", " ", delimiter * 2])))
    lines[:0] = draw(st.sampled_from([[], [f"sep={delimiter}"], ["Who said what, and when", ""]]))
    text = ending.join(lines) + draw(st.sampled_from(["", ending]))
    if encoding != "cp1252" and draw(st.booleans()):
        text = unicodedata.normalize("NFD", text)
    data = text.encode(encoding)
    return rows, gzip.compress(data, mtime=0) if draw(st.booleans()) else data


@seeded
@given(tables(), st.integers(1, 200))
def test_delimited_text(table, step):
    rows, data = table
    assert reports(data) == rows
    with patch.object(_source, "BLOCK", step + 8), patch.object(_delimited, "BULK_BYTES", 0):
        assert reports(data) == rows
    with patch.object(_delimited, "BULK_BYTES", 0), patch.object(_arrow, "_SHARED_BYTES", 0):
        assert reports(data) == rows
    assert follow(data, step)[0] == rows


@seeded
@given(
    ROWS, HEADERS, st.sampled_from(["lines", "array", "indented", "objects"]), st.integers(1, 99), st.data()
)
def test_json(rows, header, form, step, data):
    spell = data.draw(st.one_of(st.just(float), SPELLINGS))
    records = [
        {"more": {"a": [1, "]"]}, **dict(zip(header, (m, n, spell(t)), strict=True))} for m, n, t in rows
    ]
    text = {
        "lines": "\n".join(map(json.dumps, records)),
        "array": json.dumps(records, ensure_ascii=False),
        "indented": json.dumps(records, indent=2),
        "objects": "\n".join(json.dumps(record, indent=1) for record in records),
    }[form].replace("\n", data.draw(st.sampled_from(["\n", "\r\n"])))
    written = text.encode(data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    assert reports(written) == rows
    assert follow(written, step)[0] == rows


@settings(seeded, max_examples=25)
@given(ROWS, HEADERS, st.booleans())
def test_parquet_and_xlsx(rows, header, as_dates):
    cells = [
        (m, n, datetime.fromtimestamp(t, UTC).replace(tzinfo=None) if as_dates else t) for m, n, t in rows
    ]
    file = io.BytesIO()
    parquet.write_table(
        pa.table(dict(zip(header, zip(*cells, strict=True), strict=True))), file, row_group_size=3
    )
    assert reports(file.getvalue()) == rows
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["A title"], [], header, *cells]:
        book.active.append(row)
    for row in book.active.iter_rows(max_col=2):
        for cell in row:
            cell.data_type = "s" if cell.value else "n"
    book.save(file)
    assert reports(file.getvalue()) == rows


CELLS = [
    "a",
    "b",
    " c ",
    "",
    '"d"',
    '"e,f"',
    '"g""h"',
    '"i\nj"',
    '"k',
    'l"',
    '"m"n',
    "é",
    "\udcff",
    "node",
    "1",
]
TIMES = [
    "1",
    "2.5",
    " 3 ",
    "1e3",
    "-0.0",
    "+4",
    ".5",
    "6.",
    "nan",
    "inf",
    "",
    "0x10",
    "1_0",
    "1d2",
    '"7"',
    "1e999",
]
DATES = [
    "2024-03-14",
    "2024-03-14 21",
    "2024-03-14T21:05",
    "2024-03-14 21:05:07.25",
    "1500-01-01",
    "2024-02-30",
]
ZONED = ["2024-03-14T21:05Z", "2024-03-14T21:05:07+01:00", "2024-03-14 21+0530", "2024-03-14T21:05:07.1-03"]


def outcome(data, **options):
    try:
        return read(data, skip_bad=True, **options)
    except ValueError as error:
        return str(error)


@settings(seeded, max_examples=300)
@given(
    st.sampled_from([TIMES, DATES, ZONED, TIMES[:3] + DATES[:1] + ZONED[:1]]).flatmap(
        lambda times: st.lists(
            st.one_of(
                st.tuples(*map(st.sampled_from, (CELLS[:7], CELLS[:3], times))),
                st.tuples(*map(st.sampled_from, (CELLS, CELLS, times))),
                st.lists(st.sampled_from(CELLS), max_size=4),
            ),
            max_size=4,
        )
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
@example([("a", "b", "1"), ("marker", "node", "time")], "\n", True)
def test_the_fast_path_agrees_with_the_slow_one_on_dirty_rows(rows, ending, no_time):
    data = ending.join(["marker,node,time", *map(",".join, rows)]).encode(errors="surrogateescape")
    slow = outcome(data, no_time=no_time, encoding="utf-8")
    with patch.object(_delimited, "BULK_BYTES", 0):
        assert outcome(data, no_time=no_time, encoding="utf-8") == slow
        with patch.object(_arrow, "_SHARED_BYTES", 0):
            assert outcome(data, no_time=no_time, encoding="utf-8") == slow


def test_a_clean_file_keeps_the_fast_path():
    for spell in (repr, dated("%Y-%m-%dT%H:%M:%SZ"), dated("%d.%m.%Y %H:%M:%S")):
        rows = [(f"m{index % 99}", f"n, {index % 7}", DECIDING + index) for index in range(4000)]
        text = io.StringIO()
        csv.writer(text).writerows([("marker", "node", "time"), *((m, n, spell(t)) for m, n, t in rows)])
        with patch.object(_delimited, "decode", side_effect=AssertionError("the slow path was taken")):
            assert reports(text.getvalue()) == rows


@seeded
@given(
    st.lists(
        st.sampled_from(
            [
                *(b'{}[]",;:\n\r\\ 1\0\xff\xc3'[i : i + 1] for i in range(16)),
                b"marker,node",
                b'"node":',
                b"0,a\n",
            ]
        )
    )
)
def test_any_bytes_give_reports_or_one_line(parts):
    data = b"".join(parts)
    for run in (read, lambda data: follow(data, 3), lambda data: read(data, input_format="traces")):
        try:
            found, _ = run(data)
        except ValueError as error:
            message = str(error)
        else:
            message = "f: " + "".join("empty id" for marker, node, _ in found if not (marker and node))
            assert message == "f: "
        assert message.startswith(("f: ", "f, line "))
