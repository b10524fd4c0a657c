"""`netcover stream`: reports in, updates out as they happen."""

import os
import sys
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import click
import msgspec

from ....core._engine import Engine, ingest_each, model_of, new_engine
from ....core._network import Edge, Update
from ....core._reports import Batch
from ..._terminal import say
from .._flags._engine import EngineFlags, engine_flags
from .._flags._incidents import IncidentFlags, incident_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import write_stdout

_BATCHES_AHEAD = 4
_LINES_A_WRITE = 2000
_encode_lines = msgspec.json.Encoder().encode_lines


class _Brief(msgspec.Struct, gc=False):
    """An update without `changed`."""

    seq: int
    added: tuple[Edge, ...]
    removed: tuple[Edge, ...]
    bits: float | None
    threshold: int | None


@click.command(
    epilog="""\b
Examples:
  netcover stream examples/reports.csv
  tail -n +1 -f reports.csv | netcover stream --window 7d
  netcover simulate --endless --rate 200 | netcover stream --all"""
)
@click.argument("file", default="-")
@click.option("--all", "every", is_flag=True, help="Print a line for every report, with the changed gains.")
@engine_flags()
@reader_flags()
@incident_flags
def command(
    file: str, every: bool, engine: EngineFlags, reading: ReaderFlags, incidents: IncidentFlags | None
) -> None:
    """Read reports and print updates as they happen.

    Each report that adds or removes an edge gets a line of JSON, and a closing line has the final seq, bits
    and threshold. A bad row is named on standard error and passed over. Without FILE, standard input is read.
    """
    settings = reading.settings(engine)
    if file == "-" and sys.stdin is not None and sys.stdin.isatty():
        say('type reports such as {"marker": "a", "node": "b", "time": 1}; Ctrl-D ends')
    batches = reading.follow(file, engine, incidents)
    if os.path.isfile(0 if file == "-" else file):
        batches = click.get_current_context().with_resource(closing(_read_ahead(batches)))
    batch = next(batches, None)
    running = new_engine(settings)
    while batch is not None:
        _print(ingest_each(running, batch, every), every)
        batch = _wait(batches, running, every)
    _close(running, every)


def _read_ahead(batches: Iterator[Batch]) -> Generator[Batch, None, None]:
    """Read on another thread, which the exit waits for. So this is not for a pipe, which may stay silent."""
    pool = ThreadPoolExecutor(1, "netcover-read")
    try:
        coming = deque(pool.submit(next, batches, None) for _ in range(_BATCHES_AHEAD))
        while (batch := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, batches, None))
            yield batch
    finally:
        pool.shutdown(cancel_futures=True)


def _wait(batches: Iterator[Batch], engine: Engine, every: bool) -> Batch | None:
    try:
        return next(batches, None)
    except KeyboardInterrupt:  # Only here has every update been printed, so that a closing line is true.
        _close(engine, every)
        raise


def _close(engine: Engine, every: bool) -> None:
    counts = model_of(engine).counts()
    _print(iter([Update(engine.seq, (), (), (), counts.bits, counts.threshold)]), every)


def _print(updates: Iterator[Update], every: bool) -> None:
    lines = updates if every else (_Brief(u.seq, u.added, u.removed, u.bits, u.threshold) for u in updates)
    while some := list(islice(lines, _LINES_A_WRITE)):
        write_stdout(_encode_lines(some))
