"""A CA made by a plain `openssl req -x509`, under the strict check that Python has from 3.13 on."""

import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from netcover.connectors._alerts._posting import Alertmanager
from netcover.connectors._client import _send
from netcover.connectors._client._questions import fetch
from netcover.core._intake import as_batch
from tests.programs import program


class Empty(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()


@pytest.fixture
def openssl(tmp_path):
    def run(line):
        subprocess.run([program("openssl"), *line.split()], cwd=tmp_path, check=True, capture_output=True)

    return run


@pytest.fixture
def url(tmp_path, openssl, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    openssl(f"req -x509 {key} -keyout ca.key -out ca.pem -subj /CN=ca")
    openssl(f"req {key} -keyout key.pem -out request -subj /CN=server")
    openssl("x509 -req -in request -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names -out server.pem")
    usual = ssl.create_default_context

    def strict(*arguments, **named):
        context = usual(*arguments, **named)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem", tmp_path / "key.pem")
    with HTTPServer(("127.0.0.1", 0), Empty) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield f"https://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_each_client_names_the_cause_and_a_remedy_that_works(url, openssl, monkeypatch):
    monkeypatch.setattr(_send, "UNREACHABLE_SECONDS", 0)
    for request in (
        lambda: Alertmanager("hook", httpx.URL(url)).send([]),
        lambda: _send.ToUrl(url, None).send(as_batch([("m", "a")])),
        lambda: fetch(url, None, "leaders", {}),
    ):
        with pytest.raises(OSError, match=r"does not include key usage.*from Python 3\.13") as refused:
            request()
    words = str(refused.value).replace(", ", " ").split()
    remedy = " ".join(f"-addext {words[at + 1]}" for at, word in enumerate(words) if word == "-addext")
    openssl(f"req -x509 -key ca.key -out ca.pem -subj /CN=ca {remedy}")
    assert fetch(url, None, "leaders", {})[0] == b""
