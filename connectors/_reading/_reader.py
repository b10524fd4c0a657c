"""The one reader of reports: rows of any format become batches, and bad ones are named."""

import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core._display import progress
from ...core._intake import is_table, log_note
from ...core._intake._rows import Origin
from ...core._intake._rules import as_keyword
from ...core._intake._selection import counted, is_fault
from ...core._intake._sieve import Sieve, Sifted, Texts, sift
from ...core._reports import Batch, join
from .._limits import MAX_BODY_BYTES
from ._formats import rows_of
from ._input import Input
from ._options import Options
from ._source import ByteSource, File, open_source

_NAMED_SKIPS = 5  # Of finished data. A live reader names every bad row.
_MOST_HELD = 1 << 20  # Rows that a live reader holds back while their dates are ambiguous.
_MOST_WATCHED = 100_000  # Names that a live reader remembers, to notice another letter case.
_MOST_REASONS = 20


class Omission(NamedTuple):
    """The rows that gave no report for one reason, and where the first of them stands."""

    reason: str
    rows: int
    first: str
    is_bad: bool


class ReportReader:
    """Reads inputs one after another as one body of reports.

    `tell` gets each line for the user, and `progress` the source whenever more of it has been read.
    `left_out` numbers the rows of finished data that gave no report, from 0 over all inputs. `in_seconds`
    says whether the times so far are known to be seconds, because they were dates or had a unit.
    `omissions` has the first few reasons for such rows, and `origin` is the input that was begun last.
    """

    def __init__(
        self,
        options: Options,
        tell: Callable[[str], None],
        progress: Callable[[ByteSource], None] = lambda source: None,
    ) -> None:
        self.skipped = 0
        self.left_out: list[int] = []
        self.omissions: dict[str, Omission] = {}
        self.origin: Origin | None = None
        self._omitted = 0
        self.in_seconds = options.time_unit is not None
        self._options, self._tell, self._progress = options, tell, progress
        self._inputs = self._rows = 0
        self._first: tuple[str, bool] | None = None  # The first input with a report, and if that had a time.
        self._spellings: dict[str, dict[str, str]] | None = None if options.ignore_case else {}

    def read(self, files: Sequence[Any], most_bytes: int | None = None) -> Batch:
        """All reports of finished data, from files or tables. No file may unpack to over `most_bytes`."""
        batch = join([sifted.batch() for sifted, _ in self._each(files, False, most_bytes)])
        self._watch_case(batch)
        self._count_skipped()
        return batch

    def begin(self, file: File) -> None:
        """Read no more than it takes for `origin` to have the columns."""
        next(self._each([file], live=False), None)

    def follow(self, file: File) -> Iterator[Batch]:
        """The reports as they arrive. A bad row is named and passed over."""
        for sifted, _ in self._each([file], live=True):
            self._watch_case(batch := sifted.batch(), _MOST_WATCHED)
            yield batch
        self._count_skipped()

    def texts(self, files: Sequence[Any], live: bool = False) -> Iterator[Texts]:
        """The good rows of files or tables, under options with `roles`."""
        yield from (sifted.texts(origin) for sifted, origin in self._each(files, live))
        self._count_skipped()

    def _each(
        self, files: Sequence[Any], live: bool, most_bytes: int | None = None
    ) -> Iterator[tuple[Sifted, Origin]]:
        """The rows in parts, without those parts that have no good one."""
        for file in files:
            self._inputs += 1
            if is_table(file):
                from ...core._intake._tables import table_rows  # Arrow takes long to import.

                origin = Origin("the table", self._options, self._tell, place_word="report at index")
                self._begin(origin)
                if self._accept(
                    sifted := sift(table_rows(file, origin, plain_ids_stay=False), origin), origin
                ):
                    yield sifted, origin
                continue
            with open_source(file, live, most_bytes) as source:
                input = Input(source, self._options, self._tell, self._inputs)
                yield from ((sifted, input) for sifted in self._sifted(input) if self._accept(sifted, input))

    def _begin(self, origin: Origin) -> None:
        origin.first, origin.clock = self._first is None, (self.origin or self._options).clock
        self.origin = origin

    def _sifted(self, input: Input) -> Iterator[Sifted]:
        self._begin(input)
        sieve = Sieve(input)
        for rows in rows_of(input):
            self._progress(input.source)
            sieve.add(rows)
            waiting = sieve.waiting()
            if not waiting or (input.live and (waiting > _MOST_HELD or input.source.stalled())):
                yield from sieve.release()
            elif not (input.live or self._options.skip_bad):
                # If a row is bad the run ends here anyway, and for a plainer reason than what is ambiguous.
                faults = [fault for fault in sieve.last_faults() if is_fault(fault[1])]
                self.refuse(faults, input, waiting)
        yield from sieve.release()

    def _accept(self, sifted: Sifted, origin: Origin) -> bool:
        """Deal with the bad rows, and say whether there is a good one."""
        good, reasons = len(sifted.rows.places) - len(sifted.bad), sifted.reasons()
        self.refuse(reasons, origin, good + len(reasons))
        if reasons and not origin.live:
            before = np.searchsorted(np.asarray(sifted.rows.places)[sifted.good], [at for at, _ in reasons])
            self.left_out += (self._rows + before + np.arange(len(reasons))).tolist()
        self._rows += good + len(reasons)
        if good:
            self.in_seconds |= origin.has_dates
            self._check_kind(origin)
        return good > 0

    def refuse(self, reasons: list[tuple[int, str]], origin: Origin, more: int = 0) -> None:
        """Stop at the first bad row, or name the bad rows and count them. `more` rows are not counted yet."""
        for place, reason in reasons:
            if is_bad := is_fault(reason):
                reason = self._explained(reason)
            if known := self.omissions.get(reason):
                self.omissions[reason] = known._replace(rows=known.rows + 1)
            elif not is_bad or len(self.omissions) < _MOST_REASONS:
                self.omissions[reason] = Omission(reason, 1, f"{origin.place_word} {place}", is_bad)
            if not is_bad:
                self._omitted += 1
                if origin.live:
                    origin.note(reason, f"leaving out each row that {reason}", place)
                continue
            if not (self._options.skip_bad or origin.live):
                bad = sum(is_fault(reason) for _, reason in reasons)
                few = 2 * bad <= self._rows + more - (len(reasons) - bad)
                raise origin.error(
                    reason + f" ({self._options.flag('skip_bad')} goes on without it)" * few, place
                )
            self.skipped += 1
            if origin.live or self.skipped <= _NAMED_SKIPS:
                self._tell(origin.at(place, f"skipped: {reason}"))

    def _explained(self, reason: str) -> str:
        if re.search("not valid (Unicode|UTF-8)$", reason):
            return f"{reason}; if the file has another encoding, give {self._options.flag('encoding')}"
        return reason.removesuffix(", but earlier reports had one")

    def _count_skipped(self) -> None:
        """At the end. What is left of an input that is mostly bad would give an answer that is wrong."""
        sound, options = self._rows - self._omitted, self._options
        if self.origin and options.skip_bad and 2 * self.skipped > sound:
            reason, _, place, _ = next(one for one in self.omissions.values() if one.is_bad)
            raise self.origin.error(
                f"{self.skipped:,} of {sound:,} rows are bad, too many to leave out; {place}: {reason}"
            )
        notes = [counted(one.reason, one.rows, options) for one in self.omissions.values() if not one.is_bad]
        if self.origin and notes and not sound and not self.origin.live:
            raise self.origin.error(f"no report remains: {'; '.join(notes)}")
        for note in notes:
            self._tell(note)
        if self.skipped:
            self._tell(f"skipped {self.skipped:,} bad {'row' if self.skipped == 1 else 'rows'}")

    def _check_kind(self, origin: Origin) -> None:
        options, timed = self._options, bool(origin.timed)
        if self._first is not None:
            if self._first[1] != timed:
                raise origin.error(f"it has {'times' if timed else 'no times'}, unlike {self._first[0]}")
            return
        self._first = origin.name, timed
        if options.stamp:
            return
        if options.in_seconds and not timed:
            raise origin.error(
                f"there are no times, so give {options.in_seconds[0]} as a plain number of reports"
            )
        if not timed:
            origin.note_order()

    def _watch_case(self, batch: Batch, most: int | None = None) -> None:
        if self._spellings is None:
            return
        for word, names in ((self._options.marker_word, batch.markers), ("node", batch.nodes)):
            if most is None and not _differ_only_in_case(names):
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


def _differ_only_in_case(names: Sequence[str]) -> bool:
    text = "".join(names)
    if text.isascii() and text in (text.lower(), text.upper()):
        return False
    return len(set(map(str.lower, names))) < len(names)


def read_reports(
    *files: Any,
    input_format: str | None = None,
    marker: str | None = None,
    node: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    no_time: bool = False,
    no_header: bool = False,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
    ignore_case: bool = False,
    only: Mapping[str, Any] | None = None,
    keep_cleared: bool = False,
    skip_bad: bool = False,
) -> Batch:
    """The reports in these files, which are paths, open binary files or tables, read as `infer` does.

    The result has a length, iterates as (marker, node, time), and goes into `reconstruct` and
    `Engine.ingest_many` in bulk. The options are the command's flags. Bad input raises `ValueError`,
    naming the file, the line and the cause. Notes go to the logger `netcover` as warnings.

    >>> from io import BytesIO
    >>> from netcover.connectors import read_reports
    >>> list(read_reports(BytesIO(b"marker;node;time\\r\\n007;wire;1,5\\r\\n")))
    [('007', 'wire', 1.5)]
    """
    given = {name: value for name, value in locals().items() if name != "files"}
    options = Options(**given, flag=as_keyword)
    with progress("Reading reports", 1000) as advance:
        reader = ReportReader(
            options, log_note, lambda at: advance(1000 * at.position // at.size if at.size else 0)
        )
        return reader.read(files)


class Reading(NamedTuple):
    """How a file was read. After an `error` there are no reports, and the rest is as far as it was known."""

    batch: Batch
    error: str | None
    notes: list[str]
    header: Sequence[str]
    columns: Mapping[str, Sequence[str]]  # The names that were taken, by role.
    export: str | None
    sheet: str | None
    sheets: list[str]
    omissions: list[Omission]
    skipped: int  # All bad rows, also those whose reasons are too many to list.
    in_seconds: bool


def examine_upload(data: bytes, name: str, **options: Any) -> Reading:
    """Read a file that came in a request. Only options that are not valid raise."""
    notes: list[str] = []
    file = io.BytesIO(data)
    file.name = name
    reader = ReportReader(Options(**options), notes.append)
    try:
        batch, error = reader.read([file], MAX_BODY_BYTES), None
    except ValueError as fault:
        batch, error = join([]), str(fault)
    at = reader.origin
    found = (at.header, at.columns, at.export, at.sheet, at.sheets) if isinstance(at, Input) else None
    omitted = list(reader.omissions.values()), reader.skipped
    return Reading(batch, error, notes, *(found or ((), {}, None, None, [])), *omitted, reader.in_seconds)
