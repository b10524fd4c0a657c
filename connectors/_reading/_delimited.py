"""CSV and its kin: which delimiter, which line is the header, and then the rows."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ...core._intake._exports import known_header
from ...core._intake._roles import score
from ...core._intake._rows import NO_ROWS, Rows
from ._cells import Cutter
from ._input import Input
from ._table import SAMPLE_ROWS, Row, TextTable, find_header, is_decoration, widest
from ._text import Text, decode, lines_of

DELIMITERS = ",;\t|"
BULK_BYTES = 1 << 16  # Below this, importing Arrow costs more than it saves.

_DECLARED = re.compile(r'\s*"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', re.I)
# A time near the start of a line, and then words in place of a delimiter.
_LOG_LINE = re.compile(r"(\[\d{10}\]|[^,;|\t]{0,80}?\d\d:\d\d:\d\d([.,]\d+)?[^\s,;|]*)( +[^\s,;|]+| +\|){2}")


class _Layout(NamedTuple):
    delimiter: str
    sample: list[Row]
    header: int  # Its index in the sample.


def rows(text: Text, input: Input) -> Iterator[Rows]:
    delimiter, sample, index = text.decide(lambda final: _layout(text, input, final))
    if not sample:
        yield from _no_table(text, input)
        return
    if find_header(sample, input.options) is None and _is_raw_log(text):
        raise input.error(
            "this is a raw text log, which has no columns; export it as CSV or JSON, as with "
            "journalctl -o json, or cut it into columns under a header, as with awk"
        )
    table = TextTable(sample, index, input, _has_row_names(delimiter, sample[index:], text, input))
    input.semicolons = delimiter == ";"
    input.point_is_decimal = (input.options.decimal or ("comma" if input.semicolons else "point")) == "point"
    last_title_line = sample[0][0] - 1
    if table.header_place:
        last_title_line = table.header_place + sum(len(lines_of(f"{cell}.")) - 1 for cell in sample[index][1])
    cutter, bulk = Cutter(delimiter, input.faults), None
    for block in text.blocks():
        block = block.after(last_title_line)
        if block.data.isspace() and not cutter.rest:
            yield NO_ROWS
            continue
        if len(block.data) >= BULK_BYTES and not cutter.rest and delimiter != " " and delimiter.isascii():
            from ._arrow import BulkReader

            bulk = bulk or BulkReader(table, delimiter)
            if found := bulk.rows(block, plain_numbers=input.point_is_decimal):
                yield found
                continue
        yield _cut(cutter, block.line, decode(block.data), False, table, input)
        if cutter.rest and input.source.stalled():
            yield _cut(cutter, cutter.line, "", True, table, input)
    yield _cut(cutter, cutter.line, "", True, table, input)


def _is_raw_log(text: Text) -> bool:
    """Other lines, such as those of a stack trace, may stand among a log's own."""
    lines = [line for line in lines_of(text.sample())[:SAMPLE_ROWS] if not line[0].isspace()]
    return 2 * sum(bool(_LOG_LINE.match(line)) for line in lines) > len(lines)


def has_header(text: Text, input: Input) -> bool:
    """Whether a row near the start names the columns under some delimiter."""
    sample = text.sample()
    rows = (_first_rows(sample, delimiter, 1, True) for delimiter in DELIMITERS)
    return any(find_header(some, input.options) is not None for some in rows) or bool(
        _spaced(sample, 1, input)
    )


def _first_rows(sample: str, delimiter: str, line: int, final: bool) -> list[Row]:
    rows = Cutter(delimiter, []).rows(line, sample, final)
    first = list(islice((row for row in rows if not is_decoration(row[1])), SAMPLE_ROWS))
    header = known_header(first[0][1]) if first and delimiter == "\t" else None
    return [(0, header), *first] if header else first


def _cut(cutter: Cutter, line: int, text: str, final: bool, table: TextTable, input: Input) -> Rows:
    found = list(cutter.rows(line, text, final))
    for place, row in cutter.spanning:
        lines = lines_of(row)
        if all(max(map(line.count, DELIMITERS)) >= len(table.header) - 1 for line in lines):
            message = f"a quoted cell spans {len(lines)} lines that look like rows; check for a stray quote"
            input.note("spanning", message, place)
    cutter.spanning.clear()
    return table.rows([place for place, _ in found], [cells for _, cells in found])


def _no_table(text: Text, input: Input) -> Iterator[Rows]:
    """There is no row to be seen: the input is empty, or its first line is too long or badly quoted."""
    for block in text.blocks():
        content = _DECLARED.sub("", decode(block.data), count=1)
        if input.faults:
            raise input.error(input.faults[0][1], input.faults[0][0])
        if content.count('"') % 2:
            raise input.error("a quote is not closed", block.line + content.partition('"')[0].count("\n"))
        if not _is_filler(content):
            raise input.error("no header is near the start of the file")
        yield NO_ROWS


def _is_filler(text: str) -> bool:
    return not text.strip(f'{DELIMITERS} \r\n"')


def _layout(text: Text, input: Input, final: bool) -> _Layout | None:
    """The best header under any delimiter, once a row below it shows what the columns hold."""
    options, sample = input.options, text.sample()
    declared = _DECLARED.match(sample)
    given = (
        options.delimiter or (declared and declared[1]) or ("\t" if options.input_format == "tsv" else None)
    )
    if declared:
        sample = re.sub(r"[^\r\n]", "", declared[0]) + sample[declared.end() :]
    if _is_filler(sample):
        return _Layout(",", [], 0) if final else None
    found, guesses = [], []
    for delimiter in given or DELIMITERS:
        rows = _first_rows(sample, delimiter, text.line, final)
        if (index := find_header(rows, options)) is not None:
            found.append(_Layout(delimiter, rows, index))
        else:
            guesses.append(_Layout(delimiter, rows, widest(rows) if rows else 0))
    if not found and not given and (spaced := _spaced(sample, text.line, input)):
        found.append(spaced)
    if not found:
        enough = final or any(len(guess.sample) == SAMPLE_ROWS for guess in guesses)
        return max(guesses, key=_regularity) if enough else None
    best = max(found, key=lambda layout: _merit(layout, input))
    return best if final or options.no_header or best.header + 1 < len(best.sample) else None


def _spaced(sample: str, line: int, input: Input) -> _Layout | None:
    """A title has spaces too, so they count as the delimiter only between names that are all known."""
    rows = _first_rows(sample, " ", line, True)
    if (index := find_header(rows, input.options)) is None:
        return None
    header = rows[index][1]
    known = input.options.no_header or score(header, input.options) == len(header)
    return _Layout(" ", rows, index) if known and set(DELIMITERS).isdisjoint("".join(header)) else None


def _merit(layout: _Layout, input: Input) -> tuple[int, int, float]:
    line, header = layout.sample[layout.header]
    return 0 if input.options.no_header else score(header, input.options), -line, _regularity(layout)


def _regularity(layout: _Layout) -> float:
    """How well the delimiter fits: rows as wide as the header count, and then that width."""
    widths = [len(cells) for _, cells in layout.sample[layout.header :]]
    if not widths or widths[0] < 2:
        return 0
    # In `a;b;1,5` the comma is a decimal mark, and no tab or semicolon stands in every row by chance.
    return widths.count(widths[0]) + (layout.delimiter != ",") / 2 + min(widths[0], 99) / 1000


def _has_row_names(delimiter: str, rows: list[Row], text: Text, input: Input) -> bool:
    """Whether the header lacks a cell for the row numbers, as when R writes a table."""
    header, *below = (cells for _, cells in rows)
    numbered = all(len(row) == len(header) + 1 and row[0].isdecimal() and row[-1].strip() for row in below)
    # With commas and no quotes, the further cell may as well come from a decimal comma.
    possible = not input.options.no_header and (delimiter != "," or text.head.lstrip().startswith(b'"'))
    return bool(possible and below and numbered and len({row[0] for row in below}) == len(below))
