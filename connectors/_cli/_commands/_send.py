"""`netcover send`: replay reports into a service."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..._terminal import say
from .._flags._incidents import IncidentFlags
from .._flags._kafka import cluster_options, refuse_without_kafka
from .._flags._reader import ReaderFlags, reader_flags

if TYPE_CHECKING:
    from ....core._reports import Batch
    from ..._client._send import ToUrl
    from ..._client._send_kafka import ToKafka
    from ..._reading._reader import ReportReader

_KAFKA_OPTIONS = cluster_options("Send to the input topic on this Kafka cluster.")
_MOST_NAMED = 10


@click.command(
    params=[*_KAFKA_OPTIONS],
    epilog="""\b
Examples:
  netcover send reports.csv --url http://127.0.0.1:8642
  netcover send reports.csv --kafka localhost:9092 --rate 100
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
@reader_flags()
def command(
    files: tuple[str, ...],
    url: str | None,
    token_file: Path | None,
    rate: float | None,
    sort: bool,
    group_by: str | None,
    reading: ReaderFlags,
    **kafka: Any,
) -> int:
    """Replay reports into a service, through Kafka or by HTTP.

    Files are checked whole before anything is sent. Standard input is sent as it arrives.
    """
    if bool(url) == bool(kafka["kafka"]):
        raise click.UsageError("say where to send: give either --kafka HOST:PORT or --url URL")
    if rate is not None and not 0 < rate < math.inf:
        raise click.UsageError("--rate must be a positive number of reports a second")
    if url:
        refuse_without_kafka(_KAFKA_OPTIONS, kafka)
    elif token_file:
        raise click.UsageError("--token-file needs --url")
    if None not in (group_by, reading.options.marker):
        raise click.UsageError("--group-by names the place, so --marker has no use")
    batches, reader = _read(files, reading, None if group_by is None else IncidentFlags(group_by, None), sort)
    with closing(_connect(url, token_file, kafka)) as target:
        return _replay(batches, lambda part: target.send(part, reader.in_seconds), target.place, rate)


def _read(
    files: Sequence[str], reading: ReaderFlags, places: IncidentFlags | None, sort: bool
) -> "tuple[Iterable[Batch], ReportReader]":
    source = files[0] if files else "-"
    if len(files) < 2 and not sort and (source == "-" or Path(source).is_fifo()):
        reader = reading.reader([source], None, places)
        return reader.follow(source), reader
    batch, reader = reading.read_whole(files, None, places)
    return [batch.in_time_order() if sort else batch], reader


def _connect(url: str | None, token_file: Path | None, kafka: dict[str, Any]) -> "ToKafka | ToUrl":
    if url:
        from ..._client._send import ToUrl

        return ToUrl(url, token_file)
    from ..._client._send_kafka import ToKafka
    from ..._kafka._cluster import KafkaCluster

    return ToKafka(KafkaCluster.from_flags(kafka), kafka["topic"])


def _replay(
    batches: Iterable[Any], send: Callable[[Any], Sequence[tuple[int, str]]], place: str, rate: float | None
) -> int:
    from ..._client._send import paced

    sent = rejected = 0
    try:
        for part in paced(batches, rate):
            for index, reason in send(part):
                rejected += 1
                if rejected <= _MOST_NAMED:
                    say(f"report {sent + index + 1} was rejected: {reason}")
            sent += len(part)
    except (OSError, ValueError, KeyboardInterrupt):
        if sent:
            say(f"stopped after {_reports(sent)} had been acknowledged; some more may have arrived")
        raise
    say(f"sent {_reports(sent)} to {place}" + (f", which rejected {rejected:,}" if rejected else ""))
    return 1 if rejected else 0


def _reports(count: int) -> str:
    return f"{count:,} report{'s' * (count != 1)}"
