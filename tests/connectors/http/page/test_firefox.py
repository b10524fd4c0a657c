"""The page in stock Firefox, driven by Mozilla's own client, since Playwright needs a patched build."""

import json
import os
import socket
import subprocess

import pytest

from tests.programs import eventually, free_port, missing, program
from tests.services import running


@pytest.fixture
def firefox(tmp_path_factory):
    """Its profile is new, and sends all but loopback to a proxy of ours that takes no connection."""
    path, home, port = program("firefox-esr", "firefox"), tmp_path_factory.mktemp("firefox"), free_port()
    try:
        from marionette_driver.marionette import Marionette
    except ImportError:
        missing("marionette-driver")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        preferences = {
            "marionette.port": port,
            "network.proxy.type": 1,
            "network.proxy.socks": "127.0.0.1",
            "network.proxy.socks_port": deaf.getsockname()[1],
            "network.proxy.socks5_remote_dns": True,
            "network.proxy.failover_direct": False,
            "network.proxy.allow_bypass": False,
            "network.dns.disabled": True,
            "network.trr.mode": 5,
            "dom.ipc.processPrelaunch.enabled": False,
        }
        lines = (f'user_pref("{name}", {json.dumps(value)});\n' for name, value in preferences.items())
        (home / "user.js").write_text("".join(lines))
        command = [path, "--headless", "--marionette", "--no-remote", "--profile", home]
        with subprocess.Popen(command, env={"HOME": str(home), "PATH": os.environ["PATH"]}) as process:
            try:
                browser = Marionette("127.0.0.1", port)
                browser.start_session({"strictFileInteractability": False}, timeout=120)
                yield browser
                browser.delete_session()
            finally:
                process.terminate()


@pytest.mark.filterwarnings("ignore:'telnetlib' is deprecated")
def test_an_upload_and_a_live_update(firefox, tmp_path):
    def find(selector):
        return firefox.find_element("css selector", selector)

    def expect(selector, *texts):
        script = "return [...document.querySelectorAll(arguments[0])].map((one) => one.textContent)"
        eventually(lambda: firefox.execute_script(script, [selector]) == list(texts))

    (file := tmp_path / "reports.csv").write_text("marker,node,also,time\nm,A,X,1\nm,B,Y,2\n")
    with running(tmp_path / "state", "--model", "cover") as service:
        firefox.navigate(service.url)
        expect("#connection", "Live")
        find("#file").send_keys(str(file))
        expect("#file-reading tbody tr", "mA1", "mB2")
        find("#file-node [value=also]").click()
        expect("#file-reading tbody tr", "mX1", "mY2")
        find("#file-send").click()
        expect(".receipt b", "reports.csv: 2 new reports kept.")
        expect("#edge-table tbody tr", "XY1")
        service.post([("n", "X", 3), ("n", "Y", 4)])
        expect("#edge-table tbody tr", "XY2")
        find("#edge-table tbody td").click()
        expect("#answer .subject", "X → Y")
        drawn = """const canvas = document.querySelector("#graph canvas"), { width, height } = canvas;
            return canvas.getContext("2d").getImageData(0, 0, width, height).data.some(Boolean)"""
        eventually(lambda: firefox.execute_script(drawn, sandbox=None))
