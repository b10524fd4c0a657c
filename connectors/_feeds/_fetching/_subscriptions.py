"""Which feeds to poll, from OPML or a list of addresses, and the node that each one is."""

import csv
import html
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import httpx

from ..._reading._encodings import encoding_of
from .._markers._links import normalised
from .._markers._post import digest

_SCHEMELESS = re.compile(r"([\w-]+\.)+[^\W\d]{2,}(:\d+)?([/?]\S*)?")
_ADDRESS = re.compile(
    r"(?<![a-z])[a-z]+:(?:https?:)?//(?:[,;]++(?!https?://)|[^\s,;\"<>\u201c\u201d])+", re.IGNORECASE
)
_FEED_ATTRIBUTE = re.compile(r"""\sxmlUrl\s*=\s*(?:"([^"]*)"|'([^']*)')""", re.IGNORECASE)
_SECRET = re.compile(r"token|key|secret|auth|pass|sig|credential", re.IGNORECASE)
_FEED_WORD = re.compile(
    r"(feeds?|rss2?0?|atom|index|all|posts?|default|main|full)([._-](xml|rss2?|atom|json|php|html|rdf))*",
    re.IGNORECASE,
)
_FEED_QUERY = re.compile(r"(feed|alt|format|type|flav|max-results)=|$")
_MAX_NAME = 200


class Feed(NamedTuple):
    """`key` stands for the feed in the store. `url` may hold a secret, so messages give `node`."""

    key: str
    url: str
    node: str


def feed_url(text: str) -> str:
    """The address to request for what a user wrote, or a ValueError."""
    url = "".join(c for c in text if unicodedata.category(c) != "Cf").strip()
    url = re.sub(r"(?i)^feed:(?=https?:)", "", re.sub(r"(?i)^feed://", "http://", url))
    if _SCHEMELESS.fullmatch(url):
        url = f"https://{url}"
    try:
        parsed = httpx.URL(url)
        if parsed.host and normalised(url):
            return str(parsed.copy_with(fragment=None))
    except (httpx.InvalidURL, ValueError):
        pass
    raise ValueError(f"{_shown(text)[:80]!r} is no http or https address")


def _shown(text: str) -> str:
    """Without a password or a query. A password with `/` or `?` in it may be why the address is bad."""
    before, at, after = text.rpartition("@")
    if at:
        scheme = re.match(r"\s*[A-Za-z]+://", before)
        text = f"{scheme[0] if scheme else ''}…{'' if '?' in before else after}"
    return re.sub(r"(?<=\?).*", "…", text)


def read_list(path: Path, warn: Callable[[str], None]) -> list[str]:
    """The addresses in an OPML file, or in a file with one on each line. A bad one is named and skipped."""
    data = path.read_bytes()
    text = re.sub(r"\r\n?", "\n", data.decode(encoding_of(data), "replace")).lstrip("\ufeff").rstrip("\x1a\0")
    if data.startswith((b"PK\x03\x04", b"{\\rtf")) or "\0" in text:
        raise ValueError(f"{path}: this is not plain text; save it as OPML, or with one address on each line")
    is_xml = re.match(r"\s*<(\?xml|!|opml|rss|feed\s|html)", text, re.IGNORECASE)
    urls: list[str] = []
    faults: list[str] = []
    try:
        for number, address in _outlines(text) if is_xml else _lines(text):
            try:
                urls.append(feed_url(address))
            except ValueError as error:
                faults.append(f"{path}: line {number}: {error}")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if faults and not urls:
        raise ValueError(faults[0])
    for fault in faults:
        warn(f"{fault}; it is skipped")
    if not urls:
        lacking = "no outline has an xmlUrl" if is_xml else "give one address on each line, or OPML"
        raise ValueError(f"{path}: it lists no feeds; {lacking}")
    return urls


def feeds_of(urls: Iterable[str], named: Mapping[str, str] | None = None) -> list[Feed]:
    """Each feed once. Its node is the shortest that tells it apart: host, then path, then query.

    A feed whose key is in `named` keeps that name, so that a new neighbour does not split its history.

    >>> urls = ["https://www.one.example/rss", "https://many.example/ann/rss", "https://many.example/bo/rss"]
    >>> [feed.node for feed in feeds_of(urls)]
    ['one.example', 'many.example/ann/rss', 'many.example/bo/rss']
    """
    listed: dict[str, tuple[str, list[str]]] = {}
    for url in urls:
        parsed = httpx.URL(url)
        host = parsed.host.removeprefix("www.") if parsed.host.count(".") > 1 else parsed.host
        host = (f"[{host}]" if ":" in host else host) + (f":{parsed.port}" if parsed.port else "")
        page = host + parsed.path.rstrip("/")
        key = digest(page, parsed.query.decode())
        names = [host, page, f"{page}?{_without_secrets(parsed.query.decode())}".rstrip("?")]
        names = [unicodedata.normalize("NFC", name[:_MAX_NAME]).strip() for name in names]
        listed.setdefault(key, (url, [*names, f"{names[1]}#{key}"]))
    kept = {key: name for key, name in (named or {}).items() if key in listed}
    kept = {key: name for name, key in {name: key for key, name in kept.items()}.items()}
    wanted = [Counter(names[level] for _, names in listed.values()) for level in range(4)]
    taken = set(kept.values())
    feeds: list[Feed] = []
    for key, (url, names) in listed.items():
        free = (
            name for name, count in zip(names, wanted, strict=True) if count[name] == 1 and name not in taken
        )
        feeds.append(Feed(key, url, kept.get(key) or next(free)))
        taken.add(feeds[-1].node)
    return feeds


def site_of(url: str) -> str | None:
    """The name of the blog that a feed or a home page belongs to, which no neighbour can change.

    >>> site_of("https://www.ann.example/feed/atom.xml"), site_of("https://many.example/feed/@bo")
    ('ann.example', 'many.example/@bo')
    """
    if not (link := normalised(url)):
        return None
    page, _, query = link.removeprefix("https://").partition("?")
    host, *path = re.sub(r"/(category|categories|tags?|-|search/label)/.*", "", page).split("/")
    name = unquote("/".join([host, *(part for part in path if not _FEED_WORD.fullmatch(part))]))
    query = _without_secrets("&".join(pair for pair in query.split("&") if not _FEED_QUERY.match(pair)))
    name = "".join(filter(str.isprintable, f"{name}?{query}".rstrip("?")))
    return unicodedata.normalize("NFC", name[:_MAX_NAME]).strip()


def nodes_by_site(feeds: Iterable[Feed]) -> dict[str, str]:
    """So that a planet's member whose own feed is listed too is one node."""
    return {site: feed.node for feed in feeds if (site := site_of(feed.url))}


def _without_secrets(query: str) -> str:
    return unquote("&".join(pair for pair in query.split("&") if not _SECRET.search(pair.partition("=")[0])))


def _outlines(text: str) -> Iterator[tuple[int, str]]:
    """Exports are often not well-formed, with a bare `&` in an address, so no XML parser reads them here."""
    if not re.search(r"<opml\b", text, re.IGNORECASE):
        raise ValueError("this is XML or HTML but not OPML; give a list of the feeds' addresses")
    if not re.search(r"</opml\s*>", text, re.IGNORECASE):
        raise ValueError("the OPML is cut short: it has no </opml>")
    text = re.sub(r"(?s)<!--.*?(?:-->|$)", lambda comment: "\n" * comment[0].count("\n"), text)
    number, counted = 1, 0
    for match in _FEED_ATTRIBUTE.finditer(text):
        number, counted = number + text.count("\n", counted, match.end()), match.end()
        value = re.sub(
            r"&#?\w{1,32};", lambda reference: html.unescape(reference[0]), match[1] or match[2] or ""
        )
        if value.strip():
            yield number, value


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Comments are skipped, as are a title and a header above the first address, and names beside one."""
    delimiter, column, started = "\t", None, False
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"(^|\s)#(\s.*|$)|^[\s\"]*#.*", "", line)
        if not line.strip(' \t\u00a0\u200b\ufeff,;"'):
            continue
        cells = next(csv.reader([line[:100_000]], delimiter=delimiter))
        cells = cells if column is None else cells[column : column + 1]
        found = [url.rstrip(",;'") for cell in cells for url in _ADDRESS.findall(cell)]
        found = found or [word for cell in cells if _SCHEMELESS.fullmatch(word := cell.strip(" \u00a0,;"))]
        if found or started:
            started = True
            yield from ((number, url) for url in found or [line.strip()])
        else:
            delimiter = max("\t,;|", key=line.count)
            column = _feed_column(line.split(delimiter))


def _feed_column(header: list[str]) -> int | None:
    """In a table with the address of both the site and its feed, the column that has the feed's."""
    names = [re.sub(r"[\W_]", "", name).lower() for name in header]
    return next((n for n, name in enumerate(names) if re.fullmatch(r"(feed|xml|rss)(url|link)", name)), None)
