"""Posts from tables: the files that people export, and the records of a request."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ...core._intake._exports._posts import X_ARCHIVE
from ...core._intake._ids import clean_id
from ...core._intake._rows import Origin
from ...core._intake._rules import Role
from ...core._intake._selection import LeftOut
from ...core._intake._sieve import Texts
from ...core._intake._times import EPOCH_SECONDS
from ...core._reports import ReportError
from .._reading._options import Options
from .._reading._reader import ReportReader
from .._reading._source import ByteSource
from ._cells import addresses, joined_text, passage
from ._markers._citations import in_order
from ._markers._content import read_post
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
    "text": "full_text raw_content content content_html content_text body html selftext message "
    "record.text tweet tweet_text post_text post article article_text description summary abstract "
    "excerpt snippet lead caption texte texto inhalt",
    "address": "url link permalink href web_url post_url article_url tweet_url canonical_url uri",
    "links": "urls expanded_urls expanded_url outlinks external_url final_link link",
}
_LISTS = {"title": joined_text, "text": joined_text, "address": addresses, "links": addresses}
# What platforms and the programs that export from them write where there is no author.
_NOBODY = re.compile(
    r"[\[(<] ?(deleted|removed|unknown|unavailable|anonymous|none|na)\b[\w ]*[\])>]"
    r"|deleted[ _](account|user)|handle\.invalid|unknown|anonymous|n/a|nan|none|null|undefined|[-?]+",
    re.IGNORECASE,
)
_NO_AUTHOR = LeftOut("has a placeholder for its author")


class PostRow(NamedTuple):
    """A post as a table gives it. Either of the last two makes `time` the start of a day."""

    source: str
    time: float
    title: str = ""
    text: str = ""
    address: str = ""
    links: str = ""  # One on each line.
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


def roles_of(**given: str | Sequence[str] | None) -> tuple[Role, ...]:
    """The columns of a table of posts, with those that the user has named."""
    return tuple(
        Role(
            name,
            usual,
            given.get(name),
            name in ("title", "text"),
            _LISTS.get(name),
            name in ("address", "links"),
        )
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
        return [(row, post) for _, row, post in taken]

    def _settled(self, parts: list[list[tuple[PostRow, Post]]]) -> Export:
        rows, posts = [row for part in parts for row, _ in part], [post for part in parts for _, post in part]
        if days := complete(rows, posts, time.time()):
            has = "1 post has" if days == 1 else f"{days:,} posts have"
            self._tell(f"{has} a date with no time of day, which counts from the end of that day")
        return Export(in_order(posts), rows)


def posts_in(texts: Texts) -> tuple[list[tuple[int, PostRow, Post]], list[tuple[int, str]]]:
    """The good rows behind their places, which those of one document share, and the others with reasons."""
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
    if texts.origin.export == X_ARCHIVE and not any(sources):
        sources = [_owner(texts.origin)] * len(sources)
    sources = [source.lower() for source in sources] if rules.ignore_case else sources
    taken, bad = [], []
    for place, row in zip(texts.places, map(PostRow, sources, times, *cells, midnights, bare), strict=True):
        # A platform's own host must not stand in for all the authors that it has lost.
        if _NOBODY.fullmatch(row.source.strip()) or (texts.origin.export and not row.source.strip()):
            bad.append((place, _NO_AUTHOR))
            continue
        try:
            taken.append((place, row, post_of(row)))
        except ReportError as error:
            bad.append((place, str(error)))
    return taken, bad


def _owner(archive: Origin) -> str:
    """The name in the file that X puts beside the posts, or else the path of these."""
    path = Path(archive.name)
    if not path.is_file():
        raise archive.error(
            "X's archive does not name its author, so give it as a file, or use netcover send"
        )
    account = path.with_name("account.js")
    name = account.is_file() and re.search(rb'"username"\s*:\s*"(\w+)"', account.read_bytes())
    return name[1].decode() if name else archive.name


def post_of(row: PostRow) -> Post:
    """Raises `ReportError` if the row names no source.

    >>> post = post_of(PostRow("", 7.5, "Fish &amp; chips", "<p>#Supper", "https://www.gazette.example/7"))
    >>> post.node, post.own, post.title, post.hashtags
    ('gazette.example', 'https://gazette.example/7', 'Fish & chips', ['#supper'])
    """
    address, node = row.address.partition("\n")[0], row.source
    if not node.strip():
        if not (link := canonical(address)):
            raise ReportError("the source is missing, and no address gives a host in its place")
        node = host_of(link)
    cited = [link for link in row.links.split("\n") if "://" in link]
    has_links = bool(cited)
    passages = [passage(cell, cited, has_links) for cell in (row.title, row.text)]
    post, _, _ = read_post(address, passages, cited=cited)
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
