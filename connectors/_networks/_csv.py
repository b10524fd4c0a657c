"""Networks as CSV that a spreadsheet can open without running any name."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from ...core._intake._ids import tidy
from ...core._known import Known, known_from
from ...core._models import MODELS
from ...core._models._interface import Summary
from ...core._network import Edge, Network, Pair
from ._edges import make_edge, make_network, spelt

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.A)
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]|^\s|\s$')
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("parent", "child"),
    ("cause", "effect"),
    ("origin_node", "destination_node"),
)
_LINK_ENDS = tuple(
    (f"{word}{joint}a", f"{word}{joint}b") for word in ("device", "node", "host") for joint in ("_", " ", "")
) + tuple(("device", word) for word in ("neighbor", "neighbour", "peer"))


def guard(name: str) -> str:
    """The name behind a `'` if a spreadsheet would run it, or if it has one already.

    >>> guard("=1+1"), guard("-5"), guard("'s-Hertogenbosch")
    ("'=1+1", '-5', "''s-Hertogenbosch")
    """
    risky = name.startswith(("=", "+", "-", "@", "\t", "\r", "'")) and not _PLAIN_NUMBER.fullmatch(name)
    return f"'{name}" if risky else name


def _unguard(cell: str) -> str:
    return cell[1:] if guard(cell[1:]) == cell else cell


def cell(name: str, raw_names: bool = False) -> str:
    """A name as a cell. Semicolons and tabs are quoted too, since some spreadsheets split at them."""
    text = name if raw_names else guard(name)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write(summary: Summary, raw_names: bool = False) -> str:
    given = any(edge.given for edge in summary.network.edges)
    own = MODELS[summary.model].edge_fields
    fields = sorted(("gain", *own, *["given"] * given), key=Edge.__struct_fields__.index)
    lines = [",".join(("source", "target", *fields))]
    for edge in summary.network.edges:
        numbers = ("" if (value := getattr(edge, field)) is None else spelt(value) for field in fields)
        lines.append(",".join((cell(edge.source, raw_names), cell(edge.target, raw_names), *numbers)))
    return "\n".join(lines) + "\n"


def read(text: str, raw_names: bool = False, names: Sequence[Pair] = _ENDS) -> Network:
    """`names` are those that the columns of an edge's two ends may have."""
    return make_network(make_edge(*record) for record in _records(text, raw_names, names))


def write_known(known: Known) -> str:
    rows = (
        f"{cell(source)},{cell(target)},{'yes' if answer else 'no'}\n" for source, target, answer in known
    )
    return "source,target,known\n" + "".join(rows)


def read_known(text: str) -> Known:
    def rows() -> Iterator[tuple[str, tuple[str, str, str]]]:
        for place, source, target, fields in _records(text, False, _ENDS, needed="known"):
            yield place, (source, target, fields.get("known", ""))

    return known_from(rows())


def _records(
    text: str, raw_names: bool, names: Sequence[Pair], needed: str | None = None
) -> Iterator[tuple[str, str, str, dict[str, str]]]:
    """The place, the two ends and all the cells of each row."""
    if not text.strip():
        return
    delimiter, header_line, header, ends = _find_header(text, names)
    if needed and needed not in header:
        raise ValueError(f"line {header_line}: the header must be source,target,{needed}")
    for line, row in _rows(text, delimiter):
        if line <= header_line or not any(row) or [name.lower() for name in row] == header:
            continue
        if any(row[len(header) :]):
            raise ValueError(f"line {line}: there are {len(row)} cells, but the header has {len(header)}")
        fields = dict(zip(header, row, strict=False))
        source, target = (fields.get(end, "") for end in ends)
        if "\n" in source + target and not _well_quoted(text, source, target):
            raise ValueError(f"line {line}: a quote is not closed")
        if not raw_names:
            source, target = _unguard(source), _unguard(target)
        yield f"line {line}", source, target, fields


def read_links(text: str, tell: Callable[[str], None]) -> Network:
    """As `read`, but a table of just two columns may have any header, or none, and a matrix will do."""
    lowered = text.lower()
    names = (*_ENDS, *(ends for ends in _LINK_ENDS if lowered.count(ends[1]) == 1))  # A place would recur.
    try:
        _find_header(text, names)
    except ValueError:
        for delimiter in ",;\t| ":
            rows = [(line, row) for line, row in _rows(text, delimiter) if any(row)]
            if (network := _matrix(rows, tell)) is not None:
                return network
            if len(rows) > 1 and all(len(row) >= 2 and not any(row[2:]) for _, row in rows):
                break
        else:
            raise
        first = rows[0][1][:2]
        if not any(name in first for _, row in rows[1:] for name in row):
            tell(f"line {rows.pop(0)[0]}: taking {first[0]!r} and {first[1]!r} for the header")
        return make_network(
            make_edge(f"line {line}", _unguard(a), _unguard(b), {}) for line, (a, b, *_) in rows
        )
    return read(text, names=names)


def _matrix(rows: list[tuple[int, list[str]]], tell: Callable[[str], None]) -> Network | None:
    """The links of an adjacency matrix. Without names above or beside it, its places are numbered from 0."""
    size = len(rows[-1][1]) if rows else 0
    if size < 3 or any(len(row) != size for _, row in rows[1:]) or len(rows) not in (size, size + 1):
        return None
    cells, numbers = [row for _, row in rows], [str(place) for place in range(size)]
    sources, targets = [row[0] for row in cells[1:]], cells[0][1 - size :]
    if len(rows) > size:
        sources = targets = cells.pop(0)
    elif set(sources) == set(targets) and len({*targets}) == size - 1 and not {*targets} <= {"0", "1"}:
        cells = [row[1:] for row in cells[1:]]
    else:
        sources = targets = numbers
    try:
        weights = np.array([[float(cell or 0) for cell in row] for row in cells]).reshape(-1, len(targets))
    except ValueError:
        return None
    # Three or four links with their weights, as a list, are numbers in a square too.
    is_plausible = np.isin(weights, (0, 1)).all() or np.array_equal(weights, weights.T) or not weights.trace()
    if len(targets) != len(weights) or not (is_plausible and np.isfinite(weights).all()):
        return None
    if sources is numbers:
        tell(f"line {rows[0][0]}: taking this as an adjacency matrix of the places 0 to {size - 1}")
    lines, links = (
        rows[-len(weights) :],
        ((a, b) for a, b in np.argwhere(weights) if sources[a] != targets[b]),
    )
    return make_network(
        make_edge(f"line {lines[a][0]}", _unguard(sources[a]), _unguard(targets[b]), {}) for a, b in links
    )


def _well_quoted(text: str, *names: str) -> bool:
    """Whether the names that span lines stand between quotes, as the csv module does not insist on."""
    return all('"' + name.replace('"', '""') + '"' in text for name in names if "\n" in name)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            yield line, [tidy(cell) for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None


def _find_header(text: str, names: Sequence[Pair]) -> tuple[str, int, list[str], tuple[str, str]]:
    for delimiter in ",;\t|":
        for line, row in islice(_rows(text[:65536], delimiter), 50):
            header = [name.lower() for name in row]
            for ends in names:
                if all(header.count(end) == 1 for end in ends):
                    return delimiter, line, header, ends
    first = next(iter(text.strip().splitlines()), "")[:80]
    raise ValueError(f"a network needs a header with the columns source and target; this starts {first!r}")
