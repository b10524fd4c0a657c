"""The connection to a service, and the token that it and its clients read."""

import os
from pathlib import Path

import httpx

from .._http._outgoing import direct_transport

_FROM_PROXIES = {
    413: "a proxy in front of the service allows only smaller requests",
    502: "a proxy cannot reach the service",
    504: "a proxy has stopped waiting for the service",
}


def connect(url: str, token_file: str | Path | None) -> httpx.Client:
    """A client whose paths are relative to `url`, which may leave out `http://`. It follows no redirect."""
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise ValueError(f"--url is no address: {error}") from None
    if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
        raise ValueError("--url must be an address like http://127.0.0.1:8642")
    token = read_token(token_file)
    return httpx.Client(
        base_url=base.copy_with(query=None, fragment=None),
        headers={"authorization": f"Bearer {token}"} if token else {},
        timeout=httpx.Timeout(120, connect=10),
        transport=direct_transport(base),
    )


def refusal(reply: httpx.Response) -> str:
    """Why the service did not answer with 200, in one line."""
    if reply.status_code == 401:
        return "the service wants its token: set NETCOVER_TOKEN, or give --token-file"
    try:
        return str(reply.json()["error"])
    except (ValueError, LookupError, TypeError):
        advice = _FROM_PROXIES.get(reply.status_code, "is this a netcover service?")
        return f"the answer was {reply.status_code} {reply.reason_phrase}; {advice}"


def read_token(file: str | Path | None) -> str | None:
    """The token in the file, or else in `NETCOVER_TOKEN`. No error quotes it."""
    if file is None:
        place, token = "NETCOVER_TOKEN", os.environ.get("NETCOVER_TOKEN", "").strip()
    else:
        data = Path(file).read_bytes()
        encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        place, token = str(file), data.decode(encoding, errors="replace").strip()
        if not token:
            raise ValueError(f"{file} is empty, and should hold the token")
    if not (token.isascii() and token.isprintable()):
        raise ValueError(
            f"the token in {place} must be one line of ASCII characters, as it travels in a header"
        )
    return token or None
