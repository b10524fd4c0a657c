"""One marker for each page, whatever form a link to it has, and none for pages that tell no story.

Nothing here fetches. Stores know entries by digests of `normalised` links, so that function and its tables
may never change. What more is learnt about the forms of links goes into `canonical`.
"""

import contextlib
import re
from collections.abc import Collection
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

# Pages that show another page or lead to it. The group is that page's address, with or without a scheme.
_SHOWN_IN_PATH = re.compile(
    r"https://(?:web\.archive\.org/web/(?:[\d*]+[a-z_]{0,3}/)?"
    r"|archive\.(?:is|ph|today|md|li|vn)/(?:newest/|oldest/|[\d.-]{4,}/|(?=http))"
    r"|google\.[a-z.]{2,6}/amp/(?:s/)?|[\w-]+\.cdn\.ampproject\.org/[cv]/(?:s/)?"
    r"|(?:href\.li\?|12ft\.io/)(?=http))(.+)"
)
_REDIRECT = re.compile(
    r"(?:news\.)?google\.[a-z.]{2,6}/(?:news/)?url|(?:l|lm|m)\.(?:facebook|messenger)\.com/l\.php"
    r"|l\.(?:instagram\.com|threads\.(?:net|com))|out\.reddit\.com/.*|t\.umblr\.com/redirect|medium\.com/r"
    r"|linkedin\.com/(?:redir/redirect|safety/go)|[\w.]+\.safelinks\.protection\.outlook\.com"
    r"|duckduckgo\.com/l|bing\.com/news/apiclick\.aspx|vk\.com/away\.php|slack-redir\.net/link"
    r"|go\.(?:redirectingat|skimresources)\.com|cdn\.embedly\.com/widgets/media\.html"
    r"|facebook\.com/plugins/video\.php|translate\.google\.com/translate|getpocket\.com/redirect"
)
_EDITION = re.compile(r"(?:^|(?<=\.))(?:m|mobile|mobil|amp|touch|www\d)\.(?!(?:com?|org|net)\.\w+$)(?=.+\.)")
_AMP_PATH = re.compile(
    r"(?<=.)(?<!/wiki)(?<!/tag)(?:/amp(?:\.html)?|\.amp)$|[._-]amp(?=\.\w{3,4}$)"
    r"|^(?:/platform)?/(?:amp|amphtml|m|mobile)(?=/.)"
    r"|/amp(?=/[^/]*[-\d])|/(?:index|default)\.(?:s?html?|php|aspx?)$|;jsessionid=.*"
)
_CODE_HOSTS = ("github.com", "gitlab.com", "codeberg.org")  # Where `amp` and `index.html` are names.
# Each video or status, by every address that holds its id.
_BY_ID = [
    (re.compile(pattern), form)
    for pattern, form in {
        r"(?:music\.)?youtube(?:-nocookie)?\.com/(?:(?:embed|shorts|live|v|e)/(?!videoseries|live_stream)"
        r"|watch\?(?:.*&)?v=)([\w-]+)": r"youtube.com/watch?v=\1",
        r"(?:player\.)?vimeo\.com/(?:video/|channels/[^/]+/|groups/[^/]+/videos/)?(\d+)\b": r"vimeo.com/\1",
        r"(?:dai\.ly/|dailymotion\.com/(?:embed/)?video/|geo\.dailymotion\.com/player.*[?&]video=)"
        r"([a-z0-9]+)": r"dailymotion.com/video/\1",
        r"tiktok\.com/(?:@[^/]*/video|embed(?:/v2)?|player/v1|v)/(\d+)": r"tiktok.com/@/video/\1",
        r"instagram\.com/(?:[\w.]+/)?(?:p|reels?|tv)/([\w-]+)": r"instagram.com/p/\1",
        r"(?:x|twitter|fxtwitter|vxtwitter)\.com/(\w+)/status(?:es)?/(\d+)": r"x.com/\1/status/\2",
        r"(?:redd\.it|(?:\w+\.)?reddit\.com(?:/r/\w+)?/comments)/(\w+)"
        r"(?:/[^/?]*)?(?:\?|$)": r"reddit.com/comments/\1",
        r"([\w.-]+)/(?:w|videos/(?:embed|watch))/([0-9a-f-]{36})": r"\1/videos/watch/\2",
    }.items()
]
_REFERRAL = re.compile(
    r"(?:rss|amp|_amp|amp_\w+|usqp|cmp|emc|ito|icid|intcmp|xid|mbid|ftag|taid|sr_share|traffic_source|sref"
    r"|\w+_ref|wt_\w+|ref_|refsrc|referr?er|campaign_id|cmp_?id|wt\.\w+|guce_\w+|ga_\w+|itm_\w+|__\w+|_hs\w+|triedredirect"
    r"|soc_(?:src|trk)|sh_kit|share_?(?:type|id|source)|reflink|trk|spm|ved|usg|rss_?id|from_?rss)(?:=.*)?"
    r"|(?:output|outputtype|format|view)=(?:amp|mobile)|(?:m|mobile|print|share|feed)=(?:[01]|true)",
    re.IGNORECASE,
)
# These can choose what a page shows. They go if the value names a channel, or the path already an article.
# Those of the first group go too if the value is a word, and the page no program that it could steer.
_MAYBE_REFERRAL = re.compile(
    r"(ref|source|src|via|from|mod|track|partner|origin|campaign|medium|share|feature)"
    r"|feed|feedtype|feedname|cid|sh|r",
    re.IGNORECASE,
)
_REFERRER_WORD = re.compile(r"(?!(?:main|master|develop|trunk|head)$|v\d)[a-z][\w.-]*", re.IGNORECASE)
_PROGRAM = re.compile(r"(?:\.(?:php|aspx?|cgi|jsp|pl)|/(?:search|view|show|convert|translate))$")
_CHANNEL = re.compile(
    r"rss|feed|atom|share|social|twitter|facebook|linkedin|reddit|mail|newsletter|homepage|(?<![a-z])(?:hp|tw|fb)\b"
    r"|^hp_|flipboard|yahoo|google",
    re.IGNORECASE,
)
_ARTICLE = re.compile(r"/[^/]*[^\W_]-[^/]+-[^/]+-|/(?:19|20)\d\d/\w\w\w?/.")

_LICENCE = re.compile(
    r"(?:[\w-]+\.)?(?:creativecommons\.org/(?:licen[sc]es|publicdomain|share-your-work)"
    r"|(?:gnu|apache|opensource|spdx|opendatacommons)\.org/(?:licen[sc]es?|copyleft)|choosealicense\.com/licenses"
    r"|(?:unsplash|pexels|pixabay)\.com/(?:service/)?license|mozilla\.org/(?:[\w-]+/)?MPL"
    r"|nationalarchives\.gov\.uk/doc/open-government-licence)\b"
)
_LISTING = re.compile(
    r"(?:/[^/]+)?/(?:tags?|tagged|hashtag|categor(?:y|ies|ia|ie)|kategorie|rubri(?:k|que)|sections?|topics?"
    r"|them(?:a|en)|authors?|autor|auteur|label)(?:/(?!\d)[^/]+){1,2}(?:/page/\d+)?"
    r"|/(?:c|forums?|boards?|groups?|community|categor(?:y|ies)|sections?|tags?)/[^/]+"
    r"|/(?:r|u|users?|profile|people|channel)/[^/]+|/[@~][^/]+|/page/\d+|(?:/[a-z]+)?/(?:19|20)\d\d/[01]\d",
    re.IGNORECASE,
)
_PROFILE = re.compile(
    r"(?:x|facebook|instagram|github|youtube|patreon|tiktok|pinterest)\.com/[^/?]+"
    r"|(?:linkedin\.com/(?:in|company)|youtube\.com/c)/[^/?]+|t\.me/[^/?]+"
)
_SECTION = re.compile(
    r"news|world|politics|business|economy|finance|money|markets|tech|technology|science|health|sports?|football"
    r"|culture|arts|books|film|music|entertainment|lifestyle|travel|food|opinion|environment|education|weather"
    r"|local|national|international|europe|asia|africa|americas|latest|videos?|podcasts?|blogs?|archives?|home"
    r"|about(?:-us)?|contact(?:-us)?|privacy(?:-policy)?|terms(?:-of-\w+)?|subscribe|newsletters?|donate|login|feed|rss"
    r"|licen[sc]e|licensing|copyright|legal|imprint|middle-east|(?:us|uk|world|local|latest|breaking)-news"
    r"|politik|wirtschaft|kultur|nachrichten|impressum|politique|economie|actualites?|monde|politica|economia"
    r"|deportes|cultura|noticias|mundo|en|de|fr|es|it|pt|nl|ru|ja|zh|uk|us|[a-z]{2}[-_](?:us|gb|de|fr|es|br|cn)",
    re.IGNORECASE,
)
_PAGING = re.compile(r"(?:page|paged|lang|hl|locale|edition|sort|cat|tag|category)=[^&]*")
_PLAYER = re.compile(
    r"https://(?:youtube|vimeo|dailymotion|tiktok)\.com/|video|player|embed|\.(?:mp4|webm)\b"
)
_NO_PLAYER = re.compile(
    r"maps|forms?\b|subscribe|newsletter|calendar|/ads?\b|doubleclick|substack\.com/embed$"
)


def canonical(link: str, base: str = "") -> str | None:
    """The marker for `link`, found on the page `base`, or None if it leads to no web page.

    >>> canonical("https://m.news.example/story/amp?mod=rss_home")
    'https://news.example/story'
    >>> canonical("https://www.youtube.com/shorts/abcdefghijk?t=42")
    'https://youtube.com/watch?v=abcdefghijk'
    """
    plain = normalised(link, base)
    return plain and page_of(plain)


def page_of(link: str) -> str:
    """As `canonical`, for a link that is normalised already."""
    for _ in range(4):
        link = _unwrapped(link) or link
    page, _, query = link.removeprefix("https://").partition("?")
    host = page.partition("/")[0]
    path = page[len(host) :]
    if host not in _CODE_HOSTS:
        host, path = _EDITION.sub("", host), _AMP_PATH.sub("", path)
    query = query and "&".join(pair for pair in query.split("&") if not _is_referral(pair, path))
    page = f"{host}{path}?{query}" if query else host + path
    for pattern, form in _BY_ID:
        if match := pattern.match(page):
            page = match.expand(form)
            return f"https://{page.lower() if page.startswith('x.com') else page}"
    return f"https://{page}"


def host_of(link: str) -> str:
    """The host of a normalised link."""
    return link[8:].partition("?")[0].partition("/")[0]


def is_home_page(link: str) -> bool:
    return len(link) == 8 + len(host_of(link))


def is_standing_page(link: str, own: str | None = None, categories: Collection[str] = ()) -> bool:
    """Whether the canonical `link` is a home page, a section, a profile or a licence, and so no news.

    The address and the categories of the post that cites it tell the sections of that post's own site.
    """
    page, _, query = link[8:].partition("?")
    if _LICENCE.match(page):
        return True
    if query and not all(map(_PAGING.fullmatch, query.split("&"))):
        return False
    host, *parts = page.split("/")
    if all(map(_SECTION.fullmatch, parts)) or _PROFILE.fullmatch(page):
        return True
    if _ARTICLE.search(f"/{parts[-1]}"):
        return False
    if _LISTING.fullmatch(page[len(host) :]):
        return True
    if own is None or host_of(own) != host or re.search(r"\d|-.*-", parts[-1]):
        return False
    return own.startswith(f"https://{page}/") or unquote(parts[-1]).casefold().replace("-", " ") in categories


def is_video(link: str) -> bool:
    """Whether a frame with this canonical address plays something, unlike a map, a form or an advert."""
    return bool(_PLAYER.search(link)) and (link.startswith("https://youtube.") or not _NO_PLAYER.search(link))


def _unwrapped(link: str) -> str | None:
    if shown := _SHOWN_IN_PATH.fullmatch(link):
        inner = unquote(shown[1]) if re.match(r"https?:%2F", shown[1]) else shown[1]
        return normalised(re.sub(r"^(?:https?:/+)?", "https://", inner))
    page, _, query = link[8:].partition("?")
    if query and _REDIRECT.fullmatch(page):
        given = {name: value for name, _, value in (pair.partition("=") for pair in query.split("&"))}
        names = ("url", "u", "q", "z", "to", "uddg", "href", "src")
        return next(filter(None, (normalised(unquote(given.get(name, ""))) for name in names)), None)
    return None


def _is_referral(pair: str, path: str) -> bool:
    name, _, value = pair.partition("=")
    if not (maybe := _MAYBE_REFERRAL.fullmatch(name)):
        return bool(_REFERRAL.fullmatch(pair))
    is_word = maybe[1] and _REFERRER_WORD.fullmatch(value) and not _PROGRAM.search(path)
    return bool(is_word or _REFERRAL.fullmatch(pair) or _ARTICLE.search(path) or _CHANNEL.search(value))


def normalised(link: str, base: str = "") -> str | None:
    """One spelling for `link`, found on the page `base`, or None if it leads to no web page.

    >>> normalised("HTTP://www.Example.org:80/a/../story/?utm_source=rss&id=7#comments")
    'https://example.org/story?id=7'
    >>> normalised("../two", "https://example.org/posts/one/")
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
            return normalised(unquote(value))
    query = [pair for pair in query if not _is_tracking(pair, host)]
    if host == "youtu.be" and path:
        host, path, query = "youtube.com", "/watch", [*query, f"v={path[1:]}"]
    query.sort(key=lambda pair: pair.partition("=")[0])
    marker = f"https://{host}{path}" + ("?" + "&".join(query) if query else "")
    return marker if len(marker) <= _MAX_LENGTH else None


def is_share_button(link: str, own: str | None) -> bool:
    """Whether the normalised `link` only offers to pass on the entry whose normalised link is `own`."""
    if _SHARE_PAGES.match(link):
        return True
    page, _, query = link.partition("?")
    if own is None or not query:
        return False
    values = (unquote(pair.partition("=")[2]) for pair in query.split("&"))
    return (page == own and query.startswith("share=")) or any(
        normalised(word) == own for value in values for word in value.split() if "://" in word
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
