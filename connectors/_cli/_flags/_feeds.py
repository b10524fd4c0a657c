"""The flags for feeds, which `feeds` and `serve` share."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ._engine import DURATION

if TYPE_CHECKING:
    from ..._feeds._harvest import Kinds
    from ..._http._context import ServiceContext


def _above_zero(context: click.Context, option: click.Parameter, seconds: float) -> float:
    if not seconds:
        raise click.BadParameter("it must be above 0")
    return float(seconds)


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
    click.Option(["--no-links"], is_flag=True, help="Make no markers of the links in feeds."),
    click.Option(["--no-phrases"], is_flag=True, help="Make no markers of the phrases quoted in feeds."),
    click.Option(["--no-hashtags"], is_flag=True, help="Make no markers of the hashtags in feeds."),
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


def kinds_of(no_links: bool, no_phrases: bool, no_hashtags: bool) -> "Kinds":
    from ..._feeds._harvest import Kinds

    if no_links and no_phrases and no_hashtags:
        raise click.UsageError("--no-links, --no-phrases and --no-hashtags together leave no markers")
    return Kinds(not no_links, not no_phrases, not no_hashtags)


def install(
    service: "ServiceContext", feeds: Path | None, feed_interval: float, feed_timeout: float, **switches: bool
) -> None:
    if feeds is None:
        if given := [name for name, value in switches.items() if value]:
            raise click.UsageError(f"--{given[0].replace('_', '-')} needs --feeds")
        return
    from ..._feeds._source import FeedSource
    from ..._feeds._subscriptions import read_list

    loop, kinds = service.loop, kinds_of(**switches)
    loop.needs_times = "the reports of feeds have times"
    loop.sources.append(
        FeedSource(read_list(feeds), kinds, feed_interval, feed_timeout, loop.metrics.registry)
    )
