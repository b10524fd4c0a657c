import os
import socket

import pytest

from tests.blogs import FeedServer


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """No proxy is used, and no name is looked up, whatever the code under test does."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    real, asked = socket.getaddrinfo, []

    def look_up(host, *arguments, **options):
        if host in ("127.0.0.1", b"127.0.0.1"):
            return real(host, *arguments, **options)
        asked.append(host)
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    yield
    assert not asked


@pytest.fixture
def server():
    with FeedServer() as server:
        yield server
