import asyncio
import gzip
import socket
import ssl
import subprocess
import threading
import time
import zlib
from email.utils import formatdate

import pyarrow
import pytest

from netcover.connectors._feeds._fetching import _client, _parser
from netcover.connectors._feeds._fetching._client import (
    HOST_PAUSE,
    MAX_WAIT,
    PER_HOST,
    Bookmark,
    Client,
    look_up,
)
from netcover.connectors._feeds._fetching._entries import Document, FeedError
from netcover.connectors._limits import MAX_BODY_BYTES
from tests.blogs import FeedServer, Post, drip, rss, status
from tests.programs import eventually, program


def fetch(url, bookmark=None, timeout=60, **options):
    return asyncio.run(Client(timeout, **options).fetch(url, bookmark or Bookmark()))


def failure(server, page, **options):
    server.pages["/"] = page
    with pytest.raises(FeedError) as caught:
        fetch(server.url, **options)
    return caught.value


def test_requests_are_conditional_and_say_who_asks(server):
    validators = {"ETag": 'W/"caf\xe9"', "Last_Modified": formatdate(0, usegmt=True)}
    server.pages["/"] = status(200, b"feed", Set_Cookie="a=1", **validators)
    document, bookmark = fetch(server.url)
    server.pages["/"] = status(304)
    assert (document.body, fetch(server.url, bookmark)) == (b"feed", (None, bookmark))
    first, second = (request.headers for request in server.requests)
    assert first["User-Agent"].startswith("netcover/0.")
    assert second == first | {
        "If-None-Match": 'W/"caf\xe9"',
        "If-Modified-Since": validators["Last_Modified"],
    }


@pytest.mark.parametrize(
    ("page", "fault", "wait"),
    [
        (status(404), "http_error", 0),
        (status(304), "http_error", 0),
        (status(410), "gone", MAX_WAIT),
        (status(429, Retry_After=120), "throttled", 120),
        (status(429, Retry_After="later"), "throttled", 0),
        (status(503, Retry_After="9" * 400), "http_error", MAX_WAIT),
        (status(200, b"half", Content_Length=8), "unreachable", 0),
        (lambda request: None, "unreachable", 0),
        (status(200, gzip.compress(b"feed")[:-9]), "unreadable", 0),
        (status(200, Content_Length=MAX_BODY_BYTES + 1), "too_large", 0),
        (status(302, Location="gopher://127.0.0.1/"), "bad_redirect", 0),
    ],
)
def test_faults(server, page, fault, wait):
    error = failure(server, page)
    assert (error.fault, error.wait) == (fault, wait)


def test_retry_after_may_be_a_date(server):
    page = status(429, Retry_After=formatdate(time.time() + 3600, usegmt=True))
    assert 3400 < failure(server, page).wait <= 3600


def test_the_time_out_is_for_the_whole_transfer(server):
    error = failure(server, drip, timeout=0.3)
    assert (error.fault, str(error)) == ("timeout", "no whole answer within 0.3 s")


PACKINGS = [
    (None, bytes),
    (None, gzip.compress),
    ("deflate", zlib.compress),
    ("deflate", lambda body: zlib.compress(body, wbits=-15)),
    ("br", lambda body: pyarrow.compress(body, "brotli", asbytes=True)),
    ("gzip, br", lambda body: pyarrow.compress(gzip.compress(body), "brotli", asbytes=True)),
]


@pytest.mark.parametrize(("label", "pack"), [*PACKINGS, ("br", bytes), ("Deflate", gzip.compress)])
def test_compression_is_undone_whatever_its_label(server, label, pack):
    server.pages["/"] = status(200, pack(b"<rss></rss>"), Content_Encoding=label)
    assert fetch(server.url)[0].body == b"<rss></rss>"


@pytest.mark.parametrize(("label", "pack"), PACKINGS[2:5])
def test_compression_that_is_cut_short_is_named(server, label, pack):
    error = failure(server, status(200, pack(bytes(range(200)))[:-9], Content_Encoding=label))
    assert "the compression is broken" in str(error)


@pytest.mark.parametrize(("label", "pack"), PACKINGS)
def test_the_size_limit_holds_without_a_length_and_after_decompression(server, monkeypatch, label, pack):
    monkeypatch.setattr(_client, "MAX_BODY_BYTES", 1 << 20)
    server.pages["/"] = status(200, pack(bytes(1 << 20)), Content_Length=None, Content_Encoding=label)
    assert len(fetch(server.url)[0].body) == 1 << 20
    error = failure(
        server, status(200, pack(bytes((1 << 20) + 1)), Content_Length=None, Content_Encoding=label)
    )
    assert (error.fault, str(error)) == ("too_large", "larger than the limit of 1 MiB for a feed")


def test_a_host_gets_few_requests_at_once_and_other_hosts_do_not_wait_for_it(server):
    gate = threading.Event()
    server.pages["/"] = lambda request: (gate.wait(120), status(200)(request))

    async def run(other):
        client = Client(120)
        held = [asyncio.create_task(client.fetch(server.url, Bookmark())) for _ in range(PER_HOST + 2)]
        await asyncio.to_thread(eventually, lambda: len(server.requests) >= PER_HOST)
        began = time.monotonic()
        for _ in range(4):
            await client.fetch(other.url, Bookmark())
        assert time.monotonic() - began >= 3 * HOST_PAUSE
        assert len(server.requests) == PER_HOST
        gate.set()
        await asyncio.gather(*held)

    with FeedServer({"/": "feed"}) as other:
        asyncio.run(run(other))
    assert len(server.requests) == PER_HOST + 2


def test_a_proxy_is_used_even_for_a_name_that_only_it_can_find(server, monkeypatch):
    async def unknown(host):
        raise OSError("Name or service not known")

    monkeypatch.setenv("http_proxy", server.url)
    server.pages |= {"http://blog.example/feed": "proxied", "/": "direct"}
    assert fetch("http://blog.example/feed", resolve=unknown)[0].body == b"proxied"
    assert fetch(server.url)[0].body == b"direct"
    server.pages["http://blog.example/feed"] = status(302, Location=server.url)
    with pytest.raises(FeedError, match="to a private one"):
        fetch("http://blog.example/feed", resolve=unknown)


def test_a_certificate_is_checked_against_the_name_not_the_address(tmp_path, monkeypatch):
    async def loopback(host):
        return ["127.0.0.1"]

    key, certificate = tmp_path / "key", tmp_path / "certificate"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=blog.example"
    names = ["-addext", "subjectAltName=DNS:blog.example", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server = FeedServer({"/": "feed"})
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with server:
        assert fetch(f"https://blog.example:{server.server_port}/", resolve=loopback)[0].body == b"feed"
        with pytest.raises(FeedError, match="certificate is not valid for 'other"):
            fetch(f"https://other.example:{server.server_port}/", resolve=loopback)


def test_lookups(monkeypatch):
    assert asyncio.run(look_up("127.0.0.1")) == ["127.0.0.1"]

    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(OSError, match=r"^Name or service not known$"):
        asyncio.run(look_up("typo.example"))


def test_a_feed_that_takes_long_to_parse_holds_up_no_other_and_is_stopped(monkeypatch):
    monkeypatch.setattr(_parser, "_TURN", 0.1)
    small = Document("https://blog.example/", rss([Post("https://blog.example/a")]).encode())
    huge = Document(small.url, b"<rss><channel>" + b"<item/>" * (4 << 20))

    async def run():
        parser = _parser.Parser(240)
        slow = asyncio.create_task(parser.entries(huge))
        await asyncio.sleep(0)
        assert [entry.post.own for entry in await parser.entries(small)] == ["https://blog.example/a"]
        assert not slow.done()
        slow.cancel()
        await asyncio.gather(slow, return_exceptions=True)
        await parser.close()
        with pytest.raises(FeedError, match=r"parsing took more than 0\.2 s"):
            await _parser.Parser(0.2).entries(huge)

    asyncio.run(run())
