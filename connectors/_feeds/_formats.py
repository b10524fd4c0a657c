"""RSS, Atom and JSON Feed, read into entries."""

import calendar
import contextlib
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urljoin

import feedparser

from ._content import hashtags_in, read_content
from ._decoding import decoded
from ._entries import Document, Entry, FeedError, digest
from ._links import canonical, is_share_button

_EARLIEST = 365 * 86400  # Publishers write a missing date as 1970 or the year 1.

_ROOT = re.compile(r"<(?:\w{1,20}:)?(?:rss|feed|rdf)[\s>]", re.IGNORECASE)
_ENTRY_TAG = re.compile(r"<(/?)(?:\w{1,20}:)?(?:item|entry)[\s>]")
_REFERENCE = re.compile(r"&#(?:[xX]0*([0-9a-fA-F]{4,})|0*(\d{5,}));")
_ADVERTISED = re.compile(r"<link\b[^>]{0,300}application/(?:rss\+xml|atom\+xml|feed\+json)[^>]{0,300}>")


@dataclass
class _Post:
    """An entry in any format. Each of `texts` is (value, whether HTML, the base it declares or "")."""

    id: str
    link: str
    time: float | None
    texts: list[tuple[str, bool, str]]
    cited: list[str]
    tags: list[str]


def read_entries(document: Document) -> list[Entry]:
    """The entries in the feed's own order. Raises `FeedError` if the document is no feed."""
    text = decoded(document.body, document.charset).lstrip("\ufeff \t\r\n")
    url = document.url.partition("?")[0]  # The query may hold a secret, which no link may inherit.
    posts = list(_json_posts(text) if text.startswith("{") else _xml_posts(text, url))
    ids = Counter(post.id for post in posts)
    links = Counter(post.link for post in posts)

    def identity(post: _Post) -> str:
        """An id or a link that several entries share tells none of them apart."""
        if post.id and ids[post.id] == 1:
            return post.id
        return post.link if links[post.link] == 1 else ""

    return [_entry(post, identity(post), url) for post in posts]


def _entry(post: _Post, identity: str, feed_url: str) -> Entry:
    own = canonical(post.link, feed_url) if post.link else None
    page = urljoin(feed_url, post.link) if own else feed_url
    links = [canonical(link, page) for link in post.cited if link]
    hashtags = [tag for label in post.tags for tag in hashtags_in(label)]
    phrases: list[str] = []
    prose: list[str] = []
    for value, is_html, base in post.texts:
        content = read_content(value, is_html)
        links += (canonical(link, base or page) for link in content.links)
        phrases += content.phrases
        hashtags += content.hashtags
        prose.append(content.text)
    cited = [link for link in dict.fromkeys(links) if link and link != own and not is_share_button(link, own)]
    keys = [digest(own or "", *prose, *cited)]
    if identity:
        # Ids move between http and https. Their fragments stay: a day's posts may differ in nothing else.
        as_link = canonical(identity)
        keys.append(digest(as_link, identity.partition("#")[2]) if as_link else digest(identity))
    time = post.time if post.time is not None and post.time >= _EARLIEST else None
    return Entry(keys, time, own, cited, list(dict.fromkeys(phrases)), list(dict.fromkeys(hashtags)))


def _xml_posts(text: str, url: str) -> Iterator[_Post]:
    root = _ROOT.search(text)
    if root is None:
        raise FeedError("unreadable", _what_else(text, url))
    # Entities can be declared only before the root element. Without that part, none can be expanded.
    text = _REFERENCE.sub(_valid_reference, text[root.start() :])
    parsed: Any = feedparser.parse(
        io.BytesIO(text.encode(errors="replace")),
        response_headers={"content-type": "application/xml; charset=utf-8"},
        resolve_relative_uris=False,
        sanitize_html=False,
    )
    entries = parsed.entries
    if parsed.bozo and _ENTRY_TAG.findall(text)[-1:] == [""]:
        entries = entries[:-1]  # Cut off in the middle: a later poll may find it whole.
    if parsed.bozo and not entries:
        raise FeedError("unreadable", f"the XML is broken and holds no whole entry: {parsed.bozo_exception}")
    for entry in entries:
        parts = [entry.get("title_detail"), *entry.get("content", ()), entry.get("summary_detail")]
        dates = (entry.get(f"{kind}_parsed") for kind in ("published", "created", "updated"))
        yield _Post(
            id=_text(entry.get("id")),
            link=_text(entry.get("feedburner_origlink")) or _own_link(entry),
            time=next((float(calendar.timegm(date)) for date in dates if date and date[0] > 1), None),
            texts=[
                (part.value, "html" in part.type, part.base and urljoin(url, part.base))
                for part in parts
                if part
            ],
            cited=[link.get("href", "") for link in entry.get("links", ()) if link.rel in ("related", "via")],
            tags=[_text(tag.get("term")) for tag in entry.get("tags", ())],
        )


def _own_link(entry: Any) -> str:
    """feedparser takes an entry's id for its missing link, even an id that is a bare number."""
    link = _text(entry.get("link"))
    return "" if entry.get("guidislink") and link == entry.get("id") and "/" not in link else link


def _valid_reference(reference: re.Match[str]) -> str:
    """feedparser raises on a reference to what is no character, such as half an emoji."""
    code = int(reference[1], 16) if reference[1] else int(reference[2][:8])
    return "\ufffd" if 0xD800 <= code <= 0xDFFF or code > 0x10FFFF else reference[0]


def _what_else(text: str, url: str) -> str:
    if not text:
        return "the answer is empty"
    if not re.search(r"<(!doctype html|html|head|body)\b", text[:4096], re.IGNORECASE):
        return "this is not RSS, Atom or JSON Feed"
    tag = _ADVERTISED.search(text)
    link = tag and re.search(r"""href=["']?([^"'\s>]+)""", tag[0])
    return "this is a web page, not a feed" + (
        f"; it gives its feed as {urljoin(url, link[1])}" if link else ""
    )


def _json_posts(text: str) -> Iterator[_Post]:
    from .._reading._json import (
        TOO_DEEP,  # It loads numpy, which XML feeds can do without.
        too_deep,  # It loads numpy, which XML feeds can do without.
    )

    if too_deep(text.encode(errors="replace")):
        raise FeedError("unreadable", TOO_DEEP)
    try:
        feed = json.loads(text, strict=False)
    except ValueError as error:
        raise FeedError("unreadable", f"the JSON is broken: {error}") from None
    if not isinstance(feed.get("items"), list):
        raise FeedError("unreadable", 'this JSON is no JSON Feed: it has no list of "items"')
    for item in feed["items"]:
        if isinstance(item, dict):
            body = "content_html" if item.get("content_html") else "content_text"
            yield _Post(
                id=_text(item.get("id")),
                link=_text(item.get("url")),
                time=_date(item.get("date_published")) or _date(item.get("date_modified")),
                texts=[
                    (_text(item.get(key)), key == "content_html", "") for key in ("title", body, "summary")
                ],
                cited=[link] if (link := _text(item.get("external_url"))) else [],
                tags=list(map(_text, item["tags"])) if isinstance(item.get("tags"), list) else [],
            )


def _text(value: object) -> str:
    """JSON Feed lets an id be a number, and JSON lets text hold half a character."""
    return (
        str(value).encode(errors="replace").decode().strip() if isinstance(value, str | int | float) else ""
    )


def _date(value: object) -> float | None:
    for parse in (datetime.fromisoformat, parsedate_to_datetime):
        with contextlib.suppress(ValueError, OverflowError):
            date = parse(_text(value).upper())
            return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()
    return None
