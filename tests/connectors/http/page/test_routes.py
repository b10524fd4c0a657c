"""What the service hands the page, and the demo that runs it."""

import base64
import hashlib
import json
import os
import random
import re
import signal
import subprocess

import httpx
import pytest

from netcover.connectors._http._page import STATIC, thinned
from netcover.core._engine import model_of
from netcover.core._models._interface import Cut
from tests.programs import NETCOVER, ROOT, eventually
from tests.services import Endpoint, running


def kept(service):
    return set(service.loop.read(lambda engine: model_of(engine).kept.batch()).result())


def test_only_the_static_files_are_open_without_the_token(tmp_path):
    (tmp_path / "token").write_text("sesame")
    with running(tmp_path / "state", "--token-file", tmp_path / "token") as service:
        policy = service.client.get("/").raise_for_status().headers["content-security-policy"]
        assert policy.startswith("default-src 'none'; script-src 'self';")
        assert not re.search(r"unsafe|\*|https?:|data:", policy)
        assert service.client.get("/_page/static/vendor/LICENSES.txt").text.count("(MIT)") > 1
        assert service.client.get("/_page/static/..%2F_plugin.py").status_code == 404
        for path in ["/_page/status", "/leaders", "/explain?node=A", "/forecast?marker=a"]:
            assert service.client.get(path).status_code == 401
        for path in ["/_page/file", "/_page/preview"]:
            assert service.client.post(path, content="marker,node\na,A\n").status_code == 401


def test_the_graph_library_is_the_locked_release_unchanged():
    manifest = json.loads((STATIC / "vendor/manifest.json").read_text())
    digest = hashlib.sha256((STATIC / "vendor/force-graph.min.js").read_bytes()).digest()
    assert manifest["script"] == f"sha256-{base64.b64encode(digest).decode()}"
    lock = (ROOT / "tools/page/package-lock.json").read_text()
    assert json.loads(lock)["packages"]["node_modules/force-graph"]["version"] == manifest["version"]
    assert '"resolved"' not in lock


def test_a_dropped_log_is_cut_into_the_service_s_incidents(tmp_path):
    with running(tmp_path, "--gap", 10, "--node", "alarm", "--model", "cover") as service:
        log = "alarm,time\nfan,1\nheat,2\nfan,100\nheat,103\n"
        assert service.client.post("/_page/file", content=log).json()["accepted"] == 4
        assert service.network()["edges"] == [{"source": "fan", "target": "heat", "gain": 2}]


def test_a_dropped_log_in_any_order_gives_the_incidents_of_infer(tmp_path):
    with running(tmp_path, "--gap", 10, "--node", "alarm") as service:
        service.client.post("/_page/file", content="alarm,time\nheat,20\npower,1\nfan,10\n")
        assert kept(service) == {("log@1", "power", 1), ("log@1", "fan", 10), ("log@1", "heat", 20)}


def test_a_file_without_times_is_stamped_or_rejected_as_a_report_would_be(tmp_path):
    for name, flags, accepted in [("stamping", ["--stamp"], 2), ("plain", [], 0)]:
        with running(tmp_path / name, *flags) as service:
            service.post([("first", "A", 1)])
            reply = service.client.post("/_page/file", content="marker,node\nm,B\nm,A\n").json()
            assert (reply["accepted"], reply["rejected"]) == (accepted, 2 - accepted)
            assert accepted or "the time is missing" in reply["notes"][-1]


@pytest.mark.parametrize(
    "flags",
    [["--model", "cover"], ["--model", "events"], ["--model", "cover", "--gap", 5, "--group-by", "marker"]],
)
def test_the_preview_foretells_and_the_receipt_counts_what_the_window_keeps(tmp_path, flags):
    draw = random.Random(1)

    def report(number):  # A marker's reports are close in time, and some straddle the window's start.
        return f"m{number}", f"n{draw.randrange(10**9)}", 10 * number + draw.randrange(5) + draw.random()

    stored = sorted((report(at) for at in [*range(20, 30)] * 4), key=lambda report: report[2])
    fresh = sorted((report(at) for at in [*range(10, 20), *range(30, 34)] * 4), key=lambda report: report[2])
    rows = [*stored[-2:], *fresh, fresh[-1], ("far", "n", 1e10)]
    file = "marker,node,time\n" + "".join(f"{marker},{node},{time}\n" for marker, node, time in rows)
    with running(tmp_path, *flags, "--window", 102) as service:
        service.post(stored)
        before = kept(service)
        foretold = service.client.post("/_page/preview", content=file).json()["effects"]
        assert kept(service) == before
        receipt = service.client.post("/_page/file", content=file).json()
        after = kept(service)
    assert foretold["forgotten"] == len(before - after) > 0
    assert receipt["kept"] == len(after - before) == 16
    assert (foretold["old"], foretold["ahead"], foretold["known"]) == (40, 1, 2)
    assert (receipt["old"], receipt["rejected"], receipt["repeats"]) == (40, 1, 3)


def test_a_header_that_is_no_unicode_has_a_preview(tmp_path):
    with running(tmp_path, "--model", "cover") as service:
        reply = service.client.post("/_page/preview?encoding=utf-8", content=b"\xff,marker,node\n1,m,A\n")
    assert (len(reply.json()["header"]), reply.json()["first"]) == (3, [["m", "A", None]])


def test_a_long_curve_is_thinned_but_keeps_its_cut_and_ends():
    curve = [Cut(None, 0, 0.0), *(Cut(gain, 5000 - gain, 0.0) for gain in range(4999, 0, -1))]
    kept = [cut.threshold for cut in thinned(curve, 1234)]
    assert len(kept) < 300
    assert {None, 4999, 1234, 2, 1} <= set(kept)


def test_the_demo_serves_a_running_simulation_and_leaves_nothing(tmp_path):
    opened, temporary = tmp_path / "opened", tmp_path / "temporary"
    temporary.mkdir()
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho "$1" > "{opened}"\n')
    browser.chmod(0o700)
    # A service's settings in the environment must not lead the demo to real brokers, receivers or state.
    settings = {"NETCOVER_TOKEN": "sesame", "NETCOVER_GAP": "not a duration"}
    env = os.environ | settings | {"BROWSER": str(browser), "TMPDIR": str(temporary)}
    demo = subprocess.Popen([*NETCOVER, "demo", "--web"], env=env, stderr=subprocess.PIPE, text=True)
    try:
        url = eventually(lambda: demo.poll() is not None or (opened.exists() and opened.read_text().strip()))
        assert demo.poll() is None, demo.stderr.read()
        assert "<title>netcover</title>" in httpx.get(url, trust_env=False).text
        service = Endpoint(url)
        eventually(lambda: service.network()["edges"], 240)
        demo.send_signal(signal.SIGINT)
        assert url in demo.communicate(timeout=60)[1]
    finally:
        demo.kill()
    assert demo.returncode == 0
    assert not list(temporary.glob("netcover-demo-*"))
