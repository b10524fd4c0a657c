"""The example for nginx, and nginx's own defaults, with a real nginx on loopback."""

import logging
import os
import socket
import ssl
import subprocess
from contextlib import contextmanager

import httpx
import pytest
import trustme

from tests.connectors.http.page.conftest import browser, visit  # noqa: F401
from tests.connectors.http.page.test_browser import EXAMPLE, ROWS, drop, expect
from tests.programs import ROOT, eventually, free_port, netcover, program
from tests.services import Endpoint, running

TOKEN = "sesame"
MANY = [(f"story-{number:040}", node, at) for number in range(15_000) for at, node in enumerate("XY")]


@contextmanager
def nginx(folder, port, server):
    """nginx with nothing of this machine's configuration, and all its files in `folder`."""
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    spools = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    path = folder / "nginx.conf"
    path.write_text(
        f"daemon off; master_process off; pid {folder / 'pid'}; events {{}}\n"
        f"http {{ access_log off; {spools}\n{server}\n}}"
    )
    command = [program("nginx", "/usr/sbin/nginx"), "-p", folder, "-e", "stderr", "-c", path]
    with subprocess.Popen(command) as process:

        def listening():
            assert process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            eventually(listening)
            yield
        finally:
            process.terminate()


@contextmanager
def behind_the_example(folder, service):
    port, authority = free_port(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "certificate.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    text = (ROOT / "deploy" / "nginx" / "netcover.conf").read_text()
    for ours, here in [
        ("listen 443", f"listen 127.0.0.1:{port}"),
        ("127.0.0.1:8642", service.url.removeprefix("http://")),
        ("/etc/ssl/netcover", str(folder)),
    ]:
        assert ours in text
        text = text.replace(ours, here)
    outside, trust = Endpoint(f"https://127.0.0.1:{port}/netcover", TOKEN), ssl.create_default_context()
    authority.configure_trust(trust)
    outside.client = httpx.Client(
        base_url=outside.url, headers=outside.client.headers, verify=trust, trust_env=False, timeout=240
    )
    with nginx(folder, port, text), outside.client:
        yield outside


@contextmanager
def behind_the_defaults(folder, service):
    port = free_port()
    server = f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass {service.url}; }} }}"
    with nginx(folder, port, server):
        yield Endpoint(f"http://127.0.0.1:{port}")


@pytest.fixture
def proxied(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    with (
        running(tmp_path / "state", "--token-file", tmp_path / "token") as service,
        behind_the_example(tmp_path, service) as outside,
    ):
        yield outside


def test_the_example_passes_large_bodies_and_each_update_at_once(proxied):
    assert proxied.client.get("/network", headers={"authorization": ""}).status_code == 401
    with proxied.updates() as updates:
        assert next(updates)["reset"]
        assert proxied.post(MANY)["accepted"] == len(MANY)  # Over 2 MB.
        assert next(updates)["added"] == [{"source": "X", "target": "Y", "gain": 15_000}]
    assert proxied.client.get("/network/").headers["location"] == f"{proxied.url}/network"


def test_the_commands_reach_the_service_through_the_example(proxied, tmp_path):
    send = ["send", ROOT / "examples" / "reports.csv", "--url", proxied.url]
    environment = os.environ | {"NETCOVER_TOKEN": TOKEN}
    untrusted = netcover(*send, env=environment)
    assert untrusted.returncode == 1
    assert "set SSL_CERT_FILE" in untrusted.stderr
    environment["SSL_CERT_FILE"] = str(tmp_path / "ca.pem")
    assert netcover(*send, env=environment).returncode == 0
    assert "newswire" in netcover("leaders", "--url", proxied.url, env=environment).stdout


def test_the_page_works_through_the_example(proxied, visit):  # noqa: F811
    proxied.post(EXAMPLE)
    page = visit(proxied.url, ignore_https_errors=True)
    page.get_by_label("Token", exact=True).fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator(ROWS)).to_have_text(["AC3"])
    drop(page, "more.csv", b"marker,node,time\ne,A,1\ne,C,2\n")
    page.click("#file-send")
    expect(page.locator(ROWS).first).to_have_text("AC4")
    assert page.url.startswith(f"{proxied.url}/")


def test_the_example_lets_nobody_in_if_the_token_is_forgotten(tmp_path):
    with running(tmp_path / "state") as service, behind_the_example(tmp_path, service) as outside:
        for headers in ({}, {"host": "localhost"}):
            reply = outside.client.get("/network", headers=headers)
            assert (reply.status_code, "needs a token" in reply.text) == (403, True)


def test_behind_nginx_s_defaults_the_service_warns_and_send_halves_its_batches(tmp_path, caplog):
    caplog.set_level(logging.WARNING, "netcover")
    file = tmp_path / "reports.csv"
    file.write_text("marker,node,time\n" + "".join(f"{'m' * 150}{m},{n},{t}\n" for m, n, t in MANY))
    with running(tmp_path / "state") as service, behind_the_defaults(tmp_path, service) as outside:
        assert outside.client.post("/reports", content=b" " * (2 << 20)).status_code == 413
        sent = netcover("send", file, "--url", outside.url)
        assert sent.returncode == 0, sent.stderr
        network = service.network()
    assert (network["seq"], network["edges"][0]["gain"]) == (len(MANY), 15_000)
    assert [record.event for record in caplog.records].count("proxy_without_token") == 1
