"""What the intake does only in a running service. The rules that it shares are in `test_doors.py`."""

import gzip
import json

import pytest
from click.testing import CliRunner

from netcover.connectors._cli._commands._send import command as send
from tests.brokers import Names
from tests.connectors.kafka.outputs import events, wait_for_seq
from tests.connectors.test_doors import BOTH, EARLY, LATE, TEN, kept, two
from tests.services import running


def reasons(reply):
    return [bad["reason"] for bad in reply["rejected"]]


@pytest.mark.parametrize(
    ("flags", "mistake"),
    [
        ((), two(time="seen")),
        ((), two(time="tiem", times=(2, 1))),
        ((), [{"marker": "m", "node": "a", "time": None, "logged": EARLY}]),
        ((), [{"marker": "m", "node": "a"}, {"marker": "m", "node": "b", "time": "soon"}]),
        ((), two(time="timestamp", times=(None, None))),
        (("--time", "time"), two(time=None)),
        (("--stamp",), two(time="seen")),
        (("--stamp", "--time", "time"), two(time="ts")),
    ],
)
def test_a_mistaken_first_request_does_not_spoil_the_store(tmp_path, flags, mistake):
    with running(tmp_path, *flags) as service:
        assert service.post(mistake)["accepted"] == 0
        assert service.post(two())["accepted"] == 2
        assert sorted(kept(service)) == BOTH


def test_a_store_without_times_goes_on_as_it_is_and_says_so_once(tmp_path, caplog):
    with running(tmp_path) as service:
        service.post([("m", "a")])
        service.post([("m", "b")])
    assert len(events(caplog, "untimed")) == 1
    with running(tmp_path) as service:
        for time in ("timestamp", "seen", "timestamp"):
            assert service.post(two(time=time))["accepted"] == 2
        assert reasons(service.post([*two(time="seen")[:1], *two()[:1]])) == [
            "this report has a time, but earlier reports had none"
        ]
    assert ["the order of arrival stays" in record.getMessage() for record in events(caplog, "intake")] == [
        True
    ]


def test_a_field_that_stood_unused_in_an_earlier_request_does_not_stand_in(tmp_path):
    with running(tmp_path) as service:
        service.post(two(host="db", created=EARLY))
        lacking = [{"marker": "m", "host": "db", "time": 1}, {"marker": "m", "node": "a", "created": EARLY}]
        assert [reasons(service.post([one])) for one in lacking] == [
            ["the node is missing"],
            ["the time is missing"],
        ]
        assert service.post(two("hashtag", "host"))["accepted"] == 2


def test_the_stamp_stands_in_for_a_time_that_no_field_may_hold(tmp_path):
    with running(tmp_path, "--stamp", "--time", "ts") as service:
        assert service.post(two(time=None, likes=3))["accepted"] == 2
    with running(tmp_path, "--stamp", "--no-time") as service:
        service.post([{"marker": "n", "node": "a", "time": 1}])
        assert min(time for *_, time in kept(service)) > TEN


@pytest.mark.parametrize(
    ("flags", "marker"), [(("--max-lag", "1h"), "marker"), (("--gap", "2m", "--group-by", "rack"), "rack")]
)
def test_a_duration_against_another_unit_is_refused_or_noted(tmp_path, caplog, flags, marker):
    in_ms = two(marker, times=(TEN * 100 + 60_000, TEN * 100))[::-1]  # Too early to be told by their size.
    with running(tmp_path / "a", *flags) as service:
        assert ["give --time-unit ms" in reason for reason in reasons(service.post(in_ms))] == [True, True]
        assert "--time-unit spreadsheet" in reasons(service.post(two(marker, times=(45365.5, 45365.25))))[0]
        assert service.post(two(marker, times=(14779.5, 14679.25)))["accepted"] == 2
        assert f"as seconds, which {flags[0]} needs" in events(caplog, "intake")[0].getMessage()
    with running(tmp_path / "b", *flags, "--time-unit", "ms", "--model", "cover") as service:
        service.post(in_ms)
        assert service.network()["edges"] == [{"source": "early", "target": "late", "gain": 1}]


def test_a_deleted_row_leaves_the_numbers_of_the_other_records_alone(tmp_path):
    deleted = {"op": "d", "before": {}, "after": None}
    with running(tmp_path, "--window", "1h") as service:
        reply = service.post(
            [deleted, ("m", "a", 9e9), {**two()[0], "__deleted": "true", "marker": "x"}, ("m", "")]
        )
        assert (reply["accepted"], [bad["index"] for bad in reply["rejected"]]) == (0, [1, 3])


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        (gzip.compress(b'{"marker": "m", "node": "a"}'), "Content-Encoding: gzip"),
        (
            b"\x92\xd7\0e\0\0\0\0\0\0\x01\x82\xa6marker\xa1m\xa4node\xa1a",
            "MessagePack; send JSON, as Fluent Bit",
        ),
        (b"\n\x01m\x12\x01a\x18\x07", "Protobuf; send JSON"),
        (b"Obj\x01\x04\x14avro.codec", "Avro; send JSON"),
        (b"\x02m\x02a\x02", "perhaps Avro"),
        (b"marker,node,time\nm,a,1", "netcover send"),
    ],
    ids=range(6),
)
def test_a_format_that_is_not_read_is_named(tmp_path, body, advice):
    with running(tmp_path) as service:
        reply = service.client.post("/reports", content=body)
        assert (reply.status_code, advice in reply.json()["error"]) == (400, True)


def test_a_cloudevent_with_its_envelope_in_the_headers(tmp_path, broker):
    names, (late, early) = Names(), two(time=None)
    broker.write(broker.create(names.reports), [late], headers=[("ce_id", b"1"), ("ce_time", LATE.encode())])
    with running(tmp_path, *names.flags(broker)) as service:
        wait_for_seq(service, 1)
        service.client.post("/reports", json=early, headers={"ce-time": EARLY}).raise_for_status()
        assert sorted(kept(service)) == BOTH


def test_what_send_has_read_is_not_read_again_beside_other_records_of_a_topic(tmp_path, broker):
    names = Names()
    broker.write(broker.create(names.reports), [{"marker": "m", "who": "early", "ts": TEN * 1000}])
    for time in (LATE, (TEN + 600) * 1000):
        record = json.dumps({"marker": "m", "node": str(time), "time": time})
        assert (
            CliRunner().invoke(send, ["--kafka", broker.address, "--topic", names.reports], record).exit_code
            == 0
        )
    with running(
        tmp_path, *names.flags(broker), "--node", "who", "--time", "ts", "--time-unit", "ms"
    ) as service:
        wait_for_seq(service, 3)
        assert sorted(time for *_, time in kept(service)) == [TEN, TEN + 300, TEN + 600]


def test_a_log_of_alarms_has_its_place_at_every_door(tmp_path):
    def event(at, **fields):
        return {"what": "fan", "box": "sw-1", "time": at, **fields}

    flags = ["--node", "what", "--group-by", "box"]
    with running(tmp_path, "--model", "events", *flags) as service:
        service.post([event(1), ("sw-1", "fan", 2)])
        service.client.post("/_page/file", content=b"what,box,time\nfan,sw-1,3").raise_for_status()
        assert CliRunner().invoke(send, ["--url", service.url, *flags], json.dumps(event(4))).exit_code == 0
        assert reasons(service.post([event(5, box=None)])) == ["the place is missing"]
        assert sorted(kept(service)) == [("sw-1", "fan", at) for at in (1, 2, 3, 4)]


def test_a_store_keeps_the_unit_that_it_was_begun_in(tmp_path):
    in_ms = two(times=(TEN * 1000 + 60_000, TEN * 1000))
    with running(tmp_path, "--time-unit", "s") as service:
        service.post(in_ms[1:])
    with running(tmp_path) as service:
        service.post(in_ms[:1])
        assert sorted(time for *_, time in kept(service)) == [TEN * 1000, TEN * 1000 + 60_000]


def test_a_request_is_read_in_the_light_of_the_store(tmp_path):
    with running(tmp_path, "--model", "events") as service:
        for time in (TEN * 1000, TEN * 1000 + 500):
            service.post([{"host": "a", "alarm": "fan", "time": time}])
        assert "placeholder" in reasons(service.post([{"host": "a", "alarm": "fan", "time": 0}]))[0]
        assert not reasons(service.post([{"host": "a", "alarm": "fan", "time": TEN + 9, "state": "OK"}]))
        assert [time for *_, time in kept(service)] == [TEN, TEN + 0.5]
        assert service.metric("netcover_reports_total", outcome="left_out") == 1


@pytest.mark.parametrize("ticks", [1, 1000])
def test_debezium_times_join_a_store_in_the_unit_that_it_has(tmp_path, ticks):
    def change(node, at):
        return {"op": "c", "after": {"marker": "m", "node": node}, "source": {"ts_ms": at * 1000}}

    with running(tmp_path, "--time-unit", "s") as service:
        service.post([("m", "a", TEN * ticks)])
    with running(tmp_path) as service:
        assert service.post([change("b", TEN + 1)])["accepted"] == 1
        assert service.post([change("c", TEN + 2), {"marker": "m", "node": "d", "time": (TEN + 3) * 1000}])
        assert sorted(time for *_, time in kept(service)) == [(TEN + step) * ticks for step in range(4)]
        reply = service.post([("m", "e", LATE)])
        assert ["the store holds milliseconds" in why for why in reasons(reply)] == [True] * (ticks > 1)


def test_a_stray_time_in_a_store_does_not_set_its_unit(tmp_path):
    with running(tmp_path, "--time-unit", "s") as service:
        service.post([("m", "stray", TEN * 1000), *(("m", str(step), TEN + step) for step in range(19))])
    with running(tmp_path) as service:
        service.post([{"marker": "n", "node": "a", "time": TEN * 1000}])
        assert ("n", "a", TEN) in kept(service)
