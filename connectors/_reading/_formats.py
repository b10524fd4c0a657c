"""The format of an input, told by its content."""

import re
from collections.abc import Iterator

from ...core._intake._rows import Rows
from . import _cascades, _delimited
from ._foreign import foreign_format
from ._input import Input
from ._json import Splitter
from ._json_rows import from_records, json_items, json_lines
from ._json_tables import holds_table, table_records
from ._records import spread
from ._text import Text, lines_of

_BINARY = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_REFUSED = {
    rb"BZh[1-9]1AY": "this is packed with bzip2; pipe it through bzcat",
    rb"\xfd7zXZ": "this is packed with xz; pipe it through xzcat",
    rb"\x28\xb5\x2f\xfd": "this is packed with zstd; pipe it through zstdcat",
    rb"\x1f\x8b": "this is gzipped twice; pipe it through zcat",
    rb"\xd0\xcf\x11\xe0": "this is an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"SQLite format 3": "this is an SQLite database; export its table as CSV",
    rb"ARROW1": "this is an Arrow file; save it as Parquet or CSV",
    rb"%PDF-": "this is a PDF document, not a table",
    rb"(?s).{257}ustar[ \0]": "this is a tar archive; unpack it, or pipe it through tar -xO",
    rb"(?i)\s*<(!doctype html|html[ >])": "this is a web page, not a table",
    rb"\s*<\?xml ": "this is XML; save its reports as CSV or JSON",
}
_ARRAY = re.compile(rb"\s*\[\s*([{\[\]]|\Z)")
_OBJECT_LINE = re.compile(r'\s*\{\s*"(?:[^"\\]|\\.)*+"\s*:')


def rows_of(input: Input) -> Iterator[Rows]:
    start, format = input.source.start, input.options.input_format
    if not start:
        return iter(())
    for magic, advice in _REFUSED.items():
        if re.match(magic, start):
            raise input.error(advice)
    format = format or _BINARY.get(start[:4])
    if format == "parquet":
        from . import _parquet

        return _parquet.rows(input)
    if format == "xlsx":
        from . import _xlsx

        return _xlsx.rows(input)
    if input.options.encoding is None and (foreign := foreign_format(start)):
        raise input.error(foreign)
    text = Text(input)
    if format is None:
        format = text.decide(lambda final: _text_format(text, input, final))
    elif format == "json":
        format = text.decide(lambda final: _json_format(text, final))
    elif format == "traces" and not input.options.delimiter and _cascades.traces_have_times(text):
        format = "cascades"
    if input.options.roles and format in ("snap", "cascades", "traces"):
        format = "csv"
    if format in ("json", "jsonl"):
        is_table = text.decide(lambda final: holds_table(text, input, format == "jsonl", final))
        if format == "jsonl" and not is_table:
            return from_records(json_lines(text, input), input)
        chunks = (table_records if is_table else json_items)(text, input)
        return from_records((spread(*chunk, input.options) for chunk in chunks), input)
    readers = {"snap": _cascades.from_snap, "cascades": _cascades.from_pairs, "traces": _cascades.from_traces}
    return readers.get(format, _delimited.rows)(text, input)


def _text_format(text: Text, input: Input, final: bool) -> str | None:
    if _ARRAY.match(text.head) or re.match(rb'\s*\{\s*(["}]|\Z)', text.head):
        return _json_format(text, final)
    if input.options.no_header or input.options.delimiter:
        return "csv"
    pairs = _cascades.pair_style(text, final)
    if pairs is not False:
        return None if pairs is None else "cascades"
    snap = _cascades.is_snap(text, final)
    if snap is not False:
        return snap and "snap"
    if _delimited.has_header(text, input):
        return "csv"
    # JSON Lines whose first lines are bad, as when `tail` starts in the middle of one.
    lines = lines_of(text.sample())[:50]
    if any(map(_OBJECT_LINE.match, lines)):
        return "jsonl"
    return "csv" if final or len(lines) == 50 else None


def _are_several(line: str) -> bool:
    try:
        return len(list(Splitter().feed(line.encode(errors="replace")))) > 1
    except ValueError:
        return False


def _json_format(text: Text, final: bool) -> str | None:
    """`jsonl` if a line is a record, which lets a bad one be passed over; otherwise `json`."""
    if re.match(rb"\s*\[", text.head):
        return "json" if final or not re.fullmatch(rb"\s*\[\s*", text.head) else None
    lines = [line.rstrip() for line in lines_of(text.sample())[:50] if line.strip()]
    if lines and lines[0].endswith("}") and not _are_several(lines[0]):
        return "jsonl"
    if len(lines) > 1:  # An object that spans lines goes on indented, or with a key.
        return "json" if lines[0].endswith("}") or lines[1].startswith((" ", "\t", '"', "}")) else "jsonl"
    return ("json" if lines else "jsonl") if final else None
