"""`netcover stream`: reports in, updates out as they happen."""

import os
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from itertools import islice

import click
import msgspec
import numpy as np
from msgspec.structs import replace

from ....core._driver import failure_note
from ....core._engine import Engine, driver_of, ingest_each, model_of, new_engine, standstill
from ....core._network import Edge, Update
from ....core._reports import Batch
from ....stream._settling import Settler
from ..._terminal import say
from .._flags._engine import EngineFlags, engine_flags, note_unmatched
from .._flags._incidents import IncidentFlags, incident_flags
from .._flags._reader import ReaderFlags, reader_flags
from .._output import say_sentence, write_stdout

_LOOK_SECONDS = 0.1
_BATCHES_AHEAD = 4
_LINES_A_WRITE = 2000
_encode_lines = msgspec.json.Encoder().encode_lines


class _Line(msgspec.Struct, gc=False, omit_defaults=True, kw_only=True):
    """An update with the `time` of the latest report so far. Only `--all` has `changed`."""

    seq: int
    added: tuple[Edge, ...]
    removed: tuple[Edge, ...]
    changed: tuple[Edge, ...] | None = None
    bits: float | None
    threshold: int | None
    time: float | None = None
    withheld: str | None = None
    model: str | None = None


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

    Each report that adds or removes an edge gets a line of JSON, and a closing line has the final seq, bits,
    threshold and model. The network is settled whenever the input pauses, and at its end. A bad row is named
    on standard error and passed over. Without FILE, standard input is read.
    """
    settings = reading.settings(engine)
    if file == "-" and sys.stdin is not None and sys.stdin.isatty():
        say('type reports such as {"marker": "a", "node": "b", "time": 1}; Ctrl-D ends')
    batches = reading.follow(file, engine, incidents)
    context = click.get_current_context()
    if is_file := os.path.isfile(0 if file == "-" else file):
        batches = context.with_resource(closing(_read_ahead(batches)))
    batch = next(batches, None)
    printer = _Printer(live := new_engine(settings), every)
    if not is_file and driver_of(live).matters:
        context.with_resource(printer.settling_in_pauses())
    while batch is not None:
        printer.take(batch)
        try:
            batch = next(batches, None)
        except KeyboardInterrupt:  # Only here has every update been printed, so that a closing line is true.
            printer.close(settle=False)
            raise
    printer.close(settle=True)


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


class _Printer:
    """Feeds an engine and prints its updates. A second thread takes turns with the first in the pauses."""

    def __init__(self, engine: Engine, every: bool) -> None:
        self._engine, self._every, self._driver = engine, every, driver_of(engine)
        self._turn, self._ended = threading.Lock(), threading.Event()
        self._clocks, self._last_seq = np.zeros(0), 0  # The clock after each report of the latest batch.
        self._heard = False
        self._said: str | None = None

    def take(self, batch: Batch) -> None:
        with self._turn:
            if batch.time is not None and len(batch):
                self._clocks = np.maximum.accumulate(np.append(self._clocks[-1:], batch.time))
                self._last_seq = self._engine.seq + len(batch)
            self._print(ingest_each(self._engine, batch, self._every))
            self._heard = True

    def close(self, settle: bool) -> None:
        self._ended.set()
        with self._turn:
            if settle and self._driver.matters:
                self._settled(self._engine.settle())
            settings = self._driver.settings
            self._print([replace(standstill(self._engine), model=settings.model)])
            note_unmatched(settings, model_of(self._engine).kept.nodes() if settings.known else ())

    @contextmanager
    def settling_in_pauses(self) -> Iterator[None]:
        thread = threading.Thread(target=self._settle_in_pauses, name="netcover-settle")
        thread.start()
        try:
            yield
        finally:
            self._ended.set()
            thread.join()

    def _settle_in_pauses(self) -> None:
        settler = Settler(lambda: None)
        with suppress(OSError):  # If the output has closed, the first thread will find that too.
            while not self._ended.wait(_LOOK_SECONDS):
                with self._turn:
                    heard, self._heard = self._heard, False
                    if heard or self._ended.is_set() or (update := settler.poll(self._engine)) is None:
                        continue
                    if isinstance(update, Exception):
                        say(failure_note(update))
                    else:
                        self._settled(update)

    def _settled(self, update: Update) -> None:
        if update.added or update.removed or (self._every and update.changed):
            self._print([update])
        if update.withheld and update.withheld != self._said:
            say_sentence(update.withheld)
        self._said = update.withheld

    def _print(self, updates: Iterable[Update]) -> None:
        every, clocks, end = self._every, self._clocks, self._last_seq + 1
        lines = (
            _Line(
                seq=u.seq, added=u.added, removed=u.removed, changed=u.changed if every else None,
                bits=u.bits, threshold=u.threshold, time=clocks.item(u.seq - end) if len(clocks) else None,
                withheld=u.withheld, model=u.model,
            )
            for u in updates
        )  # fmt: skip
        while some := list(islice(lines, _LINES_A_WRITE)):
            write_stdout(_encode_lines(some))
