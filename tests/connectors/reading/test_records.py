import json
import random
from functools import reduce
from operator import getitem
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netcover.connectors._reading._json import Picker, Splitter, too_deep
from netcover.connectors._reading._records import Fields

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)

GOOD = b'{"marker": "a", "node": "A", "time": 1}'
VALUES = st.recursive(
    st.one_of(st.none(), st.booleans(), st.integers(), st.text('a"\\[]{},\n', max_size=4)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", "a.b"]), inner),
    max_leaves=8,
)


def parse(*records, fields=None, **options):
    batch, rejected = (fields or Fields()).parse(records, **options)
    return list(batch), [tuple(reject) for reject in rejected]


def test_ids_are_trimmed_composed_and_kept_as_text():
    ids = [" Zoe\u0308\t", "Zoë", 7, "7", "007", 10**30]
    batch, _ = Fields().parse([json.dumps({"marker": id, "node": id, "time": "1"}).encode() for id in ids])
    assert [node for _, node, _ in batch] == ["Zoë", "Zoë", "7", "7", "007", str(10**30)]
    assert len(batch.nodes) == len(set(batch.nodes)) == 4


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (b"", "this is not valid JSON"),
        (b"[]", "a report must be a JSON object"),
        (b'{"marker": "\xff", "node": "A", "time": 1}', "this is not valid UTF-8"),
        (b'{"marker": "\\ud800", "node": "A", "time": 1}', "the marker '\\ud800' is not valid Unicode"),
        (b'{"marker": " ", "node": "A", "time": 1}', "the marker is empty"),
        (b'{"marker": "a", "node": [], "time": 1}', "the node must be text or an integer"),
        (
            b'{"marker": "a", "node": "%s", "time": 1}' % (b"x" * 4097),
            "the node is longer than the limit of 4 KiB",
        ),
        (b'{"marker": "a", "node": "A", "time": 1e999}', "the time must be finite"),
        (b'{"marker": "a", "node": "A", "time": %s}' % (b"9" * 400), "the time is too large"),
        (b'{"marker": "a", "node": "A", "time": "3/4/2024"}', "the time '3/4/2024' may have the day first"),
        (b'{"marker": "a", "node": "A"}', "the time is missing, but earlier reports had one"),
        (GOOD[:-1] + b', "x": "%s"}' % (b"x" * (1 << 20)), "the report is longer than the limit of 1 MiB"),
        (
            GOOD[:-1] + b', "x": %s}' % (b"[" * 64 + b"]" * 64),
            "the JSON is nested deeper than the limit of 64",
        ),
        (b"[" * 100_000, "the JSON is nested deeper than the limit of 64"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_rejected_and_the_others_go_in(record, reason):
    reports, [(index, found)] = parse(GOOD, record, GOOD)
    assert (reports, index) == ([("a", "A", 1.0)] * 2, 1)
    assert found.startswith(reason)


def test_the_limits_themselves_are_allowed():
    deep = GOOD[:-1] + b', "x": %s, "y": "%s"}' % (b"[" * 63 + b"]" * 63, b"[" * 99)
    assert parse(deep, GOOD.ljust(1 << 20)) == ([("a", "A", 1.0)] * 2, [])


def test_one_is_an_id_but_its_equals_are_not():
    reports, rejected = parse(*(b'{"marker": "a", "node": %s}' % id for id in (b"1", b"1.0", b"true")))
    assert (reports, [index for index, _ in rejected]) == ([("a", "1", None)], [1, 2])


def test_the_kind_is_the_engines_or_timed_if_any_good_record_is():
    untimed = b'{"marker": "a", "node": "B"}'
    assert parse(b'{"time": 1}', untimed)[0] == [("a", "B", None)]
    assert parse(untimed, GOOD)[0] == [("a", "A", 1.0)]
    assert parse(GOOD, untimed, timed=False)[0] == [("a", "B", None)]
    assert parse(untimed, GOOD, timed=True)[0] == [("a", "A", 1.0)]


def test_stamps_fill_only_missing_times_and_rise_within_a_body():
    untimed = b'{"marker": "a", "node": "B", "time": null}'
    assert [time for *_, time in parse(GOOD, untimed, stamps=[5, 6], fields=Fields(time_unit="ms"))[0]] == [
        0.001,
        6,
    ]
    times = Fields().parse_body(b"\n".join([untimed] * 1000), stamp=2e9).batch.time
    assert times[0] == 2e9
    assert (times[1:] > times[:-1]).all()


def test_a_log_without_markers():
    assert parse(b'{"node": "A"}', fields=Fields(constant_marker="log"))[0] == [("log", "A", None)]
    assert parse(b'{"node": "A"}', fields=Fields(marker_word="group"))[1] == [(0, "the group is missing")]


@pytest.mark.parametrize(
    ("body", "accepted", "rejected"),
    [
        (GOOD, 1, []),
        (b"\xef\xbb\xbf" + GOOD.replace(b",", b",\r\n"), 1, []),
        (b" [] ", 0, []),
        (b"[%s,\n 7, %s]" % (GOOD, GOOD), 2, [1]),
        (b'[%s, "%s", %s]' % (GOOD, b"x" * (3 << 20), GOOD), 2, [1]),
        (b"%s\r\n\r\n{oops\r\n%s\r\n" % (GOOD, GOOD), 2, [1]),
        (b'{"cut": "sho\n%s' % GOOD, 1, [0]),
        (b"oops\n%s\n%s" % (GOOD, GOOD), 2, [0]),
        (b"[1]\n%s\n%s" % (GOOD, GOOD), 2, [0]),
        (b"{}", 0, [0]),
    ],
    ids=range(10),
)
def test_bodies(body, accepted, rejected):
    parsed = Fields().parse_body(body)
    assert (len(parsed.batch), [reject.index for reject in parsed.rejected]) == (accepted, rejected)


@pytest.mark.parametrize(
    "body", [b"", b"hello", b"5", b"marker,node\na,b", b'{"a":}', b"[" + GOOD, b"[\n%s\n" % GOOD]
)
def test_a_body_in_which_nothing_can_be_parsed(body):
    with pytest.raises(ValueError, match="JSON"):
        Fields().parse_body(body)


@seeded
@given(st.lists(VALUES, max_size=4), st.sampled_from([None, 1]), st.integers(1, 30))
def test_the_splitter_agrees_with_a_json_parser_however_the_text_is_cut(items, indent, step):
    data, splitter = json.dumps(items, indent=indent).encode(), Splitter()
    found = [
        item for start in range(0, len(data), step) for item in splitter.feed(data[start : start + step])
    ]
    splitter.close()
    assert [json.loads(record) for _, record in found] == items
    assert all(record.splitlines()[0] in data.splitlines()[line - 1] for line, record in found)
    assert not too_deep(data * 40)


@seeded
@given(
    st.lists(VALUES, max_size=3),
    st.lists(st.sampled_from(["a", "b", "a.b", "b.a.b"]), min_size=1, max_size=3),
)
def test_the_fast_picker_agrees_with_the_slow_one(values, paths):
    records, picker = [json.dumps(value).encode() for value in values], Picker(paths)
    for path, column in zip(paths, picker.columns(records), strict=False):
        for value, cell in zip(values, column, strict=True):
            assert cell is None or cell == reduce(getitem, path.split("."), value)
    if all(isinstance(value, dict) for value in values) and values and "." not in "".join(paths):
        assert picker.columns(records) == [[value.get(path) for value in values] for path in paths]


IDS = st.sampled_from(["a", "b", "b ", "", "~", "é", "1.5E+10", "a\0", "x" * 4097, 7, None, []])
TIMES = st.sampled_from([1, -0.0, 1.7e9, 1.7e12, "2024-03-14T10:00Z", "2,5", "10:05", True, None])


@settings(seeded, max_examples=300)
@given(
    st.lists(st.tuples(st.just("m") | IDS, st.just("n") | IDS, TIMES), min_size=1, max_size=2),
    st.sampled_from([{}, {"likes": 3}, {"date": "2024-03-14"}]),
    st.sampled_from([{}, {"in_seconds": ("--window",)}, {"time_unit": "ms"}, {"stamp": True}]),
    st.booleans(),
)
def test_the_short_way_for_plain_records_agrees_with_the_long_one(rows, spare, options, timed):
    objects = (dict(zip(("marker", "node", "time"), row, strict=True)) | spare for row in rows)
    records = [json.dumps({k: v for k, v in one.items() if v is not None}).encode() for one in objects]
    stamps = [5.0, 6.0][: len(rows)] if "stamp" in options else None
    short, long = (Fields(**options, is_new=lambda: False) for _ in range(2))
    found = parse(*records, fields=short, timed=timed, stamps=stamps)
    with patch.object(Fields, "_firm_layout", return_value=None):
        assert (found, short.told) == (parse(*records, fields=long, timed=timed, stamps=stamps), long.told)


@pytest.mark.parametrize("options", [{}, {"is_log": True}, {"only": ["likes=3"]}])
def test_picking_usual_names_gives_what_a_look_at_each_record_gives(options, monkeypatch):
    rng = random.Random(0)
    odd = [
        {"node": "c"},
        {"user": None},
        {"ts": None},
        {"status": "ok"},
        {"time": 5},
        {"likes": 4},
        {"user": ""},
    ]
    usual = (
        {"host": "a", "alarm": "b", "ts": 9}
        if options.get("is_log")
        else {"story": "a", "user": "b", "ts": 9, "likes": 3}
    )
    bodies = [
        [json.dumps(usual | (rng.choice(odd) if rng.random() < 0.005 else {})).encode() for _ in range(150)]
        for _ in range(30)
    ]

    def parsed():
        return [(list(batch), bad) for batch, bad in map(Fields(**options).parse, bodies)]

    picked = parsed()
    monkeypatch.setattr(Fields, "_firm_layout", lambda *_: None)
    assert picked == parsed()
