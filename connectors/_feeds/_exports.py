"""Posts from tables: the files that people export, and the records of a request."""

import html
import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from ...core._intake._ids import clean_id
from ...core._intake._rules import Role
from ...core._intake._sieve import Texts
from ...core._intake._times import EPOCH_SECONDS
from ...core._reports import ReportError
from .._reading._options import Options
from .._reading._reader import ReportReader
from .._reading._source import ByteSource
from ._markers._citations import in_order
from ._markers._content import Passage, read_post
from ._markers._links import canonical, host_of
from ._markers._post import Post
from ._markers._tracker import Kinds, MemeTracker, Report

PART_POSTS = 1000

# The usual names of the columns, of which an earlier one wins. An outlet comes before those who write for it.
_NAMES = {
    "source": "node source.name outlet publisher publication media_name medium site site_name website "
    "domain hostname host blog feed feed_title channel channel_name newspaper source_id "
    "account.acct user.screen_name user.username author.handle screen_name handle username "
    "account account_name page_name author author.name user user.name creator author_id user_id "
    "quelle fuente",
    "title": "headline heading subject headline.main post_title article_title titel titre titulo título",
    "text": "full_text content content_html content_text body html selftext message record.text tweet "
    "tweet_text post_text post article article_text description summary abstract excerpt snippet "
    "lead caption texte texto inhalt",
    "address": "url link permalink href web_url post_url article_url tweet_url canonical_url uri",
}
_TAG = re.compile(r"</?[a-z][a-z0-9-]*\s*/?>|<[a-z][a-z0-9-]*\s[^<>=]{1,200}=[^<>]*>|<!--", re.IGNORECASE)
_REFERENCE = re.compile(r"&#?\w{1,10};")
# Markdown's link or picture, whose label may hold brackets and whose address parentheses.
_MARKDOWN_LINK = re.compile(
    r"""(!?) \[ ((?:[^\[\]]|\[[^\[\]]*+\])*+) \] [ ]? \( \s*+ <? (?=https?://|/|www\.)
    ((?:\\[()]|[^\s()<>]|\([^\s()]*+\))++) >? (?:\s++(?:"[^"]*+"|'[^']*+'))? \s*+ \)""",
    re.VERBOSE | re.IGNORECASE,
)
_MARKED_UP_LINK = re.compile(r"(?<![_~`])([_~`]{0,3})(https?://[^\s<>`]+`*)", re.IGNORECASE)
_ESCAPED = re.compile(r"\\([^\w\s]|_)")
_SCHEMELESS = re.compile(r"(?://)?(?:[\w-]+\.)+[^\W\d]{2,}(?::\d+)?(?:[/?]\S*)?")


class PostRow(NamedTuple):
    """A post as a table gives it. Either of the last two makes `time` the start of a day."""

    source: str
    time: float
    title: str = ""
    text: str = ""
    address: str = ""
    at_midnight: bool = False
    bare_date: bool = False


class Export(NamedTuple):
    """The posts in time order, each after those that it cites. A post's `row` is its index in `rows`."""

    posts: list[Post]
    rows: list[PostRow]

    def records(self) -> list[bytes]:
        """For `POST /posts`, with the nodes and times that the whole export gave."""
        rows = (
            self.rows[p.row]._replace(source=p.node, time=p.time) for p in self.posts if p.row is not None
        )
        return [msgspec.json.encode({name: getattr(row, name) for name in (*_NAMES, "time")}) for row in rows]


def roles_of(**given: str | None) -> tuple[Role, ...]:
    """The columns of a table of posts, with those that the user has named."""
    return tuple(
        Role(name, usual, given.get(name), suffices=name in ("title", "text"))
        for name, usual in _NAMES.items()
    )


class ExportReader:
    """Reads inputs one after another as one body of posts, under options that have `roles_of`."""

    def __init__(
        self,
        options: Options,
        tell: Callable[[str], None],
        progress: Callable[[ByteSource], None] = lambda source: None,
    ) -> None:
        self._options, self._tell = options, tell
        self._reader = ReportReader(options, tell, progress)

    def read(self, files: Sequence[Any]) -> Export:
        return self._settled(list(map(self._take, self._reader.texts(files))))

    def follow(self, file: str) -> Iterator[Export]:
        """The posts as they arrive. A bad row is named and passed over."""
        return (self._settled([self._take(texts)]) for texts in self._reader.texts([file], live=True))

    def _take(self, texts: Texts) -> list[tuple[PostRow, Post]]:
        taken, bad = posts_in(texts)
        self._reader.refuse(bad, texts.origin)
        return list(taken.values())

    def _settled(self, parts: list[list[tuple[PostRow, Post]]]) -> Export:
        rows, posts = [row for part in parts for row, _ in part], [post for part in parts for _, post in part]
        if days := complete(rows, posts, time.time()):
            has = "1 post has" if days == 1 else f"{days:,} posts have"
            self._tell(f"{has} a date with no time of day, which counts from the end of that day")
        return Export(in_order(posts), rows)


def posts_in(texts: Texts) -> tuple[dict[int, tuple[PostRow, Post]], list[tuple[int, str]]]:
    """The good rows by their place, and the place and the fault of each other one."""
    rules = texts.origin.options
    if texts.time is None:
        raise texts.origin.error(
            f"posts need times, and no column holds them; name one with {rules.flag('time')}"
        )
    times, midnights, bare = texts.time.tolist(), (~texts.has_time_of_day).tolist(), texts.bare_date.tolist()
    is_unsure = not (rules.time_unit or texts.origin.unrelated or texts.origin.has_dates)
    if is_unsure and times and max(times) < EPOCH_SECONDS[0]:
        advice = f"if they count days or something else, give {rules.flag('time_unit')}"
        texts.origin.note("unit", f"taking times such as {times[0]:.15g} as seconds; {advice}")
    sources, *cells = (texts.fields[name] for name in _NAMES)
    sources = [source.lower() for source in sources] if rules.ignore_case else sources
    taken, bad = {}, []
    for place, row in zip(texts.places, map(PostRow, sources, times, *cells, midnights, bare), strict=True):
        try:
            taken[place] = row, post_of(row)
        except ReportError as error:
            bad.append((place, str(error)))
    return taken, bad


def post_of(row: PostRow) -> Post:
    """Raises `ReportError` if the row names no source.

    >>> post = post_of(PostRow("", 7.5, "Fish &amp; chips", "<p>#Supper", "www.gazette.example/7"))
    >>> post.node, post.own, post.title, post.hashtags
    ('gazette.example', 'https://gazette.example/7', 'Fish & chips', ['#supper'])
    """
    address, node = _with_scheme(row.address), row.source
    if not node.strip():
        if not (link := canonical(address)):
            raise ReportError("the source is missing, and no address gives a host in its place")
        node = host_of(link)
    cited: list[str] = []
    passages = [_passage(row.title, cited), _passage(row.text, cited)]
    post, _, _ = read_post(address, passages, cited=list(map(_with_scheme, cited)))
    post.node, post.time = clean_id(node, "source"), row.time
    return post


def complete(rows: Sequence[PostRow], posts: Sequence[Post], now: float) -> int:
    """Set what only a source's other posts can show, and count the posts of which only the day is known.

    Midnight stands for a whole day if the source has it every time. A post is its source's own if it is on
    that source's usual host, unlike what a link blog passes on.
    """
    hosts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    midnights: defaultdict[str, set[float]] = defaultdict(set)
    timed: set[str] = set()
    for row, post in zip(rows, posts, strict=True):
        if post.own:
            hosts[post.node][host_of(post.own)] += 1
        if row.at_midnight:
            midnights[post.node].add(row.time)
        else:
            timed.add(post.node)
    usual = {node: host for node, of in hosts.items() for host, n in of.most_common(1) if 2 * n > of.total()}
    for index, (row, post) in enumerate(zip(rows, posts, strict=True)):
        post.row, post.authored = index, bool(post.own and usual.get(post.node) == host_of(post.own))
        if row.bare_date or (post.node not in timed and len(midnights[post.node] if timed else rows) > 1):
            post.on_day(row.time, now)
    return sum(post.earliest is not None for post in posts)


def reports_of_export(posts: Sequence[Post], kinds: Kinds) -> Iterator[tuple[int, list[Report]]]:
    """The reports of settled posts in parts, each behind the number of posts done so far."""
    tracker, now = MemeTracker(kinds), time.time()
    for start in range(0, len(posts), PART_POSTS):
        yield min(start + PART_POSTS, len(posts)), tracker.reports(posts[start : start + PART_POSTS], now)
        tracker.drop_changes()


def _with_scheme(link: str) -> str:
    link = link.strip()
    return f"https://{link.removeprefix('//')}" if _SCHEMELESS.fullmatch(link) else link


def _passage(cell: str, cited: list[str]) -> Passage:
    """Exports do not say whether a text is HTML or Markdown, and many escape `&` in a text that is neither.

    Markdown's links move to `cited`, and leave their labels.
    """

    def label(link: re.Match[str]) -> str:
        cited.extend(() if link[1] else [_unescaped(_ESCAPED.sub(r"\1", link[3]))])
        return " " if link[1] or "://" in link[2] else link[2]

    def bare(link: re.Match[str]) -> str:
        address = _ESCAPED.sub(r"\1", link[2])
        return address.rstrip(".,;:!?").removesuffix(link[1][::-1]) if link[1] else address

    if "/" in cell:
        cell = _MARKED_UP_LINK.sub(bare, _MARKDOWN_LINK.sub(label, cell))
    return Passage(cell, True) if "<" in cell and _TAG.search(cell) else Passage(_unescaped(cell), False)


def _unescaped(text: str) -> str:
    return _REFERENCE.sub(lambda reference: html.unescape(reference[0]), text)
