"""Short reprs, and what a notebook shows."""

import pickle
from xml.etree import ElementTree

import pytest
from jupyter_client.manager import start_new_kernel

from netcover import Edge, Engine, Network, Simulator, read_reports
from netcover.core._network import Verdict
from tests.programs import ROOT

HOSTILE = "<script>alert(1)</script> & $x$ \x1b"


@pytest.fixture(scope="module")
def engine():
    engine = Engine("cover")
    engine.ingest_many(Simulator(nodes=200, degree=4, seed=1).reports(60))
    engine.ingest_many([(f"x{n}", node, at) for n in range(99) for at, node in enumerate([HOSTILE, "b"])])
    return engine


def test_reprs_are_short(engine):
    network, longest = engine.network(), max(engine.reports(), key=lambda report: report[2])[0]
    update = Engine("cover").ingest_many(engine.reports())
    answers = [engine.explain(marker=longest), engine.explain(node="n1"), engine.leaders(), update]
    assert len(network.edges) > 500
    assert f"... {len(network.edges) - 3} more), bits={network.bits}, threshold=1" in repr(network)
    for value in (network, engine, read_reports(ROOT / "examples" / "reports.csv"), *answers):
        assert len(repr(value)) < 1000
    assert repr(Engine()) == "Engine(model='mdl', seq=0, reports=0, markers=0, nodes=0, edges=0)"
    copy = pickle.loads(pickle.dumps(engine.leaders()))
    assert (copy, copy.model) == (tuple(engine.leaders()), "cover")


def test_tables_keep_names_as_text(engine):
    answers = [engine.explain(HOSTILE, "b"), engine.explain(marker="x0"), engine.explain(node="b")]
    for value in (engine, engine.network(), engine.leaders(), *answers):
        shown = ElementTree.fromstring(value._repr_html_())
        assert HOSTILE.replace("\x1b", "\\x1b") in "".join(shown.itertext())
        assert {part.tag for part in shown.iter()} == {
            "div",
            "p",
            "table",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
            "b",
        }
        assert all(len(table.findall(".//tr")) <= 21 for table in shown.iter("table"))


def test_a_network_plots_itself():
    figure = Network((Edge("$a", "b$^$", 3),), 1.0, 3).plot()
    assert {"$a", "b$^$", "1 edge"} < {text.get_text() for text in figure.axes[0].texts}
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_notebook_shows_progress_and_then_a_table(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cell = """
import time, netcover
from netcover.core import _finished
infer = _finished.infer
_finished.infer = lambda *given, **named: (time.sleep(1.5), infer(*given, **named))[1]
netcover.reconstruct([("story", "wire", 1), ("story", "blog", 2)], model="cover")
"""
    manager, client = start_new_kernel(startup_timeout=240)
    messages = []
    try:
        client.execute_interactive(cell, output_hook=messages.append, timeout=240)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = [m["content"]["data"]["text/html"] for m in messages if "data" in m["content"]]
    assert shown[0].startswith("<progress></progress> Finding the network")
    assert shown[-2] == ""
    assert "<td>wire</td><td>blog</td>" in shown[-1]


@pytest.mark.parametrize("withheld", [None, "It does <not> pay."])
def test_the_status_goes_into_the_picture_and_the_notebook(withheld):
    verdict = Verdict("chance", 0.1, 0.1, "Do not rely on it. " * 20)
    network = Network(() if withheld else (Edge("a", "b", 3),), 1.0, 3, withheld, "mdl", verdict, 1200)
    facts = "Model: mdl. Verdict: no better than chance. The fit has yet to take in 1,200 reports."
    figure = network.plot()
    in_notebook = "".join(ElementTree.fromstring(network._repr_html_()).itertext())
    for shown in (" ".join(text.get_text() for text in figure.axes[0].texts), in_notebook):
        assert f"{facts} {withheld or verdict.summary.strip()}" in shown
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
