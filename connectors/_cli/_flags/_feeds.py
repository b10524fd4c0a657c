"""The flags for feeds and posts, which `feeds`, `posts`, `send` and `serve` share."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._engine import DURATION

if TYPE_CHECKING:
    from ..._feeds._markers._tracker import Kinds
    from ..._http._context import ServiceContext
    from ..._reading._options import Options


def _above_zero(context: click.Context, option: click.Parameter, seconds: float) -> float:
    if not seconds:
        raise click.BadParameter("it must be above 0")
    return float(seconds)


KINDS = [
    click.Option(["--no-links"], is_flag=True, help="Make no markers of the links in posts."),
    click.Option(["--no-phrases"], is_flag=True, help="Make no markers of the phrases quoted in posts."),
    click.Option(["--no-hashtags"], is_flag=True, help="Make no markers of the hashtags in posts."),
    click.Option(["--no-stories"], is_flag=True, help="Make no markers of the stories that posts are about."),
    click.Option(
        ["--embeddings"],
        metavar="MODEL",
        help="Find stories by meaning too, with the ONNX model in this folder or of this name on the Hugging "
        "Face hub, such as Xenova/all-MiniLM-L6-v2.",
    ),
]
COLUMNS = [
    click.Option(["--source"], metavar="COLUMN", help="The column of who published a post."),
    click.Option(["--title"], metavar="COLUMN", help="The column of a post's title."),
    click.Option(["--text"], metavar="COLUMN", help="The column of a post's text, plain or HTML."),
    click.Option(["--address"], metavar="COLUMN", help="The column of a post's own URL."),
]
SHARED = [
    click.Option(
        ["--feeds"],
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Poll the feeds in this file: OPML, or one address on each line.",
    ),
    click.Option(
        ["--feed-timeout"],
        type=DURATION,
        default="30s",
        show_default=True,
        callback=_above_zero,
        help="Give up on a feed that has not arrived whole by then.",
    ),
    *KINDS,
]
OPTIONS = [
    SHARED[0],
    click.Option(
        ["--feed-interval"],
        type=DURATION,
        default="15m",
        show_default=True,
        callback=_above_zero,
        help="The time between two polls of a feed.",
    ),
    *SHARED[1:],
]


def kinds_of(
    no_links: bool, no_phrases: bool, no_hashtags: bool, no_stories: bool, embeddings: str | None
) -> "Kinds":
    """A model is loaded here, so that a bad one stops the command before any work."""
    from ..._feeds._markers._tracker import Kinds

    try:
        kinds = Kinds(not no_links, not no_phrases, not no_hashtags, not no_stories, embeddings)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    kinds.embedder()
    return kinds


def post_options(options: "Options", columns: dict[str, str | None]) -> "Options":
    """The reader's options for a table of posts, with the flags in `COLUMNS`. `--node` is the source too."""
    from ..._feeds._exports import roles_of

    for name in ("marker", "no_time", "no_header"):
        if getattr(options, name):
            raise click.UsageError(f"{options.flag(name)} does not apply to posts")
    given = {**columns, "source": columns["source"] or options.node}
    return replace(options, node=None, roles=roles_of(**given))


def install(
    service: "ServiceContext", feeds: Path | None, feed_interval: float, feed_timeout: float, **switches: Any
) -> None:
    from ..._feeds._route import add_route

    loop, kinds = service.loop, kinds_of(**switches)
    add_route(service, kinds)
    if feeds is None:
        return
    from ....stream import _log
    from ..._feeds._fetching._source import FeedSource
    from ..._feeds._fetching._subscriptions import read_list
    from ..._feeds._markers._tracker import tracker_of

    urls = read_list(feeds, lambda fault: _log.warning("feed_skipped", fault))
    loop.needs_times = "the reports of feeds have times"
    loop.sources.append(
        FeedSource(urls, kinds, tracker_of(loop), feed_interval, feed_timeout, loop.metrics.registry)
    )
