import io
import re
import sys
from itertools import islice
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from netcover.connectors._cli import _animation, netcover
from netcover.connectors._cli._commands import _demo
from netcover.core import Engine, Simulator
from tests.core import twin


def expected(markers, **simulated):
    """The true edges, those of the MDL network and those of the cover, by the twin."""
    simulator = Simulator(**simulated)
    reports = list(simulator.reports(markers))
    networks = (twin.reconstruct(reports, model) for model in ("mdl", "cover"))
    return set(simulator.truth), *({(e.source, e.target) for e in network.edges} for network in networks)


def test_piped_it_prints_a_short_plain_account_with_the_real_score():
    truth, found, cover = expected(1500, nodes=36, loss=0.05)
    result = CliRunner().invoke(netcover, ["demo"], catch_exceptions=False)
    text = result.stdout
    assert f"Score: {len(found & truth)} of {len(truth)} true edges and {len(found - truth)} false." in text
    assert f"F1 {2 * len(found & truth) / (len(found) + len(truth)):.2f}" in text
    assert f"cut {len(cover - found)} weaker edges, {len(cover - found - truth)} of them false" in text
    assert text.isascii()
    assert "\x1b" not in result.output
    assert len(text.splitlines()) < 24


@pytest.mark.parametrize("flags", ["--model cover", "--model timed", "--loss 1", "--nodes 2", "--window 20"])
def test_other_settings_end_with_a_score_too(flags):
    result = CliRunner().invoke(netcover, ["demo", "--markers", "60", *flags.split()], catch_exceptions=False)
    assert re.search(r"Score: \d+ of \d+ true edges", result.stdout)


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.mark.parametrize(("encoding", "arrow", "cross"), [("utf-8", "→", "✗"), ("ascii", "->", "!")])
def test_on_a_terminal_the_last_frame_shows_the_network(monkeypatch, encoding, arrow, cross):
    terminal = Terminal(io.BytesIO(), encoding, write_through=True)
    for name, value in {"TERM": "xterm", "COLUMNS": "200", "LINES": "24"}.items():
        monkeypatch.setenv(name, value)
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(_animation, "time", SimpleNamespace(sleep=lambda seconds: None))
    with monkeypatch.context() as streams:
        streams.setattr(sys, "stdout", terminal)
        streams.setattr(sys, "stderr", terminal)
        _animation.show(Simulator(12, loss=0.2), Engine("mdl"), 30, 0.2)

    frames = re.split(r"(?:\x1b\[1A\x1b\[2K)+", terminal.buffer.getvalue().decode())
    lines = [line.split() for line in re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", frames[-1]).splitlines()]
    shown = {(line[0], word) for line in lines if line[1:2] == [arrow] for word in line[2:] if "n" in word}
    truth, found, _ = expected(30, nodes=12, loss=0.2)
    assert len(frames) > 20
    assert found - truth
    assert truth - found
    assert shown == (found & truth) | {(source, cross + target) for source, target in found - truth}


def test_the_web_demo_gets_an_endless_changing_stream(monkeypatch):
    calls = []
    monkeypatch.setattr(_demo, "run_demo", lambda *given, **named: calls.append((*given, named)))
    line = "demo --web --port 9000 --no-browser --markers 50 --model cover"
    CliRunner().invoke(netcover, line.split(), catch_exceptions=False)
    [(reports, settings, named)] = calls
    assert (settings.model, settings.window) == ("cover", 50)
    assert named == {"port": 9000, "open_browser": False, "known": None}
    changing, fixed = list(islice(reports, 3000)), list(islice(Simulator(60, loss=0.05).reports(), 3000))
    assert len(changing) == 3000
    assert changing[:50] == fixed[:50]
    assert changing != fixed
