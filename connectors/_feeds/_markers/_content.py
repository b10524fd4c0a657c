"""What the text of a post holds: the links it cites, the phrases it quotes, its hashtags and first lines."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import urljoin

from lxml.html import HTMLParser

from ._links import canonical, is_home_page, is_share_button, is_standing_page, is_video, normalised, page_of
from ._post import Post
from ._words import GAP, MARKS, is_character, weight, words_of

_MIN_WORDS = 4
_MAX_WORDS = 100
_MAX_PHRASE_LENGTH = 2000
_LEAD_LENGTH = 400
# The parser searches all open elements for each end tag. Browsers stop nesting at this depth too.
_MAX_DEPTH, _PIECE = 512, 1 << 13

_BLOCKS = re.compile(
    r"p|div|li|[uod]l|d[td]|h[1-6r]|t[dhr]|table|blockquote|pre|section|article|fig\w+|footer"
)
_NOT_PROSE = {"script", "style", "code", "pre", "kbd", "samp", "textarea", "svg"}
_CREDITS = {"cite", "footer", "figcaption"}  # Inside a block quote, these name who is quoted.
_FRAMES = {"iframe", "amp-iframe", "embed", "object"}
_PLAYERS = {
    "lite-youtube": "https://youtu.be/",
    "amp-youtube": "https://youtu.be/",
    "lite-vimeo": "https://vimeo.com/",
    "amp-vimeo": "https://vimeo.com/",
}
_STANDING = {"license", "author", "home", "me", "category", "index"}  # Values of `rel`.
_CLOSERS = {
    "\u201c": "\u201d",
    "\u201e": "\u201c",
    "\u00ab": "\u00bb",
    "\u2018": "\u2019",
    "\u300c": "\u300d",
    '"': '"',
}
_QUOTED_LINE = re.compile(rf"\n(?=[^\S\n]*+[{''.join(_CLOSERS)}])")

_URL = re.compile(
    r"https?://[^\s<>\"\u201c\u201d\u2019\u00ab\u00bb\u3000-\u303f\uff01-\uff20]+", re.IGNORECASE
)
_HASHTAG = re.compile(rf"(?<![\w&/#=])[#\uff03]([\w{MARKS}]{{2,100}})(?![\w{MARKS}])")
_COLOUR = re.compile(r"(?=.*\d)([0-9a-f]{6}|[0-9a-f]{8})")
# A straight or single mark opens only before a word and closes only after one: it is also an inch sign
# and an apostrophe.
_QUOTED = re.compile(
    r"""
      \u201c ([^\u201c\u201d"]{1,2000}) [\u201d"]
    | \u201e ([^\u201e\u201c\u201d"]{1,2000}) [\u201c\u201d"]
    | \u00ab ([^\u00ab\u00bb]{1,2000}) \u00bb
    | \u00bb (?=\w) ([^\u00ab\u00bb]{1,2000}) \u00ab
    | \u300c ([^\u300c\u300d]{1,2000}) \u300d
    | (?<!\w) ["\u201d] (?=\S) ([^"\u201c\u201d]{1,2000}) ["\u201d] (?!\w)
    | (?<![\w.,!?]) ['\u2018] (?!\s|\d\ds|(?:em|tis|til|n)\b)
      ((?:[^'\u2018\u2019]|(?<=\w)['\u2019](?=\w)){1,2000}) (?<=\S) ['\u2019] (?!\w)
    """,
    re.VERBOSE,
)


@dataclass
class Content:
    """Links are as written. A phrase is its words with a space between them. A hashtag has its `#`.

    `embedded` are the addresses of frames and videos, and `standing` the links that say they are no news.
    """

    paragraphs: list[str] = field(default_factory=list)
    embedded: list[str] = field(default_factory=list)
    standing: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    phrases: list[str] = field(default_factory=list)
    hashtags: list[str] = field(default_factory=list)


class Passage(NamedTuple):
    """A title, a summary or a body, and the base that it declares for its links."""

    value: str
    is_html: bool
    base: str = ""


def read_post(
    link: str,
    passages: Sequence[Passage],
    base: str = "",
    cited: Sequence[str] = (),
    tags: Sequence[str] = (),
) -> tuple[Post, list[str], list[str]]:
    """A post that still lacks its node and time, what stores know it by, and its links in the forms given.

    The first passage is its title. Stores hold digests of the second result, so it may never change.
    """
    own = normalised(link, base) if link else None
    page = urljoin(base, link.strip()) if own else base
    links = [normalised(link, page) for link in cited if link]
    contents = [read_content(passage.value, passage.is_html) for passage in passages]
    videos: list[str] = []
    standing: set[str | None] = set()
    for passage, content in zip(passages, contents, strict=True):
        at = passage.base or page
        links += (normalised(link, at) for link in content.links)
        videos += filter(is_video, filter(None, (canonical(frame, at) for frame in content.embedded)))
        standing.update(canonical(link, at) for link in content.standing)
    found = [link for link in dict.fromkeys(links) if link and link != own and not is_share_button(link, own)]
    address = own and page_of(own)
    categories = {tag.casefold().replace("-", " ") for tag in tags}
    post = Post(
        node="",
        time=0,
        own=None if not address or is_home_page(address) else address,
        links=[
            link
            for link in dict.fromkeys((*map(page_of, found), *videos))
            if link != address and link not in standing and not is_standing_page(link, address, categories)
        ],
        phrases=list(dict.fromkeys(phrase for content in contents for phrase in content.phrases)),
        hashtags=list(
            dict.fromkeys([*hashtags_in(" ".join(tags)), *(tag for c in contents for tag in c.hashtags)])
        ),
        title=" ".join(contents[0].paragraphs)[:_LEAD_LENGTH],
        lead=next(filter(None, ("\n".join(c.paragraphs) for c in contents[1:])), "")[:_LEAD_LENGTH],
    )
    prose = ("".join(content.paragraphs) for content in contents)
    return post, [own or "", *prose, *found], list(dict.fromkeys(found + videos))


def read_content(value: str, is_html: bool) -> Content:
    """Search a title, a summary or a body.

    >>> content = read_content('<p>She said <q>the river is rising fast</q> #Flood', is_html=True)
    >>> content.phrases, content.hashtags
    (['the river is rising fast'], ['#flood'])
    """
    if not value:
        return Content()
    if is_html:
        page = _Page(value)
        paragraphs, content = page.paragraphs, page.content
    else:
        parts = re.split(r"\n[ \t\r]*\n", value)
        paragraphs, content = [(part, part.lstrip().startswith("> ")) for part in parts], Content()
        content.links += _bare_links(value)
    paragraphs = [(bare, is_quote) for text, is_quote in paragraphs if (bare := _URL.sub(" ", text).strip())]
    content.paragraphs = [" ".join(text.split()) for text, _ in paragraphs]
    for (text, is_quote), (following, _) in pairwise([*paragraphs, ("", False)]):
        text = " ".join(" ".join(_closed(text, following)).split())
        quotes = [match[match.lastindex or 0] for match in _QUOTED.finditer(text)]
        # A block quote that is mostly one quotation is that quotation, and the rest its credit.
        if is_quote and 2 * max(map(len, quotes), default=0) <= len(text):
            quotes.insert(0, text)
        content.phrases += filter(None, map(_phrase, quotes))
        content.hashtags += hashtags_in(text)
    return content


def _closed(paragraph: str, following: str) -> Iterator[str]:
    """The paragraph in pieces. A quote that runs on opens each new line and closes only its last."""
    for line, after in pairwise([*_QUOTED_LINE.split(paragraph), following]):
        mark = after.lstrip()[:1]
        closer = _CLOSERS.get(mark, "")
        is_open = line.count(mark) % 2 if closer == mark else line.count(mark) > line.count(closer)
        yield line.rstrip() + closer if closer and is_open else line


def hashtags_in(text: str) -> list[str]:
    """The hashtags of `text`, without case. Numbers, such as #12, and colours are none."""
    tags = (unicodedata.normalize("NFKC", tag.casefold()) for tag in _HASHTAG.findall(text))
    return [f"#{tag}" for tag in tags if any(map(str.isalpha, tag)) and not _COLOUR.fullmatch(tag)]


def _phrase(quote: str) -> str | None:
    words = words_of(quote[:_MAX_PHRASE_LENGTH])[:_MAX_WORDS]
    length = sum(0.5 if is_character(word) else 1 for word in words if word != GAP)
    return " ".join(words) if length >= _MIN_WORDS and any(map(weight, words)) else None


def _bare_links(text: str) -> list[str]:
    """The addresses written out in `text`, without the punctuation of the sentence around them."""
    links: list[str] = []
    for link in _URL.findall(text):
        if link.endswith(("…", "...")):
            continue  # Cut short, as in a summary: it would name another page.
        link = link.rstrip(".,;:!?'*]")
        if link.endswith(")") and link.count(")") > link.count("("):
            link = link[:-1].rstrip(".,;:!?")
        links.append(link)
    return links


class _Page:
    """Gathers the links, and the prose as paragraphs, each with whether it is in a block quote."""

    def __init__(self, html: str) -> None:
        self.content = Content()
        self.paragraphs: list[tuple[str, bool]] = []
        self._pieces: list[str] = []
        self._depth = Counter[str]()
        self._open = 0
        self._text: list[str] = []
        # Feeds leave CDATA marks in their HTML, and the parser would drop a `</p>` that was never opened.
        data = html.replace("<![CDATA[", "").replace("</p>", "</p><hr>").encode(errors="replace")
        parser = HTMLParser(target=self, encoding="utf-8", huge_tree=True)
        for start in range(0, len(data), _PIECE):
            parser.feed(data[start : start + _PIECE])
            if self._open > _MAX_DEPTH or start + _PIECE >= len(data):
                parser.close()

    def start(self, tag: str, given: Mapping[str, str]) -> None:
        self._boundary(tag, q="\u201c", br="\n")
        self._open += 1
        self._depth[tag] += 1
        link = given.get("href") if tag == "a" else given.get("cite") if tag in ("blockquote", "q") else None
        relations = (given.get("rel") or "").split()
        is_label = {"tag", "hashtag"} & {*relations, *(given.get("class") or "").split()}
        if link and link.strip()[:1] not in ("", "#") and not is_label:
            self.content.links.append(link)
            if _STANDING.intersection(map(str.lower, relations)):
                self.content.standing.append(link)
        elif tag in _FRAMES or tag in ("video", "source"):
            # A page that loads its frames late keeps the true address in an attribute of its own.
            names = ("data-src", "data-lazy-src", "src", "data")
            self.content.embedded += [*filter(None, map(given.get, names))][:1]
        elif tag in _PLAYERS and (video := given.get("videoid") or given.get("data-videoid")):
            self.content.embedded.append(_PLAYERS[tag] + video)

    def end(self, tag: str) -> None:
        self._boundary(tag, q="\u201d")
        self._open -= 1
        self._depth[tag] -= 1

    def data(self, text: str) -> None:
        self._text.append(text)  # It comes in pieces, which may cut an address.

    def close(self) -> None:
        self._boundary("p")
        self._open = 0
        self._depth.clear()

    def _boundary(self, tag: str, **marks: str) -> None:
        text, is_within = "".join(self._text), self._depth.get
        self._text.clear()
        if text and not any(map(is_within, _NOT_PROSE)):
            if not is_within("a"):
                self.content.links += _bare_links(text)
            if not (is_within("blockquote") and any(map(is_within, _CREDITS))):
                self._pieces.append(text)
        if self._pieces and _BLOCKS.fullmatch(tag):
            self.paragraphs.append(("".join(self._pieces), bool(is_within("blockquote"))))
            self._pieces.clear()
        elif tag in marks:
            self._pieces.append(marks[tag])
