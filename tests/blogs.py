"""A feed server on loopback, and the three formats of feed to put on it."""

import contextlib
import gzip
import hashlib
import json
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

EPOCH = 1_700_000_000


@dataclass
class Post:
    link: str | None
    html: str = ""
    time: float | None = EPOCH
    id: str | None = None
    title: str = "A post"


def _iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _element(name, value):
    return f"<{name}>{escape(value)}</{name}>" if value else ""


def rss(posts):
    items = "".join(
        f"<item>{_element('title', p.title)}{_element('link', p.link)}"
        + (f'<guid isPermaLink="false">{escape(p.id)}</guid>' if p.id else "")
        + f"{_element('pubDate', p.time and formatdate(p.time))}{_element('description', p.html)}</item>"
        for p in posts
    )
    return f'<?xml version="1.0"?><rss version="2.0"><channel><title>Blog</title>{items}</channel></rss>'


def atom(posts):
    entries = "".join(
        f"<entry>{_element('title', p.title)}{_element('id', p.id)}"
        + (f"<link href={quoteattr(p.link)}/>" if p.link else "")
        + f'{_element("published", p.time and _iso(p.time))}<content type="html">{escape(p.html)}</content>'
        + "</entry>"
        for p in posts
    )
    return f'<feed xmlns="http://www.w3.org/2005/Atom"><title>Blog</title>{entries}</feed>'


def json_feed(posts):
    items = [
        {"id": p.id, "url": p.link, "title": p.title, "content_html": p.html}
        | ({"date_published": _iso(p.time)} if p.time else {})
        for p in posts
    ]
    return json.dumps({"version": "https://jsonfeed.org/version/1.1", "title": "Blog", "items": items})


FORMATS = (rss, atom, json_feed)


def status(code, body=b"", **headers):
    """A page that always answers so."""

    def answer(request):
        request.send_response(code)
        for name, value in {"Content_Length": len(body), **headers}.items():
            if value is not None:
                request.send_header(name.replace("_", "-"), str(value))
        request.end_headers()
        request.wfile.write(body)

    return answer


def drip(request):
    """A page that never ends, yet is never silent for long."""
    status(200, Content_Length=None)(request)
    while not request.server.ended.wait(0.02):
        request.wfile.write(b" ")


class Request(NamedTuple):
    path: str
    headers: dict
    at: float


class FeedServer(ThreadingHTTPServer):
    """`pages` maps a path to a function that answers, or to text, which is served with an ETag and gzip."""

    request_queue_size = 64

    def __init__(self, pages=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.pages = pages or {}
        self.requests = []
        self.ended = threading.Event()
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.ended.set()
        self.shutdown()
        self.server_close()

    def asked(self, path):
        return [request for request in self.requests if request.path == path]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(Request(self.path, dict(self.headers), time.monotonic()))
        page = self.server.pages.get(self.path, status(404))
        if isinstance(page, str):
            etag = f'"{hashlib.sha256(page.encode()).hexdigest()}"'
            if self.headers["If-None-Match"] == etag:
                page = status(304)
            else:
                page = status(200, gzip.compress(page.encode()), ETag=etag, Content_Encoding="gzip")
        with contextlib.suppress(ConnectionError):
            page(self)

    def log_message(self, *_):
        pass
