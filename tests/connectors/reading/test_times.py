import re
from datetime import UTC, datetime
from unittest.mock import patch

import pytest

from netcover.connectors._feeds._fetching._dates import read_dates
from netcover.connectors._reading import _source
from netcover.core import ReportError
from netcover.core._intake._times import parse_time
from tests.connectors.reading.reading import follow, read, refusal, times


def at(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


EVENING = at(2024, 3, 14, 21, 5)


def table(*cells, header="time"):
    return f"marker\tnode\t{header}\n" + "".join(f"m\tn{index}\t{cell}\n" for index, cell in enumerate(cells))


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14T21:05:00Z",
        "2024-03-14t21:05:00z",
        "2024-03-14 22:05+01:00",
        "2024-03-15T02:35:00.000+0530",
        "2024-03-14 22:05:00 +0100 CET",
        "2024-03-14T22:05:00+01:00[Europe/Paris]",
        "2024-03-14 21:05:00 UTC",
        "20240314T210500Z",
        "2024/3/14 21:05",
        "Thu, 14 Mar 2024 21:05:00 GMT",
        "Thu, 14 Mar 2024 17:05:00 EDT",
        "14 Mar 2024 13:05:00 -0800 (PST)",
        "Thu Mar 14 21:05:00 +0000 2024",
        "Thu Mar 14 21:05:00 2024",
        "Thu Mar 14 2024 22:05:00 GMT+0100 (Central European Standard Time)",
        "14/Mar/2024:21:05:00 +0000",
        "3/14/2024 9:05 PM",
        "3/14/24 9:05:00\u202fp.m.",
        "14.03.2024 21:05",
        "14.03.2024, 21:05",
        "14-Mar-24 21:05",
        "14. März 2024 21:05",
        "14. Mrz 24 22:05 MEZ",
        "mar, 14 mar 2024 18:05 ART",
        "15 Mar 2024 00:05 MSK",
        "14 Mar 2024 15:05 CST",
        "Thursday, March 14th, 2024 at 9:05pm",
        "[14/Mar/2024:14:05:00 -0700]",
        "2024-03-14T14:05:00America/Los_Angeles",
        "2024-03-14 22:05:00 Europe/Berlin",
        "2024-03-15 08:05:00 AEDT",
        "March 14, 2024 5:05 PM ET",
        "14-03-2024:21.05",
        "2024:03:14 21:05:00",
        "/Date(1710450300000)/",
        "jeudi 14 mars 2024 à 21h05",
        "qui, 14 mar 2024 18:05:00 -0300",
        "14 марта 2024 г. 21:05",
        "2024年3月14日(木) 21時05分",
        "1710450300",
        "1,710,450,300",
        "1.710.450.300,0",
        "1 710 450 300",
        "1,7104503E+09",
    ],
)
def test_spellings_of_one_moment(text):
    assert times(text) == [EVENING]
    assert parse_time(text) == EVENING


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1957", 1957),
        ("20240314", at(2024, 3, 14)),
        ("\u22123.5", -3.5),
        ("1691-05", at(1691, 5, 1)),
        ("March 2024", at(2024, 3, 1)),
        ("3/14/2024 12:05 AM", at(2024, 3, 14, 0, 5)),
        ("3/14/2024 12 PM", at(2024, 3, 14, 12)),
        ("2024-03-14T24:00:00", at(2024, 3, 15)),
        ("2024-03-14T21:05:00.123456789Z", at(2024, 3, 14, 21, 5, 0, 123456)),
        ("1/1/2024", at(2024, 1, 1)),
        ("14/3/99", at(1999, 3, 14)),
    ],
)
def test_other_times(text, expected):
    assert times(text) == [expected]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-02-30", "2024-03-14+01:00", "2024-03-14 21:05 XYZ", "2024-03-14 21:05 (Paris)", "3/14"),
        *("March 14", "3/14/2024 13:05 PM", "2024-03-14 25:00", "1_000", "0x10", "1,2,3", "５", "about 5"),
        *("14 March April 2024", "13/13/2024", "2024-03-14 21:05 22:05"),
    ],
)
def test_what_is_no_time(text):
    assert "is no number or date that can be read" in refusal(table(text))


def test_a_zone_name_with_two_meanings_is_named_as_the_cause():
    assert "the zone IST, which can mean India, Ireland or Israel" in refusal(table("2024-03-14 21:05 IST"))
    assert times("2024-03-15 02:35 IST +0530") == [EVENING]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Do, 14 Mär 2024 22:05:00 MEZ", (EVENING, True)),
        ("Fri, 15 Mar 2024 02:35:00 IST", (EVENING, True)),
        ("2024/3/14 9:05 PM", (EVENING, True)),
        ("1710450300", (EVENING, True)),
        ("14 Mar 2024 21:05:00 PM", (EVENING, True)),
        ("1710450300000", (EVENING, True)),
        ("20240314210500", (EVENING, True)),
        ("2024/3/14", (at(2024, 3, 14), False)),
        ("Thu, 14 Mar 2024 00:00:00 GMT", (at(2024, 3, 14), False)),
    ],
)
def test_the_date_of_a_post(text, expected):
    (date,) = read_dates([[text]])
    assert (date.time, not date.is_day) == expected


@pytest.mark.parametrize("text", ["17", "21:05", "3/4/2024", "soon"])
def test_what_is_no_date_of_a_post(text):
    (date,) = read_dates([[text]])
    assert date.time is None
    assert repr(text) in date.fault


def test_the_whole_column_decides_day_or_month_first():
    april, march = at(2024, 4, 3), at(2024, 3, 4)
    with patch.object(_source, "BLOCK", 16):
        assert times(*["3/4/2024"] * 9, "14/4/2024")[:9] == [april] * 9
        assert times(*["3/4/2024"] * 9, "4/14/2024")[:9] == [march] * 9
    assert times("03.04.2024", date_order="dmy") == [april]
    assert times("24/03/04", date_order="ymd") == [march]
    assert follow(table("3/4/2024", "14/4/2024"), step=1)[0][0][2] == april


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1/1/2024", "3/4/2024"], "line 3: the time '3/4/2024' may have the day first or the month first"),
        (["03.04.2024"], "give --date-order dmy or --date-order mdy"),
        (["14-03-24"], "give --date-order dmy or --date-order ymd"),
        (["999", "1,234"], "give --decimal point or --decimal comma"),
        (
            ["14/3/2024", "3/14/2024"],
            "line 3: the time '3/14/2024' has the month first, but line 2 has the day",
        ),
        (["1.5", "2,5"], "has a decimal comma, but line 2 has a decimal point; mend one, or give --decimal"),
    ],
)
def test_what_nothing_decides_is_refused_even_when_skipping(cells, expected):
    assert expected in refusal(table(*cells), skip_bad=True)


def test_a_row_against_the_flag_or_against_a_live_column_is_a_bad_row():
    text = table("14/3/2024", "3/14/2024", "4/3/2024")
    for found, notes in (read(text, date_order="dmy", skip_bad=True), follow(text)):
        assert [time for *_, time in found] == [at(2024, 3, 14), at(2024, 3, 4)]
        assert "line 3: skipped: the time '3/14/2024' has the month first" in notes[0]


def test_the_whole_column_decides_the_decimal_mark():
    assert times("1,234", "2,5") == [1.234, 2.5]
    assert times("1,234", "2.5") == [1234, 2.5]
    assert times("1.234", "2,5") == [1234, 2.5]
    assert times("1.234", "999") == [1.234, 999]
    assert times("1.234", "999", decimal="comma") == [1234, 999]
    for cell, mark in (("1,234", "comma"), ("1.234", "point")):
        found, notes = read(f"marker;node;time\nm;n;{cell}")
        assert found[0][2] == 1.234
        assert notes == [f"f, line 2: taking '{cell}' to have a decimal {mark}; --decimal says otherwise"]


def test_a_decimal_comma_holds_for_later_blocks_that_show_none():
    with patch.object(_source, "BLOCK", 1 << 17):
        found = times(*["1"] * 99, "2,5", *["1.234"] * 40_000)
    assert set(found[100:]) == {1234}


@pytest.mark.parametrize(
    ("unit", "cell"),
    [
        ("ms", "1710450300000"),
        ("us", "1710450300000000"),
        ("ns", "1710450300000000000"),
        ("spreadsheet", "45365.8784722222"),
    ],
)
def test_a_duration_in_seconds_needs_the_unit_of_the_numbers(unit, cell):
    """With a bare duration beside it, their size does not give the unit."""
    assert times(cell, own_unit=True) == [float(cell)]
    assert f"give --time-unit {unit}" in refusal(table(cell), in_seconds=("--window",), own_unit=True)
    assert times(cell, "2024-03-14T21:05Z", time_unit=unit, in_seconds=("--window",)) == [EVENING, EVENING]


def test_a_duration_in_seconds_against_years_or_row_order():
    assert "the times are years" in refusal(table("1957", header="year"), in_seconds=("--max-lag",))
    assert "there are no times" in refusal("marker,node\na,A", in_seconds=("--max-lag",))


def test_on_a_live_stream_only_the_first_time_can_show_a_wrong_unit():
    found, notes = follow(table("1", "1710450300000", "2"), in_seconds=("--window",))
    assert (len(found), "line 3: skipped" in notes[1]) == (2, True)
    assert "taking times such as 1 as seconds, which --window needs" in notes[0]
    with pytest.raises(ValueError, match="give --time-unit ms"):
        follow(table("171045030000"), in_seconds=("--window",))


def test_doubtful_times_are_pointed_out():
    assert "line 3: the number 2024 stands among dates" in read(table("2023-05-01", "2024"))[1][0]
    assert read(table("2023-05-01", "1710450300"))[1] == []
    assert read(table("9:05")) == (
        [("m", "n0", 32700)],
        ["f, line 2: the time '9:05' has no date, so it counts from midnight"],
    )


def test_a_time_that_stands_alone_is_never_guessed():
    for text in ("3/4/2024", "1,234"):
        with pytest.raises(ReportError, match="can be read in two ways"):
            parse_time(text)
    assert (parse_time("1.234"), parse_time("3/4/2024", date_order="mdy")) == (1.234, at(2024, 3, 4))


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
def test_the_unit_of_an_epoch_time_follows_from_its_size(ticks):
    cells = str(int(EVENING) * ticks), str(int(EVENING))
    assert times(*cells, in_seconds=("--window",)) == [EVENING, EVENING]
    assert times(cells[0], time_unit="s") == times(cells[0], own_unit=True) == [EVENING * ticks]


def test_a_count_keeps_its_order_where_it_passes_through_the_sizes_of_dates():
    for counts in (range(0, 3 * 10**12, 10**11), range(20240101 - 3 * 10**6, 20240102, 10**6)):
        text = table(*map(str, counts))
        assert [time for *_, time in follow(text, step=30)[0]] == times(*map(str, counts)) == list(counts)


def test_times_that_are_kept_in_milliseconds_stay_so():
    assert times("1710450300000", clock=1710450200000.0) == [1710450300000]
    assert times("1710450300000", clock=1710450200.0) == [EVENING]


def test_packed_dates():
    assert times("20240314210500", "202403142105", "20240314") == [EVENING, EVENING, at(2024, 3, 14)]
    assert times("20240314210500500", "20240314210500.25", "20240314210500Z") == [
        EVENING + 0.5,
        EVENING + 0.25,
        EVENING,
    ]
    assert "line 4: the time 20240299 is no date" in refusal(table("20240131", "20240201", "20240299"))


@pytest.mark.parametrize(
    "cell", ["0", "-1", "1970-01-01T01:00:00+01:00", "0001-01-01", "1899-12-30", "1601-01-01", "9999-12-31"]
)
def test_a_placeholder_is_a_bad_row(cell):
    for today in ("2024-03-14", "1710450300000"):
        assert re.search("line 2: .* a placeholder for none .--skip-bad", refusal(table(cell, today, today)))
    assert "line 3: skipped" in follow(table("2024-03-14", cell), step=5)[1][0]


@pytest.mark.parametrize(
    "cell", ["-62135596800", "-62135596800000", "-6795364578871345152", str(-(2**63)), "99991231", "00010101"]
)
def test_a_placeholder_may_be_a_number(cell):
    for today in ("20240314", "1710450300000"):
        assert re.search("line 2: .* a placeholder for none", refusal(table(cell, today, today)))
    assert times(cell, "17", "18") == [float(cell), 17, 18]


def test_a_few_counts_of_the_size_of_dates_stay_counts():
    for counts in ([0, 5000, 12 * 10**11, 15 * 10**11], [0, 10**6, 19990101]):
        assert times(*map(str, counts)) == counts


def test_a_zero_among_its_like_is_a_time():
    assert times("0", "-1", "17") == [0, -1, 17]
    assert times("1970-01-01", "1975-01-01", "1995-01-01", "2005-01-01", "2015-01-01")[0] == 0
    assert times("1970-01-01", "1931-01-01", "1995-01-01", "2005-01-01", "2015-01-01")[0] == 0


def test_dates_without_a_year_run_on_over_new_year():
    first, *others = times("Dec 31 23:59:59", "Jan  1 00:00:01.5", "31 Dec 23:59", "Tue Mar 4 00:00:00")
    assert [time - first for time in others[:2]] == [2.5, -59]
    assert 0 < others[2] - first < 65 * 86400


def test_the_year_of_such_a_date_comes_from_the_caller():
    assert times("Mar 14 21:05:00", now=lambda: at(2025, 2, 1)) == [EVENING]
    assert times("Mar 14 21:05:00", now=lambda: at(2031, 2, 1), clock=EVENING - 99) == [EVENING]
    days = "Feb 28 00:00:00", "Feb 29 00:00:00", "Mar  1 00:00:00"
    assert times(*days, now=lambda: at(2027, 1, 2)) == [at(2024, 2, 28), at(2024, 2, 29), at(2024, 3, 1)]
    assert times(*days[::2], now=None) == [at(2003, 2, 28), at(2003, 3, 1)]
    with pytest.raises(ValueError, match="has no year"):
        parse_time(days[0])


def test_most_of_an_input_cannot_be_skipped():
    text = table("1", "soon", "later")
    assert "--skip-bad" not in refusal(text)
    assert "2 of 3 rows are bad, too many to leave out; line 3: " in refusal(text, skip_bad=True)
