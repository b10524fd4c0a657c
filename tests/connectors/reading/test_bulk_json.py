"""JSON that goes through Arrow gives what it gives record by record."""

import pytest

from netcover.connectors._reading import _arrow, _json_rows
from tests.connectors.reading.reading import read

RECORD = b'{"marker": %s, "node": "n", "time": %s%s}'
TIMES = [b"17", b'"2024-03-14T21:05:00Z"']
ODD_TIMES = [
    *TIMES,
    *b"0.1 -0 1e400 NaN Infinity 9007199254740993 null true 01 [1] 1710410400123456789".split(),
    *(
        b'"%s"' % text
        for text in b"17|1,5||2024|2024-03-14|2024-03-14 21|2024-03-14+01:00|2024-03-14T21:05:00.5-0330|"
        b"2024-03-14 21:05:00.123456789|2024-02-30|2024-03-14T24:00|1901-01-01T00:00:00.000001".split(b"|")
    ),
]
ODD_IDS = [b'" a "', b'""', b"7", b"null", b'"e\\u0301"', b'"\\ud800"', b'"\\udc00"', b'"\\u0000"', b'"a\tb"']
ODD_ENDS = [
    b', "node": "o"',
    b', "x": NaN',
    b",",
    b', "x": ' + b"[" * 70 + b"]" * 70,
    b"} {",
    b', "x": [{}\n]',
]


def both_ways(monkeypatch, data):
    results = []
    for least in (1, 10**9):
        monkeypatch.setattr(_json_rows, "BULK_RECORDS", least)
        results.append(read(data, skip_bad=True, encoding="utf-8"))
    return results


@pytest.mark.parametrize("usual", TIMES)
def test_an_odd_record_among_plain_ones(monkeypatch, usual):
    plain = RECORD % (b'"m"', usual, b"")
    odd = [RECORD % (b'"m"', time, b"") for time in ODD_TIMES]
    odd += [RECORD % (marker, usual, b"") for marker in ODD_IDS]
    odd += [RECORD % (b'"m"', usual, end) for end in ODD_ENDS]
    for record in [*odd, plain + plain, b"{}", b"[]", b"null"]:
        fast, slow = both_ways(monkeypatch, b"\n".join([plain, record, plain]))
        assert fast == slow, record


@pytest.mark.parametrize("time", TIMES)
def test_plain_records_do_go_through_arrow(time):
    rows = _arrow.BulkJsonReader("marker", "node", "time").rows([1, 2], [RECORD % (b'"m"', time, b"")] * 2)
    assert (rows.fields["marker"].values, rows.fields["node"].values, len(rows.time.values)) == (
        ["m"],
        ["n"],
        2,
    )
