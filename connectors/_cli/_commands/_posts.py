"""`netcover posts`: turn an export of posts into reports."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from ..._terminal import Progress, say
from .._flags._feeds import COLUMNS, KINDS, kinds_of, post_options
from .._flags._reader import ReaderFlags, reader_flags
from .._output import write_stdout

if TYPE_CHECKING:
    from ..._feeds._exports import Export
    from ..._reading._options import Options


@click.command(
    "posts",
    params=[*COLUMNS, *KINDS],
    epilog="""\b
Examples:
  netcover posts export.csv | netcover infer --model timed
  netcover posts tweets.jsonl --source user.screen_name --no-stories > reports.jsonl""",
)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@reader_flags()
def command(files: tuple[str, ...], reading: ReaderFlags, **flags: Any) -> None:
    """Print the reports of an export of posts as JSON Lines, in time order.

    A post is a row with a time, a source or an address, and a title or a text. Its node is its source. Its
    markers are the story it is about, its own link, the links it cites, its quotes and its hashtags.
    """
    from ..._feeds._exports import reports_of_export
    from ..._feeds._markers._tracker import Sharing, as_lines

    options = post_options(reading.options, {str(flag.name): flags.pop(str(flag.name)) for flag in COLUMNS})
    kinds = kinds_of(**flags)
    posts, sharing, count = read_whole(files, options).posts, Sharing(kinds), 0
    with Progress("Finding the markers") as bar:
        for done, reports in reports_of_export(posts, kinds):
            write_stdout(as_lines(reports))
            sharing.count(reports)
            count += len(reports)
            bar.update("Finding the markers", done, len(posts))
    rows, sources = sum(post.row is not None for post in posts), len({post.node for post in posts})
    say(f"read {counted(rows, 'post')} of {counted(sources, 'source')}: {counted(count, 'report')}")
    say(str(sharing))


def read_whole(files: Sequence[str], options: "Options") -> "Export":
    from ..._feeds._exports import ExportReader

    if not files and sys.stdin is not None and sys.stdin.isatty():
        raise click.UsageError("name a file of posts, or pipe them in")
    with Progress("Reading") as bar:
        reader = ExportReader(options, say, lambda at: bar.update(f"Reading {at.name}", at.position, at.size))
        return reader.read(files or ["-"])


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


for _option in command.params:
    _option.hidden = _option.name in ("marker", "node", "no_time", "no_header")  # pyright: ignore[reportAttributeAccessIssue]
