"""One cascade a line, as published diffusion data has it, and text as chat programs hand it over."""

import pytest

from tests.connectors.reading.reading import follow, read, refusal, reports

PAIRS = [("1", "ann", 100), ("1", "bob", 160.5), ("2", "cy", 7), ("3", "bob", 900), ("3", "ann", 930)]


def lines(within, between, end=""):
    cascades = ([f"{node}{within}{time}" for marker, node, time in PAIRS if marker == m] for m in "123")
    return "".join(f"{between.join(cascade)}{end}\n" for cascade in cascades)


@pytest.mark.parametrize(
    "style",
    [(",", " "), (",", " ", " \r"), (", ", " "), (",", "\t"), (",", ";", ";"), (" ", ","), (" ", ", ", ",")],
)
def test_pairs_are_read_without_a_flag_and_as_traces(style):
    text = lines(*style)
    assert read(text) == (PAIRS, [])
    assert follow(text, step=1)[0] == reports(text, input_format="cascades") == PAIRS
    found, (note,) = read(text, input_format="traces")
    assert (found, "taking 'ann' for a node and '100' for its time" in note) == (PAIRS, True)


def test_a_colon_may_be_part_of_a_name_so_the_choice_is_told():
    found, (note,) = read(lines(":", " "))
    assert (found, "for its time" in note) == (PAIRS, True)


@pytest.mark.parametrize("mark", [",", " "])
def test_nodes_and_times_in_turn_need_the_flag(mark):
    assert "no column is known" in refusal(lines(mark, mark))
    assert reports(lines(mark, mark), input_format="cascades") == PAIRS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("c7\ta,1 b,2\nc8\ta,3", [("c7", "a", 1), ("c7", "b", 2), ("c8", "a", 3)]),
        ("c7 a,1 b,2", [("c7", "a", 1), ("c7", "b", 2)]),
        ("# users\n\nNew York 1,San Jose 2", [("3", "New York", 1), ("3", "San Jose", 2)]),
        ("1,100 2,160\n\n2,4", [("1", "1", 100), ("1", "2", 160), ("3", "2", 4)]),
        ("12 34 100,7 200", [("1", "12", 100), ("1", "34", 100), ("1", "7", 200)]),
        ("a,1970-01-02 b,1970-01-01T00:01Z", [("1", "a", 86400), ("1", "b", 60)]),
    ],
)
def test_other_lines_of_pairs(text, expected):
    assert reports(text) == expected


def test_a_first_cascade_that_is_longer_than_the_sample():
    assert len(reports(" ".join(f"user{n},{n}" for n in range(150_000)) + "\na,1 b,2\n")) == 150_002


def test_a_bad_cascade_is_named():
    assert "line 7: 'c' is no pair of a node and a time" in refusal("a,1 b,2\n" * 6 + "a,1 c b,2\n")


@pytest.mark.parametrize("text", ["1 2 3\n2 3", "web 1,web 2\nweb 2,web 3", "db:5432 web:80"])
def test_traces_whose_names_end_in_numbers_stay_traces(text):
    assert {time for *_, time in reports(text, input_format="traces")} == {None}
    assert reports("web 1,db 2", input_format="traces", delimiter=",")[1] == ("1", "db 2", None)


@pytest.mark.parametrize(
    "cascades",
    ["0,1.0;1,2.5\n1,4", "0,1.0;1,2.5;\n1,4;", "0,1.0 1,2.5\n1,4", "0,1,1,2.5;\n1,4", "0;0,1;1,2.5\n1;1,4"],
)
def test_the_dialects_of_snap(cascades):
    assert reports(f"0,a\n1,b\n\n{cascades}\n") == [("0", "a", 1), ("0", "b", 2.5), ("1", "b", 4)]
    assert len(reports(f"0,0\n1,1\n\n{cascades}\n")) == 3


@pytest.mark.parametrize(
    "text",
    [
        "```csv\nmarker,node,time\nm,a,1\n```\n",
        "Here it is:\r\n\r\n~~~\r\nmarker,node,time\r\nm,a,1\r\n~~~",
        '\n```json\n[{"marker": "m", "node": "a", "time": 1}]\n```',
        '```\n{"marker": "m", "node": "a", "time": 1}\n```\n',
    ],
)
def test_a_fence_of_markdown_is_passed_over(text):
    assert read(text) == follow(text, step=2) == ([("m", "a", 1)], [])
