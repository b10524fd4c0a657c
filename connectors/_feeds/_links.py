"""One spelling for each link, so that two citations of a page are one marker. Nothing here fetches."""

import contextlib
import re
from urllib.parse import quote, unquote, urljoin, urlsplit

_MAX_LENGTH = 4096  # The limit for an id. A canonical link is ASCII, so its length is its size.

_TRACKING = re.compile(
    r"(utm|mtm|pk|hsa|at|ns)_\w+|fbclid|[gd]clid|[gw]braid|gclsrc|gad_source|msclkid|yclid|twclid|ttclid"
    r"|igshid|igsh|mibextid|mc_[ce]id|mkt_tok|_hsenc|_hsmi|_ga|_gl|ref_src|ref_url|cmpid|ncid|ocid|smid|smtyp"
    r"|s_cid|wt\.mc_id|wt_mc|xtor|srsltid|vero_id|oly_(anon|enc)_id|guccounter|phpsessid|jsessionid",
    re.IGNORECASE,
)
# `ref=main` can choose what a page shows; `ref=blog.example` and `ref=rss` only say where the reader was.
_REFERRER = re.compile(
    r"(ref|referrer|source|src|via|from)=([\w.-]+\.[a-z]{2,}|rss.*|feed|atom|newsletter|email|twitter|facebook)",
    re.IGNORECASE,
)
_TRACKING_ON = {
    "x.com": {"s", "t"},
    "youtube.com": {"si", "feature"},
    "youtu.be": {"si", "feature"},
    "open.spotify.com": {"si"},
}
_SAME_SITE = {"twitter.com": "x.com", "mobile.twitter.com": "x.com", "m.youtube.com": "youtube.com"}
# Pages that only pass the reader on, and the parameters that say where to.
_WRAPPERS = {"google.com/url": {"q", "url"}, "l.facebook.com/l.php": {"u"}, "youtube.com/redirect": {"q"}}
_SHARE_PAGES = re.compile(
    r"https://(x\.com/(intent|share)|facebook\.com/(sharer|share\.php|dialog)|bsky\.app/intent"
    r"|linkedin\.com/(shareArticle|sharing)|reddit\.com/submit|pinterest\.com/pin/create|t\.me/share"
    r"|news\.ycombinator\.com/submitlink|api\.whatsapp\.com/send|addtoany\.com/(share|add_to)"
    r"|feeds\.feedburner\.com/~ff|feeds\.wordpress\.com/1\.0)\b"
)
_ESCAPE = re.compile(r"%([0-9a-fA-F]{2})")
_HOST = re.compile(r"[a-z0-9_.-]+|\[[0-9a-f:.]+\]")


def canonical(link: str, base: str = "") -> str | None:
    """The marker for `link`, found on the page `base`, or None if it leads to no web page.

    >>> canonical("HTTP://www.Example.org:80/a/../story/?utm_source=rss&id=7#comments")
    'https://example.org/story?id=7'
    >>> canonical("../two", "https://example.org/posts/one/")
    'https://example.org/posts/two'
    """
    if len(link) > 3 * _MAX_LENGTH:
        return None
    try:
        parts = urlsplit(urljoin(base, link.strip()))
        if parts.scheme not in ("http", "https") or not (host := _host(parts.hostname or "")):
            return None
        if parts.port not in (None, 80, 443):
            host += f":{parts.port}"
        path = _without_dots(_escaped(parts.path))
        query = [_escaped(pair.replace("+", "%20")) for pair in parts.query.split("&") if pair]
    except ValueError:
        return None
    for name, _, value in (pair.partition("=") for pair in query):
        if name in _WRAPPERS.get(host + path, ()) and len(value) < _MAX_LENGTH:
            return canonical(unquote(value))
    query = [pair for pair in query if not _is_tracking(pair, host)]
    if host == "youtu.be" and path:
        host, path, query = "youtube.com", "/watch", [*query, f"v={path[1:]}"]
    query.sort(key=lambda pair: pair.partition("=")[0])
    marker = f"https://{host}{path}" + ("?" + "&".join(query) if query else "")
    return marker if len(marker) <= _MAX_LENGTH else None


def is_share_button(link: str, own: str | None) -> bool:
    """Whether the canonical `link` only offers to pass on the entry whose canonical link is `own`."""
    if _SHARE_PAGES.match(link):
        return True
    page, _, query = link.partition("?")
    if own is None or not query:
        return False
    values = (unquote(pair.partition("=")[2]) for pair in query.split("&"))
    return (page == own and query.startswith("share=")) or any(
        canonical(word) == own for value in values for word in value.split() if "://" in word
    )


def _host(name: str) -> str | None:
    name = f"[{name}]" if ":" in name else unquote(name).lower().rstrip(".")
    if not name.isascii():
        with contextlib.suppress(UnicodeError):
            name = name.encode("idna").decode()
    if name.count(".") > 1:
        name = name.removeprefix("www.")
    return _SAME_SITE.get(name, name) if _HOST.fullmatch(name) else None


def _escaped(text: str) -> str:
    """`text` with exactly those characters escaped that must be, and in capitals."""

    def plain(escape: re.Match[str]) -> str:
        character = chr(int(escape[1], 16))
        free = character.isascii() and (character.isalnum() or character in "-._~!'()*,:@")
        return character if free else escape[0].upper()

    return _ESCAPE.sub(plain, quote(text, safe="%/:@!$&'()*+,;=?"))


def _without_dots(path: str) -> str:
    kept: list[str] = []
    for segment in path.split("/")[1:]:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    return "/".join(["", *kept]).rstrip("/")


def _is_tracking(pair: str, host: str) -> bool:
    name = pair.partition("=")[0]
    return bool(_TRACKING.fullmatch(name) or _REFERRER.fullmatch(pair) or name in _TRACKING_ON.get(host, ()))
