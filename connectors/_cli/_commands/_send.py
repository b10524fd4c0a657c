"""`netcover send`: replay reports into a service."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..._terminal import say
from .._flags._feeds import COLUMNS, post_options
from .._flags._incidents import IncidentFlags
from .._flags._kafka import cluster_options, refuse_without_kafka
from .._flags._reader import ReaderFlags, reader_flags
from ._posts import counted, read_whole

if TYPE_CHECKING:
    from ....core._reports import Batch
    from ..._client._send import ToUrl
    from ..._client._send_kafka import ToKafka
    from ..._reading._options import Options
    from ..._reading._reader import ReportReader

_KAFKA_OPTIONS = cluster_options("Send to the input topic on this Kafka cluster.")
_MOST_NAMED = 10


@click.command(
    params=[*_KAFKA_OPTIONS, *COLUMNS],
    epilog="""\b
Examples:
  netcover send reports.csv --url http://127.0.0.1:8642
  netcover send reports.csv --kafka localhost:9092 --rate 100
  netcover send export.csv --posts --url http://127.0.0.1:8642
  tail -n +1 -f reports.jsonl | netcover send --kafka localhost:9092""",
)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--url", metavar="URL", help="Send to the service at this address.")
@click.option("--token-file", type=Path, metavar="FILE", help="Holds the token, in place of NETCOVER_TOKEN.")
@click.option(
    "--rate", type=float, metavar="N", help="Send N reports a second; by default as fast as can be."
)
@click.option("--sort", is_flag=True, help="Send by time, marker and node, the order in which infer reads.")
@click.option("--group-by", metavar="COLUMN", help="In a plain log, the column of the device or other place.")
@click.option("--posts", is_flag=True, help="The rows are posts, whose markers the service finds.")
@reader_flags()
def command(
    files: tuple[str, ...],
    url: str | None,
    token_file: Path | None,
    rate: float | None,
    sort: bool,
    group_by: str | None,
    posts: bool,
    reading: ReaderFlags,
    **kafka: Any,
) -> int:
    """Replay reports into a service, through Kafka or by HTTP, or posts by HTTP.

    Files are checked whole before anything is sent. Standard input is sent as it arrives.
    """
    columns = {str(flag.name): kafka.pop(str(flag.name)) for flag in COLUMNS}
    if not posts and (given := [name for name, column in columns.items() if column is not None]):
        raise click.UsageError(f"--{given[0]} needs --posts")
    if bool(url) == bool(kafka["kafka"]):
        raise click.UsageError("say where to send: give either --kafka HOST:PORT or --url URL")
    if rate is not None and not 0 < rate < math.inf:
        raise click.UsageError("--rate must be a positive number of reports a second")
    if url:
        refuse_without_kafka(_KAFKA_OPTIONS, kafka)
    elif token_file:
        raise click.UsageError("--token-file needs --url")
    if posts:
        if not url:
            raise click.UsageError("posts go by --url; for Kafka, pipe netcover posts into netcover send")
        if group_by is not None:
            raise click.UsageError("--group-by does not apply to posts")
        return _send_posts(files, post_options(reading.options, columns), sort, url, token_file, rate)
    if None not in (group_by, reading.options.marker):
        raise click.UsageError("--group-by names the place, so --marker has no use")
    batches, reader = _read(files, reading, None if group_by is None else IncidentFlags(group_by, None), sort)
    with closing(_connect(url, token_file, kafka)) as target:
        return _replay(batches, lambda part: target.send(part, reader.in_seconds), target.place, rate)


def _read(
    files: Sequence[str], reading: ReaderFlags, places: IncidentFlags | None, sort: bool
) -> "tuple[Iterable[Batch], ReportReader]":
    if source := _live_input(files, sort):
        reader = reading.reader([source], None, places)
        return reader.follow(source), reader
    batch, reader = reading.read_whole(files, None, places)
    return [batch.in_time_order() if sort else batch], reader


def _live_input(files: Sequence[str], sort: bool) -> str | None:
    source = files[0] if files else "-"
    return source if len(files) < 2 and not sort and (source == "-" or Path(source).is_fifo()) else None


def _send_posts(
    files: Sequence[str],
    options: "Options",
    sort: bool,
    url: str,
    token_file: Path | None,
    rate: float | None,
) -> int:
    """Files go in time order, and in the parts in which `netcover posts` takes them."""
    from ..._client._send import ToUrl
    from ..._feeds._exports import PART_POSTS, ExportReader

    live = _live_input(files, sort)
    exports = ExportReader(options, say).follow(live) if live else [read_whole(files, options)]
    parts = (
        records[start : start + PART_POSTS]
        for records in (export.records() for export in exports)
        for start in range(0, len(records), PART_POSTS)
    )
    with closing(ToUrl(url, token_file, "posts")) as target:
        return _replay(parts, target.send_records, target.place, rate, "post")


def _connect(url: str | None, token_file: Path | None, kafka: dict[str, Any]) -> "ToKafka | ToUrl":
    if url:
        from ..._client._send import ToUrl

        return ToUrl(url, token_file)
    from ..._client._send_kafka import ToKafka
    from ..._kafka._cluster import KafkaCluster

    return ToKafka(KafkaCluster.from_flags(kafka), kafka["topic"])


def _replay(
    batches: Iterable[Any],
    send: Callable[[Any], Sequence[tuple[int, str]]],
    place: str,
    rate: float | None,
    thing: str = "report",
) -> int:
    from ..._client._send import paced

    sent = rejected = 0
    try:
        for part in paced(batches, rate):
            for index, reason in send(part):
                rejected += 1
                if rejected <= _MOST_NAMED:
                    say(f"{thing} {sent + index + 1} was rejected: {reason}")
            sent += len(part)
    except (OSError, ValueError, KeyboardInterrupt):
        if sent:
            say(f"stopped after {counted(sent, thing)} had been acknowledged; some more may have arrived")
        raise
    say(f"sent {counted(sent, thing)} to {place}" + (f", which rejected {rejected:,}" if rejected else ""))
    return 1 if rejected else 0
