import csv
import gzip
import io
import json
import subprocess
from itertools import combinations, pairwise
from xml.etree import ElementTree

import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from netcover.connectors import read_network
from netcover.connectors._networks._formats import FORMATS, encode_network
from netcover.connectors._terminal import printable
from netcover.core import Edge, Network
from netcover.core._display._plot import draw, figure_of
from netcover.core._intake._ids import tidy
from netcover.core._models._interface import Summary
from netcover.core._network import rank
from tests.programs import program, public_data

HOSTILE = [
    *(
        "007",
        "7",
        "NA",
        "-5",
        "=1+1",
        "+SUM(A1)",
        "@x",
        "-x",
        "'quoted",
        "''",
        '"',
        '"a"',
        'a"];x["',
        "a,b;c|d",
    ),
    *(
        "back\\",
        "\\N\\n",
        "a->b",
        "node",
        "%1",
        "<b>&amp;</b>",
        "]]>",
        "two\nlines",
        "c\rr",
        "c\r\nr",
        "t\tab",
    ),
    *("\x1b[31mred", "nul\0l", "a\x85\u2028b", "$x^{$", "日本語 👩‍💻", "é" * 2048, "&" * 4096),
]


def summary_of(edges, model="mdl"):
    return Summary(model, 9, 8, 2, 3, Network(tuple(sorted(edges, key=rank)), 12.5, 1))


def chain(names):
    return summary_of(Edge(source, target, gain) for gain, (source, target) in enumerate(pairwise(names), 1))


def read(data, **options):
    return read_network(io.BytesIO(data.encode() if isinstance(data, str) else data), **options)


@pytest.mark.parametrize("format", FORMATS)
def test_round_trips(format):
    timed = summary_of([Edge("a", "b", 2, 0.25, 1e-07), Edge("b", "a", 1, 1.0, 30.0)], "timed")
    scoped = [
        Edge("a", b, 2, 0.5, 3.0, scope) for b, scope in zip("bcd", ("local", "linked", "both"), strict=True)
    ]
    chains = chain(HOSTILE), chain(["3", "10", "0"]), chain(["1", "2", "x"])
    for summary in (*chains, timed, summary_of(scoped, "events"), summary_of([])):
        assert read(encode_network(summary, format)).edges == summary.network.edges


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.text(max_size=5).map(tidy).filter(bool), min_size=2, max_size=4, unique=True))
def test_any_names_round_trip(names):
    summary = chain(names)
    for format in FORMATS:
        assert read(encode_network(summary, format)).edges == summary.network.edges


def test_json_has_the_sizes():
    data = encode_network(chain("ab"), "json")
    sizes = {"model": "mdl", "seq": 9, "reports": 8, "markers": 2, "nodes": 3, "bits": 12.5, "threshold": 1}
    assert json.loads(data) == sizes | {"edges": [{"source": "a", "target": "b", "gain": 1}]}
    assert read(data) == chain("ab").network


def test_no_cell_of_csv_is_a_formula_unless_asked():
    def sources(**options):
        text = encode_network(chain(HOSTILE), "csv", **options).decode()
        return [row["source"] for row in csv.DictReader(io.StringIO(text, newline=""))][::-1]

    assert sources(raw_names=True) == HOSTILE[:-1]
    assert sources()[:10] == ["007", "7", "NA", "-5", "'=1+1", "'+SUM(A1)", "'@x", "'-x", "''quoted", "'''"]
    raw = encode_network(chain(["'=a", "b"]), "csv", raw_names=True)
    assert read(raw, raw_names=True).edges[0].source == "'=a"


def test_networkx_opens_graphml():
    summary = chain(HOSTILE)
    graph = networkx.read_graphml(io.BytesIO(encode_network(summary, "graphml")))
    names = {
        id: json.loads(data["json_name"]) if "json_name" in data else id for id, data in graph.nodes.items()
    }
    assert graph.is_directed()
    assert sum(id != name for id, name in names.items()) == 2  # The two that XML cannot hold.
    assert {Edge(names[u], names[v], gain) for u, v, gain in graph.edges(data="gain")} == set(
        summary.network.edges
    )


def test_networkx_opens_the_scope_in_graphml():
    data = encode_network(summary_of([Edge("a", "b", 2, 0.5, 3.0, "linked")], "events"), "graphml")
    assert networkx.read_graphml(io.BytesIO(data)).edges["a", "b"]["scope"] == "linked"


def test_graphviz_shows_every_name_as_it_is():
    data = encode_network(chain(HOSTILE), "dot")
    run = subprocess.run([program("dot"), "-Tsvg"], input=data, capture_output=True, check=True)
    groups = list(ElementTree.fromstring(run.stdout).iterfind(".//{*}g"))
    labels = [group.findtext("{*}text") for group in groups if group.get("class") == "node"]
    assert sorted(labels) == sorted(map(printable, HOSTILE))
    assert sum(group.get("class") == "edge" for group in groups) == len(HOSTILE) - 1


def test_snap_keeps_the_ids_of_numbered_nodes():
    assert encode_network(chain(["10", "3"]), "snap") == b"3,3\n10,10\n\n10,3,1\n"
    assert encode_network(chain("ba"), "snap") == b"0,a\n1,b\n\n1,0,1\n"


@pytest.mark.parametrize(
    "data",
    [
        "source,target\n's-Gravenhage,007\n's-Gravenhage,007\n",
        "The true network\r\n\r\n;Target ; Source;weight\r\n0; 007 ;'s-Gravenhage;0,5\r\n;;;\r\n".encode(
            "utf-16"
        ),
        gzip.compress(b"from\tto\n's-Gravenhage\t007"),
        '[["\'s-Gravenhage", "007"]]',
        '{"source": "\'s-Gravenhage", "target": "007"}\n',
        '{"nodes": [], "links": [{"source": "\'s-Gravenhage", "target": "007"}]}',
        "4,'s-Gravenhage\r\n5,007\r\n\r\n4,5,0.37\r\n",
        'digraph {\n  "\'s-Gravenhage" -> 007\n}',
    ],
    ids=range(8),
)
def test_files_of_true_edges(data):
    assert read(data).edges == (Edge("'s-Gravenhage", "007", 0),)


def test_networks_that_another_program_has_saved_again():
    edges = (Edge("新闻网站报道", "b", 1200),)
    graphml = encode_network(summary_of(edges), "graphml").decode()
    assert read(graphml.replace("UTF-8", "GBK").encode("gbk")).edges == edges
    assert read(graphml.replace("UTF-8", "UTF-16").encode("utf-16")).edges == edges
    assert read("source;target;gain\n新闻网站报道;b;1.200").edges == edges
    with pytest.raises(ValueError, match=r"line \d+: this is not valid XML"):
        read(graphml.encode().replace(b'"b"', b'"\xff"', 1))


@pytest.mark.parametrize("name", ["snap-netinf", "snap-infopath"])
def test_the_networks_that_ship_with_snap(name):
    folder = public_data(name)
    assert read_network(folder / "network.txt") == read_network(folder / "truth.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("marker,node,time\na,b,1", ": a network needs a header with the columns source and target"),
        ("0,1\n1,2\n\n", ": these lines look like edges"),
        ("source,target\na,b\na,", ", line 3: the target is empty"),
        ("source,target\na,b,c", ", line 2: there are 3 cells"),
        ('source,target\na,"b\nc,d\n', ", line 2: a quote is not closed"),
        ("source,target,gain\na,b,many", ", line 2: the gain must be a number"),
        ('{"edges": [{"source": 1.5, "target": "b"}]}', ", edge 1: the source must be text"),
        ('{"edges": [', ", line 1: this is not valid JSON"),
        ("[" * 9999, ": the JSON is nested deeper"),
        ("0,a\n\n0,1", ", line 3: an edge must be two ids"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', ", line 1: GraphML with a DOCTYPE is not read"),
        ('<?xml version="1.0"?><gexf/>', ", line 1: this is XML, but not GraphML"),
        ('<graphml><graph edgedefault="undirected"/></graphml>', ", line 1: the graph is undirected"),
        ("digraph { a -> b }", ", line 1: only DOT with one node or one edge a line"),
        ("digraph {\na -> b -> c\n}", ", line 2: only DOT"),
        ("digraph {\na -> b [x=1]; c -> d [x=2]\n}", ", line 2: only DOT"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_network_is_refused_with_its_place(text, message):
    with pytest.raises(ValueError, match="the input") as caught:
        read(text)
    assert str(caught.value).startswith(f"the input{message}")


def test_a_picture_shows_names_as_text_and_is_the_same_each_time():
    summary, notes = chain(HOSTILE[:-3]), []
    picture = draw(summary.network, "", "svg", notes.append)
    shown = {text.text for text in ElementTree.fromstring(picture).iterfind(".//{*}text")}
    assert shown >= set(map(printable, HOSTILE[:-3]))
    assert (picture, notes) == (draw(summary.network, "", "svg", notes.append), [])


def test_a_picture_goes_into_the_axes_that_are_given():
    figure, network = Figure(), summary_of([Edge("$a^", "b", 2), Edge("b", "c", 1)]).network
    left, right = figure.subplots(1, 2)
    assert network.plot(right, edges=1) is figure
    figure.savefig(io.BytesIO())
    assert ([text.get_text() for text in right.texts], len(left.texts)) == (["$a^", "b"], 0)
    with pytest.raises(ValueError, match="at least 1"):
        network.plot(edges=0)


@pytest.mark.parametrize("edges", [30, 200])
def test_a_crowded_picture_has_the_strongest_edges_and_no_name_hides_another(edges):
    figure = figure_of(
        summary_of(Edge(f"hub {gain % 3}", f"follower {gain}", gain) for gain in range(1, 500)).network,
        ", from 8 reports",
        edges=edges,
    )
    texts = figure.axes[0].texts
    shown = {figure.axes[0].get_title("left"), *(text.get_text() for text in texts)}
    assert {"hub 0", "hub 1", "hub 2", f"The strongest {edges} of 499 edges, from 8 reports"} < shown
    assert len(shown) > 20
    boxes = [text.get_window_extent() for text in texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("vouched", [False, True])
def test_the_mechanism_round_trips(format, vouched):
    ways = ("b", "any", vouched), ("c", "all", False), ("d", "origin", False)
    edges = (Edge("a", target, 2, 0.5, 3.0, given=yes, mechanism=how) for target, how, yes in ways)
    summary = summary_of(edges, "timed")
    assert read(encode_network(summary, format)).edges == summary.network.edges
