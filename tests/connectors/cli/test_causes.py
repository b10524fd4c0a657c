"""The model of events on the command line and in the service: topologies, causes, storms and links."""

import csv
import io
import json

import networkx
import pytest
from click.testing import CliRunner

from netcover.connectors._cli import netcover
from netcover.connectors._networks._reader import read_topology
from netcover.core import find_causes
from tests import faults
from tests.faults import COLUMNS, LOG, TOPOLOGY
from tests.services import running

EVENTS = ["--model", "events", *COLUMNS]
LINKED = ["--topology", TOPOLOGY]


def run(*arguments, text=None):
    return CliRunner().invoke(netcover, list(map(str, arguments)), text, catch_exceptions=False)


def table(*arguments, text=None):
    return list(csv.DictReader(io.StringIO(run(*arguments, text=text).stdout)))


def scopes(edges):
    return {(edge["source"], edge["target"]): edge["scope"] for edge in edges}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """One that has been restarted, and so has the batch fit."""
    state = tmp_path_factory.mktemp("state")
    with running(state, *EVENTS, *LINKED) as first:
        first.post(faults.records(faults.events() + faults.events()[:50]))
        assert scopes(first.network()["edges"]) == faults.SCOPES
    with running(state, *EVENTS, *LINKED) as second:
        yield second


def test_infer_stream_serve_and_an_export_give_the_network(service):
    network = json.loads(run("infer", LOG, *EVENTS, *LINKED, "--format", "json").stdout)
    assert scopes(network["edges"]) == faults.SCOPES
    assert service.network()["edges"] == network["edges"]
    export = run("export", "--state", service.loop.folder).stdout
    assert [tuple(json.loads(line).values()) for line in export.splitlines()] == list(faults.events())
    assert scopes(table("infer", "--model", "events", *LINKED, text=export)) == faults.SCOPES
    held = {}
    for update in map(json.loads, run("stream", LOG, *EVENTS, *LINKED, "--all").stdout.splitlines()):
        held = {pair: scope for pair, scope in held.items() if pair not in scopes(update["removed"])}
        held |= scopes(update["added"] + update["changed"])
    assert held == faults.SCOPES


def test_a_log_without_markers_needs_no_flags():
    rows = [f"{at},{place},{kind}" for place, kind, at in faults.events()[:200]]
    text = "\n".join(["time,device,alarm", *rows])
    found = table("causes", text=text)
    assert len(found) == len(rows)
    assert found == table("causes", *EVENTS[:2], text=text)


def test_the_links_are_learned_and_can_be_read_back(tmp_path):
    run("links", LOG, *COLUMNS, "-o", tmp_path / "links.json")
    assert set(map(frozenset, read_topology(tmp_path / "links.json", print))) == set(
        map(frozenset, faults.links())
    )


@pytest.mark.parametrize(
    "view", ["causes", "causes --format json", "causes --storms --min-size 3", "causes --tree 2", "links"]
)
def test_a_file_a_state_folder_and_a_service_answer_alike(service, view):
    answer = run(*view.split(), LOG, *COLUMNS, *LINKED).stdout
    assert len(answer) > 100
    assert run(*view.split(), "--url", service.url).stdout == answer
    assert run(*view.split(), "--state", service.loop.folder).stdout == answer


def test_the_columns_of_causes_and_storms_are_those_of_python(service):
    expected = find_causes(faults.events(), topology=faults.links())
    lines = table("causes", "--url", service.url)
    assert list(lines[0]) == ["row", "cause", "root", "time", "place", "kind", "probability"]
    assert [(line["cause"], line["root"], line["place"]) for line in lines] == [
        ("" if one.cause is None else str(one.cause), str(one.root), one.place) for one in expected
    ]
    storms = table("causes", "--storms", "--url", service.url)
    assert [
        (int(s["root"]), int(s["size"]), float(s["span"]), tuple(s["places"].split())) for s in storms
    ] == [(storm.root, storm.size, storm.span, storm.places) for storm in expected.storms()]


def test_a_tree_has_one_line_for_an_alarm_that_repeats():
    text = LOG.read_text() + "".join(f"2025-03-03T00:16:{second}Z,sw-1,LinkDown\n" for second in (49, 50))
    lines = run("causes", *COLUMNS, *LINKED, "--tree", 0, text=text).stdout.splitlines()
    assert lines[0].startswith("6 events on 2 places")
    assert lines[3].startswith("└─ LinkDown on sw-1  after 8 s, 3 times in 2 s  (row 1,")
    assert lines[4].startswith("   └─ BgpDown on sw-1")


def test_a_row_that_cannot_be_read_keeps_its_line():
    header, *rows = LOG.read_text().splitlines()
    rows = ["soon,sw-1,LinkDown", rows[1], "", "a,b,c,d", rows[0], *rows[2:], f"{rows[0][:20]},,DiskFull"]
    text = "\n".join([header, *rows])
    with pytest.raises(ValueError, match=r"line 2: .*--skip-bad"):
        run("causes", *COLUMNS, *LINKED, text=text)
    lines = [list(line.values()) for line in table("causes", *COLUMNS, *LINKED, "--skip-bad", text=text)]
    assert [line[:3] for line in lines[:5]] == [
        row.split(",") for row in ["0,,0", "1,3,3", "2,,2", "3,,3", "4,1,3"]
    ]
    assert (len(lines), lines[-1]) == (949, ["948", "", "948", "", "", "", ""])


def test_names_stay_text_and_a_window_drops_no_row():
    log = 'time,device,alarm\n9000,=cmd,"a,b"\n9100,x y,+c\n1,x y,+c\n9200,x y,+c\n'
    lines = run("causes", *COLUMNS, "--window", 500, text=log).stdout.splitlines()
    assert [line.rpartition(",")[0] for line in lines[1:4]] == [
        '0,,0,9000,\'=cmd,"a,b"',
        "1,,1,9100,x y,'+c",
        "2,,2,1,x y,'+c",
    ]
    assert table("causes", *COLUMNS, "--storms", "--min-size", 1, text=log)[0]["places"] == '"x y"'


@pytest.mark.parametrize(
    ("question", "line"),
    [
        ("explain --source PowerLoss --target LinkDown", "PowerLoss causes LinkDown on a linked place"),
        ("explain --source PowerLoss --target BgpDown", "Absent: BgpDown does not follow PowerLoss"),
        ("explain --marker sw-1", "It has 75 events."),
        ("explain --node LinkDown", "LinkDown has 189 events"),
        ("leaders", "PowerLoss"),
    ],
)
def test_questions_of_a_file_and_of_a_service(service, question, line):
    flags = ["--model", "events", "--node-column", "alarm", "--group-by", "device", *LINKED]
    answer = run(*question.split(), LOG, *flags).stdout
    assert line in answer
    assert run(*question.split(), "--url", service.url).stdout == answer


@pytest.mark.parametrize(
    ("path", "status", "error"),
    [
        ("/forecast?marker=sw-1", 400, "no markers to forecast"),
        ("/causes?format=dot", 400, "format must be csv or json"),
        ("/storms?min_size=-1", 400, "min_size= needs a whole number"),
        ("/storm", 400, "row= needs a whole number"),
        ("/storm?row=946", 404, "there is no row 946"),
        ("/_page/storm?place=sw-1&kind=LinkDown&time=nan", 400, "must be a number"),
        ("/_page/storm?place=sw-1&kind=LinkDown&time=7", 404, "no such event"),
    ],
)
def test_bad_requests(service, path, status, error):
    reply = service.client.get(path)
    assert (reply.status_code, error in reply.json()["error"]) == (status, True)


def test_a_service_of_another_model_says_which_is_needed(tmp_path):
    with running(tmp_path) as other:
        for path in ("/storms", "/storm?row=0", "/links"):
            reply = other.client.get(path)
            assert (reply.status_code, "need the model events" in reply.json()["error"]) == (400, True)


@pytest.mark.parametrize(
    "text",
    [
        "source,target\na,b\nb,c\n",
        "a,b\nb,c\n",
        "a b\nb c\n",
        "left,right,\na,b,\nb,c,\n",
        "Links,,\nspeed,device_a,device_b\n10G,a,b\n1G,b,c\n",
        "Device A;Device B\r\nb;a\r\nc;b\r\n",
        "from\tto\tscope\na\tb\twan\nc\tb\tlan\n",
        '[["a", "b"], ["c", "b"]]',
        "graph lab {\n  a -- b;\n  b -- c [color=red]\n}\n",
        "\n".join(networkx.generate_graphml(networkx.path_graph("abc"))),
        "0,a\n1,b\n2,c\n\n0,1\n1,2\n",
    ],
    ids=range(11),
)
def test_a_topology_in_any_form(text):
    links = read_topology(io.BytesIO(text.encode()), print)
    assert sorted(map(sorted, links)) == [["a", "b"], ["b", "c"]]


def test_a_topology_that_does_not_fit_is_named(tmp_path, caplog):
    (links := tmp_path / "links.csv").write_text("source,target\nSW-1,SW-2\n")
    log = "time,device,alarm\n1,sw-1,a\n2,sw-2,b\n3,sw-3,b\n"
    mismatch = (
        "no name in the topology is a place of the events: it has 'SW-1', 'SW-2', and the events have 'sw-1'"
    )
    for command in (["infer", *EVENTS], ["causes", *COLUMNS]):
        with pytest.raises(ValueError, match=mismatch):
            run(*command, "--topology", links, text=log)
    assert mismatch in run("stream", *EVENTS, "--topology", links, text=log).stderr
    lacking = run("causes", *COLUMNS, "--topology", links, "--ignore-case", text=log).stderr
    assert "the topology lacks 1 of the 3 places, which will count as linked to no other: 'sw-3'" in lacking
    with running(tmp_path / "state", *EVENTS, "--topology", links) as other:
        other.post(faults.records([("sw-1", "a", 1)]))
    assert mismatch in caplog.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("infer LOG --model mdl --topology LINKS", "--topology needs --model events; mdl knows no places"),
        ("stream LOG --model timed --topology LINKS", "--topology needs --model events"),
        ("serve --model mdl --topology LINKS", "--topology needs --model events"),
        ("infer LOG --model events --gap 1m", "cuts no incidents, so leave --gap out"),
        ("infer LOG --model events --group-by a --marker b", "--marker has no use"),
        ("infer LOG --model events --topology LINKS -o LINKS", "is an input"),
        ("curve LOG --model events", "'events' is not"),
        ("causes LOG --min-size 3", "--min-size needs --storms"),
        ("causes LOG --storms --tree 1", "not both"),
        ("causes --state here --topology LINKS", "--topology is for files"),
        ("serve --model events --feeds LINKS", "needs places"),
        ("serve --alertmanager http://127.0.0.1:9 --alert-inhibit", "needs --model events"),
        ("serve --model events --alert-webhook http://127.0.0.1:9 --alert-inhibit", "needs --alertmanager"),
        ("serve --model events --alert-webhook http://127.0.0.1:9 --alert-label root=x", "cannot set root"),
    ],
)
def test_flags_that_do_not_go_together(tmp_path, arguments, cause):
    (links := tmp_path / "links.csv").write_bytes(TOPOLOGY.read_bytes())
    words = [{"LOG": LOG, "LINKS": links}.get(word, word) for word in arguments.split()]
    result = run(*words, *(["--state", tmp_path / "state"] if words[0] == "serve" else []))
    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
