"""`netcover feeds`: poll feeds once and print their reports."""

import os
from pathlib import Path

import click
import msgspec

from ..._terminal import say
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
def command(urls: tuple[str, ...], feeds: Path | None, feed_timeout: float, **switches: bool) -> None:
    """Poll RSS, Atom or JSON feeds once, and print their reports as JSON Lines, in time order.

    A node is a feed. The markers of an entry are its own link, the links it cites, the phrases it quotes
    and its hashtags. A feed that fails is named on standard error. The status is 0 if any feed was read.
    """
    from ..._feeds._polls import poll_once
    from ..._feeds._subscriptions import feeds_of, read_list

    kinds = kinds_of(**switches)
    if not urls and feeds is None:
        raise click.UsageError("give the address of a feed, or a list of them with --feeds FILE")
    listed = feeds_of([*map(_address, urls), *(read_list(feeds) if feeds else ())])
    reports, read = poll_once(listed, kinds, feed_timeout, lambda feed, error: say(f"{feed.node}: {error}"))
    if not read:
        raise ValueError("no feed could be read")
    write_stdout(b"".join(map(_line, reports)))
    say(f"read {read} of {len(listed)} feeds: {len(reports):,} reports")


def _address(text: str) -> str:
    from ..._feeds._subscriptions import feed_url

    if os.path.isfile(text) or (text.lower().endswith((".opml", ".txt")) and "/" not in text):
        raise click.UsageError(f"{text} is a file, not an address; for a list of feeds use --feeds {text}")
    try:
        return feed_url(text)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def _line(report: tuple[str, str, float]) -> bytes:
    marker, node, time = report
    fields = {"marker": marker, "node": node, "time": int(time) if time.is_integer() else time}
    return msgspec.json.encode(fields) + b"\n"
