"""The guard, on a made-up internet: the transport and the resolver are mocks, and no socket is opened."""

import asyncio

import httpx
import pytest

from netcover.connectors._feeds._fetching import _client
from netcover.connectors._feeds._fetching._client import Bookmark, Client
from netcover.connectors._feeds._fetching._entries import FeedError

PUBLIC, OTHER_PUBLIC = "11.0.0.1", "11.0.0.2"
PRIVATE = [
    *("127.0.0.1", "10.1.2.3", "172.16.0.9", "192.168.1.1", "169.254.1.1", "100.64.0.1", "0.0.0.0"),
    *("224.0.0.1", "::1", "::", "fe80::1", "fd00::1", "fec0::1"),
    *("::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::"),
]


class Internet:
    """`redirects` maps a host and path to a status and a location. Everything else is a feed."""

    def __init__(self, redirects, **hosts):
        self.redirects, self.requests = redirects, []
        self.hosts = {"blog": [PUBLIC], "other": [OTHER_PUBLIC], "intranet": ["10.0.0.7"], **hosts}

    async def resolve(self, host):
        if (name := host.removesuffix(".example")) not in self.hosts:
            raise OSError("Name or service not known")
        return self.hosts[name]

    def answer(self, request):
        self.requests.append(request)
        code, location = self.redirects.get(request.headers["host"] + request.url.path, (200, ""))
        return httpx.Response(code, headers={"Location": location}, content=b"feed")

    def fetch(self, url, bookmark=None):
        client = Client(60, httpx.MockTransport(self.answer), self.resolve)
        return asyncio.run(client.fetch(url, bookmark or Bookmark()))

    def refused(self, url, reason, bookmark=None):
        with pytest.raises(FeedError, match=reason) as caught:
            self.fetch(url, bookmark)
        assert caught.value.fault == "bad_redirect"
        return [request.url.host for request in self.requests]


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(_client, "HOST_PAUSE", 0)


@pytest.mark.parametrize("address", PRIVATE)
def test_no_redirect_from_public_to_private(address):
    for host in (f"[{address}]" if ":" in address else address, "named.example"):
        internet = Internet({"blog.example/feed": (302, f"http://{host}/")}, named=[OTHER_PUBLIC, address])
        assert internet.refused("http://blog.example/feed", "to a private one") == [PUBLIC]


def test_no_way_back_in_after_a_public_hop():
    internet = Internet(
        {"intranet.example/a": (302, "//blog.example/b"), "blog.example/b": (302, "//intranet.example/c")}
    )
    assert internet.refused("http://intranet.example/a", "to a private one") == ["10.0.0.7", PUBLIC]


@pytest.mark.parametrize(
    ("location", "reason"),
    [
        ("file:///feed.xml", "from https to file"),
        ("ftp://other.example/", "from https to ftp"),
        ("http://other.example/", "from https to http"),
        ("https://other.example:99999/", "no valid address"),
        ("https://[broken/", "no valid address"),
    ],
)
def test_no_redirect_to_another_scheme_or_to_nowhere(location, reason):
    internet = Internet({"blog.example/feed": (301, location)})
    assert internet.refused("https://blog.example/feed", reason) == [PUBLIC]


def test_a_loop_of_redirects_ends():
    internet = Internet({"blog.example/feed": (307, "/feed")})
    assert len(internet.refused("https://blog.example/feed", "more than 5 redirects")) == 6


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("blog", "https://blog"),
        ("blog", "http://other"),
        ("intranet", "http://intranet"),
        ("intranet", "http://blog"),
    ],
)
def test_ordinary_redirects_are_followed(start, end):
    internet = Internet({f"{start}.example/feed": (302, f"{end}.example/new")})
    document, bookmark = internet.fetch(f"http://{start}.example/feed")
    assert (document.url, document.body, bookmark.moved) == (f"{end}.example/new", b"feed", None)


def test_the_connection_goes_to_the_address_that_was_checked_under_the_hosts_name():
    internet = Internet({}, blog=["2a00::1"])
    internet.fetch("https://blog.example:8443/feed?a=1")
    (request,) = internet.requests
    assert str(request.url) == "https://[2a00::1]:8443/feed?a=1"
    assert (request.headers["host"], request.extensions["sni_hostname"]) == (
        "blog.example:8443",
        "blog.example",
    )


def test_a_permanent_move_is_remembered_and_stays_under_the_guard():
    internet = Internet({"blog.example/a": (301, "//other.example/b"), "other.example/b": (302, "/c")})
    _, bookmark = internet.fetch("http://blog.example/a")
    assert bookmark.moved == "http://other.example/b"
    internet.requests.clear()
    internet.hosts["other"] = ["10.0.0.7"]
    assert internet.refused("http://blog.example/a", "to a private one", bookmark) == []


def test_a_password_goes_only_to_its_own_host():
    internet = Internet({"blog.example/a": (301, "/b"), "blog.example/b": (301, "//other.example/c")})
    document, bookmark = internet.fetch("https://me:secret@blog.example/a")
    sent = [request.headers.get("authorization") for request in internet.requests]
    assert sent == ["Basic bWU6c2VjcmV0", "Basic bWU6c2VjcmV0", None]
    assert "secret" not in f"{document}{bookmark}"


def test_the_next_address_is_tried_when_one_refuses():
    class Partly(Internet):
        def answer(self, request):
            if request.url.host == PUBLIC:
                raise httpx.ConnectError("refused")
            return super().answer(request)

    assert Partly({}, blog=[PUBLIC, OTHER_PUBLIC]).fetch("http://blog.example/")[0].body == b"feed"


def test_an_unknown_host_is_named():
    with pytest.raises(FeedError, match=r"cannot find the host typo\.example"):
        Internet({}).fetch("http://typo.example/")
