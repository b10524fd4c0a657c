"""`netcover feeds`: poll feeds once and print their reports."""

import os
import time
from pathlib import Path
from typing import Any

import click

from ..._terminal import Progress, say
from .._flags._feeds import SHARED, kinds_of
from .._output import write_stdout


@click.command(
    "feeds",
    params=[click.Argument(["urls"], nargs=-1, metavar="[URL]..."), *SHARED],
    epilog="""\b
Examples:
  netcover feeds https://one.example/rss.xml https://two.example/feed.json
  netcover feeds --feeds blogs.opml > reports.jsonl && netcover infer reports.jsonl""",
)
def command(urls: tuple[str, ...], feeds: Path | None, feed_timeout: float, **switches: Any) -> None:
    """Poll RSS, Atom or JSON feeds once, and print their reports as JSON Lines, in time order.

    A node is a feed. The markers of an entry are the story it is about, its own link, the links it cites,
    the phrases it quotes and its hashtags. A feed that fails is named on standard error. The status is 0 if
    any feed was read.
    """
    from ..._feeds._fetching._polling import poll_once
    from ..._feeds._fetching._subscriptions import feeds_of, read_list
    from ..._feeds._markers._tracker import MemeTracker, Sharing, as_lines, reports_of_feeds

    kinds = kinds_of(**switches)
    if not urls and feeds is None:
        raise click.UsageError("give the address of a feed, or a list of them with --feeds FILE")
    listed = feeds_of([*map(_address, urls), *(read_list(feeds, say) if feeds else ())])
    with Progress("Polling the feeds") as bar:
        read = poll_once(listed, feed_timeout, say)
        if not read:
            raise ValueError("no feed could be read")
        bar.update("Finding the markers", 0, None)
        reports = reports_of_feeds(
            MemeTracker(kinds), [post for posts in read for post in posts], time.time()
        )
    write_stdout(as_lines(reports))
    sharing = Sharing(kinds)
    sharing.count(reports)
    say(f"read {len(read)} of {len(listed)} feeds: {len(reports):,} reports")
    say(str(sharing))


def _address(text: str) -> str:
    from ..._feeds._fetching._subscriptions import feed_url

    if os.path.isfile(text) or (text.lower().endswith((".opml", ".txt")) and "/" not in text):
        raise click.UsageError(f"{text} is a file, not an address; for a list of feeds use --feeds {text}")
    try:
        return feed_url(text)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
