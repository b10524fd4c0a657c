"""The one reader of reports: rows of any format become batches, and bad ones are named."""

import io
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core._intake._ids import Coded, clean_ids
from ...core._reports import Batch, join
from .._limits import MAX_BODY_BYTES
from ._formats import rows_of
from ._options import Options
from ._records import assemble
from ._rows import Input, Rows
from ._source import ByteSource, File, open_source
from ._time_column import Draft, TimeColumn
from ._units import check_units

_NAMED_SKIPS = 5  # Of finished data. A live reader names every bad row.
_MOST_HELD = 1 << 20  # Rows that a live reader holds back while their dates are ambiguous.
_MOST_WATCHED = 100_000  # Names that a live reader remembers, to notice another letter case.
_ROUNDED = re.compile(r"\d[.,]\d+E\+[1-9]\d", re.I)


class _Held(NamedTuple):
    """Rows whose ids have been checked, and whose times may yet wait for later rows."""

    rows: Rows
    marker: Coded
    node: Coded
    time: Draft
    bad: dict[int, str]
    faults: list[tuple[int, str]]


class ReportReader:
    """Reads inputs one after another as one body of reports.

    `tell` gets each line for the user, and `progress` the source whenever more of it has been read.
    """

    def __init__(
        self,
        options: Options,
        tell: Callable[[str], None],
        progress: Callable[[ByteSource], None] = lambda source: None,
    ) -> None:
        self.skipped = 0
        self._options, self._tell, self._progress = options, tell, progress
        self._inputs = 0
        self._first: tuple[str, bool] | None = None  # The first input with a report, and if that had a time.
        self._spellings: dict[str, dict[str, str]] | None = None if options.ignore_case else {}

    def read(self, files: Sequence[File]) -> Batch:
        """All reports of finished data."""
        batches = []
        for file in files:
            with open_source(file) as source:
                batches += self.batches(source)
        return self.whole(batches)

    def whole(self, batches: Sequence[Batch]) -> Batch:
        batch = join(batches)
        self._watch_case(batch)
        self._count_skipped()
        return batch

    def follow(self, file: File) -> Iterator[Batch]:
        """The reports as they arrive. A bad row is named and passed over."""
        with open_source(file, live=True) as source:
            for batch in self.batches(source):
                self._watch_case(batch, _MOST_WATCHED)
                yield batch
        self._count_skipped()

    def batches(self, source: ByteSource) -> Iterator[Batch]:
        self._inputs += 1
        input = Input(source, self._options, self._tell, self._inputs)
        times = TimeColumn(input)
        held: list[_Held] = []
        for rows in rows_of(input):
            self._progress(source)
            held.append(self._check(rows, times, input))
            if times.undecided() and not self._must_decide(held, input):
                continue
            yield from self._release(held, times, input)
        yield from self._release(held, times, input)

    def _check(self, rows: Rows, times: TimeColumn, input: Input) -> _Held:
        options = self._options
        marker = rows.marker
        if marker is None or options.constant_marker is not None:
            marker = Coded([options.constant_marker or "-"], np.zeros(len(rows.places), np.int32))
        marker, bad_markers = clean_ids(marker, options.marker_word, options.ignore_case)
        node, bad_nodes = clean_ids(rows.node, "node", options.ignore_case)
        _watch_for_rounding(marker, rows, input)
        _watch_for_rounding(node, rows, input)
        faults = list(input.faults)
        input.faults.clear()
        return _Held(rows, marker, node, times.read(rows), bad_nodes | bad_markers, faults)

    def _must_decide(self, held: list[_Held], input: Input) -> bool:
        if input.source.live:
            return sum(len(part.rows.places) for part in held) > _MOST_HELD or input.source.stalled()
        last = held[-1]
        if not self._options.skip_bad and (last.faults or last.bad or last.time.bad):
            # The run ends here anyway, and for a plainer reason than what is ambiguous.
            codes = last.time.codes
            rows = {} if codes is None else {int(np.argmax(codes == i)): r for i, r in last.time.bad.items()}
            self._refuse(last, rows | last.bad, input)
        return False

    def _release(self, held: list[_Held], times: TimeColumn, input: Input) -> Iterator[Batch]:
        times.settle()
        while held:
            part = held.pop(0)
            time, bad = times.finish(part.time, part.rows)
            bad = check_units(time, part.rows, input, first=self._first is None) | bad | part.bad
            if input.timed is None and not input.source.live and len(time):
                input.timed = bool(bad.keys() - part.bad.keys()) or not np.isnan(time).all()
            batch, bad = assemble(part.marker, part.node, time, bad, input.timed)
            self._refuse(part, bad, input)
            if len(batch):
                input.timed = batch.time is not None
                self._check_kind(input)
                yield batch

    def _refuse(self, part: _Held, bad: dict[int, str], input: Input) -> None:
        """Stop at the first bad row, or name the bad rows and count them."""
        faults = [(part.rows.places[row], reason) for row, reason in sorted(bad.items())]
        for place, reason in sorted([*part.faults, *faults], key=lambda fault: fault[0]):
            reason = self._explained(reason)
            if not (self._options.skip_bad or input.source.live):
                raise input.error(f"{reason} ({self._options.flag('skip_bad')} goes on without it)", place)
            self.skipped += 1
            if input.source.live or self.skipped <= _NAMED_SKIPS:
                self._tell(input.at(place, f"skipped: {reason}"))

    def _explained(self, reason: str) -> str:
        if re.search("not valid (Unicode|UTF-8)$", reason):
            return f"{reason}; if the file has another encoding, give {self._options.flag('encoding')}"
        return reason.removesuffix(", but earlier reports had one")

    def _count_skipped(self) -> None:
        if self.skipped:
            self._tell(f"skipped {self.skipped:,} bad {'row' if self.skipped == 1 else 'rows'}")

    def _check_kind(self, input: Input) -> None:
        options, timed = self._options, bool(input.timed)
        if self._first is not None:
            if self._first[1] != timed:
                raise input.error(f"it has {'times' if timed else 'no times'}, unlike {self._first[0]}")
            return
        self._first = input.source.name, timed
        if options.in_seconds and not timed:
            raise input.error(
                f"there are no times, so give {options.in_seconds[0]} as a plain number of reports"
            )
        if not (timed or options.no_time or input.order_is_time):
            advice = f"; {options.flag('time')} names one" * input.spare_columns
            input.note("order", f"there is no time column, so the order of the rows is the time{advice}")

    def _watch_case(self, batch: Batch, most: int | None = None) -> None:
        if self._spellings is None:
            return
        for word, names in ((self._options.marker_word, batch.markers), ("node", batch.nodes)):
            if most is None and len(set(map(str.lower, names))) == len(names):
                continue
            seen = self._spellings.setdefault(word, {})
            if most is not None and len(seen) > most:
                seen.clear()
            for name in names:
                if (other := seen.setdefault(name.lower(), name)) != name:
                    flag = self._options.flag("ignore_case")
                    self._tell(
                        f"the {word}s {other!r} and {name!r} differ only in case and stay apart; "
                        f"{flag} merges them"
                    )
                    self._spellings = None
                    return


def _watch_for_rounding(ids: Coded, rows: Rows, input: Input) -> None:
    """Excel saves a long number as it shows it, which makes one id of many."""
    if "+" not in "".join(ids.values):
        return
    for index, name in enumerate(ids.values):
        if _ROUNDED.fullmatch(name):
            message = f"the id {name!r} looks like a number that a spreadsheet rounded; ids may have merged"
            input.note("rounded", message, rows.places[int(np.argmax(ids.codes == index))])
            return


def read_reports(
    *files: File,
    input_format: str | None = None,
    marker: str | None = None,
    node: str | None = None,
    time: str | None = None,
    no_time: bool = False,
    no_header: bool = False,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
    ignore_case: bool = False,
    skip_bad: bool = False,
) -> Batch:
    """The reports in these files, which are paths or open binary files, read as `netcover infer` does.

    The result has a length, iterates as (marker, node, time), and goes into `reconstruct` and
    `Engine.ingest_many` in bulk. The options are the command's flags. Bad input raises `ValueError`,
    naming the file, the line and the cause. Notes go to the logger `netcover` as warnings.

    >>> from io import BytesIO
    >>> from netcover.connectors import read_reports
    >>> list(read_reports(BytesIO(b"marker;node;time\\r\\n007;wire;1,5\\r\\n")))
    [('007', 'wire', 1.5)]
    """
    given = {name: value for name, value in locals().items() if name != "files"}
    options = Options(**given, flag=lambda option: f"the option {option}")
    return ReportReader(options, lambda note: logging.getLogger("netcover").warning("%s", note)).read(files)


def read_upload(data: bytes, name: str, **options: Any) -> tuple[Batch, list[str]]:
    """The reports in a file that came in a request, and the notes for its sender."""
    notes: list[str] = []
    reader = ReportReader(Options(**options), notes.append)
    source = ByteSource(io.BytesIO(data), name, live=False, most_bytes=MAX_BODY_BYTES)
    try:
        return reader.whole(list(reader.batches(source))), notes
    finally:
        source.close()
