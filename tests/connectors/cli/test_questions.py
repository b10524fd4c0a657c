"""`explain`, `forecast` and `leaders`: from a file, a state folder and a service, and over HTTP."""

import csv
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import click
import msgspec
import pytest
from click.testing import CliRunner

from netcover.connectors._cli import netcover
from netcover.connectors._cli._answers import as_text
from netcover.core import Engine, Simulator
from netcover.core._questions._forecast._learning import Learner
from netcover.core._questions._leaders import Leaderboard
from tests.guides import follow
from tests.programs import free_port
from tests.services import running
from tests.traces import noise, write

REPORTS = [*Simulator(nodes=12, loss=0.1, seed=4).reports(60), ("café & co/?#", "n1", 70)]
QUESTIONS = [
    ("explain", {"source": "n1", "target": "n2"}, lambda engine: engine.explain("n1", "n2")),
    ("explain", {"marker": "m3"}, lambda engine: engine.explain(marker="m3")),
    ("explain", {"node": "n1"}, lambda engine: engine.explain(node="n1")),
    ("forecast", {"marker": " cafe\u0301 & co/?#", "top": 2}, lambda e: e.forecast("café & co/?#", top=2)),
    ("forecast", {"marker": "m3", "at": 500}, lambda e: e.forecast("m3", at=500)),
    ("running", {"top": 3, "within": 2}, lambda e: e.running(2, top=3)),
    ("running", {"at": 500}, lambda e: e.running(at=500)),
    *(
        (
            "leaders",
            {"top": 3, "by": by},
            lambda e, by=by: Leaderboard(e.leaders(by)[:3], **vars(e.leaders())),
        )
        for by in ("explains", "started")
    ),
]


def run(*arguments, **options):
    arguments = list(map(str, arguments))
    return (
        CliRunner()
        .invoke(netcover, arguments, standalone_mode=False, catch_exceptions=False, **options)
        .stdout
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    rows = "".join(f"{marker},{node},{time}\n" for marker, node, time in REPORTS)
    (folder / "reports.csv").write_text(f"marker,node,time\n{rows}", encoding="utf-8")
    (folder / "token").write_text("sesame\n")
    return folder


@pytest.fixture(scope="module")
def service(folder):
    with running(
        folder / "state", "--model", "mdl", "--token-file", folder / "token", token="sesame"
    ) as service:
        service.post(REPORTS)
        yield service


@pytest.mark.parametrize(("kind", "query", "ask"), QUESTIONS)
def test_every_way_of_asking_gives_the_same_answer(folder, service, kind, query, ask):
    engine = Engine("mdl")
    engine.ingest_many(REPORTS)
    expected = json.loads(msgspec.json.encode(ask(engine)))
    assert (expected["model"], expected["withheld"], expected["pending"]) == ("mdl", None, 0)
    assert expected["verdict"]["outcome"] == engine.verdict().outcome
    assert service.client.get(f"/{kind}", params=query).json() == expected
    flags = [f"--{name}={value}" for name, value in query.items()]
    for place in (
        [folder / "reports.csv", "--model", "mdl"],
        ["--state", folder / "state"],
        ["--url", service.url, "--token-file", folder / "token"],
    ):
        assert json.loads(run(kind, *place, *flags, "--format", "json")) == expected
        assert run(kind, *place, *flags) == as_text(ask(engine))


def test_every_way_of_giving_a_trace_gives_the_same_answer(folder, service):
    engine = Engine("mdl")
    engine.ingest_many(REPORTS)
    forecast = engine.forecast(trace=[("n1", 60), ("who?a=b", 61.5)], top=3)
    expected = json.loads(msgspec.json.encode(forecast))
    assert (expected["marker"], len(expected["next"])) == (None, 3)
    trace = [{"node": " n1", "time": "1970-01-01T00:01:00Z"}, ["who?a=b", 61.5]]
    assert service.client.post("/forecast", json={"trace": trace, "top": 3}).json() == expected
    for encoding in ("utf-8-sig", "utf-16"):
        body = json.dumps({"trace": trace}).encode(encoding)
        assert service.client.post("/forecast?top=3", content=body).json() == expected
    flags = ["--trace", "who?a=b=61.5", "--trace", "n1=1970-01-01 00:01:00", "--top", 3]
    for place in (
        [folder / "reports.csv", "--model", "mdl"],
        ["--state", folder / "state"],
        ["--url", service.url, "--token-file", folder / "token"],
    ):
        assert json.loads(run("forecast", *place, *flags, "--format", "json")) == expected
    assert run("forecast", folder / "reports.csv", *flags).startswith("The trace has 2 reports.")
    assert service.network()["seq"] == len(REPORTS)


def test_a_trace_is_read_as_the_reports_are(tmp_path):
    """B follows A after 1 s, and C after 9 s. So 5 s on, only C is still to come."""
    delays = [("A", 0), ("B", 1000), ("C", 9000)]
    reports = [(m, node, 60_000 * m + at) for m in range(60) for node, at in delays if node != "BC"[m % 2]]
    rows = "marker,node,time\n" + "".join(f"{marker},{node},{time}\n" for marker, node, time in reports)

    def first(*flags, **options):
        return json.loads(run("forecast", *flags, "--format", "json", **options))["next"][0]["node"]

    with running(tmp_path, "--time-unit", "ms") as service:
        service.post(reports)
        for time, node in [(100, "B"), (5000, "C")]:
            trace = ["--trace", "A=0", "--trace", f"other={time}"]
            assert first(*trace, "--url", service.url) == node
            assert first(*trace, "--state", tmp_path, "--time-unit", "ms") == node
            assert first(*trace, "--time-unit", "ms", "--ignore-case", input=rows) == node.lower()
    assert first("--trace", "A", "--no-time", input="marker,node\nm,A\nm,B\n") == "B"
    with pytest.raises(ValueError, match="the trace has no times, but the kept reports do"):
        first("--trace", "A", input=rows)


@pytest.mark.parametrize(
    ("body", "error"),
    [
        (b"", 'the body must be {"trace": [[node, time], ...]}'),
        (b"\xff{", "the body must be"),
        (b'{"marker": "m1"}', "the body must be"),
        (b'{"trace": []}', "the trace is empty"),
        (b'{"trace": [["n1", 1], ["n2", "soon"]]}', "report 2 of the trace: the time 'soon'"),
        (b'{"trace": ["n1"]}', "the trace has no times"),
        (b'{"trace": [["n1", 1]], "top": 0}', "top must be a whole number, at least 1"),
    ],
)
def test_a_bad_trace_is_refused_in_words(service, body, error):
    reply = service.client.post("/forecast", content=body)
    assert (reply.status_code, reply.json()["error"][: len(error)]) == (400, error)


def test_reports_are_taken_while_forecasts_wait_for_a_fit(tmp_path, monkeypatch):
    fitting, go_on, fit = threading.Event(), threading.Event(), Learner.mixture

    def held(*given):
        fitting.set()
        assert go_on.wait(60)
        return fit(*given)

    monkeypatch.setattr(Learner, "mixture", held)
    with running(tmp_path) as service, ThreadPoolExecutor(50) as askers:  # More than the server's threads.
        service.post(REPORTS)
        replies = [askers.submit(service.client.get, "/forecast?marker=m1") for _ in range(50)]
        assert fitting.wait(60)
        for number in range(5):
            assert service.post([(f"{'long ' * 800}{number}", "n1", 80)] * 10)["accepted"] == 10
        assert not any(reply.done() for reply in replies)
        go_on.set()
        assert {reply.result().status_code for reply in replies} == {200}


def test_a_file_is_read_as_infer_reads_it():
    late = "what;who;when\nb;X;20\nb;Y;21\na;P;1\na;Q;2\n"
    columns = ["--marker-column", "what", "--node-column", "who", "--time", "when"]
    leaders = json.loads(run("leaders", *columns, "--window", 5, "--format", "json", input=late))["leaders"]
    assert [(leader["node"], leader["explains"]) for leader in leaders] == [("X", 1), ("Y", 0)]


def test_a_tree_in_text_keeps_names_from_steering_the_terminal():
    engine = Engine("cover", lookback=1)
    engine.ingest_many([("m", "A", 1.7e9), ("m", "B\x1b[2J", 1.7e9 + 90), ("m", "C", 1.7e9 + 90)])
    engine.ingest("m", "D", 1.7e9 + 7290)
    assert as_text(engine.explain(marker="m")).splitlines()[3:7] == [
        "A  origin, at 2023-11-14 22:13:20Z",
        "├─ B\\x1b[2J  after 1.5 min",
        "└─ C  after 1.5 min",
        "   └─ D  after 2 h",
    ]


def test_a_chain_deeper_than_the_call_stack_is_printed():
    engine = Engine("cover", lookback=1)
    engine.ingest_many(("m", number, number) for number in range(1500))
    assert "└─ 1499  after 1\n" in as_text(engine.explain(marker="m"))


@pytest.mark.parametrize(
    ("path", "status", "error"),
    [
        ("/explain", 400, "explain needs source= and target=, or marker=, or node="),
        ("/explain?source=n1&marker=m1", 400, "explain needs source= and target=, or marker=, or node="),
        ("/explain?marker=", 400, "the marker is empty"),
        (f"/explain?node={'x' * 5000}", 400, "the node is longer than the limit of 4 KiB for an id"),
        ("/forecast", 400, "forecast needs marker="),
        ("/forecast?marker=m1&top=0", 400, "top must be a whole number, at least 1"),
        ("/leaders?top=many", 400, "top must be a whole number, at least 1"),
        ("/forecast?marker=zzz", 404, "unknown marker 'zzz'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_question_is_refused_in_words(service, path, status, error):
    reply = service.client.get(path)
    assert (reply.status_code, reply.json()["error"]) == (status, error)


def test_an_unknown_name_gets_near_ones(service):
    reply = service.client.get("/explain?source=n1&target=N10").json()
    assert (reply["name"], reply["suggestions"][0]) == ("N10", "n10")
    with pytest.raises(ValueError, match="unknown node 'N10'; did you mean 'n10'"):
        run("explain", "--url", service.url, "--node", "N10", env={"NETCOVER_TOKEN": "sesame"})


def test_a_forecast_follows_the_reports(tmp_path):
    with running(tmp_path) as service:
        service.post([("new", "A", 100), ("a", "A", 1), ("a", "B", 2)])
        assert service.client.get("/forecast?marker=new").json()["next"][0]["node"] == "B"
        service.post([(marker, node, time) for marker in "bcd" for node, time in [("A", 3), ("C", 4)]])
        assert service.client.get("/forecast?marker=new").json()["next"][0]["node"] == "C"


def test_a_service_that_cannot_be_asked_is_named(service):
    with pytest.raises(ValueError, match="set NETCOVER_TOKEN"):
        run("leaders", "--url", service.url, env={"NETCOVER_TOKEN": ""})
    with pytest.raises(OSError, match=r"no answer from 127\.0\.0\.1"):
        run("leaders", "--url", f"127.0.0.1:{free_port()}")
    with pytest.raises(ValueError, match="must be an address like"):
        run("leaders", "--url", "ftp://127.0.0.1")


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ("explain a.csv --source A", "explain needs --source and --target, or --marker, or --node"),
        ("explain a.csv --state s --node A", "only one of FILE, --state and --url"),
        ("leaders --state s --model cover", "--model is for files"),
        ("forecast a.csv --marker m --token-file t", "--token-file needs --url"),
        ("forecast a.csv", "either --marker or --trace"),
        ("forecast a.csv --marker m --trace A=1", "either --marker or --trace"),
        ("forecast a.csv --trace A=1 --trace B=soon", "report 2 of the trace: the time 'soon'"),
    ],
)
def test_usage_errors(arguments, error):
    with pytest.raises(click.UsageError, match=error):
        run(*arguments.split())


def test_the_manual_shows_what_the_commands_print(tmp_path):
    assert follow("docs/explain.md", tmp_path)


def test_a_withheld_network_is_withheld_however_you_ask(tmp_path):
    with running(tmp_path / "state") as service:
        service.post(noise())
        places = (
            [write(noise(), tmp_path / "noise.csv")],
            ["--url", service.url],
            ["--state", tmp_path / "state"],
        )
        for place in places:
            found = json.loads(run("leaders", *place, "--format", "json"))
            assert {leader["explains"] for leader in found["leaders"]} == {0}
            assert found["verdict"]["outcome"] == "chance"
            assert run("leaders", *place).splitlines()[-1] == found["withheld"]


def test_cascades_have_causes_however_you_ask(folder, service):
    engine = Engine("mdl")
    engine.ingest_many(REPORTS)
    expected = [[one.marker, one.node, one.parent or "", one.root] for one in engine.causes().causes]
    url = ["--url", str(service.client.base_url), "--token-file", folder / "token"]
    for place in ([folder / "reports.csv", "--model", "mdl"], ["--state", folder / "state"], url):
        header, *rows = csv.reader(run("causes", *place).splitlines())
        assert header == ["marker", "node", "time", "parent", "root", "probability"]
        assert [[*row[:2], *row[3:5]] for row in rows] == expected


def test_markers_whose_nodes_keep_repeating_are_the_places_of_a_log():
    log = "marker,node,time\n" + "".join(f"sw-{at % 2},fan,{at}\n" for at in range(9))
    assert run("causes", input=log).startswith("row,cause,root")


def test_leaders_as_a_table_come_by_what_others_carried():
    reports = "marker,node,time\na,=A1,1\na,blog,3\nb,loner,1\nc,loner,2\n"
    first = next(csv.DictReader(run("leaders", "--format", "csv", input=reports).splitlines()))
    assert (first["node"], first["started"], first["lead"], first["expected_share"]) == (
        "'=A1",
        "1",
        "2",
        "0.5",
    )


def test_a_file_is_read_only_up_to_the_moment_asked_about(folder):
    engine = Engine("mdl")
    engine.ingest_many([report for report in REPORTS if report[2] <= 40])
    printed = run("running", folder / "reports.csv", "--model", "mdl", "--at", 40, "--format", "json")
    assert printed.strip() == msgspec.json.encode(engine.running(at=40)).decode()
