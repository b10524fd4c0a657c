"""RSS, Atom and JSON Feed, read into entries."""

import io
import json
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin

import feedparser

from ..._reading._encodings import encoding_of
from ..._reading._json import TOO_DEEP, too_deep
from .._markers._content import Passage, read_post
from .._markers._links import canonical, host_of, normalised
from .._markers._post import digest
from ._dates import read_dates
from ._entries import Document, Entry, FeedError
from ._subscriptions import site_of

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_ROOT = re.compile(r"<(?:\w{1,20}:)?(?:rss|feed|rdf)[\s>]", re.IGNORECASE)
_ENTRY_TAG = re.compile(r"<(/?)(?:\w{1,20}:)?(?:item|entry)[\s>]")
_REFERENCE = re.compile(r"&#(?:[xX]([0-9a-fA-F]{4,})|(\d{5,}));")
_ADVERTISED = re.compile(r"<link\b[^>]{0,300}application/(?:rss\+xml|atom\+xml|feed\+json)[^>]{0,300}>")


@dataclass
class _Item:
    """An entry in any format. `dates` are the best first, and `source` is the feed that it was taken from."""

    id: str
    link: str
    dates: list[str]
    title: Passage | None
    texts: list[Passage]
    cited: list[str]
    tags: list[str]
    source: str = ""


@dataclass
class _Channel:
    items: list[_Item]
    link: str
    language: str
    about: str  # Its title, and the program that made it.


def read_entries(document: Document) -> list[Entry]:
    """The entries in the feed's own order. Raises `FeedError` if the document is no feed."""
    declared = (label.decode() for label in _DECLARED.findall(document.body[:1024]))
    encoding = encoding_of(document.body, *declared, document.charset or "")
    text = document.body.decode(encoding, "replace").lstrip("\ufeff \t\r\n")
    url = document.url.partition("?")[0]  # The query may hold a secret, which no link may inherit.
    try:
        channel = _json_channel(text) if text.startswith("{") else _xml_channel(text, url)
    except (AttributeError, LookupError):  # As feedparser raises when its elements overlap.
        raise FeedError("unreadable", "the XML is broken: its tags do not match") from None
    ids = Counter(item.id for item in channel.items)
    links = Counter(item.link for item in channel.items)
    dates = read_dates([item.dates for item in channel.items], channel.language)
    entries: list[Entry] = []
    for item, date in zip(channel.items, dates, strict=True):
        passages = [item.title or Passage("", False), *item.texts]
        post, content, written = read_post(item.link, passages, url, item.cited, item.tags)
        if item.title is None:
            del content[1]
        entry = Entry([digest(*content)], None, post, written, date.time, date.is_day, date.fault)
        # An id or a link that several entries share tells none of them apart.
        if item.id and ids[item.id] == 1:
            _identify(entry, item, _key(item.id), content[0])
        elif item.link and links[item.link] == 1:
            _identify(entry, item, _key(item.link), content[0])
        entries.append(entry)
    _attribute(entries, channel, url)
    return entries


def _identify(entry: Entry, item: _Item, key: str, own: str) -> None:
    """Ids are reused, so one counts only if two more of the address, the date and the words agree."""
    post, date = entry.post, next(iter(item.dates), "")
    entry.first_keys = key, digest("own", own) if own and key != _key(item.link) else ""
    entry.keys.append(digest(key, "text", date, post.lead or post.title or post.own or ""))
    if post.own:
        entry.keys.append(digest(key, "title", post.own, post.title or post.lead))
    if date or not post.own:
        entry.keys.append(digest(key, "date", post.own or "", date or post.title or post.lead))


def _key(identity: str) -> str:
    """Ids move between http and https. Their fragments stay: a day's posts may differ in nothing else."""
    as_link = normalised(identity)
    return digest(as_link, identity.partition("#")[2]) if as_link else digest(identity)


def _attribute(entries: list[Entry], channel: _Channel, url: str) -> None:
    """Tell a planet's members. A blog also names a source, for a post of its own that it got from there."""
    hosts = [entry.post.own and host_of(entry.post.own) for entry in entries]
    sources = [site_of(item.source) if item.source else None for item in channel.items]
    home = {host_of(link) for address in (url, channel.link) if (link := canonical(address))}
    unsourced = Counter(host for host, source in zip(hosts, sources, strict=True) if host and not source)
    usual = {host for host, count in unsourced.items() if 2 * count > unsourced.total()}
    only_gathers = all(sources) and len(set(sources)) > 1
    is_planet = re.search(r"\bplanet", channel.about, re.IGNORECASE) and len(unsourced.keys() - home) > 1
    for entry, host, source in zip(entries, hosts, sources, strict=True):
        if source and (only_gathers or (host and host not in home | usual)):
            entry.member = source
        elif is_planet and host not in home:
            entry.member = host
        entry.post.authored = bool(entry.member) or host in home | usual


def _xml_channel(text: str, url: str) -> _Channel:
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
    feed = parsed.feed
    about = f"{feed.get('title')} {feed.get('generator')}"
    items = [_xml_item(entry, url) for entry in entries]
    return _Channel(items, _text(feed.get("link")), _text(feed.get("language")), about)


def _xml_item(entry: Any, url: str) -> _Item:
    title, *texts = (
        Passage(part.value, "html" in part.type, part.base and _joined(url, part.base)) if part else None
        for part in (entry.get("title_detail"), *entry.get("content", ()), entry.get("summary_detail"))
    )
    source = entry.get("source") or {}
    # The blog's own address first: its feed may be kept by a service that keeps many.
    addresses = [*(link.get("href") for link in source.get("links", ()) if link.get("rel") == "alternate")]
    addresses += [
        source.get("href"),
        *(link.get("href") for link in source.get("links", ())),
        source.get("id"),
    ]
    return _Item(
        id=_text(entry.get("id")),
        link=_text(entry.get("feedburner_origlink")) or _own_link(entry),
        # feedparser's own reading of dates drops zones and PM without a sign, so only their text is taken.
        dates=[
            date for kind in ("published", "created", "updated") if (date := _text(dict.get(entry, kind)))
        ],
        title=title,
        texts=list(filter(None, texts)),
        cited=[link.get("href", "") for link in entry.get("links", ()) if link.rel in ("related", "via")],
        tags=[_text(tag.get("term")) for tag in entry.get("tags", ())],
        source=next(filter(normalised, map(_text, addresses)), ""),
    )


def _joined(url: str, link: str) -> str:
    """`url` itself, if the link is none. Each link of a post is joined to this, so it must not be long."""
    return urljoin(url, link.strip()) if normalised(link, url) else url


def _own_link(entry: Any) -> str:
    """feedparser takes an entry's id for its missing link, even an id that is a bare number."""
    link = _text(entry.get("link"))
    return "" if entry.get("guidislink") and link == entry.get("id") and "/" not in link else link


def _valid_reference(reference: re.Match[str]) -> str:
    """feedparser raises on a reference to what is no character, such as half an emoji."""
    code = int(reference[1], 16) if reference[1] else int(reference[2].lstrip("0")[:8] or 0)
    if 0xD800 <= code <= 0xDFFF or code > 0x10FFFF:
        return "\ufffd"
    return reference[0] if len(reference[0]) < 20 else f"&#{code};"


def _what_else(text: str, url: str) -> str:
    if not text:
        return "the answer is empty"
    if not re.search(r"<(!doctype html|html|head|body)\b", text[:4096], re.IGNORECASE):
        return "this is not RSS, Atom or JSON Feed"
    tag = _ADVERTISED.search(text)
    link = tag and re.search(r"""href=["']?([^"'\s>]+)""", tag[0])
    return "this is a web page, not a feed" + (
        f"; it gives its feed as {_joined(url, link[1])}" if link else ""
    )


def _json_channel(text: str) -> _Channel:
    if too_deep(text.encode(errors="replace")):
        raise FeedError("unreadable", TOO_DEEP)
    try:
        feed = json.loads(text, strict=False)
    except ValueError as error:
        raise FeedError("unreadable", f"the JSON is broken: {error}") from None
    if not isinstance(feed.get("items"), list):
        raise FeedError("unreadable", 'this JSON is no JSON Feed: it has no list of "items"')
    items = [_json_item(item) for item in feed["items"] if isinstance(item, dict)]
    return _Channel(items, *(_text(feed.get(key)) for key in ("home_page_url", "language", "title")))


def _json_item(item: dict[str, Any]) -> _Item:
    body = "content_html" if item.get("content_html") else "content_text"
    return _Item(
        id=_text(item.get("id")),
        link=_text(item.get("url")),
        dates=[date for key in ("date_published", "date_modified") if (date := _text(item.get(key)))],
        title=Passage(_text(item.get("title")), False),
        texts=[Passage(_text(item.get(key)), key == "content_html") for key in (body, "summary")],
        cited=[link] if (link := _text(item.get("external_url"))) else [],
        tags=list(map(_text, item["tags"])) if isinstance(item.get("tags"), list) else [],
    )


def _text(value: object) -> str:
    """JSON Feed lets an id be a number, and JSON lets text hold half a character."""
    return (
        str(value).encode(errors="replace").decode().strip() if isinstance(value, str | int | float) else ""
    )
