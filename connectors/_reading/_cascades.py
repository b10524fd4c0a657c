"""The formats with one trace a line: SNAP's cascade files, and bare lists of nodes."""

import re
import reprlib
from collections.abc import Iterator

from ...core._intake._ids import code, tidy
from ...core._intake._rows import Rows
from .._limits import MAX_BODY_BYTES
from ._cells import Cutter
from ._input import Input
from ._text import Text, decode, lines_of

_NODE = re.compile(r"\s*(\d+)\s*,(.*)", re.S)
_CASCADE = re.compile(r"([^;]*;)?\s*\d+\s*,\s*[-+.\d]")
_ARROW = re.compile(r"->|→")


def is_snap(text: Text, final: bool) -> bool | None:
    """Whether lines of `id,name` lead to a blank line and a cascade; None if it is too early to say."""
    if not re.match(rb"\s*\d+\s*,", text.head):
        return False
    nodes = []
    lines = iter(lines_of(decode(text.head[: 1 << 21]).lstrip()))
    for line in lines:
        if not line.strip():
            first = next(filter(str.strip, lines), "")
            return True if _CASCADE.match(first) else False if final or first.endswith(("\r", "\n")) else None
        if not _NODE.match(line) and line.endswith(("\r", "\n")):
            return False
        nodes.append(line)
    # The list of nodes is longer than the head, or still arriving.
    if not final or sum(map(len, nodes)) >= 1 << 19:
        return None if not final else 2 * sum(line.count(",") == 1 for line in nodes) > len(nodes)
    return False


def from_snap(text: Text, input: Input) -> Iterator[Rows]:
    """A cascade without a name is called by its number, counted from 0."""
    input.timed = not input.options.no_time
    names: dict[str, str] = {}
    ids: dict[str, str] = {}
    cascades, named = None, None
    for block in text.blocks(MAX_BODY_BYTES):
        places, markers, nodes, times = [], [], [], []
        for place, line in enumerate(map(str.strip, lines_of(decode(block.data))), block.line):
            if not line:
                cascades = cascades or (0 if names else None)
            elif cascades is None:
                _add_node(line, place, names, ids, input)
            else:
                name, semicolon, pairs = line.rpartition(";")
                cells = [cell.strip() for cell in pairs.rstrip(",").split(",")] if pairs else []
                named = bool(semicolon) if named is None else named
                if fault := _cascade_fault(cells, names, bool(semicolon), named):
                    input.faults.append((place, fault))
                else:
                    places += [place] * (len(cells) // 2)
                    markers += [name if named else _numbered(cascades, input)] * (len(cells) // 2)
                    nodes += map(names.__getitem__, cells[::2])
                    times += cells[1::2]
                cascades += 1
        yield Rows(
            places, {"marker": code(markers), "node": code(nodes)}, code(times) if input.timed else None
        )
    if names and cascades is None:
        raise input.error("no blank line ends the list of nodes, so this is no SNAP cascade file")


def _add_node(line: str, place: int, names: dict[str, str], ids: dict[str, str], input: Input) -> None:
    if not (match := _NODE.match(line)):
        raise input.error("a SNAP file starts with lines of id,name, and then a blank line", place)
    id, name = match[1], tidy(match[2]) or match[1]
    if names.setdefault(id, name) != name:
        raise input.error(f"the id {id} has two names", place)
    if ids.setdefault(name, id) != id:
        raise input.error(f"the ids {ids[name]} and {id} have the same name, {reprlib.repr(name)}", place)


def _cascade_fault(cells: list[str], names: dict[str, str], has_name: bool, named: bool) -> str | None:
    if has_name != named:
        return "some cascades start with a name and a semicolon, and some do not"
    if len(cells) % 2:
        return "a cascade must be pairs of an id and a time"
    unknown = next((id for id in cells[::2] if id not in names), None)
    return None if unknown is None else f"the id {reprlib.repr(unknown)} is not in the list of nodes"


def _numbered(number: int, input: Input) -> str:
    """A marker that no other input has."""
    return str(number) if input.number == 1 else f"{input.number}:{number}"


def from_traces(text: Text, input: Input) -> Iterator[Rows]:
    """Each line is a marker, called by the line's number, and has its nodes in order."""
    input.timed, input.order_is_time = False, True
    delimiter = input.options.delimiter or text.decide(lambda final: _separator(text.sample(), final))
    for block in text.blocks(MAX_BODY_BYTES):
        places, markers, nodes = [], [], []
        for place, line in enumerate(lines_of(decode(block.data)), block.line):
            if delimiter == " " and not input.options.delimiter and re.search("[,;|→]|->", line):
                flag = input.options.flag("delimiter")
                input.note("delimiter", f"taking spaces to stand between nodes; {flag} says otherwise", place)
            trace = list(filter(str.strip, _nodes(line, place, delimiter, input)))
            places += [place] * len(trace)
            markers += [_numbered(place, input)] * len(trace)
            nodes += trace
        yield Rows(places, {"marker": code(markers), "node": code(nodes)}, None)


def _separator(sample: str, final: bool) -> str | None:
    """The separator that most lines have. Spaces are the last resort, as names may hold them."""
    lines = lines_of(_ARROW.sub("→", sample))
    counts = {mark: sum(mark in line for line in lines) for mark in "→\t;|,"}
    mark = max(counts, key=counts.__getitem__)
    spaced = sum(len(line.split()) > 1 and mark not in line for line in lines)
    if counts[mark] and counts[mark] >= spaced / 4:
        return mark
    return " " if final or spaced else None


def _nodes(line: str, place: int, delimiter: str, input: Input) -> list[str]:
    if delimiter == "→":
        return _ARROW.split(line)
    rows = list(Cutter(delimiter, input.faults).rows(place, line, final=True))
    return rows[0][1] if rows else []
