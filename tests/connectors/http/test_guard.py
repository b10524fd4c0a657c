"""The token, and the Host and Origin checks that stand in for it on loopback."""

import pytest
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from netcover.connectors._client._connection import read_token
from netcover.connectors._http._server import resolve
from tests.services import running

REPORT = {"marker": "m", "node": "a"}


def add_routes(service):
    service.routes.append(Route("/private", PlainTextResponse("data")))
    service.open_routes.append(Route("/public", PlainTextResponse("a page")))


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with running(tmp_path_factory.mktemp("state"), extend=add_routes) as service:
        yield service


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    (folder / "token").write_text("s3cret\n")
    with running(folder / "state", "--token-file", folder / "token", extend=add_routes) as service:
        yield service


@pytest.mark.parametrize(
    "header", [None, "", "Bearer", "Bearer s3cre", "Bearer s3cret2", "Basic s3cret", b"Bearer \xe9"]
)
@pytest.mark.parametrize(
    "path", ["/reports", "/network", "/updates", "/metrics", "/private", "/explain", "/absent"]
)
def test_without_the_token_nothing_is_read_or_written(locked, header, path):
    headers = {} if header is None else {"authorization": header}
    reply = locked.client.request("POST" if path == "/reports" else "GET", path, json=REPORT, headers=headers)
    assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    assert "s3cre" not in reply.text


def test_the_token_opens_the_service_under_any_name(locked):
    headers = {
        "authorization": "bearer s3cret",
        "host": "netcover.example",
        "origin": "https://netcover.example",
    }
    assert locked.client.post("/reports", json=REPORT, headers=headers).json()["seq"] == 1
    assert locked.client.get("/private", headers=headers).text == "data"


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/public"])
def test_probes_and_the_page_need_no_token(locked, path):
    assert locked.client.get(path, headers={"host": "pod.example:8642"}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "other.example"},
        {"host": "localhost.other.example:8642", "origin": "http://localhost.other.example:8642"},
        {"host": "127.0.0.1.other.example"},
        {"host": "other.example@localhost"},
        {"host": "[::1"},
        {"host": ""},
        {"origin": "https://other.example"},
        {"origin": "null"},
        {"host": "localhost:8642", "origin": "http://localhost:3000"},
    ],
    ids=str,
)
def test_no_other_site_can_post_or_read(local, headers):
    assert local.client.post("/reports", json=REPORT, headers=headers).status_code == 403
    for path in ("/network", "/updates", "/public"):
        assert local.client.get(path, headers=headers).status_code == 403
    assert local.network()["seq"] == 0


@pytest.mark.parametrize("host", ["localhost", "LocalHost:9000", "127.0.0.1:8642", "[::1]:8642"])
def test_this_machine_s_names_and_our_own_page_pass(local, host):
    reply = local.client.get("/network", headers={"host": host, "origin": f"http://{host}"})
    assert reply.status_code == 200
    assert "access-control-allow-origin" not in reply.headers
    assert reply.headers["x-content-type-options"] == "nosniff"


def test_any_address_but_loopback_needs_a_token():
    with pytest.raises(ValueError, match="needs NETCOVER_TOKEN or --token-file"):
        resolve("0.0.0.0", 8642, has_token=False)
    assert resolve("0.0.0.0", 8642, has_token=True).address == ("0.0.0.0", 8642)
    assert resolve("localhost", 8642, has_token=False).address == ("127.0.0.1", 8642)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_however_it_was_saved(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("NETCOVER_TOKEN", " other ")
    (tmp_path / "token").write_bytes("s3cret\r\n".encode(encoding))
    assert (read_token(tmp_path / "token"), read_token(None)) == ("s3cret", "other")


@pytest.mark.parametrize("text", ["", " \n", "s3cret\nsecond line", "s3crét"])
def test_a_token_that_cannot_work_is_refused_without_quoting_it(tmp_path, text):
    (tmp_path / "token").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match="token") as refusal:
        read_token(tmp_path / "token")
    assert "s3cr" not in str(refusal.value)


@pytest.mark.parametrize("header", ["Forwarded", "Via", "X-Forwarded-For", "X-Real-IP"])
def test_signs_of_a_proxy_get_one_warning_where_there_is_no_token(local, locked, header, caplog):
    locked.client.get("/network", headers={header: "x", "authorization": "Bearer s3cret"}).raise_for_status()
    local.client.get("/network").raise_for_status()
    assert caplog.records == []
    for _ in range(2):
        local.client.get("/network", headers={header: "x"}).raise_for_status()
    assert [(record.event, header.lower() in record.message) for record in caplog.records] == [
        ("proxy_without_token", True)
    ]
